"""What Kafka does with transactions, in memory. `test_brokerless.py` compares it with a real broker."""

import hashlib
from bisect import bisect_left
from collections import defaultdict
from operator import attrgetter
from typing import NamedTuple

from aiokafka.errors import ProducerFenced

from hailgrid_streams.transactions import READ_TIMEOUT_S, TRANSACTION_TIMEOUT_S
from tests.support.brokerless.timeline import Process


class Transaction:
    def __init__(self):
        self.writes = {}
        self.is_aborted = False


class Record(NamedTuple):
    offset: int
    key: bytes | None
    value: bytes | None
    time: float
    transaction: Transaction | None

    @property
    def is_aborted(self):
        return self.transaction is not None and self.transaction.is_aborted


class Log:
    """One partition of a topic. A transaction's marker takes an offset, and is no record."""

    def __init__(self):
        self.records, self.end = [], 0
        self.open = {}
        """The first offset of each transaction that has no marker here yet."""

    def end_for(self, committed):
        return min(self.open.values()) if committed and self.open else self.end

    def read(self, start, committed=True, most=10**9):
        """The records in the next `most` offsets, and where to go on."""
        end = max(start, min(self.end_for(committed), start + most))
        first, last = (bisect_left(self.records, at, key=attrgetter("offset")) for at in (start, end))
        return [each for each in self.records[first:last] if not (committed and each.is_aborted)], end

    def compact(self, end, now):
        """Clean up to an offset. Deletions are kept for no longer than a restore may take."""
        records, end = self.read(0, most=end)
        latest = sorted({record.key: record for record in records}.values())
        kept = [each for each in latest if each.value is not None or each.time > now - READ_TIMEOUT_S]
        self.records = kept + [each for each in self.records if each.offset >= end]


class Name:
    """What the coordinator knows of a transactional id."""

    def __init__(self):
        self.epoch, self.open, self.marked_at = 0, None, 0.0


class Kafka:
    """`on_commit` gets each transaction's records, by log, and the time, once it can no longer be aborted."""

    def __init__(self, timeline, delay_s, on_commit):
        self.process, self.delay_s = Process(timeline, "kafka"), delay_s
        self.logs, self.names = defaultdict(Log), defaultdict(Name)
        self.digest = hashlib.sha256()
        """Of all that was ever appended, with its place and time."""
        self._on_commit, self._waiting = on_commit, {}

    def append(self, tp, entries, transaction=None):
        """Gives the first record's offset."""
        log, now = self.logs[tp], self.process.time()
        first, log.end = log.end, log.end + len(entries)
        records = [Record(first + n, *entry, now, transaction) for n, entry in enumerate(entries)]
        log.records += records
        if transaction:
            log.open.setdefault(transaction, first)
            transaction.writes.setdefault(tp, []).extend(records)
        else:
            self._wake(tp)
        self.digest.update(repr((tp, first, now, entries)).encode())
        return first

    def take_name(self, name):
        """InitProducerId: fence whoever had it, and abort what that left open. Gives the new epoch."""
        self.names[name].epoch += 1
        self._end(self.names[name], aborted=True)
        return self.names[name].epoch

    def produce(self, name, epoch, tp, entries):
        state = self._unfenced(name, epoch)
        if state.open is None:
            state.open = opened = Transaction()
            self.process.call_later(
                TRANSACTION_TIMEOUT_S, lambda: state.open is opened and self.take_name(name)
            )
        return self.append(tp, entries, state.open)

    def commit(self, name, epoch):
        """EndTxn. It does not say which transaction it means, so it ends whichever is open."""
        self._end(self._unfenced(name, epoch), aborted=False)

    def when_readable(self, offsets, longest_s, then):
        """Call `then` once, as soon as one of these logs has something committed beyond its offset."""
        if any(self.logs[tp].end_for(True) > offset for tp, offset in offsets.items()):
            then()
        else:
            self._waiting[then] = offsets, self.process.call_later(longest_s, self._stop_waiting, then)

    def _unfenced(self, name, epoch):
        if self.names[name].epoch != epoch:
            raise ProducerFenced()
        return self.names[name]

    def _end(self, state, aborted):
        """The markers reach the partitions one by one, so a reader may see a part of a transaction before the rest."""
        transaction, state.open = state.open, None
        if transaction is None:
            return
        transaction.is_aborted = aborted
        for tp in transaction.writes:
            marked_at = self.process.time() + self.delay_s()
            state.marked_at = max(state.marked_at, marked_at)
            self.process.call_at(marked_at, self._mark, tp, transaction)
        if not aborted:
            self._on_commit(transaction.writes, self.process.time())

    def _mark(self, tp, transaction):
        del self.logs[tp].open[transaction]
        self.logs[tp].end += 1
        self._wake(tp)

    def _wake(self, tp):
        end = self.logs[tp].end_for(True)
        for then in [then for then, (offsets, _) in self._waiting.items() if offsets.get(tp, end) < end]:
            self._stop_waiting(then)

    def _stop_waiting(self, then):
        self._waiting.pop(then)[1].cancel()
        then()

"""Workers' processors with lists in place of Kafka, for tests of what goes into a transaction."""

from collections import defaultdict
from functools import partial
from types import SimpleNamespace

from hailgrid.model import OrderEvent
from hailgrid.owners import owner_of
from hailgrid.travel import open_travel
from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import Fetched
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, Stored, read_checkpoint
from hailgrid_streams.wire.formats import Cluster, encode, read_dead_letter, read_output
from hailgrid_streams.worker.processor import Processor
from hailgrid_streams.worker.replays import Replays

TOPICS = Connection().topics


class ManualClock:
    """It moves when `now` is set, and by `tick_s` each time that it is read."""

    def __init__(self, now=1_800_000_000.0, tick_s=0.0):
        self.now, self._tick_s = now, tick_s

    def __call__(self):
        self.now += self._tick_s
        return self.now


def progress(processor, everything=False):
    """What a worker would tell the replays."""
    return processor.replays.progress(processor.tasks, everything)


class Logs:
    """The topics, and the processors that are restored from them."""

    def __init__(self, grid, settings, clock=None):
        self.grid, self.clock = grid, clock or ManualClock()
        self.cluster = Cluster(1, grid.spec, settings, grid.spec, 1)
        self.entries = defaultdict(list)

    def processor(self, *partitions, writable=None):
        travel = open_travel(self.cluster.settings)
        processor = Processor(
            TOPICS, self.cluster, travel, self.clock, partial(Replays, travel_for=open_travel)
        )
        if writable is not None:
            processor.outbox.writable = writable
        for index in partitions:
            stored = self.stored(index)
            processor.restore(index, stored)
            assert processor.replays.restore(index, stored)
        processor.on_ends({tp: len(self.entries[tp]) for tp in processor.offsets}, self.clock())
        processor.bypass_broker(self.unread(processor, TOPICS.internal))
        return processor

    def append(self, topic, partition, *values):
        self.entries[topic, partition] += [(None, value) for value in values]

    def unread(self, processor, *topics, most=10**9):
        fetch = []
        for topic in topics or TOPICS.inputs:
            for tp, start in processor.offsets_of(topic).items():
                entries = self.entries[tp]
                end = min(start + most, len(entries))
                records = [SimpleNamespace(offset=at, value=entries[at][1]) for at in range(start, end)]
                fetch.append(Fetched(tp, start, end, records))
        return fetch

    def feed(self, processor, most=10**9):
        """Up to `most` records from each partition of each topic."""
        processor.watermarks.partition_count = self.cluster.grid.zones
        for tp in processor.offsets:
            processor.on_answer(tp, processor.outbox.clock(), len(self.entries[tp]), len(self.entries[tp]))
        processor.feed(self.unread(processor, most=most))
        processor.advance()

    def commit(self, processor, everything=False):
        transaction = processor.take(everything=everything)
        for place, entries in transaction.writes.items():
            self.entries[place] += entries
        processor.on_commit({place: len(self.entries[place]) for place in transaction.writes})
        for callback in transaction.on_commit:
            callback()
        return transaction.writes

    def drain(self, *processors):
        """Until a whole round writes nothing."""
        wrote = True
        while wrote:
            wrote = False
            for processor in processors:
                self.feed(processor)
                wrote |= bool(self.commit(processor))

    def send(self, *events, to=None):
        """Each in a record of its own, to its owner or to one partition."""
        for event in events:
            topic = TOPICS.orders if isinstance(event, OrderEvent) else TOPICS.drivers
            self.append(topic, owner_of(event, self.grid) if to is None else to, encode(event))

    def let_pass(self, seconds, *processors, step_s=0.25):
        """Move the clock on, while the processors work."""
        for _ in range(round(seconds / step_s)):
            self.clock.now += step_s
            self.drain(*processors)

    def stored(self, partition):
        """As a restore reads it: from the offset that the last checkpoint gives."""
        entries = self.entries[TOPICS.changelog, partition]
        checkpoints = (read_checkpoint(value) for key, value in reversed(entries) if key == CHECKPOINT_KEY)
        return Stored.of(entries[next((each.restore_from for each in checkpoints), 0) :])

    def records(self):
        return [read_output(value) for _, value in self.entries[TOPICS.assignments, 0]]

    def dead_letters(self):
        return [read_dead_letter(value) for _, value in self.entries[TOPICS.dead_letters, 0]]

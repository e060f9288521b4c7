"""The processor: fetched records in, the next transaction out. It does no I/O."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

from aiokafka import TopicPartition

from hailgrid.candidates.commons import Commons
from hailgrid.grid import Grid
from hailgrid.model import Event
from hailgrid.owners.protocol.messages import FAULT
from hailgrid.travel import Travel
from hailgrid_streams.connection import Topics
from hailgrid_streams.json_logs import log
from hailgrid_streams.transactions import Fetched
from hailgrid_streams.wire.changelog import Stored
from hailgrid_streams.wire.events import BadInput
from hailgrid_streams.wire.formats import Cluster
from hailgrid_streams.worker.batching import Chores
from hailgrid_streams.worker.exchange import Exchange
from hailgrid_streams.worker.inbox import FULL, ForReplays, Inbox, Intake
from hailgrid_streams.worker.live_task import LiveTask
from hailgrid_streams.worker.outbox import Outbox, Transaction
from hailgrid_streams.worker.replays import Replays
from hailgrid_streams.worker.store import FactStore
from hailgrid_streams.worker.task import CHECKPOINT_S
from hailgrid_streams.worker.watermarks import RegionalWatermarks, Watermarks

MAX_ADVANCE_S = 0.05
"""After this long of taking in input, and after as long of deciding, commits and the health pages get their turn."""
OFFSETS_STORED_S = 5.0
"""A partition with nothing else to write stores its offsets this often. After a crash it reads that much again."""
MOVED_PUT_OFF_S = 1.0
"""How long the drivers that have only moved may be kept out of transactions for which an order may be waiting."""
BACKLOG_CHECK_S = 0.1


class Processor:
    """A worker's tasks, one for each of its partitions, and how far they have read. They commit together.

    `feed` it records, let it `advance`, and commit what you `take`. All times are by `clock`.
    """

    def __init__(
        self,
        topics: Topics,
        cluster: Cluster,
        travel: Travel,
        clock: Callable[[], float],
        new_replays: Callable[[Outbox], Replays] = Replays,
    ) -> None:
        self._topics, self._settings, self._travel, self._clock = topics, cluster.settings, travel, clock
        self._grid = grid = Grid(cluster.grid)
        self.tasks: dict[int, LiveTask] = {}
        self.inboxes: dict[TopicPartition, Inbox] = {}
        self.stored_offsets: dict[TopicPartition, int] = {}
        """The next record to take in, by the last checkpoint that was taken."""
        self.outbox = Outbox(topics, cluster.output_partitions, clock)
        self.replays = new_replays(self.outbox)
        self.watermarks = (RegionalWatermarks if cluster.grid.regions else Watermarks)(grid.zones, clock)
        self._exchange = Exchange(self.tasks, self.replays, self.outbox, self.watermarks)
        self._chores, self._commons = Chores(clock), Commons()
        self._intakes: dict[int, Intake] = {}
        self._waiting: dict[TopicPartition, Inbox] = {}
        """The inboxes that are not empty, in the order of their turns."""
        self._checkpoint_due_at: dict[int, float] = {}
        self._backlogs_due_at = 0.0

    def restore(self, index: int, stored: Stored) -> None:
        """Start a partition's task from its changelog, in place of any that it had."""
        if index in self.tasks:
            self._drop(index)
        self._intakes[index] = intake = Intake(index, self._topics, stored.checkpoint, self._clock())
        self.inboxes |= {inbox.tp: inbox for inbox in intake.inboxes}
        self.stored_offsets |= intake.offsets()
        self.outbox.stores[index] = FactStore(stored.encoded, stored.checkpoint.restore_from)
        told = stored.checkpoint.told
        task = LiveTask(
            index, self._grid, self._settings, self._travel, self.outbox, intake.offsets, told, self._commons
        )
        self.tasks[index], self._backlogs_due_at = task, 0.0
        task.restore(stored.facts.get(None, []))

    def retain(self, partitions: Iterable[int]) -> None:
        """Drop the tasks of all other partitions, and send every message by the broker again."""
        self.outbox.local = frozenset()
        for index in self.tasks.keys() - partitions:
            self._drop(index)

    @property
    def offsets(self) -> dict[TopicPartition, int]:
        """The next record to fetch on each partition of the input topics."""
        return {tp: inbox.next_offset for tp, inbox in self.inboxes.items()}

    def offsets_of(self, topic: str) -> dict[TopicPartition, int]:
        """The same for one topic."""
        return {tp: offset for tp, offset in self.offsets.items() if tp.topic == topic}

    def positions(self) -> dict[TopicPartition, int]:
        """The same where there is room for more."""
        full = [tp for tp, inbox in self._waiting.items() if len(inbox) >= FULL]
        return {tp: at for tp, at in self.offsets.items() if tp not in full} if full else self.offsets

    def on_answer(self, tp: TopicPartition, answered_at: float, committed_end: int, end: int) -> None:
        """Note that a partition's leader has said where its committed records end, and where all of them do."""
        self._intakes[tp.partition].backlog.times.on_answer(tp, answered_at, committed_end)
        self._backlogs_due_at = 0.0
        if tp.topic != self._topics.orders:
            times = self.watermarks.drivers if tp.topic == self._topics.drivers else self.watermarks.internal
            times.on_answer(tp.partition, answered_at, end)

    def on_ends(self, committed_ends: Mapping[TopicPartition, int], asked_at: float) -> None:
        """Note where the input ended at a takeover. It is told twice: an answer vouches only for the one before."""
        for tp, end in committed_ends.items():
            for answered_at in (asked_at, math.nextafter(asked_at, math.inf)):
                self._intakes[tp.partition].backlog.times.on_answer(tp, answered_at, end)

    def on_commit(self, ends: Mapping[tuple[str, int], int]) -> None:
        """Note where the logs that a transaction wrote to now end."""
        for (topic, index), end in ends.items():
            if topic == self._topics.changelog:
                self.outbox.stores[index].end = end

    def bypass_broker(self, backlog: Iterable[Fetched]) -> None:
        """From now on, pass messages between these tasks in memory.

        They keep their order only if `backlog` has all that is unread on the internal topic.
        """
        self.outbox.local = frozenset(self.tasks)
        self.feed(backlog)
        self._backlogs_due_at = 0.0
        self._check_backlogs()
        for inbox in list(self._waiting.values()):
            while inbox.kind is None and inbox:
                self._take_in(inbox)
        self.outbox.pass_within(0.0)  # Those that a restore has queued were meant for the broker.
        self._exchange.pass_local()

    def feed(self, fetch: Iterable[Fetched]) -> None:
        """Put records in their inboxes. Any that do not follow on from the last are left to be fetched again."""
        for fetched in fetch:
            inbox = self.inboxes.get(fetched.tp)
            if inbox is not None and fetched.start == inbox.next_offset:
                inbox.add(fetched, self._clock())
                self._queue(inbox)

    def advance(self) -> float:
        """Take in what has come, decide, and do some chores. Returns when to call again."""
        self._check_backlogs()
        self._take_in_urgent()
        self._check_backlogs()
        stop_at = self._clock() + MAX_ADVANCE_S
        self._decide(stop_at)
        self._chores.do(self._due_chores())
        wake_at = min([self._decide(stop_at), self._backlogs_due_at, *self._turns(lingering=False).values()])
        chores_at = min(
            self.watermarks.due_at,
            self.outbox.positions_due_at,
            *self._turns(lingering=True).values(),
            *(task.wake_at for task in self.tasks.values()),
        )
        return min(wake_at, max(chores_at, self._chores.resume_at))

    def take(self, *, everything: bool = False) -> Transaction:
        """What has been decided, with the input offsets that it accounts for.

        Without `everything`, a partition that has only read positions may be left out, since reading them
        again does no harm. So a transaction is as small with many partitions as with few.
        """
        outbox = self.outbox
        if everything:
            for inbox in self._turns(lingering=True):
                self._take_in(inbox)
            self._exchange.send_positions()
        self._exchange.pass_local()
        self._exchange.send_remote(with_positions=False)
        self.replays.flush(everything=everything)
        now = self._clock()
        is_awaited = bool(outbox.cause_times) or any(task.open_orders for task in self.tasks.values())
        moved_by = math.inf if everything else now - MOVED_PUT_OFF_S if is_awaited else now
        due = {index for index, due_at in self._checkpoint_due_at.items() if due_at <= now}
        for index in sorted(self.tasks if everything else (outbox.speakers | due) & self.tasks.keys()):
            self._store_checkpoint(index, moved_by)
        transaction = outbox.take()
        if self._checkpoint_due_at:
            outbox.commit_within(CHECKPOINT_S)
        return transaction

    def _drop(self, index: int) -> None:
        del self.tasks[index], self.outbox.stores[index]
        self._commons.leave(index)
        self.replays.drop(index)
        self.watermarks.forget(index)
        self._checkpoint_due_at.pop(index, None)
        for inbox in self._intakes.pop(index).inboxes:
            del self.inboxes[inbox.tp], self.stored_offsets[inbox.tp]
            self._waiting.pop(inbox.tp, None)

    def _turns(self, *, lingering: bool) -> dict[Inbox, float]:
        """When to take in each inbox that has only positions, or each of the others that are not empty.

        A task that rests after an error takes in no events, but still answers other partitions.
        """
        return {
            inbox: max(inbox.due_at, self.tasks[tp.partition].rests_until if inbox.kind else 0.0)
            for tp, inbox in self._waiting.items()
            if inbox.lingers == lingering
        }

    def _take_in_urgent(self) -> None:
        """Give each inbox that cannot wait a turn, again and again until they are empty or the time is up."""
        stop_at = self._clock() + MAX_ADVANCE_S
        while due := [inbox for inbox, at in self._turns(lingering=False).items() if at <= self._clock()]:
            for inbox in due:
                self._take_in(inbox)
                if self._clock() > stop_at:
                    return

    def _take_in(self, inbox: Inbox) -> None:
        """Take in one part of an inbox, which then goes to the back of the queue."""
        part, task, count = inbox.peek(), self.tasks[inbox.tp.partition], 1
        match item := part.items[0]:
            case Event():
                count = task.receive_events(part.items, part.origin_of)
                self.outbox.counts["events", "read"] += count
            case BadInput():
                self.outbox.dead_letter(item, part.origin)
                if item.cause == FAULT:
                    self.outbox.counts["fault", "event"] += 1
            case ForReplays():
                self.replays.receive(item.items, part.origin)
            case _:
                self._exchange.deliver(item, part.origin)
        inbox.drop(count)
        del self._waiting[inbox.tp]
        self._queue(inbox)
        if not inbox and task.partition.catching_up:
            self._backlogs_due_at = 0.0

    def _queue(self, inbox: Inbox) -> None:
        """After an inbox has changed, it needs a turn unless it is empty, and its partition needs a checkpoint."""
        if inbox:
            self._waiting[inbox.tp] = inbox
        if inbox.tp.partition not in self._checkpoint_due_at:
            self._checkpoint_due_at[inbox.tp.partition] = self._clock() + OFFSETS_STORED_S
            self.outbox.commit_within(CHECKPOINT_S)

    def _decide(self, stop_at: float) -> float:
        """Advance the zones in which an order waits, and the replays. Returns when there is more of that to do."""
        while True:
            if self.outbox.local_due_at <= self._clock():
                self._exchange.pass_local()
            now, wake_at = self._clock(), math.inf
            for task in self.tasks.values():
                if task.open_orders:
                    wake_at = min(wake_at, task.advance() if task.wake_at <= now else task.wake_at)
            wake_at = min(wake_at, self.replays.advance(), self.outbox.local_due_at)
            if not wake_at <= self._clock() <= stop_at:
                return wake_at

    def _due_chores(self) -> Iterator[Callable[[], object]]:
        now = self._clock()
        yield from (
            partial(self._take_in, each) for each, at in self._turns(lingering=True).items() if at <= now
        )
        if self.watermarks.due_at <= now:
            taken_in = self._taken_in(self._topics.internal), self._taken_in(self._topics.drivers)
            yield partial(self._exchange.send_watermark, *taken_in)
        if self.outbox.positions_due_at <= now:
            yield self._exchange.send_positions
        yield from (task.retell for task in self.tasks.values() if task.teller.is_due(now))
        yield from (task.advance for task in self.tasks.values() if task.wake_at <= now)

    def _taken_in(self, topic: str) -> dict[int, int]:
        return {tp.partition: inbox.place[0] for tp, inbox in self.inboxes.items() if tp.topic == topic}

    def _check_backlogs(self) -> None:
        """Keep each partition from deciding while its input is old, and let it go on when that has been read."""
        if (now := self._clock()) < self._backlogs_due_at:
            return
        self._backlogs_due_at = math.inf
        for index, task in self.tasks.items():
            if self._intakes[index].is_behind(task.partition.read_up_to, now):
                self._backlogs_due_at = now + BACKLOG_CHECK_S
                if not task.partition.catching_up:
                    log(logging.INFO, "catching_up", partition=index)
                    task.partition.fall_behind()
            elif task.partition.catching_up:
                log(logging.INFO, "caught_up", partition=index)
                self._exchange.send_positions()  # So that the zones first see where the cars are now.
                task.catch_up(self._intakes[index].backlog.end_outage())

    def _store_checkpoint(self, index: int, moved_by: float) -> None:
        intake, outbox = self._intakes[index], self.outbox
        self._checkpoint_due_at.pop(index, None)
        if self.tasks[index].store_moved(moved_by) or any(intake.inboxes):
            self._checkpoint_due_at[index] = self._clock() + OFFSETS_STORED_S
        self.stored_offsets |= intake.offsets()
        counts, told = self.replays.counts(index), self.tasks[index].teller.told
        outbox.write_changelog(index, intake.changelog(outbox.stores[index], counts, told))

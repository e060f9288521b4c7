"""The processor: fetched records in, the next transaction out. It does no I/O."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from aiokafka import TopicPartition

from hailgrid.grid import Grid
from hailgrid.model import Event
from hailgrid.owners.protocol.messages import FAULT
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_streams.connection import Topics
from hailgrid_streams.transactions import Fetched
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, Stored
from hailgrid_streams.wire.events import BadInput, Topic
from hailgrid_streams.wire.formats import Checkpoint, Cluster, Packet, Watermark, encode
from hailgrid_streams.worker.backlog import Backlog
from hailgrid_streams.worker.batching import Chores, Joined, merged
from hailgrid_streams.worker.inbox import FULL, Inbox, ReplayEvents
from hailgrid_streams.worker.json_logs import log
from hailgrid_streams.worker.live_task import LiveTask
from hailgrid_streams.worker.outbox import Origin, Outbox, Transaction
from hailgrid_streams.worker.regional_watermarks import RegionalWatermarks
from hailgrid_streams.worker.replays import Replays
from hailgrid_streams.worker.store import Store
from hailgrid_streams.worker.task import CHECKPOINT_S, Task
from hailgrid_streams.worker.watermarks import INTERVAL_S, Watermarks

MAX_ADVANCE_S = 0.05
"""After this long of taking in input, and after as long of deciding, commits and the health pages get their turn."""
OFFSETS_STORED_S = 5.0
"""A partition with nothing else to write stores its offsets this often. After a crash it reads that much again."""
MOVED_PUT_OFF_S = 1.0
"""How long the drivers that have only moved may be kept out of transactions for which an order may be waiting."""
BACKLOG_CHECK_S = 0.1

_INPUT_KINDS: tuple[Topic | None, ...] = (None, "drivers", "orders")


class Processor:
    """A worker's tasks, one for each of its partitions, and how far they have read. They commit together.

    `feed` it records, let it `advance`, and commit what you `take`. `travel_for` is passed on to `Replays`.
    """

    def __init__(
        self,
        topics: Topics,
        cluster: Cluster,
        travel: Travel,
        travel_for: Callable[[Settings], Travel | None],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.tasks: dict[int, LiveTask] = {}
        self.replays: dict[int, Replays] = {}
        self.inboxes: dict[TopicPartition, Inbox] = {}
        self.stored_offsets: dict[TopicPartition, int] = {}
        """The next record to take in, by the last checkpoint that was taken."""
        self.replaying: list[Replays] = []
        """Those of `replays` that are not idle."""
        self.outbox = Outbox(topics, cluster.output_partitions, clock)
        self._grid, self._clock = Grid(cluster.grid), clock
        self.watermarks = (RegionalWatermarks if cluster.grid.regions else Watermarks)(
            self._grid.zones, clock
        )
        self._topics, self._cluster, self._travel, self._travel_for = topics, cluster, travel, travel_for
        self._checkpoints: dict[int, bytes] = {}
        self._chores = Chores(clock)
        self._checkpoint_due_at: dict[int, float] = {}
        self._waiting: dict[TopicPartition, Inbox] = {}
        """The inboxes that are not empty, in the order of their turns."""
        self._backlogs: dict[int, Backlog] = {}
        self._backlogs_due_at = 0.0

    def restore(self, index: int, stored: Stored, replay_travels: Mapping[str, Travel | str]) -> None:
        """Start a partition's task and replays from its changelog, in place of any that it had."""
        checkpoint, settings, offsets = (
            stored.checkpoint,
            self._cluster.settings,
            partial(self._places, index),
        )
        self.watermarks.forget(index)
        self.outbox.stores[index] = Store(stored.encoded, checkpoint.restore_from)
        self.tasks[index] = LiveTask(index, self._grid, settings, self._travel, self.outbox, offsets)
        self.replays[index] = Replays(index, self.outbox, self._travel_for)
        for at, tp in enumerate(self._inputs(index)):
            self.inboxes[tp] = Inbox(tp, _INPUT_KINDS[at], checkpoint.offsets[at], checkpoint.taken[at])
            self.stored_offsets[tp] = checkpoint.offsets[at]
            self._waiting.pop(tp, None)
        self._checkpoints[index], self._backlogs[index] = b"", Backlog(checkpoint.read_at, self._clock())
        self._backlogs_due_at = 0.0
        self.tasks[index].restore(stored.facts.get(None, []))
        self.replays[index].restore(stored, replay_travels)
        self._note_replays()

    def retain(self, partitions: Iterable[int]) -> None:
        """Drop the tasks of all other partitions, and send every message by the broker again."""
        self.outbox.local = frozenset()
        for index in self.tasks.keys() - partitions:
            del self.tasks[index], self.replays[index], self.outbox.stores[index], self._backlogs[index]
            self._checkpoint_due_at.pop(index, None)
            for tp in self._inputs(index):
                del self.inboxes[tp], self.stored_offsets[tp]
                self._waiting.pop(tp, None)
        self._note_replays()

    @property
    def offsets(self) -> dict[TopicPartition, int]:
        """The next record to fetch on each partition of the input topics."""
        return {tp: inbox.next_offset for tp, inbox in self.inboxes.items()}

    def offsets_of(self, topic: str) -> dict[TopicPartition, int]:
        """The same for one topic."""
        return {tp: inbox.next_offset for tp, inbox in self.inboxes.items() if tp.topic == topic}

    def positions(self) -> dict[TopicPartition, int]:
        """The same where there is room for more."""
        full = [tp for tp, inbox in self._waiting.items() if len(inbox) >= FULL]
        return {tp: at for tp, at in self.offsets.items() if tp not in full} if full else self.offsets

    def on_answer(self, tp: TopicPartition, answered_at: float, committed_end: int, end: int) -> None:
        """Note that a partition's leader has said where its committed records end, and where all of them do."""
        self._backlogs[tp.partition].on_answer(tp, answered_at, committed_end)
        self._backlogs_due_at = 0.0
        if tp.topic != self._topics.orders:
            times = self.watermarks.drivers if tp.topic == self._topics.drivers else self.watermarks.internal
            times.on_answer(tp.partition, answered_at, end)

    def on_ends(self, committed_ends: Mapping[TopicPartition, int], asked_at: float) -> None:
        """Note where the input ended at a takeover."""
        for tp, end in committed_ends.items():
            self._backlogs[tp.partition].on_answer(tp, asked_at, end)
            # An answer vouches only for the time of the one before it.
            self._backlogs[tp.partition].on_answer(tp, math.nextafter(asked_at, math.inf), end)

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
        self._check_backlogs()
        for inbox in list(self._waiting.values()):
            while inbox.kind is None and inbox:
                self._take_in(inbox)
        self.outbox.pass_within(0.0)  # Those that a restore has queued were meant for the broker.
        self._pass_local()

    def feed(self, fetch: Iterable[Fetched]) -> None:
        """Put records in their inboxes. Any that do not follow on from the last are left to be fetched again."""
        for fetched in fetch:
            tp, inbox = fetched.tp, self.inboxes.get(fetched.tp)
            if inbox is None or fetched.start != inbox.next_offset:
                continue
            inbox.add(fetched, self._clock())
            if inbox:
                self._waiting[tp] = inbox
            self._note_progress(tp.partition)

    def advance(self) -> float:
        """Take in what has come, decide, and fire the timers. Returns when, by the worker's clock, to call again."""
        outbox = self.outbox
        if self._backlogs_due_at <= self._clock():
            self._check_backlogs()
        self._take_in_urgent()
        if self._backlogs_due_at <= self._clock():
            self._check_backlogs()
        stop_at = self._clock() + MAX_ADVANCE_S
        self._play_strides(whole_only=True)
        self._decide(stop_at)
        self._chores.do(self._due_chores())
        wake_at = self._decide(stop_at)
        chores_at = min(
            self.watermarks.due_at, outbox.moves_due_at, *(task.wake_at for task in self.tasks.values())
        )
        for inbox in self._waiting.values():
            if inbox.due_at:
                chores_at = min(chores_at, self._due_at(inbox))
            else:
                wake_at = min(wake_at, self._due_at(inbox))
        return min(wake_at, self._backlogs_due_at, max(chores_at, self._chores.resume_at))

    def take(self, *, everything: bool = False) -> Transaction:
        """What has been decided, with the input offsets that it accounts for.

        Without `everything`, a partition that has only read positions may be left out, since reading them
        again does no harm. So a transaction is as small with many partitions as with few.
        """
        outbox = self.outbox
        self._play_strides(whole_only=False)
        if everything:
            for inbox in [inbox for inbox in self._waiting.values() if inbox.due_at]:
                self._take_in(inbox)
            self._send_moves()
        self._pass_local()
        self._send_remote(everything=False)
        is_awaited = bool(outbox.cause_times) or any(task.open_orders for task in self.tasks.values())
        for replays in self.replaying:
            replays.flush(everything=everything)
        now = self._clock()
        due = {index for index, due_at in self._checkpoint_due_at.items() if due_at <= now}
        moved_by = math.inf if everything else now - MOVED_PUT_OFF_S if is_awaited else now
        for index in sorted(self.tasks if everything else (outbox.speakers | due) & self.tasks.keys()):
            self._store_checkpoint(index, moved_by)
        transaction = outbox.take()
        if self._checkpoint_due_at:
            outbox.commit_within(CHECKPOINT_S)
        self._note_replays()
        return transaction

    def all_tasks(self) -> list[Task]:
        """The live fleet's tasks, and then the replays'."""
        return [
            *self.tasks.values(),
            *(task for each in self.replays.values() for task in each.tasks.values()),
        ]

    def _inputs(self, index: int) -> list[TopicPartition]:
        return [TopicPartition(topic, index) for topic in self._topics.inputs]

    def _places(self, index: int) -> dict[str, int]:
        return {tp.topic: self.inboxes[tp].place[0] for tp in self._inputs(index)}

    def _taken_in_of(self, topic: str) -> dict[int, int]:
        """The offset up to which each partition of a topic has had its effect."""
        return {tp.partition: inbox.place[0] for tp, inbox in self.inboxes.items() if tp.topic == topic}

    def _decide(self, stop_at: float) -> float:
        """Advance the replays, and the zones in which an order waits. Returns when there is more of that to do."""
        outbox = self.outbox
        while True:
            if outbox.local_due_at <= self._clock():
                self._pass_local()
            now, wake_at = self._clock(), math.inf
            for task in self.tasks.values():
                if task.open_orders:
                    wake_at = min(wake_at, task.advance() if task.wake_at <= now else task.wake_at)
            for replays in self.replaying:
                wake_at = min(wake_at, replays.advance())
            wake_at = min(wake_at, outbox.local_due_at)
            if wake_at > self._clock() or self._clock() > stop_at:
                return wake_at

    def _due_chores(self) -> Iterator[Callable[[], object]]:
        now = self._clock()
        for inbox in [
            inbox for inbox in self._waiting.values() if inbox.due_at and self._due_at(inbox) <= now
        ]:
            yield partial(self._take_in, inbox)
        if self.watermarks.due_at <= now:
            yield self._send_watermark
        if self.outbox.moves_due_at <= now:
            yield self._send_moves
        yield from (task.advance for task in self.tasks.values() if task.wake_at <= now)

    def _note_replays(self) -> None:
        self.replaying = [replays for replays in self.replays.values() if not replays.idle]

    def _note_progress(self, index: int) -> None:
        if index not in self._checkpoint_due_at:
            self._checkpoint_due_at[index] = self._clock() + OFFSETS_STORED_S
            self.outbox.commit_within(CHECKPOINT_S)

    def _check_backlogs(self) -> None:
        """Keep each partition from deciding while its input is old, and let it go on when that has been read."""
        now, self._backlogs_due_at = self._clock(), math.inf
        for index, backlog in self._backlogs.items():
            # Messages of unknown age, as after an upgrade, are taken to be new. Events are not.
            inboxes = [self.inboxes[tp] for tp in self._inputs(index)]
            taken_in = {inbox.tp: inbox.place[0] for inbox in inboxes if inbox.kind or backlog.read_at}
            task = self.tasks[index]
            is_behind = backlog.is_behind(taken_in, task.partition.read_up_to, now)
            if is_behind:
                self._backlogs_due_at = now + BACKLOG_CHECK_S
                if not task.partition.catching_up:
                    log(logging.INFO, "catching_up", partition=index)
                    task.partition.fall_behind()
            elif task.partition.catching_up:
                log(logging.INFO, "caught_up", partition=index)
                self._send_moves()  # So that the zones first see where the cars are now.
                task.catch_up(backlog.end_outage())

    def _check_soon(self, index: int) -> None:
        if self.tasks[index].partition.catching_up:
            self._backlogs_due_at = 0.0

    def _store_checkpoint(self, index: int, moved_by: float) -> None:
        inboxes, store = [self.inboxes[tp] for tp in self._inputs(index)], self.outbox.stores[index]
        self._checkpoint_due_at.pop(index, None)
        if self.tasks[index].store_moved(moved_by) or any(inboxes):
            self._checkpoint_due_at[index] = self._clock() + OFFSETS_STORED_S
        offsets, taken = zip(*(inbox.place for inbox in inboxes), strict=True)
        self.stored_offsets.update(zip(self._inputs(index), offsets, strict=True))
        entries, checkpoint = store.take(), Checkpoint(list(offsets), self.replays[index].counts, taken)
        if (encoded := encode(checkpoint)) != self._checkpoints[index] or entries:
            self._checkpoints[index] = encoded
            checkpoint.restore_from, checkpoint.read_at = store.restore_from, self._backlogs[index].read_at
            self.outbox.write_changelog(index, [*entries, (CHECKPOINT_KEY, encode(checkpoint))])

    def _due_at(self, inbox: Inbox) -> float:
        """When an inbox that is not empty is to be taken in. A task that rests still answers other partitions."""
        return max(inbox.due_at, self.tasks[inbox.tp.partition].rests_until if inbox.kind else 0.0)

    def _is_urgent(self, inbox: Inbox) -> bool:
        return not inbox.due_at and self._due_at(inbox) <= self._clock()

    def _take_in_urgent(self) -> None:
        """Give each inbox that cannot wait a turn, again and again until they are empty or the time is up."""
        stop_at = self._clock() + MAX_ADVANCE_S
        while due := [each for each in self._waiting.values() if self._is_urgent(each)]:
            for inbox in due:
                self._take_in(inbox)
                if self._clock() > stop_at:
                    return

    def _take_in(self, inbox: Inbox) -> None:
        """Take in one part of an inbox, which then goes to the back of the queue."""
        part, index, count = inbox.peek(), inbox.tp.partition, 1
        match item := part.items[0]:
            case Event():
                count = self.tasks[index].receive_events(part.items, part.origin_of)
                self.outbox.counts["events", "read"] += count
            case BadInput():
                self.outbox.dead_letter(item, part.origin)
                self.outbox.counts["fault", "event"] += item.cause == FAULT
            case ReplayEvents() if inbox.kind:
                self.replays[index].receive(item.events, inbox.kind, lambda event: part.origin)
                self._note_replays()
            case _:
                self._deliver(item, part.origin)
        inbox.drop(count)
        del self._waiting[inbox.tp]
        if inbox:
            self._waiting[inbox.tp] = inbox
        else:
            self._check_soon(index)
        self._note_progress(index)

    def _deliver(self, message: Any, origin: Origin) -> None:
        _, index, _ = origin
        if type(message) is Packet and message.run is None:
            self.tasks[index].receive_messages(message.messages, lambda each: origin)
        elif type(message) is Watermark:
            self.tasks[index].hear_up_to(self.watermarks.receive(index, message))
            self._check_soon(index)
        else:
            self.replays[index].receive_internal(message, origin)
            if type(message) is not Packet:
                self._note_replays()

    def _play_strides(self, *, whole_only: bool) -> None:
        """At each step, all events and their copies arrive here before any zone decides, as in one process."""
        everyone = self.replaying
        for run in {run for replays in everyone for run, task in replays.tasks.items() if task.held}:
            tasks = [replays.tasks[run] for replays in everyone if run in replays.tasks]
            is_whole = all(task.held.is_whole(task.counts) for task in tasks)
            if whole_only and not is_whole and not any(task.held.overtaken for task in tasks):
                continue
            for now in sorted({now for task in tasks for now in task.held.times()}):
                for replays in everyone:
                    replays.play_held(run, now)
                self._pass_local()
                while sum(replays.decide(run) for replays in everyone):
                    self._pass_local()

    def _send_watermark(self) -> None:
        """Tell the others how far the drivers topic has been read here, behind all that has been forwarded."""
        outbox, watermarks = self.outbox, self.watermarks
        watermarks.due_at = self._clock() + INTERVAL_S
        if heard_up_to := watermarks.catch_up(self._taken_in_of(self._topics.internal)):
            for task in self.tasks.values():
                task.hear_up_to(heard_up_to)
        watermark = watermarks.own(self._taken_in_of(self._topics.drivers))
        if not watermark.time:
            return
        self._pass_local()
        self._send_moves()  # They share its transaction.
        for zone in watermarks.targets(outbox.local):
            if zone in outbox.local:
                self._deliver(watermark, (self._topics.internal, zone, -1))
            else:
                outbox.send_watermark(zone, watermark)
                outbox.commit_within(0.0)

    def _send_moves(self) -> None:
        self.outbox.moves_due_at = math.inf
        self._hand_over(self._packets(local=True, everything=True))
        self._pass_local()
        if self._send_remote(everything=True):
            self.outbox.commit_within(0.0)

    def _pass_local(self) -> None:
        outbox = self.outbox
        while outbox.local_due_at < math.inf:
            outbox.local_due_at = math.inf
            self._hand_over(self._packets(local=True, everything=False))
            replays = [task for each in self.replaying for task in each.tasks.values()]
            self._hand_over([each for task in replays for each in task.take_packets(outbox.local)])

    def _hand_over(self, packets: list[tuple[int, Packet]]) -> None:
        """Deliver packets to the worker's own partitions, with no broker."""
        for to, packet in packets:
            self.outbox.counts["messages", "sent"] += len(packet.messages)
            self._deliver(packet, (self._topics.internal, to, -1))

    def _send_remote(self, *, everything: bool) -> bool:
        packets = self._packets(local=False, everything=everything)
        for to, packet in packets:
            self.outbox.send(to, packet)
        return bool(packets)

    def _packets(self, *, local: bool, everything: bool) -> list[tuple[int, Packet]]:
        """One for each partition, with what `Task.take_messages` gives. Only replays heed a packet's source."""
        queues: dict[int, list[list[Any]]] = {}
        for task in self.tasks.values():
            if everything or task.urgent:
                task.take_messages(queues, local=local, everything=everything)
        source, now, joined = next(iter(self.tasks), 0), self._clock(), Joined()
        return [(to, Packet(source, None, now, True, merged(queues[to], joined))) for to in sorted(queues)]

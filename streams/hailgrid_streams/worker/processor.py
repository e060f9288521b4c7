"""The processor: fetched records in, the next transaction out. It does no I/O."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import takewhile
from typing import Any

from aiokafka import TopicPartition

from hailgrid.errors import HailgridError
from hailgrid.grid import Grid
from hailgrid.model import Position
from hailgrid.owners import Partition
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_streams.connection import Topics
from hailgrid_streams.transactions import Fetched
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, Stored
from hailgrid_streams.wire.events import BadInput, Topic, decode_events
from hailgrid_streams.wire.formats import Checkpoint, Cluster, Packet, Tick, Watermark, encode, read_internal
from hailgrid_streams.worker.batching import Batch, Chores, Joined, merged
from hailgrid_streams.worker.json_logs import log
from hailgrid_streams.worker.outbox import Origin, Outbox, Transaction
from hailgrid_streams.worker.regional_watermarks import RegionalWatermarks
from hailgrid_streams.worker.replays import Replays
from hailgrid_streams.worker.task import CHECKPOINT_S, Task
from hailgrid_streams.worker.watermarks import INTERVAL_S, Watermarks

MAX_ADVANCE_S = 0.05
"""Under overload one decision brings on the next without end. After this long, commits and input get their turn."""
MAX_WAITING_POSITIONS = 500
"""On one partition."""
OFFSETS_STORED_S = 5.0
"""A partition with nothing else to write stores its offsets this often. After a crash it reads that much again."""
MOVED_PUT_OFF_S = 1.0
"""How long the drivers that have only moved may be kept out of transactions for which an order may be waiting."""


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
    ) -> None:
        self.tasks: dict[int, Task] = {}
        self.replays: dict[int, Replays] = {}
        self.offsets: dict[TopicPartition, int] = {}
        """The next record to read."""
        self.stored_offsets: dict[TopicPartition, int] = {}
        """The same, by the last checkpoint that was taken."""
        self.replaying: list[Replays] = []
        """Those of `replays` that are not idle."""
        self.outbox = Outbox(topics, cluster.output_partitions)
        self._grid = Grid(cluster.grid)
        self.watermarks = (RegionalWatermarks if cluster.grid.regions else Watermarks)(self._grid.zones)
        self._topics, self._cluster, self._travel, self._travel_for = topics, cluster, travel, travel_for
        self._checkpoints: dict[int, bytes] = {}
        self._chores = Chores()
        self._checkpoint_due_at: dict[int, float] = {}
        self._positions: dict[int, Batch] = {}
        """Those that have been read but not taken in, longest waiting first. No checkpoint goes past them."""

    def restore(self, index: int, stored: Stored, replay_travels: Mapping[str, Travel | str]) -> None:
        """Start a partition's task and replays from its changelog, in place of any that it had."""
        partition = Partition(index, self._grid, self._cluster.settings, self._travel)
        partition.read_up_to = 0.0
        self.watermarks.forget(index)
        self.tasks[index] = Task(index, partition, self.outbox)
        self.replays[index] = Replays(index, self.outbox, self._travel_for)
        self.offsets.update(zip(self._inputs(index), stored.checkpoint.offsets, strict=True))
        self.stored_offsets.update({tp: self.offsets[tp] for tp in self._inputs(index)})
        self._checkpoints[index] = b""
        self._positions.pop(index, None)
        self.tasks[index].restore(stored.facts.get(None, []))
        self.replays[index].restore(stored, replay_travels)
        self._note_replays()

    def retain(self, partitions: Iterable[int]) -> None:
        """Drop the tasks of all other partitions, and send every message by the broker again."""
        self.outbox.local = frozenset()
        for index in self.tasks.keys() - partitions:
            del self.tasks[index], self.replays[index]
            self._checkpoint_due_at.pop(index, None)
            self._positions.pop(index, None)
        self.offsets = {tp: offset for tp, offset in self.offsets.items() if tp.partition in self.tasks}
        self.stored_offsets = {tp: self.stored_offsets[tp] for tp in self.offsets}
        self._note_replays()

    def offsets_of(self, topic: str) -> dict[TopicPartition, int]:
        """The next record to read on each partition of one input topic."""
        return {tp: offset for tp, offset in self.offsets.items() if tp.topic == topic}

    def bypass_broker(self, backlog: Iterable[Fetched]) -> None:
        """From now on, pass messages between these tasks in memory.

        They keep their order only if `backlog` has all that is unread on the internal topic.
        """
        self.outbox.local = frozenset(self.tasks)
        self.feed(backlog)
        self.outbox.pass_within(0.0)  # Those that a restore has queued were meant for the broker.
        self._pass_local()

    def feed(self, fetch: Iterable[Fetched]) -> None:
        """Take in records. Any that do not follow on exactly from the last are left to be fetched again."""
        for fetched in fetch:
            tp = fetched.tp
            if fetched.start != self.offsets.get(tp):
                continue
            if fetched.lost:
                detail = f"offset {fetched.start} is no longer in the topic; reading on from {fetched.end}"
                log(logging.ERROR, "input_lost", topic=tp.topic, partition=tp.partition, detail=detail)
                self.outbox.dead_letter(
                    BadInput("input_lost", detail, b""), (tp.topic, tp.partition, fetched.start)
                )
            if tp.topic == self._topics.internal:
                self._feed_internal(fetched)
            else:
                self._feed_public(fetched, "orders" if tp.topic == self._topics.orders else "drivers")
            self.offsets[tp] = fetched.end
            if tp.partition not in self._checkpoint_due_at:
                self._checkpoint_due_at[tp.partition] = time.time() + OFFSETS_STORED_S
                self.outbox.commit_within(CHECKPOINT_S)

    def advance(self) -> float:
        """Decide on all that has come, and fire the timers. Returns when, by the wall clock, to call again."""
        outbox, stop_at = self.outbox, time.time() + MAX_ADVANCE_S
        self._play_strides(whole_only=True)
        self._decide(stop_at)
        self._chores.do(self._due_chores())
        wake_at = self._decide(stop_at)
        chores_at = min(
            self.watermarks.due_at,
            outbox.moves_due_at,
            next((batch.due_at for batch in self._positions.values()), math.inf),
            *(task.wake_at for task in self.tasks.values()),
        )
        return min(wake_at, max(chores_at, self._chores.resume_at))

    def take(self, *, everything: bool = False) -> Transaction:
        """What has been decided, with the input offsets that it accounts for.

        Without `everything`, a partition that has only read positions may be left out, since reading them
        again does no harm. So a transaction is as small with many partitions as with few.
        """
        outbox = self.outbox
        self._play_strides(whole_only=False)
        if everything:
            for index in list(self._positions):
                self._take_in_positions(index)
            self._send_moves()
        self._pass_local()
        self._send_remote(everything=False)
        is_awaited = bool(outbox.cause_times) or any(task.open_orders for task in self.tasks.values())
        for task in self.tasks.values():
            task.store_changes()
        for replays in self.replaying:
            for replay in replays.tasks.values():
                replay.flush(everything=everything)
                outbox.speakers.add(replay.index)
        now = time.time()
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

    def _decide(self, stop_at: float) -> float:
        """Advance the replays, and the zones in which an order waits. Returns when there is more of that to do."""
        outbox = self.outbox
        while True:
            if outbox.local_due_at <= time.time():
                self._pass_local()
            now, wake_at = time.time(), math.inf
            for task in self.tasks.values():
                if task.open_orders:
                    wake_at = min(wake_at, task.advance() if task.wake_at <= now else task.wake_at)
            for replays in self.replaying:
                wake_at = min(wake_at, replays.advance())
            if outbox.local_due_at > 0 or time.time() > stop_at:
                return min(wake_at, outbox.local_due_at)

    def _due_chores(self) -> Iterator[Callable[[], object]]:
        now = time.time()
        for index in list(takewhile(lambda index: self._positions[index].due_at <= now, self._positions)):
            yield partial(self._take_in_positions, index)
        if self.watermarks.due_at <= now:
            yield self._send_watermark
        if self.outbox.moves_due_at <= now:
            yield self._send_moves
        yield from (task.advance for task in self.tasks.values() if task.wake_at <= now)

    def _note_replays(self) -> None:
        self.replaying = [replays for replays in self.replays.values() if not replays.idle]

    def _taken_in(self, tp: TopicPartition) -> int:
        """The offset up to which one partition of a topic has had its effect."""
        waiting = self._positions.get(tp.partition) if tp.topic == self._topics.drivers else None
        return waiting.start if waiting else self.offsets[tp]

    def _taken_in_of(self, topic: str) -> dict[int, int]:
        return {tp.partition: self._taken_in(tp) for tp in self.offsets_of(topic)}

    def _store_checkpoint(self, index: int, moved_by: float) -> None:
        self._checkpoint_due_at.pop(index, None)
        if self.tasks[index].store_moved(moved_by) or index in self._positions:
            self._checkpoint_due_at[index] = time.time() + OFFSETS_STORED_S
        offsets = {tp: self._taken_in(tp) for tp in self._inputs(index)}
        self.stored_offsets.update(offsets)
        checkpoint = encode(Checkpoint(list(offsets.values()), self.replays[index].counts))
        if checkpoint != self._checkpoints[index]:
            self._checkpoints[index] = checkpoint
            self.outbox.store(index, (CHECKPOINT_KEY, checkpoint))

    def _feed_public(self, fetched: Fetched, topic: Topic) -> None:
        """Live positions alone may wait for more. Anything else is taken in at once, behind those that wait."""
        tp, may_wait = fetched.tp, topic == "drivers" and not fetched.lost
        waiting = self._positions.get(tp.partition) if topic == "drivers" else None
        batch = waiting or Batch(tp.topic, tp.partition, fetched.start)
        for record in fetched.records:
            decoded, bad_inputs = decode_events(record.value, topic)
            batch.events += decoded
            batch.offsets += [record.offset] * len(decoded)
            for event in decoded if may_wait else ():
                if type(event) is not Position or event.run is not None:
                    may_wait = False
            for bad_input in bad_inputs:
                self.outbox.dead_letter(bad_input, (*tp, record.offset))
                may_wait = False
        if may_wait and len(batch.events) < MAX_WAITING_POSITIONS:
            self._positions[tp.partition] = batch
            return
        if waiting:
            del self._positions[tp.partition]
        if live := [event for event in batch.events if event.run is None and type(event) is not Tick]:
            self.outbox.counts["events", "read"] += len(live)
            self.tasks[tp.partition].receive(live, batch.origin_of)
        if len(live) < len(batch.events):
            others = [event for event in batch.events if event.run is not None or type(event) is Tick]
            self.replays[tp.partition].receive(others, topic, batch.origin_of)
            self._note_replays()

    def _take_in_positions(self, index: int) -> None:
        batch = self._positions.pop(index)
        self.outbox.counts["events", "read"] += len(batch.events)
        self.tasks[index].receive(batch.events, batch.origin_of)

    def _feed_internal(self, fetched: Fetched) -> None:
        for record in fetched.records:
            origin = (*fetched.tp, record.offset)
            try:
                message = read_internal(record.value)
            except HailgridError as error:
                self.outbox.dead_letter(BadInput("undecodable", str(error), record.value or b""), origin)
            else:
                self._deliver(message, origin)

    def _deliver(self, message: Any, origin: Origin) -> None:
        _, index, _ = origin
        if type(message) is Packet and message.run is None:
            self.tasks[index].receive_messages(message.messages, origin)
        elif type(message) is Watermark:
            self.tasks[index].hear_up_to(self.watermarks.receive(index, message))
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
        watermarks.due_at = time.time() + INTERVAL_S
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
        source, now, joined = next(iter(self.tasks), 0), time.time(), Joined()
        return [(to, Packet(source, None, now, True, merged(queues[to], joined))) for to in sorted(queues)]

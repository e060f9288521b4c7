"""One Kafka partition: its records in, and its share of a transaction out."""

import logging
import math
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from hailgrid.errors import HailgridError
from hailgrid.grid import Grid
from hailgrid.model import Event
from hailgrid.owners import Partition, key_of
from hailgrid.owners.admission import MAX_TIME
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_streams.connection import Topics
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, Stored, start_entry
from hailgrid_streams.wire.events import Fault, Input, Topic, decode_events
from hailgrid_streams.wire.formats import (
    Checkpoint,
    Cluster,
    Packet,
    Progress,
    RunStart,
    Tally,
    Tick,
    encode,
    read_internal,
)
from hailgrid_streams.worker.json_logs import log
from hailgrid_streams.worker.outbox import Origin, Outbox
from hailgrid_streams.worker.scope import CHECKPOINT_S, RunScope, Scope, erase_run

RUN_PATIENCE_S = 60.0
"""A replay that has sent no tick for this long was killed, and its state is dropped."""

_MAX_SPEEDUP = 1e6


class Delivery(NamedTuple):
    """The records of one topic's partition from offset `start` up to `end`. If `lost`, Kafka has them no more."""

    topic: str
    partition: int
    start: int
    end: int
    records: Sequence[Any]
    lost: bool = False


class Host:
    """Holds the live `Partition`, and one for each replay."""

    def __init__(
        self,
        index: int,
        outbox: Outbox,
        topics: Topics,
        cluster: Cluster,
        travel: Travel,
        travel_for: Callable[[Settings], Travel | None],
    ) -> None:
        self.index, self.outbox = index, outbox
        self.offsets = dict.fromkeys(topics.inputs, 0)
        self.live = Scope(index, Partition(index, Grid(cluster.grid), cluster.settings, travel))
        self.runs: dict[str, RunScope] = {}
        self._topics, self._travel_for = topics, travel_for
        self._refusals: dict[str, str] = {}
        self._checkpoint = b""

    @property
    def scopes(self) -> list[Scope]:
        """The live one first."""
        return [self.live, *self.runs.values()]

    def restore(self, stored: Stored, travels: dict[str, Travel | str]) -> None:
        """Start from the changelog. `travels` has each stored replay's, or why it cannot be had here."""
        self.offsets = dict(zip(self._topics.inputs, stored.checkpoint.offsets, strict=True))
        self.live.restore(stored.facts.get(None, []), time.time(), self.outbox)
        for run, start in stored.starts.items():
            facts, travel = stored.facts.get(run, []), travels[run]
            if isinstance(travel, str):
                erase_run(self.index, run, map(key_of, facts), self.outbox)
                self._refusals[run] = travel
                continue
            with self._confined(run):
                scope = self._add_run(start, travel, stored.checkpoint.runs[run])
                scope.restore(facts, scope.tally.time, self.outbox)

    def feed(self, delivery: Delivery) -> None:
        """Take in the next records of one topic. Any that do not follow on exactly are left to be fetched again."""
        topic = delivery.topic
        if delivery.start != self.offsets[topic]:
            return
        if delivery.lost:
            detail = f"offset {delivery.start} is no longer in the topic; reading on from {delivery.end}"
            log(logging.ERROR, "input_lost", topic=topic, partition=self.index, detail=detail)
            self.outbox.bury(Fault("input_lost", detail, b""), (topic, self.index, delivery.start))
        if topic == self._topics.internal:
            for record in delivery.records:
                self._feed_internal(record.value, record.offset)
        else:
            self._feed_public(delivery, "orders" if topic == self._topics.orders else "drivers")
        self.offsets[topic] = delivery.end
        self.outbox.commit_within(CHECKPOINT_S)

    def feed_packet(self, packet: Packet, offset: int) -> None:
        """Take in another partition's messages. Those of a replay that has ended are dropped."""
        origin = (self._topics.internal, self.index, offset)
        if packet.run is None:
            self.live.receive_packet(packet, origin, self.outbox)
        elif packet.run in self.runs:
            with self._confined(packet.run):
                self.runs[packet.run].receive_packet(packet, origin, self.outbox)

    def local_packets(self) -> list[tuple[int, Packet]]:
        """Take out the messages for this worker's other partitions."""
        return [each for scope in self.scopes for each in scope.packets(self.outbox.local)]

    def advance(self) -> float:
        """Decide on what has come, fire the timers, and say when by the wall clock to call again."""
        wake_at = self.live.advance(self.outbox)
        for run, scope in list(self.runs.items()):
            with self._confined(run):
                wake_at = min(wake_at, scope.advance(self.outbox), time.time() + RUN_PATIENCE_S / 4)
            if time.monotonic() > scope.heard_at + RUN_PATIENCE_S:
                self._end_run(run, "abandoned")
        return wake_at

    def pack(self, *, everything: bool) -> None:
        """Put all that has changed in the outbox, with the offsets of the input that it accounts for."""
        for scope in self.scopes:
            scope.pack(self.outbox, everything=everything)
        tallies = {run: scope.tally for run, scope in self.runs.items()}
        checkpoint = encode(Checkpoint(list(self.offsets.values()), tallies))
        if checkpoint != self._checkpoint:
            self._checkpoint = checkpoint
            self.outbox.store(self.index, (CHECKPOINT_KEY, checkpoint))

    @property
    def has_news(self) -> bool:
        """Whether a replay is waiting to hear from this partition."""
        return bool(self._refusals) or any(scope.awaited for scope in self.runs.values())

    def progress(self, *, everything: bool) -> list[Progress]:
        """What replays are waiting to hear, or with `everything` how they all stand."""
        live_orders = len(self.live.partition.zone.orders.open)
        reports = [
            Progress(run, self.index, None, math.inf, live_orders, why) for run, why in self._refusals.items()
        ]
        self._refusals.clear()
        for run, scope in self.runs.items():
            if scope.awaited or (everything and scope.stored):
                scope.unreported = False
                reports.append(
                    Progress(run, self.index, scope.tally, scope.partition.next_timer(), live_orders)
                )
        return reports

    def _feed_internal(self, value: bytes | None, offset: int) -> None:
        try:
            message = read_internal(value)
        except HailgridError as error:
            origin = (self._topics.internal, self.index, offset)
            self.outbox.bury(Fault("undecodable", str(error), value or b""), origin)
            return
        if isinstance(message, Packet):
            self.feed_packet(message, offset)
        elif isinstance(message, RunStart):
            self._start_run(message)
        else:
            self._end_run(message.run, "ended")

    def _feed_public(self, delivery: Delivery, topic: Topic) -> None:
        events: list[Input] = []
        ends = []
        for record in delivery.records:
            decoded, faults = decode_events(record.value, topic)
            events += decoded
            ends.append(len(events))
            for fault in faults:
                self.outbox.bury(fault, (delivery.topic, self.index, record.offset))
        positions: dict[int, int] = {}

        def origin_of(event: Event) -> Origin:
            if not positions:
                positions.update({id(each): position for position, each in enumerate(events)})
            return (
                delivery.topic,
                self.index,
                delivery.records[bisect_right(ends, positions[id(event)])].offset,
            )

        start, run = 0, None
        for position, event in enumerate(events):
            if event.run != run or type(event) is Tick:
                self._feed_events(run, events[start:position], origin_of)
                start, run = position, event.run
                if type(event) is Tick:
                    start += 1
                    self._tick(event, origin_of)
        self._feed_events(run, events[start:], origin_of)

    def _feed_events(
        self, run: str | None, events: list[Input], origin_of: Callable[[Event], Origin]
    ) -> None:
        if not events:
            return
        self.outbox.counts["events", "read"] += len(events)
        if run is None:
            self.live.receive(events, origin_of, self.outbox)
        elif run in self.runs:
            with self._confined(run):
                self.runs[run].receive(events, origin_of, self.outbox)
        else:
            for event in events:
                self.outbox.bury_event(
                    event, "unknown_run", "no such replay is in progress", origin_of(event)
                )

    def _tick(self, tick: Tick, origin_of: Callable[[Event], Origin]) -> None:
        if tick.run is None or not (abs(tick.time) < MAX_TIME and 0 <= tick.speedup <= _MAX_SPEEDUP):
            self.outbox.bury_event(tick, "unknown_type", "only a replay sends ticks", origin_of(tick))
        elif tick.run in self.runs:
            self.runs[tick.run].tick(tick)
        else:
            self.outbox.counts["ignored", "tick_of_ended_run"] += 1
            self._refusals.setdefault(
                tick.run, f"it dropped the run after {RUN_PATIENCE_S:g} s without a tick"
            )

    def _start_run(self, start: RunStart) -> None:
        """The replay repeats its start until it is answered, so one that needs warming can be passed over."""
        if start.run in self.runs:
            self.runs[start.run].heard_at = time.monotonic()
            return
        with self._confined(start.run):
            if travel := self._travel_for(start.settings):
                zones = start.grid.zones
                self._add_run(start, travel, Tally(start.time, [0] * zones, [0] * zones))
                self.outbox.store(self.index, start_entry(start.run, start))
                self.outbox.commit_within(0.0)

    def _add_run(self, start: RunStart, travel: Travel, tally: Tally) -> RunScope:
        partition = Partition(self.index, Grid(start.grid), start.settings, travel, run=start.run)
        self.runs[start.run] = scope = RunScope(self.index, partition, start.run, tally)
        return scope

    def _end_run(self, run: str, why: str) -> None:
        if scope := self.runs.pop(run, None):
            log(logging.INFO, "run_dropped", run=run, partition=self.index, why=why)
            erase_run(self.index, run, scope.keys(), self.outbox)

    @contextmanager
    def _confined(self, run: str) -> Iterator[None]:
        """A replay may try any policy. If that fails, the replay ends, and the live fleet goes on."""
        try:
            yield
        except Exception as error:
            log(logging.ERROR, "run_failed", run=run, partition=self.index, error=error)
            self._refusals[run] = str(error) if isinstance(error, HailgridError) else repr(error)
            self._end_run(run, "failed")

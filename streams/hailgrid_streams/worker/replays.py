"""Replays: runs of a trace that share the workers with the live fleet, each on its own clock and state."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from typing import Any

from hailgrid.errors import HailgridError
from hailgrid.grid import Grid
from hailgrid.owners import Partition
from hailgrid.owners.protocol.admission import MAX_TIME
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_streams.wire.changelog import Stored, start_entry
from hailgrid_streams.wire.events import Topic
from hailgrid_streams.wire.formats import Packet, Progress, RunCounts, RunEnd, RunStart, Tick
from hailgrid_streams.worker.json_logs import log
from hailgrid_streams.worker.outbox import Origin, OriginOf, Outbox
from hailgrid_streams.worker.replay_task import ReplayTask
from hailgrid_streams.worker.step_limit import StepTooLong, step_limit

TICK_TIMEOUT_S = 60.0
"""A replay that has sent no tick for this long was killed, and its state is dropped."""

_MAX_SPEEDUP = 1e6


class Replays:
    """The replays on one partition. `travel_for` gives some settings' travel, or None while it is loading."""

    def __init__(self, index: int, outbox: Outbox, travel_for: Callable[[Settings], Travel | None]) -> None:
        self.tasks: dict[str, ReplayTask] = {}
        self._index, self._outbox, self._travel_for = index, outbox, travel_for
        self._refusals: dict[str, str] = {}

    def restore(self, stored: Stored, travels: Mapping[str, Travel | str]) -> None:
        """Resume the replays in a changelog. `travels` has each one's travel, or why it cannot be had here."""
        for run, start in stored.starts.items():
            facts, travel = stored.facts.get(run, []), travels[run]
            if isinstance(travel, str):
                self._erase(run)
                self._refusals[run] = travel
                continue
            with self._isolated(run):
                self._add(start, travel, stored.checkpoint.runs[run]).restore(facts)

    def receive(self, events: list[Any], topic: Topic, origin_of: OriginOf) -> None:
        """Take in ticks, and events that name a run."""
        for (run, are_ticks), group in groupby(events, lambda event: (event.run, type(event) is Tick)):
            if are_ticks:
                for tick in group:
                    self._tick(tick, topic, origin_of)
                continue
            batch = list(group)
            self._outbox.counts["events", "read"] += len(batch)
            if run in self.tasks:
                with self._isolated(run):
                    self.tasks[run].on_events(batch, origin_of)
            else:
                for event in batch:
                    detail = "no such replay is in progress"
                    self._outbox.dead_letter_event(event, "unknown_run", detail, origin_of(event))

    def receive_internal(self, message: Packet | RunStart | RunEnd, origin: Origin) -> None:
        """Take in a replay's record of the internal topic. The packets of one that has ended are dropped."""
        if isinstance(message, RunStart):
            self._start(message)
        elif isinstance(message, RunEnd):
            self._end(message.run, "ended")
        elif message.run in self.tasks:
            with self._isolated(message.run):
                self.tasks[message.run].on_packet(message, origin)

    def advance(self) -> float:
        """Advance each replay, and drop those that were killed. Returns when, by the worker's clock, to call again."""
        wake_at = math.inf
        for run, task in list(self.tasks.items()):
            with self._isolated(run):
                wake_at = min(wake_at, task.advance(), self._outbox.clock() + TICK_TIMEOUT_S / 4)
            if time.monotonic() > task.heard_at + TICK_TIMEOUT_S:
                self._end(run, "abandoned")
        return wake_at

    def play_held(self, run: str, now: float) -> None:
        """Let one replay take in what it has held for a step."""
        if run in self.tasks:
            with self._isolated(run):
                self.tasks[run].play_held(now)

    def decide(self, run: str) -> bool:
        """Advance one replay if it has work at its present time, and say whether it had."""
        task = self.tasks.get(run)
        if task is None or not task.has_work:
            return False
        with self._isolated(run):
            task.advance()
        return True

    def flush(self, *, everything: bool) -> None:
        """Put what each replay has to write in the outbox."""
        for run, task in list(self.tasks.items()):
            self._outbox.speakers.add(self._index)
            with self._isolated(run):
                task.flush(everything=everything)

    @property
    def idle(self) -> bool:
        """Whether there is no replay, and no refusal to report."""
        return not (self.tasks or self._refusals)

    @property
    def counts(self) -> dict[str, RunCounts]:
        """Each replay's clock and counts, for the checkpoint."""
        return {run: task.counts for run, task in self.tasks.items()}

    @property
    def has_news(self) -> bool:
        """Whether a replay is waiting to hear from this partition."""
        return bool(self._refusals) or any(task.awaited for task in self.tasks.values())

    def progress(self, live_orders: int, *, everything: bool) -> list[Progress]:
        """What replays are waiting to hear, or with `everything` how they all stand."""
        index = self._index
        reports = [
            Progress(run, index, None, math.inf, live_orders, why) for run, why in self._refusals.items()
        ]
        self._refusals.clear()
        for run, task in self.tasks.items():
            if (task.awaited or (everything and task.committed)) and (report := task.report()):
                reports.append(Progress(run, index, *report, live_orders))
        return reports

    def _tick(self, tick: Tick, topic: Topic, origin_of: OriginOf) -> None:
        in_range = all(abs(at) < MAX_TIME for at in (tick.time, *(tick.stride.times if tick.stride else ())))
        if tick.run is None or not (in_range and 0 <= tick.speedup <= _MAX_SPEEDUP):
            self._outbox.dead_letter_event(tick, "unknown_type", "only a replay sends ticks", origin_of(tick))
        elif tick.run in self.tasks:
            with self._isolated(tick.run):
                self.tasks[tick.run].on_tick(tick, origin_of, with_drivers=topic == "drivers")
        else:
            self._outbox.counts["ignored", "tick_of_ended_run"] += 1
            self._refusals.setdefault(
                tick.run, f"it dropped the run after {TICK_TIMEOUT_S:g} s without a tick"
            )

    def _start(self, start: RunStart) -> None:
        """The replay repeats its start until it is answered, so one that needs warming can be passed over."""
        if start.run in self.tasks:
            self.tasks[start.run].heard_at = time.monotonic()
            return
        with self._isolated(start.run):
            if travel := self._travel_for(start.settings):
                zones = start.grid.zones
                task = self._add(start, travel, RunCounts(start.time, [0] * zones, [0] * zones))
                self._outbox.store(self._index, start_entry(start))
                self._outbox.on_commit.append(task.on_committed)
                self._outbox.commit_within(0.0)

    def _add(self, start: RunStart, travel: Travel, counts: RunCounts) -> ReplayTask:
        partition = Partition(self._index, Grid(start.grid), start.settings, travel, run=start.run)
        self.tasks[start.run] = task = ReplayTask(self._index, partition, self._outbox, start.run, counts)
        return task

    def _end(self, run: str, why: str) -> None:
        if self.tasks.pop(run, None):
            log(logging.INFO, "run_dropped", run=run, partition=self._index, why=why)
            self._erase(run)

    def _erase(self, run: str) -> None:
        for key in self._outbox.stores[self._index].of_run(run):
            self._outbox.store(self._index, (key, None))
        self._outbox.commit_within(0.0)

    @contextmanager
    def _isolated(self, run: str) -> Iterator[None]:
        """A replay may try any policy. If that fails, the replay ends, and the live fleet goes on."""
        try:
            with step_limit:
                yield
        except (Exception, StepTooLong) as error:
            log(logging.ERROR, "run_failed", run=run, partition=self._index, error=error)
            self._refusals[run] = str(error) if isinstance(error, HailgridError) else repr(error)
            self._end(run, "failed")

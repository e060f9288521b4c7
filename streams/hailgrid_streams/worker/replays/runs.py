"""All of a worker's replays, each with its own clock and state."""

import logging
import math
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
from hailgrid_streams.json_logs import log
from hailgrid_streams.wire.changelog import Stored, start_entry, state_key
from hailgrid_streams.wire.formats import Packet, Progress, RunCounts, RunEnd, RunStart, Tick
from hailgrid_streams.worker.outbox import Origin, Outbox
from hailgrid_streams.worker.replays.task import ReplayTask
from hailgrid_streams.worker.step_limit import StepTooLong, step_limit
from hailgrid_streams.worker.task import Task

TICK_TIMEOUT_S = 60.0
"""A replay that has sent no tick for this long was killed, and its state is dropped."""

_MAX_SPEEDUP = 1e6


class Replays:
    """A `ReplayTask` for each run on each of the worker's partitions. They write to the live fleet's outbox.

    `travel_for` gives some settings' travel, or None while that is loading. `cpu_s` reads the processor time.
    """

    def __init__(
        self,
        outbox: Outbox,
        travel_for: Callable[[Settings], Travel | None] = lambda settings: None,
        cpu_s: Callable[[], float] = float,
    ) -> None:
        self.tasks: dict[tuple[str, int], ReplayTask] = {}
        """By run and partition, and in that order."""
        self._outbox, self._travel_for, self._cpu_s = outbox, travel_for, cpu_s
        self._refusals: dict[tuple[str, int], str] = {}

    def restore(self, index: int, stored: Stored) -> bool:
        """Resume the replays in a changelog, and say whether that is done. If not, a travel is loading: call again."""
        for run, start in stored.starts.items():
            if (run, index) not in self.tasks and (run, index) not in self._refusals:
                with self._isolated(run, index):
                    if (travel := self._travel_for(start.settings)) is None:
                        return False
                    task = self._add(index, start, travel, stored.checkpoint.runs[run])
                    task.restore(stored.facts.get(run, []))
        return True

    def drop(self, index: int) -> None:
        """Forget a partition, and leave what it has stored."""
        for task in self.tasks.values():
            task.partition.commons.leave(index)
        self.tasks = {key: task for key, task in self.tasks.items() if key[1] != index}
        self._refusals = {key: why for key, why in self._refusals.items() if key[1] != index}

    def receive(self, items: list[Any], origin: Origin) -> None:
        """Take in what one record has for replays."""
        match first := items[0]:
            case RunStart():
                self._start(first, origin[1])
            case RunEnd():
                self._end(first.run, origin[1], "ended")
            case Packet():
                self._receive_packet(first, origin)
            case _:
                for (run, are_ticks), group in groupby(items, lambda event: (event.run, type(event) is Tick)):
                    (self._receive_ticks if are_ticks else self._receive_events)(run, list(group), origin)

    def advance(self) -> float:
        """Decide, and drop the replays that were killed. Returns when, by the worker's clock, to call again."""
        self._play_strides(whole_only=True)
        wake_at, clock = math.inf, self._outbox.clock
        for key, task in list(self.tasks.items()):
            with self._isolated(*key):
                wake_at = min(wake_at, task.advance(), clock() + TICK_TIMEOUT_S / 4)
            if clock() > task.heard_at + TICK_TIMEOUT_S:
                self._end(*key, "abandoned")
        return wake_at

    def pass_local(self) -> None:
        """Deliver the messages between the worker's own partitions, and those that answer them."""
        outbox = self._outbox
        while packets := [each for task in self.tasks.values() for each in task.take_packets(outbox.local)]:
            for to, packet in packets:
                outbox.counts["messages", "sent"] += len(packet.messages)
                self._receive_packet(packet, (outbox.topics.internal, to, -1))

    def flush(self, *, everything: bool) -> None:
        """Play all that is held, and put what there is to write in the outbox."""
        self._play_strides(whole_only=False)
        for key, task in list(self.tasks.items()):
            self._outbox.speakers.add(task.index)
            with self._isolated(*key):
                task.flush(everything=everything)

    def counts(self, index: int) -> dict[str, RunCounts]:
        """Each replay's clock and counts on a partition, for its checkpoint."""
        return {run: task.counts for (run, at), task in self.tasks.items() if at == index}

    @property
    def has_news(self) -> bool:
        """Whether a replay is waiting for `progress`."""
        return bool(self._refusals) or any(task.awaited for task in self.tasks.values())

    def progress(self, live: Mapping[int, Task], everything: bool) -> list[Progress]:
        """What replays are waiting to hear, or with `everything` how they all stand beside the `live` tasks."""
        refusals, self._refusals = self._refusals, {}
        reports = [
            Progress(*key, None, math.inf, len(live[key[1]].open_orders), why)
            for key, why in refusals.items()
        ]
        for key, task in self.tasks.items():
            if (task.awaited or (everything and task.committed)) and (report := task.report()):
                reports.append(Progress(*key, *report, len(live[task.index].open_orders)))
        return reports

    def _receive_ticks(self, run: str, ticks: list[Tick], origin: Origin) -> None:
        key, outbox = (run, origin[1]), self._outbox
        for tick in ticks:
            in_range = all(
                abs(at) < MAX_TIME for at in (tick.time, *(tick.stride.times if tick.stride else ()))
            )
            if tick.run is None or not (in_range and 0 <= tick.speedup <= _MAX_SPEEDUP):
                outbox.dead_letter_event(tick, "unknown_type", "only a replay sends ticks", origin)
            elif key in self.tasks:
                with self._isolated(*key):
                    self.tasks[key].on_tick(tick, origin)
            else:
                outbox.counts["ignored", "tick_of_ended_run"] += 1
                self._refusals.setdefault(
                    key, f"it dropped the run after {TICK_TIMEOUT_S:g} s without a tick"
                )

    def _receive_events(self, run: str, events: list[Any], origin: Origin) -> None:
        self._outbox.counts["events", "read"] += len(events)
        if task := self.tasks.get((run, origin[1])):
            with self._isolated(run, task.index):
                task.on_events(events, origin)
        else:
            for event in events:
                self._outbox.dead_letter_event(event, "unknown_run", "no such replay is in progress", origin)

    def _receive_packet(self, packet: Packet, origin: Origin) -> None:
        """The packets of a replay that has ended are dropped."""
        if (key := (packet.run or "", origin[1])) in self.tasks:
            with self._isolated(*key):
                self.tasks[key].on_packet(packet, origin)

    def _play_strides(self, *, whole_only: bool) -> None:
        """At each step, all events and their copies arrive here before any zone decides, as in one process."""
        for run in dict.fromkeys(run for (run, _), task in self.tasks.items() if task.held):
            tasks = self._tasks_of(run)
            is_whole = all(task.held.is_whole(task.counts) for task in tasks)
            if whole_only and not is_whole and not any(task.held.overtaken for task in tasks):
                continue
            for now in sorted({now for task in tasks for now in task.held.times()}):
                for task in self._tasks_of(run):
                    with self._isolated(run, task.index):
                        task.play_held(now)
                self.pass_local()
                while busy := [task for task in self._tasks_of(run) if task.has_work]:
                    for task in busy:
                        with self._isolated(run, task.index):
                            task.advance()
                    self.pass_local()

    def _tasks_of(self, run: str) -> list[ReplayTask]:
        return [task for task in self.tasks.values() if task.run == run]

    def _start(self, start: RunStart, index: int) -> None:
        """The replay repeats its start until it is answered, so one that needs warming can be passed over."""
        if task := self.tasks.get((start.run, index)):
            task.heard_at = self._outbox.clock()
            return
        with self._isolated(start.run, index):
            if travel := self._travel_for(start.settings):
                zones = start.grid.zones
                task = self._add(index, start, travel, RunCounts(start.time, [0] * zones, [0] * zones))
                self._outbox.store(index, start_entry(start))
                self._outbox.on_commit.append(task.on_committed)
                self._outbox.commit_within(0.0)

    def _add(self, index: int, start: RunStart, travel: Travel, counts: RunCounts) -> ReplayTask:
        commons = next((task.partition.commons for task in self._tasks_of(start.run)), None)
        partition = Partition(index, Grid(start.grid), start.settings, travel, run=start.run, commons=commons)
        task = ReplayTask(index, partition, self._outbox, start.run, counts, self._cpu_s)
        self.tasks = dict(sorted({**self.tasks, (start.run, index): task}.items()))
        return task

    def _end(self, run: str, index: int, why: str) -> None:
        if task := self.tasks.pop((run, index), None):
            task.partition.commons.leave(index)
            log(logging.INFO, "run_dropped", run=run, partition=index, why=why)
        for key in self._outbox.stores[index].of_run(run):
            self._outbox.store(index, (key, None))
            kind, name = state_key(key)
            if kind == "driver":
                self._outbox.tell("fleet", f"{run}/{name}", None)
        self._outbox.commit_within(0.0)

    @contextmanager
    def _isolated(self, run: str, index: int) -> Iterator[None]:
        """A replay may try any policy. If that fails, the replay ends, and the live fleet goes on."""
        try:
            with step_limit:
                yield
        except (Exception, StepTooLong) as error:
            log(logging.ERROR, "run_failed", run=run, partition=index, error=error)
            self._refusals[run, index] = str(error) if isinstance(error, HailgridError) else repr(error)
            self._end(run, index, "failed")

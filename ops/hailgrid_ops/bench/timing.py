"""Plays a workload in process, timing only the dispatcher."""

import math
import time
from typing import NamedTuple

from hailgrid.dispatcher import Dispatcher
from hailgrid.policies import PolicyFactory
from hailgrid.settings import Settings
from hailgrid_replay.playing.recorder import Recorder
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.reading.workload import Workload


class Timing(NamedTuple):
    """What one play took, and what it achieved."""

    events: int
    orders: int
    cpu_s: float
    mean_cost_s: float

    @property
    def events_per_s(self) -> float:
        """Per second of the dispatcher's CPU time."""
        return self.events / self.cpu_s


def timed_play(
    workload: Workload, settings: Settings, policy: PolicyFactory | None = None, *, one_by_one: bool = False
) -> Timing:
    """With `one_by_one`, the policy decides after each event instead of after each instant's."""
    dispatcher = Dispatcher(settings, policy=policy)
    world = open_world(workload, settings, dispatcher.travel)
    cpu_s, timer = 0.0, math.inf
    with Recorder(None, workload, settings, dispatcher.travel, dispatcher.grid) as recorder:
        while not world.done:
            now = min(world.next_time(), timer)
            events = world.events_until(now)
            recorder.sent(events)
            began = time.process_time()
            steps = [
                dispatcher.step(batch, now)
                for batch in ([[e] for e in events] if one_by_one and events else [events])
            ]
            timer = dispatcher.next_timer()
            cpu_s += time.process_time() - began
            for record in (record for step in steps for record in step.records):
                world.observe(record)
                recorder.received(record)
        summary = recorder.finish(cpu_s, dispatcher.counts, {})
    return Timing(summary["events"], summary["orders"], cpu_s, summary["mean_cost_s"])

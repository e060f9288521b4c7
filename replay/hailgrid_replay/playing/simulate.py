"""A whole run in one process."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from hailgrid.areas import open_areas
from hailgrid.dispatcher import Dispatcher, Step
from hailgrid.errors import HailgridError, InputError
from hailgrid.model import Event, Order, Rejected
from hailgrid.policies import PolicyFactory, Traits
from hailgrid.policies.registry import name_of
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.playing.recorder import Recorder
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import Summary

THIN_BEYOND_S = 2 * 3600.0
"""In one partition, a longer trace leaves out most positions of the cars that stand or drive their plans."""

_PROGRESS_STEP = 0.002


def simulate(
    workload: Workload,
    settings: Settings,
    *,
    partitions: int = 1,
    out: Path | None = None,
    progress: Callable[[float], None] | None = None,
    policy: PolicyFactory | None = None,
    watch: Callable[[Sequence[Event], Step], None] | None = None,
) -> Summary:
    """Play a `workload` in one process under `settings`, with messages that take no time, and return the summary.

    `partitions` is the number of zones, `out` a folder for the run's files, and `progress` is called with the share
    played. `policy` stands in for the one that the settings name, and the run is recorded under its name. `watch`
    is shown each instant's events and what they gave.

    Raises `InputError` for an unknown policy or option, or if `out` would replace one of the inputs.
    """
    if settings.policy == "hindsight":
        return _hindsight(workload, settings, out, progress)
    settings, pooling = with_built_roads(settings), None
    if policy is not None:
        settings, pooling = (
            replace(settings, policy=name_of(policy, settings.policy)),
            Traits.of(policy).pooling,
        )
    travel = open_travel(settings)
    grid = workload.grid(partitions, settings)
    is_long = workload.trace.end - workload.trace.start > THIN_BEYOND_S
    rough = workload.mishaps is not None
    thin = is_long and partitions == 1 and workload.report_every_s is None and not rough
    dispatcher = Dispatcher(settings, grid, travel, policy=policy, tells=rough or watch is not None)
    world = open_world(workload, settings, travel, thin=thin, pooling=pooling)
    dispatch_seconds = shown = 0.0
    with Recorder(out, workload, settings, travel, grid, pooling=pooling) as recorder:
        timer = math.inf
        while not world.done:
            now = min(world.next_time(), timer)
            if now > workload.trace.end and now > world.overdue_at:
                raise HailgridError(f"{world.waiting:,} orders got no outcome; do two orders share an id?")
            events = world.events_until(now)
            if rough:
                recorder.happened(world.take_facts())
            if not events and now < timer:
                continue
            recorder.sent(events)
            began = time.process_time()
            step = dispatcher.step(events, now)
            timer = dispatcher.next_timer()
            dispatch_seconds += time.process_time() - began
            if step.dead:
                account_for_dead(step, dispatcher, now)
            if watch:
                watch(events, step)
            for traffic in step.traffic:
                recorder.received(traffic)
            for message in (*step.records, *step.advice, *(step.trips if rough else ())):
                world.observe(message)
                recorder.received(message)
            if progress and world.share_done >= shown + _PROGRESS_STEP:
                progress(shown := world.share_done)
        return recorder.finish(dispatch_seconds, dispatcher.counts, {"positions_thinned": thin})


def _hindsight(
    workload: Workload, settings: Settings, out: Path | None, progress: Callable[[float], None] | None
) -> Summary:
    from hailgrid_replay.playing.hindsight import hindsight, is_exact  # Late, because it loads SciPy.

    if workload.mishaps is not None:
        raise InputError("hindsight knows only a day on which cars keep to their plans; leave out --mishaps")
    if settings.traffic_file is not None:
        raise InputError("hindsight knows only fixed travel times; leave out --traffic FILE")
    if not is_exact(workload):
        raise InputError(
            "hindsight is exact only for drivers who take one trip each: those at the drop-offs, or a file's with "
            "max_trips 1. Where cars go on to other trips, `hailgrid compare` gives a lower bound instead"
        )
    if workload.roam or settings.reposition:
        raise InputError("under hindsight idle cars stand; leave out --roam, --to-ranks and --reposition")
    if open_areas(settings.areas).ranks:
        raise InputError("hindsight keeps no queues; give --areas with no rank")
    if settings.fair_within_s:
        raise InputError("hindsight seeks only the least cost; leave out --fair-within")
    return hindsight(workload, settings, out=out, progress=progress)


def account_for_dead(step: Step, dispatcher: Dispatcher, now: float) -> None:
    """Count the dead letters. An order among them still gets a row, as rejected."""
    for event, cause in step.dead:
        dispatcher.counts["dead", cause] += 1
        if isinstance(event, Order):
            step.records.append(Rejected(event.order_id, now, 1, cause))

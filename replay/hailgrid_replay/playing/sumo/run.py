"""A whole run in SUMO."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from hailgrid.cities import refuse_cities
from hailgrid.dispatcher import Dispatcher, Step
from hailgrid.errors import InputError
from hailgrid.model import Event
from hailgrid.policies import check_policy
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.playing.recorder import Recorder, is_pooling
from hailgrid_replay.playing.simulate import account_for_dead
from hailgrid_replay.playing.sumo.engine import POOLING_DISPATCHERS, dispatch_flags, running_sumo
from hailgrid_replay.playing.sumo.kerbs import Kerbs
from hailgrid_replay.playing.sumo.misjudged import Misjudgements
from hailgrid_replay.playing.sumo.nets import net_file
from hailgrid_replay.playing.sumo.output import read_output
from hailgrid_replay.playing.sumo.riders import riders_on_net
from hailgrid_replay.playing.sumo.world import SumoWorld
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.sumo_options import SUMO_DISPATCHERS, SumoOptions
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import Summary

NO_ROADS = "none"
"""As `roads`, it means great circles."""


def play_in_sumo(
    workload: Workload,
    net: Path,
    settings: Settings,
    options: SumoOptions | None = None,
    *,
    partitions: int = 1,
    out: Path | None = None,
    progress: Callable[[float], None] | None = None,
    watch: Callable[[Sequence[Event], Step], None] | None = None,
) -> Summary:
    """Play a workload's trace with its `fleet` as SUMO's taxis on `net`, and return the summary.

    The policy is one of ours or of `SUMO_DISPATCHERS`. Ours get the net as their roads, unless the settings name
    others or `NO_ROADS`. The last four arguments are those of `simulate`.

    Raises `InputError` for what SUMO cannot play, and `HailgridError` if SUMO fails on the way.
    """
    options, is_ours = options or SumoOptions(), settings.policy not in SUMO_DISPATCHERS
    if workload.fleet is None or workload.roam or workload.mishaps:
        raise InputError("SUMO plays a --fleet of so many taxis, with no drivers file, roaming or mishaps")
    if is_ours and settings.policy.startswith("sumo"):
        raise InputError(
            f"SUMO has no dispatcher {settings.policy!r}; choose from {', '.join(SUMO_DISPATCHERS)}"
        )
    refuse_cities(settings, "SUMO")
    if is_ours:
        check_policy(settings)
    flags, net = dispatch_flags(settings, partitions), net_file(net)
    roads = (settings.roads or str(net)) if is_ours and settings.roads != NO_ROADS else None
    settings = with_built_roads(replace(settings, roads=roads))
    pooling = is_pooling(settings.policy) if is_ours else settings.policy in POOLING_DISPATCHERS
    travel, misjudged = open_travel(settings), Misjudgements()
    with tempfile.TemporaryDirectory(prefix="hailgrid-") as scratch, ExitStack() as files:
        with running_sumo(net, Path(scratch), settings, options, flags):
            kerbs = Kerbs(net)
            riders, trace = riders_on_net(workload.trace, settings, kerbs)
            workload = replace(workload, trace=trace, inputs=(*workload.inputs, net))
            grid = workload.grid(partitions, settings)
            dispatcher = Dispatcher(settings, grid, travel) if is_ours else None
            world = SumoWorld(workload, riders, kerbs, settings, options, pooling=pooling)
            recorder = Recorder(out, workload, settings, travel, grid, pooling=pooling, sumo=options)
            dispatch_seconds = _play(
                world, dispatcher, files.enter_context(recorder), misjudged, progress, watch
            )
        told = read_output(Path(scratch), riders, world.epoch)
        facts = sorted((*world.facts, *told), key=lambda fact: fact.time)
        recorder.happened(facts)
        counts = dispatcher.counts if dispatcher else Counter()
        extra = {"misjudged": misjudged.figures(facts, counts)} if dispatcher else {}
        return recorder.finish(dispatch_seconds, counts, {"taxi_teleports": world.teleports, **extra})


def _play(
    world: SumoWorld,
    dispatcher: Dispatcher | None,
    recorder: Recorder,
    misjudged: Misjudgements,
    progress: Callable[[float], None] | None,
    watch: Callable[[Sequence[Event], Step], None] | None,
) -> float:
    """Returns the CPU seconds spent in our dispatcher."""
    dispatch_seconds = 0.0
    while not world.done:
        recorder.sent(events := world.step())
        if progress:
            progress(world.share_done)
        if dispatcher is None or not (events or dispatcher.next_timer() <= world.now):
            continue
        began = time.process_time()
        step = dispatcher.step(events, world.now)
        dispatch_seconds += time.process_time() - began
        account_for_dead(step, dispatcher, world.now)
        if watch:
            watch(events, step)
        for traffic in step.traffic:
            recorder.received(traffic)
        for record in step.records:
            misjudged.note_record(record)
        for message in (*step.records, *step.advice, *step.trips):
            world.observe(message)
            recorder.received(message)
    return dispatch_seconds

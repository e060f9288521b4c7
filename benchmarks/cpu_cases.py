"""Plays one case of `benchmarks.cpu` and prints its figures as JSON. It uses only what release 0.2.0 has too."""

import gc
import json
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

from hailgrid.dispatcher import Dispatcher
from hailgrid.settings import Settings
from hailgrid_replay.city import generated_city
from hailgrid_replay.roads import with_built_roads
from hailgrid_replay.simulate import simulate
from hailgrid_replay.traces import TraceOptions, open_trace, read_drivers
from hailgrid_replay.workload import Mishaps, Workload

SHARED = Path("../shared")
NEW_YORK_CARS, NEW_YORK_ORDERS_PER_S = 13_000, 8


def case(name: str, minutes: int, seed: int) -> tuple[Workload, Settings, int]:
    """A case's workload, settings and number of zones."""
    kind, _, variant = name.partition("-")
    settings = Settings(seed=seed)
    if kind == "scarce":
        folder, settings = SHARED / "scenarios/evening", replace(settings, speed_kmh=12, patience="30:300")
        trace = open_trace(folder / "orders.csv", TraceOptions(), settings)
        return (
            Workload(trace, read_drivers(folder / "drivers.csv", TraceOptions(), trace)),
            settings,
            int(variant),
        )
    if kind == "city":
        orders = int(variant) * NEW_YORK_ORDERS_PER_S * 60 * minutes
        city = generated_city(seed, orders=orders, duration_s=60.0 * minutes, radius_m=6000.0)
        return replace(city, fleet=int(variant) * NEW_YORK_CARS), settings, 1
    if kind == "roads":
        settings = with_built_roads(replace(settings, roads=str(SHARED / "data/roads/manhattan")))
    evening = TraceOptions(start="19:00", end=f"19:{minutes:02}")
    workload = Workload(
        open_trace(SHARED / "data/nyc/trips-2015-12-01.parquet", evening, settings), fleet=4000
    )
    if variant == "rough":
        return replace(workload, mishaps=Mishaps()), replace(settings, reassign=True, reposition=True), 1
    return workload, settings, 1


def play(name: str, minutes: int, seed: int) -> dict[str, Any]:
    """The CPU seconds of the whole run and of the dispatcher, the longest steps, and the mean cost."""
    gc.set_threshold(20_000, 20, 50)  # As the command line does.
    workload, settings, zones = case(name, minutes, seed)
    workload = workload.in_memory()
    few = type(workload.trace).of(list(workload.trace.trips())[:300])
    simulate(
        replace(workload, trace=few, fleet=workload.fleet and 400), settings, partitions=zones
    )  # Loads kernels.
    steps_s, step = [], Dispatcher.step

    def timed_step(*given: Any) -> Any:
        began = time.perf_counter()
        result = step(*given)
        steps_s.append(time.perf_counter() - began)
        return result

    began = time.process_time()
    with mock.patch.object(Dispatcher, "step", timed_step):
        summary = simulate(workload, settings, partitions=zones)
    return {
        "whole_s": time.process_time() - began,
        "dispatch_s": summary["dispatch_seconds"],
        "first_step_s": steps_s[0],
        "longest_later_step_s": max(steps_s[1:]),
        "cost_s": summary["mean_cost_s"],
        "orders": workload.trace.count,
        "events": summary["events"],
    }


if __name__ == "__main__":
    print(json.dumps(play(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))

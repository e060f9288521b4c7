"""The lookahead beside the other one-rider policies, at hours of a day that it was not tuned on.

python -m benchmarks.policies [TRACE] [--hours 2 4 ...]
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks import NEW_YORK_DAY, existing, run_script
from hailgrid.settings import Settings
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.workload import open_workload

SETTINGS = Settings(speed_kmh=12, patience="30:300")
HOURS = (0, 2, 4, 6, 10, 15, 17, 22)
OTHERS: dict[str, dict[str, Any]] = {
    "nearest": {"policy": "nearest"},
    "batch 2 s": {"policy": "batch", "window_s": 2},
    "batch 12 s": {"policy": "batch", "window_s": 12},
    "multi-req": {"policy": "multi-req"},
    "earliest": {"policy": "earliest"},
}


def main(
    trace: Path = NEW_YORK_DAY, /, hours: tuple[int, ...] = HOURS, minutes: int = 30, cars: float = 0.3
) -> None:
    """Play `--minutes` of each hour open loop, and closed with `--cars` for each order an hour."""
    existing(trace)
    print(
        "| From | Orders | Cars |", " | ".join(OTHERS), "| lookahead | Against the best other (at most +1%) |"
    )
    for hour in hours:
        window = TraceOptions(start=f"{hour:02}:00", end=f"{hour:02}:{minutes:02}")
        open_loop = open_workload(trace, window, FleetOptions(), SETTINGS).in_memory()
        orders = open_loop.trace.count
        fleet = math.ceil(cars * orders * 60 / minutes)
        for workload in (open_loop, replace(open_loop, fleet=fleet, report_every_s=40)):
            *others, ours = (
                simulate(workload, replace(SETTINGS, **changes))["mean_cost_s"]
                for changes in (*OTHERS.values(), {"policy": "lookahead"})
            )
            costs = " | ".join(f"{cost:.1f}" for cost in (*others, ours))
            row = (
                f"| {hour:02}:00 | {orders:,} | {f'{fleet:,}' if workload.fleet else 'open loop'} | {costs} |"
            )
            print(row, f"{ours / min(others) - 1:+.1%} |", flush=True)


if __name__ == "__main__":
    run_script(main)

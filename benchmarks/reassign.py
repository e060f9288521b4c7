"""What `--reassign` gains: on the rush-hour scenarios, and for a lasting fleet on the rough day.

python -m benchmarks.reassign [--scenarios morning evening] [--partitions 1 8] [--cars 450 700] [--seeds 3]
"""

from dataclasses import replace
from itertools import pairwise
from statistics import fmean
from typing import Any

from benchmarks import SHARED, existing, run_script
from benchmarks.rough_day import TRUE_MEANS, rough_evening
from hailgrid.settings import Settings
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.workload import open_workload

SETTINGS = Settings(speed_kmh=12, patience="30:300")
ROUGH_ROWS: dict[str, dict[str, Any]] = {
    "nearest --reposition": {"policy": "nearest", "reposition": True},
    "lookahead": {},
    "lookahead --reassign --reposition": {"reassign": True, "reposition": True},
}


def main(
    scenarios: tuple[str, ...] = ("morning", "evening"),
    partitions: tuple[int, ...] = (1, 8),
    cars: tuple[int, ...] = (450, 700),
    nearest_cars: tuple[int, ...] = (550, 900, 1200),
    seeds: int = 3,
) -> None:
    """Play each scenario without moves and with them, and the rough evening with each size of fleet but 0.

    `nearest` also plays the `nearest_cars`, to find how many it needs to do as well.
    """
    for name in scenarios if any(partitions) else ():
        folder = existing(SHARED / "scenarios" / name)
        fleet = FleetOptions(drivers=str(folder / "drivers.csv"))
        workload = open_workload(folder / "orders.csv", TraceOptions(), fleet, SETTINGS).in_memory()
        for zones in partitions:
            for reassign in (False, True):
                run = simulate(workload, replace(SETTINGS, reassign=reassign), partitions=zones)
                print(
                    f"{name}, {zones} zones, {'moves' if reassign else 'no moves'}: {run['mean_cost_s']:.1f} s, "
                    f"{run.get('moves_per_order', 0):.2f} moves an order, {run['dispatch_seconds']:.1f} s of CPU",
                    flush=True,
                )
    if not any(cars):
        return
    nearest_s = {
        size: _play_rough(size, seeds, "nearest", policy="nearest") for size in sorted({*cars, *nearest_cars})
    }
    for size in cars:
        for name, changes in ROUGH_ROWS.items():
            cost_s = _play_rough(size, seeds, name, **changes)
            needed = _cars_needed(nearest_s, cost_s)
            print(f"  {cost_s / nearest_s[size] - 1:+.1%} on nearest, which needs {needed} cars")


def _play_rough(cars: int, seeds: int, name: str, **changes: Any) -> float:
    """Print the means over some seeds, and return the cost. The dispatcher is told nothing of traffic or mishaps."""
    workload, settings = (
        rough_evening("all", cars),
        with_built_roads(Settings(roads=TRUE_MEANS.roads, **changes)),
    )
    runs = [simulate(workload, replace(settings, seed=seed)) for seed in range(seeds)]
    cost_s, served, empty_km = (
        fmean(run[key] for run in runs) for key in ("mean_cost_s", "served_share", "empty_km")
    )
    each = ", ".join(f"{run['mean_cost_s']:.1f}" for run in runs)
    print(
        f"{cars} cars, {name}: {cost_s:.1f} s ({each}), {served:.1%} served, {empty_km:,.0f} km empty",
        flush=True,
    )
    return cost_s


def _cars_needed(costs_s: dict[int, float], cost_s: float) -> str:
    """The size at which a fleet first costs this little, on straight lines between the sizes played."""
    for (few, more_s), (many, less_s) in pairwise(costs_s.items()):
        if less_s <= cost_s < more_s:
            return f"about {few + (many - few) * (more_s - cost_s) / (more_s - less_s):.0f}"
    return f"over {max(costs_s)}" if cost_s < min(costs_s.values()) else f"at most {min(costs_s)}"


if __name__ == "__main__":
    run_script(main)

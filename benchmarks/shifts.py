"""Shift planning on real trips: `best` beside greedy and the bound, and greedy at ten times the paper's size.

The shifts and prices are those of `hailgrid paper shifts`. Kernels are compiled before anything is timed.
"""

import time
from itertools import islice
from pathlib import Path

from benchmarks import SHARED, existing, peak_gb, run_script
from hailgrid.planning.shifts import Market, Result, plan_shifts
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.experiments.shifts import MODELS, orders_of, shifts_of
from hailgrid_replay.reading.traces import Trip, open_trace

SETTINGS = Settings(speed_kmh=20, cost_per_km=0.3, fare_base=0, fare_per_km=0.6, fare_per_min=0.1)


def timed(trips: list[Trip], drivers: int, model: str, method: str) -> tuple[Result, float]:
    """A result, and the CPU seconds that its task maps and its search took."""
    orders = orders_of(trips, SETTINGS, open_travel(SETTINGS))
    shifts = shifts_of(orders, drivers, model, SETTINGS.seed)
    began = time.process_time()
    return plan_shifts(Market(orders, shifts, SETTINGS), method), time.process_time() - began


def main(data: Path = SHARED / "data", fleets: tuple[int, ...] = (20, 100, 300)) -> None:
    """`--data` is a folder with porto/ and nyc/."""
    existing(data / "porto")
    porto = list(open_trace(data / "porto/train-1000.csv").trips())
    timed(porto[:50], 5, MODELS[0], "best")
    print(f"best, {len(porto)} Porto orders. Target: within 1% of the bound, in under 60 s.")
    for model in MODELS:
        for drivers in fleets:
            (found, cpu_s), (plain, _) = (
                timed(porto, drivers, model, method) for method in ("best", "greedy")
            )
            gaps = f"gap {found.gap:.2%} (greedy {1 - plain.value / (found.bound or 1):.2%})"
            print(f"  {model:15}{drivers:4} drivers  {gaps}  {cpu_s:5.1f} CPU s", flush=True)
    day = open_trace(data / "nyc/trips-2015-12-01.parquet")
    trips = list(islice(day.trips(), 0, None, day.count // 10_000))[:10_000]
    found, cpu_s = timed(trips, 1000, MODELS[0], "greedy")
    served = sum(len(itinerary.rides) for itinerary in found.itineraries)
    print("greedy, 10,000 orders of a New York day and 1,000 drivers. Target: under 60 s and 2,000 MB.")
    print(f"  {served:,} served, {cpu_s:.1f} CPU s, peak {1000 * peak_gb():,.0f} MB")


if __name__ == "__main__":
    run_script(main)

"""The default policy beside `nearest` and `batch`, from 3 cars to 3,000 and from slack to overload.

Every policy plays the same samples of Manhattan's trips, on great circles. A cost over 2 standard errors above
another policy's is marked.
"""

import math
import random
import statistics
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import msgspec

from benchmarks import run_script
from benchmarks.manhattan import manhattan_trips
from hailgrid.settings import Settings
from hailgrid.travel import GreatCircle
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload

OTHERS = ("nearest", "batch")
MIDTOWN, DISTRICT_S = (40.7545, -73.98), 290.0
"""The district is what lies within this drive of that point at 20 km/h: 1.6 km."""


class Case(NamedTuple):
    """A fleet, and how many orders it gets in how long."""

    cars: int
    orders: int
    hours: float
    samples: int
    patience: str | None = None
    district: bool = False
    """Trips stay in Midtown, and legs and stops take longer than the dispatcher first thinks, by chance."""


_SIZES = ((3, 15, 12), (4, 15, 20), (6, 15, 20), (18, 5, 8), (100, 2, 4), (500, 1, 3), (3000, 0.5, 3))
"""Cars, hours and samples."""
_LOADS = (2, 4, 9)
"""Orders an hour for each car of a small fleet. A large one drives less to its riders, and gets more."""
CASES = (
    *(
        Case(cars, round(cars * hours * (load + 2 * (cars >= 100))), hours, samples)
        for cars, hours, samples in _SIZES
        for load in _LOADS
    ),
    Case(5, 300, 15, 20, "30:300"),
    Case(100, 1400, 2, 4, "30:300"),
    *(Case(cars, 450, 1, 8, district=True) for cars in (50, 70, 110)),
)


def sample_of(trips: Sequence[Trip], case: Case, seed: int) -> Workload:
    """A case's orders, drawn from a random stretch of some trips. If that holds too few, the next is laid over it."""
    chance, span_s, times = random.Random(seed), case.hours * 3600, [trip.order.time for trip in trips]
    layers = math.ceil(1.5 * case.orders / len(trips) * (times[-1] - times[0]) / span_s)
    start = times[0] + round(chance.random() * max(times[-1] - times[0] - layers * span_s, 0))
    stretch = trips[bisect_left(times, start) : bisect_left(times, start + layers * span_s)]
    trace = Trace.of(
        Trip(msgspec.structs.replace(trip.order, time=start + (trip.order.time - start) % span_s))
        for trip in chance.sample(stretch, case.orders)
    )
    if case.district:
        return Workload(trace, fleet=case.cars, mishaps=Mishaps.parse("slow,boarding"))
    return Workload(trace, fleet=case.cars, report_every_s=40)


def in_district(trips: Sequence[Trip]) -> list[Trip]:
    """Those that begin and end in Midtown."""
    seconds = GreatCircle(20).seconds
    return [
        trip
        for trip in trips
        if seconds(*MIDTOWN, trip.order.pickup_lat, trip.order.pickup_lon) < DISTRICT_S
        and seconds(*MIDTOWN, trip.order.dropoff_lat, trip.order.dropoff_lon) < DISTRICT_S
    ]


def change(ours_s: Sequence[float], theirs_s: Sequence[float]) -> tuple[float, float]:
    """How much more our mean is than theirs, as a share of theirs, and the standard error of that over the pairs."""
    ratio = sum(ours_s) / sum(theirs_s)
    spread_s = statistics.stdev(ours - ratio * theirs for ours, theirs in zip(ours_s, theirs_s, strict=True))
    return ratio - 1, spread_s / math.sqrt(len(ours_s)) / statistics.fmean(theirs_s)


def main(least_cars: int = 0, most_cars: int = 3000, first_seed: int = 0) -> None:
    trips = manhattan_trips("07:00", "22:00")
    district, policies = in_district(trips), (*OTHERS, Settings().policy)
    print(
        "| Cars | Orders | Hours | Samples | |",
        " | ".join(policies),
        "| Against",
        " | Against ".join(OTHERS),
        "|",
    )
    for case in CASES:
        if not least_cars <= case.cars <= most_cars:
            continue
        costs_s: dict[str, list[float]] = {policy: [] for policy in policies}
        for seed in range(first_seed, first_seed + case.samples):
            workload = sample_of(district if case.district else trips, case, seed)
            settings = Settings(patience=case.patience, seed=seed)
            for policy, costs in costs_s.items():
                costs.append(simulate(workload, replace(settings, policy=policy))["mean_cost_s"])
        changes = [change(costs_s[policies[-1]], costs_s[other]) for other in OTHERS]
        columns = (
            *(f"{number:,}" for number in (case.cars, case.orders, case.hours, case.samples)),
            "Midtown" if case.district else f"Patience {case.patience}" if case.patience else "",
            *(f"{statistics.fmean(costs):.0f}" for costs in costs_s.values()),
            *(
                f"{share:+.1%} ± {100 * error:.1f}{' WORSE' * (share > 2 * error)}"
                for share, error in changes
            ),
        )
        print("|", " | ".join(columns), "|", flush=True)


if __name__ == "__main__":
    run_script(main)

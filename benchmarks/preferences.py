"""What `--fair-within` and priorities do and cost, on samples of Manhattan's trips and on great circles."""

import csv
import random
import statistics
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import msgspec

from benchmarks import run_script
from benchmarks.fleets import Case, sample_of
from benchmarks.manhattan import manhattan_trips
from hailgrid.settings import Settings
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.traces import Trace, Trip

PRIORITY_SHARE = 0.1


def fairness(trips: Sequence[Trip], policy: str, seeds: int, within: Sequence[float]) -> None:
    """300 cars and 4,000 orders in 8 hours."""
    print("| --fair-within | Gini of trips | Of takings | Longest idle spell, mean | Mean wait | Served |")
    for within_s in within:
        runs = [
            simulate(
                sample_of(trips, Case(300, 4000, 8, seeds), seed),
                Settings(policy=policy, fair_within_s=within_s, seed=seed),
            )
            for seed in range(seeds)
        ]
        shares = [run["sharing"] for run in runs]
        trips_gini, takings_gini, idle_s, wait_s, served = map(
            statistics.fmean,
            (
                [each["trips"]["gini"] for each in shares],
                [each["takings"]["gini"] for each in shares],
                [each["longest_idle_s"]["mean"] for each in shares],
                [run["wait_s"]["mean"] for run in runs],
                [run["served_share"] for run in runs],
            ),
        )
        figures = (
            f"{trips_gini:.3f} | {takings_gini:.3f} | {idle_s / 60:.0f} min | {wait_s:.1f} s | {served:.1%}"
        )
        print(f"| {within_s:g} | {figures} |", flush=True)


def priorities(trips: Sequence[Trip], policy: str, seeds: int) -> None:
    """One order in ten is chosen, and played with and without a priority. There are 800 orders in an hour."""
    print("| Cars | Priority | Chosen: served | Their wait | Others: served | Their wait |")
    for cars, priority in ((cars, priority) for cars in (100, 400) for priority in (0, 5)):
        waits_s: dict[bool, list[float | None]] = {True: [], False: []}
        for seed in range(seeds):
            workload, chance = sample_of(trips, Case(cars, 800, 1, seeds), seed), random.Random(seed)
            orders = {trip.order.order_id: trip.order for trip in workload.trace.trips()}
            chosen = {order_id for order_id in orders if chance.random() < PRIORITY_SHARE}
            trace = Trace.of(
                Trip(msgspec.structs.replace(order, priority=priority * (order_id in chosen)))
                for order_id, order in orders.items()
            )
            with tempfile.TemporaryDirectory() as out:
                simulate(replace(workload, trace=trace), Settings(policy=policy, seed=seed), out=Path(out))
                for row in csv.DictReader(Path(out, "outcomes.csv").read_text().splitlines()):
                    order_id, at = row["order_id"], row["pickup_at"]
                    waits_s[order_id in chosen].append(float(at) - orders[order_id].time if at else None)
        print(f"| {cars} | {priority} |", *(f"{_served(each)} |" for each in waits_s.values()), flush=True)


def _served(waits_s: Sequence[float | None]) -> str:
    served = [wait_s for wait_s in waits_s if wait_s is not None]
    return f"{len(served) / len(waits_s):.1%} | {statistics.fmean(served):.0f} s"


def main(
    only: tuple[str, ...] = ("fairness", "priorities"),
    policy: str = Settings().policy,
    seeds: int = 3,
    within: tuple[float, ...] = (0.0, 30.0, 60.0, 90.0),
) -> None:
    trips = manhattan_trips("07:00", "22:00")
    if "fairness" in only:
        fairness(trips, policy, seeds, within)
    if "priorities" in only:
        priorities(trips, policy, seeds)


if __name__ == "__main__":
    run_script(main)

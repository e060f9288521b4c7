"""Special cars in the shared scenarios: 3% of orders, drawn at random, need a tag that 5% of drivers have."""

import argparse
import csv
import random
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path

import msgspec

from benchmarks import SHARED, existing
from hailgrid.settings import Settings
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.traces import Trace, open_trace, read_drivers
from hailgrid_replay.reading.workload import Workload

SETTINGS = Settings(speed_kmh=12, patience="30:300")
TAG = ("wheelchair",)


def with_tags(folder: Path, seed: int) -> Workload:
    """A scenario with its special orders and cars."""
    chance, change = random.Random(seed), msgspec.structs.replace
    trips = [
        trip._replace(order=change(trip.order, requires=TAG)) if chance.random() < 0.03 else trip
        for trip in open_trace(folder / "orders.csv").trips()
    ]
    drivers = [
        change(each, tags=TAG) if chance.random() < 0.05 else each
        for each in read_drivers(folder / "drivers.csv")
    ]
    return Workload(Trace.of(trips), drivers)


def measure(workload: Workload, settings: Settings) -> str:
    """The mean cost of all orders, and the mean cost and served share of the special ones."""
    asked_at = {
        trip.order.order_id: trip.order.time for trip in workload.trace.trips() if trip.order.requires
    }
    with tempfile.TemporaryDirectory() as out:
        summary = simulate(workload, settings, out=Path(out))
        with (Path(out) / "outcomes.csv").open() as file:
            rows = [row for row in csv.DictReader(file) if row["order_id"] in asked_at]
    served = [row["status"] == "assigned" for row in rows]
    costs_s = [
        (float(row["pickup_at"]) if was_served else float(row["decided_at"]) + settings.lost_cost_s)
        - asked_at[row["order_id"]]
        for row, was_served in zip(rows, served, strict=True)
    ]
    special = f"{statistics.mean(costs_s):5.1f} s, served {statistics.mean(served):.1%}"
    return f"all {summary['mean_cost_s']:5.1f} s; the {len(rows)} special {special}"


def main() -> None:
    """Print each policy's figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "scenarios",
        nargs="*",
        type=Path,
        default=[SHARED / "scenarios" / name for name in ("morning", "midday", "evening")],
    )
    parser.add_argument("--policies", default="nearest,lookahead,hindsight")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for folder in arguments.scenarios:
        workload = with_tags(existing(folder), arguments.seed)
        for policy in arguments.policies.split(","):
            print(
                f"{folder.name:<9}{policy:<11}{measure(workload, replace(SETTINGS, policy=policy))}",
                flush=True,
            )


if __name__ == "__main__":
    main()

"""Bookings: how many a small and a large fleet meet in Manhattan, and what those that lie days ahead cost."""

import argparse
import math
import random
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import polars as pl
from msgspec.structs import replace as with_fields

from benchmarks.manhattan import manhattan_trips
from benchmarks.rough_day import CARS_SPEED_KMH, TRUE_MEANS
from hailgrid.dispatcher import Dispatcher
from hailgrid.model import Order
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.city import generated_city
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.reading.mishaps import UNASSIGNED_PATIENCE_S, Mishaps
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording.summary import ON_TIME_S

BOOKED_AHEAD_S = 1800.0, 7200.0
DORMANT = 100_000
FLEETS = {10: ("07:00", "22:00", 330, 12), 100: ("16:00", "20:00", 900, 3), 1000: ("18:00", "19:30", 3600, 1)}
"""For each number of cars: the hours played, how many of their trips, and how many days for each seed."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["met", "dormant"], help="met, dormant or both.")
    parser.add_argument("--cars", type=int, nargs="+", default=list(FLEETS), choices=FLEETS)
    parser.add_argument("--policies", default="lookahead,nearest")
    parser.add_argument("--mishaps", default="slow,boarding,decline")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--partitions", type=int, default=1)
    parser.add_argument("--booking-reach", type=float, default=Settings().booking_reach_s)
    arguments = parser.parse_args()
    for cars in arguments.cars if "met" in arguments.parts else ():
        start, end, count, days = FLEETS[cars]
        trips, mishaps = manhattan_trips(start, end), Mishaps.parse(arguments.mishaps)
        for policy in arguments.policies.split(","):
            totals = Counter[str]()
            for seed in range(arguments.seeds * days):
                # With no fees, no policy turns an order away as unprofitable.
                settings = replace(
                    TRUE_MEANS, roads=None, policy=policy, seed=seed, base_fee=0, cost_per_km=0
                )
                day = _with_bookings(random.Random(seed).sample(trips, count), random.Random(seed))
                workload = Workload(
                    day, fleet=cars, mishaps=replace(mishaps, speed=CARS_SPEED_KMH), report_every_s=15
                )
                totals.update(
                    _play(
                        workload,
                        replace(settings, booking_reach_s=arguments.booking_reach),
                        arguments.partitions,
                    )
                )
            print(
                f"{cars:>5} cars  {policy:<17}{totals['met']} of {totals['booked']} met within 2 minutes "
                f"({totals['met'] / totals['booked']:.1%}); of the others {totals['served'] / totals['others']:.1%} "
                f"served, at {totals['cost_s'] / totals['others']:.0f} s; {totals['breaches']} breaches",
                flush=True,
            )
    if "dormant" in arguments.parts:
        _dispatch_seconds(0)  # Loads the kernels.
        turns = [(_dispatch_seconds(0), _dispatch_seconds(DORMANT)) for _ in range(3)]
        without_s, with_s = map(min, zip(*turns, strict=True))
        print(
            f"{without_s:.2f} CPU s, and {with_s:.2f} with {DORMANT:,} bookings: {with_s / without_s:.2f} times"
        )


def _with_bookings(trips: list[Trip], chance: random.Random) -> Trace:
    """The trips, with every tenth placed ahead of its time."""
    trips[::10] = [
        trip._replace(
            order=with_fields(
                trip.order,
                time=trip.order.time - chance.uniform(*BOOKED_AHEAD_S),
                pickup_after=trip.order.time,
            )
        )
        for trip in trips[::10]
    ]
    return Trace.of(trips)


def _play(workload: Workload, settings: Settings, partitions: int) -> dict[str, int]:
    """How many bookings and other orders a day had, and how they fared."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        simulate(workload, settings, partitions=partitions, out=out)
        rows = pl.read_csv(out / "outcomes.csv", infer_schema=False)
        breaches = len(audit(out).breaches)
    pickups = dict(rows.select("order_id", pl.col("pickup_at").cast(float)).drop_nulls().iter_rows())
    waits_s: tuple[list[float], list[float]] = [], []
    for order in (trip.order for trip in workload.trace.trips()):
        waits_s[order.is_booking].append(pickups.get(order.order_id, math.inf) - order.ready_at)
    others, booked = waits_s
    lost_s = UNASSIGNED_PATIENCE_S + settings.lost_cost_s
    return {
        "booked": len(booked),
        "met": sum(wait_s <= ON_TIME_S for wait_s in booked),
        "others": len(others),
        "served": sum(map(math.isfinite, others)),
        "cost_s": round(sum(wait_s if math.isfinite(wait_s) else lost_s for wait_s in others)),
        "breaches": breaches,
    }


def _dispatch_seconds(bookings: int) -> float:
    """The CPU time of dispatching the generated city, once some bookings for the next 30 days have been taken."""
    city, settings, chance = generated_city(orders=1500, duration_s=600), Settings(), random.Random(0)
    travel, start = open_travel(settings), city.trace.start
    dispatcher, world = Dispatcher(settings, travel=travel), open_world(city, settings, travel)
    orders: list[Order] = chance.choices([trip.order for trip in city.trace.trips()], k=bookings)
    booked = (
        with_fields(order, order_id=f"b{n}", time=start, pickup_after=start + chance.uniform(1, 30) * 86_400)
        for n, order in enumerate(orders)
    )
    dispatcher.step(booked, start)
    seconds = 0.0
    while (now := min(world.next_time(), dispatcher.next_timer())) <= city.trace.end:
        events, began = world.events_until(now), time.process_time()
        step = dispatcher.step(events, now)
        seconds += time.process_time() - began
        for record in step.records:
            world.observe(record)
    return seconds


if __name__ == "__main__":
    main()

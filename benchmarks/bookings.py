"""Bookings: how many are met in Manhattan's evening rush, and what those that lie days ahead cost the dispatcher."""

import argparse
import math
import random
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import polars as pl
from msgspec.structs import replace as with_fields

from benchmarks.rough_day import CARS_SPEED_KMH, TRUE_MEANS, rough_evening
from hailgrid.dispatcher import Dispatcher
from hailgrid.model import Order
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.city import generated_city
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.reading.mishaps import UNASSIGNED_PATIENCE_S
from hailgrid_replay.reading.traces import Trace
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording.summary import ON_TIME_S

BOOKED_AHEAD_S = 1800.0
DORMANT = 100_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["met", "dormant"], help="met, dormant or both.")
    parser.add_argument("--policies", default="lookahead,nearest")
    parser.add_argument("--mishaps", default="slow,boarding,decline")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--partitions", type=int, default=1)
    parser.add_argument("--learn", action="store_true", help="Learn the traffic, starting from 20 km/h.")
    parser.add_argument("--unbooked", action="store_true", help="Also play the same trips with no bookings.")
    arguments = parser.parse_args()
    known = Settings(roads=TRUE_MEANS.roads, speed_kmh=CARS_SPEED_KMH) if arguments.learn else TRUE_MEANS
    for policy in arguments.policies.split(",") if "met" in arguments.parts else ():
        # With no fees, no policy turns an order away as unprofitable.
        settings = replace(known, policy=policy, seed=arguments.seed, base_fee=0, cost_per_km=0)
        for ahead_s in (BOOKED_AHEAD_S, 0.0) if arguments.unbooked else (BOOKED_AHEAD_S,):
            _print_met(rough_evening(arguments.mishaps), settings, ahead_s, arguments.partitions)
    if "dormant" in arguments.parts:
        _dispatch_seconds(0)  # Loads the kernels.
        turns = [(_dispatch_seconds(0), _dispatch_seconds(DORMANT)) for _ in range(3)]
        without_s, with_s = map(min, zip(*turns, strict=True))
        print(
            f"{without_s:.2f} CPU s, and {with_s:.2f} with {DORMANT:,} bookings: {with_s / without_s:.2f} times"
        )


def _print_met(workload: Workload, settings: Settings, ahead_s: float, partitions: int) -> None:
    """Play a workload with every tenth order placed `ahead_s` before it is wanted."""
    trips = list(workload.trace.trips())
    wanted_at = {trip.order.order_id: trip.order.time for trip in trips}
    tenth = {trip.order.order_id for trip in trips[::10]}
    if ahead_s:
        trips[::10] = [
            trip._replace(
                order=with_fields(trip.order, time=trip.order.time - ahead_s, pickup_after=trip.order.time)
            )
            for trip in trips[::10]
        ]
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        simulate(replace(workload, trace=Trace.of(trips)), settings, partitions=partitions, out=out)
        pickups = pl.read_csv(out / "outcomes.csv", infer_schema=False).select(
            "order_id", pl.col("pickup_at").cast(float)
        )
        breaches = Counter(breach.rule for breach in audit(out).breaches)
    waits_s = {name: at - wanted_at[name] for name, at in pickups.drop_nulls().iter_rows()}
    met = sum(waits_s.get(name, math.inf) <= ON_TIME_S for name in tenth)
    others = wanted_at.keys() - tenth
    lost_s = UNASSIGNED_PATIENCE_S + settings.lost_cost_s
    print(
        f"{settings.policy:<17}{'booked' if ahead_s else 'unbooked':<9}{met} of {len(tenth)} met within 2 minutes "
        f"({met / len(tenth):.1%}); of the others {len(others & waits_s.keys()) / len(others):.1%} served, at "
        f"{fmean(waits_s.get(name, lost_s) for name in others):.1f} s; audit {dict(breaches) or 'passed'}",
        flush=True,
    )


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

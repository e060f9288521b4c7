"""Small workloads, and a run in which records come late."""

import csv
import heapq
import math
import random

from hailgrid.dispatcher import Dispatcher
from hailgrid.model import Online, Order
from hailgrid.travel import open_travel
from hailgrid.travel.sphere import EARTH_RADIUS_M
from hailgrid_replay.playing.city import generated_city
from hailgrid_replay.playing.recorder import Recorder
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload

T0 = 1_700_000_000.0
TEN_METRES_A_SECOND = 36.0


def at(metres):
    """A point on one meridian."""
    return 40.0 + math.degrees(metres / EARTH_RADIUS_M), -3.0


def trip(order_id, time, start_m, end_m, *, quits=None, ended=None, **terms):
    order = Order(order_id, T0 + time, *at(start_m), *at(end_m), **terms)
    return Trip(order, None if quits is None else T0 + quits, None if ended is None else T0 + ended)


def driver(driver_id, time, metres, **terms):
    return Online(driver_id, T0 + time, *at(metres), **terms)


def workload(trips, drivers=None, **rest):
    return Workload(Trace.of(trips), drivers, **rest)


def town(seed=0, orders=120):
    return generated_city(seed, orders=orders, duration_s=600, radius_m=1200)


def outcomes(folder):
    with open(folder / "outcomes.csv", newline="", encoding="utf-8") as file:
        return {row["order_id"]: row for row in csv.DictReader(file)}


def run_with_late_records(load, settings, out, longest_delay_s, seed=0):
    """Each record is delayed at random; only one order's records keep their order."""
    travel, chance = open_travel(settings), random.Random(seed)
    dispatcher, world = Dispatcher(settings, travel=travel), open_world(load, settings, travel)
    on_the_way, last_due, count = [], {}, 0
    with Recorder(out, load, settings, travel) as recorder:
        while not world.done or on_the_way:
            now = min(
                world.next_time(), dispatcher.next_timer(), on_the_way[0][0] if on_the_way else math.inf
            )
            events = world.events_until(now)
            recorder.sent(events)
            step = dispatcher.step(events, now)
            for message in step.records + step.advice:
                key = getattr(message, "order_id", None)
                due = last_due[key] = max(now + chance.uniform(0, longest_delay_s), last_due.get(key, 0))
                heapq.heappush(on_the_way, (due, count := count + 1, message))
            while on_the_way and on_the_way[0][0] <= now:
                message = heapq.heappop(on_the_way)[2]
                world.observe(message)
                recorder.received(message)
        return recorder.finish(0.0, dispatcher.counts)

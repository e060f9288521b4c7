"""The live map's state, filled by hand and served from a thread."""

import asyncio
import threading
from contextlib import AsyncExitStack, contextmanager

from hailgrid.model import Assigned, FleetRecord, Order, Stop, Trip, Waypoint
from hailgrid_map.server import serving
from hailgrid_streams.wire.formats import WorkerStatus

NOW = 1_750_000_000.0
LAT, LON = 40.75, -73.98


class Clock:
    now = NOW

    def __call__(self):
        return self.now


def order(order_id, lat=LAT, lon=LON, time=NOW, **fields):
    return Order(order_id, time, lat, lon, lat + 0.01, lon, **fields)


def assigned(placed, driver_id, *, time=NOW, drive_s=100.0, version=1, attempt=1, **fields):
    """The car starts 0.005 degrees south of the pickup, and the ride takes 200 s."""
    plan = (
        Stop(placed.order_id, "pickup", placed.pickup_lat, placed.pickup_lon, time + drive_s, placed.seats),
        Stop(
            placed.order_id,
            "dropoff",
            placed.dropoff_lat,
            placed.dropoff_lon,
            time + drive_s + 200,
            placed.seats,
        ),
    )
    origin = Waypoint(placed.pickup_lat - 0.005, placed.pickup_lon, time)
    return Assigned(
        placed.order_id,
        driver_id,
        time,
        attempt,
        plan[0].at,
        plan[1].at,
        plan,
        origin,
        version,
        0,
        "batch",
        **fields,
    )


def trip(placed, state="waiting", driver_id=None, *, time=NOW, **fields):
    points = placed.pickup_lat, placed.pickup_lon, placed.dropoff_lat, placed.dropoff_lon
    terms = {"ordered_at": placed.time, "pickup_after": placed.pickup_after, "run": placed.run}
    return Trip(placed.order_id, time, state, *points, driver_id, **terms | fields)


def driver(driver_id, lat=LAT, lon=LON, state="idle", *, time=NOW, plan=(), seats_taken=0, **fields):
    """A fleet record."""
    origin = Waypoint(lat, lon, time)
    return FleetRecord(
        driver_id, time, state, 1, plan, origin, lat, lon, time, True, 4, seats_taken, **fields
    )


def tell(state, *news):
    """Give a map records of the trips and fleet topics."""
    for each in news:
        state.note_news(each, NOW)


def decide(state, placed, record):
    """Give a map a record of the assignments topic, and the trip that goes with it."""
    state.note_record(record, NOW)
    if isinstance(record, Assigned):
        tell(state, trip(placed, "assigned", record.driver_id, time=record.time))
    else:
        tag = record.__struct_config__.tag
        tell(state, trip(placed, tag.replace("released", "waiting"), time=record.time, reason=record.reason))


def assign(state, placed, driver_id, **fields):
    """Give a map all three records of an assignment."""
    record = assigned(placed, driver_id, **fields)
    state.note_record(record, NOW)
    car = driver(
        driver_id, record.origin.lat, record.origin.lon, "to_pickup", time=record.time, plan=record.plan
    )
    tell(state, trip(placed, "assigned", driver_id, time=record.time), car)


def status(worker, partitions, *, time=NOW, events=0, lag=0):
    return WorkerStatus(worker, 1, time, True, 1, partitions, [lag] * len(partitions), events, 0.0, [])


@contextmanager
def served(state, roads=None, basemap=None, port=0):
    """Yields the map's address, and a function that runs a change to the map's state in the server's own thread."""
    loop, stack = asyncio.new_event_loop(), AsyncExitStack()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        opening = stack.enter_async_context(serving(state, "127.0.0.1", port, roads, basemap))
        yield asyncio.run_coroutine_threadsafe(opening, loop).result(), loop.call_soon_threadsafe
    finally:
        asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()

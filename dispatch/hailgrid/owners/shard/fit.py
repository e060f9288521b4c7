"""Which orders a driver must give up, when its car, its shift or its load is no longer what they were booked for."""

import math

from hailgrid.model import Driver
from hailgrid.model.plan import seats_taken
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord, RideRecord
from hailgrid.owners.shard.rides import waiting_rides
from hailgrid.rules.book import first_intruder
from hailgrid.rules.rows import NONE, stop_rows
from hailgrid.schedule import TOLERANCE_S, suits


def beyond_load(record: DriverRecord) -> RideRecord | None:
    """The first rider who will find no seat or may not join the car, or else the last one beyond the driver's trips."""
    plan, seats = record.driver.plan, record.driver.seats
    if len(plan) > 2:
        taken = seats_taken(plan)
        for stop in plan:
            taken += stop.seats if stop.kind == "pickup" else -stop.seats
            if stop.kind == "pickup" and taken > seats:
                return record.rides[stop.order_id]
        if any(stop.exclusive for stop in plan) and (position := first_intruder(stop_rows(plan))) != NONE:
            return record.rides[plan[position].order_id]
    return _last_pickup(record) if spare_trips(record) < 0 else None


def beyond_terms(record: DriverRecord, before: Driver, context: Context) -> RideRecord | None:
    """A rider whom a driver cannot take under its new terms. Those of `before` are the old ones.

    A plan that traffic has pushed past the end of the shift stays, unless the new terms make that worse.
    """
    driver = record.driver
    for ride in waiting_rides(record):
        if not suits(driver, ride.ticket.order, context.settings):
            return ride
    if ride_beyond := beyond_load(record):
        return ride_beyond
    if not driver.plan:
        return None
    overtime_s, was_s = (_overtime_s(driver, terms, context) for terms in (driver, before))
    return _last_pickup(record) if overtime_s > max(was_s, 0.0) + TOLERANCE_S else None


def spare_trips(record: DriverRecord) -> float:
    """How many more orders a driver's `max_trips` leaves room for. Infinity if it has no limit."""
    if record.max_trips is None:
        return math.inf
    waiting = len(record.driver.plan) - len(record.rides)  # A rider on board has one stop, and any other two.
    return record.max_trips - record.trips_begun - waiting


def _last_pickup(record: DriverRecord) -> RideRecord | None:
    pickups = [stop for stop in record.driver.plan if stop.kind == "pickup"]
    return record.rides[pickups[-1].order_id] if pickups else None


def _overtime_s(driver: Driver, terms: Driver, context: Context) -> float:
    """How long after the end of a shift on these terms the driver would be done with its plan, and home."""
    if terms.end_time is None:
        return -math.inf
    last, home_s = driver.plan[-1], 0.0
    if terms.dest_lat is not None and terms.dest_lon is not None:
        home_s = context.travel.seconds(last.lat, last.lon, terms.dest_lat, terms.dest_lon)
    return last.at + context.stops.at("dropoff") + home_s - terms.end_time

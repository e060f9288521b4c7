"""Points, orders and drivers on a small flat town, for the deciders' tests."""

import math

from hailgrid.model import Cancel, Online, Order
from hailgrid.settings import Settings
from hailgrid.travel.sphere import EARTH_RADIUS_M


def point(east_m, north_m=0.0):
    """On the equator, where a metre is the same both ways."""
    return math.degrees(north_m / EARTH_RADIUS_M), 10 + math.degrees(east_m / EARTH_RADIUS_M)


def settings(**changes):
    """Cars do ten metres a second."""
    return Settings(**{"policy": "nearest", "speed_kmh": 36.0, **changes})


def order(order_id, time, east_m, to_east_m=None, **terms):
    to_east_m = east_m + 1000 if to_east_m is None else to_east_m
    return Order(order_id, float(time), *point(east_m), *point(to_east_m), **terms)


def cancel(placed, time):
    return Cancel(placed.order_id, float(time), placed.pickup_lat, placed.pickup_lon)


def online(driver_id, time, east_m, **terms):
    return Online(driver_id, float(time), *point(east_m), **terms)


def run_until(dispatcher, end):
    """The records of every timer up to a time."""
    records = []
    while dispatcher.next_timer() <= end:
        records += dispatcher.step([], dispatcher.next_timer()).records
    return records


def told(records):
    """Each record as its type, its order, and its driver or reason."""
    return [
        (type(record).__name__.lower(), record.order_id, getattr(record, "reason", record.driver_id))
        for record in records
    ]

"""The time and the length of a way that calls at some places on its way."""

from collections.abc import Sequence
from itertools import pairwise

from hailgrid.model import Order, Stop, Via, Waypoint
from hailgrid.travel import Travel

Point = tuple[float, float]


def way_seconds(travel: Travel, start: Point, via: Sequence[Via], end: Point) -> float:
    """From `start` to `end` through each of `via`, with the waits there."""
    drives_s = sum(travel.seconds(*a, *b) for a, b in _legs(start, via, end))
    return drives_s + sum(point.wait_s for point in via)


def way_metres(travel: Travel, start: Point, via: Sequence[Via], end: Point) -> float:
    """The length of the same way."""
    return sum(travel.metres(*a, *b) for a, b in _legs(start, via, end))


def seconds_to(stop: Stop, start: Stop | Waypoint, travel: Travel) -> float:
    """From leaving `start` until the car is at a stop."""
    return way_seconds(travel, (start.lat, start.lon), stop.via, (stop.lat, stop.lon))


def order_seconds(order: Order, travel: Travel) -> float:
    """The time of an order's ride, if the car serves no other meanwhile."""
    pickup, dropoff = (order.pickup_lat, order.pickup_lon), (order.dropoff_lat, order.dropoff_lon)
    return way_seconds(travel, pickup, order.via, dropoff) if order.via else travel.seconds(*pickup, *dropoff)


def order_metres(order: Order, travel: Travel) -> float:
    """The length of that ride."""
    pickup, dropoff = (order.pickup_lat, order.pickup_lon), (order.dropoff_lat, order.dropoff_lon)
    return way_metres(travel, pickup, order.via, dropoff) if order.via else travel.metres(*pickup, *dropoff)


def _legs(start: Point, via: Sequence[Via], end: Point) -> "pairwise[tuple[Point, Point]]":
    return pairwise((start, *((point.lat, point.lon) for point in via), end))

"""The checks on events' values. Each comparison is written so that NaN fails it."""

from hailgrid.model import Online, Order
from hailgrid.travel import Travel

MAX_ID_LENGTH = 256
MAX_SEATS = 64
MAX_TRIPS = 10**9
MAX_PRICE = 1e9
MAX_TIME = 1e11
MAX_AHEAD_S = 300.0
"""How far ahead of the dispatcher's clock an event may be dated."""


def on_earth(lat: float, lon: float) -> bool:
    """Whether these are a latitude and a longitude."""
    return -90.0 <= lat <= 90.0 and -180.0 <= lon <= 180.0


def valid_id(key: str) -> bool:
    """Whether this can be an order's or a driver's id."""
    return 0 < len(key) <= MAX_ID_LENGTH


def time_fault(time: float, now: float) -> str | None:
    """What is wrong with an event's time, if anything."""
    if not -MAX_TIME < time < MAX_TIME:
        return "bad_time"
    return "dated_in_future" if time > now + MAX_AHEAD_S else None


def order_fault(order: Order, now: float, travel: Travel) -> str | None:
    """Why an order must be rejected, if it must."""
    if not (on_earth(order.pickup_lat, order.pickup_lon) and on_earth(order.dropoff_lat, order.dropoff_lon)):
        return "bad_coordinates"
    if fault := time_fault(order.time, now):
        return fault
    if not 1 <= order.seats <= MAX_SEATS:
        return "bad_seats"
    if not (_within(order.price, 0, MAX_PRICE) and _within(order.willing_to_pay, 0, MAX_PRICE)):
        return "bad_price"
    if not (
        _within(order.pickup_by, order.time, MAX_TIME) and _within(order.dropoff_by, order.time, MAX_TIME)
    ):
        return "bad_deadline"
    if not travel.covers(order.pickup_lat, order.pickup_lon):
        return "pickup_too_far_from_road"
    if not travel.covers(order.dropoff_lat, order.dropoff_lon):
        return "dropoff_too_far_from_road"
    return None


def online_fault(online: Online) -> str | None:
    """Why a driver cannot start on these terms, if it cannot."""
    if not valid_id(online.driver_id):
        return "bad_id"
    if not on_earth(online.lat, online.lon):
        return "bad_coordinates"
    if (online.dest_lat is None) != (online.dest_lon is None) or not (
        _within(online.dest_lat, -90, 90) and _within(online.dest_lon, -180, 180)
    ):
        return "bad_destination"
    if not _within(online.seats, 1, MAX_SEATS):
        return "bad_seats"
    if not _within(online.max_trips, 0, MAX_TRIPS):
        return "bad_max_trips"
    if not _within(online.min_share, 0, 1):
        return "bad_min_share"
    return None if _within(online.end_time, online.time, MAX_TIME) else "bad_end_time"


def _within(value: float | None, low: float, high: float) -> bool:
    return value is None or low <= value <= high

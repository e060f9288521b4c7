"""The checks on events' values. Each comparison is written so that NaN fails it."""

from collections.abc import Sequence

from hailgrid.areas import Areas
from hailgrid.model import Change, Hailed, Online, Order, Override, Pause, Via
from hailgrid.model.events import MAX_AVOIDED, MAX_PRICE, MAX_PRIORITY, MAX_TAG_LENGTH, MAX_TAGS
from hailgrid.model.via import MAX_VIA, MAX_VIA_WAIT_S
from hailgrid.settings import MAX_LOST_COST_S
from hailgrid.travel import Travel

MAX_ID_LENGTH = 256
MAX_SEATS = 64
MAX_TRIPS = 10**9
MAX_TIME = 1e11
MAX_PATIENCE_S = 86_400.0
MAX_RIDE_M = 1e8
SPEED_FACTORS = (0.1, 10.0)
MAX_BOOKING_S = 30 * 86_400.0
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


def order_fault(order: Order, now: float, travel: Travel, areas: Areas) -> str | None:
    """Why an order must be rejected, if it must."""
    if not (on_earth(order.pickup_lat, order.pickup_lon) and on_earth(order.dropoff_lat, order.dropoff_lon)):
        return "bad_coordinates"
    if fault := time_fault(order.time, now):
        return fault
    if not 1 <= order.seats <= MAX_SEATS:
        return "bad_seats"
    if not (_within(order.price, 0, MAX_PRICE) and _within(order.willing_to_pay, 0, MAX_PRICE)):
        return "bad_price"
    if not _within(order.surge, 1, MAX_PRICE):
        return "bad_price"
    if not _within(order.patience_s, 0, MAX_PATIENCE_S):
        return "bad_patience"
    if not _within(order.lost_cost_s, 0, MAX_LOST_COST_S):
        return "bad_lost_cost"
    if order.priority not in range(MAX_PRIORITY + 1):
        return "bad_priority"
    if not _within(order.pickup_after, -MAX_TIME, order.time + MAX_BOOKING_S):
        return "bad_pickup_after"
    ready_at = order.ready_at
    if not (_within(order.pickup_by, ready_at, MAX_TIME) and _within(order.dropoff_by, ready_at, MAX_TIME)):
        return "bad_deadline"
    if order.requires and not _are_names(order.requires, MAX_TAGS, MAX_TAG_LENGTH):
        return "bad_requires"
    if order.avoid and not _are_names(order.avoid, MAX_AVOIDED, MAX_ID_LENGTH):
        return "bad_avoid"
    if order.via and not (len(order.via) <= MAX_VIA and all(map(is_via, order.via))):
        return "bad_via"
    if not areas.is_served(order.pickup_lat, order.pickup_lon):
        return "outside_service_area"
    return road_fault(order, travel)


def road_fault(order: Order, travel: Travel) -> str | None:
    """Which of an order's points no car can get to, if any."""
    if not travel.covers(order.pickup_lat, order.pickup_lon):
        return "pickup_too_far_from_road"
    if not travel.covers(order.dropoff_lat, order.dropoff_lon):
        return "dropoff_too_far_from_road"
    if order.via and not all(travel.covers(point.lat, point.lon) for point in order.via):
        return "via_too_far_from_road"
    return None


def ride_fault(order: Order, ride_s: float, tariff_price: float | None) -> str | None:
    """Why a sound order must be rejected once its ride is known. `tariff_price` is None if it has its own."""
    if order.dropoff_by is not None and order.ready_at + ride_s > order.dropoff_by:
        return "dropoff_by_too_soon"
    return (
        None
        if order.willing_to_pay is None or _within(tariff_price, 0, order.willing_to_pay)
        else "price_too_high"
    )


def is_via(point: Via) -> bool:
    """Whether a ride can call at such a place, and wait so long."""
    return isinstance(point, Via) and on_earth(point.lat, point.lon) and 0 <= point.wait_s <= MAX_VIA_WAIT_S


def online_fault(online: Online) -> str | None:
    """Why a driver cannot start on these terms, if it cannot."""
    if not valid_id(online.driver_id):
        return "bad_id"
    if not on_earth(online.lat, online.lon):
        return "bad_coordinates"
    if not _point_or_none(online.dest_lat, online.dest_lon):
        return "bad_destination"
    if not _within(online.seats, 1, MAX_SEATS):
        return "bad_seats"
    if not _within(online.max_trips, 0, MAX_TRIPS):
        return "bad_max_trips"
    if not _within(online.min_share, 0, 1):
        return "bad_min_share"
    if not _within(online.cost_per_km, 0, MAX_PRICE):
        return "bad_cost_per_km"
    if not _within(online.speed_factor, *SPEED_FACTORS):
        return "bad_speed_factor"
    if online.tags and not _are_names(online.tags, MAX_TAGS, MAX_TAG_LENGTH):
        return "bad_tags"
    return None if _within(online.end_time, online.time, MAX_TIME) else "bad_end_time"


def hailed_fault(hailed: Hailed) -> str | None:
    """What is wrong with a street ride's destination, if anything."""
    return None if _point_or_none(hailed.dest_lat, hailed.dest_lon) else "bad_destination"


def pause_fault(pause: Pause) -> str | None:
    """What is wrong with the end of a break, if anything."""
    return None if _within(pause.until, pause.time, MAX_TIME) else "bad_until"


def change_fault(change: Change, travel: Travel) -> str | None:
    """Why an order cannot be changed so, if it cannot."""
    if not _point_or_none(change.dropoff_lat, change.dropoff_lon):
        return "bad_coordinates"
    if not _within(change.pickup_after, -MAX_TIME, change.time + MAX_BOOKING_S):
        return "bad_pickup_after"
    if change.dropoff_lat is None or change.dropoff_lon is None:
        return "nothing_to_change" if change.pickup_after is None else None
    return None if travel.covers(change.dropoff_lat, change.dropoff_lon) else "dropoff_too_far_from_road"


def override_fault(override: Override) -> str | None:
    """What is wrong with an override in itself, if anything."""
    if override.action not in ("assign", "unassign", "finish"):
        return "bad_action"
    return "bad_driver_id" if override.action == "assign" and not valid_id(override.driver_id or "") else None


def _point_or_none(lat: float | None, lon: float | None) -> bool:
    return lat is lon if lat is None or lon is None else on_earth(lat, lon)


def _are_names(names: Sequence[str], most: int, longest: int) -> bool:
    """One string is refused, since it would pass for a list of its letters."""
    return (
        not isinstance(names, str)
        and len(names) <= most
        and all(isinstance(name, str) and 0 < len(name) <= longest for name in names)
    )


def _within(value: float | None, low: float, high: float) -> bool:
    return value is None or low <= value <= high

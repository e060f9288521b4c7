"""Why an order got no driver."""

from itertools import chain

from msgspec.structs import replace

from hailgrid.candidates import Candidates
from hailgrid.history import Arrival
from hailgrid.model import Driver, Order, Stop, Waypoint
from hailgrid.owners.protocol.state import OpenOrder
from hailgrid.schedule import broken_promise, stops_of, timed
from hailgrid.travel.sphere import great_circle_m

_REASONS = {
    None: "not_matched_in_time",
    "plan_full": "not_matched_in_time",
    "kept_for_booking": "kept_for_booking",
    "past_end_of_shift": "past_end_of_shift",
    "no_seats": "too_few_seats",
    "missing_tag": "no_suitable_driver",
    "barred": "no_suitable_driver",
}
"""The reason that each fault of a car in reach gives. Of several cars, the one that came nearest to serving counts."""

_CARS_ASKED = 16

_Point = Driver | Stop | Arrival


def why_expired(entry: OpenOrder, slot: int, candidates: Candidates, now: float) -> str:
    """The reason for the expiry of an order in a slot, from the cars that are in reach and those that have been."""
    order = entry.ticket.order
    if entry.ticket.nearest_s is not None or len(candidates.drivers_near(slot, now, 1)[0]):
        return "not_matched_in_time"
    reach_m = candidates.settings.max_pickup_s * candidates.travel.metric.top_speed_mps
    near = sorted(
        (gap_m, driver.driver_id, driver)
        for driver in chain(candidates.drivers.values(), candidates.at_ranks.values())
        if (gap_m := _gap_m(driver.plan[-1] if driver.plan else driver, order, reach_m)) <= reach_m
    )
    faults = [_fault(driver, entry, candidates, now) for _, _, driver in near[:_CARS_ASKED]]
    if order.seats <= candidates.settings.seats:  # The history does not say which cars were larger.
        came_free = [
            each
            for each in candidates.history.drivers.since(max(entry.since, order.ready_at))
            if _gap_m(each, order, reach_m) <= reach_m and set(order.requires).issubset(each.tags)
        ]
        if len(came_free) > len(near) and any(_is_in_reach(each, order, candidates) for each in came_free):
            return "not_matched_in_time"
    unmet = "no_suitable_driver" if order.requires or order.avoid else "no_driver_in_reach"
    return next((reason for fault, reason in _REASONS.items() if fault in faults), unmet)


def _fault(driver: Driver, entry: OpenOrder, candidates: Candidates, now: float) -> str | None:
    """The rule that a car would break by serving an order next."""
    order, travel, settings = entry.ticket.order, candidates.travel, candidates.settings
    origin = driver.origin if driver.plan else Waypoint(driver.lat, driver.lon, now)
    if not _is_in_reach(driver.plan[-1] if driver.plan else driver, order, candidates):
        return "pickup_too_far"
    plan = timed(driver.plan + stops_of(order, entry.ticket.ride_s, settings), origin, travel, settings)
    new = [(order, entry.ticket.declined_by)]
    fault = broken_promise(plan, origin, replace(driver, kept_for=None), travel, settings, new)
    return "kept_for_booking" if driver.kept_for and not fault else fault


def _is_in_reach(start: _Point, order: Order, candidates: Candidates) -> bool:
    drive_s = candidates.travel.seconds(start.lat, start.lon, order.pickup_lat, order.pickup_lon)
    return drive_s <= candidates.settings.max_pickup_s


def _gap_m(start: _Point, order: Order, reach_m: float) -> float:
    """The straight line to the pickup. Past `reach_m` to the north or south, it is not worked out."""
    if abs(start.lat - order.pickup_lat) * 111_000 > reach_m:
        return float("inf")
    return great_circle_m(start.lat, start.lon, order.pickup_lat, order.pickup_lon)

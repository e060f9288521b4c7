"""A shard's side of keeping bookings: which of its cars can meet one, and the claims that keep a car able to."""

import math
from collections.abc import Collection, Iterable, Iterator

from msgspec.structs import replace

from hailgrid.model import Waypoint
from hailgrid.owners.protocol.messages import GRACE_S, SLOW_DRIVE, SPARE_S, SPECIAL_CAR_S, Bid, Canvass
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import Claim, DriverRecord
from hailgrid.schedule import locate
from hailgrid.travel.sphere import great_circle_m

LEASE_S = 150.0
"""A claim that its zone has not renewed for this long lapses, so a lost message keeps no car for ever."""

MAX_CLAIMS = 6
"""Of one car."""

_LOST_IT_S = 600.0
"""A driver who has lost a booking once gets it again only if any other would be this much later."""

_KEEPS_S = 120.0
"""A claim passes to another car only if that one's drive is this much shorter."""


def kept_for(claims: Iterable[Claim], but: Collection[str] = ()) -> Waypoint | None:
    """Where and when a car must be able to be for the first of its claims, `but` for some orders'."""
    first = min((claim for claim in claims if claim.order_id not in but), key=_time_of, default=None)
    return replace(first.pickup, time=first.pickup.time - SPARE_S) if first else None


def review_claims(record: DriverRecord, now: float) -> None:
    """End the claims that have lapsed or been met, or whose driver has left, and show the first of the rest."""
    is_at_work = record.driver.online or record.silent
    record.claims = [
        c for c in record.claims if is_at_work and c.until > now and c.order_id not in record.rides
    ]
    if (first := kept_for(record.claims)) != record.driver.kept_for:
        record.driver = replace(record.driver, kept_for=first)


def claim_of(canvass: Canvass, now: float) -> Claim:
    """The claim that a canvass asks for."""
    order = canvass.ticket.order
    pickup = Waypoint(order.pickup_lat, order.pickup_lon, order.ready_at)
    return Claim(
        order.order_id, pickup, (order.dropoff_lat, order.dropoff_lon), canvass.ticket.ride_s, now + LEASE_S
    )


def least_drive_s(record: DriverRecord, claim: Claim, context: Context) -> float:
    """No drive to a pickup from where a car is next free is shorter. For a car with claims it is a guess."""
    last = record.driver.plan[-1] if record.driver.plan else record
    apart_m = (
        great_circle_m(last.lat, last.lon, claim.pickup.lat, claim.pickup.lon) - 2 * context.travel.slack_m
    )
    return max(apart_m, 0.0) / context.travel.metric.top_speed_mps


def bid_of(record: DriverRecord, canvass: Canvass, claim: Claim, now: float, context: Context) -> Bid | None:
    """When a car that suits a booking could be at its pickup. None if it is too far, or would miss another claim."""
    others = [other for other in record.claims if other.order_id != claim.order_id]
    driver, order = record.driver, canvass.ticket.order
    if len(others) >= min(MAX_CLAIMS, math.inf if driver.trips_left is None else driver.trips_left):
        return None
    without = {other.order_id: at for other, _, at in _arrivals(record, others, now, context)}
    bid = None
    for other, drive_s, arrives_at in _arrivals(record, [*others, claim], now, context):
        if other is not claim:
            if arrives_at > max(other.pickup.time, without[other.order_id]):
                return None
        elif drive_s <= context.settings.booking_reach_s and arrives_at <= canvass.deadline:
            is_held, is_late = driver.driver_id == canvass.holder_id, arrives_at > order.ready_at + GRACE_S
            risk_s = max(arrives_at + (SLOW_DRIVE - 1) * drive_s + SPARE_S - order.ready_at, 0.0)
            cost_s = drive_s + SPECIAL_CAR_S * (len(driver.tags) > len(order.requires)) - _KEEPS_S * is_held
            if driver.driver_id in canvass.ticket.left_by:
                risk_s += _LOST_IT_S
            elif driver.driver_id == canvass.ticket.reserved_for and not is_late:
                risk_s = -1.0
            busy_until = driver.plan[-1].at if driver.plan and not context.traits.takes_busy_drivers else None
            bid = Bid(risk_s, cost_s, driver.driver_id, drive_s, is_late, is_held, busy_until)
    return bid


def _arrivals(
    record: DriverRecord, claims: list[Claim], now: float, context: Context
) -> Iterator[tuple[Claim, float, float]]:
    """Each claim in turn, with the drive to it and the soonest arrival, after the car's plan and the claims before."""
    driver, stops = record.driver, context.stops
    if driver.plan:
        last = driver.plan[-1]
        point, free_at = (last.lat, last.lon), max(last.at + stops.at("dropoff"), now)
    else:
        origin = locate(driver, now, context.travel)
        point, free_at = (origin.lat, origin.lon), origin.time
    for claim in sorted(claims, key=_time_of):
        drive_s = context.travel.seconds(*point, claim.pickup.lat, claim.pickup.lon)
        yield claim, drive_s, free_at + drive_s
        leaves_at = max(free_at + drive_s, claim.pickup.time) + stops.at("pickup")
        point, free_at = claim.dropoff, leaves_at + claim.ride_s + stops.at("dropoff")


def _time_of(claim: Claim) -> tuple[float, str]:
    return claim.pickup.time, claim.order_id

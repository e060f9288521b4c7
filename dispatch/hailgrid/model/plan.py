"""A driver's plan: the stops it will make, and what was promised at each."""

from collections.abc import Collection
from typing import Literal

from msgspec import Struct

from hailgrid.model.via import Via


class Waypoint(Struct, frozen=True, gc=False):
    """A point, and when a car is there."""

    lat: float
    lon: float
    time: float
    """When the car is there."""


class Stop(Struct, frozen=True, omit_defaults=True, gc=False):
    """One call on a plan. The car arrives at `at`, and leaves one stop time later.

    Pickups that follow each other at one place take one stop time in all, and so do drop-offs.

    `by` is the latest arrival promised. A drop-off also has `max_ride_s`, the longest time promised from
    leaving the pickup; when the order is picked up, that is folded into `by`.
    """

    order_id: str
    kind: Literal["pickup", "dropoff"]
    """Which of the order's two stops this is."""
    lat: float
    lon: float
    at: float
    """When the car is expected to arrive."""
    seats: int = 1
    """How many seats the order takes."""
    by: float | None = None
    """The latest arrival that was promised."""
    max_ride_s: float | None = None
    """On a drop-off, the longest ride that was promised."""
    after: float | None = None
    """The earliest time for a pickup. A car that arrives sooner waits, and `at` is then this."""
    bundled: bool = False
    """Bundled pickups that follow each other at one point are all made when the last of them is ready."""
    via: tuple[Via, ...] = ()
    """The places that the car has yet to call at on its way to a drop-off."""
    exclusive: bool = False
    """Whether its order shares the car with no other. Both of the order's stops say so."""
    open_ended: bool = False
    """Whether a drop-off's place and time are only a guess. No stop may follow it."""


Plan = tuple[Stop, ...]


def stops_but(plan: Plan, order_ids: Collection[str]) -> Plan:
    """A plan's stops, less those of some orders."""
    return tuple(stop for stop in plan if stop.order_id not in order_ids)


def seats_taken(plan: Plan) -> int:
    """The seats of the riders who are on board before a plan's first stop."""
    return sum(stop.seats if stop.kind == "dropoff" else -stop.seats for stop in plan)


def are_bundled(stop: Stop, following: Stop) -> bool:
    """Whether two neighbours in a plan are pickups of one bundle."""
    return stop.bundled and following.bundled and (stop.lat, stop.lon) == (following.lat, following.lon)


def earliest_time(plan: Plan, position: int) -> float | None:
    """A stop's `after`. A bundled pickup waits for the rest of its bundle too."""
    stop = plan[position]
    if not (position + 1 < len(plan) and are_bundled(stop, plan[position + 1])):
        return stop.after
    afters = (stop.after, earliest_time(plan, position + 1))
    return max((after for after in afters if after is not None), default=None)

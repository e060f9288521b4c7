"""The limits on one ride and on one shift. They hold for what was planned, and are then tried on what was driven."""

from collections.abc import Iterator
from typing import NamedTuple

from hailgrid.model import Online, Order, Via, Waypoint
from hailgrid.planning.hitch.trips import DEFAULT_MIN_SHARE
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid.travel.traffic import StopTimes
from hailgrid_replay.judging.audit.logs import WayToPickup
from hailgrid_replay.judging.audit.rules import TOLERANCE_S
from hailgrid_replay.playing.recorder import shared_route
from hailgrid_replay.recording.odometer import destination

Faults = Iterator[tuple[str, str]]
"""The rules that are broken, each with how."""


class Limits(NamedTuple):
    """A run's settings, with the travel times and the time at a stop by which something is judged."""

    settings: Settings
    travel: Travel
    stops: StopTimes
    shortest: Travel | None = None
    """Under policy `hitch`, the shortest ways, on which shares are measured."""

    def drive_s(self, start: tuple[float, float], via: tuple[Via, ...], end: tuple[float, float]) -> float:
        """From one point to another by way of some places, with the waits there."""
        total_s = 0.0
        for point in via:
            total_s += self.travel.seconds(*start, point.lat, point.lon) + point.wait_s
            start = point.lat, point.lon
        return total_s + self.travel.seconds(*start, *end)

    def of_pickup(self, order: Order, pickup_at: float) -> Faults:
        """The wait, and the deadline."""
        wait_s, longest_s = (
            pickup_at - max(order.time, order.pickup_after or order.time),
            self.settings.max_wait_s,
        )
        if order.pickup_after is not None and pickup_at < order.pickup_after - TOLERANCE_S:
            yield "picked_up_early", f"{order.pickup_after - pickup_at:.2f} s before its pickup_after"
        if longest_s is not None and wait_s > longest_s + TOLERANCE_S:
            yield "waited_too_long", f"{wait_s:.2f} s, where the limit is {longest_s:g} s"
        if order.pickup_by is not None and pickup_at > order.pickup_by + TOLERANCE_S:
            yield "missed_deadline", f"{pickup_at - order.pickup_by:.2f} s after its pickup_by"

    def of_dropoff(self, order: Order, left_at: float | None, dropoff_at: float) -> Faults:
        """The deadline and, if it is known when the car left the pickup, the detour."""
        if order.dropoff_by is not None and dropoff_at > order.dropoff_by + TOLERANCE_S:
            yield "missed_deadline", f"{dropoff_at - order.dropoff_by:.2f} s after its dropoff_by"
        if left_at is None or order.open_ended:
            return
        direct_s = self.drive_s(
            (order.pickup_lat, order.pickup_lon), order.via, (order.dropoff_lat, order.dropoff_lon)
        )
        ride_s, most = dropoff_at - left_at, self.settings.max_detour
        if ride_s > direct_s * most + TOLERANCE_S:
            yield "detour_too_long", f"{ride_s:.2f} s, over {most:g} times the direct {direct_s:.2f} s"

    def of_approach(self, order: Order, approach: WayToPickup, decided_at: float, *, by_desk: bool) -> Faults:
        """The drive to the pickup, as it was assigned. The desk may send a car from any distance."""
        start, longest_s = approach.previous or approach.origin, self.settings.max_pickup_s
        if order.is_booking:
            longest_s = max(longest_s, self.settings.booking_reach_s)
        drive_s = self.travel.seconds(start.lat, start.lon, order.pickup_lat, order.pickup_lon)
        if drive_s > longest_s + TOLERANCE_S and not by_desk:
            yield "pickup_too_far", f"{drive_s:.2f} s, where the limit is {longest_s:g} s"
        if max(start.time, decided_at) + drive_s > approach.pickup_at + TOLERANCE_S:
            yield "impossible_drive", f"its plan leaves too little time for the {drive_s:.2f} s to the pickup"

    def speed_factor(self, shift: Online) -> float:
        """A driver's speed over the usual one. It counts only in shift plans, which are stored as hindsight."""
        return (shift.speed_factor or 1.0) if self.settings.policy == "hindsight" else 1.0

    def of_shift_end(self, shift: Online, order_id: str, last: Waypoint) -> Faults:
        """Whether a driver whose last stop, that of an order, is at `last` can be at its destination in time."""
        if shift.end_time is None:
            return
        done_at = last.time + self.stops.at("dropoff")
        if home := destination(shift):
            done_at += self.travel.seconds(last.lat, last.lon, *home) / self.speed_factor(shift)
        if done_at > shift.end_time + TOLERANCE_S:
            yield "past_end_of_shift", f"after {order_id!r} it is done {done_at - shift.end_time:.2f} s late"

    def of_match(self, shift: Online, order: Order) -> Faults:
        """Whether the rider would have this driver and this car at all."""
        if shift.driver_id in order.avoid:
            yield "assigned_to_avoided", f"{order.order_id!r} was not to get this driver"
        if missing := [tag for tag in order.requires if tag not in shift.tags]:
            yield "missing_tag", f"{order.order_id!r} requires {', '.join(map(repr, missing))}"

    def of_share(self, shift: Online, order: Order, approach: WayToPickup | None) -> Faults:
        """Under policy `hitch`, the ride's share of the driver's way."""
        if self.shortest is None:
            return
        least, share = shift.min_share, 0.0
        if least is None:
            least = self.settings.options.get("min_share", DEFAULT_MIN_SHARE)
        if approach and (home := destination(shift)):
            share = shared_route(self.shortest, order, approach.origin, home)
        if share < least - 1e-6:
            yield "share_too_small", f"{share:.4f} with {order.order_id!r}, where the least is {least:g}"

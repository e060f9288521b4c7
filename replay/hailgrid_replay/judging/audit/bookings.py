"""Bookings that should have been kept."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

from hailgrid.model import Assigned, Order, Waypoint
from hailgrid.settings import Settings
from hailgrid_replay.judging.audit.limits import Limits
from hailgrid_replay.judging.audit.logs import Logs
from hailgrid_replay.judging.audit.rules import Breach, of_order
from hailgrid_replay.judging.audit.spells import IdleSpell, idle_spells, suits

MARGIN_S = 300.0


class BookingTimes:
    """When a run's bookings were wanted."""

    def __init__(self, logs: Logs, settings: Settings) -> None:
        self._times = sorted(order.ready_at for order in logs.orders.values() if order.is_booking)
        self._ahead_s = 2 * max(settings.booking_reach_s, settings.max_pickup_s) + MARGIN_S
        self._after_s = settings.expire_after_s

    def is_near(self, time: float) -> bool:
        """Whether a car may have been kept for a booking at a time."""
        first = bisect_left(self._times, time - self._after_s)
        return first < len(self._times) and self._times[first] <= time + self._ahead_s


def check_lost_bookings(records: Sequence[Assigned], logs: Logs, limits: Limits) -> Iterator[Breach]:
    """No booking expires unassigned while a car that could plainly have met it stands idle. Idle cars must stand."""
    lost = [
        order
        for order_id, order in logs.orders.items()
        if order.is_booking and order_id not in logs.changed and _only_expired(order_id, logs)
    ]
    spells = [spell for own in idle_spells(records, logs).values() for spell in own] if lost else []
    for order in lost:
        if spell := next((spell for spell in spells if _could_meet(spell, order, limits)), None):
            yield of_order(
                "booking_left", order.order_id, f"it expired while {spell.shift.driver_id!r} stood idle"
            )


def _only_expired(order_id: str, logs: Logs) -> bool:
    return [entry.kind for entry in logs.entries.get(order_id, ())] == ["expired"]


def _could_meet(spell: IdleSpell, order: Order, limits: Limits) -> bool:
    """Whether a car had time to go there, make the ride, and come back to its next order, even at half speed."""
    pickup, dropoff = (order.pickup_lat, order.pickup_lon), (order.dropoff_lat, order.dropoff_lon)
    drive_s = limits.travel.seconds(spell.start.lat, spell.start.lon, *pickup)
    ride_s = limits.drive_s(pickup, order.via, dropoff) + limits.stops.at("pickup")
    end = Waypoint(*dropoff, order.ready_at + 2 * ride_s + MARGIN_S)
    return (
        drive_s <= limits.settings.booking_reach_s
        and max(spell.start.time, order.time) + 2 * drive_s + MARGIN_S <= order.ready_at
        and spell.until > end.time + 2 * (ride_s + drive_s)
        and suits(spell.shift, order, end, limits)
    )

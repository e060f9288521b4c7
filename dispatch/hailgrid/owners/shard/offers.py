"""A shard's side of `--reassign`: which orders the limits let move, and telling the zones of them."""

import math

from hailgrid.owners.protocol.messages import Offers, Ticket
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.routing import guest_reach_m
from hailgrid.owners.protocol.state import DriverRecord, RideRecord
from hailgrid.settings import Settings

SWAP_REACH_S = 120.0
"""A neighbour hears of an order that is at most this much further from it than from its car, and within `--border`."""

_REACH_STEP_M = 500.0
"""The grid remembers its answers for each reach, so there are few."""


def may_move(
    record: DriverRecord, ride: RideRecord, pickup_at: float, now: float, settings: Settings
) -> bool:
    """Whether a ride may go to a better car. Not one that the desk or a rank gave, nor one that awaits a rescue."""
    return (
        ride.stage == "assigned"
        and not (ride.by_operator or ride.by_rank or ride.risk or record.silent)
        and ride.arrived_at is None
        and ride.ticket.moves < settings.max_moves
        and pickup_at - now > settings.move_cutoff_s
    )


class Offerer:
    """Keeps the zones near each movable order's pickup up to date. A restored shard offers everything again."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._told: dict[str, tuple[set[int], float]] = {}
        """For some drivers, the zones that hold their offers, and when those lapse by themselves."""

    def offer(self, record: DriverRecord, now: float) -> None:
        """Send a driver's offers, and withdraw those that hold no more."""
        driver = record.driver
        told, lapse_at = self._told.pop(driver.driver_id, (set(), now))
        tickets, zones, until = self._movable(record, now)
        if tickets:
            self._told[driver.driver_id] = zones, until
        for zone in sorted(zones | told if now < lapse_at else zones):
            self._context.send(zone, Offers(driver, tickets if zone in zones else ()))

    def repeat(self, record: DriverRecord, zone: int, now: float) -> None:
        """Send a restored zone a driver's offers, if they concern it."""
        driver = record.driver
        tickets, zones, until = self._movable(record, now)
        if zone in zones:
            told, lapse_at = self._told.get(driver.driver_id, (set(), now))
            self._told[driver.driver_id] = told | {zone}, max(until, lapse_at)
            self._context.send(zone, Offers(driver, tickets))

    def _movable(self, record: DriverRecord, now: float) -> tuple[tuple[Ticket, ...], set[int], float]:
        """The driver's orders that may move, the zones near them, and when the last can move no more."""
        context, driver, settings = self._context, record.driver, self._context.settings
        tickets: list[Ticket] = []
        zones: set[int] = set()
        until = now
        for stop in driver.plan if driver.online and not driver.held else ():
            ride = record.rides[stop.order_id]
            if stop.kind == "pickup" and may_move(record, ride, stop.at, now, settings):
                tickets.append(ride.ticket)
                zones.update(context.grid.zones_within(stop.lat, stop.lon, self._reach_m(stop.at - now)))
                until = stop.at - settings.move_cutoff_s
        return tuple(tickets), zones, until

    def _reach_m(self, pickup_s: float) -> float:
        travel = self._context.travel
        steps = math.ceil((pickup_s + SWAP_REACH_S) * travel.metric.top_speed_mps / _REACH_STEP_M)
        return min(steps * _REACH_STEP_M, guest_reach_m(self._context.settings, travel))

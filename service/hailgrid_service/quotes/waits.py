"""How long a rider will wait: the soonest suitable car's time, corrected by how such estimates have turned out."""

import math

import numpy as np

from hailgrid.model import FleetRecord, Order, Trip
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_streams.board import Board

_METRES_PER_DEGREE = 111_195.0
_CARS_TIMED = 12
"""So many of the cars that are soonest as the crow flies are timed on the real ways."""
_CARS_A_SECOND = 10_000
"""The table of cars is made afresh no faster than this, so a small fleet's is always fresh."""
_MEMORY = 0.99
"""Each real wait leaves the earlier ones this much of their weight."""
_PRIOR_S = 600.0
"""Added to both sums of waits, so that the first few riders move the correction little."""
_MAX_PENDING = 100_000
_FRESH_S = 10.0


class WaitEstimator:
    """Estimates waits from the board, and learns from each order that it sees placed and picked up."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._cars: list[FleetRecord] = []
        self._free = np.empty((0, 3))
        """Where and when each of `_cars` will be free, as a latitude, a longitude and a time."""
        self._made_at = -math.inf
        self._pending: dict[str, float] = {}
        self._estimated_s = self._real_s = 0.0

    def estimate(self, order: Order, board: Board, travel: Travel, now: float) -> float | None:
        """The wait after the order is ready, or None if no suitable car is in reach."""
        soonest_s = self._soonest_s(order, board, travel, now)
        if soonest_s is None:
            return None
        wait_s = soonest_s * (self._real_s + _PRIOR_S) / (self._estimated_s + _PRIOR_S)
        return max(now + wait_s - order.ready_at, 0.0) if order.is_booking else wait_s

    def note_trip(self, trip: Trip, board: Board, travel: Travel, now: float) -> None:
        """Estimate a new order's wait, and compare that with the real one at its pickup."""
        if (
            trip.version == 1
            and trip.state == "waiting"
            and not trip.pickup_after
            and now - trip.time < _FRESH_S
        ):
            pickup = trip.pickup_lat, trip.pickup_lon
            order = Order(trip.order_id, now, *pickup, *pickup, seats=trip.seats or 1, requires=trip.requires)
            if len(self._pending) < _MAX_PENDING and (
                soonest_s := self._soonest_s(order, board, travel, now)
            ):
                self._pending[trip.order_id] = soonest_s
        elif trip.state not in ("waiting", "assigned"):
            estimated_s, came_at = self._pending.pop(trip.order_id, None), trip.arrived_at or trip.pickup_at
            if estimated_s and came_at and trip.ordered_at:
                self._estimated_s = _MEMORY * self._estimated_s + estimated_s
                self._real_s = _MEMORY * self._real_s + max(came_at - trip.ordered_at, 0.0)

    def _soonest_s(self, order: Order, board: Board, travel: Travel, now: float) -> float | None:
        if abs(now - self._made_at) >= len(board.drivers) / _CARS_A_SECOND:
            self._list_cars(board, now)
        lats, lons, free_at = self._free.T
        east = ((lons - order.pickup_lon + 180) % 360 - 180) * math.cos(math.radians(order.pickup_lat))
        least_s = np.hypot(lats - order.pickup_lat, east) * _METRES_PER_DEGREE / travel.metric.top_speed_mps
        busy_s = np.maximum(free_at - now, 0.0)
        settings = self._settings
        reach_s = max(settings.max_pickup_s, settings.booking_reach_s if order.is_booking else 0.0)
        near = np.flatnonzero(least_s <= reach_s)
        waits_s: list[float] = []
        for index in near[np.argsort(least_s[near] + busy_s[near])]:
            if _suits(self._cars[index], order):
                drive_s = travel.seconds(
                    lats.item(index), lons.item(index), order.pickup_lat, order.pickup_lon
                )
                waits_s.append(busy_s.item(index) + drive_s if drive_s <= reach_s else math.inf)
                if len(waits_s) == _CARS_TIMED:
                    break
        soonest_s = min(waits_s, default=math.inf)
        return soonest_s if soonest_s < math.inf else None

    def _list_cars(self, board: Board, now: float) -> None:
        self._cars, rows, self._made_at = [], [], now
        for driver in board.drivers.values():
            record = driver.record
            if record.takes_orders:
                last = record.plan[-1] if record.plan else None
                self._cars.append(record)
                rows.append((last.lat, last.lon, last.at) if last else (driver.lat, driver.lon, 0.0))
        self._free = np.array(rows, float).reshape(-1, 3)


def _suits(car: FleetRecord, order: Order) -> bool:
    return (
        car.seats >= order.seats
        and all(tag in car.tags for tag in order.requires)
        and car.driver_id not in order.avoid
    )

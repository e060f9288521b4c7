"""How long a rider will wait: the soonest suitable car's time, corrected by how such estimates have turned out."""

import math
from collections import defaultdict

import numpy as np

from hailgrid.errors import InputError
from hailgrid.kernel import Floats
from hailgrid.model import FleetRecord, Order, Plan, Trip
from hailgrid.policies import load_policy
from hailgrid.policies.traits import Traits
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_streams.board import Board
from hailgrid_streams.board.board import TrackedDriver

_METRES_PER_DEGREE = 111_195.0
_CARS_TIMED = 12
"""So many of the cars that are soonest as the crow flies are timed on the real ways."""
_CARS_A_SECOND = 10_000
"""The table of cars is made afresh no faster than this, so a small fleet's is always fresh."""
_MEMORY = 0.99
"""Each real wait leaves the earlier ones this much of their weight."""
_TAKEN_AS_RIGHT_S = (60.0, 600.0)
"""These two estimates always count as having come true, so that the first few riders move the correction little."""
_MAX_PENDING = 100_000
_FRESH_S = 10.0


class WaitCorrection:
    """A line from the soonest car's time to the real wait, fitted to the latest riders by least squares.

    Its height stands for what every rider loses, as to boarding and declines, and its slope for slow cars.
    """

    def __init__(self) -> None:
        self._prior = sum(_moments(seconds, seconds) for seconds in _TAKEN_AS_RIGHT_S)
        self._seen = np.zeros(5)
        self._height_s, self._slope = 0.0, 1.0

    def learn(self, soonest_s: float, real_s: float) -> None:
        """Take in one rider's wait."""
        self._seen = _MEMORY * self._seen + _moments(soonest_s, real_s)
        sums = self._seen + self._prior
        _, soonest, real, square, product = (sums / sums[0]).tolist()
        self._slope = max((product - soonest * real) / (square - soonest**2), 0.0)
        self._height_s = real - self._slope * soonest

    def __call__(self, soonest_s: float) -> float:
        return max(self._height_s + self._slope * soonest_s, 0.0)


def _moments(soonest_s: float, real_s: float) -> Floats:
    return np.array((1.0, soonest_s, real_s, soonest_s**2, soonest_s * real_s))


class WaitEstimator:
    """Estimates waits from the board, and learns from each order that it sees placed and picked up."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._pools = settings, _pools(settings.policy)
        self._cars: list[FleetRecord] = []
        self._free = np.empty((0, 3))
        """Where and when each of `_cars` will be free, as a latitude, a longitude and a time."""
        self._fetching: dict[str, TrackedDriver] = {}
        """The drivers who have pickups to make, by order."""
        self._made_at = -math.inf
        self._pending: dict[str, float] = {}
        self._corrections = defaultdict[int, WaitCorrection](WaitCorrection)
        """By the number of the region."""
        self._longest_s = settings.expire_after_s + settings.max_pickup_s
        """No wait is planned to be longer. One wild estimate or report beyond it must not tilt the correction."""

    def estimate(
        self, order: Order, board: Board, travel: Travel, now: float, region: int = 0
    ) -> float | None:
        """The wait after the order is ready, or None if no suitable car is in reach."""
        soonest_s = self._soonest_s(order, board, travel, now)
        if soonest_s == math.inf:
            return None
        wait_s = self._corrections[region](soonest_s)
        return max(now + wait_s - order.ready_at, 0.0) if order.is_booking else wait_s

    def note_trip(self, trip: Trip, board: Board, travel: Travel, now: float, region: int = 0) -> None:
        """Estimate a new order's wait, and compare that with the real one at its pickup."""
        is_new = trip.version == 1 and trip.state == "waiting" and now - trip.time < _FRESH_S
        if is_new and not trip.pickup_after and len(self._pending) < _MAX_PENDING:
            if (soonest_s := self._soonest_before(trip, board, travel, now)) <= self._longest_s:
                self._pending[trip.order_id] = soonest_s
        elif trip.state not in ("waiting", "assigned"):
            estimated_s = self._pending.pop(trip.order_id, None)
            came_at = trip.arrived_at or trip.pickup_at
            if estimated_s is not None and came_at and trip.ordered_at:
                real_s = min(max(came_at - trip.ordered_at, 0.0), 2 * self._longest_s)
                self._corrections[region].learn(estimated_s, real_s)

    def _soonest_before(self, trip: Trip, board: Board, travel: Travel, now: float) -> float:
        """What a quote would have found just before an order was placed.

        The board often has the order's assignment already. Its car must then count as it was without that job, or
        the correction would be learnt from second-best cars, and make every quote too short.
        """
        pickup = trip.pickup_lat, trip.pickup_lon
        order = Order(trip.order_id, now, *pickup, *pickup, seats=trip.seats or 1, requires=trip.requires)
        soonest_s = self._soonest_s(order, board, travel, now)
        if driver := self._fetching.get(trip.order_id):
            other_stops = tuple(stop for stop in driver.record.plan if stop.order_id != trip.order_id)
            lat, lon, free_at = self._when_free(driver, other_stops)
            return min(soonest_s, max(free_at - now, 0.0) + travel.seconds(lat, lon, *pickup))
        return soonest_s

    def _soonest_s(self, order: Order, board: Board, travel: Travel, now: float) -> float:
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
        return min(waits_s, default=math.inf)

    def _list_cars(self, board: Board, now: float) -> None:
        self._cars, self._fetching, rows, self._made_at = [], {}, [], now
        for driver in board.drivers.values():
            record = driver.record
            for stop in record.plan:
                if stop.kind == "pickup":
                    self._fetching[stop.order_id] = driver
            if record.takes_orders:
                self._cars.append(record)
                rows.append(self._when_free(driver, record.plan))
        self._free = np.array(rows, float).reshape(-1, 3)

    def _when_free(self, driver: TrackedDriver, plan: Plan) -> tuple[float, float, float]:
        """From where and when a car can make for a pickup. A pooling car with a seat to spare can at once."""
        if self._pools and not any(stop.exclusive for stop in plan):
            spoken_for = sum(stop.seats for stop in plan if stop.kind == "dropoff")
            plan = () if spoken_for < driver.record.seats else plan
        return (plan[-1].lat, plan[-1].lon, plan[-1].at) if plan else (driver.lat, driver.lon, 0.0)


def _pools(policy: str) -> bool:
    """A policy of the firm's own may be installed only where the workers are."""
    try:
        return Traits.of(load_policy(policy)).pooling
    except InputError:
        return False


def _suits(car: FleetRecord, order: Order) -> bool:
    return (
        car.seats >= order.seats
        and all(tag in car.tags for tag in order.requires)
        and car.driver_id not in order.avoid
    )

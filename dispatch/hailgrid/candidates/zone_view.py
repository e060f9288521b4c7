"""A zone's candidate set: all that its policy may look at."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from msgspec.structs import replace

from hailgrid.candidates import kernels
from hailgrid.candidates.index import NOWHERE, Index, Space, tie_of
from hailgrid.history import History
from hailgrid.kernel import Floats, Ints
from hailgrid.model import Driver, Order
from hailgrid.policies.interface import Changes
from hailgrid.schedule import pickup_deadline
from hailgrid.settings import Settings
from hailgrid.travel import Travel

RETRY_MARGIN_S = 2.0
"""How long before a deadline a policy should commit, to leave time for a refused proposal."""


class Candidates:
    """The waiting orders, guests included, and the usable drivers within reach, each in a numbered slot.

    The searches return only pairs that break no limit if the driver serves the order when it is next free:
    seats, the pickup limit, the order's deadlines, the driver's shift and destination, and earlier refusals.
    """

    def __init__(self, settings: Settings, travel: Travel, history: History | None = None) -> None:
        self.settings, self.travel = settings, travel
        self.history = history or History()
        self.pooling = False
        """If set, the searches leave out drivers with a plan: where it ends says little of what they can do."""
        self.orders: dict[int, Order] = {}
        self.drivers: dict[int, Driver] = {}
        self.guests: set[int] = set()
        """The slots of orders that a neighbour owns. A policy may treat them like any other."""
        self.barred: dict[int, Collection[str]] = {}
        """For some order slots, the ids of drivers that must not get them."""
        self.space = Space(travel, settings)
        self.order_index = Index(self.space, of_orders=True)
        self.driver_index = Index(self.space, of_orders=False)
        self._changes = Changes()

    @property
    def slots(self) -> int:
        """One more than the highest slot that either side can have until the next change."""
        return max(len(self.order_index.rows), len(self.driver_index.rows))

    def drivers_near(self, order: int, now: float, limit: int | None = None) -> tuple[Ints, Floats]:
        """The drivers that can serve an order, and the seconds until each is at the pickup, soonest first."""
        barred = self.barred.get(order)
        if not barred:
            return self.driver_index.nearest(self.order_index, order, now, limit)
        slots, seconds = self.driver_index.nearest(
            self.order_index, order, now, limit and limit + len(barred)
        )
        keep = np.array([self.drivers[slot].driver_id not in barred for slot in slots.tolist()], dtype=bool)
        return slots[keep][:limit], seconds[keep][:limit]

    def orders_near(self, driver: int, now: float, limit: int | None = None) -> tuple[Ints, Floats]:
        """The orders that a driver can serve, and the seconds until it is at each pickup, soonest first."""
        driver_id = self.drivers[driver].driver_id
        barred = [order for order, drivers in self.barred.items() if driver_id in drivers]
        slots, seconds = self.order_index.nearest(
            self.driver_index, driver, now, limit and limit + len(barred)
        )
        if not barred:
            return slots, seconds
        keep = ~np.isin(slots, barred)
        return slots[keep][:limit], seconds[keep][:limit]

    def ride_s(self, order: int) -> float:
        """The time of an order's direct ride."""
        return self.order_index.rows.item(order, kernels.RIDE_S)

    def last_pickup(self, order: int) -> float:
        """The latest pickup that a policy should hold out for: a little before the order's deadlines."""
        rows = self.order_index.rows
        for_dropoff = rows.item(order, kernels.FINISH) - self.ride_s(order) - self.settings.stop_time_s
        return min(rows.item(order, kernels.START), for_dropoff) - RETRY_MARGIN_S

    # The rest is for the zone, not for policies.

    def soonest_pickups(self, orders: list[int], now: float) -> list[float]:
        """For each order, the seconds until its nearest driver could be there; infinity if it has none."""
        space, rows = self.space, self.order_index.rows
        limits = (float(now), space.max_pickup_s, space.stop_time_s)
        seconds = kernels.soonest_pickups(
            space.metric, self.driver_index.arrays(), rows, limits, np.array(orders)
        )
        for position, order in enumerate(orders if self.barred else ()):
            if order in self.barred:
                seconds[position] = self.drivers_near(order, now, 1)[1].min(initial=math.inf)
        found: list[float] = seconds.tolist()
        return found

    @property
    def changed(self) -> bool:
        """Whether there is anything to tell the policy."""
        changes = self._changes
        return bool(
            changes.orders_added
            or changes.drivers_added
            or changes.drivers_moved
            or changes.orders_removed
            or changes.drivers_removed
        )

    def add_order(
        self,
        order: Order,
        ride_s: float,
        *,
        guest: bool = False,
        barred: Collection[str] = (),
        refused: bool = False,
    ) -> int:
        """Show the policy an order, and return its slot."""
        slot = self.order_index.add(
            self.travel.place(order.pickup_lat, order.pickup_lon),
            self.travel.place(order.dropoff_lat, order.dropoff_lon),
            order.seats,
            _or_never(pickup_deadline(order, self.settings)),
            _or_never(order.dropoff_by),
            ride_s,
            tie_of(order.order_id),
        )
        self.orders[slot] = order
        self._changes.orders_added.append(slot)
        if guest:
            self.guests.add(slot)
        if barred:
            self.barred[slot] = barred
        if refused:
            self._changes.orders_refused.append(slot)
        return slot

    def add_driver(self, driver: Driver) -> int:
        """Show the policy a driver, placed where and when it is next free, and return its slot."""
        slot = self.driver_index.add_unlisted() if self.pooling and driver.plan else self._list_driver(driver)
        self.drivers[slot] = driver
        self._changes.drivers_added.append(slot)
        return slot

    def _list_driver(self, driver: Driver) -> int:
        lat, lon, free_at = driver.lat, driver.lon, -math.inf if driver.heading else driver.origin.time
        if driver.plan:
            last = driver.plan[-1]
            lat, lon, free_at = last.lat, last.lon, last.at + self.settings.stop_time_s
        destination = NOWHERE
        if driver.dest_lat is not None and driver.dest_lon is not None:
            destination = self.travel.place(driver.dest_lat, driver.dest_lon)
        return self.driver_index.add(
            self.travel.place(lat, lon),
            destination,
            driver.seats,
            free_at,
            _or_never(driver.end_time),
            destination is not NOWHERE,
            tie_of(driver.driver_id),
        )

    def move_drivers(self, slots: Sequence[int], lats: Sequence[float], lons: Sequence[float]) -> None:
        """Give idle drivers new positions."""
        drivers = self.drivers
        for slot, lat, lon in zip(slots, lats, lons, strict=True):
            drivers[slot] = replace(drivers[slot], lat=lat, lon=lon)
        self.driver_index.move(np.array(slots, np.int64), self.travel.places(np.array(lats), np.array(lons)))
        self._changes.drivers_moved += slots

    def remove_order(self, slot: int, *, matched: bool = False) -> None:
        """Hide an order. The policy is not told of one that it has matched itself."""
        del self.orders[slot]
        self.order_index.remove(slot)
        self.guests.discard(slot)
        self.barred.pop(slot, None)
        if not matched:
            self._changes.orders_removed.append(slot)

    def remove_driver(self, slot: int, *, matched: bool = False) -> None:
        """Hide a driver. The policy is not told of one that it has matched itself."""
        del self.drivers[slot]
        self.driver_index.remove(slot)
        if not matched:
            self._changes.drivers_removed.append(slot)

    def take_changes(self) -> Changes:
        """What changed since the last call, less whatever came and went in between."""
        changes, self._changes = self._changes, Changes()
        if changes.orders_added and changes.orders_removed:
            _cancel_out(changes.orders_added, changes.orders_removed)
            changes.orders_refused = [slot for slot in changes.orders_refused if slot in self.orders]
        if changes.drivers_added and changes.drivers_removed:
            _cancel_out(changes.drivers_added, changes.drivers_removed)
        if changes.drivers_moved:
            moved = set(changes.drivers_moved).difference(changes.drivers_added)
            changes.drivers_moved = sorted(slot for slot in moved if slot in self.drivers)
        self.order_index.recycle()
        self.driver_index.recycle()
        return changes


def _or_never(time: float | None) -> float:
    return math.inf if time is None else time


def _cancel_out(added: list[int], removed: list[int]) -> None:
    if both := set(added).intersection(removed):
        added[:] = [slot for slot in added if slot not in both]
        removed[:] = [slot for slot in removed if slot not in both]

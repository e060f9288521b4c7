"""A zone's candidate set: all that its policy may look at."""

import math
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from typing import Protocol

import numpy as np
from msgspec.structs import replace

from hailgrid.candidates import kernels
from hailgrid.candidates.area import Area
from hailgrid.candidates.changes import Changes
from hailgrid.candidates.commons import Commons
from hailgrid.candidates.index import Index
from hailgrid.history import History
from hailgrid.kernel import Floats, Ints, Records, grown
from hailgrid.model import Driver, Order
from hailgrid.rules.book import PlainRules, Rules, is_particular, last_pickup, rules_of
from hailgrid.rules.rows import Bars, OrderRow, driver_row, order_row, place_order
from hailgrid.schedule import ride_seconds
from hailgrid.settings import Settings
from hailgrid.travel import Travel

RETRY_MARGIN_S = 2.0
"""How long before a deadline a policy should commit, to leave time for a refused proposal."""


class Reserve(Protocol):
    """Drivers that are kept out of the candidates until an order needs them."""

    def reveal(self, orders: Sequence[int], now: float, at_least: int = 0) -> None:
        """Put among the candidates the nearest drivers of the orders in these slots, `at_least` so many of each."""

    def drivers(self) -> Iterable[Driver]:
        """All the drivers, those among the candidates too."""


class Candidates:
    """The waiting orders, guests included, and the usable drivers within reach, each in a numbered slot.

    The searches return only pairs that the rule book allows, if the driver serves the order when it is next free.
    """

    def __init__(self, settings: Settings, travel: Travel, history: History | None = None) -> None:
        self.settings, self.travel = settings, travel
        self.history = history or History()
        self.pooling = False
        """If set, the searches leave out drivers with a plan: where it ends says little of what they can do."""
        self.orders: dict[int, Order] = {}
        self._drivers: dict[int, Driver] = {}
        self.at_ranks: dict[str, Driver] = {}
        """The drivers that queue at ranks, by id. They have no slots, and the searches do not find them."""
        self._points: Floats = np.zeros((0, 2))
        self._behind: set[int] = set()
        """The slots whose `Driver` has yet to be given the latitude and longitude in `_points`."""
        self.guests: set[int] = set()
        """The slots of orders that a neighbour owns. A policy may treat them like any other."""
        self.prioritised: set[int] = set()
        """The slots of the orders whose `priority` is above 0."""
        self.barred: dict[int, Collection[str]] = {}
        """For some order slots, the ids of drivers that must not get them."""
        self.queued: dict[int, Order] = {}
        """The orders of a crowd that the policy is not shown for now. They keep their slots and rows."""
        self._queued_guests: set[int] = set()
        self._bars = Bars()
        self._rules = rules_of(settings, travel, self._bars)
        self._constants = tuple(self._rules.metric), *self._rules[2:-1]
        self.order_index = Index(self._rules, of_orders=True)
        self.driver_index = Index(self._rules, of_orders=False)
        self._order_rows: dict[int, OrderRow] = {}
        self._changes = Changes()
        self.commons, self.zone, self.region = Commons(), 0, 0
        """What the policy may share with other zones of this process, and the numbers of its own zone and region."""
        # Only a zone that keeps far drivers from its policy has these two.
        self.area: Area | None = None
        self.reserve: Reserve | None = None

    @property
    def drivers(self) -> dict[int, Driver]:
        """The drivers, by slot."""
        if self._behind:
            slots = [*self._behind]
            self._behind.clear()
            self._rewrite(slots, *self._points[slots].T.tolist())
        return self._drivers

    @property
    def slots(self) -> int:
        """One more than the highest slot that either side can have until the next change."""
        return max(len(self.order_index.rows), len(self.driver_index.rows))

    @property
    def rows(self) -> tuple[Records, Records]:
        """The orders' and the drivers' records by slot, for kernels. They hold until the next change."""
        return self.order_index.rows, self.driver_index.rows

    def rules(self, now: float) -> Rules:
        """The rules for a decision at `now`, for kernels. They hold until the next change."""
        return Rules(float(now), *self._rules[1:-1], self._bars.keys)

    def plain_rules(self, now: float) -> PlainRules:
        """The same, for kernels that are called for every event."""
        return (float(now), *self._constants, self._bars.keys)

    def drivers_near(self, order: int, now: float, limit: int | None = None) -> tuple[Ints, Floats]:
        """The drivers that can serve an order, and the seconds until each is at the pickup, soonest first.

        Args:
            order: The order's slot.
            now: The time of the decision.
            limit: The most drivers to return, of those that the rule book allows; all if None.
        """
        if self.reserve:
            self.reserve.reveal([order], now, limit or 0)
        return self.driver_index.nearest(self.plain_rules(now), self.order_index.rows, order, limit)

    def orders_near(self, driver: int, now: float, limit: int | None = None) -> tuple[Ints, Floats]:
        """The orders that a driver can serve, and the seconds until it is at each pickup; as `drivers_near`."""
        return self.order_index.nearest(self.plain_rules(now), self.driver_index.rows, driver, limit)

    def ride_s(self, order: int) -> float:
        """The time of the direct ride of the order in a slot."""
        return self._order_rows[order].ride_s

    def is_particular(self, order: int) -> bool:
        """Whether the order in a slot refuses some drivers wherever they are, as for a tag that they lack."""
        return is_particular(self._order_rows[order])

    def last_pickup(self, order: int) -> float:
        """The latest pickup that a policy should hold out for: a little before the order's deadlines."""
        rules = self._rules
        if rules.time_share < 1:  # The margin for traffic only shrinks after the order is placed.
            rules = self.rules(max(rules.now, self.orders[order].time))
        return last_pickup(rules, self._order_rows[order]) - RETRY_MARGIN_S

    # The rest is for the zone, not for policies.

    def all_drivers(self) -> Iterable[Driver]:
        """The drivers, with those that are kept from the policy for queueing, or being far from every order."""
        return chain(
            self.reserve.drivers() if self.reserve else self.drivers.values(), self.at_ranks.values()
        )

    def soonest_pickups(self, orders: list[int], now: float) -> list[float]:
        """For each order, the seconds until its nearest driver could be there; infinity if it has none."""
        buckets = self.driver_index.buckets
        found: list[float] = kernels.soonest_pickups(
            self.plain_rules(now), buckets, self.rows, np.array(orders)
        ).tolist()
        return found

    @property
    def driver_count(self) -> int:
        """How many drivers the policy is shown."""
        return len(self._drivers)

    @property
    def new_orders(self) -> list[int]:
        """The slots of the orders added since the policy last decided. Some may have gone again."""
        return self._changes.orders_added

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
        row = order_row(order, ride_seconds(order, ride_s, self.travel), self.settings, self._bars, barred)
        place_order(row, order, self.travel)
        slot = self.order_index.add(row, row.pickup)
        self.orders[slot], self._order_rows[slot] = order, row
        self._changes.orders_added.append(slot)
        if guest:
            self.guests.add(slot)
        if order.priority:
            self.prioritised.add(slot)
        if barred:
            self.barred[slot] = barred
        if refused:
            self._changes.orders_refused.append(slot)
        return slot

    def add_driver(self, driver: Driver) -> int:
        """Show the policy a driver, placed where and when it is next free, and return its slot."""
        slot = self.driver_index.add_unlisted() if self.pooling and driver.plan else self._list_driver(driver)
        self._drivers[slot] = driver
        self._changes.drivers_added.append(slot)
        return slot

    def _list_driver(self, driver: Driver) -> int:
        row, last = driver_row(driver, self.travel), driver.plan[-1] if driver.plan else None
        if last:
            row.place, row.free_at = (
                self.travel.place(last.lat, last.lon),
                last.at + self._rules.dropoff_stop_s,
            )
        else:
            row.place = self.travel.place(driver.lat, driver.lon)
            row.free_at = -math.inf if driver.heading else driver.origin.time
        return self.driver_index.add(row, row.place)

    def move_drivers(self, slots: Sequence[int], lats: Sequence[float], lons: Sequence[float]) -> None:
        """Give idle drivers new positions."""
        self._behind.difference_update(slots)
        self._rewrite(slots, lats, lons)
        self.driver_index.move(np.array(slots, np.int64), self.travel.places(np.array(lats), np.array(lons)))
        self._changes.drivers_moved += slots

    def move_rows(self, slots: Ints, points: Floats) -> None:
        """The same, by rows of latitude and longitude, for a policy that searches but seldom reads `drivers`.

        The searches follow at once, and each `Driver` only when it is read.
        """
        if len(self._points) < len(self.driver_index.rows):
            self._points = grown(self._points, len(self.driver_index.rows))
        self._points[slots], listed = points, slots.tolist()
        self._behind.update(listed)
        self.driver_index.move(slots, self.travel.places(points[:, 0], points[:, 1]))
        self._changes.drivers_moved += listed

    def driver(self, slot: int) -> Driver:
        """One of `drivers`. It leaves the others that `move_rows` has moved as they are."""
        if slot in self._behind:
            self._behind.remove(slot)
            self._rewrite([slot], *self._points[slot, :, None].tolist())
        return self._drivers[slot]

    def _rewrite(self, slots: Sequence[int], lats: Sequence[float], lons: Sequence[float]) -> None:
        drivers = self._drivers
        for slot, lat, lon in zip(slots, lats, lons, strict=True):
            drivers[slot] = replace(drivers[slot], lat=lat, lon=lon)

    def remove_order(self, slot: int, *, matched: bool = False) -> None:
        """Hide an order. The policy is not told of one that it has matched itself."""
        was_shown = self.orders.pop(slot, None) is not None
        if not was_shown:
            del self.queued[slot]
            self._queued_guests.discard(slot)
        self._bars.remove(self._order_rows.pop(slot).barred)
        self.order_index.remove(slot)
        self.guests.discard(slot)
        self.prioritised.discard(slot)
        self.barred.pop(slot, None)
        if was_shown and not matched:
            self._changes.orders_removed.append(slot)

    def queue(self, slots: Iterable[int]) -> None:
        """Keep some orders from the policy, which is told that they have gone."""
        for slot in slots:
            self.queued[slot] = self.orders.pop(slot)
            self.order_index.unlist(slot)
            self._changes.orders_removed.append(slot)
            if slot in self.guests:
                self.guests.remove(slot)
                self._queued_guests.add(slot)

    def call(self, slots: list[int]) -> None:
        """Show the policy some orders that have queued since before its last decision."""
        for slot in slots:
            self.orders[slot] = self.queued.pop(slot)
            self.order_index.relist(slot, self._order_rows[slot].pickup)
            if slot in self._queued_guests:
                self._queued_guests.remove(slot)
                self.guests.add(slot)
        changes = self._changes
        for listed in (changes.orders_added, changes.orders_refused, changes.orders_queued):
            listed += slots

    def remove_driver(self, slot: int, *, matched: bool = False) -> None:
        """Hide a driver. The policy is not told of one that it has matched itself."""
        del self._drivers[slot]
        self._behind.discard(slot)
        self.driver_index.remove(slot)
        if not matched:
            self._changes.drivers_removed.append(slot)

    def change_travel(self, travel: Travel, now: float) -> None:
        """Time everything by another travel over the same places. All is then new, for a new policy."""
        refused = self.take_changes().orders_refused
        self.travel = travel
        self._rules = rules_of(self.settings, travel, self._bars, now)
        self._constants = tuple(self._rules.metric), *self._rules[2:-1]
        for slot, order in (self.orders | self.queued).items():
            row = self._order_rows[slot]
            timed = order_row(order, ride_seconds(order, row.ride_s, travel), self.settings, Bars())
            row.ride_s, row.max_ride_s = timed.ride_s, timed.max_ride_s
            self.order_index.put(slot, row)
        for slot, driver in self._drivers.items():
            if driver.plan and not self.pooling:
                self.driver_index.rows["free_at"][slot] = driver.plan[-1].at + self._rules.dropoff_stop_s
        self.order_index.change_speed(self._rules)
        self.driver_index.change_speed(self._rules)
        self._changes = Changes(
            orders_added=list(self.orders), drivers_added=list(self._drivers), orders_refused=refused
        )

    def take_changes(self) -> Changes:
        """What changed since the last call, less whatever came and went in between."""
        changes, self._changes = self._changes, Changes()
        if changes.orders_added and changes.orders_removed:
            _cancel_out(changes.orders_added, changes.orders_removed)
            changes.orders_refused = [slot for slot in changes.orders_refused if slot in self.orders]
            changes.orders_queued = [slot for slot in changes.orders_queued if slot in self.orders]
        if changes.drivers_added and changes.drivers_removed:
            _cancel_out(changes.drivers_added, changes.drivers_removed)
        if changes.drivers_moved:
            moved = self._drivers.keys() & changes.drivers_moved
            changes.drivers_moved = sorted(moved.difference(changes.drivers_added))
        self.order_index.recycle()
        self.driver_index.recycle()
        return changes


def _cancel_out(added: list[int], removed: list[int]) -> None:
    if both := set(added).intersection(removed):
        added[:] = [slot for slot in added if slot not in both]
        removed[:] = [slot for slot in removed if slot not in both]

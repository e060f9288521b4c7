"""The standing matching of assigned orders to cars, whose negative cycles are the moves worth making."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from hailgrid.candidates import Candidates, Changes
from hailgrid.kernel import Floats, Ints, Records, grown
from hailgrid.matching import SlotMatching
from hailgrid.model import Driver
from hailgrid.policies.interface import Match
from hailgrid.policies.reassigning import Movable, Reassignment
from hailgrid.schedule import locate

EDGES = 8
"""How many partners of each kind a newcomer is linked to."""

FOLLOW_S = 15.0
"""How often a car on its way is put where it has got to."""

Prices = Callable[[Records, Ints], Floats]
"""From a table of drivers and some slots, to what those drivers are worth when free, in seconds."""

_NONE = -1


class Cycle(NamedTuple):
    """Assigned orders that should change cars together, and the policy's new matches that give way to that."""

    reassignments: list[Reassignment]
    replaced: list[Match]


class Rematcher:
    """A least-cost matching in which each assigned order starts with its own car, at a discount of the least saving.

    The other vertices are the zone's free drivers. A car on its way counts as free where it is, without its last
    order. An edge costs the time of the pickup. That stays the same for an order's own car, and by the triangle
    inequality can only grow for any other. So an old edge is a lower bound, time alone makes no negative cycle,
    and only the edges that a cycle uses need measuring again.

    The policy's new matches join for one repair, so that a waiting order can take the car that a move frees.
    In the matching, free driver `d` is number `2d`, and the car in slot `c` here is number `2c + 1`.
    """

    def __init__(self, free: Candidates, prices: Prices | None = None) -> None:
        self._prices_of = prices
        self._free, self._settings = free, free.settings
        self._lost_s = max(1e6, 100 * free.settings.lost_cost_s)
        """What an order with no car costs: more than any driver's price. Only a car weeks away loses more."""
        self._taken = Candidates(free.settings, free.travel)
        """The assigned orders, and their cars as they would be without them."""
        self._matching = SlotMatching()
        self._slots: dict[str, int] = {}
        self._cars: dict[int, tuple[int, Driver]] = {}
        """For each car's slot, its order's slot and the driver as it really is."""
        self._car_ids: set[str] = set()
        self._followed_at: dict[int, float] = {}
        """The cars that are driving straight to their pickups, the longest unfollowed first."""
        self._unlinked: dict[int, None] = {}
        self._new_matches: dict[int, Match] = {}
        self._homes: Ints = np.zeros(0, np.int64)
        """Each order's own driver, by its number in the matching."""
        self._pickup_at: Floats = np.zeros(0)
        self._prices: Floats = np.zeros(0)
        """By the drivers' numbers, as of when each was last linked."""

    def add(self, movable: Movable, now: float) -> None:
        """Add an assigned order. Only the last in a plan can move, and only if it rides alone."""
        order, driver, taken = movable.order, movable.driver, self._taken
        rest = driver.plan[:-2]
        if any(stop.order_id != order.order_id for stop in driver.plan[-2:]):
            return
        latest = movable.latest_pickup
        order = replace(order, pickup_by=latest if order.pickup_by is None else min(latest, order.pickup_by))
        slot = self._slots[order.order_id] = taken.add_order(order, movable.ride_s, barred=movable.barred)
        here = driver.origin if rest else locate(driver, now, taken.travel)
        trips_left = None if driver.trips_left is None else driver.trips_left + 1
        car = taken.add_driver(
            replace(driver, lat=here.lat, lon=here.lon, origin=here, plan=rest, trips_left=trips_left)
        )
        self._cars[car] = slot, driver
        self._car_ids.add(driver.driver_id)
        if not rest:
            self._followed_at[car] = now
        self._reserve()
        self._homes[slot], self._pickup_at[slot] = 2 * car + 1, movable.pickup_at
        self._unlinked[slot] = None

    def remove(self, order_id: str) -> None:
        """Take an order out, with its car."""
        if (slot := self._slots.pop(order_id, None)) is not None:
            car = self._homes.item(slot) // 2
            self._car_ids.discard(self._cars.pop(car)[1].driver_id)
            self._followed_at.pop(car, None)
            self._unlinked.pop(slot, None)
            self._taken.remove_driver(car, matched=True)
            self._drop(slot)

    def cycles(
        self, now: float, changes: Changes, matches: Sequence[Match], gone: Iterable[int]
    ) -> list[Cycle]:
        """Repair the matching, and return what has changed in it. The caller must `remove` those orders.

        Args:
            changes: The zone's, as its policy has just seen them.
            matches: The policy's matches of one waiting order each, which have not been made yet.
            gone: The slots of the other drivers that the policy has matched.
        """
        self._reserve()
        gone = {*gone, *changes.drivers_removed}
        self._matching.remove((), [2 * slot for slot in gone])
        cycles: list[Cycle] = []
        added = [2 * slot for slot in changes.drivers_added if slot not in gone]
        self._prices[added] = 0.0
        if self._slots:
            self._follow(now)
            added += self._homes[list(self._unlinked)].tolist()
            self._price(list({*added, *(2 * match.driver for match in matches)}))
            for slot in self._unlinked:
                self._link_order(slot, now)
            self._unlinked.clear()
            for number in added:
                self._link_driver(number, now)
            for match in matches:
                self._add_match(match, now)
            # The new matches' edges to cars are lower bounds, like any order's, so no car is up to date.
            fresh = {number for number in added if not (number % 2 and matches)}
            cycles = self._split(self._repair(now, gone, fresh), now)
            for slot in self._new_matches:
                self._drop(slot)
            self._new_matches.clear()
        self._matching.remove((), [2 * match.driver for match in matches])
        self._taken.take_changes()
        return cycles

    def _add_match(self, match: Match, now: float) -> None:
        free, taken, order = self._free, self._taken, match.orders[0]
        driver, waiting = free.drivers[match.driver], free.orders[order]
        start = driver.plan[-1] if driver.plan else driver
        drive_s = free.travel.seconds(start.lat, start.lon, waiting.pickup_lat, waiting.pickup_lon)
        pickup_at = max(max(now, free.rows[1]["free_at"].item(match.driver)) + drive_s, waiting.ready_at)
        slot = taken.add_order(
            waiting, free.ride_s(order), barred=(*free.barred.get(order, ()), driver.driver_id)
        )
        self._new_matches[slot] = match
        self._reserve()
        self._homes[slot], self._pickup_at[slot] = 2 * match.driver, pickup_at
        self._link_order(slot, now)

    def _link_order(self, slot: int, now: float) -> None:
        taken, is_new = self._taken, slot in self._new_matches
        since = now - FOLLOW_S
        cars, seconds = taken.drivers_near(slot, since, EDGES)
        numbers, times = [self._homes[slot : slot + 1], 2 * cars + 1], [np.zeros(1), since + seconds]
        if not is_new:  # Among the free drivers the policy has chosen already.
            drivers, seconds = self._free.driver_index.nearest(
                taken.plain_rules(now), taken.rows[0], slot, EDGES
            )
            numbers.append(2 * drivers)
            times.append(now + seconds)
        partners, costs = np.concatenate(numbers), self._costs(slot, np.concatenate(times))
        costs[0] = -self._discount(slot)
        self._matching.set_order(slot, partners, costs + self._prices[partners], self._lost_s)

    def _link_driver(self, number: int, now: float) -> None:
        """Give a driver edges that are right at this moment."""
        taken, (slot, is_car) = self._taken, divmod(number, 2)
        rows = (taken if is_car else self._free).rows[1]
        driver = self._free.drivers.get(slot)
        if is_car or (
            driver and driver.driver_id not in self._car_ids and not (self._free.pooling and driver.plan)
        ):
            orders, seconds = taken.order_index.nearest(taken.plain_rules(now), rows, slot, 2 * EDGES)
        else:
            orders, seconds = np.zeros(0, np.int64), np.zeros(0)
        times = now + seconds
        own = self._cars[slot][0] if is_car else _NONE
        if not is_car and self._new_matches:
            keep = [order not in self._new_matches for order in orders.tolist()]
            orders, times = orders[keep], times[keep]
            own = next((order for order, match in self._new_matches.items() if match.driver == slot), _NONE)
        costs = self._costs(orders, times)
        if own != _NONE:
            orders, costs = np.append(orders, own), np.append(costs, -self._discount(own))
        self._matching.set_driver(number, orders, costs + self._prices.item(number))

    def _price(self, numbers: Sequence[int]) -> None:
        """Find what some drivers are worth at this moment."""
        for is_car, table in enumerate((self._free, self._taken)) if self._prices_of else ():
            slots = np.array([number // 2 for number in numbers if number % 2 == is_car], np.int64)
            if len(slots) and self._prices_of:
                self._prices[2 * slots + is_car] = self._prices_of(table.rows[1], slots)

    def _discount(self, slot: int) -> float:
        return 1.0 if slot in self._new_matches else self._settings.reassign_saving_s

    def _costs(self, orders: int | Ints, arrivals: Floats) -> Floats:
        """How much later than now planned each pickup would be. A car that is early gains nothing by it."""
        ready_at = self._taken.rows[0]["pickup_after"][orders]
        costs: Floats = np.maximum(arrivals, ready_at) - self._pickup_at[orders]
        return costs

    def _follow(self, now: float, cars: Iterable[int] = ()) -> None:
        """Put some cars where they have got to, and all that have not been followed for a while."""
        due = [car for car in cars if self._followed_at.get(car, now) < now]
        for car, followed_at in self._followed_at.items():
            if followed_at > now - FOLLOW_S:
                break
            due.append(car)
        if not due:
            return
        places = [locate(self._cars[car][1], now, self._taken.travel) for car in due]
        self._taken.move_drivers(due, [place.lat for place in places], [place.lon for place in places])
        self._taken.rows[1]["free_at"][due] = [place.time for place in places]
        for car in due:
            del self._followed_at[car]
            self._followed_at[car] = now

    def _repair(self, now: float, gone: set[int], fresh: set[int]) -> dict[int, int]:
        """The orders whose drivers change, with their new numbers or `_NONE`, by edges that are all up to date."""
        matching, orders = self._matching, np.fromiter(self._taken.orders, np.int64, len(self._taken.orders))
        while True:
            matching.repair()
            drivers = matching.drivers_of(orders)
            moved = (drivers != self._homes[orders]).nonzero()[0]
            stale = sorted({*drivers[moved].tolist(), *self._homes[orders[moved]].tolist()} - fresh - {_NONE})
            if not stale:
                return dict(zip(orders[moved].tolist(), drivers[moved].tolist(), strict=True))
            self._follow(now, [number // 2 for number in stale if number % 2])
            self._price(stale)
            for number in stale:
                if not number % 2 and number // 2 in gone:
                    matching.remove_driver(number)
                else:
                    self._link_driver(number, now)
            fresh.update(stale)

    def _split(self, moved: dict[int, int], now: float) -> list[Cycle]:
        """The separate cycles and chains. A chain starts with the order that takes a free driver.

        A cycle starts with its least id, so that two zones that find it hold its drivers in the same sequence.
        A chain that would leave an order with no car is left out, whatever it gains.
        """
        taker_of = {number: slot for slot, number in moved.items()}
        homes = {self._homes.item(slot) for slot in moved}
        for slot in [slot for slot, number in moved.items() if number == _NONE]:
            while moved.pop(slot, None) is not None:
                slot = taker_of.get(self._homes.item(slot), _NONE)
        cycles = []
        for first in sorted(
            moved, key=lambda slot: (moved[slot] in homes, self._taken.orders[slot].order_id)
        ):
            cycle, slot = Cycle([], []), first
            while slot in moved:
                index, is_car = divmod(moved.pop(slot), 2)
                if slot in self._new_matches:
                    cycle.replaced.append(self._new_matches[slot])
                else:
                    driver = self._cars[index][1] if is_car else self._free.drivers[index]
                    pickup_at = self._pickup_at.item(slot) + self._matching.costs_of(np.array([slot])).item()
                    pickup_at -= self._prices.item(2 * index + is_car)
                    order_id = self._taken.orders[slot].order_id
                    cycle.reassignments.append(Reassignment(order_id, driver, None, max(pickup_at, now)))
                slot = taker_of.get(self._homes.item(slot), _NONE)
            if cycle.reassignments:
                cycles.append(cycle)
        return cycles

    def _drop(self, slot: int) -> None:
        self._taken.remove_order(slot, matched=True)
        self._matching.remove((slot,), (self._homes.item(slot),))

    def _reserve(self) -> None:
        slots = 2 * max(self._free.slots, self._taken.slots)
        if slots > len(self._homes):
            self._matching.reserve(slots)
            self._prices = grown(self._prices, slots)
            self._homes, self._pickup_at = grown(self._homes, slots, _NONE), grown(self._pickup_at, slots)

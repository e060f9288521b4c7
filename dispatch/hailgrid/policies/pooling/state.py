"""A zone's candidates in the tables that the pooling kernels read, and their bookings as matches."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import astuple, replace

from hailgrid.candidates import Candidates, Changes
from hailgrid.kernel import Ints, grown
from hailgrid.model import Order, Stop
from hailgrid.policies.interface import Match
from hailgrid.policies.pooling import cars, quotes
from hailgrid.policies.pooling.search import Pool, new_scratch
from hailgrid.policies.pooling.tables import (
    CAR,
    PAID_STOP,
    QUOTE,
    SHORTLIST,
    Demand,
    Fleet,
    PoolTerms,
    Shortlist,
)
from hailgrid.rules.book import MAX_STOPS
from hailgrid.rules.rows import NONE
from hailgrid.schedule import stops_of
from hailgrid.travel import streets_of

PRIORITY_SLACK_S = 30.0
"""The most that other orders may put off the pickup of one that has a priority."""

_UNPRICED = astuple(Shortlist(0, -math.inf, NONE, -math.inf, -math.inf))


class PoolState:
    """The cars, orders and quotes of a pooling policy.

    Changes are only noted as they come, and read when needed, so a car that changes twice is read once.
    """

    def __init__(self, candidates: Candidates, shortlist: int, terms: PoolTerms) -> None:
        self.rules = candidates.rules(0.0)
        self.terms = terms
        self.fleet = Fleet(np.zeros(0, CAR), np.zeros((0, MAX_STOPS), PAID_STOP), *np.zeros((3, 1), int))
        self.demand = Demand(
            candidates.order_index.rows, np.zeros(0, SHORTLIST), np.zeros((0, shortlist), QUOTE)
        )
        self.scratch = new_scratch()
        self.booked: Ints = np.zeros(0, int)
        """For each order slot, the car that a kernel has given it since `matches`, or NONE."""
        self.cars_read_at = -math.inf
        self._candidates = candidates
        self._new_orders: set[int] = set()
        self._promised: dict[int, float] = {}
        self._changed_cars: set[int] = set()
        self._streets = streets_of(candidates.travel)

    @property
    def pool(self) -> Pool:
        """The first argument of the kernels that choose cars."""
        return Pool(self.rules, self.terms, self.fleet, self.demand, self.scratch)

    @property
    def most_seats(self) -> int:
        """The seats of the largest car."""
        return int(self.fleet.cars["driver"]["seats"].max(initial=0, where=self.fleet.cars["serial"] != NONE))

    def note(self, changes: Changes) -> None:
        """Remember what to read next."""
        self._new_orders.update(changes.orders_added)
        self._changed_cars.update(changes.drivers_added, changes.drivers_removed, changes.drivers_moved)

    def read_orders(self, now: float, dispatch_at: float) -> None:
        """Set the clock, for a dispatch now or later, and take in the new orders."""
        self.rules = self._candidates.rules(now)
        self.terms = PoolTerms(dispatch_at + self.rules.max_pickup_s, *self.terms[1:])
        demand, orders = self.demand, self._candidates.order_index.rows
        if (size := len(orders)) > len(demand.shortlists):
            self.demand = Demand(orders, grown(demand.shortlists, size), grown(demand.quotes, size))
            self.booked = grown(self.booked, size, NONE)
        for slot in self._new_orders:
            self.demand.shortlists[slot] = _UNPRICED
        self._new_orders.clear()

    def read_cars(self) -> None:
        """Take in the cars that have changed, and move all to where they are by the clock."""
        self._reserve_cars()
        drivers, gone = self._candidates.drivers, []
        if self._changed_cars:
            slots = sorted(self._changed_cars)
            self._changed_cars.clear()
            gone = [slot for slot in slots if slot not in drivers or len(drivers[slot].plan) > MAX_STOPS]
            if present := sorted(set(slots).difference(gone)):
                described = cars.describe([drivers[slot] for slot in present], self._candidates.travel)
                cars.load(self.rules, self.terms, self.fleet, np.array(present), described)
        cars.advance(self.rules, self._streets, self.terms, self.fleet, np.array(gone, int))
        self.cars_read_at = self.rules.now

    def price(self, slots: Ints) -> None:
        """Bring these orders' shortlists up to date."""
        quotes.refresh(self.rules, self.terms, self.fleet, self.demand, slots)

    def book_by_priority(self, slots: Ints, book: Callable[[Ints], None]) -> None:
        """Have `book` find cars for these orders, one priority at a time from the highest."""
        if not self._candidates.prioritised:
            book(slots)
            return
        priorities = np.array([self._candidates.orders[slot].priority for slot in slots.tolist()])
        for priority in np.unique(priorities)[::-1]:
            book(tier := slots[priorities == priority])
            for slot in tier[self.booked[tier] != NONE].tolist() if priority else ():
                self._promise_pickup(slot)

    def _promise_pickup(self, slot: int) -> None:
        """Keep later orders from going before one that has just been booked. The promise allows for traffic."""
        rules, car, stops = (
            self.rules,
            self.fleet.cars[self.booked[slot]],
            self.fleet.stops[self.booked[slot]],
        )
        pickup = stops[np.argmax(stops["source"] == ~(2 * slot))]
        by = rules.now + (pickup["at"] + PRIORITY_SLACK_S - rules.now) / rules.time_share
        pickup["by"] = self._promised[slot] = float(min(pickup["by"], by))
        cars.retime(rules, self.terms, car, stops)

    def matches(self, slots: Ints) -> list[Match]:
        """What was booked for these orders: one match for each car, however many times it was chosen."""
        slots = slots[self.booked[slots] != NONE]
        packs: dict[int, list[int]] = {}
        for order, car in zip(slots.tolist(), self.booked[slots].tolist(), strict=True):
            packs.setdefault(car, []).append(order)
        self.booked[slots] = NONE
        self._changed_cars.update(packs)
        return [Match(car, tuple(pack), self._plan(car, pack)) for car, pack in packs.items()]

    def new_stops(self, order: Order, ride_s: float) -> tuple[Stop, Stop]:
        """An order's stops. The pickup limit becomes a promise, so that no later order can break it."""
        pickup, dropoff = stops_of(order, ride_s, self._candidates.settings)
        if pickup.by is None or pickup.by > self.terms.latest_pickup:
            pickup = replace(pickup, by=self.terms.latest_pickup)
        return pickup, dropoff

    def _plan(self, car: int, pack: Sequence[int]) -> tuple[Stop, ...]:
        """A booked car's stops."""
        candidates, new = self._candidates, {}
        for slot in pack:
            stops = self.new_stops(candidates.orders[slot], candidates.ride_s(slot))
            new[~(2 * slot)], new[~(2 * slot + 1)] = stops
            if slot in self._promised:
                new[~(2 * slot)] = replace(stops[0], by=self._promised.pop(slot))
        old = candidates.drivers[car].plan
        sources = self._sources[car, : len(old) + len(new)].tolist()
        return tuple([old[source] if source >= 0 else new[source] for source in sources])

    def _reserve_cars(self) -> None:
        fleet = self.fleet
        if (needed := max(self._changed_cars, default=0) + 1) > len(fleet.cars):
            size = needed + needed // 8 + 16  # Every order looks at every row, so there are few to spare.
            ring = np.zeros(1 << size.bit_length(), int)
            self.fleet = Fleet(
                grown(fleet.cars, size),
                grown(fleet.stops, size),
                ring,
                fleet.serials,
                np.zeros(size + 1, int),
            )
            self.fleet.cars["serial"][len(fleet.cars) :] = NONE
            self._sources = self.fleet.stops["source"]
            self.demand.shortlists["seen"] = NONE  # The old ring is gone.

"""A zone's candidates in the tables that the pooling kernels read, and their bookings as matches."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from hailgrid.candidates import Candidates
from hailgrid.candidates.index import NOWHERE, tie_of
from hailgrid.kernel import Ints, grown
from hailgrid.model import Driver, Stop
from hailgrid.policies.interface import Changes, Match
from hailgrid.policies.pooling import cars, quotes
from hailgrid.policies.pooling.search import Scratch, new_scratch
from hailgrid.policies.pooling.tables import CAR, MAX_STOPS, NONE, ORDER, QUOTE, STOP, Demand, Fleet, Terms
from hailgrid.schedule import stops_of
from hailgrid.travel.metric import Metric
from hailgrid.travel.roads import Roads


class Board:
    """Changes are only noted as they come. `update` reads them, so a car that changes twice is read once."""

    def __init__(self, candidates: Candidates, shortlist: int, wait_weight: float) -> None:
        settings, travel = candidates.settings, candidates.travel
        self.metric = travel.metric
        self.terms = Terms(
            *map(
                float,
                (
                    0,
                    0,
                    settings.stop_time_s,
                    settings.max_detour,
                    settings.cost_per_km / 1000,
                    settings.base_fee,
                    wait_weight,
                ),
            )
        )
        self.fleet = Fleet(
            np.zeros(0, CAR),
            np.zeros((0, MAX_STOPS), STOP),
            np.zeros((0, 3, 4)),
            np.zeros(1, int),
            np.zeros(1, int),
        )
        self.demand = Demand(
            np.zeros(0, ORDER), np.zeros((0, 4)), np.zeros((0, shortlist), QUOTE), np.zeros((0, 2))
        )
        self.scratch = new_scratch()
        self.booked: Ints = np.zeros(0, int)
        """For each order slot, the car that a kernel has given it since `matches`, or NONE."""
        self._candidates = candidates
        self._new_orders: set[int] = set()
        self._changed_cars: set[int] = set()
        if isinstance(travel, Roads):
            network = travel.network
            self._streets = (network.first_edge, network.edges, network.centres, network.places)
        else:  # The same types as a mapped file's, so that one compiled kernel serves both.
            words = self.metric.words
            self._streets = (words, words.reshape(1, -1), words, np.frombuffer(bytes(32)).reshape(1, 4))

    @property
    def tables(self) -> tuple[Metric, Terms, Fleet, Demand, Scratch]:
        """The first arguments of the kernels that choose cars."""
        return self.metric, self.terms, self.fleet, self.demand, self.scratch

    @property
    def most_seats(self) -> int:
        return int(self.fleet.cars["seats"].max(initial=0, where=self.fleet.cars["serial"] != NONE))

    def note(self, changes: Changes) -> None:
        self._new_orders.update(changes.orders_added)
        self._changed_cars.update(changes.drivers_added, changes.drivers_removed, changes.drivers_moved)

    def update(self, now: float, dispatch_at: float) -> None:
        """Make the tables true of this moment, for a dispatch now or later."""
        candidates = self._candidates
        self.terms = Terms(float(now), float(dispatch_at + candidates.settings.max_pickup_s), *self.terms[2:])
        self._reserve()
        if self._new_orders:
            self._admit_orders()
        numbers: list[float] = []
        gone = []
        for slot in sorted(self._changed_cars):
            driver = candidates.drivers.get(slot)
            if driver is None or len(driver.plan) > MAX_STOPS:
                gone.append(slot)
            else:
                self._describe(slot, driver, numbers)
        self._changed_cars.clear()
        if numbers:
            cars.load(self.metric, self.terms, self.fleet, np.array(numbers, float))
        cars.advance(self.metric, self._streets, self.terms, self.fleet, np.array(gone, int))

    def price(self, slots: Ints) -> None:
        """Bring these orders' shortlists up to date."""
        quotes.refresh(self.metric, self.terms, self.fleet, self.demand, slots)

    def matches(self, slots: Ints) -> list[Match]:
        """What was booked for these orders: one match for each car, however many times it was chosen."""
        slots = slots[self.booked[slots] != NONE]
        packs: dict[int, list[int]] = {}
        for order, car in zip(slots.tolist(), self.booked[slots].tolist(), strict=True):
            packs.setdefault(car, []).append(order)
        self.booked[slots] = NONE
        self._changed_cars.update(packs)
        return [Match(car, tuple(pack), self._plan(car, pack)) for car, pack in packs.items()]

    def _plan(self, car: int, pack: Sequence[int]) -> tuple[Stop, ...]:
        """A booked car's stops. The pickup limit becomes a promise, so that no later order can break it."""
        candidates, new = self._candidates, {}
        for slot in pack:
            pickup, new[~(2 * slot + 1)] = stops_of(
                candidates.orders[slot], candidates.ride_s(slot), candidates.settings
            )
            if pickup.by is None or pickup.by > self.terms.latest_pickup:
                pickup = replace(pickup, by=self.terms.latest_pickup)
            new[~(2 * slot)] = pickup
        old = candidates.drivers[car].plan
        sources = self._sources[car, : len(old) + len(new)].tolist()
        return tuple([old[source] if source >= 0 else new[source] for source in sources])

    def _describe(self, slot: int, driver: Driver, numbers: list[float]) -> None:
        """Add a driver to the numbers that `cars.load` reads."""
        place, plan, origin = self._candidates.travel.place, driver.plan, driver.origin
        target = (plan[0].lat, plan[0].lon) if plan else driver.heading
        destination = NOWHERE
        if driver.dest_lat is not None and driver.dest_lon is not None:
            destination = place(driver.dest_lat, driver.dest_lon)
        numbers += (
            slot,
            len(plan),
            driver.seats,
            math.inf if driver.trips_left is None else driver.trips_left,
            math.inf if driver.end_time is None else driver.end_time,
            tie_of(driver.driver_id),
            destination is not NOWHERE,
            target is not None,
            origin.time,
        )
        numbers += place(origin.lat, origin.lon) if target else place(driver.lat, driver.lon)
        numbers += place(*target) if target else NOWHERE
        numbers += destination
        pickups: dict[str, int] = {}
        for position, stop in enumerate(plan):
            numbers += place(stop.lat, stop.lon)
            by = math.inf if stop.by is None else stop.by
            if stop.kind == "pickup":
                pickups[stop.order_id] = position
                numbers += (stop.seats, by, math.inf, NONE)
            else:
                max_ride_s = math.inf if stop.max_ride_s is None else stop.max_ride_s
                numbers += (-stop.seats, by, max_ride_s, pickups.get(stop.order_id, NONE))

    def _admit_orders(self) -> None:
        candidates = self._candidates
        numbers: list[float] = []
        for slot in self._new_orders:
            if order := candidates.orders.get(slot):
                numbers += (slot, order.price or 0.0, slot in candidates.barred)
        if not self._new_orders.isdisjoint(candidates.barred):
            bars = [(slot, tie_of(driver_id)) for slot, ids in candidates.barred.items() for driver_id in ids]
            self.demand = self.demand._replace(bars=np.array(bars, float))
        self._new_orders.clear()
        quotes.admit(
            self.metric, self.terms, self.demand, candidates.order_index.rows, np.array(numbers, float)
        )

    def _reserve(self) -> None:
        fleet, demand = self.fleet, self.demand
        if (size := len(self._candidates.driver_index.rows)) > len(fleet.cars):
            ring = np.zeros(1 << size.bit_length(), int)
            self.fleet = Fleet(
                grown(fleet.cars, size),
                grown(fleet.stops, size),
                grown(fleet.courses, size),
                ring,
                fleet.serials,
            )
            self.fleet.cars["serial"][len(fleet.cars) :] = NONE
            self._sources = self.fleet.stops["source"]
            demand.orders["seen"] = NONE  # The old ring is gone.
        if (size := len(self._candidates.order_index.rows)) > len(demand.orders):
            self.demand = Demand(
                grown(demand.orders, size),
                grown(demand.dropoffs, size),
                grown(demand.quotes, size),
                demand.bars,
            )
            self.booked = grown(self.booked, size, NONE)

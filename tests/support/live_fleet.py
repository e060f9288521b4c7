"""A small live fleet that misbehaves as real ones do."""

import heapq
import itertools
import random
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from msgspec.structs import replace

from hailgrid.errors import HailgridError
from hailgrid.grid import Grid
from hailgrid.grid.regions import longest_pickup_m
from hailgrid.model import (
    Assigned,
    Cancel,
    Declined,
    DroppedOff,
    Offline,
    Online,
    Order,
    PickedUp,
    Position,
    Released,
)
from hailgrid.owners.shard.phones import VOTES
from hailgrid.policies import load_policy
from hailgrid.settings import Settings
from hailgrid_ops.bench.kafka_workers import wait_until
from hailgrid_streams.client import Client
from tests.support.guarantee import breaches

SETTINGS = Settings(speed_kmh=1000, expire_after_s=30, silent_after_s=120)
"""So fast that every car can reach every order, and zones contend for them."""

STOP_S = 0.4
CITY_DEGREES = 5


def point(chance, city=0):
    return 40.4 + CITY_DEGREES * city + chance.uniform(-0.02, 0.02), -3.7 + chance.uniform(-0.02, 0.02)


def city_grid(zones, cities=1):
    chance = random.Random(0)
    pickups = (point(chance, number % cities) for number in range(2000))
    return Grid.balanced(*zip(*pickups, strict=True), zones, reach_m=longest_pickup_m(SETTINGS))


@dataclass
class Car:
    """It makes the stops of the newest plan that it has read, one every `STOP_S`, and delivers whoever is aboard."""

    place: tuple
    plan: tuple = ()
    version: int = -1
    next_stop_at: float = 0.0
    done: set = field(default_factory=set)
    """Stops made, and those of orders declined, as the order's id and the kind."""
    aboard: set = field(default_factory=set)

    @property
    def city(self):
        return round((self.place[0] - 40.4) / CITY_DEGREES)

    def next_stop(self):
        """The order's id, the kind and the place; or None."""
        planned = {stop.order_id for stop in self.plan}
        stops = [(order_id, "dropoff", self.place) for order_id in sorted(self.aboard - planned)]
        stops += [(stop.order_id, stop.kind, (stop.lat, stop.lon)) for stop in self.plan]
        return next((stop for stop in stops if stop[:2] not in self.done), None)


class LiveFleet:
    """It runs in two threads for the length of a `with`. Rides take a second or so.

    While `unruly`, riders cancel, drivers decline and take breaks, and events come twice, late, out of
    order or dated years ahead. With `hitching`, every car has somewhere to go and will make any detour.
    A car needs `approach_s` to reach a pickup, which gives `--reassign` time to move the order. With several
    `cities`, a rider goes to the one with the fewest cars, so that cars keep passing between regions.
    """

    def __init__(
        self,
        connection,
        seed,
        *,
        drivers=60,
        orders_per_s=12,
        unruly=True,
        hitching=False,
        approach_s=STOP_S,
        cities=1,
    ):
        self.orders, self.cancelled, self.picked_at, self.dropped_at = {}, set(), {}, {}
        self.records, self.read_at, self.delays = [], [], []
        """`read_at` says when each record was read. `delays` has, for each first assignment, when the order was
        due and how much later it was read."""
        self.unruly, self.ordering, self.driving, self._approach_s = unruly, True, True, approach_s
        self.drivers = [f"d{number}" for number in range(drivers)]
        self._chance, self._gap_s = random.Random(seed), 1 / orders_per_s
        self._cars = {driver: Car(point(self._chance, n % cities)) for n, driver in enumerate(self.drivers)}
        self.cities = cities
        self._terms = (
            {"dest_lat": 40.4, "dest_lon": -3.7, "min_share": 1e-4, "max_trips": 1000} if hitching else {}
        )
        self._client, self._first_outcomes = Client(connection), {}
        self._agenda, self._serials, self._lock = [], itertools.count(), threading.RLock()
        self._errors, self._stopping, self._owed = [], False, 0

    def __enter__(self):
        self._reading = self._client.assignments()
        self._client.send(*(self._online(driver, time.time()) for driver in self.drivers))
        self._threads = [
            threading.Thread(target=self._guard, args=(job,), daemon=True) for job in (self._send, self._read)
        ]
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *error):
        self._stopping = True
        for thread in self._threads:
            thread.join(1.0)
        self._client.close()

    def served_since(self, moment):
        """How many orders placed after `moment` have been assigned."""
        assert not self._errors, self._errors
        return sum(due > moment for due, _ in self.delays)

    def probe(self, grid, zone):
        """Place an order in this zone now, with no mishap. Gives its id."""
        with self._lock:
            return self.order_at(
                next(at for at in iter(self._pickup, None) if grid.zone_of(*at) == zone)
            ).order_id

    def order_at(self, pickup, **terms):
        """Place an order now, with no mishap, and give it."""
        with self._lock:
            order = Order(f"o{len(self.orders)}", time.time(), *pickup, *self._dropoff(), **terms)
            self.orders[order.order_id] = order
            heapq.heappush(self._agenda, (order.time, next(self._serials), order))
            return order

    @contextmanager
    def parked(self):
        """Let every ride end. For the length of the `with`, nothing happens but what the caller does."""
        before, self.unruly, self.ordering = self.unruly, False, False
        wait_until(self.at_rest, "every order's outcome")
        self.driving = False
        yield
        self.unruly, self.ordering, self.driving = before, True, True

    def send(self, *events):
        """At once, and with no mishap."""
        self._client.send(*events)

    def place_of(self, driver):
        return self._cars[driver].place

    def cars_in(self, city):
        return [driver for driver in self.drivers if self._cars[driver].city == city]

    def move(self, places, *, online=False):
        """Put each of these drivers at its place. It reports that often enough to be believed, however far it is."""
        now, events = time.time(), []
        for driver, place in places.items():
            self._cars[driver].place = place
            events += [self._online(driver, now)] * online
            events += [Position(driver, now + fix / 1000, *place) for fix in range(1, VOTES + 2)]
        self.send(*events)

    def history(self, order_id):
        """The records of an order that have been read."""
        assert not self._errors, self._errors
        return [record for record in self.records if record.order_id == order_id]

    def first_outcome(self, order_id):
        """The type of the order's first record, if that has been read."""
        assert not self._errors, self._errors
        return self._first_outcomes.get(order_id)

    def at_rest(self):
        """Whether nothing is left to send or to drive, and every order has an outcome."""
        with self._lock:
            last = {record.order_id: record for record in self.records}
            settled = all(order in last and not isinstance(last[order], Released) for order in self.orders)
            driving = any(car.next_stop() for car in self._cars.values())
            return settled and not driving and not self._agenda and not self._owed

    def breaches(self, settings):
        """Where all that was read breaks the guarantee, as strictly as the policy allows."""
        policy = load_policy(settings.policy)
        pooling = getattr(policy, "pooling", False)
        with self._lock:
            return breaches(
                self.orders,
                self.cancelled,
                self.dropped_at,
                self.records,
                busy_drivers=pooling or getattr(policy, "busy_drivers", False),
                seats=settings.seats if pooling else 1,
                picked_at=self.picked_at,
            )

    def place(self, due, city=None):
        order = Order(f"o{len(self.orders)}", due, *self._pickup(city), *self._dropoff())
        if self.unruly and self._chance.random() < 0.02:
            order = replace(order, time=due + 1e8)
        self.orders[order.order_id] = order
        self._post(due, order)
        if self.unruly and self._chance.random() < 0.15:
            self.cancelled.add(order.order_id)
            at = due + self._chance.expovariate(5)
            self._post(at, Cancel(order.order_id, at, order.pickup_lat, order.pickup_lon))
        return order.order_id

    def roll_call(self, drivers):
        """Send every other car home, and place one order for each of these. Gives their ids."""
        with self._lock:
            now = time.time()
            for driver in set(self.drivers) - set(drivers):
                self._post(now, Offline(driver, now))
            return [self.place(now + 0.5, self._cars[driver].city) for driver in drivers]

    def _pickup(self, city=None):
        return point(self._chance, self._chance.randrange(self.cities) if city is None else city)

    def _dropoff(self):
        cities = [car.city for car in self._cars.values()]
        return point(self._chance, min(range(self.cities), key=cities.count))

    def _online(self, driver, at):
        return Online(driver, at, *self._cars[driver].place, **self._terms)

    def _post(self, due, event):
        chance = self._chance
        if self.unruly and chance.random() < 0.1:
            due += chance.uniform(0, 1.5)
        for at in [due, due + chance.uniform(0, 2)][: 1 + (self.unruly and chance.random() < 0.1)]:
            heapq.heappush(self._agenda, (at, next(self._serials), event))

    def _act(self, due):
        """What happens beside each order: some cars report, and one may take a break."""
        chance = self._chance
        for driver in chance.sample(self.drivers, 3):
            car = self._cars[driver]
            car.place = car.place if car.next_stop() else point(chance, car.city)
            ahead_s = 1e8 if self.unruly and chance.random() < 0.02 else 0
            self._post(due, Position(driver, due + ahead_s, *car.place))
        if self.unruly and chance.random() < 0.1:
            driver = chance.choice(self.drivers)
            self._post(due, Offline(driver, due))
            self._post(due + 0.5, self._online(driver, due + 0.5))

    def _drive(self, now):
        for driver, car in self._cars.items():
            if now >= car.next_stop_at and (stop := car.next_stop()):
                order_id, kind, car.place = stop
                car.done.add((order_id, kind))
                car.next_stop_at = now + (STOP_S if kind == "pickup" else self._approach_s)
                (car.aboard.add if kind == "pickup" else car.aboard.discard)(order_id)
                (self.picked_at if kind == "pickup" else self.dropped_at)[driver, order_id] = now
                self._post(now, (PickedUp if kind == "pickup" else DroppedOff)(driver, now, order_id))

    def _send(self):
        next_order_at = time.time()
        while not self._stopping:
            events = []
            with self._lock:
                while self.ordering and next_order_at <= time.time():
                    # Or after an outage a probe would wait for a car, and be taken for a zone that is stuck.
                    if len(self.orders) - len(self._first_outcomes) < len(self.drivers) / 2:
                        self.place(next_order_at)
                    self._act(next_order_at)
                    next_order_at += self._chance.expovariate(1 / self._gap_s)
                if not self.ordering:
                    next_order_at = time.time()
                if self.driving:
                    self._drive(time.time())
                while self._agenda and self._agenda[0][0] <= time.time():
                    events.append(heapq.heappop(self._agenda)[2])
                self._owed = len(events)
            while events and not self._stopping:
                with suppress(HailgridError):  # As a real producer would: a repeat does no harm.
                    self._client.send(*events)
                    break
                time.sleep(0.1)
            self._owed = 0
            time.sleep(0.02)

    def _read(self):
        for record in self._reading:
            with self._lock:
                now = time.time()
                self.records.append(record)
                self.read_at.append(now)
                self._first_outcomes.setdefault(record.order_id, record.__struct_config__.tag)
                if record.driver_id is not None:
                    self._tell_driver(record, now)
                if isinstance(record, Assigned) and record.attempt == 1:
                    due = self.orders[record.order_id].time
                    self.delays.append((due, now - due))

    def _tell_driver(self, record, now):
        car, stops = self._cars[record.driver_id], {(record.order_id, kind) for kind in ("pickup", "dropoff")}
        if not car.next_stop():
            car.next_stop_at = now + self._approach_s
        if record.version > car.version:
            car.plan, car.version = record.plan, record.version
        if (
            isinstance(record, Assigned)
            and self.unruly
            and not stops & car.done
            and self._chance.random() < 0.1
        ):
            car.done |= stops
            self._post(now + 0.1, Declined(record.driver_id, now + 0.1, record.order_id))

    def _guard(self, job):
        try:
            job()
        except Exception as error:
            if not self._stopping:
                self._errors.append(error)

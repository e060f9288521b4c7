"""A small live fleet that misbehaves as real ones do, and a check of the guarantee on what it was told."""

import heapq
import itertools
import random
import re
import threading
import time
from collections import defaultdict

from msgspec.structs import replace

from hailgrid.grid import Grid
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
from hailgrid.settings import Settings
from hailgrid_streams.client import Client

SETTINGS = Settings(speed_kmh=1000, expire_after_s=30, silent_after_s=120)
"""So fast that every car can reach every order, and zones contend for them."""

_LEGAL = re.compile(r"(assigned released )*(assigned |assigned cancelled |cancelled |expired |rejected )")


def point(chance):
    return 40.4 + chance.uniform(-0.02, 0.02), -3.7 + chance.uniform(-0.02, 0.02)


def city_grid(zones):
    chance = random.Random(0)
    return Grid.balanced(*zip(*(point(chance) for _ in range(2000)), strict=True), zones)


class LiveFleet:
    """It runs in two threads for the length of a `with`. Rides take a second or so.

    While `unruly`, riders cancel, drivers decline and take breaks, and events come twice, late, out of
    order or dated years ahead.
    """

    def __init__(self, connection, seed, *, drivers=60, orders_per_s=12, unruly=True):
        self.orders, self.cancelled, self.dropped_at = {}, set(), {}
        self.records, self.delays = [], []
        """`delays` has, for each first assignment, when the order was due and how much later it was read."""
        self.unruly, self.ordering, self.driving = unruly, True, True
        self.drivers = [f"d{number}" for number in range(drivers)]
        self._chance, self._gap_s = random.Random(seed), 1 / orders_per_s
        self._client = Client(connection)
        self._agenda, self._serials, self._lock = [], itertools.count(), threading.RLock()
        self._errors, self._stopping, self._owed = [], False, 0

    def __enter__(self):
        self._reading = self._client.assignments()
        now = time.time()
        self._client.send(*(Online(driver, now, *point(self._chance)) for driver in self.drivers))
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

    def at_rest(self):
        """Whether nothing is left to send, and every order has an outcome."""
        with self._lock:
            last = {record.order_id: record for record in self.records}
            settled = all(order in last and not isinstance(last[order], Released) for order in self.orders)
            return settled and not self._agenda and not self._owed

    def place(self, due):
        order = Order(f"o{len(self.orders)}", due, *point(self._chance), *point(self._chance))
        if self.unruly and self._chance.random() < 0.02:
            order = replace(order, time=due + 1e8)
        self.orders[order.order_id] = order
        self._post(due, order)
        if self.unruly and self._chance.random() < 0.15:
            self.cancelled.add(order.order_id)
            at = due + self._chance.expovariate(5)
            self._post(at, Cancel(order.order_id, at, order.pickup_lat, order.pickup_lon))
        return order.order_id

    def roll_call(self):
        """Stop driving, and place one order for each car. Gives their ids."""
        with self._lock:
            self.driving = False
            return [self.place(time.time()) for _ in self.drivers]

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
            ahead_s = 1e8 if self.unruly and chance.random() < 0.02 else 0
            self._post(due, Position(driver, due + ahead_s, *point(chance)))
        if self.unruly and chance.random() < 0.1:
            driver = chance.choice(self.drivers)
            self._post(due, Offline(driver, due))
            self._post(due + 0.5, Online(driver, due + 0.5, *point(chance)))

    def _send(self):
        next_order_at = time.time()
        while not self._stopping:
            events = []
            with self._lock:
                while self.ordering and next_order_at <= time.time():
                    self.place(next_order_at)
                    self._act(next_order_at)
                    next_order_at += self._chance.expovariate(1 / self._gap_s)
                while self._agenda and self._agenda[0][0] <= time.time():
                    events.append(heapq.heappop(self._agenda)[2])
                    if isinstance(events[-1], DroppedOff):
                        self.dropped_at.setdefault((events[-1].driver_id, events[-1].order_id), time.time())
                self._owed = len(events)
            if events:
                self._client.send(*events)
            self._owed = 0
            time.sleep(0.01)

    def _read(self):
        for record in self._reading:
            with self._lock:
                now = time.time()
                self.records.append(record)
                if not isinstance(record, Assigned):
                    continue
                if record.attempt == 1:
                    due = self.orders[record.order_id].time
                    self.delays.append((due, now - due))
                if self.unruly and self._chance.random() < 0.1:
                    self._post(now + 0.1, Declined(record.driver_id, now + 0.1, record.order_id))
                elif self.driving:
                    self._post(now + 0.4, PickedUp(record.driver_id, now + 0.4, record.order_id))
                    self._post(now + 1.0, DroppedOff(record.driver_id, now + 1.0, record.order_id))

    def _guard(self, job):
        try:
            job()
        except Exception as error:
            if not self._stopping:
                self._errors.append(error)


def breaches(orders, cancelled, dropped_at, records, *, busy_drivers=False):
    """Where the records, in the order read, break the guarantee. `busy_drivers` is the policy's."""
    found = []
    by_order, by_driver = defaultdict(list), defaultdict(list)
    for record in records:
        by_order[record.order_id].append(record)
        if record.driver_id is not None:
            by_driver[record.driver_id].append(record)
    for order_id in orders.keys() | by_order.keys():
        history = by_order[order_id]
        kinds = [record.__struct_config__.tag for record in history]
        attempts = [1 + kinds[:position].count("released") for position in range(len(kinds))]
        if (
            order_id not in orders
            or not _LEGAL.fullmatch("".join(f"{kind} " for kind in kinds))
            or [record.attempt for record in history] != attempts
            or ("cancelled" in kinds and order_id not in cancelled)
        ):
            found.append(
                f"order {order_id}: {[(kind, r.attempt) for kind, r in zip(kinds, history, strict=True)]}"
            )
    for driver_id, history in by_driver.items():
        found += (f"driver {driver_id} {fault}" for fault in _plan_faults(history, dropped_at, busy_drivers))
    return found


def _plan_faults(history, dropped_at, busy_drivers):
    """A plan keeps all that its driver holds, one ride at a time. Only some policies may add to a busy one."""
    held, version = set(), -1
    for record in sorted(history, key=lambda record: record.version):
        if record.version == version:
            yield f"has two plans of version {version}"
        if not isinstance(record, Assigned) and record.order_id not in held:
            yield f"lost {record.order_id}, which it did not hold"
        held, version = held - {record.order_id}, record.version
        rides = [order_id for order_id, _ in itertools.groupby(stop.order_id for stop in record.plan)]
        for order_id in sorted(held.difference(rides)):
            held.remove(order_id)
            if dropped_at.get((record.driver_id, order_id), float("inf")) > record.time:
                yield f"got a plan that leaves out {order_id}, which it had not delivered"
        if isinstance(record, Assigned):
            if held and not busy_drivers:
                yield f"got {record.order_id} while it held {min(held)}"
            held.add(record.order_id)
        if len(set(rides)) < len(rides) or not held.issuperset(rides):
            yield f"has a plan of version {version} with two rides at once, or one that it was not given"

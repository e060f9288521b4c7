"""One seeded run: mishaps, and then calm, in which everything must end and every car must be free."""

import os
import random

from hailgrid.model import Assigned, Change, DroppedOff, Offline, Override, PickedUp, Position
from tests.support.points import point
from tests.support.protocol import rank_checks, rest_checks
from tests.support.protocol.cluster import UnrulyNetwork
from tests.support.protocol.ledger import Ledger
from tests.support.protocol.people import DRIVERS, People
from tests.support.protocol.setups import draw_setup

EFFORT = float(os.environ.get("FUZZ_EFFORT", "1"))
HOUR_S = 3600.0


class World:
    """The same arguments always give the same run. `cluster` builds a `cluster.Cluster`."""

    def __init__(self, seed, policy, towns=1, cluster=UnrulyNetwork):
        self.name = f"{policy}/{towns}/{seed}"
        self.chance = random.Random(self.name)
        self.setup = draw_setup(self.chance, policy, towns)
        self.ledger = Ledger(self.setup.settings, self.setup.policy)
        self.people = People(self.chance, self.setup, self.ledger)
        self.cluster = cluster(self.setup, self.ledger.commit)

    def run(self, steps=400):
        """Raises an error that names the run, if any check fails."""
        try:
            self.misbehave(steps)
            self.calm_down()
            self.wind_down()
            rest_checks.check_histories(self.ledger)
            self.roll_call()
            if self.setup.settings.areas:
                self.queue_up()
            if self.setup.settings.fair_within_s:
                self.share_out()
            self.drive_far()
            self.come_back_later()
        except Exception as error:
            error.add_note(f"in the seeded run {self.name}")
            raise
        return self

    def send(self, *events):
        for event in events:
            self.ledger.note_sent(event)
            self.cluster.send(event, self.chance.randrange(60) if self.chance.random() < 0.3 else None)

    def wait(self, seconds):
        self.cluster.run_until(self.cluster.now + seconds)

    def rest(self, seconds=0):
        self.wait(seconds)
        live = self.cluster.live()
        for check in (*rest_checks.CHECKS, rank_checks.check_queues):
            check(self.ledger, live)

    def misbehave(self, steps):
        chance, cluster = self.chance, self.cluster
        pace_s = chance.choice([0.3, 1.5, 1.5])
        at_work = DRIVERS if self.setup.many_moves else DRIVERS[:3]
        self.send(*(self.people.online(driver_id, cluster.now) for driver_id in at_work))
        for _ in range(steps):
            roll = chance.random()
            if roll < 0.2:
                self.send(*self.people.events(cluster.now))
            elif roll < 0.32:
                cluster.now += pace_s * (chance.expovariate(1) if chance.random() < 0.92 else 30)
            else:
                cluster.stir(chance)

    def calm_down(self):
        """No order waits beside a free car for longer than a hold for a guest and a driver's being avoided."""
        self.rest()
        pairs = rest_checks.easy_pairs(self.ledger)
        self.wait(8)
        self.rest(8)
        pairs &= rest_checks.easy_pairs(self.ledger)
        assert not pairs, f"these orders wait beside these free cars: {pairs}"

    def wind_down(self):
        """Each driver is at work, and delivers what the trips topic says that it has."""
        cluster, ledger = self.cluster, self.ledger
        for _ in range(40):
            self.wait(0.01)
            self.send(*(self.people.online(name, cluster.now, max_trips=99) for name in DRIVERS))
            self.wait(0)
            if not (unfinished := ledger.unfinished()):
                return
            self.send(*(DroppedOff(t.driver_id, cluster.now, t.order_id) for t in unfinished if t.driver_id))
            self.wait(4 if any(trip.driver_id for trip in unfinished) else 40)
        raise AssertionError(f"these orders never end: {unfinished}")

    def roll_call(self):
        """Every car is free, and takes an order at its door."""
        cluster, ledger, towns = self.cluster, self.ledger, self.setup.towns
        self.wait(301)  # Holds lapse, and the fastest clock is passed.
        rest_checks.check_nothing_left(cluster.live())
        doors = [point(9000 + 5000 * n + towns[n % len(towns)]) for n in range(len(DRIVERS))]
        self.send(*map(self.people.online, DRIVERS, [cluster.now] * len(doors), doors))
        self.rest()
        self._creep(doors)
        before = len(ledger.records)
        self.send(*(self.people.order(cluster.now, door, door, price=1e4) for door in doors))
        self.wait(24 if self.setup.policy else 3.5)  # The careless policy tries car after car.
        booked = {record.driver_id for record in ledger.records[before:] if type(record) is Assigned}
        assert booked == set(DRIVERS), f"only {booked} took the orders at their doors"

    def queue_up(self):
        """Cars that enter a rank in turn leave it in turn, through crashes and new grids. The last is the nearest."""
        cluster, ledger, names = self.cluster, self.ledger, [f"queuer{n}" for n in (2, 0, 1)]
        self.send(*(Offline(name, cluster.now) for name in DRIVERS))
        for number, name in enumerate(names):
            self.wait(1)
            self.send(
                self.people.online(name, cluster.now, point(rank_checks.DEPOT_EAST_M + 700 + 80 * number))
            )
        for name in names:
            for _ in range(100):
                cluster.stir(self.chance)
            self.rest(1)
            door = point(rank_checks.DEPOT_EAST_M + 900)
            self.send(order := self.people.order(cluster.now, door, point(-20_000), price=1e4))
            self.wait(0)
            assert ledger.last_trips[order.order_id].driver_id == name, f"it was {name}'s turn for {order}"
            self.send(DroppedOff(name, cluster.now, order.order_id), Offline(name, cluster.now))
            self.wait(0)

    def share_out(self):
        """Through crashes and new grids, the higher of two orders gets the car, and the car is the one idle longest."""
        cluster, ledger, door = self.cluster, self.ledger, point(-40_000)
        self.send(*(Offline(name, cluster.now) for name in DRIVERS))
        self.wait(0)
        for name, east_m, false_s in (("patient", -40_100, 0), ("eager", -40_000, 5000)):
            self.send(self.people.online(name, cluster.now - false_s, point(east_m), max_trips=1, seats=1))
            self.wait(1)
        for _ in range(100):
            cluster.stir(self.chance)
        self.rest(1)
        self.send(order := self.people.order(cluster.now, door, point(-20_000), price=1e4))
        self.wait(3.5)
        assert ledger.last_trips[order.order_id].driver_id == "patient", f"{order} passed over an idle car"
        self.send(DroppedOff("patient", cluster.now, order.order_id), Offline("eager", cluster.now))
        self.wait(0)
        further_m = 500 if self.setup.settings.border_s is None else 0  # A zone must see its rival.
        rivals = [
            self.people.order(cluster.now, point(east_m), point(-20_000), price=1e4, priority=priority)
            for east_m, priority in ((-40_000, 2), (-40_000 - further_m, 3))
        ]
        self.send(*rivals)
        self.wait(0)
        self.send(self.people.online("last", cluster.now, door, max_trips=1, seats=1))
        self.wait(16)
        given = [record.order_id for record in ledger.records if record.driver_id == "last"]
        assert given[:1] == [rivals[1].order_id], f"{rivals[1]} did not go first"
        self.send(Offline("last", cluster.now))
        self.wait(self.setup.settings.expire_after_s)

    def drive_far(self):
        """An order gets a car that has refused it once. After an hour on board, it can still be changed."""
        cluster, ledger = self.cluster, self.ledger
        self.send(*(Offline(name, cluster.now) for name in DRIVERS))
        self.wait(0)
        cluster.now += self.setup.settings.expire_after_s + 1
        start, driver_id = point(-9000), "newcomer"
        order = self.people.order(cluster.now, start, point(-160_000), price=1e4)
        self.send(order, Override(order.order_id, cluster.now, *start, "assign", driver_id))
        self.wait(0)
        self.send(self.people.online(driver_id, cluster.now, start))
        self.wait(7)
        self.wait(7)
        assert ledger.last_trips[order.order_id].driver_id, f"{order} still avoids the car that refused it"
        self.send(PickedUp(driver_id, cluster.now, order.order_id))
        self._leap(1.1 * HOUR_S)
        self.send(Change(order.order_id, cluster.now, *start, *point(-150_000)))
        self.rest()
        assert ledger.last_trips[order.order_id].state == "on_board", f"{order} is not under way"
        self.send(DroppedOff(driver_id, cluster.now, order.order_id))

    def come_back_later(self):
        """The drivers and orders have been forgotten. The drivers start a new day, and every order is sent again."""
        cluster, ledger = self.cluster, self.ledger
        self._leap(1.1 * HOUR_S)
        self.rest()
        self.send(*(self.people.online(name, cluster.now) for name in DRIVERS))
        self.wait(0)
        before = len(ledger.records)
        self.send(*list(ledger.orders.values()))
        self.wait(0)
        assert not ledger.records[before:], f"a repeat was served again: {ledger.records[before:]}"

    def _creep(self, places):
        """Every car moves a few metres, which changes no version."""
        ledger, now = self.ledger, self.cluster.now
        before = [ledger.drivers[name].driver.version for name in DRIVERS]
        for north in (0.0002, 0.0004):
            for name, (lat, lon) in zip(DRIVERS, places, strict=True):
                self.send(Position(name, now, lat + north, lon))
            self.rest()
        assert before == [ledger.drivers[name].driver.version for name in DRIVERS], (
            "a position raised a version"
        )

    def _leap(self, seconds):
        """Time passes with no timer fired on the way."""
        self.wait(0)
        self.cluster.now += seconds
        self.wait(0)

"""One seeded run: mishaps, and then calm, in which everything must end and every car must be free."""

import os
import random

from hailgrid.model import Assigned, DroppedOff, Offline
from tests.support.points import point
from tests.support.protocol import end_checks
from tests.support.protocol.cluster import UnrulyNetwork
from tests.support.protocol.ledger import AWAITING_MENDS, Ledger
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
        self.people = People(self.chance, self.setup.towns, self.ledger)
        self.cluster = cluster(self.setup, self.ledger.commit)

    def run(self, steps=400):
        """Raises an error that names the run, if any check fails."""
        try:
            self.misbehave(steps)
            self.wind_down()
            end_checks.check_histories(self.ledger)
            self.roll_call()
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

    def misbehave(self, steps):
        chance, cluster = self.chance, self.cluster
        pace_s = chance.choice([0.3, 1.5, 1.5])
        self.send(*(self.people.online(driver_id, cluster.now) for driver_id in DRIVERS[:3]))
        for _ in range(steps):
            roll = chance.random()
            if roll < 0.2:
                self.send(*self.people.events(cluster.now))
            elif roll < 0.32:
                cluster.now += pace_s * (chance.expovariate(1) if chance.random() < 0.92 else 30)
            else:
                cluster.stir(chance)
        self.wait(0)
        end_checks.check_copies(self.ledger, cluster.live())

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
        doors = [point(9000 + 5000 * n + towns[n % len(towns)]) for n in range(len(DRIVERS))]
        self.send(*map(self.people.online, DRIVERS, [cluster.now] * len(doors), doors))
        self.wait(0)
        end_checks.check_copies(ledger, cluster.live())
        before = len(ledger.records)
        self.send(*(self.people.order(cluster.now, door, door, price=1e4) for door in doors))
        self.wait(24 if self.setup.policy else 3.5)  # The careless policy tries car after car.
        booked = {record.driver_id for record in ledger.records[before:] if type(record) is Assigned}
        assert booked == set(DRIVERS), f"only {booked} took the orders at their doors"

    def come_back_later(self):
        """All go home and are forgotten. Then every order is sent again, and the drivers start a new day."""
        cluster, ledger = self.cluster, self.ledger
        self.send(*(Offline(name, cluster.now) for name in DRIVERS))
        self.wait(0)
        cluster.now += self.setup.settings.expire_after_s + 1
        for _ in range(2):
            self.wait(0)
            cluster.now += 1.1 * HOUR_S
        self.wait(0)
        self.send(*(self.people.online(name, cluster.now) for name in DRIVERS))
        self.wait(0)
        before = len(ledger.records)
        if "repeats_dated_ahead" not in AWAITING_MENDS:
            self.send(*list(ledger.orders.values()))
        self.wait(0)
        assert not ledger.records[before:], f"a repeat was served again: {ledger.records[before:]}"

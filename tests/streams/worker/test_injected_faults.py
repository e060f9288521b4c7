"""Seeded runs of unruly events through workers that crash, while handlers raise errors for some of their messages."""

import random
import zlib
from collections import Counter
from types import SimpleNamespace

import pytest

from hailgrid.model import Assigned, DroppedOff, Online, Order, Released
from hailgrid.owners import Partition
from hailgrid_streams.wire.formats import encode, read_trip
from hailgrid_streams.worker.quarantine import LAST_RETRY_S
from tests.support.list_topics import TOPICS, Logs, ManualClock
from tests.support.points import point
from tests.support.protocol import order_checks
from tests.support.protocol.inside import live_facts
from tests.support.protocol.ledger import ENDINGS
from tests.support.protocol.people import DRIVERS
from tests.support.protocol.world import EFFORT, World


class Workers(Logs):
    """Two workers that share the partitions."""

    def __init__(self, setup, on_commit):
        super().__init__(setup.grid, setup.settings, ManualClock(setup.start))
        indices = range(setup.grid.zones)
        self.shares = [indices[::2], indices[1::2]]
        self.workers = [self.processor(*share) for share in self.shares]

    def last_trips(self):
        trips = (read_trip(value) for _, value in self.entries[TOPICS.trips, 0])
        return {trip.order_id: trip for trip in trips}


@pytest.fixture
def faults(monkeypatch):
    """While `share` is above 0, that share of messages raise each time, and so do a few decisions at random."""
    state = SimpleNamespace(share=0.0, chance=random.Random(0), kinds=Counter())
    receive, advance = Partition.receive, Partition.advance

    def faulty_receive(partition, batch, now):
        receive(partition, batch, now)
        for message in batch if state.share else ():
            # An order that is only passing through has no zone to reject it, and would get just its dead letter.
            passes = type(message) is Order and partition.zone.orders.find(message.order_id) is None
            if not passes and zlib.crc32(encode(message)) % 1000 < 1000 * state.share:
                state.kinds[type(message).__name__] += 1
                raise KeyError(-1)

    def faulty_advance(partition, now):
        advance(partition, now)
        if state.chance.random() < state.share / 5:
            raise KeyError(-1)

    monkeypatch.setattr(Partition, "receive", faulty_receive)
    monkeypatch.setattr(Partition, "advance", faulty_advance)
    return state


def play(world, logs):
    chance = world.chance
    for _ in range(120):
        logs.clock.now += chance.expovariate(1.5) if chance.random() < 0.97 else 25.0
        world.ledger.records = logs.records()
        for event in world.people.events(logs.clock.now) if chance.random() < 0.5 else ():
            world.ledger.note_sent(event)
            astray = chance.random() < 0.3
            logs.send(event, to=chance.randrange(world.setup.grid.zones) if astray else None)
        for number in chance.sample([0, 1], chance.randint(1, 2)):
            logs.feed(logs.workers[number])
            if chance.random() < 0.01:
                logs.workers[number] = logs.processor(*logs.shares[number])
            logs.commit(logs.workers[number])
        partitions = [task.partition for worker in logs.workers for task in worker.tasks.values()]
        drivers = [
            fact for each in partitions for key, fact in live_facts(each).items() if key[0] == "driver"
        ]
        names = [name for record in drivers for name in (record.driver.driver_id, *record.rides)]
        assert len(set(names)) == len(names), "a driver has two shards, or an order two drivers"


def check_orders(ledger, logs):
    for record in logs.records():
        order_checks.check_record(ledger, record)
        ledger.histories[record.order_id].append(record)
    assert ledger.histories.keys() == ledger.orders.keys()
    assert not any(type(history[-1]) is Released for history in ledger.histories.values())


def wind_down(world, logs):
    """Each driver goes to work, and delivers what the trips topic says that it has."""
    for turn in range(30):
        logs.let_pass(3, *logs.workers, step_s=1)
        unfinished = [trip for trip in logs.last_trips().values() if trip.state not in ENDINGS]
        if turn and not unfinished:
            return
        logs.send(
            *(Online(name, logs.clock.now, *world.people.somewhere(), max_trips=99) for name in DRIVERS)
        )
        logs.send(*(DroppedOff(t.driver_id, logs.clock.now, t.order_id) for t in unfinished if t.driver_id))
        logs.let_pass(60, *logs.workers, step_s=30)
    raise AssertionError(f"these orders never end: {unfinished}")


def roll_call(world, logs):
    """Every car is free, and takes an order at its door."""
    logs.let_pass(LAST_RETRY_S, *logs.workers, step_s=LAST_RETRY_S / 2)
    doors = [
        point(9000 + 5000 * n + world.setup.towns[n % len(world.setup.towns)]) for n in range(len(DRIVERS))
    ]
    logs.send(*(Online(name, logs.clock.now, *door) for name, door in zip(DRIVERS, doors, strict=True)))
    logs.let_pass(2, *logs.workers, step_s=0.5)
    before = len(logs.records())
    for door in doors:
        logs.send(order := world.people.order(logs.clock.now, door, price=1e4))
        world.ledger.note_sent(order)
    logs.let_pass(5, *logs.workers, step_s=0.5)
    last = logs.records()[before:]
    assert sorted(record.driver_id for record in last if type(record) is Assigned) == DRIVERS


@pytest.mark.parametrize(
    ("policy", "towns", "runs"), [("nearest", 1, 25), ("earliest", 3, 15), ("pool-pbm", 1, 10)]
)
def test_every_order_ends_once_and_every_car_can_be_booked_again(faults, policy, towns, runs):
    for seed in range(int(runs * EFFORT)):
        world = World(f"faults/{seed}", policy, towns, cluster=Workers)
        faults.share, faults.chance = 0.0, random.Random(seed)
        logs = world.cluster
        logs.send(*(Online(name, logs.clock.now, *world.people.somewhere()) for name in DRIVERS))
        try:
            faults.share = world.chance.choice([0.02, 0.1])
            play(world, logs)
            faults.share = 0.0
            wind_down(world, logs)
            roll_call(world, logs)
            check_orders(world.ledger, logs)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    assert faults.kinds.keys() >= {"Order", "Online", "Position", "Proposal", "Verdict", "DriverCopy"}

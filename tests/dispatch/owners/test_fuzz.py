"""The protocol under random delays, interleavings, repeats, crashes and changes of grid."""

import random
import re
from collections import Counter, defaultdict

import pytest

from hailgrid.grid import Grid
from hailgrid.model import Assigned, Declined, DroppedOff, Offline, Online, Order, PickedUp, Position
from tests.support.network import Network
from tests.support.points import cancel, point, settings

LEGAL = re.compile(r"(Assigned Released )*(Assigned |Assigned Cancelled |Cancelled |Expired |Rejected )")
SIDE_M = 3000
_spread = random.Random(0)
_TOWN = [point(_spread.uniform(0, SIDE_M), _spread.uniform(0, SIDE_M)) for _ in range(200)]
GRIDS = [Grid.balanced(*zip(*_TOWN, strict=True), zones) for zones in (1, 2, 3, 4)]


class Chaos:
    def __init__(self, seed, policy):
        self.chance = chance = random.Random(seed)
        rules = settings(
            policy=policy,
            window_s=3.0,
            expire_after_s=25.0,
            silent_after_s=20.0,
            max_pickup_s=250.0,
            max_wait_s=chance.choice([None, 200.0]),
            border_s=chance.choice([None, 0.0, 50.0]),
            base_fee=0.0,
            cost_per_km=0.0,
        )
        self.network = Network(chance.choice(GRIDS[1:]), rules)
        self.orders, self.sent = [], []

    def somewhere(self):
        return point(self.chance.uniform(0, SIDE_M), self.chance.uniform(0, SIDE_M))

    def event(self):
        chance, now = self.chance, self.network.now
        driver_id = f"d{chance.randrange(4)}"
        assigned = [record for record in self.network.records if isinstance(record, Assigned)][-4:]
        roll = chance.random()
        if roll < 0.3:
            order = Order(
                f"o{len(self.orders)}",
                now,
                *self.somewhere(),
                *self.somewhere(),
                seats=chance.randrange(12) % 4,
            )
            self.orders.append(order)
            if chance.random() < 0.1:
                self.send(cancel(order, now))
            return order
        if roll < 0.5:
            return Online(driver_id, now, *self.somewhere(), max_trips=chance.choice([None, None, 1]))
        if roll < 0.6 and self.orders:
            return cancel(chance.choice(self.orders[-4:]), now)
        if roll < 0.8 and assigned:
            record = chance.choice(assigned)
            return chance.choice([Declined, PickedUp, DroppedOff, DroppedOff])(
                record.driver_id, now, record.order_id
            )
        if roll < 0.84:
            return Offline(driver_id, now)
        if roll < 0.92 and self.sent:
            return chance.choice(self.sent)
        return Position(driver_id, now - chance.choice([0, 0, 5]), *self.somewhere())

    def send(self, event):
        self.sent.append(event)
        astray = self.chance.random() < 0.3
        self.network.send(event, self.chance.randrange(len(self.network.partitions)) if astray else None)

    def run(self):
        chance, network = self.chance, self.network
        for _ in range(110):
            roll = chance.random()
            if roll < 0.25:
                self.send(self.event())
            elif roll < 0.85 and (channels := network.busy()):
                count, decide, crash = (
                    chance.choice([1, 2, None]),
                    chance.random() < 0.8,
                    chance.random() < 0.03,
                )
                network.deliver(*chance.choice(channels), count, decide=decide, crash=crash)
            elif roll > 0.997:
                network.repartition(chance.choice(GRIDS))
            else:
                network.now += chance.expovariate(1.0)
                network.advance(chance.randrange(len(network.partitions)))
        network.run_until(network.now + 90)


def check_orders(chaos):
    by_order = defaultdict(list)
    for record in chaos.network.records:
        by_order[record.order_id].append(record)
    assert by_order.keys() == {order.order_id for order in chaos.orders}
    for records in by_order.values():
        assert LEGAL.fullmatch("".join(f"{type(record).__name__} " for record in records)), records
        drivers = [record.driver_id for record in records if isinstance(record, Assigned)]
        assert len(drivers) == len(set(drivers)), "an order went back to a driver that gave it up"
        releases = 0
        for record in records:
            assert record.attempt == releases + 1
            releases += type(record).__name__ == "Released"


def check_drivers(chaos):
    """From one plan to the next, a stop may vanish only if it was made or its order taken back."""
    made = {
        (event.driver_id, event.order_id) for event in chaos.sent if isinstance(event, PickedUp | DroppedOff)
    }
    plans = defaultdict(lambda: defaultdict(list))
    for record in chaos.network.records:
        if record.driver_id is not None:
            plans[record.driver_id][record.version].append(record)
    for driver_id, versions in plans.items():
        held = set()
        for _, records in sorted(versions.items()):
            assert len({record.plan for record in records}) == 1, "one version has two plans"
            stops = {(stop.order_id, stop.kind) for stop in records[0].plan}
            changed = {record.order_id for record in records}
            assert all(order_id in changed or (driver_id, order_id) in made for order_id, _ in held - stops)
            assert {order_id for order_id, _ in stops - held} <= changed
            held = stops


def check_copies(network):
    """Once all is quiet, every zone sees exactly the drivers that it should, and no order."""
    for index, partition in enumerate(network.partitions[: network.grid.zones]):
        owed = {
            (record.driver.driver_id, record.driver.version)
            for other in network.partitions
            for record in other.shard.records.values()
            if index in other.shard.broadcast.zones_for(record.driver)
        }
        assert {(d.driver_id, d.version) for d in partition.zone.candidates.drivers.values()} == owed
        assert not partition.zone.candidates.orders
        assert not partition.zone.orders.open
        assert not partition.zone.awaited


@pytest.mark.parametrize(
    ("policy", "runs"),
    [
        ("nearest", 1200),
        ("batch", 300),
        ("multi-req", 150),
        ("lookahead", 100),
        ("earliest", 150),
        ("pool-pbm", 100),
    ],
)
def test_nothing_is_lost_and_nobody_is_booked_twice(policy, runs):
    seen = Counter()
    for seed in range(runs):
        chaos = Chaos(f"{policy}/{seed}", policy)
        try:
            chaos.run()
            check_orders(chaos)
            check_drivers(chaos)
            check_copies(chaos.network)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        seen.update(type(record).__name__ for record in chaos.network.records)
    assert seen.keys() == {"Assigned", "Released", "Cancelled", "Expired", "Rejected"}

"""The protocol under random delays, interleavings, repeats, false events, crashes and changes of grid."""

import os
import random
import re
from collections import Counter, defaultdict

import pytest

from hailgrid.grid import Grid
from hailgrid.model import (
    Accepted,
    Assigned,
    Cancel,
    Change,
    Declined,
    DroppedOff,
    Hailed,
    Offline,
    Online,
    Order,
    Override,
    PickedUp,
    Position,
)
from tests.support.network import Network
from tests.support.points import point, settings

LEGAL = re.compile(r"(Assigned Released )*(Assigned |Assigned Cancelled |Cancelled |Expired |Rejected )")
ENDINGS = {"completed", "cancelled", "expired", "rejected"}
SIDE_M = 3000
DRIVERS = [f"d{number}" for number in range(5)]
EFFORT = float(os.environ.get("FUZZ_EFFORT", "1"))
_spread = random.Random(0)
_TOWN = [point(_spread.uniform(0, SIDE_M), _spread.uniform(0, SIDE_M)) for _ in range(200)]
GRIDS = [Grid.balanced(*zip(*_TOWN, strict=True), zones) for zones in (1, 2, 3, 4)]
TOWNS_EAST_M = (0, 100_000, 200_000)
_TOWNS = [point(east + _spread.uniform(0, SIDE_M), _spread.uniform(0, SIDE_M)) for east in TOWNS_EAST_M * 70]
REGIONAL_GRIDS = [
    GRIDS[2],
    *(Grid.balanced(*zip(*_TOWNS, strict=True), zones, reach_m=2500) for zones in (2, 3, 5, 6)),
]


class Chaos:
    def __init__(self, seed, policy, towns=1):
        self.chance = chance = random.Random(seed)
        self.towns, self.grids = TOWNS_EAST_M[:towns], GRIDS if towns == 1 else REGIONAL_GRIDS
        rules = settings(
            policy=policy,
            window_s=3.0,
            expire_after_s=chance.choice([25.0, 60.0]),
            silent_after_s=chance.choice([8.0, 20.0, 90.0]),
            stalled_after_s=chance.choice([5.0, 30.0]),
            accept_within_s=chance.choice([None, None, 10.0]),
            max_pickup_s=250.0,
            max_wait_s=chance.choice([None, 200.0]),
            border_s=chance.choice([None, 0.0, 50.0]),
            reassign=(chance.random() < 0.5) and policy != "delivery",
            move_cutoff_s=5.0,
            base_fee=0.0,
            cost_per_km=0.0,
        )
        self.network = Network(chance.choice(self.grids[1:]), rules)
        self.orders, self.sent, self.places = {}, [], {}
        # A policy with a horizon sees a booking early, and it then waits for its time as `waiting`.
        self.early = {"booked", "waiting"} if policy == "delivery" else {"booked"}
        for driver_id in DRIVERS[:3]:
            self.send(self.start(driver_id))

    def somewhere(self):
        east_m = self.chance.choice([0, 0, *self.towns]) if len(self.towns) > 1 else 0
        return point(east_m + self.chance.uniform(0, SIDE_M), self.chance.uniform(0, SIDE_M))

    def start(self, driver_id, **terms):
        self.places[driver_id] = self.somewhere()
        return Online(driver_id, self.network.now, *self.places[driver_id], **terms)

    def new_order(self, pickup, **terms):
        order = Order(f"o{len(self.orders)}", self.network.now, *pickup, *self.somewhere(), **terms)
        self.orders[order.order_id] = order
        return order

    def request(self, order):
        chance = self.chance
        about = (order.order_id, self.network.now, order.pickup_lat, order.pickup_lon)
        return chance.choice(
            [
                Cancel(*about, chance.choice([None, "no_show"])),
                Cancel(*about),
                Change(*about, *self.somewhere()),
                Change(*about, pickup_after=self.network.now + chance.choice([-5, 70, 500])),
                Override(*about, "assign", chance.choice(DRIVERS)),
                Override(*about, chance.choice(["unassign", "finish"])),
            ]
        )

    def event(self):
        chance, now = self.chance, self.network.now
        driver_id = chance.choice(DRIVERS)
        assigned = [record for record in self.network.records if isinstance(record, Assigned)][-5:]
        roll = chance.random()
        if roll < 0.17:
            after = now + chance.choice([30, 100, 450]) if chance.random() < 0.2 else None
            order = self.new_order(self.somewhere(), seats=chance.randrange(1, 13) % 4, pickup_after=after)
            if chance.random() < 0.15:
                self.send(self.request(order))
            return order
        if roll < 0.27:
            return self.start(driver_id, max_trips=chance.choice([None, None, 1]))
        if roll < 0.39 and self.orders:
            return self.request(chance.choice(list(self.orders.values())[-4:]))
        if roll < 0.56 and assigned:
            record = chance.choice(assigned)
            kind = chance.choice([Declined, Accepted, PickedUp, PickedUp, DroppedOff])
            return kind(record.driver_id, now, record.order_id)
        if roll < 0.6:
            return chance.choice([Offline(driver_id, now), Hailed(driver_id, now)])
        if roll < 0.66:
            return chance.choice(self.sent)
        if roll < 0.8 and assigned:  # At a stop, or leaving one, with enough fixes to be believed.
            record = chance.choice(assigned)
            driver_id, order = record.driver_id, self.orders[record.order_id]
            self.places[driver_id] = chance.choice([(order.pickup_lat, order.pickup_lon), self.somewhere()])
            for ago_s in (0.3, 0.2, 0.1):
                self.network.send(Position(driver_id, now - ago_s, *self.places[driver_id]))
        return Position(driver_id, now - chance.choice([0, 0, 5]), *self.places.get(driver_id, (0.0, 0.0)))

    def send(self, event):
        self.sent.append(event)
        astray = self.chance.random() < 0.3
        self.network.send(event, self.chance.randrange(len(self.network.partitions)) if astray else None)

    def run(self):
        chance, network = self.chance, self.network
        for _ in range(260):
            roll = chance.random()
            if roll < 0.2:
                self.send(self.event())
            elif roll < 0.85 and (channels := network.busy()):
                count, decide, crash = (
                    chance.choice([1, 2, None]),
                    chance.random() < 0.8,
                    chance.random() < 0.03,
                )
                network.deliver(*chance.choice(channels), count, decide=decide, crash=crash)
                check_one_driver_each(network)
            elif roll > 0.998:
                network.repartition(chance.choice(self.grids))
            else:
                network.now += chance.expovariate(0.6) if chance.random() < 0.9 else 45.0
                network.advance(chance.randrange(len(network.partitions)))
        network.drain()

    def last_trips(self):
        return {trip.order_id: trip for trip in self.network.trips}

    def behave(self):
        """The mishaps stop: each driver is at work, and delivers what the trips topic says that it has."""
        network = self.network
        for _ in range(30):
            network.now += 0.01
            for driver_id in DRIVERS:
                network.send(self.start(driver_id, max_trips=99))
            network.drain()
            unfinished = [trip for trip in self.last_trips().values() if trip.state not in ENDINGS]
            if not unfinished:
                return
            for trip in unfinished:
                if trip.driver_id is not None:
                    self.send(DroppedOff(trip.driver_id, network.now, trip.order_id))
            booked = any(
                trip.state in self.early
                or (trip.state == "waiting" and self.orders[trip.order_id].ready_at > network.now)
                for trip in unfinished
            )
            network.run_until(network.now + (60 if booked else 4))
        raise AssertionError(f"these orders never end: {unfinished}")


def check_one_driver_each(network):
    held = Counter(
        stop.order_id
        for partition in network.partitions
        for record in partition.shard.records.values()
        for stop in record.driver.plan
        if stop.kind == "dropoff"
    )
    assert max(held.values(), default=0) <= 1, held
    owned = Counter(driver_id for partition in network.partitions for driver_id in partition.shard.records)
    assert max(owned.values(), default=0) <= 1, owned


def check_orders(chaos):
    by_order = defaultdict(list)
    for record in chaos.network.records:
        by_order[record.order_id].append(record)
    assert by_order.keys() == chaos.orders.keys()
    for records in by_order.values():
        assert LEGAL.fullmatch("".join(f"{type(record).__name__} " for record in records)), records
        releases, decliners = 0, set()
        for record in records:
            assert record.attempt == releases + 1
            releases += type(record).__name__ == "Released"
            if isinstance(record, Assigned):
                assert record.driver_id not in decliners or record.policy == "driver", (
                    "a decliner got it again"
                )
            elif record.reason == "driver_declined":
                decliners.add(record.driver_id)


def check_trips(chaos):
    """A trip ends as its last record says, unless a driver has said that it had the rider. That always wins."""
    reported = defaultdict(set)
    for event in chaos.sent:
        if isinstance(event, PickedUp | DroppedOff):
            reported[event.order_id].add(event.driver_id)
    last_records = {record.order_id: record for record in chaos.network.records}
    for order_id, trip in chaos.last_trips().items():
        record = last_records[order_id]
        if reported[order_id]:
            assert trip.state == "completed", trip
            assert trip.driver_id in reported[order_id] or trip.reason == "operator", trip
        if isinstance(record, Assigned):
            assert (trip.state, trip.driver_id) == ("completed", record.driver_id), trip
        elif not reported[order_id]:
            assert (trip.state, trip.reason) == (type(record).__name__.lower(), record.reason)


def check_drivers(chaos):
    """From one plan to the next, a stop may vanish only if it was made or its order taken back."""
    made = {(trip.driver_id, trip.order_id) for trip in chaos.network.trips if trip.state == "on_board"}
    made |= {(trip.driver_id, trip.order_id) for trip in chaos.network.trips if trip.reason == "operator"}
    reported = {(e.driver_id, e.order_id) for e in chaos.sent if isinstance(e, PickedUp | DroppedOff)}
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
            for order_id, kind in stops - held:
                assert order_id in changed or (kind == "dropoff" and (driver_id, order_id) in reported)
            held = stops


def check_roll_call(chaos):
    """Every car is free, and takes an order at its door."""
    network = chaos.network
    network.run_until(network.now + 13)  # Holds lapse.
    asked = [point(9000 + 5000 * n + chaos.towns[n % len(chaos.towns)]) for n in range(len(DRIVERS))]
    for driver_id, door in zip(DRIVERS, asked, strict=True):
        network.send(Online(driver_id, network.now, *door))
    network.drain()
    check_copies(network)
    before = len(network.records)
    for pickup in asked:
        network.send(chaos.new_order(pickup, price=1e4))
    network.run_until(network.now + 3.5)
    assert sorted(record.driver_id for record in network.records[before:]) == DRIVERS


def check_copies(network):
    """Once all is quiet, every zone sees exactly the drivers that it should, and no order."""
    for index, partition in enumerate(network.partitions[: network.grid.zones]):
        owed = {
            (record.driver.driver_id, record.driver.version)
            for other in network.partitions
            for record in other.shard.records.values()
            if index in other.shard.broadcast.zones_for(record.driver)
        }
        assert {(d.driver_id, d.version) for d in partition.zone.candidates.all_drivers()} == owed
        assert not (partition.zone.candidates.orders or partition.zone._copies._guests)
        assert not (partition.zone.orders.open or partition.zone.orders.booked.entries)
        assert not partition.zone.awaited


@pytest.mark.parametrize(
    ("policy", "towns", "runs"),
    [
        ("nearest", 1, 500),
        ("batch", 1, 120),
        ("multi-req", 1, 60),
        ("lookahead", 1, 50),
        ("earliest", 1, 120),
        ("pool-pbm", 1, 150),
        ("delivery", 1, 30),
        ("earliest", 3, 200),
        ("pool-pbm", 3, 150),
    ],
)
def test_nothing_is_lost_nobody_is_booked_twice_and_all_moves_again(policy, towns, runs):
    seen, counts = Counter(), Counter()
    for seed in range(int(runs * EFFORT)):
        chaos = Chaos(f"{policy}/{seed}", policy, towns)
        try:
            chaos.run()
            chaos.behave()
            check_orders(chaos)
            check_trips(chaos)
            check_drivers(chaos)
            check_roll_call(chaos)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        seen.update(type(record).__name__ for record in chaos.network.records)
        counts += chaos.network.counts
    assert not counts["ignored", "driver_record_lost"]
    assert seen.keys() == {"Assigned", "Released", "Cancelled", "Expired", "Rejected"}
    assert {kind for kind, _ in counts} >= {"rescued", "inferred", "disputed", "released", "refused"}
    assert {reason for kind, reason in counts if kind == "released"} >= {
        *(() if policy == "delivery" else ("reassigned",)),  # It refuses --reassign.
        "driver_declined",
        "driver_silent",
        "not_accepted",
        "operator",
        "picked_up_by_another",
    }

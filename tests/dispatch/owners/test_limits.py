"""Whatever grows has a limit: plans, and the records that are stored and sent."""

from collections import Counter

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from hailgrid.grid import Grid
from hailgrid.learning import Leg
from hailgrid.model import Assigned, Declined, DroppedOff, Offline, Override, PickedUp, Position
from hailgrid.model.events import MAX_AVOIDED, MAX_TAG_LENGTH, MAX_TAGS
from hailgrid.owners import Partition
from hailgrid.owners.protocol.admission import MAX_ID_LENGTH
from hailgrid.owners.protocol.messages import NewTraffic, Ticket
from hailgrid.owners.protocol.state import DriverRecord, KnownTraffic, RideRecord
from hailgrid.policies import Reassignment, policy_names
from hailgrid.policies.nearest import Nearest
from hailgrid.schedule import stops_of
from hailgrid.travel.field import WEIGHTS
from hailgrid.travel.traffic import ALL_BLOCKS, pack_blocks
from tests.support import traffic
from tests.support.network import Network
from tests.support.points import online, order, point, settings, told
from tests.support.street import Street
from tests.support.weights import weights_for

MOST_BYTES = 900_000
WIDE, ESCAPED = "\U0001f695", "\x01"
"""The characters that take most room in MessagePack, and in JSON."""


def name(number, letter=WIDE, length=MAX_ID_LENGTH):
    return str(number).rjust(length, letter)


TAGS = tuple(name(number, length=MAX_TAG_LENGTH) for number in range(MAX_TAGS))
AVOID = tuple(name(f"x{number}") for number in range(MAX_AVOIDED))


class Measured(Network):
    """Notes the largest of each kind of fact, message and public record, local messages included."""

    def __init__(self, zones=1, **changes):
        grid = Grid.balanced(*zip(*(point(500 * step) for step in range(8)), strict=True), zones)
        super().__init__(grid, settings(**changes))
        self.largest = Counter()
        for partition in self.partitions:
            self._listen(partition._context)

    def _listen(self, context):
        send = context.send
        context.send = lambda target, message: (self.note(message), send(target, message))

    def note(self, value, encode=msgspec.msgpack.encode):
        kind = type(value).__name__
        self.largest[kind] = max(self.largest[kind], len(encode(value)))

    def _commit(self, index):
        output = self.partitions[index]._context.output
        for fact in output.changed.values():
            self.note(fact)
        for record in (*output.records, *output.trips, *output.advice):
            self.note(record, msgspec.json.encode)
        super()._commit(index)

    def play(self, *events, until=None):
        for event in events:
            self.send(event)
        self.run_until(self.now if until is None else until)

    def check(self, **at_least):
        """Nothing is too large, though the named kinds have been pushed this far."""
        assert {kind: size for kind, size in self.largest.items() if size >= MOST_BYTES} == {}
        assert {
            kind: self.largest[kind] for kind, size in at_least.items() if self.largest[kind] < size
        } == {}


@pytest.mark.parametrize("policy", policy_names())
def test_no_policy_proposes_a_plan_of_more_than_forty_stops(policy):
    street = Street(policy=policy, weights=weights_for(policy), seats=64, window_s=12.0)
    street.start("d", 0, reports=False)
    for second in range(30):
        street.send(
            order(f"o{second}", second, 0, 0, price=50.0, pickup_after=300.0 * (policy == "delivery"))
        )
        street.until(second + 1)
    street.until(400)
    assert max((len(each.plan) for each in street.records if isinstance(each, Assigned)), default=0) <= 40
    assert not street.counts["refused", "plan_full"]


def test_the_desk_is_told_that_a_plan_is_full_and_an_order_waits_for_room():
    street = Street(policy="earliest")
    street.start("d", 0, reports=False)
    street.send(*(order(f"o{number:02}", 0, 0, 0) for number in range(21)))
    street.send(Override("o20", 0.0, *point(0), "assign", "d"))
    assert (len(street.plan("d")), street.dead, street.story("o20")) == (40, ["plan_full"], [])
    street.send(DroppedOff("d", 0.0, "o00"))
    street.until(11)
    assert street.story("o20") == [("assigned", "d")]


@pytest.mark.parametrize("policy", ["earliest", "lookahead", "pool-bm", "delivery"])
def test_a_longer_plan_that_an_earlier_release_stored_runs_down(policy):
    rules = settings(policy=policy, reassign=policy != "delivery", window_s=1.0)
    network = Network(Grid.unbalanced(1), rules)
    network.send(online("d", 0, 0))
    network.drain()
    record = msgspec.msgpack.decode(network.stores[0]["driver", "d"], type=DriverRecord)
    for placed in (order(f"o{number}", 0, 500, 500) for number in range(60)):
        record.driver.plan += tuple(replace(stop, at=50.0) for stop in stops_of(placed, 0.0, rules))
        record.rides[placed.order_id] = RideRecord(
            Ticket(placed, 0.0), "assigned", 0.0, 50.0, 50.0, 50.0, 50.0
        )
    network.stores[0]["driver", "d"] = msgspec.msgpack.encode(record)
    network.crash(0)
    network.send(online("d", 1, 0))
    network.send(order("new", 0, 500, price=100.0))
    network.run_until(50)
    assert network.records == []
    for number in range(60):
        network.send(DroppedOff("d", 50.0, f"o{number}"))
    network.run_until(200)
    assert sum(trip.state == "completed" for trip in network.trips) == 60
    assert told(network.records) == [("assigned", "new", "d")]


def largest_order(number, time=0, letter=WIDE, **terms):
    terms = {"requires": TAGS, "avoid": AVOID, "price": 100.0, "run": name(0), **terms}
    return order(name(number, letter), time, 1500, 1500, **terms)


@pytest.mark.parametrize("policy", ["earliest", "pool-greedy"])
def test_the_largest_orders_fill_no_record_and_all_find_cars(policy):
    network = Measured(2, policy=policy, reassign=True, seats=64)
    network.play(online(name(0), 0, 0, tags=TAGS), *map(largest_order, range(20)), until=16)
    network.play(*(online(name(number), 16, 0, tags=TAGS) for number in range(1, 6)), until=100)
    assert len({record.order_id for record in network.records if isinstance(record, Assigned)}) == 20
    assert network.counts["refused", "record_full"]
    network.check(DriverRecord=600_000, Offers=500_000, Proposal=100_000)


@pytest.mark.parametrize(
    ("letter", "terms"), [(WIDE, {}), (WIDE, {"avoid": AVOID[:3]}), (ESCAPED, {"avoid": ()})]
)
def test_past_rides_and_late_pickups_fill_no_record(letter, terms):
    """A driver declines many orders, takes more, and then says that it has picked them all up."""
    network, driver_id = Measured(policy="earliest"), name(0, letter)
    network.play(online(driver_id, 0, 0, tags=TAGS))
    for number in range(90):
        network.play(largest_order(number, letter=letter, **terms))
        if number < 70:
            network.play(Declined(driver_id, 0.0, name(number, letter)))
    network.play(*(PickedUp(driver_id, 0.0, name(number, letter)) for number in range(70)))
    network.check(**({"Assigned": 100_000} if letter == ESCAPED else {"DriverRecord": 600_000}))


@pytest.mark.parametrize("answer", ["declined", "offline"])
def test_an_order_remembers_only_so_many_drivers(answer):
    network, placed = Measured(), largest_order(0)
    network.play(placed)
    for number in range(100):
        driver_id = name(number)
        last = Declined(driver_id, 0.0, placed.order_id) if answer == "declined" else Offline(driver_id, 0.0)
        network.play(online(driver_id, 0, 0, tags=TAGS))
        network.play(last)
    assert 130_000 < network.largest["OpenOrder"] < 150_000
    last = network.records[-1]
    assert (last.reason, last.attempt) == (
        ("declined_too_often", 33) if answer == "declined" else ("driver_offline", 100)
    )


def test_a_fleet_with_the_longest_names_fills_no_message_and_no_history():
    network, names = Measured(2), [name(number) for number in range(2400)]
    network.play(online("first", 0, 0), until=5)
    network.play(*(online(each, 5, 0, tags=TAGS) for each in names), until=20)
    network.play(*(Position(each, 20.0, *point(0)) for each in names))
    network.play(*(Position(each, 20.0, *point(20)) for each in names), online("last", 20, 0), until=40)
    shown = network.partitions[0].zone.candidates.drivers.values()
    assert sum((driver.lat, driver.lon) == point(20) for driver in shown) == len(names)
    network.partitions[1].shard.roster.plans.legs.seen += [
        Leg(each, *point(0), *point(900), 99) for each in names
    ]
    network.play(*(Position(each, 40.0, *point(20)) for each in names[:9]))
    network.check(IdlePositions=700_000, HistoryChunk=350_000, Legs=700_000)


def test_a_chain_of_moves_that_is_too_large_is_refused():
    class Rotating(Nearest):
        def reassign(self, now, movable):
            drivers = [each.driver for each in movable.values()]
            return [[Reassignment(*pair) for pair in zip(movable, drivers[1:] + drivers[:1], strict=True)]]

    network = Measured(reassign=True)
    network.partitions[0] = Partition(0, network.grid, network.settings, policy=Rotating)
    network._listen(network.partitions[0]._context)
    cars = [online(name(number), 0, 0, tags=TAGS) for number in range(10)]
    network.play(*cars, *map(largest_order, range(10)), until=5)
    assert network.counts["refused", "move_too_large"]
    assert len(network.records) == 10
    network.check()


def test_the_largest_traffic_model_fits():
    random = np.random.default_rng(0)
    numbers = np.unique(random.integers(0, ALL_BLOCKS, 50_000))
    blocks = pack_blocks(numbers, random.uniform(-3, 3, (len(numbers), WEIGHTS)).astype(np.float32))
    model, network = traffic.learnt(traffic.legs(300, traffic.jam_seconds)).model(), Measured()
    for kind in (NewTraffic, KnownTraffic):
        network.note(kind(replace(model, blocks=blocks)))
    network.check(NewTraffic=90_000)

"""Learning through the protocol: what teaches, and one model for all the partitions of a city."""

import random

import pytest

from hailgrid.dispatcher import Dispatcher
from hailgrid.grid import Grid
from hailgrid.model import Assigned, DroppedOff, Online, Order, PickedUp, Position
from hailgrid.settings import Settings
from hailgrid.travel import GreatCircle
from hailgrid.travel.traffic import traffic_of
from tests.support.network import Network
from tests.support.traffic import FREE, point

SETTINGS = Settings(policy="nearest", max_pickup_s=3000, silent_after_s=1e6, rescue=False)
CARS = 12


def grid(zones):
    chance = random.Random(0)
    return Grid.balanced(*zip(*(point(chance) for _ in range(200)), strict=True), zones)


def drive(net, rounds, *, slowness=2.0, reports=(PickedUp, DroppedOff), positions=False, seed=0):
    """In each round every car gets an order at its own door, and drives it `slowness` times as slowly as if free."""
    chance = random.Random(seed)
    for _ in range(rounds):
        began, events = net.now, []
        for car in range(CARS):
            a, b, name = point(chance), point(chance), f"{began}-{car}"
            net.send(Online(name, began, *a, max_trips=1))
            net.drain()
            net.send(Order(name, began, *a, *b))
            net.drain()
            ride_s = slowness * FREE.seconds(*a, *b)
            events += [kind(name, began + ride_s * (kind is DroppedOff), name) for kind in reports]
            for second in range(0, int(ride_s) + 60, 20) if positions else ():
                events.append(Position(name, began + second, *FREE.along(*a, *b, second / slowness)[:2]))
        for event in sorted(events, key=lambda event: event.time):
            net.run_until(event.time)
            net.send(event)
        net.run_until(net.now + 1)


def models(net):
    return [traffic_of(partition.zone.candidates.travel) for partition in net.partitions[: net.grid.zones]]


def promised_slowness(net):
    ends = -33.89, -70.59, -33.87, -70.57
    net.send(Online(f"probe{net.now}", net.now, *ends[:2], max_trips=1))
    net.drain()
    net.send(Order(f"probe{net.now}", net.now, *ends))
    net.run_until(net.now + 1)
    record = net.records[-1]
    assert isinstance(record, Assigned)
    assert record.traffic == (models(net)[0] and models(net)[0].version)
    return (record.dropoff_at - record.pickup_at) / FREE.seconds(*ends)


def test_every_partition_has_one_model_through_crashes_and_a_new_grid():
    net = Network(grid(3), SETTINGS)
    drive(net, 4)
    assert promised_slowness(net) == pytest.approx(2, rel=0.1)
    (model,) = set(models(net))
    for index in range(3):
        net.crash(index)
        assert set(models(net)) == {model}
    net.repartition(grid(2))
    assert set(models(net)) == {model}
    drive(net, 5, slowness=3, seed=1)
    assert promised_slowness(net) > 2.4
    (later,) = set(models(net))
    assert later.version > model.version
    net.settings = Settings(policy="nearest", traffic="fixed")
    net.repartition(grid(2))
    assert promised_slowness(net) == pytest.approx(1)


def test_positions_alone_teach_it():
    net = Network(grid(1), SETTINGS)
    drive(net, 2, reports=(), positions=True)
    assert promised_slowness(net) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(
    "how", [{"slowness": 1.0}, {"slowness": 1.0, "positions": True}, {"reports": (DroppedOff,)}], ids=str
)
def test_cars_on_their_plans_and_legs_across_a_lost_event_teach_nothing(how):
    net = Network(grid(2), SETTINGS)
    drive(net, 2, **how)
    assert (net.counts["traffic", "legs"], models(net)) == (0, [None, None])


def test_a_parked_car_teaches_nothing():
    dispatcher, start, end = Dispatcher(SETTINGS), (-33.9, -70.6), (-33.89, -70.6)
    dispatcher.step(
        [Online("d", 0.0, *start), Position("d", 0.0, *start), Order("o", 0.0, *start, *end)], 0.0
    )
    dispatcher.step([PickedUp("d", 0.0, "o")], 0.0)
    for second in range(20, 500, 20):
        dispatcher.step([Position("d", second, *start)], second)
    dispatcher.step([DroppedOff("d", 700.0, "o")], 700.0)
    dispatcher.step([], 800.0)
    assert (dispatcher.counts["ignored", "leg_parked"], dispatcher.counts["traffic", "legs"]) == (1, 0)


def test_a_callers_own_travel_is_left_as_it_is():
    class Own(GreatCircle):
        pass

    net = Network(grid(1), SETTINGS)
    net.travel = Own(20)
    net.crash(0)
    drive(net, 2)
    assert promised_slowness(net) == pytest.approx(1)

"""The default policy with a handful of cars, where one forecast rider is a large share of all."""

import random

import pytest

from hailgrid.grid import Grid
from hailgrid.model import DroppedOff, Order, PickedUp
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from tests.support.network import Network
from tests.support.points import online, order, point, settings, told


def busy_car(ride_m=4000, **changes):
    """The only car has just set out from 0 m with a rider."""
    network = Network(Grid.unbalanced(1), settings(policy="lookahead", silent_after_s=9999, **changes))
    for event in (online("car", 0, 0), order("first", 0, 0, ride_m), PickedUp("car", 0, "first")):
        send(network, event)
    network.records.clear()
    return network


def send(network, event):
    network.run_until(event.time)
    network.send(event)
    network.drain()


@pytest.mark.parametrize("seed", range(20))
def test_the_only_car_is_not_left_idle_beside_a_rider_who_has_waited_long(seed):
    """The car's first ride ends where the rider waits. Meanwhile others ask nearby, and cannot be served at all."""
    chance = random.Random(seed)
    network = busy_car(ride_m := chance.uniform(4000, 5800), seed=seed)
    send(network, order("waiting", 1, ride_m))
    for time in sorted(chance.sample(range(2, 390), chance.randint(3, 12))):
        send(network, order(f"crowd{time}", time, ride_m + chance.uniform(-500, 500), seats=8))
    send(network, DroppedOff("car", ride_m / 10, "first"))
    network.run_until(601)
    assert told(network.records) == [("assigned", "waiting", "car")]
    assert network.records[0].pickup_at == pytest.approx(ride_m / 10, abs=1)


def test_a_busy_car_is_kept_open_for_a_nearer_rider_and_nobody_is_delayed_by_that():
    network = busy_car()
    for event in (order("far", 200, 7000), order("near", 380, 4100)):
        send(network, event)
    network.run_until(400)
    assert told(network.records) == [("assigned", "near", "car")]
    assert network.records[0].pickup_at == pytest.approx(410)


def test_a_rider_who_may_quit_is_promised_a_busy_car_before_that():
    network = busy_car(patience="30:300", options={"weight": 0})
    send(network, order("next", 200, 4100))
    network.run_until(231)
    assert told(network.records) == [("assigned", "next", "car")]


@pytest.mark.parametrize(("ride_weight", "chosen"), [(0.6, "short"), (0, "long")])
def test_while_all_cars_are_busy_a_short_ride_goes_before_a_long_one(ride_weight, chosen):
    network = busy_car(options={"ride_weight": ride_weight, "weight": 0})
    for event in (order("long", 300, 4100, 9000), order("short", 300, 4300, 5000)):
        send(network, event)
    network.run_until(400)
    assert told(network.records) == [("assigned", chosen, "car")]


@pytest.mark.parametrize("gap_s", [200, 90])
def test_four_busy_or_overloaded_cars_cost_less_than_under_nearest(gap_s):
    costs_s = {"nearest": 0.0, "lookahead": 0.0}
    for seed in range(6):
        chance = random.Random(seed)
        ends = [[*point(chance.gauss(0, 2500), chance.gauss(0, 1000))] for _ in range(200)]
        trace = Trace.of(
            Trip(Order(f"o{number}", chance.uniform(0, 100 * gap_s), *ends[number], *ends[-1 - number]))
            for number in range(100)
        )
        for policy in costs_s:
            summary = simulate(Workload(trace, fleet=4), settings(policy=policy, seed=seed))
            costs_s[policy] += summary["mean_cost_s"]
    assert costs_s["lookahead"] < 0.98 * costs_s["nearest"]

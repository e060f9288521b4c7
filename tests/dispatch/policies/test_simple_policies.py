"""`nearest`, `batch`, and the sparse standing matching beneath `batch` and `multi-req`."""

import random

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from hailgrid.candidates import Candidates
from hailgrid.dispatcher import Dispatcher
from hailgrid.errors import InputError
from hailgrid.model import Driver, Order, Waypoint
from hailgrid.policies.standing import StandingMatching
from hailgrid.travel import open_travel
from tests.support.points import online, order, point, run_until, settings, told


def test_nearest_lets_an_arriving_driver_choose_before_an_arriving_order():
    dispatcher = Dispatcher(settings())
    dispatcher.step([order("far", 0, 900), order("near", 0, 500)], 0)
    records = dispatcher.step([online("d", 1, 0), order("new", 1, 0)], 1).records
    assert told(records) == [("assigned", "near", "d")]


def test_batch_waits_for_a_multiple_of_its_window_and_minimises_the_total():
    dispatcher = Dispatcher(settings(policy="batch", window_s=10))
    events = [online("x", 3, 0), online("y", 3, 1000), order("a", 3, 600), order("b", 3, 1100)]
    assert not dispatcher.step(events, 3).records
    records = run_until(dispatcher, 100)
    assert [(record.order_id, record.driver_id, record.time) for record in records] == [
        ("a", "x", 10),
        ("b", "y", 10),
    ]
    assert records[0].cause_time == 10


def test_batch_leaves_an_order_unmatched_when_that_is_cheaper():
    dispatcher = Dispatcher(settings(policy="batch", window_s=10, lost_cost_s=50))
    assert not dispatcher.step([online("x", 0, 0), order("a", 0, 600)], 0).records


@pytest.mark.parametrize("seed", range(5))
def test_the_standing_matching_on_few_edges_is_optimal_on_all(seed):
    chance, rules = random.Random(seed), settings(max_pickup_s=300)
    candidates = Candidates(rules, open_travel(rules))
    standing = StandingMatching(candidates, lambda _, pickup_s: pickup_s)
    for step in range(40):
        for number in range(chance.randrange(4)):  # Orders crowd together, so the nearest few will not do.
            crowd = point(chance.gauss(0, 200), chance.gauss(0, 200))
            candidates.add_order(Order(f"o{step}/{number}", 0, *crowd, *point(0)), 1.0)
        for number in range(chance.randrange(5)):
            place = point(chance.uniform(-2500, 2500), chance.uniform(-2500, 2500))
            candidates.add_driver(Driver(f"d{step}/{number}", 1, *place, Waypoint(*place, 0), 3))
        if candidates.drivers and step % 2:
            moved = point(chance.uniform(-2500, 2500), 0)
            candidates.move_drivers([chance.choice(list(candidates.drivers))], *zip(moved, strict=True))
            candidates.remove_driver(chance.choice(list(candidates.drivers)))
        if candidates.orders and step % 3 == 0:
            candidates.remove_order(chance.choice(list(candidates.orders)))
        changes = candidates.take_changes()
        standing.reserve()
        standing.remove(changes.orders_removed, changes.drivers_removed)
        standing.add_drivers(changes.drivers_added + changes.drivers_moved, 0)
        for slot in changes.orders_added:
            standing.add_order(slot, 400.0, 0)
        standing.repair(0)

        matrix = np.full((len(candidates.orders), candidates.slots + len(candidates.orders)), 400.0)
        for row, slot in enumerate(candidates.orders):
            drivers, seconds = candidates.drivers_near(slot, 0)
            matrix[row, drivers] = seconds
        best = matrix[linear_sum_assignment(matrix)].sum()
        assert standing.matching.costs_of(standing.orders()).sum() == pytest.approx(best)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"policy": "best"}, "no policy 'best'"),
        ({"policy": "hindsight"}, "needs the future"),
        ({"options": {"samples": 2}}, "no option 'samples'"),
        ({"policy": "lookahead", "options": {"samples": 1.5}}, "whole number"),
        ({"policy": "lookahead", "options": {"samples": 0}}, "1 to 64 samples"),
        ({"max_detour": 0.5}, "--max-detour must be at least 1"),
        ({"speed_kmh": float("nan")}, "--speed-kmh must be a finite"),
    ],
)
def test_wrong_settings_are_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        Dispatcher(settings(**changes))

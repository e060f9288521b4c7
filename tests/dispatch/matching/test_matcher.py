import math
import random

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import NegativeCycleError, bellman_ford, csgraph_from_dense

from hailgrid.errors import InputError
from hailgrid.matching import Matcher, SlotMatching
from hailgrid.matching.slots import match_once


def scipy_cost(lost, edges):
    """Each order gets a column of its own for staying unmatched."""
    drivers = sorted({driver for _, driver in edges})
    matrix = np.full((len(lost), len(drivers) + len(lost)), np.inf)
    for row, order in enumerate(lost):
        matrix[row, : len(drivers)] = [edges.get((order, driver), np.inf) for driver in drivers]
        matrix[row, len(drivers) + row] = lost[order]
    return matrix[linear_sum_assignment(matrix)].sum()


def has_negative_cycle(lost, drivers, edges, pairs):
    """Bellman-Ford on the residual graph, in which node 0 stands for being unmatched."""
    nodes = {node: number for number, node in enumerate([*lost, *drivers], 1)}
    arcs = np.full((len(nodes) + 1,) * 2, np.inf)
    for (order, driver), cost in edges.items():
        if pairs.get(order) == driver:
            arcs[nodes[driver], nodes[order]] = -cost
        else:
            arcs[nodes[order], nodes[driver]] = cost
    for order, cost in lost.items():
        arcs[(nodes[order], 0) if order in pairs else (0, nodes[order])] = cost if order in pairs else -cost
    for driver in drivers:
        arcs[(0, nodes[driver]) if driver in pairs.values() else (nodes[driver], 0)] = 0.0
    try:
        bellman_ford(csgraph_from_dense(arcs + 1e-7, null_value=np.inf), indices=range(len(arcs)))
    except NegativeCycleError:
        return True
    return False


KINDS = {
    "real costs": lambda chance, a, b: chance.uniform(0, 10),
    "ties": lambda chance, a, b: chance.randrange(4),
    "zero costs": lambda chance, a, b: 0.0,
    "negative costs": lambda chance, a, b: chance.uniform(-10, 10),
    "many points at one place": lambda chance, a, b: math.dist(a, b),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_every_update_leaves_an_optimal_matching(kind, seed):
    chance, matcher = random.Random(seed), Matcher()
    lost, drivers, edges, places = {}, [], {}, {}
    density = chance.choice([0.25, 0.6, 1.0])

    def link(key, others):
        places[key] = (chance.randrange(3), chance.randrange(2))
        return {
            other: KINDS[kind](chance, places[key], places[other])
            for other in others
            if chance.random() < density
        }

    def unlink(key):
        for pair in [pair for pair in edges if key in pair]:
            del edges[pair]

    for step in range(150):
        roll = chance.random()
        if roll < 0.28:
            costs = link(order := f"o{step}", drivers)
            lost[order] = chance.choice([0, 2, 3, 900])
            matcher.add_order(order, costs, lost[order])
            edges.update({(order, driver): cost for driver, cost in costs.items()})
        elif roll < 0.7:
            moving = drivers and roll > 0.56
            unlink(driver := chance.choice(drivers) if moving else f"d{step}")
            costs = link(driver, lost)
            (matcher.update_driver if moving else matcher.add_driver)(driver, costs)
            drivers += [] if moving else [driver]
            edges.update({(order, driver): cost for order, cost in costs.items()})
        elif roll < 0.85 and lost:
            unlink(order := chance.choice(list(lost)))
            matcher.remove_order(order)
            del lost[order]
        elif drivers:
            unlink(driver := drivers.pop(chance.randrange(len(drivers))))
            matcher.remove_driver(driver)
        pairs = matcher.pairs()
        paid = sum(edges[order, pairs[order]] if order in pairs else lost[order] for order in lost)
        assert all(matcher.order_of(driver) == order for order, driver in pairs.items())
        assert paid == pytest.approx(scipy_cost(lost, edges), abs=1e-7)
        assert matcher.total_cost() == pytest.approx(paid, abs=1e-7)
        assert step % 5 or not has_negative_cycle(lost, drivers, edges, pairs)


def test_the_oracle_sees_a_negative_cycle_in_a_poor_matching():
    edges = {("a", "x"): 1, ("a", "y"): 5, ("b", "x"): 5, ("b", "y"): 1}
    assert has_negative_cycle({"a": 9, "b": 9}, ["x", "y"], edges, {"a": "y", "b": "x"})


@pytest.mark.parametrize("seed", range(3))
def test_many_changes_may_share_one_repair_while_the_edge_pool_grows(seed):
    generator, matching, size = np.random.default_rng(seed), SlotMatching(), 120
    matching.reserve(size)
    everyone, costs = np.arange(size), generator.uniform(0, 100, (size, size))
    for order in everyone:
        matching.set_order(order, everyone, costs[order], 1000.0)
    for _ in range(10):
        for driver in generator.choice(size, 30):
            costs[:, driver] = generator.uniform(0, 100, size)
            matching.set_driver(driver, everyone, costs[:, driver].copy())
        matching.repair()
        best = costs[linear_sum_assignment(costs)].sum()
        assert costs[everyone, matching.drivers_of(everyone)].sum() == pytest.approx(best)


def test_bad_calls_name_the_cause_and_change_nothing():
    matcher = Matcher()
    matcher.add_driver("x")
    matcher.add_order("a", {"x": 1}, 9)
    for call, cause in [
        (lambda: matcher.add_order("a", {}, 1), "already"),
        (lambda: matcher.add_order("b", {"y": 1}, 1), "driver 'y' is not"),
        (lambda: matcher.add_order("b", {"x": math.nan}, 1), "a cost"),
        (lambda: matcher.add_order("b", {}, math.inf), "lost cost"),
        (lambda: matcher.update_driver("x", {"a": -math.inf}), "a cost"),
        (lambda: matcher.remove_order("b"), "order 'b' is not"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
    matcher.add_driver("y", {"a": math.inf})
    assert (matcher.pairs(), matcher.total_cost(), matcher.driver_of("a")) == ({"a": "x"}, 1, "x")


def test_a_table_is_matched_as_scipy_does_it_and_leaves_nothing_behind():
    generator, matching = np.random.default_rng(0), SlotMatching()
    matching.reserve(120)
    for orders in (0, 3, 120, 40, 1):  # The third outgrows the pool of edges.
        drivers = generator.random((orders, 60)).argsort(axis=1)[:, :20].copy()
        costs, counts = generator.uniform(-100, 20, drivers.shape), generator.integers(0, 21, orders)
        edges = {(row, drivers[row, k]): costs[row, k] for row in range(orders) for k in range(counts[row])}
        pairs = [pair for pair in enumerate(match_once(matching, drivers, costs, counts)) if pair[1] != -1]
        assert len({driver for _, driver in pairs}) == len(pairs)
        assert sum(edges[pair] for pair in pairs) == pytest.approx(
            scipy_cost(dict.fromkeys(range(orders), 0), edges)
        )
        assert not matching.graph.vertices["degree"].any()

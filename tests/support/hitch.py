"""Hitching the slow way: every share from SciPy's Dijkstra, and SciPy's assignment."""

import functools

import numpy as np
from scipy.optimize import linear_sum_assignment

from hailgrid.planning.hitch import Trips
from hailgrid.travel.roads.build import build_network
from hailgrid.travel.roads.settings import BuildSettings
from tests.support.roads import scipy_costs, town


@functools.cache
def town_with_distances(seed, **settings):
    """A network, and the millimetres between all its nodes."""
    graph = town(seed, 10)
    network = build_network(graph, BuildSettings(**settings))
    return network, scipy_costs(graph, network, np.maximum(np.rint(graph.lengths_m * 1000), 1))


def random_trips(rng, network, count, min_shares=(0.0,)):
    rows = np.column_stack((rng.integers(len(network.points), size=(count, 2)), rng.integers(1, 4, count)))
    return Trips([str(row) for row in range(count)], rows, rng.choice(min_shares, count))


def all_shares(apart_mm, riders, drivers):
    """A row per rider and a column per driver; 0 where the pair is not valid."""
    (pickups, dropoffs, needed), (starts, ends, seats) = riders.rows.T, drivers.rows.T
    ride = apart_mm[pickups, dropoffs][:, None]
    whole = apart_mm[np.ix_(starts, pickups)].T + ride + apart_mm[np.ix_(dropoffs, ends)]
    shares = ride / np.maximum(whole, 1)
    return shares * (shares >= drivers.min_shares) * (needed[:, None] <= seats)


def best_total(shares):
    return shares[linear_sum_assignment(shares, maximize=True)].sum()

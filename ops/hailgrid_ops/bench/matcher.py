"""One update of the incremental matcher, beside SciPy solving the same instance from scratch."""

import time
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial.distance import cdist

from hailgrid.errors import HailgridError
from hailgrid.kernel import Floats, Ints
from hailgrid.matching import SlotMatching
from hailgrid.travel.sphere import sphere_places
from hailgrid_ops.bench.figures import Bench, Figure
from hailgrid_ops.bench.workloads import SETTINGS, rush_hour

_SPEED_MPS = 12 / 3.6


def measure(bench: Bench) -> Iterator[Figure]:
    """Orders and drivers stand at a rush hour's pickups and drop-offs; the oldest leave as others come."""
    size, turns = (60, 20) if bench.quick else (1000, 1000)
    trips = islice(rush_hour(bench).trace.trips(), size + turns)
    ends = np.array([(o.pickup_lat, o.pickup_lon, o.dropoff_lat, o.dropoff_lon) for o, _, _ in trips])
    turns = len(ends) - size
    if turns < 1:
        raise HailgridError(f"the scenario needs more than {size:,} orders")
    seconds = cdist(sphere_places(*ends.T[:2]), sphere_places(*ends.T[2:])) / _SPEED_MPS
    seconds[seconds > SETTINGS.max_pickup_s] = np.inf
    orders, drivers, matching = np.arange(size), np.arange(size), SlotMatching()
    matching.reserve(size)
    for slot in range(size):
        matching.set_order(slot, *_edges(seconds[slot, drivers]), SETTINGS.lost_cost_s)
    matching.repair()

    update_s, scipy_s = 0.0, []
    for turn in range(turns):
        slot = turn % size
        orders[slot] = size + turn
        order_edges = _edges(seconds[size + turn, drivers])
        drivers[slot] = size + turn
        driver_edges = _edges(seconds[orders, size + turn])
        began = time.process_time()
        matching.remove_order(slot)
        matching.repair()
        matching.set_order(slot, *order_edges, SETTINGS.lost_cost_s)
        matching.repair()
        matching.remove_driver(slot)
        matching.repair()
        matching.set_driver(slot, *driver_edges)
        matching.repair()
        update_s += (time.process_time() - began) / (4 * turns)
        if turn % 200 == 0:
            scipy_s.append(
                _scipy_s(seconds[np.ix_(orders, drivers)], matching.costs_of(np.arange(size)).sum())
            )
    best_s = float(np.mean(scipy_s))
    yield Figure(
        f"Matcher, one update among {size:,} orders and {size:,} drivers",
        best_s / update_s,
        "times faster than SciPy",
        f"{update_s * 1e6:,.0f} µs an update; {best_s * 1e3:,.1f} ms for the fastest of SciPy's solvers",
        at_least=200,
    )


def _edges(seconds: Floats) -> tuple[Ints, Floats]:
    slots = np.isfinite(seconds).nonzero()[0]
    return slots, seconds[slots]


def _scipy_s(seconds: Floats, expected_cost: float) -> float:
    """The time of the quickest way to the same optimum. Building the matrices is not counted."""
    size, lost_cost = len(seconds), SETTINGS.lost_cost_s
    square = np.minimum(seconds, lost_cost)
    wide = np.hstack((seconds, np.where(np.eye(size), lost_cost, np.inf)))
    sparse = csr_array(np.where(np.isfinite(wide), wide + 1, 0))
    solvers: list[Callable[[], float]] = [
        lambda: square[linear_sum_assignment(square)].sum(),
        lambda: square.T[linear_sum_assignment(square.T)].sum(),
        lambda: wide[linear_sum_assignment(wide)].sum(),
        lambda: wide[min_weight_full_bipartite_matching(sparse)].sum(),
    ]
    times = []
    for solver in solvers:
        began = time.process_time()
        cost = solver()
        times.append(time.process_time() - began)
        if abs(cost - expected_cost) > 1e-6 * expected_cost:
            raise HailgridError(f"SciPy found a cost of {cost}, and the matcher {expected_cost}")
    return min(times)

"""Wang and Bei's offline program, solved exactly without listing its pairs.

An hour of a large city has a hundred million pairs, of which almost none matter. So the matching starts with
none. Its duals say what each driver is worth to others and what each order pays; a scan then finds, for each
order, the few pairs that would cost it less, and the matching is repaired with them. When a scan finds no
pair, the duals are feasible for the whole program, which proves the matching optimal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from hailgrid.candidates.kernels import insert_sorted
from hailgrid.kernel import Floats, Ints, Records, leaf
from hailgrid.matching import SlotMatching
from hailgrid.rules.book import Rules, longest_drive_s, reach_seconds, rules_at
from hailgrid.rules.rows import OrderRow, dtype_of, place_of, places_of
from hailgrid.travel.sphere import Place, chord_m

_BLOCK = 32
_PAIRS_PER_SCAN = 12
_GAIN_S = 1e-6
"""A pair must save more than this. The total is within that much per order of the optimum."""

_BOUNDS = np.dtype(
    [("centre", dtype_of(Place)), ("radius_m", float), ("earliest_free", float), ("least_worth", float)]
)
"""What is true of every driver in a block."""


class HindsightProblem(NamedTuple):
    """All the orders and drivers of a run, as the rule book's records. A pair is decided once both are known."""

    orders: Records
    order_times: Floats
    last_chances: Floats
    """The latest time at which each order can be given a driver."""
    lost_costs_s: Floats
    drivers: Records
    driver_times: Floats
    left_by: Ints
    """The order whose drop-off a driver stands for, and which it therefore cannot serve; or -1."""
    rules: Rules


def solve(problem: HindsightProblem, progress: Callable[[float], None] | None = None) -> tuple[Ints, Floats]:
    """Each order's driver or -1, and its cost: the time from order to pickup, or its lost cost."""
    count = len(problem.orders)
    if not count or not len(problem.drivers):
        return np.full(count, -1), problem.lost_costs_s
    problem, numbers, blocks = _in_blocks(problem)
    matching = SlotMatching()
    matching.reserve(max(count, len(numbers)))
    known = [(np.zeros(0, np.int64), np.zeros(0))] * count
    found = np.zeros((count, _PAIRS_PER_SCAN), np.int64)
    costs_s, sizes = np.zeros(found.shape), np.zeros(count, np.int64)
    for order, lost_s in enumerate(problem.lost_costs_s.tolist()):
        matching.set_order(order, found[order, :0], costs_s[order, :0], lost_s)
    while True:
        worths_s = matching.driver_duals[: len(numbers)].copy()
        blocks["least_worth"] = np.minimum.reduceat(worths_s, np.arange(0, len(numbers), _BLOCK))
        paid_s = problem.lost_costs_s - matching.order_duals[:count]
        _scan(problem, blocks, worths_s, paid_s, found, costs_s, sizes)
        improvable = np.flatnonzero(sizes)
        if not len(improvable):
            drivers = matching.drivers_of(np.arange(count))
            return np.where(drivers < 0, -1, numbers[drivers]), matching.costs_of(np.arange(count))
        if progress:
            progress(1 - np.log1p(len(improvable)) / np.log1p(count))
        # In time order the searches grow long, as each runs back through all that is matched already.
        for order in np.random.default_rng(0).permutation(improvable).tolist():
            (drivers, costs), size = known[order], sizes[order]
            drivers, costs = np.append(drivers, found[order, :size]), np.append(costs, costs_s[order, :size])
            known[order] = drivers, costs
            matching.set_order(order, drivers, costs, problem.lost_costs_s.item(order))
        matching.repair()


def _in_blocks(problem: HindsightProblem) -> tuple[HindsightProblem, Ints, Records]:
    """Sort the drivers so that each block of them is close in space and time. Returns their old numbers too."""
    free_at, places = problem.drivers["free_at"], places_of(problem.drivers["place"])[:, :3]
    points = np.column_stack((places, (free_at - free_at.min()) * problem.rules.metric.top_speed_mps))
    numbers = cKDTree(points, leafsize=_BLOCK // 4).indices.astype(np.int64)
    drivers, places, starts = problem.drivers[numbers], places[numbers], np.arange(0, len(numbers), _BLOCK)
    blocks = np.zeros(len(starts), _BOUNDS)
    centres = (np.minimum.reduceat(places, starts) + np.maximum.reduceat(places, starts)) / 2
    offsets_m = np.linalg.norm(places - centres[np.arange(len(places)) // _BLOCK], axis=1)
    places_of(blocks["centre"])[:, :3], blocks["radius_m"] = centres, np.maximum.reduceat(offsets_m, starts)
    blocks["earliest_free"] = np.minimum.reduceat(drivers["free_at"], starts)
    moved = problem._replace(
        drivers=drivers, driver_times=problem.driver_times[numbers], left_by=problem.left_by[numbers]
    )
    return moved, numbers, blocks


@leaf
def _scan(
    problem: HindsightProblem,
    blocks: Records,
    worths_s: Floats,
    paid_s: Floats,
    found: Ints,
    costs_s: Floats,
    sizes: Ints,
) -> None:
    """For each order, the drivers of least price (cost plus worth), as far as that is less than it pays now."""
    rules, top_speed_mps = problem.rules, problem.rules.metric.top_speed_mps
    for order in range(len(problem.orders)):
        time, pickup = problem.order_times[order], place_of(problem.orders[order].pickup)
        size, bound_s = 0, paid_s[order] - _GAIN_S
        ready_at = max(time, problem.orders[order].pickup_after)
        for number, block in enumerate(blocks):
            spare_s = bound_s - block.least_worth - (max(block.earliest_free, time) - ready_at)
            reach_m = min(spare_s, longest_drive_s(rules)) * top_speed_mps + block.radius_m
            if spare_s <= 0 or chord_m(pickup, place_of(block.centre)) > reach_m + 1e-3:
                continue
            for driver in range(number * _BLOCK, min((number + 1) * _BLOCK, len(worths_s))):
                decided_at = max(time, problem.driver_times[driver])
                if decided_at > problem.last_chances[order] or problem.left_by[driver] == order:
                    continue
                least_s = chord_m(pickup, place_of(problem.drivers[driver].place)) / top_speed_mps
                if max(decided_at - ready_at + least_s, 0.0) + worths_s[driver] >= bound_s:
                    continue
                price_s = _cost_s(problem, order, driver) + worths_s[driver]
                if price_s < bound_s:
                    size = insert_sorted(found[order], costs_s[order], size, driver, price_s)
                    if size == found.shape[1]:
                        bound_s = costs_s[order, -1]
        for rank in range(size):  # Until here, these were prices.
            costs_s[order, rank] = _cost_s(problem, order, found[order, rank])
        sizes[order] = size


@leaf
def _cost_s(problem: HindsightProblem, order: int, driver: int) -> float:
    """The time from when an order is ready to its pickup by a driver, or infinity if the rule book refuses the pair."""
    time: float = problem.order_times[order]
    rules = rules_at(problem.rules, max(time, problem.driver_times[driver]))
    row: OrderRow = problem.orders[order]
    return max(
        rules.now - max(time, row.pickup_after) + reach_seconds(rules, row, problem.drivers[driver]), 0.0
    )

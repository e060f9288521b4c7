"""The kernels that keep a future's matching."""

import math
from typing import NamedTuple

import numpy as np

from hailgrid.candidates.kernels import insert_sorted
from hailgrid.kernel import Floats, Ints, Records, hot, kernel, leaf
from hailgrid.matching.kernels import NONE, Graph, clear_vertex, link_vertex
from hailgrid.rules.rows import dtype_of, put_at
from hailgrid.travel.metric import Metric, leg_seconds
from hailgrid.travel.sphere import Place

# A future's points are indexed by side (orders, drivers), column and slot, so that a scan of one column can use
# vector instructions. Columns 0 to 3 are a place.
DUE = 4  # When it appears; infinity for a slot that is empty or not yet linked.
PHANTOM = 5  # 1 for a forecast, 0 for a real driver.
GIVEN_DUE = 6
TAGS = 7  # The `tag_bits` that an order needs, or that a driver has.
COLUMNS = 8

_LANES = 32
"""Partners' bounds are dealt into this many lanes, whose least values the processor finds side by side."""


class Costs(NamedTuple):
    """What serving a phantom order costs."""

    max_pickup_s: float
    max_wait_s: float
    step_s: float
    still_there: Floats
    """For each step of waiting, the share of riders who have not quit."""
    lost_cost_s: Floats
    """For each step of waiting, what losing one of those would cost from then on."""
    most_gain_s: float
    """What a phantom order costs if it gets no driver, and so the most that a driver can be worth."""


COMING_DRIVER = np.dtype([("place", dtype_of(Place)), ("price", float), ("tags", int)])


@leaf
def _place(points: Floats, slot: int) -> Place:
    return points[0, slot], points[1, slot], points[2, slot], points[3, slot]


@leaf
def put(
    points: Floats, side: int, slots: Ints, places: Floats, due: Floats, tags: Ints, phantom: bool
) -> None:
    """Write newcomers into every sample. `places`, `due` and `tags` have a row for each sample, or one for all."""
    for sample in range(len(points)):
        own, row = points[sample, side], sample % len(due)
        for index, slot in enumerate(slots):
            for column in range(4):
                own[column, slot] = places[row, index, column]
            own[PHANTOM, slot], own[GIVEN_DUE, slot], own[TAGS, slot] = (
                phantom,
                due[row, index],
                tags[row, index],
            )


@leaf
def pair_cost(costs: Costs, drive_s: float, wait_s: float, phantom_driver: bool) -> float:
    """An order's expected cost with a driver that is free `wait_s` after it is placed.

    A real driver can be assigned at once. For a phantom the rider must wait unassigned, and may quit.
    """
    wait_s = max(wait_s, 0.0)
    if drive_s > costs.max_pickup_s or drive_s + wait_s > costs.max_wait_s:
        return np.inf
    if not phantom_driver:
        return drive_s + wait_s
    step = min(int(wait_s / costs.step_s), len(costs.still_there) - 1)
    cost: float = costs.lost_cost_s[0] - costs.still_there[step] * (costs.lost_cost_s[step] - drive_s)
    return cost


@hot
def _bound_partners(metric: Metric, points: Floats, duals: Floats, vertex: int, bounds: Floats) -> None:
    """Bound each partner's cost plus price from below. The compiler turns this into vector instructions."""
    side = vertex % 2
    own, others, prices = points[side], points[1 - side], duals[1 - side :]
    (x, y, z, _), due = _place(own, vertex // 2), own[GIVEN_DUE, vertex // 2]
    sign, seconds_per_m = 1.0 - 2.0 * side, 1.0 / metric.top_speed_mps
    xs, ys, zs, dues = others[0], others[1], others[2], others[DUE]
    for slot in range(len(bounds)):
        chord = math.sqrt((xs[slot] - x) ** 2 + (ys[slot] - y) ** 2 + (zs[slot] - z) ** 2)
        wait_s = sign * (dues[slot] - due)
        bound = chord * seconds_per_m + (wait_s if wait_s > 0.0 else 0.0) + prices[np.uint64(2 * slot)]
        bounds[slot] = bound if dues[slot] < np.inf else np.inf


@hot
def _cutoff(bounds: Floats, count: int, lanes: Floats) -> float:
    """A value that about `count` of the bounds are under: a little over the `count`th least of the lanes'."""
    for lane in range(len(lanes)):
        lanes[lane] = np.inf
    for row in range(len(bounds) // _LANES):
        dealt = bounds[row * _LANES :]
        for lane in range(len(lanes)):
            lanes[lane] = dealt[lane] if dealt[lane] < lanes[lane] else lanes[lane]
    cutoff = 0.0
    for least in lanes:
        rank = 0
        for lane in range(len(lanes)):
            rank += lanes[lane] < least
        cutoff = max(cutoff, least if rank < count else 0.0)
    return cutoff + 1e-3


@hot
def _partner_cost(metric: Metric, costs: Costs, points: Floats, vertex: int, partner: int) -> float:
    order, driver = (partner, vertex // 2) if vertex % 2 else (vertex // 2, partner)
    orders, drivers = points[0], points[1]
    if int(orders[TAGS, order]) & ~int(drivers[TAGS, driver]):
        return np.inf
    drive_s = leg_seconds(metric, _place(drivers, driver), _place(orders, order))
    wait_s = drivers[GIVEN_DUE, driver] - orders[GIVEN_DUE, order]
    return pair_cost(costs, drive_s, wait_s, drivers[PHANTOM, driver] > 0)


@leaf
def best_partners(
    metric: Metric,
    costs: Costs,
    points: Floats,
    duals: Floats,
    vertex: int,
    slots: Ints,
    keys: Floats,
    room: tuple[Floats, Floats],
) -> int:
    """Fill `slots` with the partners that are cheapest at today's prices, and `keys` with their costs.

    `room` is for a bound on each partner, and for the lanes. Those with the least bounds are tried first, and then
    few others need a travel time.
    """
    (bounds, lanes), other_side = room, 1 - vertex % 2
    _bound_partners(metric, points, duals, vertex, bounds)
    count, worst, low, high = 0, np.inf, -np.inf, _cutoff(bounds, len(slots), lanes)
    while low < worst:
        for slot in range(len(bounds)):
            if bounds[slot] < high and bounds[slot] >= low:
                cost, price = _partner_cost(metric, costs, points, vertex, slot), duals[2 * slot + other_side]
                if cost < costs.most_gain_s and cost + price < worst:
                    count = insert_sorted(slots, keys, count, slot, cost + price)
                    if count == len(slots):
                        worst = keys[count - 1]
                        high = min(high, worst)
        low, high = high, worst
    for index in range(count):
        keys[index] -= duals[2 * slots[index] + other_side]
    return count


@kernel
def update(
    metric: Metric, costs: Costs, points: Floats, graph: Graph, used: Ints, gone: Ints, new: Ints, edges: int
) -> tuple[Ints, int, int]:
    """Take vertices out of a future's matching, and link new ones to their best partners.

    `used` bounds each side's slots. Returns the vertices that need repair, how many were linked and, if
    not all, how many places the edge pool lacks.
    """
    broken, count = np.empty(len(gone) + len(new), np.int64), 0
    for vertex in gone:
        points[vertex % 2, DUE, vertex // 2] = np.inf
        broken[count] = clear_vertex(graph, vertex)
        count += broken[count] != NONE
    slots, keys, bounds = np.empty(edges, np.int64), np.empty(edges), np.empty(max(used[0], used[1]))
    lanes = np.empty(_LANES)
    for linked, vertex in enumerate(new):
        side = vertex % 2
        found = best_partners(
            metric, costs, points, graph.duals, vertex, slots, keys, (bounds[: used[1 - side]], lanes)
        )
        missing = link_vertex(graph, vertex, (1 - side) * costs.most_gain_s, slots[:found], keys[:found])
        if missing:
            return broken[:count], linked, missing
        points[side, DUE, vertex // 2] = points[side, GIVEN_DUE, vertex // 2]
        broken[count] = vertex
        count += 1
    return broken[:count], len(new), 0


@kernel
def coming_drivers(points: Floats, duals: Floats, until: float, weight: float, penalty_s: float) -> Records:
    """A future's phantom drivers that are due by `until`."""
    slots = [
        slot for slot in range(points.shape[1]) if points[DUE, slot] <= until and points[PHANTOM, slot] > 0
    ]
    coming = np.empty(len(slots), COMING_DRIVER)
    for index, slot in enumerate(slots):
        put_at(coming[index].place, _place(points, slot))
        coming[index].price, coming[index].tags = weight * duals[slot] + penalty_s, int(points[TAGS, slot])
    return coming

"""The kernels that keep a future's matching."""

import math
from typing import NamedTuple

import numpy as np

from hailgrid.candidates.kernels import insert_sorted
from hailgrid.kernel import Floats, Ints, Records, hot, kernel, leaf
from hailgrid.matching.kernels import NONE, Graph, clear_vertex, link_vertex
from hailgrid.policies.lookahead.columns import DUE, GIVEN_DUE, PHANTOM, TAGS
from hailgrid.policies.lookahead.groups import Groups, grouped, ungrouped
from hailgrid.rules.rows import dtype_of, put_at
from hailgrid.travel.metric import Metric, leg_seconds_within
from hailgrid.travel.sphere import Place

_Probe = tuple[float, float, float, float, float]
"""A newcomer's x, y and z, when it appears, and 1 for an order or -1 for a driver."""

_FEWEST_NEWCOMERS, _FEWEST_PARTNERS = 16, 8000
"""With so many of both, it pays to put the partners in groups first."""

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
def _bound(metric: Metric, probe: _Probe, others: Floats, prices: Floats, slot: int) -> float:
    """A lower bound on a partner's cost plus price. In a loop, the compiler turns this into vector instructions."""
    (x, y, z, own_due, sign), due = probe, others[DUE, slot]
    chord = math.sqrt((others[0, slot] - x) ** 2 + (others[1, slot] - y) ** 2 + (others[2, slot] - z) ** 2)
    wait_s = sign * (due - own_due)
    bound = (
        chord * (1.0 / metric.top_speed_mps) + (wait_s if wait_s > 0.0 else 0.0) + prices[np.uint64(2 * slot)]
    )
    return bound if due < np.inf else np.inf


@hot
def _cutoff(bounds: Floats, count: int, lanes: Floats) -> float:
    """A value that about `count` of the bounds are under: a little over the `count`th least of the lanes'."""
    for lane in range(len(lanes)):
        lanes[lane] = np.inf
    for row in range(len(bounds) // _LANES):
        dealt = bounds[row * _LANES :]
        for lane in range(len(lanes)):
            lanes[lane] = dealt[lane] if dealt[lane] < lanes[lane] else lanes[lane]
    cutoff = -np.inf
    for least in lanes:
        rank = 0
        for lane in range(len(lanes)):
            rank += lanes[lane] < least
        cutoff = max(cutoff, least if rank < count else -np.inf)
    return cutoff + 1e-3


@hot
def _partner_cost(
    metric: Metric, costs: Costs, points: Floats, vertex: int, partner: int, most_s: float
) -> float:
    """It may be infinity in place of any cost over `most_s`."""
    order, driver = (partner, vertex // 2) if vertex % 2 else (vertex // 2, partner)
    orders, drivers = points[0], points[1]
    if int(orders[TAGS, order]) & ~int(drivers[TAGS, driver]):
        return np.inf
    wait_s = drivers[GIVEN_DUE, driver] - orders[GIVEN_DUE, order]
    most_s = min(most_s - max(wait_s, 0.0), costs.max_pickup_s)
    drive_s = leg_seconds_within(metric, _place(drivers, driver), _place(orders, order), most_s)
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
    groups: Groups,
    room: tuple[Floats, Floats],
) -> int:
    """Fill `slots` with the partners that are cheapest at today's prices, and `keys` with their costs.

    `room` is for a bound on each group, and for the lanes. Those with the least bounds are tried first, and then
    few others need a travel time.
    """
    (bounds, lanes), (starts, members, middles, least_prices), other_side = room, groups, 1 - vertex % 2
    own, others, prices = points[vertex % 2], points[other_side], duals[other_side:]
    x, y, z, _ = _place(own, vertex // 2)
    probe = x, y, z, own[GIVEN_DUE, vertex // 2], 2.0 * other_side - 1.0
    for group in range(len(bounds)):
        bounds[group] = _bound(metric, probe, middles, least_prices, group)
    count, worst, low, high = 0, np.inf, -np.inf, _cutoff(bounds, 2 if len(starts) else len(slots), lanes)
    while low < worst:
        for group in range(len(bounds)):
            if bounds[group] < high and bounds[group] >= low:
                for member in (
                    range(starts[group], starts[group + 1]) if len(starts) else range(group, group + 1)
                ):
                    slot = members[member] if len(starts) else member
                    if _bound(metric, probe, others, prices, slot) >= worst:
                        continue
                    price = prices[2 * slot]
                    cost = _partner_cost(metric, costs, points, vertex, slot, worst - price)
                    if cost < costs.most_gain_s and cost + price < worst:
                        count = insert_sorted(slots, keys, count, slot, cost + price)
                        if count == len(slots):
                            worst = keys[count - 1]
                            high = min(high, worst)
        low, high = high, worst
    for index in range(count):
        keys[index] -= duals[2 * slots[index] + other_side]
    return count


@leaf
def _is_long_run(vertices: Ints) -> bool:
    """Whether the first `_FEWEST_NEWCOMERS` are of one side."""
    drivers = 0
    for vertex in vertices[:_FEWEST_NEWCOMERS]:
        drivers += vertex % 2
    return len(vertices) >= _FEWEST_NEWCOMERS and drivers % _FEWEST_NEWCOMERS == 0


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
    lanes, groups, size = np.empty(_LANES), ungrouped(points[0], graph.duals), 0
    for linked, vertex in enumerate(new):
        side = vertex % 2
        if not linked or new[linked - 1] % 2 != side:  # The other side stays as it is until this run ends.
            others, prices, size = points[1 - side], graph.duals[1 - side :], used[1 - side]
            groups = ungrouped(others, prices)
            if size >= _FEWEST_PARTNERS and _is_long_run(new[linked:]):
                groups = grouped(others, prices, size, side == 1, metric.top_speed_mps)
                size = len(groups[0]) - 1
        found = best_partners(
            metric, costs, points, graph.duals, vertex, slots, keys, groups, (bounds[:size], lanes)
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

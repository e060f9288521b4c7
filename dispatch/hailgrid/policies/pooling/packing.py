"""Packing orders that should ride together, by a matching of greatest weight in a general graph (section 4.2).

A pack is valued in an imagined empty car at its first pickup. Lemma 4.1 gives every order a twin, to stand
for riding alone; here an edge weighs what packing saves over riding alone instead, which has the same optimum.
"""

import numpy as np
import rustworkx

from hailgrid.kernel import Floats, Ints, Records, hot, leaf
from hailgrid.policies.pooling.dispatching import pack_size
from hailgrid.policies.pooling.search import IN_SEQUENCE, Pool, pack_value
from hailgrid.policies.pooling.state import PoolState
from hailgrid.policies.pooling.tables import (
    CAR,
    WORTH_OF_SECOND,
    Demand,
    MovingCar,
    PoolTerms,
    latest_pickup,
)
from hailgrid.rules.book import (
    Rules,
    ride_ends_by,
)
from hailgrid.rules.rows import DRIVER, EVERY_TAG, NONE, DriverRow, place_of, put_at, table_of
from hailgrid.travel.metric import leg_seconds
from hailgrid.travel.sphere import chord_m

PARTNERS = 10
"""The graph holds only each order's or pack's best partners, so that it grows no faster than the orders."""

MAX_ORDERS = 400
"""The matching takes cubic time, so more orders than this are first halved by place."""

_WEIGHT_UNIT = WORTH_OF_SECOND / 100
_MOST_WEIGHT = 2.0**100
"""The matching adds whole numbers of 128 bits. Greater savings are counted in a greater unit."""


def pack_orders(state: PoolState, slots: Ints, size: int) -> Ints:
    """Rows of at most `size` orders that hold each slot once. Each matching after the first joins packs."""
    if len(slots) > MAX_ORDERS:
        axis = max(
            (state.demand.orders["pickup"][name][slots] for name in "xyz"),
            key=lambda metres: float(np.ptp(metres)),
        )
        halves = np.array_split(slots[np.argsort(axis, kind="stable")], 2)
        return np.concatenate([pack_orders(state, half, size) for half in halves])
    packs = np.full((len(slots), size), NONE)
    packs[:, 0] = slots
    car = np.zeros(1, CAR)
    car["driver"], car["time"] = (
        table_of([DriverRow(seats=state.most_seats, tag_count=EVERY_TAG)], DRIVER),
        state.rules.now,
    )
    for least in range(2, size + 1):
        partners, savings = np.full((len(packs), PARTNERS), NONE), np.zeros((len(packs), PARTNERS))
        room = np.zeros(len(packs)), np.zeros(size, np.int64)
        _find_partners(state.pool, car, packs, least, partners, savings, room)
        pairs = best_pairs(partners, savings)
        for kept, joined in pairs:
            members = [slot for slot in packs[kept].tolist() + packs[joined].tolist() if slot != NONE]
            packs[kept, : len(members)] = members
        packs = np.delete(packs, [joined for _, joined in pairs], axis=0)
    return packs


def best_pairs(partners: Ints, savings: Floats) -> list[tuple[int, int]]:
    """The pairs of rows that save most in all. Row `r` with `partners[r, k]` saves `savings[r, k]`."""
    rows, ranks = (partners != NONE).nonzero()
    graph: rustworkx.PyGraph[None, float] = rustworkx.PyGraph(multigraph=False)
    weights = np.ceil(savings[rows, ranks] / max(_WEIGHT_UNIT, savings.max(initial=0) / _MOST_WEIGHT))
    graph.extend_from_weighted_edge_list(
        list(zip(rows.tolist(), partners[rows, ranks].tolist(), weights.tolist(), strict=True))
    )
    return sorted((min(pair), max(pair)) for pair in rustworkx.max_weight_matching(graph, weight_fn=int))


@hot
def _may_lead(rules: Rules, terms: PoolTerms, demand: Demand, first: int, second: int) -> bool:
    """Whether the second order could board while the first rides."""
    leader, follower = demand.orders[first], demand.orders[second]
    here, there = place_of(leader.pickup), place_of(follower.pickup)
    spare_s = latest_pickup(rules, terms, follower) - rules.now
    if chord_m(here, there) > spare_s * rules.metric.top_speed_mps:
        return False
    between_s = leg_seconds(rules.metric, here, there)
    ride_s = between_s + leg_seconds(rules.metric, there, place_of(leader.dropoff))
    return between_s <= spare_s and rules.pickup_stop_s + ride_s <= ride_ends_by(
        rules, 0.0, leader.max_ride_s
    )


@hot
def _may_share(rules: Rules, terms: PoolTerms, demand: Demand, one: Ints, other: Ints) -> bool:
    for a in one:
        for b in other:
            if _may_lead(rules, terms, demand, a, b) or _may_lead(rules, terms, demand, b, a):
                return True
    return False


@hot
def _imagined_value(pool: Pool, car: MovingCar, pack: Ints) -> float:
    """A pack's value in an empty car at whichever of its pickups is best."""
    best = -np.inf
    for slot in pack:
        put_at(car.place, place_of(pool.demand.orders[slot].pickup))
        best = max(best, pack_value(pool, pack, car, pool.scratch.stops, IN_SEQUENCE))
    return best


@leaf
def _offer(partners: Ints, savings: Floats, partner: int, saving: float) -> None:
    """Replace a row's poorest partner, if this one is better."""
    poorest = 0
    for rank in range(len(savings)):
        if savings[rank] < savings[poorest]:
            poorest = rank
    if savings[poorest] < saving < np.inf:
        partners[poorest], savings[poorest] = partner, saving


@leaf
def _find_partners(
    pool: Pool,
    cars: Records,
    packs: Ints,
    least: int,
    partners: Ints,
    savings: Floats,
    room: tuple[Floats, Ints],
) -> None:
    """For each pack, the others that it saves most with, if together they have at least `least` orders.

    A pack that would lose money stays unserved, and so is worth 0, unless it may yet grow.
    """
    alone, both = room
    worst = 0.0 if least == len(both) else -np.inf
    for row in range(len(packs)):
        one = packs[row][: pack_size(packs[row])]
        alone[row] = max(_imagined_value(pool, cars[0], one), worst)
        for earlier in range(row):
            other = packs[earlier][: pack_size(packs[earlier])]
            size = len(one) + len(other)
            if least <= size <= len(both) and _may_share(pool.rules, pool.terms, pool.demand, one, other):
                for index in range(size):
                    both[index] = one[index] if index < len(one) else other[index - len(one)]
                together = _imagined_value(pool, cars[0], both[:size])
                saving = together - alone[row] - alone[earlier]
                _offer(partners[row], savings[row], earlier, saving)
                _offer(partners[earlier], savings[earlier], row, saving)

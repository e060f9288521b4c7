"""The kernel of swaps: two assigned orders change cars, where neither is better off moving alone."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from hailgrid.kernel import Records, leaf
from hailgrid.policies.pooling.better_cars import leave, plan_costs, to_beat
from hailgrid.policies.pooling.cars import retime
from hailgrid.policies.pooling.insertion import InsertionLimits, best_insertion, may_board
from hailgrid.policies.pooling.quotes import in_reach
from hailgrid.policies.pooling.tables import CAR, PAID_STOP, Fleet, MovingCar, PoolTerms
from hailgrid.rules.book import Rules, time_plan, write_stops
from hailgrid.rules.rows import NONE, OrderRow, dtype_of, place_of


class Swap(Struct):
    """An order's best swap. The first four fields are what `leave` returns."""

    value: float
    cost_s: float
    riders_s: float
    dropoff_at: float
    partner: int
    """The row of the other order, or NONE."""
    gain: float
    """What the swap adds to the value of both plans."""
    first: int
    second: int
    """The stops that the order's pickup and drop-off come before, in its new car's plan less the partner."""
    partner_first: int
    partner_second: int


class SwapTable(NamedTuple):
    """A row for each order that may swap."""

    orders: Records
    searches: Records
    swaps: Records
    cars: Records
    stops: Records
    """Its car and that car's plan, as they would be without it."""


_SWAP = dtype_of(Swap)


def new_table(orders: Records, searches: Records, fleet: Fleet) -> SwapTable:
    """Room for the swaps among some orders, at least one."""
    count, most_stops = len(orders), fleet.cars["count"][searches["car"]].max()
    return SwapTable(
        orders,
        searches,
        np.zeros(count, _SWAP),
        np.zeros(count, CAR),
        np.zeros((count, most_stops), PAID_STOP),
    )


@leaf
def find_swaps(
    rules: Rules,
    terms: PoolTerms,
    fleet: Fleet,
    table: SwapTable,
    limits_s: tuple[float, float],
    room: Records,
) -> None:
    """Give each order the partner, of those in earlier rows, with which a swap gains most.

    Each of the two takes the place in the other's car where it is worth most. `limits_s` are as for single moves,
    and the least saving counts once for each order.
    """
    orders, searches, swaps, cars, stops = table
    for row in range(len(orders)):
        search, swap, own = searches[row], swaps[row], fleet.cars[searches[row].car]
        cars[row] = own
        cars[row].count = cars[row].driver.stop_count = own.count - 2
        plan, rest = fleet.stops[search.car][: own.count], stops[row][: own.count - 2]
        swap.value, swap.cost_s, swap.riders_s, swap.dropoff_at = leave(
            rules, terms, orders[row], own, plan, search.pickup, rest
        )
        swap.partner, swap.gain = NONE, to_beat(terms, 0.0)
        for stop in rest:  # Its delay counts from its present time, not from the earlier one that it has now.
            stop.by = min(stop.by, stop.was_at + limits_s[1])
        retime(rules, terms, cars[row], stops[row])
        for other in range(row if swap.value < np.inf else 0):
            if (
                in_reach(rules, orders[row], cars[other], search.pickup_by)
                and in_reach(rules, orders[other], cars[row], searches[other].pickup_by)
                and searches[other].car != search.car
                and swaps[other].value < np.inf
            ):
                _try_swap(rules, terms, table, row, other, limits_s, room)


@leaf
def _try_swap(
    rules: Rules,
    terms: PoolTerms,
    table: SwapTable,
    row: int,
    other: int,
    limits_s: tuple[float, float],
    room: Records,
) -> None:
    """Note a swap in `row`, if it is allowed and the best so far."""
    orders, searches, swaps, cars, stops = table
    swap, saving_s, later_s = swaps[row], limits_s[0], limits_s[1]
    cost_s = np.inf if terms.priced else swap.cost_s + swaps[other].cost_s
    riders_s = swap.riders_s + swaps[other].riders_s - 2 * saving_s
    gain, places = -swap.value - swaps[other].value, (0, 0, 0, 0)
    for mover, host in ((row, other), (other, row)):
        order, car, plan = orders[mover], cars[host], stops[host]
        budget = InsertionLimits(
            cost_s, riders_s, np.inf, searches[mover].pickup_by, swaps[mover].dropoff_at + later_s
        )
        if not may_board(rules, terms, order, car, plan, budget):
            return
        value, first, second = best_insertion(rules, terms, order, car, plan, budget)
        if value == -np.inf:
            return
        riders_s -= _riders_delay_s(rules, terms, order, car, plan[: car.count], (first, second), room)
        gain, places = gain + value, (places[2], places[3], first, second)
    if gain > swap.gain:
        swap.partner, swap.gain = other, gain
        swap.first, swap.second, swap.partner_first, swap.partner_second = places


@leaf
def _riders_delay_s(
    rules: Rules,
    terms: PoolTerms,
    order: OrderRow,
    car: MovingCar,
    stops: Records,
    before: tuple[int, int],
    room: Records,
) -> float:
    """What an order adds to the riders' time in all, if its pickup and drop-off come `before` two stops."""
    (first, second), plan = before, room[: len(stops) + 2]
    write_stops(order, plan, first)
    plan[second + 1] = plan[first + 1]
    for position in range(len(stops)):
        plan[position + (position >= first) + (position >= second)] = stops[position]
    time_plan(rules, place_of(car.place), car.time, plan)
    added_s = plan_costs(rules, terms, car, plan)[2] - plan_costs(rules, terms, car, stops)[2]
    return added_s - rules.pickup_stop_s - order.ride_s

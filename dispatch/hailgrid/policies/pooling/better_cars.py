"""The kernel of `--reassign`: for each assigned order, the best other car that is worth a move."""

import numpy as np
from msgspec import Struct

from hailgrid.kernel import Records, leaf
from hailgrid.policies.pooling.insertion import InsertionLimits, best_insertion, may_board, pickup_within
from hailgrid.policies.pooling.quotes import in_reach
from hailgrid.policies.pooling.tables import (
    WORTH_OF_SECOND,
    WORTH_OF_SERVING,
    Fleet,
    MovingCar,
    PoolTerms,
    income,
    is_unpaid,
    leg_pay,
    stop_weight,
)
from hailgrid.rules.book import Rules, broken_promise, home_seconds, time_plan
from hailgrid.rules.rows import NONE, OrderRow, dtype_of, place_of


class CarSearch(Struct):
    """One order's search for a better car."""

    car: int
    """The slot of the car that has it."""
    pickup: int
    """The position of its pickup in that car's plan."""
    pickup_by: float
    seen: int
    """The cars with a lower serial were no better at the last search."""
    better: int = NONE
    """The car found, or NONE."""
    first: int = 0
    second: int = 0
    """The stops of that car that the pickup and the drop-off come before."""
    gain: float = 0.0
    """What the move adds to the value of both plans."""


SEARCH = dtype_of(CarSearch)


@leaf
def plan_costs(rules: Rules, terms: PoolTerms, car: MovingCar, stops: Records) -> tuple[float, float, float]:
    """A timed plan's pay, its cost in seconds, and the seconds until each drop-off, added up."""
    load = 0
    for stop in stops:
        load -= stop.boarding
    pay = cost_s = riders_s = 0.0
    here = place_of(car.place)
    for stop in stops:
        pay += leg_pay(rules, terms, here, place_of(stop.place), load)
        cost_s += stop_weight(terms, stop) * (stop.at - rules.now)
        if stop.boarding < 0:
            riders_s += stop.at - rules.now
        here, load = place_of(stop.place), load + stop.boarding
    if len(stops):
        cost_s += terms.car_weight * (stops[len(stops) - 1].at + rules.dropoff_stop_s - car.time)
    return pay, cost_s, riders_s


@leaf
def _take_out(rules: Rules, car: MovingCar, stops: Records, pickup: int, rest: Records) -> int:
    """Fill `rest` with a car's timed plan less one order, and return where that order's drop-off was."""
    count, dropoff = 0, len(stops)
    for position in range(len(stops)):
        if stops[position].pickup == pickup:
            dropoff = position
        elif position != pickup:
            rest[count] = stops[position]
            rest[count].pickup -= int(rest[count].pickup > pickup) + int(rest[count].pickup > dropoff)
            count += 1
    time_plan(rules, place_of(car.place), car.time, rest)
    return dropoff


@leaf
def leave(
    rules: Rules, terms: PoolTerms, order: OrderRow, car: MovingCar, plan: Records, pickup: int, rest: Records
) -> tuple[float, float, float, float]:
    """Fill `rest` with a plan less one order. Returns that order's value, cost, riders' delay and drop-off in it.

    The value is infinity if the order cannot leave, as when another rider would then board sooner, only to wait.
    """
    dropoff_at = plan[_take_out(rules, car, plan, pickup, rest)].at
    if len(rest):
        home_s = home_seconds(rules, car.driver, place_of(rest[len(rest) - 1].place))
        if broken_promise(rules, car.driver, rest, home_s):
            return np.inf, 0.0, 0.0, dropoff_at
    before, after = plan_costs(rules, terms, car, plan), plan_costs(rules, terms, car, rest)
    direct_s = rules.pickup_stop_s + order.ride_s
    cost_s = before[1] - after[1] - terms.delay_weight * direct_s
    value = income(terms, order) - (before[0] - after[0]) - WORTH_OF_SECOND * cost_s
    return value, cost_s, before[2] - after[2] - direct_s, dropoff_at


@leaf
def to_beat(terms: PoolTerms, present: float) -> float:
    """The value that a move must exceed. Profits that are very close count as equal."""
    return present - WORTH_OF_SERVING / 2 if terms.priced else present


@leaf
def find_better_cars(
    rules: Rules,
    terms: PoolTerms,
    fleet: Fleet,
    orders: Records,
    searches: Records,
    limits_s: tuple[float, float],
    room: Records,
) -> None:
    """Give each search the car where its order is worth most, of those that it may move to.

    `limits_s` are the least that the riders of both cars must save in all, and the most that any one may lose.
    A move never lowers the profit or, if the terms have no prices, raises the cost.
    """
    saving_s, later_s = limits_s
    for index in range(len(searches)):
        search, order = searches[index], orders[index]
        own = fleet.cars[search.car]
        plan, rest = fleet.stops[search.car][: own.count], room[: own.count - 2]
        present, cost_s, riders_s, dropoff_at = leave(rules, terms, order, own, plan, search.pickup, rest)
        if present == np.inf:
            continue
        best = to_beat(terms, present)
        budget = InsertionLimits(
            np.inf if terms.priced else cost_s,
            riders_s - saving_s,
            later_s,
            search.pickup_by,
            dropoff_at + later_s,
        )
        pickup_by = pickup_within(rules, terms, order, budget)
        if pickup_by < rules.now:
            continue
        seen = search.seen if own.moving and own.serial < search.seen else 0
        for slot in range(len(fleet.cars)):
            car = fleet.cars[slot]
            if not (in_reach(rules, order, car, pickup_by) & (car.serial >= seen) & (slot != search.car)):
                continue
            if may_board(rules, terms, order, car, fleet.stops[slot], budget):
                value, first, second = best_insertion(rules, terms, order, car, fleet.stops[slot], budget)
                if value > best:
                    best, search.gain = value, value - present
                    search.better, search.first, search.second = slot, first, second
                    if is_unpaid(terms):
                        budget = InsertionLimits(
                            (income(terms, order) - best) / WORTH_OF_SECOND + 1.0, *budget[1:]
                        )

"""The best plan for a car and several orders, by branch and bound over the sequences of their stops.

With `reorder` the car's own stops may change places too, as in the kinetic trees of the paper's baseline.
"""

from typing import NamedTuple, cast

import numpy as np
from msgspec import Struct

from hailgrid.kernel import Floats, Ints, Records, hot, leaf
from hailgrid.policies.pooling.cars import retime, set_out
from hailgrid.policies.pooling.tables import (
    PAID_STOP,
    WORTH_OF_SECOND,
    Demand,
    Fleet,
    MovingCar,
    PoolTerms,
    committed_stops,
    first_leg_pay,
    leg_pay,
    stop_weight,
    worth,
)
from hailgrid.rules.book import (
    MAX_STOPS,
    Rules,
    broken_promise,
    call_of,
    drive_seconds,
    home_seconds,
    is_one_stop,
    latest_arrival,
    lone_boarding,
    may_join,
    refusal,
    ride_ends_by,
    shift_slack_s,
    stop_seconds,
    stop_time,
    time_plan,
    write_stops,
)
from hailgrid.rules.rows import NONE, dtype_of, place_of

MAX_STEPS = 20_000
"""A search that has extended this many partial plans settles for the best that it has found."""

IN_SEQUENCE = cast(bool, np.False_)
"""For `reorder`. Given a plain False, Numba would compile the search a second time."""


class Level(Struct):
    """A partial plan: one level of the search."""

    last: int
    """The stop that it ends with; at the root, the number of stops."""
    left_at: float
    load: int
    lone_riders: int
    cost: float
    """Pay, and the worth of the riders' time."""
    made: int
    """A bit for each stop made."""
    untried: int
    """A bit for each stop that may come next and has not been tried."""
    at_kerb: int
    """A bit for each stop that would be one with the last. These are tried first."""


class Scratch(NamedTuple):
    """Room for one search."""

    stops: Records
    """The car's stops, then the new ones."""
    legs_s: Floats
    levels: Records
    arrivals: Floats
    best: Ints
    """After a search that found a plan, the stops in their sequence."""
    plan: Records


class Pool(NamedTuple):
    """All that the kernels which choose cars work on."""

    rules: Rules
    terms: PoolTerms
    fleet: Fleet
    demand: Demand
    scratch: Scratch


def new_scratch() -> Scratch:
    """Room for a search of the longest plan."""
    size = MAX_STOPS + 1
    return Scratch(
        np.zeros(size, PAID_STOP),
        np.zeros((size, size)),
        np.zeros(size, dtype_of(Level)),
        np.zeros(size),
        np.zeros(size, int),
        np.zeros(size, PAID_STOP),
    )


@hot
def _list_stops(
    terms: PoolTerms, demand: Demand, pack: Ints, car: MovingCar, own: Records, stops: Records
) -> None:
    for position in range(car.count):
        stops[position] = own[position]
    for index, slot in enumerate(pack):
        position = car.count + 2 * index
        write_stops(demand.orders[slot], stops, position)
        stops[position].by = min(stops[position].by, terms.latest_pickup)
        stops[position].source, stops[position + 1].source = ~(2 * slot), ~(2 * slot + 1)


@leaf
def _next_time(scratch: Scratch, level: Level, index: int) -> float:
    """When a stop is made, if it follows a partial plan."""
    left_at = scratch.arrivals[level.last] if level.at_kerb >> index & 1 else level.left_at
    return stop_time(left_at, scratch.legs_s[level.last, index], scratch.stops[index].after)


@hot
def _next_stops(
    rules: Rules, car: MovingCar, scratch: Scratch, level: Level, total: int, reorder: bool
) -> int:
    """A bit for each stop that may follow a partial plan; none if one of them is out of reach already."""
    allowed = level.at_kerb = 0
    if level.last < total and scratch.stops[level.last].open_ended:
        return 0
    here = place_of(car.place if level.last == total else scratch.stops[level.last].place)
    for index in range(total):
        stop = scratch.stops[index]
        after = index - 1 if index < car.count and not reorder else stop.pickup
        if level.made >> index & 1 or (after != NONE and not level.made >> after & 1):
            continue
        if scratch.legs_s[level.last, index] < 0:
            scratch.legs_s[level.last, index] = drive_seconds(rules, here, stop)
        if level.last < total and is_one_stop(call_of(scratch.stops[level.last]), call_of(stop)):
            ready_at = max(stop.after, scratch.stops[level.last].after)
            if index < level.last and ready_at < scratch.arrivals[level.last]:
                continue  # Those who get in or out together are tried in one sequence only.
            level.at_kerb |= 1 << index
        latest = latest_arrival(rules, stop)
        if stop.pickup != NONE:
            latest = min(latest, ride_ends_by(rules, scratch.arrivals[stop.pickup], stop.max_ride_s))
        if _next_time(scratch, level, index) > latest:
            return 0
        has_seats = level.load + stop.boarding <= car.driver.seats
        if stop.boarding < 0 or (has_seats and may_join(stop.alone, level.load, level.lone_riders)):
            allowed |= 1 << index
    return allowed


@hot
def _least_cost(
    rules: Rules, terms: PoolTerms, car: MovingCar, scratch: Scratch, total: int, reorder: bool
) -> float:
    """The least that a plan of the scratch's stops costs in pay and time. It leaves that plan in `best`."""
    stops, levels, committed = scratch.stops, scratch.levels, committed_stops(rules, car, scratch.stops)
    for row in range(total + 1):
        for column in range(total):
            scratch.legs_s[row, column] = -1.0
    root = levels[0]
    root.last, root.left_at, root.cost, root.made = total, car.time, 0.0, 0
    root.load, root.lone_riders = (stops[0].load, stops[0].lone_riders) if car.count else (0, 0)
    root.untried = _next_stops(rules, car, scratch, root, total, reorder)
    least, depth, steps = np.inf, 0, 0
    while depth >= 0 and steps < MAX_STEPS:
        level, index = levels[depth], 0
        if depth < committed:
            level.untried &= 1 << depth
        if level.untried == 0:
            depth -= 1
            continue
        choices = level.untried & level.at_kerb or level.untried
        while not choices >> index & 1:
            index += 1
        level.untried ^= 1 << index
        steps += 1
        stop, child = stops[index], levels[depth + 1]
        here = place_of(stops[level.last].place if depth else car.place)
        scratch.arrivals[index] = at = _next_time(scratch, level, index)
        child.last, child.left_at = index, at + stop_seconds(rules, stop.boarding)
        child.load, child.made = level.load + stop.boarding, level.made | 1 << index
        child.lone_riders = level.lone_riders + lone_boarding(stop)
        child.cost = level.cost + leg_pay(rules, terms, here, place_of(stop.place), level.load)
        child.cost += WORTH_OF_SECOND * stop_weight(terms, stop) * (at - rules.now)
        cost = child.cost + WORTH_OF_SECOND * terms.car_weight * (child.left_at - car.time)
        if terms.delay_weight:  # No stop that is left can be made sooner than this one.
            for later in range(total):
                if not child.made >> later & 1:
                    cost += WORTH_OF_SECOND * stop_weight(terms, stops[later]) * (at - rules.now)
        if cost >= least:
            continue
        if depth + 1 < total:
            child.untried = _next_stops(rules, car, scratch, child, total, reorder)
            depth += 1
        elif shift_slack_s(rules, car.driver, place_of(stop.place), child.left_at) >= 0:
            least = cost
            for position in range(total):
                scratch.best[position] = levels[position + 1].last
    return least


@leaf
def pack_value(pool: Pool, pack: Ints, car: MovingCar, stops: Records, reorder: bool) -> float:
    """The value of giving a car all the orders of a pack, or minus infinity if that must break a limit."""
    rules, terms, _, demand, scratch = pool
    total, value = car.count + 2 * len(pack), 0.0
    for slot in pack:
        if refusal(rules.bars, demand.orders[slot], car.driver, len(pack)):
            return -np.inf
        value += worth(terms, demand.orders[slot], car)
        value += WORTH_OF_SECOND * terms.delay_weight * (rules.pickup_stop_s + demand.orders[slot].ride_s)
    for position in range(car.count):
        stop = stops[position]
        value += stop.leg_pay if position else first_leg_pay(rules, terms, car, stops)
        value += WORTH_OF_SECOND * stop_weight(terms, stop) * (stop.at - rules.now)
    if car.count:
        plan_s = stops[car.count - 1].at + rules.dropoff_stop_s - car.time
        value += WORTH_OF_SECOND * terms.car_weight * plan_s
    _list_stops(terms, demand, pack, car, stops, scratch.stops)
    return value - _least_cost(rules, terms, car, scratch, total, reorder)


@leaf
def book(pool: Pool, pack: Ints, slot: int, reorder: bool) -> bool:
    """Give a car its best plan with a pack, if there is one that loses no money and that the rule book passes."""
    rules, terms, fleet, _, scratch = pool
    car, stops = fleet.cars[slot], fleet.stops[slot]
    if not (
        pack_value(pool, pack, car, stops, reorder) > 0
        or (reorder and pack_value(pool, pack, car, stops, not reorder) > 0)
    ):
        return False
    plan = scratch.plan[: car.count + 2 * len(pack)]
    for position in range(len(plan)):
        plan[position] = scratch.stops[scratch.best[position]]
        for earlier in range(position):
            if scratch.best[earlier] == plan[position].pickup:
                plan[position].pickup = earlier
                break
    time_plan(rules, place_of(car.place), car.time, plan)
    if broken_promise(rules, car.driver, plan, home_seconds(rules, car.driver, place_of(plan[-1].place))):
        return False
    for position in range(len(plan)):
        stops[position] = plan[position]
    car.count = car.driver.stop_count = len(plan)
    # Its shard will give it no more either, while an open-ended ride lasts.
    car.driver.trips_left = 0 if plan[-1].open_ended else car.driver.trips_left - len(pack)
    set_out(rules, fleet, slot, place_of(stops[0].place))
    retime(rules, terms, car, stops)
    return True

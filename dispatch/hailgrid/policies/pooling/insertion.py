"""The best place for one order in one car's plan, the other stops keeping their sequence (section 2.3).

This is the hot loop. The rule book's slack refuses most places at once; only one that would be the best so far
is checked against the rides of those who have yet to board.
"""

from typing import NamedTuple

import numpy as np

from hailgrid.kernel import Records, hot, leaf
from hailgrid.policies.pooling.tables import (
    WORTH_OF_SECOND,
    MovingCar,
    PaidStop,
    PoolTerms,
    committed_stops,
    first_leg_pay,
    is_unpaid,
    latest_pickup,
    leg_pay,
    worth,
)
from hailgrid.rules import book
from hailgrid.rules.book import Rules, arrives_at, call_of, is_one_stop, stop_seconds
from hailgrid.rules.rows import NONE, OrderRow, place_of
from hailgrid.travel.metric import leg_seconds
from hailgrid.travel.sphere import chord_m


class InsertionLimits(NamedTuple):
    """What an insertion must keep within, besides the rules."""

    cost_s: float
    """The most that it may add to the plan's cost, as the terms weigh it."""
    riders_s: float
    """The same for the riders' time in all. The new rider's counts from now, less the direct ride."""
    stop_s: float
    """The same for the time of any one stop."""
    pickup_by: float
    dropoff_by: float


@hot
def cost_budget(cost_s: float) -> InsertionLimits:
    """A budget that limits only the cost."""
    return InsertionLimits(cost_s, np.inf, np.inf, np.inf, np.inf)


@leaf
def _rides_hold(rules: Rules, stops: Records, first: int, second: int, delays_s: tuple[float, float]) -> bool:
    """Whether no ride gets too long if stops `first` and `second` are later by `delays_s`."""
    for position in range(first, len(stops)):
        dropoff = stops[position]
        if dropoff.pickup != NONE and dropoff.pickup < second:
            start, delay_s = (first, delays_s[0]) if position < second else (second, delays_s[1])
            pickup_at = stops[dropoff.pickup].at + book.delay_at(stops, dropoff.pickup, first, delays_s[0])
            dropoff_at = dropoff.at + book.delay_at(stops, position, start, delay_s)
            if dropoff_at > book.ride_ends_by(rules, pickup_at, dropoff.max_ride_s):
                return False
    return True


@leaf
def _added_pay(
    rules: Rules, terms: PoolTerms, order: OrderRow, car: MovingCar, stops: Records, first: int, second: int
) -> float:
    """What a pickup before stop `first` and a drop-off before stop `second` add to a car's pay."""
    pickup, dropoff = place_of(order.pickup), place_of(order.dropoff)
    before = place_of(stops[first - 1].place if first else car.place)
    pay = leg_pay(rules, terms, before, pickup, stops[first].load if first < car.count else 0)
    pay += leg_pay(rules, terms, pickup, dropoff if first == second else place_of(stops[first].place), 1)
    if first < second:
        pay += leg_pay(rules, terms, place_of(stops[second - 1].place), dropoff, 1)
    for position in range(first, min(second + 1, car.count)):
        stop = stops[position]
        if position == second:
            pay += leg_pay(rules, terms, dropoff, place_of(stop.place), stop.load)
        elif position > first:
            if stop.load:
                continue
            pay += leg_pay(rules, terms, place_of(stops[position - 1].place), place_of(stop.place), 1)
        pay -= stop.leg_pay if position else first_leg_pay(rules, terms, car, stops)
    return pay


@hot
def _others_delays(
    stops: Records, first: int, second: int, delays_s: tuple[float, float]
) -> tuple[float, float]:
    """How much later a plan's pickups are in all, and its drop-offs, if two stops are later by `delays_s`."""
    pickups_s = dropoffs_s = delay_s = 0.0
    for position in range(first, len(stops)):
        stop = stops[position]
        if position == first or position == second:  # noqa: SIM109
            delay_s = delays_s[1] if position == second else delays_s[0]
        else:
            delay_s = max(delay_s - stop.wait_s, 0.0)
        if stop.boarding > 0:
            pickups_s += delay_s
        else:
            dropoffs_s += delay_s
    return pickups_s, dropoffs_s


@hot
def pickup_within(rules: Rules, terms: PoolTerms, order: OrderRow, budget: InsertionLimits) -> float:
    """The latest pickup that the rules and a budget allow."""
    wait_s = min(budget.cost_s / max(terms.wait_weight + terms.delay_weight, 1e-9), budget.riders_s)
    return min(latest_pickup(rules, terms, order), rules.now + wait_s, budget.pickup_by)


@hot
def _most_delay_s(terms: PoolTerms, car: MovingCar, budget: InsertionLimits) -> float:
    """The most that a budget lets a stop be put off. That delays the car, and at least one rider."""
    last_stop_s = min(budget.cost_s / (terms.car_weight + terms.delay_weight), budget.riders_s)
    return min(last_stop_s + car.waits_s, budget.stop_s)


@hot
def may_board(
    rules: Rules, terms: PoolTerms, order: OrderRow, car: MovingCar, stops: Records, budget: InsertionLimits
) -> bool:
    """Whether the pickup fits anywhere in a plan if every way were straight. It spares most cars the rest."""
    pickup, pace = place_of(order.pickup), 1 / rules.metric.top_speed_mps
    pickup_at = car.time + chord_m(place_of(car.place), pickup) * pace
    pickup_by, most_delay_s = pickup_within(rules, terms, order, budget), _most_delay_s(terms, car, budget)
    for stop in stops[: car.count]:
        if pickup_at > pickup_by:
            return False
        between_s = chord_m(pickup, place_of(stop.place)) * pace
        is_shared = is_one_stop((pickup, order.seats), call_of(stop))
        delay_s = pickup_at + (0.0 if is_shared else rules.pickup_stop_s) + between_s - stop.at
        if (delay_s <= min(stop.slack_s, most_delay_s)) & (stop.load + order.seats <= car.driver.seats):
            return True
        pickup_at = stop.at + (0.0 if is_shared else stop_seconds(rules, stop.boarding)) + between_s
    added_s = pickup_at + order.ride_s - (stops[car.count - 1].at if car.count else car.time)
    return bool(pickup_at <= pickup_by and terms.car_weight * added_s <= budget.cost_s)


@hot
def _may_ride(order: OrderRow, stop: PaidStop, room: int) -> bool:
    """Whether an order may be aboard on the way to a stop, if it leaves `room` seats for the others."""
    return (
        stop.load <= room and not order.open_ended and book.may_join(order.alone, stop.load, stop.lone_riders)
    )


@hot
def best_insertion(
    rules: Rules, terms: PoolTerms, order: OrderRow, car: MovingCar, stops: Records, budget: InsertionLimits
) -> tuple[float, int, int]:
    """The value of the best insertion (Equation 2), and the stops that its pickup and drop-off come before.

    The value is minus infinity if every insertion breaks a rule or the budget.
    """
    best, count, metric = (-np.inf, NONE, NONE), car.count, rules.metric
    if book.refusal(rules.bars, order, car.driver):
        return best
    pickup, dropoff = (place_of(order.pickup), order.seats), (place_of(order.dropoff), -order.seats)
    room = car.driver.seats - order.seats
    pickup_by, most_delay_s = pickup_within(rules, terms, order, budget), _most_delay_s(terms, car, budget)
    direct_at = rules.now + rules.pickup_stop_s + order.ride_s
    for first in range(committed_stops(rules, car, stops), count + 1):
        if first:
            there_at = arrives_at(rules, call_of(stops[first - 1]), stops[first - 1].at, pickup)
        else:
            there_at = car.time + leg_seconds(metric, place_of(car.place), pickup[0])
        pickup_at = max(there_at, order.pickup_after)
        if pickup_at > pickup_by:
            break  # By the triangle inequality, no later place is sooner.
        boarded_at, dropoff_by = pickup_at + rules.pickup_stop_s, book.latest_dropoff(rules, order, pickup_at)
        dropoff_at, delay_s = boarded_at + order.ride_s, 0.0
        for second in range(first, count + 1):
            if second < count and not _may_ride(order, stops[second], room):
                break
            if second > first:
                passed = stops[second - 1]
                passed_at = passed.at + book.delay_at(stops, second - 1, first, delay_s)
                dropoff_at = arrives_at(rules, call_of(passed), passed_at, dropoff)
            elif first < count:
                delay_s = book.delay_from(rules, pickup, pickup_at, stops[first])
                if delay_s > min(stops[first].slack_s, most_delay_s):
                    break
            if dropoff_at > min(dropoff_by, budget.dropoff_by):
                break
            free_at, later_s = dropoff_at + rules.dropoff_stop_s, 0.0
            if second < count:
                later_s = book.delay_from(rules, dropoff, dropoff_at, stops[second])
                fits = later_s <= min(stops[second].slack_s, budget.stop_s)
                added_s = book.delay_at(stops, count - 1, second, later_s)
            else:
                added_s = dropoff_at - stops[count - 1].at if count else free_at - car.time
                fits = book.shift_slack_s(rules, car.driver, dropoff[0], free_at) >= 0
            if not fits:
                continue
            waits_s, riders_s = _others_delays(stops[:count], first, second, (delay_s, later_s))
            waits_s, riders_s = waits_s + (pickup_at - rules.now), riders_s + (dropoff_at - direct_at)
            cost_s = terms.car_weight * added_s + terms.wait_weight * waits_s + terms.delay_weight * riders_s
            if cost_s <= budget.cost_s and riders_s <= budget.riders_s:
                value = worth(terms, order, car) - WORTH_OF_SECOND * cost_s
                if not is_unpaid(terms):
                    value -= _added_pay(rules, terms, order, car, stops, first, second)
                if value > best[0] and _rides_hold(rules, stops[:count], first, second, (delay_s, later_s)):
                    best = value, first, second
    return best

"""The best place for one order in one car's plan, the other stops keeping their sequence (section 2.3).

This is the hot loop. Slack worked out beforehand refuses most places at once; only one that would be the
best so far is checked against the rides of those who have yet to board.
"""

import numpy as np

from hailgrid.kernel import Floats, Records, leaf
from hailgrid.policies.pooling.cars import shift_slack_s
from hailgrid.policies.pooling.tables import (
    MAX_STOPS,
    NONE,
    ROUNDING_S,
    WORTH_OF_SECOND,
    Record,
    Terms,
    committed_stops,
    first_leg_pay,
    is_unpaid,
    leg_pay,
    place_of,
    worth,
)
from hailgrid.travel.metric import Metric, leg_seconds
from hailgrid.travel.sphere import Place, chord_m


@leaf
def _rides_hold(
    terms: Terms, car: Record, stops: Records, first: int, second: int, delays_s: tuple[float, float]
) -> bool:
    """Whether no ride gets too long if the stops from `first`, and from `second`, are later by `delays_s`."""
    for position in range(first, car.count):
        dropoff = stops[position]
        if dropoff.pickup != NONE and dropoff.pickup < second:
            longer_s = delays_s[0] if position < second else delays_s[1]
            longer_s -= delays_s[0] if dropoff.pickup >= first else 0.0
            ride_s = dropoff.at - stops[dropoff.pickup].at - terms.stop_time_s
            if ride_s + longer_s > dropoff.max_ride_s + ROUNDING_S:
                return False
    return True


@leaf
def _added_pay(
    metric: Metric,
    terms: Terms,
    order: Record,
    dropoff: Place,
    car: Record,
    stops: Records,
    first: int,
    second: int,
) -> float:
    """What a pickup before stop `first` and a drop-off before stop `second` add to a car's pay."""
    pickup, before = place_of(order), place_of(stops[first - 1]) if first else place_of(car)
    pay = leg_pay(metric, terms, before, pickup, stops[first].load if first < car.count else 0)
    if first == second:
        pay += order.ride_pay
    else:
        pay += leg_pay(metric, terms, pickup, place_of(stops[first]), 1)
        pay += leg_pay(metric, terms, place_of(stops[second - 1]), dropoff, 1)
    for position in range(first, min(second + 1, car.count)):
        stop = stops[position]
        if position == second:
            pay += leg_pay(metric, terms, dropoff, place_of(stop), stop.load)
        elif position > first:
            if stop.load:
                continue
            pay += leg_pay(metric, terms, place_of(stops[position - 1]), place_of(stop), 1)
        pay -= stop.leg_pay if position else first_leg_pay(metric, terms, car, stops)
    return pay


@leaf
def may_board(
    top_speed_mps: float, terms: Terms, order: Record, car: Record, stops: Records, budget_s: float
) -> bool:
    """Whether the pickup fits anywhere in a plan if every way were straight. It spares most cars the rest."""
    pickup, pace = place_of(order), 1 / top_speed_mps
    latest_pickup = min(order.pickup_by, terms.latest_pickup) + ROUNDING_S
    pickup_at = car.time + chord_m(place_of(car), pickup) * pace
    for stop in stops[: car.count]:
        if pickup_at > latest_pickup:
            return False
        between_s = terms.stop_time_s + chord_m(pickup, place_of(stop)) * pace
        if (pickup_at + between_s - stop.at <= min(stop.slack_s, budget_s)) & (
            stop.load + order.seats <= car.seats
        ):
            return True
        pickup_at = stop.at + between_s
    free_at = stops[car.count - 1].at if car.count else car.time
    return bool(pickup_at <= latest_pickup and pickup_at + order.ride_s - free_at <= budget_s)


@leaf
def insertion_value(
    metric: Metric,
    terms: Terms,
    order: Record,
    dropoff: Place,
    car: Record,
    stops: Records,
    course: Floats,
    budget_s: float,
) -> float:
    """The value of the best insertion (Equation 2), or minus infinity if all break a limit or the time budget."""
    best, count, stop_s = -np.inf, car.count, terms.stop_time_s
    if car.trips_left < 1 or count + 2 > MAX_STOPS:
        return best
    pickup, latest_pickup = place_of(order), min(order.pickup_by, terms.latest_pickup) + ROUNDING_S
    room = car.seats - order.seats
    for first in range(committed_stops(terms, car, stops), count + 1):
        if first:
            pickup_at = stops[first - 1].at + stop_s + leg_seconds(metric, place_of(stops[first - 1]), pickup)
        else:
            pickup_at = car.time + leg_seconds(metric, place_of(car), pickup)
        if pickup_at > latest_pickup:
            break  # By the triangle inequality, no later place is sooner.
        latest_dropoff = (
            min(order.dropoff_by, pickup_at + stop_s + terms.max_detour * order.ride_s) + ROUNDING_S
        )
        dropoff_at, delay_s = pickup_at + stop_s + order.ride_s, 0.0
        for second in range(first, count + 1):
            if (stops[second].load if second < count else 0) > room:
                break
            if second > first:
                passed = stops[second - 1]
                dropoff_at = passed.at + delay_s + stop_s + leg_seconds(metric, place_of(passed), dropoff)
            elif first < count:
                delay_s = (
                    pickup_at + stop_s + leg_seconds(metric, pickup, place_of(stops[first])) - stops[first].at
                )
                if delay_s > min(stops[first].slack_s, budget_s):
                    break
            if dropoff_at > latest_dropoff:
                break
            waits_s = pickup_at - terms.now + (delay_s * stops[first].pickups_left if first < count else 0.0)
            if second < count:
                following = stops[second]
                added_s = (
                    dropoff_at + stop_s + leg_seconds(metric, dropoff, place_of(following)) - following.at
                )
                fits = added_s <= following.slack_s
                waits_s += (added_s - delay_s) * following.pickups_left
            else:
                added_s = dropoff_at - stops[count - 1].at if count else dropoff_at + stop_s - car.time
                fits = shift_slack_s(metric, car, course, dropoff, dropoff_at + stop_s) >= 0
            if fits and added_s <= budget_s:
                value = worth(order, car) - WORTH_OF_SECOND * (added_s + terms.wait_weight * waits_s)
                if not is_unpaid(terms):
                    value -= _added_pay(metric, terms, order, dropoff, car, stops, first, second)
                if value > best and _rides_hold(terms, car, stops, first, second, (delay_s, added_s)):
                    best = value
    return best

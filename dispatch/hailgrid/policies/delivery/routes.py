"""Couriers' routes as the kernels keep them, and what one costs.

A route lists meals in the sequence of their drop-offs. Neighbours with the same `bundle` number are picked up
together, and a bundle is delivered whole before the next. The rule book times every route and may refuse it.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from hailgrid.kernel import Ints, Records, leaf
from hailgrid.rules import book
from hailgrid.rules.book import Rules
from hailgrid.rules.rows import NONE, dtype_of, place_of

MAX_MEALS = 12
"""No route is longer than this."""


class Meal(Struct):
    """An order that has not been picked up."""

    slot: int
    """NONE if it is assigned already. It then stays in its courier's first bundle, which others may join."""
    kitchen: int
    """The same number for the same pickup point."""
    courier: int
    """NONE while it is in no route."""
    bundle: int
    lost_s: float
    """Its cost while it is in no route."""
    weight: float
    """How many times each second until its door counts."""
    back_s: float
    """The usual drive from its door to a kitchen."""
    pickup_at: float
    leave_at: float
    """When its courier must set out for that."""
    dropoff_at: float


class Courier(Struct):
    """What a courier's route needs beside its `DriverRow`, which says where and when the route starts."""

    last_pickup: float
    back_s: float
    """The usual drive from its start to a kitchen."""
    assigned: int
    """How many of its meals are assigned already."""
    length: int
    cost_s: float


MEAL, COURIER = dtype_of(Meal), dtype_of(Courier)


class Routes(NamedTuple):
    """The state of one round's search."""

    meals: Records
    ends: Records
    """Two `StopRow`s for each meal: its pickup and its drop-off."""
    couriers: Records
    drivers: Records
    sequences: Ints
    """A row of meals for each courier."""
    stops: Records
    """Room for the stops of one route. It holds those of the last one costed."""
    busy_weight: float
    drive_weight: float


@leaf
def put(routes: Routes, meal: int, courier: int, position: int, bundle: int) -> None:
    """Put a meal into a route. The route's cost is left as it was."""
    sequence, state = routes.sequences[courier], routes.couriers[courier]
    for later in range(state.length, position, -1):
        sequence[later] = sequence[later - 1]
    sequence[position] = meal
    state.length += 1
    routes.meals[meal].courier, routes.meals[meal].bundle = courier, bundle


@leaf
def take(routes: Routes, meal: int) -> int:
    """Take a meal out of its route, and return the position that it had. The route's cost is left as it was."""
    courier = routes.meals[meal].courier
    sequence, state = routes.sequences[courier], routes.couriers[courier]
    position = 0
    while sequence[position] != meal:
        position += 1
    state.length -= 1
    for later in range(position, state.length):
        sequence[later] = sequence[later + 1]
    routes.meals[meal].courier = NONE
    return position


@leaf
def bundle_end(routes: Routes, courier: int, first: int) -> int:
    """The position after the bundle that starts at `first`."""
    sequence, meals, end = routes.sequences[courier], routes.meals, first + 1
    while (
        end < routes.couriers[courier].length and meals[sequence[end]].bundle == meals[sequence[first]].bundle
    ):
        end += 1
    return end


@leaf
def write_bundle(routes: Routes, courier: int, first: int, end: int) -> None:
    """Write a bundle's stops: its pickups, those that are assigned first, and then its drop-offs."""
    sequence, stops, pickup, after = routes.sequences[courier], routes.stops, 2 * first, -np.inf
    for is_new in (False, True):
        for position in range(first, end):
            meal = sequence[position]
            if (routes.meals[meal].slot != NONE) == is_new:
                stops[pickup], stops[end + position] = routes.ends[2 * meal], routes.ends[2 * meal + 1]
                stops[end + position].pickup = pickup
                after = max(after, stops[pickup].after)
                pickup += 1
    stops[2 * first].after = after


@leaf
def route_cost(rules: Rules, routes: Routes, courier: int) -> float:
    """The seconds from now until each door, plus the price of the courier's time. Infinity if a rule is broken."""
    state, driver = routes.couriers[courier], routes.drivers[courier]
    if not state.length:
        return 0.0
    if state.length - state.assigned > min(driver.trips_left, book.room_in_plan(driver)):
        return np.inf
    first = 0
    while first < state.length:
        end = bundle_end(routes, courier, first)
        write_bundle(routes, courier, first, end)
        first = end
    stops = routes.stops[: 2 * state.length]
    book.time_plan(rules, place_of(driver.place), driver.free_at, stops)
    last = stops[len(stops) - 1]
    if book.broken_promise(rules, driver, stops, book.home_seconds(rules, driver, place_of(last.place))):
        return np.inf
    cost_s, delivered = 0.0, 0
    for stop in stops:
        cost_s += routes.drive_weight * stop.drive_s
        if stop.boarding < 0:
            cost_s += routes.meals[routes.sequences[courier, delivered]].weight * (stop.at - rules.now)
            delivered += 1
        elif stop.at > max(state.last_pickup, stop.was_at) + book.TOLERANCE_S:
            return np.inf
    # A courier is of use to new orders once it could be back at a kitchen, and only until its last pickup.
    back_at = (
        last.at + rules.dropoff_stop_s + routes.meals[routes.sequences[courier, state.length - 1]].back_s
    )
    busy_s = min(back_at, state.last_pickup) - min(driver.free_at + state.back_s, state.last_pickup)
    return float(cost_s + routes.busy_weight * max(busy_s, 0.0))


@leaf
def note_times(rules: Rules, routes: Routes) -> None:
    """Give every meal in a route its times."""
    for courier in range(len(routes.couriers)):
        route_cost(rules, routes, courier)
        first = 0
        while first < routes.couriers[courier].length:
            end, pickup = bundle_end(routes, courier, first), routes.stops[2 * first]
            for position in range(first, end):
                meal = routes.meals[routes.sequences[courier, position]]
                meal.pickup_at, meal.leave_at = pickup.at, pickup.at - pickup.drive_s
                meal.dropoff_at = routes.stops[end + position].at
            first = end

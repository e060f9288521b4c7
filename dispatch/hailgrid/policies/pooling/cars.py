"""Kernels that keep the cars' rows true: timing plans, and moving cars along them."""

import math

import numpy as np

from hailgrid.kernel import Floats, Ints, Records, leaf
from hailgrid.policies.pooling.tables import (
    DESTINATION,
    NONE,
    ORIGIN,
    ROUNDING_S,
    TARGET,
    Fleet,
    Record,
    Terms,
    latest_arrival,
    leg_pay,
    place_of,
    put_at,
)
from hailgrid.travel.metric import Metric, Words, leg_seconds
from hailgrid.travel.roads.network import HEAD, LENGTH_MM
from hailgrid.travel.roads.router import node_way
from hailgrid.travel.sphere import EARTH_RADIUS_M, Place, arc_m, place_at


@leaf
def set_course(course: Floats, row: int, place: Place) -> None:
    course[row, 0], course[row, 1], course[row, 2], course[row, 3] = place


@leaf
def note_change(fleet: Fleet, slot: int) -> None:
    """Give a car a new serial, which voids its quotes and makes every order look at it again."""
    serial = fleet.serials[0]
    fleet.cars[slot].serial, fleet.changes[serial % len(fleet.changes)] = serial, slot
    fleet.serials[0] += 1


@leaf
def retime(metric: Metric, terms: Terms, car: Record, stops: Records, course: Floats) -> None:
    """Work out the times, loads, pay and slack of a car's stops, from where the car is."""
    load = 0
    for position in range(car.count):
        load -= stops[position].boarding
    here, time = place_of(car), car.time
    for position in range(car.count):
        stop = stops[position]
        stop.at = time + leg_seconds(metric, here, place_of(stop))
        stop.load, stop.leg_pay = load, leg_pay(metric, terms, here, place_of(stop), load)
        here, time, load = place_of(stop), stop.at + terms.stop_time_s, load + stop.boarding
    slack_s, pickups = shift_slack_s(metric, car, course, here, time), 0
    for position in range(car.count - 1, -1, -1):
        stop = stops[position]
        slack_s = min(slack_s, latest_arrival(stop) - stop.at)
        pickups += stop.boarding > 0
        stop.slack_s, stop.pickups_left = slack_s, pickups


@leaf
def shift_slack_s(metric: Metric, car: Record, course: Floats, place: Place, free_at: float) -> float:
    """The time that a car has to spare at the end of its shift, if its plan ends at this place and time."""
    if car.has_destination and car.end_time < np.inf:
        free_at += leg_seconds(metric, place, place_at(course, DESTINATION))
    return float(car.end_time + ROUNDING_S - free_at)


@leaf
def _glide(metric: Metric, car: Record, course: Floats, now: float) -> None:
    """Move a car along its great circle."""
    a, b = place_at(course, ORIGIN), place_at(course, TARGET)
    whole = arc_m(a, b) / EARTH_RADIUS_M
    done = (now - car.left_at) * metric.top_speed_mps / EARTH_RADIUS_M
    if done >= whole:
        put_at(car, b)
        car.moving = False
        return
    of_a, of_b = _sine(whole - done) / _sine(whole), _sine(done) / _sine(whole)
    put_at(car, (of_a * a[0] + of_b * b[0], of_a * a[1] + of_b * b[1], of_a * a[2] + of_b * b[2], 0.0))
    car.time = now


@leaf
def _sine(angle: float) -> float:
    """Within a city, two terms of the series are exact to a micrometre."""
    return angle - angle**3 / 6 if angle < 0.005 else math.sin(angle)


@leaf
def _drive(
    metric: Metric, streets: tuple[Words, Words, Words, Floats], car: Record, course: Floats, now: float
) -> None:
    """Move a car to the next node where it can turn, by the route that `Roads.along` takes."""
    first_edge, edges, centres, places = streets
    node, target, cost_column = int(car.node), int(course[TARGET, 3]), metric.stride - 1
    while node != target and (
        car.driven * metric.seconds_per_unit < now - car.left_at or centres[node] != node
    ):
        best_edge, best_way = first_edge[node], 2**63 - 1
        if first_edge[node + 1] - best_edge > 1:
            for edge in range(first_edge[node], first_edge[node + 1]):
                way = (np.int64(edges[edge, cost_column]) << 32) + edges[edge, LENGTH_MM]
                way += node_way(metric, int(np.int64(edges[edge, HEAD])), target)
                if way < best_way:
                    best_edge, best_way = edge, way
        node = int(edges[best_edge, HEAD])
        car.driven += edges[best_edge, cost_column]
    put_at(car, place_at(places, node))
    car.time, car.moving = car.left_at + car.driven * metric.seconds_per_unit, node != target


@leaf
def advance(
    metric: Metric, streets: tuple[Words, Words, Words, Floats], terms: Terms, fleet: Fleet, gone: Ints
) -> None:
    """Empty the slots that are `gone`, and bring every car to now, as `schedule.locate` does."""
    for slot in gone:
        fleet.cars[slot].serial = NONE
    for slot in range(len(fleet.cars)):
        car = fleet.cars[slot]
        if car.serial == NONE or car.time >= terms.now:
            continue
        if car.moving and metric.stride == 0:
            _glide(metric, car, fleet.courses[slot], terms.now)
        elif car.moving:
            _drive(metric, streets, car, fleet.courses[slot], terms.now)
        if car.time < terms.now:  # It stands, or is late for its next stop.
            car.time = terms.now
            if car.count:
                retime(metric, terms, car, fleet.stops[slot], fleet.courses[slot])

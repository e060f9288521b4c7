"""Keeps the cars' records true: loading drivers, timing their plans, and moving them along."""

from collections.abc import Sequence

import numpy as np

from hailgrid.kernel import Floats, Ints, Records, leaf
from hailgrid.model import Driver, Stop, Waypoint
from hailgrid.policies.pooling.tables import PAID_STOP, Fleet, MovingCar, PoolTerms, leg_pay
from hailgrid.rules.book import Rules, find_slack, lone_boarding, time_plan
from hailgrid.rules.rows import DRIVER, NONE, DriverRow, driver_row, place_of, put_at, stop_table, table_of
from hailgrid.rules.ways import seconds_to
from hailgrid.travel import Travel
from hailgrid.travel.metric import leg_seconds
from hailgrid.travel.movement import Streets, drive
from hailgrid.travel.sphere import Place, place_at


def describe(drivers: Sequence[Driver], travel: Travel) -> tuple[Records, Ints, Records, Floats]:
    """What `load` needs: the drivers' records, their numbers of stops, those stops, and the places of all.

    A driver's places are where it set out, and then its stops, or else where it is heading or stands. Nobody can
    join a ride that has a `via`, so a car on one is taken to set out from its drop-off, when it gets there.
    """
    rows: list[DriverRow] = []
    points: list[Driver | Stop | Waypoint] = []
    for driver in drivers:
        row, origin = driver_row(driver, travel), driver.origin
        if driver.plan and (first := driver.plan[0]).via:
            origin = Waypoint(first.lat, first.lon, origin.time + seconds_to(first, origin, travel))
        row.free_at = origin.time
        rows.append(row)
        if driver.plan:
            points += (origin, *driver.plan)
        else:
            points += (origin, Waypoint(*driver.heading, 0.0)) if driver.heading else (driver, driver)
    plans = [driver.plan for driver in drivers]
    lats, lons = [point.lat for point in points], [point.lon for point in points]
    return (
        table_of(rows, DRIVER),
        np.array([*map(len, plans)]),
        stop_table(plans, PAID_STOP, travel),
        travel.places(np.array(lats, float), np.array(lons, float)),
    )


@leaf
def load(
    rules: Rules,
    terms: PoolTerms,
    fleet: Fleet,
    slots: Ints,
    described: tuple[Records, Ints, Records, Floats],
) -> None:
    """Fill these slots with what `describe` gives. Each car is left where it set out."""
    (drivers, counts, given, places), point, first = described, 0, 0
    for index, slot in enumerate(slots):
        car, stops = fleet.cars[slot], fleet.stops[slot]
        car.driver, car.time, car.count = drivers[index], drivers[index].free_at, counts[index]
        put_at(car.place, place_at(places, point))
        for position in range(car.count):
            stops[position] = given[first + position]
            stops[position].source = position
            put_at(stops[position].place, place_at(places, point + 1 + position))
        set_out(rules, fleet, slot, place_at(places, point + 1))
        retime(rules, terms, car, stops)
        point, first = point + 1 + max(car.count, 1), first + car.count


@leaf
def set_out(rules: Rules, fleet: Fleet, slot: int, target: Place) -> None:
    """Start a car on a new leg. Its new serial voids its quotes, and makes every order look at it again."""
    car, serial = fleet.cars[slot], fleet.serials[0]
    put_at(car.target, target)
    car.left_at, car.leg_s = car.time, leg_seconds(rules.metric, place_of(car.place), target)
    car.moving, car.serial = car.leg_s > 0, serial
    fleet.changes[serial % len(fleet.changes)] = slot
    fleet.serials[0] += 1


@leaf
def retime(rules: Rules, terms: PoolTerms, car: MovingCar, stops: Records) -> None:
    """Work out the times, slack, loads and pay of a car's stops, from where the car is."""
    car.waits_s = 0.0
    if not car.count:
        return
    time_plan(rules, place_of(car.place), car.time, stops[: car.count])
    find_slack(rules, car.driver, stops[: car.count])
    aboard = lone_riders = 0
    for position in range(car.count - 1, -1, -1):
        stop, before = stops[position], place_of(stops[position - 1].place if position else car.place)
        car.waits_s += stop.wait_s
        stop.load = aboard = aboard - stop.boarding
        stop.lone_riders = lone_riders = lone_riders - lone_boarding(stop)
        stop.leg_pay = leg_pay(rules, terms, before, place_of(stop.place), aboard)


@leaf
def advance(rules: Rules, streets: Streets, terms: PoolTerms, fleet: Fleet, gone: Ints) -> None:
    """Empty the slots that are `gone`, and bring every car to now, as `schedule.locate` does."""
    for slot in gone:
        fleet.cars[slot].serial = NONE
    for slot in range(len(fleet.cars)):
        car = fleet.cars[slot]
        if car.serial == NONE or car.time >= rules.now:
            continue
        if car.moving:
            here, target, elapsed_s = place_of(car.place), place_of(car.target), rules.now - car.left_at
            place, done_s = drive(rules.metric, streets, here, target, car.leg_s, elapsed_s)
            put_at(car.place, place)
            car.time, car.moving = rules.now + (done_s - elapsed_s), done_s < car.leg_s
        if car.time < rules.now:  # It stands, or is late for its next stop.
            car.time = rules.now
            retime(rules, terms, car, fleet.stops[slot])

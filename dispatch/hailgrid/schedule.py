"""The rule book for plans of `Stop`s: where a car is, when it makes its stops, and what that breaks."""

import math
from collections.abc import Collection, Sequence

from msgspec.structs import replace

from hailgrid.model import Driver, Order, Plan, Stop, Waypoint
from hailgrid.model.plan import earliest_time
from hailgrid.rules import book
from hailgrid.rules.book import TOLERANCE_S
from hailgrid.rules.rows import Bars, driver_row, end_point, order_row, pickup_deadline, stop_rows
from hailgrid.rules.ways import order_seconds, seconds_to
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid.travel.traffic import stop_times, traffic_of

__all__ = ["TOLERANCE_S", "broken_promise", "locate", "pickup_deadline", "stops_of", "suits", "timed"]


def stops_of(order: Order, ride_s: float, settings: Settings) -> tuple[Stop, Stop]:
    """An order's pickup and drop-off, with their promises but no times yet.

    Args:
        order: The order to serve.
        ride_s: The time of its direct ride, as `Candidates.ride_s` gives it.
        settings: Where the longest wait and the detour limit come from.
    """
    order_id, seats, pickup_by = order.order_id, order.seats, pickup_deadline(order, settings)
    max_ride_s, alone = math.inf if order.open_ended else ride_s * settings.max_detour, order.rides_alone
    return (
        Stop(
            order_id,
            "pickup",
            order.pickup_lat,
            order.pickup_lon,
            0.0,
            seats,
            pickup_by,
            None,
            order.pickup_after,
            exclusive=alone,
        ),
        Stop(
            order_id,
            "dropoff",
            order.dropoff_lat,
            order.dropoff_lon,
            0.0,
            seats,
            order.dropoff_by,
            max_ride_s if max_ride_s < math.inf else None,
            via=order.via,
            exclusive=alone,
            open_ended=order.open_ended,
        ),
    )


def ride_seconds(order: Order, known_s: float, travel: Travel) -> float:
    """An order's direct ride. The time that is known stands, unless traffic may have changed since."""
    return known_s if traffic_of(travel) is None else order_seconds(order, travel)


def locate(driver: Driver, now: float, travel: Travel) -> Waypoint:
    """The first place and time from which the driver can follow a new plan. Time that plan as `onward` leaves it."""
    target = driver.heading
    if driver.plan:
        driver = onward(driver, now, travel) if driver.plan[0].via else driver
        target = next_point(driver.plan[0])
    origin = driver.origin
    if target is None:
        return Waypoint(driver.lat, driver.lon, max(now, origin.time))
    lat, lon, more_s = travel.along(origin.lat, origin.lon, *target, now - origin.time)
    return Waypoint(lat, lon, now + more_s)


def next_point(stop: Stop) -> tuple[float, float]:
    """Where a car that makes for a stop drives first."""
    return (stop.via[0].lat, stop.via[0].lon) if stop.via else (stop.lat, stop.lon)


def onward(driver: Driver, now: float, travel: Travel) -> Driver:
    """A driver without the places of its first stop's `via` that its route has reached by `now`."""
    while driver.plan and driver.plan[0].via:
        later = past_via(driver, travel)
        if later.origin.time - driver.plan[0].via[0].wait_s > now:
            break
        driver = later
    return driver


def past_via(driver: Driver, travel: Travel) -> Driver:
    """A driver that has made the next call on its way. Its origin is that place, at the end of the wait there."""
    origin, stop, via = driver.origin, driver.plan[0], driver.plan[0].via[0]
    leaves_at = origin.time + travel.seconds(origin.lat, origin.lon, via.lat, via.lon) + via.wait_s
    plan = (replace(stop, via=stop.via[1:]), *driver.plan[1:])
    return replace(driver, origin=Waypoint(via.lat, via.lon, leaves_at), plan=plan)


def timed(plan: Plan, origin: Waypoint, travel: Travel, settings: Settings) -> Plan:
    """The same stops, with the times at which a car that leaves `origin` makes them."""
    lat, lon, time = origin.lat, origin.lon, origin.time
    stops: list[Stop] = []
    spent, seconds = stop_times(travel, settings.stop_time_s), travel.seconds
    pickup_s, dropoff_s = spent.at("pickup"), spent.at("dropoff")
    for stop in plan:
        if stop.via:
            drive_s = seconds_to(stop, Waypoint(lat, lon, time), travel)
        else:
            drive_s = seconds(lat, lon, stop.lat, stop.lon)
        if stops and (drive_s or not shares_stop(stops[-1], stop, travel)):
            time += pickup_s if stops[-1].kind == "pickup" else dropoff_s
        time += drive_s
        after = earliest_time(plan, len(stops)) if stop.bundled else stop.after
        if after is not None:
            time = book.stop_time(time, 0.0, after)
        stops.append(replace(stop, at=time))
        lat, lon = stop.lat, stop.lon
    return tuple(stops)


def shares_stop(stop: Stop, following: Stop, travel: Travel) -> bool:
    """Whether two neighbours in a plan take one stop time in all. This is `book.is_one_stop` for `Stop`s."""
    return stop.kind == following.kind and (
        travel.place(stop.lat, stop.lon) == travel.place(following.lat, following.lon)
    )


def origin_after(done: Stop, at: float, left_at: float, rest: Plan, travel: Travel) -> Waypoint:
    """Where the rest of a plan is driven from, once a stop that would last until `left_at` is made at `at`."""
    if rest and shares_stop(done, rest[0], travel):
        left_at = at if rest[0].after is None else min(max(at, rest[0].after), left_at)
    return Waypoint(done.lat, done.lon, left_at)


def suits(driver: Driver, order: Order, settings: Settings) -> bool:
    """Whether a driver may keep an order that it has, now that its terms have changed."""
    bars = Bars()
    needs = order_row(order, 0.0, settings, bars)
    return not book.refusal(bars.keys, needs, driver_row(driver, None), 0)


def broken_promise(
    plan: Plan,
    origin: Waypoint,
    driver: Driver,
    travel: Travel,
    settings: Settings,
    new_orders: Sequence[tuple[Order, Collection[str]]] = (),
) -> str | None:
    """Which rule a plan would break as a driver's new one: a name from `rules.book.FAULTS`, or None.

    Args:
        plan: The new plan, `timed` from `origin`.
        driver: The driver, with its present plan. Where traffic has made a stop of that late already, the
            new plan need only not make it later.
        new_orders: Each order that the plan adds, with the ids of the drivers that must not get it.
    """
    bars, terms = Bars(), driver_row(driver, None)
    for order, barred in new_orders:
        needs = order_row(order, 0.0, settings, bars, barred)
        if fault := book.refusal(bars.keys, needs, terms, len(new_orders)):
            return book.FAULTS[fault]
    rules, rows = book.rules_of(settings, travel, bars, origin.time), stop_rows(plan)
    left_at, home_s = origin.time, 0.0
    for position, row in enumerate(rows):
        row.drive_s, left_at = row.at - left_at, row.at + book.stop_seconds(rules, row.boarding)
        if row.at == row.after:  # Some of that time may be a wait.
            before, stop = plan[position - 1] if position else origin, plan[position]
            row.drive_s = travel.seconds(before.lat, before.lon, stop.lat, stop.lon)
    if plan and (end := end_point(driver)):
        home_s = travel.seconds(plan[-1].lat, plan[-1].lon, *end)
    fault = book.broken_promise(rules, terms, rows, home_s)
    if fault and driver.plan:  # Only now is it worth finding which stops are old, and how late they were.
        was_at = {
            (stop.order_id, stop.kind): stop.at for stop in timed(driver.plan, origin, travel, settings)
        }
        for stop, row in zip(plan, rows, strict=True):
            row.was_at = was_at.get((stop.order_id, stop.kind), row.was_at)
        fault = book.broken_promise(rules, terms, rows, home_s)
    return book.FAULTS[fault]

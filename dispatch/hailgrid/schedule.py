"""Where a car is, when it will make its stops, and whether that keeps its promises."""

from msgspec.structs import replace

from hailgrid.model import Driver, Order, Plan, Stop, Waypoint
from hailgrid.settings import Settings
from hailgrid.travel import Travel

TOLERANCE_S = 0.01
"""A promise is kept if it is missed by less than this, which covers rounding in the travel times."""


def pickup_deadline(order: Order, settings: Settings) -> float | None:
    """The latest pickup that the order and the settings allow."""
    if settings.max_wait_s is None:
        return order.pickup_by
    latest = order.time + settings.max_wait_s
    return latest if order.pickup_by is None else min(latest, order.pickup_by)


def stops_of(order: Order, ride_s: float, settings: Settings) -> tuple[Stop, Stop]:
    """An order's pickup and drop-off, with their promises but no times yet."""
    order_id, seats, pickup_by = order.order_id, order.seats, pickup_deadline(order, settings)
    max_ride_s = ride_s * settings.max_detour
    return (
        Stop(order_id, "pickup", order.pickup_lat, order.pickup_lon, 0.0, seats, pickup_by),
        Stop(
            order_id,
            "dropoff",
            order.dropoff_lat,
            order.dropoff_lon,
            0.0,
            seats,
            order.dropoff_by,
            max_ride_s,
        ),
    )


def locate(driver: Driver, now: float, travel: Travel) -> Waypoint:
    """The first place and time from which the driver can follow a new plan."""
    origin = driver.origin
    target = (driver.plan[0].lat, driver.plan[0].lon) if driver.plan else driver.heading
    if target is None:
        return Waypoint(driver.lat, driver.lon, max(now, origin.time))
    lat, lon, more_s = travel.along(origin.lat, origin.lon, *target, now - origin.time)
    return Waypoint(lat, lon, now + more_s)


def timed(plan: Plan, origin: Waypoint, travel: Travel, settings: Settings) -> Plan:
    """The same stops, with the times at which a car that leaves `origin` gets to them."""
    lat, lon, time = origin.lat, origin.lon, origin.time
    stops = []
    for stop in plan:
        time += travel.seconds(lat, lon, stop.lat, stop.lon)
        stops.append(replace(stop, at=time))
        lat, lon, time = stop.lat, stop.lon, time + settings.stop_time_s
    return tuple(stops)


def broken_promise(
    plan: Plan, origin: Waypoint, driver: Driver, travel: Travel, settings: Settings
) -> str | None:
    """Which limit a timed plan would break as the driver's new one, if any.

    Where traffic has broken a promise already, the new plan need only not make it worse.
    """
    load = sum(stop.seats if stop.kind == "dropoff" else -stop.seats for stop in plan)
    picked_up_at: dict[str, float] = {}
    left_at = origin.time
    for stop in plan:
        if stop.by is not None and stop.at > stop.by + TOLERANCE_S:
            was_at = _due_at(timed(driver.plan, origin, travel, settings), stop)
            if was_at is None or stop.at > was_at + TOLERANCE_S:
                return f"late_{stop.kind}"
        if stop.kind == "pickup":
            if stop.at - left_at > settings.max_pickup_s + TOLERANCE_S and _due_at(driver.plan, stop) is None:
                return "pickup_too_far"
            load += stop.seats
            if load > driver.seats:
                return "no_seats"
            picked_up_at[stop.order_id] = stop.at
        else:
            load -= stop.seats
            if stop.max_ride_s is not None and stop.order_id in picked_up_at:
                ride_s = stop.at - picked_up_at[stop.order_id] - settings.stop_time_s
                if ride_s > stop.max_ride_s + TOLERANCE_S:
                    return "detour_too_long"
        left_at = stop.at + settings.stop_time_s
    if driver.end_time is not None:
        if driver.dest_lat is not None and driver.dest_lon is not None:
            left_at += travel.seconds(plan[-1].lat, plan[-1].lon, driver.dest_lat, driver.dest_lon)
        if left_at > driver.end_time + TOLERANCE_S:
            return "past_end_of_shift"
    return None


def _due_at(plan: Plan, stop: Stop) -> float | None:
    return next((own.at for own in plan if own.order_id == stop.order_id and own.kind == stop.kind), None)

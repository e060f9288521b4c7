"""Small scenes for the pooling tests: cars part of the way through their plans, and orders with every limit."""

import random
from dataclasses import replace

import msgspec

from hailgrid.model import Driver, Order, Stop, Via, Waypoint
from hailgrid.policies.pooling.optimum import best_offer
from hailgrid.schedule import locate, onward, origin_after, timed
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid.travel.roads.build import build_network
from hailgrid.travel.roads.settings import BuildSettings
from hailgrid.travel.sphere import great_circle_m
from tests.support.roads import town

POLICIES = ("pool-insertion", "pool-greedy", "pool-bm", "pool-pbm")
"""Those that pool for profit."""
EVERY_POLICY = (*POLICIES, "pool-least-delay")
NOW = 1_700_000_100.0
"""A multiple of the default round."""

KM = 1000 / great_circle_m(0, 0, 0, 1)
"""In degrees, at the equator."""

ON_A_LINE = Settings(speed_kmh=60, base_fee=0, cost_per_km=1, max_pickup_s=1200)


def order_on_line(order_id, start_km, end_km, price, **terms):
    return Order(order_id, NOW, 0.0, start_km * KM, 0.0, end_km * KM, price, **terms)


def car_on_line(driver_id, km, *, seats=3, rider_to_km=None, **terms):
    plan = () if rider_to_km is None else (Stop(f"in {driver_id}", "dropoff", 0.0, rider_to_km * KM, 0.0),)
    return Driver(driver_id, 1, 0.0, km * KM, Waypoint(0.0, km * KM, NOW), seats, plan, **terms)


def calls(plan):
    """A plan as "a+ b+ a- b-"."""
    return " ".join(stop.order_id + "+-"[stop.kind == "dropoff"] for stop in plan)


def town_file(folder, **build):
    """The built file of a town about 1.2 km across."""
    path = folder / f"town{''.join(build)}.roads"
    if not path.exists():
        build_network(town(3, side=13), BuildSettings(**build)).save(path)
    return str(path)


class AtKerbs(random.Random):
    """Chance under which every point is one of three."""


def point(rng):
    if isinstance(rng, AtKerbs):
        return point(random.Random(rng.randrange(3)))
    return -33.9 + rng.uniform(0, 0.0108), -70.6 + rng.uniform(0, 0.0132)


def random_order(rng, order_id, time, early=False):
    """With `early`, a car may come too early for it."""
    return Order(
        order_id,
        time,
        *point(rng),
        *point(rng),
        rng.uniform(1, 8),
        rng.choice([1, 1, 1, 2]),
        time + rng.uniform(30, 300) if rng.random() < 0.3 else None,
        time + rng.uniform(200, 600) if rng.random() < 0.3 else None,
        pickup_after=time + rng.uniform(0, 200) if early and rng.random() < 0.4 else None,
    )


def perhaps_alone(rng, order, *, may_be_open=True):
    """Half of all orders become exclusive, open-ended or rides with a via."""
    via = tuple(Via(*point(rng), rng.choice([0, 20])) for _ in range(rng.choice([1, 2])))
    kinds = [{}, {}, {}, {"exclusive": True}, {"via": via, "dropoff_by": None}, {"open_ended": may_be_open}]
    return msgspec.structs.replace(order, **rng.choice(kinds))


def random_settings(rng, **fixed):
    return Settings(
        speed_kmh=rng.choice([None, 25]),
        max_pickup_s=rng.choice([200, 400]),
        max_wait_s=rng.choice([None, 300]),
        max_detour=rng.choice([1.3, 2, 3]),
        stop_time_s=rng.choice([0, 10]),
        base_fee=rng.choice([0, 2]),
        cost_per_km=rng.choice([0, 1.5]),
        **fixed,
    )


def random_car(rng, driver_id, travel, settings, early=False, lone=False):
    """A car that got up to three orders a while ago, has made some stops, and may be late for the next."""
    began, start = NOW - rng.uniform(0, 200), point(rng)
    driver = Driver(driver_id, 1, *start, Waypoint(*start, began), rng.choice([2, 3, 4]))
    if rng.random() < 0.3:
        destination = point(rng) if rng.random() < 0.5 else (None, None)
        driver = msgspec.structs.replace(
            driver, end_time=NOW + rng.uniform(200, 700), dest_lat=destination[0], dest_lon=destination[1]
        )
    for number in range(rng.randrange(4)):
        order = random_order(rng, f"{driver_id}/{number}", began, early)
        order = perhaps_alone(rng, order, may_be_open=False) if lone else order
        if offer := best_offer(driver, [order], began, travel, replace(settings, max_pickup_s=400)):
            driver = msgspec.structs.replace(driver, plan=offer.plan)
    reported_by = NOW - rng.choice([0, 0, 0, 30])
    while driver.plan and (made := driver.plan[0]).at <= reported_by:
        origin = origin_after(
            made, made.at, left_at := made.at + settings.stop_time_s, driver.plan[1:], travel
        )
        rest = tuple(
            msgspec.structs.replace(stop, by=min(stop.by or 1e18, left_at + stop.max_ride_s))
            if stop.order_id == made.order_id
            else stop
            for stop in driver.plan[1:]
        )
        driver = msgspec.structs.replace(driver, lat=made.lat, lon=made.lon, origin=origin, plan=rest)
    heading = point(rng) if not driver.plan and rng.random() < 0.5 else None
    return msgspec.structs.replace(driver, heading=heading, trips_left=rng.choice([None, None, 1, 2]))


def retimed(driver, plan, travel, settings, now=NOW):
    return timed(
        onward(msgspec.structs.replace(driver, plan=plan), now, travel).plan
        if driver.plan and driver.plan[0].via
        else plan,
        locate(driver, now, travel),
        travel,
        settings,
    )


def scene(seed, cars, orders, roads=None, early=False, lone=False, kerbs=False):
    """Settings, their travel, drivers and orders. With `lone`, many orders must ride alone."""
    rng = AtKerbs(seed) if kerbs else random.Random(seed)
    settings = random_settings(rng, roads=roads)
    settings = replace(settings, stop_time_s=20) if kerbs else settings
    travel = open_travel(settings)
    drivers = [random_car(rng, f"car{number}", travel, settings, early, lone) for number in range(cars)]
    placed = [random_order(rng, f"o{n}", NOW - rng.uniform(0, 14), early) for n in range(orders)]
    return settings, travel, drivers, [perhaps_alone(rng, order) for order in placed] if lone else placed


def riders_cost_s(driver, plan, travel, settings, weights=None):
    """The seconds until each drop-off of a plan, added up; with `weights`, as `pool-least-delay` counts a plan."""
    plan = retimed(driver, plan, travel, settings)
    cost_s = sum(stop.at - NOW for stop in plan if stop.kind == "dropoff")
    if weights and plan:
        cost_s += weights.wait_weight * sum(stop.at - NOW for stop in plan if stop.kind == "pickup")
        cost_s += weights.car_weight * (plan[-1].at + settings.stop_time_s - locate(driver, NOW, travel).time)
    return cost_s

"""The best dispatch of one round, by trying everything (section 7.2.3). It checks the kernels."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from hailgrid.errors import InputError
from hailgrid.model import Driver, Order, Plan, Stop, Waypoint
from hailgrid.model.plan import seats_taken
from hailgrid.policies.pooling.tables import COMMITTED_S
from hailgrid.rules.ways import order_seconds, way_metres
from hailgrid.schedule import TOLERANCE_S, broken_promise, locate, onward, stops_of, timed
from hailgrid.settings import Settings
from hailgrid.travel import Travel

MAX_ORDERS = 10


class PricedPlan(NamedTuple):
    """A driver's new plan, and what it adds to the platform's profit and to the driver's time."""

    profit: float
    added_s: float
    plan: Plan


def plan_pay(plan: Plan, origin: Waypoint, travel: Travel, settings: Settings) -> float:
    """Definition 6: a base fee for each pickup by an empty car, and the distance driven with a rider."""
    load = seats_taken(plan)
    lat, lon, pay = origin.lat, origin.lon, 0.0
    for stop in plan:
        pay += (
            settings.cost_per_km * way_metres(travel, (lat, lon), stop.via, (stop.lat, stop.lon)) / 1000
            if load
            else settings.base_fee
        )
        lat, lon, load = stop.lat, stop.lon, load + (stop.seats if stop.kind == "pickup" else -stop.seats)
    return pay


def best_offer(
    driver: Driver,
    orders: Sequence[Order],
    now: float,
    travel: Travel,
    settings: Settings,
    *,
    reorder: bool = True,
) -> PricedPlan | None:
    """The most profitable plan that adds all these orders and keeps every promise; of equals, the shortest."""
    offers = every_offer(driver, orders, now, travel, settings, reorder=reorder)
    return max(offers, key=lambda offer: (round(offer.profit, 7), -offer.added_s), default=None)


def every_offer(
    driver: Driver, orders: Sequence[Order], now: float, travel: Travel, settings: Settings, *, reorder: bool
) -> Iterator[PricedPlan]:
    """Every plan that adds all these orders and keeps every promise. With `reorder`, old stops may change places."""
    driver = onward(driver, now, travel)
    origin = locate(driver, now, travel)
    before = timed(driver.plan, origin, travel, settings)
    stops = [replace(stop, by=stop.by and max(stop.by, stop.at)) for stop in before]
    for order in orders:
        pickup, dropoff = stops_of(order, order_seconds(order, travel), settings)
        stops += (replace(pickup, by=min(pickup.by or math.inf, now + settings.max_pickup_s)), dropoff)
    income = sum(order.price or 0.0 for order in orders) + plan_pay(before, origin, travel, settings)
    was_done_at = before[-1].at if before else origin.time - settings.stop_time_s
    fixed = () if reorder else [(stop.order_id, stop.kind) for stop in before]
    committed = [(stop.order_id, stop.kind) for stop in before if stop.at <= now + COMMITTED_S]
    return (
        PricedPlan(income - plan_pay(plan, origin, travel, settings), plan[-1].at - was_done_at, plan)
        for plan in _sequences((), stops, fixed, origin, travel, settings)
        if [(stop.order_id, stop.kind) for stop in plan[: len(committed)]] == committed
        and not broken_promise(plan, origin, driver, travel, settings, [(order, ()) for order in orders])
    )


def _sequences(
    made: Plan,
    left: list[Stop],
    fixed: Sequence[tuple[str, str]],
    start: Waypoint,
    travel: Travel,
    settings: Settings,
) -> Iterator[Plan]:
    """Every timed sequence that has pickups first and `fixed` in its order, short of those already too late."""
    if not left:
        yield made
    boarded_at = {stop.order_id: stop.at + settings.stop_time_s for stop in made if stop.kind == "pickup"}
    to_board = {stop.order_id for stop in left if stop.kind == "pickup"}
    last = [replace(stop, via=()) for stop in made[-1:]]  # The car is there, at `start`.
    following = [timed((*last, stop), start, travel, settings)[-1] for stop in left]
    for stop in following:
        latest = boarded_at.get(stop.order_id, math.inf) + (
            math.inf if stop.max_ride_s is None else stop.max_ride_s
        )
        if not stop.via and stop.at > min(stop.by or math.inf, latest) + TOLERANCE_S:
            return
    for stop in following:
        key = (stop.order_id, stop.kind)
        if key not in fixed[1:] and (stop.kind == "pickup" or stop.order_id not in to_board):
            rest = [other for other in following if other is not stop]
            yield from _sequences(
                (*made, stop),
                rest,
                fixed[1:] if key in fixed else fixed,
                Waypoint(stop.lat, stop.lon, stop.at),
                travel,
                settings,
            )


def optimum(
    drivers: Sequence[Driver], orders: Sequence[Order], now: float, travel: Travel, settings: Settings
) -> tuple[float, dict[str, Plan]]:
    """The greatest profit that a round can add, and the new plans that earn it, by driver id."""
    if len(orders) > MAX_ORDERS:
        raise InputError(f"the optimum of pooling takes at most {MAX_ORDERS} orders, not {len(orders)}")
    best: dict[int, tuple[float, dict[str, Plan]]] = {0: (0.0, {})}  # By the orders served, a bit for each.
    for driver in drivers:
        offers: dict[int, PricedPlan] = {}
        for taken in range(1, 2 ** len(orders)):
            members = [index for index in range(len(orders)) if taken >> index & 1]
            # Lemma 3.1: a car that cannot take some orders cannot take those and more.
            if len(members) == 1 or all(taken ^ 1 << index in offers for index in members):
                offer = best_offer(driver, [orders[index] for index in members], now, travel, settings)
                if offer is not None:
                    offers[taken] = offer
        for served, (profit, plans) in list(best.items()):
            for taken, offer in offers.items():
                if not served & taken and profit + offer.profit > best.get(served | taken, (-math.inf,))[0]:
                    best[served | taken] = profit + offer.profit, {**plans, driver.driver_id: offer.plan}
    return max(best.values(), key=lambda choice: choice[0])

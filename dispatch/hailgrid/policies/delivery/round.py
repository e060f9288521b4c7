"""One round's problem: the candidates as meals and couriers, and the routes that the search gives them."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from hailgrid.candidates import Candidates
from hailgrid.kernel import Floats
from hailgrid.model import Driver, Plan, Waypoint
from hailgrid.model.plan import are_bundled
from hailgrid.policies.delivery.kitchens import Kitchens
from hailgrid.policies.delivery.options import DeliveryOptions
from hailgrid.policies.delivery.routes import COURIER, MAX_MEALS, MEAL, Routes
from hailgrid.policies.delivery.search import DRAWS, plan_routes
from hailgrid.policies.interface import Match
from hailgrid.rules.rows import DRIVER, NONE, STOP, driver_row, places_of, stop_table, table_of
from hailgrid.schedule import locate, onward, stops_of, timed

MAX_ATTEMPTS = 3000
"""Bounds the time of a round in a very busy zone."""

COMMITTED_S = 5.0
"""A plan takes a moment to reach its courier, so nothing joins a bundle that is collected sooner than this."""

PRIORITY_WEIGHT = 8.0
"""A waiting meal's time counts this many times as much as that of one with the next lower priority."""

Sequences = dict[str, list[list[str]]]
"""By driver id, the ids of the orders in each bundle of its route."""


class Start(NamedTuple):
    """Where a courier's route begins."""

    slot: int
    driver: Driver
    fixed: Plan
    """The stops that it makes before then."""
    open: Plan
    """The rest of its plan: one bundle that it has yet to collect, or nothing."""
    origin: Waypoint


class Bundle(NamedTuple):
    """Meals that are collected together, in the sequence of their drop-offs."""

    meals: list[int]
    slots: list[int]
    """The orders of those that are not yet assigned."""
    pickup_at: float
    leave_at: float


class Round:
    """Routes for every courier over all the waiting orders. Nothing in them is promised until it is matched."""

    def __init__(
        self, candidates: Candidates, options: DeliveryOptions, kitchens: Kitchens, now: float
    ) -> None:
        self._candidates, self._options, self._rules = candidates, options, candidates.rules(now)
        drivers, orders = candidates.drivers, candidates.orders
        self.starts = [self._start(slot, drivers[slot], now) for slot in drivers]
        self._slots = sorted(orders, key=lambda slot: (orders[slot].ready_at, orders[slot].order_id))
        self._stops = [
            (pickup, dropoff)
            for start in self.starts
            for dropoff in start.open[len(start.open) // 2 :]
            for pickup in start.open[: len(start.open) // 2]
            if pickup.order_id == dropoff.order_id
        ]
        """Those of the assigned meals, which are numbered after the waiting ones."""
        self._ids = [orders[slot].order_id for slot in self._slots] + [
            stop.order_id for stop, _ in self._stops
        ]
        self.routes = self._routes(kitchens, now)

    def _start(self, slot: int, driver: Driver, now: float) -> Start:
        travel, plan = self._candidates.travel, driver.plan
        if plan and plan[0].at < now:  # It is behind its plan, or has not reported the stop yet.
            plan = timed(
                onward(driver, now, travel).plan,
                locate(driver, now, travel),
                travel,
                self._candidates.settings,
            )
        split = _last_bundle(plan)
        if split < len(plan) and plan[split].at < now + COMMITTED_S:
            split = len(plan)
        if not split:
            return Start(slot, driver, (), plan, locate(driver, now, travel))
        last = plan[split - 1]
        origin = Waypoint(last.lat, last.lon, last.at + self._rules.dropoff_stop_s)
        return Start(slot, driver, plan[:split], plan[split:], origin)

    def _routes(self, kitchens: Kitchens, now: float) -> Routes:
        """Routes that hold only the assigned meals."""
        candidates, options, starts, waiting = self._candidates, self._options, self.starts, len(self._slots)
        travel, settings = candidates.travel, candidates.settings
        rows = [driver_row(start.driver, travel) for start in starts]
        for row, start in zip(rows, starts, strict=True):
            row.place, row.free_at = travel.place(start.origin.lat, start.origin.lon), start.origin.time
        drivers, couriers = table_of(rows, DRIVER), np.zeros(len(starts), COURIER)
        couriers["last_pickup"] = drivers["end_time"] - options.wind_down_s
        couriers["back_s"] = kitchens.back_s(places_of(drivers["place"]))
        couriers["assigned"] = couriers["length"] = [len(start.open) // 2 for start in starts]

        meals, ends = np.zeros(len(self._ids), MEAL), np.zeros(2 * len(self._ids), STOP)
        orders, order_rows = (
            [candidates.orders[slot] for slot in self._slots],
            candidates.rows[0][self._slots],
        )
        points = [(order.pickup_lat, order.pickup_lon) for order in orders]
        points += [(pickup.lat, pickup.lon) for pickup, _ in self._stops]
        numbers = {point: number for number, point in enumerate(points)}
        meals["kitchen"] = [numbers[point] for point in points]
        meals["slot"], meals["courier"] = self._slots + [NONE] * len(self._stops), NONE
        expires_in_s = np.array(
            [max(order.ready_at + settings.expire_after_s - now, 0.0) for order in orders]
        )
        meals["lost_s"][:waiting] = (
            expires_in_s + settings.lost_cost_s + self._rules.pickup_stop_s + order_rows["ride_s"]
        )
        places_of(ends["place"])[1 : 2 * waiting : 2] = places_of(order_rows["dropoff"])
        if self._stops:
            ends[2 * waiting :] = stop_table(self._stops, STOP, travel)
            ends["was_at"] = ends["at"]
            places_of(ends["place"])[2 * waiting :] = [
                travel.place(stop.lat, stop.lon) for pair in self._stops for stop in pair
            ]
        meals["back_s"] = kitchens.back_s(places_of(ends["place"])[1::2])
        # The price of a courier's time chooses between couriers. It must not make a long ride cheaper to lose.
        busy_s = (
            order_rows["ride_s"]
            + meals["back_s"][:waiting]
            + self._rules.pickup_stop_s
            + self._rules.dropoff_stop_s
        )
        meals["lost_s"][:waiting] += (
            options.busy_weight * busy_s + options.drive_weight * order_rows["ride_s"]
        )

        meals["weight"] = 1.0
        if candidates.prioritised:
            tiers = np.unique([order.priority for order in orders], return_inverse=True)[1]
            meals["weight"][:waiting] = PRIORITY_WEIGHT**tiers
            meals["lost_s"] *= meals["weight"]

        sequences, first = np.zeros((len(starts), MAX_MEALS), np.int64), waiting
        for courier in np.flatnonzero(couriers["assigned"]).tolist():
            end = first + len(starts[courier].open) // 2
            sequences[courier, : end - first] = range(first, end)
            meals["courier"][first:end], meals["bundle"][first:end] = courier, first
            first = end
        stops = np.zeros(2 * MAX_MEALS, STOP)
        weights = float(options.busy_weight), float(options.drive_weight)
        return Routes(meals, ends, couriers, drivers, sequences, stops, *weights)

    def search(self, earlier: Sequences, random: np.random.Generator) -> dict[int, list[Bundle]]:
        """The bundles of each courier that has any, by its position in `starts`. The search starts from `earlier`."""
        routes, waiting = self.routes, len(self._slots)
        meal_of = {order_id: meal for meal, order_id in enumerate(self._ids[:waiting])}
        rows = []
        for courier, start in enumerate(self.starts):
            for order_ids in earlier.get(start.driver.driver_id, ()):
                # An order at risk is listed twice: with the courier who has it, and with one who might.
                meals = [meal_of.pop(order_id) for order_id in order_ids if order_id in meal_of]
                joins = start.open and start.open[0].order_id in order_ids
                head = routes.sequences[courier, 0] if joins else meals[0] if meals else NONE
                kitchen = routes.meals["kitchen"]
                rows += [(meal, courier, head) for meal in meals if kitchen[meal] == kitchen[head]]
        draws = random.random((min(self._options.effort * waiting, MAX_ATTEMPTS), DRAWS))
        plan_routes(
            self._rules, routes, self._candidates.rows[0], np.array(rows, np.int64).reshape(-1, 3), draws
        )
        return self._bundles()

    def _bundles(self) -> dict[int, list[Bundle]]:
        routes, found = self.routes, dict[int, list[Bundle]]()
        numbers, times = routes.meals["bundle"].tolist(), routes.meals[["pickup_at", "leave_at"]].tolist()
        for courier, length in enumerate(routes.couriers["length"].tolist()):
            for _, group in groupby(routes.sequences[courier, :length].tolist(), numbers.__getitem__):
                meals = list(group)
                slots = [self._slots[meal] for meal in meals if meal < len(self._slots)]
                found.setdefault(courier, []).append(Bundle(meals, slots, *times[meals[0]]))
        return found

    def route_ends(self, bundles: dict[int, list[Bundle]]) -> tuple[Floats, Floats]:
        """Where and when each courier is free after these bundles. One under advice counts as there already."""
        routes, travel = self.routes, self._candidates.travel
        places, free_at = places_of(routes.drivers["place"]).copy(), routes.drivers["free_at"].copy()
        for courier, start in enumerate(self.starts):
            if start.driver.heading:
                places[courier], free_at[courier] = travel.place(*start.driver.heading), self._rules.now
        busy, last = list(bundles), np.array([route[-1].meals[-1] for route in bundles.values()], np.int64)
        places[busy] = places_of(routes.ends["place"])[2 * last + 1]
        free_at[busy] = routes.meals["dropoff_at"][last] + self._rules.dropoff_stop_s
        return places, free_at

    def sequences(self, bundles: dict[int, list[Bundle]]) -> Sequences:
        """The routes by ids, which hold in the next round."""
        return {
            self.starts[courier].driver.driver_id: [
                [self._ids[meal] for meal in each.meals] for each in route
            ]
            for courier, route in bundles.items()
        }

    def match(self, courier: int, bundles: list[Bundle]) -> Match:
        """The match that gives a courier the first bundles of its route."""
        candidates, start, waiting = self._candidates, self.starts[courier], len(self._slots)
        plan = start.fixed
        for bundle in bundles:
            ends = {
                meal: self._stops[meal - waiting]
                if meal >= waiting
                else stops_of(
                    candidates.orders[slot := self._slots[meal]], candidates.ride_s(slot), candidates.settings
                )
                for meal in bundle.meals
            }
            assigned_first = sorted(ends, key=lambda meal: meal < waiting)
            plan += tuple(replace(ends[meal][0], bundled=True) for meal in assigned_first)
            plan += tuple(dropoff for _, dropoff in ends.values())
        return Match(start.slot, tuple(slot for bundle in bundles for slot in bundle.slots), plan)


def _last_bundle(plan: Plan) -> int:
    """Where a plan's last bundle begins, if all of it is yet to be collected by an empty courier. Else its length."""
    first_dropoff = len(plan)
    while first_dropoff and plan[first_dropoff - 1].kind == "dropoff":
        first_dropoff -= 1
    first = 2 * first_dropoff - len(plan)
    is_bundle = (
        0 <= first < first_dropoff <= first + MAX_MEALS
        and plan[first].kind == "pickup"
        and (not first or plan[first - 1].kind == "dropoff")
        and all(are_bundled(plan[each], plan[each + 1]) for each in range(first, first_dropoff - 1))
    )
    return first if is_bundle else len(plan)

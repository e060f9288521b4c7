"""Known orders and drivers' shifts, as the planners see them."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from hailgrid.areas import open_areas
from hailgrid.cities import refuse_cities
from hailgrid.errors import InputError
from hailgrid.kernel import Floats, Ints, Records
from hailgrid.model import Online, Order
from hailgrid.owners.protocol.admission import online_fault, order_fault
from hailgrid.planning.shifts import kernels
from hailgrid.pricing import Tariff
from hailgrid.rules.book import TOLERANCE_S, Rules, rules_of
from hailgrid.rules.rows import Bars, order_table, pickup_deadline, shift_table
from hailgrid.rules.ways import order_metres, order_seconds
from hailgrid.settings import Settings
from hailgrid.travel import Travel, open_travel

MAX_ORDERS = 200_000
MAX_SHIFTS = 50_000
MAX_NODES = 40_000_000
"""Pairs of a shift and an order within it. Each takes 24 bytes."""

Objective = Literal["profit", "welfare"]
Paths = dict[int, Ints]
"""A plan: for each shift that works, its orders in sequence. Both are numbered as in the market."""


class Market:
    """Known orders and drivers' shifts, ready to be planned.

    An order's pickup is at its deadline, or as soon as it is ready if it has none. With both deadlines, it holds its
    car until `dropoff_by`, as in the paper; otherwise for the direct ride.

    Args:
        orders: Those that could be served are kept in `orders`, by pickup time; the rest are in `rejected`.
        drivers: A row for each shift. Those that can work are kept in `shifts`; the rest are in `unusable`.
            Each may have its own `cost_per_km` and `speed_factor`.
        settings: The cost per km, the tariff, the stop time and the default seats.
        travel: By default, the one that the settings name.
        objective: "profit" counts prices, and "welfare" what riders are willing to pay.
        early_dropoff: Whether a car is always free after the direct ride.

    Raises:
        InputError: If the objective is unknown, or there is too much to plan.
    """

    def __init__(
        self,
        orders: Sequence[Order],
        drivers: Sequence[Online],
        settings: Settings,
        travel: Travel | None = None,
        *,
        objective: Objective = "profit",
        early_dropoff: bool = False,
    ) -> None:
        check_size(len(orders), len(drivers))
        refuse_cities(settings, "a shift plan")
        if objective not in ("profit", "welfare"):
            raise InputError(f"the objective must be profit or welfare, not {objective!r}")
        self.settings, self.objective = settings, objective
        self._tariff = Tariff(self.settings)
        self.travel = travel or open_travel(settings)
        self.rejected: dict[str, str] = {}
        """Why each of the other orders can never be served."""
        self.unusable: list[tuple[Online, str]] = []
        self.shifts: list[Online] = []
        self.shift_rows = self._shift_table(drivers)
        speeds = np.array([online.speed_factor or 1.0 for online in self.shifts], np.float64)
        own_costs = np.array([online.cost_per_km for online in self.shifts], np.float64)
        costs_per_m = np.where(np.isnan(own_costs), settings.cost_per_km, own_costs) / 1000
        top_speed = float(speeds.max(initial=1.0))
        terms = [
            (found, order) for order in orders if (found := self._terms(order, early_dropoff, top_speed))
        ]
        terms.sort(key=lambda pair: pair[0][:2])
        self.orders = [order for _, order in terms]
        columns = np.array([found for found, _ in terms], np.float64).reshape(-1, 8).T.copy()
        self.pickup_at, self.dropoff_at, self.prices, worths, self.ride_m, rides_s, driven_s, least_speed = (
            columns
        )
        cost_per_m = float(costs_per_m.min(initial=settings.cost_per_km / 1000))
        self.profits: Floats = self.prices - cost_per_m * self.ride_m
        self.welfares: Floats = worths - cost_per_m * self.ride_m
        self.gains = self.profits if objective == "profit" else self.welfares
        """What each order adds to the objective, before any empty driving, if the cheapest driver serves it."""
        bars = Bars()
        rows = order_table(self.orders, rides_s.tolist(), settings, self.travel, bars)
        rules = rules_of(settings, self.travel, bars)
        free_at = self.dropoff_at + rules.dropoff_stop_s
        self.table = kernels.Orders(
            rows, self.pickup_at, free_at, driven_s, least_speed, self.ride_m, cost_per_m
        )
        self.maps = self._task_maps(rules, speeds, costs_per_m)

    def dropoff_time(self, shift: int, order: int) -> float:
        """When an order's ride ends, at a shift's speed."""
        return float(self.dropoff_at[order] + self.table.driven_s[order] * (1 / self.maps.speed[shift] - 1))

    def empty_cost(self, shift: int, path: Ints) -> float:
        """What a path costs beyond its rides at the cheapest rate, and the shift's direct trip."""
        return kernels.empty_cost(self.travel.metric, self.table, self.maps, shift, path)

    def value(self, shift: int, path: Ints, gains: Floats | None = None) -> float:
        """A path's gains, by the objective unless others are given, less its empty driving."""
        return float((self.gains if gains is None else gains)[path].sum()) - self.empty_cost(shift, path)

    def total(self, paths: Paths, gains: Floats | None = None) -> float:
        """The value of a whole plan."""
        return math.fsum(self.value(shift, path, gains) for shift, path in paths.items())

    def _terms(self, order: Order, early_dropoff: bool, top_speed: float) -> tuple[float, ...] | None:
        """Its pickup and drop-off times, price, worth to the rider, length and time, `driven_s` and `least_speed`."""
        settings, travel = self.settings, self.travel
        fault = order_fault(order, math.inf, travel, open_areas(settings.areas))
        if fault is None:
            ride_s, ride_m = order_seconds(order, travel), order_metres(order, travel)
            deadline = pickup_deadline(order, settings)
            pickup_at = order.ready_at if deadline is None else deadline
            dropoff_at = pickup_at + settings.stop_time_s + ride_s
            price = self._tariff.price(order, ride_m, ride_s) if order.price is None else order.price
            worth = price if order.willing_to_pay is None else order.willing_to_pay
            ends_by = math.inf if order.dropoff_by is None else order.dropoff_by + TOLERANCE_S
            allowed_s, driven_s = ends_by - pickup_at - settings.stop_time_s, ride_s
            if ride_s > allowed_s * top_speed:
                fault = "dropoff_by_too_soon"
            elif price > worth:
                fault = "price_too_high"
            else:
                if order.dropoff_by is not None and order.pickup_by is not None and not early_dropoff:
                    dropoff_at, driven_s = order.dropoff_by, 0.0
                return (
                    pickup_at,
                    dropoff_at,
                    price,
                    worth,
                    ride_m,
                    ride_s,
                    driven_s,
                    ride_s and ride_s / allowed_s,
                )
        self.rejected[order.order_id] = fault
        return None

    def _shift_table(self, drivers: Sequence[Online]) -> Records:
        """A driver's shift ends, at the latest, when its next one starts."""
        next_start: dict[str, float] = {}
        usable: list[tuple[Online, float]] = []
        seen = set()
        for online in sorted(drivers, key=lambda online: -online.time):
            fault = online_fault(online) or self._off_road(online)
            if fault or (online.driver_id, online.time) in seen:
                self.unusable.append((online, fault or "repeated_shift"))
                continue
            end = math.inf if online.end_time is None else online.end_time
            usable.append((online, min(end, next_start.get(online.driver_id, end))))
            next_start[online.driver_id] = online.time
            seen.add((online.driver_id, online.time))
        usable.sort(key=lambda pair: pair[0].time)
        self.shifts = [online for online, _ in usable]
        table = shift_table(self.shifts, self.settings, self.travel)
        table["end_time"] = [end for _, end in usable]
        return table

    def _off_road(self, online: Online) -> str | None:
        points = filter(None, [(online.lat, online.lon), destination_of(online)])
        return None if all(self.travel.covers(*point) for point in points) else "too_far_from_road"

    def _task_maps(self, rules: Rules, speeds: Floats, costs_per_m: Floats) -> kernels.Maps:
        shifts = self.shift_rows
        within = np.searchsorted(self.pickup_at, shifts["end_time"] + TOLERANCE_S, side="right")
        most = int((within - np.searchsorted(self.pickup_at, shifts["free_at"])).sum())
        if most > MAX_NODES:
            raise InputError(
                f"{most:,} pairs of a shift and an order within it are more than the limit of {MAX_NODES:,}; "
                "plan a shorter span with --from and --to"
            )
        first = np.zeros(len(self.shifts) + 1, np.int64)
        nodes, by_free = np.empty(most, np.int32), np.empty(most, np.int32)
        enter, leave = np.empty(most), np.empty(most)
        for shift, row in enumerate(shifts):
            at, speed = first[shift], speeds[shift]
            end = at + kernels.map_nodes(
                rules, self.table, row, speed, costs_per_m[shift], nodes[at:], enter[at:], leave[at:]
            )
            by_free[at:end] = np.argsort(kernels.free_at(self.table, nodes[at:end], speed), kind="stable")
            first[shift + 1] = end
        max_trips = np.array([online.max_trips or MAX_ORDERS for online in self.shifts], np.int64)
        used = slice(first[-1])
        return kernels.Maps(
            first, nodes[used], enter[used], leave[used], by_free[used], max_trips, speeds, costs_per_m
        )


def destination_of(online: Online) -> tuple[float, float] | None:
    """Where a driver must end its shift, if anywhere."""
    return None if online.dest_lat is None or online.dest_lon is None else (online.dest_lat, online.dest_lon)


def check_size(orders: int, shifts: int) -> None:
    """Refuse more than can be planned."""
    if orders > MAX_ORDERS:
        raise InputError(
            f"{orders:,} orders are too many to plan; take at most {MAX_ORDERS:,} with --from and --to"
        )
    if shifts > MAX_SHIFTS:
        raise InputError(f"{shifts:,} shifts are too many to plan; the limit is {MAX_SHIFTS:,}")

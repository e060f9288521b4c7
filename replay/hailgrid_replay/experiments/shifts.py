"""The experiment of Jia, Xu and Liu (2017), section VI: recorded trips, and a growing fleet of made-up shifts."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from hailgrid.errors import InputError
from hailgrid.history import Arrival, History
from hailgrid.model import Assigned, Online, Order
from hailgrid.planning.shifts import Market, Result, plan_shifts
from hailgrid.planning.shifts.market import destination_of
from hailgrid.pricing import Surge, Tariff
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_replay.experiments.sheets import Row, Sheets, by_method
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.showing.charts import Panel

MODELS = ("hitchhiking", "home-work-home")
PLANNED = {
    "best": "best",
    "greedy": "greedy",
    "sorted-margin": "sorted-margin",
    "algorithm-4": "max-margin",
    "algorithm-3": "earliest",
}
"""The methods that keep to the paper's model, in which an order holds its car between its two deadlines."""
LIVE = {
    "max-margin": ("max-margin", {}),
    "max-margin:reject=1": ("max-margin", {"reject": 1.0}),
    "earliest": ("earliest", {}),
}
"""The policies. Their cars may pick up early and be free early, so the bound does not bind them."""
NOTICE_S = 600.0
SHIFT_S = 4 * 3600.0
_MEASURES = {
    "of_bound": "profit / bound",
    "revenue": "revenue",
    "served_share": "served share",
    "income_per_driver": "income per driver",
    "trips_per_driver": "trips per driver",
}

_Figures = tuple[float, float, int, set[str]]
"""Profit, revenue, the number of orders served, and the drivers who served any."""


def run(
    orders: Sequence[Order], fleets: Sequence[int], settings: Settings, travel: Travel, out: Path
) -> None:
    """Print the table of `sweep`, and save it in `out` with a chart for each model."""
    sheets = Sheets(out)
    for row in sweep(orders, fleets, settings, travel):
        sheets.add("shifts", row)
    for model in MODELS:
        rows = [row for row in sheets.rows["shifts"] if row["model"] == model]
        lines = {title: by_method(rows, "drivers", name) for name, title in _MEASURES.items()}
        panels = [Panel(title.capitalize(), "drivers", title, series) for title, series in lines.items()]
        sheets.draw(model, panels, f"The {model} model")


def orders_of(trips: Sequence[Trip], settings: Settings, travel: Travel) -> list[Order]:
    """Each trip is ordered ten minutes ahead, is due when it really began and ended, and is priced by surge.

    Supply is the recorded drop-offs, so every fleet and method meets the same prices.
    """
    history = History()
    tariff, surge = Tariff(settings), Surge(history, settings.surge_cap)
    freed = sorted(
        ((trip.dropoff_time, trip.order) for trip in trips if trip.dropoff_time), key=lambda pair: -pair[0]
    )
    orders = []
    for order, _, dropoff_time in trips:
        now, pickup = order.time, (order.pickup_lat, order.pickup_lon)
        while freed and freed[-1][0] <= now:
            time, done = freed.pop()
            history.drivers.add(Arrival(time, done.dropoff_lat, done.dropoff_lon, 1.0))
        ends = *pickup, order.dropoff_lat, order.dropoff_lon
        ride_s = max(travel.seconds(*ends), (dropoff_time or now) - now)
        price = tariff.price(order, travel.metres(*ends), ride_s, surge.multiplier(*pickup, now))
        history.orders.add(Arrival(now, *pickup, ride_s))
        due_at = now + settings.stop_time_s + ride_s
        orders.append(replace(order, time=now - NOTICE_S, price=price, pickup_by=now, dropoff_by=due_at))
    return orders


def shifts_of(orders: Sequence[Order], count: int, model: str, seed: int) -> list[Online]:
    """Four-hour shifts, each around a random order's time, from a pickup back there or to a drop-off.

    A larger fleet holds every smaller one, and both models have the same starts.
    """
    if not orders:
        raise InputError("no trip of the trace is near the roads")
    shifts = []
    for number, draws in enumerate(np.random.default_rng([seed, *b"shifts"]).random((count, 4)).tolist()):
        during, home, work = (orders[int(draw * len(orders))] for draw in draws[:3])
        start, origin = round(during.time - draws[3] * SHIFT_S), (home.pickup_lat, home.pickup_lon)
        destination = (work.dropoff_lat, work.dropoff_lon) if model == "hitchhiking" else origin
        shifts.append(Online(f"d{number}", float(start), *origin, start + SHIFT_S, *destination))
    return sorted(shifts, key=lambda online: online.time)


def sweep(
    orders: Sequence[Order], fleets: Sequence[int], settings: Settings, travel: Travel
) -> Iterator[Row]:
    """Every method, for each model and fleet. The bound is the one that `best` proves, and income is prices.

    `credit` is the part of the profit that is the working drivers' direct trips, which they would make anyway.
    """
    trace = Trace.of(map(Trip, orders))
    for model in MODELS:
        for count in fleets:
            shifts = shifts_of(orders, count, model, settings.seed)
            market = Market(orders, shifts, settings, travel)
            results = {name: plan_shifts(market, method) for name, method in PLANNED.items()}
            figures = {name: _figures_of(result) for name, result in results.items()}
            for name, (policy, options) in LIVE.items():
                live = dataclasses.replace(settings, policy=policy, options=options, max_pickup_s=NOTICE_S)
                figures[name] = _played(Workload(trace, shifts), live)
            bound = results["best"].bound or 0.0
            direct_m = {
                shift.driver_id: travel.metres(
                    shift.lat, shift.lon, *(destination_of(shift) or (shift.lat, shift.lon))
                )
                for shift in shifts
            }
            for method, (profit, revenue, served, working) in figures.items():
                measures = (
                    profit / bound if bound else 1.0,
                    revenue,
                    served / len(orders),
                    revenue / count,
                    served / count,
                )
                credit = settings.cost_per_km * math.fsum(direct_m[driver] for driver in working) / 1000
                row = {"model": model, "drivers": count, "method": method, "profit": profit, "bound": bound}
                yield (
                    row
                    | dict(zip(_MEASURES, measures, strict=True))
                    | {"working": len(working), "credit": credit}
                )


def _figures_of(result: Result) -> _Figures:
    prices = [ride.price for itinerary in result.itineraries for ride in itinerary.rides]
    return result.profit, sum(prices), len(prices), {each.shift.driver_id for each in result.itineraries}


def _played(workload: Workload, settings: Settings) -> _Figures:
    working: set[str] = set()
    summary = simulate(
        workload,
        settings,
        watch=lambda _, step: working.update(
            each.driver_id for each in step.records if isinstance(each, Assigned)
        ),
    )
    return summary["profit"], summary["revenue"], summary["assigned"], working

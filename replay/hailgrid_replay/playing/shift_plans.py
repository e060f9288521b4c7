"""A shift plan as a run's folder, which `audit` can check, with each driver's itinerary."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hailgrid.model import (
    Advice,
    Assigned,
    DroppedOff,
    Event,
    Expired,
    OrderRecord,
    PickedUp,
    Rejected,
    Stop,
    Waypoint,
)
from hailgrid.planning.shifts import Itinerary, Market, Result
from hailgrid.planning.shifts.market import destination_of
from hailgrid.rules.ways import order_seconds, way_metres
from hailgrid_replay.playing.recorder import Recorder
from hailgrid_replay.reading.tables import write_csv
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import Summary, check_out
from hailgrid_replay.recording import files as run_files

ITINERARIES = "itineraries.csv"
EARNINGS = "earnings.csv"
PLAN_FILES = (*run_files.RUN_FILES, ITINERARIES, EARNINGS)

_ITINERARY_COLUMNS = ("driver_id", "stop", "kind", "order_id", "time", "lat", "lon", "km", "price")
_EARNINGS_COLUMNS = ("driver_id", "time", "orders", "revenue", "profit", "done_at")
_ANY_DETOUR = 1e9

_Stop = tuple[str, str | None, float, float, float, float | None]
"""Its kind, order, time, latitude, longitude and price."""


def write_plan(
    out: Path | None, workload: Workload, market: Market, method: str, result: Result, cpu_s: float
) -> Summary:
    """Write the files, if there is an `out`, and return the summary. Method `bound` has only a summary."""
    figures: dict[str, Any] = {
        "policy": method,
        "method": method,
        "objective": market.objective,
        "shifts": len(market.shifts),
        "unusable_shifts": dict(Counter(reason for _, reason in market.unusable)),
        "bound": None if result.bound is None else round(result.bound, 6),
        "gap": None if result.gap is None else round(result.gap, 8),
        "notes": [*workload.notes(), *filter(None, [result.note])],
    }
    if out is not None:
        check_out(out, workload.inputs, PLAN_FILES)
        for name in PLAN_FILES:
            (out / name).unlink(missing_ok=True)
    if method == "bound":
        summary = {
            "v": run_files.FORMAT_VERSION,
            "orders": workload.trace.count,
            **dict.fromkeys(run_files.STATUSES, 0),
            "rejected": len(market.rejected),
            market.objective: figures["bound"],
            "dispatch_seconds": round(cpu_s, 6),
            "dropped": workload.trace.report.dropped,
            **figures,
        }
        if out is not None:
            run_files.write_json(out / run_files.SUMMARY, summary)
        return summary
    figures |= {
        "working_shifts": len(result.itineraries),
        "profit": round(result.profit, 6),
        "welfare": round(result.welfare, 6),
    }
    if out is not None:
        _write_itineraries(out, market, result.itineraries)
    # A plan is made with hindsight, and may hold a car for longer than the ride takes.
    settings = dataclasses.replace(market.settings, policy="hindsight", max_detour=_ANY_DETOUR)
    with Recorder(out, workload, settings, market.travel) as recorder:
        for _, message in sorted(_messages(workload, market, method, result), key=lambda pair: pair[0]):
            if isinstance(message, OrderRecord | Advice):
                recorder.received(message)
            else:
                recorder.sent([message])
        return recorder.finish(cpu_s, extra=figures)


def _messages(
    workload: Workload, market: Market, method: str, result: Result
) -> Iterator[tuple[float, Event]]:
    """The plan as a live run would tell it, and when. Those of one instant come in sequence."""
    yield from ((online.time, online) for online in market.shifts)
    for order, _, _ in workload.trace.trips():
        yield order.time, order
        if reason := market.rejected.get(order.order_id):
            yield order.time, Rejected(order.order_id, order.time, 1, reason)
    served = {ride.order.order_id for itinerary in result.itineraries for ride in itinerary.rides}
    in_reach = np.bincount(market.maps.order, minlength=len(market.orders)) > 0
    for order, time, reachable in zip(market.orders, market.pickup_at.tolist(), in_reach, strict=True):
        if order.order_id not in served:
            yield time, Expired(order.order_id, time, 1, "not_in_plan" if reachable else "no_driver_in_reach")
    versions: Counter[str] = Counter()
    for itinerary in result.itineraries:
        yield from _driven(market, method, itinerary, versions)


def _driven(
    market: Market, method: str, itinerary: Itinerary, versions: Counter[str]
) -> Iterator[tuple[float, Event]]:
    """A car may set out before its order is placed, so it is advised there and assigned on the spot."""
    shift = itinerary.shift
    driver_id, left = shift.driver_id, Waypoint(shift.lat, shift.lon, shift.time)
    for order, pickup_at, dropoff_at, price in itinerary.rides:
        order_id, pickup = order.order_id, (order.pickup_lat, order.pickup_lon)
        dropoff = order.dropoff_lat, order.dropoff_lon
        if order_seconds(order, market.travel) < 1e-3:  # No multiple of no ride covers a hold.
            dropoff_at = pickup_at + market.settings.stop_time_s
        yield left.time, Advice(driver_id, left.time, *pickup, left, versions[driver_id])
        versions[driver_id] += 1
        plan = (
            Stop(order_id, "pickup", *pickup, pickup_at, order.seats, order.pickup_by),
            Stop(order_id, "dropoff", *dropoff, dropoff_at, order.seats, order.dropoff_by, via=order.via),
        )
        start = Waypoint(*pickup, pickup_at)
        terms = pickup_at, dropoff_at, plan, start, versions[driver_id]
        yield (
            pickup_at,
            Assigned(order_id, driver_id, pickup_at, 1, *terms, zone=0, policy=method, price=price),
        )
        yield pickup_at, PickedUp(driver_id, pickup_at, order_id)
        yield dropoff_at, DroppedOff(driver_id, dropoff_at, order_id)
        left = Waypoint(*dropoff, dropoff_at + market.settings.stop_time_s)


def _write_itineraries(out: Path, market: Market, itineraries: list[Itinerary]) -> None:
    rows: list[tuple[object, ...]] = []
    earnings = []
    for itinerary in itineraries:
        shift, stops = itinerary.shift, list(_stops(market, itinerary))
        at, via = (shift.lat, shift.lon), {ride.order.order_id: ride.order.via for ride in itinerary.rides}
        for number, (kind, order_id, time, lat, lon, price) in enumerate(stops):
            way_m = way_metres(
                market.travel, at, via[order_id or ""] if kind == "dropoff" else (), (lat, lon)
            )
            km, at = round(way_m / 1000, 3), (lat, lon)
            rows.append((shift.driver_id, number, kind, order_id, round(time, 3), lat, lon, km, price))
        money = sum(ride.price for ride in itinerary.rides), itinerary.profit
        figures = len(itinerary.rides), *(round(amount, 4) for amount in money), round(stops[-1][2], 3)
        earnings.append((shift.driver_id, shift.time, *figures))
    write_csv(out / ITINERARIES, _ITINERARY_COLUMNS, rows)
    write_csv(out / EARNINGS, _EARNINGS_COLUMNS, earnings)


def _stops(market: Market, itinerary: Itinerary) -> Iterator[_Stop]:
    shift, (last, _, done_at, _) = itinerary.shift, itinerary.rides[-1]
    yield "start", None, shift.time, shift.lat, shift.lon, None
    for order, pickup_at, dropoff_at, price in itinerary.rides:
        yield "pickup", order.order_id, pickup_at, order.pickup_lat, order.pickup_lon, None
        yield "dropoff", order.order_id, dropoff_at, order.dropoff_lat, order.dropoff_lon, price
    if destination := destination_of(shift):
        drive_s = market.travel.seconds(last.dropoff_lat, last.dropoff_lon, *destination) / (
            shift.speed_factor or 1.0
        )
        yield "destination", None, done_at + market.settings.stop_time_s + drive_s, *destination, None

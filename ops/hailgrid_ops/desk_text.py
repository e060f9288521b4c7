"""An order or a driver as the desk's commands print it: fields for `--json`, and lines for people."""

import time
from datetime import UTC, datetime
from typing import Any

import click
import msgspec

from hailgrid.model import Assigned, Trip
from hailgrid.owners.protocol.admission import MAX_TIME
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid_replay.showing.words import duration
from hailgrid_streams.desk.lookup import OrderView


def echo(answer: dict[str, Any] | list[str]) -> None:
    """Print lines, or fields as JSON. A rejected order may hold a NaN, which becomes null."""
    click.echo(
        "\n".join(answer) if isinstance(answer, list) else msgspec.json.format(msgspec.json.encode(answer))
    )


def order_fields(view: OrderView) -> dict[str, Any]:
    """The fields of a trip, as far as they are known, and the order's records on each topic."""
    trip, last = view.trip, view.records[-1] if view.records else None
    points = (trip.pickup_lat, trip.pickup_lon, trip.dropoff_lat, trip.dropoff_lon) if trip else ()
    points = points or (*(view.pickup or (None, None)), *(view.dropoff or (None, None)))
    times, served_by = view.ride or trip, trip or (last if isinstance(last, Assigned) else None)
    return {
        "order_id": view.order_id,
        "state": view.state,
        "driver_id": view.driver_id or (served_by and served_by.driver_id),
        "pickup_at": times and times.pickup_at,
        "dropoff_at": times and times.dropoff_at,
        "inferred": view.inferred,
        "overdue": bool(view.ride and view.ride.overdue),
        "reason": trip.reason if trip else None if view.ride else getattr(last, "reason", None),
        **dict(zip(("pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon"), points, strict=True)),
        "records": msgspec.to_builtins(view.records),
        "trips": msgspec.to_builtins(view.trips),
        "dead_letters": [{"time": letter.time, "cause": letter.cause} for letter in view.refusals],
    }


def order_lines(view: OrderView) -> list[str]:
    """The order's state, and then its history."""
    order = order_fields(view)
    notes = [order["reason"], *(note for note in ("overdue", "inferred") if order[note])]
    rows = [("Order", view.order_id), ("State", _words(view.state, *notes)), ("Driver", order["driver_id"])]
    for title, end in (("Pickup", "pickup"), ("Drop-off", "dropoff")):
        rows.append((title, _place(order[f"{end}_lat"], order[f"{end}_lon"], order[f"{end}_at"])))
    history = [
        (record.time, _words(record.__struct_config__.tag, getattr(record, "reason", None)), record.driver_id)
        for record in view.records
    ]
    told = {_news(trip): trip for trip in reversed(view.trips)}
    history += [(trip.time, text, driver_id) for (text, driver_id), trip in told.items() if text]
    history += [(letter.time, _words("refused", letter.cause), None) for letter in view.refusals]
    history += [(view.ordered_at, "ordered", None)] if view.ordered_at is not None else []
    for place, (at, text, driver_id) in enumerate(
        sorted(history, key=lambda entry: (entry[0], entry[1] != "ordered"))
    ):
        rows.append(
            ("" if place else "History", f"{_moment(at)}  {text}" + f", driver {driver_id}" * bool(driver_id))
        )
    return _aligned(rows)


def driver_fields(record: DriverRecord) -> dict[str, Any]:
    """A driver's state, its position as last stored, the terms of its shift and its plan."""
    driver = record.driver
    load = sum(stop.seats if stop.kind == "dropoff" else -stop.seats for stop in driver.plan)
    work = (
        "carrying" if load else "to_pickup" if driver.plan else "repositioning" if driver.heading else "idle"
    )
    on_shift = (
        driver.online
        and driver.trips_left != 0
        and (driver.end_time is None or driver.end_time > time.time())
    )
    pause = next((kind for kind in record.pauses if kind != "move"), None)
    return {
        "driver_id": driver.driver_id,
        "state": "silent" if record.silent else pause or (work if on_shift or driver.plan else "offline"),
        "takes_orders": on_shift and driver.usable,
        "lat": record.lat,
        "lon": record.lon,
        "position_time": record.position_time,
        "seats_taken": load,
        **{
            name: getattr(driver, name)
            for name in ("seats", "trips_left", "end_time", "dest_lat", "dest_lon", "version")
        },
        "plan": msgspec.to_builtins(driver.plan),
    }


def driver_lines(record: DriverRecord) -> list[str]:
    """The same, with a line for each stop."""
    driver, fields = record.driver, driver_fields(record)
    closed = None if fields["takes_orders"] or fields["state"] == "offline" else "takes no orders"
    rows = [
        ("Driver", driver.driver_id),
        ("State", _words(fields["state"], closed)),
        ("Position", _place(record.lat, record.lon, record.position_time)),
        ("Seats", f"{fields['seats_taken']} of {driver.seats} taken"),
        ("Shift ends", driver.end_time and _place(driver.dest_lat, driver.dest_lon, driver.end_time)),
        ("Trips left", driver.trips_left),
    ]
    for place, stop in enumerate(driver.plan):
        rows.append(
            (
                "" if place else "Plan",
                f"{stop.kind} of {stop.order_id}: {_place(stop.lat, stop.lon, stop.at)}",
            )
        )
    return _aligned(rows)


def _news(trip: Trip) -> tuple[str, str | None]:
    """What a trip says that the assignments topic does not, and of which driver."""
    if trip.state in ("on_board", "completed"):
        return _words(trip.state, trip.reason, "inferred" if trip.inferred else None), trip.driver_id
    return "pickup overdue" * (trip.state == "assigned" and trip.overdue), trip.driver_id


def _words(name: object, *notes: str | None) -> str:
    noted = ", ".join(filter(None, notes))
    return (f"{name} ({noted})" if noted else str(name)).replace("_", " ")


def _moment(at: float) -> str:
    return f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S} UTC" if 0 <= at < MAX_TIME else str(at)


def _place(lat: float | None, lon: float | None, at: float | None) -> str | None:
    parts = [] if lat is None else [f"{lat:.5f}, {lon:.5f}"]
    if at is not None:
        ahead_s = at - time.time()
        parts.append(
            f"{_moment(at)} ({f'in {duration(ahead_s)}' if ahead_s > 0 else f'{duration(-ahead_s)} ago'})"
        )
    return " at ".join(parts) or None


def _aligned(rows: list[tuple[str, Any]]) -> list[str]:
    """Ids are users' text, so what a terminal would obey is escaped."""
    lines = (f"{title:<13}{text}" for title, text in rows if text is not None)
    return ["".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in lines]

"""Erasing what is personal about an order, and deleting records once they are old."""

from typing import Any

import msgspec
import sqlalchemy as sa
from msgspec.structs import replace

from hailgrid.model import Trip
from hailgrid_service.records.database import Sql
from hailgrid_service.records.departures import forget_departures
from hailgrid_service.records.events import drivers_of
from hailgrid_service.records.facts import read_fact, write_fact
from hailgrid_service.records.orders import StoredOrder, as_json, find_where, read_stored_trip, update_order
from hailgrid_service.records.tables import events, order_ids, orders, spells
from hailgrid_service.records.webhooks import give_up_deliveries

DAY_S = 86_400.0
DECIMALS = 2
"""An erased point is rounded to this many, which is about a kilometre."""
RESUMABLE_S = DAY_S
"""Drivers' events are kept this long, and so a stream of events can be resumed this long."""

_NEAR_DEGREES = 0.002
_ORDERS_AT_ONCE = 100
_ROWS_AT_ONCE = 2000
_POINTS = ("pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon")
_REWRITE = events.update().where(events.c.number == sa.bindparam("which"))


def erase_order(sql: Sql, row: StoredOrder) -> None:
    """Erase an order's details at once. Its exact points and track go once it has ended, as its driver needs them."""
    update_order(sql, row.number, details=None, personal="to_erase")
    if row.trip.is_open:
        return
    gone = dict.fromkeys(("placed", "request_digest", "track"))
    update_order(sql, row.number, trip=as_json(_blurred(row.trip)), personal="erased", **gone)
    told = sql.execute(
        sa.select(events).where(events.c.order_number == row.number, events.c.kind == "trip")
    ).all()
    trips = [read_stored_trip(event.body) for event in told]
    for event, trip in zip(told, trips, strict=True):
        sql.execute(_REWRITE, {"which": event.number, "body": as_json(_blurred(trip))})
    drivers, times = drivers_of(sql, row.number), (row.ordered_at - RESUMABLE_S, row.trip.time + RESUMABLE_S)
    of_drivers = sa.select(events.c.number, events.c.body).where(
        events.c.driver_id.in_(drivers),
        events.c.kind == "driver",
        events.c.time.between(*times),
    )
    points = {point for trip in trips for point in _points_of(trip)}
    forget_departures(sql, row.number, drivers, times, points, _NEAR_DEGREES)
    for number, body in sql.execute(of_drivers).all():
        record = msgspec.json.decode(body)
        if _blur_fleet_record(record, row.trip.order_id, points):
            sql.execute(_REWRITE, {"which": number, "body": as_json(record)})


def apply_retention(sql: Sql, now: float, keep_days: float, keep_personal_days: float) -> int:
    """Erase and delete some of what is too old, and say how many rows that was. Call it until that is none."""
    personal_since, kept_since = now - keep_personal_days * DAY_S, now - keep_days * DAY_S
    due = _some_orders(orders.c.personal == "kept", orders.c.ended_at < max(personal_since, kept_since))
    rows = find_where(sql, orders.c.number.in_(due))
    for row in rows:
        erase_order(sql, row)
    old = sql.scalars(_some_orders(orders.c.personal == "erased", orders.c.ended_at < kept_since)).all()
    never_sent = sql.execute(
        _some_orders(
            orders.c.ended_at.is_(None), ~orders.c.sent, orders.c.ordered_at < now - DAY_S
        ).add_columns(orders.c.order_id)
    ).all()
    sql.execute(order_ids.delete().where(order_ids.c.order_id.in_([row.order_id for row in never_sent])))
    sql.execute(orders.delete().where(orders.c.number.in_([*old, *(row.number for row in never_sent)])))
    _drop_events(sql, events.c.order_number.in_(old))
    dropped = _drop_drivers_events(sql, max(now - RESUMABLE_S, personal_since, kept_since))
    return len(rows) + len(old) + len(never_sent) + dropped + _age_spells(sql, personal_since, kept_since)


def _some_orders(*conditions: sa.ColumnElement[bool]) -> Any:
    return sa.select(orders.c.number).where(*conditions).limit(_ORDERS_AT_ONCE)


def _drop_drivers_events(sql: Sql, before: float) -> int:
    """Go on through the log from where the last call stopped."""
    start = int(read_fact(sql, "events_aged_to") or 0)
    oldest = (
        sa.select(events.c.number, events.c.time).where(events.c.number > start).order_by(events.c.number)
    )
    passed = [number for number, time in sql.execute(oldest.limit(_ROWS_AT_ONCE)) if time < before]
    if passed:
        _drop_events(sql, (events.c.kind == "driver") & events.c.number.between(start, passed[-1]))
        write_fact(sql, "events_aged_to", str(passed[-1]))
    return len(passed)


def _drop_events(sql: Sql, condition: sa.ColumnElement[bool]) -> None:
    """A stream can no longer be resumed from before them."""
    if last := sql.scalar(sa.select(sa.func.max(events.c.number + 0)).where(condition)):
        numbers = sa.select(events.c.number).where(condition)
        give_up_deliveries(sql, numbers)
        sql.execute(events.delete().where(condition))
        write_fact(sql, "events_dropped_to", str(max(last, int(read_fact(sql, "events_dropped_to") or 0))))


def _age_spells(sql: Sql, personal_since: float, kept_since: float) -> int:
    """A spell may begin at the driver's home."""
    old = sa.select(spells.c.number).where(spells.c.ended_at < kept_since).limit(_ROWS_AT_ONCE)
    deleted = sql.execute(spells.delete().where(spells.c.number.in_(old))).rowcount
    start = float(read_fact(sql, "spells_aged_to") or 0)
    due = sa.select(spells.c.ended_at).where(spells.c.ended_at > start, spells.c.ended_at < personal_since)
    if ends := sql.scalars(due.order_by(spells.c.ended_at).limit(_ROWS_AT_ONCE)).all():
        rounded = {
            name: sa.func.round(spells.c[name] * 10**DECIMALS) / 10**DECIMALS for name in ("lat", "lon")
        }
        sql.execute(spells.update().where(spells.c.ended_at.between(start, ends[-1])).values(rounded))
        write_fact(sql, "spells_aged_to", repr(ends[-1]))
    return deleted + len(ends)


def _blurred(trip: Trip) -> Trip:
    via = tuple(replace(via, lat=round(via.lat, DECIMALS), lon=round(via.lon, DECIMALS)) for via in trip.via)
    return replace(trip, via=via, **{name: round(getattr(trip, name), DECIMALS) for name in _POINTS})


def _points_of(trip: Trip) -> list[tuple[float, float]]:
    ends = [(trip.pickup_lat, trip.pickup_lon), (trip.dropoff_lat, trip.dropoff_lon)]
    return ends + [(via.lat, via.lon) for via in trip.via]


def _blur_fleet_record(record: dict[str, Any], order_id: str, points: set[tuple[float, float]]) -> bool:
    """Round the order's stops, and the car's place while it had the order or stood at one of its points."""
    stops = [stop for stop in record["plan"] if stop["order_id"] == order_id]
    places = [*stops, *(via for stop in stops for via in stop.get("via", ()))]
    for car in (record, record["origin"]):
        if stops or any(abs(car["lat"] - lat) + abs(car["lon"] - lon) < _NEAR_DEGREES for lat, lon in points):
            places.append(car)
    for place in places:
        place["lat"], place["lon"] = round(place["lat"], DECIMALS), round(place["lon"], DECIMALS)
    return bool(places)

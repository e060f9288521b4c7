"""Turning drivers' fleet records into their spells of duty."""

from collections.abc import Sequence

import msgspec
import sqlalchemy as sa

from hailgrid.model import DriverState, FleetRecord
from hailgrid_service.records.database import Sql
from hailgrid_service.records.orders import as_json
from hailgrid_service.records.tables import SpellKind, spells

_KINDS: dict[DriverState, SpellKind | None] = {
    "idle": "working",
    "repositioning": "working",
    "to_pickup": "working",
    "carrying": "working",
    "hailed": "hailed",
    "stalled": "break",
    "away": "break",
    "paused": "break",
    "silent": None,
    "offline": None,
}
_TERMS = ("seats", "tags", "end_time", "dest_lat", "dest_lon", "min_share", "cost_per_km")

_IS_OPEN = spells.c.ended_at.is_(None)
_OPEN = sa.select(spells.c.driver_id, spells.c.kind, spells.c.terms).where(
    spells.c.driver_id.in_(sa.bindparam("ids", expanding=True)), _IS_OPEN
)
_END = spells.update().where(spells.c.driver_id == sa.bindparam("whose"), _IS_OPEN)


def note_spells(sql: Sql, records: Sequence[FleetRecord]) -> None:
    """End and begin the spells of these records' drivers."""
    found = sql.execute(_OPEN, {"ids": list({record.driver_id for record in records})}) if records else ()
    current = {driver_id: (kind, _lasting(terms)) for driver_id, kind, terms in found}
    for record in records:
        driver_id, kind = record.driver_id, _KINDS[record.state]
        given = {name: getattr(record, name) for name in _TERMS} | {"max_trips": record.trips_left}
        terms = as_json({name: value for name, value in given.items() if value not in (None, ())})
        if current.get(driver_id) == (kind, _lasting(terms)):
            continue
        if current.pop(driver_id, None):
            sql.execute(_END, {"whose": driver_id, "ended_at": record.time})
        if kind is not None:
            current[driver_id] = kind, _lasting(terms)
            start = {"began_at": record.time, "lat": round(record.lat, 3), "lon": round(record.lon, 3)}
            sql.execute(spells.insert(), {"driver_id": driver_id, "kind": kind, "terms": terms} | start)


def _lasting(terms: str) -> dict[str, object]:
    """`max_trips` falls with each order, which begins no new spell."""
    return msgspec.json.decode(terms, type=dict) | {"max_trips": None}


def end_all_spells(sql: Sql, time: float) -> None:
    """Take every driver off duty."""
    sql.execute(spells.update().where(_IS_OPEN).values(ended_at=time))

"""The log of events, from which come orders' histories, the streams of events and the webhooks."""

from typing import NamedTuple

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from hailgrid.model import Trip
from hailgrid_service.records.database import Sql
from hailgrid_service.records.facts import read_fact
from hailgrid_service.records.orders import read_stored_trip
from hailgrid_service.records.tables import events

MAX_HISTORY = 200
"""An order's history has its latest events, up to this many."""

Audience = tuple[str, str | int | None]
"""Which events somebody hears: those with this value in this column."""
EVERYONE: Audience = "all", None


class LoggedEvent(NamedTuple):
    """A row of the log. `body` is a trip, a fleet record or a `RefusedRequest`, as its `kind` says."""

    number: int
    kind: str
    order_number: int | None
    driver_id: str | None
    owner: str | None
    body: str


class RefusedRequest(Struct):
    """A request about an order that the dispatcher did not carry out. `cause` is that of its dead letter."""

    time: float
    cause: str
    request: str | None = None
    """Its `type`."""
    requested_at: float | None = None


_EVENTS = sa.select(*(events.c[name] for name in LoggedEvent._fields))
_AFTER = (
    _EVENTS.where(events.c.number > sa.bindparam("after"))
    .order_by(events.c.number)
    .limit(sa.bindparam("most"))
)
_LAST = sa.select(sa.func.max(events.c.number))


def events_after(sql: Sql, after: int, most: int, audience: Audience = EVERYONE) -> list[LoggedEvent]:
    """The next events for an audience."""
    query = _AFTER if audience == EVERYONE else _AFTER.where(events.c[audience[0]] == audience[1])
    return [LoggedEvent(*row) for row in sql.execute(query, {"after": after, "most": most})]


def last_event(sql: Sql) -> int:
    """The number of the latest event that is kept, or 0."""
    return sql.scalar(_LAST) or 0


def whole_span(sql: Sql) -> tuple[int, int]:
    """The log has every event after the first of these numbers, up to the second."""
    dropped_to = int(read_fact(sql, "events_dropped_to") or 0)
    return dropped_to, max(last_event(sql), dropped_to)


def history_of(sql: Sql, order_number: int) -> tuple[list[Trip], list[RefusedRequest]]:
    """An order's trips and refused requests, the oldest first."""
    query = _EVENTS.where(events.c.order_number == order_number).order_by(events.c.number.desc())
    rows = sql.execute(query.limit(MAX_HISTORY)).all()[::-1]
    refusals = [msgspec.json.decode(row.body, type=RefusedRequest) for row in rows if row.kind == "refusal"]
    return [read_stored_trip(row.body) for row in rows if row.kind == "trip"], refusals


def drivers_of(sql: Sql, order_number: int) -> set[str]:
    """Every driver who has had an order."""
    query = sa.select(events.c.driver_id).where(events.c.order_number == order_number)
    return {driver_id for driver_id in sql.scalars(query) if driver_id is not None}

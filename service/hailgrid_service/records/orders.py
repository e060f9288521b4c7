"""Finding orders, and storing one that is placed over HTTP before it goes to Kafka."""

import secrets
from collections.abc import Collection
from typing import Any, NamedTuple

import msgspec
import sqlalchemy as sa

from hailgrid.model import Order, Trip
from hailgrid_service.problems import Problem
from hailgrid_service.records.database import Sql
from hailgrid_service.records.tables import Personal, order_ids, orders

read_stored_trip = msgspec.json.Decoder(Trip).decode


def as_json(value: object) -> str:
    """A value as its column holds it."""
    return msgspec.json.encode(value).decode()


class StoredOrder(NamedTuple):
    """The columns of an order that a request needs."""

    number: int
    ordered_at: float
    sent: bool
    trip: Trip
    tracking: str
    owner: str | None
    details: str | None
    personal: Personal


class Placement(NamedTuple):
    """A request for an order: who made it, through which address, and how to know it if it comes again."""

    owner: str
    idempotency_key: str | None
    request_digest: str
    placed_through: str


class Placed(NamedTuple):
    """An order as it was first stored, and the address in its first answer."""

    row: StoredOrder
    order: Order
    placed_through: str


_ROWS = sa.select(*(orders.c[name] for name in StoredOrder._fields))
_BY_IDS = _ROWS.add_columns(order_ids.c.order_id).join(order_ids, order_ids.c.number == orders.c.number)
_BY_IDS = _BY_IDS.where(order_ids.c.order_id.in_(sa.bindparam("ids", expanding=True)))
_PLACED = _ROWS.add_columns(orders.c.placed, orders.c.placed_through, orders.c.request_digest)
_BY_KEY = _PLACED.where(
    orders.c.owner == sa.bindparam("owner"), orders.c.idempotency_key == sa.bindparam("key")
)
_NUMBER_OF = sa.select(order_ids.c.number).where(order_ids.c.order_id == sa.bindparam("id"))
_FREE_ID = order_ids.delete().where(order_ids.c.order_id == sa.bindparam("id"))
_INSERT = orders.insert().returning(orders.c.number)
_UPDATE = orders.update().where(orders.c.number == sa.bindparam("which"))


def find_orders(sql: Sql, ids: Collection[str]) -> dict[str, StoredOrder]:
    """The latest order with each of these ids, even if it is not `sent`."""
    return {row.order_id: _row_of(row) for row in sql.execute(_BY_IDS, {"ids": list(ids)})} if ids else {}


def find_where(sql: Sql, condition: sa.ColumnElement[bool]) -> list[StoredOrder]:
    """The orders that meet a condition on their table."""
    return [*map(_row_of, sql.execute(_ROWS.where(condition)))]


def find_tracked(sql: Sql, secret: str) -> StoredOrder | None:
    """The order whose rider's link has this secret."""
    return next(iter(find_where(sql, sa.and_(orders.c.tracking == secret, orders.c.sent))), None)


def read_track(sql: Sql, number: int) -> list[tuple[float, float]] | None:
    """The longitudes and latitudes of an order's ride, if they are kept."""
    track = sql.scalar(sa.select(orders.c.track).where(orders.c.number == number))
    return msgspec.json.decode(track, type=list[tuple[float, float]]) if track else None


class OrderFilter(NamedTuple):
    """Which orders to list. `state` may be `open`. The times are of ordering, and `before` is left out."""

    state: str | None = None
    driver_id: str | None = None
    since: float | None = None
    before: float | None = None


def list_orders(
    sql: Sql, wanted: OrderFilter, after: tuple[float, int] | None, limit: int
) -> list[StoredOrder]:
    """The newest first. `after` is the `ordered_at` and the `number` of the last one already listed."""
    query = _ROWS.where(orders.c.sent)
    if wanted.state is not None:
        query = query.where(
            orders.c.ended_at.is_(None) if wanted.state == "open" else orders.c.state == wanted.state
        )
    if wanted.driver_id is not None:
        query = query.where(orders.c.driver_id == wanted.driver_id)
    if wanted.since is not None:
        query = query.where(orders.c.ordered_at >= wanted.since)
    if wanted.before is not None:
        query = query.where(orders.c.ordered_at < wanted.before)
    if after is not None:
        query = query.where(sa.tuple_(orders.c.ordered_at, orders.c.number) < after)
    query = query.order_by(orders.c.ordered_at.desc(), orders.c.number.desc()).limit(limit)
    return [*map(_row_of, sql.execute(query))]


def unread_orders(sql: Sql, after: tuple[float, str] | None, limit: int) -> list[Order]:
    """The orders that were sent, and of which no worker has spoken. `after` is the last one's time and id."""
    place = orders.c.ordered_at, orders.c.order_id
    query = sa.select(orders.c.placed).where(
        orders.c.ended_at.is_(None),
        orders.c.sent,
        orders.c.placed.is_not(None),
        orders.c.trip.contains('"version":0'),
    )
    if after is not None:
        query = query.where(sa.tuple_(*place) > after)
    return [
        msgspec.json.decode(placed, type=Order) for placed in sql.scalars(query.order_by(*place).limit(limit))
    ]


def find_repeat(sql: Sql, placement: Placement) -> Placed | None:
    """The order that an earlier request with this idempotency key has made."""
    if placement.idempotency_key is None:
        return None
    row = sql.execute(_BY_KEY, {"owner": placement.owner, "key": placement.idempotency_key}).first()
    if row and row.request_digest != placement.request_digest:
        raise Problem(
            422, "idempotency_key_reused", "this key was sent before with another body", "Idempotency-Key"
        )
    return _placed_of(row) if row else None


def place_order(sql: Sql, placement: Placement, order: Order, details: str | None) -> Placed:
    """Store a new order as not yet `sent`, or find the one that this request has made before."""
    if repeat := find_repeat(sql, placement):
        return repeat
    if (number := sql.scalar(_NUMBER_OF, {"id": order.order_id})) is not None:
        row = sql.execute(_PLACED.where(orders.c.number == number)).first()
        if (
            row
            and not row.sent
            and (row.owner, row.request_digest) == (placement.owner, placement.request_digest)
        ):
            return _placed_of(row)  # Kafka was away at the first try.
        raise Problem(409, "order_id_taken", "an order with this id exists, or once did", "order_id")
    columns = placement._asdict() | {"placed": as_json(order), "details": details}
    return Placed(add_order(sql, first_trip(order), sent=False, **columns), order, placement.placed_through)


def first_trip(order: Order) -> Trip:
    """How an order stands until a worker has spoken of it."""
    terms = {name: getattr(order, name) for name in Trip.__struct_fields__ if name in Order.__struct_fields__}
    return Trip(**terms, state="booked" if order.is_booking else "waiting", ordered_at=order.time, version=0)


def add_order(sql: Sql, trip: Trip, *, sent: bool, **columns: Any) -> StoredOrder:
    """Store an order, as the latest with its id."""
    ordered_at = trip.time if trip.ordered_at is None else trip.ordered_at
    tracking = secrets.token_urlsafe(18)
    columns |= {"order_id": trip.order_id, "ordered_at": ordered_at, "tracking": tracking, "personal": "kept"}
    number = sql.execute(_INSERT, columns | trip_columns(trip) | {"sent": sent}).scalar_one()
    sql.execute(_FREE_ID, {"id": trip.order_id})
    sql.execute(order_ids.insert(), {"order_id": trip.order_id, "number": number})
    return StoredOrder(
        number, ordered_at, sent, trip, tracking, columns.get("owner"), columns.get("details"), "kept"
    )


def update_order(sql: Sql, number: int, /, **columns: Any) -> None:
    """Change some of an order's columns."""
    sql.execute(_UPDATE, columns | {"which": number})


def trip_columns(trip: Trip) -> dict[str, Any]:
    """The columns that follow from an order's latest trip."""
    ended_at = None if trip.is_open else trip.time
    return {"state": trip.state, "driver_id": trip.driver_id, "ended_at": ended_at, "trip": as_json(trip)}


def _row_of(row: sa.Row[Any]) -> StoredOrder:
    return StoredOrder(*row[: len(StoredOrder._fields)])._replace(trip=read_stored_trip(row.trip))


def _placed_of(row: sa.Row[Any]) -> Placed:
    return Placed(_row_of(row), msgspec.json.decode(row.placed, type=Order), row.placed_through)

"""The tables. They are a stored format, so every change needs a file in `migrations/versions`.

Times are Unix seconds. A column that holds a record has it as JSON text, with the fields of docs/reference/messages.md.
"""

from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy import Boolean, Column, Double, Index, Integer, Table, Text


class AnyText(sa.TypeDecorator[str]):
    """Text that may hold NUL, as an id on Kafka may and PostgreSQL's text may not. U+0001 escapes it."""

    impl, cache_ok = Text, True

    def process_bind_param(self, value: str | None, dialect: Any) -> str | None:
        return value and value.replace("\x01", "\x01\x02").replace("\x00", "\x01\x03")

    def process_result_value(self, value: str | None, dialect: Any) -> str | None:
        return value and value.replace("\x01\x03", "\x00").replace("\x01\x02", "\x01")


REVISION = "0001"
"""The schema's version, which is the name of the last migration."""

Serial = sa.BigInteger().with_variant(Integer, "sqlite")

Personal = Literal["kept", "to_erase", "erased"]
"""Whether an order still has its exact points. `to_erase` is an open order that will lose them when it ends."""
SpellKind = Literal["working", "hailed", "break"]

_ONLY_OPEN: dict[str, Any] = dict.fromkeys(("sqlite_where", "postgresql_where"), sa.text("ended_at IS NULL"))

schema = sa.MetaData()

facts = Table(
    "facts",
    schema,
    Column("name", Text, primary_key=True),
    Column("value", Text, nullable=False),
    comment="Single values that all copies of the service share.",
)

offsets = Table(
    "offsets",
    schema,
    Column("topic_id", Text, primary_key=True),
    Column("partition", Integer, primary_key=True),
    Column("next_offset", sa.BigInteger, nullable=False),
    comment="How far each partition has been recorded.",
)

tokens = Table(
    "tokens",
    schema,
    Column("digest", Text, primary_key=True),
    Column("name", AnyText, nullable=False, index=True),
    Column("role", Text, nullable=False),
    Column("driver_id", AnyText),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double, index=True),
    comment="The SHA-256 of each token. Its name is the party that owns the orders which it places.",
)

order_ids = Table(
    "order_ids",
    schema,
    Column("order_id", AnyText, primary_key=True),
    Column("number", Serial, nullable=False),
    comment="Every id that was ever used, with the latest order that had it. Retention leaves these.",
)

orders = Table(
    "orders",
    schema,
    Column("number", Serial, primary_key=True),
    Column("order_id", AnyText, nullable=False),
    Column("ordered_at", Double, nullable=False),
    Column("sent", Boolean, nullable=False, comment="False until Kafka is known to have the order."),
    Column("state", Text, nullable=False),
    Column("driver_id", AnyText),
    Column("ended_at", Double),
    Column("trip", Text, nullable=False, comment="The latest. It has version 0 until a worker has spoken."),
    Column("tracking", Text, nullable=False, unique=True, comment="The secret in the rider's link."),
    Column("owner", AnyText, comment="With the next five, only of an order that was placed over HTTP."),
    Column("placed", Text, comment="The order's event, as it was sent to Kafka."),
    Column("details", Text),
    Column("idempotency_key", AnyText),
    Column("request_digest", Text),
    Column("placed_through", Text, comment="The service's address in the first answer."),
    Column("driven_m", Double, comment="Along the track, if that covers the whole ride."),
    Column("track", Text, comment="The ride's positions, as a list of longitudes and latitudes."),
    Column("personal", Text, nullable=False),
    Index("orders_by_key", "owner", "idempotency_key", unique=True),
    Index("orders_by_time", "ordered_at", "number"),
    Index("orders_by_state", "state", "ordered_at", "number"),
    Index("orders_by_driver", "driver_id", "ordered_at", "number"),
    Index("orders_by_end", "personal", "ended_at"),
    Index("orders_open", "ordered_at", "number", **_ONLY_OPEN),
    Index("orders_open_by_driver", "driver_id", "ordered_at", "number", **_ONLY_OPEN),
    sqlite_autoincrement=True,
    comment="One row for each order.",
)

events = Table(
    "events",
    schema,
    Column("number", Serial, primary_key=True),
    Column("time", Double, nullable=False, comment="When it was recorded."),
    Column("kind", Text, nullable=False, comment="trip, driver or refusal."),
    Column("order_number", Serial),
    Column("driver_id", AnyText),
    Column("owner", AnyText),
    Column("body", Text, nullable=False),
    Index("events_by_order", "order_number", "number"),
    Index("events_by_driver", "driver_id", "number"),
    sqlite_autoincrement=True,
    comment="Each change of an order or a driver, numbered in the order in which they were committed.",
)

spells = Table(
    "spells",
    schema,
    Column("number", Serial, primary_key=True),
    Column("driver_id", AnyText, nullable=False),
    Column("kind", Text, nullable=False, comment="working, hailed or break."),
    Column("began_at", Double, nullable=False),
    Column("ended_at", Double),
    Column("lat", Double, nullable=False, comment="Where it began, to about 100 m."),
    Column("lon", Double, nullable=False),
    Column("terms", Text, nullable=False, comment="Those of the driver's shift, as in an online event."),
    Index("spells_by_driver", "driver_id", "ended_at"),
    Index("spells_by_end", "ended_at"),
    comment="The time that drivers were on duty. A spell ends when its kind or its terms change.",
)

departures = Table(
    "departures",
    schema,
    Column("order_number", Serial, primary_key=True, autoincrement=False),
    Column("driver_id", AnyText, nullable=False),
    Column("time", Double, nullable=False),
    Column("lat", Double, nullable=False),
    Column("lon", Double, nullable=False),
    Index("departures_by_driver", "driver_id", "time"),
    comment="From where and when an order's last car set out for the pickup. It goes when the order is erased.",
)

settings = Table(
    "settings",
    schema,
    Column("since", Double, primary_key=True),
    Column("body", Text, nullable=False),
    comment="The cluster's dispatch settings, from when the service first saw them.",
)

webhooks = Table(
    "webhooks",
    schema,
    Column("id", Text, primary_key=True),
    Column("url", Text, nullable=False),
    Column("secret", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("given_up", sa.BigInteger, nullable=False),
    Column("last_error", AnyText),
    Column("last_error_at", Double),
)

deliveries = Table(
    "deliveries",
    schema,
    Column("webhook_id", Text, primary_key=True),
    Column("event_number", Serial, primary_key=True),
    Column("attempts", Integer, nullable=False),
    Column("due_at", Double, nullable=False),
    Index("deliveries_by_time", "webhook_id", "due_at", "event_number"),
    comment="The trips that each webhook is still owed.",
)

"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision, down_revision = "0001", None

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "deliveries",
        sa.Column("webhook_id", sa.Text(), nullable=False),
        sa.Column("event_number", _SERIAL, nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("due_at", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("webhook_id", "event_number"),
    )
    op.create_index("deliveries_by_time", "deliveries", ["webhook_id", "due_at", "event_number"])
    op.create_table(
        "events",
        sa.Column("number", _SERIAL, nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("order_number", _SERIAL, nullable=True),
        sa.Column("driver_id", sa.Text(), nullable=True),
        sa.Column("owner", sa.Text(), nullable=True),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("number"),
        sqlite_autoincrement=True,
    )
    op.create_index("events_by_driver", "events", ["driver_id", "number"])
    op.create_index("events_by_order", "events", ["order_number", "number"])
    op.create_table(
        "facts",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "offsets",
        sa.Column("topic_id", sa.Text(), nullable=False),
        sa.Column("partition", sa.Integer(), nullable=False),
        sa.Column("next_offset", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("topic_id", "partition"),
    )
    op.create_table(
        "order_ids",
        sa.Column("order_id", sa.Text(), nullable=False),
        sa.Column("number", _SERIAL, nullable=False),
        sa.PrimaryKeyConstraint("order_id"),
    )
    op.create_table(
        "orders",
        sa.Column("number", _SERIAL, nullable=False),
        sa.Column("order_id", sa.Text(), nullable=False),
        sa.Column("ordered_at", sa.Double(), nullable=False),
        sa.Column("sent", sa.Boolean(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("driver_id", sa.Text(), nullable=True),
        sa.Column("ended_at", sa.Double(), nullable=True),
        sa.Column("trip", sa.Text(), nullable=False),
        sa.Column("tracking", sa.Text(), nullable=False),
        sa.Column("owner", sa.Text(), nullable=True),
        sa.Column("placed", sa.Text(), nullable=True),
        sa.Column("details", sa.Text(), nullable=True),
        sa.Column("idempotency_key", sa.Text(), nullable=True),
        sa.Column("request_digest", sa.Text(), nullable=True),
        sa.Column("placed_through", sa.Text(), nullable=True),
        sa.Column("driven_m", sa.Double(), nullable=True),
        sa.Column("track", sa.Text(), nullable=True),
        sa.Column("personal", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("number"),
        sa.UniqueConstraint("tracking"),
        sqlite_autoincrement=True,
    )
    op.create_index("orders_by_driver", "orders", ["driver_id", "ordered_at", "number"])
    op.create_index("orders_by_end", "orders", ["personal", "ended_at"])
    op.create_index("orders_by_key", "orders", ["owner", "idempotency_key"], unique=True)
    op.create_index("orders_by_state", "orders", ["state", "ordered_at", "number"])
    op.create_index("orders_by_time", "orders", ["ordered_at", "number"])
    op.create_index(
        "orders_open",
        "orders",
        ["ordered_at", "number"],
        sqlite_where=sa.text("ended_at IS NULL"),
        postgresql_where=sa.text("ended_at IS NULL"),
    )
    op.create_index(
        "orders_open_by_driver",
        "orders",
        ["driver_id", "ordered_at", "number"],
        sqlite_where=sa.text("ended_at IS NULL"),
        postgresql_where=sa.text("ended_at IS NULL"),
    )
    op.create_table(
        "departures",
        sa.Column("order_number", _SERIAL, primary_key=True, autoincrement=False),
        sa.Column("driver_id", sa.Text(), nullable=False),
        sa.Column("time", sa.Double(), nullable=False),
        sa.Column("lat", sa.Double(), nullable=False),
        sa.Column("lon", sa.Double(), nullable=False),
    )
    op.create_index("departures_by_driver", "departures", ["driver_id", "time"])
    op.create_table(
        "settings",
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("since"),
    )
    op.create_table(
        "spells",
        sa.Column("number", _SERIAL, nullable=False),
        sa.Column("driver_id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("began_at", sa.Double(), nullable=False),
        sa.Column("ended_at", sa.Double(), nullable=True),
        sa.Column("lat", sa.Double(), nullable=False),
        sa.Column("lon", sa.Double(), nullable=False),
        sa.Column("terms", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("number"),
    )
    op.create_index("spells_by_driver", "spells", ["driver_id", "ended_at"])
    op.create_index("spells_by_end", "spells", ["ended_at"])
    op.create_table(
        "tokens",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("driver_id", sa.Text(), nullable=True),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("revoked_at", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("digest"),
    )
    op.create_index(op.f("ix_tokens_name"), "tokens", ["name"])
    op.create_index(op.f("ix_tokens_revoked_at"), "tokens", ["revoked_at"])
    op.create_table(
        "webhooks",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("secret", sa.Text(), nullable=False),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("given_up", sa.BigInteger(), nullable=False),
        sa.Column("last_error", sa.Text(), nullable=True),
        sa.Column("last_error_at", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
    )

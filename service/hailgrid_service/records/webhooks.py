"""Webhooks, and the deliveries that each is owed. A delivery is stored with its event, and deleted once it is made."""

import base64
import secrets
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from hailgrid_service.problems import Problem
from hailgrid_service.records.database import Sql
from hailgrid_service.records.tables import deliveries, events, webhooks

MAX_WEBHOOKS = 20
TAKEN_FOR_S = 20.0
"""A copy that takes a delivery has this long. If it is killed, another makes the delivery then."""
LONGEST_PAUSE_S = 600.0
GIVE_UP_AFTER_S = 3 * 86_400.0


class Endpoint(NamedTuple):
    """Where a webhook's deliveries go, and the secret that signs them."""

    id: str
    url: str
    secret: str


class OwedTrip(NamedTuple):
    """A delivery. `body` is the trip, and `time` is when it was recorded."""

    event_number: int
    attempts: int
    order_number: int
    time: float
    body: str


_OWE = deliveries.insert().from_select(
    ["webhook_id", "event_number", "attempts", "due_at"],
    sa.select(webhooks.c.id, events.c.number, sa.literal(0), sa.bindparam("now", type_=sa.Double))
    .join_from(webhooks, events, sa.true())
    .where(events.c.number > sa.bindparam("after"), events.c.kind == "trip"),
)
_WITH_WORK = sa.select(webhooks.c.id, webhooks.c.url, webhooks.c.secret).where(
    sa.exists().where(deliveries.c.webhook_id == webhooks.c.id, deliveries.c.due_at <= sa.bindparam("now"))
)


def add_webhook(sql: Sql, url: str, now: float) -> Endpoint:
    """Register a receiver of every trip from now on."""
    if sql.execute(sa.select(sa.func.count()).select_from(webhooks)).scalar_one() >= MAX_WEBHOOKS:
        raise Problem(409, "too_many_webhooks", f"there may be {MAX_WEBHOOKS} webhooks; delete one first")
    secret = f"whsec_{base64.b64encode(secrets.token_bytes(32)).decode()}"
    endpoint = Endpoint(f"wh_{secrets.token_hex(8)}", url, secret)
    sql.execute(webhooks.insert().values(**endpoint._asdict(), created_at=now, given_up=0))
    return endpoint


def list_webhooks(sql: Sql) -> list[dict[str, Any]]:
    """Each webhook without its secret, and with how many deliveries it is `owed`."""
    owed = sa.select(sa.func.count()).where(deliveries.c.webhook_id == webhooks.c.id).scalar_subquery()
    query = sa.select(
        *(column for column in webhooks.c if column is not webhooks.c.secret), owed.label("owed")
    )
    return [dict(row) for row in sql.execute(query.order_by(webhooks.c.created_at)).mappings()]


def delete_webhook(sql: Sql, webhook_id: str) -> bool:
    """Delete a webhook with what it is owed, and say whether there was one."""
    sql.execute(deliveries.delete().where(deliveries.c.webhook_id == webhook_id))
    return bool(sql.execute(webhooks.delete().where(webhooks.c.id == webhook_id)).rowcount)


def owe_trips_after(sql: Sql, event_number: int, now: float) -> None:
    """Owe every webhook the trips that were logged after an event."""
    sql.execute(_OWE, {"after": event_number, "now": now})


def endpoints_with_work(sql: Sql, now: float) -> list[Endpoint]:
    """The webhooks that have a delivery due."""
    return [Endpoint(*row) for row in sql.execute(_WITH_WORK, {"now": now})]


def take_deliveries(sql: Sql, webhook_id: str, now: float, most: int) -> list[OwedTrip]:
    """The deliveries that have been due longest, oldest event first. No other copy takes them for a while."""
    query = (
        sa.select(
            deliveries.c.event_number,
            deliveries.c.attempts,
            events.c.order_number,
            events.c.time,
            events.c.body,
        )
        .join_from(deliveries, events, events.c.number == deliveries.c.event_number)
        .where(deliveries.c.webhook_id == webhook_id, deliveries.c.due_at <= now)
        .order_by(deliveries.c.due_at, deliveries.c.event_number)
    )
    taken = sorted(OwedTrip(*row) for row in sql.execute(query.limit(most)))
    sql.execute(deliveries.update().where(_among(webhook_id, taken)).values(due_at=now + TAKEN_FOR_S))
    return taken


def settle_deliveries(sql: Sql, webhook_id: str, errors: Mapping[OwedTrip, str | None], now: float) -> int:
    """Delete the deliveries that had no error, and put the others off. Says how many were given up instead."""
    failed = [owed for owed, error in errors.items() if error is not None]
    retried = {owed for owed in failed if now < owed.time + GIVE_UP_AFTER_S}
    sql.execute(
        deliveries.delete().where(_among(webhook_id, [owed for owed in errors if owed not in retried]))
    )
    for owed in retried:
        later = {
            "attempts": owed.attempts + 1,
            "due_at": now + min(2.0 ** min(owed.attempts, 20), LONGEST_PAUSE_S),
        }
        sql.execute(deliveries.update().where(_among(webhook_id, [owed])).values(later))
    given_up = len(failed) - len(retried)
    if failed:
        noted = {
            "last_error": errors[failed[0]],
            "last_error_at": now,
            "given_up": webhooks.c.given_up + given_up,
        }
        sql.execute(webhooks.update().where(webhooks.c.id == webhook_id).values(noted))
    return given_up


def give_up_deliveries(sql: Sql, event_numbers: Any) -> None:
    """Count and delete what is owed of the events that a query finds, as they are about to go."""
    of_those = deliveries.c.event_number.in_(event_numbers)
    count = (
        sa.select(sa.func.count()).where(of_those, deliveries.c.webhook_id == webhooks.c.id).scalar_subquery()
    )
    sql.execute(webhooks.update().values(given_up=webhooks.c.given_up + count))
    sql.execute(deliveries.delete().where(of_those))


def _among(webhook_id: str, owed: Sequence[OwedTrip]) -> sa.ColumnElement[bool]:
    return (deliveries.c.webhook_id == webhook_id) & deliveries.c.event_number.in_(
        [each.event_number for each in owed]
    )

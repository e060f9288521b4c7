"""Sending the desk's decision on an order, and waiting for what comes of it."""

import time
from typing import Literal

import msgspec

from hailgrid.errors import InputError
from hailgrid.model import Cancel, Override
from hailgrid_streams.board import BoardReader
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from hailgrid_streams.desk.lookup import OrderHistory, OrderLookup
from hailgrid_streams.desk.requests import Refused, has_effect, refuse_if_ruled_out

Action = Literal["assign", "unassign", "finish", "cancel"]

LOOK_BACK_S = 86_400.0
_TOLD_WITHIN_S = 1.5
"""A worker tells of a new order within about a second."""
_POLL_S = 0.1


def find_order(
    connection: Connection, order_id: str, look_back_s: float = LOOK_BACK_S
) -> tuple[OrderLookup, OrderHistory]:
    """A live order by its id, with at least one trip, and the lookup that can follow it further.

    Raises:
        InputError: If the order is not open, and no trip of the last `look_back_s` names it.
    """
    reader = BoardReader(connection)
    lookup, give_up_at = OrderLookup(reader, order_id, look_back_s), time.monotonic() + _TOLD_WITHIN_S
    while not (history := lookup.history()).trips:
        if history.refusals:
            letter = history.refusals[-1]
            raise InputError(
                f"there is no order {order_id!r}, only a dead letter: {letter.cause} ({letter.detail})"
            )
        if time.monotonic() > give_up_at:
            raise InputError(
                f"no order {order_id!r} is open or has a record in the last {look_back_s / 3600:g} hours; "
                + (reader.gap("trips") or "one that no worker has read yet cannot be seen")
            )
        time.sleep(_POLL_S)
    return lookup, history


def decide(
    connection: Connection,
    order_id: str,
    action: Action,
    *,
    driver_id: str | None = None,
    reason: str = "operator",
    timeout_s: float = 15.0,
) -> OrderHistory:
    """Carry out a decision of the desk, and return the order as it then stands. One that already holds is not sent.

    Args:
        connection: The cluster.
        order_id: The order, whose pickup point is looked up.
        action: An override's action, or `cancel`.
        driver_id: For `assign`.
        reason: For `cancel`.
        timeout_s: How long to wait for the dispatcher.

    Raises:
        InputError: If there is no such order.
        Refused: If the order's state rules it out, the dispatcher refuses, or nothing happens in time.
    """
    lookup, history = find_order(connection, order_id)
    before, seen, refused = history.trips[-1], len(history.trips), len(history.refusals)
    now, lat, lon = time.time(), before.pickup_lat, before.pickup_lon
    request = (
        Cancel(order_id, now, lat, lon, reason)
        if action == "cancel"
        else Override(order_id, now, lat, lon, action, driver_id)
    )
    if has_effect(request, before, before):
        return history
    refuse_if_ruled_out(request, before)
    with Client(connection) as client:
        client.send(request)
    give_up_at, sent = time.monotonic() + timeout_s, msgspec.json.encode(request)
    while not any(has_effect(request, before, trip) for trip in lookup.history().trips[seen:]):
        for letter in history.refusals[refused:]:
            if letter.value == sent:
                raise Refused(letter.cause)
        refuse_if_ruled_out(request, history.trips[-1])
        if time.monotonic() > give_up_at:
            raise Refused(
                "no_answer",
                f"it was sent, and nothing has changed in {timeout_s:g} s; if no worker is running or they lag, "
                "it still takes effect when one reads it",
            )
        time.sleep(_POLL_S)
    return history

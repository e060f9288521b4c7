"""Sending the desk's decision on an order, and waiting for what comes of it."""

import time
from collections.abc import Callable
from typing import Literal

import msgspec

from hailgrid.errors import HailgridError, InputError
from hailgrid.model import Cancel, Override, Released, Trip
from hailgrid_streams.board import BoardReader
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from hailgrid_streams.desk.lookup import OrderHistory, OrderLookup

Action = Literal["assign", "unassign", "finish", "cancel"]

LOOK_BACK_S = 86_400.0
_TOLD_WITHIN_S = 1.5
"""A worker tells of a new order within about a second."""
_POLL_S = 0.1

_CAUSES = {
    "unknown_driver": "no such driver is at work",
    "driver_offline": "the driver is offline",
    "driver_silent": "the driver has fallen silent",
    "driver_busy": "the driver is taking no orders just now; see `hailgrid driver show`",
    "declined": "the driver has declined this order",
    "on_board": "the rider is on board",
    "booked_for_later": "no car can be reserved under this policy, or with --booking-reach 0",
    "not_assigned": "the order has no driver",
    "order_ended": "the order has ended",
    "order_has_moved": "the order went to another driver meanwhile; try again",
    "superseded": "a decision with a later time stands; is this machine's clock behind?",
}
"""Any other cause names the promise or limit that the driver's new plan would break."""


class Refused(HailgridError):
    """The desk's decision was not carried out. `cause` is as in a dead letter, or `no_answer`."""

    def __init__(self, cause: str, text: str) -> None:
        super().__init__(text)
        self.cause = cause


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
    trip, done = history.trips[-1], _test_of(action, driver_id, history)
    if done(history):
        return history
    _refuse_if_ruled_out(action, trip)
    now, lat, lon = time.time(), trip.pickup_lat, trip.pickup_lon
    event = (
        Cancel(order_id, now, lat, lon, reason)
        if action == "cancel"
        else Override(order_id, now, lat, lon, action, driver_id)
    )
    with Client(connection) as client:
        client.send(event)
    give_up_at, sent, earlier = (
        time.monotonic() + timeout_s,
        msgspec.json.encode(event),
        len(history.refusals),
    )
    while not done(lookup.history()):
        for letter in history.refusals[earlier:]:
            if letter.value == sent:
                raise Refused(letter.cause, _CAUSES.get(letter.cause, "the rules do not allow it"))
        _refuse_if_ruled_out(action, history.trips[-1])
        if time.monotonic() > give_up_at:
            raise Refused(
                "no_answer",
                f"it was sent, and nothing has changed in {timeout_s:g} s; if no worker is running or they lag, "
                "it still takes effect when one reads it",
            )
        time.sleep(_POLL_S)
    return history


def _refuse_if_ruled_out(action: Action, trip: Trip) -> None:
    """A cancel that comes too late gets no dead letter. A stop that was only inferred rules nothing out."""
    if trip.state == "on_board" and action != "finish" and not trip.inferred:
        raise Refused("on_board", "the rider is on board; `finish` closes a trip that is under way")
    if not (trip.is_open or trip.inferred):
        raise Refused("order_ended", f"the order is {trip.state}")


def _drivers_of(trip: Trip) -> tuple[str | None, str | None]:
    return trip.driver_id, trip.reserved_for


def _test_of(action: Action, driver_id: str | None, before: OrderHistory) -> Callable[[OrderHistory], bool]:
    """Whether an action has taken effect on an order that has this history before it is sent."""
    trips, records = len(before.trips), len(before.records)
    match action:
        case "assign":
            return lambda now: now.trips[-1].is_open and driver_id in _drivers_of(now.trips[-1])
        case "unassign" if before.trips[-1].reserved_for is not None:
            return lambda now: now.trips[-1].reserved_for is None and now.trips[-1].driver_id is None
        case "unassign":  # The order may have another driver a moment later.
            return lambda now: len(now.trips) > trips and Released in map(type, now.records[records:])
        case "cancel":
            return lambda now: now.trips[-1].state == "cancelled"
        case "finish":
            return lambda now: now.trips[-1].state == "completed"

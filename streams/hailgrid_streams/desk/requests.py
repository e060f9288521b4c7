"""How to tell from an order's trips what has come of a request about it. The desk and the service both ask here."""

from hailgrid.errors import HailgridError
from hailgrid.model import Cancel, Change, Override, Trip

OrderRequest = Cancel | Change | Override

_CAUSES = {
    "unknown_driver": "no such driver is at work",
    "driver_offline": "the driver is offline",
    "driver_silent": "the driver has fallen silent",
    "driver_busy": "the driver is taking no orders just now",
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

    def __init__(self, cause: str, text: str | None = None) -> None:
        super().__init__(text or _CAUSES.get(cause, "the rules do not allow it"))
        self.cause = cause


def has_effect(request: OrderRequest, before: Trip, trip: Trip) -> bool:
    """Whether a trip shows what was asked. `before` is the order's latest when the request was made."""
    match request:
        case Cancel():
            return trip.state == "cancelled"
        case Change():
            return trip.is_open and _has_destination(trip, request) and _has_time(trip, request, before)
        case Override(action="assign"):
            return trip.is_open and request.driver_id in (trip.driver_id, trip.reserved_for)
        case Override(action="finish"):
            return trip.state == "completed"
    is_freed = trip.reserved_for is None if before.reserved_for else trip.reason == "operator"
    return trip is not before and trip.is_open and trip.driver_id is None and is_freed


def refuse_if_ruled_out(request: OrderRequest, trip: Trip) -> None:
    """A cancel or a change that comes too late gets no dead letter. A stop that was only inferred allows the rest."""
    if not trip.is_open and (isinstance(request, Change) or not trip.inferred):
        raise Refused("order_ended", f"the order is {trip.state}")
    if trip.state != "on_board":
        return
    if isinstance(request, Change):
        if request.pickup_after is not None:
            raise Refused("on_board")
    elif not trip.inferred and not (isinstance(request, Override) and request.action == "finish"):
        raise Refused("on_board", "the rider is on board; `finish` closes a trip that is under way")


def _has_destination(trip: Trip, change: Change) -> bool:
    wanted = change.dropoff_lat, change.dropoff_lon
    return change.dropoff_lat is None or (
        not trip.open_ended and wanted == (trip.dropoff_lat, trip.dropoff_lon)
    )


def _has_time(trip: Trip, change: Change, before: Trip) -> bool:
    """A time that has passed means "now", as in `hailgrid.owners.protocol.changes`."""
    if change.pickup_after is None:
        return True
    return _ready_at(trip) == max(change.pickup_after, min(change.time, _ready_at(before)))


def _ready_at(trip: Trip) -> float:
    return max(trip.ordered_at or 0.0, trip.pickup_after or 0.0)

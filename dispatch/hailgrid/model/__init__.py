"""Events, plans and outcomes: the vocabulary of every other part."""

from hailgrid.model.driver import Driver
from hailgrid.model.events import (
    Cancel,
    Declined,
    DriverEvent,
    DroppedOff,
    Event,
    Message,
    Offline,
    Online,
    Order,
    OrderEvent,
    PickedUp,
    Position,
)
from hailgrid.model.outcomes import (
    Advice,
    Assigned,
    Cancelled,
    Expired,
    OrderRecord,
    Rejected,
    Released,
    Unassigned,
)
from hailgrid.model.plan import Plan, Stop, Waypoint

__all__ = [
    "Advice",
    "Assigned",
    "Cancel",
    "Cancelled",
    "Declined",
    "Driver",
    "DriverEvent",
    "DroppedOff",
    "Event",
    "Expired",
    "Message",
    "Offline",
    "Online",
    "Order",
    "OrderEvent",
    "OrderRecord",
    "PickedUp",
    "Plan",
    "Position",
    "Rejected",
    "Released",
    "Stop",
    "Unassigned",
    "Waypoint",
]

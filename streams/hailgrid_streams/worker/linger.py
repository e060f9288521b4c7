"""How long each message between partitions may wait, so that many share a transaction."""

from hailgrid.model import Message, Position
from hailgrid.owners import Partition
from hailgrid.owners.protocol.admission import on_earth, time_fault
from hailgrid.owners.protocol.messages import DriverCopy, DriverGone, Ended, Guest, GuestGone, IdlePositions
from hailgrid.owners.shard.directory import Routed

POSITIONS_LINGER_S = 0.2
LIVE_POSITIONS_LINGER_S = 0.5
"""The live fleet's positions and forwarded positions go to many partitions, in the largest transactions."""
GUESTS_LINGER_S = 0.05

_SHORTAGE_S = 1.0
"""News of a finished ride goes at once only while an order has waited this long nearby."""

_LINGER_S: dict[type[Message], float] = {
    IdlePositions: POSITIONS_LINGER_S,
    DriverCopy: POSITIONS_LINGER_S,
    DriverGone: POSITIONS_LINGER_S,
    Guest: GUESTS_LINGER_S,
    GuestGone: POSITIONS_LINGER_S,
    Ended: POSITIONS_LINGER_S,
}


def only_positions(message: Message, now: float) -> bool:
    """Whether it only says where cars are, so that a crash may lose or repeat it. A dead letter must come once."""
    inner = message.message if type(message) is Routed else message
    if type(inner) is Position:
        return on_earth(inner.lat, inner.lon) and not time_fault(inner.time, now)
    return type(inner) is IdlePositions


def linger_s(message: Message, source: Partition) -> float:
    """0 is at once. Such a message takes along those that wait for the same partition."""
    if type(message) is DriverCopy and message.freed is not None:
        came_online = not message.freed
        if came_online or source.zone.sees_order_from(source.now - _SHORTAGE_S):
            return 0.0
    return _LINGER_S.get(type(message), 0.0)

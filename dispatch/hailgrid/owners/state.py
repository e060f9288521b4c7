"""The facts that must survive a crash. Everything else is rebuilt from them and from snapshots."""

from typing import Literal

from msgspec import Struct

from hailgrid.history import Arrival
from hailgrid.model import Driver
from hailgrid.owners.messages import Ticket

MEMORY_S = 3600.0
"""How long a finished order or a departed driver is remembered."""

BEFORE_TIME = -1e18
"""Earlier than any event. Unlike infinity, JSON can hold it."""


class _State(Struct, tag_field="type", omit_defaults=True):
    pass


class OpenOrder(_State, tag="open"):
    """An order that waits for a driver, or for the verdict on its proposal."""

    ticket: Ticket
    since: float
    proposed_to: str | None = None
    cancelled: bool = False


class ClosedOrder(_State, tag="closed", gc=False):
    """An order that waits no more, or with no `order_time`, a cancel that overtook its order."""

    order_id: str
    lat: float
    lon: float
    closed_at: float
    order_time: float | None
    driver_id: str | None = None
    cancelled: bool = False


class DriverRecord(_State, tag="driver"):
    """A driver, as last sent to `zones`, and what its shard knows besides."""

    driver: Driver
    tickets: dict[str, Ticket]
    """The orders that it has yet to pick up."""
    lat: float
    lon: float
    position_time: float
    online_time: float
    heard_at: float
    offline_time: float = BEFORE_TIME
    zones: tuple[int, ...] = ()
    sends_positions: bool = False
    silent: bool = False
    checked_at: float = BEFORE_TIME


class HistoryChunk(_State, tag="history"):
    """Some seconds of a zone's arrivals. `position` goes round, so that the changelog stays one size."""

    position: int
    side: Literal["orders", "drivers"]
    arrivals: list[Arrival]


class Marks(_State, tag="marks"):
    """One partition's counters."""

    incarnation: int = 0
    started_at: float | None = None
    forgotten_order_time: float = BEFORE_TIME
    """An order no newer than this may be a repeat of one that has been forgotten."""
    forgotten_version: int = 0
    """A new driver's versions start above this, in case it was here before."""


State = OpenOrder | ClosedOrder | DriverRecord | HistoryChunk | Marks

StateKey = tuple[Literal["order", "driver", "history", "marks"], str]
MARKS_KEY: StateKey = ("marks", "")


def key_of(state: State) -> StateKey:
    """The key under which a fact is stored. A later fact replaces an earlier one with the same key."""
    match state:
        case OpenOrder():
            return "order", state.ticket.order.order_id
        case ClosedOrder():
            return "order", state.order_id
        case DriverRecord():
            return "driver", state.driver.driver_id
        case HistoryChunk():
            return "history", f"{state.side}/{state.position}"
        case Marks():
            return MARKS_KEY

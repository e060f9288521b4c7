"""What really happened on a rough day or in SUMO, which the dispatcher learns late, wrongly or never."""

from typing import Literal

from msgspec import Struct

from hailgrid.model import Online

Happening = Literal[
    "started",
    "stalled",
    "never_answers",
    "paused",
    "waited_nearby",
    "cut_off",
    "declined",
    "dispatched",
    "drove_empty",
    "drove_loaded",
    "picked_up",
    "dropped_off",
    "found_nobody",
    "no_show",
    "no_car_assigned",
    "no_car_came",
    "turned_away",
]
"""In `dispatched`, one of SUMO's own dispatchers, which write no records, first sent a taxi for an order."""

RIDER_LOST: tuple[Happening, ...] = ("no_show", "no_car_assigned", "no_car_came", "turned_away")
"""The ways in which a rider is lost. In the last, the dispatcher ended the order while the rider waited."""

UNFINISHED_STATES = frozenset(("booked", "waiting", "assigned", "on_board"))
"""The states of a `Trip` that the dispatcher has yet to end."""


class Fact(Struct, omit_defaults=True, gc=False):
    """One line of `truth.jsonl.gz`. Its times are true, whatever the phone's clock says."""

    what: Happening
    time: float
    driver_id: str | None = None
    order_id: str | None = None
    until: float | None = None
    """When the car left the stop, or the phone was connected again."""
    sent_at: float | None = None
    """When the event that tells of it left the phone; None if that was lost."""
    point: tuple[float, float] | None = None
    """The latitude and longitude of a stop."""
    shift: Online | None = None
    """The terms on which a driver started, with its true time and position."""
    length_m: float | None = None
    """How far the car drove."""

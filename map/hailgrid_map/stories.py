"""A board's orders, with what has happened to each. Topics are read apart, so any part may come first."""

from collections import Counter, OrderedDict
from dataclasses import dataclass, field
from itertools import count

from hailgrid.model import (
    Accepted,
    Arrived,
    Cancel,
    Change,
    Declined,
    DroppedOff,
    OrderRecord,
    Override,
    PickedUp,
    Released,
    Trip,
)
from hailgrid.owners.protocol.admission import MAX_TIME, on_earth, valid_id
from hailgrid_map.cars import in_units
from hailgrid_streams.board import Board

MAX_ORDERS = 30_000
MAX_STEPS = 24
LOST_SHOWN_S = 120.0

WAITING, AWAITING_CAR, LOST, OVERDUE = range(4)
_DRAWN_AS = {
    "waiting": WAITING,
    "assigned": AWAITING_CAR,
    "cancelled": LOST,
    "expired": LOST,
    "rejected": LOST,
}

Said = Cancel | Change | Override | Accepted | Arrived | Declined | PickedUp | DroppedOff
"""What a rider, a driver or the desk can say of an order."""
StoryStep = Said | OrderRecord | Trip


@dataclass(slots=True)
class Story:
    """One order, and what has happened to it. Of its trips, `steps` has only those that say something new."""

    number: int
    order_id: str
    trip: Trip | None = None
    """How it stands, as the board has it."""
    record: OrderRecord | None = None
    """The latest decision."""
    steps: list[StoryStep] = field(default_factory=list)

    @property
    def ordered_at(self) -> float | None:
        """None if it is not known, or is no time at all."""
        at = self.trip.ordered_at if self.trip else None
        return at if at is not None and abs(at) < MAX_TIME else None

    @property
    def wanted_at(self) -> float | None:
        """When its first wait began: for a booking, at its time."""
        after = self.trip.pickup_after if self.trip and self.trip.state != "rejected" else None
        return self.ordered_at if after is None or self.ordered_at is None else max(after, self.ordered_at)

    @property
    def stage(self) -> str:
        """Its state, in the page's words."""
        if self.trip is None:
            return "unknown"
        return (
            "overdue"
            if self.trip.overdue and self.trip.state == "assigned"
            else self.trip.state.replace("_", " ")
        )

    @property
    def outcome(self) -> str:
        """The type of the latest decision, or `waiting` if there is none that stands."""
        if self.record is None or isinstance(self.record, Released):
            return "waiting"
        return str(self.record.__struct_config__.tag)


class Stories:
    """Every open order, and the last `MAX_ORDERS` others. `outcomes` counts all whose decisions were seen."""

    def __init__(self, board: Board) -> None:
        self.by_id: dict[str, Story] = {}
        self.outcomes: Counter[str] = Counter()
        self._board, self._numbers = board, count()
        self._on_map: dict[int, Story] = {}
        self._not_open: OrderedDict[str, None] = OrderedDict()

    def numbered(self, number: int) -> Story | None:
        return next((story for story in reversed(self.by_id.values()) if story.number == number), None)

    def note_step(self, step: Said) -> None:
        if valid_id(step.order_id) and step not in (story := self._story(step.order_id)).steps:
            _append(story, step)

    def note_record(self, record: OrderRecord) -> Story:
        story = self._story(record.order_id)
        if story.outcome != "waiting":
            self.outcomes[story.outcome] -= 1
        story.record = record
        _append(story, record)
        if story.outcome != "waiting":
            self.outcomes[story.outcome] += 1
        return story

    def note_trip(self, trip: Trip) -> None:
        story = self._story(trip.order_id)
        if not self._board.note(trip):
            return
        last, story.trip = story.trip, trip
        if (
            not last or (last.state, last.inferred, last.overdue) != (trip.state, trip.inferred, trip.overdue)
        ) and (trip.overdue if trip.state == "assigned" else trip.inferred):
            _append(story, trip)
        self._on_map[story.number] = story
        if trip.is_open:
            self._not_open.pop(trip.order_id, None)
        else:
            self._let_age(trip.order_id)

    def rows(self, now: float) -> list[int]:
        """The orders to draw. Five numbers each: number, pickup, state, and whole seconds in that state."""
        rows: list[int] = []
        for number, story in list(self._on_map.items()):
            trip = story.trip
            drawn = _DRAWN_AS.get(trip.state) if trip and on_earth(trip.pickup_lat, trip.pickup_lon) else None
            if trip is None or drawn is None or (drawn == LOST and now > trip.time + LOST_SHOWN_S):
                del self._on_map[number]
                continue
            since = story.record.time if story.record else story.wanted_at or trip.time
            drawn = OVERDUE if story.stage == "overdue" else drawn
            rows += number, *in_units(trip.pickup_lat, trip.pickup_lon), drawn, max(int(now - since), 0)
        return rows

    def _story(self, order_id: str) -> Story:
        if order_id not in self.by_id:
            self.by_id[order_id] = Story(next(self._numbers), order_id)
            self._let_age(order_id)
        return self.by_id[order_id]

    def _let_age(self, order_id: str) -> None:
        self._not_open[order_id] = None
        if len(self._not_open) > MAX_ORDERS:
            oldest, _ = self._not_open.popitem(last=False)
            self._on_map.pop(self.by_id.pop(oldest).number, None)
            self._board.trips.pop(oldest, None)


def _append(story: Story, step: StoryStep) -> None:
    story.steps.append(step)
    del story.steps[:-MAX_STEPS]

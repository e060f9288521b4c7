"""A board's orders, with what has happened to each. Topics are read apart, so any part may come first."""

from collections import Counter, OrderedDict
from dataclasses import dataclass, field

from hailgrid.model import (
    Accepted,
    Arrived,
    Assigned,
    Cancel,
    Change,
    Declined,
    DroppedOff,
    OrderRecord,
    Override,
    PickedUp,
    Released,
    Trip,
    Unassigned,
)
from hailgrid.owners.protocol.admission import MAX_AHEAD_S, MAX_TIME, on_earth, valid_id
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
_RESCUES = ("driver_stalled", "driver_late", "driver_silent")
_MOVE_S = 5.0

Said = Cancel | Change | Override | Accepted | Arrived | Declined | PickedUp | DroppedOff
"""What a rider, a driver or the desk can say of an order."""
StoryStep = Said | OrderRecord | Trip


@dataclass(slots=True)
class Story:
    """One order, and what has happened to it."""

    order_id: str
    trip: Trip | None = None
    """How it stands, as the board has it."""
    outcome: str = "waiting"
    """The type of the latest decision, or `waiting` if there is none that stands."""
    heard: list[StoryStep] = field(default_factory=list)
    """All that was said under its id. Of the trips, it has only those that say something new."""

    @property
    def steps(self) -> list[StoryStep]:
        """What was heard, without what belongs to an earlier order of the same id."""
        if self.ordered_at is None or self.stage == "rejected":
            return self.heard
        # The dispatcher takes no order that is dated further ahead, so what it said before this was of another.
        began = self.ordered_at - MAX_AHEAD_S
        is_reused = any(not isinstance(step, Said) and step.time < began for step in self.heard)
        return [step for step in self.heard if step.time >= began] if is_reused else self.heard

    @property
    def records(self) -> list[Assigned | Unassigned]:
        """The decisions on it, oldest first."""
        return [step for step in self.steps if isinstance(step, Assigned | Unassigned)]

    @property
    def record(self) -> Assigned | Unassigned | None:
        """The latest decision."""
        return next(reversed(self.records), None)

    @property
    def releases(self) -> list[Released]:
        return [record for record in self.records if isinstance(record, Released)]

    def is_rescue(self, release: Released) -> bool:
        """In a rescue the next driver is held beforehand, so the assignment follows at once."""
        return release.reason in _RESCUES and any(
            isinstance(record, Assigned)
            and record.attempt == release.attempt + 1
            and record.time - release.time < _MOVE_S
            for record in self.records
        )

    @property
    def is_booking(self) -> bool:
        return self.wanted_at != self.ordered_at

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


class Stories:
    """Every open order, and the last `MAX_ORDERS` others. `outcomes` counts all whose decisions were seen."""

    def __init__(self, board: Board) -> None:
        self.by_id: dict[str, Story] = {}
        self.outcomes: Counter[str] = Counter()
        self._board = board
        self._on_map: dict[str, Story] = {}
        self._not_open: OrderedDict[str, None] = OrderedDict()

    @property
    def open_count(self) -> int:
        return len(self.by_id) - len(self._not_open)

    def note_step(self, step: Said) -> None:
        if valid_id(step.order_id) and step not in (story := self._story(step.order_id)).heard:
            _append(story, step)

    def note_record(self, record: OrderRecord) -> None:
        story = self._story(record.order_id)
        if story.outcome != "waiting":
            self.outcomes[story.outcome] -= 1
        story.outcome = "waiting" if isinstance(record, Released) else str(record.__struct_config__.tag)
        _append(story, record)
        if story.outcome != "waiting":
            self.outcomes[story.outcome] += 1

    def note_trip(self, trip: Trip) -> None:
        story = self._story(trip.order_id)
        if not self._board.note(trip):
            return
        last, story.trip = story.trip, trip
        if (
            not last or (last.state, last.inferred, last.overdue) != (trip.state, trip.inferred, trip.overdue)
        ) and (trip.overdue if trip.state == "assigned" else trip.inferred):
            _append(story, trip)
        self._on_map[story.order_id] = story
        if trip.is_open:
            self._not_open.pop(trip.order_id, None)
        else:
            self._let_age(trip.order_id)

    def rows(self, now: float) -> list[str | int]:
        """The orders to draw. Five values each: the id, the pickup, the state, and the seconds it has waited."""
        rows: list[str | int] = []
        for order_id, story in list(self._on_map.items()):
            trip = story.trip
            drawn = _DRAWN_AS.get(trip.state) if trip and on_earth(trip.pickup_lat, trip.pickup_lon) else None
            if trip is None or drawn is None or (drawn == LOST and now > trip.time + LOST_SHOWN_S):
                del self._on_map[order_id]
                continue
            since = story.wanted_at or trip.time
            drawn = OVERDUE if story.stage == "overdue" else drawn
            rows += order_id, *in_units(trip.pickup_lat, trip.pickup_lon), drawn, max(int(now - since), 0)
        return rows

    def _story(self, order_id: str) -> Story:
        if order_id not in self.by_id:
            self.by_id[order_id] = Story(order_id)
            self._let_age(order_id)
        return self.by_id[order_id]

    def _let_age(self, order_id: str) -> None:
        self._not_open[order_id] = None
        if len(self._not_open) > MAX_ORDERS:
            oldest, _ = self._not_open.popitem(last=False)
            del self.by_id[oldest]
            self._on_map.pop(oldest, None)
            self._board.trips.pop(oldest, None)


def _append(story: Story, step: StoryStep) -> None:
    story.heard.append(step)
    del story.heard[:-MAX_STEPS]

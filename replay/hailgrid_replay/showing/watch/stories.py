"""The recent orders, with what has happened to each. Topics are read apart, so any part may come first."""

from collections import Counter, OrderedDict
from dataclasses import dataclass, field
from itertools import count

from hailgrid.model import (
    Accepted,
    Assigned,
    Cancel,
    Change,
    Declined,
    DroppedOff,
    Order,
    OrderRecord,
    Override,
    PickedUp,
    Released,
    Trip,
)
from hailgrid.owners.protocol.admission import MAX_TIME, on_earth, valid_id
from hailgrid_replay.showing.watch.cars import UNITS_PER_DEGREE

MAX_ORDERS = 30_000
MAX_STEPS = 24
LOST_SHOWN_S = 120.0
_TRIP_SHOWN_S = 3600.0
"""A pickup that is not heard of for this long after it was due leaves the map."""

WAITING, AWAITING_CAR, LOST, OVERDUE = range(4)

Said = Cancel | Change | Override | Accepted | Declined | PickedUp | DroppedOff
"""What a rider, a driver or the desk can say of an order."""
Entry = Said | OrderRecord | Trip


@dataclass(slots=True)
class Story:
    """One order, and what has happened to it. Of its trips, `steps` has only those that say something new."""

    number: int
    order_id: str
    order: Order | None = None
    record: OrderRecord | None = None
    """The latest."""
    steps: list[Entry] = field(default_factory=list)
    trip: Trip | None = None
    """The latest."""

    @property
    def ride(self) -> Trip | None:
        """The latest trip, if it tells of the assignment that stands."""
        trip, record = self.trip, self.record
        if (
            trip
            and isinstance(record, Assigned)
            and trip.driver_id == record.driver_id
            and trip.time >= record.time
        ):
            return trip
        return None

    @property
    def stage(self) -> str:
        """The status or, once assigned, how far the ride has come."""
        if (ride := self.ride) is None:
            return self.status
        return "overdue" if ride.overdue and ride.state == "assigned" else ride.state.replace("_", " ")

    @property
    def status(self) -> str:
        if self.record is None or isinstance(self.record, Released):
            return "waiting"
        return str(self.record.__struct_config__.tag)


class Stories:
    """The last `MAX_ORDERS` orders. `outcomes` counts all that were ever seen, by their latest record."""

    def __init__(self) -> None:
        self.by_id: OrderedDict[str, Story] = OrderedDict()
        self.outcomes: Counter[str] = Counter()
        self._on_map: dict[int, Story] = {}
        self._numbers = count()

    def numbered(self, number: int) -> Story | None:
        return next((story for story in reversed(self.by_id.values()) if story.number == number), None)

    def note_order(self, order: Order) -> None:
        story = self._story(order.order_id)
        if story and story.order is None and abs(order.time) < MAX_TIME:
            story.order = order
            self._on_map[story.number] = story

    def note_step(self, step: Said) -> None:
        if (story := self._story(step.order_id)) and step not in story.steps:
            _append(story, step)

    def note_record(self, record: OrderRecord) -> Story | None:
        story = self._story(record.order_id)
        if story is not None:
            if story.status != "waiting":
                self.outcomes[story.status] -= 1
            story.record = record
            _append(story, record)
            if story.status != "waiting":
                self.outcomes[story.status] += 1
            self._on_map[story.number] = story
        return story

    def note_trip(self, trip: Trip) -> None:
        story = self._story(trip.order_id)
        if story is None:
            return
        last, story.trip = story.trip, trip
        changed = last is None or (last.state, last.inferred, last.overdue) != (
            trip.state,
            trip.inferred,
            trip.overdue,
        )
        if changed and (trip.overdue if trip.state == "assigned" else trip.inferred):
            _append(story, trip)
        self._on_map[story.number] = story

    def advance(self, now: float, expire_after_s: float) -> list[int]:
        """The orders to draw. Five numbers each: number, pickup, state, and whole seconds in that state."""
        rows: list[int] = []
        for number, story in list(self._on_map.items()):
            order, record = story.order, story.record
            if order is None or not on_earth(order.pickup_lat, order.pickup_lon):
                del self._on_map[number]
                continue
            since = order.time if record is None else record.time
            if story.status == "waiting":
                # One that was dead-lettered, or whose outcome was missed, would otherwise wait for ever.
                state, shown = WAITING, abs(now - since) < 2 * expire_after_s + LOST_SHOWN_S
            elif ride := story.ride:
                state = OVERDUE if ride.overdue else AWAITING_CAR
                shown = (
                    ride.state == "assigned" and now < max(ride.pickup_at or 0.0, ride.time) + _TRIP_SHOWN_S
                )
            elif isinstance(record, Assigned):
                state, shown = AWAITING_CAR, now < record.pickup_at
            else:
                state, shown = LOST, now < since + LOST_SHOWN_S
            if shown:
                rows += number, *in_units(order.pickup_lat, order.pickup_lon), state, max(int(now - since), 0)
            else:
                del self._on_map[number]
        return rows

    def _story(self, order_id: str) -> Story | None:
        story = self.by_id.get(order_id)
        if story is None and valid_id(order_id):
            story = self.by_id[order_id] = Story(next(self._numbers), order_id)
            if len(self.by_id) > MAX_ORDERS:
                self._on_map.pop(self.by_id.popitem(last=False)[1].number, None)
        return story


def in_units(lat: float, lon: float) -> tuple[int, int]:
    return int(lat * UNITS_PER_DEGREE), int(lon * UNITS_PER_DEGREE)


def _append(story: Story, step: Entry) -> None:
    story.steps.append(step)
    del story.steps[:-MAX_STEPS]

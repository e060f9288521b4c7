"""The cars and orders of one replay, or of the live fleet."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from hailgrid.model import (
    Advice,
    Assigned,
    DriverEvent,
    Hailed,
    Offline,
    Online,
    Order,
    OrderEvent,
    OrderRecord,
    Position,
    Rejected,
    Trip,
)
from hailgrid.owners.protocol.admission import MAX_TIME
from hailgrid.travel.traffic import Traffic
from hailgrid_replay.showing.watch.cars import Cars
from hailgrid_replay.showing.watch.stories import Stories, Story, in_units
from hailgrid_replay.showing.watch.territory import Territory
from hailgrid_streams.wire.formats import RunStart, Tick

_MAX_TICKS = 4096
_MAX_FLASHES = 300
_RECENT = 8


class Flash(NamedTuple):
    """A new assignment: the page draws a line from the car to the pickup, once."""

    serial: int
    places: tuple[int, int, int, int]


class Scene:
    """The cars and orders of one fleet. `written_at` is always a record's Kafka timestamp, in seconds."""

    def __init__(self, run: str | None) -> None:
        self.run = run
        self.start: RunStart | None = None
        self.traffic: Traffic | None = None
        self.written_at = 0.0
        self.cars, self.stories, self.territory = Cars(), Stories(), Territory()
        self.flashes: deque[Flash] = deque(maxlen=_MAX_FLASHES)
        self.recent: deque[Story] = deque(maxlen=_RECENT)
        self._ticks: deque[tuple[Tick, float]] = deque(maxlen=_MAX_TICKS)

    @property
    def speedup(self) -> float | None:
        """A replay's pace, if it has one."""
        return (self._ticks[-1][0].speedup or None) if self._ticks else None

    def clock(self, now: float) -> float:
        """The dispatcher's time, when the wall clock shows `now`."""
        if self.run is None:
            return now
        return self._ticks[-1][0].time if self._ticks else self.start.time if self.start else 0.0

    def note_events(self, events: Iterable[OrderEvent | DriverEvent | Tick], written_at: float) -> None:
        self.written_at = max(self.written_at, written_at)
        for event in events:
            if isinstance(event, Position | Online):
                if event.driver_id not in self.cars.by_id and (event.lat or event.lon):
                    self.territory.visit(event.lat, event.lon)
                self.cars.note_event(event)
            elif isinstance(event, Tick):
                if (self._ticks[-1][0].time if self._ticks else -MAX_TIME) < event.time < MAX_TIME:
                    self._ticks.append((event, written_at))
            elif isinstance(event, Order):
                self.stories.note_order(event)
            else:
                if not isinstance(event, OrderEvent):
                    self.cars.note_event(event)
                if not isinstance(event, Offline | Hailed):
                    self.stories.note_step(event)

    def note_output(self, record: OrderRecord | Advice) -> None:
        if isinstance(record, Advice):
            self.cars.note_advice(record)
            return
        self.cars.note_record(record)
        if story := self.stories.note_record(record):
            self.recent.appendleft(story)
            if story.order and not isinstance(record, Rejected):
                self.territory.visit(story.order.pickup_lat, story.order.pickup_lon)
        if isinstance(record, Assigned):
            for stop in record.plan:
                self.territory.visit(stop.lat, stop.lon)
                if stop.order_id == record.order_id and stop.kind == "pickup":
                    places = (*in_units(record.origin.lat, record.origin.lon), *in_units(stop.lat, stop.lon))
                    self.flashes.append(Flash(self.flashes[-1].serial + 1 if self.flashes else 1, places))

    def note_trip(self, trip: Trip) -> None:
        self.cars.note_trip(trip)
        self.stories.note_trip(trip)

    def latency_s(self, record: Assigned, written_at: float) -> float | None:
        """From when an assignment's cause was due to when the worker wrote it. The map's own delay plays no part."""
        if record.cause_time is None:
            return None
        if self.run is None:
            return written_at - record.cause_time
        if not self._ticks:
            return None
        index = bisect_left(self._ticks, record.cause_time, key=lambda entry: entry[0].time)
        tick, sent_at = self._ticks[min(index, len(self._ticks) - 1)]
        if tick.speedup:
            return written_at - (sent_at + (record.cause_time - tick.time) / tick.speedup)
        return written_at - sent_at if 0 < index < len(self._ticks) else None

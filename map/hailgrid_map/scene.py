"""The cars and orders of one replay, or of the live fleet."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from hailgrid.model import Assigned, DriverEvent, FleetRecord, OrderEvent, OrderRecord, Position, Trip
from hailgrid.owners.protocol.admission import MAX_TIME
from hailgrid.settings import Settings
from hailgrid.travel.traffic import Traffic
from hailgrid_map.cars import Cars, in_units
from hailgrid_map.stories import Said, Stories
from hailgrid_map.territory import Territory
from hailgrid_streams.board import Board, News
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
        self.traffic: dict[int, Traffic] = {}
        """The latest model of each region."""
        self.written_at = 0.0
        self.board = Board()
        self.cars, self.stories, self.territory = Cars(self.board), Stories(self.board), Territory()
        self.flashes: deque[Flash] = deque(maxlen=_MAX_FLASHES)
        self.recent: dict[str, OrderRecord] = {}
        """The last decision on each of the orders that were decided last."""
        self._ticks: deque[tuple[Tick, float]] = deque(maxlen=_MAX_TICKS)

    @property
    def speedup(self) -> float | None:
        """A replay's pace, if it has one."""
        return (self._ticks[-1][0].speedup or None) if self._ticks else None

    @property
    def is_empty(self) -> bool:
        """Whether it has no car at work and no open order."""
        return not self.board.drivers and not self.stories.open_count

    def clock(self, now: float) -> float:
        """The dispatcher's time, when the wall clock shows `now`."""
        if self.run is None:
            return now
        return self._ticks[-1][0].time if self._ticks else self.start.time if self.start else 0.0

    def note_events(
        self, events: Iterable[OrderEvent | DriverEvent | Tick], written_at: float, settings: Settings
    ) -> None:
        self.written_at = max(self.written_at, written_at)
        for event in events:
            if type(event) is Position:
                self.board.note_position(event, self.clock(written_at), settings)
            elif isinstance(event, Tick):
                if (self._ticks[-1][0].time if self._ticks else -MAX_TIME) < event.time < MAX_TIME:
                    self._ticks.append((event, written_at))
            elif isinstance(event, Said):
                self.stories.note_step(event)

    def note_news(self, news: News) -> None:
        if isinstance(news, Trip):
            self.stories.note_trip(news)
            if news.is_open:
                self.territory.visit(news.pickup_lat, news.pickup_lon)
            return
        self.cars.note(news)
        if isinstance(news, FleetRecord) and (news.lat or news.lon):
            self.territory.visit(news.lat, news.lon)

    def note_record(self, record: OrderRecord) -> None:
        self.stories.note_record(record)
        self.recent[record.order_id] = record
        if (
            len(self.recent) > _RECENT
        ):  # Partitions are read apart, so the oldest may be the one that just came.
            del self.recent[min(self.recent.values(), key=attrgetter("time")).order_id]
        if isinstance(record, Assigned):
            for stop in record.plan:
                self.territory.visit(stop.lat, stop.lon)
                if stop.order_id == record.order_id and stop.kind == "pickup":
                    places = (*in_units(record.origin.lat, record.origin.lon), *in_units(stop.lat, stop.lon))
                    self.flashes.append(Flash(self.flashes[-1].serial + 1 if self.flashes else 1, places))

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

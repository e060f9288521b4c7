"""Where each car is and what it is doing, as far as the public topics tell."""

import math
from dataclasses import dataclass
from enum import IntEnum
from itertools import count

from hailgrid.model import (
    Advice,
    Assigned,
    DriverEvent,
    DroppedOff,
    Hailed,
    Offline,
    Online,
    OrderRecord,
    PickedUp,
    Plan,
    Position,
    Trip,
    Waypoint,
)
from hailgrid.owners.protocol.admission import on_earth, valid_id

MAX_CARS = 50_000
UNITS_PER_DEGREE = 100_000
"""Frames give places as whole numbers, to about a metre."""

_LATE_S = 120.0
"""A car that reports is taken to have made a stop this long after it was due, in case its word was missed."""
_FORGET_S = 600.0


class CarState(IntEnum):
    IDLE = 0
    MOVING = 1
    """Advised to go elsewhere."""
    FETCHING = 2
    CARRYING = 3
    SILENT = 4


@dataclass(slots=True)
class MapCar:
    """One car on the map. `reports` says whether it sends positions."""

    number: int
    lat: float
    lon: float
    seen_at: float
    reports: bool = False
    trips_left: float = math.inf
    end_time: float = math.inf
    version: int = -1
    plan: Plan = ()
    origin: Waypoint | None = None
    advice: Advice | None = None
    hailed: Hailed | None = None


class Cars:
    """The cars on the map. Past `MAX_CARS`, new cars are left out, and their events counted."""

    def __init__(self) -> None:
        self.by_id: dict[str, MapCar] = {}
        self.left_out = 0
        self._numbers = count()

    def note_event(self, event: DriverEvent) -> None:
        car = self.by_id.get(event.driver_id)
        if isinstance(event, Position | Online):
            if not on_earth(event.lat, event.lon) or event.lat == event.lon == 0:  # A phone with no fix.
                return
            car = car or self._add(event.driver_id, event.lat, event.lon, event.time)
            if car is None:
                return
            car.lat, car.lon, car.seen_at = event.lat, event.lon, event.time
            if isinstance(event, Position):
                car.reports = True
                return
            car.hailed = None
            if car.origin is None or car.origin.time < event.time:
                car.trips_left = math.inf if event.max_trips is None else event.max_trips
                car.end_time = math.inf if event.end_time is None else event.end_time
            elif event.max_trips is not None:  # Its first assignment was read before it.
                car.trips_left = min(car.trips_left, event.max_trips - 1)
        elif car and isinstance(event, Offline):
            car.end_time = event.time
        elif car and isinstance(event, Hailed):
            car.hailed = event
        elif car and isinstance(event, PickedUp | DroppedOff):
            _make_stop(car, event.order_id, "pickup" if isinstance(event, PickedUp) else "dropoff")

    def note_trip(self, trip: Trip) -> None:
        """A stop that was inferred, or closed by the desk, has no event of its own."""
        if (car := self.by_id.get(trip.driver_id or "")) and trip.state in ("on_board", "completed"):
            _make_stop(car, trip.order_id, "pickup" if trip.state == "on_board" else "dropoff")

    def note_record(self, record: OrderRecord) -> None:
        origin = record.origin
        if record.driver_id is None or origin is None or record.plan is None or record.version is None:
            return
        car = self.by_id.get(record.driver_id) or self._add(
            record.driver_id, origin.lat, origin.lon, record.time
        )
        if car is not None:
            car.trips_left += -1 if isinstance(record, Assigned) else 1
            if record.version > car.version:
                car.version, car.plan, car.origin, car.advice = record.version, record.plan, origin, None
            if isinstance(record, Assigned):
                car.hailed = None

    def note_advice(self, advice: Advice) -> None:
        car = self.by_id.get(advice.driver_id)
        if car and advice.version >= car.version:
            car.advice = advice

    def advance(self, now: float, silent_after_s: float) -> list[int]:
        """Move on to `now`, forgetting cars that have finished. Five numbers a car: number, place, state, load."""
        rows: list[int] = []
        gone = []
        for driver_id, car in self.by_id.items():
            state, load = CarState.IDLE, 0
            if car.plan:
                _follow_plan(car, now)
            if car.plan:
                load = sum(stop.seats if stop.kind == "dropoff" else -stop.seats for stop in car.plan)
                state = CarState.CARRYING if load > 0 else CarState.FETCHING
            elif car.trips_left <= 0 or car.end_time <= now:
                gone.append(driver_id)
                continue
            elif car.hailed and _near(car, car.hailed.dest_lat, car.hailed.dest_lon, 1.5e-3):
                car.hailed = None
            elif car.hailed:
                state, load = CarState.CARRYING, 1
            elif car.advice and not _near(car, car.advice.lat, car.advice.lon, 5e-4):
                state = CarState.MOVING
            if car.reports and now - car.seen_at > silent_after_s:
                state = CarState.SILENT
                if now - car.seen_at > silent_after_s + _FORGET_S:
                    gone.append(driver_id)
            rows += car.number, int(car.lat * UNITS_PER_DEGREE), int(car.lon * UNITS_PER_DEGREE), state, load
        for driver_id in gone:
            del self.by_id[driver_id]
        return rows

    def _add(self, driver_id: str, lat: float, lon: float, time: float) -> MapCar | None:
        if len(self.by_id) >= MAX_CARS or not valid_id(driver_id):
            self.left_out += 1
            return None
        car = self.by_id[driver_id] = MapCar(next(self._numbers), lat, lon, time)
        return car


def _make_stop(car: MapCar, order_id: str, kind: str) -> None:
    stops: list[tuple[str, str]] = [(stop.order_id, stop.kind) for stop in car.plan]
    if (order_id, kind) in stops:
        _pass_stops(car, stops.index((order_id, kind)) + 1)


def _near(car: MapCar, lat: float | None, lon: float | None, degrees: float) -> bool:
    return lat is not None and lon is not None and abs(lat - car.lat) + abs(lon - car.lon) <= degrees


def _pass_stops(car: MapCar, stops: int) -> None:
    last, car.plan = car.plan[stops - 1], car.plan[stops:]
    car.origin = Waypoint(last.lat, last.lon, last.at)
    if not car.reports:
        car.lat, car.lon = last.lat, last.lon


def _follow_plan(car: MapCar, now: float) -> None:
    """Drop the stops that are past. A car that sends no positions is drawn on the line to its next stop."""
    due_by = now - _LATE_S if car.reports else now
    while car.plan and car.plan[0].at <= due_by:
        _pass_stops(car, 1)
    if car.plan and car.origin and not car.reports:
        origin, stop = car.origin, car.plan[0]
        share = max(now - origin.time, 0.0) / max(stop.at - origin.time, 1e-9)
        car.lat = origin.lat + share * (stop.lat - origin.lat)
        car.lon = origin.lon + share * ((stop.lon - origin.lon + 180) % 360 - 180)

"""How a board's drivers are drawn."""

from collections.abc import Mapping
from enum import IntEnum

from hailgrid.model import DriverState, FleetRecord, Stop, Waypoint
from hailgrid_streams.board import Board, Tombstone

MAX_CARS = 50_000
MAX_OFF_DUTY = 5000
UNITS_PER_DEGREE = 100_000
"""Frames give places as whole numbers, to about a metre."""

SILENT_SHOWN_S = 600.0


class CarState(IntEnum):
    IDLE = 0
    MOVING = 1
    """Advised to go elsewhere."""
    FETCHING = 2
    CARRYING = 3
    SILENT = 4
    RESTING = 5
    """Away, paused or stalled, with no plan."""


_DRAWN_AS: Mapping[DriverState, CarState] = {
    "repositioning": CarState.MOVING,
    "to_pickup": CarState.FETCHING,
    "carrying": CarState.CARRYING,
    "hailed": CarState.CARRYING,
    "silent": CarState.SILENT,
    "away": CarState.RESTING,
    "paused": CarState.RESTING,
    "stalled": CarState.RESTING,
}


class Cars:
    """The cars at work, and the last that went off duty. Past `MAX_CARS`, new ones are left out and counted."""

    def __init__(self, board: Board) -> None:
        self.left_out = 0
        self._board = board
        self._off_duty: dict[str, FleetRecord] = {}

    def note(self, news: FleetRecord | Tombstone) -> None:
        driver_id = news.key if isinstance(news, Tombstone) else news.driver_id
        self._off_duty.pop(driver_id, None)
        if isinstance(news, Tombstone):
            self._board.note(news)
        elif news.state == "offline":
            self._board.note(Tombstone(driver_id))
            self._off_duty[driver_id] = news
            if len(self._off_duty) > MAX_OFF_DUTY:
                del self._off_duty[next(iter(self._off_duty))]
        elif driver_id in self._board.drivers or len(self._board.drivers) < MAX_CARS:
            self._board.note(news)
        else:
            self.left_out += 1

    def record_of(self, driver_id: str) -> FleetRecord | None:
        """A driver's record with its latest position, whether or not it is drawn."""
        driver = self._board.drivers.get(driver_id)
        return driver.latest() if driver else self._off_duty.get(driver_id)

    def rows(self, now: float) -> list[str | int]:
        """Five values a car: its driver's id, its place, its `CarState` and its load."""
        rows: list[str | int] = []
        for driver_id, driver in self._board.drivers.items():
            record, lat, lon = driver.record, driver.lat, driver.lon
            if record.state == "silent" and now > record.time + SILENT_SHOWN_S:
                continue
            if record.plan and not record.sends_positions:
                lat, lon = _on_the_way(record.origin, record.plan[0], now)
            state = _DRAWN_AS.get(record.state, CarState.IDLE)
            if state == CarState.RESTING and record.plan:
                state = CarState.CARRYING if record.seats_taken else CarState.FETCHING
            load = max(record.seats_taken, int(state == CarState.CARRYING))
            rows += driver_id, *in_units(lat, lon), state, load
        return rows


def in_units(lat: float, lon: float) -> tuple[int, int]:
    return int(lat * UNITS_PER_DEGREE), int(lon * UNITS_PER_DEGREE)


def _on_the_way(origin: Waypoint, stop: Stop, now: float) -> tuple[float, float]:
    """A car that sends no positions is drawn on the line to its next stop, where it then waits."""
    share = min(max(now - origin.time, 0.0) / max(stop.at - origin.time, 1e-9), 1.0)
    east = (stop.lon - origin.lon + 180) % 360 - 180
    return origin.lat + share * (stop.lat - origin.lat), origin.lon + share * east

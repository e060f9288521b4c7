"""How a board's drivers are drawn."""

from collections.abc import Mapping
from enum import IntEnum
from itertools import count

from hailgrid.model import DriverState, FleetRecord, Stop, Waypoint
from hailgrid_streams.board import Board, Tombstone

MAX_CARS = 50_000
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
    """Away or paused, with no plan."""


_DRAWN_AS: Mapping[DriverState, CarState] = {
    "repositioning": CarState.MOVING,
    "to_pickup": CarState.FETCHING,
    "carrying": CarState.CARRYING,
    "hailed": CarState.CARRYING,
    "silent": CarState.SILENT,
    "away": CarState.RESTING,
    "paused": CarState.RESTING,
}


class Cars:
    """The cars at work, each with a number for the page. Past `MAX_CARS`, new ones are left out and counted."""

    def __init__(self, board: Board) -> None:
        self.numbers: dict[str, int] = {}
        self.left_out = 0
        self._board, self._next = board, count()

    def note(self, news: FleetRecord | Tombstone) -> None:
        driver_id = news.key if isinstance(news, Tombstone) else news.driver_id
        if isinstance(news, Tombstone) or news.state == "offline":
            self.numbers.pop(driver_id, None)
            self._board.note(Tombstone(driver_id))
        elif driver_id in self.numbers or len(self.numbers) < MAX_CARS:
            self.numbers.setdefault(driver_id, next(self._next))
            self._board.note(news)
        else:
            self.left_out += 1

    def rows(self, now: float) -> list[int]:
        """Five numbers a car: its number, its place, its `CarState` and its load."""
        rows: list[int] = []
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
            rows += self.numbers[driver_id], *in_units(lat, lon), state, load
        return rows


def in_units(lat: float, lon: float) -> tuple[int, int]:
    return int(lat * UNITS_PER_DEGREE), int(lon * UNITS_PER_DEGREE)


def _on_the_way(origin: Waypoint, stop: Stop, now: float) -> tuple[float, float]:
    """A car that sends no positions is drawn on the line to its next stop, where it then waits."""
    share = min(max(now - origin.time, 0.0) / max(stop.at - origin.time, 1e-9), 1.0)
    east = (stop.lon - origin.lon + 180) % 360 - 180
    return origin.lat + share * (stop.lat - origin.lat), origin.lon + share * east

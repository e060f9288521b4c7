"""The board: the latest trip of each order, and the latest fleet record of each driver with its latest position."""

from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from hailgrid.model import FleetRecord, Position, Trip
from hailgrid.owners.protocol.admission import on_earth, time_fault
from hailgrid.owners.protocol.state import Doubt
from hailgrid.owners.shard import phones
from hailgrid.settings import Settings

CLOCK_SKEW_S = 5.0
"""How far two workers' clocks may differ."""
MAX_STRANGERS = 100_000
"""How many drivers' positions may wait for their first fleet record."""


class Tombstone(NamedTuple):
    """The dispatcher has forgotten a driver. For one of a replay, `key` is not an id, and matches no driver."""

    key: str
    run: None = None


News = Trip | FleetRecord | Tombstone


@dataclass(slots=True)
class TrackedDriver:
    """A driver's last record, and where its phone has put it since. The phone is believed as its shard believes it."""

    record: FleetRecord
    lat: float
    lon: float
    position_time: float
    behind_s: float
    doubt: Doubt | None = None
    ahead_s: dict[str, float] = field(default_factory=dict)

    def latest(self) -> FleetRecord:
        """The record, with the latest position."""
        return replace(self.record, lat=self.lat, lon=self.lon, position_time=self.position_time)


class Board:
    """The orders and drivers of the live fleet, or of one replay. It works out no state, and does no I/O.

    It keeps an order that has ended until its user takes that out of `trips`.
    """

    def __init__(self) -> None:
        self.trips: dict[str, Trip] = {}
        self.drivers: dict[str, TrackedDriver] = {}
        self._fixes: dict[str, tuple[Position, float, Settings]] = {}
        """Each driver's last position, which may be newer than a record that is read after it."""

    def note(self, news: News) -> bool:
        """Take in a record of the trips or the fleet topic. Says false of a trip that is out of date, or a repeat."""
        if isinstance(news, Trip):
            if is_known(news, self.trips.get(news.order_id)):
                return False
            self.trips[news.order_id] = news
        elif isinstance(news, Tombstone):
            self.drivers.pop(news.key, None)
            self._fixes.pop(news.key, None)
        elif (known := self.drivers.get(news.driver_id)) and known.position_time > news.time:
            known.record = news  # The drivers topic has been read further than the fleet topic.
        else:
            fix = news.lat, news.lon, news.position_time
            self.drivers[news.driver_id] = TrackedDriver(news, *fix, news.clock_behind_s)
            last = self._fixes.pop(news.driver_id, None)
            if last and last[0].time + news.clock_behind_s > news.position_time:
                self.note_position(*last)
        return True

    def note_position(self, position: Position, heard_at: float, settings: Settings) -> None:
        """Move a known driver, unless the fix is false, late or wild. `heard_at` is when it reached Kafka."""
        driver, lat, lon = self.drivers.get(position.driver_id), position.lat, position.lon
        if time_fault(position.time, heard_at) or not on_earth(lat, lon):
            return
        if driver is None and len(self._fixes) > len(self.drivers) + MAX_STRANGERS:
            self._fixes.clear()
        self._fixes[position.driver_id] = position, heard_at, settings
        if driver is None:
            return
        if heard_at <= driver.record.time and position.time + driver.behind_s <= driver.position_time:
            return  # The record accounts for it. A run of these would pass for a clock that was set back.
        time = phones.true_time(driver, position.time, heard_at)
        if not phones.doubt_fix(driver, lat, lon, time, heard_at, (settings.speed_kmh or 0.0) / 3.6):
            driver.lat, driver.lon, driver.position_time = (
                lat,
                lon,
                phones.true_time(driver, position.time, heard_at),
            )


def is_known(trip: Trip, last: Trip | None) -> bool:
    """Whether a trip repeats the last of its order, or is older.

    Versions start again when an id is used again, and when a worker of the last release has had the order.
    """
    if last is None or trip.version is None or last.version is None or trip.ordered_at != last.ordered_at:
        return False
    is_repeat = (trip.version, trip.state) == (last.version, last.state)
    return is_repeat or (trip.version < last.version and trip.time < last.time + CLOCK_SKEW_S)

"""A shard's records, each with a row of an array in which kernels follow its car."""

import math
from collections.abc import Iterator, Mapping
from itertools import repeat
from typing import Any

import numpy as np
from msgspec.structs import replace

from hailgrid.kernel import Bools, Floats, Ints, grown
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.owners.shard.broadcast import least_move
from hailgrid.owners.shard.sifting import COLUMNS, HEARD_AT, IS_UNSAVED, IS_WATCHED, ROUND
from hailgrid.travel.interface import LONGEST_TRACK, NO_BEARING

_PADDING = [0.0] * LONGEST_TRACK


class CarTable(Mapping[str, DriverRecord]):
    """The records by driver id. Whoever reads one gets it up to date, and whoever changes one puts its id in `edited`.

    Most positions change only a row, which is then *ahead* of its record until that is next read. The other way round,
    edited records reach their rows at the next `load`. So a fleet that is too small for batches pays for no rows.
    """

    def __init__(self, *, has_ranks: bool, has_tracks: bool) -> None:
        self.edited: set[str] = set()
        self.table: Floats = np.zeros((0, COLUMNS))
        """The columns are those of `sifting`."""
        self.tracks: Floats = np.zeros((0, LONGEST_TRACK + 1))
        """On streets, each row's `DriverRecord.track`, and last its length."""
        self.is_ahead: Bools = np.zeros(0, bool)
        self._is_ahead = bytearray()
        """The same memory, which Python reads faster."""
        self._has_ranks, self._has_tracks = has_ranks, has_tracks
        self._rows: dict[str, int] = {}
        self._records: list[Any] = []
        """By row. A free one has None."""
        self._free: list[int] = []

    def __getitem__(self, driver_id: str) -> DriverRecord:
        return self.at(self._rows[driver_id])

    def get(self, driver_id: str, default: Any = None) -> DriverRecord | Any:
        row = self._rows.get(driver_id)
        return default if row is None else self.at(row)

    def __contains__(self, driver_id: object) -> bool:
        return driver_id in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, record: DriverRecord) -> None:
        """Take in a new driver's record."""
        if not self._free:
            self._grow()
        row = self._rows[record.driver.driver_id] = self._free.pop()
        self._records[row] = record
        self.edited.add(record.driver.driver_id)

    def pop(self, driver_id: str) -> DriverRecord:
        """Take a record out."""
        record, row = self[driver_id], self._rows.pop(driver_id)
        self._records[row], self.table[row] = None, 0.0
        self._free.append(row)
        self.edited.discard(driver_id)
        return record

    def at(self, row: int) -> DriverRecord:
        """The record of a row."""
        record: DriverRecord = self._records[row]
        if self._is_ahead[row]:
            self._is_ahead[row] = False
            record.lat, record.lon, record.position_time, bearing, record.heard_at, lat, lon = self.table[
                row, :IS_WATCHED
            ].tolist()
            if bearing != NO_BEARING:
                record.bearing = bearing
            if lat != record.driver.lat or lon != record.driver.lon:
                record.driver = replace(record.driver, lat=lat, lon=lon)
            if self._has_tracks:
                track = record.track = self.tracks[row].tolist()
                del track[int(track[-1]) :]
        return record

    def rows_of(self, driver_ids: list[str]) -> Ints:
        """The row of each driver, or -1."""
        return np.fromiter(map(self._rows.get, driver_ids, repeat(-1)), np.int64, len(driver_ids))

    def zones_at(self, rows: Ints) -> list[tuple[int, ...]]:
        """The zones that hold a copy of each row's driver."""
        records = self._records
        return [records[row].zones for row in rows.tolist()]

    def load(self) -> None:
        """Bring the rows of the edited records up to date."""
        if not self.edited:
            return
        rows = [self._rows[driver_id] for driver_id in self.edited]
        self.edited.clear()
        cells: list[float] = []
        tracks: list[float] = []
        for row in rows:
            record = self._records[row]
            cells += self._cells(record)
            if self._has_tracks:
                tracks += record.track
                tracks += _PADDING[len(record.track) :]
                tracks.append(len(record.track))
        self.table[rows, :ROUND] = np.array(cells, float).reshape(len(rows), -1)
        if tracks:
            self.tracks[rows] = np.array(tracks, float).reshape(len(rows), -1)

    def heard_times(self) -> list[float]:
        """When each driver was last heard that sends positions, and is on duty or silent. It reads no record anew."""
        times = zip(self._records, self._is_ahead, self.table[:, HEARD_AT].tolist(), strict=True)
        return [
            heard_at if is_ahead else record.heard_at
            for record, is_ahead, heard_at in times
            if record and record.sends_positions and (record.driver.online or record.silent)
        ]

    def unheard_since(self, time: float) -> list[DriverRecord]:
        """The drivers that could fall silent, and were last heard at this time or before."""
        self.load()
        return self._where((self.table[:, IS_WATCHED] > 0) & (self.table[:, HEARD_AT] <= time))

    def take_unsaved(self) -> list[DriverRecord]:
        """The idle drivers whose copies a kernel has moved since the last call."""
        records = self._where(self.table[:, IS_UNSAVED] > 0)
        self.table[:, IS_UNSAVED] = 0.0
        return records

    def _where(self, is_wanted: Bools) -> list[DriverRecord]:
        return [*map(self.at, is_wanted.nonzero()[0].tolist())]

    def _cells(self, record: DriverRecord) -> tuple[float, ...]:
        """A record's row, up to `ROUND`."""
        driver, approach = record.driver, record.approach
        is_watched = record.sends_positions and not record.silent
        if driver.held or (self._has_ranks and not approach):
            check_at = -math.inf
        else:
            check_at = record.check_at if approach or driver.heading else math.inf
        return (
            record.lat,
            record.lon,
            record.position_time,
            NO_BEARING if record.bearing is None else record.bearing,
            record.heard_at,
            driver.lat,
            driver.lon,
            is_watched,
            is_watched and not record.behind_s and (bool(record.track) or not self._has_tracks),
            len(record.zones),
            check_at,
            approach.lat if approach else math.nan,
            approach.lon if approach else math.nan,
            math.inf if approach else least_move(record),
        )

    def _grow(self) -> None:
        old, size = len(self._records), max(2 * len(self._records), 16)
        self._free += range(size - 1, old - 1, -1)
        self._records += [None] * (size - old)
        self._is_ahead = self._is_ahead + bytes(size - old)
        self.is_ahead, self.table = np.frombuffer(self._is_ahead, bool), grown(self.table, size)
        if self._has_tracks:
            self.tracks = grown(self.tracks, size)

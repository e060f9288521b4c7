"""A zone's copies of drivers in arrays, which take in positions in bulk and only when asked."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from hailgrid.kernel import Bools, Floats, Ints, grown, kernel, leaf
from hailgrid.model import Driver
from hailgrid.owners.protocol.messages import IdlePositions

_NO_ROW = -1
_NO_POSITIONS = IdlePositions([], [], [])


class CopyTable:
    """Each driver has a row, which says where it is next free. `put` and `move` show there after `catch_up`."""

    def __init__(self) -> None:
        self.rows: dict[str, int] = {}
        self.used: Bools = np.zeros(0, bool)
        self.points: Floats = np.zeros((0, 2))
        """Latitude and longitude."""
        self._hashes: Ints = np.zeros(0, np.int64)
        self._drivers: dict[int, Driver] = {}
        self._free: list[int] = []
        self._messages: list[IdlePositions] = []
        self._new: dict[str, tuple[Driver | None, int]] = {}
        """Each with the number of `_messages` that came before it."""

    def has(self, driver_id: str) -> bool:
        """Whether there is a copy, news included."""
        return self._new[driver_id][0] is not None if driver_id in self._new else driver_id in self.rows

    def put(self, driver_id: str, driver: Driver | None) -> None:
        """Replace a driver's copy, or drop it."""
        self._new[driver_id] = driver, len(self._messages)

    def move(self, message: IdlePositions) -> None:
        """Note idle drivers' positions. Those of unknown drivers are left out."""
        self._messages.append(message)

    def driver(self, row: int) -> Driver:
        """The copy in a row, at its latest position."""
        driver = self._drivers[row]
        lat, lon = self.points[row].tolist()
        return driver if driver.plan else replace(driver, lat=lat, lon=lon)

    def catch_up(self) -> Ints:
        """Take in the news, and return the rows that it changed."""
        rows, moves_before = [], []
        points: list[float] = []
        for driver_id, (driver, earlier) in self._new.items():
            row = self.rows.get(driver_id)
            if driver is not None:
                row = self._add(driver_id) if row is None else row
                self._drivers[row], last = driver, driver.plan[-1] if driver.plan else driver
                rows.append(row)
                points += last.lat, last.lon
                moves_before.append(earlier)
            elif row is not None:
                del self.rows[driver_id], self._drivers[row]
                self.used[row] = False
                self._free.append(row)
        hashes, positions = zip(
            *[message.columns for message in self._messages or [_NO_POSITIONS]], strict=True
        )
        changed = _write(
            (self.used, self._hashes, self.points),
            (np.array(rows, np.int64), np.array(points, np.float64), np.array(moves_before, np.int64)),
            np.fromiter(map(len, hashes), np.int64),
            np.concatenate(hashes),
            np.ascontiguousarray(np.concatenate(positions)),
        )
        self._new.clear()
        self._messages.clear()
        return changed

    def _add(self, driver_id: str) -> int:
        if not self._free:
            size = max(2 * len(self.used), 64)
            self._free += range(size - 1, len(self.used) - 1, -1)
            self.used, self.points, self._hashes = (
                grown(each, size) for each in (self.used, self.points, self._hashes)
            )
        row = self.rows[driver_id] = self._free.pop()
        self.used[row], self._hashes[row] = True, hash(driver_id)
        return row


@kernel
def _write(
    table: tuple[Bools, Ints, Floats],
    new: tuple[Ints, Floats, Ints],
    counts: Ints,
    moved: Ints,
    positions: Floats,
) -> Ints:
    """Write the new copies' points, and the positions that came after them, and return those rows.

    `moved` holds the hashes of the positions' ids, and `counts` the lengths of their messages.
    """
    (used, hashes, points), (rows, new_points, moves_before) = table, new
    since = np.full(len(used), -1)
    for index, row in enumerate(rows):
        points[row, 0], points[row, 1] = new_points[2 * index], new_points[2 * index + 1]
        since[row] = moves_before[index]
    lookup, first = np.full(max(2 * len(used), 1), _NO_ROW, np.int32), 0
    for row in range(len(used) if len(moved) else 0):
        if used[row]:
            lookup[_probe(lookup, hashes, hashes[row])] = row
    for message, count in enumerate(counts):
        for index in range(first, first + count):
            row = lookup[_probe(lookup, hashes, moved[index])]
            if row != _NO_ROW and since[row] <= message:
                points[row, 0], points[row, 1], since[row] = positions[index, 0], positions[index, 1], message
        first += count
    return np.arange(len(since))[since >= 0]


@leaf
def _probe(lookup: NDArray[np.int32], hashes: Ints, wanted: int) -> int:
    """Where a hash is, or belongs, in a table of rows whose length is a power of two."""
    mask = len(lookup) - 1
    at = wanted & mask
    while lookup[at] != _NO_ROW and hashes[lookup[at]] != wanted:
        at = (at + 1) & mask
    return at

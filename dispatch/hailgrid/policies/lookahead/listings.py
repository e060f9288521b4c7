"""The real drivers that the futures know of. Each is listed once, however many zones show it to their policies."""

import math

import numpy as np
from msgspec import Struct

from hailgrid.kernel import Ints, Records, grown, kernel
from hailgrid.rules.rows import dtype_of, place_of, put_at
from hailgrid.travel.sphere import Place, chord_m

ABSENT = -1

STRAY_M = 200.0
"""An idle driver is placed anew in the futures at the first slide after it has moved this far."""


class ListedDriver(Struct):
    """A driver, as a zone last showed it."""

    place: Place
    free_at: float
    """NaN in a row that nobody has filled."""
    tags: int
    slot: int
    """In the futures, or `ABSENT`."""


class Listings:
    """Rows of `ListedDriver`, each kept for as long as some zone holds it."""

    def __init__(self) -> None:
        self.table: Records = np.zeros(0, dtype_of(ListedDriver))
        self._rows: dict[str, int] = {}
        self._holders: list[int] = []
        self._ids: list[str] = []
        self._free: list[int] = []

    def hold(self, driver_id: str) -> int:
        """A driver's row. A new one is empty until `revise`."""
        row = self._rows.get(driver_id)
        if row is None:
            if not self._free:
                self._grow()
            row = self._rows[driver_id] = self._free.pop()
            self._ids[row] = driver_id
        self._holders[row] += 1
        return row

    def release(self, row: int) -> int:
        """Let go of a row. Returns the slot that the futures must give up, or `ABSENT`."""
        self._holders[row] -= 1
        if self._holders[row]:
            return ABSENT
        del self._rows[self._ids[row]]
        self._free.append(row)
        slot: int = self._slots.item(row)
        self._slots[row], self._free_at[row] = ABSENT, math.nan
        return slot

    def _grow(self) -> None:
        old, size = len(self.table), max(2 * len(self.table), 16)
        self.table = grown(self.table, size)
        self._slots, self._free_at = self.table["slot"], self.table["free_at"]
        self._slots[old:], self._free_at[old:] = ABSENT, math.nan
        self._holders += [0] * (size - old)
        self._ids += [""] * (size - old)
        self._free += range(size - 1, old - 1, -1)


@kernel
def revise(table: Records, rows: Ints, drivers: Records, tags: Ints, slots: Ints) -> Ints:
    """Write the drivers in some of a zone's slots to their `rows`, where they differ by enough.

    Returns the slots that those had in the futures.
    """
    outdated, count = np.empty(len(slots), np.int64), 0
    for slot in slots:
        own, place, free_at = table[rows[slot]], place_of(drivers[slot].place), drivers[slot].free_at
        if own.free_at != free_at or own.tags != tags[slot] or chord_m(place_of(own.place), place) > STRAY_M:
            outdated[count] = own.slot
            count += own.slot != ABSENT
            put_at(own.place, place)
            own.free_at, own.tags, own.slot = free_at, tags[slot], ABSENT
    return outdated[:count]

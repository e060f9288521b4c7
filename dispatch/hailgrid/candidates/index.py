"""Rows of orders or drivers, found by place."""

import math
import zlib

import numpy as np

from hailgrid.candidates import kernels
from hailgrid.grid.plane import tangent_axes
from hailgrid.kernel import Floats, Ints, grown
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid.travel.sphere import Place

NOWHERE: Place = (0.0, 0.0, 0.0, 0.0)
_BUCKETS_IN_REACH = 8


def tie_of(key: str) -> float:
    """The number by which an id breaks ties."""
    return zlib.crc32(key.encode("utf-8", "replace")) / 2**32


class Space:
    """What indexes must share to search each other: the travel times, the limits and the plane."""

    def __init__(self, travel: Travel, settings: Settings) -> None:
        self.metric = travel.metric
        self.max_pickup_s = float(settings.max_pickup_s)
        self.stop_time_s = float(settings.stop_time_s)
        self.bucket_s = max(self.max_pickup_s, 1.0) / _BUCKETS_IN_REACH
        self._axes: Floats | None = None

    def axes(self, place: Place) -> Floats:
        """The plane's axes, in buckets per metre. It touches the Earth at the first place asked about."""
        if self._axes is None:
            x, y, z, _ = place
            lat, lon = math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))
            self._axes = np.array(tangent_axes(lat, lon)) / (self.bucket_s * self.metric.top_speed_mps)
        return self._axes


class Index:
    """A table whose columns are named in `kernels`. A removed slot is reused only after `recycle`."""

    def __init__(self, space: Space, *, of_orders: bool) -> None:
        self.rows: Floats = np.zeros((16, kernels.COLUMNS))
        self.count = 0
        self._space, self._of_orders = space, of_orders
        self._heads = np.full(kernels.SIDE**2, kernels.NONE, np.int64)
        self._links = np.zeros((16, 3), np.int64)
        self._found_slots, self._found_seconds = np.zeros(16, np.int64), np.zeros(16)
        self._free = list(range(15, -1, -1))
        self._removed: list[int] = []
        self._unlisted: set[int] = set()

    def add(
        self, place: Place, end: Place, seats: int, start: float, finish: float, ride_s: float, tie: float
    ) -> int:
        """Store a row, and return its slot."""
        if not self._free:
            self._grow()
        slot = self._free.pop()
        self.rows[slot] = (*place, *end, seats, start, finish, ride_s, tie, 0.0, 0.0)
        kernels.link(self._heads, self._links, self.rows, self._space.axes(place), slot)
        self.count += 1
        return slot

    def add_unlisted(self) -> int:
        """Return a slot that no search will find."""
        if not self._free:
            self._grow()
        self._unlisted.add(slot := self._free.pop())
        return slot

    def add_point(self, place: Place, start: float | None = None, tie: float = 0.0) -> int:
        """Store an order or a driver of which only the place is known, and perhaps the `START` column."""
        if self._of_orders:
            return self.add(place, NOWHERE, 1, math.inf if start is None else start, math.inf, 0.0, tie)
        return self.add(place, NOWHERE, 2**31, -math.inf if start is None else start, math.inf, 0.0, tie)

    def remove(self, slot: int) -> None:
        """Take a slot out of the searches."""
        self._removed.append(slot)
        if slot in self._unlisted:
            self._unlisted.remove(slot)
        else:
            kernels.unlink(self._heads, self._links, slot)
            self.count -= 1

    def recycle(self) -> None:
        """Let the removed slots be used again."""
        self._free += self._removed
        self._removed.clear()

    def move(self, slots: Ints, places: Floats) -> None:
        """Give each slot a new place."""
        kernels.move(self._heads, self._links, self.rows, self._space.axes(NOWHERE), slots, places)

    def nearest(
        self, probes: "Index", probe: int, now: float, limit: int | None = None, within_s: float = math.inf
    ) -> tuple[Ints, Floats]:
        """The slots here that can be paired with a row of the other side, and the seconds until pickup.

        They come soonest first, at most `limit` of them, and none with a drive longer than `within_s`.
        """
        space, count = self._space, 0
        if self.count:
            count = kernels.nearest(
                space.metric,
                self._heads,
                self._links,
                self.rows,
                probes.rows,
                probe,
                not self._of_orders,
                (float(now), min(space.max_pickup_s, within_s), space.stop_time_s),
                space.bucket_s,
                min(limit or self.count, self.count),
                self._found_slots,
                self._found_seconds,
            )
        return self._found_slots[:count].copy(), self._found_seconds[:count].copy()

    def arrays(self) -> tuple[Ints, Ints, Floats, float]:
        """The heads, links, rows and bucket time, for a kernel that calls `nearest` itself."""
        return self._heads, self._links, self.rows, self._space.bucket_s

    def _grow(self) -> None:
        size = 2 * len(self.rows)
        self._free = list(range(size - 1, len(self.rows) - 1, -1))
        self.rows, self._links = grown(self.rows, size), grown(self._links, size)
        self._found_slots, self._found_seconds = np.zeros(size, np.int64), np.zeros(size)

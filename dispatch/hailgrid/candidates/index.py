"""Tables of orders or drivers that can be searched by place."""

import numpy as np

from hailgrid.candidates import kernels
from hailgrid.kernel import Floats, Ints, Records, grown
from hailgrid.rules.book import PlainRules, Rules
from hailgrid.rules.rows import DRIVER, NONE, ORDER, DriverRow, OrderRow, packed
from hailgrid.travel.sphere import Place, point_of, tangent_axes

_SIDE, _BUCKETS_IN_REACH = 64, 8
"""Those of a small table."""

_SLOTS_PER_BUCKET = 1
"""A table with more slots than this for each bucket quarters its buckets, so that a search meets few rows."""


class Index:
    """The rows of orders or of drivers, each in a slot. A removed slot is reused only after `recycle`.

    A row goes into its bucket only when a search needs it, which many policies' orders never do.
    """

    def __init__(self, rules: Rules, *, of_orders: bool) -> None:
        self.rows: Records = np.zeros(16, ORDER if of_orders else DRIVER)
        self._bytes, self._size = self.rows.view(np.uint8).data, self.rows.itemsize
        self.count = 0
        """How many rows the searches can find."""
        self._of_orders = of_orders
        self._bucket_s = max(rules.max_pickup_s, 1.0) / _BUCKETS_IN_REACH
        self._bucket_m = self._bucket_s * rules.metric.top_speed_mps
        self._heads, self._links = np.full(_SIDE**2, NONE), np.zeros(16, kernels.LINK)
        self._axes: Floats = np.zeros((2, 3))
        self._has_plane = False
        self._free = list(range(15, -1, -1))
        self._removed: list[int] = []
        self._unlisted: set[int] = set()
        self._unlinked: dict[int, Place] = {}

    @property
    def buckets(self) -> kernels.Buckets:
        """The index as `kernels.nearest` takes it."""
        if self._unlinked:
            for slot, place in self._unlinked.items():
                kernels.link(self._heads, self._links, self._axes, slot, place)
            self._unlinked.clear()
        return self._heads, self._links, self._axes, self._bucket_s

    def add(self, row: OrderRow | DriverRow, place: Place) -> int:
        """Store a row that the searches should find at a place, and return its slot."""
        if not self._has_plane:  # It touches the Earth at the first place.
            self._axes, self._has_plane = np.array(tangent_axes(*point_of(place))) / self._bucket_m, True
        self.count += 1
        slot = self._take_slot()
        self.put(slot, row)
        self._unlinked[slot] = place
        return slot

    def put(self, slot: int, row: OrderRow | DriverRow) -> None:
        """Replace a slot's row by another at the same place."""
        self._bytes[slot * self._size : (slot + 1) * self._size] = packed(row)

    def change_speed(self, rules: Rules) -> None:
        """Lay the buckets out for other rules' top speed."""
        self._lay_out(self._bucket_s * rules.metric.top_speed_mps, len(self._heads))

    def _lay_out(self, bucket_m: float, count: int) -> None:
        old_heads, factor = self._heads, self._bucket_m / bucket_m
        self._heads, self._axes, self._bucket_m = np.full(count, NONE), self._axes * factor, bucket_m
        kernels.rescale(old_heads, self._heads, self._links, factor)

    def add_unlisted(self) -> int:
        """Return a slot that has no row, and that no search will find."""
        self._unlisted.add(slot := self._take_slot())
        return slot

    def unlist(self, slot: int) -> None:
        """Take a slot out of the searches, and keep its row."""
        self._unlisted.add(slot)
        self.count -= 1
        if self._unlinked.pop(slot, None) is None:
            kernels.unlink(self._heads, self._links, slot)

    def relist(self, slot: int, place: Place) -> None:
        """Let the searches find a slot again."""
        self._unlisted.remove(slot)
        self.count += 1
        self._unlinked[slot] = place

    def remove(self, slot: int) -> None:
        """Take a slot out of the searches, and give it up."""
        self._removed.append(slot)
        if slot in self._unlisted:
            self._unlisted.remove(slot)
            return
        self.count -= 1
        if self._unlinked.pop(slot, None) is None:
            kernels.unlink(self._heads, self._links, slot)

    def recycle(self) -> None:
        """Let the removed slots be used again."""
        self._free += self._removed
        self._removed.clear()

    def move(self, slots: Ints, places: Floats) -> None:
        """Give each of some drivers a new place."""
        kernels.move(self.buckets, self.rows, slots, places)

    def nearest(
        self, rules: PlainRules, probes: Records, probe: int, limit: int | None
    ) -> tuple[Ints, Floats]:
        """The first `limit` slots that can be paired with a row of the other side, and the seconds to pickup."""
        count = min(limit or self.count, self.count)
        slots, seconds = np.empty(count, np.int64), np.empty(count)
        if count:
            rows = (self.rows, probes) if self._of_orders else (probes, self.rows)
            count = kernels.nearest(rules, self.buckets, rows, probe, not self._of_orders, slots, seconds)
        return slots[:count], seconds[:count]

    def _take_slot(self) -> int:
        if not self._free:
            size = 2 * len(self.rows)
            self._free = list(range(size - 1, len(self.rows) - 1, -1))
            self.rows, self._links = grown(self.rows, size), grown(self._links, size)
            self._bytes = self.rows.view(np.uint8).data
            if size > _SLOTS_PER_BUCKET * len(self._heads):
                self._bucket_s /= 2
                self._lay_out(self._bucket_m / 2, 4 * len(self._heads))
        return self._free.pop()

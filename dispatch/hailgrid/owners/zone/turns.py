"""Bounds the work of one decision, by showing the policy a crowd of orders in parts.

Matching takes at least orders times cars, and up to the cube of the orders that compete for the same cars. So a
policy sees only so many orders at one place, and only so many in all. The others queue. When a shown order leaves,
the one that has waited longest is called in its stead, so a crowd that has cars is served with no pause. Orders that
find no car give way every few seconds to those that have had fewer turns, so that they cannot block the rest.
"""

import math

import numpy as np

from hailgrid.candidates import Candidates
from hailgrid.kernel import Bools, Ints, Records, grown
from hailgrid.model import Order

AT_ONE_PLACE = 128
"""The most orders shown at one place. Bookings, guests and each priority count apart from the others."""

IN_ONE_ZONE = 1000
PAIRS = 4_000_000
"""A zone shows `IN_ONE_ZONE` orders, or more if they make no more than this many pairs with its cars."""

PARTS = 4
"""A zone that is given over half its limit at once, or that has a queue, fills up in this many steps."""

TURN_S = 5.0

_PLACE_DEGREES = 0.005
_ROW = np.dtype([("place", np.int64), ("priority", np.int64), ("turns", np.int64), ("ready_at", float)])


def place_of(order: Order) -> tuple[int, int]:
    """The square, about 500 m from north to south, that an order is picked up in."""
    return round(order.pickup_lat / _PLACE_DEGREES), round(order.pickup_lon / _PLACE_DEGREES)


class Turns:
    """Chooses which of a zone's orders queue. Call `deal` before each decision."""

    def __init__(self, candidates: Candidates) -> None:
        self._candidates = candidates
        self._rows: Records = np.zeros(0, _ROW)
        self._unread: set[int] = set()
        """The slots whose rows are not yet those of their orders."""
        self._spare = AT_ONE_PLACE
        """How many more orders can come before any place might be too full."""
        self._shown = 0
        """How many orders the last deal found room for."""
        self._turn_at = math.inf

    def next_timer(self) -> float:
        """When a queueing order can next be shown; minus infinity if there is room for it."""
        if not self._candidates.queued:
            return math.inf
        return -math.inf if len(self._candidates.orders) < self._shown else self._turn_at

    def deal(self, now: float) -> None:
        """Send the orders that are too many to the queue, and call from it those that there is room for."""
        candidates = self._candidates
        new, count = candidates.new_orders, len(candidates.orders)
        self._unread.update(new)
        self._spare -= len(new)
        in_parts = bool(candidates.queued) or (count > AT_ONE_PLACE and len(new) > self._most() // 2)
        if not candidates.queued:
            self._turn_at = math.inf
            if count <= AT_ONE_PLACE or (self._spare >= 0 and count <= self._most() and not in_parts):
                return
        elif not new and self.next_timer() > now and count <= self._most():
            return
        slots = np.array([*candidates.orders, *candidates.queued], np.int64)
        self._read()
        is_shown = np.arange(len(slots)) < count
        has_turn = is_known = is_shown & ~np.isin(slots, new)
        if now >= self._turn_at:
            self._rows["turns"][slots[has_turn]] += 1
            has_turn, self._turn_at = np.zeros_like(has_turn), math.inf
        chosen = self._choose(self._rows[slots], has_turn)
        self._shown = len(chosen)
        if in_parts:
            chosen = chosen[is_known[chosen] | ((~is_known[chosen]).cumsum() <= self._most() // PARTS)]
        is_chosen = np.isin(np.arange(len(slots)), chosen)
        candidates.queue(slots[is_shown & ~is_chosen].tolist())
        candidates.call(slots[chosen[~is_shown[chosen]]].tolist())
        if candidates.queued:
            self._turn_at = min(self._turn_at, now + TURN_S)

    def _most(self) -> int:
        return max(IN_ONE_ZONE, PAIRS // max(self._candidates.driver_count, 1))

    def _read(self) -> None:
        candidates = self._candidates
        if len(self._rows) < candidates.slots:
            self._rows = grown(self._rows, candidates.slots)
        for slot in self._unread:
            if order := candidates.orders.get(slot):
                place = hash((*place_of(order), order.is_booking, order.priority, slot in candidates.guests))
                self._rows[slot] = place, order.priority, 0, order.ready_at
        self._unread.clear()

    def _choose(self, rows: Records, has_turn: Bools) -> Ints:
        """The rows to show, by priority: those whose turn it is, then those with fewest turns, the oldest first."""
        ranked = np.lexsort((rows["ready_at"], rows["turns"], ~has_turn, -rows["priority"]))
        by_place = np.argsort(rows["place"][ranked], kind="stable")
        places = rows["place"][ranked[by_place]]
        ahead = np.empty(len(rows), np.int64)
        ahead[by_place] = np.arange(len(rows)) - np.searchsorted(places, places)
        self._spare = AT_ONE_PLACE - 1 - int(ahead.max())
        return ranked[ahead < AT_ONE_PLACE][: self._most()]

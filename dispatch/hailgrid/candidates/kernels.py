"""The spatial index, and the search for the nearest pairs that the rule book allows.

The index is a square of buckets that wraps around, laid on a plane that never lengthens a distance. Each
bucket is a doubly linked list of slots.
"""

import math
from typing import cast

import numpy as np

from hailgrid.kernel import Floats, Ints, Records, kernel, leaf
from hailgrid.rules.book import PlainRules, longest_drive_s, named, pickup_seconds
from hailgrid.rules.rows import NONE, place_of, put_at
from hailgrid.travel.sphere import Place, place_at

LINK = np.dtype([("next", int), ("previous", int), ("bucket", int), ("east", float), ("north", float)])

_MOST_SORTED = 64
"""A search for more partners than this keeps them in a heap, since keeping them in order takes quadratic time."""

FOR_ORDER = cast(bool, np.True_)
"""For `probe_is_order`. Given a plain True, Numba would compile the search a second time."""

Buckets = tuple[Ints, Records, Floats, float]
"""Each bucket's first slot, each slot's link, the plane's two axes in buckets per metre, and the least time
to cross a bucket. A named tuple would add a microsecond to every call."""


@leaf
def _side(heads: Ints) -> int:
    """How many buckets lie along each edge of the square. It is a power of two."""
    return int(math.sqrt(len(heads)))


@leaf
def _bucket(side: int, column: int, row: int) -> int:
    return (column & side - 1) * side + (row & side - 1)


@leaf
def project(axes: Floats, place: Place) -> tuple[float, float]:
    x, y, z, _ = place
    return axes[0, 0] * x + axes[0, 1] * y + axes[0, 2] * z, axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z


@leaf
def unlink(heads: Ints, links: Records, slot: int) -> None:
    """Take a slot out of its bucket."""
    own = links[slot]
    if own.previous == NONE:
        heads[own.bucket] = own.next
    else:
        links[own.previous].next = own.next
    if own.next != NONE:
        links[own.next].previous = own.previous


@leaf
def link(heads: Ints, links: Records, axes: Floats, slot: int, place: Place) -> None:
    """Put a slot in the bucket of a place."""
    links[slot].east, links[slot].north = project(axes, place)
    _put_in_bucket(heads, links, slot)


@leaf
def rescale(old_heads: Ints, heads: Ints, links: Records, factor: float) -> None:
    """Move every slot to the empty `heads`, whose buckets are `factor` times as many to the metre."""
    for slot in old_heads:
        while slot != NONE:
            own, following = links[slot], links[slot].next
            own.east, own.north = own.east * factor, own.north * factor
            _put_in_bucket(heads, links, slot)
            slot = following


@leaf
def _put_in_bucket(heads: Ints, links: Records, slot: int) -> None:
    own = links[slot]
    own.bucket = _bucket(_side(heads), math.floor(own.east), math.floor(own.north))
    own.next, own.previous = heads[own.bucket], NONE
    if own.next != NONE:
        links[own.next].previous = slot
    heads[own.bucket] = slot


@leaf
def move(buckets: Buckets, drivers: Records, slots: Ints, places: Floats) -> None:
    """Give each of some drivers a new place."""
    heads, links, axes, _ = buckets
    for index, slot in enumerate(slots):
        put_at(drivers[slot].place, place_at(places, index))
        unlink(heads, links, slot)
        link(heads, links, axes, slot, place_at(places, index))


@leaf
def insert_sorted(slots: Ints, keys: Floats, count: int, slot: int, key: float) -> int:
    """Add a slot to the first `count`, by rising key, and return their new number. If full, the last drops out."""
    position = min(count, len(slots) - 1)
    while position > 0 and keys[position - 1] > key:
        slots[position], keys[position] = slots[position - 1], keys[position - 1]
        position -= 1
    slots[position], keys[position] = slot, key
    return min(count + 1, len(slots))


@leaf
def _sift_down(slots: Ints, keys: Floats, size: int, slot: int, key: float) -> None:
    """Replace the top of a heap, which is its greatest key."""
    position = 0
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size and keys[child + 1] > keys[child]:
            child += 1
        if keys[child] <= key:
            break
        slots[position], keys[position] = slots[child], keys[child]
        position = child
    slots[position], keys[position] = slot, key


@leaf
def _insert_in_heap(slots: Ints, keys: Floats, count: int, slot: int, key: float) -> int:
    """As `insert_sorted`, for a heap. If it is full, the greatest drops out."""
    if count == len(slots):
        _sift_down(slots, keys, count, slot, key)
        return count
    position = count
    while position > 0 and keys[(position - 1) // 2] < key:
        parent = (position - 1) // 2
        slots[position], keys[position] = slots[parent], keys[parent]
        position = parent
    slots[position], keys[position] = slot, key
    return count + 1


@leaf
def _sort_heap(slots: Ints, keys: Floats, count: int) -> None:
    for last in range(count - 1, 0, -1):
        slot, key = slots[last], keys[last]
        slots[last], keys[last] = slots[0], keys[0]
        _sift_down(slots, keys, last, slot, key)


@leaf
def _gap(at: float, bucket: int) -> float:
    """Along one axis, how far a point is from a bucket."""
    return max(bucket - at, at - bucket - 1, 0.0)


@leaf
def nearest(
    plain: PlainRules,
    buckets: Buckets,
    rows: tuple[Records, Records],
    probe: int,
    probe_is_order: bool,
    slots: Ints,
    seconds: Floats,
) -> int:
    """Fill `slots` and `seconds` with one order's or driver's best partners, and return their number.

    `rows` are the orders and the drivers, and `buckets` hold the side that the probe is not on. Rings of buckets
    are searched outwards until none can hold a better partner. The pickup limit is less than half the square,
    so no bucket is met twice.
    """
    (heads, links, axes, bucket_s), (orders, drivers), rules = buckets, rows, named(plain)
    east, north = project(axes, place_of(orders[probe].pickup if probe_is_order else drivers[probe].place))
    column, row, side = math.floor(east), math.floor(north), _side(heads)
    count, worst_s, ring, in_heap = 0, np.inf, 0, len(slots) > _MOST_SORTED
    reach = longest_drive_s(rules) / bucket_s + 1e-6
    while ring - 1 <= reach:
        for across in range(-ring, ring + 1):
            for up in range(-ring, ring + 1, 1 if abs(across) == ring else 2 * ring):
                slot = heads[_bucket(side, column + across, row + up)]
                if (
                    slot == NONE
                    or _gap(east, column + across) ** 2 + _gap(north, row + up) ** 2 > reach * reach
                ):
                    continue
                while slot != NONE:
                    if (links[slot].east - east) ** 2 + (links[slot].north - north) ** 2 <= reach * reach:
                        order, driver = (probe, slot) if probe_is_order else (slot, probe)
                        pickup_s = pickup_seconds(rules, orders[order], drivers[driver], worst_s)
                        if pickup_s < worst_s:
                            if in_heap:
                                count = _insert_in_heap(slots, seconds, count, slot, pickup_s)
                            else:
                                count = insert_sorted(slots, seconds, count, slot, pickup_s)
                            if count == len(slots):
                                worst_s = seconds[0 if in_heap else count - 1]
                                reach = min(reach, worst_s / bucket_s + 1e-6)
                    slot = links[slot].next
        ring += 1
    if in_heap:
        _sort_heap(slots, seconds, count)
    return count


@kernel
def soonest_pickups(
    rules: PlainRules, buckets: Buckets, rows: tuple[Records, Records], orders: Ints
) -> Floats:
    """For each order, the seconds until the nearest driver could be there; infinity if none can."""
    slots, seconds = np.empty(1, np.int64), np.full(len(orders), np.inf)
    for index, order in enumerate(orders):
        nearest(rules, buckets, rows, order, FOR_ORDER, slots, seconds[index:])
    return seconds

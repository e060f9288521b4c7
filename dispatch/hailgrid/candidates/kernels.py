"""The spatial index, and the search for pairs that break no limit.

Orders and drivers are rows of the same shape. The index is a square of buckets that wraps around, laid on a
plane that never lengthens a distance; each bucket is a doubly linked list of slots.
"""

import math

import numpy as np

from hailgrid.kernel import Floats, Ints, kernel, leaf
from hailgrid.travel.metric import Metric, leg_seconds
from hailgrid.travel.sphere import Place, place_at

# Columns 0 to 3 are a place: an order's pickup, or where a driver is free.
END = 4  # Four columns: an order's drop-off, or a driver's destination.
SEATS = 8
START = 9  # An order's latest pickup, or when a driver is free.
FINISH = 10  # An order's latest drop-off, or the end of a driver's shift.
RIDE_S = 11  # An order's direct ride; for a driver, 1 if it has a destination.
TIE = 12  # A number in [0, 1) made from the id.
EAST, NORTH = 13, 14
COLUMNS = 15

NEXT, PREVIOUS, BUCKET = 0, 1, 2
SIDE = 64
NONE = -1
TIE_S = 1e-6


@leaf
def _bucket(column: int, row: int) -> int:
    return (column % SIDE) * SIDE + row % SIDE


@leaf
def unlink(heads: Ints, links: Ints, slot: int) -> None:
    """Take a slot out of its bucket."""
    following, previous = links[slot, NEXT], links[slot, PREVIOUS]
    if previous == NONE:
        heads[links[slot, BUCKET]] = following
    else:
        links[previous, NEXT] = following
    if following != NONE:
        links[following, PREVIOUS] = previous


@leaf
def link(heads: Ints, links: Ints, rows: Floats, axes: Floats, slot: int) -> None:
    """Put a slot in the bucket of its row's place. `axes` are east and north, in buckets per metre."""
    x, y, z, _ = place_at(rows, slot)
    rows[slot, EAST] = axes[0, 0] * x + axes[0, 1] * y + axes[0, 2] * z
    rows[slot, NORTH] = axes[1, 0] * x + axes[1, 1] * y + axes[1, 2] * z
    bucket = _bucket(math.floor(rows[slot, EAST]), math.floor(rows[slot, NORTH]))
    links[slot, NEXT], links[slot, PREVIOUS], links[slot, BUCKET] = heads[bucket], NONE, bucket
    if heads[bucket] != NONE:
        links[heads[bucket], PREVIOUS] = slot
    heads[bucket] = slot


@leaf
def move(heads: Ints, links: Ints, rows: Floats, axes: Floats, slots: Ints, places: Floats) -> None:
    """Give each slot a new place."""
    for index in range(len(slots)):
        unlink(heads, links, slots[index])
        for column in range(4):
            rows[slots[index], column] = places[index, column]
        link(heads, links, rows, axes, slots[index])


@leaf
def end_place(rows: Floats, slot: int) -> Place:
    """An order's drop-off, or a driver's destination."""
    return rows[slot, END], rows[slot, END + 1], rows[slot, END + 2], rows[slot, END + 3]


@leaf
def pickup_seconds(
    metric: Metric,
    orders: Floats,
    order: int,
    drivers: Floats,
    driver: int,
    limits: tuple[float, float, float],
) -> float:
    """From now until the driver is at the pickup, or infinity if serving the order would break a limit.

    `limits` are the time now, the longest drive to a pickup, and the time spent at a stop. Up to a
    microsecond that depends on both ids is added, so that every zone breaks a tie the same way.
    """
    now, max_pickup_s, stop_time_s = limits
    if orders[order, SEATS] > drivers[driver, SEATS]:
        return np.inf
    drive_s = leg_seconds(metric, place_at(drivers, driver), place_at(orders, order))
    pickup_s = max(drivers[driver, START] - now, 0.0) + drive_s
    done_at = now + pickup_s + stop_time_s + orders[order, RIDE_S]
    if drive_s > max_pickup_s or now + pickup_s > orders[order, START] or done_at > orders[order, FINISH]:
        return np.inf
    if drivers[driver, FINISH] < np.inf:
        done_at += stop_time_s
        if drivers[driver, RIDE_S] > 0:
            done_at += leg_seconds(metric, end_place(orders, order), end_place(drivers, driver))
        if done_at > drivers[driver, FINISH]:
            return np.inf
    mixed: float = (orders[order, TIE] + 0.5) * (drivers[driver, TIE] + 0.5) * 1048573.0
    return float(pickup_s + TIE_S * (mixed - math.floor(mixed)))


@leaf
def insert_sorted(slots: Ints, seconds: Floats, count: int, limit: int, slot: int, pickup_s: float) -> int:
    """Add to a sorted list of at most `limit`, and return its new length."""
    position = min(count, limit - 1)
    while position > 0 and seconds[position - 1] > pickup_s:
        slots[position], seconds[position] = slots[position - 1], seconds[position - 1]
        position -= 1
    slots[position], seconds[position] = slot, pickup_s
    return min(count + 1, limit)


@leaf
def nearest(
    metric: Metric,
    heads: Ints,
    links: Ints,
    rows: Floats,
    probes: Floats,
    probe: int,
    probe_is_order: bool,
    limits: tuple[float, float, float],
    bucket_s: float,
    limit: int,
    slots: Ints,
    seconds: Floats,
) -> int:
    """Fill `slots` and `seconds` with the `limit` best partners of one probe row, and return their number.

    Rings of buckets are searched outwards until none can hold a better one. Crossing a bucket takes at
    least `bucket_s`, and the pickup limit is less than SIDE / 2 buckets, so no bucket is met twice.
    """
    east, north = probes[probe, EAST], probes[probe, NORTH]
    column, row = math.floor(east), math.floor(north)
    count, worst_s = 0, np.inf
    reach = limits[1] / bucket_s + 1e-6
    ring = 0
    while ring - 1 <= reach:
        for across in range(-ring, ring + 1):
            for up in range(-ring, ring + 1, 1 if abs(across) == ring else 2 * ring):
                slot = heads[_bucket(column + across, row + up)]
                while slot != NONE:
                    if (rows[slot, EAST] - east) ** 2 + (rows[slot, NORTH] - north) ** 2 <= reach * reach:
                        if probe_is_order:
                            pickup_s = pickup_seconds(metric, probes, probe, rows, slot, limits)
                        else:
                            pickup_s = pickup_seconds(metric, rows, slot, probes, probe, limits)
                        if pickup_s < worst_s:
                            count = insert_sorted(slots, seconds, count, limit, slot, pickup_s)
                            if count == limit:
                                worst_s = seconds[limit - 1]
                                reach = min(reach, worst_s / bucket_s + 1e-6)
                    slot = links[slot, NEXT]
        ring += 1
    return count


@kernel
def soonest_pickups(
    metric: Metric,
    index: tuple[Ints, Ints, Floats, float],
    order_rows: Floats,
    limits: tuple[float, float, float],
    orders: Ints,
) -> Floats:
    """For each order, the seconds until the nearest driver could be there; infinity if none can."""
    heads, links, rows, bucket_s = index
    slots, seconds = np.empty(1, np.int64), np.full(len(orders), np.inf)
    for row, order in enumerate(orders):
        nearest(
            metric, heads, links, rows, order_rows, order, True, limits, bucket_s, 1, slots, seconds[row:]
        )
    return seconds

"""The part of the city in which a zone's policy is shown drivers and guests.

It is a square of small tiles that wraps around, on a plane that never lengthens a distance. Two places that share a
tile by wrapping are both in the area if either is, which shows a driver needlessly but hides none.
"""

import math

import numpy as np

from hailgrid.candidates.kernels import FOR_ORDER, Buckets, nearest, project
from hailgrid.kernel import Bools, Floats, Ints, Records, kernel, leaf
from hailgrid.rules.book import PlainRules, longest_drive_s, named
from hailgrid.rules.rows import place_of
from hailgrid.travel.sphere import sphere_place, tangent_axes

KEPT_S = 300.0
"""A tile stays in the area this long after an order last needed it."""

SCARCE_S = 300.0
"""Where drivers are scarce, their prices depend on far places. So an order whose last choice is this far away
needs twice that distance, and one whose choices are near needs little more than those."""

_SIDE = 128
"""A power of two."""
_TILES_IN_REACH = 32


class Area:
    """The surroundings of a zone's recent orders, as far out as the drivers that they could choose from."""

    def __init__(self, lat: float, lon: float, reach_m: float, slack_m: float) -> None:
        """Lay the tiles around a point. `slack_m` is how far a point can be from its place on the roads."""
        tile_m = max(reach_m, 1.0) / _TILES_IN_REACH
        self._axes, self._tile_m = np.array(tangent_axes(lat, lon)) / tile_m, tile_m
        self._slack_m = slack_m
        self._until = np.full(_SIDE**2, -np.inf)

    def tiles_of(self, points: Floats) -> Ints:
        """The tile of each row of latitude and longitude."""
        return _tiles_of(self._axes, points)

    def has(self, tiles: Ints, now: float) -> Bools:
        """Whether each tile is in the area."""
        return self._until[tiles] > now

    def widen(
        self, rules: PlainRules, buckets: Buckets, rows: tuple[Records, Records], orders: Ints, count: int
    ) -> bool:
        """Grow a step towards holding each order's `count` nearest drivers, and say whether it had to.

        Show the drivers on the new tiles and call again, until it did not.
        """
        return _widen(
            self._until, self._axes, self._tile_m, self._slack_m, rules, buckets, rows, orders, count
        )


@leaf
def _tile(column: int, row: int) -> int:
    return (column & _SIDE - 1) * _SIDE + (row & _SIDE - 1)


@kernel
def _tiles_of(axes: Floats, points: Floats) -> Ints:
    tiles = np.empty(len(points), np.int64)
    for index in range(len(points)):
        east, north = project(axes, sphere_place(points[index, 0], points[index, 1]))
        tiles[index] = _tile(math.floor(east), math.floor(north))
    return tiles


@kernel
def _widen(
    until: Floats,
    axes: Floats,
    tile_m: float,
    slack_m: float,
    plain: PlainRules,
    buckets: Buckets,
    rows: tuple[Records, Records],
    orders: Ints,
    count: int,
) -> bool:
    rules, grew = named(plain), False
    slots, seconds = np.empty(count, np.int64), np.empty(count)
    for order in orders:
        found = nearest(plain, buckets, rows, order, FOR_ORDER, slots, seconds)
        last_s = seconds[-1] if found == count else np.inf
        within_s = min(last_s * (1 + last_s / SCARCE_S), longest_drive_s(rules))
        radius = min((within_s * rules.metric.top_speed_mps + slack_m) / tile_m, _SIDE)
        east, north = project(axes, place_of(rows[0][order].pickup))
        gap = _gap(until, east, north, radius, rules.now)
        # Drivers that are not shown yet may be much nearer than the last one that is.
        _keep(until, east, north, min(radius, 1.25 * gap + 1.5), rules.now + KEPT_S)
        grew |= gap < np.inf
    return grew


@leaf
def _gap(until: Floats, east: float, north: float, radius: float, now: float) -> float:
    """How far the nearest tile is that touches a disc and is not in the area."""
    least = np.inf
    for column in range(math.floor(east - radius), math.floor(east + radius) + 1):
        across, first, end = _column_of_disc(column, east, north, radius)
        for row in range(first, end):
            if until[_tile(column, row)] <= now:
                least = min(least, across**2 + max(abs(row + 0.5 - north) - 0.5, 0.0) ** 2)
    return math.sqrt(least)


@leaf
def _keep(until: Floats, east: float, north: float, radius: float, keep_until: float) -> None:
    """Keep the tiles that touch a disc until a time, which is later than any before."""
    for column in range(math.floor(east - radius), math.floor(east + radius) + 1):
        _, first, end = _column_of_disc(column, east, north, radius)
        for row in range(first, end):
            until[_tile(column, row)] = keep_until


@leaf
def _column_of_disc(column: int, east: float, north: float, radius: float) -> tuple[float, int, int]:
    """How far a column of tiles is from a disc's centre, and the range of its rows that touch the disc."""
    across = max(abs(column + 0.5 - east) - 0.5, 0.0)
    height = math.sqrt(max(radius**2 - across**2, 0.0))
    return across, math.floor(north - height), math.floor(north + height) + 1

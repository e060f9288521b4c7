"""The shapes of streets, and where on Earth a spot is.

All of the dispatcher passes points, as latitude and longitude, so a point has to say which way a car faces. A car's
point therefore lies on its street's *lane*, `LANE_M` beside the centre line. Such a point leads back to its very spot,
even on a bridge above another street.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hailgrid.kernel import Floats, leaf, shared
from hailgrid.travel.sphere import Place, place_at, point_of
from hailgrid.travel.spots import STEPS, parts_of

LANE_M = 1.2345
"""An odd figure, so that no point which a person gives is taken for a car's."""

FIRST_NODE, LAST_NODE, FIRST_BEND, END_OF_BENDS = range(4)
"""The columns of `CentreLines.rows`."""

SHARE = 3
"""The column of a bend's vertex that says how far along its line it is."""

Vector = tuple[float, float, float]

_NO_PLACES = np.frombuffer(bytes(32)).reshape(1, 4)  # Read-only like a mapped file, so Numba sees one type.


class CentreLines(NamedTuple):
    """The centre lines of a network's streets. Each runs from a node, by way of any bends, to a node."""

    rows: NDArray[np.int32] = np.frombuffer(bytes(16), np.int32).reshape(1, 4)
    vertices: Floats = _NO_PLACES
    """The nodes, and then the bends."""
    places: Floats = _NO_PLACES
    """The nodes as travel takes them, which may be centimetres from their vertices."""
    lane_m: float = LANE_M
    """How far to the right of the centre line cars drive. It is negative where they keep left."""


@shared
def vertex_of(lines: CentreLines, line: int, count: int) -> tuple[int, float]:
    """A line's vertex that has `count` before it, and its share of the line. Past the bends comes the last node."""
    vertex = int(np.int64(lines.rows[line, FIRST_BEND])) + count - 1
    if count == 0:
        return int(np.int64(lines.rows[line, FIRST_NODE])), 0.0
    if vertex >= lines.rows[line, END_OF_BENDS]:
        return int(np.int64(lines.rows[line, LAST_NODE])), 1.0
    return vertex, lines.vertices[vertex, SHARE]


@leaf
def piece_at(lines: CentreLines, street: int, step: int) -> tuple[int, int, float, int]:
    """The straight piece that holds a step: its two vertices in the street's direction, the share of it that lies
    before the step, and the step at which it ends."""
    line, is_back = street >> 1, street & 1
    share = (STEPS - step if is_back else step) / STEPS
    low, high = 0, int(np.int64(lines.rows[line, END_OF_BENDS] - lines.rows[line, FIRST_BEND])) + 1
    while high - low > 1:
        middle = (low + high) // 2
        at = vertex_of(lines, line, middle)[1]
        low, high = (middle, high) if at < share or (at == share and not is_back) else (low, middle)
    (first, before), (last, after) = vertex_of(lines, line, low), vertex_of(lines, line, high)
    along = (share - before) / (after - before)
    if is_back:
        return last, first, 1 - along, STEPS - math.floor(before * STEPS)
    return first, last, along, math.ceil(after * STEPS)


@leaf
def place_on(lines: CentreLines, spot: float) -> Place:
    """The place of a spot."""
    if spot >= 0:
        return place_at(lines.places, int(spot))
    street, step, _ = parts_of(spot)
    first, last, along, _ = piece_at(lines, street, step)
    a = place_at(lines.places if first < len(lines.places) else lines.vertices, first)
    b = place_at(lines.places if last < len(lines.places) else lines.vertices, last)
    return a[0] + along * (b[0] - a[0]), a[1] + along * (b[1] - a[1]), a[2] + along * (b[2] - a[2]), spot


@leaf
def right_of(a: Place, b: Place) -> Vector:
    """The level unit vector that points to the right of a car which drives from `a` to `b`."""
    x, y, z = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    x, y, z = y * a[2] - z * a[1], z * a[0] - x * a[2], x * a[1] - y * a[0]
    size = math.sqrt(x * x + y * y + z * z)
    return x / size, y / size, z / size


@leaf
def point_on(lines: CentreLines, spot: float) -> tuple[float, float]:
    """The point of a spot on a street: on its lane, or on the centre line if either direction will do."""
    street, step, either = parts_of(spot)
    first, last, along, _ = piece_at(lines, street, step)
    a, b = place_at(lines.vertices, first), place_at(lines.vertices, last)
    right, aside_m = right_of(a, b), 0.0 if either else lines.lane_m
    x = a[0] + along * (b[0] - a[0]) + aside_m * right[0]
    y = a[1] + along * (b[1] - a[1]) + aside_m * right[1]
    return point_of((x, y, a[2] + along * (b[2] - a[2]) + aside_m * right[2], 0.0))

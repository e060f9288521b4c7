"""The street nearest to a point, from a tree of straight pieces that needs no pointers.

The tree is an array of rows, one for each piece of a street and one for each node. The middle row of any stretch longer
than a leaf splits that stretch along an axis, and says how far the rows before it and after it reach along that axis.
"""

import math
from typing import NamedTuple

import numpy as np

from hailgrid.kernel import Bools, Floats, Ints, kernel, leaf
from hailgrid.travel.lines import FIRST_NODE, LANE_M, LAST_NODE, SHARE, CentreLines, place_on, right_of
from hailgrid.travel.metric import Words
from hailgrid.travel.sphere import Place, chord_m, place_at, sphere_place
from hailgrid.travel.spots import STEPS, spot_on

FIRST, LAST, LINE, KIND, LOW_REACH, HIGH_REACH = range(6)
"""The columns of a row. `FIRST` and `LAST` are vertices, and both are the node itself where `LINE` is -1."""

_AXIS, KERB, TWO_WAY, ISLAND, KERB_AT_FIRST, KERB_AT_LAST = 3, 4, 8, 16, 32, 64
"""The bits of `KIND`: a car may stop here; it may drive both ways; no road leads here from the network; a car may stop
at the line's first node; and at its last."""

_ON_NODE_M, _ON_LANE_M, _ON_PIECE_M = 1e-5, 1e-4, 1e-7
"""A point this near to a node or a lane is one that the network gave out, and no measurement."""

_OVERLAP_M = 0.05
"""Where a street runs nearly straight on, the ends of two lanes overlap by less than this. The nearer lane counts."""

AT_JUNCTION_M = 8.0
"""A point this near to the end of its street stands for the junction. A few metres of error could put it on any arm."""

_MIDDLE_M = 1.0
"""A point this near to the centre line of a two-way street is on neither side of it."""

_ISLAND_M = 50.0
"""A point is on an island if every other street is this much further away. A rider can walk less."""

_LEAF_ROWS = 8
SEARCH_ROOM = (48, 3)


class Ground(NamedTuple):
    """All that it takes to find a point's place."""

    tree: Words
    lines: CentreLines
    reach_m: float


def spatial_order(points: Floats) -> tuple[Ints, Ints]:
    """An order in which neighbours on the map are close, and its splits: first, middle and end row, and axis."""
    order, splits, stretches = np.arange(len(points)), [], [(0, len(points))]
    while stretches:
        low, high = stretches.pop()
        if high - low > _LEAF_ROWS:
            inside, middle = points[order[low:high], :3], (low + high) // 2
            axis = np.argmax(inside.max(axis=0) - inside.min(axis=0))
            order[low:high] = order[low:high][np.argsort(inside[:, axis], kind="stable")]
            splits.append((low, middle, high, axis))
            stretches += [(low, middle), (middle + 1, high)]
    return order, np.array(splits, int).reshape(-1, 4)


def plant(pieces: Ints, vertices: Floats) -> Words:
    """The tree of some rows that have their first four columns."""
    a, b = vertices[pieces[:, FIRST], :3], vertices[pieces[:, LAST], :3]
    order, splits = spatial_order((a + b) / 2)
    tree = np.column_stack((pieces[order], np.zeros((len(order), 2)))).astype(np.int32)
    least, most = np.floor(np.minimum(a, b))[order].T.copy(), np.ceil(np.maximum(a, b))[order].T.copy()
    tree[splits[:, 1], KIND] |= splits[:, 3]
    for low, middle, high, axis in splits.tolist():
        tree[middle, LOW_REACH:] = most[axis, low:middle].max(), least[axis, middle + 1 : high].min()
    return tree


def tree_of_nodes(rows: Floats, nodes: Words, kerbs: Bools) -> Words:
    """The tree for a file of format 1 or 2, whose own has a row of x, y, z and axis for each of `nodes`."""
    axes = rows[:, 3].astype(int)
    at, kinds = rows[np.arange(len(rows)), axes], axes | KERB * kerbs[nodes]
    return np.column_stack((nodes, nodes, -np.ones_like(nodes), kinds, np.ceil(at), np.floor(at))).astype(
        np.int32
    )


@leaf
def _ends(ground: Ground, row: int) -> tuple[Place, Place]:
    vertices = ground.lines.vertices
    return place_at(vertices, ground.tree[row, FIRST]), place_at(vertices, ground.tree[row, LAST])


@leaf
def foot_on(ground: Ground, row: int, point: Place) -> tuple[float, float]:
    """How far a point is from a row's piece, and at what share of the piece's line it is abreast."""
    a, b = _ends(ground, row)
    x, y, z = point[0] - a[0], point[1] - a[1], point[2] - a[2]
    dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
    size = dx * dx + dy * dy + dz * dz
    along = (x * dx + y * dy + z * dz) / size if size else 0.0
    inside = min(max(along, 0.0), 1.0)
    return math.sqrt((x - inside * dx) ** 2 + (y - inside * dy) ** 2 + (z - inside * dz) ** 2), along


@leaf
def _aside_m(ground: Ground, row: int, point: Place) -> float:
    """How far a point lies from a piece's centre line, towards the lane of the line's own direction."""
    a, b = _ends(ground, row)
    right = right_of(a, b)
    right_m = (point[0] - a[0]) * right[0] + (point[1] - a[1]) * right[1] + (point[2] - a[2]) * right[2]
    return right_m if ground.lines.lane_m > 0 else -right_m


@leaf
def step_on(ground: Ground, row: int, along: float) -> int:
    """The step of a line at a share of one of its pieces."""
    vertices, nodes = ground.lines.vertices, len(ground.lines.places)
    first, last = ground.tree[row, FIRST], ground.tree[row, LAST]
    before = vertices[first, SHARE] if first >= nodes else 0.0
    after = vertices[last, SHARE] if last >= nodes else 1.0
    share = before + min(max(along, 0.0), 1.0) * (after - before)
    return min(max(round(share * STEPS), 1), STEPS - 1)


@leaf
def _off_lane_m(ground: Ground, row: int, point: Place, gap_m: float, along: float) -> float:
    """How far a point is from a row's lane, or infinity if it is not abreast. A node's own point is 0 from it."""
    if ground.tree[row, LINE] < 0:
        return 0.0 if gap_m <= _ON_NODE_M else math.inf
    aside_m = _aside_m(ground, row, point)
    if ground.tree[row, KIND] & TWO_WAY:
        aside_m = abs(aside_m)
    is_abreast = abs(along - 0.5) <= 0.5 + _ON_PIECE_M / chord_m(*_ends(ground, row))
    return abs(aside_m - LANE_M) if is_abreast else math.inf


@leaf
def spot_at(ground: Ground, row: int, point: Place) -> float:
    """The spot on a row's piece that a point stands for. On a two-way street, its side gives the direction."""
    line = int(np.int64(ground.tree[row, LINE]))
    if line < 0:
        return float(ground.tree[row, FIRST])
    step = step_on(ground, row, foot_on(ground, row, point)[1])
    aside_m = _aside_m(ground, row, point) if ground.tree[row, KIND] & TWO_WAY else LANE_M
    if aside_m < -_MIDDLE_M:
        return spot_on(2 * line + 1, STEPS - step, 0)
    return spot_on(2 * line, step, int(aside_m <= _MIDDLE_M))


@leaf
def _junction_or(ground: Ground, row: int, place: Place) -> Place:
    """The nearer end of a row's line, if a place on that line stands for it. Else the place."""
    found, least_m = place, AT_JUNCTION_M
    for end in (FIRST_NODE, LAST_NODE):
        if ground.tree[row, KIND] & (KERB_AT_FIRST << end):
            node = place_at(ground.lines.places, ground.lines.rows[ground.tree[row, LINE], end])
            if chord_m(node, place) < least_m:
                found, least_m = node, chord_m(node, place)
    return found


@leaf
def search(
    ground: Ground, point: Place, within_m: float, found: Ints, postponed: Floats
) -> tuple[int, float, int]:
    """The row that a point stands for and its gap. Also lists in `found` the pieces `within_m`, and says how many.

    The row is the nearest at which a car may stop, and the gap is the straight line to that, with three exceptions.
    A point that the network gave out stands for its own row, with a gap of -1. One that has only other rows within
    reach stands for the nearest of those, which keeps a car on its motorway. One on an island has an infinite gap.

    `postponed` is room of the shape `SEARCH_ROOM`, for the stretches on the far side of a split, each with its gap.
    """
    tree, count, depth = ground.tree, 0, 1
    kerb, kerb_m, other, other_m, island_m = 0, math.inf, 0, math.inf, math.inf
    own, own_m = -1, _ON_LANE_M
    postponed[0, 0], postponed[0, 1], postponed[0, 2] = 0, len(tree), 0
    while depth:
        depth -= 1
        low, high, apart_m = int(postponed[depth, 0]), int(postponed[depth, 1]), postponed[depth, 2]
        while low < high and apart_m < max(kerb_m, within_m, 2 * LANE_M):
            row = (low + high) // 2 if high - low > _LEAF_ROWS else low
            kind = tree[row, KIND]
            gap_m, along = foot_on(ground, row, point)
            off_m = _off_lane_m(ground, row, point, gap_m, along) if gap_m < 2 * LANE_M else math.inf
            if kind & ISLAND:
                island_m = min(island_m, gap_m)
            elif off_m <= own_m:
                if (0.5 - abs(along - 0.5)) * chord_m(*_ends(ground, row)) > _OVERLAP_M:
                    return row, -1.0, 0
                own, own_m, kerb_m, within_m = row, off_m, 0.0, 0.0
            else:
                if kind & KERB and gap_m < kerb_m:
                    kerb, kerb_m = row, gap_m
                if gap_m < other_m:
                    other, other_m = row, gap_m
                if gap_m <= within_m and tree[row, LINE] >= 0 and count < len(found):
                    found[count] = row
                    count += 1
            if row == low:
                low += 1
                continue
            at = point[kind & _AXIS]
            below_m, above_m = (
                max(at - tree[row, LOW_REACH], apart_m),
                max(tree[row, HIGH_REACH] - at, apart_m),
            )
            if at - tree[row, LOW_REACH] < tree[row, HIGH_REACH] - at:
                postponed[depth, 0], postponed[depth, 1], postponed[depth, 2] = row + 1, high, above_m
                high, apart_m = row, below_m
            else:
                postponed[depth, 0], postponed[depth, 1], postponed[depth, 2] = low, row, below_m
                low, apart_m = row + 1, above_m
            depth += 1
    if own >= 0:
        return own, -1.0, 0
    if island_m + _ISLAND_M < kerb_m <= ground.reach_m:
        return kerb, math.inf, count
    return other if other_m <= ground.reach_m < kerb_m else kerb, kerb_m, count


@kernel
def snap(ground: Ground, lat: float, lon: float) -> tuple[Place, float]:
    """The place that a point stands for, and its gap in metres, as `search` finds them."""
    return _snap(ground, sphere_place(lat, lon), np.empty(0, np.int64), np.empty(SEARCH_ROOM))


@leaf
def _snap(ground: Ground, point: Place, no_rows: Ints, room: Floats) -> tuple[Place, float]:
    row, gap_m, _ = search(ground, point, 0.0, no_rows, room)
    place = place_on(ground.lines, spot_at(ground, row, point))
    return place if gap_m < 0 else _junction_or(ground, row, place), max(gap_m, 0.0)


@kernel
def snap_all(ground: Ground, lats: Floats, lons: Floats) -> tuple[Floats, Floats]:
    """`snap` for each point."""
    places, gaps_m = np.empty((len(lats), 4)), np.empty(len(lats))
    no_rows, room = np.empty(0, np.int64), np.empty(SEARCH_ROOM)
    for row in range(len(lats)):
        place, gaps_m[row] = _snap(ground, sphere_place(lats[row], lons[row]), no_rows, room)
        places[row, 0], places[row, 1], places[row, 2], places[row, 3] = place
    return places, gaps_m

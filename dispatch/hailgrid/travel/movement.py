"""How a car moves along its way. The shards, the pooling kernels and the simulator all move cars by this."""

from typing import NamedTuple

import numpy as np

from hailgrid.kernel import Floats, leaf
from hailgrid.travel.lines import CentreLines, place_on
from hailgrid.travel.metric import (
    LENGTH,
    NO_WORDS,
    Metric,
    RoadWay,
    Words,
    best_way,
    leg_seconds,
    node_way,
    street_word,
)
from hailgrid.travel.sphere import Place, arc_m, place_at, place_between
from hailgrid.travel.spots import NO_STREET, STEPS, spot_on

HEAD, LENGTH_MM, TIME_MS, STREET = range(4)
"""The columns of `Streets.edges`. Where places are nodes there is no `STREET`."""

Stretch = tuple[int, int, int, int]
"""A part of a way: a street, the steps from and to which it is driven, and the node that follows.

With `NO_STREET` it is only that node. The last stretch of a way that ends on a street has node -1.
"""

_WHOLE_S, _ELAPSED_S, _STRETCH = range(3)
_NO_PROGRESS = np.full(_STRETCH + 8, np.inf)

_MARK_MM = 25_000
"""On a street, a car can take a new plan at marks that are at most this far apart."""

_STEP_M = 50.0
"""On great circles in traffic a car can turn this often, counting back from its target."""

_AT_TURN_S = 1e-9
"""A car that passed a turn this recently can still take it, whichever way its time was rounded."""


class Streets(NamedTuple):
    """Where a car can turn: the arrays of a `Network` with these names. Great circles leave them empty."""

    first_edge: Words = NO_WORDS
    edges: Words = NO_WORDS.reshape(1, -1)
    centres: Words = NO_WORDS
    lines: CentreLines = CentreLines()


@leaf
def first_stretch(way: RoadWay) -> Stretch:
    """How a way begins."""
    return way.first_street, way.first_step, way.last_step if way.first_node < 0 else STEPS, way.first_node


@leaf
def is_last(way: RoadWay, stretch: Stretch) -> bool:
    """Whether a way ends with this stretch."""
    return stretch[3] < 0 or (stretch[3] == way.last_node and way.last_street == NO_STREET)


@leaf
def next_stretch(
    metric: Metric, streets: Streets, way: RoadWay, node: int, end: float
) -> tuple[RoadWay, Stretch]:
    """How a way to the spot `end` goes on from one of its nodes, and the way to follow from then on.

    The way is chosen anew on each street, as a car that is first seen there would choose it. So a route's tail is
    its own place's route.
    """
    if node == way.last_node:
        return way, (way.last_street, 0, way.last_step, -1)
    edges, whole = streets.edges, node_way(metric, node, way.last_node)
    edge, last = np.int64(streets.first_edge[node]), streets.first_edge[node + 1] - 1
    while edge < last:
        rest = whole - (np.int64(edges[edge, metric.stride - 1]) << 32) - edges[edge, LENGTH_MM]
        if node_way(metric, int(np.int64(edges[edge, HEAD])), way.last_node) == rest:
            break
        edge += 1
    street = int(np.int64(edges[edge, STREET])) if edges.shape[1] > STREET else NO_STREET
    head = int(np.int64(edges[edge, HEAD]))
    if street != NO_STREET and end < 0:  # Only a street can be come to in more than one way.
        anew = best_way(metric, spot_on(street, 1, 0), end)
        if anew.cost < way.cost and anew.first_street == street and anew.first_node in (head, -1):
            return anew, first_stretch(anew)
    return way, (street, 0, STEPS, head)


@leaf
def drive(
    metric: Metric, streets: Streets, here: Place, target: Place, whole_s: float, elapsed_s: float
) -> tuple[Place, float]:
    """The first place where a car can turn, `elapsed_s` into a leg of `whole_s`, and how far into the leg that is.

    A car is where the rest of the leg takes the rest of the time, so a plan timed from there keeps its times.
    `here` is the leg's start, or any place that an earlier call gave for it. Among clusters a car turns
    only at centres: any other node stands for a centre off the route, from which the times would not hold.
    """
    if elapsed_s >= whole_s:
        return target, whole_s
    if metric.stride == 0 and len(metric.field):
        return _step_on(metric, here, target, whole_s, elapsed_s)
    if metric.stride == 0:
        left = (whole_s - elapsed_s) / leg_seconds(metric, here, target)
        return place_between(target, here, left), elapsed_s
    way = best_way(metric, here[3], target[3])
    return _drive_from(metric, streets, way, first_stretch(way), target, whole_s, elapsed_s)[:2]


@leaf
def drive_on(
    metric: Metric, streets: Streets, here: Place, target: Place, elapsed_s: float, progress: Floats
) -> tuple[Place, float]:
    """`drive` for a leg that is asked for again and again. It goes on from the stretch where it last ended.

    `progress` is the leg's own, and begins as `new_progress` makes it.
    """
    if progress[_WHOLE_S] == np.inf:
        progress[_WHOLE_S] = leg_seconds(metric, here, target)
    whole_s, kept = progress[_WHOLE_S], progress[_STRETCH:]
    if elapsed_s >= whole_s or metric.stride == 0:
        return drive(metric, streets, here, target, whole_s, elapsed_s)
    if elapsed_s < progress[_ELAPSED_S]:
        way = best_way(metric, here[3], target[3])
        stretch = first_stretch(way)
    else:
        stretch = int(kept[0]), int(kept[1]), int(kept[2]), int(kept[3])
        way = RoadWay(kept[4], 0, NO_STREET, 0, -1, int(kept[5]), int(kept[6]), int(kept[7]))
    place, done_s, way, stretch = _drive_from(metric, streets, way, stretch, target, whole_s, elapsed_s)
    kept[0], kept[1], kept[2], kept[3] = stretch
    kept[4], kept[5], kept[6], kept[7] = way.cost, way.last_node, way.last_street, way.last_step
    progress[_ELAPSED_S] = elapsed_s  # Last, so that another thread never reads a stretch that is not there.
    return place, done_s


def new_progress() -> Floats:
    """Room for a leg's whole time, the last time that was asked for, its stretch then, and how its way ends."""
    return _NO_PROGRESS.copy()


@leaf
def _drive_from(
    metric: Metric,
    streets: Streets,
    way: RoadWay,
    stretch: Stretch,
    target: Place,
    whole_s: float,
    elapsed_s: float,
) -> tuple[Place, float, RoadWay, Stretch]:
    left_s = whole_s - elapsed_s + _AT_TURN_S
    while True:
        place, rest_s = _first_turn(metric, streets, stretch, target, left_s)
        if rest_s <= left_s:
            return place, whole_s - rest_s, way, stretch
        if is_last(way, stretch):
            return target, whole_s, way, stretch
        way, stretch = next_stretch(metric, streets, way, stretch[3], target[3])


@leaf
def _first_turn(
    metric: Metric, streets: Streets, stretch: Stretch, target: Place, left_s: float
) -> tuple[Place, float]:
    """The first place of a stretch that is within `left_s` of the target, and its time to there. Else infinity."""
    street, low, high, node = stretch
    found, found_s = target, np.inf
    if street == NO_STREET:
        if streets.centres[node] == node:
            found = place_at(streets.lines.places, node)
            found_s = leg_seconds(metric, found, target)
        return found, found_s
    length_mm = street_word(metric, street, LENGTH)
    marks = length_mm // _MARK_MM + 1
    margin = (
        STEPS // max(length_mm, 3) + 1
    )  # A millimetre, since a point at the very end could be the next street's.
    for mark in range(marks, -1, -1):
        step = min(max(STEPS * mark // marks, margin), STEPS - margin)
        if low <= step <= high:
            place = place_on(streets.lines, spot_on(street, step, 0))
            rest_s = leg_seconds(metric, place, target)
            if rest_s > left_s:
                break
            found, found_s = place, rest_s
    return found, found_s


@leaf
def _step_on(
    metric: Metric, here: Place, target: Place, whole_s: float, elapsed_s: float
) -> tuple[Place, float]:
    """`drive` along a great circle in traffic, where time is not in proportion to distance."""
    steps, place = arc_m(target, here) / _STEP_M, here
    for step in range(int(steps - 1e-6), -1, -1):
        done_s = whole_s - leg_seconds(metric, place, target)
        if done_s + _AT_TURN_S >= elapsed_s:
            return place, done_s
        place = place_between(target, here, step / steps)
    return target, whole_s

"""Travel times and distances inside kernels. One type serves every way of travelling."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hailgrid.kernel import hot, leaf, shared
from hailgrid.travel.field import NO_FIELD, Field, slowdown
from hailgrid.travel.sphere import Place, arc_m, chord_m
from hailgrid.travel.spots import NO_STREET, STEPS, parts_of

Words = NDArray[np.int32]
END_OF_LABEL = 2**31 - 1
METRES_PER_UNIT = 0.001

TAIL, HEAD, COST, LENGTH, TURNING, OTHER_ENTRY = range(6)
STREET_WORDS = 6
"""A street's row. Where turn restrictions give it several tails, `OTHER_ENTRY` leads to a row with the next."""

ONE_WAY, TURNS_AT_ENDS, TURNS_ANYWHERE = range(3)
"""The values of `TURNING`."""

Hindrances = tuple[float, float, float, float]
"""Pulling away and pulling in; the first junction; turns; U-turns."""

_PULLING_AWAY_M = 15.0

NO_WORDS = np.frombuffer(bytes(8), np.int32)  # Read-only like a mapped file, so Numba sees one type.


class Metric(NamedTuple):
    """A way of travelling, as kernels take it. Pass it on to `leg_seconds` and `leg_metres`.

    On roads, costs are whole milliseconds or millimetres, so the legs of a route add up exactly. `words`
    holds hub labels, a row for each street, and tables (`width` squared costs, one row per destination). A label
    lists hubs in rising order, each as `stride` words: the hub, the cost, and (if that is a time) the length.
    """

    top_speed_mps: float
    """No leg is faster than its chord at this speed."""
    seconds_per_unit: float = 0.0
    stride: int = 0
    """0 on great circles."""
    width: int = 0
    """0 without a table."""
    costs_at: int = 0
    lengths_at: int = 0
    labels_at: int = 0
    """From here, two words per node say where its outward and its inward label start."""
    words: Words = NO_WORDS
    field: Field = NO_FIELD
    """Traffic. The numbers above are then those of its lightest."""
    streets_at: int = 0
    u_turn: float = 0.0
    """The cost of a U-turn, which has no length. It is 0 where places have no direction."""
    delays_s: Hindrances = (0.0, 0.0, 0.0, 0.0)
    """In traffic, what each of a leg's `hindrances` takes."""


class RoadWay(NamedTuple):
    """The best way between two spots: the rest of a first street, nodes, and the beginning of a last street.

    A spot that is a node has no street. A way that stays on one street has no nodes, and both are -1.
    """

    cost: float
    u_turns: int
    first_street: int
    first_step: int
    first_node: int
    last_node: int
    last_street: int
    last_step: int


@leaf
def label_way(metric: Metric, source: int, target: int) -> int:
    """The best way between two nodes, through a hub that both know: its cost times 2^32, plus its length."""
    words, stride, one = metric.words, np.uint64(metric.stride), np.uint64(1)
    outward = np.uint64(words[metric.labels_at + 2 * source])
    inward = np.uint64(words[metric.labels_at + 2 * target + 1])
    best = 2**63 - 1
    while True:
        out_hub, in_hub = words[outward], words[inward]
        if out_hub == in_hub:
            if out_hub == END_OF_LABEL:
                return best
            cost = words[outward + one] + words[inward + one]
            if cost < END_OF_LABEL:
                best = min(best, (cost << 32) + words[outward + stride - one] + words[inward + stride - one])
        outward += stride * np.uint64(out_hub <= in_hub)
        inward += stride * np.uint64(in_hub <= out_hub)


@leaf
def node_way(metric: Metric, source: int, target: int) -> int:
    """As `label_way`, but from the table if that has both nodes."""
    if max(source, target) >= metric.width:
        return label_way(metric, source, target)
    cell = target * metric.width + source
    cost = np.int64(metric.words[metric.costs_at + cell])
    return int((cost << 32) + metric.words[metric.lengths_at + cell])


@shared
def _node_cost(metric: Metric, source: int, target: int) -> int:
    """The cost between two nodes that places stand for or lie beside. It is -1 if either is."""
    if source < 0 or target < 0:
        return -1
    if metric.width:
        return int(np.int64(metric.words[np.uint64(metric.costs_at + target * metric.width + source)]))
    return label_way(metric, source, target) >> 32


@shared
def street_word(metric: Metric, street: int, column: int) -> int:
    """One word of a street's row."""
    return int(np.int64(metric.words[np.uint64(metric.streets_at + STREET_WORDS * street + column)]))


@shared
def _ends(metric: Metric, spot: float, street: int, column: int) -> tuple[int, int, int]:
    """A spot's `TAIL` or `HEAD`, that of the opposite direction or -1, and its street's `TURNING`."""
    if street == NO_STREET:
        return int(spot), -1, ONE_WAY
    turning = street_word(metric, street, TURNING)
    opposite = -1 if turning == ONE_WAY else street_word(metric, street ^ 1, column)
    return street_word(metric, street, column), opposite, turning


@hot
def _surely_costs_more(metric: Metric, start: float, end: float, most: float) -> bool:
    """Whether the nodes at the ends of two spots' streets show that every way between them costs over `most`."""
    street_a, street_b = parts_of(start)[0], parts_of(end)[0]
    if street_a >> 1 == street_b >> 1 or not metric.width:
        return False
    ahead, behind, _ = _ends(metric, start, street_a, HEAD)
    near, far, _ = _ends(metric, end, street_b, TAIL)
    behind, far = ahead if behind < 0 else behind, near if far < 0 else far
    least = min(
        _node_cost(metric, ahead, near),
        _node_cost(metric, behind, near),
        _node_cost(metric, ahead, far),
        _node_cost(metric, behind, far),
    )
    if street_b != NO_STREET:
        if street_word(metric, street_b, OTHER_ENTRY) >= 0:
            return False
        if far != near and street_word(metric, street_b ^ 1, OTHER_ENTRY) >= 0:
            return False
    return least > most


@leaf
def best_way(metric: Metric, start: float, end: float) -> RoadWay:
    """The best way between two spots. Each may be used in its own direction, or after a U-turn in the other.

    The index knows nothing of U-turns, so its best way between two nodes may begin or end with one. Such a way costs
    just as much as the street that it doubles back along, plus the way from that street's other end.
    """
    street_a, step_a, either_a = parts_of(start)
    street_b, step_b, either_b = parts_of(end)
    ahead, behind, turning_a = _ends(metric, start, street_a, HEAD)
    near, far, turning_b = _ends(metric, end, street_b, TAIL)
    to_near = _node_cost(metric, ahead, near), _node_cost(metric, behind, near)
    to_far = _node_cost(metric, ahead, far), _node_cost(metric, behind, far)
    least, best = math.inf, (0, street_a, step_a, ahead, near, street_b, step_b)
    for turned_b in range(1 + (either_b or turning_b == TURNS_ANYWHERE)):
        last, last_step = street_b ^ turned_b, STEPS - step_b if turned_b else step_b
        entry, row = far if turned_b else near, last
        to_entry, to_exit = (to_far, to_near) if turned_b else (to_near, to_far)
        last_cost = 0 if last == NO_STREET else street_word(metric, last, COST)
        while True:
            for turned_a in range(1 + (either_a or turning_a == TURNS_ANYWHERE)):
                first, first_step = street_a ^ turned_a, STEPS - step_a if turned_a else step_a
                turns = turned_a * (not either_a) + turned_b * (not either_b)
                node, last_node, between = behind if turned_a else ahead, entry, to_entry[turned_a]
                if first == last != NO_STREET and first_step <= last_step:
                    cost, node, last_node = last_cost * (last_step - first_step) / STEPS, -1, -1
                else:
                    cost = between + last_cost * last_step / STEPS
                    if first != NO_STREET:
                        cost += street_word(metric, first, COST) * (STEPS - first_step) / STEPS
                    if behind >= 0:
                        doubled = street_word(metric, first ^ 1, COST) + to_entry[1 - turned_a]
                        turns += between == doubled or (between == 0 and last == first ^ 1)
                    if far >= 0:
                        turns += between == to_exit[turned_a] + street_word(metric, last ^ 1, COST)
                cost += turns * metric.u_turn
                if cost < least:
                    least, best = cost, (turns, first, first_step, node, last_node, last, last_step)
            if row >= 0:
                row = street_word(metric, row, OTHER_ENTRY)
            if row < 0:
                break
            entry = street_word(metric, row, TAIL)
            to_entry = _node_cost(metric, ahead, entry), _node_cost(metric, behind, entry)
    return RoadWay(least, *best)


@leaf
def way_metres(metric: Metric, way: RoadWay) -> float:
    """The length of a way."""
    first = 0 if way.first_street == NO_STREET else street_word(metric, way.first_street, LENGTH)
    if way.first_node < 0:
        return first * (way.last_step - way.first_step) / STEPS * METRES_PER_UNIT
    last = 0 if way.last_street == NO_STREET else street_word(metric, way.last_street, LENGTH)
    between = node_way(metric, way.first_node, way.last_node) & 0xFFFFFFFF
    return (between + (first * (STEPS - way.first_step) + last * way.last_step) / STEPS) * METRES_PER_UNIT


@shared
def has_one_speed(metric: Metric) -> bool:
    """Whether every leg's time is in proportion to its length, so that the fastest way is the shortest."""
    return metric.stride < 3 and len(metric.field) == 0 and metric.u_turn == 0


@leaf
def least_metres_per_chord(metric: Metric) -> float:
    """For a metric with one speed: no way is shorter than its chord times this, which is about 1."""
    return METRES_PER_UNIT / (metric.top_speed_mps * metric.seconds_per_unit) if metric.stride else 1.0


@hot
def leg_seconds(metric: Metric, a: Place, b: Place) -> float:
    """The time of the fastest way from `a` to `b`."""
    if metric.stride == 0 and not len(metric.field):
        return arc_m(a, b) / metric.top_speed_mps
    return _any_leg_seconds(metric, a, b, math.inf)


@hot
def leg_seconds_within(metric: Metric, a: Place, b: Place, most_s: float) -> float:
    """`leg_seconds`, for a search. It may give infinity in place of any time over `most_s`, which is far quicker."""
    if metric.stride == 0 and not len(metric.field):
        return arc_m(a, b) / metric.top_speed_mps
    if metric.stride and _surely_costs_more(metric, a[3], b[3], most_s / metric.seconds_per_unit + 1):
        return math.inf
    return _any_leg_seconds(metric, a, b, most_s)


@leaf
def _any_leg_seconds(metric: Metric, a: Place, b: Place, most_s: float) -> float:
    if not len(metric.field):
        return best_way(metric, a[3], b[3]).cost * metric.seconds_per_unit
    seconds, counts = drive_and_hindrances(metric, a, b)
    delay_s = 0.0
    for kind in range(len(counts)):
        delay_s += counts[kind] * metric.delays_s[kind]
    return seconds * slowdown(metric.field, a, b) + delay_s if seconds + delay_s <= most_s else math.inf


@leaf
def drive_and_hindrances(metric: Metric, a: Place, b: Place) -> tuple[float, Hindrances]:
    """A leg's time at the streets' own speeds, and how often it meets each thing that holds a car up beside those.

    Further junctions come with its length, and so count as slowness. Turns are told from how far it winds, since the
    index does not hold them: a way round a block has four.
    """
    if metric.stride == 0:
        metres = arc_m(a, b)
        return metres / metric.top_speed_mps, (min(metres / _PULLING_AWAY_M, 1.0), 0.0, 0.0, 0.0)
    way = best_way(metric, a[3], b[3])
    seconds = (way.cost - way.u_turns * metric.u_turn) * metric.seconds_per_unit
    if metric.u_turn == 0:
        return seconds, (0.0, 0.0, 0.0, 0.0)
    metres = way_metres(metric, way)
    moves = min(metres / _PULLING_AWAY_M, 1.0)
    junction = moves * (way.first_node >= 0)
    turns = 4 * junction * max(1 - chord_m(a, b) / (metres + 1e-9), 0.0)
    return seconds, (moves, junction, turns, float(way.u_turns))


@leaf
def leg_metres(metric: Metric, a: Place, b: Place) -> float:
    """The length of the fastest way from `a` to `b`."""
    return way_metres(metric, best_way(metric, a[3], b[3])) if metric.stride else arc_m(a, b)

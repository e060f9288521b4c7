"""One side of a future in groups of neighbours, so that a newcomer can pass over most of its partners at once."""

import math

import numpy as np

from hailgrid.kernel import Floats, Ints, inlined, kernel
from hailgrid.policies.lookahead.columns import DUE
from hailgrid.travel.sphere import point_of, tangent_axes

Groups = tuple[Ints, Ints, Floats, Floats]
"""Where each group starts among the members, and the members' slots. Then a point and a price for each group, laid out
as a future's are, which bound from below what any member costs. With no starts, each slot is a group of its own."""

_MEMBERS = 16
"""About how many a group has."""


@inlined
def ungrouped(points: Floats, prices: Floats) -> Groups:
    return np.empty(0, np.int64), np.empty(0, np.int64), points, prices


@kernel
def grouped(points: Floats, prices: Floats, used: int, of_orders: bool, speed_mps: float) -> Groups:
    """The linked ones among the first `used` slots of a side's points. A slot's price is at twice its number."""
    slots = np.arange(used)[points[DUE, :used] < np.inf]
    starts, members = _sorted_by_square(points, slots)
    count = len(starts) - 1
    middles, least = np.zeros((DUE + 1, count)), np.zeros(2 * count)
    for group in range(count):
        own = members[starts[group] : starts[group + 1]]
        x = y = z = radius = 0.0
        price, soonest, latest = np.inf, np.inf, -np.inf
        for slot in own:
            x, y, z, price = (
                x + points[0, slot],
                y + points[1, slot],
                z + points[2, slot],
                min(price, prices[2 * slot]),
            )
            soonest, latest = min(soonest, points[DUE, slot]), max(latest, points[DUE, slot])
        x, y, z = x / len(own), y / len(own), z / len(own)
        for slot in own:
            radius = max(
                radius, (points[0, slot] - x) ** 2 + (points[1, slot] - y) ** 2 + (points[2, slot] - z) ** 2
            )
        middles[0, group], middles[1, group], middles[2, group] = x, y, z
        middles[DUE, group], least[2 * group] = (
            latest if of_orders else soonest,
            price - math.sqrt(radius) / speed_mps,
        )
    return starts, members, middles, least


@kernel
def _sorted_by_square(points: Floats, slots: Ints) -> tuple[Ints, Ints]:
    """Some slots by the squares of a grid, and where each square that has any starts. Far ones go to its edge."""
    side, squares = int(math.sqrt(len(slots) / _MEMBERS)) + 1, np.zeros(len(slots), np.int64)
    first = slots[0] if len(slots) else 0
    for axis in tangent_axes(*point_of((points[0, first], points[1, first], points[2, first], 0.0))):
        along, middle, spread = np.empty(len(slots)), 0.0, 1.0
        for index, slot in enumerate(slots):
            along[index] = axis[0] * points[0, slot] + axis[1] * points[1, slot] + axis[2] * points[2, slot]
            middle += along[index] / len(slots)
        for at in along:
            spread += abs(at - middle) / len(slots)
        for index, at in enumerate(along):
            squares[index] = squares[index] * side + min(
                max(int(side * (0.5 + (at - middle) / (6 * spread))), 0), side - 1
            )
    ends = np.zeros(side * side + 1, np.int64)
    for index in range(len(slots)):
        ends[squares[index] + 1] += 1
    starts, count = np.zeros(len(ends), np.int64), 1
    for square in range(side * side):
        starts[count] = ends[square] + ends[square + 1]
        count += ends[square + 1] > 0
        ends[square + 1] += ends[square]
    members = np.empty(len(slots), np.int64)
    for index, slot in enumerate(slots):
        members[ends[squares[index]]] = slot
        ends[squares[index]] += 1
    return starts[:count], members

"""Where a place is on the roads, as one number: its *spot*.

A spot of 0 or more is a node, which a car may reach and leave by any street. A negative one packs three things: a
street, a step along it, and whether either direction will do. A *street* is one direction of a line between two nodes.
Line `n` has the streets `2n` and `2n + 1`, so `street ^ 1` is the opposite direction.
"""

from hailgrid.kernel import shared

STEPS = 1 << 20
"""Every street has this many steps from its tail to its head. A spot lies at neither end."""

NO_STREET = -1


@shared
def spot_on(street: int, step: int, either: int) -> float:
    """The spot at a step of a street. `either` is 1 if it stands for both directions, and else 0."""
    return -float((2 * street + either) * STEPS + step)


@shared
def parts_of(spot: float) -> tuple[int, int, int]:
    """What `spot_on` was given. A node has `NO_STREET`."""
    if spot >= 0:
        return NO_STREET, 0, 0
    code = int(-spot)
    return code // (2 * STEPS), code % STEPS, code // STEPS % 2

"""Keeps the cost of the live fleet's positions from growing with the partitions that they are spread over."""

import math
from collections.abc import Callable, Iterable
from typing import Any

from hailgrid.owners.protocol.messages import IdlePositions

SLICE_S = 0.002
PATIENCE_S = 0.2
LONG_SLICE_S = 0.05
"""Chores that have been behind for `PATIENCE_S` get slices of this."""


class Chores:
    """Work that no order waits for. It is done in slices with gaps between, in which fetches and commits get on."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.resume_at = 0.0
        self._behind_since = math.inf

    def do(self, due: Iterable[Callable[[], object]]) -> None:
        """One slice, unless the last has only just ended."""
        now = self._clock()
        if now < self.resume_at <= now + SLICE_S:
            return
        stop_at = now + (LONG_SLICE_S if now > self._behind_since + PATIENCE_S else SLICE_S)
        for chore in due:
            if self._clock() > stop_at:
                self._behind_since, self.resume_at = min(self._behind_since, now), self._clock() + SLICE_S
                return
            chore()
        self._behind_since, self.resume_at = math.inf, 0.0


Joined = dict[tuple[int, ...], tuple[IdlePositions, list[IdlePositions]]]
"""The positions that have been made one, by the identities of their parts. The parts are kept, so that those hold."""


def merged(queues: Iterable[list[Any]], joined: Joined) -> list[Any]:
    """Several partitions' messages to one. Each keeps its order, and the positions that come last in each become one.

    Zones that are sent the same parts get the same whole, and so share the work of reading it.
    """
    messages, last = list[Any](), list[IdlePositions]()
    for queue in queues:
        messages += queue
        if type(queue[-1]) is IdlePositions:
            last.append(messages.pop())
    if len(last) < 2:
        return messages + last
    if (key := tuple(map(id, last))) not in joined:
        positions = IdlePositions([], [], [])
        for each in last:
            positions.driver_ids += each.driver_ids
            positions.lats += each.lats
            positions.lons += each.lons
        joined[key] = positions, last
    return [*messages, joined[key][0]]

"""Keeps the cost of the live fleet's positions from growing with the partitions that they are spread over."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any

from hailgrid.model import Event
from hailgrid.owners.messages import Moves
from hailgrid_streams.worker.linger import POSITIONS_LINGER_S
from hailgrid_streams.worker.outbox import Origin

SLICE_S = 0.002
PATIENCE_S = 0.2
"""Chores that have been behind for this long get all the time that they need."""


class Chores:
    """Work that no order waits for. It is done in slices with gaps between, in which fetches and commits get on."""

    def __init__(self) -> None:
        self.resume_at = 0.0
        self._behind_since = math.inf

    def do(self, due: Iterable[Callable[[], object]]) -> None:
        """One slice, unless the last has only just ended."""
        now = time.time()
        if now < self.resume_at <= now + SLICE_S:
            return
        stop_at = math.inf if now > self._behind_since + PATIENCE_S else now + SLICE_S
        for chore in due:
            if time.time() > stop_at:
                self._behind_since, self.resume_at = min(self._behind_since, now), time.time() + SLICE_S
                return
            chore()
        self._behind_since, self.resume_at = math.inf, 0.0


class Batch:
    """Events that were read on one partition of a topic from offset `start`, with the offset of each."""

    def __init__(self, topic: str, index: int, start: int) -> None:
        self.events: list[Any] = []
        self.offsets: list[int] = []
        self.start, self.due_at = start, time.time() + POSITIONS_LINGER_S
        self._topic, self._index = topic, index
        self._offset_of: dict[int, int] = {}

    def origin_of(self, event: Event) -> Origin:
        """The record that an event came in."""
        if len(self._offset_of) < len(self.events):
            self._offset_of.update(zip(map(id, self.events), self.offsets, strict=True))
        return self._topic, self._index, self._offset_of.get(id(event), -1)


Joined = dict[tuple[int, ...], tuple[Moves, list[Moves]]]
"""The moves that have been made one, by the identities of their parts. The parts are kept, so that those hold."""


def merged(queues: Iterable[list[Any]], joined: Joined) -> list[Any]:
    """Several partitions' messages to one. Each keeps its order, and the moves that come last in each become one.

    Zones that are sent the same parts get the same whole, and so share the work of reading it.
    """
    messages, last = list[Any](), list[Moves]()
    for queue in queues:
        messages += queue
        if type(queue[-1]) is Moves:
            last.append(messages.pop())
    if len(last) < 2:
        return messages + last
    if (key := tuple(map(id, last))) not in joined:
        moves = Moves([], [], [])
        for each in last:
            moves.driver_ids += each.driver_ids
            moves.lats += each.lats
            moves.lons += each.lons
        joined[key] = moves, last
    return [*messages, joined[key][0]]

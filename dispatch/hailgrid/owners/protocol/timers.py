"""One pending time per key."""

import math
from collections.abc import Iterable, Iterator
from heapq import heapify, heappop, heappush
from itertools import islice

AT_ONCE = 250
"""The most timers of one kind that a zone fires in one step, where each may cost it a search among all its cars."""


class Timers:
    """Timers that fire in order of time, then key."""

    def __init__(self) -> None:
        self._due: dict[str, float] = {}
        self._heap: list[tuple[float, str]] = []

    def set(self, key: str, time: float) -> None:
        """Start a key's timer, or move it."""
        if self._due.get(key) == time:
            return
        self._due[key] = time
        heappush(self._heap, (time, key))
        if len(self._heap) > 4 * len(self._due) + 1024:
            self._heap = [(due, key) for key, due in self._due.items()]
            heapify(self._heap)

    def set_by(self, key: str, time: float) -> None:
        """Make sure that a key's timer fires at this time or sooner."""
        if time < self._due.get(key, math.inf):
            self.set(key, time)

    def due_at(self, key: str) -> float:
        """When a key's timer fires; infinity if it has none."""
        return self._due.get(key, math.inf)

    def cancel(self, key: str) -> None:
        """Stop a key's timer, if it has one."""
        self._due.pop(key, None)

    def earliest(self) -> float:
        """When the next one fires."""
        heap = self._heap
        while heap and self._due.get(heap[0][1]) != heap[0][0]:
            heappop(heap)
        return heap[0][0] if heap else math.inf

    def fire(self, now: float, most: int | None = None) -> Iterable[str]:
        """Take out the keys that are due, or the first `most` of them, one by one as they are read."""
        return islice(self._due_keys(now), most) if self._heap and self._heap[0][0] <= now else ()

    def _due_keys(self, now: float) -> Iterator[str]:
        while self.earliest() <= now:
            key = heappop(self._heap)[1]
            del self._due[key]
            yield key

"""Telling, from a backlog of positions, since when a car that is missing from it has been silent."""

import math
from collections.abc import Iterable

from hailgrid.model import Message, Position
from hailgrid.owners.shard.directory import unwrapped


class Talk:
    """The latest stretch of a backlog in which positions came with no gap of `gap_s`.

    A gap means that the phones, or Kafka, were down, so nobody is to blame for what was not heard before it.
    """

    def __init__(self, gap_s: float) -> None:
        self._gap_s = gap_s
        self._first = self._last = -math.inf

    def note(self, batch: Iterable[Message], now: float) -> None:
        """Take in the next part of the backlog."""
        for message in batch:
            if type(position := unwrapped(message)) is Position and self._last < position.time <= now:
                if position.time > self._last + self._gap_s:
                    self._first = position.time
                self._last = position.time

    def since(self, now: float) -> float:
        """When the stretch began, if it still goes on; or else `now`."""
        return self._first if now <= self._last + self._gap_s else now

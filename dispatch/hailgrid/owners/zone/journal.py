"""Keeps a zone's history, and stores it in chunks."""

import math
from collections.abc import Iterable, Iterator
from typing import Literal

from hailgrid.history import SPAN_S, Arrival, ArrivalLog, History
from hailgrid.owners.protocol.messages import Ticket
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.sizes import ROOM_BYTES, size_of
from hailgrid.owners.protocol.state import HistoryChunk, key_of

CHUNK_S = 10.0
"""A chunk is stored when it ends, so a crash forgets up to this much."""

_FIRST_MOMENT_S = 1.0
_CHUNKS = int(SPAN_S / CHUNK_S) + 2

Side = Literal["orders", "drivers"]


def chunks_of(side: Side, arrivals: Iterable[Arrival]) -> Iterator[HistoryChunk]:
    """Arrivals in time order, as they are stored. A chunk that would be too large keeps an even sample."""
    by_start: dict[int, list[Arrival]] = {}
    for arrival in arrivals:
        by_start.setdefault(int(arrival.time // CHUNK_S), []).append(arrival)
    for start, chunk in by_start.items():
        while size_of(chunk) > ROOM_BYTES:
            del chunk[1::2]
        yield HistoryChunk(start % _CHUNKS, side, chunk)


class Journal:
    """The writing side of a `History`."""

    def __init__(self, context: Context) -> None:
        self.history = History()
        self._context = context
        self._logs: dict[Side, ArrivalLog] = {"orders": self.history.orders, "drivers": self.history.drivers}
        self._chunk_start = -math.inf

    def restore(self, chunks: list[HistoryChunk]) -> None:
        """Take back what was stored."""
        if self._context.marks.started_at is not None:
            self.history.started_at = self._context.marks.started_at
        for side, log in self._logs.items():
            for arrival in sorted(
                arrival for chunk in chunks if chunk.side == side for arrival in chunk.arrivals
            ):
                log.add(arrival)

    def add(self, side: Side, arrival: Arrival) -> None:
        """Record an arrival, dated now. Drivers met in the first moment were there already, and do not count."""
        if arrival.time >= self._chunk_start + CHUNK_S:
            self._begin_chunk(arrival.time)
        if side == "orders" or arrival.time >= self.history.started_at + _FIRST_MOMENT_S:
            self._logs[side].add(arrival)

    def add_order(self, ticket: Ticket, now: float) -> None:
        """Record an order's arrival."""
        order = ticket.order
        self.add(
            "orders", Arrival(now, order.pickup_lat, order.pickup_lon, ticket.ride_s, tuple(order.requires))
        )

    def _begin_chunk(self, now: float) -> None:
        context = self._context
        if context.marks.started_at is None:
            context.marks.started_at = self.history.started_at = now
            context.save_marks()
        for side, log in self._logs.items():
            if self._chunk_start > -math.inf:
                for chunk in chunks_of(side, log.since(self._chunk_start)):
                    context.output.changed[key_of(chunk)] = chunk
            log.forget_before(now - SPAN_S)
        self._chunk_start = now // CHUNK_S * CHUNK_S

"""Strides: several steps of a replay that are sent together, and cost a worker one transaction.

A worker holds a stride's records until all its partitions have theirs, and then plays them step by step. Nothing
that is held is stored, so whatever has come is played before any commit.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from hailgrid_streams.wire.formats import Packet, RunCounts, Stride, Tick
from hailgrid_streams.worker.outbox import Origin


class HeldRecord(NamedTuple):
    """A tick, and the events that came behind it."""

    tick: Tick
    events: list[Any]
    origin: Origin


class Held:
    """What one partition has read of a stride, and has not yet played."""

    def __init__(self) -> None:
        self.records: list[HeldRecord] = []
        self.packets: list[tuple[Packet, Origin]] = []
        """From workers that have played the stride already."""
        self.stride: Stride | None = None
        """The last that was closed, until a tick comes that is not held."""

    def __bool__(self) -> bool:
        return bool(self.records or self.packets)

    def add(self, record: HeldRecord) -> None:
        self.records.append(record)
        if record.tick.stride or not record.tick.held:
            self.stride = record.tick.stride

    @property
    def overtaken(self) -> bool:
        """Whether a tick has come that must not wait."""
        return not all(record.tick.held for record in self.records)

    def is_whole(self, counts: RunCounts) -> bool:
        """Whether all that the stride counts has come, given what has been played before."""
        messages = sum(counts.received) + sum(len(packet.messages) for packet, _ in self.packets)
        ticks, stride = counts.ticks + len(self.records), self.stride
        return bool(self.records and stride and ticks == stride.ticks and messages >= stride.messages)

    def times(self) -> Iterator[float]:
        """The instants to play, in no order and with repeats."""
        for record in self.records:
            yield from record.tick.stride.times if record.tick.stride else ()
            yield record.tick.time
        yield from (packet.time for packet, _ in self.packets)

    def take_records(self, until: float) -> list[HeldRecord]:
        """Remove and return those that are due."""
        due = [record for record in self.records if record.tick.time <= until]
        self.records = [record for record in self.records if record.tick.time > until]
        return due

    def take_packets(self, until: float) -> list[tuple[Packet, Origin]]:
        """The same for packets, which keep their order whatever their times."""
        count = max((n + 1 for n, (packet, _) in enumerate(self.packets) if packet.time <= until), default=0)
        due, self.packets = self.packets[:count], self.packets[count:]
        return due

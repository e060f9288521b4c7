"""Tells from the partitions' counts whether anything of a run is still on its way."""

import math
from collections import Counter

from hailgrid_streams.wire.formats import Progress, Tally


class Ledger:
    """Each report is one instant of one partition. If every channel balances across them, nothing is in flight."""

    def __init__(self, zones: int) -> None:
        self.ticks_sent = [0] * zones
        self.outputs_read = 0
        self.tallies: dict[int, Tally] = {}
        self.timers = [math.inf] * zones

    def note(self, progress: Progress, tally: Tally) -> None:
        """Take a partition's latest report. After a crash its counts may be lower than before."""
        self.tallies[progress.partition] = tally
        self.timers[progress.partition] = progress.next_timer

    @property
    def unheard(self) -> list[int]:
        """The partitions that have yet to answer at all."""
        return [partition for partition in range(len(self.timers)) if partition not in self.tallies]

    @property
    def drained(self) -> bool:
        """Whether every event and message has been taken in, and every record read."""
        tallies = self.tallies
        return (
            len(tallies) == len(self.ticks_sent)
            and all(tallies[partition].ticks >= sent for partition, sent in enumerate(self.ticks_sent))
            and self.outputs_read >= sum(tally.outputs for tally in tallies.values())
            and all(
                sent == tallies[to].received[source]
                for source, tally in tallies.items()
                for to, sent in enumerate(tally.sent)
            )
        )

    @property
    def latest_time(self) -> float:
        """The furthest that any partition's clock has come."""
        return max(tally.time for tally in self.tallies.values())

    @property
    def dispatch_seconds(self) -> float:
        return sum(tally.dispatch_seconds for tally in self.tallies.values())

    def counts(self) -> Counter[tuple[str, str]]:
        """The partitions' counts together, as the recorder takes them."""
        counts: Counter[tuple[str, str]] = Counter()
        for tally in self.tallies.values():
            counts["messages", "sent"] += sum(tally.sent)
            for kind, by_reason in tally.counts.items():
                counts.update({(kind, reason): count for reason, count in by_reason.items()})
        return counts

"""Watermarks in a grid of several regions. There a worker writes to few partitions, and that should stay so.

It sends its watermark to one partition of each other worker. That worker heeds it once it has read its whole internal
topic up to the moment of arrival, and so all that was forwarded before.

An event may be forwarded twice: to its driver's home, and on to the shard. So each watermark also says up to when its
worker has heard from all, and passed that on. Shards go by this second time.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping

from hailgrid_streams.wire.formats import Watermark
from hailgrid_streams.worker.watermarks import Watermarks

PEER_KEPT_S = 3.0
"""A partition that no watermark has named for this long may have moved, and gets one of its own."""

_MAX_WAITING = 10_000


class RegionalWatermarks(Watermarks):
    """As `Watermarks`, but all of a worker's partitions move on together, at `catch_up`."""

    def __init__(self, zones: int, clock: Callable[[], float]) -> None:
        super().__init__(zones, clock)
        self._waiting: deque[tuple[float, Watermark]] = deque(maxlen=_MAX_WAITING)
        """Each with when it came."""
        self._peers: dict[int, tuple[int, float]] = {}
        """For each partition, the first of its worker's, and when that was last heard."""
        self._times: dict[int, float] = {}
        self._passed_on_times: dict[int, float] = {}
        self._passed_on = 0.0

    def catch_up(self, internal_offsets: Mapping[int, int]) -> float:
        read_up_to, heard_up_to = self.internal.read_up_to(internal_offsets), 0.0
        while self._waiting and self._waiting[0][0] <= read_up_to:
            _, each = self._waiting.popleft()
            self._passed_on = self._heard(self._times, each.partitions, each.time)
            heard_up_to = self._heard(self._passed_on_times, each.partitions, each.passed_on)
        return heard_up_to

    def own(self, offsets: Mapping[int, int]) -> Watermark:
        return Watermark(list(offsets), self.drivers.read_up_to(offsets), self._passed_on)

    def targets(self, local: Collection[int]) -> Iterable[int]:
        count = self._zones if self.partition_count == math.inf else int(self.partition_count)
        since = self._clock() - PEER_KEPT_S
        firsts = {index: first for index, (first, at) in self._peers.items() if at > since}
        firsts |= dict.fromkeys(local, min(local, default=0))
        return sorted({firsts.get(index, index) for index in range(count)})

    def receive(self, index: int, watermark: Watermark) -> float:
        now = self._clock()
        self._waiting.append((now, watermark))
        self._peers |= dict.fromkeys(watermark.partitions, (min(watermark.partitions, default=0), now))
        return 0.0

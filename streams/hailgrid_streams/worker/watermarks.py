"""Watermarks: up to what time the drivers' events have really been read.

A producer may put a driver's event on any partition, from where it is forwarded to the driver's fleet shard. So a
shard has heard all only when every partition has read that far, and what they forwarded has arrived. Each worker
therefore sends its watermark to every zone, behind the messages that it has forwarded.
"""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Generic, NamedTuple, TypeVar

from hailgrid_streams.wire.formats import Watermark

INTERVAL_S = 1.0
PEER_KEPT_S = 3.0
"""A partition that no watermark has named for this long may have moved, and gets one of its own."""

_MAX_WAITING = 10_000
_Key = TypeVar("_Key")


class _LogEnd(NamedTuple):
    """Every record that was appended before `time` lies below `offset`."""

    time: float
    offset: int


class ReadTimes(Generic[_Key]):
    """Turns the offsets that a worker has read on some partitions into times, by the worker's clock."""

    def __init__(self) -> None:
        self._answered_at: dict[_Key, float] = {}
        self._latest: dict[_Key, _LogEnd] = {}
        self._awaited: dict[_Key, _LogEnd] = {}
        """An earlier end, so that a partition that always lags a little still moves on."""
        self._read: defaultdict[_Key, float] = defaultdict(float)

    def on_answer(self, index: _Key, answered_at: float, high_water_mark: int) -> None:
        """Note the latest answer to a fetch from a partition."""
        previous = self._answered_at.get(index, 0.0)
        if answered_at > previous:
            # An answer may lie unread for any time. All that is sure is that it was asked for after the last one.
            self._answered_at[index], self._latest[index] = answered_at, _LogEnd(previous, high_water_mark)

    def read_up_to(self, offsets: Mapping[_Key, int]) -> float:
        """All that was appended to these partitions before this time lies below these offsets."""
        for index in offsets.keys() & self._latest.keys():
            for end in (self._awaited.setdefault(index, self._latest[index]), self._latest[index]):
                if offsets[index] >= end.offset:
                    self._read[index] = max(self._read[index], end.time)
                    self._awaited[index] = self._latest[index]
        return min((self._read[index] for index in offsets), default=0.0)

    def has_unread(self, offsets: Mapping[_Key, int]) -> bool:
        """Whether any of these partitions is known to go on beyond its offset."""
        return any(
            offsets[index] < self._latest[index].offset for index in offsets.keys() & self._latest.keys()
        )

    def forget(self, index: _Key) -> None:
        """Start afresh for a partition that may read some of its input again."""
        self._read.pop(index, None)


class Watermarks:
    """One worker's own watermark, and those that its partitions have received, in a grid of one region."""

    def __init__(self, zones: int, clock: Callable[[], float]) -> None:
        self.partition_count = math.inf
        """Of the whole cluster."""
        self.due_at = 0.0
        self.drivers, self.internal = ReadTimes[int](), ReadTimes[int]()
        self._zones, self._clock = zones, clock
        self._received: defaultdict[int, dict[int, float]] = defaultdict(dict)

    def catch_up(self, internal_offsets: Mapping[int, int]) -> float:
        """The time up to which all the worker's partitions have heard, where `receive` does not say."""
        return 0.0

    def own(self, offsets: Mapping[int, int]) -> Watermark:
        """The watermark of some partitions of the drivers topic, which have been read up to these offsets."""
        return Watermark(list(offsets), self.drivers.read_up_to(offsets))

    def targets(self, local: Collection[int]) -> Iterable[int]:
        """The partitions to send it to. The worker passes messages to the `local` ones in memory."""
        return range(self._zones)

    def receive(self, index: int, watermark: Watermark) -> float:
        """Note a watermark that has reached a partition. Returns the time up to which that has now heard from all."""
        return self._heard(self._received[index], watermark.partitions, watermark.time)

    def forget(self, index: int) -> None:
        """Start afresh for a partition that is restored, since it may read some of its input again."""
        self.drivers.forget(index)
        self.internal.forget(index)
        self._received.pop(index, None)

    def _heard(self, times: dict[int, float], sources: list[int], time: float) -> float:
        """Note the sources' time, but none that is yet to come. Returns the earliest, once all partitions have one."""
        for source in sources:
            times[source] = min(max(times.get(source, 0.0), time), self._clock())
        return min(times.values()) if len(times) >= self.partition_count else 0.0


class RegionalWatermarks(Watermarks):
    """The same for a grid of several regions, where a worker writes to few partitions, and that should stay so.

    It sends its watermark to one partition of each other worker. That worker heeds it, at `catch_up`, once it has read
    its whole internal topic up to the moment of arrival, and so all that was forwarded before.

    An event may be forwarded twice: to its driver's home, and on to the shard. So each watermark also says up to when
    its worker has heard from all, and passed that on. Shards go by this second time.
    """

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

"""The arrivals that any of several zones has seen."""

from collections import OrderedDict
from collections.abc import Sequence

from hailgrid.history import SPAN_S, Arrival, ArrivalLog, History

_APART_S = 60.0
"""Two zones hear of one arrival within this time of each other."""


class JointHistory(History):
    """Neighbours hear of the same orders and drivers, and each counts here once. Call `catch_up` before reading."""

    def __init__(self, parts: Sequence[History]) -> None:
        super().__init__()
        self._parts = parts
        self._unions = (
            _Union(self.orders, [part.orders for part in parts]),
            _Union(self.drivers, [part.drivers for part in parts]),
        )

    def catch_up(self, now: float) -> None:
        """Take in what the zones have seen since the last call."""
        self.started_at = min(part.started_at for part in self._parts)
        for union in self._unions:
            union.catch_up(now)


class _Union:
    """A zone hears of every arrival at a point or of none. So a point has had as many as any one zone has counted."""

    def __init__(self, whole: ArrivalLog, parts: list[ArrivalLog]) -> None:
        self._whole, self._parts, self._cursors = whole, parts, [0] * len(parts)
        self._counts: OrderedDict[tuple[float, float], tuple[float, list[int]]] = OrderedDict()
        """By point, the longest unseen first: when it was last seen, and each zone's count."""
        self._latest = -SPAN_S

    def catch_up(self, now: float) -> None:
        new: list[Arrival] = []
        for number, part in enumerate(self._parts):
            arrivals, self._cursors[number] = part.after(self._cursors[number]), part.total
            for arrival in arrivals:
                point = arrival[1:3]
                counts = self._counts.pop(point)[1] if point in self._counts else [0] * len(self._parts)
                if counts[number] == max(counts):
                    new.append(arrival)
                counts[number] += 1
                self._counts[point] = now, counts
        for arrival in sorted(new):
            self._whole.add(arrival if arrival.time >= self._latest else arrival._replace(time=self._latest))
            self._latest = max(self._latest, arrival.time)
        self._whole.forget_before(now - SPAN_S)
        while self._counts and next(iter(self._counts.values()))[0] < now - _APART_S:
            self._counts.popitem(last=False)

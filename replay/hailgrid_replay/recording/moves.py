"""What `--reassign` cost in a run: how often orders were moved, and the driving that was for nothing."""

from collections import Counter
from typing import Any

from hailgrid.model import Assigned, OrderRecord, Released, Stop, Waypoint
from hailgrid.travel import Travel


class MoveCounts:
    """The moves among a run's records.

    The driving wasted by one is the way from where the old car set out for the pickup to where it was released. A car
    that still had an earlier stop to make has wasted none.
    """

    def __init__(self, travel: Travel) -> None:
        self._travel = travel
        self._starts: dict[tuple[str, str], tuple[int, Stop | Waypoint, float]] = {}
        """By driver and order: the plan's version, what came before the pickup in it, and the pickup's time."""
        self._moves: Counter[str] = Counter()
        self._wasted_m = 0.0

    def note_record(self, record: OrderRecord) -> None:
        """Take in a record. One driver's may come in any order."""
        if record.driver_id is None or record.origin is None or record.plan is None:
            return
        if not isinstance(record, Assigned):
            _, start, _ = self._starts.pop((record.driver_id, record.order_id), (0, record.origin, 0.0))
            if isinstance(record, Released) and record.reason == "reassigned":
                self._moves[record.order_id] += 1
                if not any(_is_same_stop(stop, start) for stop in record.plan):
                    self._wasted_m += self._travel.metres(
                        start.lat, start.lon, record.origin.lat, record.origin.lon
                    )
        befores: tuple[Stop | Waypoint, ...] = (record.origin, *record.plan)
        for before, stop in zip(befores, record.plan, strict=False):
            key, version = (record.driver_id, stop.order_id), record.version or 0
            known = self._starts.get(key)
            # A car that was already heading for the pickup set out where it did then.
            goes_on = known and isinstance(before, Waypoint) and stop.order_id != record.order_id
            if stop.kind == "pickup" and not goes_on and (known is None or known[0] < version):
                self._starts[key] = version, before, stop.at

    def forget(self, before: float) -> None:
        """Drop the pickups that were due by a time."""
        self._starts = {key: known for key, known in self._starts.items() if known[2] >= before}

    def figures(self, orders: int) -> dict[str, Any]:
        """What moves add to the summary of a run of so many orders."""
        return {
            "moves": self._moves.total(),
            "moves_per_order": round(self._moves.total() / max(orders, 1), 6),
            "moved_share": round(len(self._moves) / max(orders, 1), 6),
            "wasted_km": round(self._wasted_m / 1000, 3),
        }


def _is_same_stop(stop: Stop, other: Stop | Waypoint) -> bool:
    return isinstance(other, Stop) and (stop.order_id, stop.kind) == (other.order_id, other.kind)

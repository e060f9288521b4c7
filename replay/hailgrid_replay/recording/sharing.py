"""How evenly work and takings were shared among the drivers."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hailgrid.kernel import Floats
from hailgrid.model import Offline, Online
from hailgrid_replay.recording.outcomes import Outcome
from hailgrid_replay.recording.summary import Summary, spread

LORENZ_POINTS = 51


@dataclass(slots=True)
class _Duty:
    start: float
    end: float
    max_trips: int | None


@dataclass(slots=True)
class _WorkingDay:
    duties: list[_Duty] = field(default_factory=list)
    jobs: "array[float]" = field(default_factory=lambda: array("d"))
    """For each ride in turn, when it was assigned and when it ended."""
    takings: float = 0.0

    def idle_spells_s(self, until: float) -> Iterator[float]:
        """The length of each time on duty with no ride in hand, up to `until`."""
        jobs = sorted(zip(self.jobs[::2], self.jobs[1::2], strict=True))
        free_at = -math.inf
        for duty in self.duties:
            own = jobs[bisect_left(jobs, (duty.start,)) : bisect_left(jobs, (duty.end,))]
            free_at = max(free_at, duty.start)
            for assigned_at, done_at in own:
                yield assigned_at - free_at
                free_at = max(free_at, done_at)
            if len(own) != duty.max_trips:
                yield min(duty.end, until) - free_at


class Sharing:
    """Each driver's trips, takings and idle spells. A driver who comes for one trip has no share, and is left out."""

    def __init__(self) -> None:
        self._days: dict[str, _WorkingDay] = {}
        self._last_order_at = -math.inf

    def start_shift(self, online: Online) -> None:
        """A driver came online, or changed its terms."""
        if online.max_trips == 1 and online.driver_id not in self._days:
            return
        duties = self._days.setdefault(online.driver_id, _WorkingDay()).duties
        end = math.inf if online.end_time is None else online.end_time
        last = duties[-1] if duties else None
        if last and last.end >= online.time and last.max_trips is online.max_trips is None:
            last.end = end
            return
        self.end_shift(Offline(online.driver_id, online.time))
        duties.append(_Duty(online.time, end, online.max_trips))

    def end_shift(self, offline: Offline) -> None:
        """A driver went offline."""
        if (day := self._days.get(offline.driver_id)) and day.duties:
            day.duties[-1].end = min(day.duties[-1].end, offline.time)

    def add(self, outcome: Outcome) -> None:
        """Count one order."""
        self._last_order_at = max(self._last_order_at, outcome.order.ready_at)
        day = self._days.get(outcome.driver_id or "")
        if day and outcome.decided_at is not None and outcome.dropoff_at is not None:
            day.jobs.extend((outcome.decided_at, outcome.dropoff_at))
            day.takings += outcome.price or 0.0

    def figures(self) -> Summary:
        """What this adds to the summary, once every order has been added. Nothing if there was no sharing to do."""
        days = self._days.values()
        trips = np.array([len(day.jobs) // 2 for day in days], float)
        if len(trips) < 2 or not trips.any():
            return {}
        idle_s = [max((0.0, *day.idle_spells_s(self._last_order_at))) for day in days]
        return {
            "sharing": {
                "drivers": len(trips),
                "without_trips": int(np.count_nonzero(trips == 0)),
                "trips": _shared_out(trips),
                "takings": _shared_out(np.array([day.takings for day in days])),
                "longest_idle_s": spread(np.array(idle_s)),
            }
        }


def _shared_out(amounts: Floats) -> Summary:
    """The spread of the drivers' amounts, their Lorenz curve, and the Gini index: twice the area above that curve."""
    rising = np.sort(amounts) if amounts.any() else np.ones(len(amounts))
    curve = np.append(0.0, rising.cumsum()) / rising.sum()
    points = np.interp(np.linspace(0, 1, LORENZ_POINTS), np.linspace(0, 1, len(curve)), curve)
    gini = 1 - (2 * curve.sum() - 1) / len(rising)
    return {**spread(amounts), "gini": round(abs(float(gini)), 4), "lorenz": points.round(4).tolist()}

"""Local times as Unix seconds, across changes of the clocks."""

from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache

import numpy as np

from hailgrid_replay.reading.traces.report import Numbers

DAY_S = 86_400
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLIEST_S, LATEST_S = -70 * 365 * DAY_S, 230 * 365 * DAY_S
"""About 1900 and 2200. A time outside them is unreadable."""

_PERIOD_S = 64 * DAY_S
_PROBE_S = 4 * DAY_S


def moment(seconds: float, zone: tzinfo) -> datetime:
    """The date and time in a zone."""
    return (EPOCH + timedelta(seconds=seconds)).astimezone(zone)


def span_text(start: float, end: float, zone: tzinfo) -> str:
    """Such as "2024-03-14 07:00:00 to 2024-03-14 21:00:00". The end may be infinite."""
    first = f"{moment(start, zone):%Y-%m-%d %H:%M:%S}"
    return f"{first} to {moment(end, zone):%Y-%m-%d %H:%M:%S}" if end < LATEST_S else f"{first} onwards"


def from_local(local_s: Numbers, zone: tzinfo, *, later: bool = False) -> Numbers:
    """Unix seconds, from the seconds since 1970 that a wall clock shows.

    A time that comes twice is its first occurrence, or its `later` one. A time that the clocks skip is read
    with the offset before the change.
    """
    first, last = np.fmin.reduce(local_s, initial=np.inf), np.fmax.reduce(local_s, initial=-np.inf)
    if zone is UTC or first > last:
        return local_s
    if (fixed := zone.utcoffset(None)) is not None:
        return local_s - fixed.total_seconds()
    periods = range(int(first - DAY_S) // _PERIOD_S, int(last + DAY_S) // _PERIOD_S + 1)
    changes = [change for period in periods for change in _changes(zone, period)]
    offsets_s = np.array([_offset_s(zone, periods[0] * _PERIOD_S), *(after for _, _, after in changes)])
    if not changes:
        return local_s - float(offsets_s[0])
    starts = [at + (after if later else max(before, after)) for at, before, after in changes]
    unix_s: Numbers = local_s - offsets_s[np.searchsorted(starts, local_s, side="right")]
    return unix_s


def _offset_s(zone: tzinfo, seconds: int) -> float:
    return (moment(seconds, zone).utcoffset() or timedelta()).total_seconds()


@cache
def _changes(zone: tzinfo, period: int) -> list[tuple[int, float, float]]:
    """When the offset changes within a period, and the offsets before and after."""
    changes = []
    for low in range(period * _PERIOD_S, (period + 1) * _PERIOD_S, _PROBE_S):
        high = low + _PROBE_S
        before, after = _offset_s(zone, low), _offset_s(zone, high)
        if before != after:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if _offset_s(zone, middle) == before else (low, middle)
            changes.append((high, before, after))
    return changes

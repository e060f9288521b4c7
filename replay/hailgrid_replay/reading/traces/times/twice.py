"""The hour that comes twice when the clocks go back. The order of a file's rows may show which one a time is in."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import polars as pl

from hailgrid_replay.reading.traces.local_time import from_local, moment
from hailgrid_replay.reading.traces.report import Mask, Numbers

_JITTER_S = 1800
"""Rows that are sorted by another of their times, such as the drop-off, may step back by up to this."""
_LONG_BLOCK = 1000


class _Row(NamedTuple):
    time: float = np.nan
    twice: bool = False
    later: bool = False


class RepeatedHour:
    """Turns one file's local starts into Unix seconds, block by block."""

    def __init__(self) -> None:
        self._days: set[str] = set()
        self._count = self._second = 0
        self._last = _Row()
        """Of the block before."""

    def read(self, local_s: Numbers, zone: tzinfo) -> Numbers:
        """A time that comes twice is its second occurrence if the rows have stepped back to it."""
        first, second = from_local(local_s, zone), from_local(local_s, zone, later=True)
        before, self._last = self._last, _Row()
        if not (twice := second > first).any():
            return first
        rows = np.flatnonzero(~np.isnan(local_s))
        later = np.zeros(len(local_s), dtype=np.bool_)
        later[rows] = _in_second_hour(local_s[rows], twice[rows], before)
        self._last = _Row(local_s[rows[-1]], twice[rows[-1]], later[rows[-1]])
        self._days.add(f"{moment(first[twice.argmax()], zone):%Y-%m-%d}")
        self._count, self._second = self._count + int(twice.sum()), self._second + int(later.sum())
        return np.where(later, second, first)

    def notes(self) -> list[str]:
        """How many times came twice, and what was made of them."""
        if not self._count:
            return []
        found = f"{self._count:,} times are in the hour that came twice on {', '.join(sorted(self._days))}."
        if self._second:
            return [f"{found} The order of the rows puts {self._second:,} of them in the second."]
        return [f"{found} The rows' order does not tell the two apart, so all were put in the first."]


def _in_second_hour(times: Numbers, twice: Mask, before: _Row) -> Mask:
    steps = np.diff(times)
    plain = steps[~(twice[1:] & twice[:-1])]
    # A few long steps go the other way, wherever another vehicle's rows begin.
    newest_first = np.clip(plain, -_JITTER_S, _JITTER_S).sum() < 0
    backs = plain[plain > 0] if newest_first else -plain[plain < 0]
    if np.count_nonzero(backs > _JITTER_S) > 0.2 * len(plain):
        return np.zeros(len(times), dtype=np.bool_)
    jitter_s = min(1.5 * backs[backs <= _JITTER_S].max(initial=0), _JITTER_S)
    if not newest_first:
        return _after_step_back(times, twice, jitter_s, before)
    later = _after_step_back(times[::-1], twice[::-1], jitter_s, _Row())[::-1].copy()
    run = len(times) - int(np.append(twice[::-1], False).argmin())
    if len(times) >= _LONG_BLOCK and not later[run:].any() and (run > 0 or not before.twice or before.later):
        later[run:] = True  # The step is in the next block.
    return later


def _after_step_back(times: Numbers, twice: Mask, jitter_s: float, before: _Row) -> Mask:
    """Of times that rise, those that come twice and follow a step back among such times."""
    steps, follows = np.diff(times, prepend=before.time), np.append(before.twice, twice[:-1])
    # The clocks go back once, so a step that is small beside the largest of its run is a row out of order.
    backs = pl.DataFrame({"run": np.cumsum(~twice), "back_s": np.where(twice & follows, -steps, 0)})
    least_s = np.maximum(backs.select(pl.max("back_s").over("run")).to_series().to_numpy() / 2, jitter_s)
    marks = np.select(
        [~twice, ~follows, steps < -least_s, steps > 3600 - jitter_s],
        # A row that lags a little behind one from after both hours is of the second.
        [0, (steps < 0) & (steps >= -jitter_s), 1, 0],
        np.nan,
    )
    return (pl.Series(marks, nan_to_null=True).forward_fill().fill_null(float(before.later)) == 1).to_numpy()

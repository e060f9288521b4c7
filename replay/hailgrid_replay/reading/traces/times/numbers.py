"""Times that are plain numbers: Unix time, dates with no separators, a spreadsheet's days, or a count from zero."""

import math

import numpy as np
import polars as pl

from hailgrid_replay.reading.trace_options import TIME_UNITS_S
from hailgrid_replay.reading.traces.local_time import DAY_S
from hailgrid_replay.reading.traces.report import Mask, Numbers
from hailgrid_replay.reading.traces.times.hints import Hints

SERIAL_DAY_OF_1970 = 25_569
SERIAL_DAYS = (30_000, 80_000)
"""About 1982 and 2119, as a spreadsheet counts days."""
SMALL = 1e8
"""Fewer seconds than this are no Unix time of a real trip."""

_LIKELY_S = (631_152_000, 2_208_988_800)  # 1990 and 2040
_LAST_LIKELY_DAY = 55_000


class UnclearNumbers(ValueError):
    """What the numbers count cannot be told. The message goes on from "time '123'"."""


class NumberReader:
    """Reads one file's numbers. Its first column of them settles what small ones count."""

    def __init__(self, hints: Hints, notes: dict[str, None], used: set[str]) -> None:
        self._hints, self._notes, self._used = hints, notes, used
        self._unit = "excel" if hints.source == "published" and not hints.unit else None
        self._settled = False

    def read(self, numbers: Numbers, near_s: float) -> tuple[Numbers, Mask]:
        """Seconds since 1970, and which are by a wall clock. `near_s` is a time that they lie near, or NaN."""
        local = np.zeros(len(numbers), dtype=np.bool_)
        low, high = np.fmin.reduce(numbers, initial=np.inf), np.fmax.reduce(numbers, initial=-np.inf)
        if low > high or (_LIKELY_S[0] <= low and high < 1.99e9 and not self._hints.unit):
            return numbers, local
        # The unit is for both files, and one of them may be in Unix time.
        unit = self._hints.unit
        if unit and (
            (unit == "ms" and self._hints.trace_start is None) or np.nanmedian(numbers) < _LIKELY_S[0]
        ):
            self._used.add("time_unit")
            return self._counted(numbers, unit)
        _read_compact(numbers, local)
        for least, per_second in ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3)):
            if high >= least:
                numbers[numbers >= least] /= per_second
        if not self._settled and (math.isnan(near_s) or self._hints.trace_start is not None):
            self._settle(numbers[~np.isnan(numbers)][:20_000], near_s)
        days = (numbers > SERIAL_DAYS[0]) & (numbers < SERIAL_DAYS[1])
        if self._unit != "excel":
            days &= np.abs((numbers - SERIAL_DAY_OF_1970) * DAY_S - near_s) < 400 * DAY_S
        small = (numbers < SMALL) & ~days
        if days.any():
            numbers[days], local[days] = self._counted(numbers[days], "excel")
            self._notes["Numbers were read as a spreadsheet's days; --time-unit names another unit."] = None
        if self._unit == "s":
            numbers[small], local[small] = self._counted(numbers[small], "s")
        return numbers, local

    def _counted(self, numbers: Numbers, unit: str) -> tuple[Numbers, Mask]:
        if unit == "excel":
            # Eight decimals of a day, as a spreadsheet writes them, are good to a millisecond.
            return np.round((numbers - SERIAL_DAY_OF_1970) * DAY_S, 2), np.ones(len(numbers), dtype=np.bool_)
        seconds, first = numbers * TIME_UNITS_S[unit], self._hints.first_day
        local = (seconds < SMALL) & (first is not None)
        if local.any():
            self._used.add("date")
        return seconds + local * (first.days() * DAY_S if first else 0), local

    def _settle(self, numbers: Numbers, near_s: float) -> None:
        self._settled = True
        if not len(numbers) or self._unit or self._hints.unit:
            return
        source = self._hints.source
        low, middle, high = np.quantile(numbers, [0.05, 0.5, 0.95], method="nearest")
        if middle >= SMALL:
            if source != "own" and not _LIKELY_S[0] <= middle <= _LIKELY_S[1]:
                self._doubt(
                    f"in {1970 + int(middle / DAY_S / 365.25)}", "or --time-format, such as %y%m%d%H%M%S"
                )
            return
        like_days = SERIAL_DAYS[0] < low and high < min(low + 400, _LAST_LIKELY_DAY) and (numbers % 1).any()
        # Own files may count seconds, but hardly all within ten of them, or all at one finer than a millisecond.
        crowded = 0 < high - low < 10 or (high == low and round(low, 3) != low)
        if like_days and (near_s > SMALL or (math.isnan(near_s) and (source != "own" or crowded))):
            self._unit = "excel"
            return
        self._unit = "s"
        if not math.isnan(near_s):
            return
        if source != "own":
            self._doubt(
                "in 1970", "and --date for the day that they count from; or --time-format, such as %H%M"
            )
        elif like_days:
            self._notes[
                "Times were read as seconds. If they are a spreadsheet's days, give --time-unit excel."
            ] = None

    def _doubt(self, when: str, other_flags: str) -> None:
        flags = f"--time-unit {'|'.join(TIME_UNITS_S)}, {other_flags}"
        if self._hints.source == "guessed":
            raise UnclearNumbers(f"would be {when} as Unix time. Say what the numbers are with {flags}")
        self._notes[f"Times were read as plain seconds. If they are something else, give {flags}."] = None


def _read_compact(numbers: Numbers, local: Mask) -> None:
    """Turn 20240314080500 and its like into seconds, in place."""
    for digits in (8, 10, 12, 14, 17):
        scale = 10.0 ** (digits - 4)
        found = (numbers >= (1970 if digits > 12 else 1990) * scale) & (numbers < 2200 * scale) & ~local
        if not found.any():
            continue
        stamps = numbers[found] * 10.0 ** (14 - digits) if digits <= 14 else numbers[found] / 1000
        text = pl.Series(stamps.astype(np.int64)).cast(pl.String)
        seconds = seconds_of(text.str.to_datetime("%Y%m%d%H%M%S", time_unit="us", strict=False))
        # The short forms could be seconds, of which few happen to spell a date.
        if digits > 10 or (np.isnan(seconds).mean() < 0.05 and found.sum() * 2 > np.sum(numbers > 0)):
            numbers[found], local[found] = seconds + (stamps % 1).round(2), True


def seconds_of(moments: pl.Series) -> Numbers:
    """Seconds since 1970; NaN for null."""
    seconds: Numbers = moments.dt.epoch("us").to_numpy() / 1e6
    return seconds

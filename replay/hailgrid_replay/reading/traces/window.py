"""The stretch of a trace that is taken: what `--from` and `--to` ask for, less stray dates."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from pathlib import Path

import numpy as np
import polars as pl

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.delimited import LINE
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces.local_time import DAY_S, moment
from hailgrid_replay.reading.traces.report import Numbers
from hailgrid_replay.reading.traces.times import Hints, TimeReader
from hailgrid_replay.reading.traces.times.abbreviations import UnsettledZone
from hailgrid_replay.reading.traces.times.written import parts_of

BIN_S = 900
LONG_GAP_S = 30 * DAY_S
SHORT_GAP_S = 2 * DAY_S


class Calendar:
    """How many orders fall in each quarter of an hour."""

    def __init__(self) -> None:
        self._bins, self._counts = np.zeros(0), np.zeros(0)

    def add(self, times: Numbers) -> None:
        """Count orders, given in time order."""
        if len(times):
            bins = np.floor(times / BIN_S)
            starts = np.concatenate(([0], np.flatnonzero(bins[1:] != bins[:-1]) + 1))
            self._bins, places = np.unique(np.concatenate((self._bins, bins[starts])), return_inverse=True)
            counts = np.concatenate((self._counts, np.diff(starts, append=len(bins))))
            self._counts = np.bincount(places, counts).astype(np.float64)

    def main_span(self, *, lenient: bool) -> tuple[float, float]:
        """The times between which no order is a stray.

        Strays are the few (5%, or up to five if that is more) at either end that a gap cuts off.
        The gap is longer than the rest's own span, taken as 2 days at least and 30 at most; 30 if `lenient`.
        """
        if not len(self._bins):
            return -math.inf, math.inf
        bins, running = self._bins, np.cumsum(self._counts)
        total = int(running[-1])
        few = max(total // 20, min(5, (total - 1) // 2 if total < 5 else total // 3))
        first, last = np.searchsorted(running, [few, total - 1 - few], side="right")
        core_s = (bins[last] - bins[first]) * BIN_S
        gap_s = LONG_GAP_S if lenient else min(max(core_s, SHORT_GAP_S), LONG_GAP_S)
        after_gap = np.flatnonzero(np.diff(bins) * BIN_S > gap_s) + 1
        low = after_gap[after_gap <= first].max(initial=0)
        high = after_gap[after_gap > last].min(initial=len(bins)) - 1
        return float(bins[low] * BIN_S), float((bins[high] + 1) * BIN_S)

    def first_main_day(self, zone: tzinfo) -> date:
        """The first day that has a tenth as many orders as the busiest, strays aside."""
        low, high = self.main_span(lenient=False)
        days: Counter[date] = Counter()
        for found, count in zip(self._bins, self._counts, strict=True):
            if low <= found * BIN_S < high:
                days[moment(found * BIN_S, zone).date()] += int(count)
        enough = max(days.values(), default=0) / 10
        return min((day for day, count in days.items() if count >= enough), default=date(1970, 1, 1))


def asked_window(
    options: TraceOptions, zone: tzinfo, calendar: Calendar, place: tuple[float, float] | None
) -> tuple[float, float]:
    """`--from` and `--to` as Unix seconds. A clock time for `--to` is the first such after `--from`."""
    start, end = -math.inf, math.inf
    if options.start is not None:
        start = _instant("--from", options.start, options, zone, calendar.first_main_day(zone), place)
    if options.end is not None:
        day = calendar.first_main_day(zone) if options.start is None else moment(start, zone).date()
        end = _instant("--to", options.end, options, zone, day, place)
        if end < start:
            end = _instant("--to", options.end, options, zone, day + timedelta(days=1), place)
        if end <= start:
            raise InputError(f"--to {options.end} is not after --from {options.start}")
    return start, end


def check_window(options: TraceOptions) -> None:
    """Refuse an unreadable `--from` or `--to` before a long file is read."""
    for flag, text in (("--from", options.start), ("--to", options.end)):
        if text is not None:
            with suppress(UnsettledZone):  # The trace may settle it.
                _instant(flag, text, options, UTC, date(2000, 1, 1), None)


def _instant(
    flag: str, text: str, options: TraceOptions, zone: tzinfo, day: date, place: tuple[float, float] | None
) -> float:
    seconds = math.nan
    written = parts_of(pl.Series([text.strip()])).row(0, named=True)
    if (
        written["date"] == ""
        and written["hour"] is not None
        and written["zone"] is written["offset_s"] is None
    ):
        if written["clock_s"] is not None and written["clock_s"] <= DAY_S:
            seconds = (
                datetime.combine(day, time(), zone) + timedelta(seconds=written["clock_s"])
            ).timestamp()
    else:
        cell = Table(Path(flag), pl.DataFrame({LINE: [1], "time": [text]}))
        # A number counts what the trace's numbers do. A date with no year is in the trace's.
        hints = Hints.of(options, "own", datetime.combine(day, time(), zone).timestamp())
        times = TimeReader(zone, options.date_order, hints=replace(hints, format=None))
        times.place = place
        try:
            seconds = float(times.read(cell, "time")[0])
        except UnsettledZone:
            raise
        except InputError:
            raise InputError(f"{flag} {text!r} is ambiguous; write it as 2015-12-01T19:00") from None
    if math.isnan(seconds):
        raise InputError(f"{flag} {text!r} is not a time; give Unix seconds, 2015-12-01T19:00 or 19:00")
    return seconds

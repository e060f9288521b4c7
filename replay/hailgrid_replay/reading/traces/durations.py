"""When recorded trips ended, from a drop-off time, a duration or a polyline."""

import numpy as np

from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.traces.layouts import CHICAGO, NEW_YORK, Layout
from hailgrid_replay.reading.traces.local_time import DAY_S
from hailgrid_replay.reading.traces.optional import Optionals
from hailgrid_replay.reading.traces.report import Numbers, Sieve
from hailgrid_replay.reading.traces.times import TimeReader

LONGEST_TRIP_S = 6 * 3600
POLYLINE_STEP_S = 15
DURATION_FIELDS = ("duration_s", "duration_min", "dropoff_time", "polyline")


def read_durations(
    block: Table,
    layout: Layout,
    sieve: Sieve,
    times: TimeReader,
    optionals: Optionals,
    values: dict[str, Numbers],
) -> Numbers:
    """Seconds; NaN where unknown, or never driven. Drops the rows that end before they start."""
    columns, starts = layout.columns, values["time"]

    def checked(field: str, seconds: Numbers) -> Numbers:
        names = layout.columns_of(field)
        unread = np.isnan(seconds)
        if unread.any():
            unread &= ~block.empty(names[-1])
        if "driven" in values:
            undriven = values["driven"] == 0
            ahead = undriven & (seconds < 0) & (seconds > -365 * DAY_S) & (field == "dropoff_time")
            sieve.drop(ahead, "cancelled before its time", layout.columns_of("time", field))
            seconds, unread = np.where(undriven, np.nan, seconds), unread & ~undriven
        if field in layout.guessed:
            # Such as 1970, for a trip that never ended.
            unread |= seconds < -DAY_S
            if optionals.doubts(block, field, unread | (seconds < 0) | (seconds > LONGEST_TRIP_S)):
                return np.full(len(block), np.nan)
            seconds[unread] = np.nan
        sieve.repair(unread, f"cells of {columns[field]} made no sense as {field}, and were ignored")
        return seconds

    duration_s = np.full(len(block), np.nan)
    if "duration_s" in columns:
        duration_s = checked("duration_s", block.numbers(columns["duration_s"]))
    elif "duration_min" in columns:
        duration_s = checked("duration_min", block.numbers(columns["duration_min"]) * 60)
    elif "polyline" in columns and "dropoff_time" not in columns:
        points = block.text(columns["polyline"]).str.count_matches("[", literal=True).to_numpy() - 1.0
        duration_s = np.where(points > 0, (points - 1) * POLYLINE_STEP_S, np.nan)
        if layout.city is None:
            sieve.repair(
                points > 0, f"trips were timed at {POLYLINE_STEP_S} s a point; --columns line=NAME times none"
            )
    # New York's trip_time_in_secs is in minutes in some months, and its clock times are exact.
    clock_first = layout.city is NEW_YORK
    if "dropoff_time" in columns and (clock_first or np.isnan(duration_s).any()):
        by_clock_s = times.read(block, columns["dropoff_time"], not_before=starts) - starts
        if "dropoff_time" in layout.guessed:
            by_clock_s[times.no_clock] = np.nan
        by_clock_s = checked("dropoff_time", by_clock_s)
        if layout.city is CHICAGO:
            by_clock_s[by_clock_s == 0] = np.nan  # Both ends were rounded to the same quarter hour.
        duration_s = np.where(
            np.isnan(duration_s) | clock_first & ~np.isnan(by_clock_s), by_clock_s, duration_s
        )
    sieve.drop(duration_s < 0, "drop-off before pickup", layout.columns_of("time", *DURATION_FIELDS[:3]))
    if layout.city is not None:
        sieve.drop(duration_s == 0, "no duration")
    if (endless := duration_s > LONGEST_TRIP_S).any():
        sieve.repair(endless, f"drop-off times more than {LONGEST_TRIP_S // 3600} hours on were ignored")
        duration_s[endless] = np.nan
    return duration_s

"""A time that stands in several columns, as one text: date+clock, date+hour+minute, or year+month+day+..."""

import numpy as np
import polars as pl

from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.trace_options import TIME_UNITS_S
from hailgrid_replay.reading.traces.local_time import DAY_S
from hailgrid_replay.reading.traces.report import Numbers
from hailgrid_replay.reading.traces.times.dates import MONTH_NAMES
from hailgrid_replay.reading.traces.times.numbers import SERIAL_DAY_OF_1970, UnclearNumbers

DUMMY_DAY = r"^(1899-12-3[01]|1900-01-01|1970-01-01|12/3[01]/1899|3[01][/.]12[/.]1899)[ T]"
"""What spreadsheets and pandas put before a clock that has no date."""
_MONTHS = {str(number): names.split()[0] for number, names in enumerate(MONTH_NAMES, 1)}
_MIDNIGHT = r"(?i)[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?am) ?(z|utc|[-+]\d\d:?(\d\d)?)?$"


class Joiner:
    """Joins one file's columns. The first block settles how a clock with no colon is written."""

    def __init__(self, unit: str | None, notes: dict[str, None], used: set[str]) -> None:
        self._unit, self._notes, self._used = unit, notes, used
        self._digits: dict[str, int] = {}

    def text(self, block: Table, columns: list[str]) -> pl.Series:
        """The date and the clock, with a space between. Null where either is empty."""
        cells = [
            block.text(column).str.normalize("NFKC").str.replace(r"^(\d+)[.,]0+$", "$1") for column in columns
        ]
        if len(cells) > 2 and cells[0].str.contains(r"^(19|20)\d\d$").any():
            day, clocks = cells[0] + " " + cells[1] + " " + cells[2], cells[3:]
        elif "month" in columns[0] and "day" not in columns[0] and "day" in columns[1]:
            day, clocks = cells[0].str.strip_chars_start("0").replace(_MONTHS) + " " + cells[1], cells[2:]
        else:
            day, clocks = _day(cells[0]), cells[1:]
        if not clocks:
            return day
        if len(clocks) > 1:
            clock = clocks[0]
            for part in clocks[1:]:
                clock = clock + ":" + part.str.zfill(2)
            return day + " " + clock.str.replace(r"(?i):([ap]m)$", " $1")
        clock = clocks[0].str.replace(DUMMY_DAY, "")
        if (numeric := clock.str.contains(r"(?-u)^\d+([.,]\d+)?([eE]-\d+)?$").fill_null(False)).any():
            clock = self._clock_of_numbers(columns[-1], clock.set(~numeric, None), clock.count()).zip_with(
                numeric, clock
            )
        clock = clock.str.replace(r"^(\d\d?:\d\d)-(\d\d?:\d\d)$", "$1 to $2")  # A slot, and not an offset.
        has_a_date = clock.str.contains(r"^\d+[-/.]\w+[-/.]\d+[ T]\d").fill_null(True)
        return clock.zip_with(has_a_date, day + " " + clock)

    def _clock_of_numbers(self, column: str, cells: pl.Series, filled: int) -> pl.Series:
        numbers: Numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64).to_numpy()
        known = ~np.isnan(numbers)
        if self._unit:
            self._used.add("time_unit")
            seconds = numbers * TIME_UNITS_S[self._unit]
        elif (numbers[known] % 1).any() and (numbers[known] <= 1).all():
            seconds = np.round(numbers * DAY_S, 2)
        else:
            if np.count_nonzero(known) * 2 < filled:  # A few numbers among written clocks.
                return pl.repeat("?", len(cells), eager=True)
            if column not in self._digits:
                longest = int(np.quantile(cells.str.len_bytes().drop_nulls().to_numpy(), 0.99))
                digits = 6 if longest > 4 or np.nanmax(numbers) > 2959 else 4 if longest > 2 else 2
                self._digits[column] = max([digits, *self._digits.values()])
            hours, rest = np.divmod(numbers * 10 ** (6 - self._digits[column]), 10_000)
            fits = (hours < 30) & (rest // 100 < 60) & (rest % 100 < 60) & (numbers % 1 == 0)
            if fits[known].mean() < 0.9:
                raise UnclearNumbers(
                    "is not a date and a clock such as 0805 or 080500; if the second counts from midnight, "
                    "give --time-unit s, min or h"
                )
            form = "HHMMSS"[: self._digits[column]]
            self._notes[f"{column} was read as {form}; if it counts from midnight, give --time-unit."] = None
            seconds = np.where(fits, hours * 3600 + rest // 100 * 60 + rest % 100, np.nan)
        ms = pl.Series(np.round(seconds * 1000), nan_to_null=True).cast(pl.Int64, strict=False)
        hours = (ms // 3_600_000).cast(pl.String).str.zfill(2)  # They may pass 24.
        return hours + (ms % 3_600_000).cast(pl.Datetime("ms")).dt.to_string(":%M:%S%.3f")


def _day(cells: pl.Series) -> pl.Series:
    if (serial := cells.str.contains(r"^[3-7]\d{4}$").fill_null(False)).any():
        days = (cells.cast(pl.Int32, strict=False).set(~serial, None) - SERIAL_DAY_OF_1970).cast(pl.Date)
        cells = days.cast(pl.String).zip_with(serial, cells)
    return cells.str.replace(_MIDNIGHT, "")

"""Choosing the columns of a time by what they hold, since a date and its clock may stand apart."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import polars as pl

from hailgrid_replay.reading.tables import TableFile
from hailgrid_replay.reading.tables.names import matching
from hailgrid_replay.reading.traces.column_names import END_WORDS
from hailgrid_replay.reading.traces.times.dates import readings
from hailgrid_replay.reading.traces.times.joined import DUMMY_DAY
from hailgrid_replay.reading.traces.times.written import parts_of

_Kind = Literal["moment", "day", "clock", "number", "other", "empty"]

_TIME_WORDS = re.compile(
    r"date|time|stamp|clock|hour|minute|second|day|month|year|(^|_)(at|ts|on|dt|tm|hr|of)(?=_|$)"
)
_NOT_A_CLOCK = re.compile(r"taken|travel|wait|elapsed|duration|trip_?time|zone|week")
_OF_THE_END = set(f"{END_WORDS['dropoff']} delivered finished cancel cancelled updated off".split())
_SAMPLED = 300
_MOST_COLUMNS = 60


class TimeColumns:
    """The `spare` columns of a file that may hold a time. Their first rows are read only if there is a choice."""

    def __init__(self, file: TableFile, spare: Sequence[str], candidates: Sequence[str]) -> None:
        self._file = file
        self._columns = [c for c in spare if c in candidates or _TIME_WORDS.search(c)][:_MOST_COLUMNS]

    def start(self, candidates: Sequence[str]) -> str | None:
        """The first candidate that is a whole time, alone or with its partner; else the likeliest part of one."""
        if len(self._columns) == 1:
            return next(iter(candidates), None)
        for column in candidates:
            if whole := self._whole(column):
                return whole
        if in_parts := self._in_parts(""):
            return in_parts
        early = [column for column in self._columns if _OF_THE_END.isdisjoint(column.split("_"))]
        days = [column for column in early if self._is_day(column) and "birth" not in column]
        clocks = [c for c in early if self._kind(c) == "clock" and not _NOT_A_CLOCK.search(c)]
        for column in candidates:
            if column in clocks and len(days) == 1:
                return f"{days[0]}+{column}"
        for column in candidates:
            if column in days and len(clocks) == 1:
                return f"{column}+{clocks[0]}"
        for column in candidates:
            if self._kind(column) == "number" and "time" in column and len(days) == 1:
                return f"{days[0]}+{column}"
        usable = [column for column in candidates if self._kind(column) not in ("other", "empty")]
        return next(iter(usable or candidates), None)

    def later(self, candidates: Sequence[str], start: str) -> str | None:
        """As `start`, for a time that follows it. A bare clock takes the start's day."""
        candidates = [column for column in candidates if column not in start.split("+")]
        if len(self._columns) > 2:
            for column in candidates:
                if whole := self._whole(column):
                    return whole
        day, _, clock = start.rpartition("+")
        for column in candidates if day or len(candidates) > 1 else ():
            if self._kind(column) == "clock":
                return column
            if day and self._kind(column) == "number" == self._kind(clock):
                return f"{day}+{column}"
        return next(iter(candidates), None)

    def clocks(self) -> list[str]:
        """The columns that hold a clock with no date."""
        return [column for column in self._columns if self._kind(column) == "clock"]

    def times(self) -> list[str]:
        """The columns that hold a date with its clock, or a clock."""
        return [column for column in self._columns if self._kind(column) in ("moment", "clock")]

    def _whole(self, column: str) -> str | None:
        kind = self._kind(column)
        if kind == "moment":
            return column
        if kind in ("other", "empty"):
            return None
        partners = [other for other in self._columns if other != column and _stem(other) == _stem(column)]
        if self._is_day(column):
            clocks = [other for other in partners if re.search("time|clock|(^|_)tm$", other)]
            clock = next((other for other in clocks if self._kind(other) in ("clock", "number")), None)
            return f"{column}+{clock}" if clock else self._in_parts(_stem(column), column)
        days = [other for other in partners if self._is_day(other)]
        if days:
            return f"{days[0]}+{column}"
        year, month, day = (self._part(_stem(column), word) for word in ("year", "month", "day"))
        if month and day:
            return "+".join(filter(None, (year, month, day, column)))
        of_month = next((other for other in partners if re.search("day_?of_?month", other)), None)
        return f"{of_month}+{column}" if of_month and not month else None

    def _is_day(self, column: str) -> bool:
        """A spreadsheet's count of days shows only in the column's name."""
        return self._kind(column) == "day" or (self._kind(column) == "number" and column.endswith("date"))

    def _in_parts(self, stem: str, date: str | None = None) -> str | None:
        days = [date] if date else [self._part(stem, word) for word in ("year", "month", "day")]
        hour, minute, second = (self._part(stem, word) for word in ("hour", "minute", "second"))
        days = days[1:] if not date and not days[0] else days  # --date can give the year.
        parts = [*days, hour, *([minute] if minute else []), *([second] if minute and second else [])]
        return "+".join(map(str, parts)) if all(parts) else None

    def _part(self, stem: str, word: str) -> str | None:
        named = [column for column in self._columns if _stem(column) == stem and "week" not in column]
        first_words = {
            column: re.findall("year|month|day|hour|minute|second", column)[:1] for column in named
        }
        return next((column for column in named if first_words[column] == [word]), None)

    def _kind(self, column: str) -> _Kind:
        return self._kinds.get(column, "other")

    @cached_property
    def _kinds(self) -> dict[str, _Kind]:
        sample = self._file.sample(self._columns or self._file.columns[:1])
        cells = {name: sample.text(name).filter(~sample.empty(name)) for name in self._columns}
        return {name: _kind_of(text.gather_every(len(text) // _SAMPLED + 1)) for name, text in cells.items()}


def time_columns(
    file: TableFile, spare: Sequence[str], names: dict[str, list[str]], start: str | None
) -> dict[str, str]:
    """The columns for each field of `names`. The first field is the start, unless that is given as `start`."""
    candidates = {field: matching(spare, spellings) for field, spellings in names.items()}
    everything = [column for columns in candidates.values() for column in columns]
    chooser = TimeColumns(file, [*spare, *(start.split("+") if start else ())], everything)
    first, *others = names
    found = {first: start or chooser.start(candidates[first])}
    found |= {field: chooser.later(candidates[field], found[first] or "") for field in others}
    return {field: column for field, column in found.items() if column}


def _stem(column: str) -> str:
    """What `order_date` and `time_ordered` have in common."""
    return _TIME_WORDS.sub("", column).replace("_", "").removesuffix("ed")


def _kind_of(cells: pl.Series) -> _Kind:
    if not len(cells):
        return "empty"
    cells = cells.str.normalize("NFKC")
    if cells.str.contains(r"^(19|20)\d\d(0\d|1[012])[0-3]\d([.,]0+)?$").mean() > 0.5:  # type: ignore[operator]
        return "day"
    numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False).drop_nulls()
    if len(numbers) * 2 > len(cells):
        middle = numbers.sort()[len(numbers) // 2]
        serial = 30_000 < middle < 60_000 and (numbers % 1 > 0).any()
        return "moment" if middle >= 1e8 or serial else "number"
    parts = parts_of(cells.str.replace(DUMMY_DAY, ""))
    dates = [date for date in parts["date"].drop_nulls().unique() if readings(date) or readings(date, "ymd")]
    dated = parts.filter(pl.col("date").is_in(dates))
    if len(dated) * 2 > len(cells):
        return "moment" if (dated["clock_s"] > 0).any() else "day"
    return "clock" if (parts["date"] == "").sum() * 2 > len(cells) else "other"

"""Reading a file's columns of times, block by block."""

import math
import re
from collections.abc import Callable, Iterable
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np
import polars as pl

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.trace_options import FirstDay
from hailgrid_replay.reading.traces.local_time import DAY_S, EARLIEST_S, LATEST_S, from_local, moment
from hailgrid_replay.reading.traces.report import Mask, Numbers
from hailgrid_replay.reading.traces.times.abbreviations import UnsettledZone, zone_meant
from hailgrid_replay.reading.traces.times.dates import depends_on_order
from hailgrid_replay.reading.traces.times.days import DayReader, DoubtfulOrder
from hailgrid_replay.reading.traces.times.formatted import has_day, read_formatted, split_zones
from hailgrid_replay.reading.traces.times.hints import Hints
from hailgrid_replay.reading.traces.times.joined import Joiner
from hailgrid_replay.reading.traces.times.numbers import NumberReader, UnclearNumbers, seconds_of
from hailgrid_replay.reading.traces.times.twice import RepeatedHour
from hailgrid_replay.reading.traces.times.written import parts_of

_COMMON = (
    (re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"), "%Y-%m-%d %H:%M:%S"),
    (re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d"), "%Y-%m-%dT%H:%M:%S"),
    (re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}"), "%Y-%m-%dT%H:%M:%S%.3f"),
    (re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d+"), "%Y-%m-%d %H:%M:%S%.f"),
)
_ROUNDED = r"^\s*\d([.,]\d{1,6})?[Ee]\+(09|9|[1-9]\d)\s*$"
_LONGEST_OVER_MIDNIGHT_S = 20 * 3600


class _Cells(NamedTuple):
    """Seconds since 1970; and which cells are by a wall clock, have no day, and have no clock."""

    seconds: Numbers
    local: Mask
    no_day: Mask
    no_clock: Mask

    @staticmethod
    def of(seconds: Numbers, local: Mask | bool, *, no_day: bool = False, no_clock: bool = False) -> "_Cells":
        local, *lacks = (np.full(len(seconds), flag) for flag in (local, no_day, no_clock))
        return _Cells(seconds, local, *lacks)

    def put(self, rows: Mask, part: "_Cells") -> None:
        for whole, values in zip(self, part, strict=True):
            whole[rows] = values


class TimeReader:
    """Reads one file's times, keeping what it learns of them from block to block.

    `whole_file` gives every block again, in case the first does not show whether day or month comes first.
    """

    def __init__(
        self,
        zone: tzinfo,
        date_order: str | None,
        whole_file: Callable[[], Iterable[Table]] = tuple,
        hints: Hints | None = None,
    ) -> None:
        self.zone = zone
        self.place: tuple[float, float] | None = None
        """Where the trips are, which tells what CST means."""
        self.saw_local_times = False
        self.no_clock: Mask = np.zeros(0, dtype=np.bool_)
        """Which of the cells last read were a date alone, and so are at midnight."""
        self.written_clocks: set[float] = set()
        """The earliest and latest clocks of starts that were taken apart as text, before any offset."""
        self.notes: dict[str, None] = {}
        """What had to be assumed, in order."""
        self.used: set[str] = set()
        """The fields of `TraceOptions` that the times had a use for."""
        self.repeated_hour = RepeatedHour()
        self._hints = hints or Hints()
        self._days = DayReader(date_order, whole_file, self.notes)
        self._numbers = NumberReader(self._hints, self.notes, self.used)
        self._joiner = Joiner(self._hints.unit, self.notes, self.used)
        self._start_column = ""
        self._day_starts_s: float | None = None

    def read(self, block: Table, column: str, *, not_before: Numbers | None = None) -> Numbers:
        """NaN where empty or unreadable. `column` may be several, joined by `+`.

        `not_before` is each row's start. It settles the hour that comes twice a year, and the day of a bare clock.
        Raises `InputError` where a flag must say what the cells do not.
        """
        near_s = math.nan if self._hints.trace_start is None else self._hints.trace_start
        if not_before is None:
            self._start_column = column
        else:
            near_s = _typical(not_before)
            if math.isnan(near_s):
                return self._nothing(block)
        try:
            seconds, local, no_day, self.no_clock = self._as_written(block, column, near_s)
        except UnclearNumbers as problem:
            if not_before is not None:
                return self._nothing(block)
            raise _refusal(block, column, None, f" {problem}") from None
        except UnsettledZone as problem:
            raise UnsettledZone(str(_refusal(block, column, None, f": {problem}"))) from None
        seconds[(seconds < EARLIEST_S) | (seconds > LATEST_S)] = np.nan
        if "+" in column and column.rpartition("+")[0] == self._start_column.rpartition("+")[0]:
            no_day[:] = True  # The day is the start's, which an end may run past.
        if not_before is not None and no_day.any():
            seconds = np.where(no_day, self._following(seconds, local, not_before), seconds)
        if not local.any():
            return seconds
        self.saw_local_times = self.saw_local_times or not np.isnan(seconds[local]).all()
        if not_before is None:
            unix = self.repeated_hour.read(
                seconds if local.all() else np.where(local, seconds, np.nan), self.zone
            )
        elif (early := (unix := from_local(seconds, self.zone)) < not_before).any():
            unix[early] = from_local(seconds[early], self.zone, later=True)
        return unix if local.all() else np.where(local, unix, seconds)

    @property
    def saw_bare_clocks(self) -> bool:
        """Whether starts with no date were put on the first day."""
        return self._day_starts_s is not None

    def rounded(self, block: Table, column: str) -> Mask:
        """Rows where a spreadsheet cut Unix seconds down to something like 1.44897E+09."""
        if "+" in column or block.raw(column).dtype != pl.String:
            return np.zeros(len(block), dtype=np.bool_)
        return block.raw(column).str.contains(_ROUNDED).fill_null(False).to_numpy()

    def _nothing(self, block: Table) -> Numbers:
        self.no_clock = np.zeros(len(block), dtype=np.bool_)
        return np.full(len(block), np.nan)

    def _following(self, seconds: Numbers, local: Mask, starts: Numbers) -> Numbers:
        """Clocks on their start's day, or on the next if they are hours earlier than it."""
        later_s = np.where(local, from_local(seconds, self.zone), seconds) - starts
        days, within_s = np.divmod(later_s, DAY_S)
        just_before = (within_s > _LONGEST_OVER_MIDNIGHT_S) & (within_s > seconds % DAY_S)
        moved: Numbers = seconds - (days + just_before) * DAY_S
        return moved

    def _as_written(self, block: Table, column: str, near_s: float) -> _Cells:
        if self._hints.format and (formatted := self._formatted(block, column, self._hints.format, near_s)):
            return formatted
        if "+" in column:
            return self._from_text(block, column, self._joiner.text(block, column.split("+")), near_s)
        cells = block.raw(column)
        if isinstance(cells.dtype, pl.Datetime | pl.Date):
            aware = isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone is not None
            return _Cells.of(seconds_of(cells), not aware, no_clock=cells.dtype == pl.Date)
        if cells.dtype.is_numeric():
            return _Cells.of(*self._numbers.read(block.numbers(column), near_s))
        seconds = np.full(len(block), np.nan)
        if cells.dtype == pl.String:
            first = cells.head(100).drop_nulls().first()
            for pattern, form in _COMMON:
                if pattern.fullmatch(str(first)):
                    seconds = seconds_of(
                        cells.str.to_datetime(form, time_unit="us", strict=False, cache=False)
                    )
                    seconds[seconds < EARLIEST_S] = np.nan
        read, unread = _Cells.of(seconds, True), np.isnan(seconds)
        if np.count_nonzero(unread) == cells.null_count():
            return read
        text, numbers = block.text(column), np.full(len(block), np.nan)
        if not text.filter(unread).str.contains(":", literal=True).all():
            numbers = block.numbers(column)
        numeric = unread & ~np.isnan(numbers)
        if (written := unread & ~numeric & text.is_not_null().to_numpy()).any():
            mostly = int(written.sum()) * 2 > len(block) - cells.null_count()
            read.put(written, self._from_text(block, column, text.filter(written), near_s, strict=mostly))
        if numeric.any():
            if math.isnan(near_s) and np.count_nonzero(~np.isnan(seconds)) * 10 > len(block):
                near_s = _typical(seconds)
            numbers[self.rounded(block, column)] = np.nan
            read.put(numeric, _Cells.of(*self._numbers.read(numbers[numeric], near_s)))
        return read

    def _formatted(self, block: Table, column: str, form: str, near_s: float) -> _Cells | None:
        """None for a column other than the orders' time, if it is written another way."""
        text, *others = (block.text(part) for part in column.split("+"))
        for other in others:
            text = text + " " + other
        bare, bare_form, zones = split_zones(text, form)
        seconds, local, needs_date = read_formatted(bare, bare_form, self._first_day(near_s))
        if np.isnan(seconds).all() and text.null_count() < len(text):
            if math.isnan(near_s):
                raise _refusal(block, column, None, f" does not fit --time-format {form}")
            return None
        self.used |= {"date"} if needs_date else set()
        cells = _Cells.of(seconds, local, no_day=not has_day(form))
        if zones is not None:
            distinct = zones.unique().drop_nulls()
            known = parts_of("00:00 " + distinct).select("zone", "offset_s", text=distinct)
            read = zones.to_frame("text").join(known, on="text", how="left", maintain_order="left")
            self._leave_zones(cells, read)
            cells.seconds[cells.local & zones.is_not_null().to_numpy()] = np.nan
        return cells

    def _first_day(self, near_s: float) -> FirstDay | None:
        given = self._hints.first_day
        if math.isnan(near_s) or (given and given.day):
            return given
        return FirstDay(*moment(near_s, self.zone).timetuple()[:3])

    def _from_text(
        self, block: Table, column: str, text: pl.Series, near_s: float, *, strict: bool = True
    ) -> _Cells:
        """If `strict`, it is an error that most cells lack a day, month or year that `--date` does not give."""
        distinct = text.unique().drop_nulls()
        parts = parts_of(distinct)
        clocks = parts["clock_s"].filter(parts["hour"].is_not_null()).drop_nulls().to_numpy()
        if column == self._start_column and len(clocks):
            self.written_clocks |= {clocks.min(), clocks.max()}
        # A publisher that writes AM and PM puts the month first.
        usual = "mdy" if self._hints.source == "published" and parts["half"].is_not_null().any() else None
        try:
            dates = self._days.parts(block, parts["date"].drop_nulls().unique().sort(), usual=usual)
        except DoubtfulOrder as doubt:
            raise _refusal(
                block,
                column,
                str(doubt),
                " may be day/month or month/day, and no date in the file settles it; "
                "give --date-order dmy or --date-order mdy",
            ) from None
        first, given = self._first_day(near_s), self._hints.first_day
        self._days.check_new_year(block, dates.values(), given)
        days = {
            date: found.days(given if given and not found.month else first) for date, found in dates.items()
        }
        if any(not found.year for found in dates.values()) or (parts["date"] == "").any():
            self.used.add("date")
        if any(map(depends_on_order, parts["date"].drop_nulls().unique())):
            self.used.add("date_order")
        days[""] = first.days() if first and first.day else None
        date, clock_s, no_day = pl.col("date"), pl.col("clock_s"), pl.col("date") == ""
        # Timetables write 25:10 for ten past one on the next day.
        latest_s = pl.when(no_day | ("+" in column)).then(2 * DAY_S).otherwise(DAY_S)
        slot = no_day & (pl.col("offset_s") < 0).fill_null(False) & (distinct.str.count_matches(":") == 2)
        known = parts.select(
            "zone",
            "offset_s",
            "date",
            text=distinct,
            seconds=pl.when((clock_s <= latest_s) & ~slot).then(
                date.replace_strict(days, default=None, return_dtype=pl.Float64) * DAY_S + clock_s
            ),
            no_clock=pl.col("hour").is_null(),
        )
        read = text.to_frame("text").join(known, on="text", how="left", maintain_order="left")
        if strict and math.isnan(near_s) and read["seconds"].null_count() > read["text"].null_count():
            lacks = {
                text: "year" if found.month else "month" for text, found in dates.items() if not found.year
            }
            _require_date(block, column, read, lacks | {"": "day"}, given)
        cells = _Cells(
            read["seconds"].to_numpy(writable=True),
            np.ones(len(read), dtype=np.bool_),
            (read["date"] == "").fill_null(False).to_numpy(writable=True),
            read["no_clock"].fill_null(False).to_numpy(writable=True),
        )
        if column == self._start_column and first and first.day and cells.no_day.any():
            self._place_clocks(cells, first, strict or not math.isnan(near_s))
        self._leave_zones(cells, read)
        return cells

    def _place_clocks(self, cells: _Cells, first: FirstDay, wanted: bool) -> None:
        """Clocks in order but for one step back, to before the first, run past midnight."""
        if not wanted:
            cells.seconds[cells.no_day] = np.nan
            return
        if self._day_starts_s is None:
            clocks = cells.seconds[cells.no_day & ~np.isnan(cells.seconds)]
            steps = np.diff(clocks)
            falls = steps[steps < 0]
            wraps = len(falls) == 1 and falls[0] < -DAY_S * 3 / 4 and clocks[-1] < clocks[0]
            self._day_starts_s = clocks[0] if wraps else -math.inf
            after = ", and those after midnight on the next day" if wraps else ""
            self.notes[f"Times with no date were put on {first}{after}."] = None
        cells.seconds[cells.no_day & (cells.seconds < self._day_starts_s)] += DAY_S

    def _leave_zones(self, cells: _Cells, read: pl.DataFrame) -> None:
        """Turn the times of the rows that have an `offset_s` or name a `zone` into Unix seconds, in place."""
        cells.seconds[:] -= read["offset_s"].fill_null(0).to_numpy()
        cells.local[(read["offset_s"].is_not_null() | read["zone"].is_not_null()).to_numpy()] = False
        for name in read["zone"].drop_nulls().unique().sort():
            self._leave_zone(cells.seconds, (read["zone"] == name).fill_null(False).to_numpy(), name)

    def _leave_zone(self, seconds: Numbers, rows: Mask, name: str) -> None:
        local_s = seconds[rows]
        local_s[(local_s < EARLIEST_S) | (local_s > LATEST_S)] = np.nan
        zone, note = None, None
        if not math.isnan(typical_s := _typical(local_s)):
            zone, note = zone_meant(name, self.zone, moment(typical_s, UTC).year, self.place)
        seconds[rows] = np.nan if zone is None else from_local(local_s, zone)
        if note:
            self.notes[note] = None


def _typical(seconds: Numbers) -> float:
    """The median of the first times; NaN if there is none."""
    known = seconds[:200][~np.isnan(seconds[:200])]
    known = known if len(known) else seconds[~np.isnan(seconds)]
    return float(np.sort(known)[len(known) // 2]) if len(known) else math.nan


def _require_date(
    block: Table, column: str, read: pl.DataFrame, lacks: dict[str, str], given: FirstDay | None
) -> None:
    unread = read.filter(pl.col("seconds").is_null() & pl.col("date").is_in(list(lacks)))
    if len(unread) * 2 <= len(read) - read["text"].null_count():
        return
    part = lacks[unread["date"][0]]
    if not (given and getattr(given, part)):
        form = {"year": "YYYY", "month": "YYYY-MM", "day": "YYYY-MM-DD"}[part]
        other = ", or join a column of dates to it with --columns time=DATE+CLOCK" if part == "day" else ""
        raise _refusal(block, column, None, f" has no {part}; give --date {form}{other}")


def _refusal(block: Table, column: str, holding: str | None, problem: str) -> InputError:
    """An error that shows the first cell that is filled, or that is `holding` a text."""
    names = column.split("+")
    found = ~block.empty(names[0])
    if holding is not None:
        found = block.text(names[0]).str.contains(holding, literal=True).fill_null(False).to_numpy()
    row = int(found.argmax())
    return block.error(row, f"{column} {block.shown(row, names)}{problem}")

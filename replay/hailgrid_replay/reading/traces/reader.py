"""Opening a trace: one pass over its files, then the drops that only the whole shows."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.errors import listed
from hailgrid_replay.reading.tables.several import Tables
from hailgrid_replay.reading.trace_options import Paths, TraceOptions, name_of
from hailgrid_replay.reading.traces.cleaning import Cleaner, Common
from hailgrid_replay.reading.traces.column_names import (
    LISTS,
    OPTIONAL_COLUMNS,
    ORDER_COLUMNS,
    TIME_FIELDS,
    WHOLE_NUMBERS,
)
from hailgrid_replay.reading.traces.durations import DURATION_FIELDS, LONGEST_TRIP_S
from hailgrid_replay.reading.traces.fixes import FixCleaner, FixStore
from hailgrid_replay.reading.traces.layouts import NEW_YORK, recognise
from hailgrid_replay.reading.traces.local_time import moment
from hailgrid_replay.reading.traces.nodes import NO_NODES
from hailgrid_replay.reading.traces.notes import TimeChecks, place_notes
from hailgrid_replay.reading.traces.refusals import advice
from hailgrid_replay.reading.traces.repeats import Rows, find_repeats
from hailgrid_replay.reading.traces.report import Report, Sieve
from hailgrid_replay.reading.traces.store import SortedBlocks
from hailgrid_replay.reading.traces.trace import Trace
from hailgrid_replay.reading.traces.window import Calendar, asked_window, check_window

MAX_ROWS = 100_000_000

_OUTSIDE = "outside --from and --to"
_COPY = "in a copy of another file"
_ANY_ZONES = "their shapefile, GeoJSON or table of centroids"
_TLC_ZONES = "the TLC's Taxi Zone Shapefile (taxi_zones.zip or taxi_zones.shp), or a table of centroids"
_ROW_ID = "o" + pl.col("row").cast(pl.String)

_Progress = Callable[[float], None] | None


def open_trace(
    path: Paths,
    options: TraceOptions | None = None,
    settings: Settings | None = None,
    progress: _Progress = None,
) -> Trace:
    """Read the trace at `path`, in any layout. `path` is a file, a folder or a glob, or a list of them.

    `options` choose the part to take, and say what the file does not. `settings` give the seed, and the tariff
    for missing fares. `progress` gets the share read. Raises `InputError` if the file is unreadable or has no order.
    """
    reading = Reading(path, options or TraceOptions(), settings or Settings())
    reading.require_places()
    trace = reading.read(progress)
    reading.require_orders(trace.report)
    return trace


class Reading:
    """The steps of `open_trace`, apart, so that a file can be described even when it cannot be replayed."""

    def __init__(self, path: Paths, options: TraceOptions, settings: Settings) -> None:
        check_window(options)
        options = replace(options, nodes=options.nodes or settings.roads)
        self._name, self._options, self._settings = name_of(path), options, settings
        self._tables = Tables(
            path, partial(recognise, options=options), encoding=options.encoding, sheets=options.sheet
        )
        if not all(layout.of_fixes for _, layout in self._tables.found):
            self._tables.pass_over(lambda layout: layout.of_fixes)
        self.files = [file for file, _ in self._tables.found]
        self._begin(None)

    def _begin(self, centre: tuple[float, float] | None) -> None:
        found = self._tables.found
        own = all(layout.own for _, layout in found)
        self._common = Common(self._options, self._settings, own=own, several=len(found) > 1, centre=centre)
        self._cleaners = [
            (FixCleaner if layout.of_fixes else Cleaner)(
                file, layout, self._common, partial(self._dates, index)
            )
            for index, (file, layout) in enumerate(found)
        ]
        self._lead = self._cleaners[0]
        """That of the file with the most orders, whose time zone is the trace's."""
        self._store, self._calendar = SortedBlocks(), Calendar()
        self._first_rows: list[int] = []
        self._id_hashes: list[NDArray[np.uint64]] = []
        self._notes: list[str] = []
        self._under_way: list[tuple[float, float, float]] = []

    def require_places(self) -> None:
        """Refuse a trace of ids that came without their zones or nodes."""
        if problem := self._missing_places():
            raise InputError(problem)

    def require_orders(self, report: Report) -> None:
        """Refuse a trace from which nothing is left, saying why."""
        if report.orders:
            return
        if not report.rows:
            raise InputError(f"{self._name} has a header but no rows")
        problem = f"{self._name} yields no orders. Of its {report.rows:,} rows: {report.reasons()}"
        if _OUTSIDE in report.dropped:
            zone = self._lead.times.zone
            first, last = (
                f"{moment(t, zone):%Y-%m-%d %H:%M}" for t in self._calendar.main_span(lenient=False)
            )
            raise InputError(f"{problem}. It runs from about {first} to {last}, {zone}")
        raise InputError(problem + advice(report, self._lead.points, self._common.area))

    def read(self, progress: _Progress = None) -> Trace:
        """Read every row."""
        self._read_files(progress)
        home, *others = self._common.area.cities()
        if (
            others
            and others[0].count > home.count
            and self._options.near is None
            and self._common.area.drop_far
        ):
            self._begin((others[0].lat, others[0].lon))  # The first rows were of a smaller city.
            self._read_files(progress)
        sieve, store = self._common.sieve, self._store
        lead = self._lead = max(self._cleaners, key=lambda cleaner: cleaner.orders)
        trusted = ["order_id" not in cleaner.layout.guessed for cleaner in self._cleaners]
        # Points in zones, and times that are spread, are drawn afresh for a copy.
        drawn = any("zone" in cleaner.layout.id_kinds for cleaner in self._cleaners)
        same = ["time"] if drawn else ORDER_COLUMNS[2 if self._options.spread_s else 1 :]
        repeats, renamed = find_repeats(store, self._id_hashes, self._first_rows, trusted, same)
        sieve.drop_rows(repeats, "repeated order_id")
        start, end = self._cut_to_window(len(repeats) > 0)
        if count := np.count_nonzero(sieve.are_kept(renamed)):
            self._notes.append(
                f"{count:,} orders had the id of another, and were made unique with # and their row."
            )
        if self._options.dropped is not None:
            sieve.write_dropped(self.files, Path(self._options.dropped))
        formats = ", ".join(dict.fromkeys(cleaner.layout.name for cleaner in self._cleaners))
        for cleaner in self._cleaners:
            sieve.used |= cleaner.times.used | ({"crs"} if cleaner.points.first else set())
            sieve.used |= {"fixes", "fares"} if cleaner.layout.of_fixes else {"trips"}
        report = sieve.report(self.files, formats, lead.optionals.columns, self._all_notes())
        trace = Trace(
            lambda: _kept_orders(store, sieve, renamed, start, end), report, start, end, lead.times.zone
        )
        trace.earlier_dropoffs, trace.centre = sorted(self._under_way), self._common.area.centre
        trace._nodes = self._common.nodes
        return trace

    def _read_files(self, progress: _Progress) -> None:
        sieve, blanks = self._common.sieve, self._blanks()
        tracks = FixStore(self._common) if self._lead.layout.of_fixes else None
        seen: dict[int, Cleaner] = {}
        for index, cleaner in enumerate(self._cleaners):
            file, layout, checks = cleaner.file, cleaner.layout, TimeChecks(cleaner, self._options)
            self._first_rows.append(sieve.rows)
            for block in file.blocks(layout.columns_read, cleaner.numeric_columns()):
                if sieve.rows + len(block) > MAX_ROWS:
                    raise InputError(
                        f"{self._name} has more than {MAX_ROWS:,} rows, the limit; split it by month"
                    )
                orders = cleaner.clean(block)
                checks.add(orders["time"].to_numpy())
                if tracks:
                    tracks.fixes.add(orders)
                elif blanks:
                    self._add(
                        orders.select("row", *(n if n in orders else v.alias(n) for n, v in blanks.items()))
                    )
                else:
                    self._add(orders)
                if progress is not None:
                    progress((index + file.share_read) / len(self.files))
            self._notes += [*checks.notes(), *cleaner.notes()]
            if cleaner.fingerprint and (twin := seen.setdefault(cleaner.fingerprint, cleaner)) is not cleaner:
                sieve.drop_rows(np.arange(self._first_rows[-1], sieve.rows), _COPY)
                self._notes.append(f"{file.name} has the same orders as {twin.file.name}.")
        if tracks:
            for orders in tracks.trips():
                self._add(orders)
            self._notes += tracks.notes(by_file="vehicle_id" not in self._lead.layout.columns)

    def _add(self, orders: pl.DataFrame) -> None:
        if "order_id" in orders.columns:
            self._id_hashes.append(orders["order_id"].hash().to_numpy())
        if "price" not in orders or np.isnan(orders["price"].to_numpy()).any():
            self._common.sieve.used.add("surge")
        self._calendar.add(orders["time"].to_numpy())
        self._store.add(orders)

    def _blanks(self) -> dict[str, pl.Expr]:
        """Every column that any of several files gives, with what stands for it in a file that does not."""
        if len(self.files) == 1:
            return {}
        fields = {field for cleaner in self._cleaners for field in cleaner.layout.columns}
        fields |= {"driven" for cleaner in self._cleaners if cleaner.layout.says}
        fields |= {"price" for cleaner in self._cleaners if not cleaner.layout.own}
        fields |= {"dropoff_time" for field in DURATION_FIELDS if field in fields} | set(ORDER_COLUMNS[1:])
        special = {
            "order_id": _ROW_ID,
            **{name: pl.lit(float(empty)) for name, empty in WHOLE_NUMBERS.items()},
            **dict.fromkeys(LISTS, pl.lit([], pl.List(pl.String))),
        }
        return {
            field: special.get(field, pl.lit(math.nan))
            for field in (*ORDER_COLUMNS, *OPTIONAL_COLUMNS)
            if field in fields
        }

    def _dates(self, first: int) -> Iterator[Table]:
        found = self._tables.found
        for file, layout in (*found[first:], *found[:first]):
            yield from file.blocks(layout.columns_of(*TIME_FIELDS))

    def _cut_to_window(self, has_repeats: bool) -> tuple[float, float]:
        """Drop strays and what was not asked for. Return the times of the first and last order left."""
        options, sieve, clock = self._options, self._common.sieve, self._lead.times
        start, end = asked_window(options, clock.zone, self._calendar, clock.place)
        low, high = self._calendar.main_span(lenient=all(cleaner.layout.own for cleaner in self._cleaners))
        if options.keep_strays or (math.isfinite(end - start) and (end <= low or start >= high)):
            low, high = -math.inf, math.inf
        first, last = math.inf, -math.inf
        for page in self._store.pages:
            if first <= page.first and page.last <= last:
                continue
            if max(low, start) <= page.first and page.last < min(high, end) and not has_repeats:
                first, last = min(first, page.first), max(last, page.last)
                continue
            orders = self._store.read(page)
            rows, times = orders["row"].to_numpy(), orders["time"].to_numpy()
            sieve.drop_rows(rows[(times < low) | (times >= high)], "stray date")
            if "dropoff_time" in orders.columns and page.first < start < page.last + LONGEST_TRIP_S:
                under_way = (
                    sieve.are_kept(rows) & (times < start) & (orders["dropoff_time"].to_numpy() >= start)
                )
                self._under_way += orders.filter(under_way)[
                    "dropoff_time", "dropoff_lat", "dropoff_lon"
                ].rows()
            sieve.drop_rows(rows[(times < start) | (times >= end)], _OUTSIDE)
            if len(times := times[sieve.are_kept(rows)]):
                first, last = min(first, times[0]), max(last, times[-1])
        return float(first), float(last)

    def _missing_places(self) -> str | None:
        for cleaner in self._cleaners:
            for kind in cleaner.layout.id_kinds:
                if self._options.zones is None and (kind == "zone" or self._options.nodes is None):
                    needed = _TLC_ZONES if cleaner.layout.city is NEW_YORK else _ANY_ZONES
                    mend = NO_NODES if kind == "node" else f"give --zones FILE: {needed}"
                    return f"{cleaner.file.name} gives {kind} ids, not coordinates. To replay it, {mend}."
        return None

    def _all_notes(self) -> list[str]:
        notes = [f"Read as one trace: {listed([file.name for file in self.files])}."] * (len(self.files) > 1)
        notes += self._tables.notes
        for cleaner in self._cleaners:
            notes += [*cleaner.file.notes, *cleaner.times.notes, *cleaner.times.repeated_hour.notes()]
        notes += [*filter(None, [self._missing_places()]), *self._notes]
        notes += place_notes(self._common.area, self._cleaners, self._first_rows, self._options)
        for cleaner in self._cleaners:
            notes += [*cleaner.optionals.set_aside.values(), *cleaner.layout.notes]
            if (
                cleaner.times.saw_local_times
                and self._options.timezone is None
                and cleaner.layout.city is None
            ):
                notes.append("Times with no offset were read as UTC; --timezone names another zone.")
        return notes


def _kept_orders(
    store: SortedBlocks, sieve: Sieve, renamed: Rows, start: float, end: float
) -> Iterator[pl.DataFrame]:
    for batch in store.merged(start, end):
        kept = sieve.are_kept(batch["row"].to_numpy())
        orders = batch if kept.all() else batch.filter(kept)
        if "order_id" not in orders.columns:
            orders = orders.with_columns(order_id=_ROW_ID)
        elif len(renamed):
            rows = orders["row"].to_numpy()
            again = pl.Series(renamed.take(np.searchsorted(renamed, rows), mode="clip") == rows)
            unique = orders["order_id"] + "#" + orders["row"].cast(pl.String)
            orders = orders.with_columns(unique.zip_with(again, orders["order_id"]))
        optional = [
            name for name in OPTIONAL_COLUMNS if name in orders.columns and name not in (*LISTS, "via")
        ]
        if len(orders):
            yield orders.drop("row").with_columns(
                pl.col(name).cast(pl.Int64) if name in WHOLE_NUMBERS else pl.col(name).fill_nan(None)
                for name in optional
            )

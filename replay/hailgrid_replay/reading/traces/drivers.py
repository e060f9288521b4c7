"""The drivers file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from hailgrid.errors import InputError
from hailgrid.model import Online
from hailgrid.settings import Settings
from hailgrid_replay.reading.tables import Table, TableFile
from hailgrid_replay.reading.tables.errors import listed
from hailgrid_replay.reading.tables.several import Tables
from hailgrid_replay.reading.trace_options import (
    TIME_UNITS_S,
    FirstDay,
    Near,
    Paths,
    TraceOptions,
    name_of,
    timezone_named,
)
from hailgrid_replay.reading.traces.column_names import DRIVER_COLUMNS, OPTIONAL_DRIVER_COLUMNS
from hailgrid_replay.reading.traces.driver_events import are_positions, read_kinds, shifts_of_events
from hailgrid_replay.reading.traces.driver_layout import FLAG, recognise_drivers
from hailgrid_replay.reading.traces.fields import chosen_rows, read_amount, read_count, read_names, read_time
from hailgrid_replay.reading.traces.layouts import Layout
from hailgrid_replay.reading.traces.local_time import DAY_S, moment, span_text
from hailgrid_replay.reading.traces.nodes import NO_NODES, NodePoints
from hailgrid_replay.reading.traces.optional import Optionals
from hailgrid_replay.reading.traces.places import TraceCity
from hailgrid_replay.reading.traces.points import PointReader
from hailgrid_replay.reading.traces.refusals import ASTRAY, advice
from hailgrid_replay.reading.traces.report import Mask, Numbers, Report, Sieve
from hailgrid_replay.reading.traces.times import Hints, TimeReader
from hailgrid_replay.reading.traces.times.numbers import SMALL
from hailgrid_replay.reading.traces.trace import Trace
from hailgrid_replay.reading.traces.window import LONG_GAP_S

MAX_DRIVERS = 5_000_000
NO_SHIFT_MEETS = "Warning: no shift meets any order"


def read_drivers(
    path: Paths, options: TraceOptions | None = None, trace: Trace | None = None
) -> list[Online]:
    """The drivers by time; an id may come again, for another shift. Otherwise as `read_drivers_with_report`."""
    return read_drivers_with_report(path, options, trace)[0]


def read_drivers_with_report(
    path: Paths, options: TraceOptions | None = None, trace: Trace | None = None
) -> tuple[list[Online], Report]:
    """The drivers in the files at `path`, and what was dropped. Raises `InputError` if they cannot be read.

    `options` are the trace's; with `--dropped x.csv`, dropped drivers go to `x-drivers.csv`. The `trace` that they
    serve lends its time zone, its day and its city, and shows up strays.
    """
    options = options or TraceOptions()
    recognise = partial(recognise_drivers, options=options)
    tables = Tables(
        path,
        recognise,
        expected=DRIVER_COLUMNS,
        encoding=options.encoding,
        sheets=options.driver_sheet,
        sheet_flag="--driver-sheet",
    )
    files, sieve = [file for file, _ in tables.found], Sieve()
    asked = None if options.near is None else Near.parse(options.near)
    area = TraceCity(drop_far=False, centre=trace.centre if trace else None, asked=asked)
    nodes = (trace and trace._nodes) or (NodePoints(options.nodes, options.crs) if options.nodes else None)
    readers = [_DriverReader(*found, options, trace, sieve, area, nodes) for found in tables.found]
    drivers, of_events = _shifts([frame for reader in readers for frame in reader.frames()], options, sieve)
    notes = [f"Read as one fleet: {listed([file.name for file in files])}."] * (len(files) > 1) + tables.notes
    notes += [note for reader in readers for note in reader.notes()] + of_events
    notes += _no_shift_meets(drivers, trace) if drivers and trace and trace.count else []
    home, *others = area.cities()
    if trace and trace.centre and others and not home.count and not asked:
        notes.append(
            f"No driver is near the orders: the drivers are at {others[0].lat:.2f},{others[0].lon:.2f}, "
            f"and the orders at {home.lat:.2f},{home.lon:.2f}."
        )
    report = sieve.report(files, "drivers", readers[0].optionals.columns, notes)
    if options.dropped is not None and report.dropped:
        target = Path(options.dropped)
        sieve.write_dropped(files, target.with_stem(f"{target.stem}-drivers"))
    if not drivers:
        cause = f"Of its {report.rows:,} rows: {report.reasons()}" if report.rows else "It has no rows"
        raise InputError(
            f"{name_of(path)} yields no drivers. {cause}{advice(report, readers[0].points, area, FLAG)}"
        )
    return drivers, report


class _DriverReader:
    def __init__(
        self,
        file: TableFile,
        layout: Layout,
        options: TraceOptions,
        trace: Trace | None,
        sieve: Sieve,
        area: TraceCity,
        nodes: NodePoints | None,
    ) -> None:
        self._file, self._layout, self._options, self._trace = file, layout, options, trace
        self._sieve, self._area, self._nodes = sieve, area, nodes
        # Drivers are often written in degrees for a trace that is not.
        self.points = PointReader(options.driver_crs or file.crs or options.crs, or_degrees=True)
        self.optionals = Optionals(layout, sieve, FLAG)
        zone = timezone_named(options.timezone) if options.timezone else trace.timezone if trace else UTC
        self._unit = options.driver_time_unit or options.time_unit
        hints = Hints.of(replace(options, time_unit=self._unit), "own", trace.start if trace else None)
        if trace and hints.unit and not hints.first_day and trace.start > SMALL:
            hints = replace(hints, first_day=FirstDay(*moment(trace.start, zone).timetuple()[:3]))
        clocks = layout.columns_of("time", "end_time")
        self._times = TimeReader(zone, options.date_order, lambda: file.blocks(clocks), hints)

    def frames(self) -> Iterator[pl.DataFrame]:
        """The rows that are kept, with the fields of `Online`; in a dump of events, also with their `kind`."""
        layout, sieve = self._layout, self._sieve
        for whole in self._file.blocks(layout.columns_read):
            first_row, block = sieve.begin(whole), chosen_rows(whole, layout.where, sieve, "--driver-where")
            if sieve.rows > MAX_DRIVERS:
                raise InputError(
                    f"{self._file.name} has more than {MAX_DRIVERS:,} rows, the limit for drivers"
                )
            texts = {"kind": read_kinds(block, layout.columns, sieve)} if "type" in layout.columns else {}
            texts["driver_id"] = block.ids(layout.columns["driver_id"])
            sieve.drop(texts["driver_id"].is_null().to_numpy(), "no driver_id")
            values = self._values(block, "kind" in texts and (texts["kind"] == "offline").to_numpy())
            if self._trace is not None and not self._options.keep_strays:
                _mend_strays(values, sieve, self._trace, layout.columns_of("time", "end_time"))
            if "tags" in layout.columns:
                texts["tags"] = read_names(block, sieve, "tags", layout.columns["tags"])
            frame = pl.DataFrame(values, nan_to_null=True).with_columns(**texts)
            yield frame.with_row_index("row", first_row).filter(sieve.kept())
        sieve.used |= self._times.used | ({"crs"} if self.points.first else set())

    def notes(self) -> list[str]:
        notes = [
            *self._file.notes,
            *self._times.notes,
            *self._times.repeated_hour.notes(),
            *self.optionals.set_aside.values(),
            *self._layout.notes,
        ]
        if "time" not in self._layout.columns:
            notes.append("The drivers have no time, so they are online from the first order.")
        if "time_unit" in self._times.used and not self._options.driver_time_unit:
            notes.append(
                f"Drivers' times were read in {self._unit}, too; --driver-time-unit names another unit."
            )
        if self._times.saw_local_times and self._options.timezone is None:
            notes.append(
                f"Drivers' times with no offset were read as {self._times.zone}; --timezone names another zone."
            )
        if self.points.needs_other_numbers:
            notes.append(
                f"Drivers' points look like degrees, and were not converted from {self.points.crs.name[:60]}."
            )
        elif not self.points.crs.is_wgs84:
            notes.append(
                f"Drivers' points were converted from {self.points.crs.name[:60]}; --driver-crs names another system."
            )
        return notes

    def _values(self, block: Table, goes_offline: Mask | bool) -> dict[str, Numbers]:
        columns, sieve = self._layout.columns, self._sieve
        prefixes = {
            what: prefix
            for what, prefix in (("position", ""), ("destination", "dest_"))
            if self._layout.columns_of(f"{prefix}lat", f"{prefix}point", f"{prefix}node")
        }
        values = {}
        for prefix in prefixes.values():
            values[f"{prefix}lat"], values[f"{prefix}lon"] = self._points(block, prefix)
        self._area.locate(values["lat"], values["lon"])
        self._times.place = self._area.centre
        values["time"] = np.full(len(block), self._trace.start if self._trace else 0.0)
        if "time" in columns:
            values["time"] = read_time(block, sieve, self._times, "time", columns["time"], needed=True)
            sieve.repair(
                self._times.no_clock, "drivers' times had a date but no clock, and were read as midnight"
            )
        for what, prefix in prefixes.items():
            names = self._layout.columns_of(*(prefix + part for part in ("lat", "lon", "point", "node")))
            lats, lons, empty = values[f"{prefix}lat"], values[f"{prefix}lon"], [*map(block.empty, names)]
            if f"{prefix}node" in columns:
                sieve.drop(np.isnan(lats) & ~empty[0], f"unknown {what} node", names)
            sieve.drop_missing(np.where(goes_offline, 0, lats + lons), names, what, needed=not prefix)
            sieve.drop(empty[0] ^ empty[-1], f"half a {what}", names)
            self._area.check(sieve, lats, lons, names, start=not prefix)
        if "end_time" in columns:
            values["end_time"] = self.optionals.read(
                block, "end_time", partial(self._end_time, block, values["time"])
            )
        for name, least in (("seats", 1), ("max_trips", 0)):
            if name in columns:
                values[name] = read_count(block, sieve, name, columns[name], least=least)
        for name in ("min_share", "cost_per_km", "speed_factor"):
            if name in columns:
                values[name] = read_amount(block, sieve, name, columns[name])
        if "min_share" in columns:
            sieve.drop(values["min_share"] > 1, "min_share above 1", [columns["min_share"]])
        return values

    def _points(self, block: Table, prefix: str) -> tuple[Numbers, Numbers]:
        if (column := self._layout.columns.get(f"{prefix}node")) is None:
            return self.points.of_fields(block, self._layout.columns, prefix)
        if self._nodes is None:
            raise InputError(f"{self._file.name} gives node ids, not coordinates; {NO_NODES}")
        self._sieve.used |= {"nodes", "crs"}
        return self._nodes.points(block.ids(column))

    def _end_time(self, block: Table, starts: Numbers) -> Numbers:
        column = self._layout.columns["end_time"]
        ends = read_time(block, self._sieve, self._times, "end_time", column, not_before=starts)
        if "time_unit" in self._times.used and "+" not in column:  # Such as from 22 to 6, in hours.
            of_a_day = block.numbers(column) * TIME_UNITS_S[str(self._unit).lower()] < DAY_S
            overnight = of_a_day & (ends < starts) & (ends + DAY_S > starts)
            self._sieve.repair(
                overnight, "shifts that end before they start were taken to end on the next day"
            )
            ends = ends + overnight * DAY_S
        self._sieve.drop(ends < starts, "end_time before time", column.split("+"))
        return ends


def _mend_strays(values: dict[str, Numbers], sieve: Sieve, trace: Trace, columns: list[str]) -> None:
    """A driver that has been online since long before the trace (time 0, say) starts with the trace."""
    early = values["time"] < trace.start - LONG_GAP_S
    over = values["end_time"] < trace.start if "end_time" in values else False
    sieve.drop((values["time"] > trace.end + LONG_GAP_S) | (early & over), ASTRAY, columns)
    sieve.repair(early, "drivers that came online over 30 days before the first order start with it")
    values["time"] = np.where(early, trace.start, values["time"])


def _shifts(
    frames: list[pl.DataFrame], options: TraceOptions, sieve: Sieve
) -> tuple[list[Online], list[str]]:
    """The shifts in time order, and a note if the rows were not shifts themselves."""
    if not frames:
        return [], []
    rows, notes = pl.concat(frames, how="diagonal"), []
    if len(rows) and ("kind" in rows or are_positions(rows)):
        sieve.used.add("fixes")
        what = "events" if "kind" in rows else "positions"
        kinds = pl.col("kind").fill_null("online") if "kind" in rows else pl.lit("position")
        rows = shifts_of_events(rows.with_columns(kind=kinds), options.max_gap_s, sieve)
        notes.append(
            f"The drivers' rows are {what}, and were read as {len(rows):,} shifts of {rows['driver_id'].n_unique():,} "
            "drivers. A shift runs from a driver's online or first position to its offline, or to where its "
            f"positions stop for over --max-gap {options.max_gap_s:g}."
        )
    blanks = {name: pl.lit(None) for name in OPTIONAL_DRIVER_COLUMNS if name not in rows}
    rows = rows.sort("time", "row").with_columns(**blanks).cast({"seats": pl.Int64, "max_trips": pl.Int64})
    fields = {name: rows[name].to_list() for name in (*DRIVER_COLUMNS, *OPTIONAL_DRIVER_COLUMNS)}
    fields["tags"] = [tuple(tags or ()) for tags in fields["tags"]]
    return list(map(Online, *fields.values())), notes


def _no_shift_meets(drivers: list[Online], trace: Trace) -> list[str]:
    """A warning, if no order is placed during a shift or shortly before one."""
    starts = np.array([driver.time for driver in drivers])
    ends = np.maximum.accumulate(
        [math.inf if driver.end_time is None else driver.end_time for driver in drivers]
    )
    for frame in trace.frames():
        ready = frame.select(pl.max_horizontal(pl.col("^(time|pickup_after)$"))).to_series().to_numpy()
        begun = np.searchsorted(starts, ready + Settings.expire_after_s, side="right")
        if ((begun > 0) & (ends[begun - 1] >= ready)).any():
            return []
    how = (
        "every shift ends before the first order"
        if ends[-1] < trace.start
        else "they fall between the orders"
    )
    how = "every shift starts after the last order" if starts[0] > trace.end else how
    return [
        f"{NO_SHIFT_MEETS}, since {how}. The shifts run from {span_of(drivers, trace.timezone)}, and "
        f"the orders from {span_text(trace.start, trace.end, trace.timezone)}. If the drivers' times count something "
        "else, give --driver-time-unit s, min or h; check --date and --timezone too."
    ]


def span_of(drivers: Sequence[Online], zone: tzinfo) -> str:
    """From the first start of a shift to the last end, for a message."""
    last = max(math.inf if driver.end_time is None else driver.end_time for driver in drivers)
    return span_text(drivers[0].time, last, zone)

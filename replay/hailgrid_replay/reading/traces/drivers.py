"""The drivers file."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from hailgrid.errors import InputError
from hailgrid.model import Online
from hailgrid_replay.reading.tables import Table, TableFile
from hailgrid_replay.reading.tables.errors import listed
from hailgrid_replay.reading.tables.several import Tables
from hailgrid_replay.reading.trace_options import FirstDay, Near, Paths, TraceOptions, name_of, timezone_named
from hailgrid_replay.reading.traces.column_names import DRIVER_COLUMNS, OPTIONAL_DRIVER_COLUMNS
from hailgrid_replay.reading.traces.driver_layout import FLAG, recognise_drivers
from hailgrid_replay.reading.traces.fields import read_amount, read_count, read_names, read_time
from hailgrid_replay.reading.traces.layouts import Layout
from hailgrid_replay.reading.traces.local_time import moment
from hailgrid_replay.reading.traces.optional import Optionals
from hailgrid_replay.reading.traces.places import TraceCity
from hailgrid_replay.reading.traces.points import PointReader
from hailgrid_replay.reading.traces.refusals import ASTRAY, advice
from hailgrid_replay.reading.traces.report import Numbers, Report, Sieve
from hailgrid_replay.reading.traces.times import Hints, TimeReader
from hailgrid_replay.reading.traces.times.numbers import SMALL
from hailgrid_replay.reading.traces.trace import Trace
from hailgrid_replay.reading.traces.window import LONG_GAP_S

MAX_DRIVERS = 5_000_000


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
    readers = [_DriverReader(*found, options, trace, sieve, area) for found in tables.found]
    drivers = [driver for reader in readers for driver in reader.drivers()]
    notes = [f"Read as one fleet: {listed([file.name for file in files])}."] * (len(files) > 1) + tables.notes
    notes += [note for reader in readers for note in reader.notes()]
    home, *others = area.cities()
    if trace and trace.centre and others and not home.count and not asked:
        notes.append(
            f"No driver is near the orders: the drivers are at {others[0].lat:.2f},{others[0].lon:.2f}, "
            f"and the orders at {home.lat:.2f},{home.lon:.2f}."
        )
    report = sieve.report(files, "drivers", readers[0].columns(), notes)
    if options.dropped is not None and report.dropped:
        target = Path(options.dropped)
        sieve.write_dropped(files, target.with_stem(f"{target.stem}-drivers"))
    if not drivers:
        cause = f"Of its {report.rows:,} rows: {report.reasons()}" if report.rows else "It has no rows"
        raise InputError(
            f"{name_of(path)} yields no drivers. {cause}{advice(report, readers[0].points, area, FLAG)}"
        )
    drivers.sort(key=lambda driver: driver.time)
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
    ) -> None:
        self._file, self._layout, self._options, self._trace = file, layout, options, trace
        self._sieve, self._area = sieve, area
        # Drivers are often written in degrees for a trace that is not.
        self.points = PointReader(options.driver_crs or file.crs or options.crs, or_degrees=True)
        self._optionals = Optionals(layout, sieve, FLAG)
        zone = timezone_named(options.timezone) if options.timezone else trace.timezone if trace else UTC
        hints = Hints.of(options, "own", trace.start if trace else None)
        if trace and hints.unit and not hints.first_day and trace.start > SMALL:
            hints = replace(hints, first_day=FirstDay(*moment(trace.start, zone).timetuple()[:3]))
        clocks = layout.columns_of("time", "end_time")
        self._times = TimeReader(zone, options.date_order, lambda: file.blocks(clocks), hints)

    def drivers(self) -> Iterator[Online]:
        layout, sieve = self._layout, self._sieve
        for block in self._file.blocks(layout.columns_of(*layout.columns)):
            sieve.begin(block)
            if sieve.rows > MAX_DRIVERS:
                raise InputError(
                    f"{self._file.name} has more than {MAX_DRIVERS:,} rows, the limit for drivers"
                )
            ids = block.ids(layout.columns["driver_id"])
            sieve.drop(ids.is_null().to_numpy(), "no driver_id")
            values = self._values(block)
            if self._trace is not None and not self._options.keep_strays:
                _mend_strays(values, sieve, self._trace, layout.columns_of("time", "end_time"))
            tags = (
                read_names(block, sieve, "tags", layout.columns["tags"]) if "tags" in layout.columns else None
            )
            yield from _events(ids, values, tags, sieve)

    def columns(self) -> dict[str, str]:
        return {f: column for f, column in self._layout.columns.items() if f not in self._optionals.set_aside}

    def notes(self) -> list[str]:
        notes = [
            *self._file.notes,
            *self._times.notes,
            *self._optionals.set_aside.values(),
            *self._layout.notes,
        ]
        if "time" not in self._layout.columns:
            notes.append("The drivers have no time, so they are online from the first order.")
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

    def _values(self, block: Table) -> dict[str, Numbers]:
        columns, sieve = self._layout.columns, self._sieve
        points = {"position": ("lat", "lon"), "destination": ("dest_lat", "dest_lon")}
        values = {}
        for lat, lon in points.values():
            if lat in columns:
                values[lat], values[lon] = self.points.of_columns(block, columns[lat], columns[lon])
        if "point" in columns:
            values["lat"], values["lon"] = self.points.of_point(block, columns["point"])
        self._area.locate(values["lat"], values["lon"])
        self._times.place = self._area.centre
        values["time"] = np.full(len(block), self._trace.start if self._trace else 0.0)
        if "time" in columns:
            values["time"] = read_time(block, sieve, self._times, "time", columns["time"], needed=True)
            sieve.repair(
                self._times.no_clock, "drivers' times had a date but no clock, and were read as midnight"
            )
        for what, (lat, lon) in points.items():
            if lat in values:
                names = self._layout.columns_of(lat, lon) or [columns["point"]]
                sieve.drop_missing(values[lat] + values[lon], names, what, needed=what == "position")
                halves = np.logical_xor.reduce([block.empty(name) for name in names]) & (len(names) == 2)
                sieve.drop(halves, f"half a {what}", names)
                self._area.check(sieve, values[lat], values[lon], names, start=what == "position")
        if "end_time" in columns:
            values["end_time"] = self._optionals.read(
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

    def _end_time(self, block: Table, starts: Numbers) -> Numbers:
        column = self._layout.columns["end_time"]
        ends = read_time(block, self._sieve, self._times, "end_time", column, not_before=starts)
        self._sieve.drop(ends < starts, "end_time before time", column.split("+"))
        return ends


def _mend_strays(values: dict[str, Numbers], sieve: Sieve, trace: Trace, columns: list[str]) -> None:
    """A driver that has been online since long before the trace (time 0, say) starts with the trace."""
    early = values["time"] < trace.start - LONG_GAP_S
    over = values["end_time"] < trace.start if "end_time" in values else False
    sieve.drop((values["time"] > trace.end + LONG_GAP_S) | (early & over), ASTRAY, columns)
    sieve.repair(early, "drivers that came online over 30 days before the first order start with it")
    values["time"] = np.where(early, trace.start, values["time"])


def _events(ids: pl.Series, values: dict[str, Numbers], tags: pl.Series | None, sieve: Sieve) -> list[Online]:
    kept = sieve.kept()
    arguments: list[list[Any]] = [ids.filter(kept).to_list()]
    for name in (*DRIVER_COLUMNS[1:], *OPTIONAL_DRIVER_COLUMNS):
        if name == "tags":
            arguments.append(
                [()] * len(arguments[0]) if tags is None else [*map(tuple, tags.filter(kept).to_list())]
            )
            continue
        column = pl.Series(values.get(name, np.full(len(kept), np.nan))[kept], nan_to_null=True)
        arguments.append((column.cast(pl.Int64) if name in ("seats", "max_trips") else column).to_list())
    return list(map(Online, *arguments))

"""From a block of a trace's rows to orders: each row is kept, mended or dropped with a reason."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import UTC
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import polars as pl

from hailgrid.cities_file import open_cities
from hailgrid.errors import InputError
from hailgrid.model.events import MAX_PRIORITY
from hailgrid.settings import Settings
from hailgrid_replay.reading.tables import Table, TableFile
from hailgrid_replay.reading.trace_options import Near, TraceOptions, timezone_named
from hailgrid_replay.reading.traces.column_names import (
    DEADLINES,
    ENDS,
    FLAGS,
    LISTS,
    PATIENCE,
    TIME_FIELDS,
    WHOLE_NUMBERS,
)
from hailgrid_replay.reading.traces.driven import DrivenReader
from hailgrid_replay.reading.traces.durations import DURATION_FIELDS, LONGEST_TRIP_S, read_durations
from hailgrid_replay.reading.traces.fares import Fares
from hailgrid_replay.reading.traces.fields import (
    chosen_rows,
    read_amount,
    read_count,
    read_flag,
    read_names,
    read_time,
    read_via,
)
from hailgrid_replay.reading.traces.layouts import CHICAGO, NEW_YORK, Layout
from hailgrid_replay.reading.traces.nodes import NodePoints, is_table_of_nodes
from hailgrid_replay.reading.traces.optional import Optionals
from hailgrid_replay.reading.traces.places import TraceCity, centre_of, is_near
from hailgrid_replay.reading.traces.points import PointReader
from hailgrid_replay.reading.traces.report import Numbers, Sieve
from hailgrid_replay.reading.traces.store import time_order
from hailgrid_replay.reading.traces.times import Hints, Source, TimeReader
from hailgrid_replay.reading.traces.zones import Zones

_PARTS = ("lat", "lon", "point", "zone", "node")
_NEW_YORK_UNKNOWN_ZONES = ["264", "265"]


class Common:
    """What the files of one trace share. `centre` is its city's, if that is known."""

    def __init__(
        self,
        options: TraceOptions,
        settings: Settings,
        *,
        own: bool,
        several: bool,
        centre: tuple[float, float] | None,
    ) -> None:
        self.options, self.settings = options, settings
        self.sieve, self.several = Sieve(), several
        asked = None if options.near is None else Near.parse(options.near)
        named = [(city.lat, city.lon) for city in open_cities(settings.cities)]
        self.area = TraceCity(
            drop_far=not own and not options.keep_strays, centre=centre, asked=asked, named=named
        )
        self.random = [np.random.default_rng([settings.seed, stream]) for stream in range(3)]
        source = options.nodes or options.zones
        self.nodes = None if source is None else NodePoints(source, options.crs)

    def places(self, kind: str) -> Zones | NodePoints | None:
        """What tells where the ids of a `zone` or a `node` are, if anything does."""
        places = self.nodes if kind == "node" else self._zones
        self.sieve.used.add("nodes" if kind == "node" and self.options.nodes else "zones")
        if isinstance(places, NodePoints):
            self.sieve.used.add("crs")
        return places

    @cached_property
    def _zones(self) -> Zones | NodePoints | None:
        if (path := self.options.zones) is None:
            return None
        if is_table_of_nodes(Path(path)):
            return NodePoints(path, self.options.crs)
        return Zones(Path(path), self.settings.seed, self.options.encoding)


class Cleaner:
    """Turns one file's blocks, in order, into frames of orders. `row` is an order's place in the trace.

    `dates` gives blocks of the trace's times, this file's first, to settle whether day or month comes first.
    """

    def __init__(
        self, file: TableFile, layout: Layout, common: Common, dates: Callable[[], Iterable[Table]]
    ) -> None:
        self.file, self.layout, self.sieve = file, layout, common.sieve
        self._common, self._options, self._fares = common, common.options, Fares(common.settings)
        self._area, self._random = common.area, common.random
        tells = not layout.of_fixes and (layout.says or "driven" in layout.columns)
        self._driven = DrivenReader(layout.columns_of("driven"), layout.says) if tells else None
        self.points = PointReader(self._options.crs or file.crs)
        self.optionals = Optionals(layout, self.sieve, "--columns")
        zone = self._options.timezone or (layout.city and layout.city.timezone)
        # Requests by node are made for simulators, whose times count seconds from zero.
        is_named = "time" in layout.given or "node" in layout.id_kinds
        source: Source = "named" if is_named else "published" if layout.city else "guessed"
        hints = Hints.of(self._options, "own" if layout.own else source)
        self.times = TimeReader(timezone_named(zone) if zone else UTC, self._options.date_order, dates, hints)
        self.orders = 0
        self.fingerprint = 0
        """In a trace of several files, a sum over the orders that is the same for a copy in any format."""
        self._several, self._located = common.several, False

    def numeric_columns(self) -> list[str]:
        """The columns that are read only as numbers."""
        points = [f"{end}{axis}" for end in ("pickup_", "dropoff_", "") for axis in ("lat", "lon")]
        return self.layout.columns_of(*points, "price", "seats", "willing_to_pay", "duration_s")

    def notes(self) -> list[str]:
        """What was concluded of the rows' statuses and fares."""
        return [*(self._driven.notes() if self._driven else ()), *self._fares.notes()]

    def clean(self, block: Table) -> pl.DataFrame:
        """The block's orders, in time order."""
        first_row, block = self._begin(block)
        values: dict[str, Numbers] = {}
        for end in ENDS:
            values[f"{end}_lat"], values[f"{end}_lon"] = self._points(block, end)
        if not self._located:
            self._locate(block, values["pickup_lat"], values["pickup_lon"])
        columns = self.layout.columns
        self._add_flags(block, values)
        values["time"] = read_time(block, self.sieve, self.times, "time", columns["time"], needed=True)
        no_clock = self.times.no_clock
        for end in ENDS:
            self._check_points(end, values[f"{end}_lat"], values[f"{end}_lon"])
        self._add_terms(block, values)
        if self._driven:
            values["driven"] = self._driven.read(block)
        if not columns.keys().isdisjoint(DURATION_FIELDS):
            values["dropoff_time"] = values["time"] + read_durations(
                block, self.layout, self.sieve, self.times, self.optionals, values
            )
        texts = {
            field: self.optionals.read(block, field, partial(read, block, self.sieve, field, columns[field]))
            for field, read in (*((field, read_names) for field in LISTS), ("via", read_via))
            if field in columns
        }
        if (ids := self._ids(block, first_row)) is not None:
            texts["order_id"] = ids
        self.sieve.repair(no_clock, "times had a date but no clock, and were read as midnight")
        if not self.layout.own:
            self._add_fares(block, values, texts.get("via"))
        elif "price" not in values or np.isnan(values["price"]).any():
            self.sieve.used.add("fares")
        if self._driven:
            self._driven.count((values["driven"] == 0) & self.sieve.kept())
        if self._several:
            self._add_to_fingerprint(values, texts.get("order_id"))
        if self._options.spread_s:
            self._spread(values)
        rows = np.flatnonzero(self.sieve.kept())
        self.orders += len(rows)
        if (order := time_order(values["time"][rows])) is not None:
            rows = rows[order]
        frame = pl.DataFrame(
            {"row": rows + first_row} | {name: array.take(rows) for name, array in values.items()}
        )
        return frame.with_columns(**{name: cells[rows] for name, cells in texts.items()})

    def _begin(self, block: Table) -> tuple[int, Table]:
        return self.sieve.begin(block), chosen_rows(block, self.layout.where, self.sieve, "--where")

    def _add_to_fingerprint(self, values: dict[str, Numbers], ids: pl.Series | None) -> None:
        fields = ("time",) if self.layout.id_kinds else ("time", "pickup_lat", "dropoff_lon")
        facts = pl.DataFrame({field: values[field].round(5) for field in fields})
        facts = facts if ids is None else facts.with_columns(order_id=ids)
        self.fingerprint += int((facts.filter(self.sieve.kept()).hash_rows().to_numpy() >> 28).sum())

    def _locate(self, block: Table, lats: Numbers, lons: Numbers) -> None:
        """Find the file's city. Other cities borrow the published layouts, but not their time zone."""
        centre, city = centre_of(lats, lons), self.layout.city
        self._located = centre is not None or bool(self.layout.id_kinds)
        self._check_crs(block, centre)
        self._area.centre = self._area.centre or centre
        self.times.place = self._area.centre or ((city.lat, city.lon) if city else None)
        if city is not None and centre is not None and not is_near(centre, city.lat, city.lon):
            self.layout = replace(self.layout, name=f"{self.layout.name} (another city)", city=None)
            if self._options.timezone is None:
                self.times.zone = UTC

    def _check_crs(self, block: Table, centre: tuple[float, float] | None) -> None:
        crs, first = self.points.crs, self.points.first
        if crs.is_wgs84 or first is None:
            return
        point = f"{block.path} has points such as {first[0]:.10g} north, {first[1]:.10g} east"
        if self.points.needs_other_numbers:
            raise InputError(f"{point}, which look like degrees and not like {crs.name[:60]}; check --crs")
        if centre is None or not crs.covers(*centre):
            found = "off the globe" if centre is None else f"at {centre[0]:.2f},{centre[1]:.2f}"
            raise InputError(
                f"{point}. In {crs.name[:60]} they are {found}, where that system is not used. Check --crs, "
                "and that pickup_lat is the northing or y, and pickup_lon the easting or x"
            )

    def _points(self, block: Table, end: str) -> tuple[Numbers, Numbers]:
        columns = self.layout.columns
        if f"{end}_lat" in columns or f"{end}_point" in columns:
            return self.points.of_fields(block, columns, f"{end}_")
        if (kind := self._id_kind(end)) is None:
            return self.points.of_line(
                block, self.layout.columns_of("polyline", "line")[0], last=end == "dropoff"
            )
        ids = block.raw(column := columns[f"{end}_{kind}"])
        ids = ids if ids.dtype.is_integer() else block.text(column) if kind == "zone" else block.ids(column)
        if (places := self._common.places(kind)) is not None:
            return places.points(ids, self._random[ENDS.index(end)].random(len(block)))
        unknown = ids.cast(pl.String).is_in(_NEW_YORK_UNKNOWN_ZONES if self.layout.city is NEW_YORK else [])
        nowhere = np.where(unknown.fill_null(True).to_numpy(), np.nan, 0.0)
        return nowhere, nowhere

    def _id_kind(self, end: str) -> str | None:
        return next((kind for kind in self.layout.id_kinds if f"{end}_{kind}" in self.layout.columns), None)

    def _check_points(self, end: str, lats: Numbers, lons: Numbers) -> None:
        name, sieve = end.replace("dropoff", "drop-off"), self.sieve
        columns = self.layout.columns_of(*(f"{end}_{part}" for part in _PARTS))
        if kind := self._id_kind(end):
            sieve.drop(np.isnan(lats), f"unknown {name} {kind}", columns)
            if self._common.places(kind) is None:
                return
        elif columns:
            sieve.drop_missing(lats + lons, columns, f"{name} point")
        else:
            columns = self.layout.columns_of("polyline", "line")
            sieve.drop(np.isnan(lats), "empty or broken polyline", columns)
        self._area.check(sieve, lats, lons, columns, start=end == "pickup")

    def _add_flags(self, block: Table, values: dict[str, Numbers]) -> None:
        """An open-ended order whose drop-off is left empty gets its pickup for one."""
        for field in FLAGS:
            if column := self.layout.columns.get(field):
                values[field] = self.optionals.read(
                    block, field, partial(read_flag, block, self.sieve, field, column)
                )
        if "open_ended" in values:
            unnamed = values["open_ended"] == 1
            for column in self.layout.columns_of(*(f"dropoff_{part}" for part in _PARTS)):
                unnamed &= block.empty(column)
            unnamed &= np.isnan(values["dropoff_lat"])
            for axis in ("lat", "lon"):
                values[f"dropoff_{axis}"] = np.where(
                    unnamed, values[f"pickup_{axis}"], values[f"dropoff_{axis}"]
                )

    def _add_terms(self, block: Table, values: dict[str, Numbers]) -> None:
        columns, sieve = self.layout.columns, self.sieve
        readers: dict[str, Callable[[], Numbers]] = {
            field: partial(self._deadline, block, field, values["time"]) for field in DEADLINES
        }
        for field in ("price",) * self.layout.own + ("willing_to_pay", *PATIENCE):
            readers[field] = partial(read_amount, block, sieve, field, columns.get(field, ""))
        readers["seats"] = lambda: read_count(
            block, sieve, "seats", columns["seats"], least=int(self.layout.own)
        )
        readers["priority"] = lambda: read_count(
            block, sieve, "priority", columns["priority"], least=0, most=MAX_PRIORITY
        )
        for field, reader in readers.items():
            if field in columns:
                values[field] = self.optionals.read(block, field, reader)
        for field in WHOLE_NUMBERS.keys() & values:
            values[field] = np.fmax(values[field], WHOLE_NUMBERS[field])

    def _deadline(self, block: Table, field: str, starts: Numbers) -> Numbers:
        names = self.layout.columns_of(field)
        seconds = read_time(block, self.sieve, self.times, field, "+".join(names), not_before=starts)
        if field == "cancel_time":
            self.sieve.drop(seconds < starts, "cancel_time before time", names)
        if field in self.layout.guessed:
            early = seconds < starts - (LONGEST_TRIP_S if field == "pickup_after" else 0)
            self.sieve.drop(early | self.times.no_clock, f"unreadable {field}", names)
        return seconds

    def _ids(self, block: Table, first_row: int) -> pl.Series | None:
        if "order_id" not in self.layout.columns:
            return None
        ids, rounded = block.ids_and_rounded(self.layout.columns["order_id"])
        if self.layout.own:
            self.sieve.drop(ids.is_null().to_numpy(), "no order_id")
        if (
            not self.layout.own
            and ids.head(50).str.contains(r"^\d{15}0+$").all()
            and ids.str.ends_with("000").all()
        ):
            rounded = ids.is_not_null().to_numpy()
        if not rounded.any() and not ids.has_nulls():
            return ids
        self.sieve.repair(rounded, "ids that a spreadsheet had rounded were made unique with # and their row")
        rows = pl.int_range(first_row, first_row + len(block), eager=True).cast(pl.String)
        return (ids.fill_null("") + "#" + rows).zip_with(pl.Series(rounded) | ids.is_null(), ids)

    def _add_fares(self, block: Table, values: dict[str, Numbers], via: pl.Series | None) -> None:
        column = self.layout.columns.get("price")
        prices = block.numbers(column) if column else np.full(len(block), np.nan)
        if column and "price" in self.layout.guessed:
            unread = np.isnan(prices)
            if self.optionals.doubts(
                block, "price", unread & ~block.empty(column) if unread.any() else unread
            ):
                prices[:] = np.nan
        values["price"] = prices
        if not (prices[self.sieve.kept()] > 0).all():
            self.sieve.used.add("fares")
        self._fares.fill(values, self.sieve.kept(), via is not None and (via.list.len() > 0).to_numpy())

    def _spread(self, values: dict[str, Numbers]) -> None:
        """Chicago rounds to the nearest interval; any other time is taken to be its interval's start."""
        draws = self._random[2].random(len(values["time"])) - (0.5 if self.layout.city is CHICAGO else 0)
        shift_s = np.floor(draws * self._options.spread_s * 1000) / 1000
        for field in TIME_FIELDS:
            if field in values:
                values[field] = values[field] + shift_s

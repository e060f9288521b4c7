"""Which column holds what, and whose layout that makes it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from hailgrid_replay.reading.crs import Crs
from hailgrid_replay.reading.tables import TableFile
from hailgrid_replay.reading.tables.conditions import conditions_on
from hailgrid_replay.reading.tables.errors import WrongTable
from hailgrid_replay.reading.tables.names import find_column, matching
from hailgrid_replay.reading.trace_options import Condition, TraceOptions
from hailgrid_replay.reading.traces.column_names import (
    BARE_ENDS,
    DEADLINES,
    ENDS,
    FIX_NAMES,
    LIKELY_ORDER_NAMES,
    OPTIONAL_COLUMNS,
    ORDER_COLUMNS,
    ORDER_NAMES,
    PLANAR_ORDER_NAMES,
)
from hailgrid_replay.reading.traces.columns import (
    guess,
    missing_columns,
    one_source,
    parse_mapping,
    spare_columns,
    split,
    unused_note,
)
from hailgrid_replay.reading.traces.driven import guess_driven
from hailgrid_replay.reading.traces.fix_layout import fix_columns
from hailgrid_replay.reading.traces.points import LINE, POINT
from hailgrid_replay.reading.traces.time_columns import time_columns

_DURATIONS = ("dropoff_time", "duration_s", "duration_min")

_PUBLISHERS_OWN = re.compile(r"date_?time$|timestamp$|^trip_?(id|seconds|time)|fare")
"""The optional columns of the published layouts."""

_HEADERLESS = {
    # The 2013 trip_data files, their DEBS 2015 edition, and the TLC's own files of 2010 to 2014.
    14: {"time": 6, "dropoff_time": 7, "duration_s": 9, "pickup_lon": 11, "dropoff_lon": 13},
    17: {"time": 3, "dropoff_time": 4, "duration_s": 5, "pickup_lon": 7, "dropoff_lon": 9, "price": 12},
    18: {"time": 2, "dropoff_time": 3, "pickup_lon": 6, "dropoff_lon": 10, "price": 13},
}


@dataclass(frozen=True)
class City:
    """Where a publisher's trips are, and the zone of its clocks."""

    lat: float
    lon: float
    timezone: str


NEW_YORK = City(40.75, -73.98, "America/New_York")
CHICAGO = City(41.88, -87.63, "America/Chicago")
PORTO = City(41.15, -8.61, "Europe/Lisbon")

_PUBLISHED = (
    ("nyc-yellow", NEW_YORK, ("tpep_pickup_datetime",)),
    ("nyc-yellow", NEW_YORK, ("trip_pickup_datetime",)),
    ("nyc-green", NEW_YORK, ("lpep_pickup_datetime",)),
    ("nyc-high-volume", NEW_YORK, ("hvfhs_license_num",)),
    ("nyc-for-hire", NEW_YORK, ("dispatching_base_num",)),
    ("nyc-2013", NEW_YORK, ("medallion", "pickup_datetime")),
    ("nyc-taxi", NEW_YORK, ("pickup_datetime", "vendor_id")),
    ("nyc-taxi", NEW_YORK, ("pickup_datetime", "fare_amount")),
    ("nyc-taxi", NEW_YORK, ("pickup_datetime", "pulocationid")),
    ("chicago-taxi", CHICAGO, ("trip_start_timestamp", "taxi_id")),
    ("chicago-ride-hailing", CHICAGO, ("trip_start_timestamp", "trips_pooled")),
    ("chicago", CHICAGO, ("trip_start_timestamp", "pickup_centroid_latitude")),
    ("porto", PORTO, ("polyline", "timestamp")),
)


@dataclass(frozen=True)
class Layout:
    """A kind of file. `columns` maps fields to the file's columns; a time may be several, joined by `+`.

    The user has `given` some fields; those that neither they nor a known layout vouch for are `guessed`.
    """

    name: str
    columns: dict[str, str]
    city: City | None = None
    given: frozenset[str] = frozenset()
    guessed: frozenset[str] = frozenset()
    notes: list[str] = field(default_factory=list)
    where: Sequence[Condition] = ()
    """What the rows to take must meet."""
    says: Sequence[Condition] = ()
    """What the rows that were driven meet, or the fixes with a rider, if the user has said so."""

    @property
    def own(self) -> bool:
        """Whether this is the product's own orders file, whose rows are taken at their word."""
        return self.name == "hailgrid"

    @property
    def of_fixes(self) -> bool:
        """Whether a row is a car's position, and not a trip."""
        return self.name == "gps-fixes"

    @property
    def id_kinds(self) -> list[str]:
        """Whether an end of the trips is the id of a `zone`, or of a `node`."""
        return [kind for kind in ("zone", "node") if any(f"{end}_{kind}" in self.columns for end in ENDS)]

    @property
    def columns_read(self) -> list[str]:
        """All that have to be read."""
        return [*self.columns_of(*self.columns), *(each.column for each in (*self.where, *self.says))]

    def columns_of(self, *fields: str) -> list[str]:
        """The file's columns that hold those of these fields that it has."""
        return split([self.columns[name] for name in fields if name in self.columns])


def recognise(file: TableFile, options: TraceOptions) -> Layout:
    """Tell a file's layout from its header and first rows. `--columns` beats every guess.

    Raises `WrongTable` if it holds neither trips nor GPS fixes.
    """
    given = parse_mapping(file, options.columns, ORDER_NAMES | FIX_NAMES, "--columns")
    refusal, where = None, conditions_on(file, options.where, "--where")
    if given.keys() <= ORDER_NAMES.keys():
        try:
            trips = _of_trips(file, given, options)
        except WrongTable as problem:
            if any(field.startswith(ENDS) for field in given):
                raise
            refusal = None if options.occupied else problem
        else:
            return replace(trips, where=where, says=conditions_on(file, options.driven, "--driven"))
    columns = fix_columns(file, given, options, refusal)
    says = conditions_on(file, options.occupied, "--occupied")
    file.require(split(columns.values()))
    return Layout("gps-fixes", columns, given=frozenset(given), where=where, says=says)


def _of_trips(file: TableFile, given: dict[str, str], options: TraceOptions) -> Layout:
    spare = spare_columns(file, given)
    name, city = "table", None
    if not file.has_header:
        columns = {} if "time" in given else _headerless_columns(file)
        name, city = ("nyc-2013-headerless", NEW_YORK) if columns else (name, city)
        columns = {field: column for field, column in columns.items() if column in spare}
    elif _has(file, ORDER_COLUMNS):
        name = "hailgrid"
        columns = guess(spare, {field: [field] for field in (*ORDER_COLUMNS, *OPTIONAL_COLUMNS)})
        if "time" in columns and "time" not in given and (date := find_column(spare, "date")):
            columns |= time_columns(file, [date, columns["time"]], {"time": ["time"]}, None)
    else:
        name, city = next(((n, c) for n, c, marks in _PUBLISHED if _has(file, marks)), (name, city))
        columns = _guess(file, spare, given, options, published=city is not None)
    columns = {field: column for field, column in (columns | given).items() if column}
    columns = _one_source_for_each_end(file, columns, given, options)
    file.require(split(columns.values()))
    guessed = columns.keys() - given.keys() if name != "hailgrid" and file.has_header else set()
    if city is not None:
        guessed = {field for field in guessed if not _PUBLISHERS_OWN.search(columns[field])}
    notes = _unused(file, columns, given)
    if "+" in columns["time"] and "time" not in given:
        notes.append(f"Times were put together from {columns['time']}; --columns time=NAME takes others.")
    if "driven" not in columns | given and not options.driven and (status := guess_driven(file, spare)):
        columns["driven"] = status
    return Layout(name, columns, city, frozenset(given), frozenset(guessed), notes)


def _has(file: TableFile, names: Sequence[str]) -> bool:
    return all(find_column(file.columns, name) for name in names)


def _guess(
    file: TableFile, spare: list[str], given: dict[str, str], options: TraceOptions, *, published: bool
) -> dict[str, str]:
    columns = guess(spare, ORDER_NAMES)
    if system := options.crs or file.crs:
        # A file with both kinds has degrees in lat and lon, so a projection is of its x and y.
        for end in ENDS:
            planar = guess(spare, {axis: PLANAR_ORDER_NAMES[axis] for axis in (f"{end}_lat", f"{end}_lon")})
            if len(planar) == 2 and (f"{end}_lat" not in columns or Crs(system).projected):
                columns |= planar
    if not published or not columns.get("time", "").endswith(("datetime", "timestamp")):
        names = {field: ORDER_NAMES[field] for field in ("time", "dropoff_time", *DEADLINES)}
        columns = {field: column for field, column in columns.items() if field not in names}
        columns = time_columns(file, spare, names, given.get("time")) | columns
    if not given.keys().isdisjoint(_DURATIONS[1:]):
        columns = {field: column for field, column in columns.items() if field not in _DURATIONS[1:]}
    if not all(f"{end}_lat" in columns | given for end in ENDS):
        columns = _with_bare_ends(file, spare, _with_shapes_checked(file, spare, columns), options)
    return dict(sorted(columns.items(), key=lambda item: list(ORDER_NAMES).index(item[0])))


def _with_shapes_checked(file: TableFile, spare: list[str], columns: dict[str, str]) -> dict[str, str]:
    """A location may be an address, and a geometry either the whole trip or its pickup."""
    candidates = {
        field: matching(spare, ORDER_NAMES[field]) for field in ("line", "pickup_point", "dropoff_point")
    }
    candidates["pickup_point"] += candidates["line"]
    if not (names := list(dict.fromkeys(name for found in candidates.values() for name in found))):
        return columns
    sample = file.sample(names)
    checked = {field: column for field, column in columns.items() if field not in candidates}
    for shape, found in candidates.items():
        for name in found:
            cells = sample.text(name).drop_nulls()
            if not len(cells) or cells.str.contains(LINE if shape == "line" else POINT).any():
                checked.setdefault(shape, name)
    return checked


def _unused(file: TableFile, columns: dict[str, str], given: dict[str, str]) -> list[str]:
    settled = {*columns, *given} - ({"time"} - given.keys())
    if not settled.isdisjoint((*_DURATIONS, "polyline")):
        settled.update(_DURATIONS)
    likely = {field: names for field, names in LIKELY_ORDER_NAMES.items() if field not in settled}
    if matching(split([columns["time"]]), ["time", *LIKELY_ORDER_NAMES["time"]]):
        likely.pop("time", None)
    return unused_note(file, columns, likely, "--columns")


def _headerless_columns(file: TableFile) -> dict[str, str]:
    numbers = _HEADERLESS.get(len(file.columns))
    if numbers is None:
        return {}
    latitudes = {f"{end}_lat": numbers[f"{end}_lon"] + 1 for end in ENDS}
    return {field: str(number) for field, number in (numbers | latitudes).items()}


def _with_bare_ends(
    file: TableFile, spare: list[str], columns: dict[str, str], options: TraceOptions
) -> dict[str, str]:
    """Columns such as `start` and `end` are nodes if they hold whole numbers, or any ids if there is a network."""
    if any(
        field.startswith(("pickup_lat", "pickup_point", "pickup_node", "line", "polyline"))
        for field in columns
    ):
        return columns
    shape = "" if options.zones else r"^[^\s,]+$" if options.nodes else r"^\d+(\.0)?$"
    for pair in (found for names in BARE_ENDS if len(found := matching(spare, names)) == 2):
        sample = file.sample(pair)
        if all(sample.text(name).str.contains(shape).sum() * 2 >= len(sample) for name in pair):
            kind = "zone" if options.zones else "node"
            return {f"{end}_{kind}": name for end, name in zip(ENDS, pair, strict=True)} | columns
    return columns


def _one_source_for_each_end(
    file: TableFile, columns: dict[str, str], given: dict[str, str], options: TraceOptions
) -> dict[str, str]:
    missing = [] if "time" in columns else ["time"]
    ids = ("node", "zone") if options.nodes and not options.zones else ("zone", "node")
    kept: list[dict[str, str]] = []
    for end in ENDS:
        sources = [(f"{end}_lat", f"{end}_lon"), ("polyline",), (f"{end}_point",), ("line",)]
        found, lacking = one_source(columns, given, [*sources, *((f"{end}_{kind}",) for kind in ids)])
        kept.append(found)
        missing += lacking
    if missing:
        raise missing_columns(file, missing, PLANAR_ORDER_NAMES, "--columns")
    # A line serves both ends, and stays if either needs it.
    return {f: c for f, c in columns.items() if (any if f.endswith("line") else all)(f in k for k in kept)}

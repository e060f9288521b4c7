"""Which column of a drivers file holds what."""

import re

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables import TableFile
from hailgrid_replay.reading.tables.conditions import conditions_on
from hailgrid_replay.reading.tables.names import matching
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces.column_names import (
    DRIVER_COLUMNS,
    DRIVER_NAMES,
    LIKELY_DRIVER_NAMES,
    OPTIONAL_DRIVER_COLUMNS,
    PLANAR_DRIVER_NAMES,
    SHIFT_LENGTH_NAMES,
    SHIFT_WORDS,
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
from hailgrid_replay.reading.traces.driver_events import EVENT_TYPES
from hailgrid_replay.reading.traces.layouts import Layout
from hailgrid_replay.reading.traces.time_columns import TimeColumns, time_columns

FLAG = "--driver-columns"

_PLACE = re.compile(r"(^|_)(lat|lon|lng|long|latitude|longitude|x|y|node|zone|location|address|soc)(_|$)")


def recognise_drivers(file: TableFile, options: TraceOptions) -> Layout:
    """The product's own names if all four needed ones are there, and else a guess. `FLAG` beats both.

    Raises `WrongTable` if the file has no id or no position.
    """
    given = parse_mapping(file, options.driver_columns, DRIVER_NAMES, FLAG)
    spare = spare_columns(file, given)
    columns = guess(spare, {field: [field] for field in (*DRIVER_COLUMNS, *OPTIONAL_DRIVER_COLUMNS)})
    exact = set(columns)
    if own := set(DRIVER_COLUMNS) <= set(file.columns):
        if "time" in columns and "time" not in given and "date" in spare:
            columns |= time_columns(file, ["date", "time"], {"time": ["time"]}, None)
    else:
        clocks = {field: DRIVER_NAMES[field] for field in ("time", "end_time")}
        columns = {f: column for f, column in guess(spare, DRIVER_NAMES).items() if f not in clocks}
        if options.driver_crs or options.crs or file.crs:
            columns = guess(spare, PLANAR_DRIVER_NAMES) | columns
        columns |= time_columns(file, spare, clocks, given.get("time"))
    columns = {field: column for field, column in (columns | given).items() if column}
    if "point" in columns and "point" not in given and _holds_ids(file, columns["point"]):
        columns.setdefault("node", columns.pop("point"))
    columns, missing = one_source(columns, given, [("lat", "lon"), ("point",), ("node",)])
    columns, _ = one_source(columns, given, [("dest_lat", "dest_lon"), ("dest_node",)])
    if missing := ["driver_id"] * ("driver_id" not in columns) + missing:
        raise missing_columns(file, missing, PLANAR_DRIVER_NAMES, FLAG)
    file.require(split(columns.values()))
    if ("dest_lat" in columns) != ("dest_lon" in columns):
        raise InputError(f"{file.name} needs both dest_lat and dest_lon, or neither")
    likely = {field: names for field, names in LIKELY_DRIVER_NAMES.items() if field not in columns | given}
    spare = [column for column in spare if column not in split(columns.values())]
    for field, words in SHIFT_WORDS.items():
        if field not in columns | given:
            named = [
                name for name in spare if re.search(rf"(^|_)({words})(_|$)", name) and not _PLACE.search(name)
            ]
            likely[field] = named + (TimeColumns(file, spare, spare).times() if field == "time" else [])
    guessed = columns.keys() - given.keys() - exact
    notes = unused_note(file, columns, likely, FLAG)
    if "end_time" not in columns and (lengths := matching(spare, SHIFT_LENGTH_NAMES)):
        notes.append(f"{lengths[0]} is not read, so the shifts have no end. Give them a column end_time.")
    where = conditions_on(file, options.driver_where, "--driver-where")
    if "type" in spare and file.sample(["type"]).text("type").str.to_lowercase().is_in(EVENT_TYPES).any():
        columns |= {name: name for name in ("type", "state") if name in spare}
        notes = []
    return Layout(
        "hailgrid" if own else "table", columns, None, frozenset(given), frozenset(guessed), notes, where
    )


def _holds_ids(file: TableFile, column: str) -> bool:
    return (
        bool(len(cells := file.sample([column]).text(column).drop_nulls()))
        and cells.str.contains(r"^\w+$").all()
    )

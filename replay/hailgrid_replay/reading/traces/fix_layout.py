"""Which column of a file of GPS fixes holds what."""

import polars as pl

from hailgrid_replay.reading.tables import Table, TableFile
from hailgrid_replay.reading.tables.errors import WrongTable
from hailgrid_replay.reading.tables.names import matching
from hailgrid_replay.reading.tables.reader import SAMPLE_ROWS
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces.column_names import FIX_NAMES, PLANAR_DRIVER_NAMES, VAGUE_OCCUPIED_NAMES
from hailgrid_replay.reading.traces.columns import guess, missing_columns, one_source, spare_columns
from hailgrid_replay.reading.traces.fields import read_occupied
from hailgrid_replay.reading.traces.points import POINT
from hailgrid_replay.reading.traces.time_columns import time_columns

_HEADERLESS = (
    "lat lon occupied time",  # San Francisco's cabspotting, in a file for each cab.
    "vehicle_id lat lon occupied time",  # Chengdu.
    "vehicle_id time lon lat occupied",
    "vehicle_id time lon lat occupied -",  # Shenzhen.
    "vehicle_id time lon lat - - occupied",  # Shanghai.
)
_DEGREES = r"^-?\d{1,3}[.,]\d+$"
_SHAPES = {"lat": _DEGREES, "lon": _DEGREES, "occupied": r"^[01]$", "time": r"\d:\d\d|^\d{6,17}(\.\d+)?$"}


def fix_columns(
    file: TableFile, given: dict[str, str], options: TraceOptions, refusal: WrongTable | None
) -> dict[str, str]:
    """The columns of a file of fixes, by field. Raises `WrongTable` if it is no such file.

    `refusal` is why it is no file of trips; None if the user has said that it holds fixes.
    """
    spare = spare_columns(file, given)
    columns = _guess(file, spare, given, options) if file.has_header else _headerless(file)
    columns = {field: column for field, column in (columns | given).items() if column and field in FIX_NAMES}
    columns, missing = one_source(columns, given, [("lat", "lon"), ("point",)])
    has_flag = "occupied" in columns or options.occupied is not None
    if not missing and "time" in columns and has_flag:
        return columns
    if refusal is None:
        missing = [*["time"] * ("time" not in columns), *missing, *["occupied"] * (not has_flag)]
        raise missing_columns(file, missing, PLANAR_DRIVER_NAMES, "--columns")
    if file.has_header:
        has_one_point = "vehicle_id" in columns and not missing
    else:
        has_one_point = _points_in(file.sample(file.columns)) == 1
    if not has_one_point:
        raise refusal
    cell = "NAME" if file.has_header else "NUMBER"
    unnamed = (field for field in ("vehicle_id", "time", "lat", "lon", "occupied") if field not in columns)
    raise WrongTable(
        f"{file.name} seems to hold positions, and not trips: each row has one point. Trips can be found in "
        f"positions only if a column says when the car is occupied; name it with --columns "
        f"{','.join(f'{field}={cell}' for field in unnamed)}, or --occupied COLUMN=VALUE. If they are trips: {refusal}"
    )


def _guess(file: TableFile, spare: list[str], given: dict[str, str], options: TraceOptions) -> dict[str, str]:
    columns = guess(spare, {field: names for field, names in FIX_NAMES.items() if field != "time"})
    if options.crs or file.crs:
        columns = guess(spare, PLANAR_DRIVER_NAMES) | columns
    columns |= time_columns(file, spare, {"time": FIX_NAMES["time"]}, given.get("time"))
    if "occupied" in columns or not (vague := matching(spare, VAGUE_OCCUPIED_NAMES)):
        return columns
    vehicle = (columns | given).get("vehicle_id")
    sample = file.sample([*vague, *filter(None, [vehicle])])
    if vehicle and sample.text(vehicle).n_unique() == len(sample) < SAMPLE_ROWS:
        return columns  # A list of drivers, each with its status.
    fitting = (name for name in vague if _mostly(pl.Series(read_occupied(sample, name)).is_not_nan()))
    return columns | ({"occupied": name} if (name := next(fitting, None)) else {})


def _headerless(file: TableFile) -> dict[str, str]:
    layouts = [fields for layout in _HEADERLESS if len(fields := layout.split()) == len(file.columns)]
    sample = file.sample(file.columns)
    for fields in layouts:
        columns = dict(zip(fields, file.columns, strict=True))
        if all(_mostly(sample.text(columns[f]).str.contains(shape)) for f, shape in _SHAPES.items()):
            return columns if _points_in(sample) <= 1 else {}
    return {}


def _points_in(sample: Table) -> float:
    axes, points = (
        sum(_mostly(sample.text(name).str.contains(shape)) for name in sample.columns)
        for shape in (r"^-?\d{1,3}[.,]\d{3,}$", POINT)
    )
    return axes / 2 + points


def _mostly(holds: pl.Series) -> bool:
    return bool(holds.sum() * 2 > len(holds))

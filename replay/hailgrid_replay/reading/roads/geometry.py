"""The shapes in a `geometry` column: WKT, WKB, hexadecimal WKB, GeoJSON, or a list of x and y pairs."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import shapely

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid_replay.reading.tables import Table

Shapes = np.ndarray[Any, Any]
"""Shapely's geometries, with None for a cell that is empty or cannot be read."""

_PAIR = r"[\[({]\s*(?:'x': )?([-+.\deE]+)\s*,\s*(?:'y': )?([-+.\deE]+)"


class Geometry(NamedTuple):
    """Row `r` has the points `xyz[spans[r, 0] : spans[r, 1]]`, which are none if it holds no line."""

    column: str
    xyz: Floats
    """A height that is not given is NaN."""
    spans: Ints
    parts: Ints
    """For each point, a number for the unbroken line that it is on."""
    is_given: Bools


def read_shapes(table: Table, column: str) -> Shapes:
    if table.raw(column).dtype == pl.Binary:
        return _parsed(shapely.from_wkb, np.array(table.raw(column).to_list(), object))
    texts = (
        table.text(column).str.normalize("NFKC").str.replace(r"(?i)^srid=\d+;\s*|^\\x|^0x", "").fill_null("")
    )
    cells, shapes = np.array(texts.to_list(), object), np.full(len(texts), None, object)
    readers = (shapely.from_wkb, "^0"), (shapely.from_wkt, "^[a-zA-Z]"), (shapely.from_geojson, r'^\{\s*"')
    for read, start in readers:
        rows = texts.str.contains(start).to_numpy()
        shapes[rows] = _parsed(read, cells[rows])
    for row in np.flatnonzero(shapely.is_missing(shapes) & texts.str.contains(r"^[\[({]").to_numpy()):
        shapes[row] = _of_pairs(cells[row])
    return shapes


def is_line(shapes: Shapes) -> Bools:
    kinds = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)
    found: Bools = np.isin(shapely.get_type_id(shapes), kinds) & ~shapely.is_empty(shapes)
    return found


def geometry_of(table: Table, column: str, *, merged: bool) -> Geometry:
    """If `merged`, the parts of a MultiLineString are put end to end, whatever their order and direction."""
    shapes = read_shapes(table, column)
    is_given = ~shapely.is_missing(shapes)
    is_given[~is_given] = ~table.rows_where(~is_given).empty(column)
    shapes[~is_line(shapes)] = None
    for directed in (True, False) if merged else ():
        rows = np.flatnonzero(shapely.get_num_geometries(shapes) > 1)
        lines = shapely.line_merge(shapes[rows], directed=directed)
        shapes[rows] = np.where(shapely.get_num_geometries(lines) == 1, lines, shapes[rows])
    xyz, parts = shapely.get_coordinates(shapely.get_parts(shapes), include_z=True, return_index=True)
    stops = np.cumsum(shapely.get_num_coordinates(shapes))
    return Geometry(column, xyz, np.column_stack((np.append(0, stops[:-1]), stops)), parts, is_given)


def _parsed(read: Callable[..., Shapes], cells: Shapes) -> Shapes:
    """Shapely refuses a whole array for one curve in it, so such an array is halved until the curve is alone."""
    try:
        with np.errstate(all="ignore"):
            return read(cells, on_invalid="ignore")
    except NotImplementedError:
        if len(cells) == 1:
            return np.full(1, None)
        return np.concatenate([_parsed(read, half) for half in np.array_split(cells, 2)])


def _of_pairs(text: str) -> Any:
    """Lines as Python prints them."""
    parts = [re.findall(_PAIR, part) for part in re.split(r"[\])}]\s*[\])]", text)]
    try:
        return shapely.MultiLineString([np.array(part, float) for part in parts if len(part) > 1]) or None
    except ValueError:
        return None

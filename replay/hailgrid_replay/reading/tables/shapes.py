"""The shapes in a `geometry` column: WKT, WKB, hexadecimal WKB, GeoJSON, or a list of x and y pairs."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
import shapely

from hailgrid_replay.reading.tables.table import Table

Shapes = np.ndarray[Any, Any]
"""Shapely's geometries, with None for a cell that is empty or cannot be read."""

_PAIR = r"[\[({]\s*(?:'x': )?([-+.\deE]+)\s*,\s*(?:'y': )?([-+.\deE]+)"


def read_shapes(table: Table, column: str) -> Shapes:
    """The shape in each cell of a column."""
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
        shapes[row] = _loosely_written(cells[row])
    return shapes


def _parsed(read: Callable[..., Shapes], cells: Shapes) -> Shapes:
    """Shapely refuses a whole array for one curve in it, so such an array is halved until the curve is alone."""
    try:
        with np.errstate(all="ignore"):
            return read(cells, on_invalid="ignore" if read is shapely.from_geojson else "fix")
    except NotImplementedError:
        if len(cells) == 1:
            return np.full(1, None)
        return np.concatenate([_parsed(read, half) for half in np.array_split(cells, 2)])


def _loosely_written(text: str) -> Any:
    """Lines as Python prints them, and GeoJSON's polygons with rings that are not closed."""
    try:
        if 'Polygon"' in text:
            return shapely.geometry.shape(json.loads(text))
        parts = [re.findall(_PAIR, part) for part in re.split(r"[\])}]\s*[\])]", text)]
        return shapely.MultiLineString([np.array(part, float) for part in parts if len(part) > 1]) or None
    except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError):
        return None

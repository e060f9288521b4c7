"""The lines of a `geometry` column as flat arrays of points, and the distances along them."""

from typing import NamedTuple

import numpy as np
import shapely

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.travel.sphere import sphere_places
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.shapes import Shapes, read_shapes


class Geometry(NamedTuple):
    """Row `r` has the points `xyz[spans[r, 0] : spans[r, 1]]`, which are none if it holds no line."""

    column: str
    xyz: Floats
    """A height that is not given is NaN."""
    spans: Ints
    parts: Ints
    """For each point, a number for the unbroken line that it is on."""
    is_given: Bools

    @property
    def rows(self) -> Ints:
        """For each point, the row that it is of."""
        return np.repeat(np.arange(len(self.spans)), np.diff(self.spans).ravel())


def places_of(lats: Floats, lons: Floats) -> Floats:
    """Rows of x, y and z in metres from the Earth's centre."""
    return sphere_places(lats, lons)[:, :3]


def walked(places: Floats) -> Floats:
    """The distance from the first of these points to each, by way of those between."""
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1)))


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

"""Zones' outlines in degrees, and points inside them."""

from typing import Any

import numpy as np
import shapely

from hailgrid.errors import InputError
from hailgrid_replay.reading.crs import Crs
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.shapes import Shapes, read_shapes
from hailgrid_replay.reading.traces.report import Numbers


def read_outlines(table: Table, column: str, crs: str | None) -> Shapes:
    """Each row's outline. Raises `InputError` unless all can be read."""
    outlines = shapely.force_2d(read_shapes(table, column))
    if not len(outlines) or not shapely.get_num_coordinates(outlines).all():
        raise InputError(f"{table.path} holds no zones, or one whose outline cannot be read")
    outlines = shapely.transform(outlines, Crs(crs or "wgs84").transform, interleaved=False)
    if not (np.abs(shapely.total_bounds(outlines)) <= (180, 90, 180, 90)).all():
        raise InputError(
            f"{table.path} is not in degrees, and no .prj file or crs names its coordinate system"
        )
    return np.asarray(outlines)


def points_inside(outline: Any, count: int, random: np.random.Generator) -> Numbers:
    """Rows of longitude and latitude, uniform over an outline."""
    shapely.prepare(outline)
    parts = shapely.get_parts(outline)
    boxes = shapely.bounds(parts)
    areas = np.prod(boxes[:, 2:] - boxes[:, :2], axis=1)
    found = np.empty((0, 2))
    # Each island is tried within its own box, so that far-flung ones waste no draws.
    for _ in range(200 if outline.area > 0 else 0):
        which = random.choice(len(parts), count, p=areas / areas.sum())
        points = random.uniform(boxes[which, :2], boxes[which, 2:]).round(6)
        shapely.prepare(parts)
        found = np.concatenate((found, points[shapely.contains_xy(parts[which], *points.T)]))
        if len(found) >= count:
            break
    if not len(found):
        found = shapely.get_coordinates(outline.representative_point())
    return np.resize(found, (count, 2))

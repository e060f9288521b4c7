"""Zones' outlines in degrees, from a shapefile, GeoJSON or WKT. It needs the extra `zones`."""

from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
from shapely.geometry import shape

from hailgrid.errors import InputError
from hailgrid_replay.reading.gis_files import read_layer
from hailgrid_replay.reading.text_file import zip_members
from hailgrid_replay.reading.traces.report import Numbers

_Features = tuple[list[dict[str, Any]], list[Any]]
"""Each zone's attributes, and its outline."""


def read_shapefile(path: Path) -> _Features:
    """A shapefile, with its .dbf and .prj beside it or all in one zip."""
    member = next((name for name in zip_members(path) if name.lower().endswith(".shp")), None)
    if member is None and path.suffix.lower() != ".shp":
        beside = (part for part in path.parent.iterdir() if part.stem == path.stem)
        if (found := next((part for part in beside if part.suffix.lower() == ".shp"), None)) is None:
            raise InputError(f"{path} needs its .shp file beside it")
        path = found
    columns, shapes, system = read_layer(path, member)
    outlines = shapely.force_2d(shapely.from_wkb(shapes, on_invalid="fix"))
    rows = np.flatnonzero(shapely.get_num_coordinates(outlines))
    records = [{name: cells[row] for name, cells in columns.items()} for row in rows]
    return records, _in_degrees(path, list(outlines[rows]), system)


def from_geojson(path: Path, collection: Any) -> _Features:
    """A feature collection."""
    try:
        features = [feature for feature in collection["features"] if feature.get("geometry")]
        records = [
            ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
            for feature in features
        ]
        outlines = [shape(feature["geometry"]) for feature in features]
        system = (collection.get("crs") or {}).get("properties", {}).get("name")
    except (KeyError, TypeError, AttributeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} is not a GeoJSON feature collection: {error}") from error
    return records, _in_degrees(path, outlines, system)


def from_wkt(path: Path, texts: list[str | None]) -> list[Any]:
    """A table's column of outlines."""
    return _in_degrees(path, list(shapely.from_wkt(texts, on_invalid="ignore")), None)


def _in_degrees(path: Path, outlines: list[Any], system: str | None) -> list[Any]:
    if not outlines or any(outline is None or outline.is_empty for outline in outlines):
        raise InputError(f"{path} holds no zones, or one whose outline cannot be read")
    if system:
        try:
            project = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform
        except pyproj.exceptions.ProjError as error:
            raise InputError(f"{path} is in an unknown coordinate system: {error}") from error
        outlines = list(shapely.transform(outlines, lambda points: np.column_stack(project(*points.T))))
    if not (np.abs(shapely.total_bounds(outlines)) <= (180, 90, 180, 90)).all():
        raise InputError(f"{path} is not in degrees, and no .prj file or crs names its coordinate system")
    return outlines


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

"""Reads the GeoJSON of `--areas`. However it was saved, the same areas give the same packed text."""

import json
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast, get_args

import msgspec
import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import affinity

from hailgrid.areas import AreaKind, NamedArea, StoredAreas
from hailgrid.errors import InputError
from hailgrid.packing import pack, read_file
from hailgrid.text import decode_text, folded, tidied

MAX_FILE_BYTES = 16 << 20
MAX_PACKED_BYTES = 128 << 10
MAX_NAME_LENGTH = 64
POINT_RADIUS_M = 100.0
"""A place that is a point reaches this far, unless it has a `radius_m`."""

_DECIMALS = 6
_DEGREE_M = 111_195.0
_WGS84 = re.compile(r"crs:?84|epsg:+(\d+\.\d+:)?(4326|4979)$|^wgs ?84$", re.IGNORECASE)
_BETWEEN = re.compile(r"[\s\x1e]*")

_Points = NDArray[np.float64]
_ToDegrees = Callable[[_Points], _Points]


class _Feature(NamedTuple):
    where: str
    name: str
    kind: str
    serves: list[str]
    parts: list[Any]


def pack_areas(source: str) -> str:
    """The areas of the file at `source`, packed. Raises `InputError` with the line or the feature that is wrong."""
    by_name: dict[str, list[_Feature]] = {}
    text = decode_text(read_file(source, "areas", MAX_FILE_BYTES), None)
    for number, (feature, to_degrees) in enumerate(_features(source, text), 1):
        read = _read_feature(f"{source}, feature {number}", feature, to_degrees)
        by_name.setdefault(folded(read.name), []).append(read)
    if not by_name:
        raise InputError(f"{source} holds no features")
    packed = pack(msgspec.json.encode(StoredAreas([_joined(parts, by_name) for parts in by_name.values()])))
    if len(packed) > MAX_PACKED_BYTES:
        raise InputError(
            f"{source} packs into {len(packed) >> 10:,} KB, and the limit for --areas is {MAX_PACKED_BYTES >> 10} KB. "
            "Simplify its outlines, so that they have fewer points"
        )
    return packed


def _features(source: str, text: str) -> Iterator[tuple[Any, _ToDegrees]]:
    """Those of a collection, a list, a lone feature, or several of these in a row."""
    decode, end = json.JSONDecoder().raw_decode, 0
    while (start := cast(re.Match[str], _BETWEEN.match(text, end)).end()) < len(text):
        try:
            document, end = decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{source}, line {error.lineno}, column {error.colno}: it is not GeoJSON: {error.msg}"
            ) from None
        except (RecursionError, ValueError):
            raise InputError(
                f"{source} is not GeoJSON: it is nested too deeply, or has a huge number"
            ) from None
        members = _members(document)
        features = document if isinstance(document, list) else members.get("features", [document])
        if not isinstance(features, list):
            raise InputError(f"{source}: its `features` must be a list")
        to_degrees = _conversion(source, members.get("crs"))
        yield from ((feature, to_degrees) for feature in features)


def _members(value: Any) -> dict[str, Any]:
    """An object's members, by their names in lower case. A GIS writes those that are not filled in as null or ""."""
    items = value.items() if isinstance(value, dict) else ()
    return {folded(name): member for name, member in items if member not in (None, "")}


def _conversion(source: str, crs: Any) -> _ToDegrees:
    """What turns points into degrees, by a `crs` member."""
    properties = _members(_members(crs).get("properties"))
    name = str(properties.get("name") or (f"EPSG:{properties['code']}" if "code" in properties else crs))
    if crs is None or _WGS84.search(name):
        return lambda points: points
    try:
        import pyproj
    except ImportError:
        raise InputError(
            f"{source} is in {name[:60]!r}. Save it in WGS 84, or pip install 'hailgrid[zones]'"
        ) from None
    try:
        transform = pyproj.Transformer.from_crs(name, "EPSG:4326", always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InputError(f"{source}: its crs {name[:60]!r} is unknown; save it in WGS 84") from None
    return lambda points: np.column_stack(transform(points[:, 0], points[:, 1]))


def _read_feature(where: str, feature: Any, to_degrees: _ToDegrees) -> _Feature:
    members = _members(feature)
    properties = _members(members.get("properties"))
    try:
        if "name" not in properties:
            raise InputError("it needs `properties` with a `name` and a `kind`")
        name = _name(properties["name"])
        where += f" ({name!r})"
        kind = folded(str(properties.get("kind", "")))
        if kind not in get_args(AreaKind):
            raise InputError(f"its `kind` must be service, rank or place, not {properties.get('kind')!r:.40}")
        served = properties.get("serves", [])
        serves = [*map(_name, served if isinstance(served, list) else [served])]
        if serves and kind != "rank":
            raise InputError("only a rank can have `serves`")
        radius_m = _radius_m(properties.get("radius_m", POINT_RADIUS_M)) if kind == "place" else None
        parts = [*_polygons(members.get("geometry"), to_degrees, radius_m)]
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return _Feature(where, name, kind, serves, parts)


def _name(value: Any) -> str:
    name = tidied(str(value)) if type(value) in (str, int) else ""
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.encode(errors="ignore").decode() == name):
        raise InputError(f"a name must be text of 1 to {MAX_NAME_LENGTH} characters, not {value!r:.80}")
    return name


def _radius_m(value: Any) -> float:
    if type(value) not in (int, float) or not 1 <= value <= 100_000:
        raise InputError(f"its `radius_m` must be a number from 1 to 100000, not {value!r:.40}")
    return float(value)


def _polygons(geometry: Any, to_degrees: _ToDegrees, radius_m: float | None) -> Iterator[Any]:
    """A geometry's parts. A point becomes a circle, if there is a `radius_m`."""
    members = _members(geometry)
    kind, coordinates = folded(str(members.get("type"))), members.get("coordinates")
    if kind == "geometrycollection":
        for part in _listed(members.get("geometries")):
            yield from _polygons(part, to_degrees, radius_m)
    elif kind in ("polygon", "multipolygon"):
        for rings in _listed(coordinates) if kind == "multipolygon" else [coordinates]:
            yield _polygon([_points(ring, to_degrees) for ring in _listed(rings)])
    elif kind in ("point", "multipoint") and radius_m:
        for lon, lat in _points(coordinates if kind == "multipoint" else [coordinates], to_degrees).tolist():
            circle = shapely.Point(lon, lat).buffer(radius_m / _DEGREE_M, quad_segs=4)
            yield affinity.scale(circle, 1 / max(math.cos(math.radians(lat)), 0.01), 1.0)
    else:
        found = f"a {members['type']!s:.40}" if "type" in members else "missing"
        raise InputError(
            f"its geometry is {found}. It must be a polygon, or for a place, a polygon or a point"
        )


def _listed(value: Any) -> list[Any]:
    if not (isinstance(value, list) and value):
        raise InputError("its geometry is empty, or its coordinates are not nested as its type needs")
    return value


def _points(positions: Any, to_degrees: _ToDegrees) -> _Points:
    """Rows of longitude and latitude. A height is left out."""
    pairs = [_listed(position)[:2] for position in _listed(positions)]
    for pair in pairs:
        if len(pair) < 2 or any(type(each) not in (int, float) or not abs(each) < 1e12 for each in pair):
            raise InputError(f"{json.dumps(pair):.60} is not a longitude and a latitude")
    points = to_degrees(np.array(pairs, np.float64))
    if (is_off := ~(np.abs(points) <= (360, 90)).all(axis=1)).any():
        raise InputError(
            f"{pairs[is_off.argmax()]} is not on Earth. GeoJSON has the longitude first, and is in degrees unless "
            "a `crs` member says otherwise"
        )
    return points


def _polygon(rings: list[_Points]) -> Any:
    """A valid polygon, whose longitudes run on past 180 where it crosses the antimeridian."""
    for ring in rings:
        if len(ring) < 3:
            raise InputError("one of its rings has fewer than three points")
        if (
            np.ptp(ring[:, 0]) != 360 or np.abs(np.diff(ring[:, 0])).max() != 360
        ):  # Unless it girds the Earth.
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)
            ring[:, 0] += 360 * round((rings[0][:, 0].mean() - ring[:, 0].mean()) / 360)
    polygon = shapely.Polygon(rings[0], rings[1:])
    if polygon.is_valid:
        return polygon
    # A GIS may let a ring touch itself, which changes no area. A ring that crosses itself is a slip of the hand.
    mended = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    if not abs(mended.area - polygon.area) < 0.01 * mended.area:
        raise InputError(f"its outline is not a valid polygon: {shapely.is_valid_reason(polygon)}")
    return mended


def _joined(features: list[_Feature], by_name: dict[str, list[_Feature]]) -> NamedArea:
    """The features that have one name, as one area."""
    first, serves = features[0], set()
    for feature in features:
        if feature.kind != first.kind:
            raise InputError(f"{feature.where}: an earlier feature of kind {first.kind} has the same name")
        for name in feature.serves:
            if folded(name) not in by_name:
                raise InputError(f"{feature.where}: it serves {name!r}, and no feature has that name")
            serves.add(by_name[folded(name)][0].name)
    whole = shapely.union_all([part for feature in features for part in feature.parts])
    if whole.bounds[0] < -180 or whole.bounds[2] > 180:
        turns = shapely.union_all([affinity.translate(whole, shift) for shift in (-360, 0, 360)])
        parts = shapely.get_parts(turns & shapely.box(-180, -90, 180, 90))
        whole = shapely.union_all(parts[shapely.area(parts) > 0])
    whole = shapely.normalize(
        shapely.union_all(shapely.get_parts(shapely.set_precision(whole, 10**-_DECIMALS)))
    )
    if whole.is_empty:
        raise InputError(f"{first.where}: its outline encloses nothing")
    inside = whole.point_on_surface()
    outline, lat, lon = shapely.to_wkt(whole, _DECIMALS), round(inside.y, 7), round(inside.x, 7)
    return NamedArea(first.name, cast(AreaKind, first.kind), outline, lat, lon, tuple(sorted(serves)))

"""A publisher's zones (not the dispatcher's), and seeded points inside them."""

import math
import zlib
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hailgrid.errors import InputError
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.errors import only_fitting
from hailgrid_replay.reading.tables.names import matching
from hailgrid_replay.reading.text_file import File, zip_members
from hailgrid_replay.reading.traces.columns import guess
from hailgrid_replay.reading.traces.report import Numbers

STOCK_POINTS = 2**21
MAX_SCATTER_M = 400.0

_ID_NAMES = (
    *("location_id", "zone_id", "area_numbe", "area_number", "taz", "geoid", "geoid10", "geoid20"),
    *("id", "objectid", "zone", "name"),
)
_PLACE_NAMES = {
    "lat": ["lat", "latitude", "centroid_lat", "centroid_latitude", "y"],
    "lon": ["lon", "longitude", "lng", "long", "centroid_lon", "centroid_longitude", "x"],
    "outline": ["the_geom", "geometry", "geom", "wkt"],
}
_METRES_PER_DEGREE = 111_195.0

_Sampler = Callable[[int, np.random.Generator], Numbers]
"""Draws so many rows of longitude and latitude."""


class Zones:
    """Each zone's stock of points, drawn when the zone is first met."""

    def __init__(self, path: Path, seed: int, encoding: str | None = None) -> None:
        ids, samplers = _read(path, encoding)
        self._samplers: dict[str, list[_Sampler]] = {}
        for zone, sampler in zip(ids, samplers, strict=True):
            self._samplers.setdefault(zone, []).append(sampler)
        if not self._samplers:
            raise InputError(f"{path} holds no zones")
        self._seed = seed
        self._each = min(max(STOCK_POINTS // len(self._samplers), 8), 2048)
        self._slots = {zone: slot for slot, zone in enumerate(self._samplers)}
        self._stock = np.full((len(self._slots) + 1, self._each, 2), np.nan)
        """Longitudes and latitudes by slot. The last slot stands for any unknown zone."""

    def points(self, ids: pl.Series, draws: Numbers) -> tuple[Numbers, Numbers]:
        """A latitude and longitude for each id, chosen by its draw from [0, 1); NaN for an unknown zone."""
        small = ids.cast(pl.UInt16, strict=False)
        if small.null_count() == 0:
            numbers = small.to_numpy().astype(np.intp)
            present = np.flatnonzero(np.bincount(numbers))
            lookup = np.zeros(present[-1] + 1, dtype=np.intp)
            lookup[present] = [self._slot_of(zone) for zone in present.tolist()]
            slots = lookup[numbers]
        else:
            ids = ids.cast(pl.String).fill_null("")
            slots = ids.replace_strict({zone: self._slot_of(zone) for zone in ids.unique()}).to_numpy()
        chosen = self._stock.reshape(-1, 2).take(
            slots * self._each + (draws * self._each).astype(np.intp), axis=0
        )
        return chosen[:, 1].copy(), chosen[:, 0].copy()

    def _slot_of(self, written: object) -> int:
        zone = _plain(written)
        if samplers := self._samplers.pop(zone, None):
            random = np.random.default_rng([self._seed, zlib.crc32(zone.encode())])
            points = np.concatenate([sampler(self._each, random) for sampler in samplers])
            self._stock[self._slots[zone]] = points[random.permutation(len(points))[: self._each]].round(6)
        return self._slots.get(zone, len(self._slots))


def _plain(zone: object) -> str:
    text = str(zone).strip().lower().removesuffix(".0")
    return text.lstrip("0") or text[:1]


def _file_of(path: Path) -> File:
    """The .shp file of a shapefile that is named by its folder, its zip or another of its files; or else `path`."""
    if not path.exists():
        raise InputError(f"--zones {path} does not exist")
    if path.suffix.lower() in (".dbf", ".shx"):
        beside = (part for part in path.parent.iterdir() if part.stem == path.stem)
        if (found := next((part for part in beside if part.suffix.lower() == ".shp"), None)) is None:
            raise InputError(f"{path} needs its .shp file beside it")
        return found, None
    if path.is_dir():
        return next(
            (found for found in sorted(path.rglob("*")) if found.suffix.lower() == ".shp"), path
        ), None
    return path, next((name for name in zip_members(path) if name.lower().endswith(".shp")), None)


def _read(path: Path, encoding: str | None) -> tuple[list[str], list[_Sampler]]:
    # Late, because they load Shapely, and few traces have zones.
    from hailgrid_replay.reading.tables.layers import read_layer
    from hailgrid_replay.reading.traces.zone_shapes import points_inside, read_outlines

    table, crs, _, has_features = only_fitting(partial(read_layer, *_file_of(path), encoding=encoding))
    columns = guess(table.columns, _PLACE_NAMES)
    if has_features and "geometry" in table:
        table, columns = table.rows_where(~table.empty("geometry")), {"outline": "geometry"}
    if "lat" in columns and "lon" in columns:
        return _read_centroids(table, columns["lat"], columns["lon"])
    if "outline" not in columns:
        raise InputError(
            f"{path} has no lat and lon for its zones, only {', '.join(table.columns)}"
            + ". The TLC's shapes are in taxi_zones.zip, not in its lookup table" * ("borough" in table)
        )
    outlines = read_outlines(table, columns["outline"], crs)
    ids = _ids(table, table.text if has_features else table.ids)  # No spreadsheet has touched a layer's.
    if all(outline.area == 0 for outline in outlines):
        return ids, _around_centroids(np.array([each.centroid.coords[0] for each in outlines]))
    return ids, [partial(points_inside, outline) for outline in outlines]


def _read_centroids(table: Table, lat: str, lon: str) -> tuple[list[str], list[_Sampler]]:
    ids, centroids = _ids(table, table.ids), np.column_stack((table.numbers(lon), table.numbers(lat)))
    given = ~(table.empty(lat) & table.empty(lon))
    wrong = given & ~(np.abs(centroids) <= (180, 90)).all(axis=1) | table.overlong()
    table.refuse(wrong, f"{lat} and {lon} are not a latitude and longitude in degrees")
    return [zone for zone, keep in zip(ids, given, strict=True) if keep], _around_centroids(centroids[given])


def _ids(table: Table, cells_of: Callable[[str], pl.Series]) -> list[str]:
    if not (names := matching(table.columns, _ID_NAMES)):
        raise InputError(
            f"{table.path} has no zone ids: name them zone_id or LocationID. It has {', '.join(table.columns)}"
        )
    ids = [*map(_plain, cells_of(names[0]))]
    if "objectid" in table:
        # The TLC's file repeats LocationID 56 and 103 for 57, 104 and 105, which OBJECTID has right.
        serials, counts = [*map(_plain, cells_of("objectid"))], Counter(ids)
        if sum(map(str.__eq__, ids, serials)) > 0.9 * len(ids):
            return [b if counts[a] > 1 and b not in counts else a for a, b in zip(ids, serials, strict=True)]
    return ids


def _around_centroids(centroids: NDArray[np.float64]) -> list[_Sampler]:
    """A centroid tells no outline, so points stay within a quarter of the way to the nearest other."""
    return [partial(_scatter, centroids, centroid) for centroid in centroids]


def _scatter(centroids: Numbers, centroid: Numbers, count: int, random: np.random.Generator) -> Numbers:
    metres = np.array([math.cos(math.radians(centroid[1])), 1.0]) * _METRES_PER_DEGREE
    gaps_m = np.hypot(*((centroids - centroid) * metres).T)
    radius_m = gaps_m[gaps_m > 0].min(initial=4 * MAX_SCATTER_M) / 4
    angles = random.uniform(0, math.tau, count)
    reach_m = radius_m * np.sqrt(random.random(count))
    points: Numbers = centroid + np.column_stack((np.cos(angles), np.sin(angles))) * reach_m[:, None] / metres
    return points

"""Points in another coordinate system, as the WGS 84 degrees that Hailgrid works in."""

import json
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hailgrid.errors import InputError

_Numbers = NDArray[np.float64]
_Points = tuple[_Numbers, _Numbers]

_WGS84 = re.compile(
    "wgs84|nad83|etrs89|gda94|gda2020|nzgd2000|sirgas2000|jgd2000|jgd2011|(urnogcdefcrs)?((ogc(13)?)?crs8[34]|(epsg)?"
    "(4326|4979|4269|4152|4759|6318|4617|4258|4171|4619|4283|7844|4167|4674|4612|6668|4490|4737|4148))"
)
"""WGS 84 and the national datums within metres of it, in degrees, by name or EPSG code. They need no conversion."""
_PER_DEGREE = {"e5": 1e5, "e6": 1e6, "e7": 1e7, "microdegrees": 1e6}
_KRASOVSKY_RADIUS_M, _KRASOVSKY_ECCENTRICITY2 = 6_378_245.0, 0.006693421622965943
_EARTH_DIAMETER_KM = 12_742.0176
_CHINA = (72.004, 0.8293, 137.8347, 55.8271)
_MARGIN_DEGREES = 3.0


class Crs:
    """A coordinate system, by the name that `--crs` or a file gives it.

    The name is `gcj-02` or `bd-09` (China's shifted degrees), `e5`, `e6` or `e7` (degrees times that power of ten),
    two of those joined by `+`, or anything that PROJ knows: `EPSG:2263`, WKT or a PROJ string.
    Raises `InputError` for any other, and if PROJ is needed and the extra `zones` is not installed.
    """

    def __init__(self, name: str) -> None:
        self.name = name.strip()
        self.projected = False
        """Whether points are lengths on a plane, and not angles."""
        self.scaled = False
        """Whether points are degrees times a power of ten."""
        self._bounds: tuple[float, float, float, float] | None = None
        self._steps: list[Callable[[_Numbers, _Numbers], _Points]] = []
        keys = [_key(part) for part in name.split("+")]
        if not all(_WGS84.fullmatch(key) or key in (*_PER_DEGREE, "gcj02", "bd09") for key in keys):
            self._steps.append(self._by_proj())
            return
        self._steps += [partial(_unscaled, _PER_DEGREE[key]) for key in keys if key in _PER_DEGREE]
        self.scaled = bool(self._steps)
        if "bd09" in keys:
            self._steps.append(partial(_undone, _bd09_of_gcj02))
        if "bd09" in keys or "gcj02" in keys:
            self._steps.append(_wgs84_of_gcj02)
            self._bounds = _CHINA

    @property
    def is_wgs84(self) -> bool:
        """Whether points need no conversion."""
        return not self._steps

    def transform(self, x: _Numbers, y: _Numbers) -> _Points:
        """Longitudes and then latitudes, not rounded, with no point set apart."""
        for step in self._steps:
            x, y = step(x, y)
        return x, y

    def to_degrees(self, *, x: _Numbers, y: _Numbers) -> _Points:
        """The latitudes and longitudes of eastings or longitudes `x`, and northings or latitudes `y`.

        NaN stays NaN, and 0, 0 (which files write for no point) stays 0, 0. A point off the globe is infinite.
        """
        if self.is_wgs84:
            return y, x
        with np.errstate(invalid="ignore", over="ignore"):
            lons, lats = self.transform(x, y)
            lats, lons = (np.where(np.isfinite(lats + lons), axis.round(7), np.inf) for axis in (lats, lons))
        for axis in (lats, lons):
            axis[(x == 0) & (y == 0)] = 0.0
            axis[np.isnan(x) | np.isnan(y)] = np.nan
        return lats, lons

    def covers(self, lat: float, lon: float) -> bool:
        """Whether a converted point is in or near the part of the world that the system is meant for."""
        west, south, east, north = self._bounds or (-180, -90, 180, 90)
        width = (east - west) % 360 or 360
        return (
            max(south - _MARGIN_DEGREES, -90) <= lat <= min(north + _MARGIN_DEGREES, 90)
            and abs(lon) <= 180
            and (lon - west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
        )

    def _by_proj(self) -> Callable[[_Numbers, _Numbers], _Points]:
        try:
            import pyproj
        except ImportError:
            raise InputError(
                f"the coordinate system {self.name[:60]!r} needs PROJ: pip install 'hailgrid[zones]'"
            ) from None
        try:
            system = pyproj.CRS.from_user_input(self.name)
            if not (system.is_projected or system.is_geographic):
                raise pyproj.exceptions.CRSError("it has no place on a map")
            transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"the coordinate system {self.name[:60]!r} is unknown; --crs takes a code such as EPSG:2263, "
                "gcj-02, bd-09, or e6 for millionths of a degree"
            ) from None
        self.projected = system.is_projected
        self._bounds = system.area_of_use.bounds if system.area_of_use else None
        return transformer.transform


def distances_km(lat_a: _Numbers, lon_a: _Numbers, lat_b: _Numbers, lon_b: _Numbers) -> _Numbers:
    """Along the great circle, between points in degrees."""
    lat_a, lon_a, lat_b, lon_b = map(np.radians, (lat_a, lon_a, lat_b, lon_b))
    across = np.cos(lat_a) * np.cos(lat_b) * np.sin((lon_b - lon_a) / 2) ** 2
    km: _Numbers = _EARTH_DIAMETER_KM * np.arcsin(
        np.sqrt(np.minimum(np.sin((lat_b - lat_a) / 2) ** 2 + across, 1))
    )
    return km


def name_of_projjson(system: dict[str, Any]) -> str:
    """The shortest name that `Crs` takes for a system in PROJJSON."""
    if "id" in system:
        return "{authority}:{code}".format(**system["id"])
    is_plain = system.get("type") == "GeographicCRS" and _WGS84.fullmatch(_key(str(system.get("name"))))
    return str(system["name"]) if is_plain else json.dumps(system)


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def _unscaled(per_degree: float, lons: _Numbers, lats: _Numbers) -> _Points:
    return lons / per_degree, lats / per_degree


def _undone(shift: Callable[[_Numbers, _Numbers], _Points], lons: _Numbers, lats: _Numbers) -> _Points:
    """The points that `shift` takes to these. It changes so slowly that three corrections come within 1 cm."""
    true_lons, true_lats = lons, lats
    for _ in range(3):
        shifted_lons, shifted_lats = shift(true_lons, true_lats)
        true_lons, true_lats = true_lons + (lons - shifted_lons), true_lats + (lats - shifted_lats)
    return true_lons, true_lats


def _wgs84_of_gcj02(lons: _Numbers, lats: _Numbers) -> _Points:
    west, south, east, north = _CHINA
    shifted = (lons >= west) & (lons <= east) & (lats >= south) & (lats <= north)
    true_lons, true_lats = _undone(_gcj02_of_wgs84, lons, lats)
    return np.where(shifted, true_lons, lons), np.where(shifted, true_lats, lats)


def _gcj02_of_wgs84(lons: _Numbers, lats: _Numbers) -> _Points:
    """The shift in metres is a polynomial and a sum of waves, in the degrees from 105 E, 35 N."""
    x, y = lons - 105, lats - 35

    def waves(degrees: _Numbers, *terms: tuple[float, float]) -> _Numbers:
        total: _Numbers = np.sum([size * np.sin(np.pi * rate * degrees) for size, rate in terms], axis=0)
        return total * 2 / 3

    ripple, root = waves(x, (20, 6), (20, 2)), np.sqrt(np.abs(x))
    north_m = -100 + 2 * x + 3 * y + 0.2 * y * y + 0.1 * x * y + 0.2 * root + ripple
    north_m += waves(y, (20, 1), (40, 1 / 3), (160, 1 / 12), (320, 1 / 30))
    east_m = 300 + x + 2 * y + 0.1 * x * x + 0.1 * x * y + 0.1 * root + ripple
    east_m += waves(x, (20, 1), (40, 1 / 3), (150, 1 / 12), (300, 1 / 30))
    flat = 1 - _KRASOVSKY_ECCENTRICITY2 * np.sin(np.radians(lats)) ** 2
    meridian_m = _KRASOVSKY_RADIUS_M * (1 - _KRASOVSKY_ECCENTRICITY2) / flat**1.5
    parallel_m = _KRASOVSKY_RADIUS_M / np.sqrt(flat) * np.cos(np.radians(lats))
    return lons + np.degrees(east_m / parallel_m), lats + np.degrees(north_m / meridian_m)


def _bd09_of_gcj02(lons: _Numbers, lats: _Numbers) -> _Points:
    rate = np.pi * 3000 / 180
    radius = np.hypot(lons, lats) + 0.00002 * np.sin(lats * rate)
    angle = np.arctan2(lats, lons) + 0.000003 * np.cos(lons * rate)
    return radius * np.cos(angle) + 0.0065, radius * np.sin(angle) + 0.006

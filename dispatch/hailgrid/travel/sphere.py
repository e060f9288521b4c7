"""Points on the Earth, in the form that kernels use."""

import math

import numpy as np

from hailgrid.kernel import Floats, jitable, kernel, leaf

EARTH_RADIUS_M = 6_371_008.8

_RADIANS = math.pi / 180
_HALF_RADIANS = _RADIANS / 2
_DIAMETER_M = 2 * EARTH_RADIUS_M

Place = tuple[float, float, float, float]
"""Metres along x, y and z from the Earth's centre, and a spot on the roads (0 without roads): see `spots`."""


@jitable
def sphere_place(lat: float, lon: float) -> Place:
    """The place at a latitude and longitude."""
    lat, lon = math.radians(lat), math.radians(lon)
    ring_m = EARTH_RADIUS_M * math.cos(lat)
    return ring_m * math.cos(lon), ring_m * math.sin(lon), EARTH_RADIUS_M * math.sin(lat), 0.0


@jitable
def point_of(place: Place) -> tuple[float, float]:
    """The latitude and longitude of a place."""
    x, y, z, _ = place
    return math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))


def sphere_places(lats: Floats, lons: Floats) -> Floats:
    """One row of four for each point."""
    if len(lats) != len(lons):
        raise ValueError(f"{len(lats)} latitudes, but {len(lons)} longitudes")
    return _sphere_places(np.array(lats, np.float64), np.array(lons, np.float64))


@kernel
def _sphere_places(lats: Floats, lons: Floats) -> Floats:
    places = np.empty((len(lats), 4))
    for row in range(len(lats)):
        places[row, 0], places[row, 1], places[row, 2], places[row, 3] = sphere_place(lats[row], lons[row])
    return places


@jitable
def tangent_axes(lat: float, lon: float) -> tuple[tuple[float, float, float], ...]:
    """The unit vectors east and north at a point.

    Projecting places onto them never lengthens a distance, anywhere on Earth, and near the point it hardly
    shortens one. So a distance on this plane is always a safe lower bound.
    """
    lat, lon = math.radians(lat), math.radians(lon)
    east = (-math.sin(lon), math.cos(lon), 0.0)
    north = (-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat))
    return east, north


def great_circle_m(lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
    """The haversine distance between two points."""
    north, east = math.sin((lat_b - lat_a) * _HALF_RADIANS), math.sin((lon_b - lon_a) * _HALF_RADIANS)
    half_chord = math.sqrt(
        north * north + math.cos(lat_a * _RADIANS) * math.cos(lat_b * _RADIANS) * east * east
    )
    return _DIAMETER_M * math.asin(1.0 if half_chord > 1.0 else half_chord)


@jitable
def point_ahead(lat: float, lon: float, bearing: float, metres: float) -> tuple[float, float]:
    """The point a short way from another, at a bearing in degrees."""
    (east, north), start = tangent_axes(lat, lon), sphere_place(lat, lon)
    east_m, north_m = metres * math.sin(bearing * _RADIANS), metres * math.cos(bearing * _RADIANS)
    x, y = start[0] + east_m * east[0] + north_m * north[0], start[1] + east_m * east[1] + north_m * north[1]
    return point_of((x, y, start[2] + north_m * north[2], 0.0))


@leaf
def place_at(places: Floats, row: int) -> Place:
    """One row of an array of places."""
    return places[row, 0], places[row, 1], places[row, 2], places[row, 3]


@leaf
def chord_m(a: Place, b: Place) -> float:
    """The straight line through the Earth: a lower bound on any way from `a` to `b`."""
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@leaf
def arc_m(a: Place, b: Place) -> float:
    """The great-circle distance."""
    chord = chord_m(a, b)
    if chord < 100_000.0:  # Two terms of the series are exact to a millimetre here, and far cheaper.
        return chord + chord**3 / (24 * EARTH_RADIUS_M**2)
    return 2 * EARTH_RADIUS_M * math.asin(min(chord / (2 * EARTH_RADIUS_M), 1.0))


@leaf
def place_between(a: Place, b: Place, share: float) -> Place:
    """The place a share of the way along the great circle from `a` to `b`."""
    angle = max(arc_m(a, b) / EARTH_RADIUS_M, 1e-12)
    of_a, of_b = _sine((1 - share) * angle) / _sine(angle), _sine(share * angle) / _sine(angle)
    return of_a * a[0] + of_b * b[0], of_a * a[1] + of_b * b[1], of_a * a[2] + of_b * b[2], 0.0


@leaf
def _sine(angle: float) -> float:
    """Within a city, two terms of the series are exact to a micrometre."""
    return angle - angle**3 / 6 if angle < 0.005 else math.sin(angle)

"""A flat view of the Earth around one point."""

import math

Axis = tuple[float, float, float]


def tangent_axes(lat: float, lon: float) -> tuple[Axis, Axis]:
    """The unit vectors east and north at a point.

    Projecting places onto them never lengthens a distance, anywhere on Earth, and near the point it hardly
    shortens one. So a distance on this plane is always a safe lower bound.
    """
    lat, lon = math.radians(lat), math.radians(lon)
    east = (-math.sin(lon), math.cos(lon), 0.0)
    north = (-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat))
    return east, north

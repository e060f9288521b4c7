"""One plane, cut in two and each part again, into zones with equal shares of the demand."""

import math
from collections import Counter

import numpy as np
from h3.api import basic_int as h3

from hailgrid.kernel import Floats
from hailgrid.travel.sphere import sphere_place, tangent_axes

Point = tuple[float, float]
"""Latitude and longitude."""
Cuts = tuple[tuple[int, float], ...]
"""Depth first, each as an axis (0 east, 1 north) and metres from the centre."""

_CELL_RADIUS_M = 230.0


def balanced_cuts(demand: Counter[int], zones: int) -> tuple[Point, Cuts]:
    """The centre and the cuts for so many pickups in each H3 cell."""
    cells = sorted(demand)
    lat, lon = h3.cell_to_latlng(max(cells, key=demand.__getitem__))
    points = places_of(cells) @ np.array(tangent_axes(lat, lon)).T
    weights = np.array([demand[cell] for cell in cells], dtype=np.float64)
    return (lat, lon), tuple(_cuts(points, weights, zones))


def places_of(cells: list[int]) -> Floats:
    """A row for each H3 cell's centre, in metres from the centre of the Earth."""
    return np.array([sphere_place(*h3.cell_to_latlng(cell))[:3] for cell in cells])


class Plane:
    """The `zones` into which `cuts` divide the plane around `centre`."""

    def __init__(self, zones: range, centre: Point, cuts: Cuts) -> None:
        self.zones, self._cuts, self._axes = zones, cuts, np.array(tangent_axes(*centre))

    def zones_within(self, cell: int, reach_m: float) -> tuple[int, ...]:
        """The zones within reach of any point of an H3 cell. With a negative reach, the one that owns the cell."""
        point = (self._axes @ sphere_place(*h3.cell_to_latlng(cell))[:3]).tolist()
        reach_m = 0.0 if reach_m < 0 else reach_m + 2 * _CELL_RADIUS_M
        found = []
        # A part is its first cut, its first zone, its number of zones, and the gap to it on each axis.
        parts = [(0, self.zones.start, len(self.zones), [0.0, 0.0])]
        while parts:
            cut, first, zones, gaps = parts.pop()
            if zones == 1:
                found.append(first)
                continue
            axis, at_m = self._cuts[cut]
            low_zones = zones // 2
            low, high = (cut + 1, first, low_zones), (cut + low_zones, first + low_zones, zones - low_zones)
            near, far = (low, high) if point[axis] < at_m else (high, low)
            parts.append((*near, gaps))
            far_gaps = gaps.copy()
            far_gaps[axis] = max(gaps[axis], abs(point[axis] - at_m))
            if math.hypot(*far_gaps) < reach_m:
                parts.append((*far, far_gaps))
        return tuple(sorted(found))


def _cuts(points: Floats, weights: Floats, zones: int) -> list[tuple[int, float]]:
    """Cut across the axis on which most of the demand is spread furthest, where it divides as the zones do."""
    if zones == 1:
        return []
    if len(points) < 2:
        return [(0, 1e8)] * (zones - 1)  # Beyond the Earth: the spare zones own nothing.
    by_axis = np.argsort(points, axis=0, kind="stable").T
    shares = np.cumsum(weights[by_axis], axis=1) / weights.sum()
    spreads = [np.ptp(np.interp([0.1, 0.9], shares[axis], points[by_axis[axis], axis])) for axis in (0, 1)]
    axis = int(np.argmax(spreads))
    low_zones = zones // 2
    split = int(np.argmin(np.abs(shares[axis, :-1] - low_zones / zones))) + 1
    low, high = by_axis[axis, :split], by_axis[axis, split:]
    at_m = round(float(points[low[-1], axis] + points[high[0], axis]) / 2, 3)
    return [
        (axis, at_m),
        *_cuts(points[low], weights[low], low_zones),
        *_cuts(points[high], weights[high], zones - low_zones),
    ]

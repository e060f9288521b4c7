"""The layout of the report's map of unserved demand, in pixels."""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np
from h3.api import basic_int as h3

from hailgrid.cells import RESOLUTION
from hailgrid.grid import Grid
from hailgrid.kernel import Floats
from hailgrid.travel.sphere import EARTH_RADIUS_M
from hailgrid_map.shapes import Point, zone_shapes
from hailgrid_replay.showing.report.orders import ASSIGNED, OrderColumns

MAX_CELLS = 3000
SHADES = 5

_SIDE, _MARGIN = 640, 24
_STRAY_SHARE = 0.005
_METRES_PER_DEGREE = math.radians(EARTH_RADIUS_M)


class _Frame:
    """A projection that fits the bulk of the pickups to the picture, so that strays cannot shrink the city."""

    def __init__(self, lats: Floats, lons: Floats) -> None:
        self._lat, self._lon = float(np.median(lats)), float(np.quantile(lons, 0.5, method="lower"))
        self._squeeze = max(math.cos(math.radians(self._lat)), 0.01)
        points = np.array(self._metres(lats, lons))
        low, high = np.quantile(points, (_STRAY_SHARE, 1 - _STRAY_SHARE), axis=1, method="nearest")
        reach = (high - low) / 4
        low, high = np.maximum(low - reach, points.min(axis=1)), np.minimum(high + reach, points.max(axis=1))
        self._middle = ((low + high) / 2).tolist()
        size_m = high - low + 1000
        self.pixels_per_m = float((_SIDE - 2 * _MARGIN) / size_m.max())

    def _metres(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        east = ((lon - self._lon + 180) % 360 - 180) * self._squeeze
        return east * _METRES_PER_DEGREE, (self._lat - lat) * _METRES_PER_DEGREE

    def pixels(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        x, y = self._metres(lat, lon)
        scale = self.pixels_per_m
        return _SIDE / 2 + (x - self._middle[0]) * scale, _SIDE / 2 + (y - self._middle[1]) * scale

    def path(self, rings: Iterable[Iterable[Point]]) -> str:
        drawn = (np.column_stack(self.pixels(*np.array(ring).T)).tolist() for ring in rings)
        return "".join("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in ring) + "Z" for ring in drawn)


def demand_map(orders: OrderColumns, grid: Grid) -> dict[str, Any] | None:
    """Cells with pickups, shaded by how many of them got no driver, under the zones' borders."""
    shown = (np.abs(orders.lat) <= 90) & (np.abs(orders.lon) <= 180)
    if not shown.any():
        return None
    frame = _Frame(orders.lat[shown], orders.lon[shown])
    x, y = frame.pixels(orders.lat, orders.lon)
    shown &= (x >= 0) & (x <= _SIDE) & (y >= 0) & (y <= _SIDE)
    unserved = orders.status != ASSIGNED
    resolution, placed, lost = _count_by_cell(orders.lat[shown], orders.lon[shown], unserved[shown].tolist())
    tops = _shade_tops(max(lost.values(), default=0))
    cells = []
    for cell in sorted(placed):
        shade = int(np.searchsorted(tops, lost[cell])) + 1 + SHADES - len(tops) if lost[cell] else 0
        cells.append((frame.path([h3.cell_to_boundary(cell)]), shade, lost[cell], placed[cell]))
    served = [cell for cell in placed if placed[cell] > lost[cell]]
    steps = enumerate(zip([0, *tops], tops, strict=False), start=1 + SHADES - len(tops))
    key = [
        (f"shade{i}", f"{top:,}" if below + 1 == top else f"{below + 1:,} to {top:,}")
        for i, (below, top) in steps
    ]
    across_m = h3.average_hexagon_edge_length(resolution, "m") * math.sqrt(3)
    return {
        "side": _SIDE,
        "cells": cells,
        "zones": _zones(grid, served or placed, frame) if grid.zones > 1 else [],
        "scale": _scale_bar(frame),
        "key": key,
        "cell_m": float(f"{across_m:.2g}"),
        "outside": np.count_nonzero(~shown),
        "unserved_outside": np.count_nonzero(unserved & ~shown),
    }


def _count_by_cell(
    lats: Floats, lons: Floats, unserved: list[bool]
) -> tuple[int, Counter[int], Counter[int]]:
    """The finest resolution that keeps the page small, and the orders and the unserved in each cell."""
    resolution = RESOLUTION
    cells = list(map(h3.latlng_to_cell, lats.tolist(), lons.tolist(), repeat(resolution)))
    while len(distinct := set(cells)) > MAX_CELLS:
        resolution -= 1
        parents = {cell: h3.cell_to_parent(cell, resolution) for cell in distinct}
        cells = [parents[cell] for cell in cells]
    return (
        resolution,
        Counter(cells),
        Counter(c for c, is_lost in zip(cells, unserved, strict=True) if is_lost),
    )


def _shade_tops(most: int) -> list[int]:
    """The highest count of each shade. They grow geometrically, since a few cells hold most losses."""
    return sorted({round(most ** (shade / SHADES)) for shade in range(1, SHADES + 1)}) if most else []


def _zones(grid: Grid, cells: Iterable[int], frame: _Frame) -> list[dict[str, Any]]:
    shapes = zone_shapes(grid, {near for cell in cells for near in h3.grid_disk(cell, 1)})
    xs, ys = frame.pixels(*np.array([shape.label_at for shape in shapes]).reshape(-1, 2).T)
    places = zip(shapes, xs.tolist(), ys.tolist(), strict=True)
    return [{"number": shape.zone, "path": frame.path(shape.rings), "x": x, "y": y} for shape, x, y in places]


def _scale_bar(frame: _Frame) -> tuple[float, str]:
    lengths_m = (step * 10**power for power in range(9) for step in (1, 2, 5))
    length_m = next(length for length in lengths_m if length * frame.pixels_per_m >= 50)
    name = f"{length_m // 1000:,} km" if length_m >= 1000 else f"{length_m} m"
    return length_m * frame.pixels_per_m, name

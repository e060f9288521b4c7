"""Zones as outlines, for maps."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from h3.api import basic_int as h3

from hailgrid.grid import Grid

Point = tuple[float, float]
"""Latitude and longitude."""


class ZoneShape(NamedTuple):
    """A zone's rings, to be filled by the even-odd rule, and a point inside it for a label."""

    zone: int
    rings: list[list[Point]]
    label_at: Point


def zone_shapes(grid: Grid, cells: Iterable[int]) -> list[ZoneShape]:
    """A zone has no outer edge, so it is drawn where it meets these H3 cells, which are all of one size."""
    by_zone: dict[int, dict[int, Point]] = defaultdict(dict)
    for cell in sorted(cells):
        centre = h3.cell_to_latlng(cell)
        by_zone[grid.zone_of(*centre)][cell] = centre
    return [
        ZoneShape(zone, _rings(list(centres)), _middle(list(centres.values())))
        for zone, centres in sorted(by_zone.items())
    ]


def _rings(cells: list[int]) -> list[list[Point]]:
    polygons = h3.cells_to_h3shape(cells, tight=False)
    return [list(ring) for polygon in polygons for ring in (polygon.outer, *polygon.holes)]


def _middle(points: list[Point]) -> Point:
    lat, lon = (sorted(values)[len(values) // 2] for values in zip(*points, strict=True))
    return min(points, key=lambda point: (point[0] - lat) ** 2 + (point[1] - lon) ** 2)

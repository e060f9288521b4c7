"""The cities that a trace's pickups lie in."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from hailgrid_replay.reading.trace_options import CITY_RADIUS_KM
from hailgrid_replay.reading.traces.report import Mask, Numbers

KM_PER_DEGREE = 111.2

_CELLS_PER_DEGREE = 4
_MOST_CITIES = 12
_CHINA = (
    (21.5, 42, 105.5, 122.8),
    (23, 42, 98.5, 106),
    (38.5, 50, 116, 124.3),
    (41.5, 50, 124, 131),
    (29, 48, 81, 99),
)
_NOT_SHIFTED = ((21.5, 25.4, 119.9, 123), (22.1, 22.5, 113.5, 114.5), (47, 50, 100, 115))


@dataclass
class Crowd:
    """Pickups that lie together: their middle, how many they are, and the row of one."""

    lat: float
    lon: float
    count: int
    row: int


class Census:
    """Counts points by cells of a quarter of a degree."""

    def __init__(self) -> None:
        self._cells: dict[int, Crowd] = {}

    def add(self, lats: Numbers, lons: Numbers, rows: np.ndarray) -> None:
        """Count the points of these rows."""
        cells = np.floor(lats * _CELLS_PER_DEGREE) * 10_000 + np.floor(lons * _CELLS_PER_DEGREE)
        points = pl.DataFrame({"cell": cells.astype(np.int64), "lat": lats, "lon": lons, "row": rows})
        counted = points.group_by("cell").agg(pl.mean("lat", "lon"), pl.len(), pl.min("row"))
        for cell, lat, lon, count, row in counted.iter_rows():
            self._cells.setdefault(cell, Crowd(lat, lon, 0, row)).count += count

    def cities(self) -> list[Crowd]:
        """The largest first. Each is the busiest cell left, with all that lie within a city's radius of it."""
        cells = sorted(self._cells.values(), key=lambda cell: (-cell.count, cell.row))
        lats, lons, counts = (np.array([getattr(c, name) for c in cells]) for name in ("lat", "lon", "count"))
        left = np.ones(len(cells), dtype=np.bool_)
        cities: list[Crowd] = []
        while left.any() and len(cities) < 20 * _MOST_CITIES:
            busiest = cells[int(left.argmax())]
            members = left & near(lats, lons, busiest.lat, busiest.lon)
            first = min(cells[index].row for index in np.flatnonzero(members))
            cities.append(Crowd(busiest.lat, busiest.lon, int(counts[members].sum()), first))
            left &= ~members
        return sorted(cities, key=lambda city: (-city.count, city.row))


def near(lats: Numbers, lons: Numbers, lat: float, lon: float, km: float = CITY_RADIUS_KM) -> Mask:
    """Within `km` north, south, east and west; the date line is no border."""
    reach = km / KM_PER_DEGREE
    across = reach / max(math.cos(math.radians(lat)), 0.01)
    east = np.abs(lons - lon)
    found: Mask = (np.abs(lats - lat) <= reach) & ((east <= across) | (np.abs(east - 360) <= across))
    return found


def in_mainland_china(lat: float, lon: float) -> bool:
    """Roughly where maps and phones give GCJ-02."""
    inside, excepted = (
        any(south <= lat <= north and west <= lon <= east for south, north, west, east in boxes)
        for boxes in (_CHINA, _NOT_SHIFTED)
    )
    return inside and not excepted


def cities_note(cities: list[Crowd], names: list[str], *, kept_all: bool) -> str:
    """What to tell the user of several cities, of which the first was taken unless all were."""
    shown = [
        f"{f'{name} at ' if name else ''}{city.lat:.2f},{city.lon:.2f} ({city.count:,} rows)"
        for city, name in zip(cities[:_MOST_CITIES], names, strict=False)
    ]
    more = f"; and {len(cities) - len(shown)} smaller" if len(cities) > len(shown) else ""
    done = "All were kept; to take one" if kept_all else "The first, and largest, was kept; to take another"
    return (
        f"The pickups lie in {len(cities)} cities: {'; '.join(shown)}{more}. "
        f"{done}, give --near {cities[1].lat:.2f},{cities[1].lon:.2f} or the like."
    )

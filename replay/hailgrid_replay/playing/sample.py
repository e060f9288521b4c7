"""A small generated city, as the files that a user would bring: orders, drivers, roads, areas and a tariff.

It lies at Manhattan, with none of its streets, and starts at 19:00 UTC. The docs' examples use that place and time.
"""

import filecmp
import json
import math
import shutil
import tempfile
from collections import Counter
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hailgrid.errors import InputError
from hailgrid.kernel import Floats
from hailgrid_replay.playing import city
from hailgrid_replay.reading.tables.writer import write_csv

FILES = ("trips.csv", "drivers.csv", "roads/nodes.csv", "roads/edges.csv", "areas.geojson", "tariff.toml")

_START = 1_750_100_400
"""A Monday, 19:00 UTC."""
_SOUTH_WEST, _NORTH_EAST = np.array((40.745, -74.005)), np.array((40.805, -73.945))
_ROWS, _COLUMNS = 29, 21
"""Blocks are then about 250 m, so every point is within reach of a junction."""
_AVENUE_EVERY = 4
_RIVER_AFTER_COLUMN = 13
_BLOCK_M = (238, 253)
_DURATION_S, _SHIFT_S = 1800, 7200
_RADIUS_M = 2000.0
_RANK_DEGREES = 0.0006
"""A rank reaches about 60 m from its junction."""

_TARIFF = """\
currency = "USD"
timezone = "America/New_York"
surge_cap = 1  # No surge. 2 would let a busy time double a fare.

# The first rate that fits a ride applies, and the last must fit every ride.

[[rate]]
from = "Airport"  # The name of an area in areas.geojson.
to = "Centre"
flat = 15

[[rate]]
requires = ["van"]
base = 6
per_km = 2.2
per_min = 0.35
minimum = 12

[[rate]]
hours = "20:00-06:00"
base = 4
per_km = 1.8
per_min = 0.3

[[rate]]
base = 3
per_km = 1.6
per_min = 0.25
minimum = 5
"""


class SampleSize(NamedTuple):
    """How much a sample holds."""

    orders: int
    drivers: int
    nodes: int
    edges: int


def write_sample(folder: Path, orders: int = 600, seed: int = 0) -> SampleSize:
    """Write half an hour of a city into `folder`. If that would change a file that is there, write nothing."""
    for place in (folder, folder / "roads"):
        if place.exists() and not place.is_dir():
            raise InputError(f"{place} is a file; the sample needs a folder there")
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch)
        sample = SampleSize(orders, _write_people(draft, orders, seed), *_write_roads(draft / "roads"))
        (draft / "tariff.toml").write_text(_TARIFF)
        for name in FILES:
            if (folder / name).exists() and not filecmp.cmp(draft / name, folder / name, shallow=False):
                raise InputError(f"the sample would overwrite {folder / name}; choose another folder")
        (folder / "roads").mkdir(parents=True, exist_ok=True)
        for name in FILES:
            shutil.copyfile(draft / name, folder / name)
    return sample


def _write_people(folder: Path, orders: int, seed: int) -> int:
    """Write the orders, the drivers and the areas. Returns the number of drivers."""
    workload = city.generated_city(seed, orders=orders, duration_s=_DURATION_S, radius_m=_RADIUS_M)
    rows, earlier_s = [], city.START - _START
    for order, _, dropoff_time in workload.trace.trips():
        assert dropoff_time is not None
        placed, ended = _iso(order.time - earlier_s), _iso(dropoff_time - earlier_s)
        ends = *_moved(order.pickup_lat, order.pickup_lon), *_moved(order.dropoff_lat, order.dropoff_lon)
        rows.append((order.order_id, placed, *ends, order.price, ended))
    points = ("pickup_lat", "pickup_lon", "dropoff_lat", "dropoff_lon")
    write_csv(folder / "trips.csv", ("order_id", "time", *points, "price", "dropoff_time"), rows)

    # A driver starts where one order ends, and is bound for where another does.
    pairs = np.random.default_rng([seed, *b"drivers"]).integers(orders, size=(workload.fleet or 1, 2))
    drivers = [
        (f"d{number}", _iso(_START), *rows[start][4:6], _iso(_START + _SHIFT_S), *rows[home][4:6])
        for number, (start, home) in enumerate(pairs.tolist())
    ]
    header = ("driver_id", "time", "lat", "lon", "end_time", "dest_lat", "dest_lon")
    write_csv(folder / "drivers.csv", header, drivers)
    _write_areas(folder / "areas.geojson", np.array([row[2:4] for row in rows]))
    return len(drivers)


def _write_areas(path: Path, pickups: Floats) -> None:
    """The whole city is served. It has a rank at the junction with the most pickups, and one in a far corner."""
    block = (_NORTH_EAST - _SOUTH_WEST) / (_ROWS - 1, _COLUMNS - 1)
    junctions = Counter(map(tuple, ((pickups - _SOUTH_WEST) / block).round().tolist()))
    station = _SOUTH_WEST + block * junctions.most_common(1)[0][0]
    airport, middle = _NORTH_EAST - 4 * block, (_SOUTH_WEST + _NORTH_EAST) / 2

    def box(centre: Floats, reach: Floats | float) -> dict[str, Any]:
        corners = centre + reach * np.array([(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)])
        return {"type": "Polygon", "coordinates": [corners[:, ::-1].round(6).tolist()]}

    point = {"type": "Point", "coordinates": station[::-1].round(6).tolist()}
    areas = (
        ({"name": "City", "kind": "service"}, box(middle, _NORTH_EAST - middle + block)),
        ({"name": "Centre", "kind": "place"}, box(middle, 4 * block)),
        ({"name": "Station", "kind": "place", "radius_m": 400}, point),
        ({"name": "Station rank", "kind": "rank", "serves": "Station"}, box(station, _RANK_DEGREES)),
        ({"name": "Airport", "kind": "place"}, box(airport, 3 * block)),
        ({"name": "Airport rank", "kind": "rank", "serves": "Airport"}, box(airport, _RANK_DEGREES)),
    )
    features = ",\n".join(
        json.dumps({"type": "Feature", "properties": properties, "geometry": geometry})
        for properties, geometry in areas
    )
    path.write_text(f'{{"type": "FeatureCollection", "features": [\n{features}\n]}}\n')


def _write_roads(folder: Path) -> tuple[int, int]:
    """Write a grid with fast avenues, one-way side streets, and a river that only avenues cross.

    Returns the numbers of nodes and edges.
    """
    lats, lons = (
        np.linspace(_SOUTH_WEST[axis], _NORTH_EAST[axis], count).round(6).tolist()
        for axis, count in enumerate((_ROWS, _COLUMNS))
    )
    nodes, edges = [], []
    for row, column in product(range(_ROWS), range(_COLUMNS)):
        node = row * _COLUMNS + column
        nodes.append((node, lats[row], lons[column]))
        if row + 1 < _ROWS:
            highway = "residential" if column % _AVENUE_EVERY else "tertiary"
            edges.append((node, node + _COLUMNS, _BLOCK_M[0], highway, "no"))
        if column + 1 == _COLUMNS:
            continue
        if row % _AVENUE_EVERY == 0:
            edges.append((node, node + 1, _BLOCK_M[1], "secondary", "no"))
        elif column != _RIVER_AFTER_COLUMN:
            start, end = (node, node + 1) if row % 2 else (node + 1, node)
            edges.append((start, end, _BLOCK_M[1], "residential", "yes"))
    folder.mkdir()
    write_csv(folder / "nodes.csv", ("id", "lat", "lon"), nodes)
    write_csv(folder / "edges.csv", ("from", "to", "length_m", "highway", "oneway"), edges)
    return len(nodes), len(edges)


def _moved(lat: float, lon: float) -> list[float]:
    """A point of the generated city, moved onto the sample's streets."""
    point = np.array((lat, lon)) - city.CENTRE + (_SOUTH_WEST + _NORTH_EAST) / 2
    return list(point.clip(_SOUTH_WEST, _NORTH_EAST).round(5).tolist())


def _iso(time: float) -> str:
    return f"{np.datetime64(math.floor(time), 's')}Z"

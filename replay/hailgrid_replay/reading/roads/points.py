"""Where a source's nodes are, and which of them each edge joins."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl
import shapely

from hailgrid.errors import InputError
from hailgrid.kernel import Floats, Ints
from hailgrid_replay.reading.crs import Crs
from hailgrid_replay.reading.roads.fields import Fields, missing
from hailgrid_replay.reading.roads.geometry import Geometry, places_of
from hailgrid_replay.reading.roads.listing import Listing
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.shapes import read_shapes

_SAME_POINT_M = 5.0


class Nodes(NamedTuple):
    """Points by row. An edge's tail or head is the first row with its id, or -1."""

    lats: Floats
    lons: Floats
    firsts: Ints
    tails: Ints
    heads: Ints
    crs: str | None
    """The system of the edges' geometry."""
    doubtful: bool = False
    """Whether columns x and y were taken for degrees only because they are small enough."""
    ids: pl.Series | None = None
    """Each row's id in the source, if it has ids."""


def in_degrees(
    x: Floats, y: Floats, name: str | None, error: Callable[[int, str], InputError]
) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of points in the named system. `error` words the refusal of a row."""
    crs = Crs(name or "wgs84")
    # To a trace 0, 0 means no point, but a map may have a node at its origin.
    lats, lons = crs.to_degrees(x=np.where((x == 0) & (y == 0) & crs.projected, 1e-9, x), y=y)
    is_bad = ~((np.abs(lats) <= 90) & (np.abs(lons) <= 180))
    if is_bad.any():
        row = int(is_bad.argmax())
        if not crs.is_wgs84:
            problem = f"is not a point of {crs.name[:60]}"
        elif np.all(np.abs(x) <= 90) and np.all(np.abs(y) <= 180) and is_bad.mean() > 0.5:
            problem = "is not a longitude and a latitude; are they swapped?"
        elif is_bad.mean() > 0.5:
            problem = (
                "is not in degrees; save the network unprojected, or name its coordinate system as in "
                "`hailgrid roads build --crs EPSG:32633` (`--crs e6` for millionths of a degree)"
            )
        else:
            problem = "is not a longitude and a latitude in degrees"
        raise error(row, f"{x[row]:.10g}, {y[row]:.10g} {problem}")
    middle = int(np.argsort(lats)[len(lats) // 2])
    if crs.projected and np.all(np.abs(x) <= 180) and np.all(np.abs(y) <= 90) and np.ptp(y) + np.ptp(x) < 5:
        raise error(middle, f"{x[middle]:.10g}, {y[middle]:.10g} looks like degrees, not {crs.name[:60]}")
    if not crs.covers(lats[middle], lons[middle]):
        where = f"latitude {lats[middle]:.2f}, longitude {lons[middle]:.2f}"
        raise error(middle, f"it lies at {where}, outside the area of {crs.name[:60]}; check --crs")
    return lats, lons


def lines_in_degrees(table: Table, xyz: Floats, rows: Ints, crs: str | None) -> tuple[Floats, Floats]:
    """As `in_degrees`, for points of the lines in these `rows` of a table."""
    return in_degrees(xyz[:, 0], xyz[:, 1], crs, lambda at, problem: table.error(int(rows[at]), problem))


def read_nodes(listing: Listing, fields: Fields, geometry: Geometry | None, crs: str | None) -> Nodes:
    """`crs` is the user's word, which beats the source's."""
    nodes, edges, ends = listing.nodes, listing.edges, fields.ends(listing.edges)
    if nodes is None:
        assert geometry is not None
        return _ends_of_lines(edges, geometry, ends, crs or listing.crs)
    if ends is None:
        raise missing(edges, "from, to", "from=COLUMN,to=COLUMN")
    tails, heads = edges.ids(ends[0]), edges.ids(ends[1])
    named = fields.every(nodes, "id") or [
        column for column in nodes.columns[:1] if column in ("1", "unnamed_0")
    ]
    if not named:
        raise missing(nodes, "id", "id=COLUMN")
    column = max(named, key=lambda name: np.sum(_rows_of(tails, nodes.ids_and_rounded(name)[0]) >= 0))
    ids = nodes.ids(column)
    nodes.refuse(ids.is_null().to_numpy(), f"{column} is empty")
    x, y, system, doubtful = node_coordinates(nodes, fields, crs, listing.crs)
    lats, lons = in_degrees(x, y, system, nodes.error)
    firsts = _rows_of(ids, ids)
    nodes.refuse((lats != lats[firsts]) | (lons != lons[firsts]), "stands twice, at different points", column)
    rows = _rows_of(tails, ids), _rows_of(heads, ids)
    if not np.any((rows[0] >= 0) & (rows[1] >= 0)):
        problem = f"no edge joins two nodes of {nodes.path}, whose {column} is such as {ids[0]!r}"
        raise edges.error(
            0, f"{tails[0]!r} to {heads[0]!r}: {problem}; name the right columns with --columns"
        )
    return Nodes(lats, lons, firsts, *rows, crs or listing.crs, doubtful, ids)


def node_coordinates(
    nodes: Table, fields: Fields, given: str | None, declared: str | None
) -> tuple[Floats, Floats, str | None, bool]:
    """Each node's x and y, their system, and whether that is in doubt. Whole `lon` and `lat` columns come first."""
    lon, lat, x, y = (fields.find(nodes, field) for field in ("lon", "lat", "x", "y"))
    prefers_xy = x and y and given and Crs(given).projected
    if lon and lat and not prefers_xy and not (x and y and (nodes.empty(lon) | nodes.empty(lat)).any()):
        lons, lats = _numbers(nodes, lon), _numbers(nodes, lat)
        are_degrees = np.all(np.abs(lons) <= 180)  # If so, the source's system is that of x and y.
        return lons, lats, given or (None if are_degrees else declared), False
    if (x := x or lon) and (y := y or lat):
        return _numbers(nodes, x), _numbers(nodes, y), given or declared, not (given or declared)
    if column := fields.find(nodes, "geometry"):
        shapes = read_shapes(nodes, column)
        is_point = (shapely.get_num_coordinates(shapes) == 1) & (shapely.get_dimensions(shapes) == 0)
        nodes.refuse(~is_point, "is not a point in WKT, WKB or GeoJSON", column)
        xs, ys = shapely.get_coordinates(shapes).T
        return xs, ys, given or declared, False
    raise missing(nodes, "lat, lon", "lat=COLUMN,lon=COLUMN")


def _numbers(nodes: Table, column: str) -> Floats:
    values = nodes.numbers(column)
    nodes.refuse(np.isnan(values), "is not a coordinate", column)
    return values


def _ends_of_lines(edges: Table, geometry: Geometry, ends: tuple[str, str] | None, crs: str | None) -> Nodes:
    """Without ids, lines meet where they end at the same point."""
    starts, stops = geometry.spans.T
    points = np.append(starts, stops - 1)
    lats, lons = lines_in_degrees(edges, geometry.xyz[points], np.tile(np.arange(len(edges)), 2), crs)
    spots = [f"{lat:.6f} {lon:.6f}" for lat, lon in zip(lats, lons, strict=True)]
    ids = pl.Series(spots)
    if ends is not None:
        ids = pl.concat([edges.ids(end).rename("id") for end in ends])
        edges.refuse(
            np.logical_or(*ids.is_null().to_numpy().reshape(2, -1)), f"{ends[0]} or {ends[1]} is empty"
        )
        order = _turned_to_fit(ids.to_list(), spots)
        lats, lons = lats[order], lons[order]
    firsts, places = _rows_of(ids, ids), places_of(lats, lons)
    is_far = (np.linalg.norm(places - places[firsts], axis=1) > _SAME_POINT_M).reshape(2, -1).any(axis=0)
    problem = "the line ends elsewhere than another of the same node"
    edges.refuse(
        is_far,
        f"{problem}; give a table of nodes too, or leave the ids unread with --columns from=,to=",
    )
    return Nodes(
        lats, lons, firsts, firsts[: len(edges)], firsts[len(edges) :], crs, ids=ids if ends else None
    )


def _turned_to_fit(ids: list[str], spots: list[str]) -> Ints:
    """For each tail and then each head, the end of its line that it is at. A node is where most of its lines end."""
    own = np.arange(len(ids))
    other = np.roll(own, len(ids) // 2)
    pairs = [
        [(name, spots[end]) for name, end in zip(ids, order.tolist(), strict=True)] for order in (own, other)
    ]
    votes = Counter(pairs[0] + pairs[1])
    as_listed, turned = (np.array([votes[pair] for pair in side]) for side in pairs)
    return np.where(turned + turned[other] > as_listed + as_listed[other], other, own)


def _rows_of(wanted: pl.Series, ids: pl.Series) -> Ints:
    """The first row that has each wanted id, or -1."""
    rows = ids.rename("id").to_frame().with_row_index("row").unique("id", keep="first")
    found = wanted.rename("id").to_frame().join(rows, on="id", how="left", maintain_order="left")
    return found["row"].cast(pl.Int64).fill_null(-1).to_numpy()

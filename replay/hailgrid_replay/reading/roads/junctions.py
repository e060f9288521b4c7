"""Where lines meet, in a source that names no nodes. They meet at a shared point, and where one ends on another."""

from typing import NamedTuple

import numpy as np
import polars as pl
import shapely

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.travel.sphere import EARTH_RADIUS_M
from hailgrid_replay.reading.roads.fields import Fields
from hailgrid_replay.reading.roads.geometry import Geometry, walked
from hailgrid_replay.reading.roads.listing import Listing
from hailgrid_replay.reading.roads.points import lines_in_degrees
from hailgrid_replay.reading.roads.tags import is_marked

TOUCH_M = 0.2
"""An end this near to another line is on it. Rounding to six decimals of a degree moves a point by less."""
HEADROOM_M = 2.5
"""Of two lines with heights, one passes over the other if it is this much higher."""


class Noded(NamedTuple):
    """The points of lines, one line after another. Each array has an entry for each point."""

    points: Floats
    """Latitude and longitude."""
    rows: Ints
    """The row of the source that the line comes from."""
    lines: Ints
    nodes: Ints
    """A number that two points share if lines meet there."""


def find_junctions(
    listing: Listing, fields: Fields, geometry: Geometry, used: Bools, crs: str | None, decimals: int
) -> Noded:
    """The lines of the `used` rows. Points that agree to so many `decimals` of a degree are the same."""
    kept = used[geometry.rows]
    rows, xyz, parts = geometry.rows[kept], geometry.xyz[kept], geometry.parts[kept]
    if not len(rows):
        return Noded(np.empty((0, 2)), rows, rows, rows)
    lats, lons = lines_in_degrees(listing.edges, xyz, rows, crs)
    east = np.radians((lons - lons[0] + 180) % 360 - 180) * np.cos(np.radians(lats[0]))
    spots = lats.round(decimals) + 1j * np.where(lons == 180, -180, lons).round(decimals)
    points = pl.DataFrame(
        {
            "lat": lats,
            "lon": lons,
            "x": east * EARTH_RADIUS_M,
            "y": np.radians(lats) * EARTH_RADIUS_M,
            "height_m": xyz[:, 2],
            "level": _levels(listing, fields)[rows],
            "row": rows,
            "line": np.unique(parts, return_inverse=True)[1],
            "spot": np.unique(spots, return_inverse=True)[1],
        }
    )
    points = _without_repeats(points)
    tree = shapely.STRtree(shapely.linestrings(points.select("x", "y").to_numpy(), indices=points["line"]))
    points = _with_nodes(_without_repeats(_with_touches(points, tree)))
    listing.note(
        _count_crossings(points, tree),
        "pairs of lines cross with no shared point and no mark of a bridge, and are not joined.",
    )
    return Noded(points.select("lat", "lon").to_numpy(), *points.select("row", "line", "node").to_numpy().T)


_IS_END = pl.col("line").is_first_distinct() | pl.col("line").is_last_distinct()


def _levels(listing: Listing, fields: Fields) -> Floats:
    """Each row's `layer`, or else 1 for a bridge, -1 for a tunnel, and 0 on the ground."""
    edges, levels = listing.edges, np.zeros(len(listing.edges))
    for field, level in (("tunnel", -1), ("bridge", 1)):
        if column := fields.find(edges, field):
            marks = [cell for cell in edges.text(column).unique() if is_marked(cell)]
            levels[edges.text(column).is_in(marks).fill_null(False).to_numpy() & ~edges.empty(column)] = level
    if column := fields.find(edges, "layer"):
        layers = edges.text(column).cast(pl.Float64, strict=False).fill_nan(0).fill_null(0).to_numpy()
        levels = np.where(layers != 0, layers, levels)
    return levels


def _without_repeats(points: pl.DataFrame) -> pl.DataFrame:
    """A line that stays at a spot would seem to meet itself there."""
    runs = points.with_columns(run=pl.struct("line", "spot").rle_id(), is_end=_IS_END)
    is_needed = pl.col("run").is_first_distinct() & ~pl.col("is_end").any().over("run")
    return runs.filter(pl.col("is_end") | is_needed).select(points.columns)


def _with_touches(points: pl.DataFrame, tree: shapely.STRtree) -> pl.DataFrame:
    """Where one line ends on another that has no point there, give it one.

    The two must be on one level, unless a bridge or tunnel would else lead nowhere, and the other is on the ground.
    """
    points = points.with_columns(order=pl.int_range(pl.len()).cast(pl.Float64))
    ends = points.with_columns(is_loose=pl.len().over("spot") == 1).filter(_IS_END)
    spots = shapely.points(ends.select("x", "y").to_numpy())
    near, lines = tree.query(spots, "dwithin", TOUCH_M)
    touches = ends[near].with_columns(line=pl.Series(lines), end=pl.Series(near))
    touches = touches.join(points, on=("line", "spot"), how="anti", maintain_order="left")

    # `order` counts points. So a touch gets an order between those of the two points that it lies between.
    walked_m = walked(points.select("x", "y").to_numpy())
    lines = touches["line"].to_numpy()
    firsts, stops = (np.searchsorted(points["line"].to_numpy(), lines, side) for side in ("left", "right"))
    along = walked_m[firsts] + shapely.line_locate_point(
        tree.geometries[lines], spots[touches["end"].to_numpy()]
    )
    order = np.interp(along, walked_m, points["order"]).clip(firsts + 1e-6, stops - 1 - 1e-6)
    heights_m, levels = np.interp(order, points["order"], points["height_m"]), points["level"].gather(firsts)
    fits = (touches["level"] == levels) | (touches["is_loose"] & (levels == 0))
    fits &= pl.Series(~(np.abs(touches["height_m"].to_numpy() - heights_m) > HEADROOM_M))
    added = touches.with_columns(
        order=order, height_m=heights_m, level=levels, row=points["row"].gather(firsts)
    )
    return pl.concat([points, added.filter(fits).select(points.columns)]).sort("order", maintain_order=True)


def _with_nodes(points: pl.DataFrame) -> pl.DataFrame:
    """All points at a spot are one node, but for a line off the ground that passes over or under another road.

    Such a road has two arms at the spot: it goes on, or is drawn as two lines. One arm alone is a ramp, and joins.
    """
    height_m = pl.col("height_m").fill_nan(None)
    is_above = (height_m - height_m.min().over("spot") > HEADROOM_M).fill_null(False)
    points = points.with_columns(arms=2 - _IS_END.cast(pl.Int64), deck=pl.col("level") + 0.5 * is_above)
    arms = pl.col("arms")
    other_arms = arms.sum().over("spot") - arms.sum().over("spot", "deck")
    is_apart = (arms.max().over("spot", "deck") == 2) & (other_arms >= 2)
    points = points.with_columns(deck=pl.when(is_apart).then("deck").otherwise(0.0))
    return points.with_columns(node=pl.struct("spot", "deck").rank("dense").cast(pl.Int64) - 1)


def _count_crossings(points: pl.DataFrame, tree: shapely.STRtree) -> int:
    """The pairs of lines on one level that cross, and share no spot."""
    levels = points.unique("line", keep="first", maintain_order=True)["level"].to_numpy()
    a, b = tree.query(tree.geometries, "intersects")
    pairs = pl.DataFrame({"line": a, "line_right": b}).filter(pl.Series((a < b) & (levels[a] == levels[b])))
    shared = points.select("line", "spot").filter(pl.col("spot").is_duplicated())
    return len(pairs.join(shared.join(shared, on="spot"), on=("line", "line_right"), how="anti"))

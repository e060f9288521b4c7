"""One table of lines, with no table of nodes. They are Overture's segments, OpenStreetMap's ways, or edges."""

from collections import Counter
from dataclasses import replace

import numpy as np
import shapely

from hailgrid.errors import InputError
from hailgrid.kernel import Bools
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid_replay.reading.crs import Crs
from hailgrid_replay.reading.roads import tags as rules
from hailgrid_replay.reading.roads.columns import note_unread, read_tags, unpack_tags
from hailgrid_replay.reading.roads.fields import SPEEDS_KMH, TIMES_S, Fields
from hailgrid_replay.reading.roads.geometry import geometry_of, is_line
from hailgrid_replay.reading.roads.junctions import find_junctions
from hailgrid_replay.reading.roads.listed import graph_of_listing
from hailgrid_replay.reading.roads.listing import Listing, refuse_damage
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.osm import graph_of_extract
from hailgrid_replay.reading.roads.osm_files import Extract, Point
from hailgrid_replay.reading.roads.overture import graph_of_segments, is_overture
from hailgrid_replay.reading.tables import Table
from hailgrid_replay.reading.tables.shapes import Shapes, read_shapes

_WAY_KEYS = (*rules.WAY_KEYS, *rules.ONEWAY_KEYS, *rules.FERRY_KEYS)


def graph_of_lines(listing: Listing, options: SourceOptions) -> RoadGraph:
    fields = Fields(options.columns)
    fields.check([listing.edges])
    refuse_damage(listing.edges)
    column = fields.find(listing.edges, "geometry")
    if column is None or (not listing.is_layer and listing.edges.empty(column).all()):
        raise InputError(
            f"{listing.edges.path} is not a road network by itself. Give a folder with nodes.csv and edges.csv, "
            "or a table of edges with their lines in a geometry column"
        )
    unpack_tags(listing, fields, (*_WAY_KEYS, *rules.BARRIER_KEYS))
    features, shapes = listing.edges, read_shapes(listing.edges, column)
    is_unread = shapely.is_missing(shapes)
    is_unread[is_unread] = ~features.rows_where(is_unread).empty(column)
    if not listing.is_layer:
        features.refuse(is_unread, "is not a line in WKT, WKB or GeoJSON", column)
    if not (are_lines := is_line(shapes)).any():
        raise InputError(f"{features.path} has no lines, so it is not a road network. Curves are not read")
    listing.edges = features.rows_where(are_lines)
    listing.dropped += Counter({"features that are not lines": int(np.sum(~are_lines & ~is_unread))})
    listing.dropped += Counter({"features that are curves, or whose shape is damaged": int(is_unread.sum())})
    if fields.given.keys() <= {"geometry"} and is_overture(listing.edges, fields):
        return graph_of_segments(listing, fields, column, options)
    if not options.columns and options.oneway is None and _are_ways(listing):
        return _graph_of_ways(listing, fields, column, options, features, shapes)
    return graph_of_listing(listing, options, fields.read)


def _are_ways(listing: Listing) -> bool:
    """Whether the lines have OpenStreetMap's tags and no more. A ferry's `from`, `to` and `duration` are tags."""
    edges, fields = listing.edges, Fields(None)
    has_only_ferries = "route" in edges and not fields.find(edges, "highway")
    if not (listing.is_layer and ("highway" in edges or has_only_ferries)):
        return False
    kinds, kind_of = read_tags(edges, fields, ("highway", "route", "oneway"))
    streets = edges.rows_where(~np.array([rules.is_ferry(tags) for tags in kinds])[kind_of])
    listed = [*(fields.ends(streets) or ()), *(fields.find(streets, name) for name in ("modes", "two_way"))]
    oneways = {tags.get("oneway") for tags in kinds}
    return (
        any(map(rules.is_road, kinds))
        and ("yes" in oneways or oneways.isdisjoint({"b", "f", "t", "ft", "tf", "y", "1.0"}))
        and all(streets.empty(column).all() for column in listed if column)
        and not (fields.measure(streets, TIMES_S) or fields.measure(streets, SPEEDS_KMH))
    )


def _graph_of_ways(
    listing: Listing, fields: Fields, column: str, options: SourceOptions, features: Table, shapes: Shapes
) -> RoadGraph:
    """`features` and their `shapes` include the points, which may be barriers."""
    extract, crs = Extract(features.path), options.crs or listing.crs
    kinds, kind_of = read_tags(listing.edges, fields, _WAY_KEYS)
    used: Bools = np.array([rules.is_road(tags) for tags in kinds])[kind_of]
    noded = find_junctions(listing, fields, geometry_of(listing.edges, column, merged=False), used, crs, 9)
    points: list[Point] = list(map(tuple, noded.points.tolist()))
    extract.points.update(zip(noded.nodes.tolist(), points, strict=True))
    starts = np.flatnonzero(np.diff(noded.lines, prepend=-1))
    for row, refs in zip(noded.rows[starts], np.split(noded.nodes, starts[1:]), strict=True):
        extract.add_way(len(extract.ways), refs.tolist(), kinds[kind_of[row]])

    is_point = (shapely.get_type_id(shapes) == shapely.GeometryType.POINT) & ~shapely.is_empty(shapes)
    if is_point.any():
        extract.has_nodes, node_at = True, dict(zip(points, noded.nodes.tolist(), strict=True))
        listing.dropped["features that are not lines"] -= int(is_point.sum())
        kinds, kind_of = read_tags(features.rows_where(is_point), fields, rules.BARRIER_KEYS)
        x, y = shapely.get_coordinates(shapes[is_point]).T
        for lat, lon, kind in zip(*Crs(crs or "wgs84").to_degrees(x=x, y=y), kind_of, strict=True):
            extract.add_node_tags(node_at.get((lat, lon)), kinds[kind])

    note_unread(listing, fields)
    graph = graph_of_extract(extract, replace(options, crs=None))
    dropped = graph.dropped + listing.dropped + Counter({f"ways {rules.NOT_FOR_CARS}": int(np.sum(~used))})
    return replace(graph, dropped=dropped, notes=(*graph.notes, *listing.notes))

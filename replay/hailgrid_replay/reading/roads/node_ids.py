"""Where a source's nodes are by their ids, for the files that name a node in place of a point."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from hailgrid.errors import InputError
from hailgrid.travel.roads.store import is_built
from hailgrid_replay.reading.roads.fields import Fields
from hailgrid_replay.reading.roads.geometry import geometry_of, is_line
from hailgrid_replay.reading.roads.listing import Listing
from hailgrid_replay.reading.roads.osm_files import Extract, Point
from hailgrid_replay.reading.roads.overture import connector_points, is_overture
from hailgrid_replay.reading.roads.points import in_degrees, node_coordinates, read_nodes
from hailgrid_replay.reading.roads.sources import read_content
from hailgrid_replay.reading.roads.sumo import SumoNet, junction_points
from hailgrid_replay.reading.roads.table_names import CRS_FILE
from hailgrid_replay.reading.tables.shapes import read_shapes
from hailgrid_replay.reading.text_file import read_text

_ADVICE = "give --nodes with a source that has them, or a table of nodes"


def read_named_nodes(source: Path, crs: str | None) -> pl.DataFrame:
    """The `id`, `lat` and `lon` of the nodes of a network or a table. Raises `InputError` if they have no ids."""
    if is_built(source):
        raise InputError(f"{source} is a built network, which keeps no ids of nodes; {_ADVICE}")
    content = read_content(source)
    points: Mapping[Any, Point]
    if isinstance(content, Extract):
        points = {ref: point for ref, point in content.points.items() if isinstance(ref, int)}
    elif isinstance(content, SumoNet):
        points = junction_points(content, crs)
    else:
        points = _of_listing(content, crs)
    if not points:
        raise InputError(f"{source} gives no ids of nodes that can be read; {_ADVICE}")
    lats, lons = np.array([*points.values()]).T
    return pl.DataFrame({"id": [*map(str, points)], "lat": lats, "lon": lons})


def _of_listing(listing: Listing, crs: str | None) -> dict[str, Point]:
    """A lone table holds Overture's segments, lines that name their nodes, or the nodes themselves."""
    fields, table, geometry = Fields(None), listing.edges, None
    column = fields.find(table, "geometry") if listing.nodes is None else None
    if column and (are_lines := is_line(read_shapes(table, column))).any():
        listing.edges = table.rows_where(are_lines)
        if is_overture(listing.edges, fields):
            return connector_points(listing, column, crs)
        geometry = geometry_of(listing.edges, column, merged=True)
    if geometry or listing.nodes is not None:
        nodes = read_nodes(listing, fields, geometry, crs)
        ids, lats, lons = nodes.ids, nodes.lats[nodes.firsts], nodes.lons[nodes.firsts]
    elif len(table) and not fields.ends(table) and (column := fields.find(table, "id")):
        beside = table.path.with_name(CRS_FILE)
        x, y, crs, _ = node_coordinates(
            table, fields, crs, read_text(beside) if beside.is_file() else listing.crs
        )
        ids, (lats, lons) = table.ids(column), in_degrees(x, y, crs, table.error)
    else:
        return {}
    return {} if ids is None else dict(zip(ids, zip(lats, lons, strict=True), strict=True))

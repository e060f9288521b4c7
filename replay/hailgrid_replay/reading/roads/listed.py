"""From a listing of nodes and edges to a graph."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from hailgrid.errors import InputError
from hailgrid.kernel import Ints
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid_replay.reading.roads import tags as rules
from hailgrid_replay.reading.roads.bends import with_bends
from hailgrid_replay.reading.roads.directions import is_true, read_directions
from hailgrid_replay.reading.roads.fields import Fields
from hailgrid_replay.reading.roads.geometry import read_geometry
from hailgrid_replay.reading.roads.lines import read_lines
from hailgrid_replay.reading.roads.listing import Listing, refuse
from hailgrid_replay.reading.roads.measures import read_lengths_m, read_seconds
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.points import Nodes, read_nodes
from hailgrid_replay.reading.tables import Table

_CAR_MODES = frozenset(["car", "auto", "drive", "driving", "taxi", "drt", "sov", "all"])


def graph_of_listing(listing: Listing, options: SourceOptions) -> RoadGraph:
    """An edge that no car may drive, or to an unknown node, is dropped and counted. An unreadable value is refused."""
    fields, edges = Fields(options.columns), listing.edges
    tables = [table for table in (listing.nodes, edges) if table is not None]
    fields.check(tables)
    for table in tables:
        if not len(table):
            raise InputError(f"{table.path} has no rows")
        refuse(table, table.overlong(), "the row has more cells than the header")
        refuse(table, table.broken(), "this is not a record")
    geometry = read_geometry(listing, fields)
    nodes = read_nodes(listing, fields, geometry, options.crs)
    kinds, kind_of = _tags(edges, fields, (*rules.WAY_KEYS, "modes"))
    reasons = np.array([_refusal(tags) for tags in kinds], object)[kind_of]
    at_ends = _access_at_ends(listing, fields, nodes)
    reasons[(reasons == "") & (at_ends == rules.Access.CLOSED)] = "at a barrier"
    reasons[(nodes.tails < 0) | (nodes.heads < 0)] = "that name an unknown node"

    lines = read_lines(listing, geometry, nodes, reasons == "") if geometry else None
    lengths_m = read_lengths_m(listing, fields, nodes, lines, reasons == "")
    listed_s = read_seconds(listing, fields, lengths_m, reasons == "")
    implied = np.array([rules.implies_oneway(tags) for tags in kinds])[kind_of]
    along, back, turned = read_directions(
        listing, fields, nodes, lengths_m, reasons == "", implied, options.oneway
    )
    reasons[(reasons == "") & ~along & ~back] = rules.REVERSIBLE

    # Each row's edge along it, then each row's edge back. `sides` is 0 for a way's forward tags, and 1 for backward.
    rows = np.concatenate([np.flatnonzero((reasons == "") & wanted) for wanted in (along, back)])
    is_back = np.arange(len(rows)) >= np.sum((reasons == "") & along)
    sides = (is_back ^ turned[rows]).astype(int)
    access = np.array([rules.access_by_side(tags) for tags in kinds])[kind_of[rows], sides]
    is_private = np.minimum(access, at_ends[rows]) == rules.Access.PRIVATE
    speeds_kmh = np.array([rules.speeds_kmh(tags) for tags in kinds])[kind_of[rows], sides]
    seconds = np.where(np.isnan(listed_s[rows]), lengths_m[rows] / speeds_kmh * 3.6, listed_s[rows])
    has_speeds = any(key == "highway" or "maxspeed" in key for tags in kinds for key in tags)
    has_speeds |= any(map(rules.is_ferry, kinds))

    doubts, untimed = rules.Doubts("edges"), np.isnan(listed_s) & (reasons == "")
    for tags, count in zip(kinds, np.bincount(kind_of[untimed], minlength=len(kinds)).tolist(), strict=True):
        if count:
            doubts.add(tags, count)
    _note_stop_only(listing)
    edge_of = dict(zip(rows[~is_back].tolist(), range(len(rows)), strict=False)) if listing.turns else {}
    turns = [
        tuple(edge_of[row] for row in turn) for turn in listing.turns if all(row in edge_of for row in turn)
    ]
    dropped = listing.dropped + Counter(f"edges {reason}" for reason in reasons[reasons != ""])
    graph = RoadGraph(
        nodes.lats,
        nodes.lons,
        np.where(is_back, nodes.heads[rows], nodes.tails[rows]),
        np.where(is_back, nodes.tails[rows], nodes.heads[rows]),
        lengths_m[rows],
        seconds if has_speeds or not np.isnan(listed_s[rows]).all() else None,
        dropped + Counter({"turn restrictions on dropped edges": len(listing.turns) - len(turns)}),
        np.array([rules.forbids_stopping(tags) for tags in kinds])[kind_of[rows]],
        tuple((turn,) for turn in turns),
        points_name_nodes=True,
        notes=(*listing.notes, *doubts.notes()),
        private=is_private if is_private.any() else None,
    )
    if lines:
        graph = with_bends(graph, lines.points, lines.spans[rows], lines.backwards[rows] ^ is_back)
    graph = graph.with_edges(access != rules.Access.CLOSED, f"edges {rules.CLOSED}")
    return graph.with_nodes(np.unique(nodes.firsts), "" if listing.nodes is None else "listed twice")


def _tags(table: Table, fields: Fields, keys: Sequence[str]) -> tuple[list[dict[str, str]], Ints]:
    """The different sets of tags in a table, and which of them each row has."""
    columns = {key: column for key in keys if (column := fields.find(table, key))}
    if not columns:
        return [{}], np.zeros(len(table), int)
    cells = []
    for key, column in columns.items():
        text = table.text(column).str.to_lowercase()
        is_blank = table.empty(column) & ~((text == "none").fill_null(False).to_numpy() & (key == "maxspeed"))
        cells.append(text.set(pl.Series(is_blank), None).to_list())
    kinds: dict[tuple[str | None, ...], int] = {}
    kind_of = np.array([kinds.setdefault(row, len(kinds)) for row in zip(*cells, strict=True)])
    return [{key: value for key, value in zip(columns, row, strict=True) if value} for row in kinds], kind_of


def _refusal(tags: rules.Tags) -> str:
    if "modes" in tags and _CAR_MODES.isdisjoint(re.findall(r"\w+", tags["modes"])):
        return rules.NOT_FOR_CARS
    return rules.refusal(tags) or ""


def _access_at_ends(listing: Listing, fields: Fields, nodes: Nodes) -> Ints:
    """What the barriers at each edge's nodes allow."""
    if listing.nodes is None or "barrier" not in listing.nodes:
        return np.full(len(nodes.tails), rules.Access.OPEN)
    kinds, kind_of = _tags(listing.nodes, fields, rules.BARRIER_KEYS)
    access: Ints = np.array([rules.access_at(tags) for tags in kinds])[kind_of]
    return np.minimum(access[nodes.tails], access[nodes.heads])


def _note_stop_only(listing: Listing) -> None:
    nodes = listing.nodes
    if nodes is not None and "is_stop_only" in nodes and (count := is_true(nodes.text("is_stop_only")).sum()):
        listing.notes.append(f"{count:,} nodes are marked is_stop_only, but routes may pass through them.")

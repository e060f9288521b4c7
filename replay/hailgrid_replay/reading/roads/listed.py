"""From a listing of nodes and edges to a graph."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import polars as pl

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid_replay.reading.roads import tags as rules
from hailgrid_replay.reading.roads.bends import with_bends
from hailgrid_replay.reading.roads.columns import guess_class_column, note_unread, read_tags
from hailgrid_replay.reading.roads.directions import is_true, read_directions
from hailgrid_replay.reading.roads.fields import Fields
from hailgrid_replay.reading.roads.geometry import Geometry, geometry_of
from hailgrid_replay.reading.roads.gmns import turns_not_listed
from hailgrid_replay.reading.roads.junctions import find_junctions
from hailgrid_replay.reading.roads.lines import Pieces, cut_at_junctions, read_lines
from hailgrid_replay.reading.roads.listing import Listing, refuse_damage
from hailgrid_replay.reading.roads.measures import read_lengths_m, read_seconds, straight_lengths_m
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.points import Nodes, read_nodes


def graph_of_listing(listing: Listing, options: SourceOptions, read: Iterable[str] = ()) -> RoadGraph:
    """An edge that no car may drive, or to an unknown node, is dropped and counted. An unreadable value is refused.

    `read` are the columns that have been dealt with already.
    """
    fields, edges = Fields(options.columns), listing.edges
    fields.read.update(read)
    tables = [table for table in (listing.nodes, edges) if table is not None]
    fields.check(tables)
    for table in tables:
        refuse_damage(table)
    is_bare = listing.nodes is None and fields.ends(edges) is None
    column = fields.find(edges, "geometry")
    geometry = geometry_of(edges, column, merged=not is_bare) if column else None
    nodes = read_nodes(listing, fields, geometry, options.crs)
    kinds, kind_of = _way_tags(listing, fields)
    reasons = np.array([_refusal(listing, tags) for tags in kinds], object)[kind_of]
    at_ends = _access_at_ends(listing, fields, nodes)
    reasons[(reasons == "") & (at_ends == rules.Access.CLOSED)] = "at a barrier"
    reasons[(nodes.tails < 0) | (nodes.heads < 0)] = "that name an unknown node"

    used, shapes = reasons == "", None
    if is_bare and geometry:
        noded = find_junctions(listing, fields, geometry, used, nodes.crs, 6)
        (pieces, measured_m), shapes = cut_at_junctions(noded, len(edges)), _shapes(geometry)
    else:
        pieces, measured_m = _whole(listing, geometry, nodes, used)
    lengths_m = read_lengths_m(listing, fields, nodes, measured_m, used)
    listed_s = read_seconds(listing, fields, lengths_m, used)
    implied = np.array([rules.implies_oneway(tags) for tags in kinds])[kind_of]
    along, back, closed, turned = read_directions(
        listing, fields, nodes, lengths_m, used, implied, options.oneway, shapes
    )
    reasons[used & ~along & ~back] = rules.REVERSIBLE
    reasons[used & closed] = rules.CLOSED

    # Each piece's edge along it, then each one's edge back. `sides` is 0 for a way's forward tags, and 1 for backward.
    forwards, backwards = (np.flatnonzero((used & wanted)[pieces.rows]) for wanted in (along, back))
    chosen = np.concatenate((forwards, backwards))
    rows, is_back = pieces.rows[chosen], np.arange(len(chosen)) >= len(forwards)
    ends = pieces.nodes.tails[chosen], pieces.nodes.heads[chosen]
    tails, heads = np.where(is_back, ends[::-1], ends)
    sides = (is_back ^ turned[rows]).astype(int)
    access = np.array([rules.access_by_side(tags) for tags in kinds])[kind_of[rows], sides]
    is_private = np.minimum(access, at_ends[rows]) == rules.Access.PRIVATE
    speeds_kmh = np.array([rules.speeds_kmh(tags) for tags in kinds])[kind_of[rows], sides]
    seconds = np.where(np.isnan(listed_s[rows]), lengths_m[rows] / speeds_kmh * 3.6, listed_s[rows])
    has_speeds = any(key == "highway" or "maxspeed" in key for tags in kinds for key in tags)
    has_speeds |= any(map(rules.is_ferry, kinds))

    notes = _doubts(kinds, kind_of, reasons == "", ~np.isnan(listed_s))
    if listing.nodes is not None and "is_stop_only" in listing.nodes:
        marked = is_true(listing.nodes.text("is_stop_only"))
        listing.note(marked, "nodes are marked is_stop_only, but routes may pass through them.")
    _note_unit_of_limits(listing, fields, used & np.isnan(listed_s))
    note_unread(listing, fields)
    edge_of = dict(zip(rows[~is_back].tolist(), range(len(rows)), strict=False)) if listing.turns else {}
    turns = [
        tuple(edge_of[row] for row in turn) for turn in listing.turns if all(row in edge_of for row in turn)
    ]
    listing.dropped["turn restrictions on dropped edges"] += len(listing.turns) - len(turns)
    turns += turns_not_listed(listing, rows, tails, heads)
    graph = RoadGraph(
        pieces.nodes.lats,
        pieces.nodes.lons,
        tails,
        heads,
        lengths_m[rows] * pieces.shares[chosen],
        seconds * pieces.shares[chosen] if has_speeds or not np.isnan(listed_s[rows]).all() else None,
        listing.dropped + Counter(f"edges {reason}" for reason in reasons[reasons != ""]),
        np.array([rules.forbids_stopping(tags) for tags in kinds])[kind_of[rows]],
        tuple((turn,) for turn in turns),
        points_name_nodes=True,
        notes=(*listing.notes, *notes),
        private=is_private if is_private.any() else None,
    )
    if (lines := pieces.lines) and len(rows):
        graph = with_bends(graph, lines.points, lines.spans[chosen], lines.backwards[chosen] ^ is_back)
    graph = graph.with_edges(access != rules.Access.CLOSED, f"edges {rules.CLOSED}")
    return graph.with_nodes(np.unique(pieces.nodes.firsts), "" if listing.nodes is None else "listed twice")


def _whole(listing: Listing, geometry: Geometry | None, nodes: Nodes, used: Bools) -> tuple[Pieces, Floats]:
    """Edges that name their nodes are one piece each. Their lengths on the map come second."""
    count, straight_m = len(listing.edges), straight_lengths_m(nodes)
    lines = read_lines(listing, geometry, nodes, used) if geometry else None
    measured_m = straight_m if lines is None else np.fmax(lines.lengths_m, straight_m)
    return Pieces(np.arange(count), np.ones(count), nodes, lines), measured_m


def _shapes(geometry: Geometry) -> Floats:
    """A number for each line that tells it from others between the same ends, whichever way it is drawn."""
    x, y, _ = geometry.xyz.T
    middles = np.add.reduceat(x + np.pi * y, geometry.spans[:, 0]) / np.diff(geometry.spans).ravel()
    shapes: Floats = middles * (1e4 if np.abs(x).max() <= 180 else 0.1)  # A tenth is about 1 m.
    return shapes


def _way_tags(listing: Listing, fields: Fields) -> tuple[list[dict[str, str]], Ints]:
    """Where an edge lists its modes, they outweigh a class that was only guessed to be one."""
    is_guessed = guess_class_column(listing, fields)
    kinds, kind_of = read_tags(listing.edges, fields, (*rules.WAY_KEYS, "modes"))
    for tags in kinds:
        if is_guessed and "modes" in tags and tags.get("highway") not in rules.CLASS_SPEEDS_KMH:
            tags.pop("highway", None)
    if fields.find(listing.edges, "highway") and listing.nodes is None:
        is_unclassed = np.array([tags.keys().isdisjoint({"highway", "modes", "route"}) for tags in kinds])
        listing.note(is_unclassed[kind_of], "lines have no class of road, and are open to cars.")
    return kinds, kind_of


def _refusal(listing: Listing, tags: rules.Tags) -> str:
    if "modes" in tags and not listing.admits_cars(tags["modes"]):
        return rules.NOT_FOR_CARS
    return rules.refusal(tags) or ""


def _doubts(kinds: list[dict[str, str]], kind_of: Ints, kept: Bools, has_time: Bools) -> list[str]:
    doubts = rules.Doubts("edges")
    for timed in (False, True):
        for kind, count in Counter(kind_of[kept & (has_time == timed)].tolist()).items():
            doubts.add(kinds[kind], count, timed=timed)
    return doubts.notes()


def _note_unit_of_limits(listing: Listing, fields: Fields, untimed: Bools) -> None:
    """A bare `maxspeed` is in km/h by OpenStreetMap's rule, but an American city's `speed_limit` is not."""
    column = fields.find(listing.edges, "maxspeed")
    if column is None or column == "maxspeed":
        return
    limits = listing.edges.text(column).cast(pl.Float64, strict=False).to_numpy()
    if listing.is_layer or (limits % 10 == 5).any():  # Limits in km/h seldom end in 5.
        advice = f"--columns speed_mph={column} says otherwise"
        listing.note(untimed & (limits > 0), f"values of {column} are taken as km/h. {advice}.")


def _access_at_ends(listing: Listing, fields: Fields, nodes: Nodes) -> Ints:
    """What the barriers at each edge's nodes allow."""
    if listing.nodes is None or "barrier" not in listing.nodes:
        return np.full(len(nodes.tails), rules.Access.OPEN)
    kinds, kind_of = read_tags(listing.nodes, fields, rules.BARRIER_KEYS)
    access: Ints = np.array([rules.access_at(tags) for tags in kinds])[kind_of]
    return np.minimum(access[nodes.tails], access[nodes.heads])

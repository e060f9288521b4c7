"""The lines of a listing's edges, in degrees and matched to the edges' nodes."""

from typing import NamedTuple

import numpy as np

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid_replay.reading.crs import Crs
from hailgrid_replay.reading.roads.geometry import Geometry, places_of, walked
from hailgrid_replay.reading.roads.junctions import Noded
from hailgrid_replay.reading.roads.listing import Listing
from hailgrid_replay.reading.roads.points import Nodes

_FIT_M = 50.0
"""How far from its edge's nodes a line may end."""


class Lines(NamedTuple):
    """Row `r` passes `points[spans[r, 0] : spans[r, 1]]`, from its head to its tail if `backwards[r]`."""

    points: Floats
    spans: Ints
    backwards: Bools
    lengths_m: Floats
    """NaN for a row with no line."""


class Pieces(NamedTuple):
    """The stretches of road from one node to the next. Piece `p` is the share `shares[p]` of the row `rows[p]`."""

    rows: Ints
    shares: Floats
    nodes: Nodes
    lines: Lines | None


def cut_at_junctions(noded: Noded, row_count: int) -> tuple[Pieces, Floats]:
    """The pieces of lines, and the length of each row's line."""
    is_end = (np.diff(noded.lines, prepend=-1) != 0) | (np.diff(noded.lines, append=-1) != 0)
    cuts = np.flatnonzero(is_end | (np.bincount(noded.nodes)[noded.nodes] > 1))
    _, firsts, node_of = np.unique(noded.nodes[cuts], return_index=True, return_inverse=True)
    starts = np.flatnonzero(np.diff(noded.lines[cuts]) == 0)
    lats, lons = noded.points[cuts[firsts]].T
    nodes = Nodes(lats, lons, np.arange(len(lats)), node_of[starts], node_of[starts + 1], None)
    rows, spans = noded.rows[cuts[starts]], np.column_stack((cuts[starts], cuts[starts + 1] + 1))
    lengths_m = np.diff(walked(places_of(*noded.points.T))[spans - (0, 1)]).ravel()
    whole_m = np.bincount(rows, lengths_m, row_count).astype(float)
    shares = np.divide(lengths_m, whole_m[rows], out=np.ones(len(rows)), where=whole_m[rows] > 0)
    lines = Lines(noded.points, spans, np.zeros(len(rows), bool), lengths_m)
    return Pieces(rows, shares, nodes, lines), whole_m


def read_lines(listing: Listing, geometry: Geometry, nodes: Nodes, used: Bools) -> Lines:
    """A line that cannot be read, or that does not join its edge's nodes, is left out. `used` rows get a note."""
    # Where the nodes are projected, the lines may be in degrees all the same.
    tries = (_in_system(geometry, nodes, crs) for crs in dict.fromkeys((nodes.crs, None)))
    lines = max(tries, key=lambda tried: np.isfinite(tried.lengths_m).sum())
    if (is_lost := used & geometry.is_given & np.isnan(lines.lengths_m)).any():
        problem = f"its {geometry.column} is no line, or ends over {_FIT_M:g} m from its nodes"
        example = listing.edges.error(int(is_lost.argmax()), problem)
        listing.notes.append(f"{is_lost.sum():,} edges are taken as straight, such as {example}.")
    return lines


def _in_system(geometry: Geometry, nodes: Nodes, crs: str | None) -> Lines:
    system, (x, y), spans = Crs(crs or "wgs84"), geometry.xyz[:, :2].T, geometry.spans
    lats, lons = system.to_degrees(x=np.where((x == 0) & (y == 0) & system.projected, 1e-9, x), y=y)
    is_bad = ~((np.abs(lats) <= 90) & (np.abs(lons) <= 360))
    points = np.column_stack((lats, np.where(np.abs(lons) > 180, lons - np.copysign(360, lons), lons)))
    points = np.vstack((np.where(is_bad[:, None], 0, points), (0, 0)))  # Empty spans need a row to look at.
    places, ends = places_of(*points.T), places_of(nodes.lats, nodes.lons)
    firsts, lasts = spans[:, 0], spans[:, 1] - 1

    def gaps_m(starts: Ints, stops: Ints) -> Floats:
        gaps: Floats = np.linalg.norm(
            (places[starts] - ends[nodes.tails], places[stops] - ends[nodes.heads]), axis=2
        )
        return gaps

    along_m, against_m = gaps_m(firsts, lasts), gaps_m(lasts, firsts)
    backwards = against_m.sum(axis=0) < along_m.sum(axis=0)
    bad_before = np.append(0, np.cumsum(is_bad))
    fits = (lasts > firsts) & (bad_before[firsts] == bad_before[lasts + 1])
    fits &= np.where(backwards, against_m, along_m).max(axis=0) <= _FIT_M
    walked_m = walked(places)
    return Lines(
        points, spans * fits[:, None], backwards, np.where(fits, walked_m[lasts] - walked_m[firsts], np.nan)
    )

"""Giving edges the shapes of their streets, with no more points than the shapes need."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.sphere import sphere_places

TOLERANCE_M = 1.0
"""How far a point that is left out may lie from the line that is kept."""


class StreetEdge(NamedTuple):
    """One direction of a street. It passes `points[first_bend:stop_bend]`: forwards if its `side` is 0, and not 1."""

    tail: int
    head: int
    length_m: float
    seconds: float
    no_stopping: bool
    private: bool
    side: int
    first_bend: int
    stop_bend: int


def graph_of_edges(lats: Floats, lons: Floats, edges: list[StreetEdge], points: Floats) -> RoadGraph:
    """The graph of these nodes and edges, whose bends are among `points`."""
    rows = np.array(edges, float).reshape(-1, len(StreetEdge._fields))
    tails, heads, lengths_m, seconds, no_stopping, private, sides = rows[:, :-2].T
    graph = RoadGraph(
        lats, lons, tails.astype(int), heads.astype(int), lengths_m, seconds, no_stopping=no_stopping > 0
    )
    graph = replace(graph, private=private > 0) if private.any() else graph
    return with_bends(graph, points, rows[:, -2:].astype(int), sides > 0)


def with_bends(graph: RoadGraph, points: Floats, spans: Ints, backwards: Bools) -> RoadGraph:
    """Edge `e` passes `points[spans[e, 0] : spans[e, 1]]`, last to first if `backwards[e]`.

    Points are rows of latitude and longitude. They may include the edge's own nodes.
    """
    counts = spans[:, 1] - spans[:, 0] + 2
    edges, lasts = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - 1
    firsts = lasts - counts + 1
    steps = np.arange(len(edges)) - firsts[edges]
    rows = len(graph.lats) + np.where(backwards[edges], spans[edges, 1] - steps, spans[edges, 0] + steps - 1)
    rows[firsts], rows[lasts] = graph.tails, graph.heads
    lines = np.vstack((np.column_stack((graph.lats, graph.lons)), points))[rows]
    is_end = np.zeros(len(lines), bool)
    is_end[firsts] = is_end[lasts] = True
    is_bend = _needed(sphere_places(lines[:, 0], lines[:, 1])[:, :3], is_end) & ~is_end
    if not is_bend.any():
        return graph
    before = np.cumsum(is_bend)
    return replace(graph, bends=lines[is_bend], bend_spans=np.column_stack((before[firsts], before[lasts])))


def _needed(places: Floats, is_end: Bools) -> Bools:
    """Douglas and Peucker's thinning, of all lines at once. Each round keeps the worst point of each stretch."""
    is_kept, doubtful = is_end.copy(), np.flatnonzero(~is_end)
    while len(doubtful):
        kept = np.flatnonzero(is_kept)
        stretches = np.searchsorted(kept, doubtful)
        starts = places[kept[stretches - 1]]
        along, aside = places[kept[stretches]] - starts, places[doubtful] - starts
        shares = (aside * along).sum(axis=1) / np.maximum((along * along).sum(axis=1), 1e-12)
        gaps_m = np.linalg.norm(aside - shares.clip(0, 1)[:, None] * along, axis=1)
        worst_m = np.zeros(len(kept))
        np.maximum.at(worst_m, stretches, gaps_m)
        is_bent = worst_m[stretches] > TOLERANCE_M
        worst = np.flatnonzero(is_bent & (gaps_m == worst_m[stretches]))
        is_kept[doubtful[worst[np.diff(stretches[worst], prepend=0) > 0]]] = True
        doubtful = doubtful[is_bent & ~is_kept[doubtful]]
    return is_kept

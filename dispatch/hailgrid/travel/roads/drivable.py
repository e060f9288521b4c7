"""A road graph's reduction to what cars can use: where they can go, which turns they may make, where they may stop."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from hailgrid.errors import InputError
from hailgrid.kernel import Bools, Ints
from hailgrid.travel.roads.graph import MAX_COST, MAX_NODES, RoadGraph
from hailgrid.travel.roads.private import through_edges
from hailgrid.travel.roads.turns import split_junctions

_ISLAND_M = 500.0
"""Streets that are cut off count as an island if they are this long in all. Less is a yard, or a fault in the map."""


def drivable_part(graph: RoadGraph) -> tuple[RoadGraph, RoadGraph, int]:
    """The largest strong component with its `kerbs`, the islands apart from it, and how many turn restrictions are
    now built into it. Raises `InputError` past the limits of size."""
    _check(graph)
    graph = _joined_at_antimeridian(graph)
    graph = graph.with_edges((graph.tails != graph.heads) | ~graph.is_straight, "edges that are loops")
    largest = _largest_component(graph)
    if len(largest) < 2:
        raise InputError(
            "no two nodes of the road network can be reached from each other. "
            "Edges are one-way unless `oneway` is false; `roads build --oneway no` makes unmarked ones two-way"
        )
    if 2 * len(largest) < (linked := len(np.union1d(graph.tails, graph.heads))):
        note = (
            f"Only {len(largest):,} of {linked:,} nodes can all be reached from each other. "
            "The source may hold several towns, or streets that do not meet at shared nodes."
        )
        graph = replace(graph, notes=(*graph.notes, note))
    islands = _islands(graph, largest[0])
    graph = graph.with_nodes(largest, "outside the largest strong component")
    if graph.no_stopping is not None and graph.no_stopping.all():
        note = "Every road is a motorway, a bridge or a tunnel, so cars may stop on them."
        graph = replace(graph, no_stopping=None, notes=(*graph.notes, note))
    graph, restrictions = replace(graph, kerbs=_kerbs(graph)), len(graph.restrictions)
    if restrictions:
        graph = _with_turns_banned(graph)
    if (times_ms := graph.times_ms) is not None:
        _check_width(graph, times_ms, "298 hours")
    _check_width(graph, graph.lengths_mm, "1,073 km")
    return graph, islands, restrictions


def routed_edges(graph: RoadGraph) -> tuple[Ints, int]:
    """The edges that routes use, and how many others merely repeat one of them.

    Loops, beaten parallels and short cuts over private roads are left out, though a trip may start or end on them.
    """
    is_open = graph.tails != graph.heads
    if graph.private is not None:
        is_open &= through_edges(graph)
    edges = np.flatnonzero(is_open)
    graph = graph.with_edges(edges)
    lengths_mm, times_ms = graph.lengths_mm, graph.times_ms
    best = _least_of_parallels(graph, lengths_mm, lengths_mm if times_ms is None else times_ms)
    if times_ms is not None:
        best = np.union1d(best, _least_of_parallels(graph, times_ms, lengths_mm))
    return edges[np.sort(best)], int(np.delete(graph.is_straight, best).sum())


def _islands(graph: RoadGraph, mainland: int) -> RoadGraph:
    """The streets that no road joins to a node, in either direction."""
    _, parts = connected_components(_matrix(graph, graph.lengths_mm), connection="weak")
    part = parts[graph.tails]
    is_island = (np.bincount(part, graph.lengths_m)[part] >= 2 * _ISLAND_M) & (part != parts[mainland])
    return replace(graph, restrictions=()).with_edges(is_island & graph.may_stop)


def _joined_at_antimeridian(graph: RoadGraph) -> RoadGraph:
    """Maps end a road at longitude 180 and start it again at -180, with another node."""
    eastern = {round(graph.lats[node], 6): node for node in np.flatnonzero(graph.lons >= 180 - 2e-7)}
    if not eastern:
        return graph
    same = np.arange(len(graph.lats))
    for node in np.flatnonzero(graph.lons <= -180 + 2e-7):
        same[node] = eastern.get(round(graph.lats[node], 6), node)
    return replace(graph, tails=same[graph.tails], heads=same[graph.heads]).with_nodes(np.unique(same))


def _largest_component(graph: RoadGraph) -> Ints:
    _, component = connected_components(_matrix(graph, graph.lengths_mm), connection="strong")
    return np.flatnonzero(component == np.argmax(np.bincount(component)))


def _kerbs(graph: RoadGraph) -> Bools:
    """The ends of every edge on which a car may stop."""
    kerbs = np.zeros(len(graph.lats), bool)
    kerbs[graph.tails[graph.may_stop]] = kerbs[graph.heads[graph.may_stop]] = True
    return kerbs


def _with_turns_banned(graph: RoadGraph) -> RoadGraph:
    """Split the restricted junctions, and again keep the largest strong component.

    Only some approaches lead to any one node of a split junction, so none of them is a kerb.
    """
    banned = (turn for turns in graph.restrictions for turn in turns)
    nodes, edges, tails, heads = split_junctions(len(graph.lats), graph.tails, graph.heads, banned)
    split = replace(graph, restrictions=()).with_edges(edges)
    split = replace(
        split,
        lats=graph.lats[nodes],
        lons=graph.lons[nodes],
        tails=tails,
        heads=heads,
        kerbs=None,
        junctions=nodes,
    )
    kept = _largest_component(split)
    is_kept_edge = np.isin(tails, kept) & np.isin(heads, kept)
    split, nodes = split.with_nodes(kept), nodes[kept]
    if len(kept) < 2 or not split.may_stop.any():
        raise InputError(
            "the turn restrictions leave no round trip through a street; "
            "give `roads build` the flag --no-turn-restrictions"
        )
    lost = {
        "nodes cut off by turn restrictions": len(graph.lats) - len(np.unique(nodes)),
        "edges cut off by turn restrictions": len(graph.tails) - len(np.unique(edges[is_kept_edge])),
    }
    kerbs = _kerbs(split) & (np.bincount(nodes)[nodes] == 1)
    return replace(split, kerbs=kerbs, dropped=split.dropped + Counter(lost))


def _check(graph: RoadGraph) -> None:
    if len(graph.lats) > MAX_NODES:
        raise InputError(f"the road network has {len(graph.lats):,} nodes; the limit is {MAX_NODES:,}")
    if not len(graph.tails):
        reasons = "".join(f"; dropped {count:,} {reason}" for reason, count in graph.dropped.items())
        raise InputError(f"the road network has no edge that a car may drive{reasons}")
    if not (np.all(np.abs(graph.lats) <= 90) and np.all(np.abs(graph.lons) <= 180)):
        raise InputError("a road node's latitude or longitude is not on Earth")
    for values in (graph.lengths_m, graph.seconds):
        if values is not None and not np.all(np.isfinite(values) & (values >= 0)):
            raise InputError("a road edge's length or time is negative or not a number")


def _least_of_parallels(graph: RoadGraph, costs: Ints, ties: Ints) -> Ints:
    pairs = graph.tails * len(graph.lats) + graph.heads
    order: Ints = np.lexsort((ties, costs, pairs))
    return order[np.flatnonzero(np.diff(pairs[order], prepend=-1))]


def _matrix(graph: RoadGraph, costs: Ints) -> csr_array:
    least = _least_of_parallels(graph, costs, costs)
    edges = (graph.tails[least], graph.heads[least])
    return csr_array((costs[least].astype(float), edges), shape=(len(graph.lats),) * 2)


def _check_width(graph: RoadGraph, costs: Ints, limit: str) -> None:
    """Every way is at most as long as the one through the middle node."""
    middle = np.argmin(np.hypot(graph.lats - np.median(graph.lats), graph.lons - np.median(graph.lons)))
    matrix = _matrix(graph, costs)
    if dijkstra(matrix, indices=middle).max() + dijkstra(matrix.T, indices=middle).max() >= MAX_COST:
        raise InputError(f"the road network is more than {limit} across; cut it down to one region")

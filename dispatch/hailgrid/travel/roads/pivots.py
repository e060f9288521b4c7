"""Choosing the pivots that bound shortest distances (Ta et al., 2018, section 4.2)."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from hailgrid.kernel import Ints
from hailgrid.travel.metric import Metric, Words
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.roads.labels import lengths_between, tables_of

_MAX_PARTS = 2048
_NODES_PER_PART = 8
_TRIALS = 6


def choose_pivots(graph: RoadGraph, shortest: Metric) -> tuple[Words, Words]:
    """Split the network into parts around evenly spread nodes, and give each part a pivot.

    The pivot is the one of a few members whose longest round trip within the part is least. The result
    is a row per node (its part, the way to its pivot, the way from it) and the table among the pivots.
    """
    nodes = np.arange(len(graph.lats))
    count = min(_MAX_PARTS, -(-len(nodes) // _NODES_PER_PART))
    seeds = (2 * np.arange(count) + 1) * len(nodes) // (2 * count)
    roads = csr_array((graph.lengths_mm.astype(float), (graph.tails, graph.heads)), shape=(len(nodes),) * 2)
    _, _, nearest = dijkstra(roads, directed=False, indices=seeds, min_only=True, return_predecessors=True)
    parts = np.searchsorted(seeds, nearest)
    members, sizes = np.argsort(parts, kind="stable"), np.bincount(parts)
    starts = np.cumsum(sizes) - sizes
    trials = np.array([seeds, *(members[starts + sizes * trial // _TRIALS] for trial in range(1, _TRIALS))])
    radii = [
        np.maximum.reduceat(np.add(*_both_ways(shortest, nodes, trial[parts]))[members], starts)
        for trial in trials
    ]
    pivots = trials[np.argmin(radii, axis=0), np.arange(count)]
    rows = np.column_stack((parts, *_both_ways(shortest, nodes, pivots[parts])))
    return rows.astype(np.int32), tables_of(shortest, pivots, len(nodes))[0]


def _both_ways(shortest: Metric, nodes: Ints, pivots: Ints) -> tuple[Ints, Ints]:
    return lengths_between(shortest, nodes, pivots), lengths_between(shortest, pivots, nodes)

"""A road network as plain arrays, and its reduction to what cars can use."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from hailgrid.errors import InputError
from hailgrid.kernel import Bools, Floats, Ints

MAX_NODES = 3_000_000
MAX_COST = 2**30
"""No way may take this many millimetres or milliseconds, so that two of them add up within 32 bits."""


@dataclass(frozen=True)
class RoadGraph:
    """Nodes, and one-way edges between their indexes. Without `seconds`, every edge has the same speed."""

    lats: Floats
    lons: Floats
    tails: Ints
    heads: Ints
    lengths_m: Floats
    seconds: Floats | None = None
    dropped: Counter[str] = field(default_factory=Counter)
    """How many nodes, edges or ways were left out on the way here, by reason."""

    @property
    def lengths_mm(self) -> Ints:
        return _thousandths(self.lengths_m)

    @property
    def times_ms(self) -> Ints | None:
        return None if self.seconds is None else _thousandths(self.seconds)

    def with_edges(self, kept: Bools | Ints, reason: str = "") -> "RoadGraph":
        """Only some edges, by mask or by index. The rest are counted under `reason`."""
        tails = self.tails[kept]
        return replace(
            self,
            tails=tails,
            heads=self.heads[kept],
            lengths_m=self.lengths_m[kept],
            seconds=None if self.seconds is None else self.seconds[kept],
            dropped=self.dropped + Counter({reason: len(self.tails) - len(tails)}),
        )

    def with_nodes(self, kept: Ints, reason: str = "") -> "RoadGraph":
        """Some nodes in a new order, and the edges among them, sorted by tail."""
        renamed = np.full(len(self.lats), -1)
        renamed[kept] = np.arange(len(kept))
        graph = replace(
            self,
            lats=self.lats[kept],
            lons=self.lons[kept],
            tails=renamed[self.tails],
            heads=renamed[self.heads],
            dropped=self.dropped + Counter({f"nodes {reason}": len(self.lats) - len(kept)}),
        )
        inside = np.flatnonzero((graph.tails >= 0) & (graph.heads >= 0))
        return graph.with_edges(inside[np.argsort(graph.tails[inside], kind="stable")], f"edges {reason}")


def drivable_part(graph: RoadGraph) -> RoadGraph:
    """The largest strong component, without loops or edges that a parallel one beats. Checks the limits."""
    _check(graph)
    graph = graph.with_edges(graph.tails != graph.heads, "edges that are loops")
    _, component = connected_components(_matrix(graph, graph.lengths_mm), connection="strong")
    largest = np.flatnonzero(component == np.argmax(np.bincount(component)))
    if len(largest) < 2:
        raise InputError(
            "no two nodes of the road network can be reached from each other. "
            "Edges are one-way unless `oneway` is false"
        )
    graph = graph.with_nodes(largest, "outside the largest strong component")
    lengths_mm, times_ms = graph.lengths_mm, graph.times_ms
    best = _least_of_parallels(graph, lengths_mm, lengths_mm if times_ms is None else times_ms)
    if times_ms is not None:
        best = np.union1d(best, _least_of_parallels(graph, times_ms, lengths_mm))
        _check_width(graph, times_ms, "298 hours")
    _check_width(graph, lengths_mm, "1,073 km")
    return graph.with_edges(np.sort(best), "edges beside a better parallel one")


def _thousandths(values: Floats) -> Ints:
    """At least 1, so that every step of a route makes progress."""
    return np.clip(np.rint(values * 1000), 1, MAX_COST).astype(np.int64)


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

"""Private roads: a trip may start or end on one, but no route takes one as a short cut.

A *gate* is a node at which private roads meet the public streets. Each private node is given to one gate, and the
roads between two gates' territories are cut. So a route that enters a territory has to leave by the same gate.
"""

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.travel.roads.graph import RoadGraph


def through_edges(graph: RoadGraph) -> Bools:
    """The edges that routes may use: all the public ones, and enough others that every node still reaches every other.

    The graph must be strongly connected. A way through is left only where one-way roads allow no way back to a gate.
    """
    assert graph.private is not None
    if graph.private.all():
        return graph.private.copy()
    costs, gates = _costs(graph), _gates(graph, ~graph.private)
    is_inner = (gates[graph.tails] < 0) | (gates[graph.heads] < 0)
    owners = _territories(gates, graph.tails[is_inner], graph.heads[is_inner], costs[is_inner])
    is_owned = is_inner & (owners[graph.tails] >= 0) & (owners[graph.tails] == owners[graph.heads])
    return _linked(graph, ~graph.private | is_owned, costs)


def _costs(graph: RoadGraph) -> Floats:
    """Lengths that are the same in both directions and never tie, so that the best way out is the best way in."""
    low, high = np.minimum(graph.tails, graph.heads), np.maximum(graph.tails, graph.heads)
    pairs, street_of = np.unique(low * len(graph.lats) + high, return_inverse=True)
    lengths_m = np.bincount(street_of, graph.lengths_m) / np.bincount(street_of)
    costs: Floats = (lengths_m + np.random.default_rng(0).uniform(0.01, 0.02, len(pairs)))[street_of]
    return costs


def _gates(graph: RoadGraph, is_public: Bools) -> Ints:
    """For each node of the public streets, the node that stands for it as a gate. For any other, -1.

    Public streets that hang from one point of a private road, as driveways do, count as part of that road.
    The nodes that turn restrictions made of one junction are one gate.
    """
    parts = _strong_parts(graph, is_public)
    is_cut = parts[graph.tails] != parts[graph.heads]
    borders = np.union1d(graph.tails[is_cut], graph.heads[is_cut])
    sizes = np.bincount(parts)
    is_town = np.bincount(parts[borders], minlength=len(sizes)) > 1
    is_town[sizes.argmax()] = True
    gates = np.where(is_town[parts], np.arange(len(parts)), -1)
    borders = borders[gates[borders] >= 0]
    if graph.junctions is not None:
        keys = graph.junctions[borders] * len(sizes) + parts[borders]
        _, firsts, same = np.unique(keys, return_index=True, return_inverse=True)
        gates[borders] = borders[firsts[same]]
    return gates


def _territories(gates: Ints, tails: Ints, heads: Ints, costs: Floats) -> Ints:
    """Each node's gate, from which there is a way to it and back, or -1.

    That is the nearest gate. But a border may break a one-way ring, so the territories beside a node that is left
    over are shared out again, and then each gate in turn takes all that it can.
    """
    tails, heads = (np.where(gates[ends] < 0, ends, gates[ends]) for ends in (tails, heads))
    entrances = np.unique(tails[gates[tails] >= 0])
    if not len(entrances):
        return gates
    matrix, _ = _matrix(len(gates), tails, heads, costs)
    nearest = dijkstra(matrix, indices=entrances, min_only=True, return_predecessors=True)[2].tolist()
    onward, backward = defaultdict(list), defaultdict(list)
    for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
        onward[tail].append(head)
        backward[head].append(tail)
    owners = gates.copy()

    def reached(gate: int, neighbours: dict[int, list[int]], only_nearest: bool) -> set[int]:
        found, stack = {gate}, [gate]
        while stack:
            for node in neighbours[stack.pop()]:
                is_free = owners[node] < 0 and (nearest[node] == gate or not only_nearest)
                if node not in found and (is_free or owners[node] == gate):
                    found.add(node)
                    stack.append(node)
        return found

    def claim(only_nearest: bool) -> None:
        for gate in entrances.tolist():
            owners[list(reached(gate, onward, only_nearest) & reached(gate, backward, only_nearest))] = gate

    claim(only_nearest=True)
    ends = owners[np.column_stack((tails, heads))]
    owners[(gates < 0) & np.isin(owners, ends[ends.min(axis=1) < 0])] = -1
    claim(only_nearest=False)
    return owners


def _linked(graph: RoadGraph, kept: Bools, costs: Floats) -> Bools:
    """The `kept` edges, and one shortest way to and one from each part that they leave cut off."""
    parts = _strong_parts(graph, kept)
    links = np.flatnonzero(parts[graph.tails] != parts[graph.heads])
    tails, heads, sizes = parts[graph.tails[links]], parts[graph.heads[links]], np.bincount(parts)
    link_costs, kept = np.where(kept[links], 1e-6, costs[links]), kept.copy()
    for near, far in ((tails, heads), (heads, tails)):
        matrix, best = _matrix(len(sizes), near, far, link_costs)
        before = dijkstra(matrix, indices=sizes.argmax(), return_predecessors=True)[1]
        kept[links[best[before[far[best]] == near[best]]]] = True
    return kept


def _strong_parts(graph: RoadGraph, kept: Bools) -> Ints:
    matrix, _ = _matrix(len(graph.lats), graph.tails[kept], graph.heads[kept], np.ones(kept.sum()))
    parts: Ints = connected_components(matrix, connection="strong")[1].astype(np.int64)
    return parts


def _matrix(nodes: int, tails: Ints, heads: Ints, costs: Floats) -> tuple[csr_array, Ints]:
    """The cheapest edge between each two nodes, for SciPy and by index."""
    order = np.argsort(costs, kind="stable")
    best = order[np.unique((tails * nodes + heads)[order], return_index=True)[1]]
    return csr_array((costs[best], (tails[best], heads[best])), shape=(nodes, nodes)), best

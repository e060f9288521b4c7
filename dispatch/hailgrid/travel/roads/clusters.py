"""Neighbour-growing clustering (Zheng, Chen and Ye, 2018, section 5.2.1)."""

import heapq
from collections.abc import Iterable

import numpy as np

from hailgrid.kernel import Ints


def grow_clusters(nodes: int, edges: Iterable[tuple[int, int, int]], threshold: int) -> tuple[Ints, Ints]:
    """Each node's centre, and a bound (at most `threshold`) on the way between the two.

    An edge is two nodes and a length that holds in both directions. The shortest edge between two centres
    merges their clusters, if one of the two can be the centre of both. The other's edges grow by its length.
    Among equal edges, the one between the smallest clusters goes first.
    """
    neighbours: list[dict[int, int]] = [{} for _ in range(nodes)]
    queue: list[tuple[int, int, int, int]] = []
    sizes, radii = [1] * nodes, [0] * nodes
    merges: list[tuple[int, int, int]] = []

    def join(a: int, b: int, length: int) -> None:
        if a != b and length < neighbours[a].get(b, threshold + 1):
            neighbours[a][b] = neighbours[b][a] = length
            heapq.heappush(queue, (length, sizes[a] + sizes[b], min(a, b), max(a, b)))

    for edge in edges:
        join(*edge)
    while queue:
        length, size, centre, merged = heapq.heappop(queue)
        if neighbours[centre].get(merged) != length:
            continue
        if size != sizes[centre] + sizes[merged]:
            heapq.heappush(queue, (length, sizes[centre] + sizes[merged], centre, merged))
            continue
        if radii[merged] > radii[centre]:
            centre, merged = merged, centre
        if radii[merged] + length > threshold:
            continue
        radii[centre], sizes[centre] = max(radii[centre], radii[merged] + length), size
        merges.append((merged, centre, length))
        for other, further in neighbours[merged].items():
            del neighbours[other][merged]
            join(centre, other, length + further)
        neighbours[merged] = {}

    centres, offsets = list(range(nodes)), [0] * nodes
    for merged, centre, length in reversed(merges):
        centres[merged], offsets[merged] = centres[centre], offsets[centre] + length
    return np.array(centres), np.array(offsets)

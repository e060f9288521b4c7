"""The compiled core of the incremental matching.

Each edge holds its *gain*: the order's cost of staying unmatched, less the pair's cost. A matching of
greatest gain is one of least cost, and in that form orders and drivers are alike. Every vertex has a dual
value, and between calls

1. no dual is negative, and the duals at an edge's ends add up to at least its gain;
2. they add up to exactly its gain if the edge is matched.

The matching is optimal when also every unmatched vertex has dual 0. A change breaks that last rule at two
vertices at most, and `repair` restores it: the duals make all reduced costs non-negative, so Dijkstra's
search finds the most negative cycle through such a vertex.
"""

from typing import NamedTuple

import numpy as np

from hailgrid.kernel import Floats, Ints, Records, leaf

NONE = -1

VERTEX = np.dtype(
    [
        ("mate", np.int64),
        ("start", np.int64),  # Its edges are edges[start : start + degree], with room up to start + room.
        ("degree", np.int64),
        ("room", np.int64),
        ("lost_cost", np.float64),  # An order's cost of staying unmatched; 0 for a driver.
        ("matched_gain", np.float64),
        ("distance", np.float64),  # Infinite outside a search.
        ("reached_from", np.int64),
        ("reached_gain", np.float64),
        ("heap_position", np.int64),
    ]
)
EDGE = np.dtype([("head", np.int32), ("twin", np.int32), ("gain", np.float64)])
"""An edge is stored at both ends. `twin` is its position among the other end's edges."""


class Graph(NamedTuple):
    """A matching with its edges and duals. Order slot `s` is vertex `2s`, and driver slot `s` is `2s + 1`."""

    vertices: Records
    duals: Floats
    edges: Records
    scratch: Ints
    """Three rows as long as `vertices`: a search's heap, the vertices it reached, and the counters."""


HEAP, REACHED, COUNTERS = 0, 1, 2
EDGES_USED = 0


@leaf
def clear_vertex(graph: Graph, vertex: int) -> int:
    """Take away a vertex's edges. Returns its former mate, which then needs repair, or NONE."""
    vertices, edges = graph.vertices, graph.edges
    own = vertices[vertex]
    for position in range(own.start, own.start + own.degree):
        other = vertices[edges[position].head]
        hole = edges[position].twin
        other.degree -= 1
        if hole != other.degree:
            last = edges[other.start + other.degree]
            edges[other.start + hole] = last
            edges[vertices[last.head].start + last.twin].twin = hole
    mate: int = own.mate
    if mate != NONE:
        vertices[mate].mate = NONE
    own.degree = 0
    own.mate = NONE
    graph.duals[vertex] = 0.0
    return mate


@leaf
def clear_vertices(graph: Graph, vertices: Ints) -> int:
    """Clear each, overwrite the array's start with the mates that need repair, and return how many."""
    count = 0
    for vertex in vertices:
        vertices[count] = clear_vertex(graph, vertex)
        count += vertices[count] != NONE
    return count


@leaf
def _make_room(graph: Graph, vertex: int, room: int) -> None:
    """Move a vertex's edges to the unused end of the pool."""
    own, start = graph.vertices[vertex], graph.scratch[COUNTERS, EDGES_USED]
    for offset in range(own.degree):
        graph.edges[start + offset] = graph.edges[own.start + offset]
    own.start, own.room = start, room
    graph.scratch[COUNTERS, EDGES_USED] += room


@leaf
def _next_room(degree: int) -> int:
    return degree + degree // 2 + 4


@leaf
def link_vertex(graph: Graph, vertex: int, lost_cost: float, slots: Ints, costs: Floats) -> int:
    """Give a cleared vertex its edges to distinct slots of the other side; it then needs repair.

    Returns 0, or without changing anything, how many more places the edge pool must have.
    """
    vertices, edges, duals = graph.vertices, graph.edges, graph.duals
    own, other_side = vertices[vertex], 1 - vertex % 2
    needed = _next_room(len(slots)) if own.room < len(slots) else 0
    for slot in slots:
        other = vertices[2 * slot + other_side]
        if other.degree == other.room:
            needed += _next_room(other.degree)
    if graph.scratch[COUNTERS, EDGES_USED] + needed > len(edges):
        return needed
    if own.room < len(slots):
        _make_room(graph, vertex, _next_room(len(slots)))

    own.lost_cost = lost_cost
    dual = 0.0
    for index in range(len(slots)):
        head = 2 * slots[index] + other_side
        other = vertices[head]
        gain = lost_cost + other.lost_cost - costs[index]
        if gain <= 0.0:
            continue
        if other.degree == other.room:
            _make_room(graph, head, _next_room(other.degree))
        out, back = edges[own.start + own.degree], edges[other.start + other.degree]
        out.head, out.twin, out.gain = head, other.degree, gain
        back.head, back.twin, back.gain = vertex, own.degree, gain
        own.degree += 1
        other.degree += 1
        dual = max(dual, gain - duals[head])
    duals[vertex] = dual
    return 0


@leaf
def link_orders(graph: Graph, first: int, drivers: Ints, costs: Floats, counts: Ints) -> tuple[int, int]:
    """Link the cleared orders from `first` on, each to the start of its row, with a lost cost of 0.

    Returns the first order that is left and, as `link_vertex` does, how many places the edge pool lacks for it.
    """
    for order in range(first, len(counts)):
        missing = link_vertex(
            graph, 2 * order, 0.0, drivers[order, : counts[order]], costs[order, : counts[order]]
        )
        if missing:
            return order, missing
    return len(counts), 0


@leaf
def repack(graph: Graph, into: Records) -> None:
    """Copy the edges to a new pool, leaving out the gaps. It needs twice as many places as there are edges."""
    used = 0
    for vertex in range(len(graph.vertices)):
        own = graph.vertices[vertex]
        for offset in range(own.degree):
            into[used + offset] = graph.edges[own.start + offset]
        own.start, own.room = used, own.degree + own.degree // 2
        used += own.room
    graph.scratch[COUNTERS, EDGES_USED] = used


@leaf
def _sift_up(vertices: Records, heap: Ints, position: int, vertex: int) -> None:
    distance = vertices[vertex].distance
    while position > 0:
        parent = heap[(position - 1) // 2]
        if vertices[parent].distance <= distance:
            break
        heap[position] = parent
        vertices[parent].heap_position = position
        position = (position - 1) // 2
    heap[position] = vertex
    vertices[vertex].heap_position = position


@leaf
def _pop(vertices: Records, heap: Ints, size: int) -> int:
    """Take the nearest vertex from a heap that then has `size` left."""
    nearest: int = heap[0]
    position = 0
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size and vertices[heap[child + 1]].distance < vertices[heap[child]].distance:
            child += 1
        heap[position] = heap[child]
        vertices[heap[child]].heap_position = position
        position = child
    if size > 0:
        _sift_up(vertices, heap, position, heap[size])
    return nearest


@leaf
def _search(graph: Graph, root: int) -> tuple[int, float, int]:
    """The shortest alternating path from `root` that ends at a free vertex, or by unmatching one.

    Returns the last vertex of the other side on it (NONE if `root` should stay unmatched), the path's
    reduced length, and how many vertices were reached.
    """
    vertices, edges, duals = graph.vertices, graph.edges, graph.duals
    heap, reached = graph.scratch[HEAP], graph.scratch[REACHED]
    end, length, heap_size, reached_count = NONE, duals[root], 0, 0
    tail, distance = root, 0.0
    while True:
        base = distance + duals[tail]
        start = vertices[tail].start
        for edge in edges[start : start + vertices[tail].degree]:
            head = edge.head
            through = base + duals[np.uint32(head)] - edge.gain  # Unsigned: no check for negative indices.
            if through >= length:
                continue
            through = max(through, distance)  # Rounding must not reopen a settled vertex.
            other = vertices[head]
            if through >= other.distance:
                continue
            if other.distance == np.inf:
                reached[reached_count] = head
                other.heap_position = heap_size
                reached_count += 1
                heap_size += 1
            other.distance, other.reached_from, other.reached_gain = through, tail, edge.gain
            _sift_up(vertices, heap, other.heap_position, head)
            finish = through if other.mate == NONE else through + duals[other.mate]
            if finish < length:
                end, length = head, finish
        if heap_size == 0 or vertices[heap[0]].distance >= length:
            return end, length, reached_count
        heap_size -= 1
        nearest = vertices[_pop(vertices, heap, heap_size)]
        tail, distance = nearest.mate, nearest.distance


@leaf
def _repair_at(graph: Graph, root: int) -> None:
    vertices, duals = graph.vertices, graph.duals
    end, length, reached_count = _search(graph, root)
    duals[root] -= length
    for vertex in graph.scratch[REACHED, :reached_count]:
        own = vertices[vertex]
        if own.distance < length:
            duals[vertex] += length - own.distance
            duals[own.mate] = max(duals[own.mate] - (length - own.distance), 0.0)
        own.distance = np.inf
    if end != NONE and vertices[end].mate != NONE:
        vertices[vertices[end].mate].mate = NONE
        duals[vertices[end].mate] = 0.0
    while end != NONE:
        head, tail = vertices[end], vertices[vertices[end].reached_from]
        head.mate = head.reached_from
        head.matched_gain = tail.matched_gain = head.reached_gain
        end, tail.mate = tail.mate, end


@leaf
def repair(graph: Graph, roots: Ints) -> None:
    """Make the matching optimal again, given every vertex that was linked or lost its mate."""
    for root in roots:
        if graph.vertices[root].mate == NONE and graph.duals[root] > 0.0:
            _repair_at(graph, root)

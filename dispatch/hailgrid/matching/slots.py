"""The incremental matching over small integers and arrays, for policies that count microseconds."""

from collections.abc import Iterable

import numpy as np

from hailgrid.kernel import Floats, Ints, Records, grown
from hailgrid.matching import kernels
from hailgrid.matching.kernels import NONE, Graph


class SlotMatching:
    """A least-cost matching of numbered orders to numbered drivers. Each side counts from 0.

    Changes are cheap; `repair` then makes the result optimal. Nothing is checked: call `reserve` before using
    a slot. A driver that was never set is a driver with no edges.
    """

    def __init__(self) -> None:
        self.broken: list[int] = []
        """The vertices that `repair` will start from."""
        self._adopt(np.zeros(0, kernels.VERTEX), np.zeros(0), np.zeros(1024, kernels.EDGE), 0)
        self.reserve(16)

    def reserve(self, slots: int) -> None:
        """Make every slot below `slots` usable, on both sides. The arrays below may be replaced."""
        old = self.graph
        if 2 * slots <= len(old.vertices):
            return
        size = max(2 * slots, 2 * len(old.vertices))
        vertices = grown(old.vertices, size)
        vertices["mate"][len(old.vertices) :] = NONE
        vertices["distance"] = np.inf
        used = old.scratch[kernels.COUNTERS, kernels.EDGES_USED]
        self._adopt(vertices, grown(old.duals, size), old.edges, used)

    def _adopt(self, vertices: Records, duals: Floats, edges: Records, edges_used: int) -> None:
        scratch = np.zeros((3, len(vertices) + 1), np.int64)
        scratch[kernels.COUNTERS, kernels.EDGES_USED] = edges_used
        self.graph = Graph(vertices, duals, edges, scratch)
        self._mates: Ints = vertices["mate"]
        self._degrees: Ints = vertices["degree"]
        self.lost_costs: Floats = vertices["lost_cost"][0::2]
        """Each order's cost of staying unmatched."""
        self.order_duals: Floats = duals[0::2]
        """How much less than its lost cost each order pays, its driver's worth to others counted."""
        self.driver_duals: Floats = duals[1::2]
        """What each driver is worth: the total cost would rise by at least this without it."""

    def set_order(self, order: int, drivers: Ints, costs: Floats, lost_cost: float) -> None:
        """Add an order, or replace it: its distinct `drivers`, its `costs` with each, and its cost with none."""
        self._set(2 * order, lost_cost, drivers, costs)

    def set_driver(self, driver: int, orders: Ints, costs: Floats) -> None:
        """Add a driver, or replace it: the distinct `orders` that it can serve, and its `costs` with each."""
        self._set(2 * driver + 1, 0.0, orders, costs)

    def remove_order(self, order: int) -> None:
        """Take an order out."""
        self._clear(2 * order)

    def remove_driver(self, driver: int) -> None:
        """Take a driver out."""
        self._clear(2 * driver + 1)

    def remove(self, orders: Iterable[int], drivers: Iterable[int]) -> None:
        """Take many out at once."""
        if listed := [2 * order for order in orders] + [2 * driver + 1 for driver in drivers]:
            vertices = np.array(listed, np.int64)
            self.broken += vertices[: kernels.clear_vertices(self.graph, vertices)].tolist()

    def repair(self) -> None:
        """Make the matching optimal after any number of changes."""
        if self.broken:
            kernels.repair(self.graph, np.array(self.broken, np.int64))
            self.broken.clear()

    def driver_of(self, order: int) -> int:
        """The order's driver, or -1."""
        return self._mates.item(2 * order) >> 1

    def order_of(self, driver: int) -> int:
        """The driver's order, or -1."""
        return self._mates.item(2 * driver + 1) >> 1

    def drivers_of(self, orders: Ints) -> Ints:
        """Each order's driver, or -1."""
        return self._mates[0::2][orders] >> 1

    def costs_of(self, orders: Ints) -> Floats:
        """Each order's cost: its pair's, or that of staying unmatched."""
        rows = self.graph.vertices[2 * orders]
        return np.where(rows["mate"] == NONE, rows["lost_cost"], rows["lost_cost"] - rows["matched_gain"])

    def grow_edges(self, missing: int) -> None:
        """Make the room that `link_vertex` asked for. Only a kernel that works on `graph` itself needs this."""
        live = int(self.graph.vertices["degree"].sum())
        edges = np.zeros(4 * (live + missing) + 8 * len(self._mates), kernels.EDGE)
        kernels.repack(self.graph, edges)
        self.graph = self.graph._replace(edges=edges)

    def _clear(self, vertex: int) -> None:
        mate = kernels.clear_vertex(self.graph, vertex)
        if mate != NONE:
            self.broken.append(mate)

    def _set(self, vertex: int, lost_cost: float, slots: Ints, costs: Floats) -> None:
        if self._degrees.item(vertex):
            self._clear(vertex)
        while missing := kernels.link_vertex(self.graph, vertex, lost_cost, slots, costs):
            self.grow_edges(missing)
        self.broken.append(vertex)


def match_once(matching: SlotMatching, drivers: Ints, costs: Floats, counts: Ints) -> Ints:
    """Each order's driver, or -1, in the best matching of a table. `matching` must be empty, and is left so.

    Order `r` can have the first `counts[r]` of `drivers[r]`, at `costs[r]`. Having none costs 0.
    """
    linked, missing = kernels.link_orders(matching.graph, 0, drivers, costs, counts)
    while missing:
        matching.grow_edges(missing)
        linked, missing = kernels.link_orders(matching.graph, linked, drivers, costs, counts)
    orders = np.arange(len(counts))
    kernels.repair(matching.graph, 2 * orders)
    chosen = matching.drivers_of(orders)
    kernels.clear_vertices(matching.graph, 2 * orders)
    matching.driver_duals[:] = 0.0
    return chosen

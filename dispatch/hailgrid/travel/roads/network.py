"""A built road network: its arrays, and the metrics and bounds that they hold."""

from pathlib import Path
from typing import Any

import numpy as np

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.settings import DEFAULT_SPEED_KMH
from hailgrid.travel.lines import LANE_M, CentreLines
from hailgrid.travel.metric import METRES_PER_UNIT, Metric, Words
from hailgrid.travel.movement import HEAD
from hailgrid.travel.roads.bounds import Bounds
from hailgrid.travel.roads.snapping import FIRST, LAST, LINE, Ground, snap_all, tree_of_nodes
from hailgrid.travel.roads.store import Arrays, map_arrays, write_arrays
from hailgrid.travel.sphere import sphere_places
from hailgrid.travel.spots import STEPS, parts_of


class Network:
    """A built road network, all one strong component. `Network.open` gives one.

    Node `v`'s edges are rows `first_edge[v]` to `first_edge[v + 1]` of `edges`.
    """

    def __init__(self, facts: dict[str, Any], arrays: Arrays) -> None:
        self._facts, self._arrays = facts, arrays
        self.points: Floats = arrays["points"]
        """Each node's latitude and longitude."""
        self.places: Floats = arrays["places"]
        self.first_edge: Words = arrays["first_edge"]
        self.edges: Words = arrays["edges"]
        self.kerbs: Bools = arrays["kerbs"] if "kerbs" in arrays else np.ones(len(self.points), bool)
        """Whether a car may stop at each node: not on a motorway, on a bridge, in a tunnel, or at a split junction."""
        self.centres: Words = arrays["centres"]
        """Each node's centre: itself, unless the network is clustered."""
        self.centre_offsets_mm: Words = arrays["centre_offsets_mm"]
        """A bound on the shortest way between each node and its centre, in either direction."""
        self.reach_m: float = facts["reach_m"]
        self.cluster_m: float = facts["cluster_m"]
        self.table_width: int = facts["table_width"]
        self.shift_m: float = facts["shift_m"]
        """How far any node's centre's place is from the node."""
        self.dropped: dict[str, int] = facts["dropped"]
        self.notes: list[str] = facts.get("notes", [])
        self.turn_restrictions: int = facts.get("turn_restrictions", 0)
        self.bounds = Bounds(
            self.places, 1000 / facts["chord_per_m"], arrays["pivot_rows"], arrays["pivot_table"]
        )
        self.has_directions = "lines" in arrays and not self.cluster_m
        """Whether places lie along streets. Among clusters, and in files of formats 1 and 2, they are nodes."""
        if "lines" in arrays:
            lane_m = -LANE_M if facts["drives_on_left"] else LANE_M
            tree, lines = (
                arrays["pieces"],
                CentreLines(arrays["lines"], arrays["vertices"], self.places, lane_m),
            )
        else:
            tree = tree_of_nodes(arrays["tree"], arrays["tree_nodes"], self.kerbs)
            lines = CentreLines(vertices=sphere_places(*self.points.T), places=self.places)
            tree.flags.writeable = lines.vertices.flags.writeable = False
        self.ground = Ground(tree, lines, float(self.reach_m))

    @classmethod
    def open(cls, path: str | Path) -> "Network":
        """Map the built file at `path`. Raises `InputError` if it is not one, is damaged, or is of a newer format."""
        return cls(*map_arrays(Path(path)))

    def save(self, path: str | Path) -> None:
        write_arrays(Path(path), self._facts, self._arrays)

    def metric(self, speed_kmh: float | None = None) -> Metric:
        """Fastest ways: at the roads' own speeds, or with one speed on every edge."""
        if speed_kmh is None and "fastest" in self._arrays:
            return self._metric("fastest", self._facts["chord_per_s"], 0.001, 3)
        speed_mps = (speed_kmh or self._facts["speed_kmh"] or DEFAULT_SPEED_KMH) / 3.6
        return self._metric(
            "shortest", speed_mps * self._facts["chord_per_m"], METRES_PER_UNIT / speed_mps, 2
        )

    def shortest(self) -> Metric:
        """Shortest ways between any two nodes, centres or not, with millimetres as their cost."""
        metric = self.metric(DEFAULT_SPEED_KMH)._replace(u_turn=0.0)
        return metric if metric.width == len(self.points) else metric._replace(width=0)

    def nearest_nodes(self, lats: Floats, lons: Floats) -> tuple[Ints, Floats]:
        """For each point, the nearer end of the street that it stands for, and its gap as `snap` gives it."""
        places, gaps_m = snap_all(self.ground, np.array(lats, float), np.array(lons, float))
        nodes = places[:, 3].astype(int)
        for row in np.flatnonzero(nodes < 0).tolist():
            street, step, _ = parts_of(places.item(row, 3))
            nodes[row] = self.ground.lines.rows[street >> 1, (street & 1) ^ (2 * step > STEPS)]
        return nodes, gaps_m

    def nearest_node(self, lat: float, lon: float) -> tuple[int, float]:
        """`nearest_nodes` for one point."""
        nodes, gaps_m = self.nearest_nodes(np.array([lat]), np.array([lon]))
        return nodes.item(), gaps_m.item()

    def tails(self) -> Ints:
        """The node that each edge leaves."""
        return np.repeat(np.arange(len(self.points)), np.diff(self.first_edge))

    def segments(self, limit: int | None = None) -> Floats:
        """Streets to draw, each once, as rows of two latitudes and longitudes: lat, lon, lat, lon.

        Past `limit`, those nearest to the network's middle are kept.
        """
        tree, lines, _ = self.ground
        ends = tree[tree[:, LINE] >= 0][:, [FIRST, LAST]]
        if not len(ends):  # Formats 1 and 2 have only edges. The nodes of a split junction are drawn as one.
            _, firsts, same = np.unique(self.points.round(6), axis=0, return_index=True, return_inverse=True)
            ends = np.column_stack((self.tails(), self.edges[:, HEAD]))
            ends = np.unique(np.sort(firsts[same.ravel()[ends]], axis=1), axis=0)
        gaps_m = np.linalg.norm(
            lines.vertices[ends[:, 0], :3] - np.median(self.places[:, :3], axis=0), axis=1
        )
        x, y, z = lines.vertices[ends[np.sort(np.argsort(gaps_m)[:limit])].ravel(), :3].T
        points: Floats = np.degrees(np.column_stack((np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x))))
        return points.round(9).reshape(-1, 4)

    def _metric(self, name: str, top_speed_mps: float, seconds_per_unit: float, stride: int) -> Metric:
        """The words are the labels, then any streets, then the table of costs, then any table of lengths."""
        words, cells = self._arrays[name], self.table_width**2
        costs_at, lengths_at = len(words) - (stride - 1) * cells, len(words) - cells
        return Metric(
            top_speed_mps,
            seconds_per_unit,
            stride,
            self.table_width,
            costs_at,
            lengths_at,
            words=words,
            streets_at=self._facts.get(f"{name}_streets_at", 0),
            u_turn=self._facts["u_turn_s"] / seconds_per_unit if self.has_directions else 0.0,
        )

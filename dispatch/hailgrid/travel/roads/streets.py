"""From a graph's edges to the lines and streets that places lie on."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.travel.lines import SHARE
from hailgrid.travel.metric import (
    COST,
    HEAD,
    LENGTH,
    OTHER_ENTRY,
    STREET_WORDS,
    TAIL,
    TURNING,
    TURNS_ANYWHERE,
    TURNS_AT_ENDS,
    Words,
)
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.roads.snapping import ISLAND, KERB, KERB_AT_FIRST, KERB_AT_LAST, TWO_WAY, plant
from hailgrid.travel.sphere import EARTH_RADIUS_M, sphere_places
from hailgrid.travel.spots import NO_STREET

_SAME_LINE_M = 3.0
"""Edges between the same two junctions share a line if their middles are this near."""

_SHORTEST_M = 0.5
"""A shorter edge holds no place."""

_LONGEST_PIECE_M = 1000.0
"""A longer piece is cut, since it would run too deep below the Earth's curve."""


class Shapes(NamedTuple):
    """The vertices of some edges, ends included. Edge `e` has the rows from `starts[e]` up to `starts[e + 1]`."""

    points: Floats
    starts: Ints
    along_m: Floats
    """The way to each vertex from the very first."""

    @classmethod
    def of(cls, graph: RoadGraph, places: Floats) -> "Shapes":
        """The shapes of a graph's edges, between nodes at these places."""
        spans = np.zeros((len(graph.tails), 2), int) if graph.bend_spans is None else graph.bend_spans
        starts = np.append(0, np.cumsum(spans[:, 1] - spans[:, 0] + 2))
        points, edges = np.empty((starts[-1], 3)), np.repeat(np.arange(len(spans)), np.diff(starts))
        if graph.bends is not None and len(graph.bends):
            rows = np.clip(
                np.arange(starts[-1]) - starts[edges] - 1 + spans[edges, 0], 0, len(graph.bends) - 1
            )
            points[:] = sphere_places(*graph.bends[rows].T)[:, :3]
        points[starts[:-1]], points[starts[1:] - 1] = places[graph.tails, :3], places[graph.heads, :3]
        steps_m = np.linalg.norm(np.diff(points, axis=0), axis=1) * (np.diff(edges) == 0)
        cuts = np.append(np.maximum(np.ceil(steps_m / _LONGEST_PIECE_M), 1), 1).astype(int)
        firsts = np.cumsum(cuts) - cuts
        rows = np.repeat(np.arange(len(points)), cuts)
        shares = (np.arange(len(rows)) - firsts[rows]) / cuts[rows]
        points, added = points[rows] + shares[:, None] * np.diff(points, axis=0, append=0)[rows], shares > 0
        points[added] *= EARTH_RADIUS_M / np.linalg.norm(points[added], axis=1)[:, None]
        steps_m = np.linalg.norm(np.diff(points, axis=0), axis=1) * (np.diff(edges[rows]) == 0)
        return cls(points, np.append(firsts[starts[:-1]], len(rows)), np.append(0, np.cumsum(steps_m)))

    @property
    def lengths_m(self) -> Floats:
        return self.along_m[self.starts[1:] - 1] - self.along_m[self.starts[:-1]]

    def at(self, share: float) -> Floats:
        """The point at a share of each edge."""
        at_m = self.along_m[self.starts[:-1]] + share * self.lengths_m
        return np.column_stack([np.interp(at_m, self.along_m, self.points[:, axis]) for axis in range(3)])


class StreetMap:
    """A graph's lines, and the street that each of its edges drives.

    Several edges drive one street where they are parallel, or copies that a turn restriction has made.
    """

    def __init__(self, graph: RoadGraph, places: Floats) -> None:
        self._graph, self._shapes = graph, Shapes.of(graph, places)
        junctions = np.arange(len(places)) if graph.junctions is None else graph.junctions
        edges = np.flatnonzero(self._shapes.lengths_m >= _SHORTEST_M)
        ends = np.sort(junctions[np.column_stack((graph.tails, graph.heads))], axis=1)
        marks = np.column_stack((ends * 10 * _SAME_LINE_M, self._shapes.at(0.5)))[edges]
        pairs = KDTree(marks, balanced_tree=False).query_pairs(_SAME_LINE_M, output_type="ndarray")
        _, lines = connected_components(coo_array((np.ones(len(pairs)), pairs.T), (len(edges),) * 2), False)
        self._firsts = edges[np.unique(lines, return_index=True)[1]]
        """The edge that gives each line its shape and direction."""
        first, early, late = self._firsts[lines], self._shapes.at(0.25), self._shapes.at(0.75)
        is_back = np.sum((late - early)[edges] * (late - early)[first], axis=1) < 0
        self.streets = np.full(len(graph.tails), NO_STREET)
        self.streets[edges] = 2 * lines + is_back
        self._two_way = self._of_any_edge(self.streets % 2 == 1)
        self._kerbs = self._of_any_edge(graph.may_stop)

    @property
    def spans_m(self) -> Floats:
        """How long each edge is on the map. A place moves this far as a car drives the edge."""
        lengths_m = self._shapes.lengths_m
        return np.where(
            self.streets == NO_STREET, lengths_m, np.append(lengths_m[self._firsts], 0)[self.streets >> 1]
        )

    def street_rows(self, costs: Ints) -> Words:
        """The streets as a `Metric` holds them, for edges with these costs."""
        graph, lengths_mm = self._graph, self._graph.lengths_mm
        edges, exits = np.flatnonzero(self.streets != NO_STREET), np.bincount(graph.tails)[graph.heads]
        edges = edges[np.lexsort((-exits[edges], lengths_mm[edges], costs[edges], self.streets[edges]))]
        best = edges[np.flatnonzero(np.diff(self.streets[edges], prepend=-1))]
        rows = np.zeros((2 * len(self._firsts), STREET_WORDS), int)
        for column, values in {TAIL: graph.tails, HEAD: graph.heads, COST: costs, LENGTH: lengths_mm}.items():
            rows[self.streets[best], column] = values[best]
        anywhere = self._kerbs & graph.turns_mid_street & self._may_turn_at_ends()
        rows[:, TURNING] = np.repeat(self._two_way * np.where(anywhere, TURNS_ANYWHERE, TURNS_AT_ENDS), 2)
        others = edges[graph.tails[edges] != rows[self.streets[edges], TAIL]]
        streets, tails = np.unique(np.column_stack((self.streets[others], graph.tails[others])), axis=0).T
        rows = np.vstack((rows, np.zeros((len(tails), STREET_WORDS), int)))
        added = np.arange(len(rows) - len(tails), len(rows))
        rows[added, TAIL], rows[:, OTHER_ENTRY] = tails, -1
        rows[np.where(np.diff(streets, prepend=-1), streets, added - 1), OTHER_ENTRY] = added
        return rows.astype(np.int32).ravel()

    def geometry(self, islands: RoadGraph) -> tuple[Words, Floats, Words]:
        """The rows and the vertices of `CentreLines`, and the tree for snapping, which also knows some `islands`."""
        graph, shapes, firsts = self._graph, self._shapes, self._firsts
        nodes = np.arange(len(graph.lats))
        counts = np.diff(shapes.starts)[firsts] - 2
        ends = len(nodes) + np.cumsum(counts)
        rows = np.column_stack((graph.tails[firsts], graph.heads[firsts], ends - counts, ends))
        line_of = np.repeat(np.arange(len(firsts)), counts)
        numbers, start = len(nodes) + np.arange(len(line_of)), shapes.starts[firsts][line_of]
        taken = start + 1 + numbers - rows[line_of, 2]
        bends = np.column_stack((shapes.points[taken], shapes.along_m[taken] - shapes.along_m[start]))
        bends[:, SHARE] /= shapes.lengths_m[firsts][line_of]

        # Each line has a piece that leaves its first node, and one that leaves each of its bends.
        lines = np.append(np.arange(len(firsts)), line_of)
        nexts = np.append(rows[:, 2], numbers + 1)
        nexts = np.where(nexts < ends[lines], nexts, rows[lines, 1])
        assert graph.kerbs is not None
        kinds = KERB * self._kerbs + TWO_WAY * self._two_way
        kinds += self._kerbs * (graph.kerbs[rows[:, :2]] @ (KERB_AT_FIRST, KERB_AT_LAST))
        apart = Shapes.of(islands, sphere_places(islands.lats, islands.lons))
        shore = len(nodes) + len(bends) + np.setdiff1d(np.arange(len(apart.points)), apart.starts[1:] - 1)
        vertices = np.vstack(
            (sphere_places(graph.lats, graph.lons), bends, np.pad(apart.points, ((0, 0), (0, 1))))
        )
        pieces = np.column_stack((np.append(rows[:, 0], numbers), nexts, lines, kinds[lines]))
        pieces = pieces[np.any(vertices[pieces[:, 0], :3] != vertices[pieces[:, 1], :3], axis=1)]
        pieces = np.vstack(
            (
                pieces,
                np.column_stack((nodes, nodes, 0 * nodes - 1, KERB * graph.kerbs)),
                np.column_stack((shore, shore + 1, 0 * shore - 1, 0 * shore + ISLAND)),
            )
        )
        return rows.astype(np.int32), vertices, plant(pieces, vertices)

    def _of_any_edge(self, holds: Bools) -> Bools:
        """For each line, whether something holds for any of its edges."""
        return (
            np.bincount(self.streets[holds & (self.streets != NO_STREET)] >> 1, minlength=len(self._firsts))
            > 0
        )

    def _may_turn_at_ends(self) -> Bools:
        """For each line, whether no restriction bans a U-turn at either of its ends."""
        graph, nodes = self._graph, len(self._graph.lats)
        turns = np.isin((self.streets ^ 1) * nodes + graph.heads, self.streets * nodes + graph.tails)
        return ~self._of_any_edge(~turns)

"""From OpenStreetMap's ways to a graph."""

from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from hailgrid.errors import InputError
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.reading.roads import ferries
from hailgrid_replay.reading.roads import tags as rules
from hailgrid_replay.reading.roads.bends import StreetEdge, graph_of_edges
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.osm_files import Extract, Point, Ref, Way
from hailgrid_replay.reading.roads.osm_turns import TurnFinder
from hailgrid_replay.reading.roads.points import in_degrees
from hailgrid_replay.reading.roads.tags import Access


class _Street(NamedTuple):
    """A way that cars may drive. Each pair is for the direction of its nodes, and then for the other."""

    refs: list[Ref]
    speeds_kmh: tuple[float, float]
    access: list[Access]
    no_stopping: bool


def graph_of_extract(extract: Extract, options: SourceOptions) -> RoadGraph:
    """The roads that cars may drive."""
    if options.columns or options.oneway is not None:
        raise InputError(f"{extract.path} has OpenStreetMap's tags, so --columns and --oneway do not apply")
    if not extract.ways:
        raise InputError(
            f"{extract.path} has no way with a `highway` tag. In Overpass, `out skel` and `out ids` leave tags out"
        )
    dropped, doubts, points = Counter[str](), rules.Doubts("ways"), _points(extract, options.crs)
    streets = {}
    for number, way in extract.ways.items():
        if isinstance(street := _street(way, points, doubts), str):
            dropped[f"{'ferries' if rules.is_ferry(way.tags) else 'ways'} {street}"] += 1
        else:
            streets[number] = street
    if streets and not points:
        raise InputError(
            f"{extract.path} has ways but not their points. In Overpass, end the query with `out geom;`, "
            "or ask for the nodes too with `(._;>;); out;`"
        )
    uses = Counter(ref for street in streets.values() for ref in street.refs)
    members = (member for relation in extract.restrictions.values() for member in relation.members)
    junctions = {ref for ref, count in uses.items() if count > 1} | {
        ref for kind, ref, _ in members if kind == "n"
    }
    edges, edges_of = _Edges(points, junctions, extract.barriers), {}
    for number, street in streets.items():
        edges_of[number] = edges.add(street)
        if cut := sum(a not in points or b not in points for a, b in pairwise(street.refs)):
            dropped["way segments cut off by the extract's edge"] += cut

    graph, restrictions = edges.graph(), []
    if extract.restrictions:
        finder = TurnFinder(graph.tails.tolist(), graph.heads.tolist(), edges_of, edges.node_of)
        restrictions = list(finder.restrictions(extract.restrictions.values(), dropped))
    notes = doubts.notes() + ["The source lists no nodes, so it shows no barriers."] * (not extract.has_nodes)
    return replace(graph, dropped=dropped, restrictions=tuple(restrictions), notes=tuple(notes))


def _street(way: Way, points: dict[Ref, Point], doubts: rules.Doubts) -> _Street | str:
    """The street that a way is, or the reason why it is none."""
    refs, tags, timed_kmh = [ref for ref, _ in groupby(way.refs)], way.tags, None
    if rules.is_ferry(tags):
        length_m = _length_m([points[ref] for ref in refs if ref in points])
        reason = ferries.refusal(tags, length_m)
        timed_kmh = ferries.speed_kmh(tags, length_m) if all(ref in points for ref in refs) else None
    else:
        reason = rules.refusal(tags) if rules.is_road(tags) else rules.NOT_FOR_CARS
    if reason:
        return reason
    directions = rules.directions(tags)
    access = [
        a if goes else Access.CLOSED for a, goes in zip(rules.access_by_side(tags), directions, strict=True)
    ]
    if not any(access):
        return rules.CLOSED if any(directions) else rules.REVERSIBLE
    if len(refs) < 2:
        return "of fewer than two points"
    if not timed_kmh:
        doubts.add(tags)
    speeds_kmh = (timed_kmh, timed_kmh) if timed_kmh else rules.speeds_kmh(tags)
    return _Street(refs, speeds_kmh, access, rules.forbids_stopping(tags))


def _length_m(line: list[Point]) -> float:
    return sum(great_circle_m(*a, *b) for a, b in pairwise(line))


def _points(extract: Extract, crs: str | None) -> dict[Ref, Point]:
    refs = list(
        dict.fromkeys(ref for way in extract.ways.values() for ref in way.refs if ref in extract.points)
    )
    if not refs:
        return {}
    y, x = np.array([extract.points[ref] for ref in refs]).T
    lats, lons = in_degrees(
        x, y, crs, lambda row, problem: InputError(f"{extract.path}: node {refs[row]}: {problem}")
    )
    return dict(zip(refs, zip(lats.tolist(), lons.tolist(), strict=True), strict=True))


class _Edges:
    """Cuts streets into edges at junctions and at closed barriers, where each side gets a dead end of its own."""

    def __init__(self, points: dict[Ref, Point], junctions: set[Ref], barriers: dict[Ref, Access]) -> None:
        self.node_of: dict[Ref, int] = {}
        self._points = points
        self._gates = {ref for ref, access in barriers.items() if access == Access.PRIVATE}
        self._walls = {ref for ref, access in barriers.items() if access == Access.CLOSED}
        self._cuts = junctions | self._walls
        self._nodes: list[Point] = []
        self._lines: list[Point] = []
        self._rows: list[StreetEdge] = []

    def add(self, street: _Street) -> range:
        """Add the parts of a street whose points are known, and return their edges."""
        first = len(self._rows)
        for is_known, group in groupby(street.refs, self._points.__contains__):
            run = list(group)
            ends = [at for at, ref in enumerate(run) if ref in self._cuts or at in (0, len(run) - 1)]
            if len(ends) == 2 and run[0] == run[-1]:  # A ring may be a whole map, which needs two nodes.
                ends.insert(1, len(run) // 2)
            for start, stop in pairwise(ends if is_known else []):
                self._connect(run[start : stop + 1], street)
        return range(first, len(self._rows))

    def graph(self) -> RoadGraph:
        lats, lons = np.array(self._nodes).reshape(-1, 2).T
        return graph_of_edges(lats, lons, self._rows, np.array(self._lines).reshape(-1, 2))

    def _connect(self, refs: list[Ref], street: _Street) -> None:
        line, ends = [self._points[ref] for ref in refs], (self._node(refs[0]), self._node(refs[-1]))
        length_m, is_gated = _length_m(line), not self._gates.isdisjoint(refs)
        span = len(self._lines), len(self._lines) + len(line) - 2
        self._lines += line[1:-1]
        for side, access in enumerate(street.access):
            if access:
                marks = street.no_stopping, is_gated or access == Access.PRIVATE, side
                seconds = length_m / street.speeds_kmh[side] * 3.6
                self._rows.append(StreetEdge(ends[side], ends[1 - side], length_m, seconds, *marks, *span))

    def _node(self, ref: Ref) -> int:
        if ref not in self.node_of or ref in self._walls:
            self.node_of[ref] = len(self._nodes)
            self._nodes.append(self._points[ref])
        return self.node_of[ref]

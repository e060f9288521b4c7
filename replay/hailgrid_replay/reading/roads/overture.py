"""Overture's transportation segments. They are cut into edges at their connectors, and where a rule begins or ends."""

import math
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hailgrid.errors import InputError
from hailgrid.kernel import Floats
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.roads.turns import Turn
from hailgrid_replay.reading.roads import overture_rules as rules
from hailgrid_replay.reading.roads.bends import StreetEdge, graph_of_edges
from hailgrid_replay.reading.roads.columns import note_unread
from hailgrid_replay.reading.roads.ferries import MAX_FERRY_M
from hailgrid_replay.reading.roads.fields import Fields
from hailgrid_replay.reading.roads.geometry import geometry_of, places_of, walked
from hailgrid_replay.reading.roads.listing import Listing
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.points import lines_in_degrees
from hailgrid_replay.reading.roads.tags import CLASS_SPEEDS_KMH, FERRY_KMH, SIDES, Access
from hailgrid_replay.reading.tables import Table

_WORDS = ("id", "subtype", "class", "subclass")
_RULES = ("access_restrictions", "speed_limits", "road_flags", "subclass_rules")
_LISTS = (*_RULES, "connectors", "connector_ids", "prohibited_transitions")
_HARMLESS = ("type", "level", "level_rules", "rail_flags")
_SAME_PLACE_M = 0.5
"""A rule that begins or ends this near to a connector does so at the connector."""
_ROUNDING_M = 2.0
_ECCENTRICITY2 = 0.00669438


class _Cut(NamedTuple):
    """Where a node is on a segment: as a fraction of it, as a fractional index of the points, and as a distance."""

    node: int
    at: float
    place: float
    walked_m: float


def is_overture(table: Table, fields: Fields) -> bool:
    if fields.ends(table) or "highway" in table or not ("class" in table or "subtype" in table):
        return False
    if any(_column(table, name) for name in ("connectors", "connector_ids", "access_restrictions")):
        return True
    has_subtypes = "subtype" in table and table.text("subtype").is_in(["road", "rail", "water"]).any()
    return has_subtypes and "class" in table and not fields.find(table, "oneway")


def graph_of_segments(listing: Listing, fields: Fields, geometry: str, options: SourceOptions) -> RoadGraph:
    table = listing.edges
    if options.oneway is not None:
        raise InputError(f"{table.path} has Overture's segments, so --oneway does not apply")
    if "road" in table and not table.empty("road").all():
        raise InputError(
            f"{table.path} is from an early release of Overture, which keeps its rules in a column `road`; "
            "use a release that has the column `access_restrictions`"
        )
    if "class" not in table:
        raise InputError(
            f"{table.path} has no column `class`, which tells Overture's roads from its footways"
        )
    network = _Network(listing, geometry, options.crs or listing.crs)
    restrictions = []
    for row, transitions in enumerate(network.cells["prohibited_transitions"]):
        with _reading(table, row, "prohibited_transitions"):
            for found in (network.banned_turns(row, rule) for rule in transitions):
                if isinstance(found, str):
                    listing.dropped[f"turn restrictions {found}"] += 1
                else:
                    restrictions.append(found)
    for note, count in network.doubts.items():
        listing.note(count, note)
    if not _column(table, "access_restrictions"):
        listing.notes.append("No segment has access_restrictions, so every road is two-way and open to all.")
    fields.read.update(filter(None, (_column(table, name) for name in (*_WORDS, *_LISTS, *_HARMLESS))))
    note_unread(listing, fields)
    return network.graph(tuple(restrictions))


def connector_points(listing: Listing, geometry: str, crs: str | None) -> dict[str, tuple[float, float]]:
    """The latitude and longitude of each connector on a road for cars, by its id."""
    return _Network(listing, geometry, crs or listing.crs).connector_points()


def _column(table: Table, name: str) -> str | None:
    """A shapefile cuts names to ten letters."""
    return next((found for found in (name, name[:10].strip("_")) if found in table), None)


@contextmanager
def _reading(table: Table, row: int, what: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        is_shapefile = table.path.suffix.lower() == ".shp"
        hint = ". A shapefile keeps 254 letters of a cell, so use GeoParquet" * is_shapefile
        raise table.error(row, f"{what} cannot be read as Overture's: {cause}{hint}") from None


def _cells(table: Table, name: str) -> list[Any]:
    if (column := _column(table, name)) is None:
        return ["" if name in _WORDS else []] * len(table)
    cells = table.raw(column)
    if not cells.dtype.is_nested():
        cells = table.filled(column)
    if name in _WORDS:
        return (cells if name == "id" else cells.str.to_lowercase()).fill_null("").to_list()
    lists = []
    for row, cell in enumerate(cells.to_list()):
        with _reading(table, row, name):
            lists.append(rules.nested(cell))
    return lists


class _Network:
    """The segments as edges. A node's key is a connector's id, a shared point, or a place on one segment."""

    def __init__(self, listing: Listing, column: str, crs: str | None) -> None:
        table, geometry = listing.edges, geometry_of(listing.edges, column, merged=True)
        self.cells = {name: _cells(table, name) for name in (*_WORDS, *_LISTS)}
        self.doubts = Counter[str]()
        self._listing, self._spans = listing, geometry.spans.tolist()
        self._points = np.column_stack(lines_in_degrees(table, geometry.xyz, geometry.rows, crs))
        lats, lons = self._points.T
        self._walked_m = walked(places_of(lats, lons))
        self._measured = np.append(0, np.cumsum(_ellipsoid_steps(lats, lons)))
        self._edges: list[StreetEdge] = []
        self._ends_at: list[float] = []
        """The fraction of its segment's length at which each edge ends."""
        self._edges_of = defaultdict[int, list[int]](list)
        self._rows_of = defaultdict[str, list[int]](list)
        self._node_of: dict[Hashable, int] = {}
        self._places: list[float] = []
        """Where each node is, as a fractional index of `_points`."""
        self._nodes_of = defaultdict[str, set[int]](set)
        """The nodes at which each connector may be."""
        self._shared = Counter(
            (name, *point)
            for row, (first, stop) in enumerate(self._spans)
            for name in self._unplaced(row)
            for point in self._points[first:stop].tolist()
        )
        for row in range(len(table)):
            with _reading(table, row, "its connectors or rules"):
                self._add_segment(row)

    def _unplaced(self, row: int) -> list[str]:
        """A segment's connectors, if it does not say where they are. One without any has the connector ''."""
        connectors = self.cells["connectors"][row]
        if connectors and isinstance(connectors[0], dict):
            return []
        return [str(name) for name in connectors or self.cells["connector_ids"][row] or [""]]

    def _junctions(self, row: int, fractions: Floats) -> list[tuple[float, Hashable, str]]:
        """A segment's connectors, each with its fraction of the length, the key of its node, and its id.

        One that is given by id alone is at a point that the segment shares with another that has that id.
        """
        if not (names := self._unplaced(row)):
            ids = ((str(found["connector_id"]), found["at"]) for found in self.cells["connectors"][row])
            return [(rules.fraction(at), name, name) for name, at in ids]
        self.doubts["segments have no connectors, and meet others at any shared point."] += names == [""]
        points = zip(fractions.tolist(), self._points[slice(*self._spans[row])].tolist(), strict=True)
        return [
            (at, (*point,), name) for at, point in points for name in names if self._shared[name, *point] > 1
        ]

    def _add_segment(self, row: int) -> None:
        segment = rules.Segment(*(self.cells[name][row] for name in (*_WORDS[1:], *_RULES)))
        first, stop = self._spans[row]
        length_m = self._walked_m[stop - 1] - self._walked_m[first]
        bounds = sorted({0.0, 1.0, *(at for rule in segment.rules for at in rules.range_of(rule))})
        stretches = [segment.stretch((a + b) / 2) for a, b in pairwise(bounds)]
        if segment.subtype == "water" and length_m > MAX_FERRY_M:
            stretches = [f"longer than {MAX_FERRY_M / 1000:g} km"]
        if reasons := [stretch for stretch in stretches if isinstance(stretch, str)]:
            is_whole = len(reasons) == len(stretches)
            self._listing.dropped[f"{'segments' if is_whole else 'parts of segments'} {reasons[0]}"] += 1
            if is_whole:
                return
        self._add_doubts(segment)
        self._rows_of[self.cells["id"][row]].append(row)
        changes = [at for at, (a, b) in zip(bounds[1:], pairwise(stretches), strict=False) if a != b]
        for a, b in pairwise(self._cuts(row, changes, length_m)):
            stretch = stretches[min(bisect(bounds, (a.at + b.at) / 2), len(stretches)) - 1]
            if not isinstance(stretch, str):
                self._add_edges(row, a, b, stretch)

    def _cuts(self, row: int, changes: list[float], length_m: float) -> list[_Cut]:
        """A segment's nodes, in order: its connectors, its ends, and the fractions at which its rules change."""
        first, stop = self._spans[row]
        measured = self._measured[first:stop] - self._measured[first]
        fractions = measured / measured[-1] if measured[-1] else np.linspace(0, 1, len(measured))
        junctions = self._junctions(row, fractions)
        cuts = list(dict.fromkeys((at, key) for at, key, _ in junctions))
        for at in (0.0, 1.0, *changes):
            if not any(abs(at - other) * length_m < _SAME_PLACE_M for other, _ in cuts):
                cuts.append((at, (row, at, None)))
        cuts.sort(key=lambda cut: cut[0])
        places = first + _places([at for at, _ in cuts], fractions, length_m)
        walked_m = np.interp(places, np.arange(first, stop), self._walked_m[first:stop]).tolist()
        nodes = [self._node(key, place) for (_, key), place in zip(cuts, places.tolist(), strict=True)]
        for _, key, name in junctions:
            self._nodes_of[name].add(self._node_of[key])
        return list(map(_Cut, nodes, (at for at, _ in cuts), places.tolist(), walked_m))

    def _add_edges(self, row: int, a: _Cut, b: _Cut, stretch: rules.Stretch) -> None:
        length_m, first_bend = b.walked_m - a.walked_m, int(a.place) + 1
        bends = first_bend, max(first_bend, math.ceil(b.place))
        for side, (tail, head) in enumerate(((a, b), (b, a))):
            if access := stretch.access[side]:
                seconds = length_m / stretch.speeds_kmh[side] * 3.6
                marks = stretch.no_stopping, access == Access.PRIVATE, side
                self._edges_of[row].append(len(self._edges))
                self._edges.append(StreetEdge(tail.node, head.node, length_m, seconds, *marks, *bends))
                self._ends_at.append(head.at)

    def _add_doubts(self, segment: rules.Segment) -> None:
        is_timed = any(rules.is_conditional(rule) and rules.is_for_cars(rule) for rule in segment.rules)
        self.doubts["segments have rules that hold only at times, which are not read."] += is_timed
        if segment.subtype == "water":
            self.doubts[f"ferry segments have no time, and cross at {FERRY_KMH:g} km/h."] += 1
        elif segment.kind not in (*CLASS_SPEEDS_KMH, *rules.SERVICE_CLASSES):
            self.doubts[f"segments of the class {segment.kind[:40]!r} are open to cars."] += 1

    def _node(self, key: Hashable, place: float) -> int:
        """A connector lies at a point of its segments, so a place that is one beats a place that was worked out."""
        node = self._node_of.setdefault(key, len(self._places))
        if node == len(self._places) or place.is_integer():
            self._places[node : node + 1] = [place]
        return node

    def banned_turns(self, row: int, rule: rules.Rule) -> tuple[Turn, ...] | str:
        """The runs of edges that a prohibited transition from a segment bans, or the reason why there are none."""
        if not any(rules.binds(rule, side) for side in SIDES):
            return "that hold only at times" if rules.is_conditional(rule) else "for other vehicles"
        edges, (start, stop) = self._edges, rules.range_of(rule)
        runs: list[Turn] = [
            (e,) for e in self._edges_of.get(row, ()) if rules.binds(rule, SIDES[edges[e].side])
        ]
        runs = [run for run in runs if start - 1e-6 <= self._ends_at[run[0]] <= stop + 1e-6]
        along: list[int] = []
        for step in rule["sequence"]:
            nodes = self._nodes_of.get(str(step["connector_id"]), set())
            runs = [arrived for run in runs if (arrived := self._driven_to(nodes, run, along))]
            along = [
                e for found in self._rows_of.get(str(step["segment_id"]), ()) for e in self._edges_of[found]
            ]
            runs = [(*run, e) for run in runs for e in along if edges[e].tail == edges[run[-1]].head]
        side = rules.side_of(rule["final_heading"])
        return (
            tuple(run for run in runs if along and edges[run[-1]].side == side)
            or "on turns that the network lacks"
        )

    def _driven_to(self, nodes: set[int], run: Turn, along: list[int]) -> Turn | None:
        """A run, carried on in its heading along the edges of one segment until it is at one of `nodes`."""
        while (last := self._edges[run[-1]]).head not in nodes:
            onward = (
                e for e in along if (self._edges[e].tail, self._edges[e].side) == (last.head, last.side)
            )
            if (edge := next((e for e in onward if e not in run), None)) is None:
                return None
            run = (*run, edge)
        return run

    def graph(self, restrictions: tuple[tuple[Turn, ...], ...]) -> RoadGraph:
        graph, listing = graph_of_edges(*self._node_points(), self._edges, self._points), self._listing
        return replace(graph, dropped=+listing.dropped, restrictions=restrictions, notes=tuple(listing.notes))

    def connector_points(self) -> dict[str, tuple[float, float]]:
        """Those that the segments place without doubt."""
        lats, lons = self._node_points()
        nodes = {name: min(found) for name, found in self._nodes_of.items() if name and len(found) == 1}
        return {name: (lats[node], lons[node]) for name, node in nodes.items()}

    def _node_points(self) -> tuple[Floats, Floats]:
        places = np.array(self._places)
        before, shares = self._points[places.astype(int)], places[:, None] % 1
        steps = (self._points[np.ceil(places).astype(int)] - before + 180) % 360 - 180
        lats, lons = (before + shares * steps).T
        return lats, np.where(np.abs(lons) > 180, lons - np.copysign(360, lons), lons)


def _places(ats: list[float], fractions: Floats, length_m: float) -> Floats:
    """Fractions of a line's length as fractional indexes of its points. One that just misses a point means it."""
    places = np.interp(ats, fractions, np.arange(len(fractions)))
    nearest = places.round()
    return np.where(np.abs(fractions[nearest.astype(int)] - ats) * length_m < _ROUNDING_M, nearest, places)


def _ellipsoid_steps(lats: Floats, lons: Floats) -> Floats:
    """From each point to the next, in any one unit. Overture measures its fractions on WGS 84, and not on a sphere."""
    middles = np.radians(lats[1:] + lats[:-1]) / 2
    flat = 1 - _ECCENTRICITY2 * np.sin(middles) ** 2
    north, east = (
        np.diff(lats) * (1 - _ECCENTRICITY2) / flat,
        ((np.diff(lons) + 180) % 360 - 180) * np.cos(middles),
    )
    steps: Floats = np.hypot(north, east) / np.sqrt(flat)
    return steps

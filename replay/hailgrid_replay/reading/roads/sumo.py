"""SUMO's .net.xml: the edges that a taxi may drive, from junction to junction, and the turns that it may not make."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import IO, NamedTuple
from xml.etree import ElementTree

import numpy as np

from hailgrid.errors import InputError
from hailgrid.kernel import Floats
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid_replay.reading.roads.bends import with_bends
from hailgrid_replay.reading.roads.geometry import walked
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.sumo_plane import CORNER_DEGREES, SumoPlane
from hailgrid_replay.reading.roads.tags import forbids_stopping
from hailgrid_replay.reading.text_file import refusing_damage

_SIDE_BY_SIDE_M = 10.0
"""Opposite edges are one street if their inner lanes are this close all along."""
_LEAST_SHARE = 0.85
"""Of an edge's line. Cars cut the corner of a wide junction, but an edge far too short widens every search."""


class _Edge(NamedTuple):
    tail: str
    head: str
    length_m: float
    speed_mps: float
    no_stopping: bool
    kerb_lane: Floats
    """The x and y of the outermost lane for taxis."""
    inner_lane: Floats


@dataclass
class SumoNet:
    """What taxis may use of a network."""

    path: Path
    settings: dict[str, str] = field(default_factory=dict)
    """The attributes of `<net>` and `<location>`."""
    junctions: dict[str, tuple[float, float]] = field(default_factory=dict)
    edges: dict[str, _Edge] = field(default_factory=dict)
    lanes_m: dict[str, float] = field(default_factory=dict)
    """The length of each lane, those inside junctions included."""
    connections: list[dict[str, str]] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)

    def add(self, element: ElementTree.Element) -> None:
        names = element.attrib
        if element.tag in ("net", "location"):
            self.settings |= names
        elif element.tag == "junction":
            self.junctions[names["id"]] = float(names["x"]), float(names["y"])
        elif element.tag == "connection" and _allows_taxis(names):
            self.connections.append(dict(names))
        elif element.tag == "edge":
            self._add_edge(element, names.get("function", "normal"))

    def _add_edge(self, edge: ElementTree.Element, function: str) -> None:
        every = [lane.attrib for lane in edge.iterfind("lane")]
        lanes = [lane for lane in every if _allows_taxis(lane) and float(lane["speed"]) > 0]
        self.lanes_m |= {lane["id"]: float(lane["length"]) for lane in lanes}
        if function == "connector":
            self.dropped["edges that connect districts"] += 1
        elif function == "normal" and not lanes:
            self.dropped["edges with no lane for taxis"] += 1
        elif function == "normal":
            tags = {param.attrib["key"]: param.get("value", "") for param in edge.iterfind("param")}
            self.edges[edge.attrib["id"]] = _Edge(
                edge.attrib["from"],
                edge.attrib["to"],
                float(lanes[0]["length"]),
                max(float(lane["speed"]) for lane in lanes),
                forbids_stopping(tags | {"highway": edge.get("type", "").replace("highway.", "")}),
                _shape(lanes[0]),
                _shape(every[-1]),
            )


def read_sumo(path: Path, stream: IO[bytes]) -> SumoNet:
    net = SumoNet(path)
    with refusing_damage(path, "SUMO network", ElementTree.ParseError):
        for _, element in ElementTree.iterparse(stream):
            net.add(element)
            if element.tag in ("edge", "junction", "connection"):
                element.clear()
    if not net.edges:
        raise InputError(f"{path} has no edge with a lane that allows the vClass taxi")
    return net


def graph_of_net(net: SumoNet, options: SourceOptions) -> RoadGraph:
    if options.columns or options.oneway is not None:
        raise InputError(f"{net.path} is a SUMO network, so --columns and --oneway do not apply")
    with refusing_damage(net.path, "SUMO network"):
        return _graph(net, SumoPlane(net.settings, options.crs))


def junction_points(net: SumoNet, crs: str | None) -> dict[str, tuple[float, float]]:
    """The latitude and longitude of each junction, by its id."""
    with refusing_damage(net.path, "SUMO network"):
        plane = SumoPlane(net.settings, crs)
        return {name: plane.to_degrees(*point) for name, point in net.junctions.items()}


def _graph(net: SumoNet, plane: SumoPlane) -> RoadGraph:
    edges, node_of = list(net.edges.values()), dict[str, int]()
    ends = [[node_of.setdefault(end, len(node_of)) for end in (edge.tail, edge.head)] for edge in edges]
    leaving = defaultdict(list)
    for row, edge in enumerate(edges):
        leaving[edge.tail].append(row)
    turns, in_junctions_m = _turns(net)
    bans = [(a, b) for a, edge in enumerate(edges) for b in leaving[edge.head] if (a, b) not in turns]
    tails, heads = np.array(ends).T
    junctions = np.array([net.junctions[name] for name in node_of])
    lines = [
        np.vstack(
            (junctions[tail], _centre_line(edge, [edges[row] for row in leaving[edge.head]]), junctions[head])
        )
        for edge, (tail, head) in zip(edges, ends, strict=True)
    ]
    lengths_m = np.maximum(
        np.array([edge.length_m for edge in edges]) + in_junctions_m,
        [_LEAST_SHARE * walked(line)[-1] for line in lines],
    )
    nowhere = (
        f"The network has no projection, so it is laid out from {CORNER_DEGREES:g}° N, {CORNER_DEGREES:g}° E."
    )
    lats, lons = plane.to_degrees(*junctions.T)
    graph = RoadGraph(
        lats,
        lons,
        tails,
        heads,
        lengths_m,
        lengths_m / np.array([edge.speed_mps for edge in edges]),
        net.dropped,
        no_stopping=np.array([edge.no_stopping for edge in edges]),
        restrictions=tuple((turn,) for turn in bans),
        notes=() if plane.is_on_earth else (nowhere,),
        turns_mid_street=False,
        drives_on_left=net.settings.get("lefthand", "").lower() in ("true", "1"),
    )
    stops = np.cumsum([len(line) for line in lines])
    points = np.column_stack(plane.to_degrees(*np.vstack(lines).T))
    spans = np.column_stack((np.append(0, stops[:-1]), stops))
    return with_bends(graph, points, spans, np.zeros(len(edges), bool))


def _turns(net: SumoNet) -> tuple[set[tuple[int, int]], Floats]:
    """The pairs of edges that a connection joins, and each edge's share of the junctions at its ends.

    The share is half of the way straight across. Where there is none, it is half of the mean turn.
    """
    row_of = {name: row for row, name in enumerate(net.edges)}
    usable = [
        (link, lane)
        for link in net.connections
        if (lane := f"{link['from']}_{link['fromLane']}") in net.lanes_m
        and f"{link['to']}_{link['toLane']}" in net.lanes_m
        and link.get("via", lane) in net.lanes_m
    ]
    next_inside = {lane: link.get("via") for link, lane in usable if link["from"] not in row_of}
    turns, crossings = set(), defaultdict(list)
    for link, _ in usable:
        if link["from"] in row_of and link["to"] in row_of:
            turns.add(turn := (row_of[link["from"]], row_of[link["to"]]))
            # A turn that waits for oncoming cars has a second lane inside the junction.
            inside = link.get("via", ""), next_inside.get(link.get("via", "")) or ""
            rank = {"s": 0, "t": 2, "T": 2}.get(link.get("dir", ""), 1)
            for end in enumerate(turn):
                crossings[end].append((rank, sum(net.lanes_m.get(lane, 0.0) for lane in inside)))
    shares_m = np.zeros(len(row_of))
    for (_, row), ways in crossings.items():
        shares_m[row] += fmean(length_m for rank, length_m in ways if rank == min(ways)[0]) / 2
    return turns, shares_m


def _centre_line(edge: _Edge, onward: list[_Edge]) -> Floats:
    """The line between a street's two directions, or the middle of a one-way street.

    It is taken from the lanes, since what an edge's own shape means depends on its `spreadType`.
    """
    for other in onward:
        if other.head == edge.tail and other is not edge:
            line, width_m = _between(edge.inner_lane, other.inner_lane[::-1])
            if width_m <= _SIDE_BY_SIDE_M:
                return line
    return _between(edge.kerb_lane, edge.inner_lane)[0]


def _between(*lines: Floats) -> tuple[Floats, float]:
    """The line midway between two, and how far apart they get."""
    shares = [metres / max(metres[-1], 1e-9) for metres in map(walked, lines)]
    a, b = (
        np.column_stack([np.interp(np.union1d(*shares), own, axis) for axis in line.T])
        for line, own in zip(lines, shares, strict=True)
    )
    return (a + b) / 2, float(np.hypot(*(a - b).T).max())


def _shape(lane: Mapping[str, str]) -> Floats:
    return np.array([point.split(",")[:2] for point in lane["shape"].split()], float).reshape(-1, 2)


def _allows_taxis(names: Mapping[str, str]) -> bool:
    if names.get("allow"):
        return not {"taxi", "all"}.isdisjoint(names["allow"].split())
    return {"taxi", "all"}.isdisjoint(names.get("disallow", "").split())

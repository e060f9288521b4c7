"""Where taxis can stop on the net that SUMO has loaded, and which streets lead where."""

import math
from collections import deque
from pathlib import Path
from typing import Literal, NamedTuple
from xml.etree.ElementTree import iterparse

import libsumo
import numpy as np
import rustworkx
from scipy.spatial import KDTree

from hailgrid.errors import InputError
from hailgrid_replay.reading.roads.sumo_plane import SumoPlane
from hailgrid_replay.reading.roads.tags import forbids_stopping
from hailgrid_replay.reading.text_file import open_unpacked

REACH_M = 200.0
"""An order with an end further than this from every kerb is not played."""

_SPACING_M = 7.0
"""Spots for pickups and for drop-offs take turns, this far apart. That is more than a car's length, within which
SUMO makes two stops one: the rider would get in at another's drop-off, and the taxi wait for ever."""

SpotKind = Literal["pickup", "dropoff"]


class Spot(NamedTuple):
    """A place to stop: so many metres along the kerb lane of a one-way edge."""

    edge: str
    lane: int
    along_m: float


class Kerbs:
    """The spots between which a taxi can drive both ways. Raises `InputError` if the net has none."""

    def __init__(self, net: Path) -> None:
        self.plane = SumoPlane.read(net)
        x, y = np.mean(libsumo.simulation.getNetBoundary(), axis=0)
        (lat, lon), (next_lat, next_lon) = self.plane.to_degrees(x, y), self.plane.to_degrees(x, y + 10)
        self.grid_north = math.degrees(
            math.atan2((next_lon - lon) * math.cos(math.radians(lat)), next_lat - lat)
        )
        """The bearing of the net's y axis."""
        self.onward = connected_edges("taxi")
        self._by_edge: dict[str, list[Spot]] = {}
        self._spots: dict[SpotKind, list[Spot]] = {"pickup": [], "dropoff": []}
        no_stopping = _no_stopping(net)
        for edge in self.onward:
            if edge not in no_stopping and len(spots := _spots_along(edge)) > 1:
                self._by_edge[edge] = spots[::2]
                self._spots["dropoff"] += spots[::2]
                self._spots["pickup"] += spots[1::2]
        if not self._by_edge:
            raise InputError("the net has no street on which a taxi can stop, drive away and come back")
        self._trees = {kind: KDTree(list(map(_point_of, spots))) for kind, spots in self._spots.items()}

    def nearest(self, lat: float, lon: float, kind: SpotKind, within_m: float = math.inf) -> Spot | None:
        """The spot of a kind on the nearest lane, if there is one so near. Idle taxis stand at those for drop-offs.

        The very nearest spot may be across the street, since lanes are closer to each other than spots.
        """
        point = self.plane.to_plane(lat, lon)
        if not np.isfinite(point).all():
            return None
        gaps_m, found = self._trees[kind].query(point, 6)
        spots = [self._spots[kind][index] for index in found[np.isfinite(gaps_m) & (gaps_m <= within_m)]]
        return min(spots, key=lambda spot: _gap_to_lane_m(spot, point), default=None)

    def degrees(self, spot: Spot) -> tuple[float, float]:
        """A spot's latitude and longitude, in the middle of its lane."""
        lat, lon = self.plane.to_degrees(*_point_of(spot))
        return round(float(lat), 7), round(float(lon), 7)

    def first_from(self, edge: str, along_m: float) -> Spot:
        """The first spot at which an idle taxi can stand, from a place onwards."""
        ahead, seen = deque([(edge, along_m)]), set()
        while True:
            edge, along_m = ahead.popleft()
            for spot in self._by_edge.get(edge, ()):
                if spot.along_m >= along_m:
                    return spot
            ahead += [(following, 0.0) for following in self.onward[edge] if following not in seen]
            seen.update(self.onward[edge])


def connected_edges(vehicle_class: str) -> dict[str, list[str]]:
    """The largest set of edges that all lead to each other, each with those that follow it, straight on first."""
    allowed = {
        lane for lane in libsumo.lane.getIDList() if vehicle_class not in libsumo.lane.getDisallowed(lane)
    }
    turns: dict[str, dict[str, bool]] = {}
    for lane in sorted(lane for lane in allowed if not lane.startswith(":")):
        following = turns.setdefault(libsumo.lane.getEdgeID(lane), {})
        for to_lane, _, _, _, via_lane, _, direction, _ in libsumo.lane.getLinks(lane):
            if to_lane in allowed and not to_lane.startswith(":") and (not via_lane or via_lane in allowed):
                following[libsumo.lane.getEdgeID(to_lane)] = direction != "s"
    graph: rustworkx.PyDiGraph[str, None] = rustworkx.PyDiGraph()
    nodes = {edge: graph.add_node(edge) for edge in turns}
    graph.add_edges_from_no_data([(nodes[edge], nodes[to]) for edge in turns for to in turns[edge]])
    largest = max(rustworkx.strongly_connected_components(graph), key=len, default=[])
    kept = {graph[node] for node in largest} if len(largest) > 1 else set()
    return {
        edge: [to for to in sorted(following, key=following.__getitem__) if to in kept]
        for edge, following in turns.items()
        if edge in kept
    }


def _point_of(spot: Spot, further_m: float = 0.0) -> tuple[float, float]:
    x, y = libsumo.simulation.convert2D(spot.edge, spot.along_m + further_m, spot.lane)
    return x, y


def _gap_to_lane_m(spot: Spot, point: tuple[float, float]) -> float:
    """How far a point is from the stretch of lane that is nearer to this spot than to the next of its kind."""
    here = complex(*_point_of(spot))
    forward = here - complex(*_point_of(spot, -1.0))
    offset = (complex(*point) - here) * forward.conjugate() / (abs(forward) or 1.0)
    return math.hypot(max(abs(offset.real) - _SPACING_M, 0.0), offset.imag)


def _no_stopping(net: Path) -> set[str]:
    """The motorways and tunnels. SUMO would let a rider get in there."""
    found = set()
    with open_unpacked(net) as (stream, _):
        for _, edge in iterparse(stream):
            if edge.tag == "edge":
                tags = {param.attrib["key"]: param.get("value", "") for param in edge.iterfind("param")}
                if forbids_stopping(tags | {"highway": edge.get("type", "").replace("highway.", "")}):
                    found.add(edge.attrib["id"])
                edge.clear()
    return found


def _spots_along(edge: str) -> list[Spot]:
    lanes = range(libsumo.edge.getLaneNumber(edge))
    lane = next(lane for lane in lanes if "taxi" not in libsumo.lane.getDisallowed(f"{edge}_{lane}"))
    places_m = np.arange(_SPACING_M, libsumo.lane.getLength(f"{edge}_{lane}") - _SPACING_M / 2, _SPACING_M)
    return [Spot(edge, lane, along_m) for along_m in places_m.tolist()]

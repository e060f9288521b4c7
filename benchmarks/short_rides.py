"""Rides of 40 m along the streets of real maps, and how long they are planned to be. `benchmarks.roads` runs it."""

import tempfile
from collections import defaultdict
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hailgrid.kernel import Floats
from hailgrid.travel.roads import Roads
from hailgrid.travel.roads.build import build_network
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.sphere import EARTH_RADIUS_M
from hailgrid_replay.reading.roads.sources import read_source

MAPS = ("samples/Helsinki.osm.pbf", "samples/porto_centre.graphml", "manhattan")
RIDE_M, RIDES, NOISE_M = 40.0, 5000, 3.0
STRAIGHT_ON = np.cos(np.radians(30))


def draw_rides(source: Path) -> dict[str, Floats]:
    """Rows of a pickup's and a drop-off's latitude and longitude: on the source's own lines, and with noise.

    A ride starts anywhere that a car may stop in the largest strong component, and goes straight on at junctions.
    """
    with patch("hailgrid_replay.reading.roads.bends.TOLERANCE_M", 0.001):
        graph = read_source(source)
    metres_per_degree = np.radians(EARTH_RADIUS_M) * np.array([1, np.cos(np.radians(graph.lats.mean()))])
    lines = {edge: line * metres_per_degree for edge, line in _streets(graph).items()}
    leaving, banned = defaultdict(list), {turn for turns in graph.restrictions for turn in turns}
    for edge in lines:
        leaving[graph.tails[edge]].append(edge)
    rng, rides = np.random.default_rng(0), list[Floats]()
    edges, lengths_m = list(lines), np.array([_walked_m(line)[-1] for line in lines.values()])
    while len(rides) < RIDES:
        first = rng.choice(len(edges), p=lengths_m / lengths_m.sum())
        edge, start_m = edges[first], rng.uniform(0, lengths_m[first])
        line = lines[edge]
        while (walked_m := _walked_m(line))[-1] < start_m + RIDE_M:
            onward = (other for other in leaving[graph.heads[edge]] if (edge, other) not in banned)
            turns = [(_unit(line[-2:]) @ _unit(lines[other][:2]), other) for other in onward]
            cosine, edge = max(turns, default=(-1, -1))
            if cosine < STRAIGHT_ON:
                break
            line = np.vstack((line, lines[edge][1:]))
        else:
            rides.append(
                np.array([np.interp([start_m, start_m + RIDE_M], walked_m, axis) for axis in line.T]).T
            )
    exact = np.array(rides)
    kinds = {"exact": exact, f"{NOISE_M:g} m of noise": exact + rng.normal(0, NOISE_M, exact.shape)}
    return {kind: (ends / metres_per_degree).reshape(-1, 4) for kind, ends in kinds.items()}


def _streets(graph: RoadGraph) -> dict[int, Floats]:
    nodes = np.column_stack((graph.lats, graph.lons))
    matrix = coo_array((np.ones(len(graph.tails)), (graph.tails, graph.heads)), shape=(len(nodes),) * 2)
    parts = connected_components(matrix, connection="strong")[1]
    is_inside = parts == np.bincount(parts).argmax()
    is_street = is_inside[graph.tails] & is_inside[graph.heads] & (graph.lengths_m > 0)
    if graph.no_stopping is not None:
        is_street &= ~graph.no_stopping
    bends = np.empty((0, 2)) if graph.bends is None else graph.bends
    spans = np.zeros((len(is_street), 2), int) if graph.bend_spans is None else graph.bend_spans
    return {
        edge: np.vstack((nodes[graph.tails[edge]], bends[slice(*spans[edge])], nodes[graph.heads[edge]]))
        for edge in np.flatnonzero(is_street).tolist()
    }


def _walked_m(line: Floats) -> Floats:
    return np.append(0, np.cumsum(np.hypot(*np.diff(line, axis=0).T)))


def _unit(ends: Floats) -> Floats:
    step: Floats = ends[1] - ends[0]
    return step / max(float(np.hypot(*step)), 1e-9)


def plan_rides(source: Path, rides: dict[str, Floats]) -> None:
    """A ride that is refused counts as one of over 300 m."""
    network = build_network(read_source(source))
    with tempfile.TemporaryDirectory() as folder:
        network.save(file := Path(folder, "city.roads"))
        print(f"{source.name}: file {file.stat().st_size / 1e6:,.1f} MB")
    roads = Roads(network)
    for kind, ends in rides.items():
        planned_m = np.array(
            [
                roads.metres(*e) if roads.covers(*e[:2]) and roads.covers(*e[2:]) else np.inf
                for e in ends.tolist()
            ]
        )
        print(
            f"  {len(ends):,} rides of {RIDE_M:g} m, {kind}: {np.mean(np.abs(planned_m - RIDE_M) <= 15):.1%} "
            f"within 15 m (target 90%), {np.mean(planned_m > 300):.2%} over 300 m (target 1%)"
        )

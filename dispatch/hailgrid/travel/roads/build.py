"""From a graph to a built network."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hailgrid.errors import InputError
from hailgrid.kernel import Floats, Ints
from hailgrid.travel.metric import Metric
from hailgrid.travel.roads.clusters import grow_clusters
from hailgrid.travel.roads.drivable import drivable_part, routed_edges
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.roads.labels import hub_labels, lengths_between, tables_of
from hailgrid.travel.roads.network import Network
from hailgrid.travel.roads.pivots import choose_pivots
from hailgrid.travel.roads.settings import MAX_TABLE_NODES, BuildSettings
from hailgrid.travel.roads.snapping import AT_JUNCTION_M, spatial_order
from hailgrid.travel.roads.streets import StreetMap
from hailgrid.travel.sphere import sphere_places

_MAX_SHIFT_M = 0.5
_MARGIN = 1 + 1e-9  # Keeps a bound true through floating-point rounding.


def build_network(
    graph: RoadGraph, settings: BuildSettings | None = None, progress: Callable[[float], None] | None = None
) -> Network:
    """Index the largest strong component of a graph. `progress` is told the share of the work done."""
    settings, report = settings or BuildSettings(), progress or (lambda share: None)
    graph = replace(
        graph,
        seconds=None if settings.speed_kmh else graph.seconds,
        no_stopping=None if settings.stop_anywhere else graph.no_stopping,
        restrictions=graph.restrictions if settings.turn_restrictions else (),
    )
    graph, islands, restrictions = drivable_part(graph)
    graph = _with_distinct_points(graph)
    graph = graph.with_nodes(spatial_order(sphere_places(graph.lats, graph.lons))[0])
    nodes, (routed, repeats) = np.arange(len(graph.lats)), routed_edges(graph)
    routes, part = graph.with_edges(routed), 0.9 if graph.seconds is None else 0.45
    shortest = hub_labels(routes, False, lambda share: report(part * share))

    centres, offsets_mm = nodes, 0 * nodes
    pivot_rows, pivot_table = choose_pivots(routes, shortest)
    width = len(nodes) if len(nodes) <= settings.table_nodes else 0
    if settings.cluster_m:
        centres, offsets_mm = cluster_nodes(routes, shortest, settings.cluster_m)
        order, width = np.argsort(centres != nodes, kind="stable"), int(np.sum(centres == nodes))
        if width > MAX_TABLE_NODES:
            raise InputError(
                f"--cluster-m {settings.cluster_m:g} leaves {width:,} clusters, and a table holds at most "
                f"{MAX_TABLE_NODES:,}; raise it, or leave it out for the exact index"
            )
        renamed = np.argsort(order)
        routed = np.flatnonzero(np.isin(np.argsort(renamed[graph.tails], kind="stable"), routed))
        graph, shortest = graph.with_nodes(order), _renumbered(shortest, order)
        routes = graph.with_edges(routed)
        centres, offsets_mm, pivot_rows = renamed[centres[order]], offsets_mm[order], pivot_rows[order]

    places = _settled_places(graph)
    layout, lengths_mm, times_ms = StreetMap(graph, places), graph.lengths_mm, graph.times_ms
    lines, vertices, tree = layout.geometry(islands)
    shift_m = np.linalg.norm(places[centres, :3] - vertices[nodes, :3], axis=1).max()
    facts: dict[str, Any] = {
        "reach_m": settings.reach_m,
        "speed_kmh": settings.speed_kmh,
        "cluster_m": settings.cluster_m,
        "u_turn_s": settings.u_turn_s,
        "drives_on_left": graph.drives_on_left,
        "table_width": width,
        "shift_m": shift_m
        + (layout.spans_m[graph.may_stop].max() / 2 if settings.cluster_m else 0)
        + AT_JUNCTION_M,
        "chord_per_m": _highest_ratio(layout.spans_m, lengths_mm),
        "chord_per_s": None if times_ms is None else _highest_ratio(layout.spans_m, times_ms),
        "dropped": dict(graph.dropped + Counter({"edges beside a better parallel one": repeats})),
        "notes": list(graph.notes),
        "turn_restrictions": restrictions,
    }
    edges = [graph.heads, lengths_mm, 0 * lengths_mm if times_ms is None else times_ms]
    edges += [] if settings.cluster_m else [layout.streets]
    assert graph.kerbs is not None
    arrays: dict[str, NDArray[Any]] = {
        "points": np.column_stack((graph.lats, graph.lons)),
        "places": places,
        "kerbs": graph.kerbs,
        "first_edge": np.searchsorted(routes.tails, np.arange(len(nodes) + 1)).astype(np.int32),
        "edges": np.column_stack(edges)[routed].astype(np.int32),
        "lines": lines,
        "vertices": vertices,
        "pieces": tree,
        "centres": centres.astype(np.int32),
        "centre_offsets_mm": offsets_mm.astype(np.int32),
        "pivot_rows": pivot_rows,
        "pivot_table": pivot_table,
    }
    indexes = {"shortest": (shortest, lengths_mm)}
    if times_ms is not None:
        indexes["fastest"] = hub_labels(routes, True, lambda share: report(part + part * share)), times_ms
    for name, (labels, costs) in indexes.items():
        tables = [tables_of(labels, np.arange(width), len(nodes)).ravel()] if width else []
        facts[f"{name}_streets_at"] = len(labels.words)
        arrays[name] = np.concatenate((labels.words, layout.street_rows(costs), *tables))
    for array in arrays.values():
        array.flags.writeable = False  # As in a mapped file, so that kernels compile once.
    return Network(facts, arrays)


def _with_distinct_points(graph: RoadGraph) -> RoadGraph:
    """Part nodes that share a point by a tenth of a millimetre, so that a node's point leads back to it.

    A node that is no kerb moves by half of that, so that only a car that drove to it has its point.
    """
    passed = np.zeros(len(graph.lats), bool) if graph.kerbs is None else ~graph.kerbs
    order = np.lexsort((passed, graph.lons, graph.lats))
    is_first = np.append(True, (np.diff(graph.lats[order]) != 0) | (np.diff(graph.lons[order]) != 0))
    rows = np.arange(len(order))
    steps = rows - np.maximum.accumulate(rows * is_first) + passed[order] * (not graph.points_name_nodes) / 2
    lats = graph.lats.copy()
    lats[order] -= np.copysign(1e-9, lats[order]) * steps
    return replace(graph, lats=lats)


def cluster_nodes(graph: RoadGraph, shortest: Metric, cluster_m: float) -> tuple[Ints, Ints]:
    """Each node's centre, and a bound in millimetres on the way between the two.

    Neighbours are as far apart as the longer of the two ways between them, so the bound holds in both.
    """
    apart_mm = np.maximum(graph.lengths_mm, lengths_between(shortest, graph.heads, graph.tails))
    edges = zip(graph.tails.tolist(), graph.heads.tolist(), apart_mm.tolist(), strict=True)
    return grow_clusters(len(graph.lats), edges, round(cluster_m * 1000))


def _renumbered(metric: Metric, order: Ints) -> Metric:
    """Hubs are named by rank, so only the starts of the labels move."""
    words = metric.words.copy()
    words[: 2 * len(order)] = words[: 2 * len(order)].reshape(-1, 2)[order].ravel()
    words.flags.writeable = False
    return metric._replace(words=words)


def _chords_m(graph: RoadGraph, places: Floats) -> Floats:
    chords_m: Floats = np.linalg.norm(places[graph.heads, :3] - places[graph.tails, :3], axis=1)
    return chords_m


def _highest_ratio(chords_m: Floats, thousandths: Ints) -> float:
    """No way beats the best of its edges, so the highest ratio on an edge is the highest of all."""
    return max(float(np.max(chords_m / thousandths)) * 1000 * _MARGIN, 1e-6)


def _settled_places(graph: RoadGraph) -> Floats:
    """The nodes' places, with the ends of edges that were rounded down pulled together by centimetres.

    One 14 cm edge listed as 0.1 m would otherwise raise the top speed, and every search radius, by 40%.
    """
    places = sphere_places(graph.lats, graph.lons)
    places[:, 3] = np.arange(len(places))
    start, chords_m = places[:, :3].copy(), _chords_m(graph, places)
    allowed_m = np.full(len(chords_m), np.inf)
    for costs in (graph.lengths_mm, graph.times_ms):
        if costs is not None:
            usual = np.max((chords_m - _MAX_SHIFT_M / 2) / costs)  # What rounding cannot explain.
            allowed_m = np.minimum(allowed_m, costs * usual * 1.005 if usual > 0 else np.inf)
    tight = np.flatnonzero(chords_m > allowed_m - _MAX_SHIFT_M / 2)
    tails, heads, allowed_m = graph.tails[tight], graph.heads[tight], allowed_m[tight]
    for _ in range(40):
        spans = places[heads, :3] - places[tails, :3]
        excess = 1 - allowed_m / np.maximum(np.linalg.norm(spans, axis=1), allowed_m)
        over = np.flatnonzero(excess)
        pulls = spans[over] * excess[over, None] / 4
        np.add.at(places[:, :3], tails[over], pulls)
        np.subtract.at(places[:, :3], heads[over], pulls)
    places[:, :3] = start + np.clip(places[:, :3] - start, -_MAX_SHIFT_M, _MAX_SHIFT_M)
    return places

import dataclasses

import numpy as np
import polars as pl
import pytest
from numba import typeof
from scipy.spatial import KDTree

from hailgrid.errors import InputError
from hailgrid.travel import GreatCircle
from hailgrid.travel.metric import leg_metres, leg_seconds
from hailgrid.travel.roads import Roads
from hailgrid.travel.roads.build import build_network
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.roads.settings import BuildSettings
from hailgrid.travel.sphere import chord_m, sphere_place, sphere_places
from tests.support.roads import real_city, scipy_costs, town

MODES = {"table": {}, "labels": {"table_nodes": 0}, "clusters": {"cluster_m": 250}}


def all_pairs(measure, network):
    points = network.points.tolist()
    return np.array([[measure(*a, *b) for b in points] for a in points])


def ring(lengths_m, lats=None):
    nodes = np.arange(len(lengths_m))
    lats = 0.001 * nodes if lats is None else np.array(lats)
    return RoadGraph(lats, 0.0 * nodes, nodes, np.roll(nodes, -1), np.array(lengths_m, float))


@pytest.mark.parametrize("mode", ["table", "labels"])
@pytest.mark.parametrize("seed", range(6))
def test_times_and_lengths_equal_dijkstra(seed, mode):
    graph = town(seed, 7, two_way=seed >= 4)
    network = build_network(graph, BuildSettings(**MODES[mode]))
    fastest, steady = Roads(network), Roads(network, 36)
    # One cost orders ways by time and then by length, as the network does.
    both = scipy_costs(graph, network, np.rint(graph.seconds * 1000) * 2**20 + np.rint(graph.lengths_m * 100))
    assert all_pairs(fastest.seconds, network) == pytest.approx(both // 2**20 / 1000)
    assert all_pairs(fastest.metres, network) == pytest.approx(both % 2**20 / 100)
    shortest_m = scipy_costs(graph, network, graph.lengths_m)
    assert all_pairs(steady.metres, network) == pytest.approx(shortest_m)
    assert all_pairs(steady.seconds, network) == pytest.approx(shortest_m / 10)


def test_a_graph_that_is_nothing_like_roads_is_still_exact():
    rng = np.random.default_rng(1)
    tails, heads = rng.integers(120, size=(2, 700))
    graph = RoadGraph(rng.random(120), rng.random(120), tails, heads, rng.integers(1, 5, 700).astype(float))
    network = build_network(graph, BuildSettings(table_nodes=0))
    assert all_pairs(Roads(network).metres, network) == pytest.approx(
        scipy_costs(graph, network, graph.lengths_m)
    )


@pytest.mark.parametrize("name", ["manhattan", "porto"])
def test_real_cities_equal_dijkstra(shared, name):
    graph, network = real_city(shared, name)
    rng = np.random.default_rng(0)
    sources, targets = rng.integers(len(network.points), size=(2, 40))
    checks = [(Roads(network, 20).metres, graph.lengths_m, 1e-6)]
    if graph.seconds is not None:
        checks.append((Roads(network).seconds, graph.seconds, 0.02))
    for measure, costs, error in checks:
        found = [[measure(*network.points[a], *network.points[b]) for b in targets] for a in sources]
        assert found == pytest.approx(scipy_costs(graph, network, costs, sources)[:, targets], abs=error)


@pytest.mark.parametrize("speed_kmh", [None, 30])
@pytest.mark.parametrize("mode", MODES)
def test_kernels_agree_with_the_methods_and_keep_to_the_top_speed(mode, speed_kmh):
    roads = Roads(build_network(town(1), BuildSettings(**MODES[mode])), speed_kmh)
    assert typeof(roads.metric) == typeof(GreatCircle(20).metric)
    points = roads.network.points[::3] + 0.0001
    places = [roads.place(*point) for point in points]
    assert roads.places(*points.T).tolist() == [list(place) for place in places]
    for a, place_a in zip(points, places, strict=True):
        assert chord_m(sphere_place(*a), place_a) <= roads.slack_m
        for b, place_b in zip(points, places, strict=True):
            seconds = leg_seconds(roads.metric, place_a, place_b)
            assert seconds == roads.seconds(*a, *b)
            assert leg_metres(roads.metric, place_a, place_b) == roads.metres(*a, *b)
            assert chord_m(place_a, place_b) <= seconds * roads.metric.top_speed_mps


@pytest.mark.parametrize("speed_kmh", [None, 30])
@pytest.mark.parametrize("mode", MODES)
def test_a_car_that_is_timed_again_on_its_way_still_arrives_on_time(mode, speed_kmh):
    roads = Roads(build_network(town(3), BuildSettings(**MODES[mode])), speed_kmh)
    rng = np.random.default_rng(0)
    for a, b in rng.choice(roads.network.points, (150, 2)):
        whole_s = roads.seconds(*a, *b)
        elapsed_s = rng.uniform(-0.1, 1.1) * whole_s
        lat, lon, wait_s = roads.along(*a, *b, elapsed_s)
        assert wait_s >= 0
        arrival_s = elapsed_s + wait_s + roads.seconds(lat, lon, *b)
        assert arrival_s == pytest.approx(max(whole_s, elapsed_s), abs=1e-9)
        assert roads.seconds(*a, lat, lon) == pytest.approx(min(elapsed_s + wait_s, whole_s), abs=1e-9)
        if 0 < elapsed_s < whole_s and mode == "clusters":
            times_s = roads.route(*a, *b)[:, 2]
            assert elapsed_s + wait_s == pytest.approx(times_s[times_s >= elapsed_s][0])


@pytest.mark.parametrize("mode", ["table", "labels"])
def test_a_route_follows_edges_in_their_direction(mode):
    graph = town(2)
    roads = Roads(build_network(graph, BuildSettings(**MODES[mode])))
    places = sphere_places(graph.lats, graph.lons)[:, :3]
    edges = np.column_stack((places[graph.tails], places[graph.heads]))
    for a, b in np.random.default_rng(0).permutation(roads.network.points)[:60].reshape(-1, 2, 2):
        rows = roads.route(*a, *b)
        assert rows[0].tolist() == [*a, 0] and rows[-1].tolist() == [*b, roads.seconds(*a, *b)]
        driven = sphere_places(*rows[2:-2, :2].T)[:, :3].reshape(-1, 6)
        for ends, seconds in zip(driven, np.diff(rows[2:-2, 2])[::2], strict=True):
            is_near = np.abs(edges - ends).max(axis=1) < 2  # Lanes lie beside the edges.
            assert np.abs(graph.seconds[is_near] - seconds).min() < 0.001


def test_manhattan_covers_the_trips_near_its_main_component(shared):
    _, network = real_city(shared, "manhattan")
    trips = pl.read_parquet(shared / "data/nyc/trips-2015-12-01.parquet")[::20]
    lats, lons = trips["pickup_latitude"].to_numpy(), trips["pickup_longitude"].to_numpy()
    to_node_m, _ = KDTree(sphere_places(*network.points[network.kerbs].T)).query(sphere_places(lats, lons))
    gaps_m = network.nearest_nodes(lats, lons)[1]
    assert np.all(gaps_m <= to_node_m + 1e-6) and np.median(gaps_m) < np.median(to_node_m) / 2
    assert 0.7 < np.mean(gaps_m <= network.reach_m) < 0.95


def test_nodes_at_one_point_stay_apart():
    roads = Roads(build_network(ring([120, 0, 50, 240], lats=[0, 0.001, 0.001, 0.001])), 3.6)
    assert [roads.place(*point)[3] for point in roads.network.points] == [0, 1, 2, 3]
    lat, lon, wait_s = roads.along(0.001, 0, 0, 0, 30)
    assert 30 + wait_s + roads.seconds(lat, lon, 0, 0) == pytest.approx(roads.seconds(0.001, 0, 0, 0))


def test_a_rounded_down_edge_hardly_raises_the_top_speed():
    graph = ring([111.2, 0.1, 111.4], lats=[0, 0.001, 0.001 + 0.14 / 111_195])
    roads = Roads(build_network(graph), 36)
    assert 10 <= roads.metric.top_speed_mps < 10.1
    assert roads.metres(*roads.network.points[1], *roads.network.points[2]) == pytest.approx(0.1)


def test_what_is_dropped_is_counted():
    tails, heads = np.array([[0, 1, 0, 1, 1, 3], [1, 0, 1, 1, 2, 2]])
    graph = RoadGraph(
        np.arange(4) / 1000, np.zeros(4), tails, heads, np.array([120.0, 120, 130, 5, 120, 120])
    )
    network = build_network(graph)
    assert (len(network.points), len(network.edges)) == (2, 2)
    assert network.dropped == {
        "edges that are loops": 1,
        "edges beside a better parallel one": 1,
        "nodes outside the largest strong component": 2,
        "edges outside the largest strong component": 2,
    }
    assert network.segments().tolist() == [[0, 0, 0.001, 0]]


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (ring([100, 100]).with_edges(np.array([0])), "one-way unless"),
        (ring([100, 100]).with_edges(np.array([], int), "ways closed"), "no edge .* 2 ways closed"),
        (ring([600e3, 600e3]), "1,073 km across"),
        (dataclasses.replace(ring([1, 1]), seconds=np.array([1e9, 1])), "298 hours"),
        (ring([100, -1]), "negative"),
        (ring([100, 100], lats=[0, 91]), "not on Earth"),
    ],
)
def test_unusable_graphs_are_refused(graph, cause):
    with pytest.raises(InputError, match=cause):
        build_network(graph)

"""Places along directed streets, against searches that know nothing of the index."""

import heapq
import math
from dataclasses import replace

import numpy as np
import pytest

from hailgrid.travel import shortest_ways, with_free_u_turns
from hailgrid.travel.roads import Roads
from hailgrid.travel.roads.build import build_network
from hailgrid.travel.roads.settings import BuildSettings
from hailgrid.travel.sphere import chord_m, sphere_place
from tests.support.roads import at, bent, beside, block, drawn, shape_of, town

U_TURN_S = BuildSettings().u_turn_s


def legal_seconds(graph, start, end, u_turn_s):
    """Dijkstra over edges, from a share of one to a share of another, with every U-turn paid for."""
    banned = {turn for turns in graph.restrictions for turn in turns}
    edges = range(len(graph.tails))
    shapes = {shape_of(graph, edge).tobytes(): edge for edge in edges}
    back = {edge: shapes.get(shape_of(graph, edge)[::-1].tobytes()) for edge in edges}

    def facing(edge, share):
        yield edge, share, 0.0
        if back[edge] is not None and graph.turns_mid_street:
            yield back[edge], 1 - share, u_turn_s

    queue, seen, best = [(cost, edge, share) for edge, share, cost in facing(*start)], set(), math.inf
    while queue:
        cost, edge, share = heapq.heappop(queue)
        if (edge, share) in seen:
            continue
        seen.add((edge, share))
        for last, to, more in facing(*end):
            if last == edge and to >= share:
                best = min(best, cost + more + (to - share) * graph.seconds[edge])
        for onward in np.flatnonzero(graph.tails == graph.heads[edge]).tolist():
            if (edge, onward) not in banned:
                rest_s = (1 - share) * graph.seconds[edge] + u_turn_s * (onward == back[edge])
                heapq.heappush(queue, (cost + rest_s, onward, 0.0))
    return best


def rides(graph, roads, count, seed=0):
    """Pairs of an edge and a share, each with the point on its kerb. Many are on one street or the next."""
    rng = np.random.default_rng(seed)
    while count:
        first = int(rng.integers(len(graph.tails)))
        near = np.flatnonzero(np.isin(graph.tails, (graph.tails[first], graph.heads[first])))
        second = int(rng.choice(near) if count % 2 else rng.integers(len(graph.tails)))
        ends = [(edge, rng.uniform(0.2, 0.8)) for edge in (first, second)]
        points = [beside(graph, *end, 2.0) for end in ends]
        if all(abs(roads.gap_m(*point) - 2.0) < 0.01 for point in points):  # Else another street is nearer.
            count -= 1
            yield *ends, *points


@pytest.mark.parametrize("turns_mid_street", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_ways_are_the_best_legal_ones_but_for_a_rare_u_turn(seed, turns_mid_street):
    graph = replace(bent(seed), turns_mid_street=turns_mid_street)
    network = build_network(graph, BuildSettings(table_nodes=seed % 2 * 6000))
    roads, free = Roads(network), with_free_u_turns(Roads(network))
    errors_s = []
    for start, end, a, b in rides(graph, roads, 60):
        assert free.seconds(*a, *b) == pytest.approx(legal_seconds(graph, start, end, 0.0), abs=0.1)
        errors_s.append(roads.seconds(*a, *b) - legal_seconds(graph, start, end, U_TURN_S))
    assert min(errors_s) > -0.1 and max(errors_s) < 2 * U_TURN_S
    assert np.mean(np.array(errors_s) < 0.1) > 0.6


@pytest.mark.parametrize("seed", range(3))
def test_a_street_is_reached_from_every_approach_that_no_restriction_bans(seed):
    graph, rng = replace(bent(seed), turns_mid_street=False), np.random.default_rng(seed)
    firsts = rng.choice(len(graph.tails), 20, replace=False).tolist()
    bans = [((edge, int(rng.choice(np.flatnonzero(graph.tails == graph.heads[edge])))),) for edge in firsts]
    graph = replace(graph, restrictions=tuple(bans))
    roads, detours = with_free_u_turns(Roads(build_network(graph))), 0
    for start, end, a, b in rides(graph, roads, 60):
        legal_s = legal_seconds(graph, start, end, 0.0)
        if legal_s + legal_seconds(graph, end, start, 0.0) < math.inf:
            assert roads.seconds(*a, *b) == pytest.approx(legal_s, abs=0.1)
            detours += legal_s > legal_seconds(replace(graph, restrictions=()), start, end, 0.0) + 1
    assert detours


@pytest.mark.parametrize("seed", range(3))
def test_a_point_stands_for_the_nearest_street_where_a_car_may_stop(seed):
    rng, graph = np.random.default_rng(seed), bent(seed)
    graph = replace(graph, no_stopping=(graph.tails + graph.heads) % 3 == 0)
    roads = Roads(build_network(graph, BuildSettings(reach_m=40)))
    shares, kerbs = np.linspace(0, 1, 400), np.flatnonzero(graph.may_stop)
    dots = np.array(
        [sphere_place(*beside(graph, edge, share, 0.0))[:3] for edge in kerbs for share in shares]
    )
    points = np.array([graph.lats.mean(), graph.lons.mean()]) + rng.normal(0, 0.002, (150, 2))
    for point, place in zip(points, roads.places(*points.T), strict=True):
        gap_m = np.linalg.norm(dots - sphere_place(*point)[:3], axis=1).min()
        assert roads.gap_m(*point) == pytest.approx(gap_m, abs=0.5)
        assert roads.place(*point) == tuple(place) and roads.covers(*point) == (roads.gap_m(*point) <= 40)
        if roads.covers(*point):
            assert chord_m(sphere_place(*point), place) == pytest.approx(
                gap_m, abs=0.5 if place[3] < 0 else 8
            )
    assert not roads.covers(math.nan, 0.0) and not roads.covers(90, 180)


@pytest.mark.parametrize(
    "graph", [bent(0), replace(bent(1), turns_mid_street=False, drives_on_left=True), town(3)]
)
def test_a_car_follows_its_route_and_can_be_timed_from_anywhere_on_it(graph):
    roads, rng = Roads(build_network(graph)), np.random.default_rng(0)
    for a, b in rng.choice(roads.network.points, (100, 2)) + rng.normal(0, 0.0002, (100, 2, 2)):
        whole_s, rows = roads.seconds(*a, *b), roads.route(*a, *b)
        assert (
            rows[0].tolist() == [*a, 0]
            and rows[-1].tolist() == [*b, whole_s]
            and min(np.diff(rows[:, 2])) >= 0
        )
        assert chord_m(roads.place(*a), roads.place(*b)) <= whole_s * roads.metric.top_speed_mps
        elapsed_s = rng.uniform(0, 1) * whole_s
        lat, lon, wait_s = roads.along(*a, *b, elapsed_s)
        assert 0 <= wait_s < U_TURN_S + 12
        assert elapsed_s + wait_s + roads.seconds(lat, lon, *b) == pytest.approx(whole_s, abs=1e-9)
        if (lat, lon) != tuple(b):
            on_route = [np.interp(elapsed_s + wait_s, rows[1:-1, 2], rows[1:-1, axis]) for axis in (0, 1)]
            assert chord_m(sphere_place(lat, lon), sphere_place(*on_route)) < 3


def test_a_point_beside_a_junction_is_on_none_of_its_arms_but_a_car_is():
    roads = Roads(build_network(block()))
    assert roads.metres(*at(-2, 4), *at(40, 0)) == roads.metres(*at(0, 0), *at(40, 0))
    assert roads.metres(*at(5, -1), *at(3, 0)) == 0
    _, *car = roads.follow((), *at(5, -1), 90)
    assert roads.metres(*car, *at(3, 0)) == pytest.approx(715, abs=0.1)


def test_a_car_that_has_just_passed_its_rider_drives_round_the_block():
    roads = Roads(build_network(block()))
    assert roads.metres(*at(100, 0), *at(110, -4)) == pytest.approx(10, abs=0.1)
    assert roads.metres(*at(110, 0), *at(100, -4)) == pytest.approx(710, abs=0.1)


@pytest.mark.parametrize("drives_on_left", [False, True])
def test_the_side_of_a_two_way_street_gives_the_direction(drives_on_left):
    graph = replace(drawn([(0, 0), (500, 0)], two_way=[(0, 1)]), drives_on_left=drives_on_left)
    roads, kerb = Roads(build_network(graph)), 5 if drives_on_left else -5
    for aside_a, aside_b, u_turns in [
        (kerb, kerb, 0),
        (-kerb, kerb, 1),
        (-kerb, -kerb, 2),
        (0, 0, 0),
        (0, -kerb, 1),
    ]:
        ends = *at(100, aside_a), *at(140, aside_b)
        assert roads.seconds(*ends) == pytest.approx(4 + u_turns * U_TURN_S, abs=0.01)
        assert (
            roads.metres(*ends)
            == pytest.approx(shortest_ways(roads).metres(*ends))
            == pytest.approx(40, abs=0.01)
        )


@pytest.mark.parametrize("change", [{"turns_mid_street": False}, {"restrictions": (((1, 0),),)}])
def test_where_no_u_turn_is_allowed_a_car_drives_on_to_the_junction(change):
    graph = drawn([(0, 0), (500, 0), (-100, 0)], two_way=[(0, 1), (0, 2)])
    graph = replace(graph.with_edges(np.array([0, 2, 1, 3])), **change)
    roads = Roads(build_network(graph))
    ends = *at(300, -5), *at(200, 5)
    assert (roads.metres(*ends), roads.seconds(*ends)) == pytest.approx((500, 50 + U_TURN_S), abs=0.01)


def test_a_car_stays_on_a_flyover_and_a_rider_stays_below():
    graph = drawn([(-300, 0), (300, 0), (0, -300), (0, 300)], two_way=[(0, 1), (2, 3), (1, 2)])
    roads = Roads(build_network(replace(graph, no_stopping=np.arange(6) % 3 == 0)))
    lat, lon, wait_s = roads.along(*at(-300, 0), *at(300, 0), 29.5)
    assert roads.seconds(lat, lon, *at(300, 0)) == pytest.approx(30.5 - wait_s, abs=1e-3)
    assert roads.metres(*at(5, 0), *at(0, 200)) == pytest.approx(200, abs=0.01)


def test_a_point_on_an_island_is_not_taken_across_the_water():
    graph = drawn([(0, 0), (500, 0), (900, 0), (0, 150), (800, 150)], two_way=[(0, 1), (1, 2), (3, 4)])
    roads = Roads(build_network(graph))
    assert roads.gap_m(*at(400, 145)) == math.inf and roads.covers(*at(400, 60))


def test_a_crescent_and_a_loop_are_streets_though_no_route_needs_them():
    graph = drawn(
        [(0, 0), (200, 0)],
        two_way=[(0, 1)],
        one_way=[(0, 1, (0, 80), (200, 80)), (1, 1, (300, 0), (300, -100))],
    )
    network = build_network(graph)
    assert not network.dropped and len(network.edges) == 2
    assert Roads(network).metres(*at(50, 82), *at(302, -50)) == pytest.approx(150 + 80 + 150, abs=0.1)


def test_the_middle_of_a_very_long_street_is_in_reach():
    roads = Roads(build_network(drawn([(0, 0), (30_000, 0)], two_way=[(0, 1)])))
    lat, lon, wait_s = roads.along(*at(10, 0), *at(29_000, 0), 1500)
    assert roads.gap_m(*at(15_000, 30)) == pytest.approx(30, abs=0.1)
    assert roads.seconds(lat, lon, *at(29_000, 0)) == pytest.approx(2899 - 1500 - wait_s, abs=0.01)


@pytest.mark.parametrize("aside_m", [0, 1e-3, -1e-3, 0.02, -0.02, 0.5, -0.5])
def test_a_car_just_before_a_junction_is_not_taken_to_be_past_it_where_the_street_runs_nearly_straight_on(
    aside_m,
):
    nodes = [(100 * step, aside_m * (step % 2)) for step in range(12)] + [(1100, 300), (0, 300)]
    roads = Roads(build_network(drawn(nodes, one_way=[(step, (step + 1) % 14) for step in range(14)])))
    for junction in range(1, 11):
        start, end = at(*nodes[junction - 1]), at(*nodes[junction])
        *turn, more_s = roads.along(*start, *end, roads.seconds(*start, *end) - 1)
        assert more_s + roads.seconds(*turn, *end) == pytest.approx(1)

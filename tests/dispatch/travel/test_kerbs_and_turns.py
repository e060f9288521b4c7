import heapq
from dataclasses import replace

import numpy as np
import pytest

from hailgrid.errors import InputError
from hailgrid.travel.roads import Roads
from hailgrid.travel.roads.build import build_network
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.roads.settings import BuildSettings
from hailgrid.travel.sphere import great_circle_m
from tests.support.roads import EAST, NORTH, SOUTH, TUNNEL, WEST, crossroads, source_rows, town


def with_bans(graph, rng, count):
    """Random bans of two to four edges, some of which overlap."""
    graph = graph.with_edges(graph.tails != graph.heads)
    turns = []
    for first in rng.integers(len(graph.tails), size=count):
        turn = [int(first)]
        for _ in range(rng.choice([1, 1, 2, 3])):
            if len(onward := np.flatnonzero(graph.tails == graph.heads[turn[-1]])):
                turn.append(int(rng.choice(onward)))
        turns += [(tuple(turn),)] * (len(turn) > 1)
    return replace(graph, restrictions=tuple(turns))


def legal_ms(graph, start):
    """Dijkstra over the last three edges driven."""
    banned, costs = {turn for turns in graph.restrictions for turn in turns}, graph.times_ms
    best, seen, queue = {}, set(), [(0, start, ())]
    while queue:
        cost, node, driven = heapq.heappop(queue)
        if driven not in seen:
            seen.add(driven)
            best.setdefault(node, cost)
            for edge in np.flatnonzero(graph.tails == node).tolist():
                way = (*driven, edge)
                if not any(way[cut:] in banned for cut in range(len(way))):
                    heapq.heappush(queue, (cost + costs[edge], graph.heads[edge], way[-3:]))
    return best


@pytest.mark.parametrize("seed", range(6))
def test_fastest_ways_equal_a_search_that_knows_the_bans(seed):
    graph = with_bans(town(seed, 6, two_way=True), np.random.default_rng(seed), 25)
    network = build_network(graph, BuildSettings(table_nodes=seed % 2 * 6000, reach_m=1000))
    roads, rows = Roads(network), source_rows(graph, network)
    # The search may end at a restricted junction by a way that no car could leave, and the index may not.
    restricted = graph.heads[[edge for (turn,) in graph.restrictions for edge in turn[:-1]]]
    kerbs = np.flatnonzero(network.kerbs & ~np.isin(rows, restricted))
    detours = 0
    for a in kerbs[::2]:
        legal, free = legal_ms(graph, rows[a]), legal_ms(replace(graph, restrictions=()), rows[a])
        for b in kerbs:
            assert roads.seconds(*network.points[a], *network.points[b]) == pytest.approx(
                legal[rows[b]] / 1000
            )
            detours += legal[rows[b]] > free[rows[b]]
    assert detours


def test_a_car_under_way_keeps_to_the_ban():
    roads = Roads(build_network(crossroads()))
    assert roads.seconds(*SOUTH, *WEST) == pytest.approx(46)
    for elapsed_s in range(1, 46):
        lat, lon, ahead_s = roads.along(*SOUTH, *WEST, elapsed_s)
        assert elapsed_s + ahead_s + roads.seconds(lat, lon, *WEST) == pytest.approx(46)
    assert len(roads.network.segments()) == 6


def test_a_car_may_be_in_a_tunnel_but_no_rider():
    roads = Roads(build_network(crossroads(), BuildSettings(reach_m=50)))
    lat, lon, _ = roads.along(*NORTH, *EAST, 8)
    assert great_circle_m(lat, lon, *TUNNEL) < 2 and roads.seconds(lat, lon, *EAST) == pytest.approx(
        9, abs=1e-3
    )
    assert roads.covers(lat, lon) and not roads.covers(*TUNNEL)
    # A phone's position there is still taken to be in the tunnel, since no street is within reach.
    assert roads.seconds(0.00071, 0.00071, *EAST) == pytest.approx(9, abs=0.1)


def test_both_rules_can_be_turned_off():
    roads = Roads(build_network(crossroads(), BuildSettings(stop_anywhere=True, turn_restrictions=False)))
    assert (roads.metres(*SOUTH, *WEST), roads.metres(*TUNNEL, *EAST)) == pytest.approx((240, 90))
    assert roads.gap_m(0.0006, 0.0007) < 5


def test_a_network_of_motorways_alone_stays_usable():
    network = build_network(replace(crossroads(), no_stopping=np.ones(10, bool), restrictions=()))
    assert network.kerbs.all() and "may stop on them" in network.notes[-1]


def test_bans_that_leave_no_round_trip_are_refused():
    ends = np.arange(2)
    graph = RoadGraph(ends / 1000, ends * 0.0, ends, ends[::-1], np.full(2, 120.0), restrictions=(((0, 1),),))
    with pytest.raises(InputError, match="--no-turn-restrictions"):
        build_network(graph)


def test_a_road_goes_on_across_the_antimeridian():
    lons, tails, heads = np.array([179.999, 180, -180, -179.999]), np.arange(4), np.array([1, 0, 3, 2])
    network = build_network(RoadGraph(np.full(4, -16.8), lons, tails, heads, np.full(4, 110.0)))
    assert (
        Roads(network).metres(-16.8, 179.999, -16.8, -179.999) == pytest.approx(220) and not network.dropped
    )

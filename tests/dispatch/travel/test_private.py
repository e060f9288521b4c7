from dataclasses import replace

import numpy as np
import pytest

from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.roads.private import through_edges


def graph_of(streets):
    """Each street is its two nodes, whether it is private, and whether it is two-way. All are 100 m long."""
    edges = [
        edge for a, b, private, both in streets for edge in [(a, b, private), (b, a, private)][: 1 + both]
    ]
    tails, heads, private = np.array(edges).T
    nodes, ends = np.unique((tails, heads), return_inverse=True)
    tails, heads = ends.reshape(2, -1)
    return RoadGraph(nodes / 1000, nodes * 0.0, tails, heads, np.full(len(tails), 100.0), private=private > 0)


def drawn(public, private):
    """Streets as in `0-1 1>2`."""
    words = [(word, is_private) for is_private, text in enumerate((public, private)) for word in text.split()]
    return graph_of([(int(a), int(b), is_private, way == "-") for (a, way, b), is_private in words])


def distances(graph, kept):
    """Floyd and Warshall's method."""
    metres = np.where(np.eye(len(graph.lats)), 0, np.inf)
    np.minimum.at(metres, (graph.tails[kept], graph.heads[kept]), graph.lengths_m[kept])
    for via in range(len(metres)):
        metres = np.minimum(metres, metres[:, [via]] + metres[[via]])
    return metres


def random_town(seed, one_way_share):
    """The largest strong component of a grid with gaps, a loop and parallel streets."""
    rng, nodes = np.random.default_rng(seed), np.arange(36).reshape(6, 6)
    pairs = [pair for grid in (nodes, nodes.T) for pair in zip(grid[:-1].flat, grid[1:].flat, strict=True)]
    private_share = rng.uniform(0.1, 0.95)
    graph = graph_of(
        (*rng.permutation(pair), rng.random() < private_share, bool(rng.random() >= one_way_share))
        for pair in [*pairs, *pairs[::9], (14, 14)]
        if rng.random() < 0.9
    )
    metres = distances(graph, slice(None))
    is_joined = np.isfinite(metres + metres.T)
    return graph.with_nodes(np.flatnonzero(is_joined[is_joined.sum(axis=1).argmax()]))


def has_no_short_cut(graph, kept):
    public = distances(graph, ~graph.private)
    return np.array_equal(distances(graph, kept)[np.isfinite(public)], public[np.isfinite(public)])


@pytest.mark.parametrize("one_way_share", [0, 0.3, 0.8])
def test_every_node_stays_in_reach_and_two_way_roads_give_no_short_cut(one_way_share):
    for seed in range(60):
        graph = random_town(seed, one_way_share)
        kept = through_edges(graph)
        assert kept[~graph.private].all() and np.isfinite(distances(graph, kept)).all(), seed
        assert one_way_share or has_no_short_cut(graph, kept), seed


def test_a_private_node_is_reached_by_its_nearest_gate():
    graph = drawn("0-1 1-2 2-3 3-4 4-5 5-6", "0-7 7-8 8-6 8-9")
    metres = distances(graph, through_edges(graph))
    assert [metres[0, 7], metres[7, 0], metres[6, 9], metres[9, 6], metres[0, 6]] == [100, 100, 200, 200, 600]


def test_every_node_of_a_split_junction_leads_in():
    graph = replace(drawn("0-1 1>2 2>0", "0-3 2>3"), junctions=np.array([0, 1, 0, 3]))
    assert through_edges(graph).all() and not through_edges(replace(graph, junctions=None)).all()


@pytest.mark.parametrize(
    ("public", "private"),
    [("", "0>6"), ("", "0-7 7>8 8>9 9>7 8-6"), ("8-9", "0-7 7>8 8>7 8-6"), ("7-8", "0-7 8-6")],
    ids=["a one-way lane", "a one-way ring with two gates", "a driveway", "a public street behind two gates"],
)
def test_no_route_passes_through(public, private):
    graph = drawn(f"0-1 1-2 2-3 3-4 4-5 5-6 {public}", private)
    kept = through_edges(graph)
    assert has_no_short_cut(graph, kept) and np.isfinite(distances(graph, kept)).all()


@pytest.mark.parametrize(
    ("public", "private"), [("0-1 1-2 2-3", "0>4 4>3"), ("0-1 2-3", "1-4 4-2"), ("", "0-1")]
)
def test_a_private_road_stays_where_there_is_no_other_way(public, private):
    assert through_edges(drawn(public, private)).all()

import numpy as np
import pytest

from hailgrid.errors import InputError
from hailgrid.travel.roads import Roads, build
from hailgrid.travel.roads.bounds import pivot_range_mm, range_mm, straight_mm
from hailgrid.travel.roads.clusters import grow_clusters
from hailgrid.travel.roads.settings import BuildSettings
from tests.support.roads import real_city, scipy_costs, town

CITIES = ["manhattan", "porto"]


def sample(graph, network):
    """Seeded pairs of nodes with their shortest distances: far ones, and each source's nearest."""
    rng = np.random.default_rng(0)
    sources = rng.integers(len(network.points), size=40)
    for source, row_m in zip(sources, scipy_costs(graph, network, graph.lengths_m, sources), strict=True):
        for target in [*np.argsort(row_m)[:20], *rng.integers(len(row_m), size=40)]:
            yield source, target, round(row_m[target] * 1000)


def test_the_papers_clustering_example():
    edges = {"AB": 1, "BC": 2, "DE": 3, "DF": 4, "FG": 4, "EI": 4, "EH": 5, "HI": 6}
    names = "ABCDEFGHI"
    centres, offsets = grow_clusters(9, [(*map(names.index, ends), w) for ends, w in edges.items()], 7)
    assert "".join(names[centre] for centre in centres) == "AAAFFFFHH"
    assert offsets.tolist() == [0, 1, 3, 4, 7, 0, 4, 0, 6]


@pytest.mark.parametrize("name", CITIES)
def test_straight_lines_and_pivots_bound_real_distances(shared, name):
    graph, network = real_city(shared, name)
    widths = []
    for source, target, exact_mm in sample(graph, network):
        assert straight_mm(network.bounds, source, target) <= exact_mm
        for bound in (pivot_range_mm, range_mm):
            lower, upper = bound(network.bounds, source, target)
            assert lower <= exact_mm <= upper
        widths.append((upper - lower, exact_mm))
    assert np.divide(*np.sum(widths, axis=0)) < 0.35


@pytest.mark.parametrize("name", CITIES)
def test_clusters_keep_their_error_bound_on_one_way_streets(shared, name):
    graph, network = real_city(shared, name, cluster_m=500)
    roads, offsets_mm = Roads(network, 20), network.centre_offsets_mm
    assert offsets_mm.max() <= 500_000 and network.table_width < len(network.points) / 2
    for source, target, exact_mm in sample(graph, network):
        error_mm = abs(roads.metres(*network.points[source], *network.points[target]) * 1000 - exact_mm)
        assert error_mm <= offsets_mm[source] + offsets_mm[target] + 1e-3
        lower, upper = range_mm(network.bounds, source, target)
        assert lower <= exact_mm <= upper


def test_too_many_clusters_are_refused(monkeypatch):
    monkeypatch.setattr(build, "MAX_TABLE_NODES", 10)
    with pytest.raises(InputError, match="raise it"):
        build.build_network(town(0), BuildSettings(cluster_m=100))

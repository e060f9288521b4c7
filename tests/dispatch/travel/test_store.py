from pathlib import Path

import numpy as np
import pytest

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid.travel.roads import Network, Roads
from hailgrid.travel.roads.bounds import range_mm
from hailgrid.travel.roads.build import build_network
from tests.support.roads import EAST, SOUTH, WEST, bent, beside, scipy_costs, town

VERSION_1 = Path(__file__).parents[2] / "fixtures" / "roads-v1.roads"
"""`town(0, 4)` as format 1 saved it. Never write it again: later versions must go on opening it."""
VERSION_2 = VERSION_1.with_name("roads-v2.roads")
"""`crossroads()` as format 2 saved it. Never write it again."""
VERSION_3 = VERSION_1.with_name("roads-v3.roads")
"""`bent(0, 3)` as format 3 saved it. Never write it again."""


@pytest.mark.parametrize("path", [VERSION_1, VERSION_3], ids=["nodes", "streets"])
def test_a_nodes_own_point_is_nearest_to_it(path):
    network = Network.open(path)
    node, gap_m = network.nearest_node(*network.points[2])
    assert (type(node), node) == (int, 2) and gap_m < 3


def test_format_1_still_opens():
    graph, network = town(0, 4), Network.open(VERSION_1)
    times_s, lengths_m = (scipy_costs(graph, network, costs) for costs in (graph.seconds, graph.lengths_m))
    fastest = open_travel(Settings(roads=str(VERSION_1)))
    steady = open_travel(Settings(roads=str(VERSION_1), speed_kmh=36))
    by_labels = Roads(network)
    by_labels.metric = by_labels.metric._replace(width=0)
    for a, b in np.ndindex(times_s.shape):
        ends = (*network.points[a], *network.points[b])
        assert fastest.seconds(*ends) == by_labels.seconds(*ends) == pytest.approx(times_s[a, b])
        assert fastest.route(*ends)[-1, 2] == pytest.approx(times_s[a, b])
        assert steady.seconds(*ends) == pytest.approx(lengths_m[a, b] / 10)
        lower, upper = range_mm(network.bounds, a, b)
        assert lower <= round(lengths_m[a, b] * 1000) <= upper


def test_format_1_lets_cars_stop_at_every_node():
    network = Network.open(VERSION_1)
    nodes, _ = network.nearest_nodes(*(network.points + 1e-5).T)
    assert nodes.tolist() == list(range(len(network.points))) and not network.turn_restrictions


def test_format_2_still_opens():
    network = Network.open(VERSION_2)
    roads = Roads(network)
    assert (network.turn_restrictions, network.notes) == (1, ["A note."])
    assert (roads.metres(*SOUTH, *WEST), roads.metres(*WEST, *SOUTH)) == pytest.approx((460, 240))
    assert roads.seconds(*SOUTH, *WEST) == pytest.approx(46)
    assert roads.point(roads.place(0.0006, 0.0007)) == EAST


def test_format_3_still_opens():
    roads, graph = Roads(Network.open(VERSION_3)), bent(0, 3)
    for edge, length_m in enumerate(graph.lengths_m):
        ends = *beside(graph, edge, 0.2, 2.0), *beside(graph, edge, 0.8, 2.0)
        assert (roads.metres(*ends), 10 * roads.seconds(*ends)) == pytest.approx((0.6 * length_m,) * 2, abs=1)


def test_a_file_is_mapped_and_survives_being_replaced(tmp_path):
    path, built = tmp_path / "town.roads", build_network(town(0))
    built.save(path)
    opened = Network.open(path)
    build_network(town(1, 4)).save(path)
    assert not opened.metric().words.flags.owndata and not opened.metric().words.flags.writeable
    assert np.array_equal(opened.metric().words, built.metric().words)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:-1], "cut short"),
        (lambda data: data[:20], "cut short"),
        (lambda data: data[:40] + b"#" + data[41:], "damaged"),
        (lambda data: data[:16] + b"\x04" + data[17:], "format 4.*upgrade"),
        (lambda data: b"id,lat,lon", "not a built road network"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, spoil, cause):
    (tmp_path / "bad").write_bytes(spoil(VERSION_1.read_bytes()))
    with pytest.raises(InputError, match=cause):
        Network.open(tmp_path / "bad")

import gzip

import numpy as np
import pytest

from hailgrid.errors import InputError
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.sources import read_source
from hailgrid_replay.reading.roads.sumo_plane import SumoPlane
from tests.replay.reading.roads.test_sources import bends_of, read

UTM = 'netOffset="-500000,-5538630.7" projParameter="+proj=utm +zone=32 +datum=WGS84 +units=m +no_defs"'
NOWHERE = 'netOffset="0,0" convBoundary="0,0,200,30" projParameter="!"'


def net(location=NOWHERE, attributes="", bc="", turnaround=""):
    """A two-way street from a to b that bends 30 m north, and a one-way street on to c, beside a pavement."""
    return f"""<?xml version="1.0"?><!-- <netconvertConfiguration/> --><net {attributes}><location {location}/>
    <edge id=":b_0" function="internal"><lane id=":b_0_0" speed="5" length="6" shape="95,-2 101,-2"/></edge>
    <edge id=":b_1" function="internal"><lane id=":b_1_0" speed="5" length="4" shape="101,-2 105,-2"/></edge>
    <edge id="ab" from="a" to="b"><lane id="ab_0" speed="10" length="110" shape="0,-2 50,28 100,-2"/></edge>
    <edge id="ba" from="b" to="a"><lane id="ba_0" speed="10" length="110" shape="100,2 50,32 0,2"/></edge>
    <edge id="bc" from="b" to="c" type="highway.primary">
        <lane id="bc_0" allow="pedestrian" speed="30" length="95" shape="105,-10 195,-10"/>
        <lane id="bc_1" {bc} speed="20" length="95" shape="105,-6 195,-6"/>
        <lane id="bc_2" {bc} speed="10" length="95" shape="105,-2 195,-2"/>
    </edge>
    <junction id="a" x="0" y="0"/><junction id="b" x="100" y="0"/><junction id="c" x="200" y="0"/>
    <connection from="ab" to="bc" fromLane="0" toLane="1" via=":b_0_0" dir="s"/>
    <connection from=":b_0" to="bc" fromLane="0" toLane="1" via=":b_1_0" dir="s"/>
    <connection from=":b_1" to="bc" fromLane="0" toLane="1" dir="s"/>
    <connection from="ba" to="ab" fromLane="0" toLane="0" dir="t" {turnaround}/></net>"""


def test_edges_have_lane_speeds_and_half_of_each_junction(tmp_path):
    graph = read(tmp_path, gzip.compress(net().encode()))
    assert (graph.tails.tolist(), graph.heads.tolist()) == ([0, 1, 1], [1, 0, 2])
    assert graph.lengths_m.tolist() == [115, 110, 100] and graph.seconds.tolist() == [11.5, 11, 5]
    assert not graph.turns_mid_street and not graph.drives_on_left and not graph.no_stopping.any()
    assert read(tmp_path, net(attributes='lefthand="true"')).drives_on_left
    assert not read_source(tmp_path / "source", SourceOptions(drives_on_left=False)).drives_on_left


def test_a_turn_with_no_connection_for_taxis_is_banned(tmp_path):
    assert read(tmp_path, net()).restrictions == (((0, 1),),)
    assert read(tmp_path, net(turnaround='allow="bus"')).restrictions == (((0, 1),), ((1, 0),))


@pytest.mark.parametrize(
    ("lanes", "is_open"),
    [
        ('allow="bus taxi"', True),
        ('allow="passenger"', False),
        ('disallow="taxi"', False),
        ('disallow="all"', False),
    ],
)
def test_only_lanes_for_taxis_count(tmp_path, lanes, is_open):
    graph = read(tmp_path, net(bc=lanes))
    assert len(graph.tails) == 2 + is_open and graph.dropped["edges with no lane for taxis"] == (not is_open)


@pytest.mark.parametrize("location", [NOWHERE, UTM, 'netOffset="-572000,-5556000" projParameter="-"'])
def test_streets_follow_their_centre_lines_on_any_plane(tmp_path, location):
    graph = read(tmp_path, net(location))
    plane = SumoPlane.read(tmp_path / "source")
    lines = [
        np.column_stack(plane.to_plane(*np.array(bends).T)).round(1).tolist() for bends in bends_of(graph)
    ]
    assert lines == [[[50, 30]], [[50, 30]], [[105, -4], [195, -4]]]
    assert great_circle_m(graph.lats[0], graph.lons[0], graph.lats[2], graph.lons[2]) == pytest.approx(
        200, abs=1
    )
    assert bool(graph.notes) == (location == NOWHERE)


@pytest.mark.parametrize(("location", "corner"), [(NOWHERE, (1, 1)), (UTM, (50, 9))])
def test_where_a_network_lies(tmp_path, location, corner):
    graph = read(tmp_path, net(location))
    assert (graph.lats[0], graph.lons[0]) == pytest.approx(corner, abs=1e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (net()[:-40], "damaged or incomplete SUMO network"),
        (net().replace('<junction id="c" x="200" y="0"/>', ""), "lacks 'c'"),
        (net().replace('speed="20"', 'speed="fast"'), "'fast'"),
        (net('projParameter="+proj=none"'), "coordinate system"),
        ("<net/>", "no edge with a lane"),
    ],
    ids=range(5),
)
def test_bad_networks_name_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)

"""Orders and drivers that give the ids of a network's nodes."""

import json
from pathlib import Path

import pytest

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.reading.traces import open_trace, read_drivers
from tests.support.traces import read, times_of

POINTS = {"4": (50.0, 8.0), "17": (50.0, 8.01), "9000000001": (50.01, 8.01)}


@pytest.fixture
def net(tmp_path):
    (folder := tmp_path / "net").mkdir()
    nodes = "".join(f"{name},{lon},{lat}\n" for name, (lat, lon) in POINTS.items())
    (folder / "nodes.csv").write_text(f"node_index,pos_x,pos_y\n{nodes}")
    (folder / "edges.csv").write_text("from_node,to_node\n4,17\n17,9000000001\n")
    return folder


def requests(path, header="rq_time,start,end"):
    (path / "requests.csv").write_text(f"{header}\n30,4,9000000001\n200,17.0,4\n210,5,4\n")
    return path / "requests.csv"


def ends_of(trace):
    orders = [trip.order for trip in trace.trips()]
    return [((o.pickup_lat, o.pickup_lon), (o.dropoff_lat, o.dropoff_lon)) for o in orders]


RIDES = [(POINTS["4"], POINTS["9000000001"]), (POINTS["17"], POINTS["4"])]


@pytest.mark.parametrize(
    "header",
    ["rq_time,start,end", "treq,origin,destination", "request_time,from_node,to_node", "time,onode,dnode"],
)
def test_requests_lie_exactly_on_the_nodes_of_the_roads(tmp_path, net, header):
    trace = open_trace(requests(tmp_path, header), settings=Settings(roads=str(net)))
    assert (times_of(trace), ends_of(trace)) == ([30, 200], RIDES)
    assert trace.report.dropped == {"unknown pickup node": 1}


def each_node(form):
    return "".join(form.format(name, *point) for name, point in POINTS.items())


SOURCES = {
    "n.osm": "<osm>"
    + each_node('<node id="{}" lat="{}" lon="{}"/>')
    + "<way id='1'>"
    + each_node('<nd ref="{}"/>')
    + '<tag k="highway" v="residential"/></way></osm>',
    "n.graphml": '<graphml><key id="y" for="node" attr.name="y"/><key id="x" for="node" attr.name="x"/><graph>'
    + each_node('<node id="{}"><data key="y">{}</data><data key="x">{}</data></node>')
    + '<edge source="4" target="17"/><edge source="17" target="9000000001"/></graph></graphml>',
    "edges.csv": 'u,v,geometry\n4,17,"LINESTRING (8 50, 8.01 50)"\n17,9000000001,"LINESTRING (8.01 50, 8.01 50.01)"\n',
    "connectors.geojsonl": each_node(
        '{{"type": "Feature", "id": "{0}", "geometry": {{"type": "Point", "coordinates": [{2}, {1}]}}}}\n'
    ),
    "segments.geojson": json.dumps(
        {
            "type": "Feature",
            "properties": {
                "class": "residential",
                "connectors": [
                    {"connector_id": name, "at": at} for name, at in zip(POINTS, (0, 0.3919, 1), strict=True)
                ],
            },
            "geometry": {"type": "LineString", "coordinates": [point[::-1] for point in POINTS.values()]},
        }
    ),
}


@pytest.mark.parametrize("name", SOURCES)
def test_any_source_with_ids_will_do(tmp_path, name):
    (tmp_path / name).write_text(SOURCES[name])
    assert ends_of(read(requests(tmp_path), nodes=str(tmp_path / name))) == RIDES


def test_the_junctions_of_a_sumo_network_will_do(tmp_path):
    junctions = "".join(
        f'<junction id="{name}" x="{x}" y="0"/>' for name, x in zip(POINTS, (0, 500, 900), strict=True)
    )
    edge = '<edge id="e" from="4" to="17"><lane id="e_0" speed="9" length="500" shape="0,0 500,0"/></edge>'
    (tmp_path / "n.net.xml").write_text(f"<net>{edge}{junctions}</net>")
    rides = ends_of(read(requests(tmp_path), nodes=str(tmp_path / "n.net.xml")))
    assert [round(great_circle_m(*start, *end)) for start, end in rides] == [900, 500]


def test_a_position_at_a_node_is_that_node(tmp_path, net):
    (tmp_path / "r.csv").write_text("rq_time,start,end,number_passenger\n30,17;-1;-1,4;-1;-1,2\n")
    trace = read(tmp_path / "r.csv", nodes=str(net))
    assert ends_of(trace) == RIDES[1:] and "seats=number_passenger" in "".join(trace.report.notes)


def test_a_built_network_is_refused_with_the_flag(tmp_path):
    with pytest.raises(InputError, match=r"keeps no ids of nodes; give --nodes"):
        read(requests(tmp_path), nodes=str(Path(__file__).parents[3] / "fixtures" / "roads-v1.roads"))


@pytest.mark.parametrize("flag", ["nodes", "zones"])
def test_a_table_of_nodes_will_do_in_any_system(tmp_path, flag):
    nodes = "".join(f"{name},{lon * 1e6:.0f},{lat * 1e6:.0f}\n" for name, (lat, lon) in POINTS.items())
    (tmp_path / "n.csv").write_text(f"node_id,x,y\n{nodes}")
    options = {flag: str(tmp_path / "n.csv"), "time_unit": "s"}
    assert ends_of(read(requests(tmp_path), crs="e6", **options)) == RIDES
    with pytest.raises(InputError, match=r"n\.csv, line 2: .*--crs"):
        read(requests(tmp_path), **options)


def test_ids_without_their_network_are_refused_with_the_flag(tmp_path):
    with pytest.raises(InputError, match=r"gives node ids.*--roads or --nodes"):
        read(requests(tmp_path))


@pytest.mark.parametrize("column", ["node_index", "pos", "location", "start_node"])
def test_drivers_are_placed_by_node(tmp_path, net, column):
    trace = read(requests(tmp_path), nodes=str(net))
    (tmp_path / "cars.csv").write_text(f"vehicle_id,{column},dest_node\na,17,\nb,4,17\nc,99,\n")
    a, b = read_drivers(tmp_path / "cars.csv", trace=trace)
    assert ((a.lat, a.lon), a.dest_lat, (b.dest_lat, b.dest_lon)) == (POINTS["17"], None, POINTS["17"])
    with pytest.raises(InputError, match="gives node ids"):
        read_drivers(tmp_path / "cars.csv")

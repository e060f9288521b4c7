import bz2
import gzip
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid.travel.roads import Roads
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.roads.sources import read_source
from hailgrid_replay.reading.roads.tags import speed_kmh
from tests.support.roads import real_city, town, write_folder

NODES = "id,lat,lon\n1,50.0,8.0\n2,50.001,8.0\n3,50.002,8.0\n"


def edges_of(graph):
    """Each edge's speed in km/h (or its length, if speeds are even), by the thousandths of its latitudes."""
    names = np.rint((graph.lats - 50) * 1000).astype(int)
    values = graph.lengths_m if graph.seconds is None else graph.lengths_m / graph.seconds * 3.6
    ends = zip(names[graph.tails].tolist(), names[graph.heads].tolist(), strict=True)
    return dict(zip(ends, values.round(1).tolist(), strict=True))


def bends_of(graph):
    """The points that each edge passes between its nodes."""
    if graph.bends is None:
        return [[] for _ in graph.tails]
    return [list(map(tuple, graph.bends[start:stop].round(7).tolist())) for start, stop in graph.bend_spans]


def folder(tmp_path, edges, nodes=NODES):
    (tmp_path / "nodes.csv").write_text(nodes)
    (tmp_path / "edges.csv").write_text(edges)
    return tmp_path


def osm(tags, *, refs=(1, 2), middle="", points=((1, 50.0, 8.0), (2, 50.001, 8.0), (3, 50.002, 8.0))):
    """One way, listed before its nodes as Overpass does."""
    way = "".join(f'<nd ref="{ref}"/>' for ref in refs) + xml_tags(tags)
    nodes = "".join(
        f'<node id="{ref}" lat="{lat}" lon="{lon}">{xml_tags(middle) if ref == 2 else ""}</node>'
        for ref, lat, lon in points
    )
    return f'<?xml version="1.0"?><osm version="0.6"><way id="1">{way}</way>{nodes}</osm>'


def xml_tags(tags):
    return "".join('<tag k="{}" v="{}"/>'.format(*tag.split("=")) for tag in tags.split(",") if tag)


def graphml(edge, default="directed", x=8.0):
    names = ("x", "y", "length", "highway", "maxspeed", "travel_time", "access", "oneway", "from", "to")
    keys = "".join(f'<key id="k{name}" attr.name="{name}"/>' for name in names)
    nodes = "".join(
        f'<node id="{n}"><data key="kx">{x}</data><data key="ky">50.00{n}</data></node>' for n in (0, 1)
    )
    data = "".join(f'<data key="k{name}">{value}</data>' for name, value in edge.items())
    return (
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}<graph edgedefault="{default}">'
        f'<edge source="0" target="1">{data}</edge>{nodes}</graph></graphml>'
    )


def read(tmp_path, content):
    (tmp_path / "source").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_source(tmp_path / "source")


def test_tables_give_directions_speeds_and_drops(tmp_path):
    edges = (
        "from,to,length_m,oneway,highway,seconds\n1,2,120,False,primary,\n2,3,120,,primary,6\n"
        "3,1,240,TRUE,,\n1,3,240,,footway,\n3,9,10,,primary,\n"
    )
    graph = read_source(folder(tmp_path, edges, NODES + "1,50.0,8.0\n"))
    assert edges_of(graph) == {(0, 1): 35, (1, 0): 35, (1, 2): 72, (2, 0): 20}
    assert graph.dropped == {
        "edges not for cars": 1,
        "edges that name an unknown node": 1,
        "nodes listed twice": 1,
    }


def test_tables_as_a_spreadsheet_saves_them(tmp_path):
    (tmp_path / "Nodes.CSV").write_text("My nodes\n\nID;Lat;Lon\n1;50,0;8,0\n\n2;50,001;8,0\n", "utf-16")
    (tmp_path / "edges.csv.gz").write_bytes(gzip.compress(b"From;To;Length_m;OneWay\r\n1;2;120,5;FALSCH\r\n"))
    assert edges_of(read_source(tmp_path)) == {(0, 1): 120.5, (1, 0): 120.5}


@pytest.mark.parametrize(
    ("edges", "nodes", "cause"),
    [
        ("from,to,length_m\n1,2,5\n2,1,far\n", NODES, "line 3: length_m 'far'"),
        ("from,to,length_m\n1,2,-5\n", NODES, "length_m '-5'"),
        ("from,to,length_m,oneway\n1,2,5,maybe\n", NODES, "neither true nor false"),
        ("from,to,length_m,seconds\n1,2,5,soon\n", NODES, "seconds 'soon'"),
        ("from,to\n1,2\n", NODES, "no column length_m"),
        ("from,to,length_m\n", NODES, "no rows"),
        ("from,to,length_m\n1,2,5\n", NODES + "1,51.0,8.0\n", "stands twice"),
        ("from,to,length_m\n1,2,5\n", "id,lat,lon\n1,139.7,35.6\n", "swapped"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, edges, nodes, cause):
    with pytest.raises(InputError, match=cause):
        read_source(folder(tmp_path, edges, nodes))


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ("highway=residential", {(0, 1): 20, (1, 0): 20}),
        ("highway=residential,oneway=yes,maxspeed=25 mph", {(0, 1): 40.2}),
        ("highway=residential,oneway=-1,maxspeed=DE:zone30", {(1, 0): 30}),
        ("highway=primary,junction=roundabout,maxspeed=signals", {(0, 1): 35}),
        ("highway=motorway", {(0, 1): 70}),
        ("highway=motorway,oneway=no,maxspeed=100,maxspeed:backward=80", {(0, 1): 100, (1, 0): 80}),
        ("highway=service,access=no,motor_vehicle=destination", {(0, 1): 15, (1, 0): 15}),
        ("highway=service,access=forestry", {}),
        ("highway=primary,access=yes,motorcar=no", {}),
        ("highway=primary,oneway=reversible", {}),
        ("highway=footway", {}),
    ],
)
def test_osm_tags(tmp_path, tags, expected):
    graph = read(tmp_path, osm(tags))
    assert edges_of(graph) == expected
    assert graph.dropped.total() == (not expected)


def test_osm_ways_keep_their_length_when_cut_or_thinned(tmp_path):
    points = [(-1, 50.0, 8.0), (-2, 50.0001, 8.0), (-3, 50.0002, 8.0), (-4, 50.0002, 8.01)]
    graph = read(
        tmp_path, bz2.compress(osm("highway=motorway", refs=(-1, -2, -3, -4, 9), points=points).encode())
    )
    whole_m = great_circle_m(50, 8, 50.0002, 8) + great_circle_m(50.0002, 8, 50.0002, 8.01)
    assert graph.lengths_m.sum() == pytest.approx(whole_m)
    assert bends_of(graph) == [[(50.0002, 8.0)]]
    assert graph.dropped == {"way segments cut off by the extract's edge": 1}


@pytest.mark.parametrize(
    ("edge", "default", "expected"),
    [
        ({"length": 120}, "directed", {(0, 1): 120}),
        ({}, "undirected", {(0, 1): 111.2, (1, 0): 111.2}),
        ({"oneway": True, "from": 1, "to": 0}, "undirected", {(1, 0): 111.2}),
        ({"highway": "primary", "maxspeed": "['30', '60']"}, "directed", {(0, 1): 40}),
        ({"length": 120, "maxspeed": 50, "travel_time": 12}, "directed", {(0, 1): 36}),
        ({"highway": "['residential', 'steps']"}, "directed", {}),
        ({"highway": "service", "access": "no"}, "directed", {}),
    ],
)
def test_graphml(tmp_path, edge, default, expected):
    assert edges_of(read(tmp_path, graphml(edge, default))) == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (graphml({}, x=530_000), "unprojected"),
        (graphml({"length": "long"}), "length 'long'"),
        (graphml({})[:-30], "damaged or incomplete GraphML"),
        (osm("highway=road")[:-30], "damaged or incomplete OpenStreetMap"),
        (b"\0\0\0\r\n\tOSMHeader\x18 and no more", "damaged or incomplete OpenStreetMap"),
        (NODES, "Give a folder"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("maxspeed", "expected"), [("30mph", 48.28), ("50 km/h", 50), ("FI:urban", 50), ("0", 25), ("none", 25)]
)
def test_speed_limits(maxspeed, expected):
    assert speed_kmh("tertiary", maxspeed) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", ["Helsinki.osm.pbf", "porto_centre.graphml"])
def test_real_samples_have_one_way_streets_and_no_footways(shared, name):
    _, network = real_city(shared, f"samples/{name}")
    roads, (a, *others) = Roads(network), network.points[::20]
    assert len(network.points) > 800 and any("not for cars" in reason for reason in network.dropped)
    assert any(abs(roads.metres(*a, *b) - roads.metres(*b, *a)) > 100 for b in others)


def test_a_source_is_built_once_and_again_when_it_changes(tmp_path, monkeypatch):
    monkeypatch.setattr("hailgrid_replay.reading.roads.cache.user_cache_path", lambda name: tmp_path / name)
    source = Settings(roads=str(write_folder(tmp_path / "town", town(0, 4))))
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(with_built_roads, [source] * 2)
    built = Path(first.roads)
    written = built.stat().st_mtime_ns
    assert first == second == with_built_roads(source) == with_built_roads(first)
    assert built.stat().st_mtime_ns == written and list(built.parent.iterdir()) == [built]

    built.write_bytes(built.read_bytes()[:100])
    assert open_travel(with_built_roads(source)).covers(-33.9, -70.6)
    write_folder(tmp_path / "town", town(1, 4))
    assert with_built_roads(source) != first
    assert with_built_roads(Settings()) == Settings()


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
@pytest.mark.parametrize("text", [osm("highway=road,name=Straße"), graphml({"highway": "é"}, "undirected")])
def test_xml_saved_in_another_encoding_than_it_declares(tmp_path, text, encoding):
    declared = '<?xml version="1.0" encoding="UTF-8"?>' + text.removeprefix('<?xml version="1.0"?>')
    assert edges_of(read(tmp_path, declared.encode(encoding))) == {(0, 1): 20, (1, 0): 20}

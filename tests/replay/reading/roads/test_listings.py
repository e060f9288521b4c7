import gzip
import json
import sqlite3
import zipfile
from contextlib import closing

import pytest

from hailgrid.errors import InputError
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.sources import files_of, read_source
from tests.replay.reading.roads.test_sources import NODES, edges_of, folder, graphml, read

UTM = "1,500000,5538630.7\n2,500000,5538741.9\n"
"""50.000 and 50.001 north, in EPSG:32632."""
AT_36 = {(0, 1): 36, (1, 0): 36}


def tables(tmp_path, edges, nodes=NODES, **options):
    return read_source(folder(tmp_path, edges, nodes), SourceOptions(**options))


@pytest.mark.parametrize(
    ("edges", "nodes", "options"),
    [
        ("u,v,key,length,speed_kph\n1,2,0,120,36\n2,1,0,120,36", "osmid,y,x\n1,50,8\n2,50.001,8", {}),
        ("u,v,length,travel_time,speed_kph,oneway\n1,2,120,12,99,False", NODES, {}),
        ("source,target,distance_km,time_min,two_way\n1,2,0.12,0.2,1", NODES, {}),
        ("from_node_id,to_node_id,length_ft,speed_mph,directed\n1,2,393.7,22.37,0", NODES, {}),
        ("from,to,km,speed_mps,oneway\n1,2,0.12,10,B", "id,geometry\n1,POINT (8 50)\n2,POINT (8 50.001)", {}),
        ("u,v,length,seconds,oneway\n7,9,120,12,no", "id,osmid,lat,lon,node\n1,3,50,8,7\n2,4,50.001,8,9", {}),
        ("from,to,length_m,seconds", "id,x,y\n" + UTM, {"crs": "EPSG:32632"}),
        ("from,to,length_m,seconds", "id,lat,lon\n1,50000000,8000000\n2,50001000,8000000", {"crs": "e6"}),
        ("a,b,c,time", NODES, {"columns": "from=a, to=b, length_m=c, seconds=time"}),
        ("1,2,120,12\n2,1,120,12", NODES, {"columns": "from=1,to=2,length_m=3,seconds=4"}),
    ],
    ids=range(10),
)
def test_layouts_and_units(tmp_path, edges, nodes, options):
    edges += "\n1,2,120,12\n2,1,120,12" * ("\n" not in edges)
    graph = tables(tmp_path, edges, nodes, **options)
    assert edges_of(graph) == AT_36 and not graph.notes
    assert graph.lengths_m == pytest.approx([120, 120], abs=0.01)


def test_fleetpy_names_its_system_in_a_file(tmp_path):
    (base := tmp_path / "base").mkdir()
    nodes = "node_index,pos_x,pos_y,is_stop_only\n" + UTM.replace("\n", ",True\n")
    folder(base, "from_node,to_node,distance,travel_time\n1,2,120,12\n2,1,120,12\n", nodes)
    with pytest.raises(InputError, match="--crs"):
        read_source(tmp_path)
    (base / "crs.info").write_text("epsg:32632\n")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for file in files_of(tmp_path):
            archive.write(file, f"net/base/{file.name}")
    for source in (tmp_path, base, tmp_path / "all.zip"):
        graph = read_source(source)
        assert graph.lats == pytest.approx([50, 50.001], abs=1e-5) and edges_of(graph) == AT_36
        assert "is_stop_only" in graph.notes[0]


@pytest.mark.parametrize(
    ("edges", "nodes", "options", "cause"),
    [
        ("u,v,length\n1,2,0.12", NODES, {}, "length_km=length"),
        ("u,v,length\n1,2,370\n2,3,370", NODES, {}, "length_ft=length"),
        ("u,v,length,time\n1,2,120,0.2", NODES, {}, "minutes=time"),
        ("u,v,length_m\n1,2,50", "id,x,y\n1,0,0\n2,50,0", {}, "not degrees.*--crs"),
        ("u,v,length\n1,2,120", NODES, {"crs": "EPSG:32632"}, "looks like degrees"),
        ("u,v,length\n1,2,120", "id,x,y\n" + UTM, {"crs": "EPSG:2263"}, "outside the area"),
        ("u,v,length\n1,2,120", "id,lat,lon\n1,50,8\n2,,8", {}, "line 3: lat ''"),
        ("u,v,length\nx,y,120", NODES, {}, "no edge joins"),
        ("a,b,length\n1,2,120", NODES, {}, "columns are a, b, length.*--columns"),
        ("u,v,length,length\n1,2,120,5", NODES, {}, "two columns"),
        ("u,v,length\n1,2,120", NODES, {"columns": "seconds=dauer"}, "no such column"),
        ("u,v,length\n1,2,120", NODES, {"columns": "colour=u"}, "the fields are"),
    ],
    ids=range(12),
)
def test_doubtful_tables_are_refused_with_the_way_out(tmp_path, edges, nodes, options, cause):
    with pytest.raises(InputError, match=cause):
        tables(tmp_path, edges, nodes, **options)


@pytest.mark.parametrize(
    ("edges", "nodes", "note"),
    [
        ("u,v,oneway,length,fahrtime\n1,2,no,120,12", NODES, "Not read: fahrtime"),
        ("u,v,oneway,length,time\n1,2,no,120,morning", NODES, "Not read: time"),
        ("u,v,oneway,seconds\n1,2,no,12", NODES, "straight lines were measured"),
        ("u,v,oneway,length,seconds\n1,2,no,120,12\n2,3,no,120,", NODES, "1 edges have no seconds"),
        ("u,v,oneway,length,seconds\n1,2,no,120,0", NODES, "faster than 360"),
        ("u,v,oneway,length\n1,2,no,72", "id,lat,lon\n1,8,50\n2,8.001,50", "swapped"),
        ("u,v,length,direction\n1,2,120,N\n2,1,120,S", NODES, "Not read: direction"),
    ],
    ids=range(7),
)
def test_what_is_assumed_is_noted(tmp_path, edges, nodes, note):
    assert note in "".join(tables(tmp_path, edges, nodes).notes)


@pytest.mark.parametrize(
    ("rows", "oneway", "expected", "note"),
    [
        ("oneway,highway 1,2,,road 2,3,yes,road 3,1,no,road", None, "01 10 12 20 02", "as in OpenStreetMap"),
        ("oneway,highway 1,2,,motorway 2,3,no,road", None, "01 12 21", "as in OpenStreetMap"),
        ("osmid,reversed 1,2,7,False 2,3,7,False 3,1,7,False", None, "01 10 12 21 20 02", "OpenStreetMap"),
        ("name 1,2,a 2,3,b", None, "01 10 12 21", "cut off"),
        ("name 1,2,a 2,3,b 3,1,c", None, "01 12 20", "--oneway no"),
        ("name 1,2,a 2,3,b 3,1,c", False, "01 10 12 21 20 02", ""),
        ("name 1,2,a 2,3,b", True, "01 12", ""),
        ("name 1,2,a 2,1,a 2,3,b", None, "01 10 12", ""),
        ("oneway 1,2,-1 2,3,reversible", None, "10", "from their end"),
        ("oneway 1,2,true Total,,", None, "01", ""),
        ("oneway,osmid 1,2,-1,7", None, "01", "already turned"),
        ("oneway 1,2,F 2,3,T 3,1,B", None, "01 21 20 02", "from their end"),
        ("oneway,motorcar:backward 1,2,false,no", None, "01", ""),
        ("oneway,reversed,access:backward 1,2,False,False,no 2,1,False,True,no", None, "01", ""),
        ("oneway,oneway:psv,oneway:taxi 1,2,yes,no, 2,3,yes,no,yes", None, "01 10 12", ""),
        ("oneway,modes 1,2,true,car|bus 2,3,true,rail", None, "01", ""),
    ],
)
def test_directions(tmp_path, rows, oneway, expected, note):
    header, *rows = rows.split()
    text = "\n".join([f"length_m,from,to,{header}", *(f"150,{row}" for row in rows)])
    graph = tables(tmp_path, text, oneway=oneway)
    assert sorted(f"{a}{b}" for a, b in zip(graph.tails, graph.heads, strict=True)) == sorted(
        expected.split()
    )
    assert note in "".join(graph.notes) and bool(note) == bool(graph.notes)


def test_a_street_listed_both_ways_keeps_each_ways_time(tmp_path):
    graph = tables(tmp_path, "u,v,oneway,length,travel_time\n1,2,False,120,12\n2,1,False,120,24")
    assert graph.seconds.tolist() == [12, 24]


def test_two_streets_between_the_same_nodes_are_both_two_way(tmp_path):
    rows = "u,v,oneway,length\n1,2,no,120\n2,1,no,200\n2,3,no,120\n2,3,no,130\n1,3,no,240"
    assert len(tables(tmp_path, rows).tails) == 10


def test_tunnels_and_barriers_in_tables(tmp_path):
    nodes = "id,lat,lon,barrier\n1,50,8,gate\n2,50.001,8,\n3,50.002,8,bollard"
    edges = "u,v,length,oneway,tunnel\n1,2,120,1,\"['yes', 'building_passage']\"\n2,1,120,1,F\n2,3,120,1,"
    graph = tables(tmp_path, edges, nodes)
    assert graph.no_stopping.tolist() == [True, False] and graph.dropped == {"edges at a barrier": 1}


def test_bridges_ferries_and_private_roads_in_tables(tmp_path):
    nodes = "id,lat,lon,barrier,access\n1,50,8,,\n2,50.001,8,,\n3,50.002,8,gate,private"
    rows = "1,2,yes,,,", "2,1,,ferry,,", "1,2,,,customers,", "2,1,F,,no,yes", "2,3,,,,"
    edges = "length,oneway,u,v,bridge,route,access,taxi\n" + "\n".join(f"120,1,{row}" for row in rows)
    graph = tables(tmp_path, edges, nodes)
    assert graph.heads.tolist() == [1, 1, 0, 0, 2] and "1 ferry edges" in graph.notes[0]
    assert graph.no_stopping.tolist() == [True, False, True, False, False]
    assert graph.private.tolist() == [False, True, False, False, True]


def node_link(name="links", directed=True, **edge):
    nodes = [{"id": n, "x": 500000, "y": y} for n, y in ((1, 5538630.7), (2, 5538741.9))]
    links = [
        {"source": a, "target": b, "length": 120, "travel_time": 12, **edge} for a, b in ((1, 2), (2, 1))
    ]
    if name == "adjacency":
        listed = {"graph": [["crs", "EPSG:32632"]], name: [[link | {"id": link["target"]}] for link in links]}
    else:
        listed = {"graph": {"crs": "EPSG:32632"}, name: links[: 1 + directed]}
    return json.dumps({"directed": directed, "nodes": nodes} | listed)


def matsim(first="", modes="car,bus", system="WGS84_UTM32N"):
    return (
        '<?xml version="1.0"?><!DOCTYPE network SYSTEM "network_v2.dtd"><network><attributes>'
        f'<attribute name="coordinateReferenceSystem">{system}</attribute></attributes><nodes>'
        '<node id="a" x="500000" y="5538630.7"/><node id="b" x="500000" y="5538741.9"/></nodes><links>'
        '<link id="pt" from="a" to="b" length="1" freespeed="Infinity" oneway="1" modes="pt"/>'
        f'<link id="1" from="a" to="b" length="120" freespeed="10" modes="{modes}">{first}</link>'
        '<link id="2" from="b" to="a" length="120" freespeed="10" oneway="1"/></links></network>'
    )


@pytest.mark.parametrize(
    "content",
    [
        node_link(),
        node_link("edges", maxspeed=float("nan"), highway=["primary", "secondary"]),
        node_link("adjacency"),
        node_link(directed=False),
        gzip.compress(matsim().encode()),
        'u,v,length,travel_time,oneway,geometry\n1,2,120,12,False,"LINESTRING (8 50, 8.0001 50, 8 50.001)"',
    ],
    ids=range(6),
)
def test_single_files(tmp_path, content):
    graph = read(tmp_path, content)
    assert graph.lats == pytest.approx([50, 50.001], abs=1e-5)
    assert edges_of(graph) == AT_36 and not graph.notes


def test_an_undirected_graph_keeps_its_one_way_streets(tmp_path):
    graph = read(tmp_path, node_link(directed=False, oneway=True, **{"from": 2, "to": 1}))
    assert (graph.tails.tolist(), graph.heads.tolist()) == ([1], [0])


def test_graphml_may_list_a_two_way_street_once(tmp_path):
    assert edges_of(read(tmp_path, graphml({"length": 120, "oneway": "no"}))) == {(0, 1): 120, (1, 0): 120}


def test_matsim_links_have_modes_classes_and_banned_turns(tmp_path):
    extras = (
        '<attributes><attribute name="type">motorway</attribute>'
        '<attribute name="disallowedNextLinks">{"car":[["2"],["gone"]],"bus":[["2","1"]]}</attribute></attributes>'
    )
    graph = read(tmp_path, matsim(extras))
    assert graph.restrictions == (((0, 1),),) and graph.no_stopping.tolist() == [True, False]
    assert graph.dropped == {"edges not for cars": 1, "turn restrictions on turns that the network lacks": 1}
    assert read(tmp_path, matsim(modes="bike,car_passenger")).dropped == {"edges not for cars": 2}
    with pytest.raises(InputError, match=r"node number 1 \(a\).*--crs"):
        read(tmp_path, matsim(system="Atlantis"))


def test_bare_lines_are_measured_and_meet_at_their_ends(tmp_path):
    lines = ([[8, 50], [8.001, 50], [8.001, 50.001]], [[8.001, 50.001], [8.001, 50.002]])
    features = [{"geometry": {"type": "LineString", "coordinates": line}} for line in lines]
    graph = read(tmp_path, json.dumps({"features": [*features, {"geometry": None}]}))
    assert edges_of(graph) == {(0, 1): 182.7, (1, 0): 182.7, (1, 2): 111.2, (2, 1): 111.2}
    assert graph.dropped == {"features that are not lines": 1}


def test_a_geopackage(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database:
        database.executescript(
            """CREATE TABLE gpkg_contents AS SELECT 'nodes' table_name, 1 srs_id UNION SELECT 'edges', 1;
            CREATE TABLE gpkg_spatial_ref_sys AS
                SELECT 1 srs_id, 'EPSG' organization, 32632 organization_coordsys_id, '' definition;
            CREATE TABLE nodes AS SELECT 1 osmid, 500000 x, 5538630.7 y UNION SELECT 2, 500000, 5538741.9;
            CREATE TABLE edges AS
                SELECT x'00' geom, 1 u, 2 v, 2 "from", 1 "to", 1 oneway, 120 length, 12 travel_time;"""
        )
    graph = read_source(tmp_path / "a.gpkg")
    assert graph.lats[graph.tails] == pytest.approx([50.001], abs=1e-5) and graph.seconds.tolist() == [12]

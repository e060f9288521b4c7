import shutil

import pytest

from hailgrid_replay.reading.roads.sources import files_of, read_source
from tests.replay.reading.roads.test_listings import AT_36, UTM
from tests.replay.reading.roads.test_sources import bends_of, edges_of

NODES = "node_id,x_coord,y_coord\n1,8,50\n2,8,50.001\n3,8,50.002\n4,8.001,50.001\n"
ENDS = "link_id,from_node_id,to_node_id,"


def gmns(tmp_path, link, node=NODES, **others):
    (folder := tmp_path / "net").mkdir(exist_ok=True)
    for name, text in {"link": link, "node": node, **others}.items():
        (folder / f"{name}.csv").write_text(text)
    assert set(files_of(folder)) == set(folder.iterdir())
    return read_source(folder)


@pytest.mark.parametrize(
    ("config", "cells", "note"),
    [
        ("foot,mile,mph,4326", "0.074565,22.37", ""),
        ("m,Kilometers,km/h,EPSG:4326", "0.12,36", ""),
        ("meter,meter,m/s,", "120,10", ""),
        ("foot,mile,mph,4326", "393.7,22.37", "read as length_ft"),
        ("foot,mile,kph,4326", "120,36", "read as length_m"),
        ("m,m,knots,4326", "120,36", "unknown unit 'knots'"),
        ("m,m,kph,32632", "120,36", "taken as WGS 84"),
    ],
)
def test_config_names_the_units(tmp_path, config, cells, note):
    link = f"{ENDS}directed,length,free_speed\n7,1,2,false,{cells}"
    graph = gmns(tmp_path, link, config=f"short_length,long_length,speed,crs\n{config}")
    assert edges_of(graph) == AT_36 and graph.lengths_m == pytest.approx([120] * 2, abs=0.01)
    assert note in "".join(graph.notes) and bool(note) == bool(graph.notes)


def test_config_names_the_coordinate_system_in_a_zip_too(tmp_path):
    gmns(
        tmp_path,
        f"{ENDS}directed\n7,1,2,1",
        "node_id,x_coord,y_coord\n" + UTM,
        config="dataset_name,crs\nA,32632",
    )
    shutil.make_archive(tmp_path / "net", "zip", tmp_path, "net")
    assert edges_of(read_source(tmp_path / "net.zip")) == {(0, 1): 111.2}


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("directed,dir_flag", "1,-1", [(0, 1)]),
        ("directed,dir_flag", "1,0", [(0, 1)]),
        ("directed,dir_flag", "0,1", [(0, 1), (1, 0)]),
        ("directed,dir_flag", ",1", [(0, 1)]),
        ("dir_flag", "0", [(0, 1), (1, 0)]),
        ("dir_flag", "-1", [(0, 1)]),
        ("directed,allowed_uses", '1,"WALK, BIKE"', []),
        ("directed,allowed_us", "1,walk;auto", [(0, 1)]),
        ("directed,facility_type", "1,SIDEWALK", []),
        ("directed,facility_t,allowed_us", "1,track,auto", [(0, 1)]),
        ("directed,link_type_name", "1,footway", []),
        ("directed,ped_facility", "1,sidewalk", [(0, 1)]),
    ],
)
def test_who_may_drive_a_link_and_which_way(tmp_path, header, cells, expected):
    assert list(edges_of(gmns(tmp_path, f"{ENDS}length,{header}\n7,1,2,120,{cells}"))) == expected


def test_uses_may_be_groups(tmp_path):
    link = f"{ENDS}directed,length,allowed_uses\n7,1,2,1,120,Traffic\n8,2,3,1,120,active"
    groups = 'use_group,uses\ntraffic,"motorised, bike"\nactive,"walk, bike"\nmotorised,"sov, bus"'
    assert list(edges_of(gmns(tmp_path, link, use_group=groups))) == [(0, 1)]


def test_links_take_their_shapes_from_the_table_of_geometry(tmp_path):
    link = f"{ENDS}directed,geometry_id,geometry,dir_flag\n7,1,2,1,5,,1\n8,2,1,1,5,,-1\n9,2,3,1,,,0"
    graph = gmns(tmp_path, link, geometry='geometry_id,geometry\n5,"LINESTRING (8 50, 8.001 50, 8 50.001)"')
    assert bends_of(graph) == [[(50, 8.001)], [(50, 8.001)], []]


@pytest.mark.parametrize(
    ("movements", "expected"),
    [
        ("", set()),
        ("a,b,", {"124"}),
        ("a,b,\na,c,bike", {"124"}),
        ("a,b,\na,c,bike\na,c,auto", set()),
        ("b,c,\nc,c,", {"321", "323", "421", "423"}),
    ],
)
def test_a_turn_that_is_no_movement_is_banned(tmp_path, movements, expected):
    link = f"{ENDS}directed,length\na,1,2,0,120\nb,2,3,0,120\nc,2,4,0,80"
    graph = gmns(tmp_path, link, movement=f"ib_link_id,ob_link_id,allowed_uses\n{movements}")
    turns = {
        f"{graph.tails[a] + 1}{graph.heads[a] + 1}{graph.heads[b] + 1}" for ((a, b),) in graph.restrictions
    }
    assert turns == expected


def test_what_is_not_read_is_named(tmp_path):
    tables = {"link_tod": "link_id,allowed_uses\n7,bus", "movement": "ib_link_id,ob_link_id,penalty\n7,9,5"}
    graph = gmns(tmp_path, f"{ENDS}directed,length,lanes\n7,1,2,1,120,0", **tables)
    notes = "".join(graph.notes)
    assert "link_tod.csv" in notes and "penalty" in notes and "Not read: lanes" in notes
    assert graph.dropped == {"movements between links that do not meet": 1}


@pytest.mark.parametrize("ends", ["from_node_,to_node_id", "start_node,end_node_i", "source_nod,target_nod"])
def test_names_cut_to_ten_letters(tmp_path, ends):
    graph = gmns(tmp_path, f"{ends},bidirectio,distance_k,speed_limi,maxspeed_b\n1,2,1,0.12,50,30")
    assert edges_of(graph) == {(0, 1): 50, (1, 0): 30} and not graph.notes


def test_a_cut_name_that_could_be_either_of_two_is_not_guessed(tmp_path):
    graph = gmns(tmp_path, f"{ENDS}directed,length,duration_m\n7,1,2,1,120,2")
    assert graph.seconds is None and "Not read: duration_m" in graph.notes[0]

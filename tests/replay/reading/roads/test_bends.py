import json
import sqlite3
import struct
from contextlib import closing

import numpy as np
import polars as pl
import pytest
import shapely

from hailgrid.travel.roads.graph import RoadGraph
from hailgrid_replay.reading.roads.bends import with_bends
from hailgrid_replay.reading.roads.sources import read_source
from tests.replay.reading.roads.test_listings import UTM, node_link, tables
from tests.replay.reading.roads.test_sources import NODES, bends_of, graphml, read

LINE = shapely.LineString([(8, 50), (8.0005, 50), (8.001, 50), (8.001, 50.001), (8, 50.001)])
"""From node 1 to node 2, by three sides of a block."""
BENDS = [(50, 8.001), (50.001, 8.001)]
BOTH_WAYS = [BENDS, BENDS[::-1]]
PARTS = shapely.MultiLineString([LINE.coords[2:4], LINE.coords[:2:-1], LINE.coords[:3]])
HEADER = "u,v,oneway,length,geometry\n"


def test_thinning_equals_shapelys():
    rng, counts = np.random.default_rng(0), np.arange(2, 60)
    lines_m = [np.cumsum(rng.normal((3, 0), 2, (count, 2)), axis=0) for count in counts]
    points, stops = np.vstack(lines_m) / 111_195.08, np.cumsum(counts)
    backwards, spans = counts % 2 == 0, np.column_stack((stops - counts, stops))
    tails, heads = np.where(backwards, (stops - 1, stops - counts), (stops - counts, stops - 1))
    graph = with_bends(RoadGraph(*points.T, tails, heads, counts * 3.0), points, spans, backwards)
    for line_m, is_back, (start, stop) in zip(lines_m, backwards, graph.bend_spans, strict=True):
        thinned = shapely.LineString(line_m[::-1] if is_back else line_m).simplify(1, preserve_topology=False)
        assert graph.bends[start:stop] * 111_195.08 == pytest.approx(np.array(thinned.coords)[1:-1])


@pytest.mark.parametrize(
    "cell",
    [
        LINE.wkt,
        LINE.reverse().wkt,
        "SRID=4326;" + shapely.force_3d(LINE, 9).wkt,
        PARTS.wkt,
        LINE.wkb_hex,
        shapely.to_wkb(shapely.force_3d(PARTS), hex=True, flavor="iso", byte_order=0),
        shapely.to_wkb(shapely.set_srid(shapely.force_3d(LINE), 4326), hex=True, include_srid=True),
        shapely.to_geojson(PARTS).replace('"', '""'),
        str(list(LINE.coords)),
    ],
    ids=range(9),
)
def test_every_way_of_writing_a_line(tmp_path, cell):
    graph = tables(tmp_path, f'{HEADER}1,2,no,254,"{cell}"')
    assert bends_of(graph) == BOTH_WAYS and not graph.notes


@pytest.mark.parametrize(
    "cell", ["LINESTRING (50 8, 51 9, 50.001 8)", "LINESTRING (8 50, 8 95, 8 50.001)", "bent"]
)
def test_a_line_that_does_not_fit_is_noted(tmp_path, cell):
    graph = tables(tmp_path, f'{HEADER}2,3,no,120,\n1,2,no,120,"{cell}"')
    assert (
        graph.bends is None
        and "1 edges are taken as straight" in graph.notes[0]
        and "line 3" in graph.notes[0]
    )


def test_graph_files(tmp_path):
    text = graphml({"geometry": LINE.wkt}, "undirected").replace(
        "<key", '<key id="kgeometry" attr.name="geometry"/><key', 1
    )
    graph = read(tmp_path, text)
    assert bends_of(graph) == BOTH_WAYS and graph.lengths_m == pytest.approx([254.1] * 2, abs=0.1)
    line = {
        "type": "LineString",
        "coordinates": [[500000, 5538630.7], [500020, 5538686.3], [500000, 5538741.9]],
    }
    bends = np.array(bends_of(read(tmp_path, node_link(geometry=line))))
    assert bends == pytest.approx(np.array([[(50.0005, 9.000279)]] * 2), abs=1e-6)


def test_lines_in_degrees_beside_projected_nodes(tmp_path):
    edges = f'{HEADER}1,2,yes,120,"LINESTRING (9 50, 9.0003 50.0005, 9 50.001)"'
    assert bends_of(tables(tmp_path, edges, "id,x,y\n" + UTM, crs="EPSG:32632")) == [[(50.0005, 9.0003)]]


@pytest.mark.parametrize("name", ["edges.parquet", "edges.geojson"])
def test_tables_as_geopandas_saves_them(tmp_path, name):
    (tmp_path / "nodes.csv").write_text(NODES)
    edge = {"u": 1, "v": 2, "oneway": False, "length": 254}
    if name.endswith("parquet"):
        pl.DataFrame([edge | {"geometry": LINE.wkb}]).write_parquet(tmp_path / name)
    else:
        feature = {"type": "Feature", "properties": edge, "geometry": LINE.__geo_interface__}
        (tmp_path / name).write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    assert bends_of(read_source(tmp_path)) == BOTH_WAYS


def test_a_geopackages_lines(tmp_path):
    blob = b"GP\0\3" + struct.pack("<i4d", 4326, *LINE.bounds) + LINE.wkb
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database:
        database.executescript(
            f"""CREATE TABLE gpkg_contents AS SELECT 'nodes' table_name, 1 srs_id UNION SELECT 'edges', 1;
            CREATE TABLE gpkg_spatial_ref_sys AS
                SELECT 1 srs_id, 'EPSG' organization, 4326 organization_coordsys_id, '' definition;
            CREATE TABLE nodes AS SELECT 1 osmid, 8 x, 50 y UNION SELECT 2, 8, 50.001;
            CREATE TABLE edges AS SELECT x'{blob.hex()}' geom, 1 u, 2 v, 0 oneway, 254 length;"""
        )
    assert bends_of(read_source(tmp_path / "a.gpkg")) == BOTH_WAYS


def test_lines_alone_may_run_against_their_ids(tmp_path):
    rows = f'1,2,yes,254,"{LINE.reverse()}"\n2,3,yes,111,"LINESTRING (8 50.001, 8 50.002)"'
    graph = read(tmp_path, HEADER + rows)
    assert bends_of(graph) == [BENDS, []] and graph.lats[graph.tails].tolist() == [50, 50.001]


def test_a_two_way_loop_that_is_listed_once_goes_both_ways(tmp_path):
    ring = shapely.LineString([*LINE.coords, (8, 50)])
    bends = bends_of(tables(tmp_path, f'{HEADER}1,1,no,365,"{ring}"'))
    assert bends == [[*BENDS, (50.001, 8)], [(50.001, 8), *BENDS[::-1]]]


def test_a_line_cut_at_the_antimeridian(tmp_path):
    points = [(179.999, 1), (179.999, 1.001), (180, 1.001), (-180, 1.001), (-179.999, 1.001)]
    line = shapely.MultiLineString([points[:3], points[3:]]).__geo_interface__
    graph = read(tmp_path, json.dumps({"features": [{"properties": {"u": 1, "v": 2}, "geometry": line}]}))
    assert bends_of(graph)[0] == [(1.001, 179.999)] and graph.lengths_m[0] == pytest.approx(333.6, abs=0.1)

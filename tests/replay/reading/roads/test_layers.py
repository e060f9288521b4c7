"""Lines with no table of nodes, in the formats of GIS programs."""

import json
import shutil
import sys
from itertools import pairwise

import numpy as np
import polars as pl
import pyogrio
import pyproj
import pytest
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from hailgrid.errors import InputError
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.sources import files_of, read_source

STEP_M = 111.195


def line(*points):
    """A line through points that are given in steps of 111 m east and north of 1 N, 9 E, with any heights in metres."""
    return shapely.LineString([(9 + x / 1000, 1 + y / 1000, *z) for x, y, *z in points])


def steps(graph, start, end):
    """The length in steps of the shortest way between the nodes at two points, or None if there is none."""
    a, b = (np.hypot(graph.lons - 9 - x / 1000, graph.lats - 1 - y / 1000) < 3e-6 for x, y in (start, end))
    assert a.any() and b.any()
    lengths_m = np.full((len(a), len(a)), np.inf)
    np.minimum.at(lengths_m, (graph.tails, graph.heads), graph.lengths_m)
    metres = shortest_path(lengths_m)[a][:, b].min()
    return round(metres / STEP_M, 1) if np.isfinite(metres) else None


def save(path, rows, crs="EPSG:4326", **options):
    """Write rows, which each have a `geometry`, in the format that the path's suffix names."""
    path.parent.mkdir(parents=True, exist_ok=True)
    project = pyproj.Transformer.from_crs("EPSG:4326", crs or "EPSG:4326", always_xy=True).transform
    shapes = [row["geometry"] for row in rows]
    if crs not in (None, "EPSG:4326"):
        shapes = shapely.transform(shapes, project, include_z=None, interleaved=False)
    cells = [{name: cell for name, cell in row.items() if name != "geometry"} for row in rows]
    if path.suffix in (".geojson", ".geojsonl", ".geojsons"):
        features = [
            {"type": "Feature", "properties": row, "geometry": shape and shape.__geo_interface__}
            for row, shape in zip(cells, shapes, strict=True)
        ]
        named = {"crs": {"type": "name", "properties": {"name": crs}}}
        mark = "\x1e" * (path.suffix == ".geojsons")
        whole = json.dumps({"type": "FeatureCollection", **named, "features": features})
        path.write_text(
            whole if path.suffix == ".geojson" else "".join(f"{mark}{json.dumps(f)}\n" for f in features)
        )
        return path
    frame = pl.DataFrame([{"id": str(n)} | row for n, row in enumerate(cells)], infer_schema_length=None)
    if path.suffix == ".csv":
        frame.with_columns(wkt=pl.Series(shapely.to_wkt(shapes, -1).tolist())).write_csv(path)
    elif path.suffix == ".parquet":
        geo = {"primary_column": "geometry", "columns": {"geometry": {"crs": pyproj.CRS(crs).to_json_dict()}}}
        wkb = pl.Series(shapely.to_wkb(shapes).tolist()).ext.to(pl.Extension("geoarrow.wkb", pl.Binary))
        frame.with_columns(geometry=wkb).write_parquet(path, metadata={"geo": json.dumps(geo)})
    else:
        kind = "Point" if shapes[0].geom_type == "Point" else "MultiLineString" + " Z" * bool(shapes[0].has_z)
        columns = [column.to_numpy() for column in frame]
        options |= {"geometry_type": kind, "crs": crs, "promote_to_multi": kind != "Point"}
        pyogrio.raw.write(path, shapely.to_wkb(shapes), columns, frame.columns, **options)
    return path


def fclass(kind, *points, oneway="B", bridge="F", layer=0):
    tags = {"fclass": kind, "oneway": oneway, "maxspeed": 0, "layer": layer, "bridge": bridge, "tunnel": "F"}
    return tags | {"geometry": line(*points)}


TOWN = [
    fclass("residential", (0, 0), (2, 0), (4, 0)),
    fclass("residential", (4, 0), (4, 2), (4, 4), (0, 4)),
    fclass("primary", (0, 0), (0, 4), oneway="T"),
    fclass("steps", (0, 0), (4, 4)),
    fclass("track_grade2", (2, 0), (4, 2)),
    fclass("service", (2, 0), (2, -3)),
    fclass("secondary", (2, -3), (6, -3), (6, 2), (4, 2), (3, 2), bridge="T", layer=1),
]


def check_town(graph):
    assert steps(graph, (0, 0), (2, -3)) == 5 and steps(graph, (0, 4), (0, 0)) == 4
    assert steps(graph, (0, 0), (0, 4)) == 12 and steps(graph, (4, 0), (3, 2)) == 17
    assert graph.dropped == {"edges not for cars": 2} and graph.no_stopping.sum() == 2
    assert not any("Not read" in note for note in graph.notes)


@pytest.mark.parametrize(
    "suffix", [".geojson", ".geojsonl", ".geojsons", ".csv", ".parquet", ".shp", ".gpkg", ".fgb"]
)
def test_every_format_gives_the_same_town(tmp_path, suffix):
    check_town(read_source(save(tmp_path / f"town{suffix}", TOWN)))


@pytest.mark.parametrize("suffix", [".geojson", ".parquet", ".shp", ".gpkg", ".fgb"])
def test_a_projected_layer_with_heights(tmp_path, suffix):
    rows = [row | {"geometry": shapely.force_3d(row["geometry"], 40)} for row in TOWN]
    check_town(read_source(save(tmp_path / f"town{suffix}", rows, "EPSG:32632")))


def test_the_roads_are_found_among_other_layers(tmp_path):
    save(tmp_path / "all/gis_osm_roads_free_1.shp", TOWN[:3])
    save(tmp_path / "all/gis_osm_roads_free_2.shp", TOWN[3:])
    for name in ("railways", "waterways", "buildings_a"):
        save(tmp_path / f"all/gis_osm_{name}_free_1.shp", [fclass("rail", (0, 0), (0, 4))])
        save(tmp_path / "all.gpkg", [fclass("rail", (0, 0), (0, 4))], layer=name)
    save(tmp_path / "all.gpkg", TOWN, layer="gis_osm_roads_free")
    shutil.make_archive(tmp_path / "packed.shp", "zip", tmp_path, "all")
    shutil.make_archive(tmp_path / "packed.gpkg", "zip", tmp_path, "all.gpkg")
    for source in ("all", "packed.shp.zip", "all.gpkg", "packed.gpkg.zip"):
        check_town(graph := read_source(tmp_path / source))
        assert "gis_osm_roads_free" in graph.notes[0]
    save(tmp_path / "all/planned_roads.shp", TOWN)
    with pytest.raises(InputError, match=r"several layers.*planned_roads"):
        read_source(tmp_path / "all")


def test_all_of_a_shapefile_is_in_the_digest(tmp_path):
    path = save(tmp_path / "town.shp", TOWN)
    assert set(files_of(path)) == set(files_of(tmp_path)) == set(tmp_path.iterdir())


def test_a_shapefile_needs_only_its_table_and_may_be_in_any_encoding(tmp_path):
    path = save(tmp_path / "town.shp", [row | {"name": "Straße"} for row in TOWN], encoding="cp1252")
    for suffix in (".cpg", ".shx", ".prj"):
        path.with_suffix(suffix).unlink()
    path.with_suffix(".dbf").rename(path.with_suffix(".DBF"))
    check_town(read_source(path))
    assert len(list(tmp_path.iterdir())) == 2
    path.with_suffix(".DBF").unlink()
    with pytest.raises(InputError, match=r"needs its \.dbf"):
        read_source(path)


@pytest.mark.parametrize(
    ("name", "cut"), [("a.shp", ".shp"), ("a.shp", ".dbf"), ("a.fgb", ".fgb"), ("a.gpkg", ".gpkg")]
)
@pytest.mark.parametrize("share", [0.1, 0.7])
def test_a_layer_that_is_cut_short_is_refused(tmp_path, name, cut, share):
    path = save(tmp_path / name, TOWN)
    whole = path.with_suffix(cut).read_bytes()
    path.with_suffix(cut).write_bytes(whole[: int(len(whole) * share)])
    with pytest.raises(InputError, match=f"{name} is .*damaged"):
        read_source(path)


def test_gdal_follows_no_file_to_another(tmp_path):
    town = save(tmp_path / "other/town.shp", TOWN)
    pointer = (
        f'<OGRVRTDataSource><OGRVRTLayer name="town"><SrcDataSource>{town}</SrcDataSource></OGRVRTLayer>'
    )
    for name, start in (("a.shp", b""), ("b.shp", b"\0\0\x27\x0a" + bytes(24)), ("c.fgb", b"fgb\3fgb\1")):
        (tmp_path / name).write_bytes(start + pointer.encode() + b"</OGRVRTDataSource>")
        shutil.copy(town.with_suffix(".dbf"), (tmp_path / name).with_suffix(".dbf"))
        with pytest.raises(InputError, match=r"damaged|not a road network"):
            read_source(tmp_path / name)
    check_town(read_source(shutil.copytree(town.parent, tmp_path / "zip:a.zip!b")))


def test_only_shapefiles_and_flatgeobuf_need_the_extra(tmp_path, monkeypatch):
    paths = [save(tmp_path / f"town{suffix}", TOWN) for suffix in (".shp", ".gpkg", ".geojson", ".parquet")]
    for module in ("pyogrio", "pyproj"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="extra `zones`"):
        read_source(paths[0])
    for path in paths[1:]:
        check_town(read_source(path))


ACROSS = {"geometry": line((0, 0), (2, 0), (4, 0))}
BRIDGE = {"bridge": "yes"}


@pytest.mark.parametrize("base", [{}, {"highway": "residential"}], ids=["edges", "ways"])
@pytest.mark.parametrize(
    ("others", "tags", "expected"),
    [
        ([[(2, 2), (2, 0)]], {}, 4),
        ([[(2, 2), (2, 0), (2, -2)]], {}, 4),
        ([[(2, 2), (3, 0)]], {}, 5.2),
        ([[(2, 2), (3, 0.001)]], {}, 5.2),
        ([[(2, 2), (3, 0.01)]], {}, None),
        ([[(2, 2), (3, 0)], [(3, 0), (3, -2)]], {}, 5.2),
        ([[(2, 2), (2, 0)]], BRIDGE, 4),
        ([[(2, 2), (3, 0)]], BRIDGE, 5.2),
        ([[(2, 2), (2, 0)], [(2, 0), (2, -2)]], BRIDGE, 4),
        ([[(2, 2), (3, 0)], [(3, 0), (3, -2)]], BRIDGE, None),
        ([[(2, 2), (2, 0), (2, -2)]], BRIDGE, None),
        ([[(2, 2), (2, 0), (2, -2)]], {"tunnel": "T"}, None),
        ([[(2, 2), (2, 0), (2, -2)]], {"layer": -1}, None),
        ([[(2, 2), (2, 0), (2, -2)]], {"tunnel": "building_passage", "bridge": "F", "layer": 0}, 4),
        ([[(2, 2), (3, -2)]], {}, None),
    ],
)
def test_where_lines_meet(tmp_path, base, others, tags, expected):
    rows = [base | ACROSS, *(base | tags | {"geometry": line(*points)} for points in others)]
    graph = read_source(save(tmp_path / "a.geojson", rows))
    assert steps(graph, (0, 0), (2, 2)) == expected
    assert any("1 pairs of lines cross" in note for note in graph.notes) == (others[0][-1] == (3, -2))


def test_a_street_passes_under_a_bridge_though_it_is_cut_there_but_a_ramp_joins(tmp_path):
    north, south = ({"geometry": line((2, y), (2, 0))} for y in (2, -2))
    graph = read_source(save(tmp_path / "a.geojson", [ACROSS | BRIDGE, north, south]))
    assert steps(graph, (0, 0), (2, 2)) is None and steps(graph, (2, -2), (2, 2)) == 4
    assert steps(read_source(save(tmp_path / "a.geojson", [ACROSS | BRIDGE, north])), (0, 0), (2, 2)) == 4


@pytest.mark.parametrize(("height_m", "expected"), [(10.5, 4), (16, None)])
def test_heights_tell_a_flyover_from_a_crossing(tmp_path, height_m, expected):
    lines = line((0, 0, 10), (2, 0, 10), (4, 0, 10)), line((2, 2, 10), (2, 0, height_m), (2, -2, 10))
    graph = read_source(save(tmp_path / "a.shp", [{"geometry": shape} for shape in lines]))
    assert steps(graph, (0, 0), (2, 2)) == expected


@pytest.mark.parametrize("seed", range(5))
def test_whole_lines_give_the_ways_of_their_single_steps(tmp_path, seed):
    """The slow way is a graph with a node at every point of a lattice."""
    rng, walks = np.random.default_rng(seed), []
    for _ in range(12):
        moves = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (0, 0)])[rng.integers(5, size=8)]
        walks.append((rng.integers(6, size=2) + np.cumsum(moves, axis=0)).clip(0, 5).tolist())
    marks = rng.choice(list("BFT"), len(walks))
    arcs = {
        (a[0] * 6 + a[1], b[0] * 6 + b[1])[::side]
        for walk, mark in zip(walks, marks, strict=True)
        for a, b in pairwise(walk)
        for side in {"B": (1, -1), "F": (1,), "T": (-1,)}[mark]
    }
    slow = shortest_path(coo_array((np.ones(len(arcs)), np.array(list(arcs)).T), (36, 36)))
    rows = [fclass("service", *walk, oneway=mark) for walk, mark in zip(walks, marks, strict=True)]
    graph = read_source(save(tmp_path / "a.geojson", rows))
    for a, b in pairwise(walk[end] for walk in walks for end in (0, -1)):
        expected = slow[a[0] * 6 + a[1], b[0] * 6 + b[1]]
        assert steps(graph, a, b) == (expected if np.isfinite(expected) else None)


def test_a_lines_length_and_time_are_shared_among_its_pieces_and_parts(tmp_path):
    parts = shapely.MultiLineString([line((0, 0), (1, 0), (3, 0)), line((9, 0), (9, 1))])
    rows = [{"length_m": 480, "seconds": 40, "geometry": parts}]
    rows += [{"length_m": 120, "seconds": 5, "geometry": line((1, 0), (1, 1))}]
    graph = read_source(save(tmp_path / "a.gpkg", rows), SourceOptions(oneway=True))
    pieces = sorted(zip(graph.seconds.round(1), graph.lengths_m.round(), strict=True))
    assert pieces == [(5, 120), (10, 120), (10, 120), (20, 240)] and steps(graph, (0, 0), (9, 0)) is None


def test_two_streets_of_one_length_between_the_same_ends_are_not_twins(tmp_path):
    rows = [{"geometry": line((0, 0), (1, 0), (1, 1))}, {"geometry": line((1, 1), (0, 1), (0, 0))}]
    assert len(read_source(save(tmp_path / "a.csv", rows)).tails) == 4


def test_fclass_lines_that_are_all_one_way(tmp_path):
    rows = [fclass("primary", (0, 0), (1, 0), oneway="F"), fclass("primary", (2, 0), (1, 0), oneway="T")]
    graph = read_source(save(tmp_path / "a.shp", rows))
    assert steps(graph, (0, 0), (2, 0)) == 2 and len(graph.tails) == 2


def test_osmnxs_shapefiles_have_their_names_cut(tmp_path):
    nodes = [{"osmid": n, "geometry": shapely.Point(9 + n / 1000, 1)} for n in range(3)]
    edge = {"oneway": True, "length": 120.0, "travel_time": 12.0, "highway": "service"}
    edges = [
        edge | {"u": n, "v": n + 1, "motor_vehicle": word, "geometry": line((n, 0), (n + 1, 0))}
        for n, word in enumerate(("yes", "no"))
    ]
    save(tmp_path / "nodes.shp", nodes, "EPSG:32632")
    with pytest.warns(RuntimeWarning, match="laundered"):
        save(tmp_path / "edges.shp", edges, "EPSG:32632")
    for graph in map(read_source, (tmp_path, tmp_path / "edges.shp")):
        assert graph.seconds.tolist() == [12] and graph.dropped == {"edges closed to cars": 1}
        assert steps(graph, (0, 0), (1, 0)) == 1.1 and not graph.notes


@pytest.mark.parametrize("suffix", [".shp", ".csv", ".parquet"])
def test_tags_packed_into_one_column(tmp_path, suffix):
    packed = [{"key": "oneway", "value": "yes"}] if suffix == ".parquet" else '"lit"=>"no","oneway"=>"yes"'
    rows = [{"highway": "primary", "tags" if suffix == ".parquet" else "other_tags": packed} | ACROSS]
    graph = read_source(save(tmp_path / f"a{suffix}", [*rows, {"geometry": line((0, 0), (0, 1))}]))
    assert len(graph.tails) == 1 and graph.dropped == {"ways not for cars": 1}


def test_a_barrier_among_the_lines(tmp_path):
    bollard = {"barrier": "bollard", "geometry": shapely.Point(9.002, 1)}
    rows = [ACROSS | {"highway": "service"}, bollard, {"geometry": shapely.box(9, 1, 9.1, 1.1)}]
    graph = read_source(save(tmp_path / "a.geojson", rows, "EPSG:32632"))
    assert steps(graph, (0, 0), (4, 0)) is None and graph.dropped == {"features that are not lines": 1}


@pytest.mark.parametrize(
    "base", [{}, {"highway": "primary"}, {"fclass": "primary"}, {"u": 1, "v": 2, "seconds": 40}]
)
@pytest.mark.parametrize("column", ["gesperrt", "is_private", "access_time", "class_id", "trafdir"])
def test_a_column_that_may_close_a_street_is_named(tmp_path, base, column):
    row = base | {"name": "A", "osm_id": 7, "blank": None, "shape_leng": 0.004, column: 1} | ACROSS
    assert f"Not read: {column}. " in "".join(read_source(save(tmp_path / "a.geojson", [row])).notes)


def test_classes_under_another_name_are_known_by_their_words(tmp_path):
    rows = [{"rd_type": "Sidewalk", "geometry": line((0, 0), (0, 1))}, {"rd_type": "local"} | ACROSS]
    graph = read_source(path := save(tmp_path / "a.shp", rows))
    assert graph.dropped == {"edges not for cars": 1} and "rd_type is taken as the class" in graph.notes[0]
    assert not read_source(path, SourceOptions(columns="highway=")).dropped


def test_an_unknown_class_is_noted_though_the_edge_has_a_time(tmp_path):
    graph = read_source(save(tmp_path / "a.csv", [{"road_class": "Treppe", "seconds": 40} | ACROSS]))
    assert "unknown highway, such as 'treppe'" in "".join(graph.notes)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([{"geometry": shapely.Point(9, 1)}], "has no lines"),
        (
            [ACROSS, {"geometry": shapely.LineString([(9, 1), (9, 95), (9, 2)])}],
            "feature number 2.*not a longitude",
        ),
    ],
)
def test_bad_layers_name_the_cause(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_source(save(tmp_path / "a.geojson", rows))


def test_a_curve_is_counted(tmp_path):
    shapes = ["CIRCULARSTRING (9 1, 9.001 1.001, 9.002 1)", ACROSS["geometry"].wkt, None]
    (tmp_path / "a.json").write_text(json.dumps([{"geometry": shape} for shape in shapes]))
    assert read_source(tmp_path / "a.json").dropped == {
        "features that are curves, or whose shape is damaged": 1,
        "features that are not lines": 1,
    }


def test_a_misspelt_tag_does_not_hide_the_real_one(tmp_path):
    row = {"@id": "way/1", "id": 1, "highway": "primary", "one_way": "no", "oneway": "yes"} | ACROSS
    graph = read_source(save(tmp_path / "a.geojson", [row]))
    assert len(graph.tails) == 1 and "Not read: one_way_misspelt. " in graph.notes[-1]


@pytest.mark.parametrize("name", ["fclass", "highway"])
def test_a_layer_with_no_road_for_cars(tmp_path, name):
    graph = read_source(save(tmp_path / "a.geojson", [{name: "steps"} | ACROSS]))
    assert not len(graph.tails) and graph.dropped == {"edges not for cars": 1}


def test_tables_come_before_the_layers_beside_them(tmp_path):
    save(tmp_path / "edges.shp", TOWN)
    (tmp_path / "link.csv").write_text("from,to,length_m,oneway\n1,2,120,yes")
    (tmp_path / "node.csv").write_text("id,lat,lon\n1,50,8\n2,50.001,8")
    assert read_source(tmp_path).lengths_m.tolist() == [120]

import json
import re

import numpy as np
import polars as pl
import pyproj
import pytest
import shapely

from hailgrid.errors import InputError
from hailgrid.travel.roads import Roads
from hailgrid.travel.roads.build import build_network
from hailgrid_replay.reading.roads.overture_rules import nested
from hailgrid_replay.reading.roads.sources import read_source
from tests.replay.reading.roads.test_layers import line, save, steps


def segment(name, *points, kind="residential", **properties):
    """A segment with a connector at each of its points, named after it."""
    shape = line(*points)
    ats = shapely.line_locate_point(shape, shapely.points(shape.coords), normalized=True).tolist()
    connectors = [{"connector_id": f"{x}/{y}", "at": at} for (x, y), at in zip(points, ats, strict=True)]
    return {
        "id": name,
        "subtype": "road",
        "class": kind,
        "connectors": connectors,
        "geometry": shape,
    } | properties


def rule(kind, between=None, **when):
    return {"access_type": kind, "between": between, "when": when or None}


def ban(*sequence, final="forward", **when):
    pairs = [{"connector_id": connector, "segment_id": name} for connector, name in sequence]
    return {"sequence": pairs, "final_heading": final, "when": when or None}


def read(tmp_path, *segments):
    return read_source(save(tmp_path / "a.geojson", segments))


TOWN = [
    segment(
        "south", (0, 0), (2, 0), (4, 0), prohibited_transitions=[ban(("2/0", "side"), heading="backward")]
    ),
    segment("round", (4, 0), (4, 4), (0, 4), speed_limits=[{"max_speed": {"value": 25, "unit": "mph"}}]),
    segment(
        "west", (0, 4), (0, 0), access_restrictions=[rule("denied", heading="backward", mode=["car", "hgv"])]
    ),
    segment("steps", (0, 0), (4, 4), kind="steps"),
    segment("tram", (0, 0), (0, 4), kind="tram", subtype="rail"),
    segment("side", (2, 0), (2, -3), road_flags=[{"values": ["is_bridge"], "between": [0.5, 1.0]}]),
]


def check_town(graph):
    assert [steps(graph, (0, 0), end) for end in ((4, 4), (0, 4), (2, -3))] == [8, 12, 5]
    assert graph.lengths_m[graph.no_stopping] == pytest.approx([166.8] * 2, abs=0.1)
    assert (graph.lengths_m / graph.seconds * 3.6).max() == pytest.approx(40.23, abs=0.01)
    assert graph.dropped == {"segments not for cars": 2} and len(graph.restrictions) == 1


def as_text(write):
    return [{name: write(c) if isinstance(c, list) else c for name, c in row.items()} for row in TOWN]


def duckdb(cell):
    return re.sub(r"'([\w/]+)'(?=[,\]}])", r"\1", str(cell)).replace("None", "NULL")


@pytest.mark.parametrize("suffix", [".geojson", ".geojsonl", ".parquet"])
def test_nested_properties(tmp_path, suffix):
    check_town(graph := read_source(save(tmp_path / f"a{suffix}", TOWN)))
    assert not graph.notes


@pytest.mark.filterwarnings("ignore:Normalized")
@pytest.mark.parametrize("write", [json.dumps, str, duckdb])
@pytest.mark.parametrize("suffix", [".geojson", ".csv", ".gpkg", ".shp"])
def test_properties_written_as_text(tmp_path, suffix, write):
    check_town(read_source(save(tmp_path / f"a{suffix}", as_text(write))))


def test_a_table_with_semicolons(tmp_path):
    pl.read_csv(path := save(tmp_path / "a.csv", as_text(duckdb))).write_csv(path, separator=";")
    check_town(read_source(path))


def test_flat_records_of_json(tmp_path):
    rows = (json.dumps(row | {"geometry": row["geometry"].wkt}) for row in TOWN)
    (tmp_path / "a.json").write_text("\n".join(rows))
    check_town(read_source(tmp_path / "a.json"))


def test_lists_as_numpy_and_gdal_print_them():
    cell = np.array([{"between": np.array([0, 0.5]), "mode": np.array(["car", "it's"], object)}, {"a": None}])
    assert nested(str(cell)) == [{"between": ["0.", "0.5"], "mode": ["car", "it's"]}, {"a": None}]
    assert nested("(2:a,b)") == nested("['a' 'b']") == ["a", "b"]


def test_a_folder_of_parts(tmp_path):
    theme = tmp_path / "theme=transportation"
    for number, rows in enumerate((TOWN[:2], TOWN[2:])):
        save(theme / f"type=segment/part-0000{number}-{'ab'[number] * 36}-c000.zstd.parquet", rows)
    save(theme / "type=connector/part-00000.parquet", [{"geometry": shapely.Point(9, 1)}])
    for folder in (tmp_path, theme, theme / "type=segment"):
        check_town(read_source(folder))


def test_older_releases_give_only_the_ids_of_connectors(tmp_path):
    rows = [
        row | {"connectors": None, "connector_ids": [c["connector_id"] for c in row["connectors"]]}
        for row in TOWN
    ]
    check_town(read(tmp_path, *rows))
    over = segment("over", (2, 2), (2, 0), (1, -2)) | {"connectors": None, "connector_ids": ["a", "b"]}
    assert steps(read(tmp_path, *rows, over), (0, 0), (2, 2)) is None


def test_without_connectors_segments_meet_at_shared_points(tmp_path):
    graph = read(tmp_path, *({name: row[name] for name in ("subtype", "class", "geometry")} for row in TOWN))
    assert steps(graph, (0, 0), (2, -3)) == 5 and len(graph.notes) == 2


def test_only_a_connector_joins_segments(tmp_path):
    over = segment("over", (2, 2), (2, 0), (1, -2))
    del over["connectors"][1]
    assert steps(read(tmp_path, TOWN[0], over), (0, 0), (2, 2)) is None


def test_fractions_are_of_the_length_on_the_ellipsoid(tmp_path):
    bent = segment("bent", (0, 0), (40, 0), (40, 40))
    legs_m = pyproj.Geod(ellps="WGS84").line_lengths(*bent["geometry"].xy)
    bent["connectors"][1]["at"] = legs_m[0] / sum(legs_m)
    graph = read(tmp_path, bent)
    assert graph.lengths_m == pytest.approx([4447.2] * 2 + [4447.8] * 2, abs=0.1)


def size(dimension, comparison, value, unit):
    return [{"dimension": dimension, "comparison": comparison, "value": value, "unit": unit}]


ONE_WAY = rule("denied", heading="backward")


@pytest.mark.parametrize(
    ("kind", "rules", "expected"),
    [
        ("residential", [rule("denied")], ""),
        ("residential", [rule("denied", heading="forward")], "<"),
        ("motorway", [], "><"),
        ("residential", [rule("denied", mode=["foot", "hgv"]), rule("designated", mode=["bicycle"])], "><"),
        ("residential", [rule("denied", mode=["motor_vehicle"]), rule("allowed", mode=["bus"])], ""),
        ("residential", [rule("denied"), rule("allowed", mode=["car"])], "><"),
        ("residential", [ONE_WAY, rule("allowed", mode=["motor_vehicle"])], ">"),
        ("residential", [ONE_WAY, rule("allowed", heading="backward", mode=["bicycle"])], ">"),
        ("residential", [ONE_WAY, rule("allowed", heading="backward", mode=["car"])], "><"),
        ("residential", [ONE_WAY, rule("allowed", using=["at_destination"])], "> private"),
        ("service", [rule("allowed", recognized=["as_private"])], ">< private"),
        ("service", [rule("denied"), rule("allowed", using=["to_deliver", "to_farm"])], ">< private"),
        ("service", [rule("allowed", using=["for_forestry"])], ""),
        (
            "service",
            [rule("allowed", recognized=["as_disabled"]), rule("denied", using=["to_deliver"])],
            "><",
        ),
        ("primary", [rule("denied", vehicle=size("weight", "greater_than", 3.5, "t"))], "><"),
        ("primary", [rule("denied", vehicle=size("width", "greater_than", 5, "ft"))], ""),
        ("primary", [rule("denied", during="Mo-Fr 07:00-09:00")], ">< noted"),
        ("primary", [rule("denied", during="24/7")], ""),
        ("primary", [rule("denied", weather="snow")], ">< noted"),
        ("unknown", [], ">< noted"),
        ("driveway", [], "><"),
        ("footway", [rule("allowed"), rule("allowed", recognized=["as_private"])], ""),
        (
            "pedestrian",
            [rule("allowed", mode=["motor_vehicle"], using=["at_destination"])],
            ">< private noted",
        ),
    ],
)
def test_who_may_drive(tmp_path, kind, rules, expected):
    graph = read(tmp_path, segment("a", (0, 0), (1, 0), kind=kind, access_restrictions=rules))
    arrows = "".join(">" if graph.lons[head] > 9 else "<" for head in graph.heads)
    assert arrows + " private" * (graph.private is not None) + " noted" * bool(graph.notes) == expected
    assert graph.dropped.total() == (not expected)


def test_rules_hold_between_their_fractions(tmp_path):
    limits = [
        {"max_speed": {"value": 50, "unit": "km/h"}},
        {"max_speed": {"value": 30, "unit": "km/h"}, "between": [0, 0.25], "when": {"heading": "backward"}},
        {"max_speed": {"value": 10, "unit": "km/h"}, "when": {"mode": ["hgv"]}},
        {"min_speed": {"value": 5, "unit": "km/h"}},
    ]
    closed = [rule("denied", [0.500001, 0.75])]
    graph = read(
        tmp_path, segment("a", (0, 0), (4, 0), (8, 0), speed_limits=limits, access_restrictions=closed)
    )
    assert (graph.lengths_m / graph.seconds * 3.6).round().tolist() == [50, 30, 50, 50, 50, 50]
    assert (steps(graph, (0, 0), (4, 0)), steps(graph, (0, 0), (6, 0)), steps(graph, (6, 0), (8, 0))) == (
        4,
        None,
        2,
    )
    assert graph.dropped == {"parts of segments closed to cars": 1}


@pytest.mark.parametrize(
    ("properties", "expected"),
    [
        ({"subclass": "link"}, 30),
        ({"road_flags": [{"values": ["is_link"]}]}, 30),
        ({"subclass_rules": [{"value": "sidewalk"}]}, "not for cars"),
        ({"road_flags": [{"values": ["is_under_construction"]}]}, "under construction or abandoned"),
        ({"subtype": "water"}, "not for cars"),
        ({"subtype": "water", "access_restrictions": [rule("allowed", mode=["motor_vehicle"])]}, 15),
    ],
)
def test_subtypes_subclasses_and_flags(tmp_path, properties, expected):
    graph = read(tmp_path, segment("a", (0, 0), (1, 0), kind="primary", **properties))
    if isinstance(expected, str):
        assert graph.dropped == {f"segments {expected}": 1}
    else:
        assert graph.lengths_m / graph.seconds * 3.6 == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    ("transition", "expected"),
    [
        (ban(("2/0", "cross"), heading="forward"), ["0/0 2/0 2/1"]),
        (ban(("2/0", "cross"), final="backward"), ["0/0 2/0 2/-2", "4/0 2/0 2/-2"]),
        (ban(("2/0", "cross"), ("2/2", "top"), heading="forward"), ["0/0 2/0 2/1 2/2 4/2"]),
        (ban(("4/0", "main"), final="backward", heading="forward"), ["2/0 4/0 2/0"]),
        (ban(("2/0", "cross"), mode=["hgv"]), "for other vehicles"),
        (ban(("2/0", "cross"), during="Sa"), "that hold only at times"),
        (ban(("2/0", "elsewhere")), "on turns that the network lacks"),
    ],
)
def test_prohibited_transitions(tmp_path, transition, expected):
    main = segment("main", (0, 0), (2, 0), (4, 0), prohibited_transitions=[transition])
    graph = read(
        tmp_path, main, segment("cross", (2, -2), (2, 0), (2, 1), (2, 2)), segment("top", (2, 2), (4, 2))
    )
    names = [
        f"{round(x * 1000 - 9000)}/{round(y * 1000 - 1000)}"
        for x, y in zip(graph.lons, graph.lats, strict=True)
    ]
    turns = [
        [graph.tails[turn[0]], *graph.heads[list(turn)]] for turns in graph.restrictions for turn in turns
    ]
    if isinstance(expected, str):
        assert not turns and graph.dropped == {f"turn restrictions {expected}": 1}
    else:
        assert [" ".join(names[node] for node in turn) for turn in turns] == expected


@pytest.mark.parametrize(
    ("properties", "cause"),
    [
        ({"access_restrictions": json.dumps([ONE_WAY])[:-9]}, "access_restrictions .*cut short"),
        ({"access_restrictions": [rule("barred")]}, "'barred' is missing or unknown"),
        ({"access_restrictions": [rule("denied", [0, 40])]}, "40 is not between 0 and 1"),
        ({"access_restrictions": [rule("denied", heading="north")]}, "'north'"),
        ({"connectors": [{"at": 0}]}, "'connector_id' is missing"),
        ({"road": '{"restrictions": {}}'}, "early release"),
    ],
)
def test_rules_that_cannot_be_read_are_refused(tmp_path, properties, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, TOWN[0], segment("bad", (0, 0), (1, 0), **properties))


@pytest.mark.parametrize(
    ("source", "routes"),
    [
        ("overture-roads/segments.geojson", [1200, 1800, 800]),
        ("overture-roads/segments.parquet", [1200, 1800, 800]),
        ("fclass-lines/roads.geojson", [1200, 1800, 800]),
        ("cut-column-names/net", [1200]),
    ],
)
def test_the_shared_cases(shared, source, routes):
    roads = Roads(build_network(read_source(shared / "cases" / source)))
    ends = (50.005396, 8.008395), (50.005396, 8), (49.995503, 8.004197)
    assert [roads.metres(50, 8, *end) for end in ends[: len(routes)]] == pytest.approx(routes, abs=1)

"""Street centre lines with the codes that cities publish them in."""

import json
import sys

import polars as pl
import pyproj
import pytest

from hailgrid.errors import InputError
from hailgrid_replay.reading.roads.options import SourceOptions
from hailgrid_replay.reading.roads.sources import read_source
from tests.replay.reading.roads.test_layers import line, save, steps

A, B, C, D = (0, 0), (3, 0), (3, 4), (0, 4)
LINES = [line(A, B), line(B, C), line(C, D), line(D, A), line(A, C)]
"""Three two-way sides of a block, a side that is one-way from D to A, and a footpath across it."""


def block(path, crs="EPSG:4326", **columns):
    rows = [{name: cells[row] for name, cells in columns.items()} for row in range(len(LINES))]
    return save(path, [row | {"geometry": shape} for row, shape in zip(rows, LINES, strict=True)], crs)


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("trafdir", ["TW", "TW", "TW", "FT", "NV"]),
        ("TrafDir", ["T", "T", "T", "W", "P"]),
        ("ONEWAY", ["", "", "", "FT", "N"]),
        ("DIR_TRAVEL", ["B", "B", "B", "FT", "N"]),
        ("direction", ["Two-Way", "two way", "Both", "FT", "NV"]),
        ("one_way", ["Two Way", "Two Way", "Two Way", "One Way", "NV"]),
    ],
)
def test_codes_of_direction_and_closure_are_kept(tmp_path, column, cells):
    graph = read_source(block(tmp_path / "streets.shp", **{column: cells}))
    assert (steps(graph, A, C), steps(graph, A, D), steps(graph, D, A)) == (7, 10, 4)
    assert graph.dropped == {"edges closed to cars": 1}
    assert "Not read" not in "".join(graph.notes)


def test_n_is_no_where_nothing_else_marks_two_way_streets(tmp_path):
    graph = read_source(block(tmp_path / "streets.shp", oneway=["N", "N", "N", "FT", "N"]))
    assert (steps(graph, A, C), steps(graph, A, D)) == (5, 8)


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("travel_dir", ["NB", "SB", "EB", "WB", "B"]),
        ("pre_dir", ["N"] * 5),
        ("layer", ["STREETS"] * 4 + ["PAPER"]),
        ("valid", ["Y"] * 4 + ["N"]),
    ],
)
def test_codes_that_are_not_understood_are_named(tmp_path, column, cells):
    graph = read_source(block(tmp_path / "streets.shp", **{column: cells}))
    assert len(graph.tails) == 10 and f"Not read: {column}. " in "".join(graph.notes)


def test_lines_can_be_chosen_by_any_code(tmp_path):
    path = block(tmp_path / "streets.shp", MTFCC=["S1400"] * 4 + ["S1720"])
    graph = read_source(path, SourceOptions(where="mtfcc!=S1710|S1720"))
    assert steps(graph, A, C) == 7 and graph.dropped == {"edges not chosen by --where": 1}
    assert "Not read" not in "".join(graph.notes)
    with pytest.raises(InputError, match=r"no row .* the first has 'S1400'"):
        read_source(path, SourceOptions(where="mtfcc=road"))
    with pytest.raises(InputError, match="did you mean mtfcc"):
        read_source(path, SourceOptions(where="mtfc=1"))
    (tmp_path / "a.osm").write_text("<osm/>")
    with pytest.raises(InputError, match="--where does not apply"):
        read_source(tmp_path / "a.osm", SourceOptions(where="a=1"))


def test_a_speed_limit_with_no_unit_is_noted_with_the_flag_for_miles(tmp_path):
    path = block(tmp_path / "streets.shp", SPEEDLIMIT=[25] * 5)
    assert "km/h. --columns speed_mph=speedlimit" in "".join(read_source(path).notes)
    graph = read_source(path, SourceOptions(columns="speed_mph=speedlimit"))
    assert graph.lengths_m / graph.seconds == pytest.approx(11.176) and "km/h" not in "".join(graph.notes)


def test_links_without_their_nodes_are_refused_with_advice(tmp_path):
    (tmp_path / "link.csv").write_text("link_id,from_node_id,to_node_id,geometry\n1,1,2,\n")
    with pytest.raises(InputError, match="Give a folder"):
        read_source(tmp_path / "link.csv")


@pytest.mark.parametrize("code", [4269, 4258, 7844])
@pytest.mark.parametrize("has_id", [True, False])
def test_a_datum_near_wgs84_needs_no_library(tmp_path, monkeypatch, code, has_id):
    crs = {key: value for key, value in pyproj.CRS(code).to_json_dict().items() if has_id or key != "id"}
    geo = {"primary_column": "geometry", "columns": {"geometry": {"crs": crs}}}
    frame = pl.DataFrame({"geometry": [shape.wkb for shape in LINES]})
    frame.write_parquet(tmp_path / "a.parquet", metadata={"geo": json.dumps(geo)})
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert steps(read_source(tmp_path / "a.parquet"), A, C) == 5

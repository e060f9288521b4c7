import json

import click
import pytest
from click.testing import CliRunner

from hailgrid.errors import InputError
from hailgrid_ops.commands.roads import command

A, B = "-33.9,-70.6", "-33.902,-70.6"


def run(*arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """A short slow street, and a long fast one-way road beside it."""
    (tmp_path / "nodes.csv").write_text(f"id,lat,lon\na,{A}\nb,{B}\nc,-33.901,-70.601\nd,0,0\n")
    (tmp_path / "edges.csv").write_text(
        "from,to,length_m,oneway,seconds\na,b,230,false,60\na,c,150,true,10\nc,b,150,true,10\n"
    )
    return tmp_path


def test_build_then_route_in_the_south_west(source):
    built = source / "new" / "town.roads"
    assert "Dropped 1 nodes outside the largest strong component" in run("build", source, "--out", built)
    there = json.loads(run("route", built, A, B, "--json"))
    assert (there["metres"], there["seconds"], there["shortest_metres"]) == (300, 20, 230)
    assert pytest.approx([-33.901, -70.601], abs=2e-5) in there["points"]
    assert run("route", built, B, A) == "230.0 m in 60.0 s\n"
    assert run("route", "--speed-kmh", 36, built, A, B) == "230.0 m in 23.0 s\n"


def test_a_speed_can_be_built_in(source):
    report = json.loads(run("build", source, "--out", source / "t", "--speed-kmh", 18, "--json"))
    assert (report["nodes"], report["edges"]) == (3, 4)
    assert run("route", source / "t", A, B) == "230.0 m in 46.0 s\n"


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ("-33.95,-70.6", "too far from a road"),
        ("-70.6,-33.9", "swapped"),
        ("north", "LAT,LON"),
        ("95,0", "Earth"),
    ],
)
def test_bad_points(source, point, cause):
    run("build", source, "--out", source / "t")
    with pytest.raises(InputError, match=cause):
        run("route", source / "t", A, point)


def test_flags_say_what_the_tables_do_not(tmp_path):
    (tmp_path / "nodes.csv").write_text("nr,ost,nord\n1,500000,5538631\n2,500000,5538931\n")
    (tmp_path / "edges.csv").write_text("von,nach,km,dauer\n1,2,0.3,0.5\n")
    columns = "id=nr,x=ost,y=nord,from=von,to=nach,minutes=dauer"
    run(
        "build",
        tmp_path,
        "--out",
        tmp_path / "t",
        "--columns",
        columns,
        "--crs",
        "EPSG:32632",
        "--oneway",
        "no",
    )
    assert run("route", tmp_path / "t", "50.0027,9", "50,9") == "300.0 m in 30.0 s\n"


def test_a_traces_columns_and_crs_do_not_reach_the_roads(source, monkeypatch):
    monkeypatch.setenv("HAILGRID_CRS", "e6")
    (source / "all.toml").write_text('columns = "time=booked"\ncrs = "e6"\n')
    flags = ["--out", str(source / "t"), "--config", str(source / "all.toml")]
    trace = click.Command("simulate", params=[click.Option(["--columns"]), click.Option(["--crs"])])
    cli = click.Group(commands={"roads": command, "simulate": trace})
    assert CliRunner().invoke(cli, ["roads", "build", str(source), *flags]).exit_code == 0
    assert run("route", source / "t", B, A) == "230.0 m in 60.0 s\n"


def town(tmp_path, *ways):
    """Each way is its tags and its points, in steps of 111.2 m north and east. Equal points are one node."""
    features = [
        {
            "properties": dict(tag.split("=") for tag in tags.split()),
            "geometry": {"type": "LineString", "coordinates": [[e / 1000, n / 1000] for n, e in points]},
        }
        for tags, *points in ways
    ]
    (tmp_path / "town.json").write_text(json.dumps({"features": features}))
    run("build", tmp_path / "town.json", "--out", tmp_path / "t")
    return tmp_path / "t"


def ride(built, *points):
    """The steps and the seconds between two points."""
    answer = json.loads(run("route", built, *(f"{n / 1000},{e / 1000}" for n, e in points), "--json"))
    return round(answer["metres"] / 111.195, 1), answer["seconds"]


STREET = "highway=residential"


def test_a_point_is_on_its_own_street_and_never_on_the_bridge_above(tmp_path):
    built = town(
        tmp_path,
        (STREET, (0, 0), (0, 9), (0.2, 9), (0.2, 4), (0.2, 1)),
        (STREET, (0.2, 4), (3, 4), (3, 6)),
        ("highway=primary bridge=viaduct", (3, 6), (-3, 6)),
    )
    assert ride(built, (0, 4), (0, 7))[0] == 3 and ride(built, (0.03, 6), (0, 7))[0] == 1


@pytest.mark.parametrize(("tags", "across"), [("access=private", 18), ("access=no taxi=yes", 6)])
def test_trips_start_on_private_roads_but_pass_only_through_taxi_roads(tmp_path, tags, across):
    built = town(
        tmp_path,
        (STREET, (0, 0), (0, 1), (0, 7), (4, 7), (4, 1), (4, 0)),
        (f"highway=service {tags}", (0, 1), (1, 1), (4, 1)),
        (f"highway=service {tags}", (1, 1), (1, 4)),
    )
    assert ride(built, (0, 0), (4, 0))[0] == across
    assert ride(built, (1, 3), (0, 0))[0] == 4 and ride(built, (4, 0), (3, 1))[0] == 2


def test_a_ferry_is_taken_or_named(tmp_path):
    shores = (STREET, (0, 0), (0, 4), (0, 9)), (STREET, (0, 4), (-1, 4)), (STREET, (1, 0), (1, 8))
    built = town(tmp_path, *shores, ("route=ferry motorcar=yes duration=0:07", (0, 0), (1, 0)))
    assert ride(built, (1, 5), (0, 5)) == (11, pytest.approx(420 + 200.2, abs=0.5))
    with pytest.raises(InputError, match=r"no road or car ferry.*1 ferries that do not say"):
        ride(town(tmp_path, *shores, ("route=ferry", (0, 0), (1, 0))), (1, 5), (0, 5))


def test_a_refusal_names_closed_roads(tmp_path):
    built = town(tmp_path, (STREET, (0, 0), (0, 4)), (f"{STREET} access=no", (0, 0), (-5, 0)))
    with pytest.raises(InputError, match=r"too far from a road.*1 ways closed to cars"):
        ride(built, (-4, 0), (0, 1))


@pytest.mark.parametrize(("side", "seconds"), [("right", 40), ("left", 80)])
def test_the_driving_side_decides_which_way_a_kerb_faces(tmp_path, side, seconds):
    built = town(tmp_path, (STREET, (0, 0), (0, 4)))
    report = run("build", tmp_path / "town.json", "--out", built, "--drive-on", side)
    assert ("keep to the left" in report) == (side == "left")
    assert ride(built, (-0.05, 1), (-0.05, 3))[1] == pytest.approx(seconds, abs=0.5)


def test_notes_are_reported(source):
    (source / "edges.csv").write_text("from,to,length_m,speed\na,b,230,30\nb,a,230,30\n")
    assert "Note: speed is taken as km/h" in run("build", source, "--out", source / "t")
    assert len(json.loads(run("build", source, "--out", source / "t", "--json"))["notes"]) == 1


def test_the_source_is_never_overwritten(source):
    with pytest.raises(InputError, match="source itself"):
        run("build", source, "--out", source / "edges.csv")

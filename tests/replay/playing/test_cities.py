"""Runs of two cities that have their own roads, tariffs and real speeds."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner
from msgspec.structs import astuple

from hailgrid.errors import InputError
from hailgrid.model import Assigned, Online, Order
from hailgrid.settings import Settings
from hailgrid.travel.sphere import great_circle_m
from hailgrid_ops.cli import hailgrid
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording.files import read_records, read_traffic
from tests.support.cities import SLOUGH, SWIFT, T0, cities_file, door, entry, trace_of_both, two_towns
from tests.support.roads import town, write_folder

WORKLOAD = Workload(trace_of_both(), fleet=40)


def run(*arguments):
    return CliRunner().invoke(hailgrid, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("world", "policy"),
    [
        ({"roam": True}, "lookahead"),
        ({"fleet": None}, "pool-pbm"),
        ({"mishaps": Mishaps(), "roam": True}, "nearest"),
    ],
    ids=["roaming", "pooling", "mishaps"],
)
def test_both_cities_are_served_at_their_own_prices_and_the_audit_agrees(tmp_path, world, policy):
    settings = Settings(policy=policy, cities=two_towns(tmp_path), base_fee=0, cost_per_km=0)
    summary = simulate(replace(WORKLOAD, **world), settings, partitions=3, out=tmp_path / "run")
    assert not summary["rejected"] and audit(tmp_path / "run").breaches == []
    for city, name, price in zip(summary["cities"], ("Swift", "Slough"), (7, 3), strict=True):
        assert (city["name"], city["orders"], city["revenue"]) == (name, 60, price * city["assigned"])
        assert city["assigned"] > 40


def test_cities_whose_real_speeds_differ_twofold_each_learn_their_own(tmp_path):
    cities = cities_file(
        tmp_path, entry("Swift", SWIFT, world_speed_kmh=24), entry("Slough", SLOUGH, world_speed_kmh=12)
    )
    workload = Workload(trace_of_both(300, 4.0), fleet=60, mishaps=Mishaps.parse("none"))
    simulate(workload, Settings(policy="nearest", cities=cities), partitions=2, out=tmp_path / "run")
    models, rides_s = read_traffic(tmp_path / "run"), {0: [], 1: []}
    for record in list(read_records(tmp_path / "run"))[-60:]:
        if isinstance(record, Assigned):
            pickup, dropoff = record.plan[-2:]
            metres = great_circle_m(pickup.lat, pickup.lon, dropoff.lat, dropoff.lon)
            rides_s[models[record.traffic].region].append((metres, dropoff.at - pickup.at))
    speeds_kmh = [3.6 * sum(m for m, _ in rides) / sum(s for _, s in rides) for rides in rides_s.values()]
    assert speeds_kmh == pytest.approx([24, 12], rel=0.08)
    assert audit(tmp_path / "run").breaches == []


def test_riders_who_share_a_car_to_a_slower_city_are_timed_by_their_own(tmp_path):
    cities = cities_file(tmp_path, entry("Swift", SWIFT, speed_kmh=90), entry("Slough", SLOUGH, speed_kmh=9))
    orders = [Order(f"o{n}", T0, *door(SWIFT), *door(SLOUGH, n, n)) for n in range(2)]
    orders.append(Order("local", T0 + 12_000, *door(SLOUGH), *door(SLOUGH, 0, 0)))
    workload = Workload(Trace.of(Trip(order) for order in orders), [Online("car", T0 - 1, *door(SWIFT))])
    settings = Settings(policy="pool-least-delay", cities=cities)
    summary = simulate(workload, settings, partitions=2, out=tmp_path / "run")
    assert [city["assigned"] for city in summary["cities"]] == [2, 1]
    assert audit(tmp_path / "run").breaches == []


def test_the_command_keeps_both_cities_of_a_foreign_file_and_builds_their_roads(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    cities = Path(two_towns(tmp_path))
    write_folder(tmp_path / "slough", town(1, lat=SLOUGH[0], lon=SLOUGH[1], two_way=True))
    cities.write_text(cities.read_text().replace("slough.roads", "slough"))
    rows = [",".join(map(str, astuple(trip.order)[1:6])) for trip in WORKLOAD.trace.trips()]
    header = "pickup_datetime,pickup_latitude,pickup_longitude,dropoff_latitude,dropoff_longitude"
    (trips := tmp_path / "trips.csv").write_text("\n".join([header, *rows]))
    said = run("simulate", trips, "--cities", cities, "--fleet", 60, "--policy", "nearest").output
    assert "Swift: 60 of 60 served" in said and "prices of 420.00" in said
    assert "Slough: 60 of 60 served" in said and "prices of 180.00" in said
    compared = run("compare", trips, "--cities", cities, "--policies", "nearest", "--seeds", 1, "--jobs", 1)
    assert compared.exit_code == 0 and "nearest" in compared.stdout
    with pytest.raises(InputError, match="hindsight works in one city at a time"):
        run("simulate", trips, "--cities", cities, "--policy", "hindsight")


def test_the_audit_judges_prices_by_city_and_finds_roads_that_have_moved(tmp_path):
    (first := tmp_path / "first").mkdir()
    simulate(
        WORKLOAD, Settings(policy="nearest", cities=two_towns(first)), partitions=2, out=tmp_path / "run"
    )
    moved = shutil.move(first, tmp_path / "moved")
    with pytest.raises(InputError, match=r"swift\.roads is gone; give it again with --cities"):
        audit(tmp_path / "run")
    assert run("audit", tmp_path / "run", "--cities", moved / "cities.toml").exit_code == 0

    (moved / "swift.toml").write_text("[[rate]]\nflat = 8")
    info = json.loads((tmp_path / "run/run.json").read_text())
    info["settings"]["cities"] = Settings(cities=str(moved / "cities.toml")).cities
    (tmp_path / "run/run.json").write_text(json.dumps(info))
    breaches = audit(tmp_path / "run").breaches
    assert {breach.rule for breach in breaches} == {"wrong_price"} and len(breaches) == 60


@pytest.mark.parametrize(
    ("corners", "more", "cause"),
    [
        ([SWIFT], {}, "50% of the demand, as at lat -33.90, lon -67.60, is over 100 km from every city"),
        ([SWIFT, SLOUGH, (10, 10)], {}, "no order within 100 km of the city 'c2'"),
        ([SWIFT, SLOUGH], {"partitions": 1}, "need at least 2 partitions"),
    ],
)
def test_cities_that_are_not_the_traces_are_refused(tmp_path, corners, more, cause):
    cities = cities_file(tmp_path, *(entry(f"c{number}", corner) for number, corner in enumerate(corners)))
    with pytest.raises(InputError, match=cause):
        simulate(WORKLOAD, Settings(cities=cities), **{"partitions": 3, **more})

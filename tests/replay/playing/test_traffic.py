"""Fitted traffic: its file, its command, and runs that start from it or are driven by it."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner

from hailgrid.errors import InputError
from hailgrid.learning import open_weekly
from hailgrid.settings import Settings
from hailgrid.travel import GreatCircle, at_time
from hailgrid_ops.commands.traffic import command
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.traces import Trace
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording.files import TRAFFIC, read_records, read_run, read_traffic
from hailgrid_streams.wire.formats import encode, read_control
from tests.support.runs import town
from tests.support.traffic import FREE, LAT, LON, MONDAY, rush_hour_trace

FIXTURES = Path(__file__).parents[2] / "fixtures"
WEST = (LAT + 0.01, LON + 0.005, LAT + 0.03, LON + 0.008)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traffic")
    rush_hour_trace().export(folder / "trips.csv")
    arguments = [
        "fit",
        str(folder / "trips.csv"),
        "--out",
        str(folder / "city.traffic"),
        "--json",
        "--keep-strays",
    ]
    result = CliRunner().invoke(command, arguments, catch_exceptions=False)
    return folder / "city.traffic", json.loads(result.stdout)


def monday_morning(**rest):
    trips = [trip for trip in rush_hour_trace(600).trips() if trip.order.time < MONDAY + 9 * 3600]
    return Workload(Trace.of(trips), fleet=120, report_every_s=30, **rest)


def test_the_fit_reports_its_error_on_trips_that_it_held_out(fitted):
    report = fitted[1]
    assert report["held_out"]["rides"] == round((report["rides"] + report["held_out"]["rides"]) / 10)
    assert 0.12 < report["held_out"]["mean"] < 0.22 < 0.3 < report["without_model"]["mean"]


@pytest.mark.parametrize("free", [FREE, GreatCircle(45)])
def test_a_file_times_a_leg_by_the_hour_and_the_day_whatever_the_starting_speed(fitted, free):
    for path in (fitted[0], FIXTURES / "traffic-v1.traffic"):
        travel = open_weekly(path).travel(free)
        hours = (8.5, 12.5, 5 * 24 + 8.5, 7 * 24 + 24 + 8.5)
        found = [at_time(travel, MONDAY + hour * 3600).seconds(*WEST) / FREE.seconds(*WEST) for hour in hours]
        assert found == pytest.approx([4, 2, 2, 4], rel=0.2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data.replace(b'"spread":0', b'"spread":1'), "checksum"),
        (lambda data: data.replace(b'"version":1', b'"version":2'), "upgrade Hailgrid"),
        (lambda data: b"order_id,time\n", "not a traffic file"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(fitted, tmp_path, change, cause):
    (tmp_path / "bad").write_bytes(change(fitted[0].read_bytes()))
    with pytest.raises(InputError, match=cause):
        simulate(monday_morning(), Settings(traffic=str(tmp_path / "bad")))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_that_a_json_tool_has_rewritten_is_the_same_model(fitted, tmp_path, encoding):
    for path in (fitted[0], FIXTURES / "traffic-v1.traffic"):
        text = json.dumps(json.loads(path.read_text()), sort_keys=True, indent=2).replace(".0,", ",")
        (copy := tmp_path / path.name).write_text(text, encoding)
        assert open_weekly(copy) == open_weekly(path)


def test_a_run_starts_from_a_file_and_passes_its_audit(fitted, tmp_path):
    summary = simulate(
        monday_morning(), Settings(policy="nearest", traffic=str(fitted[0])), partitions=2, out=tmp_path
    )
    assigned = [record for record in read_records(tmp_path) if hasattr(record, "pickup_at")]
    assert len(assigned) > 50
    assert all(record.traffic in read_traffic(tmp_path) for record in assigned)
    assert (audit(tmp_path).breaches, summary["refused"]) == ([], {})


def test_real_traffic_is_learnt_unseen_and_the_audit_needs_the_models(fitted, tmp_path):
    load, settings = (
        monday_morning(mishaps=FleetOptions(world_traffic=str(fitted[0])).rates()),
        Settings(policy="nearest"),
    )
    fixed = simulate(load, replace(settings, traffic="fixed"))
    learnt = simulate(load, settings, partitions=2, out=tmp_path)
    assert abs(learnt["lateness_s"]["mean"]) < fixed["lateness_s"]["mean"] / 2
    assert audit(tmp_path).breaches == []
    page = (tmp_path / "report.html").read_text()
    assert "Predicted and real times" in page
    assert str(fitted[0].parent) not in page
    (tmp_path / TRAFFIC).write_bytes(gzip.compress(b""))
    with pytest.raises(InputError, match="lacks traffic model"):
        audit(tmp_path)


@pytest.mark.parametrize(
    ("policy", "roam"), [("nearest", True), ("pool-insertion", False), ("pool-insertion", True)]
)
def test_where_cars_keep_to_their_plans_learning_changes_nothing(policy, roam):
    load, settings = (
        replace(town(), fleet=40, roam=roam),
        Settings(policy=policy, stop_time_s=20, reposition=not roam),
    )
    learnt, fixed = (
        simulate(load, replace(settings, traffic=mode), partitions=2) for mode in ("learn", "fixed")
    )
    assert learnt | {"dispatch_seconds": 0} == fixed | {"dispatch_seconds": 0}


def test_settings_stored_with_no_word_of_traffic_or_kept_cars_leave_them_off():
    grid = read_run(FIXTURES / "run-v1").grid
    assert read_run(FIXTURES / "run-v1").settings.traffic == "fixed"
    record = {"type": "cluster", "epoch": 1, "grid": grid, "first_grid": grid, "output_partitions": 1}
    old = read_control(encode(record | {"settings": {}})).settings
    assert (old.traffic, old.booking_reach_s) == ("fixed", 0)
    assert read_control(encode(record | {"settings": Settings()})).settings == Settings()

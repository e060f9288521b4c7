"""Runs with `--reassign`: what the world does in a move, what the summary says of it, and what the audit allows."""

import csv
import dataclasses
import json

import pytest
from click.testing import CliRunner

from hailgrid.model import Assigned, Cancel, Cancelled, Expired, Released, Stop, Waypoint
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_ops.cli import hailgrid
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.judging.audit.moves import check_moves
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.playing.world import World
from hailgrid_replay.recording import read_records
from hailgrid_replay.recording.moves import MoveCounts
from tests.support.runs import T0, TEN_METRES_A_SECOND, at, town, trip, workload

SETTINGS = Settings(policy="batch", speed_kmh=TEN_METRES_A_SECOND, reassign=True)
TRAVEL = open_travel(SETTINGS)


def given(driver_id, time, pickup_s, *, attempt=1, version=1, before=()):
    """Order `o`, at 5,000 m, for a car at 0."""
    plan = (
        *before,
        Stop("o", "pickup", *at(5000), T0 + pickup_s),
        Stop("o", "dropoff", *at(6000), T0 + pickup_s + 100),
    )
    times = T0 + pickup_s, T0 + pickup_s + 100
    return Assigned(
        "o", driver_id, T0 + time, attempt, *times, plan, Waypoint(*at(0), T0 + time), version, 0, "batch"
    )


def taken(driver_id, time, metres=0, *, attempt=1, version=2, plan=(), reason="reassigned"):
    origin = Waypoint(*at(metres), T0 + time)
    return Released(
        "o", T0 + time, attempt, reason, driver_id=driver_id, plan=plan, origin=origin, version=version
    )


@pytest.mark.parametrize(("reason", "cancels"), [("reassigned", 0), ("driver_declined", 1)])
def test_a_rider_does_not_give_up_between_the_records_of_a_move(reason, cancels):
    world = World(workload([trip("o", 0, 5000, 6000, quits=50)], []), SETTINGS, TRAVEL)
    world.events_until(T0)
    for record in (given("a", 0, 500), taken("a", 40, reason=reason)):
        world.observe(record)
    assert sum(isinstance(event, Cancel) for event in world.events_until(T0 + 60)) == cancels
    assert not world.done


@pytest.mark.parametrize("reassign", [True, False])
def test_a_run_lasts_until_the_last_pickup_only_if_orders_can_move(reassign):
    world = World(
        workload([trip("o", 0, 5000, 6000)], []), dataclasses.replace(SETTINGS, reassign=reassign), TRAVEL
    )
    world.events_until(T0)
    world.observe(given("a", 0, 500))
    assert world.done is not reassign
    if reassign:
        assert world.next_time() == T0 + 500
        world.events_until(T0 + 500)
        assert world.done


EARLIER = (Stop("p", "dropoff", *at(1000), T0 + 100),)


@pytest.mark.parametrize(
    ("records", "moves", "wasted_km"),
    [
        ([given("a", 0, 500), taken("a", 150, 1500)], 1, 1.5),
        ([given("a", 0, 500, before=EARLIER), taken("a", 150, 1500)], 1, 0.5),
        ([given("a", 0, 500, before=EARLIER), taken("a", 50, 500, plan=EARLIER)], 1, 0.0),
        ([given("a", 0, 500), taken("a", 150, 1500, reason="driver_stalled")], 0, 0.0),
    ],
)
def test_only_the_way_towards_the_pickup_is_wasted(records, moves, wasted_km):
    counted = MoveCounts(TRAVEL)
    for record in records:
        counted.note_record(record)
    assert counted.figures(4) == {
        "moves": moves,
        "moves_per_order": moves / 4,
        "moved_share": moves / 4,
        "wasted_km": wasted_km,
    }


def moved(*steps):
    """An order that goes from car to car, each step being a time and the new pickup time."""
    records = [given("d0", 0, 500)]
    for number, (time, pickup_s) in enumerate(steps):
        records += [
            taken(f"d{number}", time, attempt=number + 1),
            given(f"d{number + 1}", time, pickup_s, attempt=number + 2),
        ]
    return records


UNKIND = [
    (moved((10, 560), (20, 300)), [], []),
    (moved((10, 562)), ["moved_to_later_car"], []),
    (moved((495, 496)), ["moved_too_late"], []),
    (moved((10, 400), (20, 300), (30, 200)), ["moved_too_often"], ["moved_too_often"]),
    ([*moved(), taken("d0", 10), Cancelled("o", T0 + 10, 2, "cancelled_by_rider")], [], []),
    (
        [*moved(), taken("d0", 10), Expired("o", T0 + 600, 2, "no_driver_in_reach")],
        ["move_unfinished"],
        ["move_unfinished"],
    ),
]


@pytest.mark.parametrize(("records", "rules", "with_mishaps"), UNKIND)
def test_the_audit_finds_each_unkind_move(records, rules, with_mishaps):
    assert [breach.rule for breach in check_moves(records, SETTINGS, punctual=True)] == rules
    assert [breach.rule for breach in check_moves(records, SETTINGS, punctual=False)] == with_mishaps


def test_a_whole_run_counts_its_moves_and_is_audited_by_its_own_limits(tmp_path):
    summary = simulate(dataclasses.replace(town(), fleet=20), SETTINGS, partitions=2, out=tmp_path)
    moves = sum(getattr(record, "reason", None) == "reassigned" for record in read_records(tmp_path))
    assert summary["moves"] == moves > 0
    assert 0 < summary["wasted_km"] < summary["empty_km"]
    assert "Moves per order" in (tmp_path / "report.html").read_text()
    assert audit(tmp_path).breaches == []
    run = json.loads((tmp_path / "run.json").read_text())
    for change, rule in (
        ({"move_cutoff_s": 3000}, "moved_too_late"),
        ({"reassign": False}, "released_without_cause"),
    ):
        (tmp_path / "run.json").write_text(json.dumps(run | {"settings": run["settings"] | change}))
        assert [breach.rule for breach in audit(tmp_path).breaches] == [rule] * moves


def test_compare_shows_moves_beside_a_policy_that_makes_none(tmp_path):
    town().trace.export(tmp_path / "orders.csv")
    flags = "--policies batch,batch:reassign=on --fleet 20 --speed-kmh 36 --seeds 1 --jobs 1 --no-hindsight"
    arguments = ["compare", str(tmp_path / "orders.csv"), *flags.split(), "--out", str(tmp_path / "out")]
    assert "wasted km" in CliRunner().invoke(hailgrid, arguments, catch_exceptions=False).output
    with (tmp_path / "out/runs.csv").open() as file:
        assert [float(row["moves_per_order"]) > 0 for row in csv.DictReader(file)] == [False, True]

"""Each rule is broken in a run that passes, by changing one of its files."""

import shutil
from pathlib import Path

import pytest

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid_replay.judging.audit import RULES, audit
from hailgrid_replay.playing.simulate import simulate
from tests.replay.judging.test_audit_areas import DAMAGE as AREAS_DAMAGE
from tests.replay.judging.test_audit_jobs import DAMAGE as JOBS_DAMAGE
from tests.replay.judging.test_audit_preferences import DAMAGE as PREFERENCES_DAMAGE
from tests.replay.judging.test_audit_rough import DAMAGE as ROUGH_DAMAGE
from tests.replay.playing.test_moves import UNKIND
from tests.support.damage import EVENTS, RECORDS, also, both, log, message, row, rows, setting, without
from tests.support.runs import T0, TEN_METRES_A_SECOND, at, driver, trip, workload


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """`d` drives `a` from 10 to 110 s, and `b` from 130 to 180 s; `c` quits."""
    out = tmp_path_factory.mktemp("clean")
    trips = [trip("a", 0, 100, 1100), trip("b", 20, 1300, 1800, seats=2), trip("c", 30, 0, 100, quits=70)]
    simulate(
        workload(trips, [driver("d", 0, 0)]),
        Settings(policy="nearest", speed_kmh=TEN_METRES_A_SECOND),
        out=out,
    )
    assert audit(out) == (3, 1, [])
    return out


@pytest.fixture
def run(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "run")


def released(attempt):
    return {"type": "released", "order_id": "a", "time": T0, "attempt": attempt, "reason": "driver_declined"}


DECLINED_FIRST = log(RECORDS, lambda found: [found[0] | {"attempt": 0}, released(0), *found])
B_GIVEN_EARLY = both(without(EVENTS, "dropped_off", "a"), message(RECORDS, "assigned", "b", time=T0 + 20))

DAMAGE = [
    ("illegal_sequence", log(RECORDS, lambda found: [*found, found[0]])),
    ("illegal_sequence", log(RECORDS, lambda found: [found[0], released(1), *found])),
    ("no_outcome", log(RECORDS, lambda found: [*found, released(1)])),
    ("no_outcome", rows(lambda table: [table["a"], table["b"]])),
    ("repeated_outcome", rows(lambda table: [*table.values(), table["c"]])),
    ("unknown_order", row("c", order_id="z")),
    ("unknown_order", log(EVENTS, lambda f: [m for m in f if m.get("order_id") != "c"])),
    ("malformed_row", row("c", status="lost")),
    ("malformed_row", row("c", driver_id="d")),
    ("malformed_row", row("c", reason="")),
    ("malformed_row", row("a", pickup_at="soon")),
    ("row_differs", row("c", status="expired")),
    ("row_differs", row("b", dropoff_at=T0 + 181)),
    ("summary_differs", lambda run: (run / "summary.json").write_text('{"orders": 3, "assigned": 3}')),
    ("summary_differs", lambda run: (run / "summary.json").unlink()),
    ("out_of_order", row("b", decided_at=T0 + 10)),
    ("cancelled_unasked", log(EVENTS, lambda found: [m for m in found if m["type"] != "cancel"])),
    ("assigned_to_decliner", DECLINED_FIRST),
    ("double_booking", row("b", decided_at=T0 + 20, pickup_at=T0 + 100)),
    ("double_booking", message(RECORDS, "assigned", "b", version=2)),
    ("double_booking", B_GIVEN_EARLY),
    ("driver_not_working", row("b", driver_id="stranger")),
    ("driver_not_working", message(EVENTS, "online", end_time=T0 + 100)),
    ("assigned_to_avoided", message(EVENTS, "order", "b", avoid=["x", "d"])),
    (
        "missing_tag",
        both(message(EVENTS, "order", "b", requires=["xl", "van"]), message(EVENTS, "online", tags=["xl"])),
    ),
    ("picked_up_early", message(EVENTS, "order", "b", pickup_after=T0 + 131)),
    ("too_many_trips", message(EVENTS, "online", max_trips=1)),
    ("pickup_too_far", setting(max_pickup_s=19)),
    ("waited_too_long", setting(max_wait_s=109)),
    ("missed_deadline", message(EVENTS, "order", "b", pickup_by=T0 + 129)),
    ("missed_deadline", message(EVENTS, "order", "b", dropoff_by=T0 + 179)),
    ("detour_too_long", row("b", dropoff_at=T0 + 221)),
    ("too_many_seats", setting(seats=1)),
    ("too_many_seats", lambda run: (setting(seats=2)(run), row("b", pickup_at=T0 + 100)(run))),
    ("past_end_of_shift", message(EVENTS, "online", end_time=T0 + 179)),
    ("past_end_of_shift", message(EVENTS, "online", end_time=T0 + 359, dest_lat=at(0)[0], dest_lon=at(0)[1])),
    (
        "share_too_small",
        lambda run: (
            setting(policy="hitch")(run),
            message(EVENTS, "online", dest_lat=at(0)[0], dest_lon=at(0)[1])(run),
        ),
    ),
    ("impossible_drive", row("b", dropoff_at=T0 + 179)),
    ("impossible_drive", message(EVENTS, "online", lat=at(-50)[0])),
    ("impossible_drive", row("b", decided_at=T0 + 120)),
    ("impossible_drive", setting(stop_time_s=1)),
]


@pytest.mark.parametrize(
    ("rule", "damage"), DAMAGE, ids=[f"{n}-{rule}" for n, (rule, _) in enumerate(DAMAGE)]
)
def test_a_breach_is_named(run, rule, damage):
    damage(run)
    assert rule in {breach.rule for breach in audit(run).breaches}


def test_every_rule_is_broken_here_or_on_a_rough_day_or_in_a_move():
    in_moves = {rule for _, rules, _ in UNKIND for rule in rules}
    assert {
        rule for rule, *_ in DAMAGE + ROUGH_DAMAGE + AREAS_DAMAGE + JOBS_DAMAGE + PREFERENCES_DAMAGE
    } | in_moves == RULES.keys() - {"booking_left"}  # test_audit_bookings.py breaks that one.


@pytest.mark.parametrize(
    "edit",
    [
        setting(max_pickup_s=20, max_wait_s=110, max_detour=1, seats=2),
        message(EVENTS, "online", end_time=T0 + 360, dest_lat=at(0)[0], dest_lon=at(0)[1], max_trips=2),
        log(EVENTS, lambda found: found + found),
        log(RECORDS, lambda found: found[::-1]),
        rows(lambda table: reversed(table.values())),
    ],
)
def test_limits_met_exactly_repeats_and_another_order_are_no_breach(run, edit):
    edit(run)
    assert audit(run).breaches == []


DESK = {"time": T0 + 50, "pickup_lat": 40.0, "pickup_lon": -3.0}


@pytest.mark.parametrize(
    ("rule", "damage", "desk"),
    [
        (
            "pickup_too_far",
            setting(max_pickup_s=19),
            {"type": "override", "action": "assign", "driver_id": "d"},
        ),
        (
            "assigned_to_decliner",
            DECLINED_FIRST,
            {"type": "override", "action": "assign", "driver_id": "d", "order_id": "a"},
        ),
        (
            "cancelled_unasked",
            without(EVENTS, "cancel", "c"),
            {"type": "override", "action": "finish", "order_id": "c"},
        ),
        ("double_booking", B_GIVEN_EARLY, {"type": "override", "action": "finish", "order_id": "a"}),
        ("impossible_drive", row("b", dropoff_at=T0 + 179), {"type": "change"}),
        ("detour_too_long", row("b", dropoff_at=T0 + 221), {"type": "change"}),
        ("waited_too_long", setting(max_wait_s=109), {"type": "change", "pickup_after": T0 + 100}),
    ],
)
def test_what_the_desk_asked_for_is_no_breach(run, rule, damage, desk):
    damage(run)
    assert rule in {breach.rule for breach in audit(run).breaches}
    also(EVENTS, **{"order_id": "b", **DESK, **desk})(run)
    assert rule not in {breach.rule for breach in audit(run).breaches}


def test_a_run_stored_in_format_1_is_still_judged():
    """The fixture must never be regenerated."""
    found = audit(Path(__file__).parents[2] / "fixtures/run-v1")
    assert (found.orders, found.breaches) == (12, [])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda run: (run / RECORDS).unlink(), "has no records.jsonl.gz"),
        (lambda run: (run / EVENTS).write_bytes((run / EVENTS).read_bytes()[:-20]), "damaged at line"),
        (lambda run: (run / "run.json").write_text('{"v": 3}'), "format version 3"),
        (lambda run: (run / "run.json").write_text("{"), "damaged"),
        (
            lambda run: (run / "outcomes.csv").write_text("order_id,status\na,assigned\n"),
            "no column driver_id",
        ),
        (setting(roads="gone.roads"), "give it again with --roads"),
    ],
)
def test_a_folder_that_cannot_be_judged_is_an_error(run, damage, cause):
    damage(run)
    with pytest.raises(InputError, match=cause):
        audit(run)

"""The short form of the fault suite, and the proof that its check can fail."""

import pytest

from hailgrid.model import Assigned, Cancelled, Expired, Released, Stop, Waypoint
from tests.support.crashing import STEPS
from tests.support.faults import run_faults
from tests.support.live_fleet import breaches

SHORT_FORM = [
    *(f"kill_{step}" for step in STEPS),
    *("freeze", "broker_crash", "join_and_leave", "stop_all", "repartition", "repartition_killed"),
]


@pytest.mark.kafka
@pytest.mark.timeout(900)
def test_nothing_is_lost_and_nobody_is_booked_twice(broker, prefix, tmp_path):
    found, kinds = run_faults(broker, prefix, tmp_path, seed=7, names=SHORT_FORM, policy="nearest")
    assert not found
    assert kinds.keys() >= {"assigned", "released", "cancelled", "rejected"}


def assigned(order_id, version, attempt=1, time=10.0, stops=""):
    plan = tuple(
        Stop(name, "dropoff" if name in stops[:n] else "pickup", 0, 0, 0) for n, name in enumerate(stops)
    )
    return Assigned(order_id, "d", time, attempt, 0, 0, plan, Waypoint(0, 0, 0), version, 0, "nearest")


def released(order_id, version):
    return Released(order_id, 10.0, 1, "driver_declined", driver_id="d", plan=(), version=version)


LEGAL = [assigned("a", 1), released("a", 2), assigned("b", 3), assigned("a", 5, attempt=2, time=20.0)]


def check(records, busy_drivers=True):
    return breaches({"a": None, "b": None}, set(), {("d", "b"): 15.0}, records, busy_drivers=busy_drivers)


def test_the_check_passes_a_legal_history():
    assert check(LEGAL) == []
    assert check([*LEGAL[:3], assigned("a", 5, attempt=2, time=12.0, stops="bbaa")]) == []


def test_a_policy_for_idle_drivers_may_not_book_a_busy_one():
    assert check(LEGAL, busy_drivers=False) == []
    chained = [*LEGAL[:3], assigned("a", 5, attempt=2, time=12.0, stops="bbaa")]
    assert check(chained, busy_drivers=False) == ["driver d got a while it held b"]


@pytest.mark.parametrize(
    ("records", "complaint"),
    [
        (LEGAL[:3], "order a"),
        ([*LEGAL, Expired("b", 30.0, 1, "not_matched_in_time")], "order b"),
        ([*LEGAL, Cancelled("b", 30.0, 1, "cancelled_by_rider")], "order b"),
        ([*LEGAL, Expired("c", 30.0, 1, "not_matched_in_time")], "order c"),
        ([*LEGAL[:3], assigned("a", 5, attempt=1, time=20.0)], "order a"),
        ([*LEGAL[:3], assigned("a", 3, attempt=2, time=20.0)], "two plans"),
        ([*LEGAL[:3], assigned("a", 5, attempt=2, time=12.0)], "leaves out b"),
        ([*LEGAL[:3], assigned("a", 5, attempt=2, time=12.0, stops="baba")], "two rides at once"),
        ([*LEGAL[:3], assigned("a", 5, attempt=2, time=20.0, stops="ccaa")], "was not given"),
    ],
)
def test_the_check_catches_a_doctored_history(records, complaint):
    [breach] = check(records)
    assert complaint in breach

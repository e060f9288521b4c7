"""Runs with priorities, fairness and shared kerbs pass the audit, and fail it once a rule is broken."""

import pytest
from msgspec.structs import replace

from hailgrid.settings import Settings
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.traces import Trip
from tests.support.damage import EVENTS, log, setting
from tests.support.runs import T0, TEN_METRES_A_SECOND, driver, outcomes, town, trip, workload


def played(out, fleet, priorities=(0, 0, 0, 4, 9), **changes):
    trips = [
        Trip(replace(each.order, priority=priorities[number % len(priorities)]))
        for number, each in enumerate(town(orders=60).trace.trips())
    ]
    simulate(workload(trips, fleet=fleet), Settings(expire_after_s=300, **changes), out=out)
    return out


@pytest.mark.parametrize("policy", ["nearest", "batch", "multi-req", "lookahead", "pool-least-delay"])
@pytest.mark.parametrize("fleet", [2, 40])
def test_a_sound_run_passes(tmp_path, policy, fleet):
    assert audit(played(tmp_path, fleet, policy=policy, fair_within_s=200)).breaches == []


def favour(found):
    orders = [one for one in found if one["type"] == "order"]
    return [one | {"priority": 9} if one in orders[::15] else one for one in found]


DAMAGE = [("unfair_choice", 40, setting(fair_within_s=200)), ("priority_ignored", 4, log(EVENTS, favour))]


@pytest.mark.parametrize(("rule", "fleet", "damage"), DAMAGE)
def test_a_broken_rule_is_found(tmp_path, rule, fleet, damage):
    damage(played(tmp_path, fleet, (0,), policy="nearest"))
    assert {breach.rule for breach in audit(tmp_path).breaches} == {rule}


@pytest.mark.parametrize("mishaps", [None, Mishaps.parse("slow")])
@pytest.mark.parametrize(
    "policy", ["pool-least-delay", "pool-insertion", "pool-pbm", "pool-greedy", "delivery"]
)
def test_riders_at_one_kerb_get_in_and_out_in_one_stop(tmp_path, policy, mishaps):
    trips = [trip(f"r{number}", 0, 0, 1000, price=40.0) for number in range(6)]
    settings = Settings(policy=policy, stop_time_s=60, speed_kmh=TEN_METRES_A_SECOND)
    simulate(workload(trips, [driver("van", 0, 0, seats=8)], mishaps=mishaps), settings, out=tmp_path)
    rows = outcomes(tmp_path).values()
    (pickup_at,), (dropoff_at,) = ({float(row[name]) for row in rows} for name in ("pickup_at", "dropoff_at"))
    assert pickup_at < T0 + 16 and (mishaps or dropoff_at - pickup_at == pytest.approx(160))
    assert audit(tmp_path).breaches == []


def test_a_full_bus_is_one_stop_and_the_audit_still_wants_its_time(tmp_path):
    trips = [trip(f"r{number}", 0, 0, 1000, price=40.0) for number in range(18)]
    settings = Settings(policy="pool-insertion", stop_time_s=60, speed_kmh=TEN_METRES_A_SECOND, max_detour=9)
    simulate(workload(trips, [driver("bus", 0, 0, seats=20)]), settings, out=tmp_path)
    assert [float(row["dropoff_at"]) - T0 for row in outcomes(tmp_path).values()] == pytest.approx([160] * 18)
    setting(stop_time_s=61)(tmp_path)
    assert {breach.rule for breach in audit(tmp_path).breaches} == {"impossible_drive"}

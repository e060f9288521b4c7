"""The protocol under random delays, interleavings, repeats, false events, crashes and changes of grid."""

from collections import Counter
from unittest import mock

import pytest

from hailgrid.owners.shard import batches
from hailgrid.owners.shard.car_table import CarTable
from tests.support.protocol.world import EFFORT, World


@pytest.mark.parametrize(
    ("policy", "towns", "runs"),
    [
        ("nearest", 1, 100),
        ("batch", 1, 30),
        ("multi-req", 1, 25),
        ("lookahead", 1, 25),
        ("earliest", 1, 40),
        ("pool-insertion", 1, 30),
        ("pool-pbm", 1, 30),
        ("careless", 1, 40),
        ("delivery", 1, 20),
        ("earliest", 3, 50),
        ("pool-pbm", 3, 30),
    ],
)
def test_nothing_is_lost_every_plan_keeps_the_rules_and_all_moves_again(policy, towns, runs):
    seen, counts = set(), Counter()
    for seed in range(int(runs * EFFORT)):
        ledger = World(seed, policy, towns).run().ledger
        seen |= {type(record).__name__ for record in ledger.records}
        counts += ledger.counts
    assert not counts["ignored", "driver_record_lost"]
    assert seen == {"Assigned", "Released", "Cancelled", "Expired", "Rejected"}
    assert {kind for kind, _ in counts} >= {"rescued", "inferred", "disputed", "released", "refused"}
    assert {reason for kind, reason in counts if kind == "released"} >= {
        *(() if policy in ("delivery", "careless") else ("reassigned",)),
        "driver_declined",
        "driver_silent",
        "not_accepted",
        "operator",
        "picked_up_by_another",
    }


@pytest.mark.parametrize(
    ("policy", "towns", "runs"),
    [("nearest", 1, 15), ("pool-pbm", 1, 15), ("careless", 1, 15), ("delivery", 1, 10), ("earliest", 3, 15)],
)
def test_the_same_holds_with_arrivals_breaks_and_rides_of_every_shape(policy, towns, runs):
    ledgers = [World(seed, f"{policy}+jobs", towns).run().ledger for seed in range(int(runs * EFFORT))]
    trips = [trip for ledger in ledgers for trip in ledger.trips if trip.driver_id]
    for field in ("arrived_at", "via", "open_ended", "exclusive", "fare"):
        assert any(getattr(trip, field) for trip in trips), field


def test_false_legs_teach_no_delay_that_leaves_every_order_out_of_reach():
    world = World(57, "pool-insertion+jobs", 1).run()
    assert world.cluster.live()[0].traffic.delays.pull_away_s == 60


@pytest.mark.parametrize(
    ("policy", "towns"),
    [("nearest", 1), ("lookahead", 1), ("pool-pbm+jobs", 1), ("nearest+ranks", 1), ("earliest", 3)],
)
def test_the_same_holds_when_kernels_follow_the_cars(policy, towns, monkeypatch):
    monkeypatch.setattr(batches, "FEWEST", 1)
    roll_call = mock.create_autospec(CarTable.take_unsaved, side_effect=CarTable.take_unsaved)
    monkeypatch.setattr(CarTable, "take_unsaved", roll_call)
    for seed in range(int(8 * EFFORT)):
        World(seed, policy, towns).run()
    assert roll_call.call_count > 8


@pytest.mark.parametrize(
    ("policy", "towns", "runs"),
    [("nearest", 1, 8), ("lookahead", 1, 4), ("pool-pbm", 1, 4), ("earliest", 3, 4)],
)
def test_the_same_holds_with_ranks_whose_cars_leave_in_turn(policy, towns, runs):
    ledgers = [World(seed, f"{policy}+ranks", towns).run().ledger for seed in range(int(runs * EFFORT))]
    turns = [each for ledger in ledgers for each in ledger.records if getattr(each, "policy", None) == "rank"]
    assert any(not each.driver_id.startswith("queuer") for each in turns)


@pytest.mark.parametrize(
    ("policy", "towns", "runs"),
    [("nearest", 1, 6), ("lookahead", 1, 5), ("pool-pbm", 1, 5), ("delivery", 1, 3), ("batch", 3, 3)],
)
def test_the_same_holds_with_priorities_fairness_and_shared_kerbs(policy, towns, runs):
    ledgers = [World(seed, f"{policy}+preferences", towns).run().ledger for seed in range(int(runs * EFFORT))]
    assert {trip.priority for ledger in ledgers for trip in ledger.last_trips.values()} >= {0, 1, 5, 9}

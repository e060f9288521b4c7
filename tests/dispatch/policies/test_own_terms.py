"""An order's own patience, and its own cost if lost."""

import pytest

from hailgrid.dispatcher import Dispatcher
from hailgrid.settings import Settings
from hailgrid_replay.playing.simulate import simulate
from tests.support.points import online, order, run_until, settings, told
from tests.support.runs import TEN_METRES_A_SECOND, driver, trip, workload


@pytest.mark.parametrize("policy", ["batch", "multi-req", "lookahead", "hindsight"])
def test_the_only_driver_goes_to_the_order_that_is_dearer_to_lose(policy):
    trips = [trip("near", 1, 100, 900, quits=61), trip("dear", 1, 1000, 0, quits=61, lost_cost_s=5000.0)]
    load = workload(trips, [driver("d", 1, 0, max_trips=1)])
    summary = simulate(load, Settings(policy=policy, speed_kmh=TEN_METRES_A_SECOND))
    assert 2 * summary["mean_cost_s"] == pytest.approx(60 + 900 + 100, abs=12)


def test_a_simulated_rider_quits_by_its_own_patience():
    trips = [trip("own", 0, 0, 900, patience_s=20.0, lost_cost_s=50.0), trip("usual", 0, 0, 900)]
    summary = simulate(
        workload(trips, [driver("d", 0, 90_000)]), Settings(policy="nearest", patience="step:100")
    )
    assert 2 * summary["mean_cost_s"] == pytest.approx(20 + 50 + 100 + 900)


@pytest.mark.parametrize(("patience_s", "taken_after_s"), [(None, 100), (20.0, 20)])
def test_multi_req_holds_an_order_no_longer_than_its_own_patience(patience_s, taken_after_s):
    made = Dispatcher(settings(policy="multi-req", patience="step:100"))
    for time in range(0, 200, 10):  # Drivers often come free here, and are taken at once.
        made.step([online(f"d{time}", time, 0, max_trips=1), order(f"o{time}", time, 0)], time)
        run_until(made, time + 9)
    records = made.step([online("far", 200, 4000), order("a", 200, 0, patience_s=patience_s)], 200).records
    [record] = records + run_until(made, 400)
    assert record.time - 200 == pytest.approx(taken_after_s, abs=1)


@pytest.mark.parametrize(("patience_s", "latest_s"), [(None, (50, 100)), (20.0, (0, 20))])
def test_the_lookahead_takes_a_busy_car_before_the_orders_own_patience_ends(patience_s, latest_s):
    made = Dispatcher(settings(policy="lookahead", patience="step:100"))
    made.step([online("d", 0, 0), order("first", 0, 0, 14_000)], 0)
    run_until(made, 1000)
    [record] = made.step([order("a", 1000, 14_000, patience_s=patience_s)], 1000).records + run_until(
        made, 1200
    )
    assert latest_s[0] <= record.time - 1000 <= latest_s[1]


@pytest.mark.parametrize(
    ("terms", "reason"),
    [({"patience_s": -1.0}, "bad_patience"), ({"lost_cost_s": float("nan")}, "bad_lost_cost")],
)
def test_terms_that_cannot_be_true_are_rejected(terms, reason):
    assert told(Dispatcher(settings()).step([order("a", 1, 0, **terms)], 1).records) == [
        ("rejected", "a", reason)
    ]

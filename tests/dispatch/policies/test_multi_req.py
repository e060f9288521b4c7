import math

import numpy as np
import pytest
from scipy.optimize import linprog

from hailgrid.dispatcher import Dispatcher
from hailgrid.patience import Exponential, Uniform
from hailgrid.policies.multi_req.kernels import Prospects, share_rates
from hailgrid.policies.multi_req.thresholds import expected_cost, threshold_s, waiting_model
from tests.support.points import online, order, run_until, settings

PICKUP_S = np.array([20.0, 120.0, 260.0])
RATES = np.array([0.03, 0.02, 0.01])
LOST_COST_S = 600.0


def thresholds(waiting):
    savings = [RATES @ np.maximum(held_s - PICKUP_S, 0) for held_s in PICKUP_S]
    return np.array([threshold_s(waiting, *pair) for pair in zip(PICKUP_S, savings, strict=True)])


def simulated_cost(limits_s, patience, wait_cost):
    """Algorithm 1 on one order that starts out holding the worst type. Every call sees the same riders."""
    generator, count = np.random.default_rng(0), 400_000
    comes_at = generator.exponential(1 / RATES, (count, 3))
    comes_at[:, -1] = 0
    quits_at = patience.quantile(generator.random(count))
    taken_at = np.maximum(comes_at, limits_s)
    taken_at[:, 1:][np.minimum.accumulate(comes_at, axis=1)[:, :-1] < taken_at[:, 1:]] = np.inf
    matched_at, kind = taken_at.min(axis=1), taken_at.argmin(axis=1)
    served = matched_at <= quits_at
    return (
        wait_cost(np.minimum(matched_at, quits_at)) + np.where(served, PICKUP_S[kind], LOST_COST_S)
    ).mean()


@pytest.mark.parametrize(("weight", "growth"), [(1.0, 0.0), (0.3, 0.06)])
def test_no_other_thresholds_do_better_than_theorem_1s(weight, growth):
    patience = Uniform(10, 150)
    best = thresholds(waiting_model(patience, 600, LOST_COST_S, weight, growth))
    assert best[0] == 0 < best[1] < best[2] < 150

    def cost(limits_s):
        return simulated_cost(limits_s, patience, lambda wait_s: weight * wait_s + growth * wait_s**2 / 2)

    least = cost(best)
    for change in ([5, 0, 0], [0, 15, 0], [0, -9, 0], [0, 0, 40], [0, 0, -35]):
        assert cost(best + change) > least


def test_thresholds_match_the_closed_forms():
    assert threshold_s(waiting_model(Uniform(30, 300), 600, 900), 200.0, 8.0) == pytest.approx(
        300 - 700 / 7, abs=0.25
    )
    memoryless = waiting_model(Exponential(100), 600, 900)
    assert (threshold_s(memoryless, 200.0, 7.9), threshold_s(memoryless, 200.0, 8.1)) == (0, 598)
    assert threshold_s(waiting_model(Uniform(60, 60), 600, 900), 200.0, 8.0) == 59.75


def test_the_expected_cost_is_the_papers_formula():
    waiting = waiting_model(Uniform(10, 150), 600, LOST_COST_S)
    rate, mean_s = RATES[:2].sum(), np.average(PICKUP_S[:2], weights=RATES[:2])
    none_comes = math.exp(-rate * thresholds(waiting)[2])
    formula = (1 - none_comes) * (mean_s + 1 / rate) + none_comes * 260
    assert expected_cost(waiting, PICKUP_S, RATES, 260.0) == pytest.approx((formula, rate))


@pytest.mark.parametrize("seed", range(5))
def test_the_greedy_sharing_of_rates_solves_p2(seed):
    generator, orders, types = np.random.default_rng(seed), 5, 7
    seconds, rates = generator.uniform(0, 300, (orders, types)), generator.uniform(0.01, 0.1, types)
    held_s, slopes = generator.uniform(50, 300, orders), -generator.random(orders)
    helps = seconds < held_s[:, None]
    shares = linprog((slopes[:, None] * helps).ravel(), A_eq=np.tile(np.eye(types), orders), b_eq=rates).x
    expected = (shares.reshape(orders, types) * helps * (held_s[:, None] - seconds)).sum(axis=1)
    by_distance = seconds.argsort(axis=1)
    prospects = Prospects(by_distance, np.sort(seconds, axis=1), rates[by_distance])
    found = share_rates(prospects, np.arange(orders), held_s, slopes, np.zeros(types, np.int64))
    assert found == pytest.approx(expected)


def where_drivers_keep_appearing(**changes):
    """For five minutes a driver came free at 0 m every 5 s, and left again. Only a far one stays."""
    dispatcher = Dispatcher(settings(policy="multi-req", patience="30:300", **changes))
    dispatcher.step([online("far", 0, 2000)], 0)
    for time in range(5, 300, 5):
        dispatcher.step([online(f"d{time}", time, 0, end_time=time + 1.0)], time)
    run_until(dispatcher, 300)
    assert not dispatcher.step([order("a", 300, 0)], 300).records
    return dispatcher


def test_with_nothing_learnt_an_order_is_matched_at_once():
    assert Dispatcher(settings(policy="multi-req")).step([online("d", 0, 2000), order("a", 0, 0)], 0).records


def test_an_order_waits_for_a_likely_nearer_driver():
    (record,) = where_drivers_keep_appearing().step([online("near", 304, 0)], 304).records
    assert (record.driver_id, record.nearest_s) == ("near", 200)


def test_a_timer_ends_the_wait_when_none_comes():
    (record,) = run_until(where_drivers_keep_appearing(), 900)
    assert record.driver_id == "far"
    assert 330 < record.time < 600


def test_it_does_not_wait_past_the_last_moment_that_keeps_the_promise():
    (record,) = run_until(where_drivers_keep_appearing(max_wait_s=220), 900)
    assert (record.driver_id, record.time) == ("far", pytest.approx(318))

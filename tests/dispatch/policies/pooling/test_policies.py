"""The four policies, one round at a time."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from hailgrid.dispatcher import Dispatcher
from hailgrid.errors import InputError
from hailgrid.model import Assigned, Declined, Online, Released
from hailgrid.policies import check_policy
from hailgrid.policies.pooling.optimum import best_offer, optimum
from hailgrid.policies.pooling.options import AS_PUBLISHED
from hailgrid.rules.book import MAX_STOPS
from hailgrid.schedule import locate
from hailgrid.travel import open_travel
from hailgrid_replay.experiments.pooling import one_round
from tests.support.pooling import KM, NOW, ON_A_LINE, POLICIES, calls, car_on_line, order_on_line, scene


def on_a_line(policy, drivers, orders, options=None, **changed):
    settings = replace(ON_A_LINE, policy=policy, options=options or {}, **changed)
    profit, plans = one_round(drivers, orders, NOW, open_travel(settings), settings)
    return round(profit, 6), {driver_id: calls(plan) for driver_id, plan in plans.items()}


def test_table_8_one_order_at_a_time_earns_7_and_a_batch_14():
    # Two cars with a rider each, who stay on board long after both orders, and so with one seat left.
    drivers = [
        car_on_line("v1", 8, seats=2, rider_to_km=40, trips_left=1),
        car_on_line("v2", 4, seats=2, rider_to_km=40, trips_left=1),
    ]
    orders = [order_on_line("o1", 7.5, 20, 5), order_on_line("o2", 4, 20, 10)]
    travel = open_travel(ON_A_LINE)
    table = [[best_offer(car, [order], NOW, travel, ON_A_LINE).profit for car in drivers] for order in orders]
    assert np.allclose(table, [[4, 5], [2, 10]])
    assert on_a_line("pool-insertion", drivers, orders)[0] == 7
    assert on_a_line("pool-insertion", drivers, orders, {"cars": 1})[0] == 7
    for policy in POLICIES[1:]:
        assert on_a_line(policy, drivers, orders)[0] == 14
    assert optimum(drivers, orders, NOW, travel, ON_A_LINE)[0] == pytest.approx(14)


def test_example_2_one_car_takes_both_when_that_saves_a_base_fee():
    drivers = [car_on_line("v1", 0), car_on_line("v2", 2)]
    orders = [order_on_line("a", 0, 9, 20), order_on_line("b", 2, 8, 20)]
    assert on_a_line("pool-pbm", drivers, orders, base_fee=5) == (26, {"v1": "a+ b+ b- a-"})
    assert on_a_line("pool-bm", drivers, orders, AS_PUBLISHED["pool-bm"], base_fee=5)[0] == 15


def test_only_a_pack_serves_orders_that_lose_money_alone():
    drivers, orders = [car_on_line("v", 0)], [order_on_line(name, 0, 5, 6) for name in "abc"]
    assert on_a_line("pool-greedy", drivers, orders, base_fee=5) == (0, {})
    assert on_a_line("pool-pbm", drivers, orders, AS_PUBLISHED["pool-pbm"], base_fee=5)[0] == 2
    assert on_a_line("pool-pbm", drivers, orders, base_fee=5)[0] == 8  # The second pass adds the third.
    assert on_a_line("pool-pbm", drivers, orders, {"pack": 2}, base_fee=10) == (0, {})
    assert on_a_line("pool-pbm", drivers, orders, {"pack": 3}, base_fee=10)[0] == 3


def test_a_crowd_is_packed_district_by_district(monkeypatch):
    monkeypatch.setattr("hailgrid.policies.pooling.packing.MAX_ORDERS", 2)
    drivers = [car_on_line(f"v{km}", km) for km in (0, 10, 20, 30)]
    orders = [order_on_line(f"{name}{km}", km, km + 5, 6) for name in "ab" for km in (20, 0, 30, 10)]
    assert on_a_line("pool-pbm", drivers, orders, base_fee=5)[0] == 4 * 2


def test_a_pack_is_split_for_cars_that_pass_anyway():
    drivers = [car_on_line(name, 0, seats=2, rider_to_km=9) for name in ("v1", "v2")] + [
        car_on_line("idle", 1)
    ]
    orders = [order_on_line("a", 1, 8, 10), order_on_line("b", 1, 8, 10)]
    assert on_a_line("pool-pbm", drivers, orders, {"unpack": 0})[0] == 13
    assert on_a_line("pool-pbm", drivers, orders)[0] == 20


@pytest.mark.parametrize("policy", POLICIES)
def test_where_profits_tie_the_least_added_time_wins(policy):
    drivers = [car_on_line("at the door", 3), car_on_line("passing", 0, rider_to_km=9), car_on_line("far", 5)]
    for price in (0, 10, 1e5):
        orders = [order_on_line("a", 3, 6, price)]
        assert [*on_a_line(policy, drivers, orders, cost_per_km=0)[1]] == ["passing"]
        assert [*on_a_line(policy, drivers[::-2], orders, cost_per_km=0)[1]] == ["at the door"]
    assert [*on_a_line(policy, drivers, orders, {"wait_weight": 2}, cost_per_km=0)[1]] == ["at the door"]


@pytest.mark.parametrize("policy", POLICIES)
def test_nothing_goes_before_a_stop_that_is_about_to_be_made(policy):
    order = order_on_line("a", 0, 5, 10)
    assert on_a_line(policy, [car_on_line("v", 0, rider_to_km=0.2)], [order])[1] == {"v": "a+ in v- a-"}
    assert on_a_line(policy, [car_on_line("v", 0, rider_to_km=0.02)], [order])[1] == {"v": "in v- a+ a-"}
    car = car_on_line("v", 0, rider_to_km=0.02)
    second = msgspec.structs.replace(car.plan[0], order_id="too", lon=0.06 * KM)
    car = msgspec.structs.replace(car, plan=(*car.plan, second))
    assert on_a_line(policy, [car], [order])[1] == {"v": "in v- too- a+ a-"}


@pytest.mark.parametrize("policy", ["pool-insertion", "pool-greedy"])
def test_a_van_stops_taking_orders_at_the_longest_plan(policy):
    orders = [order_on_line(f"o{number}", number / 10, 5 + number / 7, 10) for number in range(30)]
    plans = on_a_line(policy, [car_on_line("van", 0, seats=64)], orders)[1]
    assert len(plans["van"].split()) == MAX_STOPS


@pytest.mark.parametrize("way", ["circles", "table"])
def test_bm_is_the_best_assignment(way, towns):
    for seed in range(12):
        settings, travel, drivers, orders = scene(seed, 5, 6, towns[way])
        settings = replace(settings, policy="pool-bm", options=AS_PUBLISHED["pool-bm"])
        offers = [[best_offer(d, [o], NOW, travel, settings, reorder=False) for d in drivers] for o in orders]
        profits = np.array([[max(offer.profit, 0) if offer else 0 for offer in row] for row in offers])
        best = profits[linear_sum_assignment(profits, maximize=True)].sum()
        assert one_round(drivers, orders, NOW, travel, settings)[0] == pytest.approx(best, abs=1e-3)


def test_greedy_is_algorithm_1(towns):
    for seed in range(10):
        settings, travel, drivers, orders = scene(seed, 4, 6, towns["table"])
        settings = replace(
            settings, policy="pool-greedy", options=AS_PUBLISHED["pool-greedy"] | {"shortlist": 2}
        )
        found = one_round(drivers, orders, NOW, travel, settings)[0]
        profit = 0.0
        while pairs := [
            (round(offer.profit, 7), -offer.added_s, car, order.order_id, offer)
            for car, driver in enumerate(drivers)
            for order in orders
            if (offer := best_offer(driver, [order], NOW, travel, settings, reorder=False))
            and offer.profit >= 0
        ]:
            _, _, car, order_id, offer = max(pairs)
            left, origin = drivers[car].trips_left, locate(drivers[car], NOW, travel)
            drivers[car] = msgspec.structs.replace(
                drivers[car], plan=offer.plan, origin=origin, trips_left=left and left - 1
            )
            orders, profit = [order for order in orders if order.order_id != order_id], profit + offer.profit
        assert found == pytest.approx(profit, abs=1e-5), seed


def test_no_policy_beats_the_optimum_and_all_come_near_it():
    totals = dict.fromkeys(("optimum", *POLICIES), 0.0)
    for seed in range(12):
        settings, travel, drivers, orders = scene(seed, 3, 4)
        best = optimum(drivers, orders, NOW, travel, settings)[0]
        totals["optimum"] += best
        for policy in POLICIES:
            profit = one_round(drivers, orders, NOW, travel, replace(settings, policy=policy))[0]
            assert -1e-3 <= profit <= best + 1e-6
            totals[policy] += profit
    assert min(totals.values()) > 0.85 * totals["optimum"] > 50


def test_the_optimum_refuses_a_large_case():
    settings, travel, drivers, orders = scene(0, 1, 11)
    with pytest.raises(InputError, match="at most 10 orders"):
        optimum(drivers, orders, NOW, travel, settings)


def run_until(dispatcher, end):
    records = []
    while (now := dispatcher.next_timer()) <= end:
        records += dispatcher.step([], now).records
    return records


def test_an_order_waits_for_the_round():
    dispatcher = Dispatcher(replace(ON_A_LINE, policy="pool-pbm"))
    order = msgspec.structs.replace(order_on_line("a", 1, 2, 10), time=NOW + 1)
    assert dispatcher.step([Online("far", NOW, 0.0, 5 * KM), order], NOW + 1).records == []
    dispatcher.step([Online("near", NOW + 9, 0.0, 0.0)], NOW + 9)  # After the order was priced.
    assert [(r.driver_id, r.time) for r in run_until(dispatcher, NOW + 60)] == [("near", NOW + 15)]


@pytest.mark.parametrize(("requests", "assigned_at"), [(3, []), (4, [NOW + 30])])
def test_insertion_asks_again_a_few_times(requests, assigned_at):
    options = {"requests": requests, "retry_s": 10}
    dispatcher = Dispatcher(replace(ON_A_LINE, policy="pool-insertion", options=options))
    dispatcher.step([order_on_line("a", 1, 2, 10)], NOW)
    run_until(dispatcher, NOW + 25)
    dispatcher.step([Online("v", NOW + 25, 0.0, 0.0)], NOW + 25)
    assert [record.time for record in run_until(dispatcher, NOW + 300)] == assigned_at


@pytest.mark.parametrize("policy", POLICIES)
def test_a_driver_that_declined_does_not_get_the_order_again(policy):
    dispatcher = Dispatcher(replace(ON_A_LINE, policy=policy))
    cars = [Online("near", NOW, 0.0, 0.0), Online("far", NOW, 0.0, -3 * KM)]
    records = dispatcher.step([*cars, order_on_line("a", 1, 2, 10)], NOW).records
    records += dispatcher.step([Declined("near", NOW + 1, "a")], NOW + 1).records
    records += run_until(dispatcher, NOW + 15)
    assert [(type(r), r.driver_id) for r in records] == [
        (Assigned, "near"),
        (Released, "near"),
        (Assigned, "far"),
    ]


@pytest.mark.parametrize(("name", "value"), [("pack", 5), ("shortlist", 0), ("passes", 0), ("reorder", 2)])
def test_an_option_out_of_bounds_is_refused(name, value):
    with pytest.raises(InputError, match=f"--set {name} must be from"):
        check_policy(replace(ON_A_LINE, policy="pool-pbm", options={name: value}))

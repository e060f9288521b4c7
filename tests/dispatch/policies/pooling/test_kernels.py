"""Each kernel against the brute force."""

import itertools
import random

import numpy as np
import pytest

from hailgrid.candidates import Candidates
from hailgrid.policies.pooling.dispatching import book_packs
from hailgrid.policies.pooling.optimum import best_offer, plan_pay
from hailgrid.policies.pooling.options import PoolOptions
from hailgrid.policies.pooling.packing import best_pairs
from hailgrid.policies.pooling.search import pack_value
from hailgrid.policies.pooling.state import PoolState
from hailgrid.policies.pooling.tables import WORTH_OF_SECOND, WORTH_OF_SERVING
from hailgrid.rules.rows import NONE
from hailgrid.rules.ways import order_seconds
from hailgrid.schedule import broken_promise, locate
from tests.support.pooling import NOW, random_car, retimed, scene

WAYS = ("circles", "table", "labels", "clusters")

LONE, KERBS = {"lone": True}, {"kerbs": True}


def state_of(settings, travel, drivers, orders, *, shortlist=50, now=NOW, wait_weight=0.0, terms=None):
    """Slots are numbered as the drivers and orders are."""
    candidates = Candidates(settings, travel)
    state = PoolState(candidates, shortlist, terms or PoolOptions(wait_weight).terms(settings))
    for driver in drivers:
        candidates.add_driver(driver)
    for o in orders:
        candidates.add_order(o, order_seconds(o, travel))
    read(state, candidates, now)
    return state, candidates


def read(state, candidates, now):
    state.note(candidates.take_changes())
    state.read_orders(now, now)
    state.read_cars()


def quotes_of(state, order):
    quotes = state.demand.quotes[order, : state.demand.shortlists[order]["length"]]
    return dict(zip(quotes["car"].tolist(), quotes["value"].tolist(), strict=True))


@pytest.mark.parametrize("way", WAYS)
def test_cars_are_where_the_shard_reckons(way, towns):
    for seed in range(6):
        settings, travel, drivers, _ = scene(seed, 12, 0, towns[way])
        state, candidates = state_of(settings, travel, drivers, [])
        for now in (NOW, NOW + 7, NOW + 30, NOW + 500):
            read(state, candidates, now)
            for car, driver in zip(state.fleet.cars, drivers, strict=False):
                where = locate(driver, now, travel)
                assert car["time"] == pytest.approx(where.time, abs=1e-4)
                place = travel.place(where.lat, where.lon)
                assert car["place"].tolist() == pytest.approx(place, abs=1e-3)


@pytest.mark.parametrize(
    ("way", "kind"), [*((way, {}) for way in WAYS), *itertools.product(("circles", "table"), (LONE, KERBS))]
)
def test_a_quote_is_the_best_insertion(way, kind, towns):
    shared = refused = 0
    for seed in range(20):
        settings, travel, drivers, orders = scene(seed, 8, 4, towns[way], early=seed % 2, **kind)
        state, _ = state_of(settings, travel, drivers, orders)
        state.price(np.arange(len(orders)))
        for (slot, order), (car, driver) in itertools.product(enumerate(orders), enumerate(drivers)):
            offer = best_offer(driver, [order], NOW, travel, settings, reorder=False)
            quote = quotes_of(state, slot).get(car)
            assert (quote is None) == (offer is None), (seed, slot, car)
            refused += offer is None
            if offer:
                shared += len(driver.plan) > 1
                expected = offer.profit + WORTH_OF_SERVING - WORTH_OF_SECOND * offer.added_s
                assert quote == pytest.approx(expected, abs=2e-11 if not settings.cost_per_km else 1e-7)
    assert min(shared, refused) > 30


@pytest.mark.parametrize("reorder", [False, True])
@pytest.mark.parametrize(
    ("way", "kind"), [("circles", {}), ("table", {}), ("circles", LONE), ("circles", KERBS)]
)
def test_a_pack_gets_the_best_plan(way, kind, reorder, towns):
    booked = 0
    for seed in range(60):
        size = 1 + seed % 3
        settings, travel, drivers, orders = scene(seed, 3, 3 * size, towns[way], early=seed % 2, **kind)
        state, _ = state_of(settings, travel, drivers, orders)
        book_packs(state.pool, np.arange(3 * size).reshape(3, size), np.arange(3), state.booked, reorder)
        plans = {match.driver: match.plan for match in state.matches(np.arange(3 * size))}
        for car, driver in enumerate(drivers):
            pack = orders[car * size : (car + 1) * size]
            offer = best_offer(driver, pack, NOW, travel, settings, reorder=reorder)
            assert (car in plans) == (offer is not None and offer.profit >= 0), (seed, car)
            if car in plans:
                booked += 1
                origin, plan = locate(driver, NOW, travel), retimed(driver, plans[car], travel, settings)
                assert broken_promise(plan, origin, driver, travel, settings) is None
                pay = plan_pay(offer.plan, origin, travel, settings)
                assert plan_pay(plan, origin, travel, settings) == pytest.approx(pay, abs=1e-6)
                assert plan[-1].at == pytest.approx(offer.plan[-1].at, abs=0.01)
    assert booked > 15


def test_insertion_and_search_weigh_waits_alike():
    compared = 0
    for seed in range(20):
        settings, travel, drivers, orders = scene(seed, 8, 1)
        state, _ = state_of(settings, travel, drivers, orders, wait_weight=0.7)
        state.price(np.arange(1))
        for car, value in quotes_of(state, 0).items():
            fleet = state.fleet
            found = pack_value(state.pool, np.arange(1), fleet.cars[car], fleet.stops[car], False)
            assert found == pytest.approx(value, abs=1e-12 if not settings.cost_per_km else 1e-8)
            compared += 1
    assert compared > 40


@pytest.mark.parametrize("shortlist", [2, 50])
def test_a_kept_shortlist_leads_with_the_car_that_a_fresh_one_does(shortlist, towns):
    for seed in range(12):
        rng = random.Random(seed)
        settings, travel, drivers, orders = scene(seed, 14, 5, towns["table"])
        drivers = [driver for driver in drivers if not driver.heading]  # One may be driving nearer.
        state, candidates = state_of(settings, travel, drivers, orders, shortlist=shortlist)
        slots = np.arange(len(orders))
        state.price(slots)
        for step, now in enumerate((NOW, NOW + 0.5, NOW + 5)):
            for slot in rng.sample(sorted(candidates.drivers), 3):
                candidates.remove_driver(slot)
            for number in range(4):
                if not (driver := random_car(rng, f"new{step}.{number}", travel, settings)).heading:
                    candidates.add_driver(driver)
            read(state, candidates, now)
            state.price(slots)
            fresh, _ = state_of(settings, travel, candidates.drivers.values(), orders, now=now)
            fresh.price(slots)
            for slot in slots:
                best = [max(quotes_of(each, slot).values(), default=None) for each in (state, fresh)]
                assert best[0] == pytest.approx(best[1], abs=1e-9), (seed, step, slot)


def test_packing_is_a_matching_of_greatest_weight():
    def most(rows, savings):
        if len(rows) < 2:
            return 0.0
        first, *rest = rows
        paired = (
            savings[first, other] + most([row for row in rest if row != other], savings) for other in rest
        )
        return max(most(rest, savings), *paired)

    for seed in range(20):
        upper = np.triu(np.random.default_rng(seed).uniform(-3, 5, (7, 7)).clip(0), 1)
        savings = upper + upper.T
        pairs = best_pairs(np.where(savings > 0, np.arange(7), NONE), savings)
        assert len({row for pair in pairs for row in pair}) == 2 * len(pairs)
        assert sum(savings[pair] for pair in pairs) == pytest.approx(most(list(range(7)), savings))

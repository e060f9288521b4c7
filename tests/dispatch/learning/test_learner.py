import math
import random
from itertools import pairwise

import pytest

from hailgrid.candidates import Candidates
from hailgrid.learning import Learner, Leg
from hailgrid.learning.legs import MOVING, PICKUP
from hailgrid.model import Driver, Order, Waypoint
from hailgrid.schedule import broken_promise, stops_of, timed
from hailgrid.settings import Settings
from hailgrid.travel.roads import Roads
from hailgrid.travel.roads.build import build_network
from hailgrid.travel.roads.settings import BuildSettings
from hailgrid.travel.sphere import great_circle_m
from hailgrid.travel.spots import parts_of
from hailgrid.travel.traffic import InTraffic, slow_squares
from tests.support.roads import bent, town
from tests.support.traffic import FREE, LAT, LON, WIDE, jam_seconds, learnt, legs, point

WEST = (LAT + 0.01, LON + 0.005, LAT + 0.03, LON + 0.008)
EAST = (LAT + 0.01, LON + 0.032, LAT + 0.03, LON + 0.035)


def evenly(factor):
    return lambda a, b: factor * FREE.seconds(*a, *b)


def slowdown(traffic, leg):
    return InTraffic(FREE, traffic).seconds(*leg) / FREE.seconds(*leg)


@pytest.fixture(scope="module")
def jammed():
    return learnt(legs(4000, jam_seconds)).current


@pytest.mark.parametrize("factor", [0.4, 1.6, 4.0])
def test_speed_stop_times_and_spread_are_learnt_from_stop_events_alone(factor):
    model = learnt(legs(3000, evenly(factor), pickup_s=70, dropoff_s=25)).model()
    assert slowdown(model, WEST) == pytest.approx(factor, rel=0.1)
    assert (model.stops.at("pickup"), model.stops.at("dropoff")) == pytest.approx((70, 25), abs=15)
    assert 0.07 < model.spread < 0.18
    assert not slow_squares(model)


def test_it_learns_where_it_is_slow(jammed):
    assert (slowdown(jammed, WEST), slowdown(jammed, EAST)) == pytest.approx((2, 1), rel=0.15)
    slow = slow_squares(jammed)
    assert len(slow) > 50
    assert all(
        abs(lat - LAT - WIDE / 2) < WIDE and LON - 0.01 < lon < LON + 0.6 * WIDE for lat, lon, _ in slow
    )


def test_a_learner_goes_on_from_a_stored_model(jammed):
    learner = Learner(FREE)
    learner.resume(jammed)
    learner.learn(legs(20, jam_seconds, 1), 0.0)
    for leg in (WEST, EAST):
        assert slowdown(learner.model(), leg) == pytest.approx(slowdown(jammed, leg), rel=0.1)


@pytest.mark.parametrize("lie", [0.6, 1.4, 5.0])
def test_one_driver_cannot_move_the_model_far_or_make_one(lie):
    lies = [Leg("liar", *WEST, lie * FREE.seconds(*WEST))] * 20
    among_others = [leg for minute in range(25) for leg in (*legs(40, evenly(1), minute), *lies)]
    honest = learnt([leg for leg in among_others if leg.driver_id != "liar"])
    before = slowdown(honest.model(), WEST)
    assert slowdown(learnt(among_others).model(), WEST) == pytest.approx(before, rel=0.04)
    for minute in range(30):  # Nobody else drives.
        honest.learn(lies, 1000.0 + 60 * minute)
    assert slowdown(honest.model(), WEST) == pytest.approx(before, rel=0.2)
    alone = Learner(FREE)
    alone.learn([Leg("liar", *WEST, lie * FREE.seconds(*WEST))] * 100, 0.0)
    assert alone.revise(1000.0) is None


def test_wild_legs_count_for_little_and_impossible_ones_are_counted():
    driven = legs(2000, evenly(1.5))
    for leg in driven[::19]:
        leg.seconds += 1800
    learner = learnt(driven)
    assert slowdown(learner.model(), WEST) == pytest.approx(1.5, rel=0.08)
    doubted = learner.learn([Leg("a", *WEST, 3.0), Leg("b", *WEST, 1e5), Leg("c", *WEST, math.nan)], 2000.0)
    assert doubted == {"leg_too_fast": 1, "leg_too_slow": 2}


def test_the_top_speed_holds_and_the_triangle_inequality_within_its_bound(jammed):
    travel, chance, worst = InTraffic(FREE, jammed), random.Random(0), []
    for _ in range(2000):
        a, b, c = (point(chance, LAT - 0.01, LON - 0.01, WIDE + 0.02) for _ in range(3))
        assert travel.seconds(*a, *c) * travel.metric.top_speed_mps >= great_circle_m(*a, *c) - 1e-6
        worst.append(travel.seconds(*a, *c) / (travel.seconds(*a, *b) + travel.seconds(*b, *c)))
    assert max(worst) <= math.exp(jammed.most - jammed.least)
    assert sum(ratio > 1.1 for ratio in worst) < 0.02 * len(worst)


@pytest.mark.parametrize("on_roads", [False, True])
def test_a_plan_timed_from_where_a_car_has_got_to_keeps_its_times(jammed, on_roads):
    travel, chance, wide = InTraffic(FREE, jammed), random.Random(0), WIDE
    if on_roads:
        roads, wide = Roads(build_network(town(1), BuildSettings(), lambda share: None)), 0.007
        ends = [(*point(chance, wide=wide), *point(chance, wide=wide)) for _ in range(600)]
        driven = [
            Leg(str(n), *e, 9 + roads.seconds(*e) * (1 + 400 * (e[0] - LAT))) for n, e in enumerate(ends)
        ]
        travel = InTraffic(roads, learnt(driven, roads).current)
    for _ in range(40):
        a, b = point(chance, wide=wide), point(chance, wide=wide)
        whole_s, turns_s = travel.seconds(*a, *b), []
        for elapsed_s in (0.1 * whole_s, 0.5 * whole_s, 0.9 * whole_s):
            lat, lon, more_s = travel.along(*a, *b, elapsed_s)
            assert elapsed_s + more_s + travel.seconds(lat, lon, *b) == pytest.approx(whole_s, abs=1e-3)
            turns_s.append(elapsed_s + more_s)
        assert all(first <= second + 1e-6 for first, second in pairwise(turns_s))


def test_after_a_change_of_model_the_search_finds_what_the_shard_accepts(jammed):
    chance, settings = random.Random(0), Settings(max_wait_s=400, max_detour=1.1)
    candidates, travel = Candidates(settings, FREE), InTraffic(FREE, jammed)
    for number in range(60):
        start = point(chance)
        candidates.add_driver(Driver(f"d{number}", 1, *start, Waypoint(*start, 0.0), 3))
        candidates.add_order(Order(f"o{number}", 0.0, *point(chance), *point(chance)), 1.0)
    candidates.change_travel(travel, 0.0)
    assert len(candidates.take_changes().drivers_added) == 60
    in_margin = 0
    for slot, order in candidates.orders.items():
        accepted = set()
        for car, driver in candidates.drivers.items():
            plan = timed(stops_of(order, candidates.ride_s(slot), settings), driver.origin, travel, settings)
            if not broken_promise(plan, driver.origin, driver, travel, settings):
                accepted.add(car)
                assert plan[0].at <= 400 * math.exp(-1.28 * jammed.spread) + 0.1
            elif plan[0].at < 400:
                in_margin += 1
                assert not broken_promise(
                    plan, driver.origin, driver, travel, Settings(max_wait_s=400, confidence=0.5)
                )
        assert set(candidates.drivers_near(slot, 0.0)[0].tolist()) == accepted
    assert in_margin > 10


def test_on_streets_short_pickups_become_as_often_early_as_late():
    """Cars lose 12 s in pulling away, 8 s at each junction and 5 s in a U-turn, and report 30 s after they stop."""
    roads, chance = Roads(build_network(bent(0, 8))), random.Random(0)
    nodes = roads.network.points.tolist()

    def drive(within):
        a = [degrees + chance.gauss(0, 0.0004) for degrees in chance.choice(nodes)]
        b = [degrees + chance.gauss(0, within) for degrees in a]
        route = roads.route(*a, *b)[1:-1, :2].tolist()
        junctions = len({parts_of(roads.place(*point)[3])[0] // 2 for point in route}) - 1
        driving_s = roads.metres(*a, *b) / 10
        u_turns = round((roads.seconds(*a, *b) - driving_s) / 20)
        return (*a, *b), (driving_s + 12 + 8 * junctions + 5 * u_turns) * math.exp(chance.gauss(0, 0.15))

    driven = []
    for number in range(600):
        ends, seconds = drive(chance.choice([0.0004, 0.003]))
        driven.append(Leg(f"d{number}", *ends, seconds + 30, MOVING, PICKUP))
        driven.append(Leg(f"d{number}", *ends[2:], *ends[2:], 30, MOVING, PICKUP, is_part=True))
    model = learnt(driven, roads).model()
    assert model.stops.before_pickup_s == pytest.approx(30, abs=2)
    assert model.delays.u_turn_s == pytest.approx(5, abs=3) and model.delays.pull_away_s > 6
    travel = InTraffic(roads, model)
    late = [seconds > travel.seconds(*ends) for ends, seconds in (drive(0.0004) for _ in range(200))]
    assert 0.35 < sum(late) / len(late) < 0.65

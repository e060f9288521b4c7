"""The quick ways to a leg's time, a car's place and a fix's street, against the plain ones."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from hailgrid.learning import Leg
from hailgrid.travel.metric import leg_seconds, leg_seconds_within
from hailgrid.travel.movement import drive
from hailgrid.travel.roads import Roads, tracking
from hailgrid.travel.roads.build import build_network
from hailgrid.travel.traffic import InTraffic
from tests.support.roads import at, bent
from tests.support.traffic import learnt


def somewhere(chance):
    return at(chance.uniform(0, 720), chance.uniform(0, 720))


@pytest.fixture(scope="module")
def roads():
    """Bent streets, at some of whose junctions a turn is banned."""
    graph, chance = bent(1, side=7), random.Random(0)
    turns = [
        (edge, chance.choice(np.flatnonzero(graph.tails == head).tolist()))
        for edge, head in enumerate(graph.heads)
    ]
    return Roads(build_network(replace(graph, restrictions=[[turn] for turn in turns[::9]])))


@pytest.fixture(scope="module", params=["free", "in traffic"])
def travel(request, roads):
    if request.param == "free":
        return roads
    chance = random.Random(0)
    ends = [(*somewhere(chance), *somewhere(chance)) for _ in range(600)]
    legs = [
        Leg(str(chance.random()), *each, 20 + roads.seconds(*each) * (1 + 200 * abs(each[1] - at(0, 0)[1])))
        for each in ends
    ]
    return InTraffic(roads, learnt(legs, roads).model())


def test_a_leg_within_a_limit_has_its_own_time_and_many_over_it_are_passed_over(travel):
    chance, passed_over = random.Random(1), 0
    for _ in range(4000):
        a, b = travel.place(*somewhere(chance)), travel.place(*somewhere(chance))
        seconds = leg_seconds(travel.metric, a, b)
        assert leg_seconds_within(travel.metric, a, b, seconds + 1e-6) == seconds
        found = leg_seconds_within(travel.metric, a, b, seconds / 4)
        assert found in (seconds, math.inf)
        passed_over += found == math.inf
    assert passed_over > 2000


def test_a_car_that_is_asked_for_again_is_where_a_first_question_would_find_it(travel):
    chance = random.Random(2)
    for _ in range(300):
        a, b = somewhere(chance), somewhere(chance)
        whole_s, elapsed_s = travel.seconds(*a, *b), 0.0
        while elapsed_s < whole_s:
            elapsed_s = max(elapsed_s + chance.choice([0, 0.3, 4, 20, -10]), 0.1)
            turn, done_s = drive(
                travel.metric, travel.streets, travel.place(*a), travel.place(*b), whole_s, elapsed_s
            )
            point = b if turn == travel.place(*b) else travel.point(turn)
            assert travel.along(*a, *b, elapsed_s) == (*point, max(done_s - elapsed_s, 0.0))


def test_map_matching_keeps_the_guesses_that_searching_the_roads_for_every_one_would(roads, monkeypatch):
    def cheapest_of_all(metric, before, guesses, noise_m, moved_m):
        for number in np.flatnonzero(guesses[:, tracking._IS_EXACT] == 0).tolist():
            guesses[number, tracking._IS_EXACT] = True
            way_cost = tracking._least_to(metric, before, guesses, number, noise_m, moved_m)
            guesses[number, tracking._COST] = guesses[number, tracking._FIT] + way_cost
        return int(guesses[:, tracking._COST].argmin())

    chance, track, ground = random.Random(3), [], roads.network.ground
    fixes = [
        row for _ in range(4) for row in roads.route(*somewhere(chance), *somewhere(chance))[:, :2].tolist()
    ]
    roads.follow(track, *fixes[0], None)
    monkeypatch.setattr(tracking, "_cheapest", cheapest_of_all)
    for true in fixes:
        fix, slow = [each + chance.gauss(0, 2e-4) for each in true], np.resize(np.array([*track, 0.0]), 16)
        found = tracking.follow.py_func(
            ground, roads.metric, slow, len(track), *fix, -1.0, tracking.new_room()
        )
        track, *point = roads.follow(track, *fix, None)
        assert track == pytest.approx(slow[: found[0]].tolist(), abs=1e-9) and tuple(point) == found[1:3]
    assert len(fixes) > 50

"""One forecast for the zones of one process."""

import random
from collections import Counter

import numpy as np
import pytest

from hailgrid.candidates import Candidates
from hailgrid.candidates.commons import Commons
from hailgrid.history import Arrival, History
from hailgrid.model import Driver, Waypoint
from hailgrid.policies.lookahead import Lookahead
from hailgrid.policies.lookahead.joint_history import JointHistory
from hailgrid.travel import GreatCircle
from tests.support.points import point, settings


@pytest.mark.parametrize("seed", range(4))
def test_each_arrival_counts_once_whoever_hears_of_it_and_when(seed):
    chance, parts = random.Random(seed), [History() for _ in range(3)]
    joint, hearers = (
        JointHistory(parts),
        {east: chance.sample(parts, chance.randint(1, 3)) for east in range(20)},
    )
    happened = [(chance.uniform(0, 500), chance.choice(list(hearers))) for _ in range(600)]
    heard = sorted(
        ((time + chance.uniform(0, 8), east, part) for time, east in happened for part in hearers[east]),
        key=lambda each: each[0],
    )
    for time, east, part in heard:
        part.orders.add(Arrival(time, *point(east), 60.0))
        if chance.random() < 0.1:
            joint.catch_up(time)
    joint.catch_up(510)
    found = joint.orders.after(0)
    assert Counter(each[1:3] for each in found) == Counter(point(east) for _, east in happened)
    assert [each.time for each in found] == sorted(each.time for each in found)


class Zone:
    """A policy that has seen the orders and has the idle cars at some places along a street."""

    def __init__(self, commons, number, easts):
        self.candidates = candidates = Candidates(settings(), GreatCircle(20))
        candidates.commons, candidates.zone, candidates.history.started_at = commons, number, 0.0
        for second in range(0, 300, 2):
            if (east := second * 7 % 2000) in easts:
                candidates.history.orders.add(Arrival(second, *point(east), 60.0))
        self.slots = {
            east: candidates.add_driver(Driver(f"d{east}", 1, *point(east), Waypoint(*point(east), 0), 3))
            for east in range(0, 2000, 10)
            if east in easts
        }
        self.policy = Lookahead(candidates)

    def decide(self, now):
        self.policy.decide(now, self.candidates.take_changes())
        prices, rows = self.policy._outlook()[:2]
        return {east: prices[rows[slot]] for east, slot in self.slots.items()}


def test_two_zones_that_overlap_find_the_prices_of_one_that_has_the_whole_street():
    commons = Commons()
    zones = [Zone(commons, 0, range(1300)), Zone(commons, 1, range(700, 2000))]
    zones[1].policy._prices.slide_at = 300.5  # So that both have shown their cars before the first forecast.
    for zone in zones:
        zone.decide(300)
    whole = Zone(Commons(), 0, range(2000)).decide(301)
    shared = zones[0].decide(301) | zones[1].decide(301)
    assert shared == pytest.approx(whole, abs=1e-3) and max(whole.values()) > 10


def test_a_car_stays_priced_while_any_zone_shows_it_and_a_zone_that_leaves_takes_its_cars_along():
    commons = Commons()
    west, east = Zone(commons, 0, range(1300)), Zone(commons, 1, range(700, 2000))
    for zone in (west, east):
        zone.decide(300)
    west.candidates.remove_driver(west.slots.pop(1000))
    west.decide(301)
    assert np.isfinite(east.decide(306)[1000])
    commons.leave(0)
    assert east.decide(307) == pytest.approx(Zone(Commons(), 1, range(700, 2000)).decide(307), abs=1e-3)

import math
import random

import numpy as np
import pytest

from hailgrid.candidates import Candidates, index
from hailgrid.model import Driver, Order, Waypoint
from hailgrid.schedule import broken_promise, stops_of, timed
from hailgrid.travel import GreatCircle, open_travel
from tests.support.points import order, point, settings

NOW = 100.0


def slow_pickup_s(candidates, order_slot, driver_slot):
    """What the fleet shard would find."""
    placed, driver = candidates.orders[order_slot], candidates.drivers[driver_slot]
    rules, travel, origin = candidates.settings, candidates.travel, Waypoint(driver.lat, driver.lon, NOW)
    plan = timed(stops_of(placed, candidates.ride_s(order_slot), rules), origin, travel, rules)
    new = [(placed, candidates.barred.get(order_slot, ()))]
    return (
        None
        if broken_promise(plan, origin, driver, travel, rules, new)
        else travel.seconds(driver.lat, driver.lon, placed.pickup_lat, placed.pickup_lon)
    )


@pytest.mark.parametrize("centre", [(40.7, -74.0), (0.0, 180.0), (89.95, 0.0)])
@pytest.mark.parametrize("seed", range(3))
def test_the_searches_agree_with_checking_every_pair(centre, seed, monkeypatch):
    monkeypatch.setattr(
        index, "_SLOTS_PER_BUCKET", (1, 0.005, 0.001)[seed]
    )  # The last two quarter the buckets.
    chance = random.Random(seed)
    rules = settings(
        max_pickup_s=chance.choice([100, 400]), max_wait_s=chance.choice([None, 300]), stop_time_s=10
    )
    candidates = Candidates(rules, travel := open_travel(rules))

    def somewhere():
        if chance.random() < 0.05:
            return -centre[0], chance.uniform(-0.02, 0.02)
        return centre[0] + chance.uniform(-0.04, 0.04), (
            centre[1] + chance.uniform(-0.04, 0.04) + 180
        ) % 360 - 180

    def maybe(value):
        return value if chance.random() < 0.3 else None

    for number in range(70):
        start, end, (lat, lon) = somewhere(), somewhere(), somewhere()
        placed = Order(f"o{number}", 50, *start, *end, None, chance.choice([1, 3]), maybe(300), maybe(800))
        placed.pickup_after = maybe(chance.uniform(0, 700))
        candidates.add_order(placed, travel.seconds(*start, *end), barred=maybe({"d3", "d4", "d5"}) or ())
        home = maybe(somewhere()) or (None, None)
        driver = Driver(
            f"d{number}", 1, lat, lon, Waypoint(lat, lon, 0), chance.choice([2, 4]), end_time=maybe(1200)
        )
        driver.dest_lat, driver.dest_lon = home
        candidates.add_driver(driver)
        candidates.move_drivers([chance.choice(list(candidates.drivers))], *zip(somewhere(), strict=True))
        if number == 50:
            for other in (GreatCircle(50), travel):
                candidates.change_travel(other, 0.0)
        if number % 4 == 3:
            candidates.remove_driver(chance.choice(list(candidates.drivers)))
            candidates.remove_order(chance.choice(list(candidates.orders)))
            candidates.take_changes()

    pairs = {(o, d): slow_pickup_s(candidates, o, d) for o in candidates.orders for d in candidates.drivers}
    pairs = {pair: seconds for pair, seconds in pairs.items() if seconds is not None}
    assert pairs
    for side, slots, search in (
        (0, candidates.orders, candidates.drivers_near),
        (1, candidates.drivers, candidates.orders_near),
    ):
        for slot in slots:
            expected = sorted(
                (seconds, pair[1 - side]) for pair, seconds in pairs.items() if pair[side] == slot
            )
            for limit in (None, 2):
                found, seconds = search(slot, NOW, limit)
                assert found.tolist() == [other for _, other in expected[:limit]]
                assert seconds.tolist() == pytest.approx([time for time, _ in expected[:limit]], abs=1e-3)
    soonest = [
        min((s for (o, _), s in pairs.items() if o == slot), default=math.inf) for slot in candidates.orders
    ]
    assert candidates.soonest_pickups(list(candidates.orders), NOW) == pytest.approx(soonest, abs=1e-3)


def test_a_tie_breaks_the_same_way_whatever_the_slots():
    winners = set()
    for names in ("abc", "cba", "bac"):
        candidates = Candidates(settings(), open_travel(settings()))
        for name in names:
            candidates.add_driver(Driver(name, 1, *point(0), Waypoint(*point(0), 0), 3))
        nearest = candidates.drivers_near(candidates.add_order(order("o", 0, 100), 1.0), 0, 1)[0][0]
        winners.add(candidates.drivers[nearest].driver_id)
    assert len(winners) == 1


def test_what_comes_and_goes_between_decisions_is_not_reported():
    candidates = Candidates(settings(), open_travel(settings()))
    old = candidates.add_order(order("old", 0, 0), 1.0)
    candidates.take_changes()
    candidates.remove_order(old)
    candidates.remove_order(candidates.add_order(order("brief", 0, 0), 1.0, refused=True))
    new = candidates.add_order(order("new", 0, 0), 1.0)
    changes = candidates.take_changes()
    assert (changes.orders_added, changes.orders_removed, changes.orders_refused) == ([new], [old], [])
    assert new != old


def test_drivers_moved_by_rows_read_as_those_moved_at_once():
    chance = random.Random(0)
    lazy, eager = both = [Candidates(settings(), GreatCircle(36)) for _ in range(2)]
    [slot] = {each.add_order(order("o", 0, 0), 60.0) for each in both}
    for number in range(300):
        here = point(chance.uniform(0, 2000), chance.uniform(0, 2000))
        for each in both:
            each.add_driver(Driver(f"d{number}", 1, *here, Waypoint(*here, 0), 4))
        slots = chance.sample(sorted(eager.drivers), min(len(eager.drivers), 5))
        points = np.array([point(chance.uniform(0, 2000), chance.uniform(0, 2000)) for _ in slots])
        eager.move_drivers(slots, *points.T.tolist())
        lazy.move_rows(np.array(slots), points)
        assert lazy.driver(slots[-1]) == eager.drivers[slots[-1]]
        for each in both if number % 3 else ():
            each.remove_driver(slots[0])
        assert lazy.take_changes() == eager.take_changes()
        assert np.array_equal(lazy.drivers_near(slot, 0), eager.drivers_near(slot, 0))
        if number % 20 == 0:
            assert lazy.drivers == eager.drivers

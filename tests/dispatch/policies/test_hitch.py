import math

import numpy as np
import pytest

from hailgrid.candidates import Candidates
from hailgrid.dispatcher import Dispatcher
from hailgrid.errors import InputError
from hailgrid.model import Assigned, Declined, Driver, Online, Order, Waypoint
from hailgrid.planning.hitch import route_share
from hailgrid.policies.hitch import Hitch
from hailgrid.policies.registry import check_policy
from hailgrid.settings import Settings
from hailgrid.travel import GreatCircle, shortest_ways
from hailgrid.travel.roads import Roads
from tests.support.hitch import best_total, town_with_distances

KM = 1 / 111.19508  # In degrees of latitude. At 36 km/h it takes 100 s.


def valid_share(travel, shortest, order, driver, now):
    start, home = (driver.lat, driver.lon), (driver.dest_lat, driver.dest_lon)
    pickup, dropoff = (order.pickup_lat, order.pickup_lon), (order.dropoff_lat, order.dropoff_lon)
    pickup_at = now + travel.seconds(*start, *pickup)
    home_at = pickup_at + travel.seconds(*pickup, *dropoff) + travel.seconds(*dropoff, *home)
    share = route_share(shortest, start, pickup, dropoff, home)
    return share * (share >= driver.min_share and pickup_at <= order.pickup_by and home_at <= driver.end_time)


@pytest.mark.parametrize("seed", range(4))
def test_the_standing_join_is_optimal_after_every_change(seed):
    network, _ = town_with_distances(seed % 2)
    travel, rng = Roads(network) if seed < 3 else GreatCircle(36), np.random.default_rng(seed)
    shortest, candidates = shortest_ways(travel), Candidates(Settings(policy="hitch"), travel)
    policy, sent = Hitch(candidates), 0
    for step in range(120):
        now = 4.0 * step
        a, b, c, d, e = rng.choice(network.points, 5).tolist()
        order = Order(f"o{step}", now, *a, *b, pickup_by=now + rng.uniform(20, 150))
        candidates.add_order(order, travel.seconds(*a, *b))
        terms = {"end_time": now + rng.uniform(100, 300), "min_share": rng.uniform(0.3, 0.6)}
        candidates.add_driver(
            Driver(f"d{step}", 1, *c, Waypoint(*c, now), 3, dest_lat=d[0], dest_lon=d[1], **terms)
        )
        candidates.move_drivers([rng.choice(list(candidates.drivers)).item()], [e[0]], [e[1]])
        if len(candidates.orders) > 12:
            candidates.remove_order(rng.choice(list(candidates.orders)).item())
            candidates.remove_driver(rng.choice(list(candidates.drivers)).item())

        matches, wake_at = policy.decide(now, candidates.take_changes())
        shares = np.zeros((candidates.slots,) * 2)
        for row, order in candidates.orders.items():
            for column, driver in candidates.drivers.items():
                shares[row, column] = valid_share(travel, shortest, order, driver, now)
        held = [(row, column) for row in candidates.orders if (column := policy.matching.driver_of(row)) >= 0]
        chosen = [shares[pair] for pair in held + [(match.orders[0], match.driver) for match in matches]]
        assert all(chosen) and sum(chosen) == pytest.approx(best_total(shares))
        assert wake_at > now and (wake_at < math.inf) == bool(held)
        for match in matches:
            candidates.remove_order(match.orders[0], matched=True)
            candidates.remove_driver(match.driver, matched=True)
        sent += len(matches)
    assert sent >= 10


def rider(name, time, from_km, to_km, **terms):
    return Order(name, time, from_km * KM, 0.0, to_km * KM, 0.0, **terms)


def commuter(name, time, from_km, to_km, **terms):
    return Online(name, time, from_km * KM, 0.0, dest_lat=to_km * KM, dest_lon=0.0, **terms)


def run(*events, **settings):
    """Each assignment as its order, its driver and its time."""
    dispatcher, events, found = (
        Dispatcher(Settings(policy="hitch", speed_kmh=36, **settings)),
        list(events),
        [],
    )
    while (now := min(dispatcher.next_timer(), events[0].time if events else math.inf)) < 5000:
        step = dispatcher.step([event for event in events if event.time == now], now)
        events = [event for event in events if event.time > now]
        found += [(r.order_id, r.driver_id, round(r.time)) for r in step.records if isinstance(r, Assigned)]
    return found


def test_a_better_driver_within_the_window_takes_over():
    events = [commuter("fair", 0, 0, 10), rider("r", 0, 1, 10), commuter("perfect", 50, 1, 10)]
    assert run(*events) == [("r", "perfect", 60)]
    assert run(*events, window_s=30) == [("r", "fair", 30)]


@pytest.mark.parametrize(
    ("driver", "order", "expected"),
    [
        ({"end_time": 1020}, {}, [("r", "d", 18)]),
        ({}, {"pickup_by": 130}, [("r", "d", 28)]),
        ({}, {"dropoff_by": 1040}, [("r", "d", 38)]),
        ({"end_time": 990}, {}, []),
        ({"min_share": 0.95}, {}, []),
        ({"seats": 1}, {"seats": 2}, []),
    ],
)
def test_a_pair_leaves_just_before_its_window_closes_or_never(driver, order, expected):
    assert run(commuter("d", 0, 0, 10, **driver), rider("r", 0, 1, 10, **order)) == expected


def test_a_rider_past_its_window_goes_with_the_first_valid_driver():
    aimless = Online("aimless", 0, 0.0, 0.0)
    assert run(aimless, rider("r", 0, 0, 10), commuter("d", 200, 0, 11)) == [("r", "d", 200)]


def test_a_driver_that_declined_is_not_asked_again():
    events = [commuter("a", 0, 0, 10), commuter("b", 0, 0, 11), rider("r", 0, 1, 10), Declined("a", 70, "r")]
    assert run(*events) == [("r", "a", 60), ("r", "b", 70)]


def test_the_default_least_share_can_be_set():
    events = [commuter("d", 0, 0, 10), rider("r", 0, 0, 6)]
    assert run(*events) == []
    assert run(*events, options={"min_share": 0.5}) == [("r", "d", 60)]
    with pytest.raises(InputError, match="between 0 and 1"):
        check_policy(Settings(policy="hitch", options={"min_share": 2}))

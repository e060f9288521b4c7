"""A crowd of orders is served in parts, so that no step's work grows with it."""

import random
from collections import Counter

import pytest

from hailgrid.candidates import Candidates
from hailgrid.dispatcher import Dispatcher
from hailgrid.grid import Grid
from hailgrid.model import Assigned, Driver, Order, Waypoint
from hailgrid.owners import Partition
from hailgrid.owners.protocol.messages import GRACE_S, SLOW_DRIVE, SPECIAL_CAR_S
from hailgrid.owners.zone.first_call import CHOICES, first_call
from hailgrid.policies import Match, load_policy, policy_names
from hailgrid.travel import open_travel
from tests.support.network import Network
from tests.support.points import cancel, online, order, point, run_until, settings, told
from tests.support.weights import weights_for

CROWD, PART = 300, 128
HOME = dict(zip(("dest_lat", "dest_lon"), point(5000), strict=True))


def cars(count=CROWD, time=1, east_m=0):
    return [online(f"d{number}", time, east_m - number / 10, **HOME) for number in range(count)]


def orders(count=CROWD, time=1, east_m=0, **terms):
    return [
        order(f"o{number}", time, east_m + number / 100, 5000, price=99.0, **terms) for number in range(count)
    ]


def watched(policy):
    """A factory of the policy, and the most orders that it is shown at once."""
    most, factory = Counter(), load_policy(policy)

    class Watched(factory):
        def __init__(self, candidates):
            super().__init__(candidates)
            self.watched = candidates

        def decide(self, now, changes):
            most["orders"] = max(most["orders"], len(self.watched.orders))
            return super().decide(now, changes)

    return Watched, most


@pytest.mark.parametrize("burst", ["orders", "cars", "bookings", "restore"])
@pytest.mark.parametrize("policy", policy_names())
def test_every_policy_serves_a_crowd_in_parts(policy, burst):
    factory, most = watched(policy)
    rules = settings(policy=policy, weights=weights_for(policy))
    dispatcher = Dispatcher(rules, policy=factory)
    booked_for = (
        0.0 if burst != "bookings" else 60.0 if policy == "delivery" else 900.0
    )  # It sees them all along.
    crowd = orders(pickup_after=booked_for or None)
    if burst == "restore":
        stored = Partition(0, dispatcher.grid, rules)
        stored.receive([*cars(), *crowd], 1)
        dispatcher.partitions[0].restore(stored.take().changed.values(), 2)
        records = []
    else:
        first, second = (crowd, cars()) if burst == "cars" else (cars(), crowd)
        records = dispatcher.step(first, 1).records + dispatcher.step(second, 2).records
    records += run_until(dispatcher, booked_for + 200)
    assert Counter(kind for kind, _, _ in told(records)) == {"assigned": CROWD}
    assert most["orders"] <= PART


@pytest.mark.parametrize(("policy", "at"), [("nearest", 1), ("batch", 12), ("pool-greedy", 15)])
@pytest.mark.parametrize("zones", [1, 2])
def test_the_parts_follow_each_other_with_no_pause(policy, at, zones):
    grid = Grid.balanced(*zip(point(-2000), point(3000), strict=True), zones)
    dispatcher = Dispatcher(settings(policy=policy, expire_after_s=at + 3), grid)
    dispatcher.step(cars(), 1)
    records = dispatcher.step(orders(time=at), at).records
    assert [(type(record), record.time) for record in records] == [(Assigned, at)] * CROWD


def steps(partition, now):
    """The number of orders whose state each part of a zone's work changes."""
    while partition.zone.next_timer() <= now:
        partition.zone.advance(now)
        partition.receive([], now)
        yield len({trip.order_id for trip in partition.take().trips}), partition.zone.has_more


def test_a_zone_says_when_it_has_more_to_do():
    partition = Partition(0, Grid.unbalanced(1), settings())
    partition.receive([*cars(), *orders()], 1)
    partition.take()
    assert [each for each in steps(partition, 1) if each[0]] == [(128, True), (128, True), (44, False)]


@pytest.mark.parametrize(("after", "now"), [(None, 601), (None, 700), (5000.0, 4950)])
def test_orders_expire_and_bookings_wake_in_parts(after, now):
    partition = Partition(0, Grid.unbalanced(1), settings())
    partition.receive(orders(600, pickup_after=after), 1)
    partition.take()
    assert [each for each in steps(partition, now) if each[0]] == [(250, True), (250, True), (100, False)]


def test_orders_that_no_car_suits_do_not_block_the_one_behind_them():
    dispatcher = Dispatcher(settings())
    crowd = [*orders(requires=("ramp",)), order("plain", 1.5, 0), order("elsewhere", 1.5, 2000)]
    assert told(dispatcher.step([*cars(2), *crowd], 2).records) == [("assigned", "elsewhere", "d0")]
    assert told(run_until(dispatcher, 12)) == [("assigned", "plain", "d1")]
    ends = Counter(told(run_until(dispatcher, 700)))
    assert ends == {("expired", each.order_id, "no_suitable_driver"): 1 for each in crowd[:CROWD]}


@pytest.mark.parametrize(("fleet", "shown"), [(100, 1500), (3200, 1250), (5000, 1000)])
def test_a_zone_shows_fewer_orders_the_more_cars_it_has(fleet, shown):
    dispatcher = Dispatcher(settings())
    dispatcher.step([order(f"o{number}", 1, 20 * number) for number in range(1500)], 1)
    dispatcher.step(cars(fleet, 2, -50_000), 2)
    assert len(dispatcher.partitions[0].zone.candidates.orders) == shown


@pytest.mark.parametrize(("count", "parts"), [(500, [500]), (600, [250, 250, 100])])
def test_a_burst_all_over_a_zone_with_many_cars_is_served_in_parts(count, parts):
    partition = Partition(0, Grid.unbalanced(1), settings())
    partition.receive([online(f"d{number}", 1, 5 * number) for number in range(5000)], 1)
    partition.receive([order(f"o{number}", 1, 30 * number) for number in range(count)], 1)
    partition.take()
    assert [assigned for assigned, _ in steps(partition, 1) if assigned] == parts


def test_only_so_many_orders_at_one_place_may_move_and_the_others_get_their_turn():
    seen, sizes = set(), []

    class Looking(load_policy("nearest")):
        def reassign(self, now, movable):
            seen.update(movable)
            sizes.append(len(movable))
            return []

    dispatcher = Dispatcher(settings(reassign=True), policy=Looking)
    dispatcher.step([*cars(200, east_m=-3000), *orders(200)], 1)
    run_until(dispatcher, 5)
    assert (max(sizes), len(seen)) == (PART, PART)
    dispatcher.step([cancel(each, 5) for each in orders(200) if each.order_id in seen], 5)
    run_until(dispatcher, 20)
    assert len(seen) == 200


@pytest.mark.parametrize("policy", ["lookahead", "batch", "pool-bm"])
def test_a_crowd_at_a_border_outlives_crashes_and_cancels(policy):
    grid = Grid.balanced(*zip(point(-400), point(400), strict=True), 2)
    network, chance = Network(grid, settings(policy=policy, expire_after_s=60.0), 1.0), random.Random(0)
    crowd = [order(f"o{number}", 1, chance.choice([-400, 400]), 5000, price=99.0) for number in range(400)]
    for event in crowd:
        network.send(event)
    for second in range(2, 30, 3):
        network.run_until(second)
        if second in (8, 17):
            network.crash(second % 2)
        for number in range(10):
            network.send(online(f"d{second}/{number}", second, chance.uniform(-900, 900), max_trips=1))
            network.send(cancel(chance.choice(crowd), second))
    network.run_until(100)
    ends = {record.order_id: type(record).__name__ for record in network.records}
    assert len(ends) == len(crowd)
    assert sum(isinstance(record, Assigned) for record in network.records) >= 100
    for partition in network.partitions:
        assert not (partition.zone.candidates.orders or partition.zone.candidates.queued)


def slow_first_call(candidates, bookings, now):
    matches = {}
    for slot in sorted(bookings, key=lambda slot: candidates.orders[slot].ready_at):
        booking, free_at = candidates.orders[slot], candidates.rows[1]["free_at"]
        everyone = sorted(zip(*candidates.drivers_near(slot, now)[::-1], strict=True))
        choices = [each for each in everyone[: CHOICES + len(matches)] if each[1] not in matches]
        left_s, costs = booking.ready_at - now, []
        for reach_s, driver in choices:
            busy_s = max(free_at[driver] - now, 0)
            is_special = len(candidates.drivers[driver].tags) > len(booking.requires)
            if SLOW_DRIVE * reach_s <= left_s:
                costs.append((left_s + reach_s - 2 * busy_s + SPECIAL_CAR_S * is_special, driver))
        if costs:
            matches[min(costs)[1]] = slot
        elif choices and choices[0][0] <= max(left_s + GRACE_S, candidates.settings.max_pickup_s):
            matches[choices[0][1]] = slot
    return [Match(driver, (slot,)) for driver, slot in matches.items()]


def scene(seed):
    chance, rules = random.Random(seed), settings(max_pickup_s=200)
    candidates = Candidates(rules, open_travel(rules))

    def somewhere():
        return point(chance.uniform(0, 3000), chance.uniform(0, 500))

    for number in range(chance.choice([5, 90, 200])):
        here, tags = somewhere(), chance.choice([(), (), ("ramp",), ("ramp", "xl")])
        free_at = chance.choice([0, chance.uniform(0, 400)])
        candidates.add_driver(Driver(f"d{number}", 1, *here, Waypoint(*here, free_at), 3, tags=tags))
    for number in range(120):
        terms = {"pickup_after": chance.uniform(1, 400), "requires": chance.choice([(), (), ("ramp",)])}
        candidates.add_order(Order(f"o{number}", 0.0, *somewhere(), *somewhere(), **terms), 100.0)
    return candidates


@pytest.mark.parametrize("seed", range(12))
def test_first_call_agrees_with_looking_at_every_car(seed):
    candidates = scene(seed)
    matches = first_call(candidates, list(candidates.orders), 10.0)
    assert matches
    assert matches == slow_first_call(candidates, list(candidates.orders), 10.0)


@pytest.mark.parametrize("seed", range(6))
def test_a_long_search_finds_what_short_ones_do(seed):
    """Short searches keep their finds in order, and long ones in a heap."""
    candidates = scene(seed)
    for slot in list(candidates.orders)[:10]:
        found, rest = [], scene(seed)
        while len(some := rest.drivers_near(slot, 10.0, 9)[0]):
            found += some.tolist()
            for driver in some.tolist():
                rest.remove_driver(driver)
        for limit in (None, 65, 100):
            assert candidates.drivers_near(slot, 10.0, limit)[0].tolist() == found[:limit]

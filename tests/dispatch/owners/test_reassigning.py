"""Moves to better cars, and the limits that keep them kind."""

import random
from itertools import permutations

import pytest

from hailgrid.candidates import Candidates
from hailgrid.dispatcher import Dispatcher
from hailgrid.errors import InputError
from hailgrid.model import Driver, Override, Waypoint
from hailgrid.owners.protocol.messages import REASSIGNED, Move, Transfer
from hailgrid.policies import Decision, Match, Movable, Reassignment
from hailgrid.policies.rematch import Rematcher
from hailgrid.schedule import locate, stops_of, timed
from hailgrid.travel import open_travel
from tests.support.points import online, order, point, settings
from tests.support.street import Street

MOVED = [("assigned", "a"), ("released", "reassigned"), ("assigned", "b")]


def far_from_its_car(**changes):
    street = Street(**{"reassign": True, **changes})
    street.start("a", 0, reports=False, max_trips=1)
    street.send(order("o", 0, 3000))
    street.until(5)
    return street


@pytest.mark.parametrize("zones", [1, 3])
@pytest.mark.parametrize("policy", ["nearest", "batch", "multi-req", "lookahead"])
def test_an_order_moves_to_a_nearer_car_and_frees_its_own_where_that_has_got_to(policy, zones):
    street = far_from_its_car(policy=policy, zones=zones)
    street.until(50)
    street.start("b", 3100, reports=False, max_trips=1)
    assert street.story("o") == MOVED
    street.send(order("next", 50, 500))
    street.until(55)
    assert (street.story("next"), street.records[-1].pickup_at < 60) == ([("assigned", "a")], True)


@pytest.mark.parametrize(
    ("changes", "at", "east_m"),
    [
        ({"reassign": False}, 50, 3000),
        ({}, 50, 5400),
        ({"reassign_saving_s": 260}, 50, 3000),
        ({}, 272, 3000),
        ({"move_cutoff_s": 255}, 50, 3000),
        ({"max_moves": 0}, 50, 3000),
    ],
)
def test_no_move_passes_a_limit(changes, at, east_m):
    street = far_from_its_car(**changes)
    street.until(at)
    street.start("b", east_m, reports=False)
    street.until(400)
    assert street.story("o") == [("assigned", "a")]


def test_an_order_moves_at_most_twice_and_the_desks_choice_not_at_all():
    for pinned, takers in [(False, ["a", "b", "c"]), (True, ["a"])]:
        street = far_from_its_car()
        street.send(*[Override("o", 5, *point(3000), "assign", "a")] * pinned)
        for driver_id, east_m in [("b", 5000), ("c", 4200), ("d", 3000)]:
            street.start(driver_id, east_m, reports=False)
            street.until(street.now + 5)
        assert [who for kind, who in street.story("o") if kind == "assigned"] == takers


@pytest.mark.parametrize("zones", [1, 3])
@pytest.mark.parametrize(("move_delay_s", "swapped"), [(60, True), (10, False)])
def test_two_orders_swap_cars_unless_one_would_be_too_much_later(zones, move_delay_s, swapped):
    street = Street(zones, reassign=True, move_delay_s=move_delay_s)
    street.start("a", 1000, reports=False, max_trips=1)
    street.send(order("o", 0, 2000))
    street.until(1)
    street.send(order("p", 1, 500))
    street.start("b", 3200, reports=False, max_trips=1)
    street.until(10)
    assert (street.trip("o").driver_id, street.trip("p").driver_id) == (("b", "a") if swapped else ("a", "b"))
    if swapped and zones == 1:  # The waiting order takes the freed car, and is not moved itself.
        assert street.story("p") == [("assigned", "a")]


def test_no_order_is_released_for_a_swap_whose_other_order_must_stay():
    dispatcher = Dispatcher(settings(reassign=True))
    dispatcher.step([online("a", 0, 0), order("far", 0, 1000)], 0)
    dispatcher.step([online("b", 0, 1100), order("nearly_met", 0, 1110)], 0)
    a, b = (dispatcher.partitions[0].shard.records[name] for name in "ab")
    there = Transfer(a.rides["far"].ticket, "a", "b", b.driver.version)
    back = Transfer(b.rides["nearly_met"].ticket, "b", "a", a.driver.version)
    assert dispatcher.step([Move((there, back), REASSIGNED, 0.0, 0)], 0).records == []
    assert dispatcher.counts["refused", "order_kept"] == 1
    assert not (a.driver.held or b.driver.held)


def test_a_policy_may_choose_its_own_moves_but_not_pass_the_limits():
    class Restless:
        def __init__(self, candidates):
            self.candidates = candidates

        def decide(self, now, changes):
            pairs = zip(self.candidates.drivers, self.candidates.orders, strict=False)
            return Decision([Match(driver, (each,)) for driver, each in pairs])

        def reassign(self, now, movable):
            pairs = zip(movable, self.candidates.drivers.values(), strict=False)
            return [[Reassignment(order_id, driver)] for order_id, driver in pairs]

    for east_m, story in [(6400, MOVED), (6900, MOVED[:1])]:
        street = far_from_its_car(factory=Restless, max_moves=1)
        street.start("b", east_m, reports=False)
        street.until(100)
        assert street.story("o") == story


@pytest.mark.parametrize("seed", range(40))
def test_the_standing_matching_finds_the_best_of_all_exchanges_as_cars_drive_on(seed):
    chance, rules = random.Random(seed), settings(reassign=True, move_delay_s=3600)
    travel = open_travel(rules)
    free, taken, now = Candidates(rules, travel), {}, 0.0
    rematcher = Rematcher(free)

    def somewhere():
        return point(chance.uniform(0, 3000), chance.uniform(0, 3000))

    for number in range(6):
        now += chance.uniform(0, 12)
        here = Waypoint(*somewhere(), now)
        driver = Driver(f"d{number}", 1, here.lat, here.lon, here, 3)
        if chance.random() < 0.3:
            free.add_driver(driver)
        else:
            placed = order(f"o{number}", now, 0)
            placed.pickup_lat, placed.pickup_lon = somewhere()
            driver.plan = timed(stops_of(placed, 100, rules), here, travel, rules)
            at = driver.plan[0].at
            taken[placed.order_id] = Movable(placed, 100, driver, at, at + 3600, (driver.driver_id,), True)
            rematcher.add(taken[placed.order_id], now)

        def cost(movable, car, now=now):
            if car is movable.driver:
                return -rules.reassign_saving_s
            start, placed = locate(car, now, travel), movable.order
            return (
                now
                + travel.seconds(start.lat, start.lon, placed.pickup_lat, placed.pickup_lon)
                - movable.pickup_at
            )

        cars = [*free.drivers.values(), *(each.driver for each in taken.values())]
        best = min(sum(map(cost, taken.values(), some)) for some in permutations(cars, len(taken)))
        moves = [
            each
            for cycle in rematcher.cycles(now, free.take_changes(), [], [])
            for each in cycle.reassignments
        ]
        chosen = {order_id: each.driver for order_id, each in taken.items()} | {
            m.order_id: m.driver for m in moves
        }
        assert sum(cost(taken[order_id], car) for order_id, car in chosen.items()) == pytest.approx(
            best, abs=1e-3
        )
        for move in moves:
            rematcher.remove(move.order_id)
            del taken[move.order_id]


def test_a_policy_that_does_not_match_by_time_refuses_the_flag():
    with pytest.raises(InputError, match="leave out --reassign"):
        Street(policy="hitch", reassign=True)

"""Where cars are short, an order with a higher priority goes first."""

import pytest

from hailgrid.dispatcher import Dispatcher
from hailgrid.model import DroppedOff
from hailgrid.owners.zone.turns import AT_ONE_PLACE
from hailgrid.policies import Decision, Match
from tests.support.areas import areas_file, feature, ring
from tests.support.points import online, order, point, settings, told
from tests.support.street import Street

POLICIES = [
    *("nearest", "batch", "multi-req", "lookahead", "nadap", "lp-matcher", "earliest", "max-margin", "hitch"),
    *("pool-insertion", "pool-greedy", "pool-bm", "pool-pbm", "pool-least-delay", "delivery"),
]


def served(street):
    return [(order_id, driver_id) for kind, order_id, driver_id in told(street.records) if kind == "assigned"]


@pytest.mark.parametrize("zones", [1, 4])
@pytest.mark.parametrize("policy", POLICIES)
def test_the_only_car_goes_first_to_the_highest_though_it_is_the_newest_and_furthest(policy, zones):
    street = Street(zones, policy=policy)
    for time, (east_m, priority) in enumerate([(100, 0), (900, 3), (1400, 4)]):
        street.until(time)
        street.send(order(f"p{priority}", time, east_m, 20_000, price=100.0, priority=priority))
    street.until(10)
    home = dict(zip(("dest_lat", "dest_lon"), point(20_000), strict=True))
    street.start("car", 0, reports=False, seats=1, max_trips=1, **home)
    street.until(40)
    assert served(street) == [("p4", "car")]
    assert street.trip("p4").priority == 4


@pytest.mark.parametrize("policy", ["pool-insertion", "pool-pbm", "pool-least-delay", "delivery"])
def test_no_lower_order_is_fitted_in_before_it(policy):
    street = Street(policy=policy)
    street.send(order("low", 0, -100, -900, price=9.0), order("high", 0, 1000, 1800, price=9.0, priority=1))
    street.start("car", 0, reports=False, seats=1)
    street.until(20)
    assert street.plan("car")[0] == ("high", "pickup")


@pytest.mark.parametrize("policy", ["nearest", "batch", "lookahead", "pool-least-delay"])
def test_an_order_that_no_car_suits_holds_up_nobody(policy):
    street = Street(policy=policy)
    street.start("car", 0, reports=False)
    street.send(order("high", 0, 0, requires=("ramp",), priority=9), order("low", 0, 500))
    street.until(3)
    assert served(street) == [("low", "car")]


def test_orders_of_one_priority_are_the_policys_to_match():
    street = Street(policy="batch")
    street.send(order("old", 0, 2000, priority=5), order("near", 0, 100, priority=5))
    street.start("car", 0, reports=False)
    street.until(3)
    assert served(street) == [("near", "car")]


class LowestAtOnce:
    busy_drivers = True

    def __init__(self, candidates):
        self.candidates = candidates

    def decide(self, now, changes):
        low = [slot for slot, each in self.candidates.orders.items() if not each.priority]
        return Decision(
            [Match(car, (slot,)) for car, slot in zip(self.candidates.drivers, low, strict=False)]
        )


def test_a_busy_car_is_taken_when_the_policy_would_give_it_away():
    street = Street(factory=LowestAtOnce)
    street.start("car", 0, reports=False)
    street.send(order("first", 0, 0, 3000))
    street.send(order("high", 0, 3500, priority=1))
    assert served(street) == [("first", "car")]
    street.send(order("low", 0, 3000))
    assert [order_id for order_id, _ in served(street)] == ["first", "high", "low"]


def test_a_far_car_is_let_go_for_a_minute_where_cars_often_come_free():
    street = Street()
    for time in range(0, 200, 10):
        street.until(time)
        street.send(online(f"d{time}", time, 0, max_trips=1), order(f"o{time}", time, 0))
    street.send(order("high", 190, 0, priority=9), *(order(f"low{n}", 190, 5000) for n in range(2)))
    street.start("far", 5000, reports=False)
    street.until(251)
    street.start("as far", 5000, reports=False)
    assert [(order_id[:3], car) for order_id, car in served(street)[20:]] == [
        ("low", "far"),
        ("hig", "as far"),
    ]


def test_it_does_not_queue_behind_a_crowd():
    street = Street()
    street.send(*(order(f"o{n}", 0, 0) for n in range(2 * AT_ONE_PLACE)))
    street.until(1)
    street.send(order("high", 1, 50, priority=1))
    street.start("car", 0, reports=False)
    assert served(street) == [("high", "car")]


def test_it_gets_a_queued_car_before_the_ranks_own_order(tmp_path):
    street = Street(areas=areas_file(tmp_path, feature("Station", "rank", ring(-100, 100, -100, 100))))
    street.send(order("at the rank", 0, 0), order("high", 0, 2000, priority=1))
    street.start("car", 0, reports=False)
    assert served(street) == [("high", "car")]


def test_a_car_that_comes_free_takes_it_first():
    street = Street()
    street.start("car", 0, reports=False)
    street.send(order("first", 0, 0, 500))
    street.send(order("low", 0, 500), order("high", 0, 1500, priority=2))
    street.until(50)
    street.send(DroppedOff("car", 50, "first"))
    assert [order_id for order_id, _ in served(street)] == ["first", "high"]


@pytest.mark.parametrize("priority", [-1, 10, 1.5])
def test_a_priority_out_of_range_is_rejected(priority):
    records = Dispatcher(settings()).step([order("a", 1, 0, priority=priority)], 1).records
    assert told(records) == [("rejected", "a", "bad_priority")]

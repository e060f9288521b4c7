"""No valid event or setting, however far out, makes deciding raise or a plan break a rule."""

import os

import pytest

from hailgrid.model import Online, Position
from hailgrid.policies import policy_names
from tests.support.network import Network
from tests.support.points import order, point
from tests.support.protocol.cluster import Commit
from tests.support.protocol.ledger import Ledger
from tests.support.street import Street
from tests.support.wild import Wild

EFFORT = float(os.environ.get("FUZZ_EFFORT", "1"))
LOST_SIGN = point(3000)[0], -point(3000)[1]


class CheckedNetwork(Network):
    """Every commit passes the checks of the seeded protocol runs."""

    def __init__(self, grid, settings, now):
        super().__init__(grid, settings, now)
        self._ledger = Ledger(settings)

    def send(self, event, to=None):
        self._ledger.note_sent(event)
        super().send(event, to)

    def committed(self, output, changed, live):
        self._ledger.commit(Commit(self.now, output, changed, live))


class CheckedWild(Wild):
    new_network = CheckedNetwork


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("policy", policy_names())
def test_wild_events_under_wild_settings(policy):
    assigned = 0
    for seed in range(int(12 * EFFORT)):
        try:
            wild = CheckedWild(seed, policy).run()
            wild.check()
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        assigned += sum(trip.state == "assigned" for trip in wild.network.trips)
    assert assigned


def test_the_greatest_fares_and_detours_give_numbers_that_json_can_hold():
    street = Street(fare_per_km=1e308, max_detour=1e308)
    street.start("d", 0)
    street.send(order("o", 0, 0, 5000))
    assert (street.records[0].price, street.records[0].plan[1].max_ride_s) == (1e9, None)


@pytest.mark.parametrize("money", [1e30, 1e300])
def test_orders_are_packed_whatever_that_saves(money):
    street = Street(policy="pool-pbm", base_fee=money, options={"pack": 3})
    street.start("d", 0)
    street.until(0.5)
    street.send(order("a", 0.5, 0, price=1e9), order("b", 0.5, 0, price=1e9))
    street.until(700)
    assert [record.reason for record in street.records] == ["not_matched_in_time"] * 2


def two_busy_cars(**changes):
    street = Street(reassign=True, **changes)
    for name, east_m in (("a", 0), ("b", 3000)):
        street.start(name, east_m, reports=False)
        street.send(order(name, 0, east_m + 1000))
    street.until(5)
    return street


def test_a_busy_driver_is_not_moved_by_one_online_that_it_cannot_have_reached():
    street = two_busy_cars()
    street.send(Online("b", 5.0, *LOST_SIGN, seats=7))
    street.until(20)
    assert street.trip("b").pickup_at == pytest.approx(100)
    assert street.counts["ignored", "impossible_position"] == 1
    assert street.dispatcher.partitions[0].shard.records["b"].driver.seats == 7


@pytest.mark.parametrize("kind", [Online, Position])
def test_a_busy_driver_who_really_is_far_away_is_believed_and_its_order_moves(kind):
    street = two_busy_cars()
    for second, event in ((5, Online), (6, kind), (7, kind)):
        street.until(second)
        street.send(event("b", street.now, *LOST_SIGN))
    street.until(30)
    assert street.trip("b").pickup_at > 200_000
    street.start("c", 4000, reports=False)
    street.until(40)
    assert (street.story("a"), street.story("b")[-1]) == ([("assigned", "a")], ("assigned", "c"))


def test_a_free_driver_who_comes_online_far_away_works_there_at_once():
    street = Street()
    street.start("d", 0)
    street.until(1)
    street.send(Online("d", 1.0, *point(900_000)), order("o", 1, 900_000))
    assert street.story("o") == [("assigned", "d")]


def test_an_order_whose_car_is_weeks_away_takes_no_car_from_an_order_that_then_has_none():
    street = two_busy_cars(speed_kmh=5.0, max_pickup_s=3000)
    for second in (5, 6, 7):
        street.until(second)
        street.send(Online("b", street.now, *LOST_SIGN))
    street.until(30)
    assert street.trip("b").pickup_at > 1e6
    assert (street.story("a"), street.story("b")) == ([("assigned", "a")], [("assigned", "b")])


@pytest.mark.parametrize("lost_cost_s", [2e6, 1e7])
def test_orders_move_however_much_a_lost_one_costs(lost_cost_s):
    street = Street(policy="lookahead", reassign=True, lost_cost_s=lost_cost_s, max_pickup_s=900)
    for second in range(0, 120, 2):  # A shortage, in which a car is worth about a lost order.
        street.send(order(f"o{second}", second, 0, 20_000))
        if second % 20 == 0:
            street.start(f"d{second}", 5000 - 40 * second, reports=False)
        street.until(second + 2)
    street.start("near", 0, reports=False)
    street.until(130)
    assert {record.driver_id for record in street.records} >= {"d0", "near"}

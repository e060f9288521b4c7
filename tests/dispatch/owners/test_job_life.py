"""Offers that are missed, arrivals, breaks and the meter."""

import math

import pytest

from hailgrid.model import Accepted, Arrived, Declined, DroppedOff, Offline, Override, Pause, PickedUp
from tests.support.points import online, order, point
from tests.support.street import Street

POLICIES = ["nearest", "batch", "lookahead", "earliest", "pool-insertion", "delivery"]
everywhere = pytest.mark.parametrize(("policy", "zones"), [*((name, 1) for name in POLICIES), ("nearest", 3)])
RIDE = order("o", 0, 700, 2700)


def state(street, driver_id):
    return [record for record in street.fleet if record.driver_id == driver_id][-1].state


def on_its_way(**changes):
    street = Street(**changes)
    street.start("a", 0)
    street.send(RIDE)
    street.until(10)
    assert street.story("o") == [("assigned", "a")]
    return street


def round_the_corner(**changes):
    """Car a has stopped 100 m short of the pin."""
    street = on_its_way(**changes)
    street.drive("a", 600)
    street.until(70)
    return street


@everywhere
def test_a_driver_who_misses_two_offers_is_away_until_its_next_online(policy, zones):
    street = Street(zones, policy=policy, accept_within_s=15)
    street.start("a", 0)
    street.send(order("first", 0, 0), order("second", 0, 10))
    street.until(300)
    assert street.counts["released", "not_accepted"] == 2
    assert (state(street, "a"), street.fleet[-1].takes_orders) == ("away", False)
    street.send(Override("first", 300, *point(0), "assign", "a"))
    assert street.dead == ["driver_away"]
    street.send(online("a", 300, 0))
    street.until(310)
    assert state(street, "a") == "to_pickup"


@pytest.mark.parametrize("answer", [Accepted, Arrived, Declined, PickedUp])
def test_any_answer_starts_the_count_again(answer):
    street = Street(accept_within_s=15, away_after=3)
    street.start("a", 0)
    for name in ("first", "second"):
        street.send(order(name, street.now, 0))
        street.until(street.now + 35)
        assert street.story(name)[-1] == ("assigned", "a")
        street.send(answer("a", street.now, name))
        street.send(*[] if answer is Declined else [Override(name, street.now, *point(0), "finish")])
    assert street.counts["released", "not_accepted"] == 4
    assert state(street, "a") == "idle"


def test_away_after_0_never_gives_up_on_a_driver():
    street = on_its_way(accept_within_s=15, away_after=0)
    street.until(200)
    assert street.counts["released", "not_accepted"] > 5


@pytest.mark.parametrize("is_away", [True, False])
def test_an_away_or_paused_driver_whose_shift_ends_is_forgotten(is_away):
    street = Street(accept_within_s=15)
    street.start("a", 0, reports=False, end_time=1000)
    street.send(RIDE if is_away else Pause("a", 0))
    street.until(999)
    assert state(street, "a") == ("away" if is_away else "paused")
    street.until(1001)
    assert state(street, "a") == "offline"
    street.until(5000)
    assert street.forgotten == ["a"]


def test_the_trip_says_when_its_present_driver_accepted():
    street = on_its_way()
    assert street.trip("o").accepted_at is None
    street.send(Accepted("a", 8, "o"))
    version = street.trip("o").version
    street.send(Accepted("a", 9, "o"))
    assert (street.trip("o").accepted_at, street.trip("o").version) == (8, version)
    street.start("b", 0)
    street.send(Declined("a", 10, "o"))
    assert (street.trip("o").driver_id, street.trip("o").accepted_at) == ("b", None)


@everywhere
def test_a_car_that_has_arrived_is_not_stalled_late_overdue_or_moved(policy, zones):
    reassign = policy != "delivery"
    street = round_the_corner(
        zones=zones, policy=policy, accept_within_s=100, max_wait_s=400, reassign=reassign, move_cutoff_s=0
    )
    street.send(Arrived("a", 70, "o"))
    street.start("b", 700)
    street.until(1200)
    trip = street.trip("o")
    assert street.story("o") == [("assigned", "a")]
    assert (trip.accepted_at, trip.arrived_at, trip.pickup_at, trip.overdue) == (70, 70, 70, False)
    assert state(street, "a") == "to_pickup"
    street.send(PickedUp("a", 1200, "o"))
    assert (street.trip("o").state, street.trip("o").arrived_at) == ("on_board", 70)


def test_without_that_word_the_same_car_loses_the_order():
    street = round_the_corner()
    street.start("b", 700)
    street.until(1200)
    assert street.story("o")[1] == ("released", "driver_stalled")


def test_a_late_arrival_ends_a_stall_and_an_overdue_pickup():
    street = round_the_corner()
    street.until(500)
    assert (state(street, "a"), street.trip("o").overdue) == ("stalled", True)
    street.send(Arrived("a", 70, "o"))
    assert (state(street, "a"), street.trip("o").overdue) == ("to_pickup", False)


def test_no_rider_is_put_before_one_for_whom_the_car_waits():
    street = round_the_corner(policy="pool-insertion")
    street.send(Arrived("a", 70, "o"), order("other", 70, 500, 2700))
    street.until(75)
    assert street.plan("a")[0] == ("o", "pickup")


def test_a_false_arrival_lapses_however_often_it_is_sent():
    street = on_its_way()
    street.start("b", 1500)
    for time in range(10, 400, 10):
        street.send(Arrived("a", time, "o"))
        street.until(time + 10)
    assert {trip.arrived_at for trip in street.trips} == {None, 10}
    assert street.story("o")[1:3] == [("released", "driver_stalled"), ("assigned", "b")]


def test_with_no_positions_an_arrival_lapses_after_an_hour():
    street = Street()
    street.start("a", 0, reports=False)
    street.send(RIDE)
    street.send(Arrived("a", 0, "o"))
    street.until(3599)
    assert street.trip("o").arrived_at == 0
    street.until(3601)
    assert street.trip("o").arrived_at is None


def test_a_car_that_arrives_and_falls_silent_still_loses_the_order():
    street = round_the_corner()
    street.send(Arrived("a", 70, "o"))
    street.quiet.add("a")
    street.start("b", 1500)
    street.until(200)
    assert street.story("o")[1:] == [("released", "driver_silent"), ("assigned", "b")]


@everywhere
def test_a_pause_keeps_the_plan_and_adds_nothing_until_its_end(policy, zones):
    street = on_its_way(zones=zones, policy=policy)
    street.send(Pause("a", 10, until=400))
    street.send(order("next", 10, 2700))
    assert (state(street, "a"), street.plan("a")) == ("paused", [("o", "pickup"), ("o", "dropoff")])
    street.drive("a", 2700)
    street.until(280)
    street.send(DroppedOff("a", 280, "o"), Override("next", 280, *point(2700), "assign", "a"))
    street.until(399)
    assert (street.trip("o").state, street.story("next"), street.dead) == ("completed", [], ["driver_paused"])
    street.until(420)
    assert street.story("next") == [("assigned", "a")]


def test_pauses_that_are_late_repeated_or_impossible():
    street = Street()
    street.start("a", 0)
    street.until(100)
    street.send(Pause("a", 90), online("a", 80, 0, seats=6))
    assert (state(street, "a"), street.fleet[-1].seats) == ("paused", 6)
    street.send(online("a", 95, 0), Pause("a", 90), Pause("a", 92))
    street.send(Pause("a", 100, until=math.nan), Pause("a", 100, until=50))
    assert (state(street, "a"), street.dead) == ("idle", ["bad_until"] * 2)
    street.send(Pause("a", 100), Offline("a", 99))
    assert state(street, "a") == "offline"


def test_a_pause_lasts_as_long_by_a_fast_clock():
    street = Street()
    street.start("a", 0)
    street.send(Pause("a", 200, until=260))
    street.until(61)
    assert [record.state for record in street.fleet][-2:] == ["paused", "idle"]


@pytest.mark.parametrize("at", [100, 1000])
def test_the_trip_repeats_the_meter_even_after_an_inferred_dropoff(at):
    street = on_its_way()
    street.drive("a", 4000)
    street.until(at)
    assert (street.trip("o").state == "completed") == (at == 1000)
    price = street.trip("o").price
    street.send(DroppedOff("a", at, "o", fare=31.5, distance_m=2480))
    trip = street.trip("o")
    assert (trip.state, trip.fare, trip.distance_m, trip.price) == ("completed", 31.5, 2480, price)


@pytest.mark.parametrize("false", [math.nan, -1.0, math.inf, 1e12])
def test_a_false_meter_does_not_lose_the_dropoff(false):
    street = on_its_way()
    street.send(DroppedOff("a", 10, "o", false, false))
    trip = street.trip("o")
    assert (trip.state, trip.fare, trip.distance_m) == ("completed", None, 2000)
    assert street.counts["ignored", "bad_fare"] == street.counts["ignored", "bad_distance"] == 1

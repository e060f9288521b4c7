"""Rides that come back to their pickup, call at places on the way, have no known end, or must not be shared."""

import math

import pytest

from hailgrid.model import Assigned, Change, DroppedOff, Order, Override, PickedUp, Via
from hailgrid.policies import policy_names
from tests.dispatch.owners.test_job_life import everywhere, state
from tests.dispatch.rules.test_every_policy import HOME, next_assigned, start
from tests.support.points import online, order, point
from tests.support.street import Street

SHARING = ["pool-insertion", "pool-greedy", "pool-bm", "pool-pbm", "pool-least-delay", "delivery"]
OUT_AND_BACK = (Via(*point(3000), 300),)


def aboard(ride, *, reports=True, **changes):
    """Car a picks the rider up at 0 m, at 10 s."""
    street = Street(**changes)
    street.start("a", 0, reports=reports)
    street.send(ride)
    street.until(10)
    assert street.story("o") == [("assigned", "a")]
    street.send(PickedUp("a", 10, "o"))
    return street


def drive(street, *legs):
    """Each leg is where car a goes next, and until when it drives and then stands there."""
    for east_m, until in legs:
        street.drive("a", east_m)
        street.until(until)


def states_of_car(street):
    return {record.state for record in street.fleet if record.driver_id == "a"}


def test_a_ride_there_and_back_is_not_ended_by_leaving_but_by_coming_back():
    street = aboard(order("o", 0, 0, 0))
    street.until(240)
    street.send(order("next", 240, 500))
    drive(street, (3000, 540), (0, 830))
    assert (street.trip("o").state, street.story("next")) == ("on_board", [])
    drive(street, (0, 880), (-1000, 1000))
    assert street.states("o")[-1] == "completed?"
    assert street.trip("o").dropoff_at == pytest.approx(835, abs=10)


def test_a_car_that_drives_its_rider_about_is_not_stalled():
    street = aboard(order("o", 0, 0, 0))
    drive(street, (6000, 610), (0, 1200))
    assert "stalled" not in states_of_car(street)


@pytest.mark.parametrize("policy", policy_names())
def test_every_policy_times_a_ride_by_its_via(policy):
    ride = order("o", 0, 0, 20_000, price=500.0, via=(Via(*point(-1000), 100), Via(*point(21_000))))
    dispatcher = start(policy)
    assigned = next_assigned(dispatcher, [online("a", 0, 0, **HOME), ride], 0)
    assert assigned.dropoff_at - assigned.pickup_at == pytest.approx(2500)
    assert assigned.plan[1].via == ride.via
    assert dispatcher.counts["proposals", "made"] == 1


def test_the_price_includes_the_way_and_the_waits():
    street = aboard(order("o", 0, 0, 0, via=OUT_AND_BACK))
    assert street.trip("o").price == pytest.approx(2.5 + 1.55 * 6 + 0.25 * 15)


@everywhere
@pytest.mark.parametrize("leaves_at", [350, 610, 1300])
def test_a_car_is_followed_through_a_via_however_long_it_waits(policy, zones, leaves_at):
    street = aboard(order("o", 0, 0, 0, via=OUT_AND_BACK), policy=policy, zones=zones)
    assert (street.trip("o").distance_m, street.trip("o").dropoff_at) == pytest.approx((6000, 910), abs=11)
    drive(street, (2900, leaves_at), (0, leaves_at + 250))
    assert street.states("o")[-1] == "on_board"
    assert street.trip("o").dropoff_at == pytest.approx(leaves_at + 290, abs=61)
    assert street.fleet[-1].plan[0].via == ()
    drive(street, (0, leaves_at + 330), (-1000, leaves_at + 450))
    assert street.states("o")[-1] == "completed?"
    assert "stalled" not in states_of_car(street)


def test_passing_the_dropoff_on_the_way_to_a_via_ends_nothing():
    street = aboard(order("o", 0, 0, 1000, via=OUT_AND_BACK))
    drive(street, (1000, 140), (3000, 500))
    assert street.states("o")[-1] == "on_board"


def test_a_via_that_the_rider_gives_up_is_dropped():
    street = aboard(order("o", 0, 0, -4000, via=OUT_AND_BACK))
    drive(street, (-4000, 300))
    assert street.trip("o").dropoff_at == pytest.approx(410, abs=61)
    assert (street.counts["inferred", "via"], "stalled" in states_of_car(street)) == (1, False)


@pytest.mark.parametrize("policy", ["earliest", *SHARING])
@pytest.mark.parametrize("now", [100, 400, 700])
def test_an_order_queued_behind_a_via_waits_for_all_that_is_left(policy, now):
    street = aboard(order("o", 0, 0, 1000, via=OUT_AND_BACK), reports=False, policy=policy, max_pickup_s=900)
    street.until(now)
    street.send(order("next", now, 1000))
    street.until(820)
    assigned = street.records[-1]
    assert (assigned.order_id, assigned.pickup_at) == ("next", pytest.approx(810, abs=10))
    assert not [reason for kind, reason in street.counts if kind == "refused"]


def test_a_new_destination_keeps_the_via_that_is_left():
    street = aboard(order("o", 0, 0, 1000, via=(Via(*point(500)), *OUT_AND_BACK)), reports=False)
    street.until(200)
    street.send(Change("o", 200, *point(0), *point(4000)))
    assert (street.trip("o").dropoff_at, street.trip("o").distance_m) == pytest.approx((710, 4000))
    assert street.fleet[-1].plan[0].via == OUT_AND_BACK


@pytest.mark.parametrize(
    "via", [(Via(*point(5)),) * 11, (Via(math.nan, 0),), (Via(0, 10, -1),), (Via(0, 10, 1e9),), ((0, 10),)]
)
def test_a_via_that_cannot_be_is_rejected(via):
    street = Street()
    street.send(order("o", 0, 0, via=via))
    assert street.story("o") == [("rejected", "bad_via")]


@everywhere
def test_an_open_ended_ride_ends_only_when_its_driver_says_so(policy, zones):
    street = aboard(order("o", 0, 0, 1000, open_ended=True), policy=policy, zones=zones)
    street.send(order("next", 10, 1000), Override("next", 10, *point(1000), "assign", "a"))
    drive(street, (1000, 500), (5000, 4000))
    assert (street.states("o")[-1], street.story("next")[0][0]) == ("on_board", "expired")
    assert (state(street, "a"), street.dead) == ("carrying", ["driver_busy"])
    street.send(DroppedOff("a", 4000, "o"))
    assert (street.fleet[-1].lat, street.fleet[-1].lon) == point(5000)
    assert street.fleet[-1].takes_orders


def test_an_open_ended_ride_needs_no_destination_and_lapses_after_four_hours():
    street = aboard(Order("o", 0, *point(0), open_ended=True), reports=False)
    street.until(14_400)
    assert street.states("o")[-1] == "on_board"
    street.until(14_420)
    assert street.states("o")[-1] == "completed?"
    with pytest.raises(TypeError, match="dropoff_lat"):
        Order("o", 0, *point(0))


def test_a_destination_closes_an_open_end():
    street = aboard(Order("o", 0, *point(0), open_ended=True), policy="earliest")
    drive(street, (2000, 600))
    street.send(Change("o", 600, *point(0), *point(3000)), order("next", 600, 3000))
    drive(street, (3000, 650))
    assert (street.trip("o").open_ended, street.story("next")) == (False, [("assigned", "a")])
    assert "stalled" not in states_of_car(street)


@pytest.mark.parametrize("policy", SHARING)
@pytest.mark.parametrize(
    "terms", [{}, {"exclusive": True}, {"open_ended": True}, {"via": (Via(*point(900)),)}]
)
@pytest.mark.parametrize("gap_s", [0, 20])
@pytest.mark.parametrize("lone", [0, 1])
def test_two_orders_on_one_way_share_a_car_unless_either_must_not(policy, terms, gap_s, lone):
    street = Street(policy=policy)
    street.start("a", 0, reports=False)
    rides = [order(f"o{n}", n * gap_s, 900, 2000, **(terms if n == lone else {})) for n in (0, 1)]
    street.send(*rides[: 1 if gap_s else 2])
    street.until(gap_s)
    street.send(*rides[1:] if gap_s else ())
    street.until(300)
    plan = [record for record in street.records if isinstance(record, Assigned)][-1].plan
    assert ([stop.kind for stop in plan][:2] == ["pickup", "pickup"]) == (not terms)
    assert not any(stop.open_ended for stop in plan[:-1])
    assert len(plan) == 4 or "open_ended" in terms
    assert not [reason for kind, reason in street.counts if kind == "refused"]


def test_an_exclusive_rider_who_is_picked_up_out_of_turn_costs_the_car_its_other_pickup():
    street = Street(policy="earliest")
    street.start("a", 0)
    street.send(order("first", 0, 500))
    street.send(order("lone", 0, 1500, exclusive=True))
    street.send(PickedUp("a", 0, "lone"))
    assert street.story("first")[1] == ("released", "driver_loaded")

"""Changes, overrides, acceptance and street hails."""

import pytest
from msgspec.structs import replace

from hailgrid.model import Accepted, Cancel, Change, Declined, DroppedOff, Hailed, Offline, Override, PickedUp
from tests.support.points import online, order, point
from tests.support.street import Street

RIDE = order("o", 0, 700, 2700)
zones = pytest.mark.parametrize("zones", [1, 3])


def change(time, east_m):
    return Change("o", time, *point(700), *point(east_m))


def override(time, action, driver_id=None):
    return Override("o", time, *point(700), action, driver_id)


def assigned(zones=1, **changes):
    street = Street(zones, **changes)
    street.start("a", 0, reports=False)
    street.send(RIDE)
    return street


@zones
def test_a_trip_is_followed_to_its_end(zones):
    street = assigned(zones)
    assert (street.trip("o").pickup_at, street.trip("o").dropoff_at) == pytest.approx((70, 270))
    street.now = 300
    street.send(PickedUp("a", 80, "o"), DroppedOff("a", 290, "o"))
    trip = street.trip("o")
    assert street.states("o") == ["waiting", "assigned", "on_board", "completed"]
    assert (trip.driver_id, trip.pickup_at, trip.dropoff_at) == ("a", 80, 290)
    assert (trip.pickup_lat, trip.pickup_lon, trip.dropoff_lat, trip.dropoff_lon) == (
        *point(700),
        *point(2700),
    )


@pytest.mark.parametrize(
    ("given", "recorded"),
    [
        ("no_show", "no_show"),
        ("operator", "operator"),
        (None, "cancelled_by_rider"),
        ("?", "cancelled_by_rider"),
    ],
)
def test_a_cancel_keeps_its_reason(given, recorded):
    for street in (assigned(), Street()):
        street.send(Cancel("o", 0, *point(700), given), RIDE)
        assert (street.story("o")[-1], street.trip("o").reason) == (("cancelled", recorded), recorded)


@zones
@pytest.mark.parametrize("when", ["before", "waiting", "assigned", "on_board"])
def test_the_newest_destination_holds_whenever_it_comes(zones, when):
    street = Street(zones)
    steps = {
        "before": RIDE,
        "waiting": online("a", 0, 0),
        "assigned": PickedUp("a", 0, "o"),
        "on_board": None,
    }
    for stage, event in steps.items():
        if stage == when:
            street.send(change(0.2, 1700), change(0.1, 5000), change(0.2, 1700))
        street.send(*[event] if event else [])
    trip = street.trip("o")
    assert (trip.state, trip.dropoff_lon, trip.dropoff_at) == ("on_board", point(1700)[1], pytest.approx(100))
    assert (street.story("o"), street.counts["ignored", "repeated_or_late_change"]) == (
        [("assigned", "a")],
        2,
    )


def test_a_change_that_the_driver_cannot_meet_sends_the_order_to_another():
    street = Street()
    street.start("a", 0, end_time=400)
    street.start("b", 3000)
    street.send(RIDE)
    street.send(change(0, 9000))
    assert street.story("o")[1:] == [("released", "order_changed"), ("assigned", "b")]
    assert street.records[-1].plan[-1].lon == point(9000)[1]


def test_requests_that_cannot_be_true_are_dead_letters():
    street = assigned()
    here = ("o", 0, *point(700))
    street.send(
        Change(*here), Change(*here, 1.0), Change(*here, 91, 0), override(0, "assign"), Hailed("a", 0, 1.0)
    )
    assert street.dead == ["nothing_to_change", *["bad_coordinates"] * 2, "bad_driver_id", "bad_destination"]


@zones
@pytest.mark.parametrize("when", ["before", "waiting", "assigned"])
def test_the_desk_may_assign_past_the_pickup_limit(zones, when):
    street = Street(zones)
    street.start("far", 20_000, reports=False)
    street.send(*{"before": [], "waiting": [RIDE], "assigned": [RIDE, online("a", 0, 0)]}[when])
    street.send(override(0, "assign", "far"), override(0, "assign", "far"), RIDE)
    moved = [("assigned", "a"), ("released", "operator")] * (when == "assigned")
    assert street.story("o") == [*moved, ("assigned", "far")]
    assert (street.records[-1].policy, street.dead) == ("operator", [])


@zones
@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ([], "unknown_driver"),
        ([online("b", 0, 900, seats=1)], "no_seats"),
        ([online("b", 0, 900), Offline("b", 0)], "driver_offline"),
        ([online("b", 0, 900), Hailed("b", 0)], "driver_busy"),
        ([online("b", 0, 900), PickedUp("a", 0, "o")], "on_board"),
        ([online("b", 0, 900), DroppedOff("a", 0, "o")], "order_ended"),
        ([online("b", 0, 900), override(1, "assign", "a")], "superseded"),
    ],
)
def test_a_refused_override_gives_its_cause_and_leaves_the_order_alone(zones, events, cause):
    street = Street(zones)
    street.start("a", 0, reports=False)
    street.send(order("o", 0, 700, seats=2))
    street.send(*events)
    street.send(override(0, "assign", "b"))
    assert (street.dead, street.story("o")) == ([cause], [("assigned", "a")])


def test_an_override_of_an_order_that_waits_or_never_comes_is_refused():
    street = Street()
    street.send(RIDE, override(0, "finish"), Override("never", 0, *point(0), "unassign"))
    street.until(4000)
    street.send(order("later", 4000, 0))
    assert street.dead == ["not_assigned", "unknown_order"]


@zones
def test_an_unassigned_order_goes_to_another_driver(zones):
    street = assigned(zones)
    street.send(online("b", 0, 3000), override(0, "unassign"))
    assert street.story("o")[1:] == [("released", "operator"), ("assigned", "b")]


@zones
def test_the_desk_can_finish_a_trip_that_broke_down(zones):
    street = assigned(zones)
    street.send(PickedUp("a", 0, "o"))
    street.send(override(0, "finish"))
    assert (street.states("o")[-1], street.trip("o").reason, street.plan("a")) == (
        "completed",
        "operator",
        [],
    )


@zones
@pytest.mark.parametrize("has_rider", [False, True])
def test_the_meters_fare_counts_after_a_finish_and_nothing_else_does(zones, has_rider):
    street = assigned(zones)
    street.send(*[PickedUp("a", 0, "o")] if has_rider else [])
    street.send(override(0, "finish"))
    street.until(50)
    finished, states = street.trip("o"), street.states("o")
    street.send(PickedUp("a", 50, "o"), Declined("a", 50, "o"), Cancel("o", 50, *point(700)))
    street.send(DroppedOff("a", 50, "o"))
    assert street.states("o") == states
    street.send(DroppedOff("a", 50, "o", fare=9.5))
    street.send(DroppedOff("a", 50, "o", fare=1.0))
    assert street.trip("o") == replace(
        finished, time=street.trip("o").time, fare=9.5, version=finished.version + 1
    )


@pytest.mark.parametrize(("answer", "kept"), [(None, False), (Accepted, True), (PickedUp, True)])
def test_an_assignment_must_be_accepted_in_time(answer, kept):
    street = assigned(accept_within_s=20)
    street.start("b", 3000, reports=False)
    street.send(*[answer("a", 0, "o")] if answer else [])
    street.until(21)
    assert street.story("o")[1:] == ([] if kept else [("released", "not_accepted"), ("assigned", "b")])


def test_an_order_that_is_never_accepted_ends_all_the_same():
    street = assigned(accept_within_s=20, away_after=0)
    street.until(2000)
    assert (street.story("o")[-1][0], street.records[-1].time) == ("expired", pytest.approx(700, abs=25))


def test_a_driver_that_declines_after_accepting_is_released():
    street = assigned(accept_within_s=20)
    street.send(Accepted("a", 0, "o"), Declined("a", 0, "o"), Accepted("a", 0, "o"))
    assert street.story("o")[-1] == ("released", "driver_declined")
    assert street.counts["ignored", "accept_not_in_plan"] == 1


@pytest.mark.parametrize(
    ("reports", "destination", "free_at"),
    [(True, point(3000), 590), (False, point(3000), 300), (True, (), 700)],
)
def test_a_hailed_driver_is_busy_until_its_destination_or_its_next_online(reports, destination, free_at):
    street = Street(expire_after_s=1000)
    street.start("a", 0, reports=reports)
    street.send(RIDE)
    street.send(Hailed("a", 0, *destination))
    if reports:
        street.drive("a", 3000, speed=5)
    street.until(700)
    street.send(online("a", 700, 3000), Hailed("a", 0, *destination))
    street.until(710)
    assert street.story("o") == [("assigned", "a"), ("released", "driver_hailed"), ("assigned", "a")]
    assert street.records[-1].time == pytest.approx(free_at, abs=21)
    assert street.records[-1].origin.lon == pytest.approx(point(3000)[1], abs=0.002)

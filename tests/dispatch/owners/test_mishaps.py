"""Tunnels, lost events, stalls and false fixes, each played by hand."""

import random
from itertools import pairwise

import pytest

from hailgrid.model import Cancel, Declined, DroppedOff, Offline, Online, PickedUp, Position
from hailgrid.policies import Decision, Match
from tests.support.points import cancel, online, order, point
from tests.support.street import Street

POLICIES = ["nearest", "batch", "multi-req", "lookahead", "earliest", "pool-insertion", "pool-pbm"]
everywhere = pytest.mark.parametrize(("policy", "zones"), [*((name, 1) for name in POLICIES), ("nearest", 3)])
RIDE = order("o", 0, 700, 2700)


def on_its_way(**changes):
    """Car a, 70 s from the rider, has the order."""
    street = Street(**changes)
    street.start("a", 0)
    street.send(RIDE)
    street.until(5)
    assert street.story("o") == [("assigned", "a")]
    return street


def in_a_tunnel(**changes):
    """Car a has been silent for 85 s, and the order has gone to b."""
    street = on_its_way(**changes)
    street.quiet.add("a")
    street.drive("a", 900)
    street.start("b", 2000)
    street.until(90)
    assert street.story("o") == [("assigned", "a"), ("released", "driver_silent"), ("assigned", "b")]
    street.quiet.clear()
    return street


@everywhere
def test_a_pickup_in_a_tunnel_wins_and_the_second_car_is_recalled(policy, zones):
    street = in_a_tunnel(policy=policy, zones=zones)
    street.send(Position("a", 90, *point(900)), PickedUp("a", 75, "o"))
    assert street.story("o")[3:] == [("released", "picked_up_by_another"), ("assigned", "a")]
    assert (street.plan("a"), street.plan("b")) == ([("o", "dropoff")], [])
    assert (street.records[-1].pickup_at, street.records[-1].attempt) == (75, 3)
    street.send(DroppedOff("a", 90, "o"))
    assert street.states("o")[-2:] == ["on_board", "completed"]


def test_a_late_dropoff_alone_recalls_too():
    street = in_a_tunnel()
    street.send(DroppedOff("a", 89, "o"))
    assert street.story("o")[3:] == [("released", "picked_up_by_another"), ("assigned", "a")]
    assert (street.trip("o").state, street.plan("a"), street.plan("b")) == ("completed", [], [])


def test_a_late_pickup_of_an_ended_order_changes_only_the_trip_and_the_plan():
    street = in_a_tunnel()
    street.send(cancel(RIDE, 90))
    street.send(PickedUp("a", 75, "o"), order("next", 90, 900))
    assert street.story("o")[-1] == ("cancelled", "cancelled_by_rider")
    assert (street.trip("o").state, street.trip("o").driver_id) == ("on_board", "a")
    assert street.story("next") == [("assigned", "b")]


@pytest.mark.parametrize("events", [[PickedUp], [PickedUp, DroppedOff]])
def test_the_second_report_of_one_pickup_raises_an_alert(events):
    street = in_a_tunnel()
    street.send(*(kind("b", 90, "o") for kind in events))
    street.send(PickedUp("a", 75, "o"))
    assert (street.trip("o").driver_id, street.plan("a")) == ("b", [])
    assert (street.dead, street.counts["disputed", "pickup"]) == (["picked_up_by_another"], 1)
    street.send(order("next", 90, 900))
    assert street.story("next") == [("assigned", "a")]


@pytest.mark.parametrize(
    ("policy", "pickup_by", "kept"),
    [("nearest", None, False), ("earliest", 200, False), ("earliest", 900, True)],
)
def test_a_car_that_turns_out_to_be_loaded_loses_the_pickups_that_no_longer_fit(policy, pickup_by, kept):
    street = in_a_tunnel(policy=policy)
    street.send(Position("a", 90, *point(900)), order("next", 90, 1000, pickup_by=pickup_by))
    street.send(PickedUp("a", 75, "o"))
    assert street.story("next")[:2] == [("assigned", "a"), *[("released", "driver_loaded")] * (not kept)]
    assert street.plan("a")[0] == ("o", "dropoff")


@everywhere
def test_the_only_car_keeps_its_order_through_a_silence(policy, zones):
    street = on_its_way(policy=policy, zones=zones)
    street.quiet.add("a")
    street.until(95)
    street.quiet.clear()
    street.drive("a", 700)
    street.until(100)
    street.start("b", 2000)
    street.until(170)
    assert street.story("o") == [("assigned", "a")]


def test_an_order_with_a_driver_who_never_returns_expires():
    street = on_its_way()
    del street.east_m["a"]
    street.until(2000)
    assert street.story("o")[1:] == [("released", "driver_silent"), ("expired", "no_driver_in_reach")]
    assert street.records[-1].time == 605


@pytest.mark.parametrize("zones", [1, 3])
def test_nobody_is_blamed_when_every_phone_is_silent(zones):
    street = Street(zones)
    for number in range(40):
        street.start(f"d{number}", 100 * number)
    street.start("mute", 9000, reports=False)
    street.send(*(order(f"o{number}", 0, 4400 + 10 * number) for number in range(10)))
    street.quiet = set(street.east_m)
    street.until(90)
    for driver_id in sorted(street.quiet, key=lambda name: int(name[1:])):  # The idle ones are back first.
        street.quiet.remove(driver_id)
        street.until(street.now + 0.5)
    street.until(150)
    assert [type(record).__name__ for record in street.records] == ["Assigned"] * 10


def test_nobody_is_called_silent_beyond_what_has_been_read():
    street = on_its_way(accept_within_s=100)
    street.start("b", 2000, reports=False)
    del street.east_m["a"]
    street.dispatcher.partitions[0].read_up_to = 30
    street.until(900)
    assert street.story("o") == [("assigned", "a")]
    street.dispatcher.partitions[0].read_up_to = 70
    street.send()
    assert street.story("o")[1:] == [("released", "driver_silent"), ("assigned", "b")]


def with_the_rider_aboard(**changes):
    street = on_its_way(**changes)
    street.drive("a", 700)
    street.until(75)
    street.send(PickedUp("a", 75, "o"))
    return street


@everywhere
@pytest.mark.parametrize(
    ("first_m", "ends_at_m", "not_by", "by"),
    [(2700, 4000, 320, 370), (4000, 4000, 350, 400), (2700, 2700, 440, 500)],
)
def test_a_lost_dropoff_is_inferred_when_the_car_leaves_passes_or_stays(
    policy, zones, first_m, ends_at_m, not_by, by
):
    street = with_the_rider_aboard(policy=policy, zones=zones)
    street.drive("a", first_m)
    street.until(300)
    street.drive("a", ends_at_m)
    street.until(not_by)
    assert street.trip("o").state == "on_board"
    street.until(by)
    assert (street.states("o")[-1], street.plan("a")) == ("completed?", [])
    street.send(order("next", by, ends_at_m + 100))
    street.until(by + 30)
    assert [stop.order_id for stop in street.records[-1].plan] == ["next", "next"]


def test_a_lost_dropoff_is_inferred_from_the_next_trip_but_not_before_it_could_have_been():
    for picked_up_at, state in [(310, "completed?"), (90, "on_board")]:
        street = Street(policy="earliest")
        street.start("a", 0, reports=False)
        street.send(RIDE)
        street.send(order("next", 0, 3000))
        street.now = 70
        street.send(PickedUp("a", 70, "o"))
        street.now = picked_up_at
        street.send(PickedUp("a", picked_up_at, "next"))
        assert street.states("o")[-1] == state


def test_a_rider_put_ahead_of_a_trip_is_not_taken_as_served_when_the_phone_drives_its_old_plan():
    street = Street(policy="pool-insertion")
    street.start("a", 0, reports=False)
    street.send(order("first", 0, 3000))
    street.until(5)
    street.send(order("ahead", 5, 500, 1000))
    assert [order_id for order_id, _ in street.plan("a")] == ["ahead", "ahead", "first", "first"]
    street.until(300)
    street.send(PickedUp("a", 300, "first"))
    assert street.states("ahead") == ["waiting", "assigned"]


def test_a_dropoff_is_inferred_from_time_alone_but_never_a_pickup():
    street = Street()
    street.start("a", 0, reports=False)
    street.start("mute", 5000, reports=False)
    street.send(RIDE, order("other", 0, 5000))
    street.now = 70
    street.send(PickedUp("a", 70, "o"))
    street.until(1100)
    assert street.states("o") == ["waiting", "assigned", "on_board"]
    street.until(20_000)
    assert (street.states("o")[-1], street.plan("a")) == ("completed?", [])
    assert (street.states("other"), len(street.records)) == (["waiting", "assigned"], 2)


def test_a_car_with_no_positions_that_loses_both_events_is_freed():
    street = Street()
    street.start("a", 0, reports=False)
    street.send(order("first", 0, 0, 10))
    street.send(PickedUp("a", 0, "first"), DroppedOff("a", 0, "first"), RIDE)
    street.until(1800)
    assert street.story("o")[:2] == [("assigned", "a"), ("released", "driver_stalled")]


def having_passed_the_pickup():
    street = on_its_way()
    street.drive("a", 700)
    street.until(90)
    street.drive("a", 2700)
    street.until(150)
    assert street.states("o") == ["waiting", "assigned", "on_board?"]
    return street


@pytest.mark.parametrize("at", [150, 600])
@pytest.mark.parametrize(
    ("event", "state", "last"),
    [
        (Cancel("o", 150, *point(700), "no_show"), "cancelled", ("cancelled", "no_show")),
        (Declined("a", 150, "o"), "waiting", ("released", "driver_declined")),
        (DroppedOff("a", 150, "o"), "completed", ("assigned", "a")),
    ],
)
def test_a_real_event_overrides_what_was_inferred(at, event, state, last):
    street = having_passed_the_pickup()
    street.until(at)
    street.send(event)
    assert (street.states("o")[-1], street.story("o")[-1], street.plan("a")) == (state, last, [])


def test_a_real_pickup_confirms_an_inferred_one_and_then_a_cancel_is_too_late():
    street = having_passed_the_pickup()
    street.send(PickedUp("a", 76, "o"), cancel(RIDE, 150))
    assert (street.states("o")[-1], street.trip("o").pickup_at) == ("on_board", 76)


@everywhere
def test_a_stalled_driver_loses_its_order_and_gets_no_other_until_it_moves(policy, zones):
    street = on_its_way(policy=policy, zones=zones)
    street.start("b", 700)
    street.until(175)
    assert len(street.story("o")) == 1
    street.until(190)
    assert street.story("o")[1:] == [("released", "driver_stalled"), ("assigned", "b")]
    street.send(Offline("b", 190), cancel(RIDE, 190), order("next", 190, 100))
    street.until(250)
    assert street.story("next") == []
    street.drive("a", 300)
    street.until(320)
    assert street.story("next") == [("assigned", "a")]


def test_a_stalled_driver_keeps_its_order_until_another_car_is_sooner():
    street = on_its_way()
    street.start("b", 4700)
    street.until(320)
    assert len(street.story("o")) == 1
    street.until(400)
    assert street.story("o")[-1] == ("assigned", "b")


def test_a_stalled_driver_that_stays_where_it_is_is_tried_again():
    street = on_its_way()
    street.start("b", 700, max_trips=1)
    street.until(200)
    street.send(order("next", 200, 100))
    street.until(500)
    assert street.story("next") == [("assigned", "a")]


def test_a_stall_is_seen_through_noise_and_a_slow_car_is_not_stalled():
    for speed, moved in [(0.0, True), (1.5, False)]:
        street, chance = on_its_way(), random.Random(1)
        del street.east_m["a"]
        street.start("b", 700)
        for time in range(10, 400, 5):
            street.until(time)
            street.send(Position("a", time, *point(speed * time + chance.gauss(0, 30), chance.gauss(0, 30))))
        assert (("assigned", "b") in street.story("o")) == moved


@pytest.mark.parametrize(("changes", "to_m"), [({}, 700), ({"rescue": False}, 0)])
def test_a_car_that_waits_at_the_pickup_is_not_stalled_and_rescues_can_be_turned_off(changes, to_m):
    street = on_its_way(**changes)
    street.start("b", 700)
    street.drive("a", to_m)
    street.until(3000)
    assert (street.story("o"), street.trip("o").state) == ([("assigned", "a")], "assigned")
    assert (street.trip("o").overdue, street.counts["overdue", "pickup"]) == (True, 1)


def test_an_order_that_nobody_can_rescue_does_not_wait_for_ever():
    street = on_its_way(expire_after_s=100)
    street.until(600)
    assert [kind for kind, _ in street.story("o")] == ["assigned", "released", "expired"]


@pytest.mark.parametrize(
    ("policy", "zones"), [("earliest", 1), ("lookahead", 1), ("pool-pbm", 1), ("earliest", 3)]
)
def test_a_rider_queued_behind_a_jam_goes_to_another_car_in_time(policy, zones):
    # The lookahead queues a rider this early only if the rider may quit, and no forecast one needs the car.
    eager = {"patience": "exp:600", "options": {"weight": 0}} if policy == "lookahead" else {}
    street = with_the_rider_aboard(policy=policy, zones=zones, **eager)
    street.drive("a", 2700, speed=2)
    street.send(order("queued", 75, 2800, pickup_by=400))
    street.until(100)
    street.start("b", 3800)
    street.until(400)
    assert street.story("queued") == [("assigned", "a"), ("released", "driver_late"), ("assigned", "b")]
    assert street.records[-1].pickup_at <= 400


def test_expected_times_follow_a_slow_car():
    street = with_the_rider_aboard()
    street.drive("a", 2700, speed=4)
    street.until(570)
    times = [trip.dropoff_at for trip in street.trips if trip.state == "on_board"]
    assert len(times) == 5
    assert all(60 < later - sooner < 80 for sooner, later in pairwise(times))
    assert times[-1] == pytest.approx(575, abs=60)


@pytest.mark.parametrize("zones", [1, 3])
def test_a_cancel_hours_after_the_assignment_frees_the_driver(zones):
    street = Street(zones)
    street.start("a", 0, reports=False)
    street.send(RIDE)
    street.until(9000)
    street.send(order("next", 9000, 0))
    street.send(cancel(RIDE, 9000))
    assert (street.story("o")[-1][0], street.story("next")) == ("cancelled", [("assigned", "a")])


@everywhere
def test_the_order_reaches_the_one_willing_driver_behind_forty_who_decline(policy, zones):
    street = Street(zones, policy=policy)
    for number in range(41):
        street.start(f"d{number}", 10 * number, reports=False)
    street.send(order("o", 0, 0))
    while street.now < 700 and street.trip("o").state != "expired" and street.trip("o").driver_id != "d40":
        if driver_id := street.trip("o").driver_id:
            street.send(Declined(driver_id, street.now, "o"))
        street.until(street.now + 1)
    assert street.story("o")[-1] == ("assigned", "d40")


def test_no_policy_can_give_an_order_back_to_a_decliner():
    class Stubborn:
        def __init__(self, candidates):
            self.candidates, self.tried_at = candidates, []

        def decide(self, now, changes):
            self.tried_at.append(now)
            pairs = zip(self.candidates.drivers, self.candidates.orders, strict=False)
            return Decision([Match(d, (o,)) for d, o in pairs if self.tried_at.count(now) < 3])

    street = on_its_way(factory=Stubborn)
    street.send(Declined("a", 5, "o"))
    street.until(700)
    assert [kind for kind, _ in street.story("o")] == ["assigned", "released", "expired"]


def test_a_released_order_avoids_its_driver_only_while_there_is_another():
    for others, taker in [([], "a"), (["b"], "b")]:
        street = on_its_way()
        street.send(Offline("a", 5))
        street.until(6)
        street.send(online("a", 6, 600), *(online(name, 6, 3000) for name in others))
        street.until(10)
        assert street.story("o")[-1] == ("assigned", taker)


def test_a_decline_that_comes_after_the_release_still_bars():
    street = on_its_way()
    street.send(Offline("a", 5), Declined("a", 5, "o"), online("a", 5.1, 0))
    street.until(700)
    assert [kind for kind, _ in street.story("o")] == ["assigned", "released", "expired"]


@pytest.mark.parametrize("silence_s", [62 * 60, 24 * 3600])
def test_a_driver_is_back_at_work_after_a_long_silence(silence_s):
    street = Street()
    street.start("a", 0)
    del street.east_m["a"]
    street.until(silence_s)
    street.send(Position("a", silence_s, *point(0)), order("o", silence_s, 100))
    assert street.story("o") == [("assigned", "a")]


def pickup_s(street, east_m):
    street.send(order("probe", street.now, east_m))
    return street.records[-1].pickup_at - street.now


@pytest.mark.parametrize(("fix", "times"), [(point(2000), 2), ((0.0, 0.0), 9)])
def test_an_impossible_fix_is_not_believed(fix, times):
    street = Street()
    street.start("a", 0)
    for street.now in range(5, 5 * times + 1, 5):
        street.send(*[Position("a", street.now, *fix)] * 2)
    assert pickup_s(street, 100) == pytest.approx(10)
    assert street.counts["ignored", "impossible_position"] == 2 * times


@pytest.mark.parametrize("first", [point(90_000), (0.0, 0.0)])
def test_a_wrong_first_fix_is_outvoted(first):
    street = Street()
    street.send(Online("a", 0, *first), Position("a", 0, *first))
    street.east_m["a"] = 0
    street.until(15)
    assert pickup_s(street, 100) == pytest.approx(10)


def test_a_fast_clock_that_is_put_right_loses_no_event_and_repeats_none():
    street, fast = Street(), online("a", 120, 0)
    street.send(fast, Position("a", 120, *point(0)))
    street.until(30)
    street.send(Offline("a", 30), fast, order("o", 30, 100))
    assert street.story("o") == []
    street.until(40)
    street.send(online("a", 40, 0))
    assert street.story("o") == [("assigned", "a")]


def test_a_slow_clock_does_not_make_a_car_early():
    street = Street(policy="earliest")
    street.now = 1000
    street.send(online("a", 880, 0), order("o", 1000, 700, 2700))
    street.now = 1070
    street.send(PickedUp("a", 950, "o"))
    assert (street.trip("o").pickup_at, street.trip("o").dropoff_at) == pytest.approx((1070, 1270))


def test_a_clock_that_is_set_back_does_not_silence_its_driver():
    street = Street()
    street.start("a", 0)
    street.until(200)
    del street.east_m["a"]
    for time in range(205, 300, 5):
        street.until(time)
        street.send(Position("a", time - 120, *point(time - 200)))
    assert pickup_s(street, 195) == pytest.approx(10, abs=1)


def test_one_stray_fix_at_the_door_and_one_further_off_do_not_make_a_pickup():
    street = on_its_way()
    street.start("b", 2000)
    street.east_m["a"] = 560
    for time, seen_m in ((30, 640), (65, 480)):
        street.until(time)
        street.send(Position("a", time, *point(seen_m)))
        street.east_m["a"] = 480 if seen_m == 480 else 560
    street.until(120)
    street.east_m["a"] = 560
    street.until(300)
    assert street.story("o")[1:] == [("released", "driver_stalled"), ("assigned", "b")]


@pytest.mark.parametrize("habit", ["tunnel after tunnel", "cruises about", "ends its shift"])
def test_a_lost_dropoff_that_no_fix_showed_is_still_inferred(habit):
    street = on_its_way()
    street.send(PickedUp("a", 5, "o"))
    if habit == "ends its shift":
        street.send(Offline("a", 5))
        street.until(20)
        street.quiet.add("a")
    for lap in range(1, 17 if habit == "cruises about" else 12):
        if habit == "cruises about":
            street.drive("a", 1000 * (lap % 2))
        elif habit == "tunnel after tunnel":
            street.quiet.add("a")
            street.until(200 * lap - 100)
            street.quiet.clear()
        street.until(200 * lap)
    assert (street.states("o")[-1], street.plan("a")) == ("completed?", [])


def test_a_car_that_never_moves_is_stalled_beside_the_door_if_the_road_goes_round_the_block(monkeypatch):
    street = Street()
    travel, beside = street.dispatcher.travel, point(660)
    straight = travel.seconds
    monkeypatch.setattr(travel, "seconds", lambda *ends: straight(*ends) + 90 * (ends[:2] == beside))
    street.start("a", 660)
    street.send(RIDE)
    street.start("b", 1500)
    street.until(250)
    assert street.story("o") == [("assigned", "a"), ("released", "driver_stalled"), ("assigned", "b")]


@pytest.mark.parametrize(("seats", "kept"), [(1, True), (2, False)])
def test_a_rider_who_boards_out_of_turn_crowds_out_only_a_pickup_that_then_has_no_seats(seats, kept):
    street = Street(policy="earliest")
    street.send(online("a", 0, 0, seats=3), order("first", 0, 100, 600, seats=seats))
    street.send(order("second", 0, 700, 1500, seats=2))
    assert [order_id for order_id, _ in street.plan("a")] == ["first", "first", "second", "second"]
    street.send(online("b", 0, 2000), PickedUp("a", 0, "second"))
    given_up = [("released", "driver_loaded"), ("assigned", "b")]
    assert street.story("first") == [("assigned", "a"), *([] if kept else given_up)]

"""Orders with a `pickup_after`: kept until their time nears, changed, cancelled, and waited for."""

import pytest

from hailgrid.grid import Grid
from hailgrid.model import Change, Declined, DroppedOff, Offline, Override, PickedUp
from hailgrid.policies import Decision, load_policy
from tests.support.network import Network
from tests.support.points import cancel, online, order, point, settings
from tests.support.street import Street

DAY_S = 86_400
POLICIES = ["nearest", "batch", "multi-req", "lookahead", "earliest", "pool-insertion", "pool-pbm"]


def booking(after=2000, **terms):
    return order("o", 0, 700, 2700, pickup_after=after, **terms)


def change(time, **terms):
    return Change("o", time, *point(700), **terms)


def street_with(booked, cars=(0, 100, 200), reports=False, **changes):
    """The cars a, b and c are 70, 60 and 50 s from the pickup."""
    street = Street(**changes)
    for name, east_m in zip("abc", cars, strict=False):
        street.start(name, east_m, reports=reports)
    street.send(booked)
    return street


@pytest.mark.parametrize(("policy", "zones"), [*((name, 1) for name in POLICIES), ("nearest", 3)])
def test_a_car_is_sent_in_time_and_no_sooner(policy, zones):
    street = street_with(booking(30 * DAY_S), policy=policy, zones=zones, max_wait_s=300)
    street.until(3600)
    assert street.dispatcher.next_timer() > 29 * DAY_S
    street.until(30 * DAY_S - 200)
    assert (street.states("o"), street.records) == (["booked"], [])
    street.until(30 * DAY_S)
    assert street.states("o") == ["booked", "waiting", "assigned"]
    assert street.records[0].pickup_at == 30 * DAY_S


def test_a_car_works_until_it_must_leave_and_where_cars_are_few_one_is_sent_early():
    street = street_with(booking())
    street.until(1500)
    street.send(order("now", 1500, 200, 300))
    street.until(2000)
    assert [record.order_id for record in street.records] == ["now", "o"]
    alone = street_with(booking(), cars=[0])
    alone.until(1300)
    assert alone.story("o") == [("assigned", "a")]


def test_a_policy_with_a_horizon_sees_a_booking_that_long_ahead():
    far_sighted = type("FarSighted", (load_policy("nearest"),), {"horizon_s": 3600.0})
    street = street_with(booking(5000), factory=far_sighted)
    street.until(5000)
    assert street.records[0].time == 1400


def test_expiry_counts_from_the_time_booked():
    street = street_with(booking(), cars=[], expire_after_s=100)
    street.until(DAY_S)
    assert [(type(record).__name__, record.time) for record in street.records] == [("Expired", 2100)]


def test_a_booking_is_cancelled_and_its_repeats_are_dropped_however_old_it_is():
    street = street_with(booking(3 * DAY_S))
    street.until(10)
    street.send(other := order("other", 10, 90_000, 91_000), cancel(other, 10))
    street.until(DAY_S)
    street.send(cancel(order("unknown", 0, 0, 9), DAY_S))
    street.send(booking(3 * DAY_S))
    street.send(Override("o", DAY_S, *point(700), "assign", "a"), cancel(booking(), DAY_S))
    street.until(4 * DAY_S)
    assert (street.states("o"), street.dead) == (["booked", "cancelled"], [])
    assert street.counts["ignored", "repeated_order"] == 1


@pytest.mark.parametrize("arrival", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
@pytest.mark.parametrize("overtakes", [False, True])
def test_the_newest_change_of_each_field_wins(arrival, overtakes):
    lat, lon = point(1500)
    changes = [
        change(1, pickup_after=9000, dropoff_lat=lat, dropoff_lon=lon),
        change(2, pickup_after=7000),
        change(3, pickup_after=5000),
    ]
    events = [changes[number] for number in arrival]
    street = street_with(events[0] if overtakes else booking(pickup_by=2300))
    street.send(*events, booking(pickup_by=2300), *events)
    street.until(10_000)
    [record] = street.records
    assert (record.pickup_at, record.plan[1].lon) == (5000, lon)


def test_a_booking_moved_into_the_past_is_wanted_now():
    street = street_with(booking(9000), expire_after_s=100)
    street.until(5000)
    street.send(change(5000, pickup_after=10), change(5001, pickup_after=5001 + 31 * DAY_S))
    assert (street.records[0].pickup_at, street.dead) == (pytest.approx(5050), ["bad_pickup_after"])


def test_a_driver_keeps_a_pickup_that_is_put_off_a_little_and_is_freed_if_a_lot():
    street = street_with(booking())
    street.until(1900)
    street.send(change(1900, pickup_after=2200))
    assert (street.story("o"), street.trip("o").pickup_at) == ([("assigned", "c")], 2200)
    street.send(change(1901, pickup_after=9000))
    assert (street.trip("o").state, street.plan("c")) == ("booked", [])
    street.until(9000)
    assert street.story("o")[1] == ("released", "order_changed")
    assert street.records[-1].pickup_at == 9000
    street.send(PickedUp(street.records[-1].driver_id, 9000, "o"), change(9000, pickup_after=20_000))
    assert street.trip("o").state == "on_board"


def test_a_decline_leaves_time_for_another_car():
    street = street_with(booking())
    street.until(1865)
    street.send(Declined("c", 1865, "o"))
    street.until(2000)
    assert (street.records[-1].driver_id, street.records[-1].pickup_at) == ("b", 2000)


@pytest.mark.parametrize("habit", ["waits at the door", "leaves late", "passes by early"])
def test_a_car_that_is_early_is_not_stalled_or_late_and_has_not_picked_up(habit):
    street = street_with(booking(700), cars=[0], reports=True, max_wait_s=60)
    street.start("b", 1500)
    if habit != "leaves late":
        street.drive("a", 700 if habit == "waits at the door" else 1200)
    street.until(620)
    street.drive("a", 700)
    street.until(710)
    assert (street.story("o"), street.states("o")[-1]) == ([("assigned", "a")], "assigned")
    assert street.trip("o").pickup_at == 700
    street.drive("a", 2700)
    street.until(800)
    assert (street.states("o")[-1], street.trip("o").pickup_at) == ("on_board?", 700)


def test_a_car_that_never_leaves_for_a_booking_is_replaced_in_time():
    street = street_with(booking(700), cars=[0], reports=True)
    street.start("b", 1100)
    street.until(720)
    assert street.story("o") == [("assigned", "a"), ("released", "driver_late"), ("assigned", "b")]
    assert street.records[-1].pickup_at <= 700 + 120


@pytest.mark.parametrize("reports", [False, True])
@pytest.mark.parametrize("rescue", [False, True])
def test_a_booking_whose_only_car_is_late_moves_to_one_that_comes_free(reports, rescue):
    street = street_with(booking(200), cars=[-4300], reports=reports, rescue=rescue)
    street.drive("a", 700) if reports else None
    street.until(50)
    street.start("b", 1100, reports=False)
    street.until(100)
    moved = [("released", "driver_late"), ("assigned", "b")]
    assert street.story("o") == [("assigned", "a"), *(moved if rescue else ())]


@pytest.mark.parametrize("policy", POLICIES)
def test_a_booking_that_is_due_gets_the_only_car_before_a_nearer_rider(policy):
    street = street_with(booking(400), cars=[], policy=policy, seats=1)
    street.until(100)
    street.send(order("street", 100, -2000, -9000), online("a", 100, -2000))
    street.until(110)
    assert (street.records[0].order_id, street.records[0].pickup_at) == ("o", 400)


def test_a_booking_takes_the_car_that_loses_least_work_and_spares_a_special_one():
    street = Street(policy="earliest")
    street.start("busy", 0, reports=False)
    street.send(order("ride", 0, 0, 900))
    street.start("idle", 650, reports=False)
    street.send(booking(200))
    assert street.story("o") == [("assigned", "busy")]
    street = street_with(online("van", 0, 700, tags=("wheelchair",)), cars=[400])
    street.send(booking(200))
    assert street.story("o") == [("assigned", "a")]


def test_bookings_for_one_place_and_time_each_get_a_car_in_time():
    street = Street()
    for number in range(10):
        street.start(f"d{number}", 700 - 500 * number, reports=False)
        street.send(order(f"o{number}", 0, 700, 2700, pickup_after=2000))
    street.until(2000)
    assert [record.pickup_at for record in street.records] == [2000] * 10


@pytest.mark.parametrize(("needs", "sent_after"), [((), 1800), (("wheelchair",), 1190)])
def test_where_cars_that_suit_it_often_come_free_a_booking_waits_for_one(needs, sent_after):
    street = street_with(booking(requires=needs), cars=[])
    for time in range(0, 1900, 10):  # Each car makes one trip, to the booking's door, and then goes off duty.
        street.until(time)
        street.send(online(f"d{time}", time, 690), order(f"r{time}", time, 690, 700))
        street.send(DroppedOff(f"d{time}", time, f"r{time}"), Offline(f"d{time}", time))
    opened = next(trip.time for trip in street.trips if (trip.order_id, trip.state) == ("o", "waiting"))
    assert sent_after <= opened < sent_after + 120


def test_no_later_rider_is_pooled_in_a_way_that_makes_a_booking_late():
    street = street_with(booking(300), cars=[0], policy="pool-least-delay")
    street.until(10)
    street.send(order("street", 10, 0, -2000))
    street.until(60)
    [pickup] = (stop for stop in street.records[-1].plan if (stop.order_id, stop.kind) == ("o", "pickup"))
    assert pickup.at <= pickup.by == 360


def test_a_policy_with_a_horizon_chooses_its_own_cars():
    idle = type("Idle", (load_policy("nearest"),), {"horizon_s": 0.0, "decide": lambda *_: Decision()})
    street = street_with(booking(), factory=idle)
    street.until(2100)
    assert (street.states("o"), street.records) == (["booked", "waiting"], [])


def test_bookings_survive_crashes_and_a_change_of_grid():
    points = [point(500 * step) for step in range(8)]
    network = Network(Grid.balanced(*zip(*points, strict=True), 2), settings())
    for number in range(8):
        network.send(online(f"d{number}", 0, 500 * number))
        network.send(order(f"o{number}", 0, 500 * number, 9000, pickup_after=DAY_S))
    network.send(Change("o0", 1, *point(0), pickup_after=DAY_S + 30))
    network.run_until(5000)
    network.crash(0)
    network.repartition(Grid.balanced(*zip(*points, strict=True), 3))
    network.run_until(DAY_S - 500)
    assert not any(partition.zone.candidates.orders for partition in network.partitions)
    network.crash(1)
    network.run_until(DAY_S + 30)
    assert sorted((record.order_id, record.pickup_at - DAY_S) for record in network.records) == [
        (f"o{number}", 0 if number else 30) for number in range(8)
    ]

"""Bookings that few cars can meet: claims, cars sent from afar, the desk's reservations, and the warning."""

import pytest

from hailgrid.grid import Grid
from hailgrid.model import Change, Declined, DroppedOff, Offline, Override, PickedUp
from hailgrid.owners.protocol.messages import CanvassReply, Unclaim
from tests.support.network import Network
from tests.support.points import cancel, online, order, point, settings
from tests.support.street import Street

DAY_S, TIME = 86_400, 7200
everywhere = pytest.mark.parametrize(
    ("policy", "zones"),
    [*((name, 1) for name in ("nearest", "batch", "multi-req", "lookahead", "pool-pbm")), ("lookahead", 3)],
)


def booking(name="b", east_m=700, after=TIME, **terms):
    return order(name, 0, east_m, east_m + 2000, pickup_after=after, **terms)


def street_with(*orders, cars=(0,), **changes):
    """Cars d0, d1 and so on, which send no positions and keep to their plans."""
    street = Street(**changes)
    for number, east_m in enumerate(cars):
        street.start(f"d{number}", east_m, reports=False)
    street.send(*orders)
    return street


def play(street, end):
    """Time passes, and drivers report their stops when these are due."""
    while street.now < end:
        street.until(min(street.now + 10, end))
        for partition in street.dispatcher.partitions:
            for name, record in list(partition.shard.records.items()):
                for stop in record.driver.plan:
                    if stop.at <= street.now:
                        street.send(
                            (PickedUp if stop.kind == "pickup" else DroppedOff)(name, stop.at, stop.order_id)
                        )


def met(street, name="b"):
    trip = street.trip(name)
    return trip.driver_id if trip.pickup_at == pytest.approx(trip.pickup_after) else None


def assign(name, driver_id, time=0.0):
    return Override(name, time, *point(700), "assign", driver_id)


@everywhere
@pytest.mark.parametrize("drive_s", [900, 3500])
def test_a_car_is_sent_from_afar_when_it_must_leave(policy, zones, drive_s):
    street = street_with(booking(), cars=[700 + 10 * drive_s], policy=policy, zones=zones)
    play(street, TIME + 10)
    assert met(street) == "d0" and TIME - 1.25 * drive_s - 100 < street.records[0].time < TIME - drive_s
    assert not any(trip.at_risk for trip in street.trips)


@everywhere
@pytest.mark.parametrize("cars", [1, 5])
def test_long_rides_leave_a_car_for_a_booking_and_a_short_ride_takes_it(policy, zones, cars):
    street = street_with(booking(), cars=[0] * cars, policy=policy, zones=zones, expire_after_s=60)
    play(street, TIME - 1500)
    street.send(*(order(f"long{number}", street.now, 0, 25_000) for number in range(cars)))
    play(street, TIME - 1400)
    street.send(order("short", street.now, 100, 1500))
    play(street, TIME + 10)
    assert met(street) and street.trip("short").driver_id
    lost = [reason for number in range(cars) if (reason := street.trip(f"long{number}").reason)]
    assert len(lost) == 1 or policy == "pool-pbm"
    assert cars > 1 or lost == ["kept_for_booking"]


@everywhere
def test_a_ride_with_no_known_end_is_refused_by_a_kept_car_and_a_car_on_one_is_not_counted_on(policy, zones):
    street = street_with(booking(), policy=policy, zones=zones, expire_after_s=60)
    play(street, TIME - 1500)
    street.send(order("open", street.now, 100, 300, open_ended=True))
    play(street, TIME + 10)
    assert met(street) == "d0" and street.trip("open").reason == "kept_for_booking"
    street = street_with(booking(), order("open", 0, 100, 300, open_ended=True), policy=policy, zones=zones)
    street.until(TIME - 3000)
    assert street.trip("open").driver_id == "d0" and street.trip("b").at_risk


def test_one_car_meets_two_bookings_in_turn_and_a_third_between_them_is_at_risk():
    orders = booking(), booking("next", 9000, TIME + 1000), booking("between", -9000, TIME + 500)
    street = street_with(orders[0], orders[1])
    play(street, TIME - 3000)
    street.send(orders[2])
    assert street.trip("between").at_risk and street.counts["at_risk", "booking"] == 1
    play(street, TIME + 1100)
    assert (met(street), met(street, "next")) == ("d0", "d0")


def test_a_booking_is_at_risk_from_an_hour_ahead_until_a_car_comes_to_work():
    street = street_with(booking(), cars=[])
    play(street, TIME - 3601)
    assert not street.trip("b").at_risk
    play(street, TIME - 3530)
    assert (street.trip("b").state, street.trip("b").at_risk) == ("booked", True)
    street.start("late", 9000, reports=False)
    play(street, TIME - 3460)
    assert not street.trip("b").at_risk
    street.send(Offline("late", street.now))
    play(street, TIME - 3390)
    assert street.trip("b").at_risk and street.counts["at_risk", "booking"] == 2


@pytest.mark.parametrize("terms", [{"requires": ("van",)}, {"seats": 6}, {"avoid": ("d0",)}])
def test_only_a_car_that_suits_a_booking_is_kept_for_it(terms):
    street = street_with(booking(**terms))
    street.start("van", 12_000, reports=False, seats=6, tags=("van",))
    street.start("leaving", 5000, reports=False, seats=6, tags=("van",), end_time=TIME + 100)
    play(street, TIME + 10)
    assert met(street) == "van"


@pytest.mark.parametrize(
    "event", [cancel(booking(), TIME - 1500), Change("b", TIME - 1500, *point(700), pickup_after=DAY_S)]
)
def test_a_car_is_free_again_as_soon_as_its_booking_is_off(event):
    street = street_with(booking())
    play(street, TIME - 1500)
    street.send(event, order("long", street.now, 0, 25_000))
    assert street.story("long") == [("assigned", "d0")]


def test_the_desk_may_give_away_a_kept_car_and_then_hears_of_the_risk():
    street = street_with(booking())
    play(street, TIME - 1500)
    street.send(order("long", street.now, 700, 25_000), assign("long", "d0", street.now))
    play(street, TIME - 1430)
    assert street.story("long") == [("assigned", "d0")] and street.trip("b").at_risk


@everywhere
def test_a_reserved_driver_gets_the_booking_when_it_is_time_to_leave(policy, zones):
    street = street_with(
        booking(after=DAY_S), assign("b", "d3"), cars=[600, 600, 600, 3700], policy=policy, zones=zones
    )
    assert (street.trip("b").state, street.trip("b").reserved_for, street.dead) == ("booked", "d3", [])
    street.until(DAY_S - 1000)
    play(street, DAY_S + 10)
    assert met(street) == "d3" and DAY_S - 500 < street.records[0].time < DAY_S - 300


@pytest.mark.parametrize("trouble", ["unknown", "offline", "declines", "unassigned"])
def test_another_car_meets_a_booking_whose_reserved_driver_does_not(trouble):
    street = street_with(booking(), assign("b", "nobody" if trouble == "unknown" else "d1"), cars=[0, 3700])
    play(street, TIME - 1000)
    if trouble == "offline":
        street.send(Offline("d1", street.now))
    elif trouble == "unassigned":
        street.send(Override("b", street.now, *point(700), "unassign"))
        assert street.trip("b").reserved_for is None
    elif trouble == "declines":
        play(street, TIME - 400)
        street.send(Declined("d1", street.now, "b"))
    play(street, TIME + 10)
    assert met(street) == "d0"


@pytest.mark.parametrize("changes", [{"policy": "delivery"}, {"booking_reach_s": 0}])
def test_a_reservation_is_refused_where_no_car_is_kept(changes):
    assert street_with(booking(after=DAY_S), assign("b", "d0"), **changes).dead == ["booked_for_later"]


def test_claims_and_reservations_survive_crashes_and_a_change_of_grid():
    points = [point(500 * step) for step in range(8)]
    network = Network(Grid.balanced(*zip(*points, strict=True), 2), settings())
    for event in (online("near", 0, 600), online("far", 0, 15_000), booking(), assign("b", "far")):
        network.send(event)
    network.run_until(TIME - 3000)
    network.crash(0)
    network.crash(1)
    network.repartition(Grid.balanced(*zip(*points, strict=True), 3))
    network.send(order("long", TIME - 3000, 15_000, 60_000))
    network.run_until(TIME - 1000)
    assert [(each.order_id, each.driver_id) for each in network.records if each.driver_id] == [("b", "far")]


@pytest.mark.parametrize("lost", [Unclaim, CanvassReply])
def test_a_lost_message_keeps_no_car_and_loses_no_booking(lost):
    street = street_with(booking(), booking("off", after=TIME + 2000))
    play(street, TIME - 1500)
    street.dispatcher.partitions[0]._handlers[lost] = lambda *_: None
    street.send(cancel(booking("off"), street.now))
    play(street, TIME + 300)
    street.send(order("long", street.now, 2700, 60_000))
    assert (met(street), street.story("long")) == ("d0", [("assigned", "d0")])


@pytest.mark.parametrize("policy", ["nearest", "batch", "lookahead", "pool-insertion"])
@pytest.mark.parametrize(
    ("car", "terms", "reason"),
    [
        ({"seats": 4}, {"seats": 6}, "too_few_seats"),
        ({"end_time": 700}, {}, "past_end_of_shift"),
        ({}, {"requires": ("van",)}, "no_suitable_driver"),
        ({"east_m": 9000}, {}, "no_driver_in_reach"),
    ],
)
def test_an_expiry_says_what_kept_the_cars_in_reach(policy, car, terms, reason):
    street = Street(policy=policy)
    street.start("a", **{"east_m": 0, **car}, reports=False)
    street.send(order("o", 0, 0, 9000, **terms))
    street.until(601)
    assert street.story("o") == [("expired", reason)]


@pytest.mark.parametrize("policy", ["nearest", "batch"])
def test_an_order_whose_car_kept_going_to_others_was_not_matched_in_time(policy):
    street = street_with(order("first", 0, 0, 700), policy=policy)
    street.until(5)
    street.send(
        order("far", 5, 4000, 5000), *(order(f"o{n}", 5, 700 * (1 - n % 2), 700 * (n % 2)) for n in range(12))
    )
    play(street, 610)
    assert street.story("far") == [("expired", "not_matched_in_time")]

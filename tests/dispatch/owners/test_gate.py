"""What the shard's gate makes of every change of a driver: its plan checked, and its state said once."""

import pytest

from hailgrid.grid import Grid
from hailgrid.model import Change, Declined, DroppedOff, Hailed, Offline, Override, PickedUp
from hailgrid.owners import Partition
from hailgrid.owners.protocol.messages import Steer
from tests.support.points import cancel, online, order, point, settings
from tests.support.street import Street

zones = pytest.mark.parametrize("zones", [1, 3])
UNSUITED = ("released", "driver_unsuited")


def pooled(zones, *orders, **terms):
    street = Street(zones, policy="pool-insertion", max_detour=3.0)
    street.start("a", 0, reports=False, **terms)
    for placed in orders:
        street.send(placed)
    street.until(1)
    assert len(street.plan("a")) == 2 * len(orders)
    return street


def promised_pickup(street, order_id):
    return next(
        stop.by for stop in street.fleet[-1].plan if (stop.order_id, stop.kind) == (order_id, "pickup")
    )


@zones
def test_a_new_destination_keeps_the_pickups_promise_and_is_published(zones):
    street = pooled(zones, order("o", 0, 1000, 2000, price=50.0))
    promised, version = promised_pickup(street, "o"), street.fleet[-1].version
    street.send(Change("o", 1, *point(1000), *point(3000)))
    assert promised_pickup(street, "o") == promised is not None
    assert street.fleet[-1].version == version + 1
    assert (street.fleet[-1].plan[-1].lat, street.fleet[-1].plan[-1].lon) == point(3000)
    assert street.trip("o").distance_m == pytest.approx(2000)


def test_a_pickup_that_is_put_off_gets_a_new_promise():
    street = pooled(1, order("o", 0, 1000, 2000, price=50.0))
    street.send(Change("o", 1, *point(1000), pickup_after=250))
    assert street.story("o") == [("assigned", "a")]
    assert promised_pickup(street, "o") > 250


@zones
def test_fewer_seats_release_the_party_that_no_longer_fits(zones):
    street = pooled(zones, *(order(name, 0, 500, 3000, seats=2, price=50.0) for name in "op"), seats=4)
    street.send(online("a", 1, 10, seats=2))
    [released] = [record for record in street.records if getattr(record, "reason", None) == UNSUITED[1]]
    assert len(released.plan) == 2 and released.order_id not in {stop.order_id for stop in released.plan}


@pytest.mark.parametrize(("end_time", "story"), [(150, [UNSUITED]), (250, [])])
def test_an_earlier_end_of_shift_releases_a_pickup_that_would_pass_it(end_time, story):
    street = pooled(1, order("o", 0, 1000, 2000, price=50.0), end_time=1000)
    street.send(online("a", 1, 10, end_time=end_time))
    assert street.story("o")[1:] == story


def test_an_end_of_shift_that_traffic_has_passed_releases_nothing_when_it_is_said_again():
    street = Street()
    street.start("a", 0, end_time=210)
    street.send(order("o", 0, 1000, 2000))
    street.until(60)  # The car stands.
    street.send(online("a", 60, 0, end_time=210, seats=7))
    assert street.fleet[-1].plan[-1].at > 210 and street.story("o") == [("assigned", "a")]


@zones
def test_max_trips_said_twice_and_a_cancel_leave_one_trip(zones):
    street, first = Street(zones, policy="earliest"), order("o", 0, 500)
    street.start("a", 0, reports=False, max_trips=1)
    street.send(first)
    street.until(1)
    street.send(online("a", 1, 10, max_trips=1))
    street.send(cancel(first, 1))
    street.send(order("p", 1, 600), order("q", 1, 700))
    assert street.plan("a") == [("p", "pickup"), ("p", "dropoff")]


def test_a_lower_max_trips_releases_the_last_pickups_under_one_version():
    street = pooled(1, *(order(name, 0, 500 + 100 * n, 3000, price=50.0) for n, name in enumerate("opq")))
    street.send(online("a", 1, 10, max_trips=1))
    released = street.records[3:]
    assert [record.order_id for record in released] == ["q", "p"]
    assert {(record.version, record.plan) for record in released} == {
        (street.fleet[-1].version, street.fleet[-1].plan)
    }


@zones
def test_a_drivers_records_follow_its_day_and_not_its_positions(zones):
    street = Street(zones)
    street.start("a", 0, tags=("van",))
    street.drive("a", 300)
    street.until(30)
    street.send(order("o", 30, 300, 600, seats=2))
    street.send(PickedUp("a", 30, "o"))
    assert (street.fleet[-1].seats_taken, street.fleet[-1].tags, len(street.fleet[-1].plan)) == (
        2,
        ("van",),
        1,
    )
    for event in (DroppedOff("a", 30, "o"), Hailed("a", 31), online("a", 32, 300)):
        street.now = event.time
        street.send(event)
    street.quiet.add("a")
    street.until(300)
    street.send(Offline("a", 300))
    street.until(5000)
    states = ["idle", "idle", "to_pickup", "carrying", "idle", "hailed", "idle", "silent", "offline"]
    assert [record.state for record in street.fleet] == states
    assert [record.takes_orders for record in street.fleet] == [True] * 5 + [False, True, False, False]
    assert [record.sends_positions for record in street.fleet[:2]] == [False, True]
    assert street.forgotten == ["a"]


def test_a_car_that_reaches_its_advice_is_idle_again():
    street = Street()
    street.start("a", 0)
    partition = street.dispatcher.partitions[0]
    partition.receive([Steer("a", street.fleet[-1].version, *point(600))], 0)
    street.drive("a", 600)
    street.until(200)
    assert [(each.state, bool(each.advice)) for each in street.fleet[2:]] == [
        ("repositioning", True),
        ("idle", False),
    ]


@zones
def test_a_trips_version_rises_by_one_through_every_change_of_owner(zones):
    street = Street(zones)
    for name, east_m in (("a", 0), ("b", 1500), ("c", 3000)):
        street.start(name, east_m, reports=False, tags=("van",))
    street.send(order("o", 0, 700, 2700, seats=2, requires=("van",)))
    street.send(Declined("a", 0, "o"))
    street.send(Override("o", 0, *point(700), "assign", "c"))
    street.send(cancel(order("o", 0, 700), 0))
    street.send(PickedUp("b", 0, "o"), DroppedOff("b", 0, "o"))
    assert street.states("o")[-3:] == ["cancelled", "on_board", "completed"]
    assert [trip.version for trip in street.trips] == list(range(1, len(street.trips) + 1))
    terms = {(t.seats, t.requires, t.ordered_at, t.distance_m, t.price) for t in street.trips}
    assert terms == {(2, ("van",), 0, 2000, street.records[0].price)}


def test_retelling_repeats_every_open_order_and_driver_and_changes_nothing():
    partition = Partition(0, Grid.unbalanced(1), settings())
    booking = order("booked", 0, 0, pickup_after=9000)
    partition.receive([online("a", 0, 0), order("assigned", 0, 100), order("waiting", 0, 900), booking], 0)
    partition.advance(0)
    first = partition.take()
    partition.retell(0)
    again = partition.take()
    assert {t.order_id: t for t in again.trips} == {t.order_id: t for t in first.trips}
    assert all(trip.state == trip.order_id for trip in again.trips) and len(again.trips) == 3
    assert again.drivers == first.drivers and not (again.changed or again.messages or again.records)

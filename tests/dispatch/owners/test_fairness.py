"""`--fair-within`, and the time since which a driver has been idle."""

import pytest

from hailgrid.errors import InputError
from hailgrid.model import Declined, DroppedOff, Hailed, Offline, Pause, PickedUp
from hailgrid.policies.registry import check_policy
from tests.support.points import cancel, online, order, settings
from tests.support.street import Street

POLICIES = [
    "nearest",
    "batch",
    "multi-req",
    "lookahead",
    "earliest",
    "pool-insertion",
    "pool-pbm",
    "pool-least-delay",
]


def idle_since(street, driver_id="d"):
    return [record for record in street.fleet if record.driver_id == driver_id][-1].idle_since


@pytest.mark.parametrize("zones", [1, 4])
@pytest.mark.parametrize("policy", POLICIES)
def test_the_cars_that_are_near_enough_go_in_the_order_that_they_came_free(policy, zones):
    street = Street(zones, policy=policy, fair_within_s=60)
    for name, east_m in (
        ("too far", 1700),
        ("unsuited", 1000),
        ("first", 1550),
        ("second", 700),
        ("door", 1000),
    ):
        street.start(name, east_m, reports=False, seats=1 if name == "unsuited" else 2)
        street.until(street.now + 1)
    for name in ("first", "second", "door"):
        street.send(order(name, street.now, 1000, 30_000, price=99.0, seats=2))
        street.until(street.now + 5)
        assert street.story(name) == [("assigned", name)]


def test_many_near_cars_do_not_hide_the_one_idle_longest():
    street = Street(fair_within_s=60)
    street.start("first", 590, reports=False)
    street.until(1)
    street.send(*(online(f"d{n}", 1, n) for n in range(100)))
    street.send(order("a", 1, 0))
    assert street.story("a") == [("assigned", "first")]


def test_a_shared_ride_stays_in_its_car():
    street = Street(policy="pool-least-delay", fair_within_s=60)
    street.start("shared", 0, reports=False)
    street.send(order("a", 0, 500, 5000))
    street.until(2)
    street.start("idle", 0, reports=False)
    street.send(order("b", 2, 500, 5000))
    street.until(5)
    assert street.story("b") == [("assigned", "shared")]


def test_neither_a_false_clock_nor_another_online_lengthens_a_wait():
    street = Street()
    street.until(5000)
    street.send(online("d", 100, 0))
    street.until(5100)
    street.send(online("d", 200, 0), online("d", 5100, 0, seats=4))
    assert idle_since(street) == 5000


@pytest.mark.parametrize(
    ("events", "since"),
    [
        ([Offline("d", 100), online("d", 101, 0)], 100),
        ([Hailed("d", 100), online("d", 101, 0)], 100),
        ([Pause("d", 100), online("d", 101, 0)], 100),
        ([online("d", 100, 0, max_trips=0), online("d", 101, 0)], 100),
        ([order("a", 100, 0)], None),
        ([order("a", 100, 0), Declined("d", 100, "a")], 100),
        ([order("a", 100, 0), PickedUp("d", 100, "a"), DroppedOff("d", 3, "a")], 100),
        ([order("a", 100, 0), cancel(order("a", 100, 0), 100)], 0),
    ],
)
def test_work_and_time_off_end_a_wait_and_a_riders_cancel_does_not(events, since):
    street = Street()
    street.start("d", 0, reports=False)
    street.until(100)
    for event in events:
        street.send(event)
    assert idle_since(street) == since


@pytest.mark.parametrize(("quiet_s", "since"), [(300, 0), (700, 705)])
def test_only_a_long_silence_ends_a_wait(quiet_s, since):
    street = Street()
    street.start("d", 0)
    street.quiet.add("d")
    street.until(quiet_s)
    assert idle_since(street) is None
    street.quiet.clear()
    street.until(quiet_s + 20)
    assert idle_since(street) == since


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        *(
            ({"policy": name}, "does not match by pickup time")
            for name in ("hitch", "delivery", "max-margin")
        ),
        ({"reassign": True}, "--move-saving of at least 60"),
    ],
)
def test_it_is_refused_where_it_cannot_hold(changes, cause):
    with pytest.raises(InputError, match=cause):
        check_policy(settings(fair_within_s=60, **changes))

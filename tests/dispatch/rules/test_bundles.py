"""Stops at one kerb take one stop time, in the rule book and on the shard."""

from unittest import mock

import pytest
from msgspec.structs import replace

from hailgrid.model import Cancel, Change, DroppedOff, PickedUp, Waypoint
from hailgrid.policies import Decision, Match
from hailgrid.rules import book
from hailgrid.rules.rows import Bars, places_of, stop_table
from hailgrid.schedule import stops_of, timed
from hailgrid.travel import open_travel
from tests.support.points import order, point, settings
from tests.support.street import Street

SETTINGS = settings(stop_time_s=60, max_detour=10)


def plan_of(orders, bundled):
    ends = [stops_of(each, 1000.0, SETTINGS) for each in orders]
    pickups = (replace(pickup, bundled=flag) for (pickup, _), flag in zip(ends, bundled, strict=True))
    return (*pickups, *(dropoff for _, dropoff in ends))


@pytest.mark.parametrize(
    ("second_at_m", "after", "bundled", "times"),
    [
        (1000, None, (True, True), [100, 100, 260, 420]),
        (1000, 300, (True, True), [300, 300, 460, 620]),
        (1000, None, (False, False), [100, 100, 260, 420]),
        (1000, 300, (False, False), [100, 300, 460, 620]),
        (1000, 130, (True, False), [100, 130, 290, 450]),
        (1000, 130, (False, True), [100, 130, 290, 450]),
        (1100, 300, (True, True), [100, 300, 450, 610]),
    ],
)
def test_pickups_at_one_point_share_a_stop_and_a_bundle_waits_for_its_last(
    second_at_m, after, bundled, times
):
    plan = plan_of([order("a", 0, 1000, 2000), order("b", 0, second_at_m, 3000, pickup_after=after)], bundled)
    travel = open_travel(SETTINGS)
    assert [stop.at for stop in timed(plan, Waypoint(*point(0), 0), travel, SETTINGS)] == pytest.approx(times)
    rows = stop_table([plan])
    places_of(rows["place"])[:] = [travel.place(stop.lat, stop.lon) for stop in plan]
    book.time_plan(book.rules_of(SETTINGS, travel, Bars()), travel.place(*point(0)), 0.0, rows)
    assert rows["at"].tolist() == pytest.approx(times)


class BundlesAll:
    pooling = True

    def __init__(self, candidates):
        self.candidates = candidates

    def decide(self, now, changes):
        orders = self.candidates.orders
        if not changes.orders_added:
            return Decision()
        return Decision(
            [Match(*self.candidates.drivers, tuple(orders), plan_of(orders.values(), [True] * len(orders)))]
        )


@pytest.fixture
def street():
    street = Street(factory=BundlesAll, stop_time_s=60, max_detour=10)
    street.start("c", 0, reports=False)
    street.send(order("a", 0, 1000, 2000), order("b", 0, 1000, 3000))
    return street


def driver_of(street):
    return street.dispatcher.partitions[0].shard.records["c"].driver


def times_of(street):
    return [round(stop.at) for stop in driver_of(street).plan]


@pytest.mark.parametrize("sequence", ["ab", "ba"])
def test_a_late_courier_is_given_one_stop_time_whichever_it_reports_first(street, sequence):
    assert times_of(street) == [100, 100, 260, 420]
    street.until(130)
    street.send(PickedUp("c", 130, sequence[0]))
    assert times_of(street) == [130, 290, 450]
    street.send(PickedUp("c", 130, sequence[1]))
    assert times_of(street) == [290, 450]


def test_what_is_left_of_a_bundle_still_takes_its_stop_time(street):
    street.send(Cancel("b", 0, *point(1000)))
    assert times_of(street) == [100, 260]


def test_a_changed_order_stays_in_its_bundle(street):
    street.send(Change("b", 0, *point(1000), *point(4000)))
    assert times_of(street) == [100, 100, 260, 520]


def test_riders_who_get_in_together_teach_nothing_of_how_long_a_stop_takes(street):
    legs = street.dispatcher.partitions[0].shard.roster.plans.legs
    with mock.patch.object(legs, "seen", mock.MagicMock(**{"__bool__.return_value": False})) as seen:
        for time, event, order_id in ((130, PickedUp, "a"), (131, PickedUp, "b"), (300, DroppedOff, "a")):
            street.until(time)
            street.send(event("c", time, order_id))
    assert [round(call.args[0].seconds) for call in seen.append.call_args_list] == [169]

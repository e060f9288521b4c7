"""What the shards make of cars on directed streets."""

from dataclasses import replace

import numpy as np
import pytest

from hailgrid.dispatcher import Dispatcher
from hailgrid.learning import Learner
from hailgrid.model import Assigned, DroppedOff, Online, Order, Pause, PickedUp, Position
from hailgrid.settings import Settings
from hailgrid.travel import GreatCircle
from hailgrid.travel.roads import Roads
from hailgrid.travel.roads.build import build_network
from tests.support.roads import at, drawn

EAST, WEST = 90.0, 270.0
RIDER, FAR = (100, -3), (3000, -3)


@pytest.fixture(scope="module")
def roads():
    """A one-way street east, with two ways back to its start: round a block of 280 by 80 m, and round a far bigger
    one. Beyond the second it goes on as a two-way street."""
    nodes = [(0, 0), (280, 0), (700, 0), (4000, 0)]
    one_way = [(0, 1), (1, 2), (1, 0, (280, 80), (0, 80)), (2, 0, (700, -400), (0, -400))]
    return Roads(build_network(drawn(nodes, two_way=[(2, 3)], one_way=one_way)))


class Town:
    """Cars that a test drives by hand. Each reports every 4 s, with noise but no bearing."""

    def __init__(self, roads, noise_m=0.0, **changes):
        self.dispatcher = Dispatcher(
            replace(Settings(policy="nearest", traffic="fixed"), **changes), travel=roads
        )
        self.now, self.records, self.trips, self.cars = 0.0, [], [], {}
        self._noise_m, self._rng = noise_m, np.random.default_rng(0)

    def send(self, *events):
        step = self.dispatcher.step(events, self.now)
        self.records += step.records
        self.trips += step.trips

    def start(self, driver_id, east_m, north_m=-2.0, bearing=None):
        self.cars[driver_id] = np.array([east_m, north_m], float)
        self.send(Online(driver_id, self.now, *at(east_m, north_m), bearing=bearing))

    def order(self, pickup=RIDER, dropoff=FAR):
        self.send(Order("o", self.now, *at(*pickup), *at(*dropoff)))
        return next(record for record in self.records if isinstance(record, Assigned))

    def drive(self, *steps, speed=8.0):
        """Each step of car "a" is a point to drive to, or a time to stand."""
        for step in steps:
            here = self.cars["a"]
            there = np.array(step, float) if isinstance(step, tuple) else here
            fixes = round((np.linalg.norm(there - here) / speed if there is not here else step) / 4)
            for self.cars["a"] in np.linspace(here, there, max(fixes, 1) + 1)[1:]:
                self.now += 4.0
                seen = {name: self._rng.normal(car, self._noise_m) for name, car in self.cars.items()}
                self.send(*(Position(name, self.now, *at(*car)) for name, car in seen.items()))

    @property
    def story(self):
        return [getattr(record, "reason", record.driver_id) for record in self.records]

    @property
    def inferred(self):
        return [trip.state for trip in self.trips if trip.inferred]


SMALL_LOOP = (270, -2), 45, (280, 0), (280, 80), 45, (0, 80), 45, (0, 0), RIDER
BIG_LOOP = (270, -2), 45, (690, -2), 45, (700, 0), (700, -400), 45, (0, -400), 45, (0, 0), RIDER


@pytest.mark.parametrize("noise_m", [0, 15])
@pytest.mark.parametrize("loop", [SMALL_LOOP, BIG_LOOP], ids=["its route", "another route"])
@pytest.mark.parametrize("ordered_at_m", [60, 160], ids=["too fast to stop", "just past"])
def test_a_car_that_goes_round_the_block_is_not_stalled_and_has_made_no_stop(
    roads, ordered_at_m, loop, noise_m
):
    town = Town(roads, noise_m)
    town.start("a", 20)
    town.start("b", 1500, 3, WEST)
    town.drive((ordered_at_m, -2))
    assigned = town.order()
    assert assigned.pickup_at - assigned.time == pytest.approx(4 if ordered_at_m == 60 else 66, abs=5)
    town.drive(*loop)
    assert (town.story, town.inferred) == (["a"], [])


@pytest.mark.parametrize("noise_m", [0, 15])
def test_a_lost_pickup_is_still_inferred_and_a_car_that_drives_off_or_stands_is_still_stalled(roads, noise_m):
    for starts_m, steps, story, inferred in [
        (20, [RIDER, 20, (1500, -2)], ["a"], ["on_board"]),
        (160, [(3900, -2)], ["a", "driver_stalled", "b"], []),
        (160, [260], ["a", "driver_stalled", "b"], []),
    ]:
        town = Town(roads, noise_m)
        town.start("a", starts_m, bearing=EAST)
        town.start("b", 800, 3, WEST)
        town.order()
        town.drive(*steps)
        assert (town.story[:3], town.inferred[:1]) == (story, inferred)


def test_a_car_that_creeps_in_a_queue_is_not_stalled_if_its_fixes_are_exact_enough(roads):
    town = Town(roads)
    town.start("a", 3000, 2, WEST)
    town.start("b", 3900, -3, EAST)
    town.drive((1200, 2), speed=4)
    town.order((720, 3))
    town.drive((1000, 2), speed=0.5)
    assert town.story == ["a"]


def test_a_slow_car_whose_way_leads_back_beside_its_start_is_not_stalled(roads):
    town = Town(roads, 15)
    town.start("a", 200, bearing=EAST)
    town.start("b", 800, 3, WEST)
    town.order()
    town.drive((280, 0), (280, 80), (0, 80), (0, 0), RIDER, speed=1.5)
    assert town.story == ["a"]


def test_a_car_that_crawls_past_its_dropoff_on_the_next_street_has_not_stood_there():
    nodes = [(0, 0), (500, 0), (500, 40), (0, 40)]
    town = Town(Roads(build_network(drawn(nodes, one_way=[(0, 1), (1, 2), (2, 3), (3, 0)]))))
    town.start("a", 10, bearing=EAST)
    town.order((20, -3), (100, 43))
    town.send(PickedUp("a", town.now, "o"))
    town.drive((500, 0), (500, 40), (100, 42), speed=3)
    assert town.inferred == []


def test_a_car_that_stands_a_little_past_its_rider_keeps_the_order(roads):
    town = Town(roads, reassign=True)
    town.start("a", 900, 2, WEST)
    town.order()
    town.drive((700, 0), (700, -400), (0, -400), (0, 0), (110, -2))
    town.start("b", 10, bearing=EAST)
    town.drive(240)
    assert town.story == ["a"] and town.trips[-1].pickup_at <= town.now + 1


@pytest.mark.parametrize(
    ("noise_m", "b_east_m", "moves"), [(0, 1900, True), (30, 1900, False), (30, 3900, True)]
)
def test_noisy_fixes_move_an_order_only_for_a_large_saving(roads, noise_m, b_east_m, moves):
    town = Town(roads, noise_m, reassign=True, silent_after_s=600)
    town.start("a", 750, -2, EAST)
    town.start("b", b_east_m, -2, EAST)
    town.send(Pause("b", 0.0, until=410.0))
    town.drive(380, (900, -2))
    town.order((3950, -3), (3000, 3))
    town.drive((1200, -2))
    assert town.story == (["a", "reassigned", "b"] if moves else ["a"])


@pytest.mark.parametrize(("bearing", "winner"), [(EAST, "a"), (WEST, "b")])
def test_of_two_cars_the_one_that_faces_the_rider_is_sent(roads, bearing, winner):
    town = Town(roads)
    town.start("a", 2000, 0, bearing)
    town.start("b", 1900, 0, EAST)
    assert town.order((2500, -3)).driver_id == winner


@pytest.mark.parametrize(("bearing", "winner"), [(None, "a"), (EAST, "a"), (WEST, "b")])
def test_a_bearing_counts_without_roads_too_but_moves_no_car(bearing, winner):
    town = Town(GreatCircle(36))
    town.start("a", 2000, 0, bearing)
    town.start("b", 1950, 0)
    assigned = town.order((2500, 0))
    assert assigned.driver_id == winner and (assigned.origin.lat, assigned.origin.lon) == at(
        *town.cars[winner]
    )


def test_an_idle_car_that_turns_round_on_the_spot_is_seen_to(roads):
    town = Town(roads)
    town.start("a", 2000, 0, EAST)
    town.start("b", 1900, 0, EAST)
    for town.now, bearing in [(1.0, EAST), (2.0, WEST)]:
        town.send(Position("a", town.now, *at(2000, 0), bearing))
    assert town.order((2500, -3)).driver_id == "b"


@pytest.mark.parametrize("bearing", [-1.0, 400.0, float("nan")])
def test_a_bearing_that_is_no_angle_is_counted_and_its_fix_stands(roads, bearing):
    town = Town(roads)
    town.start("a", 2000, 0, bearing)
    town.send(Position("a", 0.0, *at(2300, 0), bearing))
    assert town.order((2500, -3)).pickup_at == pytest.approx(20, abs=0.1)
    assert town.dispatcher.counts["ignored", "bad_bearing"] == 2


def test_the_time_that_a_car_stands_before_its_report_is_told_apart_from_its_drive(roads, monkeypatch):
    legs, learn = [], Learner.learn
    monkeypatch.setattr(Learner, "learn", lambda self, more, now: legs.extend(more) or learn(self, more, now))
    town = Town(roads, traffic="learn")
    town.start("a", 1000, bearing=EAST)
    town.drive((1300, -2))
    town.order((2000, -3))
    for event, stop in [(PickedUp, (2000, -3)), (DroppedOff, FAR)]:
        town.drive(stop, 44, speed=5)
        town.now += 1
        town.send(event("a", town.now, "o"))
    town.drive(60)
    assert [leg.seconds for leg in legs if leg.lon_a == leg.lon_b] == [pytest.approx(44, abs=4)] * 2

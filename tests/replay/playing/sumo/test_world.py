"""SUMO's traps, with the test in the dispatcher's seat."""

import random
from contextlib import ExitStack
from itertools import count

import libsumo
import pytest

from hailgrid.model import (
    Advice,
    Assigned,
    Cancel,
    DroppedOff,
    Order,
    PickedUp,
    Position,
    Released,
    Stop,
    Waypoint,
)
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.playing.sumo import engine
from hailgrid_replay.playing.sumo.kerbs import Kerbs
from hailgrid_replay.playing.sumo.riders import riders_on_net
from hailgrid_replay.playing.sumo.world import SumoWorld
from hailgrid_replay.reading.sumo_options import SumoOptions
from hailgrid_replay.reading.workload import Workload
from tests.support.sumo_town import SIDE_M, generate, order, point, random_orders, workload

metres = open_travel(Settings()).metres
NOWHERE = Waypoint(0, 0, 0)


class Seat:
    """Keeps the events, and writes plans such as `a+ b+ a- b-`: two pickups, then two drop-offs."""

    def __init__(self, world, kerbs):
        self.world, self.kerbs, self.events, self.orders, self.versions = world, kerbs, [], {}, count(1)

    def step(self):
        self.events += (events := self.world.step())
        self.orders |= {event.order_id: event for event in events if isinstance(event, Order)}
        return events

    def until(self, kind, order_id=None):
        for _ in range(900):
            for event in self.step():
                if isinstance(event, kind) and order_id in (None, getattr(event, "order_id", None)):
                    return event
        raise AssertionError(f"no {kind.__name__} of {order_id} came")

    def run(self, seconds):
        for _ in range(seconds):
            self.step()

    def plan(self, car, text):
        plan = tuple(Stop(w[:-1], "pickup" if w[-1] == "+" else "dropoff", 0, 0, 0) for w in text.split())
        version = next(self.versions)
        if plan:
            self.world.observe(
                Assigned(plan[-1].order_id, car, 0, 1, 0, 0, plan, NOWHERE, version, 0, "test")
            )
        else:
            self.world.observe(Released("", 0, 1, "reassigned", None, car, (), NOWHERE, version))

    def advise(self, car, lat, lon):
        self.world.observe(Advice(car, 0, lat, lon, NOWHERE, next(self.versions)))

    def gap_m(self, car, lat, lon):
        return metres(*self.kerbs.plane.to_degrees(*libsumo.vehicle.getPosition(car)), lat, lon)


@pytest.fixture
def seat(net, tmp_path):
    with ExitStack() as stack:

        def start(orders, fleet=1, net=net, flags=None, policy="nearest", **options):
            settings, options = Settings(policy=policy), SumoOptions(**{"other_cars": 0, **options})
            flags = engine.dispatch_flags(settings, 1) | (flags or {})
            stack.enter_context(engine.running_sumo(net, tmp_path, settings, options, flags))
            kerbs = Kerbs(net)
            riders, trace = riders_on_net(workload(orders, fleet).trace, settings, kerbs)
            made = Seat(
                SumoWorld(Workload(trace, fleet=fleet), riders, kerbs, settings, options, pooling=True), kerbs
            )
            made.step()
            return made

        yield start


def is_parked_on_a_street(car):
    return libsumo.vehicle.isStoppedParking(car) and not libsumo.vehicle.getRoadID(car).startswith(":")


def test_every_point_on_a_lane_gets_a_spot_on_that_side_of_the_street(seat):
    kerbs = seat([order("a", 0, (20, 0), (400, 0))]).kerbs
    for east_m in range(170, 280):
        for kind in ("pickup", "dropoff"):
            assert [kerbs.nearest(*point(east_m, north_m), kind).edge for north_m in (149, 151)] == [
                "B1C1",
                "C1B1",
            ]


def test_nobody_gets_in_in_a_tunnel(seat, net, tmp_path):
    lane = '<lane id="B1C1_0"'
    (tmp_path / "net.xml").write_text(
        net.read_text().replace(lane, f'<param key="tunnel" value="yes"/>{lane}')
    )
    kerbs = seat([order("a", 0, (20, 0), (400, 0))], net=tmp_path / "net.xml").kerbs
    assert kerbs.nearest(*point(220, 149), "pickup").edge == "C1B1"


@pytest.mark.parametrize("policy", ["nearest", "sumo-route-extension"])
def test_a_taxi_with_a_rider_aboard_outlasts_a_second_rider_who_gives_up(seat, policy):
    orders = [order("a", 0, (430, 152), (20, 152)), order("b", 0, (220, 152), (20, 152))]
    town = seat(orders, policy=policy, give_up_s=100, boarding_s=60)
    if policy == "nearest":
        town.plan("car0", "a+ b+ a- b-")
    assert town.until(PickedUp).order_id == "a" and town.world._taxis["car0"].customers() == [
        "rider0",
        "rider1",
    ]
    assert town.until(Cancel).order_id == "b" and town.until(DroppedOff).order_id == "a"
    town.run(60)
    assert is_parked_on_a_street("car0") and town.world.teleports == (policy != "nearest")


def test_a_rider_stands_on_the_kerb_lane_of_its_side_and_a_taxi_says_which_way_it_faces(seat):
    town = seat([order("a", 0, (80, 140), (380, 140))])
    [online] = [event for event in town.events if not isinstance(event, Order | Position)]
    assert online.bearing == 90  # It starts at the drop-off, on the south side.
    assert metres(town.orders["a"].pickup_lat, 1, point(80, 150 - 1.6)[0], 1) < 0.1


@pytest.mark.parametrize("after_s", range(2, 50, 4))
def test_an_order_moves_to_another_taxi_and_the_first_pulls_over_wherever_it_is(seat, after_s):
    town = seat([order("a", 0, (20, 0), (400, 450))], fleet=2)
    town.plan("car0", "a+ a-")
    town.run(after_s)
    town.plan("car1", "a+ a-")
    town.plan("car0", "")
    assert town.until(PickedUp).driver_id == town.until(DroppedOff).driver_id == "car1"
    assert is_parked_on_a_street("car0")


def test_a_rider_gives_up_on_a_taxi_that_is_coming_and_the_taxi_serves_the_next(seat):
    town = seat([order("a", 0, (20, 0), (400, 450)), order("b", 60, (380, 300), (400, 450))], give_up_s=60)
    town.plan("car0", "a+ a-")
    assert town.until(Cancel).order_id == "a"
    assert [(fact.what, fact.order_id) for fact in town.world.facts[1:]] == [("no_car_came", "a")]
    town.run(12)
    assert is_parked_on_a_street("car0") and not libsumo.vehicle.getPersonIDList("car0")


def test_a_rider_at_the_door_of_another_s_drop_off_is_fetched_and_delivered(seat):
    town = seat(
        [
            order("a", 0, (20, -2), (220, -2)),
            order("b", 0, (220, -2), (400, -2)),
            order("c", 0, (20, -2), (400, -2)),
        ]
    )
    town.plan("car0", "a+ c+ a- c- b+ b-")
    town.until(DroppedOff, "b")
    stops = [event.order_id for event in town.events if isinstance(event, PickedUp | DroppedOff)]
    a, b = town.orders["a"], town.orders["b"]
    assert stops == list("acacbb") and metres(a.dropoff_lat, a.dropoff_lon, b.pickup_lat, b.pickup_lon) > 6


def test_a_new_plan_does_not_cut_boarding_short(seat):
    town = seat([order("a", 0, (20, 0), (400, 0)), order("b", 0, (220, 0), (400, 0))], boarding_s=30)
    town.plan("car0", "a+ a-")
    town.until(PickedUp)
    town.plan("car0", "b+ a- b-")
    town.run(28)
    assert libsumo.vehicle.isStopped("car0")
    assert town.until(PickedUp | DroppedOff).order_id == "b"


@pytest.mark.parametrize("east_m", [30, 80, 130, 380], ids=["behind", "here", "ahead", "far"])
def test_a_taxi_follows_advice_and_parks_there(seat, east_m):
    town = seat([order("a", 0, (20, 0), (80, 148))])
    town.advise("car0", *point(east_m, 148))
    town.run(200)
    assert is_parked_on_a_street("car0") and town.gap_m("car0", *point(east_m, 148)) < 10


def test_fixes_are_as_noisy_as_asked_and_may_lack_a_bearing(seat):
    town = seat([order("a", 0, (20, 0), (80, 148))], gps_noise_m=15, bearing=False)
    town.run(800)
    fixes = [event for event in town.events if isinstance(event, Position)]
    assert len(fixes) == 201 and {fix.bearing for fix in fixes} == {None}
    assert sum(town.gap_m("car0", fix.lat, fix.lon) ** 2 for fix in fixes) / 201 == pytest.approx(
        2 * 15**2, rel=0.2
    )


@pytest.mark.parametrize(("seed", "jams"), [(1, False), (2, False), (3, False), (37, True), (55, True)])
def test_plans_and_advice_that_change_at_random_lose_no_taxi_and_no_rider(seat, tmp_path, seed, jams):
    """With jams, SUMO lifts out any car that waits for 5 s, and for a while has it nowhere."""
    town = seat(
        random_orders(60, 600, seed),
        fleet=6,
        net=generate(
            tmp_path / "net.xml",
            "--perturb-x=60",
            "--perturb-y=60",
            "--seed",
            str(seed),
            "-L",
            str(1 + seed % 2),
        ),
        flags={"--time-to-teleport": "5"} if jams else {},
        other_cars=3000 if jams else 500,
        give_up_s=150,
        boarding_s=5,
    )
    draw, plans, ended = random.Random(seed), {f"car{n}": [] for n in range(6)}, {}

    fixes = {}

    def drop(order_id, kinds="+-"):
        for car, plan in plans.items():
            if (left := [stop for stop in plan if stop[:-1] != order_id or stop[-1] not in kinds]) != plan:
                plans[car] = left
                yield car

    def is_near(car, lat, lon):
        """A parked taxi that is given other stops is nowhere until the next step."""
        return jams or not libsumo.vehicle.getRoadID(car) or town.gap_m(car, lat, lon) < 10

    while not town.world.done:
        for event in town.step():
            if isinstance(event, Position):
                last, fixes[event.driver_id] = fixes.get(event.driver_id, event), event
                most_m = 1000 if jams else 20 * (event.time - last.time)
                assert metres(event.lat, event.lon, last.lat, last.lon) <= most_m
            elif isinstance(event, PickedUp):
                placed = town.orders[event.order_id]
                assert is_near(event.driver_id, placed.pickup_lat, placed.pickup_lon)
                list(drop(event.order_id, "+"))
                if event.order_id + "-" not in plans[event.driver_id]:  # It crossed a move.
                    for car in list(drop(event.order_id)):
                        town.plan(car, " ".join(plans[car]))
                    plans[event.driver_id].insert(0, event.order_id + "-")
                ended[event.order_id] = event
            elif isinstance(event, DroppedOff | Cancel):
                ended[event.order_id] = event
                for car in list(drop(event.order_id)):
                    town.plan(car, " ".join(plans[car]))
                if isinstance(event, DroppedOff):
                    placed = town.orders[event.order_id]
                    assert is_near(event.driver_id, placed.dropoff_lat, placed.dropoff_lon)
        car, waiting = (
            draw.choice(list(plans)),
            [order_id for order_id in town.orders if order_id not in ended],
        )
        if draw.random() < 0.1 and not plans[car]:
            town.advise(car, *point(draw.uniform(0, SIDE_M), draw.uniform(0, SIDE_M)))
        elif draw.random() < 0.2 and waiting and len(plans[car]) < 3:
            order_id = draw.choice(waiting)
            losers = list(drop(order_id))
            plans[car].insert(at := draw.randint(0, len(plans[car])), order_id + "+")
            plans[car].insert(draw.randint(at + 1, len(plans[car])), order_id + "-")
            for changed in (*losers, car):
                town.plan(changed, " ".join(plans[changed]))
    town.run(300)
    kinds = [type(event) for event in ended.values()]
    delivered, lost = kinds.count(DroppedOff), kinds.count(Cancel)
    assert delivered + lost == len(town.orders) and min(delivered, lost) > 3
    assert all(map(is_parked_on_a_street, plans)) and (town.world.teleports > 0) == jams

"""The rough world, told what to do by hand: it must be physical, whatever the dispatcher thinks."""

import dataclasses
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from hailgrid.model import (
    Accepted,
    Advice,
    Assigned,
    Cancel,
    Declined,
    DroppedOff,
    Expired,
    Online,
    PickedUp,
    Position,
    Released,
    Stop,
    Waypoint,
)
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.playing.world.rough.day import RoughDay, spoil_fixes
from hailgrid_replay.playing.world.rough.world import GRACE_S
from hailgrid_replay.reading.mishaps import Mishaps
from tests.support.runs import T0, TEN_METRES_A_SECOND, at, driver, outcomes, town, trip, workload

SETTINGS = Settings(policy="nearest", speed_kmh=TEN_METRES_A_SECOND)
PLACES = {"A": 100, "a": 1100, "B": 300, "b": 600}
"""A capital letter is an order's pickup."""


class Scene:
    """Riders `a` and `b` order at 0; `d` stands at 0 m and `e` at 1,000 m."""

    def __init__(self, mishaps="none", **changes):
        settings = dataclasses.replace(SETTINGS, **changes)
        trips = [trip(name, 0, PLACES[name.upper()], PLACES[name]) for name in "ab"]
        load = workload(trips, [driver("d", 0, 0), driver("e", 0, 1000)], mishaps=Mishaps.parse(mishaps))
        self.world, self.version, self.now = open_world(load, settings, open_travel(settings)), 1, 0
        self.sent, self.facts = [], []
        self.until(0)

    def until(self, time):
        while (now := min(self.world.next_time(), T0 + time)) <= T0 + time:
            self.sent += [(round(now - T0, 3), event) for event in self.world.events_until(now)]
            if now == T0 + time:
                break
        self.now = time
        self.facts += self.world.take_facts()
        return self

    def tell(self, driver_id, stops, order_id="a", *, released=False):
        """The plan's origin and times are wrong on purpose: a car must not heed them."""
        plan = tuple(
            Stop(s.lower(), "pickup" if s.isupper() else "dropoff", *at(PLACES[s]), 0.0) for s in stops
        )
        time, origin, self.version = T0 + self.now, Waypoint(*at(5000), T0), self.version + 1
        self.world.observe(
            Released(order_id, time, 1, "driver_silent", None, driver_id, plan, origin, self.version)
            if released
            else Assigned(order_id, driver_id, time, 1, 0, 0, plan, origin, self.version, 0, "nearest")
        )
        return self

    def heard(self, *kinds):
        return [(time, event) for time, event in self.sent if isinstance(event, kinds)]

    def stops(self):
        names = {"picked_up": str.upper, "dropped_off": str.lower}
        made = (fact for fact in self.facts if fact.what in names)
        return [(fact.driver_id, names[fact.what](fact.order_id), round(fact.time - T0, 2)) for fact in made]

    def fates(self, *whats):
        return [
            (fact.what, fact.order_id, round(fact.time - T0)) for fact in self.facts if fact.what in whats
        ]


def tunnel_at(monkeypatch, start):
    def tunnel_after(self, driver_id, time):
        return T0 + start if driver_id == "d" and time < T0 + start + 90 else np.inf

    monkeypatch.setattr(RoughDay, "tunnel_after", tunnel_after)


def test_a_car_turns_where_it_really_is_and_its_positions_never_jump():
    scene = Scene().tell("e", "Aa").until(30).tell("e", "Bb", "b").until(300)
    assert scene.stops() == [("e", "B", 70), ("e", "b", 100)]
    fixes = [event for _, event in scene.heard(Position) if event.driver_id == "e"]
    assert max(great_circle_m(a.lat, a.lon, b.lat, b.lon) for a, b in pairwise(fixes)) == pytest.approx(
        40, abs=0.01
    )
    driven = Counter()
    for fact in scene.facts:
        driven[fact.what] += fact.length_m or 0
    assert (driven["drove_empty"], driven["drove_loaded"]) == pytest.approx((700, 300), abs=0.01)


def test_a_phone_in_a_tunnel_neither_sends_nor_hears_and_its_driver_keeps_the_rider(monkeypatch):
    tunnel_at(monkeypatch, 5)
    scene = (
        Scene()
        .tell("d", "Aa")
        .until(8)
        .tell("d", "", released=True)
        .until(50)
        .tell("d", "Bb", "b")
        .until(400)
    )
    assert scene.stops() == [("d", "A", 10), ("d", "a", 110), ("d", "B", 190), ("d", "b", 220)]
    assert not [
        time for time, event in scene.sent if getattr(event, "driver_id", "") == "d" and 5 <= time < 95
    ]
    time, event = scene.heard(PickedUp)[0]
    assert (time, event.time - T0) == pytest.approx((95, 10), abs=0.01)


def test_a_second_car_finds_nobody_and_reports_a_no_show_unless_it_is_recalled():
    scene = Scene().tell("d", "Aa").tell("e", "Aa").until(299)
    assert scene.stops() == [("d", "A", 10), ("d", "a", 110)]
    assert [(time, event.reason) for time, event in scene.heard(Cancel)] == [(270, "no_show")]
    assert not scene.fates("no_show")
    recalled = Scene().tell("d", "Aa").tell("e", "Aa").until(100).tell("e", "", released=True).until(299)
    assert (recalled.heard(Cancel), recalled.fates("found_nobody")) == ([], [("found_nobody", "a", 90)])


def test_a_car_waits_three_minutes_for_a_no_show_and_goes_on():
    scene = Scene("none,no_show=1").tell("d", "AaBb").tell("d", "AaBb", "b").until(500)
    assert (scene.stops(), scene.fates("no_show")) == ([], [("no_show", "a", 190), ("no_show", "b", 390)])


def test_a_driver_makes_a_pickup_that_the_dispatcher_wrongly_takes_to_be_made():
    assert Scene().tell("d", "Aa").until(5).tell("d", "aBb", "b").until(120).stops() == [
        ("d", "A", 10),
        ("d", "a", 110),
    ]


@pytest.mark.parametrize(
    ("changes", "order"),
    [({}, "AaBb"), ({"policy": "pool-greedy"}, "ABba"), ({"policy": "pool-greedy", "seats": 1}, "AaBb")],
)
def test_a_driver_takes_a_second_rider_only_if_it_pools_and_has_room(changes, order):
    scene = Scene(**changes).tell("d", "Aa").until(15).tell("d", "BbAa", "b").until(400)
    assert "".join(name for _, name, _ in scene.stops()) == order


def test_a_driver_declines_after_ten_seconds_without_setting_off():
    scene = Scene("none,decline=1").tell("d", "Aa").until(200)
    assert ([time for time, _ in scene.heard(Declined)], scene.stops()) == ([10], [])


def test_a_stalled_driver_accepts_and_never_moves():
    scene = Scene("stall=1,decline=1,none", accept_within_s=20).tell("d", "Aa")
    scene.world.observe(Advice("e", T0, *at(0), Waypoint(*at(1000), T0), 1))
    scene.until(200)
    assert {event.lat for _, event in scene.heard(Position)} == {at(0)[0], at(1000)[0]}
    assert [type(event) for _, event in scene.heard(Accepted, Declined, PickedUp)] == [Accepted]


def test_a_lost_event_still_happened():
    scene = Scene("none,lost_event=1").tell("d", "Aa").until(200)
    assert (len(scene.stops()), scene.heard(PickedUp, DroppedOff)) == (2, [])


def test_a_wrong_clock_dates_every_event_but_not_the_truth():
    scene = Scene("none,clock=1").tell("d", "Aa").until(200)
    errors = {
        round(abs(event.time - T0 - time))
        for time, event in scene.heard(Online, Position, PickedUp, DroppedOff)
    }
    assert (errors, scene.stops()[0]) == ({120}, ("d", "A", 10))


def test_a_stop_is_reported_when_boarding_ends_and_cars_may_have_a_speed_of_their_own():
    scene = Scene("boarding,speed=18").tell("d", "Aa").until(500)
    (_, _, arrived), (_, _, delivered) = scene.stops()
    reported = scene.heard(PickedUp)[0][0]
    assert (arrived, delivered - reported) == pytest.approx((20, 200), abs=0.02)
    assert 20 <= reported - arrived <= 120


def test_riders_give_up_after_five_minutes_with_no_car_or_twenty_with_none_arriving():
    scene = (
        Scene("none,stall=1")
        .tell("d", "Aa")
        .tell("e", "Bb", "b")
        .until(400)
        .tell("e", "", "b", released=True)
    )
    scene.until(1300)
    assert scene.fates("no_car_assigned", "no_car_came") == [
        ("no_car_assigned", "b", 700),
        ("no_car_came", "a", 1200),
    ]
    assert [time for time, _ in scene.heard(Cancel)] == [700, 1200]
    assert not scene.world.done
    assert scene.until(1200 + GRACE_S).world.done


def test_a_rider_whose_order_has_ended_is_gone_when_a_car_comes():
    scene = Scene().tell("e", "Aa").until(20)
    scene.world.observe(Expired("a", T0 + 20, 1, "not_matched_in_time"))
    assert (scene.until(280).stops(), scene.fates("turned_away")) == ([], [("turned_away", "a", 20)])


def test_the_draws_have_the_stated_rates_and_depend_only_on_the_seed_and_their_subject():
    day, names = RoughDay(Mishaps(), SETTINGS), [f"n{number}" for number in range(5000)]
    pickups = [Stop(name, "pickup", 0, 0, 0) for name in names]
    for draws, rate in (
        ([day.declines("d", name) for name in names], 0.15),
        ([day.is_no_show(name) for name in names], 0.04),
        ([day.loses_report(stop) for stop in pickups], 0.01),
        ([day.stalls(name) for name in names], 0.01),
        ([day.clock_error_s(name) == 120 for name in names], 0.05),
        ([day.clock_error_s(name) == -120 for name in names], 0.05),
        ([day.tunnel_after(name, T0) <= T0 + 800 for name in names], 890 / 3600),
    ):
        assert np.mean(draws) == pytest.approx(rate, abs=4 * np.sqrt(rate / len(names)))
    route = np.array([[0, 0, 0], [0, 0, 100.0]])
    for draws, bounds in (
        ([day.leg_seconds(route, T0, name) for name in names], [120, 160, 200]),
        ([day.stop_seconds(stop)[1] for stop in pickups], [20, 70, 120]),
    ):
        assert np.percentile(draws, [0, 50, 100]) == pytest.approx(bounds, abs=3)
    no_shows = [
        {name for name in order if other.is_no_show(name)}
        for other, order in (
            (day, names),
            (RoughDay(Mishaps(decline=0.9), dataclasses.replace(SETTINGS, policy="batch")), names[::-1]),
            (RoughDay(Mishaps(), dataclasses.replace(SETTINGS, seed=1)), names),
        )
    ]
    assert no_shows[0] == no_shows[1] != no_shows[2]


def test_fixes_are_noisy_and_now_and_then_wild():
    count, (lat, lon) = 100_000, at(0)
    keys = np.random.default_rng(0).integers(1, 2**63, count).astype(np.uint64)
    lats, lons = spoil_fixes(keys, T0, np.full(count, lat), np.full(count, lon))
    north_m, east_m = (lats - lat) * 111_195, (lons - lon) * 111_195 * np.cos(np.radians(lat))
    off_m = np.hypot(north_m, east_m)
    assert (north_m[off_m < 500].std(), east_m[off_m < 500].std()) == pytest.approx((30, 30), abs=0.5)
    assert (np.mean(abs(off_m - 2000) < 5), np.mean((lats == 0) & (lons == 0))) == pytest.approx(
        (0.002, 0.001), rel=0.3
    )


@pytest.mark.parametrize(
    "changes", [{}, {"policy": "pool-greedy", "base_fee": 0, "cost_per_km": 0, "stop_time_s": 10}]
)
def test_with_every_rate_at_zero_the_day_is_the_plain_one(tmp_path, changes):
    load, settings = dataclasses.replace(town(1, 60), fleet=20), dataclasses.replace(SETTINGS, **changes)
    plain = simulate(load, settings, out=tmp_path / "plain")
    rough = simulate(
        dataclasses.replace(load, mishaps=Mishaps.parse("none")), settings, out=tmp_path / "rough"
    )
    times = [
        {
            (name, row["driver_id"], cell): float(row[cell]) - T0
            for name, row in outcomes(tmp_path / run).items()
            if row["driver_id"]
            for cell in ("pickup_at", "dropoff_at")
        }
        for run in ("plain", "rough")
    ]
    assert len(times[0]) > 80
    assert times[1] == pytest.approx(times[0], abs=0.01)
    for name in ("loaded_km", "empty_km", "spells", "profit", "mean_ride_s"):
        assert rough[name] == pytest.approx(plain[name], rel=1e-3)


def test_at_the_kerb_boarding_is_part_of_the_wait_and_the_reports_come_as_before():
    prompt, late = (Scene(mishaps).tell("d", "Aa").until(400) for mishaps in ("boarding", "boarding,kerb"))
    assert late.heard(PickedUp, DroppedOff) == prompt.heard(PickedUp, DroppedOff)
    [(reported_at, _)] = late.heard(PickedUp)
    assert reported_at > 30 and prompt.stops()[0] == ("d", "A", 10)
    assert late.stops()[0][2] == pytest.approx(reported_at, abs=0.01)


def test_a_rider_whose_own_patience_is_longer_waits_over_twenty_minutes_for_its_car(tmp_path):
    trips = [trip("patient", 0, 15_000, 15_500, quits=2000), trip("usual", 0, -15_000, -15_500)]
    load = workload(trips, [driver("d", 0, 0), driver("e", 0, 0)], mishaps=Mishaps.parse("none"))
    simulate(load, dataclasses.replace(SETTINGS, max_pickup_s=3000), out=tmp_path)
    assert {id: row["reason"] for id, row in outcomes(tmp_path).items()} == {
        "patient": "",
        "usual": "no_car_came",
    }

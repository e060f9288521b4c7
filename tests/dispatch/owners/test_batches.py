"""Positions in batches, against the same positions one by one."""

import math
import random
from collections import Counter

import msgspec
import pytest
from msgspec.structs import replace

from hailgrid.dispatcher import Dispatcher
from hailgrid.model import Online, Order, Position, Released
from hailgrid.owners.shard import batches, broadcast
from hailgrid.settings import Settings
from hailgrid.travel import GreatCircle
from hailgrid.travel.roads import Roads
from hailgrid.travel.roads.build import build_network
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from tests.support.roads import at, bent


@pytest.fixture(scope="module")
def roads():
    return Roads(build_network(bent(0, side=12)))


def workload(chance, mishaps, roam):
    def somewhere():
        return at(chance.uniform(0, 1300), chance.uniform(0, 1300))

    orders = [Order(f"o{number}", 4.0 * number, *somewhere(), *somewhere()) for number in range(60)]
    return Workload(Trace.of(map(Trip, orders)), fleet=24, roam=roam, mishaps=Mishaps.parse(mishaps))


def spoilt(event, chance):
    """Some phones give bearings, a few of them false, and some speak for cars that nobody knows."""
    if type(event) is not Position or not event.driver_id.endswith(("1", "2")):
        return event
    if chance.random() < 0.05:
        return replace(event, driver_id="stranger")
    return replace(event, bearing=chance.choice([None, 90.0, chance.uniform(0, 360), 400.0, -1.0, math.nan]))


def drivers_of(dispatcher):
    """Every record, but for its number of stores, and where each zone's policy sees each car."""
    shards = [partition.shard.records for partition in dispatcher.partitions]
    records = {name: msgspec.json.encode(replace(each[name], revision=0)) for each in shards for name in each}
    copies = [
        {
            driver.driver_id: (round(driver.lat, 9), round(driver.lon, 9))
            for driver in zone.candidates.all_drivers()
        }
        for zone in (partition.zone for partition in dispatcher.partitions)
    ]
    return records, copies


@pytest.mark.parametrize("zones", [1, 3])
@pytest.mark.parametrize("on_roads", [False, True])
@pytest.mark.parametrize(
    ("mishaps", "roam", "delay_s"), [("tunnel=8", False, 0), ("none", True, 0), ("tunnel=8", True, 9)]
)
def test_a_batch_leaves_what_its_positions_would_one_by_one(
    roads, monkeypatch, zones, on_roads, mishaps, roam, delay_s
):
    """With a delay, a batch has several fixes of a car. Its copies could lag by a small move, so none is small."""
    if delay_s:
        monkeypatch.setattr(broadcast, "_MOVED_DEGREES", 0.0)
        monkeypatch.setattr(broadcast, "_TURNED_DEGREES", 0.0)
    chance, travel = random.Random(zones), roads if on_roads else GreatCircle(20)
    settings = Settings(
        policy="nearest", traffic="fixed", max_pickup_s=60 if zones > 1 else 600, reposition=not roam
    )
    played = workload(chance, mishaps, roam)
    world = open_world(played, settings, travel)
    fast, slow = (Dispatcher(settings, played.grid(zones), travel) for _ in range(2))
    now, seen = -1.0, Counter()
    while now < 400:
        now = max(min(world.next_time(), fast.next_timer(), slow.next_timer()), now + delay_s)
        events = [spoilt(event, chance) for event in world.events_until(now)]
        monkeypatch.setattr(batches, "FEWEST", 1)
        step = fast.step(events, now)
        seen["ahead"] += sum(partition.shard.records.is_ahead.sum() for partition in fast.partitions)
        monkeypatch.setattr(batches, "FEWEST", math.inf)
        expected = slow.step(events, now)
        for name in ("records", "advice", "trips", "drivers"):
            found, wanted = (
                sorted(map(msgspec.json.encode, getattr(each, name))) for each in (step, expected)
            )
            assert found == wanted
        for message in (*step.records, *step.advice, *step.trips):
            world.observe(message)
        seen.update(record.state for record in step.drivers)
        if chance.random() < 0.1:  # Reading the records brings them up to date, so most steps go without.
            assert drivers_of(fast) == drivers_of(slow)
    for dispatcher in (fast, slow):
        del dispatcher.counts["messages", "sent"]
    assert fast.counts == slow.counts
    assert seen["ahead"] > 100 and bool(seen["silent"]) == (mishaps != "none")


def report(dispatcher, cars, now, east_m=0):
    return dispatcher.step([Position(name, now, *at(100 * int(name) + east_m, 0)) for name in cars], now)


def test_a_car_falls_silent_on_time_and_the_roll_call_ends_with_the_batches():
    dispatcher, cars = Dispatcher(Settings(policy="nearest")), [str(number) for number in range(40)]
    dispatcher.step([Online(name, 0, *at(100 * int(name), 0)) for name in cars], 0)
    for now in range(0, 101, 4):
        report(dispatcher, cars, now)
    dispatcher.step([Order("o", 100, *at(0, 300), *at(0, 900))], 100)
    released_at, now = [], 104
    while now < 300 or dispatcher.next_timer() < math.inf:
        if dispatcher.next_timer() < now or now >= 300:
            step = dispatcher.step([], dispatcher.next_timer())
        else:
            step, now = report(dispatcher, cars[1:], now), now + 4
        released_at += [(each.time, each.reason) for each in step.records if isinstance(each, Released)]
    assert released_at[0] == (160, "driver_silent")
    assert not dispatcher.partitions[0].shard.records


def test_an_idle_car_that_only_kernels_have_moved_is_stored_within_half_a_minute():
    dispatcher, cars = Dispatcher(Settings(policy="nearest")), [str(number) for number in range(40)]
    partition = dispatcher.partitions[0]
    dispatcher.step([Online(name, 0, *at(100 * int(name), 0)) for name in cars], 0)
    for now in range(0, 29, 4):
        report(dispatcher, cars, now, east_m=5 * now)
    assert partition.next_timer() == 30
    partition.advance(30)
    stored = partition.take().changed["driver", "0"]
    assert (stored.lat, stored.lon) == (stored.driver.lat, stored.driver.lon) == at(140, 0)

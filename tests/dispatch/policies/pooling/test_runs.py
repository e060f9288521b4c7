"""Whole runs, judged by the audit: promises hold across zones, after cancellations, and for cars in motion."""

import heapq
import random
from dataclasses import replace

import pytest

from hailgrid.dispatcher import Dispatcher
from hailgrid.model import Assigned, Cancel, Cancelled, Declined, DroppedOff, Online, PickedUp, Released
from hailgrid.owners.shard.driver_events import DriverEvents
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.city import generated_city
from hailgrid_replay.playing.recorder import Recorder
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from tests.support.pooling import EVERY_POLICY, NOW, POLICIES, point, random_order
from tests.support.runs import run_with_late_records

SETTINGS = Settings(
    max_wait_s=240, max_pickup_s=200, stop_time_s=8, base_fee=1, cost_per_km=1, patience="20:200"
)


def town_workload(seed):
    """Parties and deadlines; cars of several sizes, some with shifts, destinations or a number of trips."""
    rng = random.Random(seed)
    trips = [Trip(random_order(rng, f"o{number}", NOW + 3 * number + rng.random())) for number in range(250)]
    drivers = [
        Online(
            f"car{number}",
            NOW + number,
            *point(rng),
            NOW + rng.uniform(400, 1000) if number % 3 == 0 else None,
            *(point(rng) if number % 6 == 0 else (None, None)),
            seats=rng.choice([1, 3, 6]),
            max_trips=rng.choice([None, None, 5]),
        )
        for number in range(30)
    ]
    return Workload(Trace.of(trips), drivers)


@pytest.mark.parametrize("way", ["circles", "table", "clusters"])
@pytest.mark.parametrize("policy", EVERY_POLICY)
def test_the_shard_refuses_nothing_and_the_audit_passes(policy, way, towns, tmp_path):
    settings = replace(SETTINGS, policy=policy, roads=towns[way], reposition=way != "clusters")
    summary = simulate(town_workload(1), settings, out=tmp_path)
    assert summary["refused"] == {}
    assert audit(tmp_path).breaches == []
    assert summary["assigned"] > max(100, 1.2 * summary["spells"])
    assert summary["profit"] > 0


@pytest.mark.parametrize("seed", range(3))
def test_routine_stops_need_no_review(seed, monkeypatch):
    settings, load = replace(SETTINGS, policy="pool-pbm"), town_workload(seed)
    instants = []
    simulate(load, settings, watch=lambda events, _: events and instants.append(events))

    def is_lost(event):
        """Some phones die, so that the timers have something to find."""
        return (
            type(event) in (PickedUp, DroppedOff) and event.driver_id[-1] in "1479" and event.time > NOW + 300
        )

    def told():
        dispatcher, steps = Dispatcher(settings, load.grid(1)), []
        for events in instants:
            now = max(event.time for event in events)
            while dispatcher.next_timer() < now:
                steps.append(dispatcher.step([], dispatcher.next_timer()))
            steps.append(dispatcher.step([event for event in events if not is_lost(event)], now))
        return [each for step in steps for each in step.records + step.trips]

    is_routine, answers = DriverEvents._is_routine, []
    monkeypatch.setattr(
        DriverEvents, "_is_routine", lambda *given: answers.append(is_routine(*given)) or answers[-1]
    )
    quickly = told()
    monkeypatch.setattr(DriverEvents, "_is_routine", lambda *_: False)
    assert told() == quickly
    assert any(getattr(each, "overdue", False) for each in quickly)
    assert answers.count(True) > 100


@pytest.mark.parametrize("policy", POLICIES)
def test_zones_keep_the_promises_and_lose_little(policy, tmp_path):
    city = replace(generated_city(2, orders=300, duration_s=400), fleet=90, roam=True)
    settings = replace(SETTINGS, policy=policy, max_wait_s=400, max_pickup_s=300)
    whole, split = simulate(city, settings), simulate(city, settings, partitions=4, out=tmp_path)
    assert audit(tmp_path).breaches == []
    assert split["profit"] > 0.9 * whole["profit"] > 0


@pytest.mark.parametrize("policy", ["pool-insertion", "pool-pbm"])
def test_promises_hold_when_plans_reach_their_cars_late(policy, tmp_path):
    summary = run_with_late_records(town_workload(3), replace(SETTINGS, policy=policy), tmp_path, 4.5)
    assert summary["assigned"] > 100
    assert audit(tmp_path).breaches == []


@pytest.mark.parametrize("partitions", [1, 4])
@pytest.mark.parametrize("policy", ["pool-insertion", "pool-pbm"])
def test_promises_survive_cancels_and_declines_after_assignment(policy, partitions, towns, tmp_path):
    workload, rng = town_workload(2), random.Random(0)
    settings = replace(SETTINGS, policy=policy, roads=towns["table"], speed_kmh=28, patience=None)
    travel, grid = open_travel(settings), workload.grid(partitions)
    dispatcher, world = Dispatcher(settings, grid, travel), open_world(workload, settings, travel)
    orders = {trip.order.order_id: trip.order for trip in workload.trace.trips()}
    upsets, promised, made, withdrawn = [], {}, {}, 0
    with Recorder(tmp_path, workload, settings, travel, grid) as recorder:
        for second in range(1, 2000):
            now = NOW + second
            events = world.events_until(now)
            while upsets and upsets[0][0] <= now:
                _, order_id, driver_id = heapq.heappop(upsets)
                order = orders[order_id]
                cancel = Cancel(order_id, now, order.pickup_lat, order.pickup_lon)
                events.append(rng.choice([cancel, Declined(driver_id, now, order_id)]))
            made |= {(e.order_id, type(e)): e.time for e in events if isinstance(e, PickedUp | DroppedOff)}
            recorder.sent(events)
            for record in dispatcher.step(events, now).records:
                world.observe(record)
                recorder.received(record)
                withdrawn += isinstance(record, Released | Cancelled)
                if isinstance(record, Assigned):
                    promised[record.order_id] = now + settings.max_pickup_s
                    if rng.random() < 0.3:
                        heapq.heappush(upsets, (now + rng.uniform(1, 40), record.order_id, record.driver_id))
        recorder.finish(0.0, dispatcher.counts)
    assert withdrawn > 20
    assert audit(tmp_path).breaches == []
    pickups = {order_id: time for (order_id, kind), time in made.items() if kind is PickedUp}
    assert len(pickups) > 100
    assert all(time <= promised[order_id] + 0.01 for order_id, time in pickups.items())

"""Old input is read before anything is decided on it, and a burst is taken in a part at a time."""

import random

import pytest

from hailgrid.grid import Grid
from hailgrid.model import Assigned, Cancel, Offline, Override, Position
from hailgrid.owners import shard_of
from hailgrid.owners.zone.zone import Zone
from hailgrid_streams.wire.formats import encode
from hailgrid_streams.worker import backlog, inbox
from tests.support.list_topics import TOPICS, Logs, ManualClock
from tests.support.points import online, order, point, settings, told

GRID = Grid.balanced(*zip(point(0), point(4000), strict=True), 2)
CARS = [f"d{number}" for number in range(12)]
SHARES = [[(0, 1)], [(0,), (1,)]]


def started(shares, **changes):
    """Cars stand 100 m apart, and have each sent a position."""
    logs = Logs(GRID, settings(**changes), ManualClock())
    workers = [logs.processor(*share) for share in shares]
    logs.send(*(online(car, logs.clock.now, 100 * n) for n, car in enumerate(CARS)))
    for _ in range(8):
        logs.send(*(Position(car, logs.clock.now, *point(100 * n)) for n, car in enumerate(CARS)))
        logs.let_pass(1, *workers)
    return logs, workers


def read_slowly(logs, workers, seconds, most=20):
    """Each fetch has only a few records of each partition."""
    for _ in range(round(seconds / 0.05)):
        logs.clock.now += 0.05
        for worker in workers:
            logs.feed(worker, most)
            logs.commit(worker)


@pytest.mark.parametrize("shares", SHARES)
@pytest.mark.parametrize("to", [None, 0, 1], ids=["keyed", "all on 0", "all on 1"])
def test_after_an_outage_no_order_goes_to_a_car_that_has_left_moved_away_or_fallen_silent(shares, to):
    logs, _ = started(shares)
    offline, silent, moving = CARS[:3], CARS[3:6], CARS[6:9]
    for step in range(120):
        logs.clock.now += 10
        for n, car in enumerate(CARS):
            if car in offline and step == 110:
                logs.send(Offline(car, logs.clock.now), to=to)
            elif not (car in offline and step > 110) and not (car in silent and step > 60):
                east_m = 100 * n + 100 * max(step - 100, 0) * (car in moving)
                logs.send(Position(car, logs.clock.now, *point(east_m)), to=to)
    logs.send(*(order(f"o{n}", logs.clock.now - 5, 0) for n in range(4)))
    read_slowly(logs, [logs.processor(*share) for share in shares], 8)
    assert sorted(record.driver_id for record in logs.records()) == sorted([*CARS[9:], moving[0]])
    [far] = [record for record in logs.records() if record.driver_id == moving[0]]
    assert (far.origin.lat, far.origin.lon) == point(600 + 1900)


def test_after_a_short_outage_a_shard_waits_for_the_events_that_another_worker_has_yet_to_forward():
    logs, _ = started(SHARES[1])
    car = next(car for car in CARS if shard_of(car, 2) == 0)
    place = 100 * CARS.index(car)
    logs.send(*[Position(car, logs.clock.now, *point(place))] * 400, Offline(car, logs.clock.now), to=1)
    logs.clock.now += 10
    logs.send(order("o", logs.clock.now, place))
    read_slowly(logs, [logs.processor(*share) for share in SHARES[1]], 4)
    [record] = logs.records()
    assert type(record) is Assigned and record.driver_id != car


def test_no_driver_is_blamed_for_an_outage_of_its_producers_too():
    logs, _ = started(SHARES[0])
    logs.clock.now += 1200
    logs.send(Position(CARS[5], logs.clock.now, *point(500)), order("o", logs.clock.now, 0))
    read_slowly(logs, [logs.processor(0, 1)], 4)
    assert told(logs.records()) == [("assigned", "o", CARS[0])]


def test_an_order_that_was_cancelled_in_the_backlog_is_never_assigned():
    logs, _ = started(SHARES[0])
    logs.send(order("o", logs.clock.now, 0), *[Cancel("other", logs.clock.now, *point(0))] * 100)
    logs.send(Cancel("o", logs.clock.now + 10, *point(0)))
    logs.clock.now += 20
    read_slowly(logs, [logs.processor(0, 1)], 2)
    assert told(logs.records()) == [("cancelled", "o", "cancelled_by_rider")]


def behind_on_one(logs, workers):
    """Partition 1's worker has 400 positions unread that are 6 s old, and knows it."""
    car = next(car for car in CARS[::-1] if shard_of(car, 2) == 1)
    logs.send(*[Position(car, logs.clock.now, *point(100 * CARS.index(car)))] * 400)
    logs.let_pass(6, workers[0])
    read_slowly(logs, workers, 0.3, most=1)
    assert workers[1].tasks[1].partition.catching_up and not workers[0].tasks[0].partition.catching_up


@pytest.mark.parametrize("crashes", [False, True])
def test_a_shard_that_is_behind_holds_up_no_other_zone_and_its_cars_come_back(crashes):
    logs, workers = started(SHARES[1])
    behind_on_one(logs, workers)
    logs.send(*(order(f"o{n}", logs.clock.now, 0) for n in range(len(CARS))))
    read_slowly(logs, workers, 2, most=3)
    assert {record.driver_id for record in logs.records()} == {car for car in CARS if shard_of(car, 2) == 0}
    logs.let_pass(2, workers[0], logs.processor(1) if crashes else workers[1])
    assert {record.driver_id for record in logs.records()} == set(CARS)


def test_a_shard_that_is_behind_lets_no_order_go_to_a_hold_that_may_have_lapsed():
    logs, workers = started(SHARES[1])
    old, new = (next(car for car in CARS if shard_of(car, 2) == shard) for shard in (1, 0))
    logs.send(order("o", logs.clock.now, 100 * CARS.index(old)))
    logs.let_pass(1, *workers)
    behind_on_one(logs, workers)
    logs.send(Override("o", logs.clock.now, *point(100 * CARS.index(old)), "assign", new))
    read_slowly(logs, workers, 2, most=3)
    assert told(logs.records()) == [("assigned", "o", old)]
    assert [letter.cause for letter in logs.dead_letters()] == ["hold_lapsed"]


def test_a_partition_that_cannot_catch_up_decides_on_what_it_has(monkeypatch):
    monkeypatch.setattr(backlog, "GIVE_UP_S", 2.0)
    logs, workers = started(SHARES[1])
    behind_on_one(logs, workers)
    logs.send(order("o", logs.clock.now, 4000))
    read_slowly(logs, workers, 1.5, most=2)
    assert not logs.records()
    read_slowly(logs, workers, 1.5, most=2)
    assert [type(record) for record in logs.records()] == [Assigned]


@pytest.mark.parametrize("seed", range(5))
def test_a_large_record_is_taken_in_parts_exactly_once_while_other_zones_go_on(monkeypatch, seed):
    chance, on_order = random.Random(seed), Zone.on_order

    def slow_order(zone, placed, now):
        logs.clock.now += 0.002
        on_order(zone, placed, now)

    monkeypatch.setattr(Zone, "on_order", slow_order)
    monkeypatch.setattr(inbox, "EVENTS_AT_ONCE", 20)
    logs, [worker] = started(SHARES[0])
    # Each has an id that cannot be, and so is a dead letter every time that it is taken in.
    logs.append(TOPICS.orders, 0, encode([order("", logs.clock.now, 0), 5] * 300))
    logs.send(order("east", logs.clock.now, 4000))
    logs.feed(worker)
    logs.commit(worker)
    assert 0 < len(logs.dead_letters()) < 600 and told(logs.records()) == [("assigned", "east", CARS[-1])]
    for _ in range(60):
        logs.feed(worker)
        if chance.random() < 0.7:
            logs.commit(worker)
        if chance.random() < 0.3:
            worker = logs.processor(0, 1)
    logs.drain(worker)
    assert sorted(letter.cause for letter in logs.dead_letters()) == ["bad_id"] * 300 + ["undecodable"] * 300


def test_a_full_inbox_is_not_fetched(monkeypatch):
    monkeypatch.setattr("hailgrid_streams.worker.processor.FULL", 10)
    logs, [worker] = started(SHARES[0])
    logs.append(TOPICS.orders, 0, encode([order(f"o{n}", logs.clock.now, 0) for n in range(10)]))
    worker.feed(logs.unread(worker))
    assert worker.offsets.keys() - worker.positions().keys() == {(TOPICS.orders, 0)}
    worker.advance()
    assert worker.positions() == worker.offsets

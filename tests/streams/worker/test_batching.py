"""Positions wait, their moves are merged, and a transaction leaves out the partitions that it does not concern."""

import math
import random
from dataclasses import replace

import pytest

from hailgrid.model import Assigned, DroppedOff, Offline, Online, Order, Position
from hailgrid.owners import owner_of
from hailgrid.owners.protocol.messages import DriverGone, IdlePositions
from hailgrid_streams.wire.formats import Packet, encode, read_internal
from hailgrid_streams.worker import batching
from hailgrid_streams.worker.batching import Chores, merged
from tests.support.list_topics import TOPICS, Logs, ManualClock
from tests.support.live_fleet import SETTINGS, city_grid, point

GRID = city_grid(8)
SHARES = ((0, 1, 2, 3), (4, 5, 6, 7))
CARS = [f"d{number}" for number in range(80)]


@pytest.fixture
def clock():
    return ManualClock()


@pytest.fixture
def logs(clock):
    return Logs(GRID, replace(SETTINGS, policy="nearest"), clock)


def fleet(logs, clock, chance):
    processors = [logs.processor(*share) for share in SHARES]
    logs.send(*[Online(car, clock.now, *point(chance)) for car in CARS])
    for _ in range(2):  # A driver's first positions change more than its place.
        logs.let_pass(1, *processors)
        logs.send(*nudged(processors, chance, clock.now))
    logs.let_pass(7, *processors)
    return processors


def nudged(processors, chance, now):
    """A position for each car, some thirty metres on."""
    records = {
        car: r
        for each in processors
        for t in each.tasks.values()
        for car, r in t.partition.shard.records.items()
    }
    return [
        Position(car, now, records[car].lat + chance.choice((-3e-4, 3e-4)), records[car].lon) for car in CARS
    ]


def test_an_order_commits_only_the_changelogs_of_its_zone_and_its_driver(logs, clock):
    chance = random.Random(0)
    processors = fleet(logs, clock, chance)
    logs.send(
        *[*nudged(processors, chance, clock.now), order := Order("o", clock.now, *point(chance), 40.4, -3.7)],
    )
    sizes = [len(logs.entries[TOPICS.changelog, index]) for index in range(8)]
    logs.drain(*processors)
    [record] = logs.records()
    written = {index for index in range(8) if len(logs.entries[TOPICS.changelog, index]) > sizes[index]}
    assert written == {owner_of(order, GRID), owner_of(Offline(record.driver_id, 0), GRID)}


def test_all_of_a_workers_moves_reach_a_zone_as_one_message(logs, clock):
    chance = random.Random(1)
    processors = fleet(logs, clock, chance)
    before = len(logs.entries[TOPICS.internal, 7])
    logs.send(*nudged(processors, chance, clock.now))
    logs.let_pass(1.5, *processors)
    packets = [read_internal(value) for _, value in logs.entries[TOPICS.internal, 7][before:]]
    [moves] = [message for packet in packets if type(packet) is Packet for message in packet.messages]
    assert sorted(moves.driver_ids) == sorted(car for car in CARS if owner_of(Offline(car, 0), GRID) < 4)


@pytest.mark.parametrize("seed", range(4))
def test_no_position_is_lost_and_no_order_repeated_whenever_a_worker_crashes(logs, clock, seed):
    """Each worker commits or dies at random, with positions waiting, taken in, or on their way as moves."""
    chance = random.Random(seed)
    processors = fleet(logs, clock, chance)
    for turn in range(12):
        clock.now += chance.uniform(0, 0.4)
        logs.send(
            *[
                Order(f"o{turn}", clock.now, *point(chance), *point(chance)),
                *nudged(processors, chance, clock.now),
            ],
        )
        for number, share in enumerate(SHARES):
            logs.feed(processors[number])
            if chance.random() < 0.7:
                logs.commit(processors[number])
            if chance.random() < 0.3:
                processors[number] = logs.processor(*share)
    logs.send(*(last := nudged(processors, chance, clock.now + 0.01)))
    logs.drain(*processors)  # These positions are still waiting.
    processors = [logs.processor(*share) for share in SHARES]
    logs.let_pass(2, *processors)
    records = logs.records()
    assert sorted(record.order_id for record in records) == sorted(f"o{turn}" for turn in range(12))
    assert {type(record) for record in records} == {Assigned} and len({r.driver_id for r in records}) == 12
    idle = {
        position.driver_id: position.lat
        for position in last
        if position.driver_id not in {r.driver_id for r in records}
    }
    for processor in processors:
        for task in processor.tasks.values():
            seen = {driver.driver_id: driver.lat for driver in task.partition.zone.candidates.all_drivers()}
            assert seen == pytest.approx(idle, abs=1e-6)


def test_an_event_does_not_overtake_the_positions_that_wait(logs, clock):
    processors = fleet(logs, clock, chance := random.Random(2))
    logs.send(position := nudged(processors, chance, clock.now)[0])
    logs.drain(*processors)
    index = owner_of(position, GRID)
    record = processors[index // 4].tasks[index].partition.shard.records[position.driver_id]
    assert record.lat != position.lat
    logs.send(Offline(position.driver_id, clock.now))
    logs.drain(*processors)
    assert record.lat == position.lat and not record.driver.online


def test_merging_keeps_each_senders_order_and_changes_no_message():
    first, second, gone = (
        IdlePositions(["a"], [1.0], [2.0]),
        IdlePositions(["b"], [3.0], [4.0]),
        DriverGone("c"),
    )
    early = IdlePositions(["c"], [5.0], [6.0])
    assert merged([[first], [early, gone], [second]], {}) == [
        early,
        gone,
        IdlePositions(["a", "b"], [1.0, 3.0], [2.0, 4.0]),
    ]
    assert first == IdlePositions(["a"], [1.0], [2.0])


def test_chores_leave_gaps_but_are_not_put_off_for_ever(clock):
    chores, left = Chores(clock), [0]

    def chore():
        clock.now, left[0] = clock.now + 1.5 * batching.SLICE_S, left[0] - 1

    left[0] = 1000
    for _ in range(2):
        chores.do([chore] * left[0])
        assert left[0] == 999
    clock.now += batching.PATIENCE_S
    chores.do([chore] * left[0])
    assert left[0] == 999 - math.ceil(batching.LONG_SLICE_S / (1.5 * batching.SLICE_S))


def test_zones_that_are_sent_the_same_moves_share_one_message():
    first, second, third, joined = *(IdlePositions([name], [1.0], [2.0]) for name in "abc"), {}
    [one], [other], [unlike] = (merged([[first], [last]], joined) for last in (second, second, third))
    assert one is other and unlike.driver_ids == ["a", "c"]


def test_a_finished_ride_is_told_at_once_only_while_an_order_has_been_waiting(logs, clock):
    processors = [logs.processor(*share) for share in SHARES]
    spot = 40.4, -3.7
    logs.send(Online("d", clock.now, *spot), Order("o0", clock.now, *spot, *spot))
    shard = next(each for each in processors if owner_of(Offline("d", 0), GRID) in each.tasks)

    def commits_within_s(order_id):
        logs.let_pass(2, *processors)
        logs.send(DroppedOff("d", clock.now, order_id))
        logs.feed(shard)
        return shard.outbox.due_at - clock.now

    assert commits_within_s("o0") > 0
    logs.send(*[Order(name, clock.now, *spot, *spot) for name in ("o1", "o2")])
    logs.let_pass(1, *processors)
    assert commits_within_s(logs.records()[-1].order_id) < 0
    logs.drain(*processors)
    assert len(logs.records()) == 3


def test_positions_on_the_wrong_partition_go_on_together_and_ahead_of_their_drivers_next_event(logs, clock):
    processors = fleet(logs, clock, chance := random.Random(2))
    first, second = [each for each in nudged(processors, chance, clock.now) if owner_of(each, GRID) == 7][:2]
    records = processors[1].tasks[7].partition.shard.records
    logs.append(TOPICS.drivers, 0, encode(first), encode(Offline(first.driver_id, clock.now)))
    logs.drain(*processors)
    assert records[first.driver_id].lat == first.lat and not records[first.driver_id].driver.online
    logs.append(TOPICS.drivers, 0, encode(second))
    logs.let_pass(1.5, *processors)
    assert records[second.driver_id].lat == second.lat


def test_a_false_position_on_the_wrong_partition_is_one_dead_letter_through_a_crash(logs, clock):
    processors = fleet(logs, clock, random.Random(2))
    car = next(car for car in CARS if owner_of(Offline(car, 0), GRID) == 7)
    logs.append(TOPICS.drivers, 0, encode(Position(car, clock.now, 95.0, 0.0)))
    logs.let_pass(1.5, *processors)
    logs.let_pass(1.5, *[logs.processor(*share) for share in SHARES])
    assert [letter.cause for letter in logs.dead_letters()] == ["bad_coordinates"]


def test_a_zone_takes_in_many_moves_before_the_next_order_comes(clock, monkeypatch):
    monkeypatch.setattr("hailgrid_streams.worker.live_task._MANY_POSITIONS", 20)
    monkeypatch.setattr("hailgrid.owners.zone.matcher.CATCH_UP_S", 1e6)
    logs = Logs(GRID, SETTINGS, clock)
    processors = fleet(logs, clock, chance := random.Random(3))
    logs.send(order := Order("o", clock.now, *point(chance), 40.4, -3.7))
    logs.let_pass(2, *processors)
    logs.send(*(moved := nudged(processors, chance, clock.now)))
    logs.let_pass(2, *processors)
    zone = owner_of(order, GRID)
    shown = processors[zone // 4].tasks[zone].partition.zone.candidates.drivers.values()
    idle = {driver.driver_id: driver.lat for driver in shown if not driver.plan}
    assert len(idle) > 20 and idle.items() <= {position.driver_id: position.lat for position in moved}.items()

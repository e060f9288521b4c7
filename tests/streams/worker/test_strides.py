"""Strides, with lists in place of Kafka."""

import random
from dataclasses import replace

import pytest
from msgspec.structs import replace as with_fields

from hailgrid.dispatcher import Dispatcher
from hailgrid.model import Online, Order
from hailgrid.owners import owner_of
from hailgrid_streams.wire.formats import RunStart, Stride, Tick, encode
from tests.support.list_topics import TOPICS, Logs, progress
from tests.support.live_fleet import SETTINGS, city_grid, point

GRID = city_grid(2)
NEAREST = replace(SETTINGS, policy="nearest")
HERE = (40.4, -3.7)
ZONE = GRID.zone_of(*HERE)
LOCAL, REMOTE = (
    next(f"d{n}" for n in range(99) if owner_of(Online(f"d{n}", 0, *HERE), GRID) == shard)
    for shard in (ZONE, 1 - ZONE)
)


class Run(Logs):
    """A replay's side."""

    def __init__(self, *shares):
        super().__init__(GRID, NEAREST)
        self.ticks = [0, 0]
        for partition in (0, 1):
            self.append(TOPICS.internal, partition, encode(RunStart("r", GRID.spec, NEAREST, 50)))
        self.processors = [self.processor(*share) for share in shares]
        self.drain(*self.processors)

    def step(self, now, *events):
        for event in events:
            topic, to = TOPICS.orders if type(event) is Order else TOPICS.drivers, owner_of(event, GRID)
            self.ticks[to] += 1
            self.append(topic, to, encode([Tick(now, 0, True, True, run="r"), with_fields(event, run="r")]))

    def close(self, times, to=(0, 1), messages=0, followed=True):
        for partition in to:
            self.ticks[partition] += 1
            stride = Stride(times, self.ticks[partition], messages, followed)
            self.append(TOPICS.orders, partition, encode(Tick(times[-1], 0, True, True, stride, run="r")))

    def turn(self, *processors):
        for processor in processors:
            self.feed(processor)
            self.commit(processor)


def order(now, name="o"):
    return Order(name, now, *HERE, 40.41, -3.7)


def assigned(run):
    return [(record.order_id, record.driver_id, record.time) for record in run.records()]


@pytest.mark.parametrize("seed", range(3))
def test_one_worker_decides_as_the_simulation_does(seed):
    run, dispatcher, chance, expected = Run((0, 1)), Dispatcher(NEAREST, GRID), random.Random(seed), []
    for first in range(60, 90, 3):
        for now in range(first, first + 3):
            events = [Online(f"d{now}", now, *point(chance)), Order(f"o{now}", now, *point(chance), *HERE)]
            events = [event for event in events if chance.random() < 0.7]
            run.step(now, *events)
            expected += [(r.order_id, r.driver_id, r.time) for r in dispatcher.step(events, now).records]
        run.close([first, first + 1, first + 2])
        run.turn(*run.processors)
    assert len(expected) > 10 and sorted(assigned(run)) == sorted(expected)


@pytest.mark.parametrize("lacking", ["a partition", "a message"])
def test_a_stride_waits_until_it_is_whole_but_is_never_left_out_of_a_commit(lacking):
    run = Run((0, 1))
    run.step(60, Online(LOCAL, 60, *HERE))
    run.step(61, order(61))
    run.close([60, 61, 62], **({"to": [ZONE]} if lacking == "a partition" else {"messages": 1}))
    run.feed(processor := run.processors[0])
    assert not processor.outbox.writes.get((TOPICS.assignments, 0))
    run.commit(processor)
    run.drain(run.processor(0, 1))  # After a crash, nothing of it is read again.
    assert assigned(run) == [("o", LOCAL, 61)]


def test_a_worker_that_is_ahead_does_not_move_the_clock_of_one_that_is_behind():
    run = Run((ZONE,), (1 - ZONE,))
    behind, ahead = run.processors
    run.step(59, Online(LOCAL, 59, *HERE))
    run.close([59])
    run.turn(behind, ahead)
    run.step(60, order(60))
    run.step(62, Online(REMOTE, 62, *HERE))
    run.close([60, 61, 62])
    run.turn(ahead)
    behind.feed(run.unread(behind, TOPICS.internal))
    run.turn(behind)
    assert assigned(run) == [("o", LOCAL, 60)]


def test_an_answer_waits_for_the_next_stride_unless_none_follows():
    run = Run((ZONE,), (1 - ZONE,))
    zone, shard = run.processors
    run.step(59, Online(REMOTE, 59, *HERE))
    run.close([59])
    run.turn(zone, shard)
    run.step(60, order(60))
    run.close([60])
    run.turn(shard, zone)
    run.feed(shard)
    assert shard.outbox.writes[TOPICS.assignments, 0] and shard.outbox.due_at > run.clock.now
    [report] = progress(shard, everything=True)
    assert (report.tally.ticks, report.tally.outputs) == (run.ticks[1 - ZONE], 0)
    run.append(TOPICS.orders, 1 - ZONE, encode(Tick(60, decide=True, run="r")))
    run.feed(shard)
    assert shard.outbox.due_at == 0
    assert progress(shard)[0].tally.outputs == 1


@pytest.mark.parametrize("times", [[], [float("nan")], [1e300]])
def test_a_stride_with_impossible_times_is_a_dead_letter(times):
    run = Run((0, 1))
    run.append(TOPICS.orders, 0, encode(Tick(60, 0, True, True, Stride(times, 1, 0, True), run="r")))
    run.drain(*run.processors)
    assert len(run.dead_letters()) == 1 and run.processors[0].replays.tasks["r", 0].now() == 50

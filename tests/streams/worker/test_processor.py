import math
import random
from collections import Counter
from dataclasses import replace
from functools import partial
from unittest import mock

import msgpack
import msgspec
import pytest

from hailgrid.errors import HailgridError
from hailgrid.model import Assigned, Online, Order, Override, Position
from hailgrid.owners import owner_of
from hailgrid.owners.protocol.messages import IdlePositions
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.travel import open_travel
from hailgrid_streams.wire.formats import Packet, RunEnd, RunStart, Tick, encode, read_internal, read_trip
from hailgrid_streams.worker import linger, outbox
from hailgrid_streams.worker.metrics import Metrics
from hailgrid_streams.worker.processor import Processor
from hailgrid_streams.worker.replays import Replays
from hailgrid_streams.worker.replays.runs import TICK_TIMEOUT_S
from tests.support.garbage import garbage
from tests.support.list_topics import TOPICS, Logs, ManualClock, progress
from tests.support.live_fleet import SETTINGS, city_grid, point

GRID = city_grid(2)
HERE = (40.4, -3.7)
NOW = 1_800_000_000.0


@pytest.fixture
def logs():
    return Logs(GRID, replace(SETTINGS, policy="nearest"), ManualClock(NOW, tick_s=1e-5))


def send(logs, *events, to=None):
    for event in events:
        topic = TOPICS.orders if isinstance(event, Order | Tick) else TOPICS.drivers
        logs.append(topic, owner_of(event, GRID) if to is None else to, encode(event))


def ride(run=None, now=NOW):
    return Online("d", now, *HERE, run=run), Order("o", now, *HERE, 40.41, -3.7, run=run)


@pytest.mark.parametrize("to", [0, 1])
@pytest.mark.parametrize("shares", [[(0, 1)], [(0,), (1,)]])
def test_events_on_any_partition_give_one_plain_assignment(logs, shares, to):
    processors = [logs.processor(*share) for share in shares]
    send(logs, *ride(), to=to)
    logs.drain(*processors)
    [(key, value)] = logs.entries[TOPICS.assignments, 0]
    fields = msgpack.unpackb(value)
    assert (key, fields["type"], fields["driver_id"], fields["attempt"]) == (b"o", "assigned", "d", 1)
    assert fields.keys() >= {"order_id", "time", "pickup_at", "dropoff_at", "plan"}
    assert bool(logs.entries[TOPICS.internal, 0]) == (len(shares) == 2)


def test_work_that_was_not_committed_is_done_again_and_work_that_was_is_not(logs):
    send(logs, *ride())
    logs.feed(logs.processor(0, 1))
    assert not logs.records()
    for _ in range(2):
        logs.drain(logs.processor(0, 1))
        assert [type(record) for record in logs.records()] == [Assigned]


def test_a_delivery_that_repeats_or_skips_is_left_alone(logs):
    processor = logs.processor(0, 1)
    logs.append(TOPICS.orders, 0, b"junk", b"junk")
    whole = logs.unread(processor, TOPICS.orders)[0]
    processor.feed([whole._replace(start=1, records=whole.records[1:]), whole, whole])
    processor.advance()
    logs.commit(processor)
    assert [letter.offset for letter in logs.dead_letters()] == [0, 1]


def test_orders_commit_at_once_and_positions_wait(logs):
    processors = [logs.processor(0), logs.processor(1)]
    online, order = ride()
    send(logs, online)
    logs.drain(*processors)
    shard = processors[owner_of(online, GRID)]
    send(logs, Position("d", logs.clock(), 40.401, -3.7))
    began = logs.clock()
    logs.feed(shard)
    assert began + linger.POSITIONS_LINGER_S <= shard.outbox.due_at < math.inf
    send(logs, order)
    logs.feed(zone := processors[owner_of(order, GRID)])
    assert zone.outbox.due_at == 0


def test_a_driver_that_only_moves_is_stored_now_and_then(logs):
    processor, (online, _) = logs.processor(0, 1), ride()
    send(logs, online, Position("d", logs.clock(), *HERE))
    logs.drain(processor)

    def stored_lat():
        return next(s.lat for s in logs.stored(owner_of(online, GRID)).facts[None] if type(s) is DriverRecord)

    send(logs, Position("d", logs.clock(), 40.401, -3.7))
    logs.drain(processor)
    assert stored_lat() == 40.4
    logs.commit(processor, everything=True)
    assert stored_lat() == 40.401


def test_a_turn_that_runs_long_ends_and_asks_for_another(logs, monkeypatch):
    monkeypatch.setattr("hailgrid_streams.worker.processor.MAX_ADVANCE_S", -1)
    processor, chance = logs.processor(0, 1), random.Random(0)
    send(logs, *(Online(f"d{n}", logs.clock(), *point(chance)) for n in range(20)))
    send(logs, *(Order(f"o{n}", logs.clock(), *point(chance), *HERE) for n in range(20)))
    processor.feed(logs.unread(processor))
    assert processor.advance() == 0
    logs.drain(processor)
    assert len(logs.records()) > 10


def test_a_refused_event_is_traced_to_its_record(logs):
    bad = Online("d", logs.clock(), 91.0, 0.0)
    logs.append(TOPICS.drivers, index := owner_of(bad, GRID), b"[]", encode([ride()[0], bad]), b"[]")
    logs.drain(logs.processor(0, 1))
    [letter] = logs.dead_letters()
    assert (letter.cause, letter.topic, letter.partition, letter.offset) == (
        "bad_coordinates",
        TOPICS.drivers,
        index,
        1,
    )


def test_many_messages_are_split_into_records_in_order(logs, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_PACKET_BYTES", 1000)
    processors, chance = [logs.processor(0), logs.processor(1)], random.Random(0)
    send(logs, *(Online(f"d{n}", logs.clock(), *point(chance)) for n in range(200)), to=0)
    logs.drain(*processors)
    assert max(len(value) for _, value in logs.entries[TOPICS.internal, 1]) <= 1000
    assert (
        sum(len(processor.tasks[index].partition.shard.records) for index, processor in enumerate(processors))
        == 200
    )


def test_moves_that_would_not_fit_in_a_record_are_parted(logs, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_PACKET_BYTES", 1000)
    names, processor = [f"{number:0100}" for number in range(50)], logs.processor(0)
    processor.outbox.send(1, Packet(0, None, 0.0, True, [IdlePositions(names, [1.0] * 50, [2.0] * 50)]))
    values = [value for _, value in processor.outbox.writes[TOPICS.internal, 1]]
    assert max(map(len, values)) <= 1000
    assert [name for value in values for name in read_internal(value).messages[0].driver_ids] == names


def test_a_record_that_breaks_the_decoder_is_a_dead_letter(logs, monkeypatch):
    monkeypatch.setattr("hailgrid_streams.worker.inbox.decode_events", lambda value, topic: 1 / 0)
    logs.append(TOPICS.orders, 0, b"[]")
    logs.drain(logs.processor(0, 1))
    assert [(letter.cause, letter.offset) for letter in logs.dead_letters()] == [("dispatch_fault", 0)]


def test_a_replay_whose_messages_cannot_be_written_ends_alone(logs):
    start_run(logs)
    logs.drain(processor := logs.processor(0))
    processor.replays.tasks["r", 0].messages[1] = [object()]
    logs.commit(processor)
    assert "TypeError" in progress(processor)[0].error


def test_fuzzed_records_stop_nothing_and_their_state_can_be_restored(logs):
    chance, processors = random.Random(2), [logs.processor(0), logs.processor(1)]
    for turn in range(40):
        for _ in range(100):
            topic, value = garbage(chance, logs.clock())
            logs.append(getattr(TOPICS, topic), chance.randrange(2), value)
        logs.drain(*processors)
        if turn % 10 == 9:
            processors = [logs.processor(0), logs.processor(1)]
    assert {record.__struct_config__.tag for record in logs.records()} >= {"assigned", "rejected"}
    assert {letter.cause for letter in logs.dead_letters()} >= {"bad_coordinates", "bad_time", "unknown_run"}


def start_run(logs, settings=None):
    for partition in (0, 1):
        logs.append(
            TOPICS.internal,
            partition,
            encode(RunStart("r", GRID.spec, settings or logs.cluster.settings, 50)),
        )


def tick(logs, now, decide=False):
    for partition in (0, 1):
        send(logs, Tick(now, decide=decide, run="r"), to=partition)


def test_a_run_has_its_own_ids_and_clock_survives_a_crash_and_leaves_nothing(logs):
    start_run(logs)
    logs.drain(processor := logs.processor(0, 1))
    tick(logs, 60)
    send(logs, *ride("r", 60), *ride())
    logs.drain(processor)
    assert [record.run for record in logs.records()] == [None]
    tick(logs, 60, decide=True)
    logs.drain(processor := logs.processor(0, 1))
    assert [(record.run, record.time) for record in logs.records()[1:]] == [("r", 60)]
    for partition in (0, 1):
        logs.append(TOPICS.internal, partition, encode(RunEnd("r")))
    logs.drain(processor)
    for stored in map(logs.stored, (0, 1)):
        assert stored.facts.keys() == {None} and not stored.starts and not stored.checkpoint.runs
    fleet = logs.entries[TOPICS.fleet, 0]
    [live] = {key for key, value in dict(fleet).items() if value}
    assert {key for key, value in fleet if value} == {live, b"r/" + live}


def test_a_run_whose_replay_was_killed_is_dropped(logs):
    start_run(logs)
    logs.drain(processor := logs.processor(0, 1))
    send(logs, *ride("r", 50))
    logs.drain(processor)
    assert "r" in logs.stored(0).starts
    logs.let_pass(TICK_TIMEOUT_S - 1, processor, step_s=1)
    assert "r" in logs.stored(0).starts
    logs.let_pass(2, processor)
    assert all(stored.facts.keys() == {None} and not stored.starts for stored in map(logs.stored, (0, 1)))
    tick(logs, 60)
    logs.drain(processor)
    assert "dropped the run" in progress(processor)[0].error


def test_a_restore_waits_for_a_runs_travel_and_ends_a_run_whose_travel_cannot_be_had(logs):
    start_run(logs)
    logs.drain(logs.processor(0, 1))
    travel = open_travel(SETTINGS)
    travel_for = mock.Mock(side_effect=[None, travel, HailgridError("no such roads")])
    processor = Processor(TOPICS, logs.cluster, travel, logs.clock, partial(Replays, travel_for=travel_for))
    for index in (0, 1):
        processor.restore(index, logs.stored(index))
    assert [processor.replays.restore(index, logs.stored(index)) for index in (0, 0, 1, 1)] == [
        False,
        *[True] * 3,
    ]
    logs.commit(processor)
    assert {each.partition: each.error for each in progress(processor)} == {0: None, 1: "no such roads"}
    assert [list(logs.stored(index).starts) for index in (0, 1)] == [["r"], []]


def test_a_run_that_cannot_start_says_why_and_the_live_fleet_goes_on(logs):
    start_run(logs, replace(SETTINGS, policy="only-on-my-laptop"))
    send(logs, *ride())
    logs.drain(processor := logs.processor(0, 1))
    assert "no policy 'only-on-my-laptop'" in progress(processor)[0].error
    assert len(logs.records()) == 1


def test_public_topics_cannot_carry_internal_records(logs):
    start = RunStart("r", GRID.spec, SETTINGS, 0)
    logs.append(TOPICS.orders, 0, encode(start), msgspec.json.encode(start), encode(Tick(1e10, decide=True)))
    logs.drain(processor := logs.processor(0, 1))
    assert [letter.cause for letter in logs.dead_letters()] == ["unknown_type"] * 3
    assert not processor.replays.tasks and processor.tasks[0].now() < 1e10


def test_trips_commit_with_their_records_and_a_refusal_from_another_partition_is_dead_lettered(logs):
    send(logs, *ride())
    logs.feed(logs.processor(0, 1))  # It crashes before its commit.
    for _ in range(2):
        logs.drain(logs.processor(0), logs.processor(1))
        trips = [(key, read_trip(value).state) for key, value in logs.entries[TOPICS.trips, 0]]
        assert trips == [(b"o", "waiting"), (b"o", "assigned")]
    for step, driver_id in enumerate(("nobody", "not here", "no such", "none")):
        logs.append(TOPICS.orders, 0, encode(Override("o", logs.clock() + step, *HERE, "assign", driver_id)))
        logs.drain(logs.processor(0, 1))
    assert [(letter.cause, letter.order_id) for letter in logs.dead_letters()] == [
        ("unknown_driver", "o")
    ] * 4


def test_a_release_is_counted_once(logs):
    processor, metrics = logs.processor(0, 1), Metrics()
    send(logs, *ride())
    logs.drain(processor)
    logs.append(TOPICS.orders, 0, encode(Override("o", logs.clock(), *HERE, "unassign")))
    logs.feed(processor)
    metrics.count(processor.take().counts, ())
    assert (
        metrics.registry.get_sample_value(
            "hailgrid_outcomes_total", {"status": "released", "reason": "operator"}
        )
        == 1
    )
    metrics.count(Counter({("outcome released", "reassigned"): 3}), ())
    assert metrics.registry.get_sample_value("hailgrid_moves_total") == 3

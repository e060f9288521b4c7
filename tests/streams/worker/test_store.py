"""A restore from the checkpoint's offset gives what reading the whole changelog gives."""

import asyncio
import random

import pytest
from aiokafka import TopicPartition

from hailgrid.grid import Grid
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.changelogs import restore_offsets
from hailgrid_streams.transactions import Writer
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, Stored, read_checkpoint
from hailgrid_streams.wire.formats import Checkpoint, encode
from hailgrid_streams.worker import store
from hailgrid_streams.worker.store import FactStore
from tests.support.list_topics import TOPICS, Logs, ManualClock
from tests.support.points import cancel, online, order, settings


@pytest.fixture(autouse=True)
def short_spans(monkeypatch):
    monkeypatch.setattr(store, "LEAST_SPAN", 20)
    monkeypatch.setattr(store, "REWRITES_AT_ONCE", 3)


def living(entries):
    return {key: value for key, value in dict(entries).items() if value is not None}


@pytest.mark.parametrize("seed", range(30))
def test_all_living_facts_lie_in_a_short_end_of_the_log(seed):
    chance, log, kept, restore_from = random.Random(seed), [], FactStore({}, 0), 0
    for turn in range(600):
        for _ in range(chance.choice([0, 1, 1, 8])):
            key = b"%d" % chance.randrange(40 if turn < 50 else 10)  # Most keys never change again.
            kept.put(key, None if chance.random() < 0.3 else b"%d" % turn)
        if chance.random() < 0.9:
            log += [*kept.take(), (b"marker", None)]
            kept.end, restore_from = len(log), kept.restore_from
        if chance.random() < 0.02:
            kept = FactStore(living(log[restore_from:]), restore_from)
            kept.end = len(log)
        assert living(log[restore_from:]) == living(log)
    assert len(log) - restore_from < 6 * max(len(living(log)), 20) < len(log)


def test_a_worker_restores_the_same_from_its_checkpoint_as_from_the_start():
    logs = Logs(Grid.unbalanced(1), settings(), ManualClock())
    worker = logs.processor(0)
    logs.send(online("parked", logs.clock.now, 90_000))
    for number in range(150):
        logs.send(placed := order(f"o{number}", logs.clock.now, 0), cancel(placed, logs.clock.now))
        logs.let_pass(200, worker, step_s=200)
        if number % 40 == 39:
            worker = logs.processor(0)
    entries = logs.entries[TOPICS.changelog, 0]
    assert read_checkpoint(entries[-1][1]).restore_from > len(entries) / 2
    assert logs.stored(0).encoded == Stored.of(entries).encoded
    assert "parked" in logs.processor(0).tasks[0].partition.shard.records


def test_the_last_committed_checkpoint_is_found_behind_many_records_and_an_open_transaction(connection):
    ensure_cluster(connection, Grid.unbalanced(3), settings())
    changelogs = [TopicPartition(connection.topics.changelog, index) for index in range(3)]

    def checkpoint(restore_from):
        return CHECKPOINT_KEY, encode(Checkpoint([0, 0, 0], restore_from=restore_from))

    async def story():
        writer, facts = Writer(connection, "test"), [(b"%d" % number, None) for number in range(700)]
        await writer.start()
        await writer.commit(
            {changelogs[0]: [checkpoint(1), *facts, checkpoint(2), *facts], changelogs[1]: facts}
        )
        producer = writer._producer
        await producer.begin_transaction()
        await producer.send_and_wait(changelogs[0].topic, checkpoint(3)[1], key=CHECKPOINT_KEY, partition=0)
        try:
            return await restore_offsets(connection, range(3))
        finally:
            await writer.close()

    assert list(asyncio.run(story()).values()) == [2, 0, 0]

"""The seeded protocol runs, through workers that crash and rebalance over a Kafka in memory."""

import asyncio
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from hailgrid_streams.changelogs import committed_ends
from hailgrid_streams.topics import ensure_topics, topic_admin
from hailgrid_streams.transactions import Writer, read_to_end
from tests.support.brokerless.breaks import BREAKS, broken, first_failure
from tests.support.brokerless.clients import connected
from tests.support.brokerless.cluster import MISHAPS, TRAPS
from tests.support.brokerless.kafka import Kafka
from tests.support.brokerless.runs import run
from tests.support.brokerless.timeline import Process, Timeline
from tests.support.protocol.world import EFFORT


def test_no_crash_or_rebalance_loses_an_order_or_books_a_driver_twice():
    """It goes on until every mishap has struck at every step."""
    wanted = {*MISHAPS, *(f"{mishap} at {step}" for step, mishap in TRAPS)} - {"trap"}
    met, outcomes = Counter(), set()
    for seed in range(int(100 * EFFORT)):
        world = run(seed)
        met += world.cluster.met
        outcomes |= {type(record).__name__ for record in world.ledger.records}
        if seed >= 15 * EFFORT and met.keys() >= wanted:
            break
    assert met.keys() >= wanted
    assert outcomes == {"Assigned", "Released", "Cancelled", "Expired", "Rejected"}


def test_a_seed_gives_the_same_logs_here_and_in_a_process_that_hashes_differently():
    here = [run(seed).cluster.kafka.digest.hexdigest() for seed in (0, 1)]
    hash_seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    there = subprocess.run(
        [sys.executable, "-m", "tests.support.brokerless", "--runs", "2", "--log"],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"PYTHONHASHSEED": hash_seed},
        capture_output=True,
        text=True,
        check=True,
    )
    assert [line.split()[-1] for line in there.stdout.splitlines() if line.startswith("seed ")] == here
    assert here[0] != here[1]


@pytest.mark.parametrize("name", list(BREAKS)[:5])
def test_a_broken_worker_fails_a_run_and_fails_it_the_same_way_again(name):
    seed, error = first_failure(name, range(100))
    assert f"--seed {seed} " in error.__notes__[-1]
    with broken(name), pytest.raises(AssertionError) as again:
        run(seed)
    assert str(again.value) == str(error)


def test_every_break_still_fits_the_source():
    for name, (function, *_) in BREAKS.items():
        sound = function.__code__
        with broken(name):
            assert function.__code__ is not sound
        assert function.__code__ is sound


async def fencing_story(connection):
    """What readers see of a commit, of a transaction left open, and of its writer's being fenced."""
    one, other = logs = [TopicPartition(connection.topics.changelog, index) for index in range(2)]
    old, new, seen = Writer(connection, "w"), Writer(connection, "w"), []

    async def look(committed):
        read = await read_to_end(connection, dict.fromkeys(logs, 0), committed=committed)
        seen.append([[(record.offset, record.value) for record in read[tp]] for tp in logs])

    await old.start()
    seen.append(await old.commit({one: [(b"k", b"a"), (b"k", None)], other: [(b"k", b"b")]}))
    await look(committed=True)
    [batch], producer = old._batches([(b"k", b"open")]), old._producer
    await producer.begin_transaction()
    await (await producer.send_batch(batch, one.topic, partition=0))
    await look(committed=False)
    seen.append(await committed_ends(connection, logs))
    waiting = asyncio.create_task(look(committed=True))
    await asyncio.sleep(0.2)
    assert not waiting.done()
    await new.start()
    await waiting
    with pytest.raises(KafkaError):
        await producer.commit_transaction()
    seen.append(await new.commit({one: [(b"k", b"c")]}))
    await look(committed=True)
    await look(committed=False)
    await asyncio.gather(old.close(), new.close())
    return seen


def test_the_kafka_in_memory_does_as_a_real_broker(connection):
    with topic_admin(connection) as admin:
        ensure_topics(admin, 2)
    timeline = Timeline(0.0)
    with connected(Kafka(timeline, lambda: 0.001, on_commit=lambda writes, now: None)):
        in_memory = Process(timeline, "story").start(fencing_story(connection))
        timeline.run_until(10.0)
    assert in_memory.result() == asyncio.run(fencing_story(connection))

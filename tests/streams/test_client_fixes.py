"""aiokafka's consumer, when its own background work fails."""

import asyncio
import gc

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import Fetcher
from aiokafka.errors import NoOffsetForPartitionError

from hailgrid_streams.transactions import Writer, open_reader
from tests.support.topics import join


@pytest.mark.kafka
def test_a_consumer_reads_on_after_its_fetching_has_crashed(connection, monkeypatch):
    """As when a leader changes while a position is looked up: two lookups fail, and aiokafka asserts that one did."""
    join(connection, 1)
    control, fetch = TopicPartition(connection.topics.control, 0), Fetcher._proc_fetch_request

    async def fail_twice(fetcher, *arguments):
        monkeypatch.setattr(Fetcher, "_proc_fetch_request", fetch)
        for _ in range(2):
            fetcher._set_error(control, NoOffsetForPartitionError(control))

    async def read():
        async with asyncio.timeout(10), open_reader(connection, {control: 0}, wait_ms=10) as consumer:
            while True:
                try:
                    return await consumer.getone()
                except NoOffsetForPartitionError:
                    pass

    monkeypatch.setattr(Fetcher, "_proc_fetch_request", fail_twice)
    assert asyncio.run(read()).key == b"cluster"
    assert Fetcher._proc_fetch_request is fetch


@pytest.mark.kafka
def test_transactions_leave_nothing_for_the_garbage_collector(connection):
    """Its pauses would hold up orders."""
    join(connection, 1)

    async def garbage():
        writer = Writer(connection, "tidy")
        await writer.start()
        try:
            for _ in range(2):
                gc.collect()
                for _ in range(50):
                    await writer.commit({(connection.topics.dead_letters, 0): [(None, b"x")]})
            return gc.collect()
        finally:
            await writer.close()

    gc.disable()
    try:
        assert asyncio.run(garbage()) < 50
    finally:
        gc.enable()

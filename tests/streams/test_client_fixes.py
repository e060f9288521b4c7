"""Our changes to aiokafka's consumers and producers."""

import asyncio
import gc
import subprocess
import sys

import pytest
from aiokafka import TopicPartition
from aiokafka.conn import AIOKafkaConnection
from aiokafka.consumer.fetcher import Fetcher
from aiokafka.errors import ConcurrentTransactions, NoOffsetForPartitionError
from aiokafka.producer import sender
from aiokafka.protocol.transaction import AddPartitionsToTxnRequest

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


USERS_PROGRAM = """
import importlib, inspect, pkgutil, sys
import aiokafka

modules = [importlib.import_module(each.name) for each in pkgutil.walk_packages(aiokafka.__path__, "aiokafka.")]
classes = [each for module in modules for each in vars(module).values() if inspect.isclass(each)]
owners = modules + [each for each in classes if each.__module__.startswith("aiokafka")]
before = [(owner, dict(vars(owner))) for owner in owners]

from hailgrid.model import Online
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection

with Client(Connection(*sys.argv[1:])) as client:
    client.send(Online("d", 1.0, 1.0, 1.0))
    list(client.assignments(idle_s=0.1))
changed = {name for owner, held in before for name in held if vars(owner)[name] is not held[name]}
print(sorted(changed - {"_PRODUCER_CLIENT_ID_SEQUENCE"}))  # aiokafka's own count of its producers.
"""


@pytest.mark.kafka
def test_a_program_that_uses_the_client_keeps_its_own_aiokafka_as_it_was(connection):
    join(connection, 1)
    command = [sys.executable, "-c", USERS_PROGRAM, connection.broker, connection.prefix]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.kafka
def test_a_transaction_that_finds_the_last_unfinished_is_tried_again_sooner(connection, monkeypatch):
    """The broker's first answer is altered to say so. aiokafka's own pause is made too long to wait out."""
    join(connection, 1)
    send, refused = AIOKafkaConnection.send, []

    async def refuse_once(self, request, expect_response=True):
        answer = await send(self, request, expect_response)
        if isinstance(request, AddPartitionsToTxnRequest) and not refused:
            refused.append(request)
            answer.errors = [(topic, [(0, ConcurrentTransactions.errno)]) for topic, _ in answer.errors]
        return answer

    async def commit():
        writer = Writer(connection, "eager")
        await writer.start()
        try:
            return await writer.commit({(connection.topics.dead_letters, 0): [(None, b"x")]})
        finally:
            await writer.close()

    monkeypatch.setattr(AIOKafkaConnection, "send", refuse_once)
    monkeypatch.setattr(sender, "BACKOFF_OVERRIDE", 3600)
    assert asyncio.run(commit()) == {(connection.topics.dead_letters, 0): 1}
    assert refused

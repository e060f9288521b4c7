"""Fetch sessions, on a real broker."""

import asyncio
import time

import pytest
from aiokafka import TopicPartition

from hailgrid_streams.topics import ensure_topics, topic_admin
from hailgrid_streams.transactions import Writer, open_reader
from hailgrid_streams.worker.fetch_sessions import FetchSessions

pytestmark = pytest.mark.kafka


def test_only_changes_are_named_and_neither_a_lost_session_nor_an_abort_shows(connection):
    with topic_admin(connection) as admin:
        ensure_topics(admin, 4)
    topic, named = connection.topics.orders, []
    positions = {TopicPartition(topic, index): 0 for index in range(4)}

    async def read(sessions, count):
        values = []
        async with asyncio.timeout(60):
            while len(values) < count:
                for fetched in (await sessions.poll(dict(positions)))[0]:
                    assert fetched.start == positions[fetched.tp]
                    positions[fetched.tp] = fetched.end
                    values += (record.value for record in fetched.records)
        return values

    async def play():
        writer = Writer(connection, "test")
        await writer.start()
        async with open_reader(
            connection, {TopicPartition(connection.topics.control, 0): 0}, wait_ms=1
        ) as reader:
            client = reader._client
            await client.set_topics([topic])
            sessions, send = FetchSessions(client, time.monotonic), client.send

            async def noting(node, request, **options):
                if hasattr(request, "session"):
                    named.append([index for _, partitions in request.topics for index, *_ in partitions])
                return await send(node, request, **options)

            client.send = noting
            await writer.commit({(topic, 2): [(None, b"first")]})
            assert await read(sessions, 1) == [b"first"]
            await sessions.poll(dict(positions))
            assert named[0] == [0, 1, 2, 3] and [2] in named and all(each in ([], [2]) for each in named[1:])
            async with asyncio.timeout(30):  # A new partition gives errors until its leader has opened it.
                while sessions.answers().keys() != positions.keys():
                    await sessions.poll(dict(positions))

            await writer._producer.begin_transaction()
            await writer._producer.send_and_wait(topic, b"aborted", partition=1)
            await writer._producer.abort_transaction()
            for session in sessions._sessions.values():
                await session.pending
                session.pending.result()[0].session_id += 1  # As if the broker had dropped it.
            await writer.commit({(topic, 1): [(None, b"second")]})
            assert await read(sessions, 1) == [b"second"]
            assert named.count([0, 1, 2, 3]) == 2

            beyond, out_of_range = positions | {TopicPartition(topic, 3): 9}, {}
            async with asyncio.timeout(60):
                while not out_of_range:
                    _, out_of_range = await sessions.poll(beyond)
            assert out_of_range == {TopicPartition(topic, 3): 9}
        await writer.close()

    asyncio.run(play())

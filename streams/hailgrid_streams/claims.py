"""Fencing: how a writer makes sure that nobody before it can still write for its partitions.

A worker commits for all its partitions with one writer, under a name that is never used again. The claims
topic puts the writers in order, and each fences those before it that share a partition with it.
"""

import asyncio
from collections.abc import Collection

from aiokafka import TopicPartition

from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import Writer, Writes, read_to_end
from hailgrid_streams.wire.formats import WriterClaim, encode, read_claim


async def claim(connection: Connection, writer: Writer, partitions: Collection[int]) -> Writes:
    """Take partitions over with a writer that has started. Returns tombstones for the fenced claims."""
    entry = (writer.name.encode(), encode(WriterClaim(sorted(partitions))))
    await writer.commit({(connection.topics.claims, 0): [entry]})
    return await fence(connection, partitions, before=writer.name)


async def fence(connection: Connection, partitions: Collection[int], before: str | None = None) -> Writes:
    """Afterwards, the writers that had claimed any of these have no open transaction, and can begin none."""
    topic = TopicPartition(connection.topics.claims, 0)
    # Uncommitted, because a writer may have died while claiming. Fencing one too many does no harm.
    records = (await read_to_end(connection, {topic: 0}, committed=False))[topic]
    earlier = []
    for key, value in {record.key: record.value for record in records}.items():
        if key.decode() == before:
            break
        if value is not None and not set(read_claim(value).partitions).isdisjoint(partitions):
            earlier.append(key)
    await asyncio.gather(*(_take_name(connection, key.decode()) for key in earlier))
    return {topic: [(key, None) for key in earlier]}


async def _take_name(connection: Connection, name: str) -> None:
    writer = Writer(connection, name)
    try:
        await writer.start()
    finally:
        await writer.close()

"""Finding the part of a changelog that a restore must read.

Kafka keeps deletions for a day, so most of a changelog is of no use. Workers therefore write every living fact
again before it is far behind, and each checkpoint gives the offset from which all of them can be read.
"""

import asyncio
from collections.abc import Collection

from aiokafka import TopicPartition

from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import READ_TIMEOUT_S, open_reader
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, read_checkpoint
from hailgrid_streams.wire.formats import Checkpoint

_FIRST_LOOK = 64
"""How many offsets are searched for a checkpoint at first. Nearly every transaction ends with one."""


async def restore_offsets(connection: Connection, partitions: Collection[int]) -> dict[TopicPartition, int]:
    """Where to begin reading these partitions' changelogs. It waits for no open transaction, and stays true."""
    found = await last_checkpoints(connection, partitions)
    return {tp: checkpoint.restore_from if checkpoint else 0 for tp, checkpoint in found.items()}


async def last_checkpoints(
    connection: Connection, partitions: Collection[int]
) -> dict[TopicPartition, Checkpoint | None]:
    """The last that is committed on each of these partitions' changelogs, if it has any."""
    changelogs = [TopicPartition(connection.topics.changelog, index) for index in partitions]
    found: dict[TopicPartition, Checkpoint] = {}
    reader = open_reader(connection, dict.fromkeys(changelogs, 0), wait_ms=5)
    async with asyncio.timeout(READ_TIMEOUT_S), reader as consumer:
        consumer.pause(*changelogs)
        ends, look = await consumer.end_offsets(changelogs), _FIRST_LOOK
        while searching := {tp: end for tp, end in ends.items() if end and tp not in found}:
            for tp, end in searching.items():
                ends[tp] = max(end - look, 0)
                consumer.seek(tp, ends[tp])
            consumer.resume(*searching)
            while searching := {
                tp: end for tp, end in searching.items() if await consumer.position(tp) < end
            }:
                for tp, records in (await consumer.getmany(*searching, timeout_ms=3)).items():
                    if values := [record.value for record in records if record.key == CHECKPOINT_KEY]:
                        found[tp] = read_checkpoint(values[-1])
            consumer.pause(*changelogs)
            look *= 8
    return {tp: found.get(tp) for tp in changelogs}


async def committed_ends(
    connection: Connection, partitions: Collection[TopicPartition]
) -> dict[TopicPartition, int]:
    """Where the committed records of some partitions end."""
    async with asyncio.timeout(READ_TIMEOUT_S), open_reader(connection, {}, wait_ms=5) as consumer:
        return dict(await consumer.end_offsets(list(partitions)))

"""The messages that partitions had yet to read when they were taken over."""

from aiokafka import TopicPartition

from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import TooManyRecords, read_to_end
from hailgrid_streams.worker.host import Delivery
from hailgrid_streams.worker.team import Team


async def read_backlog(connection: Connection, team: Team, limit: float) -> dict[int, Delivery] | None:
    """None if there are more than `limit`, or if some are gone: the consumer then reports their loss."""
    topic = connection.topics.internal
    starts = {TopicPartition(topic, index): host.offsets[topic] for index, host in team.hosts.items()}
    try:
        unread = await read_to_end(connection, starts, exactly_up_to=limit)
    except TooManyRecords:
        return None
    return {
        tp.partition: Delivery(tp.topic, tp.partition, starts[tp], records[-1].offset + 1, records)
        for tp, records in unread.items()
        if records
    }

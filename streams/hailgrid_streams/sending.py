"""Sending public events, for the Python client and the service."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from hailgrid.model import DriverEvent, OrderEvent
from hailgrid.owners import Router
from hailgrid_streams.client_fixes import abandon, new_producer
from hailgrid_streams.connection import Connection, Topics
from hailgrid_streams.wire.events import Topic, pack_events


class Addressed(NamedTuple):
    """A record's value, and where it goes."""

    topic: str
    partition: int
    value: bytes


def topic_of(event: object) -> Topic:
    """Which of the two input topics takes an event."""
    return "orders" if isinstance(event, OrderEvent) else "drivers"


def addressed(events: Iterable[OrderEvent | DriverEvent], router: Router, topics: Topics) -> list[Addressed]:
    """Events packed into as few records as their partitions allow."""
    groups: dict[tuple[Topic, int], list[OrderEvent | DriverEvent]] = {}
    for event in events:
        groups.setdefault((topic_of(event), router.partition_of(event)), []).append(event)
    return [
        Addressed(getattr(topics, topic), partition, value)
        for (topic, partition), group in groups.items()
        for value in pack_events(group)
    ]


class EventSender:
    """A producer that is started when it is needed, and replaced after a failure. It sets no time limit."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._starting = connection, asyncio.Lock()
        self._producer: Any = None

    async def send(self, records: Sequence[Addressed]) -> None:
        """Return once the brokers have every record. What a failed or cancelled call has not sent is dropped."""
        producer = None
        try:
            async with self._starting:
                producer = self._producer
                if producer is None:
                    producer = new_producer(
                        self._connection, client_id="hailgrid-client", enable_idempotence=True
                    )
                    await producer.start()
                    self._producer = producer
            for topic, index, _ in records:
                if index not in await producer.partitions_for(topic):  # They have just been added.
                    await producer.client.force_metadata_update()
            sends = [await producer.send(topic, value, partition=index) for topic, index, value in records]
            await asyncio.gather(*sends)
        except BaseException:
            # After a failed batch the brokers refuse the producer's next sequence number.
            if producer is not None:
                self._producer = None if self._producer is producer else self._producer
                await abandon(producer)
            raise

    async def close(self) -> None:
        """Drop the connections."""
        if self._producer is not None:
            await abandon(self._producer)

"""Reading topics outside any group, and writing to them in transactions."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager
from typing import Any, NamedTuple

import aiokafka
from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import (
    IllegalOperation,
    KafkaError,
    NodeNotReadyError,
    OffsetOutOfRangeError,
    ProducerFenced,
)
from aiokafka.protocol.transaction import EndTxnRequest

from hailgrid.errors import HailgridError
from hailgrid_streams.client_fixes import abandon, close_reader, high_water_marks, new_consumer, new_producer
from hailgrid_streams.connection import Connection
from hailgrid_streams.failover import BROKER_ERRORS as BROKER_ERRORS
from hailgrid_streams.wire.changelog import Entry

TRANSACTION_TIMEOUT_S = 30.0
MAX_INTERNAL_BYTES = 16 << 20
RETRY_MS = 10
READ_TIMEOUT_S = 110.0
"""Under any changelog's `delete.retention.ms`, so that no read sees a fact and then misses its tombstone."""

Writes = dict[tuple[str, int], list[Entry]]
"""Records by topic and partition."""

logging.getLogger("aiokafka").addHandler(logging.NullHandler())


@contextmanager
def naming_broker(connection: Connection) -> Iterator[None]:
    """Turn a client's errors into one that a command can show."""
    try:
        yield
    except (KafkaError, TimeoutError, ConnectionError) as error:
        raise HailgridError(f"Kafka at {connection.broker}: {str(error) or 'no answer in time'}") from error


class Fetched(NamedTuple):
    """The records of one topic's partition from offset `start` up to `end`. If `lost`, Kafka has them no more."""

    tp: TopicPartition
    start: int
    end: int
    records: Sequence[Any]
    lost: bool = False


class TooManyRecords(Exception):
    """A read could not be both whole and within its limit."""


@asynccontextmanager
async def open_reader(
    connection: Connection,
    offsets: Mapping[TopicPartition, int | None],
    *,
    wait_ms: int,
    committed: bool = True,
    exact: bool = False,
) -> AsyncIterator[aiokafka.AIOKafkaConsumer]:
    """A consumer at these offsets. None is the end. One that is gone is the start, or if `exact` an error."""
    consumer = new_consumer(
        connection,
        client_id="hailgrid-reader",
        isolation_level="read_committed" if committed else "read_uncommitted",
        auto_offset_reset="none" if exact else "earliest",
        fetch_max_wait_ms=wait_ms,
        max_partition_fetch_bytes=4 << 20,
        fetch_max_bytes=16 << 20,
    )
    try:
        await consumer.start()
        consumer.assign(list(offsets))
        for partition, offset in offsets.items():
            consumer.seek(partition, offset or 0)
        if at_end := [partition for partition, offset in offsets.items() if offset is None]:
            await consumer.seek_to_end(*at_end)
        yield consumer
    finally:
        await close_reader(consumer)


async def read_to_end(
    connection: Connection,
    offsets: Mapping[TopicPartition, int],
    *,
    committed: bool = True,
    limit: float | None = None,
    take: Callable[[ConsumerRecord], None] | None = None,
) -> dict[TopicPartition, list[ConsumerRecord]]:
    """Every record from these offsets on, waiting for the transactions that are open now.

    The end is the high-water mark, reached by position: commit markers leave gaps between records. With a
    `limit`, `TooManyRecords` is raised if there are more offsets than that, or if any are gone. With `take`, each
    record is handed to that as it comes, and none is kept.
    """
    records: dict[TopicPartition, list[ConsumerRecord]] = {partition: [] for partition in offsets}
    reader = open_reader(connection, offsets, wait_ms=5, committed=committed, exact=limit is not None)
    async with asyncio.timeout(READ_TIMEOUT_S), reader as consumer:
        ends = await high_water_marks(consumer, offsets)
        if limit is not None and sum(end - offsets[tp] for tp, end in ends.items()) > limit:
            raise TooManyRecords
        while ends := {tp: end for tp, end in ends.items() if await consumer.position(tp) < end}:
            try:
                for partition, batch in (await consumer.getmany(timeout_ms=3)).items():
                    keep = take or records[partition].append
                    for record in batch:
                        keep(record)
            except OffsetOutOfRangeError:
                raise TooManyRecords from None
    return records


async def read_backlog(
    connection: Connection, offsets: Mapping[TopicPartition, int], limit: float
) -> list[Fetched] | None:
    """Every committed record from these offsets on. None if there are more than `limit`, or if some are gone."""
    try:
        unread = await read_to_end(connection, offsets, limit=limit)
    except TooManyRecords:
        return None
    return [
        Fetched(tp, offsets[tp], records[-1].offset + 1, records) for tp, records in unread.items() if records
    ]


class Writer:
    """A transactional producer. Starting it fences every earlier one of its name, and aborts what they left open.

    A writer is *spent*, and never begins again, once a request to commit may still be on its way. Kafka cannot tell
    which of a writer's transactions such a request was meant for, so it would commit whatever part of the next one
    had arrived (KAFKA-17754). That is so after a commit that failed or was cancelled, and after one that held only
    because the request was sent again. Whether a failed commit held is known only from the topics, after fencing.

    Its other requests may come late. A Produce has a sequence number, so it is never written twice. An
    AddPartitionsToTxn adds no record. An InitProducerId fences this writer, and its answer goes to nobody. At worst
    they make a transaction fail whole.
    """

    def __init__(self, connection: Connection, name: str, clock: Callable[[], float] = time.time) -> None:
        """Records are dated by `clock`. Kafka refuses a date that is far ahead, and soon deletes an old one."""
        self.name, self.written, self._clock = name, 0, clock
        self._producer = new_producer(
            connection,
            client_id=f"hailgrid-{name}",
            transactional_id=f"{connection.prefix}.{name}",
            transaction_timeout_ms=int(TRANSACTION_TIMEOUT_S * 1000),
            retry_backoff_ms=RETRY_MS,
            max_batch_size=512 << 10,
            max_request_size=MAX_INTERNAL_BYTES,
        )
        self._spent_because: str | None = None
        self._send, self._producer.client.send = self._producer.client.send, self._send_watched

    async def start(self) -> None:
        """Take the name over."""
        async with asyncio.timeout(TRANSACTION_TIMEOUT_S):
            await self._producer.start()

    async def commit(self, writes: Writes) -> dict[tuple[str, int], int]:
        """Write all of this or none. Gives the offset after the last record on each partition.

        Raises one of `BROKER_ERRORS` if it fails. A writer that is spent raises `ProducerFenced`, and sends nothing.
        """
        if self._spent_because:
            raise ProducerFenced(f"writer {self.name} may begin no more transactions: {self._spent_because}")
        try:
            return await self._commit(writes)
        except BaseException as error:
            self._spent_because = "its last commit did not finish"
            if isinstance(error, IllegalOperation | AssertionError):
                # So aiokafka refuses the next step, if it has heard since the last that the producer is fenced.
                raise KafkaError(f"the transaction had already failed: {error}") from error
            raise

    async def _commit(self, writes: Writes) -> dict[tuple[str, int], int]:
        producer = self._producer
        batches = [(place, batch) for place, entries in writes.items() for batch in self._batches(entries)]
        async with asyncio.timeout(TRANSACTION_TIMEOUT_S):
            # 1. Begin.
            await producer.begin_transaction()
            # 2. Send. The first batch for each partition adds it to the transaction.
            sends = [
                await producer.send_batch(batch, topic, partition=index) for (topic, index), batch in batches
            ]
            # 3. Await every send: aiokafka would commit even if one had failed.
            sent = await asyncio.gather(*sends)
            # 4. Commit.
            await producer.commit_transaction()
        return {
            place: at.offset + batch.record_count() for (place, batch), at in zip(batches, sent, strict=True)
        }

    async def close(self) -> None:
        """Drop the connections, and whatever has not been sent."""
        await abandon(self._producer)

    async def _send_watched(self, node_id: int, request: Any, **options: Any) -> Any:
        """Every request passes here, since aiokafka sends one again without telling its caller."""
        try:
            return await self._send(node_id, request, **options)
        except BaseException as error:
            never_sent = isinstance(error, NodeNotReadyError)
            if isinstance(request, EndTxnRequest) and not never_sent:
                self._spent_because = "a request to commit went unanswered, and may yet arrive"
            raise

    def _batches(self, entries: Sequence[Entry]) -> Iterator[Any]:
        self.written += len(entries)
        batch, now_ms = self._producer.create_batch(), int(self._clock() * 1000)
        for key, value in entries:
            if batch.append(timestamp=now_ms, key=key, value=value) is None:
                yield batch
                batch = self._producer.create_batch()
                batch.append(timestamp=now_ms, key=key, value=value)
        if entries:
            yield batch

"""aiokafka's consumers and producers, made and closed with our fixes. Faust's are in `worker.overrides`.

Only the objects made here are changed, so a program's own use of aiokafka is not. Where aiokafka builds a part
itself, that part is given one of our subclasses afterwards.
"""

import asyncio
import copy
from collections import OrderedDict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import aiokafka
from aiokafka import TopicPartition
from aiokafka.client import CoordinationType
from aiokafka.consumer.fetcher import READ_UNCOMMITTED, Fetcher, FetchResult, PartitionRecords
from aiokafka.errors import KafkaError
from aiokafka.producer import sender
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from hailgrid_streams.connection import Connection
from hailgrid_streams.failover import FailoverClient

_DEFAULTS = {"metadata_max_age_ms": 5000, "retry_backoff_ms": 50}
"""aiokafka looks for a new leader only after some of the errors that call for one, or else in five minutes."""
_NEXT_TRANSACTION_S = 0.002
"""The pause before trying again to begin, while the last transaction's markers are written. aiokafka's is 20 ms."""


class CompactedRecords(PartitionRecords):  # type: ignore[misc]
    """One partition's part of a fetch, from a log that may have been compacted."""

    def _contains_abort_marker(self, next_batch: Any) -> bool:
        """The cleaner keeps a producer's last marker as an empty batch (KAFKA-7467), where aiokafka would raise."""
        marker = next(next_batch, None)
        return marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER


class _Prefetched(OrderedDict[TopicPartition, Any]):
    """What a fetcher has received and not yet decoded."""

    def __setitem__(self, partition: TopicPartition, result: Any) -> None:
        if isinstance(result, FetchResult):
            result._partition_records.__class__ = CompactedRecords
        super().__setitem__(partition, result)


class _Consumer(aiokafka.AIOKafkaConsumer):  # type: ignore[misc]
    async def start(self) -> None:
        await super().start()
        fetcher = self._fetcher
        fetcher._fetch_task.cancel()
        fetcher._records, fetcher._fetch_task = _Prefetched(), asyncio.create_task(_keep_fetching(fetcher))


async def _keep_fetching(fetcher: Fetcher) -> None:
    """After an error of its own aiokafka logs it, never fetches again, and tells no caller. So it is started afresh.

    One such error comes when a leader changes while a position is being looked up. What had been fetched and not
    yet read is fetched again.
    """
    while True:
        try:
            await fetcher._fetch_requests_routine()
            return
        except KafkaError:
            pending, fetcher._pending_tasks = fetcher._pending_tasks, set()
            for task in pending:
                task.cancel()
            with suppress(asyncio.CancelledError):  # The consumer is closing, and expects no error.
                await asyncio.gather(asyncio.sleep(0.1), *pending, return_exceptions=True)
                continue
            return


class _AddPartitions(sender.AddPartitionsToTxnHandler):  # type: ignore[misc]
    def handle_response(self, resp: Any) -> float | None:
        pause_s: float | None = super().handle_response(resp)
        return _NEXT_TRANSACTION_S if pause_s == sender.BACKOFF_OVERRIDE else pause_s


class _Sender(sender.Sender):  # type: ignore[misc]
    async def _do_add_partitions_to_txn(self, tps: Any) -> Any:
        name = self._txn_manager.transactional_id
        return await _AddPartitions(self, tps).do(
            await self._find_coordinator(CoordinationType.TRANSACTION, name)
        )


def new_consumer(connection: Connection, **settings: Any) -> aiokafka.AIOKafkaConsumer:
    """A consumer that has yet to start, with these of aiokafka's settings. It commits no offsets by itself."""
    consumer = _Consumer(**_DEFAULTS | settings, enable_auto_commit=False)
    FailoverClient.replace(consumer._client, connection)
    return consumer


def new_producer(connection: Connection, **settings: Any) -> aiokafka.AIOKafkaProducer:
    """A producer that has yet to start, with these of aiokafka's settings."""
    producer = aiokafka.AIOKafkaProducer(**_DEFAULTS | settings)
    producer._sender.__class__ = _Sender
    FailoverClient.replace(producer.client, connection)
    return producer


async def high_water_marks(
    consumer: aiokafka.AIOKafkaConsumer, partitions: Iterable[TopicPartition]
) -> dict[TopicPartition, int]:
    """The ends of some logs, open transactions included. It tries until it is cancelled.

    A new leader's mark can lag in its answers to a Fetch. It refuses this request until it has caught up (KIP-207).
    """
    fetcher = copy.copy(consumer._fetcher)
    fetcher._isolation_level = READ_UNCOMMITTED
    return dict(await fetcher.end_offsets(partitions, None))


async def abandon(producer: aiokafka.AIOKafkaProducer) -> None:
    """Close without flushing. `stop` would wait for ever for a broker that is away."""
    producer._closed = True
    if task := producer._sender.sender_task:
        task.cancel()
        await asyncio.wait([task], timeout=1.0)
    await _close(producer.client)
    waiter = producer._txn_manager and producer._txn_manager.wait_for_transaction_end()
    if waiter and waiter.done() and not waiter.cancelled():
        waiter.exception()  # It has been reported already; asyncio would log it again.


async def close_reader(consumer: aiokafka.AIOKafkaConsumer) -> None:
    """Close a consumer. While the broker is away, `stop` lets the cancelling of its own fetch escape."""
    try:
        await consumer.stop()
    except asyncio.CancelledError:
        await _close(consumer._client)
        if (task := asyncio.current_task()) and task.cancelling():
            raise


async def _close(client: aiokafka.AIOKafkaClient) -> None:
    """Its refresh of the metadata can swallow a cancellation, and `close` would then wait for ever."""
    refresh, client._sync_task = client._sync_task, None
    while refresh and not refresh.done():
        refresh.cancel()
        await asyncio.wait([refresh], timeout=0.1)
    with suppress(Exception):
        await client.close()

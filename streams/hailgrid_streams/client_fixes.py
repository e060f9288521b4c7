"""Where aiokafka's plain clients are reached into. Faust and its consumer are in `worker.overrides`."""

import asyncio
from contextlib import suppress

import aiokafka
from aiokafka.producer import sender


def shorten_backoff() -> None:
    """A transaction that begins before the last one's markers are written is tried again in 2 ms, not 20."""
    sender.BACKOFF_OVERRIDE = 0.002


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

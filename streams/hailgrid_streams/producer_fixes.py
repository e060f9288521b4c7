"""The two places where aiokafka's producer is reached into. The consumer's are in `worker.overrides`."""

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
    with suppress(Exception):
        await producer.client.close()
    waiter = producer._txn_manager and producer._txn_manager.wait_for_transaction_end()
    if waiter and waiter.done() and not waiter.cancelled():
        waiter.exception()  # It has been reported already; asyncio would log it again.

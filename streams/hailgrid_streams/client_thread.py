"""The connections of a `Client`: aiokafka's producer and consumers, on a thread of their own."""

import asyncio
import threading
import time
from collections.abc import Coroutine, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import AsyncExitStack, suppress
from typing import Any, TypeVar

from aiokafka import TopicPartition

from hailgrid.errors import HailgridError
from hailgrid_streams.connection import Connection
from hailgrid_streams.sending import Addressed, EventSender
from hailgrid_streams.sign_in import sign_in_failure
from hailgrid_streams.transactions import naming_broker, open_reader

TIMEOUT_S = 120.0
"""A call goes on trying for this long, which outlasts a broker's restart."""

_Result = TypeVar("_Result")


class ClientThread:
    """Blocking calls that any thread may make. A failure of Kafka raises `HailgridError`."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._loop = connection, asyncio.new_event_loop()
        self._sender, self._stop = EventSender(connection), asyncio.Event()
        self._calls: set[asyncio.Task[Any]] = set()
        self._readers: set[AsyncExitStack] = set()
        self._closed, self._closing = False, threading.RLock()
        self._thread = threading.Thread(target=self._run, name="hailgrid-client", daemon=True)
        self._thread.start()

    def send(self, records: Sequence[Addressed]) -> None:
        """Return once the brokers have every (topic, partition, value)."""
        self._call(self._sender.send(records))

    def read(self, offsets: Mapping[TopicPartition, int | None], idle_s: float) -> Iterator[bytes]:
        """The committed values from these offsets, until none has come for `idle_s`. None is the end as it is now."""
        reader = AsyncExitStack()
        self._readers.add(reader)
        consumer = self._call(reader.enter_async_context(open_reader(self._connection, offsets, wait_ms=500)))

        def values() -> Iterator[bytes]:
            heard_at = time.monotonic()
            try:
                while time.monotonic() < heard_at + idle_s:
                    for batch in self._call(consumer.getmany(timeout_ms=100)).values():
                        yield from (record.value for record in batch if record.value is not None)
                        heard_at = time.monotonic()
                self._call(reader.aclose())
                self._readers.discard(reader)
            except HailgridError:
                if not self._closed:
                    raise

        return values()

    def close(self) -> None:
        """End every connection. Readers end quietly, and a `send` that is under way fails."""
        with self._closing:
            if not self._closed:
                self._closed = True
                self._loop.call_soon_threadsafe(self._stop.set)
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _call(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        async def limited() -> _Result:
            self._calls.add(call := asyncio.create_task(work))
            call.add_done_callback(self._calls.discard)
            try:
                async with asyncio.timeout(TIMEOUT_S):
                    return await call
            except TimeoutError as error:
                raise TimeoutError(sign_in_failure(self._connection) or str(error)) from error

        with naming_broker(self._connection), suppress(CancelledError):
            with self._closing:
                future = None if self._closed else asyncio.run_coroutine_threadsafe(limited(), self._loop)
            if future:
                return future.result()
            work.close()
        raise HailgridError("the client has been closed")

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        await self._stop.wait()
        for call in self._calls:
            call.cancel()
        await asyncio.gather(*self._calls, return_exceptions=True)
        await asyncio.gather(*(reader.aclose() for reader in list(self._readers)))
        await self._sender.close()

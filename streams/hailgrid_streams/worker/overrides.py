"""Every use of a private part of Faust or of aiokafka's consumer. Faust is pinned because of this file."""

import asyncio
import itertools
import logging
from collections.abc import Coroutine, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import aiokafka
import faust
import mode
from aiokafka import TopicPartition
from aiokafka.errors import (
    InconsistentGroupProtocolError,
    InvalidSessionTimeoutError,
    KafkaError,
)
from aiokafka.structs import OffsetAndMetadata
from faust.app import base
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, ConsumerMessage

from hailgrid.errors import HailgridError
from hailgrid_streams.client_fixes import high_water_marks, new_consumer
from hailgrid_streams.clock import Clock
from hailgrid_streams.connection import Connection
from hailgrid_streams.json_logs import log
from hailgrid_streams.transactions import Fetched
from hailgrid_streams.wire.formats import Cluster
from hailgrid_streams.worker.assignor import EvenAssignor
from hailgrid_streams.worker.fetch_sessions import FETCH_WAIT_S, Answer, FetchSessions, Offsets

_ANSWERS_EVERY_S = 0.2


class Fetch(NamedTuple):
    """The result of one poll, which the agent gets as one message.

    A few times a second it has the `answers` for every partition, and the cluster's `partition_count`.
    """

    partitions: list[Fetched]
    answers: dict[TopicPartition, Answer]
    partition_count: int = 0


NOTHING = Fetch([], {})


class Member(Protocol):
    """What the consumer asks of the worker."""

    connection: Connection
    clock: Clock
    cluster: Cluster | None

    def consumer_arguments(self) -> dict[str, Any]: ...
    async def positions(self) -> Offsets: ...
    def on_fetch(self, fetch: Fetch) -> None: ...
    def committed(self) -> Offsets: ...


class _Thread(driver.AIOKafkaConsumerThread):
    _sessions: FetchSessions | None = None
    _answers_at = 0.0

    def _create_worker_consumer(self, transport: Any) -> aiokafka.AIOKafkaConsumer:
        """Read committed, and never skip input silently. Faust would do neither."""
        member: Member = self.app.member  # type: ignore[attr-defined]
        return new_consumer(
            member.connection,
            **member.consumer_arguments(),
            group_id=self.app.conf.id,
            partition_assignment_strategy=[EvenAssignor(lambda: member.cluster)],
            isolation_level="read_committed",
            auto_offset_reset="none",
            fetch_max_wait_ms=1,
        )

    async def fetch_from(self, positions: Offsets) -> Fetch:
        """Read at the partitions' own offsets, so that nothing depends on what a rebalance drops or repeats."""
        consumer = self._ensure_consumer()
        steady = self.app.member.clock.steady  # type: ignore[attr-defined]
        consumer._fetcher._fetch_task.cancel()  # Each time, since aiokafka can swallow a cancellation.
        self._sessions = self._sessions or FetchSessions(consumer._client, steady)
        assignment = consumer._subscription.subscription.assignment
        if not (positions and assignment and assignment.active):
            await asyncio.sleep(FETCH_WAIT_S / 10)
            return NOTHING
        fetched, out_of_range = await self._sessions.poll(positions)
        for tp, offset in out_of_range.items():
            fetched += await self._skip(tp, offset)
        if not assignment.active:
            return NOTHING
        if steady() < self._answers_at + _ANSWERS_EVERY_S:
            return Fetch(fetched, {})
        self._answers_at = steady()
        count = min(len(consumer.partitions_for_topic(topic) or ()) for topic in consumer.subscription())
        return Fetch(fetched, self._sessions.answers(), count)

    async def commit_once(self, offsets: Offsets) -> None:
        """One try. aiokafka's `commit` goes on in the background if cancelled, and logs its failure as a bug."""
        consumer = self._ensure_consumer()
        await consumer._coordinator._do_commit_offsets(
            None, {tp: OffsetAndMetadata(at, "") for tp, at in offsets.items()}
        )

    async def _skip(self, tp: TopicPartition, offset: int) -> list[Fetched]:
        """Pass over what Kafka no longer has, unless the leader now says that it has it after all."""
        consumer = self._ensure_consumer()
        with suppress(TimeoutError):
            async with asyncio.timeout(5.0):
                first, end = (
                    (await consumer.beginning_offsets([tp]))[tp],
                    (await high_water_marks(consumer, [tp]))[tp],
                )
            if not first <= offset <= end:
                return [Fetched(tp, offset, first if offset < first else end, (), lost=True)]
        return []


class Consumer(driver.Consumer):
    """Hands the agent each whole fetch as one message: Faust spends some 80 µs on every message."""

    _thread: _Thread
    _serials = itertools.count(1)

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _getmany(self, active_partitions: Any, timeout: float) -> Any:
        member: Member = self.app.member  # type: ignore[attr-defined]
        fetch = NOTHING
        try:
            fetch = await self._in_thread(self._thread.fetch_from(await member.positions()))
        except KafkaError as error:
            if not error.retriable and not self.app.should_stop:
                raise HailgridError(f"cannot read the input topics: {error!r}") from error
            await asyncio.sleep(FETCH_WAIT_S)
        member.on_fetch(fetch)
        return {TP(*fetch.partitions[0].tp): [fetch]} if fetch.partitions else {}

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        """The offset is only a serial number, which keeps Faust from taking a message for a repeat."""
        generation = self.app.consumer_generation_id
        return ConsumerMessage(
            *tp, next(self._serials), 0.0, 0, [], None, record, None, 0, 0, tp, generation_id=generation
        )

    async def commit(self, topics: Any = None, start_new_transaction: bool = True) -> bool:
        """Copy to the group the offsets that transactions have stored, for tools that show lag."""
        with suppress(KafkaError, TimeoutError):
            if offsets := self.app.member.committed():  # type: ignore[attr-defined]
                async with asyncio.timeout(1.0):
                    await self._in_thread(self._thread.commit_once(offsets))
                return True
        return False

    async def seek_to_committed(self) -> Mapping[TP, int]:
        """Never: the group's offsets lag behind the stored ones."""
        return {}

    def highwater(self, tp: TP) -> int:
        """Only Faust's monitor asks, and in a rebalance the real answer is an exception."""
        return 0

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust's search for stalls goes by acknowledgements, which are off."""

    @mode.Service.task
    async def _watch_group(self) -> None:
        """After an error aiokafka stays out of the group until someone collects it, and Faust never does."""

        async def check() -> None:
            if not self.should_stop:
                self._thread._ensure_consumer()._coordinator.check_errors()

        while not self.should_stop:
            await self.sleep(0.5)
            try:
                await self._in_thread(check())
            except InconsistentGroupProtocolError:
                log(
                    logging.WARNING,
                    "other_release",
                    detail="waiting for the workers of another release to stop",
                )
            except KafkaError as error:
                if not error.retriable and not self.app.should_stop:
                    hint = (
                        "; raise --session-timeout" if isinstance(error, InvalidSessionTimeoutError) else ""
                    )
                    raise HailgridError(
                        f"cannot join the group {self.app.conf.id}: {error!r}{hint}"
                    ) from error

    def rejoin(self) -> None:
        """Ask the group for a fresh assignment."""
        self._thread.thread_loop.call_soon_threadsafe(
            self._thread._ensure_consumer()._coordinator.request_rejoin
        )

    def _in_thread(self, work: Coroutine[Any, Any, Any]) -> asyncio.Future[Any]:
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._thread.thread_loop))


class _Transport(driver.Transport):
    Consumer = Consumer


class App(faust.App):
    """An app with that consumer, no producer, and no files."""

    member: Member

    class BootStrategy(base.BootStrategy):
        enable_kafka_producer = False

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        pass

    async def _producer_flush(self, logger: Any) -> None:
        pass

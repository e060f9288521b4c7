"""A generation: a worker's hold on its partitions from one rebalance to the next. Fence, restore, then commit."""

import asyncio
import logging
import math
import time
import uuid
from collections.abc import Callable
from typing import NamedTuple

from aiokafka import TopicPartition

from hailgrid.errors import HailgridError
from hailgrid_streams.claims import claim
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import control_partition
from hailgrid_streams.transactions import Fetched, Writer, read_backlog, read_to_end
from hailgrid_streams.wire.changelog import Stored
from hailgrid_streams.wire.formats import Cluster, read_control
from hailgrid_streams.worker.json_logs import log
from hailgrid_streams.worker.metrics import Metrics
from hailgrid_streams.worker.overrides import Fetch
from hailgrid_streams.worker.processor import Processor
from hailgrid_streams.worker.trips_gate import TripsGate
from hailgrid_streams.worker.warm_up import Warmer

MAX_PENDING = 50_000
"""With this many records and messages uncommitted, the worker reads no more."""

MAX_WRITTEN = 2**30
"""aiokafka's sequence numbers go wrong at 2^31, so a writer is replaced well before."""

MAX_BACKLOG = 20_000
"""Offsets of the internal topic that are read at a takeover. With more, all messages go by the broker."""

FETCH_TIMEOUT_S = 30.0
"""After this long without an answer to a fetch, the partitions are restored afresh. Otherwise their timers
would expire orders whose cancels and verdicts are waiting unread."""


class Suspended(NamedTuple):
    """Tasks with nothing uncommitted, and where each one's changelog ended. The next generation may resume them."""

    processor: Processor
    changelog_ends: dict[int, int]


class Services(NamedTuple):
    """What all of a worker's generations share."""

    connection: Connection
    metrics: Metrics
    warmer: Warmer
    trips: TripsGate
    changed: asyncio.Event
    """Set when there may be something to report."""
    on_error: Callable[["Generation", BaseException], None]


class Generation:
    """The loop that takes some partitions over, feeds their `Processor`, and commits what it decides.

    It ends at a rebalance, at a new record of the cluster, or at its first error. `processor` is None until the
    partitions are restored, and again after the end.
    """

    def __init__(
        self, partitions: set[int], cluster: Cluster, suspended: Suspended | None, services: Services
    ) -> None:
        self.processor: Processor | None = None
        self.committed: dict[TopicPartition, int] = {}
        """The input offsets of the last transaction."""
        self.heard_at = time.time()
        """When a fetch was last answered. This and the next two are by the wall clock."""
        self._answered_at: dict[TopicPartition, float] = {}
        self._committing_since = math.inf
        self._partitions, self._cluster, self._services = sorted(partitions), cluster, services
        self._suspended = suspended
        self._changelog_ends: dict[int, int] = {}
        self._commit_due = asyncio.Event()
        self._ending = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._running = asyncio.create_task(self._run())

    def positions(self) -> dict[TopicPartition, int]:
        """Where to fetch next. Nowhere while restoring, or while too much is uncommitted."""
        processor = self.processor
        return dict(processor.offsets) if processor and processor.outbox.size <= MAX_PENDING else {}

    def on_fetch(self, fetch: Fetch) -> None:
        """Note when the leader of each input partition last answered, and where its log ended then."""
        if self.processor is None:
            return
        watermarks, topics = self.processor.watermarks, self._services.connection.topics
        read_times = {topics.drivers: watermarks.drivers, topics.internal: watermarks.internal}
        for tp in fetch.answers.keys() & self._answered_at.keys():
            answer, watermarks.partition_count = fetch.answers[tp], fetch.partition_count or math.inf
            self._answered_at[tp] = max(self._answered_at[tp], answer.time)
            if time.time() < self.heard_at + FETCH_TIMEOUT_S:
                self.heard_at = max(self.heard_at, answer.time)
            if tp.topic in read_times:
                read_times[tp.topic].on_answer(tp.partition, answer.time, answer.high_water_mark)

    @property
    def waiting_since(self) -> float:
        """When the longest wait for a broker began, be it for a commit or for one partition's fetch."""
        return min([self._committing_since, *self._answered_at.values()])

    def process(self, fetch: list[Fetched]) -> None:
        """Take in records, and decide. Then begin a transaction if one is due, and set the timer."""
        processor, now = self.processor, time.time()
        if processor is None or self._ending:
            return
        try:
            if now > self.heard_at + FETCH_TIMEOUT_S:
                raise TimeoutError(f"no word from the broker for {now - self.heard_at:.0f} s")
            processor.feed(fetch)
            wake_at = processor.advance()
        except Exception as error:
            self.abort()  # The state may be half changed, so none of it is committed.
            self._services.on_error(self, error)
            return
        began, now = now, time.time()
        self.heard_at = min(self.heard_at + now - began, now)  # A long solve is not the broker's silence.
        if processor.outbox.due_at <= now or processor.outbox.size > MAX_PENDING:
            self._commit_due.set()
        else:
            wake_at = min(wake_at, processor.outbox.due_at)
        if wake_at < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = min(wake_at, now + 1.0)
            self._timer = asyncio.get_running_loop().call_later(self._timer_at - now, self._on_timer)
        if any(replays.has_news for replays in processor.replaying):
            self._services.changed.set()

    async def suspend(self, wait_s: float) -> Suspended | None:
        """Commit everything and end. Returns None if that fails, or takes longer than `wait_s`."""
        self._ending = True
        if self.processor is not None:
            self._commit_due.set()
            await asyncio.wait([self._running], timeout=wait_s)
        processor = self.processor if self._running.done() else None
        self.abort()
        return Suspended(processor, self._changelog_ends) if processor else None

    def abort(self) -> None:
        """End at once. What was not committed is done again by the next owner."""
        self.processor, self._ending = None, True
        self._running.cancel()

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, math.inf
        self.process([])

    async def _run(self) -> None:
        writer = None
        try:
            writer = Writer(self._services.connection, f"worker-{uuid.uuid4().hex[:16]}")
            processor = await self._take_over(writer)
            if processor and not self._ending:  # aiokafka can swallow a cancellation.
                self.processor, self.heard_at = processor, time.time()
                self._answered_at = dict.fromkeys(processor.offsets, self.heard_at)
                self._services.changed.set()
                await self._commit_until_ended(processor, writer)
        except Exception as error:
            self.processor = None
            self._services.on_error(self, error)
        finally:
            if self._timer:
                self._timer.cancel()
            if writer:
                await asyncio.shield(writer.close())

    async def _take_over(self, writer: Writer) -> Processor | None:
        """Returns None if the cluster's record has changed. The worker will hear of that, and start again."""
        began, connection, warmer = time.monotonic(), self._services.connection, self._services.warmer
        topics, travel = connection.topics, await warmer.ready(self._cluster.settings)
        processor, kept_ends = self._suspended or (
            Processor(topics, self._cluster, travel, warmer.if_ready),
            {},
        )
        self._suspended = None
        processor.retain(self._partitions)
        # 1. Fence the last owners. Their open transactions are aborted, and they can never commit again.
        await writer.start()
        processor.outbox.writes.update(await claim(connection, writer, self._partitions))
        # 2. Only now read what they left. A repartition that began before the claim is seen here.
        control = control_partition(connection)
        starts = {
            TopicPartition(topics.changelog, index): kept_ends.get(index, 0) for index in self._partitions
        }
        records = await read_to_end(connection, {**starts, control: 0})
        if not records[control]:
            raise HailgridError(f"{topics.control} has lost the cluster's record")
        if read_control(records[control][-1].value).stage != self._cluster.stage:
            return None
        if overtaken := [tp for tp in starts if tp.partition in kept_ends and records[tp]]:
            records |= await read_to_end(connection, dict.fromkeys(overtaken, 0))
        # 3. Rebuild the tasks that cannot be resumed. Each such zone asks the other partitions for its copies.
        restored = [tp.partition for tp in starts if tp.partition not in kept_ends or tp in overtaken]
        for tp, start in starts.items():
            self._changelog_ends[tp.partition] = records[tp][-1].offset + 1 if records[tp] else start
            if tp.partition in restored:
                stored = Stored.of((record.key, record.value) for record in records.pop(tp))
                processor.restore(tp.partition, stored, await warmer.for_replays(stored.starts.values()))
        self.committed = dict(processor.stored_offsets)
        # 4. Take in the messages that were on their way.
        backlog = await read_backlog(connection, processor.offsets_of(topics.internal), MAX_BACKLOG)
        if backlog is not None:
            processor.bypass_broker(backlog)
        seconds = time.monotonic() - began
        self._services.metrics.restore.observe(seconds)
        log(
            logging.INFO, "running", partitions=self._partitions, restored=restored, seconds=round(seconds, 3)
        )
        return processor

    async def _commit_until_ended(self, processor: Processor, writer: Writer) -> None:
        metrics, changelog = self._services.metrics, self._services.connection.topics.changelog
        while writer.written < MAX_WRITTEN:
            self.process([])
            await self._commit_due.wait()
            self._commit_due.clear()
            began, last = time.perf_counter(), self._ending
            transaction, offsets = processor.take(everything=last), dict(processor.stored_offsets)
            if transaction.writes:
                self.process([])  # Taking may have passed messages that bring work.
                self._committing_since = time.time()
                ends = await self._services.trips.commit(writer, transaction, self._cluster.output_partitions)
                self._committing_since = math.inf
                self._changelog_ends.update(
                    {index: end for (topic, index), end in ends.items() if topic == changelog}
                )
                metrics.commit.observe(time.perf_counter() - began)
            now = time.time()
            metrics.count(transaction.counts, (now - at for at in transaction.cause_times if at < math.inf))
            self.committed = offsets
            for callback in transaction.on_commit:
                callback()
            if last:
                return
        raise ConnectionAbortedError("the writer has used up its sequence numbers")

"""A generation: a worker's hold on its partitions from one rebalance to the next. Fence, restore, then commit."""

import asyncio
import logging
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from uuid import uuid4

from aiokafka import TopicPartition

from hailgrid.errors import HailgridError
from hailgrid_streams.changelogs import committed_ends, restore_offsets
from hailgrid_streams.claims import claim
from hailgrid_streams.clock import Clock
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import control_partition
from hailgrid_streams.json_logs import log
from hailgrid_streams.transactions import Fetched, Writer, Writes, read_backlog, read_to_end
from hailgrid_streams.wire.changelog import Stored
from hailgrid_streams.wire.formats import Cluster, read_control
from hailgrid_streams.worker.metrics import Metrics
from hailgrid_streams.worker.overrides import Fetch
from hailgrid_streams.worker.processor import Processor
from hailgrid_streams.worker.replays import Replays
from hailgrid_streams.worker.topic_gate import TopicGate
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


class Services(NamedTuple):
    """What all of a worker's generations share."""

    connection: Connection
    clock: Clock
    metrics: Metrics
    warmer: Warmer
    gate: TopicGate
    changed: asyncio.Event
    """Set when there may be something to report."""
    on_error: Callable[["Generation", BaseException], None]


class Generation:
    """The loop that takes some partitions over, feeds their `Processor`, and commits what it decides.

    It ends at a rebalance, at a new record of the cluster, or at its first error. `processor` is None until the
    partitions are restored, and again after the end.
    """

    def __init__(
        self, partitions: set[int], cluster: Cluster, suspended: Processor | None, services: Services
    ) -> None:
        self._clock = services.clock
        self.processor: Processor | None = None
        self.committed: dict[TopicPartition, int] = {}
        """The input offsets of the last transaction."""
        self.heard_at = self._clock.steady()
        """When a fetch was last answered. This and the next two are by `Clock.steady`."""
        self._answered_at: dict[TopicPartition, float] = {}
        self._committing_since = math.inf
        self._partitions, self._cluster, self._services = sorted(partitions), cluster, services
        self._suspended = suspended
        self._commit_due = asyncio.Event()
        self._ending = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._running = asyncio.create_task(self._run())

    def positions(self) -> dict[TopicPartition, int]:
        """Where to fetch next. Nowhere while restoring, or while too much is uncommitted."""
        processor = self.processor
        return processor.positions() if processor and processor.outbox.size <= MAX_PENDING else {}

    def on_fetch(self, fetch: Fetch) -> None:
        """Note when the leader of each input partition last answered, and where its log ended then."""
        if self.processor is None:
            return
        for tp in fetch.answers.keys() & self._answered_at.keys():
            answered_at, *ends = fetch.answers[tp]
            self.processor.watermarks.partition_count = fetch.partition_count or math.inf
            self._answered_at[tp] = max(self._answered_at[tp], answered_at)
            if self._clock.steady() < self.heard_at + FETCH_TIMEOUT_S:
                self.heard_at = max(self.heard_at, answered_at)
            self.processor.on_answer(tp, self._clock.at(answered_at), *ends)

    @property
    def waiting_since(self) -> float:
        """When the longest wait for a broker began, be it for a commit or for one partition's fetch."""
        return min([self._committing_since, *self._answered_at.values()])

    def process(self, fetch: list[Fetched]) -> None:
        """Take in records, and decide. Then begin a transaction if one is due, and set the timer."""
        processor, began = self.processor, self._clock.steady()
        if processor is None or self._ending:
            return
        try:
            if began > self.heard_at + FETCH_TIMEOUT_S:
                raise TimeoutError(f"no word from the broker for {began - self.heard_at:.0f} s")
            processor.feed(fetch)
            wake_at = processor.advance()
        except Exception as error:
            self.abort()  # The state may be half changed, so none of it is committed.
            self._services.on_error(self, error)
            return
        ended, now = self._clock.steady(), self._clock.now()
        self.heard_at = min(self.heard_at + ended - began, ended)  # A long solve is not the broker's silence.
        if processor.outbox.due_at <= now or processor.outbox.size > MAX_PENDING:
            self._commit_due.set()
        else:
            wake_at = min(wake_at, processor.outbox.due_at)
        if wake_at < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = min(wake_at, now + 1.0)
            self._timer = asyncio.get_running_loop().call_later(self._timer_at - now, self._on_timer)
        if processor.replays.has_news:
            self._services.changed.set()

    async def suspend(self, wait_s: float) -> Processor | None:
        """Commit everything and end. Gives the tasks for the next generation, unless that fails within `wait_s`."""
        self._ending = True
        if self.processor is not None:
            self._commit_due.set()
            await asyncio.wait([self._running], timeout=wait_s)
        processor = self.processor if self._running.done() else None
        self.abort()
        return processor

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
            name = f"worker-{uuid4().hex[:16]}"
            writer = Writer(self._services.connection, name, self._clock.now)
            processor = await self._take_over(writer)
            if processor and not self._ending:  # aiokafka can swallow a cancellation.
                self.processor, self.heard_at = processor, self._clock.steady()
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
        began, connection, warmer = self._clock.steady(), self._services.connection, self._services.warmer
        topics, travel = connection.topics, await warmer.ready(self._cluster.settings)
        replays = partial(Replays, travel_for=warmer.if_ready, cpu_s=self._clock.machine.thread_time)
        processor = self._suspended or Processor(topics, self._cluster, travel, self._clock.now, replays)
        self._suspended = None
        processor.retain(self._partitions)
        # 1. Fence the last owners. Their open transactions are aborted, and they can never commit again.
        tombstones, starts, processor.outbox.writable = await asyncio.gather(
            self._claim(writer),
            restore_offsets(connection, self._partitions),
            self._services.gate.prepare(self._cluster.output_partitions),
        )
        processor.outbox.writes.update(tombstones)
        # 2. Only now read what they left. A repartition that began before the claim is seen here.
        control = control_partition(connection)
        kept_ends = {tp: store.end for tp in starts if (store := processor.outbox.stores.get(tp.partition))}
        records = await read_to_end(connection, {**starts, **kept_ends, control: 0})
        if not records[control]:
            raise HailgridError(f"{topics.control} has lost the cluster's record")
        if read_control(records[control][-1].value).stage != self._cluster.stage:
            return None
        if overtaken := {tp: starts[tp] for tp in kept_ends if records[tp]}:
            records |= await read_to_end(connection, overtaken)
        # 3. Rebuild the tasks that cannot be resumed. Each such zone asks the other partitions for its copies.
        restored = [tp.partition for tp in starts if tp not in kept_ends or tp in overtaken]
        for tp in [tp for tp in starts if tp.partition in restored]:
            end = records[tp][-1].offset + 1 if records[tp] else starts[tp]
            stored = Stored.of((record.key, record.value) for record in records.pop(tp))
            processor.restore(tp.partition, stored)
            while not processor.replays.restore(tp.partition, stored):
                await asyncio.sleep(0.01)
            processor.on_commit({tp: end})
            await asyncio.sleep(0)  # For the health pages.
        self.committed = dict(processor.stored_offsets)
        # 4. Learn how much input waits, and take in the messages that were on their way.
        asked_at = self._clock.now()
        ends, backlog = await asyncio.gather(
            committed_ends(connection, processor.offsets),
            read_backlog(connection, processor.offsets_of(topics.internal), MAX_BACKLOG),
        )
        processor.on_ends(ends, asked_at)
        if backlog is not None:
            processor.bypass_broker(backlog)
        seconds = round(self._clock.steady() - began, 3)
        self._services.metrics.restore.observe(seconds)
        log(logging.INFO, "running", partitions=self._partitions, restored=restored, seconds=seconds)
        return processor

    async def _claim(self, writer: Writer) -> Writes:
        await writer.start()
        return await claim(self._services.connection, writer, self._partitions)

    async def _commit_until_ended(self, processor: Processor, writer: Writer) -> None:
        metrics = self._services.metrics
        while writer.written < MAX_WRITTEN:
            self.process([])
            await self._commit_due.wait()
            self._commit_due.clear()
            began, last = self._clock.steady(), self._ending
            transaction, offsets = processor.take(everything=last), dict(processor.stored_offsets)
            if transaction.writes:
                self.process([])  # Taking may have passed messages that bring work.
                self._committing_since = self._clock.steady()
                ends = await self._services.gate.commit(writer, transaction.writes)
                self._committing_since = math.inf
                processor.on_commit(ends)
                metrics.commit.observe(self._clock.steady() - began)
            now = self._clock.now()
            metrics.count(transaction.counts, (now - at for at in transaction.cause_times if at < math.inf))
            self.committed = offsets
            for callback in transaction.on_commit:
                callback()
            if last:
                return
        raise ConnectionAbortedError("the writer has used up its sequence numbers")

"""The ownership of one partition: fence, restore, and then commit batch after batch."""

import asyncio
import logging
import math
import time
from typing import Protocol

from aiokafka import TopicPartition

from hailgrid.errors import HailgridError
from hailgrid.travel import Travel
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import control_partition
from hailgrid_streams.transactions import BROKER_ERRORS, Writer, partition_writer, read_to_end
from hailgrid_streams.wire.changelog import Stored
from hailgrid_streams.wire.formats import Cluster, read_control
from hailgrid_streams.worker.host import Host
from hailgrid_streams.worker.json_logs import log
from hailgrid_streams.worker.metrics import Metrics
from hailgrid_streams.worker.warm_up import Warmer

MAX_PENDING = 20_000
"""With this many records and messages uncommitted, a partition reads no more."""

MAX_WRITTEN = 2**30
"""aiokafka's sequence numbers go wrong at 2^31, so a writer is replaced well before."""


class Employer(Protocol):
    """What an owner needs of its worker."""

    connection: Connection
    metrics: Metrics
    warmer: Warmer

    def may_act(self) -> bool:
        """Whether timers may fire and transactions begin."""

    def on_change(self) -> None:
        """There may be progress to report."""

    def on_restored(self, owner: "Owner") -> None:
        """The partition runs."""

    def on_lost(self, owner: "Owner", error: BaseException) -> None:
        """The owner has ended by an error."""


class Owner:
    """It lasts for one record of the cluster, and until its first error. `host` is there while it runs."""

    def __init__(self, index: int, cluster: Cluster, employer: Employer) -> None:
        self.index, self.cluster = index, cluster
        self.host: Host | None = None
        self.committed: dict[str, int] = {}
        """The offsets of the last transaction."""
        self._employer = employer
        self._wake = asyncio.Event()
        self._flushes: list[asyncio.Future[None]] = []
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self.task = asyncio.create_task(self._own())

    def wanted(self) -> dict[TopicPartition, int]:
        """Where to read next. Nowhere while restoring, or while too much is uncommitted."""
        if self.host is None or self.host.outbox.size > MAX_PENDING:
            return {}
        return {TopicPartition(topic, self.index): offset for topic, offset in self.host.offsets.items()}

    def settle(self) -> None:
        """Let the host decide; then begin a transaction if one is due, and set the timer."""
        host = self.host
        if host is None or not self._employer.may_act():
            return
        wake_at = host.advance()
        now = time.time()
        if host.outbox.due_at <= now or host.outbox.size > MAX_PENDING:
            host.outbox.due_at = 0.0
            self._wake.set()
        else:
            wake_at = min(wake_at, host.outbox.due_at)
        if wake_at < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = wake_at = min(wake_at, now + 1.0)
            self._timer = asyncio.get_running_loop().call_later(wake_at - now, self._on_timer)

    async def flush(self) -> None:
        """Commit everything now. It returns as well if that fails."""
        if self.host is not None:
            self._flushes.append(flushed := asyncio.get_running_loop().create_future())
            self._wake.set()
            await asyncio.wait([flushed, self.task], return_when=asyncio.FIRST_COMPLETED)

    def drop(self) -> None:
        """End at once. What was not committed is done again by the next owner."""
        self.host = None
        self.task.cancel()

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, math.inf
        try:
            self.settle()
        except Exception as error:
            self.drop()
            self._employer.on_lost(self, error)
        self._employer.on_change()

    async def _own(self) -> None:
        employer, writer = self._employer, None
        try:
            writer = partition_writer(employer.connection, self.index)
            if host := await self._restore(writer):
                self.host = host
                employer.on_restored(self)
                await self._serve(host, writer)
        except Exception as error:
            self.host = None
            employer.on_lost(self, error)
        finally:
            if self._timer:
                self._timer.cancel()
            if writer:
                await asyncio.shield(writer.close())

    async def _restore(self, writer: Writer) -> Host | None:
        """Gives None if the cluster's record has changed. The worker will hear of that, and start again."""
        began, employer = time.monotonic(), self._employer
        connection, warmer = employer.connection, employer.warmer
        travel = await warmer.ready(self.cluster.settings)
        # 1. Fence the last owner. Its open transaction is aborted, and it can never commit again.
        await writer.start()
        # 2. Only now read what it left. A repartition that began before the fence is seen here.
        changelog, control = (
            TopicPartition(connection.topics.changelog, self.index),
            control_partition(connection),
        )
        records = await read_to_end(connection, {changelog: 0, control: 0})
        if read_control(records[control][-1].value) != self.cluster:
            return None
        stored = Stored.of((record.key, record.value) for record in records[changelog])
        # 3. Rebuild. The zone then asks the other partitions for its copies.
        travels: dict[str, Travel | str] = {}
        for run, start in stored.starts.items():
            try:
                travels[run] = await warmer.ready(start.settings)
            except (HailgridError, *BROKER_ERRORS) as error:
                travels[run] = str(error)
        host = Host(self.index, connection.topics, self.cluster, travel, warmer.if_ready)
        host.restore(stored, travels)
        self.committed = dict(host.offsets)
        seconds = time.monotonic() - began
        employer.metrics.restore.observe(seconds)
        facts = sum(map(len, stored.facts.values()))
        log(logging.INFO, "restored", partition=self.index, facts=facts, seconds=round(seconds, 3))
        return host

    async def _serve(self, host: Host, writer: Writer) -> None:
        employer = self._employer
        while writer.written < MAX_WRITTEN:
            self.settle()
            employer.on_change()
            await self._wake.wait()
            self._wake.clear()
            flushes, self._flushes = self._flushes, []
            if not (flushes or employer.may_act()):
                continue
            began, offsets, runs = time.perf_counter(), dict(host.offsets), list(host.runs.values())
            outbox = host.take(everything=bool(flushes))
            await writer.commit(outbox.writes)
            employer.metrics.commit.observe(time.perf_counter() - began)
            employer.metrics.count(outbox.counts, (time.time() - cause for cause in outbox.causes))
            self.committed = offsets
            for scope in runs:
                scope.stored = True
            for flushed in flushes:
                flushed.set_result(None)
        raise ConnectionAbortedError("the writer has used up its sequence numbers")

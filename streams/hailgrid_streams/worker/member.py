"""A worker as a member of the consumer group."""

import asyncio
import logging
import math
import os
from collections.abc import Callable
from typing import Any

from aiokafka import TopicPartition

from hailgrid_streams.clock import Clock
from hailgrid_streams.connection import Connection
from hailgrid_streams.json_logs import log
from hailgrid_streams.transactions import BROKER_ERRORS
from hailgrid_streams.wire.formats import Cluster, Prepared, Proposed, WorkerStatus
from hailgrid_streams.worker.fetch_sessions import Offsets
from hailgrid_streams.worker.generation import FETCH_TIMEOUT_S, Generation, Services
from hailgrid_streams.worker.metrics import Metrics
from hailgrid_streams.worker.options import WorkerOptions
from hailgrid_streams.worker.overrides import Fetch
from hailgrid_streams.worker.processor import Processor
from hailgrid_streams.worker.task import Task
from hailgrid_streams.worker.topic_gate import TopicGate
from hailgrid_streams.worker.warm_up import Warmer

_UNREADY_S = 4.0
_LAST_COMMIT_S = 2.0
_REJOIN_DELAY_S = 0.5


class GroupMember:
    """The rebalance listener: it starts a `Generation` for each assignment, and ends it when that is revoked."""

    def __init__(self, worker: str, connection: Connection, options: WorkerOptions, clock: Clock) -> None:
        self.worker, self.connection, self.clock = worker, connection, clock
        self.metrics, self.warmer, self.changed = Metrics(), Warmer(), asyncio.Event()
        self.cluster: Cluster | None = None
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        """An error that a restore would not cure."""
        self.rejoin: Callable[[], None] = lambda: None
        self.heard_at = -math.inf
        """When the control topic's leader last answered, by `Clock.steady`."""
        self._options = options
        shared = connection, clock, self.metrics, self.warmer, TopicGate(connection), self.changed
        self._services = Services(*shared, self._on_error)
        self._generation: Generation | None = None
        self.assigned: set[int] | None = None
        """None outside the group, and during a rebalance."""
        self._suspended: Processor | None = None
        self._suspended_at = 0.0
        self._ends: dict[TopicPartition, int] = {}
        self._processed = asyncio.Event()
        self._processed.set()
        self._rejoining: asyncio.TimerHandle | None = None
        self._closed = False
        self._preparing: asyncio.Task[None] | None = None
        self._prepared: Prepared | None = None

    @property
    def processor(self) -> Processor | None:
        """The one that runs now."""
        return self._generation.processor if self._generation else None

    def tasks(self) -> list[Task]:
        """The live fleet's, and then the replays'."""
        processor = self.processor
        return [*processor.tasks.values(), *processor.replays.tasks.values()] if processor else []

    async def on_revoked(self) -> None:
        """Commit and suspend. The partitions that come straight back need no restore."""
        self.assigned, generation = None, self._generation
        if generation:
            suspended = await generation.suspend(_LAST_COMMIT_S)
            if self._generation is generation:
                self._generation, self._suspended, self._suspended_at = None, suspended, generation.heard_at

    def on_assigned(self, partitions: set[int]) -> None:
        """Start a generation on these partitions."""
        self.metrics.rebalances.inc()
        log(logging.INFO, "assigned", partitions=sorted(partitions))
        if self._rejoining:
            self._rejoining.cancel()
        self.assigned, self._rejoining = partitions, None
        self._processed.set()
        self._start_generation()

    async def on_cluster(self, cluster: Cluster) -> None:
        """Follow the cluster's next record: load settings that it proposes, stop for a pause, or start afresh."""
        before, self.cluster, proposed = self.cluster, cluster, cluster.proposed
        if self._preparing:
            self._preparing.cancel()
        self._prepared = Prepared(proposed.id) if proposed else None
        self._preparing = asyncio.create_task(self._prepare(proposed)) if proposed else None
        if before and before.stage == cluster.stage:
            return
        paused = bool(cluster.paused_s)
        log(logging.INFO, "cluster", epoch=cluster.epoch, zones=cluster.grid.zones, paused=paused)
        if paused and self._generation:
            await self._generation.suspend(_LAST_COMMIT_S)
        if before and before.grid.zones != cluster.grid.zones and self.assigned is not None:
            self.rejoin()  # One worker might hold all the zones that are left.
        self._suspended = None
        self._start_generation()

    async def _prepare(self, proposed: Proposed) -> None:
        try:
            await self.warmer.ready(proposed.settings)
            self._prepared = Prepared(proposed.id, proposed.settings)
        except Exception as error:
            log(logging.WARNING, "settings_refused", error=error)
            self._prepared = Prepared(proposed.id, error=str(error) or repr(error))

    def on_clock_jump(self) -> None:
        """Throw away the tasks, whose timers are now wrong. A fresh assignment restores them by the new time."""
        log(logging.WARNING, "clock_set", skew_s=self.clock.skew_s)
        self._suspended = None
        if generation := self._generation:
            self.metrics.clock_jumps.inc()
            generation.abort()
            if self.assigned is not None:
                self.rejoin()

    async def close(self) -> None:
        """Commit, and start no other generation."""
        self._closed = True
        await self.on_revoked()

    def _on_error(self, generation: Generation, error: BaseException) -> None:
        """Only a fresh assignment gives the right to fence again: the error may mean that another owns them now."""
        if not isinstance(error, BROKER_ERRORS):
            self._closed = True
            if not self.failure.done():
                self.failure.set_result(error)
            return
        self.metrics.failed_commits.inc()
        log(logging.WARNING, "partitions_lost", cause=repr(error))
        if generation is self._generation and self.assigned is not None:
            self._rejoining = asyncio.get_running_loop().call_later(_REJOIN_DELAY_S, self.rejoin)

    def _start_generation(self) -> None:
        if self._generation:
            self._generation.abort()
        self._generation = None
        if self.assigned is not None:
            suspended = (
                self._suspended if self.clock.steady() < self._suspended_at + FETCH_TIMEOUT_S else None
            )
            self._suspended = None
            if self.assigned and self.cluster and not self.cluster.paused_s and not self._closed:
                self._generation = Generation(self.assigned, self.cluster, suspended, self._services)
        self.changed.set()

    def consumer_arguments(self) -> dict[str, Any]:
        """The settings of the group's consumer."""
        session_ms = int(self._options.session_timeout_s * 1000)
        return {
            "client_id": self.worker,
            "session_timeout_ms": session_ms,
            "heartbeat_interval_ms": min(session_ms // 8, 500),
            "rebalance_timeout_ms": session_ms + 10_000,
            "request_timeout_ms": session_ms + 20_000,
            "max_poll_interval_ms": 2**31 - 1,
            "metadata_max_age_ms": 1000,  # So that partitions added by `repartition` are soon assigned.
        }

    async def positions(self) -> Offsets:
        """Where to fetch next, once the last fetch has been processed."""
        if not self._processed.is_set():  # Faust may have dropped it, hence the timer.
            timer = asyncio.get_running_loop().call_later(1.0, self._processed.set)
            await self._processed.wait()
            timer.cancel()
        return self._generation.positions() if self._generation else {}

    def on_fetch(self, fetch: Fetch) -> None:
        """Note a fetch's end offsets, before Faust queues it for the agent."""
        self._ends.update((tp, answer.last_stable_offset) for tp, answer in fetch.answers.items())
        if self._generation:
            self._generation.on_fetch(fetch)
        if fetch.partitions:
            self._processed.clear()

    def process(self, fetch: Fetch) -> None:
        """Hand a fetch to the current generation. This is all that the agent does."""
        if self._generation:
            began = self.clock.steady()
            self._generation.process(fetch.partitions)
            self.metrics.batch.observe(self.clock.steady() - began)
        self._processed.set()

    def committed(self) -> Offsets:
        """The input offsets of the last transaction, while the partitions run."""
        return self._generation.committed if self._generation and self.processor and self.assigned else {}

    def status(self) -> WorkerStatus:
        """How the worker stands. This also brings the gauges up to date."""
        processor, metrics = self.processor, self.metrics
        tasks = self.tasks()
        lags = dict.fromkeys(sorted(processor.tasks) if processor else (), 0)
        for tp, inbox in processor.inboxes.items() if processor else ():
            read = inbox.next_offset if inbox.lingers else inbox.place[0]
            lags[tp.partition] += max(self._ends.get(tp, 0) - read, 0)
        metrics.lag.clear()
        for index, lag in lags.items():
            metrics.lag.labels(index).set(lag)
        metrics.partitions.set(len(lags))
        metrics.open_orders.set(sum(len(task.partition.zone.orders.open) for task in tasks))
        metrics.drivers.set(sum(len(task.partition.shard.records) for task in tasks))
        live = processor.tasks.values() if processor else ()
        metrics.fallbacks.set(sum(task.quarantine.fallback for task in live))
        metrics.catching_up.set(sum(task.partition.catching_up for task in live))
        metrics.clock_skew.set(math.nan if self.clock.skew_s is None else self.clock.skew_s)
        waiting_since = min(self.heard_at, self._generation.waiting_since if self._generation else math.inf)
        return WorkerStatus(
            self.worker,
            os.getpid(),
            self.clock.now(),
            self.clock.steady() < waiting_since + _UNREADY_S and self.assigned == set(lags),
            self.cluster.epoch if self.cluster else 0,
            list(lags),
            list(lags.values()),
            metrics.events,
            self.clock.machine.process_time(),
            sorted({task.run for task in tasks if task.run}),
            self._prepared,
            [
                (task.index, cell, surge)
                for task in live
                for cell, surge in task.partition.surges(task.now()).items()
            ],
        )

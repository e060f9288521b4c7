"""A worker's partitions, as the group and the cluster's record have them."""

import asyncio
import logging
import os
import time
from collections.abc import Callable
from typing import Any

from aiokafka import TopicPartition

from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import BROKER_ERRORS
from hailgrid_streams.wire.formats import Cluster, WorkerStatus
from hailgrid_streams.worker.json_logs import log
from hailgrid_streams.worker.metrics import Metrics
from hailgrid_streams.worker.options import WorkerOptions
from hailgrid_streams.worker.overrides import Fetch, Offsets
from hailgrid_streams.worker.owner import Owner
from hailgrid_streams.worker.warm_up import Warmer

DEAF_S = 30.0
"""After this long without a word from the broker, the partitions are restored afresh. Otherwise their timers
would blame the drivers for the silence."""

_UNREADY_S = 5.0
_FLUSH_S = 2.0
_REJOIN_DELAY_S = 0.5


class Crew:
    """Starts, feeds and ends the owners."""

    def __init__(self, worker: str, connection: Connection, options: WorkerOptions) -> None:
        self.worker, self.connection = worker, connection
        self.metrics, self.warmer = Metrics(), Warmer()
        self.cluster: Cluster | None = None
        self.owners: dict[int, Owner] = {}
        self.changed = asyncio.Event()
        """Set when there may be progress to report."""
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        """An error that a restore would not cure."""
        self.rejoin: Callable[[], None] = lambda: None
        self._options = options
        self._assigned: set[int] | None = None
        """None outside the group, and during a rebalance."""
        self._generation = -2
        self._heard_at = time.time()
        self._ends: dict[TopicPartition, int] = {}
        self._fed = asyncio.Event()
        self._fed.set()
        self._rejoining: asyncio.TimerHandle | None = None
        self._dropped: set[asyncio.Task[None]] = set()

    # The group, and the cluster's record.

    async def on_revoked(self) -> None:
        """Commit and stand still. The partitions that come straight back need no restore."""
        self._assigned = None
        await self._flush()

    def on_assigned(self, partitions: set[int], generation: int) -> None:
        """If a generation was missed, others may have owned the partitions in between."""
        self.metrics.rebalances.inc()
        log(logging.INFO, "assigned", partitions=sorted(partitions), generation=generation)
        unbroken = generation == self._generation + 1 and time.time() < self._heard_at + DEAF_S
        self._drop([index for index in self.owners if not (unbroken and index in partitions)])
        if self._rejoining:
            self._rejoining.cancel()
        self._assigned, self._generation, self._rejoining = partitions, generation, None
        self._fed.set()
        self._start_owners()

    def on_cluster(self, cluster: Cluster) -> None:
        """Stand down for a pause, and start afresh after one or under a new epoch."""
        if cluster != self.cluster:
            log(
                logging.INFO,
                "cluster",
                epoch=cluster.epoch,
                zones=cluster.grid.zones,
                paused=bool(cluster.paused_s),
            )
            self.cluster = cluster
            self._drop(list(self.owners))
            self._start_owners()

    async def close(self) -> None:
        """Commit, and end every owner."""
        await self.on_revoked()
        self._drop(list(self.owners))
        if self._dropped:
            await asyncio.wait(self._dropped, timeout=_FLUSH_S)

    def _start_owners(self) -> None:
        if self._assigned is not None and self.cluster is not None and not self.cluster.paused_s:
            for index in self._assigned - self.owners.keys():
                self.owners[index] = Owner(index, self.cluster, self)
            for owner in list(self.owners.values()):
                owner.settle()
        self.changed.set()

    async def _flush(self) -> None:
        if flushes := [asyncio.create_task(owner.flush()) for owner in self.owners.values()]:
            await asyncio.wait(flushes, timeout=_FLUSH_S)

    def _drop(self, indices: list[int]) -> None:
        for index in indices:
            owner = self.owners.pop(index)
            owner.drop()
            self._dropped.add(owner.task)
            owner.task.add_done_callback(self._dropped.discard)

    # What the consumer and the agent call.

    def consumer_arguments(self) -> dict[str, Any]:
        session_ms = int(self._options.session_timeout_s * 1000)
        return {
            **self.connection.client_arguments(),
            "client_id": self.worker,
            "session_timeout_ms": session_ms,
            "heartbeat_interval_ms": min(session_ms // 8, 500),
            "rebalance_timeout_ms": session_ms + 10_000,
            "request_timeout_ms": session_ms + 20_000,
            "max_poll_interval_ms": 2**31 - 1,
            "metadata_max_age_ms": 1000,  # So that partitions added by `repartition` are soon dealt out.
            "retry_backoff_ms": 50,
        }

    async def wanted(self) -> Offsets:
        """Where to read next, once the agent has taken in the last fetch."""
        if not self._fed.is_set():
            timer = asyncio.get_running_loop().call_later(1.0, self._fed.set)  # Faust may have dropped it.
            await self._fed.wait()
            timer.cancel()
        return {tp: offset for owner in self.owners.values() for tp, offset in owner.wanted().items()}

    def on_fetch(self, fetch: Fetch) -> None:
        self._ends.update(fetch.ends)
        if time.time() < self._heard_at + DEAF_S:
            self._heard_at = max(self._heard_at, fetch.heard_at)
        if fetch.deliveries:
            self._fed.clear()

    def feed(self, fetch: Fetch) -> None:
        """Give each partition its records, and then let it decide on them all."""
        began, fed = time.perf_counter(), {}
        try:
            for delivery in fetch.deliveries:
                owner = self.owners.get(delivery.partition)
                if owner and owner.host and self._assigned is not None:
                    owner.host.feed(delivery)
                    fed[owner.index] = owner
            for owner in fed.values():
                owner.settle()
        except Exception as error:
            self._fail(error)
        self.metrics.batch.observe(time.perf_counter() - began)
        self._fed.set()
        self.on_change()

    def committed(self) -> Offsets:
        owners = self.owners.values() if self._assigned is not None else ()
        return {
            TopicPartition(topic, o.index): offset for o in owners for topic, offset in o.committed.items()
        }

    # What the owners call.

    def may_act(self) -> bool:
        if self._assigned is not None and time.time() > self._heard_at + DEAF_S:
            log(logging.WARNING, "broker_unheard", seconds=round(time.time() - self._heard_at, 1))
            self._drop(list(self.owners))
            self._rejoin_soon()
            return False
        return self._assigned is not None

    def on_change(self) -> None:
        if any(owner.host and owner.host.has_news for owner in self.owners.values()):
            self.changed.set()

    def on_restored(self, owner: Owner) -> None:
        if sum(other.host is not None for other in self.owners.values()) == 1:
            self._heard_at = time.time()
        self.changed.set()

    def on_lost(self, owner: Owner, error: BaseException) -> None:
        """Only a fresh assignment gives the right to fence again: the error may mean that another owns it now."""
        if not isinstance(error, BROKER_ERRORS):
            return self._fail(error)
        self.metrics.failed_commits.inc()
        log(logging.WARNING, "partition_lost", partition=owner.index, cause=repr(error))
        if self.owners.get(owner.index) is owner:
            del self.owners[owner.index]
            self._rejoin_soon()
        return None

    def _rejoin_soon(self) -> None:
        if self._rejoining is None and self._assigned is not None:
            self._rejoining = asyncio.get_running_loop().call_later(_REJOIN_DELAY_S, self.rejoin)

    def _fail(self, error: BaseException) -> None:
        """The state may be half changed, so none of it is committed."""
        self._drop(list(self.owners))
        self._assigned = None
        if not self.failure.done():
            self.failure.set_result(error)

    # What others may see.

    def status(self) -> WorkerStatus:
        """Also brings the gauges up to date."""
        hosts = [owner.host for _, owner in sorted(self.owners.items()) if owner.host]
        lags = [
            sum(max(self._ends.get((topic, host.index), 0) - at, 0) for topic, at in host.offsets.items())
            for host in hosts
        ]
        partitions = [scope.partition for host in hosts for scope in (host.live, *host.runs.values())]
        metrics = self.metrics
        metrics.lag.clear()
        for host, lag in zip(hosts, lags, strict=True):
            metrics.lag.labels(host.index).set(lag)
        metrics.partitions.set(len(hosts))
        metrics.open_orders.set(sum(len(partition.zone.orders.open) for partition in partitions))
        metrics.drivers.set(sum(len(partition.shard.records) for partition in partitions))
        heard = not hosts or time.time() < self._heard_at + _UNREADY_S
        return WorkerStatus(
            self.worker,
            os.getpid(),
            time.time(),
            heard and self._assigned == {host.index for host in hosts},
            self.cluster.epoch if self.cluster else 0,
            [host.index for host in hosts],
            lags,
            metrics.events,
            time.process_time(),
            sorted({run for host in hosts for run in host.runs}),
        )

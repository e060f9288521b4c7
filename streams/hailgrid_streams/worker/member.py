"""A worker's terms, as the group and the cluster's record have them."""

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
from hailgrid_streams.worker.host import Host
from hailgrid_streams.worker.json_logs import log
from hailgrid_streams.worker.metrics import Metrics
from hailgrid_streams.worker.options import WorkerOptions
from hailgrid_streams.worker.overrides import Fetch, Offsets
from hailgrid_streams.worker.term import DEAF_S, Kept, Term
from hailgrid_streams.worker.warm_up import Warmer

_UNREADY_S = 5.0
_LAST_COMMIT_S = 2.0
_REJOIN_DELAY_S = 0.5


class Member:
    """Starts, feeds and ends one term after another."""

    def __init__(self, worker: str, connection: Connection, options: WorkerOptions) -> None:
        self.worker, self.connection = worker, connection
        self.metrics, self.warmer = Metrics(), Warmer()
        self.cluster: Cluster | None = None
        self.changed = asyncio.Event()
        """Set when there may be something to report."""
        self.failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        """An error that a restore would not cure."""
        self.rejoin: Callable[[], None] = lambda: None
        self._options = options
        self._term: Term | None = None
        self._assigned: set[int] | None = None
        """None outside the group, during a rebalance, and after an error."""
        self._kept: dict[int, Kept] = {}
        self._kept_at = 0.0
        self._ends: dict[TopicPartition, int] = {}
        self._fed = asyncio.Event()
        self._fed.set()
        self._rejoining: asyncio.TimerHandle | None = None
        self._closed = False

    @property
    def hosts(self) -> list[Host]:
        """The partitions that run now."""
        return list(self._term.team.hosts.values()) if self._term and self._term.team else []

    async def on_revoked(self) -> None:
        """Commit and stand still. The partitions that come straight back need no restore."""
        self._assigned, term = None, self._term
        if term:
            kept = await term.end(_LAST_COMMIT_S)
            if self._term is term:
                self._term, self._kept, self._kept_at = None, kept, term.heard_at

    def on_assigned(self, partitions: set[int]) -> None:
        self.metrics.rebalances.inc()
        log(logging.INFO, "assigned", partitions=sorted(partitions))
        if self._rejoining:
            self._rejoining.cancel()
        self._assigned, self._rejoining = partitions, None
        self._fed.set()
        self._start_term()

    def on_cluster(self, cluster: Cluster) -> None:
        """Stand down for a pause, or start afresh. A record like the last one means that a pause came between."""
        paused = bool(cluster.paused_s)
        log(logging.INFO, "cluster", epoch=cluster.epoch, zones=cluster.grid.zones, paused=paused)
        if self.cluster and self.cluster.grid.zones != cluster.grid.zones and self._assigned is not None:
            self.rejoin()  # One worker might hold all the zones that are left.
        self.cluster, self._kept = cluster, {}
        self._start_term()

    async def close(self) -> None:
        """Commit, and start no other term."""
        self._closed = True
        await self.on_revoked()

    def on_lost(self, term: Term, error: BaseException) -> None:
        """Only a fresh assignment gives the right to fence again: the error may mean that another owns them now."""
        if not isinstance(error, BROKER_ERRORS):
            self._closed = True
            if not self.failure.done():
                self.failure.set_result(error)
            return
        self.metrics.failed_commits.inc()
        log(logging.WARNING, "partitions_lost", cause=repr(error))
        if term is self._term and self._assigned is not None:
            self._rejoining = asyncio.get_running_loop().call_later(_REJOIN_DELAY_S, self.rejoin)

    def _start_term(self) -> None:
        if self._term:
            self._term.drop()
        self._term = None
        if self._assigned is not None:
            kept, self._kept = self._kept if time.time() < self._kept_at + DEAF_S else {}, {}
            if self._assigned and self.cluster and not self.cluster.paused_s and not self._closed:
                self._term = Term(self._assigned, self.cluster, kept, self)
        self.changed.set()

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
        return self._term.wanted() if self._term else {}

    def on_fetch(self, fetch: Fetch) -> None:
        self._ends.update(fetch.ends)
        if self._term and time.time() < self._term.heard_at + DEAF_S:
            self._term.heard_at = max(self._term.heard_at, fetch.heard_at)
        if fetch.deliveries:
            self._fed.clear()

    def feed(self, fetch: Fetch) -> None:
        """The agent's work."""
        if self._term:
            began = time.perf_counter()
            self._term.feed(fetch.deliveries)
            self.metrics.batch.observe(time.perf_counter() - began)
        self._fed.set()

    def committed(self) -> Offsets:
        return self._term.committed if self._term and self._term.team and self._assigned else {}

    def status(self) -> WorkerStatus:
        """Also brings the gauges up to date."""
        hosts, metrics = self.hosts, self.metrics
        lags = [
            sum(max(self._ends.get((topic, host.index), 0) - at, 0) for topic, at in host.offsets.items())
            for host in hosts
        ]
        partitions = [scope.partition for host in hosts for scope in host.scopes]
        metrics.lag.clear()
        for host, lag in zip(hosts, lags, strict=True):
            metrics.lag.labels(host.index).set(lag)
        metrics.partitions.set(len(hosts))
        metrics.open_orders.set(sum(len(partition.zone.orders.open) for partition in partitions))
        metrics.drivers.set(sum(len(partition.shard.records) for partition in partitions))
        heard = self._term is None or time.time() < self._term.heard_at + _UNREADY_S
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

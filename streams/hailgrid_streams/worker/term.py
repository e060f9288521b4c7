"""A worker's hold on its partitions, from one assignment to the next: fence, restore, commit after commit."""

import asyncio
import logging
import math
import time
import uuid
from typing import NamedTuple, Protocol

from aiokafka import TopicPartition

from hailgrid.errors import HailgridError
from hailgrid.travel import Travel
from hailgrid_streams.claims import claim
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import control_partition
from hailgrid_streams.transactions import Writer, read_to_end
from hailgrid_streams.wire.changelog import Stored
from hailgrid_streams.wire.formats import Cluster, read_control
from hailgrid_streams.worker.backlog import read_backlog
from hailgrid_streams.worker.host import Delivery, Host
from hailgrid_streams.worker.json_logs import log
from hailgrid_streams.worker.metrics import Metrics
from hailgrid_streams.worker.team import Team
from hailgrid_streams.worker.warm_up import Warmer

MAX_PENDING = 50_000
"""With this many records and messages uncommitted, the worker reads no more."""

MAX_WRITTEN = 2**30
"""aiokafka's sequence numbers go wrong at 2^31, so a writer is replaced well before."""

MAX_BACKLOG = 20_000
"""Offsets of the internal topic that are read at a takeover. With more, all messages go by the broker."""

DEAF_S = 30.0
"""After this long without a word from the broker, the partitions are restored afresh. Otherwise their timers
would blame the drivers for the silence."""


class Kept(NamedTuple):
    """A partition with nothing uncommitted, and where its changelog ended."""

    host: Host
    changelog_end: int


class Employer(Protocol):
    """What a term needs of its worker."""

    connection: Connection
    metrics: Metrics
    warmer: Warmer
    changed: asyncio.Event

    def on_lost(self, term: "Term", error: BaseException) -> None:
        """The term has ended by an error."""


class Term:
    """It lasts for one record of the cluster, and until its first error. `team` is there while it runs."""

    def __init__(
        self, partitions: set[int], cluster: Cluster, kept: dict[int, Kept], employer: Employer
    ) -> None:
        self.team: Team | None = None
        self.committed: dict[TopicPartition, int] = {}
        """The input offsets of the last transaction."""
        self.heard_at = time.time()
        self._partitions, self._cluster, self._employer = sorted(partitions), cluster, employer
        self._changelog_ends: dict[int, int] = {}
        self._wake = asyncio.Event()
        self._ending = False
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self.task = asyncio.create_task(self._hold(kept))

    def wanted(self) -> dict[TopicPartition, int]:
        """Where to read next. Nowhere while restoring, or while too much is uncommitted."""
        if self.team is None or self.team.outbox.size > MAX_PENDING:
            return {}
        return _offsets(self.team)

    def feed(self, deliveries: list[Delivery]) -> None:
        """Take in records, and decide. Then begin a transaction if one is due, and set the timer."""
        team, now = self.team, time.time()
        if team is None or self._ending:
            return
        try:
            if now > self.heard_at + DEAF_S:
                raise TimeoutError(f"no word from the broker for {now - self.heard_at:.0f} s")
            team.feed(deliveries)
            wake_at = team.advance()
        except Exception as error:
            self.drop()  # The state may be half changed, so none of it is committed.
            self._employer.on_lost(self, error)
            return
        began, now = now, time.time()
        self.heard_at = min(self.heard_at + now - began, now)  # A long solve is not the broker's silence.
        if team.outbox.due_at <= now or team.outbox.size > MAX_PENDING:
            self._wake.set()
        else:
            wake_at = min(wake_at, team.outbox.due_at)
        if wake_at < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = min(wake_at, now + 1.0)
            self._timer = asyncio.get_running_loop().call_later(self._timer_at - now, self._on_timer)
        if any(host.has_news for host in team.hosts.values()):
            self._employer.changed.set()

    async def end(self, wait_s: float) -> dict[int, Kept]:
        """Commit everything, and give the partitions up. If that fails, none can be kept."""
        self._ending = True
        if self.team is not None:
            self._wake.set()
            await asyncio.wait([self.task], timeout=wait_s)
        hosts = self.team.hosts if self.team and self.task.done() else {}
        self.drop()
        return {index: Kept(host, self._changelog_ends[index]) for index, host in hosts.items()}

    def drop(self) -> None:
        """End at once. What was not committed is done again by the next owner."""
        self.team, self._ending = None, True
        self.task.cancel()

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, math.inf
        self.feed([])

    async def _hold(self, kept: dict[int, Kept]) -> None:
        writer = None
        try:
            writer = Writer(self._employer.connection, f"worker-{uuid.uuid4().hex[:16]}")
            team = await self._take_over(writer, kept)
            if team and not self._ending:  # aiokafka can swallow a cancellation.
                self.team, self.heard_at = team, time.time()
                self._employer.changed.set()
                await self._serve(team, writer)
        except Exception as error:
            self.team = None
            self._employer.on_lost(self, error)
        finally:
            if self._timer:
                self._timer.cancel()
            if writer:
                await asyncio.shield(writer.close())

    async def _take_over(self, writer: Writer, kept: dict[int, Kept]) -> Team | None:
        """Gives None if the cluster's record has changed. The worker will hear of that, and start again."""
        began, employer = time.monotonic(), self._employer
        connection, warmer = employer.connection, employer.warmer
        team = Team(
            connection.topics, self._cluster, await warmer.ready(self._cluster.settings), warmer.if_ready
        )
        # 1. Fence the last owners. Their open transactions are aborted, and they can never commit again.
        await writer.start()
        team.outbox.writes.update(await claim(connection, writer, self._partitions))
        # 2. Only now read what they left. A repartition that began before the claim is seen here.
        control = control_partition(connection)
        changelogs = {index: TopicPartition(connection.topics.changelog, index) for index in self._partitions}
        starts = {tp: kept[index].changelog_end if index in kept else 0 for index, tp in changelogs.items()}
        records = await read_to_end(connection, {**starts, control: 0})
        if read_control(records[control][-1].value) != self._cluster:
            return None
        if overtaken := [tp for index, tp in changelogs.items() if index in kept and records[tp]]:
            records |= await read_to_end(connection, dict.fromkeys(overtaken, 0))
        # 3. Rebuild what was not kept. Each such zone asks the other partitions for its copies.
        restored = [index for index, tp in changelogs.items() if index not in kept or tp in overtaken]
        for index, tp in changelogs.items():
            if index in restored:
                self._changelog_ends[index] = records[tp][-1].offset + 1 if records[tp] else 0
                stored = Stored.of((record.key, record.value) for record in records.pop(tp))
                team.add(index).restore(stored, await self._travels_of(stored))
            else:
                self._changelog_ends[index] = starts[tp]
                team.add(index, kept[index].host)
        kept.clear()
        self.committed = _offsets(team)
        # 4. Take in the messages that were on their way.
        if (backlog := await read_backlog(connection, team, MAX_BACKLOG)) is not None:
            team.join_up(backlog)
        seconds = time.monotonic() - began
        employer.metrics.restore.observe(seconds)
        log(
            logging.INFO, "running", partitions=self._partitions, restored=restored, seconds=round(seconds, 3)
        )
        return team

    async def _travels_of(self, stored: Stored) -> dict[str, Travel | str]:
        travels: dict[str, Travel | str] = {}
        for run, start in stored.starts.items():
            try:
                travels[run] = await self._employer.warmer.ready(start.settings)
            except (HailgridError, OSError) as error:
                travels[run] = str(error)
        return travels

    async def _serve(self, team: Team, writer: Writer) -> None:
        metrics, changelog = self._employer.metrics, self._employer.connection.topics.changelog
        while writer.written < MAX_WRITTEN:
            self.feed([])
            await self._wake.wait()
            self._wake.clear()
            began, last = time.perf_counter(), self._ending
            batch, offsets = team.take(everything=last), _offsets(team)
            runs = [scope for host in team.hosts.values() for scope in host.runs.values()]
            if batch.writes:
                self.feed([])  # Taking may have passed messages that bring work.
                ends = await writer.commit(batch.writes)
                self._changelog_ends.update(
                    {index: end for (topic, index), end in ends.items() if topic == changelog}
                )
                metrics.commit.observe(time.perf_counter() - began)
            metrics.count(batch.counts, (time.time() - cause for cause in batch.causes))
            self.committed = offsets
            for scope in runs:
                scope.stored = True
            if last:
                return
        raise ConnectionAbortedError("the writer has used up its sequence numbers")


def _offsets(team: Team) -> dict[TopicPartition, int]:
    return {
        TopicPartition(topic, index): offset
        for index, host in team.hosts.items()
        for topic, offset in host.offsets.items()
    }

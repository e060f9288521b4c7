"""Keeps the trips and fleet topics from holding up dispatch, by knowing which of them can be written."""

import asyncio
import logging

from aiokafka.errors import ProducerFenced

from hailgrid.errors import HailgridError
from hailgrid_streams.blocking import in_background
from hailgrid_streams.connection import Connection
from hailgrid_streams.json_logs import log
from hailgrid_streams.topics import writable_topics
from hailgrid_streams.topics.layout import OPTIONAL
from hailgrid_streams.transactions import BROKER_ERRORS, Writer, Writes

RECHECK_S = 10.0
"""How often the broker is asked about the two topics."""
SLOW_COMMIT_S = 2.0
"""A commit that takes this long may be waiting for a topic that has been deleted."""
MAX_FAILURES = 3
"""Commits to the two topics that may fail in a row, though both look sound, before one is tried without them."""
REST_S = 300.0
"""If that one holds, they are left out for this long."""


class TopicGate:
    """Watches the two topics, and the commits that write to them. It outlives rebalances."""

    def __init__(self, connection: Connection) -> None:
        self.writable = dict.fromkeys(OPTIONAL, "")
        """As `writable_topics` gives it. It is changed in place, so an outbox can share it."""
        self._connection, self._outputs = connection, 0
        self._kinds = {getattr(connection.topics, kind): kind for kind in OPTIONAL}
        self._in_doubt, self._failures = True, 0
        self._on_trial: dict[str, str] = {}
        """What is writable, but left out until a commit has shown whether it was to blame."""
        self._watching: asyncio.Task[None] | None = None

    async def prepare(self, outputs: int) -> dict[str, str]:
        """Give `writable` for a takeover. `outputs` is the number of partitions that the records are spread over."""
        self._outputs = outputs
        if self._in_doubt:
            await self._check()
        if self._failures >= MAX_FAILURES:
            self._on_trial, self._failures = dict(self.writable), 0
            self.writable.clear()
        self._watching = self._watching or asyncio.create_task(self._watch(RECHECK_S))
        return self.writable

    async def commit(self, writer: Writer, writes: Writes) -> dict[tuple[str, int], int]:
        """Do as `Writer.commit`, but give up as soon as one of the topics in `writes` is known to be away."""
        kinds = {self._kinds[topic] for topic, _ in writes if topic in self._kinds}
        try:
            ends = await (self._commit_watched(writer, writes, kinds) if kinds else writer.commit(writes))
        except BROKER_ERRORS as error:
            if kinds:
                self._in_doubt = True
                self._failures += not isinstance(error, ProducerFenced) and kinds <= self.writable.keys()
            self.writable |= self._on_trial  # They were not to blame.
            self._on_trial = {}
            raise
        if kinds:
            self._failures = 0
        elif self._on_trial and self._watching:
            for kind in self._on_trial:
                self._warn(kind, "commits fail with it, and hold without it")
            self._watching.cancel()
            self._watching, self._on_trial = asyncio.create_task(self._watch(REST_S)), {}
        return ends

    async def _commit_watched(
        self, writer: Writer, writes: Writes, kinds: set[str]
    ) -> dict[tuple[str, int], int]:
        commit = asyncio.ensure_future(writer.commit(writes))
        try:
            while (
                kinds <= self.writable.keys() and not (await asyncio.wait([commit], timeout=SLOW_COMMIT_S))[0]
            ):
                check = asyncio.create_task(self._check())
                await asyncio.wait([commit, check], return_when=asyncio.FIRST_COMPLETED)
            if not commit.done():
                raise ConnectionAbortedError("the trips or the fleet topic can no longer be written")
            return commit.result()
        finally:
            commit.cancel()

    async def _watch(self, first_s: float) -> None:
        await asyncio.sleep(first_s)
        while True:
            await self._check()
            await asyncio.sleep(RECHECK_S)

    async def _check(self) -> None:
        self._in_doubt = False
        try:
            found = await in_background(writable_topics, self._connection, self._outputs)
        except (HailgridError, *BROKER_ERRORS):
            return  # A broker that does not answer says nothing of the topics.
        if self._on_trial:
            return
        for kind in sorted(self.writable.keys() - found.keys()):
            del self.writable[kind]
            self._warn(kind, "it is missing or unfit, or may not be written; run `hailgrid topics --check`")
        for kind in sorted(found.keys() - self.writable.keys()):
            log(logging.INFO, f"{kind}_resumed", topic=getattr(self._connection.topics, kind))
        self.writable |= found

    def _warn(self, kind: str, cause: str) -> None:
        topic = getattr(self._connection.topics, kind)
        log(logging.WARNING, f"dispatching_without_{kind}", topic=topic, cause=cause)

"""Reads a worker's input in Kafka's incremental fetch sessions (KIP-227), in place of aiokafka's fetcher.

That one names every partition in each request and answer, in Python, so a worker with a hundred of them does little
else. In a session, both name only those that have changed.
"""

import asyncio
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.consumer.fetcher import READ_COMMITTED
from aiokafka.errors import OffsetOutOfRangeError, TopicAuthorizationFailedError
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords

from hailgrid_streams.client_fixes import CompactedRecords
from hailgrid_streams.failover import BROKER_ERRORS
from hailgrid_streams.transactions import Fetched

FETCH_WAIT_S = 0.1
FETCH_BYTES = 256 << 10
"""For each partition. With one fetch in hand and one on its way, this bounds the input held in memory."""

_MAX_BYTES = 50 << 20
_RETRY_S = 0.05
_LEADERS_KEPT_S = 0.1
_LAST_EPOCH = 2**31 - 1

Offsets = Mapping[TopicPartition, int]


class Answer(NamedTuple):
    """When, by `Clock.steady`, a partition's leader last answered a fetch, and where it said that the log ends."""

    time: float
    last_stable_offset: int
    high_water_mark: int


class _SessionRequest(FetchRequest):  # type: ignore[misc]
    session = (0, 0)
    """Its id and epoch. A broker from before sessions is never told."""

    def build(self, request_struct_class: Any) -> Any:
        request = super().build(request_struct_class)
        request.session_id, request.session_epoch = self.session
        return request


class _Session:
    """What one broker has been asked for, and what it has said. One that gives no session is always asked for all."""

    def __init__(self) -> None:
        self.partitions: list[TopicPartition] = []
        self.asked: dict[TopicPartition, int] = {}
        self.ends: dict[TopicPartition, tuple[int, int]] = {}
        """Of the partitions that it serves without an error: the last stable offset and the high-water mark."""
        self.answered_at = self.retry_at = 0.0
        self.pending: asyncio.Task[tuple[Any, float]] | None = None
        self._id = self._epoch = 0

    def request(self, offsets: Offsets) -> FetchRequest:
        """The next, for the offsets that the broker does not have yet."""
        if not self._epoch or list(self.asked) != self.partitions:
            self._epoch, self.asked = 0, {}
            self.ends = {tp: self.ends[tp] for tp in self.partitions if tp in self.ends}
        asked, topics = self.asked, dict[str, list[tuple[int, int, int]]]()
        for tp in [tp for tp in self.partitions if asked.get(tp) != offsets[tp]]:
            asked[tp] = offsets[tp]
            topics.setdefault(tp.topic, []).append((tp.partition, offsets[tp], FETCH_BYTES))
        request = _SessionRequest(
            int(FETCH_WAIT_S * 1000), 1, _MAX_BYTES, READ_COMMITTED, list(topics.items())
        )
        request.session = self._id, self._epoch
        return request

    def accepts(self, response: Any) -> bool:
        """Whether a response, or None for a failure, tells how the partitions stand. If not, it starts anew."""
        failed = response is None or getattr(response, "error_code", None)
        if failed or (response.throttle_time_ms and not response.topics):
            self._epoch = 0
            return False
        self._id = getattr(response, "session_id", 0)
        self._epoch = self._epoch % _LAST_EPOCH + 1 if self._id else 0
        return True


class FetchSessions:
    """One session with each leader. Only committed records are read, and the next fetch leaves as one arrives."""

    def __init__(self, client: AIOKafkaClient, steady: Callable[[], float]) -> None:
        self._client, self._steady = client, steady
        self._sessions: dict[int, _Session] = {}
        self._next: dict[TopicPartition, int] = {}
        self._leaders_at = -math.inf

    async def poll(self, positions: Offsets) -> tuple[list[Fetched], dict[TopicPartition, int]]:
        """What follows these offsets, or nothing after `FETCH_WAIT_S`; and those of them that are out of range."""
        if positions != self._next:
            self._next, self._leaders_at = dict(positions), -math.inf
        fetched, out_of_range = list[Fetched](), dict[TopicPartition, int]()
        self._ask()
        pending = [session.pending for session in self._sessions.values() if session.pending]
        if not pending:
            await asyncio.sleep(_RETRY_S)
        elif not any(task.done() for task in pending):
            await asyncio.wait(pending, timeout=FETCH_WAIT_S, return_when=asyncio.FIRST_COMPLETED)
        for session in self._sessions.values():
            if (task := session.pending) and task.done():
                session.pending = None
                self._take(session, *task.result(), fetched, out_of_range)
        self._ask()
        return fetched, out_of_range

    def answers(self) -> dict[TopicPartition, Answer]:
        """The latest word on each partition. One that an answer leaves out is as it was."""
        return {
            tp: Answer(session.answered_at, *ends)
            for session in sorted(self._sessions.values(), key=lambda session: session.answered_at)
            for tp, ends in session.ends.items()
        }

    def _ask(self) -> None:
        if self._steady() > self._leaders_at + _LEADERS_KEPT_S:
            self._find_leaders()
        for node, session in self._sessions.items():
            if session.partitions and not session.pending:
                session.pending = asyncio.create_task(
                    self._send(node, session.request(self._next), session.retry_at)
                )

    def _find_leaders(self) -> None:
        self._leaders_at = self._steady()
        for session in self._sessions.values():
            session.partitions = []
        for tp in self._next:
            node = self._client.cluster.leader_for_partition(tp)
            if node is None or node < 0:
                self._client.force_metadata_update()
            else:
                (self._sessions.get(node) or self._sessions.setdefault(node, _Session())).partitions.append(
                    tp
                )

    async def _send(self, node: int, request: FetchRequest, not_before: float) -> tuple[Any, float]:
        if (early_s := not_before - self._steady()) > 0:
            await asyncio.sleep(early_s)
        try:
            return await self._client.send(node, request), self._steady()
        except BROKER_ERRORS:
            return None, 0.0

    def _take(
        self,
        session: _Session,
        response: Any,
        answered_at: float,
        fetched: list[Fetched],
        out_of_range: dict[TopicPartition, int],
    ) -> None:
        if not session.accepts(response):
            self._retry_later(session)
            return
        session.answered_at = answered_at
        for topic, partitions in response.topics:
            for index, error, high_water_mark, last_stable_offset, *rest in partitions:
                tp = TopicPartition(topic, index)
                start = session.asked[tp]
                is_wanted = self._next.get(tp) == start
                if error:
                    session.ends.pop(tp, None)
                    self._retry_later(session)
                    if error == TopicAuthorizationFailedError.errno:
                        raise TopicAuthorizationFailedError(topic)
                    if error == OffsetOutOfRangeError.errno and is_wanted:
                        out_of_range[tp] = start
                    continue
                session.ends[tp] = last_stable_offset, high_water_mark
                if is_wanted and rest[-1]:
                    aborted = rest[-3 if response.API_VERSION >= 11 else -2]
                    batches = CompactedRecords(
                        tp, MemoryRecords(rest[-1]), aborted, start, None, None, True, READ_COMMITTED
                    )
                    records = list(batches)
                    if (end := batches.next_fetch_offset) != start:
                        self._next[tp] = end
                        fetched.append(Fetched(tp, start, end, records))

    def _retry_later(self, session: _Session) -> None:
        """The leader may have changed."""
        session.retry_at = self._steady() + _RETRY_S
        self._client.force_metadata_update()

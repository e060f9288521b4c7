"""Reads a cluster's topics for the map. It joins no group and writes nothing, so no worker can wait for it."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from hailgrid.errors import HailgridError
from hailgrid.model import Advice
from hailgrid_map.state import MapState
from hailgrid_streams.board import BoardReader
from hailgrid_streams.board.lookout import Lookout
from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import BROKER_ERRORS, open_reader
from hailgrid_streams.wire.events import decode_events
from hailgrid_streams.wire.formats import WorkerStatus, read_output, read_status

LOOK_BACK = {"orders": 8000, "assignments": 16_000, "drivers": 400, "status": 300}
"""How many of each topic's last offsets are read at the start, for histories and positions. The board is read whole."""
BEHIND_S = 10.0
"""A partition that the map has trailed for this long is skipped to its end, unless the board comes from it."""

_REST_S = 0.1
_FIRST_STATUS_S = 1.5
"""By then every running worker has spoken."""
_RETRY_S = 1.0
_SLICE_S = 0.02


class Feed:
    """The consumer that keeps a `MapState` up to date."""

    def __init__(self, connection: Connection, state: MapState) -> None:
        self._connection, self._state, self._lookout = connection, state, Lookout(connection)
        self._roles = {getattr(connection.topics, role): role for role in LOOK_BACK}
        self._offsets: dict[TopicPartition, int] = {}
        self._first_fresh_status = 0
        self._tasks = asyncio.TaskGroup()
        self._reading: asyncio.Task[None] | None = None
        state.loading = True

    async def run(self) -> None:
        """Follow the cluster for ever. While it cannot be reached, the map says why."""
        at_first = self._lookout.problem
        async with self._tasks:
            self._tasks.create_task(self._lookout.run(self._note_survey))
            while True:
                await asyncio.sleep(1)
                self._state.sample()
                self._state.lost = None if self._lookout.problem == at_first else self._lookout.problem

    async def _note_survey(self, reader: BoardReader) -> None:
        """Go on reading with a new look at the topics. If they are other topics, all that was read goes."""
        topics, state, starts = self._connection.topics, self._state, await asyncio.to_thread(reader.starts)
        if self._reading:
            self._reading.cancel()
        identity = " ".join(
            reader.found[topic].identity for topic in (topics.control, topics.trips, topics.fleet)
        )
        if identity != state.identity:
            self._offsets.clear()
            state.start_afresh(identity)
            state.loading = True
        state.cluster, state.gap = reader.cluster, reader.gap("fleet") or reader.gap("trips")
        state.missing = [topic for topic in (topics.trips, topics.fleet) if reader.found[topic].missing]
        self._reading = self._tasks.create_task(self._keep_reading(reader, starts))

    async def _keep_reading(self, reader: BoardReader, starts: dict[TopicPartition, int]) -> None:
        while True:
            # aiokafka lets its own cancellation out when it is closed while the broker is away.
            with suppress(HailgridError, *BROKER_ERRORS, asyncio.CancelledError):
                await self._read(reader, starts)
            if _is_cancelled():
                return
            await asyncio.sleep(_RETRY_S)

    async def _read(self, reader: BoardReader, starts: dict[TopicPartition, int]) -> None:
        back = {
            partition: LOOK_BACK[role] // reader.found[topic].partitions
            for topic, role in self._roles.items()
            for partition in reader.partitions(topic)
        }
        partitions, trailing_since = [*starts, *back], dict[TopicPartition, float]()
        async with open_reader(self._connection, dict.fromkeys(partitions, 0), wait_ms=250) as consumer:
            consumer.pause(*partitions)
            ends = await consumer.end_offsets(partitions)
            for partition, end in ends.items():
                if partition.topic == self._connection.topics.status:
                    self._first_fresh_status = end
                start = starts[partition] if partition in starts else max(end - back[partition], 0)
                consumer.seek(partition, min(self._offsets.setdefault(partition, start), end))
            consumer.resume(*partitions)
            began = time.monotonic()
            while not _is_cancelled():
                for partition, records in (await consumer.getmany(timeout_ms=250)).items():
                    await self._take(reader, partition, records)
                    if partition in back:
                        self._keep_up(consumer, partition, len(records), trailing_since)
                if self._state.loading and time.monotonic() > began + _FIRST_STATUS_S:
                    self._state.loading = any([await consumer.position(each) < ends[each] for each in starts])
                # Few, large fetches cost the broker far less than one for each record.
                await asyncio.sleep(_REST_S)

    async def _take(
        self, reader: BoardReader, partition: TopicPartition, records: Sequence[ConsumerRecord]
    ) -> None:
        yield_at = time.monotonic() + _SLICE_S
        for record in records:
            self._offsets[partition] = record.offset + 1
            try:
                self._take_one(reader, record)
            except HailgridError:
                self._state.skipped["unreadable records"] += 1
            if time.monotonic() > yield_at:
                await asyncio.sleep(0)
                yield_at = time.monotonic() + _SLICE_S

    def _take_one(self, reader: BoardReader, record: ConsumerRecord) -> None:
        role = self._roles.get(record.topic)
        state, value, written_at = self._state, record.value, record.timestamp / 1000
        if role == "status":
            status = read_status(value)
            if isinstance(status, WorkerStatus):
                if record.offset < self._first_fresh_status:
                    return  # Old records tell of replays, but not of who is working now.
                self._lookout.note_worker(status.epoch)
            state.note_status(status)
        elif role in ("orders", "drivers"):
            events, faults = decode_events(value, "orders" if role == "orders" else "drivers")
            state.note_events(events, written_at)
            if faults:
                state.skipped["unreadable events"] += len(faults)
        elif role == "assignments":
            if not isinstance(output := read_output(value), Advice):
                state.note_record(output, written_at)
        elif news := reader.news(record):
            state.note_news(news, written_at)

    def _keep_up(
        self,
        consumer: AIOKafkaConsumer,
        partition: TopicPartition,
        read: int,
        since: dict[TopicPartition, float],
    ) -> None:
        end = consumer.last_stable_offset(partition) or 0
        unread = end - self._offsets[partition]
        if unread <= read + 2:  # Commit markers take offsets too.
            since.pop(partition, None)
        elif time.monotonic() > since.setdefault(partition, time.monotonic()) + BEHIND_S:
            self._state.skipped["records skipped to keep up"] += unread
            self._offsets[partition] = end
            consumer.seek(partition, end)
            del since[partition]


def _is_cancelled() -> bool:
    """Whether this task has been told to stop, even if a library has swallowed the exception."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0

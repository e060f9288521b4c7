"""Recording the trips, fleet and dead-letter topics.

Every copy of the service reads every record. Whichever has a record first stores it, with its offset, and the
others find it stored. So there is no leader to lose, and a kill loses and repeats nothing.
"""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from aiokafka import ConsumerRecord, TopicPartition

from hailgrid.errors import HailgridError
from hailgrid.model import Trip
from hailgrid_service.live.city import LiveCity
from hailgrid_service.live.hub import AT_ONCE, EventHub
from hailgrid_service.metrics import ServiceMetrics
from hailgrid_service.records.database import Database, DatabaseAway, Sql
from hailgrid_service.records.events import LoggedEvent, events_after
from hailgrid_service.records.offsets import move_offsets, note_cluster, read_offsets
from hailgrid_service.records.orders import unread_orders
from hailgrid_service.records.recording import RideTrack, Said, store_news
from hailgrid_streams.board import BoardReader
from hailgrid_streams.json_logs import log
from hailgrid_streams.transactions import open_reader
from hailgrid_streams.wire.formats import Cluster, DeadLetter, read_dead_letter, read_driver, read_trip

_RETRY_S = 0.5


class Heard(NamedTuple):
    """A record, and where it lies. `said` is None if there is nothing to store but its offset."""

    partition: tuple[str, int]
    offset: int
    said: Said | None


def record_once(
    sql: Sql, batch: Sequence[Heard], tracks: Mapping[str, RideTrack], after: int
) -> list[LoggedEvent]:
    """Store the records that no copy has stored yet, and give the log's events after a number."""
    stored = read_offsets(sql)
    fresh = [heard for heard in batch if heard.offset >= stored.get(heard.partition, 0)]
    if fresh:
        store_news(sql, [heard.said for heard in fresh if heard.said], time.time(), tracks)
        move_offsets(sql, stored, {heard.partition: heard.offset + 1 for heard in fresh})
    return events_after(sql, after, AT_ONCE)


class TopicRecorder:
    """It waits for as long as the database is away. Kafka keeps the records meanwhile."""

    def __init__(self, city: LiveCity, database: Database, hub: EventHub, metrics: ServiceMetrics) -> None:
        self._city, self._database, self._hub, self._metrics = city, database, hub, metrics
        self._topics = topics = city.lookout.connection.topics
        self._readers = {
            topics.trips: read_trip,
            topics.fleet: read_driver,
            topics.dead_letters: read_dead_letter,
        }
        self._noted: Cluster | None = None

    async def run(self) -> None:
        """Record for ever."""
        await self._city.lookout.follow(self._starts, self._take)

    async def _starts(self, reader: BoardReader) -> dict[TopicPartition, int]:
        await self._note_cluster(reader)
        stored = await self._database.read(read_offsets)
        partitions = [partition for topic in self._readers for partition in reader.partitions(topic)]
        starts = {tp: stored.get((_id_of(reader, tp.topic), tp.partition), 0) for tp in partitions}
        async with open_reader(reader.connection, {}, wait_ms=5) as consumer:
            for tp, first in (await consumer.beginning_offsets(partitions)).items():
                if 0 < starts[tp] < first - 1:  # A commit's marker follows the last record.
                    self._metrics.dropped.labels("deleted_by_kafka").inc(first - starts[tp])
                    log(
                        logging.ERROR,
                        "records_lost",
                        topic=tp.topic,
                        partition=tp.partition,
                        start=starts[tp],
                        end=first,
                    )
        return starts

    async def _note_cluster(self, reader: BoardReader) -> None:
        cluster_id = _id_of(reader, self._topics.control)
        await self._database.write(note_cluster, cluster_id, reader.cluster.settings, time.time())
        self._noted = reader.cluster

    async def _take(self, reader: BoardReader, records: list[ConsumerRecord]) -> None:
        if (latest := self._city.lookout.reader) and latest.cluster is not self._noted:
            await self._note_cluster(latest)
        batch = [
            Heard((_id_of(reader, each.topic), each.partition), each.offset, self._read(each))
            for each in records
        ]
        if any(isinstance(heard.said, DeadLetter) and heard.said.cause == "input_lost" for heard in batch):
            await self._send_unread_again()  # First, so that a kill cannot leave it undone.
        trips = [heard.said for heard in batch if isinstance(heard.said, Trip)]
        tracks = {
            trip.order_id: track
            for trip in trips
            if not trip.is_open and (track := self._city.tracks.take(trip))
        }
        if batch:
            await self._store(batch, tracks)
            self._metrics.recorded.inc(len(batch))
        self._metrics.note_recorded_to(
            min((each.timestamp / 1000 for each in records), default=None), self._city.problem
        )
        for trip in () if self._city.problem else trips:
            self._city.quoter.note_trip(trip, self._city.board, time.time())

    async def _send_unread_again(self) -> None:
        """Kafka may have deleted them. The dispatcher drops one that it has by its id, and expires one that is old."""
        after = None
        while unread := await self._database.read(unread_orders, after, AT_ONCE):
            await self._city.send(*unread)
            after = unread[-1].time, unread[-1].order_id

    def _read(self, record: ConsumerRecord) -> Said | None:
        """A tombstone ends nothing that the driver's last record had not."""
        try:
            said: Said | None = self._readers[record.topic](record.value) if record.value else None  # type: ignore[operator]
        except HailgridError as error:
            self._metrics.dropped.labels("unreadable_record").inc()
            log(
                logging.ERROR, "unreadable_record", topic=record.topic, offset=record.offset, cause=str(error)
            )
            return None
        return said if said and said.run is None else None

    async def _store(self, batch: list[Heard], tracks: Mapping[str, RideTrack]) -> None:
        """One record that cannot be stored must not stop all that follow, so it is found, logged and passed over."""
        while True:
            try:
                return await self._hub.publish(
                    await self._database.write(record_once, batch, tracks, self._hub.last)
                )
            except DatabaseAway:
                await asyncio.sleep(_RETRY_S)
            except Exception as error:
                if len(batch) > 1:
                    await self._store(batch[: len(batch) // 2], tracks)
                    batch = batch[len(batch) // 2 :]
                elif batch[0].said is None:
                    raise
                else:
                    self._metrics.dropped.labels("unstorable_record").inc()
                    log(logging.ERROR, "unstorable_record", error=error, place=batch[0][:2])
                    batch = [batch[0]._replace(said=None)]


def _id_of(reader: BoardReader, topic: str) -> str:
    """An old broker tells no ids."""
    return reader.found[topic].identity or topic

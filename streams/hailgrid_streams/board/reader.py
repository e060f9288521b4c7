"""Where in a cluster's topics a `Board` comes from. It only reads, and needs no worker to be running."""

import math
import time
from collections.abc import Callable, Collection

from aiokafka import ConsumerRecord, TopicPartition

from hailgrid.model import Position, Trip
from hailgrid.owners import shard_of
from hailgrid.owners.protocol.admission import MAX_AHEAD_S
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.board.board import Board, News, Tombstone
from hailgrid_streams.changelogs import last_checkpoints
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import require_cluster
from hailgrid_streams.topics import topic_admin
from hailgrid_streams.topics.layout import OPTIONAL
from hailgrid_streams.transactions import naming_broker, open_reader, read_to_end
from hailgrid_streams.wire.changelog import WITHHELD, read_withheld, run_prefix
from hailgrid_streams.wire.events import decode_events
from hailgrid_streams.wire.formats import RETELL_S, Told, read_driver, read_trip

MAX_POSITIONS_S = 600.0
"""The furthest back that positions are read. A car that has been quiet for `silent_after_s` has a record instead."""

_WITHHELD_KEYS = run_prefix(WITHHELD)


class BoardReader:
    """A look at a cluster as it is when this is made: where to read, and what the records there mean.

    Where a worker cannot write the trips or the fleet topic, what it withholds is read from its changelog.

    Raises:
        HailgridError: If Kafka cannot be reached, or has no cluster under the prefix. So do the methods.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection, self.cluster = connection, require_cluster(connection)
        with topic_admin(connection) as admin:
            self.found = admin.describe()
        with naming_broker(connection):
            found = run_blocking(
                last_checkpoints(connection, range(self.found[connection.topics.changelog].partitions))
            )
        self._checkpoints = {tp: checkpoint for tp, checkpoint in found.items() if checkpoint}
        self._told = {tp: checkpoint.told or Told() for tp, checkpoint in self._checkpoints.items()}
        self._written_at: dict[str, float] | None = None
        """While records are withheld, one driver's lie in several places, and only their times order them."""

    @property
    def open_since(self) -> float:
        """Every open order has a trip that was written after this time."""
        return min((told.time for told in self._told.values()), default=0.0) - RETELL_S - MAX_AHEAD_S

    def gap(self, kind: str) -> str | None:
        """Why what is read of the `trips` or the `fleet` may be incomplete, if it may."""
        name = getattr(self.connection.topics, kind)
        present = self.found[name].identity if self.found[name].partitions else None
        if all(told.time and told.topics.get(kind, present) == present for told in self._told.values()):
            return None
        return f"{name} is incomplete until a worker of this release has run every partition"

    def partitions(self, topic: str, key: str | None = None) -> list[TopicPartition]:
        """Those that a topic has. Of an output topic, with a `key`, only that key's."""
        indices = range(self.found[topic].partitions)
        own = None if key is None else shard_of(key, self.cluster.output_partitions)
        return [TopicPartition(topic, index) for index in indices if own in (None, index)]

    def starts(
        self, kinds: Collection[str] = OPTIONAL, key: str | None = None, since: float = math.inf
    ) -> dict[TopicPartition, int]:
        """Where to read from to learn of every driver and open order, or of one, and of orders ended `since`."""
        topics, starts = self.connection.topics, dict[TopicPartition, int]()
        if "trips" in kinds:
            starts |= self.offsets_at(self.partitions(topics.trips, key), min(since, self.open_since))
        if "fleet" in kinds:
            starts |= dict.fromkeys(self.partitions(topics.fleet, key), 0)
        for tp, told in self._told.items():
            if told.time and any(told.topics.get(kind) is None for kind in kinds):
                starts[tp], self._written_at = self._checkpoints[tp].restore_from, {}
        return starts

    def offsets_at(self, partitions: list[TopicPartition], at: float) -> dict[TopicPartition, int]:
        """The first offset of each that was written at or after a time, or else its end."""

        async def ask() -> dict[TopicPartition, int]:
            async with open_reader(self.connection, dict.fromkeys(partitions), wait_ms=5) as consumer:
                ends = await consumer.end_offsets(partitions)
                found = await consumer.offsets_for_times(dict.fromkeys(partitions, max(int(at * 1000), 0)))
            return {tp: min(found[tp].offset, end) if found[tp] else end for tp, end in ends.items()}

        with naming_broker(self.connection):
            return run_blocking(ask()) if partitions else {}

    def news(self, record: ConsumerRecord) -> News | None:
        """What a record from one of the `starts` has for a board, if anything."""
        topics, key, value = self.connection.topics, record.key or b"", record.value
        news: News
        if record.topic == topics.changelog:
            if value is None or not key.startswith(_WITHHELD_KEYS):
                return None
            withheld = read_withheld(value)
            name, at = withheld.key, withheld.time
            news = withheld.record or Tombstone(name)
        elif record.topic == topics.trips:
            return read_trip(value) if value else None
        else:
            name, at = key.decode(errors="replace"), record.timestamp / 1000
            news = read_driver(value) if value else Tombstone(name)
        if self._written_at is not None and not isinstance(news, Trip):
            if at < self._written_at.get(name, at):
                return None
            self._written_at[name] = at
        return news

    def read_on(self, offsets: dict[TopicPartition, int], take: Callable[[ConsumerRecord], None]) -> None:
        """Pass on the records from these offsets to the present end, and move the offsets past them."""

        def step(record: ConsumerRecord) -> None:
            offsets[TopicPartition(record.topic, record.partition)] = record.offset + 1
            take(record)

        if offsets:
            with naming_broker(self.connection):
                run_blocking(read_to_end(self.connection, dict(offsets), take=step))


def written_by(record: ConsumerRecord) -> float:
    """The latest that a record can have been written. Kafka's own time for it is rounded down to a millisecond."""
    return float(record.timestamp + 1) / 1000


def read_board(reader: BoardReader, kind: str, key: str | None = None, since: float = math.inf) -> Board:
    """The live fleet's `trips`, or its `fleet` with the latest positions. The rest is as for `BoardReader.starts`."""
    board, settings, named = Board(), reader.cluster.settings, (key or "").encode()

    def take_news(record: ConsumerRecord) -> None:
        if named in (record.key or b"") and (news := reader.news(record)) and news.run is None:
            board.note(news)

    def take_positions(record: ConsumerRecord) -> None:
        is_wanted = not named.isalnum() or named in (record.value or b"")  # JSON may escape other ids.
        for event in decode_events(record.value, "drivers")[0] if is_wanted else ():
            if type(event) is Position and event.run is None:
                board.note_position(event, written_by(record), settings)

    reader.read_on(reader.starts([kind], key, since), take_news)
    if kind == "fleet" and board.drivers:
        oldest = min(driver.position_time for driver in board.drivers.values())
        recent = time.time() - min(2 * settings.silent_after_s, MAX_POSITIONS_S)
        inputs = reader.partitions(reader.connection.topics.drivers)
        reader.read_on(reader.offsets_at(inputs, max(oldest, recent)), take_positions)
    return board

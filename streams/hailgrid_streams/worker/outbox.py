"""What a worker has to write in its next transaction, and how long that can wait."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from hailgrid.model import (
    Advice,
    Assigned,
    Change,
    Event,
    FleetRecord,
    Message,
    OrderEvent,
    OrderRecord,
    Override,
    Trip,
)
from hailgrid.owners import shard_of
from hailgrid.owners.protocol.messages import IdlePositions
from hailgrid_streams.connection import Topics
from hailgrid_streams.topics.layout import OPTIONAL
from hailgrid_streams.transactions import Writes
from hailgrid_streams.wire.changelog import Entry
from hailgrid_streams.wire.events import BadInput
from hailgrid_streams.wire.formats import DeadLetter, Packet, Watermark, encode
from hailgrid_streams.wire.redaction import DEAD_VALUE_BYTES
from hailgrid_streams.worker.store import FactStore

MAX_PACKET_BYTES = 512 << 10
TELL_LINGER_S = 0.2

Origin = tuple[str, int, int]
"""The topic, partition and offset of an input record. The offset is -1 where it is no longer known."""
OriginOf = Callable[[Message], Origin]
"""Gives the record that an event came in."""


class Transaction(NamedTuple):
    """The records of one transaction, and what to count and call once it is committed."""

    writes: Writes
    counts: Counter[tuple[str, str]]
    cause_times: list[float]
    """When each assignment became possible, by the worker's clock. Infinity if that is not known."""
    on_commit: list[Callable[[], None]]


class Outbox:
    """The encoded records of the next transaction, by topic and partition.

    Times are by the worker's `clock`, and 0 means at once.
    """

    def __init__(
        self,
        topics: Topics,
        output_partitions: int,
        clock: Callable[[], float],
    ) -> None:
        self.topics, self.clock = topics, clock
        self.stores: dict[int, FactStore] = {}
        """Each partition's facts. Those that have changed are added to the records with its checkpoint."""
        self.writes, self.counts, self.cause_times, self.on_commit = Transaction({}, Counter(), [], [])
        self.size = 0
        """The records here, and the messages that may become some."""
        self.due_at = math.inf
        self.local: frozenset[int] = frozenset()
        """The partitions whose messages are passed in process."""
        self.local_due_at = math.inf
        self.positions_due_at = math.inf
        """When the live fleet's positions must go. They take along no other message, and few transactions take them."""
        self.speakers: set[int] = set()
        """The partitions with output that must not be repeated, whose offsets the transaction must therefore store."""
        self.writable = dict.fromkeys(OPTIONAL, "")
        """Which of the trips and fleet topics can be written, as `TopicGate` has it."""
        self._output_partitions = output_partitions

    def take(self) -> Transaction:
        """Remove and return everything."""
        writes = {place: entries for place, entries in self.writes.items() if entries}
        transaction = Transaction(writes, self.counts, self.cause_times, self.on_commit)
        self.writes, self.counts, self.cause_times, self.on_commit = Transaction({}, Counter(), [], [])
        self.size, self.due_at, self.speakers = 0, math.inf, set()
        return transaction

    def commit_within(self, seconds: float) -> None:
        """Bring the transaction forward, if it is not that soon already."""
        self.due_at = min(self.due_at, seconds and self.clock() + seconds)

    def pass_within(self, seconds: float) -> None:
        """The same for passing the messages that stay in process."""
        self.local_due_at = min(self.local_due_at, seconds and self.clock() + seconds)

    def publish(self, record: OrderRecord | Advice) -> None:
        """Add a record for consumers, on the partition that Kafka's own partitioner would give its key."""
        if isinstance(record, Advice):
            topic, key = self.topics.advice, record.driver_id
        else:
            topic, key = self.topics.assignments, record.order_id
            reason = "" if isinstance(record, Assigned) else record.reason
            self.counts[f"outcome {record.__struct_config__.tag}", reason] += 1
        self._add(topic, shard_of(key, self._output_partitions), (key.encode(), encode(record)))
        self.due_at = 0.0

    def tell(self, kind: str, key: str, record: Trip | FleetRecord | None) -> bool:
        """Add a record of the `trips` or the `fleet` topic if that can be written, and say whether it can.

        It may wait a little, so as not to hold up an assignment's transaction.
        """
        if kind in self.writable:
            entry = key.encode(), None if record is None else encode(record)
            self._add(getattr(self.topics, kind), shard_of(key, self._output_partitions), entry)
        else:
            self.counts[f"unwritten_{kind}", ""] += 1
        self.commit_within(TELL_LINGER_S)
        return kind in self.writable

    def dead_letter(self, bad: BadInput, origin: Origin, run: str | None = None) -> None:
        """Add a dead letter for input that came from `origin`."""
        value, ids = bad.value[:DEAD_VALUE_BYTES], (bad.order_id, bad.driver_id)
        letter = DeadLetter(bad.cause, bad.detail, *origin, self.clock(), value, bad.position, *ids, run)
        self.counts["dead", bad.cause] += 1
        self.speakers.add(origin[1])
        self._add(self.topics.dead_letters, 0, (None, encode(letter)))
        self.commit_within(0.1)

    def refuse(self, event: Event, cause: str, partition: int, origin_of: OriginOf | None) -> None:
        """Add a dead letter for an event that a partition has refused, perhaps some time after reading it."""
        origin = origin_of(event) if origin_of else None
        if origin is None or origin[2] < 0:
            origin = (
                self.topics.orders if isinstance(event, OrderEvent) else self.topics.drivers,
                partition,
                -1,
            )
        fault = "cannot be carried out" if isinstance(event, Change | Override) else "cannot be true"
        self.dead_letter_event(event, cause, f"the event is well formed, but {fault}", origin)

    def dead_letter_event(self, event: Event, cause: str, detail: str, origin: Origin) -> None:
        """Add a dead letter for an event that could be decoded."""
        ids = (getattr(event, "order_id", None), getattr(event, "driver_id", None))
        self.dead_letter(BadInput(cause, detail, msgspec.json.encode(event), None, *ids), origin, event.run)

    def send(self, partition: int, packet: Packet) -> None:
        """Add messages for another worker's partition, in as few records as hold them."""
        value = encode(packet)
        if len(value) > MAX_PACKET_BYTES and (halves := _halves(packet)):
            for half in halves:
                self.send(partition, replace(packet, messages=half))
        else:
            self.counts["messages", "sent"] += len(packet.messages)
            self._add(self.topics.internal, partition, (None, value))

    def send_watermark(self, partition: int, watermark: Watermark) -> None:
        """Add a watermark for another worker's partition."""
        self._add(self.topics.internal, partition, (None, encode(watermark)))

    def store(self, partition: int, entry: tuple[bytes, bytes | None]) -> None:
        """Change one of a partition's facts."""
        self.speakers.add(partition)
        self.stores[partition].put(*entry)
        self.size += 1

    def write_changelog(self, partition: int, entries: list[Entry]) -> None:
        """Add records to a partition's changelog."""
        self.writes.setdefault((self.topics.changelog, partition), []).extend(entries)

    def _add(self, topic: str, partition: int, entry: Entry) -> None:
        self.size += 1
        self.writes.setdefault((topic, partition), []).append(entry)


def _halves(packet: Packet) -> list[list[Any]]:
    """A packet's messages in two parts, if they can be parted. So can positions, unless a replay counts them."""
    messages, first = packet.messages, packet.messages[0]
    if middle := len(messages) // 2:
        return [messages[:middle], messages[middle:]]
    if type(first) is IdlePositions and packet.run is None and (middle := len(first.driver_ids) // 2):
        parts = slice(middle), slice(middle, None)
        return [[IdlePositions(first.driver_ids[part], first.lats[part], first.lons[part])] for part in parts]
    return []

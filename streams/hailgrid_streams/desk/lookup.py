"""What a cluster's topics say about one order or driver. It only reads, and needs no worker to be running."""

import time
from dataclasses import dataclass, field

from aiokafka import ConsumerRecord, TopicPartition

from hailgrid.model import Assigned, OrderRecord, Released, Trip
from hailgrid.owners import State, key_of, shard_of
from hailgrid.owners.protocol.admission import MAX_AHEAD_S
from hailgrid.owners.protocol.state import ClosedOrder, DriverRecord, OpenOrder, RideRecord
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.changelogs import restore_offsets
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import require_cluster
from hailgrid_streams.topics import topic_admin
from hailgrid_streams.transactions import naming_broker, open_reader, read_to_end
from hailgrid_streams.wire.changelog import Stored
from hailgrid_streams.wire.formats import DeadLetter, read_dead_letter, read_output, read_trip


@dataclass
class OrderView:
    """One order, as far as the topics tell."""

    order_id: str
    pickup: tuple[float, float] | None = None
    dropoff: tuple[float, float] | None = None
    ordered_at: float | None = None
    stored: OpenOrder | ClosedOrder | None = None
    """As its zone has it."""
    driver_id: str | None = None
    """The driver whose plan holds it."""
    ride: RideRecord | None = None
    """As that driver's shard has it."""
    records: list[OrderRecord] = field(default_factory=list)
    trips: list[Trip] = field(default_factory=list)
    refusals: list[DeadLetter] = field(default_factory=list)

    @property
    def state(self) -> str | None:
        """A state of the trips topic, worked out without it, as that topic may have gaps. None if unknown."""
        last, stage = self.records[-1] if self.records else None, getattr(self.stored, "stage", None)
        if self.ride:
            return "assigned" if self.ride.stage == "assigned" else "on_board"
        if isinstance(self.stored, OpenOrder) and self.stored.booked:
            return "booked"
        if isinstance(self.stored, OpenOrder) or isinstance(last, Released):
            return "waiting"
        if stage == "completed" or (
            self.trips and self.trips[-1].state == "completed" and self.stored is None
        ):
            return "completed"
        if isinstance(last, Assigned):
            return "assigned" if stage == "under_way" and not self._delivered else "completed"
        if last is None:
            return self.trips[-1].state if self.trips else "ended" if self.stored else None
        return str(last.__struct_config__.tag)

    @property
    def _delivered(self) -> bool:
        return bool(self.trips) and self.trips[-1].state == "completed"

    @property
    def inferred(self) -> bool | None:
        """Whether the last stop was concluded without the driver's report. None if no stop has been made."""
        if self.ride:
            return None if self.ride.stage == "assigned" else not self.ride.pickup_reported
        if self.state != "completed":
            return None
        return self.trip.inferred if self.trip else getattr(self.stored, "stage", None) == "inferred"

    @property
    def trip(self) -> Trip | None:
        """The latest trip, unless the order has moved on without one."""
        trip = self.trips[-1] if self.trips else None
        return (
            trip if trip and trip.state == self.state and self.driver_id in (None, trip.driver_id) else None
        )


class Lookup:
    """Follows the records that mention one id. Each call reads on from the last, up to the topics' present end.

    Args:
        connection: Its user must be allowed to read the changelog.
        key: The order's or driver's id.
        look_back_s: How far back to search for an order that the dispatcher has forgotten.

    Raises:
        HailgridError: If Kafka cannot be reached, or has no cluster under the prefix. So do the methods.
    """

    def __init__(self, connection: Connection, key: str, look_back_s: float = 0.0) -> None:
        self._connection, self._key, self._look_back_s = connection, key, look_back_s
        self._cluster, self._bytes = require_cluster(connection), key.encode()
        self._offsets: dict[TopicPartition, int] = {}
        self._entries: dict[int, dict[bytes, bytes | None]] = {}
        self._changelogs: list[TopicPartition] = []
        self._outputs: list[TopicPartition] = []
        self._view = OrderView(key)

    def driver(self) -> DriverRecord | None:
        """What is stored of the driver, if it is known."""
        records = (fact for fact in self._facts() if isinstance(fact, DriverRecord))
        return next((record for record in records if record.driver.driver_id == self._key), None)

    def order(self) -> OrderView:
        """The order as it stands. Later calls update the same view."""
        view = self._view
        if not self._outputs:
            self._note_facts()
            since = (
                time.time() - self._look_back_s if view.ordered_at is None else view.ordered_at - MAX_AHEAD_S
            )
            with naming_broker(self._connection):
                run_blocking(self._seek_outputs(since))
        # The topics are not read at one instant. Facts and records agree only if no record came around the facts.
        while True:
            known = len(view.records), len(view.trips)
            self._note_facts()
            self._read(self._outputs)
            if known == (len(view.records), len(view.trips)):
                return view

    def _note_facts(self) -> None:
        view = self._view
        view.stored = view.driver_id = view.ride = None
        for fact in self._facts():
            if isinstance(fact, DriverRecord):
                if ride := fact.rides.get(self._key):
                    view.driver_id, view.ride = fact.driver.driver_id, ride
                    view.dropoff = ride.ticket.order.dropoff_lat, ride.ticket.order.dropoff_lon
            elif key_of(fact) != ("order", self._key):
                continue
            elif isinstance(fact, OpenOrder):
                order, view.stored = fact.ticket.order, fact
                view.pickup, view.ordered_at = (order.pickup_lat, order.pickup_lon), order.time
                view.dropoff = order.dropoff_lat, order.dropoff_lon
            elif isinstance(fact, ClosedOrder) and fact.order_time is not None:
                view.stored, view.pickup, view.ordered_at = fact, (fact.lat, fact.lon), fact.order_time

    def _facts(self) -> list[State]:
        """The live fleet's stored facts that mention the id. Any zone may hold them, so all are read."""
        if not self._changelogs:
            with naming_broker(self._connection):
                starts = run_blocking(restore_offsets(self._connection, range(self._cluster.grid.zones)))
            self._changelogs, self._offsets = list(starts), self._offsets | starts
        self._read(self._changelogs)
        return [
            fact
            for entries in self._entries.values()
            for fact in Stored.of(entries.items()).facts.get(None, [])
        ]

    async def _seek_outputs(self, since: float) -> None:
        topics, index = self._connection.topics, shard_of(self._key, self._cluster.output_partitions)
        with topic_admin(self._connection) as admin:
            has_trips = admin.sizes().get(topics.trips, 0) > index
        outputs = [TopicPartition(topics.assignments, index), TopicPartition(topics.dead_letters, 0)]
        outputs += [TopicPartition(topics.trips, index)] * has_trips
        async with open_reader(self._connection, dict.fromkeys(outputs), wait_ms=5) as consumer:
            ends = await consumer.end_offsets(outputs)
            found = await consumer.offsets_for_times(dict.fromkeys(outputs, max(int(since * 1000), 0)))
        self._offsets |= {tp: min(found[tp].offset, end) if found[tp] else end for tp, end in ends.items()}
        self._outputs = outputs

    def _read(self, partitions: list[TopicPartition]) -> None:
        starts = {tp: self._offsets.get(tp, 0) for tp in partitions}
        with naming_broker(self._connection):
            run_blocking(read_to_end(self._connection, starts, take=self._take))

    def _take(self, record: ConsumerRecord) -> None:
        self._offsets[TopicPartition(record.topic, record.partition)] = record.offset + 1
        topics, view, mentioned = self._connection.topics, self._view, self._bytes in (record.value or b"")
        if record.topic == topics.changelog:
            entries = self._entries.setdefault(record.partition, {})
            if mentioned:
                entries[record.key] = record.value
            else:
                entries.pop(record.key, None)
        elif record.topic == topics.dead_letters:
            if (
                mentioned
                and (letter := read_dead_letter(record.value)).order_id == self._key
                and not letter.run
            ):
                view.refusals.append(letter)
        elif record.key == self._bytes:
            read = read_trip(record.value) if record.topic == topics.trips else read_output(record.value)
            if isinstance(read, Trip) and read.run is None:
                view.trips.append(read)
            elif isinstance(read, OrderRecord) and read.run is None:
                view.records.append(read)

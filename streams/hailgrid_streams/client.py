"""Sending events to a cluster, and reading what it decides."""

import math
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

from aiokafka import TopicPartition

from hailgrid.errors import HailgridError, InputError
from hailgrid.grid import MAX_ZONES, Grid
from hailgrid.model import Advice, DriverEvent, FleetRecord, OrderEvent, OrderRecord, Trip
from hailgrid.owners import Router
from hailgrid_streams.client_thread import ClientThread
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import require_cluster
from hailgrid_streams.sending import addressed, topic_of
from hailgrid_streams.topics import topic_admin
from hailgrid_streams.topics.access import AccessDenied
from hailgrid_streams.topics.admin import TopicView
from hailgrid_streams.wire.events import Topic, decode_events, pack_events
from hailgrid_streams.wire.formats import DeadLetter, read_dead_letter, read_driver, read_output, read_trip

_Record = TypeVar("_Record")


class Client:
    """A producer of events and a consumer of decisions, for one cluster. Use it in a `with`, or `close` it.

    `connection` is a `Connection`, or a broker's HOST:PORT. Events are routed by the grid as it was when the
    client was made; if that changes, or this user may not read it, the workers forward them. Any failure of
    Kafka raises `HailgridError`.
    """

    def __init__(self, connection: Connection | str = "127.0.0.1:9092") -> None:
        self.connection = Connection(connection) if isinstance(connection, str) else connection
        with topic_admin(self.connection) as admin:
            self._found = admin.describe()
        self._router = Router(self._routing_grid())
        self._thread: ClientThread | None = None
        self._opening = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send(self, *events: OrderEvent | DriverEvent) -> None:
        """Send events, and return once the broker has them all. Many in one call are packed, which is far quicker.

        If one has a field of the wrong type, `InputError` is raised and none is sent.
        """
        for event in events:
            if not isinstance(event, OrderEvent | DriverEvent):
                raise InputError(f"only the events of hailgrid.model can be sent, not {type(event).__name__}")
        records = addressed(_as_workers_read(events), self._router, self.connection.topics)
        for topic in {record.topic for record in records}:
            self._require("Write", topic)
        self._connections().send(records)

    def assignments(self, *, from_start: bool = False, idle_s: float = math.inf) -> Iterator[OrderRecord]:
        """The committed records of the assignments topic from now on, or `from_start`.

        The iterator ends when none has come for `idle_s` seconds.
        """
        read: Any = read_output
        return self._read(self.connection.topics.assignments, read, from_start, idle_s)

    def trips(self, *, from_start: bool = False, idle_s: float = math.inf) -> Iterator[Trip]:
        """Each order's state through to its end. The arguments are those of `assignments`."""
        return self._read(self.connection.topics.trips, read_trip, from_start, idle_s)

    def drivers(self, *, from_start: bool = False, idle_s: float = math.inf) -> Iterator[FleetRecord]:
        """Each driver's state whenever it changes. The arguments are those of `assignments`.

        The tombstones of forgotten drivers are passed over. Such a driver's last state was `offline` or `silent`.
        """
        return self._read(self.connection.topics.fleet, read_driver, from_start, idle_s)

    def advice(self, *, from_start: bool = False, idle_s: float = math.inf) -> Iterator[Advice]:
        """The advice to idle drivers. The arguments are those of `assignments`."""
        read: Any = read_output
        return self._read(self.connection.topics.advice, read, from_start, idle_s)

    def dead_letters(self, *, from_start: bool = False, idle_s: float = math.inf) -> Iterator[DeadLetter]:
        """The input that could not be used. The arguments are those of `assignments`."""
        return self._read(self.connection.topics.dead_letters, read_dead_letter, from_start, idle_s)

    def close(self) -> None:
        """End every connection, those of unfinished readers too."""
        with self._opening:
            thread, self._thread = self._thread, None
        if thread:
            thread.close()

    def _connections(self) -> ClientThread:
        with self._opening:
            if self._thread is None:
                self._thread = ClientThread(self.connection)
                weakref.finalize(self, self._thread.close)
            return self._thread

    def _read(
        self, topic: str, read: Callable[[bytes], _Record], from_start: bool, idle_s: float
    ) -> Iterator[_Record]:
        """The place is taken at once, so that nothing sent after this call is missed."""
        partitions = [
            TopicPartition(topic, index) for index in range(self._require("Read", topic).partitions)
        ]
        values = self._connections().read(dict.fromkeys(partitions, 0 if from_start else None), idle_s)

        def records(
            owner: Client,
        ) -> Iterator[_Record]:  # It keeps the client, which closes when it is collected.
            yield from map(read, values)

        return records(self)

    def _routing_grid(self) -> Grid:
        """Without the right to read the real one, any grid will do that has a zone for each partition."""
        topics = self.connection.topics
        if "Read" not in self._found[topics.control].forbidden:
            return Grid(require_cluster(self.connection).grid)
        sizes = [size for name in (topics.orders, topics.drivers) if (size := self._found[name].partitions)]
        return Grid.unbalanced(min([*sizes, MAX_ZONES]) if sizes else 1)

    def _require(self, operation: str, topic: str) -> TopicView:
        """The topic, if it can be used so. Before a refusal Kafka is asked again, as rights can be granted."""
        if operation in self._found[topic].forbidden or self._found[topic].missing:
            with topic_admin(self.connection) as admin:
                self._found = admin.describe()
        if operation in self._found[topic].forbidden:
            raise AccessDenied(self.connection, operation.lower(), topic)
        if self._found[topic].missing:
            raise HailgridError(
                f"Kafka at {self.connection.broker} has no topic {topic}; see `hailgrid topics`"
            )
        return self._found[topic]


def _as_workers_read(events: tuple[OrderEvent | DriverEvent, ...]) -> Iterator[Any]:
    """Structs check no types. This does, and turns integer ids and dates into what they are on the wire."""
    topic: Topic
    for topic in ("drivers", "orders"):
        try:
            values = list(pack_events([event for event in events if topic_of(event) == topic]))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"an event cannot be sent: {error}") from None
        for value in values:
            decoded, bad_inputs = decode_events(value, topic)
            if bad_inputs:
                raise InputError(f"an event cannot be sent: {bad_inputs[0].detail}")
            yield from decoded

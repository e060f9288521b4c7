"""The live fleet as this copy of the service sees it. It needs Kafka, and not the database."""

import asyncio
import time

from aiokafka import ConsumerRecord, TopicPartition

from hailgrid.errors import HailgridError
from hailgrid.grid import Grid
from hailgrid.model import DriverEvent, OrderEvent, Position
from hailgrid.owners import Router
from hailgrid.travel import open_travel, some_points
from hailgrid_service.live.tracks import RideTracks
from hailgrid_service.metrics import ServiceMetrics
from hailgrid_service.problems import Problem
from hailgrid_service.quotes.quoter import Quoter
from hailgrid_streams.board import Board, BoardReader, read_board
from hailgrid_streams.board.board import TrackedDriver
from hailgrid_streams.board.lookout import Lookout
from hailgrid_streams.board.reader import written_by
from hailgrid_streams.connection import Connection
from hailgrid_streams.sending import EventSender, addressed
from hailgrid_streams.topics.access import AccessDenied
from hailgrid_streams.transactions import BROKER_ERRORS
from hailgrid_streams.wire.events import decode_events
from hailgrid_streams.wire.formats import Cluster, TrafficReport, WorkerStatus, read_status

SEND_TIMEOUT_S = 4.0

_POSITIONS_REST_S = 0.1
_OVERLAP_S = 2.0
"""Positions are read again from this long before, since one may have been ahead of its driver's first record."""
_WORKER_HEARD_S = 10.0


class LiveCity:
    """The drivers, the settings, the traffic and the surges; and the way to send events."""

    def __init__(self, connection: Connection, metrics: ServiceMetrics) -> None:
        self.lookout, self.board, self.tracks = Lookout(connection), Board(), RideTracks()
        self._connection, self._metrics, self._sender = connection, metrics, EventSender(connection)
        self._quoter: Quoter | None = None
        self._router = Router(Grid.unbalanced(1))
        self._tasks, self._positions_read_to = asyncio.TaskGroup(), 0.0
        self._following_positions: asyncio.Task[None] | None = None
        self._has_board, self._worker_heard_at = False, 0.0

    @property
    def problem(self) -> str | None:
        """Why this copy cannot take orders, as far as Kafka is concerned."""
        return self.lookout.problem or (None if self._has_board else "the fleet is still being read")

    @property
    def has_workers(self) -> bool:
        """Whether a worker has spoken lately."""
        return time.time() < self._worker_heard_at + _WORKER_HEARD_S

    @property
    def quoter(self) -> Quoter:
        """Raises a `Problem` until the cluster has been read. After that it stands even while Kafka is away."""
        if self._quoter is None or not self._has_board:
            raise Problem(503, "starting", str(self.problem))
        return self._quoter

    @property
    def drivers(self) -> dict[str, TrackedDriver]:
        """Raises a `Problem` until the fleet has been read."""
        if not self._has_board:
            raise Problem(503, "starting", str(self.problem))
        return self.board.drivers

    def require_kafka(self) -> None:
        """Raise a `Problem` if Kafka is known to be away."""
        if self.problem:
            raise Problem(503, "kafka_away", self.problem)

    async def send(self, *events: OrderEvent | DriverEvent) -> None:
        """Return once Kafka has the events. After a `Problem`, it may or may not have them."""
        self.require_kafka()
        try:
            async with asyncio.timeout(SEND_TIMEOUT_S):
                await self._sender.send(addressed(events, self._router, self._connection.topics))
        except BROKER_ERRORS as error:
            cause = str(error) or f"no answer in {SEND_TIMEOUT_S:g} s"
            raise Problem(
                503, "kafka_away", f"Kafka has not confirmed this ({cause}); send it again"
            ) from None

    async def run(self) -> None:
        """Follow the cluster for ever."""
        try:
            async with self._tasks:
                self._tasks.create_task(self.lookout.run(self._note_survey))
                self._tasks.create_task(self.lookout.follow(self._load_fleet, self._take_states))
        finally:
            await self._sender.close()

    async def _note_survey(self, reader: BoardReader) -> None:
        topics, cluster = self._connection.topics, reader.cluster
        reads = topics.trips, topics.fleet, topics.dead_letters, topics.drivers, topics.status
        for operation, names in (("Read", reads), ("Write", (topics.orders, topics.drivers))):
            for name in names:
                if operation in reader.found[name].forbidden or reader.found[name].hidden:
                    raise AccessDenied(self._connection, operation.lower(), name)
                if reader.found[name].missing:
                    raise HailgridError(f"there is no topic {name}; see `hailgrid topics`")
        last = self.lookout.reader
        if last is None or (last.cluster.settings, last.cluster.grid) != (cluster.settings, cluster.grid):
            self._quoter = await asyncio.to_thread(_warm_quoter, cluster)
            self._router = Router(self._quoter.grid)
        self.tracks.forget_stale(time.time())

    async def _load_fleet(self, reader: BoardReader) -> dict[TopicPartition, int]:
        """Read the board whole, and go on from just before that. The traffic is among the recent statuses."""
        topics, began = self._connection.topics, time.time()
        if self._following_positions:
            self._following_positions.cancel()
        starts = await _offsets_at(reader, topics.fleet, began + 86_400)
        self.board, self._has_board = await asyncio.to_thread(read_board, reader, "fleet"), True
        self._positions_read_to = began
        following = self.lookout.follow(self._find_positions, self._take_positions, _POSITIONS_REST_S)
        self._following_positions = self._tasks.create_task(following)
        return starts | await _offsets_at(reader, topics.status, began - 120)

    async def _find_positions(self, reader: BoardReader) -> dict[TopicPartition, int]:
        return await _offsets_at(
            reader, self._connection.topics.drivers, self._positions_read_to - _OVERLAP_S
        )

    async def _take_states(self, reader: BoardReader, records: list[ConsumerRecord]) -> None:
        for record in records:
            try:
                if record.topic == self._connection.topics.status:
                    self._note_status(read_status(record.value), record.timestamp / 1000)
                elif (news := reader.news(record)) and news.run is None:
                    self.board.note(news)
            except HailgridError:
                self._metrics.dropped.labels("unreadable_state").inc()

    def _note_status(self, status: object, written_at: float) -> None:
        if isinstance(status, WorkerStatus):
            self._worker_heard_at = written_at
            self.lookout.note_worker(status.epoch)
            self.quoter.note_surges(status.partitions, status.surges)
        elif isinstance(status, TrafficReport) and status.run is None:
            self.quoter.note_traffic(status.traffic)

    async def _take_positions(self, reader: BoardReader, records: list[ConsumerRecord]) -> None:
        board, settings, self._positions_read_to = self.board, self.quoter.settings, time.time()
        for record in records:
            for event in decode_events(record.value, "drivers")[0]:
                if type(event) is Position and event.run is None:
                    board.note_position(event, written_by(record), settings)
                    if (driver := board.drivers.get(event.driver_id)) and driver.record.seats_taken:
                        self.tracks.note(driver)
            await asyncio.sleep(0)


async def _offsets_at(reader: BoardReader, topic: str, at: float) -> dict[TopicPartition, int]:
    return await asyncio.to_thread(reader.offsets_at, reader.partitions(topic), at)


def _warm_quoter(cluster: Cluster) -> Quoter:
    """Load the roads and the kernels, so that the first request need not."""
    quoter = Quoter(cluster.settings, Grid(cluster.grid), open_travel(cluster.settings))
    for travel in (region.travel for region in quoter.regions):
        start, end = some_points(travel, 2)
        travel.covers(*start)
        travel.seconds(*start, *end)
        travel.metres(*start, *end)
        travel.route(*start, *end)
        quoter.grid.zone_of(*start)
    return quoter

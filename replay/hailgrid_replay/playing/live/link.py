"""A replay's side of the topics: it starts and ends its run, sends its events, and reads what comes back."""

import asyncio
import time
import uuid
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

import aiokafka
from aiokafka import TopicPartition
from msgspec.structs import replace

from hailgrid.errors import HailgridError
from hailgrid.grid import Grid
from hailgrid.model import Advice, DriverEvent, Event, OrderEvent, OrderRecord, Rejected, Trip
from hailgrid.owners import Router
from hailgrid.settings import Settings
from hailgrid.travel.traffic import Traffic
from hailgrid_replay.playing.live.ledger import Ledger
from hailgrid_streams.client_fixes import abandon, new_producer
from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import BROKER_ERRORS, open_reader
from hailgrid_streams.wire.events import pack_events
from hailgrid_streams.wire.formats import (
    Cluster,
    Progress,
    RunEnd,
    RunStart,
    Stride,
    Tick,
    TrafficReport,
    WorkerStatus,
    encode,
    read_dead_letter,
    read_output,
    read_report,
    read_status,
    read_trip,
)

STUCK_S = 300.0
"""How long workers that are alive may take over one step. The first may include compiling a policy."""

_KEEPALIVE_S = 1.0
_ANNOUNCE_S = 2.0
_RETRY_START_S = 0.25


class Link:
    """Every wait here ends with an error if the workers fall silent."""

    def __init__(
        self, connection: Connection, producer: Any, start: RunStart, grid: Grid, timeout_s: float
    ) -> None:
        self.ledger, self.settings = Ledger(grid.zones), start.settings
        self.models: dict[int, Traffic] = {}
        """The run's traffic models, by version."""
        self.on_output: Callable[[OrderRecord | Advice | Trip], None] = lambda message: None
        self.on_status: Callable[[WorkerStatus], None] = lambda status: None
        self._topics, self._producer, self._start, self._grid = connection.topics, producer, start, grid
        self._broker, self._timeout_s = connection.broker, timeout_s
        self._queued: dict[tuple[str, int], list[Event]] = {}
        self._news = asyncio.Event()
        self._error: BaseException | None = None
        self._worker_heard_at = self._ticked_all_at = time.monotonic()
        self._announced_at = -_ANNOUNCE_S
        self._last_tick = Tick(start.time, run=start.run)
        self._followed = False
        self._router = Router(self._grid)

    async def begin(self) -> None:
        """Return once every partition has committed the run's start."""
        began = time.monotonic()
        while self.ledger.unheard:
            for partition in range(self._grid.zones):  # To all, so that none takes the run for abandoned.
                await self._produce(self._topics.internal, partition, encode(self._start))
            retry_at = time.monotonic() + _RETRY_START_S
            while self.ledger.unheard and time.monotonic() < retry_at:
                await self.pause(_RETRY_START_S)
            if time.monotonic() > began + STUCK_S:
                raise HailgridError(f"no worker has taken up partitions {self.ledger.unheard}")

    def queue(self, events: Iterable[OrderEvent | DriverEvent]) -> None:
        """Sort events by topic and owner, for the next `send`."""
        orders, drivers, run = self._topics.orders, self._topics.drivers, self._start.run
        partition_of = self._router.partition_of
        for event in events:
            topic = orders if isinstance(event, OrderEvent) else drivers
            self._queued.setdefault((topic, partition_of(event)), []).append(replace(event, run=run))

    async def send(
        self,
        now: float,
        *,
        speedup: float = 0.0,
        decide: bool = False,
        held: bool = False,
        to: Iterable[int] = (),
    ) -> None:
        """Send what is queued, each record behind a tick; and the tick alone to the partitions in `to`."""
        new_pace = speedup != self._last_tick.speedup
        self._last_tick = tick = Tick(now, speedup, decide, held, run=self._start.run)
        queued, self._queued = self._queued, {}
        clock = time.monotonic()
        if new_pace or clock > self._ticked_all_at + _KEEPALIVE_S:
            self._ticked_all_at, to = clock, range(self._grid.zones)
            for partition in to if speedup or new_pace else ():  # A shard judges silence by these ticks.
                queued.setdefault((self._topics.drivers, partition), [])
        for partition in to:
            queued.setdefault((self._topics.orders, partition), [])
        for (topic, partition), events in queued.items():
            for value in pack_events(events, first=tick):
                self.ledger.ticks_sent[partition] += 1
                await self._produce(topic, partition, value)
        if clock > self._announced_at + _ANNOUNCE_S:
            self._announced_at = clock
            await self._produce(self._topics.status, 0, encode(self._start))

    async def close_stride(self, times: list[float], *, followed: bool) -> None:
        """Have the workers play the steps that were sent as `held`. If `followed`, another stride comes at once."""
        ledger, self._followed = self.ledger, followed
        for partition in range(self._grid.zones):
            ledger.ticks_sent[partition] += 1
            stride = Stride(times, ledger.ticks_sent[partition], ledger.messages_to(partition), followed)
            await self._produce(
                self._topics.orders, partition, encode(replace(self._last_tick, stride=stride))
            )

    async def drain(self) -> None:
        """Wait until nothing of the run is on its way."""
        if self._followed:  # No stride follows after all, so the workers must not wait for one.
            self._followed = False
            await self.send(self._last_tick.time, decide=True, to=range(self._grid.zones))
        await self._wait_for(lambda: self.ledger.drained)

    async def catch_up(self) -> None:
        """Wait for the events sent, the proposals that they caused, and those assignments; not for what follows.

        A stride that is followed waits only for each worker's one transaction.
        """
        ledger = self.ledger
        await self._wait_for(lambda: ledger.ticked)
        if not self._followed:
            await self._wait_for(partial(ledger.has_delivered, dict(ledger.tallies)))
        await self._wait_for(partial(ledger.has_read, dict(ledger.tallies)))

    async def read_last_trips(self) -> None:
        """Wait for the trips still on their way. Workers may have dropped some, so not for longer than a worker."""
        until = time.monotonic() + self._timeout_s
        await self._wait_for(lambda: self.ledger.trips_unread <= 0 or time.monotonic() > until)

    async def read_last_models(self) -> None:
        """Wait for the traffic models that the workers have made. One is lost if its worker died before reporting."""
        made, until = self.ledger.counts().get(("traffic", "models"), 0), time.monotonic() + self._timeout_s
        regions = len(self._grid.regions)

        def known_made() -> int:
            """The regions take the versions in turn, so each one's latest tells how many it has made."""
            latest = {(version - 1) % regions: version for version in sorted(self.models)}
            return sum(-(-version // regions) for version in latest.values())

        await self._wait_for(lambda: known_made() >= made or time.monotonic() > until)

    async def _wait_for(self, condition: Callable[[], bool]) -> None:
        began = time.monotonic()
        while not condition():
            await self.stand(_KEEPALIVE_S)
            if time.monotonic() > began + STUCK_S:
                raise HailgridError(f"the workers have not finished a step in {STUCK_S:g} s; see their logs")

    async def stand(self, seconds: float) -> None:
        """`pause` while the clock stands, saying now and then that the replay is still there."""
        await self.pause(min(seconds, _KEEPALIVE_S))
        if time.monotonic() > self._ticked_all_at + 5 * _KEEPALIVE_S:
            await self.send(self._last_tick.time, decide=self._last_tick.decide)

    async def pause(self, seconds: float) -> None:
        """Wait this long, or until something has been read."""
        timer = asyncio.get_running_loop().call_later(seconds, self._news.set)
        await self._news.wait()
        self._news.clear()
        timer.cancel()
        if self._error:
            raise self._error
        if time.monotonic() > self._worker_heard_at + self._timeout_s:
            raise HailgridError(
                f"no worker at {self._broker} has answered for {self._timeout_s:g} s; "
                "start some with `hailgrid up` or `hailgrid worker`, or if they are only slow, raise --worker-timeout"
            )

    async def end(self) -> None:
        """Have the workers drop the run. If this does not arrive, they drop it within a minute."""
        value, topics = encode(RunEnd(self._start.run)), self._topics
        with suppress(*BROKER_ERRORS):
            async with asyncio.timeout(3.0):
                for partition in range(self._grid.zones):
                    await self._produce(topics.internal, partition, value)
                await self._produce(topics.status, 0, value)
                await self._producer.flush()

    async def read(self, consumer: aiokafka.AIOKafkaConsumer) -> None:
        """Runs beside the rest for as long as the link is open."""
        try:
            while True:
                for partition, records in (await consumer.getmany(timeout_ms=1000)).items():
                    for record in records:
                        self._take(partition.topic, record.value)
                    self._news.set()
        except Exception as error:
            self._error = error

    def _take(self, topic: str, value: bytes) -> None:
        topics, run = self._topics, self._start.run
        if topic == topics.progress:
            self._worker_heard_at = time.monotonic()
            for progress in read_report(value).progress:
                if progress.run == run:
                    self._take_progress(progress)
        elif topic == topics.status:
            if isinstance(status := read_status(value), WorkerStatus):
                self._worker_heard_at = time.monotonic()
                self.on_status(status)
            elif isinstance(status, TrafficReport) and status.run == run:
                self.models[status.traffic.version] = status.traffic
        elif topic == topics.trips:
            if (trip := read_trip(value)).run == run:
                self.ledger.trips_read += 1
                self.on_output(trip)
        elif topic == topics.dead_letters:
            if (letter := read_dead_letter(value)).run == run:
                self.ledger.outputs_read += 1
                if letter.order_id is not None and letter.value.startswith(b'{"type":"order"'):
                    self.on_output(Rejected(letter.order_id, self._last_tick.time, 1, letter.cause, run=run))
        elif (message := read_output(value)).run == run:
            self.ledger.outputs_read += 1
            self.on_output(message)

    def _take_progress(self, progress: Progress) -> None:
        if progress.tally is None:
            raise HailgridError(
                f"the worker of partition {progress.partition} ended the replay: {progress.error}"
            )
        if progress.live_orders and progress.partition not in self.ledger.tallies:
            raise HailgridError(
                "this cluster has live orders open, which a replay would delay; use one with another --prefix"
            )
        self.ledger.note(progress, progress.tally)

    async def _produce(self, topic: str, partition: int, value: bytes) -> None:
        (await self._producer.send(topic, value, partition=partition)).add_done_callback(self._on_sent)

    def _on_sent(self, sent: asyncio.Future[Any]) -> None:
        if not sent.cancelled() and sent.exception():
            self._error = self._error or sent.exception()


@asynccontextmanager
async def open_link(
    connection: Connection,
    cluster: Cluster,
    grid: Grid,
    settings: Settings,
    now: float,
    timeout_s: float,
    *,
    trips: bool = False,
) -> AsyncIterator[Link]:
    """A run that has begun at `now`, and that ends with the block. With `trips`, that topic is read too."""
    topics = connection.topics
    wanted = {topics.assignments: True, topics.advice: settings.reposition, topics.trips: trips}
    partitions = [
        *(TopicPartition(topic, 0) for topic in (topics.progress, topics.status, topics.dead_letters)),
        *(
            TopicPartition(topic, number)
            for topic in wanted
            if wanted[topic]
            for number in range(cluster.output_partitions)
        ),
    ]
    producer = new_producer(
        connection,
        client_id="hailgrid-replay",
        enable_idempotence=True,
        max_batch_size=512 << 10,
        request_timeout_ms=int(max(timeout_s, 10) * 1000),
    )
    try:
        await producer.start()
        async with open_reader(connection, dict.fromkeys(partitions), wait_ms=200) as consumer:
            start = RunStart(uuid.uuid4().hex[:10], grid.spec, settings, now)
            link = Link(connection, producer, start, grid, timeout_s)
            reader = asyncio.create_task(link.read(consumer))
            try:
                await link.begin()
                yield link
            finally:
                reader.cancel()
                await link.end()
    finally:
        await abandon(producer)

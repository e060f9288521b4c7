"""What the Kafka benchmarks share: a cluster of their own, and New York's peak as a live load on it.

Every event is a record of its own.
"""

import asyncio
import gc
import math
import os
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import aiokafka
import numpy as np
import psutil
from aiokafka import TopicPartition

from hailgrid.grid import Grid
from hailgrid.grid.regions import longest_pickup_m
from hailgrid.model import Advice, Assigned, Order
from hailgrid.owners import Router, State, key_of, owner_of
from hailgrid.settings import Settings
from hailgrid_ops.bench.figures import Bench
from hailgrid_ops.bench.kafka_fleet import CARS, ORDERS_PER_S, PAST_S, LoadFleet, in_cities
from hailgrid_ops.bench.kafka_workers import Workers
from hailgrid_ops.bench.workloads import rush_hour
from hailgrid_ops.broker import Broker
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import Writer, open_reader
from hailgrid_streams.wire.changelog import fact_entry
from hailgrid_streams.wire.events import pack_events
from hailgrid_streams.wire.formats import encode, read_output

LINGER_S = 0.025
"""Positions are sent this often, as a gateway would. An order is sent when it is due, by another producer."""
WARM_UP_S = 12.0
"""Of load that is not measured: every car reports, the forecasts are made, and the broker's code is compiled."""


@contextmanager
def own_broker() -> Iterator[Broker]:
    """Its data goes when the block ends."""
    with (
        tempfile.TemporaryDirectory(prefix="hailgrid-bench-") as directory,
        Broker(Path(directory)) as broker,
    ):
        yield broker


@contextmanager
def loaded_cluster(
    bench: Bench,
    broker: Broker,
    partitions: int,
    count: int,
    policy: str = "multi-req",
    *,
    cities: int = 1,
    by_id: bool = False,
    **options: Any,
) -> Iterator[tuple[Workers, "Load"]]:
    """Workers that have restored a fleet in the midst of its work, and are warm. `options` are those of `Workers`.

    With several `cities`, the same cars and orders a second are shared among them.
    """
    connection = Connection(broker.address, f"b{uuid.uuid4().hex[:8]}")
    orders = in_cities([trip.order for trip in rush_hour(bench).trace.trips()], cities)
    settings = Settings(policy=policy, silent_after_s=3600, traffic="fixed")
    lats, lons = [o.pickup_lat for o in orders], [o.pickup_lon for o in orders]
    grid = Grid.balanced(lats, lons, partitions, reach_m=longest_pickup_m(settings))
    ensure_cluster(connection, grid, settings)
    fleet = LoadFleet(orders, 200 if bench.quick else CARS)
    asyncio.run(_store(connection, fleet.past(grid, settings, 60 if bench.quick else PAST_S)))
    options.setdefault("session_s", 20)
    with Workers(connection, broker.directory / connection.prefix, **options) as workers:
        workers.settle(count)
        load = Load(connection, grid, fleet, by_id=by_id)
        if not bench.quick:
            asyncio.run(load.play(WARM_UP_S))
        yield workers, load


async def _store(connection: Connection, facts: dict[int, list[State]]) -> None:
    writer, topic = Writer(connection, "bench"), connection.topics.changelog
    try:
        await writer.start()
        await writer.commit(
            {
                (topic, index): [fact_entry(None, key_of(s), s) for s in states]
                for index, states in facts.items()
            }
        )
    finally:
        await writer.close()


@dataclass
class Played:
    """Each assignment's latency from its cause, and from its order; and the events sent."""

    latencies_s: list[float] = field(default_factory=list)
    delays_s: list[float] = field(default_factory=list)
    events: int = 0
    orders: int = 0
    steal: float = 0.0
    """The share of CPU time that the host gave to other virtual machines meanwhile."""
    load_average: float = 0.0

    @classmethod
    def together(cls, parts: Sequence["Played"]) -> "Played":
        """Several of equal length as one."""
        return cls(
            [latency for part in parts for latency in part.latencies_s],
            [delay for part in parts for delay in part.delays_s],
            sum(part.events for part in parts),
            sum(part.orders for part in parts),
            sum(part.steal for part in parts) / len(parts),
            sum(part.load_average for part in parts) / len(parts),
        )

    @property
    def conditions(self) -> str:
        return f"{len(self.latencies_s):,} assignments, steal {self.steal:.1%}, load average {self.load_average:.1f}"

    def latency_ms(self, share: float) -> float:
        return float(np.percentile(self.latencies_s, share)) * 1000 if self.latencies_s else math.inf


class Load:
    """Plays a fleet against a cluster. The fleet keeps its state from one `play` to the next.

    With `by_id`, drivers' events are partitioned as by a producer that knows nothing of regions.
    """

    def __init__(self, connection: Connection, grid: Grid, fleet: LoadFleet, *, by_id: bool = False) -> None:
        self._partition_of = partial(owner_of, grid=grid) if by_id else Router(grid).partition_of
        self.connection, self.fleet, self._grid = connection, fleet, grid
        self._due: dict[str, float] = {}

    async def send(
        self, producer: aiokafka.AIOKafkaProducer, events: Iterable[Any], *, packed: bool = False
    ) -> None:
        topics = self.connection.topics
        groups: dict[tuple[str, int], list[Any]] = {}
        for event in events:
            topic = topics.orders if type(event) is Order else topics.drivers
            groups.setdefault((topic, self._partition_of(event)), []).append(event)
        for (topic, partition), group in groups.items():
            for value in pack_events(group) if packed else map(encode, group):
                await producer.send(topic, value, partition=partition)

    def producer(self) -> aiokafka.AIOKafkaProducer:
        return aiokafka.AIOKafkaProducer(**self.connection.client_arguments(), max_batch_size=128 << 10)

    async def play(self, seconds: float, factor: float = 1.0) -> Played:
        """`factor` times the peak's rates. Times are those at which events were due, however late they leave."""
        gc.collect()
        gc.freeze()  # Or the collector's walks over the fleet would hold up orders, and count as latency.
        played, self._due, cpu, fleet = Played(), {}, psutil.cpu_times(), self.fleet
        async with self.producer() as riders, self.producer() as drivers, self._reader() as reader:

            async def read() -> None:
                while True:
                    self._take(await reader.getmany(timeout_ms=1000), played)

            reading = asyncio.create_task(read())
            order_at = report_at = began = time.time()
            reported = 0
            while (due := min(order_at, report_at)) < began + seconds:
                await asyncio.sleep(due - time.time())
                while order_at <= min(time.time(), began + seconds):
                    order = fleet.order(order_at)
                    self._due[order.order_id], played.orders = order_at, played.orders + 1
                    await self.send(riders, [order])
                    order_at += fleet.chance.expovariate(ORDERS_PER_S * factor)
                if report_at <= time.time():
                    owed = int((report_at - began) * factor * fleet.reports_per_s) - reported
                    await self.send(drivers, events := fleet.reports(owed, report_at))
                    reported, report_at = reported + owed, report_at + LINGER_S
                    played.events += len(events)
            played.events += played.orders
            answered = -1
            while answered < len(played.delays_s):  # Until a second passes with no late assignment.
                answered = len(played.delays_s)
                await asyncio.sleep(1.0)
            reading.cancel()
        after = psutil.cpu_times()
        gc.unfreeze()
        played.steal = (getattr(after, "steal", 0) - getattr(cpu, "steal", 0)) / (sum(after) - sum(cpu))
        played.load_average = os.getloadavg()[0]
        return played

    def _reader(self) -> Any:
        partitions = [TopicPartition(self.connection.topics.assignments, n) for n in range(self._grid.zones)]
        return open_reader(self.connection, dict.fromkeys(partitions), wait_ms=500)

    def _take(self, fetched: dict[Any, list[Any]], played: Played) -> None:
        now = time.time()
        for record in (read_output(record.value) for records in fetched.values() for record in records):
            if not isinstance(record, Advice):
                self.fleet.observe(record)
            if (
                isinstance(record, Assigned)
                and record.order_id in self._due
                and record.cause_time is not None
            ):
                played.latencies_s.append(now - record.cause_time)
                played.delays_s.append(now - self._due[record.order_id])

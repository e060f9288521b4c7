"""The HTTP service beside Kafka itself: from an order to its assignment, and the CPU for New York's peak.

One cluster is played in turns: through Kafka with no service running, and then through a new copy of the service.
The policy is `nearest`, which adds no wait of its own to either side.
"""

import asyncio
import gc
import tempfile
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import aiohttp
import msgspec
import numpy as np
import psutil
from aiokafka import TopicPartition

from benchmarks import SHARED, existing, run_script
from hailgrid.grid import Grid
from hailgrid.model import Assigned, DriverEvent, Order
from hailgrid.owners import Router
from hailgrid_ops import processes
from hailgrid_ops.bench.figures import Bench
from hailgrid_ops.bench.kafka_fleet import ORDERS_PER_S
from hailgrid_ops.bench.kafka_load import Load, loaded_cluster, own_broker
from hailgrid_ops.cluster.service import local_service, start_service, wait_until_serving
from hailgrid_service.options import SQLITE_FILE, ServiceOptions
from hailgrid_service.records.database import Database
from hailgrid_service.records.tokens import Party, create_token
from hailgrid_streams.control import require_cluster
from hailgrid_streams.sending import EventSender, addressed
from hailgrid_streams.transactions import open_reader
from hailgrid_streams.wire.formats import read_output

PARTITIONS = 4
QUOTES_PER_S = 40.0
BATCH_EVERY_S = 0.1
WARM_UP_S = 4.0
_CONNECTIONS = 64


@dataclass
class Serving:
    """A running copy, and the headers of a booking site and of a gateway of trackers."""

    url: str
    process: psutil.Process
    booker: dict[str, str]
    desk: dict[str, str]

    @property
    def cpu_s(self) -> float:
        return float(sum(self.process.cpu_times()[:2]))


@dataclass
class Turn:
    """What one side's turns have measured."""

    latencies_ms: list[float] = field(default_factory=list)
    quotes_ms: list[float] = field(default_factory=list)
    orders: int = 0
    events: int = 0
    seconds: float = 0.0
    cpu_s: float = 0.0


@contextmanager
def serving(load: Load, database: str) -> Iterator[Serving]:
    """A copy of the service. Its SQLite file, if it has no other `database`, is new."""
    with tempfile.TemporaryDirectory() as name:
        folder, headers = Path(name), {}
        with closing(Database(database or folder / SQLITE_FILE)) as records, records.writing() as sql:
            for role in ("booker", "desk"):
                token = create_token(sql, Party(role, role, None), beside=True)
                headers[role] = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        wanted = local_service(ServiceOptions(requests_per_s=1e6), 0, database or None)
        entry = start_service(folder, load.connection, wanted, detach=False)
        try:
            wait_until_serving(folder, entry)
            process = psutil.Process(entry.process.pid)
            while process.cpu_percent(1.0) > 10:  # It records what the topics already hold.
                pass
            yield Serving(entry.url, process, headers["booker"], headers["desk"])
        finally:
            processes.stop([entry.process], 5.0)


class Player:
    """Plays the fleet through a copy of the service, or with none straight through Kafka."""

    def __init__(self, load: Load, service: Serving | None, http: aiohttp.ClientSession) -> None:
        self._fleet, self._connection, self._service, self._http = load.fleet, load.connection, service, http
        self._router = Router(Grid(require_cluster(load.connection).grid))
        self._riders, self._drivers = EventSender(load.connection), EventSender(load.connection)
        self._sent_at: dict[str, float] = {}
        self.turn = Turn()

    async def play(self, seconds: float, at_peak: bool, turn: Turn) -> None:
        """Warm up, and then add to `turn`. Without `at_peak` there are only orders."""
        chance = self._fleet.chance
        listeners = [asyncio.create_task(self._read_assignments())]
        if self._service:
            listeners.append(asyncio.create_task(self._read_stream(self._service)))
        for length_s, self.turn in ((WARM_UP_S, Turn()), (seconds, turn)):
            began, cpu_s = time.time(), self._service.cpu_s if self._service else 0.0
            kinds = [(self._order, lambda: chance.expovariate(ORDERS_PER_S))]
            if at_peak:
                kinds.append((self._report, lambda: BATCH_EVERY_S))
            if at_peak and self._service:
                kinds.append((self._quote, lambda: chance.expovariate(QUOTES_PER_S)))
            await asyncio.gather(*(_repeat(act, gap_s, began + length_s) for act, gap_s in kinds))
            self.turn.seconds += time.time() - began
            self.turn.cpu_s += self._service.cpu_s - cpu_s if self._service else 0.0
            await asyncio.sleep(0.5)
        for listener in listeners:
            listener.cancel()
        await asyncio.gather(*listeners, self._riders.close(), self._drivers.close(), return_exceptions=True)

    async def single_positions(self, service: Serving, seconds: float) -> tuple[float, float]:
        """As many as it takes, one a request. Gives how many that was a second, and a second of its CPU."""
        count, until, cpu_s = 0, time.time() + seconds, service.cpu_s

        async def phone() -> None:
            nonlocal count
            while time.time() < until:
                for event in self._fleet.reports(1, time.time()):
                    await self._post(f"/v1/drivers/{event.driver_id}/events", event, service.desk)
                    count += 1

        await asyncio.gather(*(phone() for _ in range(_CONNECTIONS)))
        return count / seconds, count / (service.cpu_s - cpu_s)

    async def _order(self) -> None:
        order = self._fleet.order(time.time())
        self._sent_at[order.order_id], self.turn.orders = time.perf_counter(), self.turn.orders + 1
        if self._service:
            await self._post("/v1/orders", order, self._service.booker | {"Idempotency-Key": order.order_id})
        else:
            await self._send(self._riders, [order])

    async def _quote(self) -> None:
        assert self._service
        began = time.perf_counter()
        await self._post(
            "/v1/quotes",
            msgspec.structs.replace(self._fleet.order(time.time()), price=None),
            self._service.booker,
        )
        self.turn.quotes_ms.append(1000 * (time.perf_counter() - began))

    async def _report(self) -> None:
        events = self._fleet.reports(round(self._fleet.reports_per_s * BATCH_EVERY_S), time.time())
        await (
            self._post("/v1/driver-events", events, self._service.desk)
            if self._service
            else self._send(self._drivers, events)
        )
        self.turn.events += len(events)

    async def _send(self, sender: EventSender, events: Sequence[Order | DriverEvent]) -> None:
        await sender.send(addressed(events, self._router, self._connection.topics))

    async def _post(self, path: str, body: object, headers: dict[str, str]) -> None:
        async with self._http.post(path, data=msgspec.json.encode(body), headers=headers) as answer:
            text = await answer.read()
            if answer.status >= 300:
                raise SystemExit(f"{path} answered {text!r}")

    async def _read_assignments(self) -> None:
        """On both sides, this is how the cars learn their plans."""
        partitions = [
            TopicPartition(self._connection.topics.assignments, index) for index in range(PARTITIONS)
        ]
        async with open_reader(self._connection, dict.fromkeys(partitions), wait_ms=500) as consumer:
            async for message in consumer:
                record: Any = read_output(message.value)
                if isinstance(record, Assigned) and not self._service:
                    self._note_assigned(record.order_id)
                self._fleet.observe(record)

    async def _read_stream(self, service: Serving) -> None:
        async with self._http.get("/v1/events", headers=service.booker) as answer:
            async for line in answer.content:
                if (
                    line.startswith(b"data:")
                    and (trip := msgspec.json.decode(line[5:]))["state"] == "assigned"
                ):
                    self._note_assigned(trip["order_id"])

    def _note_assigned(self, order_id: str) -> None:
        if sent_at := self._sent_at.pop(order_id, None):
            self.turn.latencies_ms.append(1000 * (time.perf_counter() - sent_at))


async def _repeat(
    act: Callable[[], Coroutine[Any, Any, None]], gap_s: Callable[[], float], until: float
) -> None:
    """Each act begins when it is due, however slow the last one is."""
    due = time.time()
    async with asyncio.TaskGroup() as tasks:
        while (due := due + gap_s()) < until:
            await asyncio.sleep(due - time.time())
            tasks.create_task(act())


async def _take_turns(load: Load, service: Serving | None, seconds: float, turns: dict[bool, Turn]) -> None:
    for at_peak, turn in turns.items():
        gc.collect()
        gc.freeze()  # Or the collector's walks over the fleet would count as latency.
        async with aiohttp.ClientSession(
            service.url if service else None, timeout=aiohttp.ClientTimeout()
        ) as http:
            await Player(load, service, http).play(seconds, at_peak, turn)


async def _single_positions(load: Load, service: Serving) -> tuple[float, float]:
    async with aiohttp.ClientSession(service.url) as http:
        return await Player(load, service, http).single_positions(service, 8.0)


def main(seconds: float = 20.0, rounds: int = 3, database: str = "") -> None:
    """`--database` is the URL of an empty PostgreSQL database; without it, SQLite is used."""
    bench = Bench(existing(SHARED / "scenarios/evening"), Path(tempfile.gettempdir()))
    direct, served = ({at_peak: Turn() for at_peak in (False, True)} for _ in range(2))
    with own_broker() as broker, loaded_cluster(bench, broker, PARTITIONS, 1, "nearest") as (_, load):
        for last in [False] * (rounds - 1) + [True]:
            asyncio.run(_take_turns(load, None, seconds, direct))
            with serving(load, database) as service:
                asyncio.run(_take_turns(load, service, seconds, served))
                if last:
                    singles = asyncio.run(_single_positions(load, service))
                    memory_mb = service.process.memory_info().rss / 1e6
    for at_peak, name in ((False, "8 orders a second alone"), (True, "New York's peak")):
        kafka, http = direct[at_peak], served[at_peak]
        assigned = (f"{len(turn.latencies_ms)} of {turn.orders}" for turn in (http, kafka))
        print("{}: {} orders were assigned by HTTP, and {} by Kafka".format(name, *assigned))
        for share in (50, 99):
            by_kafka, by_http = (float(np.percentile(turn.latencies_ms, share)) for turn in (kafka, http))
            print(
                f"  p{share}: {by_http:.1f} ms by HTTP, {by_kafka:.1f} ms by Kafka, {by_http / by_kafka:.2f} times"
            )
        rates = f"{http.events / http.seconds:,.0f} drivers' events and {len(http.quotes_ms) / http.seconds:.0f} quotes"
        print(f"  The service used {http.cpu_s / http.seconds:.0%} of a core, with {rates} a second")
    print(
        "Quotes at the peak: p50 {:.1f} ms, p99 {:.1f} ms".format(
            *np.percentile(served[True].quotes_ms, (50, 99))
        )
    )
    print(
        "One position a request: {:,.0f} a second, and {:,.0f} a second of the service's CPU".format(*singles)
    )
    print(f"The service held {memory_mb:,.0f} MB")


if __name__ == "__main__":
    run_script(main)

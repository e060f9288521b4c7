"""The two programs that the Kafka benchmarks compare a worker with.

`idle-agent BROKER TOPIC COUNT` is a stock Faust agent that does nothing; it prints its seconds and CPU seconds
for COUNT records. `worker ...` is the real worker, with a relay in place of the deciders.
"""

import asyncio
import math
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from hailgrid.grid import Grid
from hailgrid.model import Assigned, Order, Position, Stop, Waypoint
from hailgrid.owners import Output, shard_of
from hailgrid.owners.protocol.messages import IdlePositions, Proposal, Ticket, Verdict


class Relay:
    """Deciders that decide nothing: an order takes two hops and an answer, and half the positions go on."""

    def __init__(self, index: int, grid: Grid, *settings: Any, **modes: Any) -> None:
        self.now, self.learnt = -math.inf, None
        self.paused = self.catching_up = False
        self._index, self._zones, self._output = index, grid.zones, Output()
        self.zone = SimpleNamespace(orders=SimpleNamespace(open={}), catch_up_soon=lambda: None)
        self.shard = SimpleNamespace(records={})

    def receive(self, batch: Iterable[Any], now: float) -> None:
        moves, send = IdlePositions([], [], []), self._output.messages.append
        for message in batch:
            if type(message) is Position and ord(message.driver_id[-1]) % 2:
                moves.driver_ids.append(message.driver_id)
                moves.lats.append(message.lat)
                moves.lons.append(message.lon)
            elif type(message) is Order:
                car = f"c{message.order_id[1:]}"
                proposal = Proposal(self._index, car, 1, now, message.time, (Ticket(message, 0.0),))
                send((shard_of(car, self._zones), proposal))
            elif type(message) is Proposal:
                order, car = message.tickets[0].order, message.driver_id
                plan = (Stop(order.order_id, "dropoff", order.dropoff_lat, order.dropoff_lon, now),)
                facts = (
                    order.order_id,
                    car,
                    now,
                    1,
                    now,
                    now,
                    plan,
                    Waypoint(order.pickup_lat, order.pickup_lon, now),
                    1,
                    message.zone,
                    "relay",
                )
                self._output.records.append(Assigned(*facts, cause_time=message.cause_time))
                send((message.zone, Verdict(car, (order.order_id,))))
        if moves.driver_ids:
            self._output.messages += [(zone, moves) for zone in range(self._zones)]

    def restore(self, states: Any, now: float) -> None:
        """It stores nothing."""

    def retell(self, now: float) -> None:
        """It has no order or driver to tell of."""

    def fall_behind(self) -> None:
        """It decides nothing that a backlog could spoil."""

    def surges(self, now: float) -> dict[int, float]:
        return {}

    def next_timer(self) -> float:
        return math.inf

    def take(self) -> Output:
        output, self._output = self._output, Output()
        return output


async def idle_agent(broker: str, topic: str, count: int, directory: str) -> None:
    import faust

    app = faust.App(
        f"idle-{uuid.uuid4().hex}",
        broker=f"kafka://{broker}",
        datadir=directory,
        web_enabled=False,
        topic_disable_leader=True,
        value_serializer="raw",
        stream_buffer_maxsize=1_000_000,  # With the default it sleeps for a second whenever that is full.
    )
    done = asyncio.Event()

    @app.agent(app.topic(topic))
    async def do_nothing(stream: Any) -> None:
        seen = 0
        async for _ in stream:
            seen += 1
            if seen == 100:
                began, cpu = time.perf_counter(), time.process_time()
            elif seen == 100 + count:
                print(time.perf_counter() - began, time.process_time() - cpu, flush=True)
                done.set()

    await app.start()
    await done.wait()


if __name__ == "__main__":
    if sys.argv[1] == "idle-agent":
        with tempfile.TemporaryDirectory() as scratch:
            asyncio.new_event_loop().run_until_complete(
                idle_agent(sys.argv[2], sys.argv[3], int(sys.argv[4]), scratch)
            )
        os._exit(0)
    from hailgrid_ops.cli import main
    from hailgrid_streams.worker import live_task

    live_task.Partition = Relay  # type: ignore[assignment,attr-defined]
    main()

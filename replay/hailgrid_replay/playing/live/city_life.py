"""Simulated cars and riders that live in a cluster's real fleet, by the wall clock. The demo's console is among them.

Unlike a replay's, their events have no `run`. So the dispatcher gives these cars anyone's order, and they drive it.
"""

import queue
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle, islice

from hailgrid.errors import HailgridError
from hailgrid.model import Advice, FleetRecord, Order, OrderRecord
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.playing.world import World
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection

CARS = 40
ORDER_EVERY_S = 30.0
ORDERS = 3000
"""After these, the cars have only the orders that others place."""

_STEP_S = 0.25
_LAST_SEND_S = 2.0

_Told = OrderRecord | Advice | FleetRecord


@contextmanager
def city_life(
    connection: Connection,
    model: Workload,
    settings: Settings,
    cars: int = CARS,
    order_every_s: float = ORDER_EVERY_S,
) -> Iterator[None]:
    """Keep some cars at work until the block ends, with riders who go where those of `model` do."""
    world = World(_from_now(model, cars, order_every_s), settings, open_travel(settings))
    told, ended = queue.SimpleQueue[_Told](), threading.Event()

    def listen(records: Iterator[_Told]) -> None:
        for record in records:
            if record.run is None:
                told.put(record)

    def live(client: Client) -> None:
        while not ended.wait(_STEP_S):
            while not told.empty():
                world.observe(told.get())
            with suppress(HailgridError):  # Like phones in a dead spot, they lose what they could not send.
                client.send(*world.events_until(time.time()))

    with Client(connection) as client:
        for records in (client.assignments(), client.advice(), client.drivers()):
            threading.Thread(target=listen, args=[records], daemon=True).start()
        (living := threading.Thread(target=live, args=[client], daemon=True)).start()
        try:
            yield
        finally:
            ended.set()
            living.join(_LAST_SEND_S)


def _from_now(model: Workload, cars: int, order_every_s: float) -> Workload:
    now, rides = time.time(), [trip.order for trip in islice(model.trace.trips(), ORDERS)]
    trips = [
        Trip(
            Order(
                f"sim{n}",
                now + n * order_every_s,
                it.pickup_lat,
                it.pickup_lon,
                it.dropoff_lat,
                it.dropoff_lon,
            )
        )
        for n, it in enumerate(islice(cycle(rides), ORDERS))
    ]
    return Workload(Trace.of(trips), fleet=cars, roam=True)

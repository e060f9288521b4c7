"""Three cities on a real broker. Cars go from one to the next, through a repartition and a killed worker."""

import signal
import time
from contextlib import closing
from dataclasses import replace

import pytest
from kafka import KafkaProducer

from hailgrid.grid import Grid
from hailgrid.model import Assigned, DroppedOff, Online, Order
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.board import BoardReader, read_board
from hailgrid_streams.client import Client
from hailgrid_streams.repartition import repartition
from hailgrid_streams.wire.formats import encode
from tests.support.live_fleet import SETTINGS
from tests.support.local import eventually

pytestmark = pytest.mark.kafka

CITIES, CARS = 3, 30


def door(city, number):
    """Each is out of the others' reach, so an order there can have only the car that is there."""
    return 40.0 + 2 * (city % CITIES) + number // 6 / 50, -3.7 + number % 6 / 40


def test_cars_serve_city_after_city_whoever_produces(connection, tmp_path):
    settings = replace(SETTINGS, policy="nearest", speed_kmh=20, max_pickup_s=60, expire_after_s=120)
    ensure_cluster(connection, Grid.unbalanced(2), settings)
    with (
        Workers(connection, tmp_path, session_s=6) as workers,
        Client(connection) as stale_client,
        closing(KafkaProducer(bootstrap_servers=connection.broker)) as producer,
    ):
        workers.settle(2)
        records, versions = stale_client.assignments(idle_s=PATIENCE_S), {}

        def by_key(*events):
            for event in events:
                topic = connection.topics.orders if isinstance(event, Order) else connection.topics.drivers
                producer.send(topic, encode(event), key=getattr(event, "driver_id", "order").encode())

        def ride_on(leg, send, midway=lambda: None):
            """Car n is in city n + leg, and takes a rider to the next."""
            send(
                *(
                    Order(f"{leg}/{n}", time.time(), *door(n + leg, n), *door(n + leg + 1, n))
                    for n in range(CARS)
                )
            )
            assigned = {record.order_id: record for record in (next(records) for _ in range(CARS))}
            for n in range(CARS):
                record = assigned[f"{leg}/{n}"]
                assert isinstance(record, Assigned) and record.driver_id == f"c{n}"
                assert record.version > versions.get(n, 0)
                versions[n] = record.version
            midway()
            send(*(DroppedOff(f"c{n}", time.time(), f"{leg}/{n}") for n in range(CARS)))

        def into_regions():
            assert len(repartition(connection, 6).cluster.grid.regions) == CITIES

        stale_client.send(*(Online(f"c{n}", time.time(), *door(n, n)) for n in range(CARS)))
        ride_on(0, stale_client.send, into_regions)
        ride_on(1, stale_client.send)
        with Client(connection) as client:
            ride_on(2, client.send)
            workers.alive[0].signal(signal.SIGKILL)
            ride_on(3, by_key)
            ride_on(4, client.send)

        def states():
            drivers = read_board(BoardReader(connection), "fleet").drivers
            return {name: (each.record.state, each.lat, each.lon) for name, each in drivers.items()}

        eventually(lambda: states() == {f"c{n}": ("idle", *door(n + 5, n)) for n in range(CARS)})
        told = {}
        for record in stale_client.drivers(from_start=True, idle_s=0.5):  # Several shards wrote each key.
            assert record.version >= told.get(record.driver_id, 0)
            told[record.driver_id] = record.version
        assert all(told[f"c{n}"] >= versions[n] for n in range(CARS))
        assert not list(stale_client.dead_letters(from_start=True, idle_s=0.5))

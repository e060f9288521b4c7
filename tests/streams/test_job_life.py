"""A job's life on a real broker, through a crash and a change of zones."""

import time
from dataclasses import replace

import pytest
from click.testing import CliRunner

from hailgrid.model import Arrived, DroppedOff, Online, Order, Pause, Via
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers, wait_until
from hailgrid_ops.cli import hailgrid
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from hailgrid_streams.repartition import repartition
from tests.support.live_fleet import SETTINGS, city_grid

pytestmark = pytest.mark.kafka

HERE, NEAR, SHOP = (40.39, -3.71), (40.391, -3.71), Via(40.41, -3.69, 120)


def test_an_away_driver_a_pause_and_an_arrival_survive_a_kill_and_a_repartition(broker, prefix, tmp_path):
    def desk(*words):
        return CliRunner().invoke(hailgrid, [*words, "--broker", broker.address, "--prefix", prefix]).output

    connection = Connection(broker.address, prefix)
    ensure_cluster(
        connection, city_grid(2), replace(SETTINGS, policy="nearest", accept_within_s=2, away_after=1)
    )
    with Workers(connection, tmp_path, session_s=2) as workers, Client(connection) as client:
        workers.settle(1)
        trips, now = client.trips(idle_s=PATIENCE_S), time.time()
        client.send(Online("mute", now, *HERE), Order("errand", now, *HERE, *HERE, via=(SHOP,)))
        next(trip for trip in trips if trip.reason == "not_accepted")
        client.send(Online("keen", time.time(), *NEAR))
        next(trip for trip in trips if trip.driver_id == "keen")
        client.send(Pause("keen", time.time()), Arrived("keen", time.time(), "errand"))
        arrived_at = next(trip.arrived_at for trip in trips if trip.arrived_at)
        workers.stop(*workers.alive, grace_s=0)
        workers.settle(1)
        repartition(connection, 3)
        wait_until(lambda: workers.alive[0].status()["partitions"] == [0, 1, 2], "the new zones")

        client.send(DroppedOff("keen", time.time(), "errand", 23.4, 5600))
        done = next(trip for trip in trips if trip.state == "completed")
        assert (done.arrived_at, done.fare, done.distance_m, done.via) == (arrived_at, 23.4, 5600, (SHOP,))
        drivers, order = desk("driver", "list"), desk("order", "show", "errand")
        assert all(state in drivers for state in ("away", "paused")), drivers
        assert all(
            text in order for text in ("40.41000, -3.69000, waiting", "23.40", "arrived, driver keen")
        ), order
        client.send(
            Order("anywhere", time.time(), *HERE, open_ended=True), Online("keen", time.time(), *NEAR)
        )
        assert next(trip.driver_id for trip in trips if trip.open_ended and trip.driver_id) == "keen"

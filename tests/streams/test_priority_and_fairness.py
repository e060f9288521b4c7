"""A driver's wait and an order's priority on a real broker, through a crash and a change of zones."""

import time
from dataclasses import replace

import pytest
from click.testing import CliRunner

from hailgrid.model import Online, Order
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers, wait_until
from hailgrid_ops.cli import hailgrid
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from hailgrid_streams.repartition import repartition
from tests.support.live_fleet import SETTINGS, city_grid

pytestmark = pytest.mark.kafka

DOOR, NEAR, THERE = (40.39, -3.71), (40.391, -3.71), (40.41, -3.69)


def test_the_longest_wait_and_the_highest_priority_go_first(broker, prefix, tmp_path):
    def run(*arguments):
        return (
            CliRunner().invoke(hailgrid, [*arguments, "--broker", broker.address, "--prefix", prefix]).stdout
        )

    connection = Connection(broker.address, prefix)
    ensure_cluster(connection, city_grid(2), replace(SETTINGS, policy="nearest", fair_within_s=60))
    with Workers(connection, tmp_path, session_s=2) as workers, Client(connection) as client:
        workers.settle(1)
        records = client.assignments(idle_s=PATIENCE_S)
        for name, point, false_s in (("patient", NEAR, 0), ("eager", DOOR, 30)):
            client.send(Online(name, time.time() - false_s, *point))
            wait_until(lambda name=name: "Idle since" in run("driver", "show", name), "the driver")
        for name, point, priority in (("low", DOOR, 0), ("high", NEAR, 7)):
            client.send(Order(name, time.time(), *point, *THERE, requires=("van",), priority=priority))
        wait_until(lambda: "Priority" in run("order", "show", "high"), "the order")
        workers.stop(*workers.alive, grace_s=0)
        repartition(connection, 3)
        workers.settle(1)

        client.send(Order("plain", time.time(), *DOOR, *THERE))
        assert next(records).driver_id == "patient"
        client.send(Online("van", time.time(), *DOOR, tags=("van",)))
        assert next(records).order_id == "high"

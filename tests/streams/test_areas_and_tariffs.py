"""A rank and a tariff on a real broker, through a crash, a change of zones and a change of files."""

import time
from dataclasses import replace

import pytest
from click.testing import CliRunner

from hailgrid.errors import InputError
from hailgrid.model import Online, Order
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers, wait_until
from hailgrid_ops.cli import hailgrid
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from hailgrid_streams.repartition import repartition
from tests.support.areas import areas_file, feature, tariff_file
from tests.support.live_fleet import SETTINGS, city_grid

pytestmark = pytest.mark.kafka

DOOR, THERE = (40.39, -3.71), (40.41, -3.69)
OUTLINE = [[-3.711, 40.389], [-3.709, 40.389], [-3.709, 40.391], [-3.711, 40.391]]


def test_a_queue_survives_and_set_changes_the_files(broker, prefix, tmp_path):
    def run(*arguments):
        flags = "--broker", broker.address, "--prefix", prefix
        return CliRunner().invoke(hailgrid, [*arguments, *flags], catch_exceptions=False).stdout

    connection = Connection(broker.address, prefix)
    areas = areas_file(tmp_path, feature("Station", "rank", OUTLINE), feature("Town", "service", OUTLINE))
    ensure_cluster(connection, city_grid(2), replace(SETTINGS, policy="nearest", areas=areas))
    with Workers(connection, tmp_path, session_s=2) as workers, Client(connection) as client:
        workers.settle(1)
        records, now = client.assignments(idle_s=PATIENCE_S), time.time()
        client.send(Online("first", now - 2, 40.3908, -3.71), Online("at the door", now - 1, *DOOR))
        wait_until(lambda: "Station, place 2" in run("driver", "list"), "the places in the queue")
        assert "Station, place 2, entered" in run("driver", "show", "at the door")
        workers.stop(*workers.alive, grace_s=0)
        repartition(connection, 3)
        with pytest.raises(InputError, match="line 1 names 'Port'"):
            run("set", "--tariff", tariff_file(tmp_path, '[[rate]]\nfrom = "Port"\n[[rate]]'))
        assert "--tariff (none)" in run("set")
        workers.settle(1)
        said = run(
            "set", "--tariff", tariff_file(tmp_path, '[[rate]]\nfrom = "Station"\nflat = 39\n[[rate]]')
        )
        assert said.startswith("--tariff (none) -> sha256:") and len(said) < 200

        client.send(Order("away", time.time(), *THERE, *DOOR))
        assert next(records).reason == "outside_service_area"
        client.send(Order("o", time.time(), *DOOR, *THERE))
        assert ((record := next(records)).driver_id, record.price, record.policy) == ("first", 39, "rank")
        wait_until(lambda: "Station, place 1" in run("driver", "list"), "the next car to move up")

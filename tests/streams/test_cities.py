"""A running cluster is given two cities, with their own roads and tariffs, and learns the traffic of each."""

import math
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest

from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.grid.choice import fits
from hailgrid.model import Online, Order
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.live import replay
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording.files import read_traffic
from hailgrid_streams.admin import ensure_cluster, join_cluster, read_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.reconfigure import change_settings
from hailgrid_streams.repartition import repartition
from tests.support.cities import SLOUGH, SWIFT, cities_file, door, entry, trace_of_both, two_towns

pytestmark = pytest.mark.kafka

SETTINGS = Settings(policy="nearest", silent_after_s=3600)


def test_a_running_cluster_takes_cities_and_serves_each_by_its_own_through_every_change(connection, tmp_path):
    ensure_cluster(connection, Grid.unbalanced(2), SETTINGS)
    with Workers(connection, tmp_path, session_s=6) as workers, Client(connection) as client:
        workers.settle(2)
        records = client.assignments(idle_s=PATIENCE_S)
        client.send(
            *(Online(f"{town}{n}", time.time(), *door(town)) for town in (SWIFT, SLOUGH) for n in range(8))
        )

        def price_and_ride_s(town):
            client.send(Order(str(time.time()), time.time(), *door(town, 0, 0), *door(town, 1, 1)))
            record = next(records)
            assert record.driver_id.startswith(str(town))
            return record.price, pytest.approx(record.dropoff_at - record.pickup_at, abs=0.01)

        def check_each_city():
            travel = open_travel(Settings(cities=cities))
            for town, price in ((SWIFT, 7), (SLOUGH, 3)):
                assert price_and_ride_s(town) == (price, travel.seconds(*door(town, 0, 0), *door(town, 1, 1)))

        assert price_and_ride_s(SWIFT) == price_and_ride_s(SLOUGH)
        with pytest.raises(InputError, match=r"50% of the demand, as at lat -33\.90, lon -67\.60"):
            change_settings(
                connection, {"cities": cities_file(tmp_path, entry("Swift", SWIFT), entry("Typo", (33, 67)))}
            )
        assert read_cluster(connection).settings == SETTINGS

        cities, where = (
            two_towns(tmp_path),
            (f"--broker={connection.broker}", f"--prefix={connection.prefix}"),
        )
        command = [sys.executable, "-m", "hailgrid_ops", "set", "--cities", cities, *where]
        said = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=True).stdout
        assert (
            "--cities Slough.fare_base (none) -> 3" in said
            and "--cities Swift.roads.digest (none) -> sha256:" in said
        )
        check_each_city()
        with pytest.raises(InputError, match="need at least 2 partitions"):
            repartition(connection, 1)
        assert len(repartition(connection, 3).cluster.grid.regions) == 2
        workers.alive[0].signal(signal.SIGKILL)
        check_each_city()

        real = {"swift": {"world_speed_kmh": 24}, "slough": {"world_speed_kmh": 12}}
        told = replace(SETTINGS, cities=two_towns(tmp_path, **real))
        workload = Workload(trace_of_both(160, 2.0), fleet=80, mishaps=Mishaps.parse("none"))
        replay(workload, told, connection, out=tmp_path / "run", step_s=10)
    latest = {model.region: model for model in read_traffic(tmp_path / "run").values()}
    speeds_kmh = [3.6 * latest[region].speed_mps / math.exp(latest[region].usual) for region in (0, 1)]
    assert speeds_kmh == pytest.approx([24, 12], rel=0.25) and audit(tmp_path / "run").breaches == []


def test_cities_form_the_regions_of_a_new_cluster_and_of_a_stopped_one(connection, tmp_path):
    entries = [entry(f"c{number}", (10 * number, 0)) for number in range(5)]
    first = join_cluster(connection, None, None, {"cities": cities_file(tmp_path, *entries)}, 5)
    assert [region.zones for region in first.grid.regions] == [1] * 5 and fits(first.grid, first.settings)
    assert join_cluster(connection, None, None, {}, 5) == first
    fewer = ensure_cluster(connection, None, replace(SETTINGS, cities=cities_file(tmp_path, *entries[3:])))
    assert [region.zones for region in fewer.grid.regions] == [3, 2] and fits(fewer.grid, fewer.settings)
    assert ensure_cluster(connection, Grid.unbalanced(5), fewer.settings) == fewer

"""A cluster on roads and fitted traffic, whose files change under it."""

import shutil
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace

import msgpack
import pytest
from kafka import KafkaProducer

from hailgrid.errors import InputError
from hailgrid.model import Online, Order
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid.travel.roads.build import BuildSettings, build_network
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers, wait_until
from hailgrid_streams.admin import ensure_cluster, join_cluster, read_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.repartition import repartition
from hailgrid_streams.wire.formats import encode
from tests.support.roads import town


@pytest.fixture
def roads(tmp_path):
    """The cluster's file. Beside it, `slow.roads` has the same streets at a quarter of the speed."""
    for name, speed_kmh in (("fast", 80), ("slow", 20)):
        build_network(town(0, 4), BuildSettings(speed_kmh=speed_kmh)).save(tmp_path / f"{name}.roads")
    return shutil.copy(tmp_path / "fast.roads", tmp_path / "town.roads")


def settings_on(roads):
    return Settings(policy="nearest", roads=str(roads), traffic="fixed")


def overwrite(roads, name):
    """In place, as `cp` does."""
    shutil.copyfile(roads.with_name(f"{name}.roads"), roads)


def hailgrid(connection, *arguments):
    where = [f"--broker={connection.broker}", f"--prefix={connection.prefix}"]
    command = [sys.executable, "-m", "hailgrid_ops", *map(str, arguments), *where]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)


def forget_digests(connection):
    """Leave the record as a release that had none wrote it."""
    record = msgpack.unpackb(encode(read_cluster(connection)))
    record["settings"].pop("digests", None)
    with closing(KafkaProducer(bootstrap_servers=connection.broker)) as producer:
        producer.send(connection.topics.control, msgpack.packb(record), key=b"cluster").get()


def test_workers_go_by_the_recorded_roads_until_set_switches_them(connection, roads, tmp_path):
    fast, slow = (open_travel(settings_on(roads.with_name(f"{name}.roads"))) for name in ("fast", "slow"))
    ends = fast.network.points[[0, -1]].ravel().tolist()
    ensure_cluster(connection, None, settings_on(roads))
    with Workers(connection, tmp_path, f"--roads={roads}") as workers, Client(connection) as client:
        records = client.assignments(idle_s=30)

        def ride_s(name):
            client.send(Online(name, time.time(), *ends[:2]), Order(name, time.time(), *ends))
            pickup, dropoff = next(records).plan[-2:]
            return pytest.approx(dropoff.at - pickup.at, abs=0.01)

        workers.settle(1)
        overwrite(roads, "slow")
        assert ride_s("overwritten") == fast.seconds(*ends)

        newcomer = workers.start()
        wait_until(lambda: not newcomer.process.running, "the worker with other roads to be refused")
        workers.stop(newcomer)
        assert f"hailgrid set --roads {roads}" in newcomer.log.read_text()

        roads.write_bytes(b"")
        assert "running again" in hailgrid(connection, "set", "--seats=4").stdout
        assert ride_s("truncated") == fast.seconds(*ends)

        overwrite(roads, "slow")
        switched = hailgrid(connection, "set", f"--roads={roads}").stdout
        assert "--roads digest sha256:" in switched and "running again" in switched
        assert ride_s("switched") == slow.seconds(*ends) != fast.seconds(*ends)


def test_with_no_worker_running_other_roads_are_still_refused(connection, roads, tmp_path):
    before = ensure_cluster(connection, None, settings_on(roads))
    overwrite(roads, "slow")
    (trace := tmp_path / "trace.csv").write_text(
        "time,pickup_lat,pickup_lon,dropoff_lat,dropoff_lon\n2024-01-01 10:00,-33.9,-70.6,-33.898,-70.598\n"
    )
    for command in (["worker", f"--roads={roads}"], ["repartition", 2], ["replay", trace, "--fleet=1"]):
        ended = hailgrid(connection, *command)
        assert ended.returncode == 2 and f"{roads} is not the file that was recorded" in ended.stderr
    assert read_cluster(connection) == before


def test_setting_a_cluster_up_again_takes_the_file_as_it_is_now(connection, roads):
    first = ensure_cluster(connection, None, settings_on(roads))
    assert ensure_cluster(connection, None, settings_on(roads)) == first
    overwrite(roads, "slow")
    second = ensure_cluster(connection, None, settings_on(roads))
    assert second.epoch == first.epoch + 1 and second.settings.digests != first.settings.digests
    roads.unlink()  # The machine that sets a cluster up need not have it.
    assert ensure_cluster(connection, None, settings_on(roads)) == second


def test_a_record_with_no_digest_opens_and_gains_one_from_a_sound_file(connection, roads):
    recorded = ensure_cluster(connection, None, settings_on(roads))
    forget_digests(connection)
    assert read_cluster(connection).settings == replace(recorded.settings, digests={})
    epoch = repartition(connection, 2).cluster.epoch

    roads.write_bytes(roads.read_bytes()[:-1])
    with pytest.raises(InputError, match="cut short"):
        join_cluster(connection, None, None, {}, 0)
    assert not read_cluster(connection).settings.digests

    overwrite(roads, "fast")
    joined = join_cluster(connection, None, None, {}, 0)
    assert (joined.settings, joined.epoch) == (recorded.settings, epoch) and joined == read_cluster(
        connection
    )

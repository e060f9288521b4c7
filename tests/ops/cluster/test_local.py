import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from hailgrid.errors import HailgridError
from hailgrid.model import Online, Order
from hailgrid.settings import Settings
from hailgrid_ops.cluster import LocalCluster, connection_of, workers
from hailgrid_ops.cluster.workers import Health, settled
from hailgrid_ops.ports import why_taken
from hailgrid_streams.client import Client

STORED = (Path(__file__).parent / "cluster-v1.json").read_text()


def status(shell, exits=0):
    return json.loads(shell.run("status", "--json", exits=exits)[0])


def partitions(shell):
    return sorted(worker["partitions"] for worker in status(shell)["workers"])


@pytest.mark.kafka
def test_a_clusters_whole_life(kafka_jars, shell, monkeypatch):
    folder = shell.folder / ".hailgrid"
    # The flag wins for `up`, and the workers must not go back to the variable.
    up = ("up", "--port", 0, "--workers", 1, "--policy", "nearest")
    shell.run(*up, "--partitions", 2, HAILGRID_POLICY="batch")
    assert partitions(shell) == [[0, 1]]
    assert "already up" in shell.run("up", exits=2)[1]
    with Client(connection_of(folder)) as client:
        client.send(
            *(Online(name, time.time(), lat, -74.0) for name, lat in (("near", 40.7), ("far", 40.71)))
        )
        time.sleep(0.5)
        client.send(Order("first", time.time(), 40.7, -74.0, 40.8, -74.0))
        record = next(client.assignments(from_start=True, idle_s=60))
    assert (record.order_id, record.policy) == ("first", "nearest")

    with (
        monkeypatch.context() as patch,
        pytest.raises(HailgridError, match=r"(?s)worker 2 stopped.*--session-timeout"),
    ):
        patch.setattr(workers, "SESSION_TIMEOUT_S", 0)
        LocalCluster(folder).scale(2)
    shell.run("scale", 2)
    assert partitions(shell) == [[0], [1]]
    os.kill(status(shell)["workers"][0]["pid"], signal.SIGKILL)
    assert "Worker 1  stopped" in shell.run("status")[0]

    shell.run("down")
    assert shell.running() == []
    assert status(shell, exits=1)["broker"] is None

    shell.run(*up)
    assert partitions(shell) == [[0, 1]]
    with Client(connection_of(folder)) as client:
        client.send(Order("second", time.time(), 40.7, -74.0, 40.8, -74.0))
        records = client.assignments(from_start=True, idle_s=60)
        drivers = {record.order_id: record.driver_id for record in (next(records), next(records))}
    assert drivers.keys() == {"first", "second"}
    assert set(drivers.values()) == {"near", "far"}
    shell.run("scale", 0)
    assert len(shell.running()) == 1


@pytest.mark.kafka
def test_up_stops_the_broker_when_a_worker_crashes(kafka_jars, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "SESSION_TIMEOUT_S", 0)
    before = psutil.Process().children()
    with pytest.raises(HailgridError, match=r"(?s)worker 1 stopped.*--session-timeout must be at least 1"):
        LocalCluster(tmp_path).up(Settings(policy="nearest"), lambda stored: None, 1)
    assert psutil.Process().children() == before
    assert why_taken(json.loads((tmp_path / "cluster.json").read_text())["port"]) is None


def test_up_refuses_before_it_starts_anything(shell):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port}: address already in use" in shell.run("up", "--port", port, exits=2)[1]
    assert "no policy 'best'" in shell.run("up", "--port", 0, "--policy", "best", exits=2)[1]
    assert not (shell.folder / ".hailgrid/kafka").exists()


def test_down_spares_a_process_that_has_a_recorded_pid(tmp_path):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as stranger:
        (tmp_path / "cluster.json").write_text(re.sub(r"400000\d", str(stranger.pid), STORED))
        assert LocalCluster(tmp_path).state() is None
        assert not LocalCluster(tmp_path).down()
        stranger.communicate(b"\n")
    assert stranger.returncode == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no cluster is up"),
        ("{", "is damaged"),
        (STORED.replace('"v": 1', '"v": 2'), "format version 2"),
    ],
)
def test_a_folder_with_no_usable_cluster(tmp_path, content, message):
    if content:
        (tmp_path / "cluster.json").write_text(content)
    with pytest.raises(HailgridError, match=message):
        LocalCluster(tmp_path).scale(1)


@pytest.mark.parametrize(
    ("shares", "expected"),
    [
        ([[0, 1], [2]], True),
        ([[0], [1], [2], []], True),
        ([[0, 1, 2], []], False),
        ([[0], [2]], False),
        ([[0, 1], [1, 2]], False),
    ],
)
def test_settled_means_each_zone_once_and_evenly(shares, expected):
    assert settled([Health(True, share) for share in shares], zones=3) is expected

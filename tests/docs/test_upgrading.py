"""The steps of upgrading.md from each earlier release: on the topics that it left, and with its own programs."""

import shutil
from dataclasses import asdict

import pytest
from click.testing import CliRunner

from hailgrid_ops.cli import hailgrid
from hailgrid_replay.report import write_report
from hailgrid_streams.admin import read_cluster, worker_statuses
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection
from tests.support.local import eventually
from tests.support.pages import CHECKOUT, commands
from tests.support.releases import COMMITS, FIXTURES, ROADS, Release, program
from tests.support.releases.stored import put_back
from tests.support.topics import settings_of

PAGE = CHECKOUT / "docs/run/upgrading.md"

each_release = pytest.mark.parametrize("version", COMMITS)


@pytest.fixture
def connection(broker, prefix):
    return Connection(broker.address, prefix)


class Steps:
    """The commands of the page's section for one release. All must be run, in the page's order."""

    def __init__(self, version, connection, shell):
        section = shell.folder / "section.md"
        section.write_text(
            PAGE.read_text("utf-8").split(f"\n## From {version}\n")[1].split("\n## ")[0], "utf-8"
        )
        self.left, self.connection, self.shell = commands(section), connection, shell

    def _next(self, name):
        words = [self.connection.broker if word == "kafka:9092" else word for word in self.left.pop(0)]
        assert words[0] == name
        return [*words, "--prefix", self.connection.prefix]

    def run(self, name):
        result = CliRunner().invoke(hailgrid, self._next(name), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.output

    def start_worker(self):
        worker = self.shell.start(*self._next("worker"))
        eventually(lambda: worker.poll() is not None or self.partitions().get(worker.pid), 240)
        assert worker.poll() is None, worker.stderr.read()
        return worker

    def partitions(self):
        """Those that each ready worker runs, by its process."""
        return {each.pid: each.partitions for each in worker_statuses(self.connection, 1.1) if each.ready}


def stop(worker):
    worker.terminate()
    assert worker.wait() == 0


def finish(version, steps, before, play):
    """The steps after the last old worker has gone, and then the rest of the fleet's day."""
    connection = steps.connection
    with Client(connection) as client:
        program.Fleet(client, ROADS[version]).wait_for("meanwhile")
        steps.run("set")
        after = read_cluster(connection)
        assert after.grid == before.grid and after.settings.digests.keys() == {str(ROADS[version])}
        old = asdict(before.settings)
        assert [old[name] for name in ("policy", "max_pickup_s", "expire_after_s", "seats")] == [
            "nearest",
            480,
            900,
            2,
        ]
        changed = {name: value for name, value in asdict(after.settings).items() if value != old[name]}
        del changed["digests"]
        assert changed == {"booking_reach_s": 3600} | ({"traffic": "learn"} if version == "0.1.0" else {})
        assert settings_of(connection, connection.topics.changelog)["delete.retention.ms"] == "86400000"
        assert settings_of(connection, connection.topics.status)["message.timestamp.type"] == "LogAppendTime"

        orders, drivers = steps.run("order"), steps.run("driver")
        assert steps.left == [] and "Warning" not in orders + drivers
        assert (
            all(name in orders for name in ("promised", "party", "meanwhile")) and "called-off" not in orders
        )
        assert all(name in drivers for name in ("carrying", "coming", "parked"))
        assert plans(client) == {
            "carrying": ["dropoff riding"],
            "coming": ["pickup promised", "dropoff promised"],
            "parked": ["pickup meanwhile", "dropoff meanwhile"],
        }

        play("after")
        eventually(lambda: [driver for driver, plan in plans(client).items() if plan] == ["parked", "van"])
        records = client.assignments(from_start=True, idle_s=1)
        assert sorted((each.order_id, type(each).__name__, each.driver_id) for each in records) == [
            ("called-off", "Cancelled", None),
            ("meanwhile", "Assigned", "parked"),
            ("party", "Assigned", "van"),
            ("promised", "Assigned", "coming"),
            ("riding", "Assigned", "carrying"),
        ]


def plans(client):
    latest = {each.driver_id: each.plan for each in client.drivers(from_start=True, idle_s=0.5)}
    return {driver: [f"{stop.kind} {stop.order_id}" for stop in latest[driver]] for driver in sorted(latest)}


@each_release
def test_the_topics_that_a_release_left_carry_on(version, connection, shell):
    put_back(version, connection)
    steps, before = Steps(version, connection, shell), read_cluster(connection)
    checked = steps.run("topics")
    assert "delete.retention.ms" in checked and "message.timestamp.type" in checked
    steps.start_worker()
    finish(version, steps, before, lambda stage: program.play(stage, connection, ROADS[version]))


@each_release
def test_a_running_cluster_of_a_release_carries_on_and_so_does_its_client(version, connection, shell):
    release = Release(version, shell)
    old = release.start_cluster(connection)
    release.play("before", connection)
    steps, before = Steps(version, connection, shell), read_cluster(connection)
    steps.run("topics")
    if version == "0.1.0":
        stop(old)
        release.play("during", connection)
        new = steps.start_worker()
    else:
        new = steps.start_worker()
        eventually(lambda: sorted(steps.partitions().values()) == [[0], [1]])
        release.play("during", connection)
        with Client(connection) as client:
            program.Fleet(client, ROADS[version]).wait_for("meanwhile")
        stop(old)
    eventually(lambda: steps.partitions() == {new.pid: [0, 1]})
    finish(version, steps, before, lambda stage: release.play(stage, connection))
    if version == "0.1.0":
        stop(new)
        refused = release.start_worker(connection)
        assert "newer Hailgrid" in refused.communicate()[1] and refused.returncode == 2


@pytest.mark.parametrize("stored_run", ["run-v1", "run-v2"])
def test_a_run_that_was_stored_opens_as_it_is(stored_run, tmp_path):
    run = shutil.copytree(FIXTURES / stored_run, tmp_path / "run")
    stored = {path: path.read_bytes() for path in run.iterdir()}
    assert CliRunner().invoke(hailgrid, ["audit", str(run)]).output.startswith("Passed")
    assert "<svg" in write_report(run).read_text("utf-8")
    assert {path: path.read_bytes() for path in stored} == stored

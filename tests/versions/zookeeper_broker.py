"""A pytest plugin that makes the tests' shared broker the least Kafka, which needs ZooKeeper for transactions."""

import os
from pathlib import Path

import jgo
import pytest

from hailgrid_ops import processes
from hailgrid_ops.broker import Broker
from hailgrid_ops.broker.properties import SINGLE_NODE, as_file
from hailgrid_ops.ports import LOOPBACK, free_port
from hailgrid_streams.topics.checks import LEAST_KAFKA
from tests.support.local import eventually
from tests.support.tools import tool

LAST_PATCHES = {(2, 7): "2.7.2", (2, 8): "2.8.2"}

_KRAFT_ONLY = ("node.id", "process.roles", "controller.listener.names")
_LOGGING = b"""log4j.rootLogger=INFO, out
log4j.appender.out=org.apache.log4j.ConsoleAppender
log4j.appender.out.layout=org.apache.log4j.SimpleLayout
"""


class ZooKeeperBroker(Broker):
    """One node of this `release` of Kafka, and its ZooKeeper. Their jars come from Maven Central."""

    jars = None

    def __init__(self, directory, release=LEAST_KAFKA):
        super().__init__(directory)
        self._version, self._zookeeper, self._zookeeper_port = LAST_PATCHES[release], None, free_port()

    def __exit__(self, *error):
        self.kill()
        processes.stop([self._zookeeper], grace_s=0)

    def prepare(self):
        if self._zookeeper:
            return
        endpoint = f"org.apache.kafka:kafka_2.13:{self._version}+org.slf4j:slf4j-log4j12:1.7.30"
        classpath = os.pathsep.join(map(str, jgo.build(endpoint, cache_dir=self.jars).all_jars))
        logging = self.directory / "log4j.properties"
        logging.write_bytes(_LOGGING)
        java = [tool("java"), "-Xmx512m", f"-Dlog4j.configuration={logging.as_uri()}", "-cp", classpath]
        self._command = [*java, "kafka.Kafka"]
        settings = {
            "dataDir": self.directory / "zookeeper",
            "clientPort": self._zookeeper_port,
            "clientPortAddress": LOOPBACK,
            "admin.enableServer": "false",
            "tickTime": 500,
        }
        (file := self.directory / "zookeeper.properties").write_bytes(as_file(settings))
        command = [*java, "org.apache.zookeeper.server.ZooKeeperServerMain", str(file)]
        self._zookeeper = processes.spawn(command, self.directory / "zookeeper.log")

    def wait_until_ready(self):
        def ready():
            log = processes.read_log(self.log, self._log_start)
            assert self.process.running, log[-3000:]
            return "[KafkaServer id=1] started" in log

        eventually(ready)

    def _write_settings(self, data):
        settings = {name: value for name, value in SINGLE_NODE.items() if name not in _KRAFT_ONLY} | {
            "broker.id": 1,
            "log.dirs": data,
            "listeners": f"PLAINTEXT://{self.address}",
            "zookeeper.connect": f"{LOOPBACK}:{self._zookeeper_port}",
            "zookeeper.connection.timeout.ms": 60_000,
        }
        (file := self.directory / "server.properties").write_bytes(as_file(settings))
        return file


def pytest_addoption(parser):
    parser.addoption("--kafka-jars", type=Path, help="Where to keep the jars of old Kafkas.")


@pytest.fixture(scope="session", autouse=True)
def _least_kafka(pytestconfig):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ZooKeeperBroker, "jars", pytestconfig.getoption("--kafka-jars"))
        patch.setattr("tests.support.broker.Broker", ZooKeeperBroker)
        yield

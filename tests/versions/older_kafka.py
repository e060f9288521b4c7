"""Where the line of the least Kafka is drawn, on real brokers at either side of it."""

from hailgrid_streams.connection import Connection
from hailgrid_streams.topics import topic_admin
from hailgrid_streams.topics.checks import LEAST_KAFKA
from tests.support.topics import join, warnings_in
from tests.versions.zookeeper_broker import ZooKeeperBroker


def test_the_shared_broker_is_the_least(broker):
    with topic_admin(Connection(broker.address)) as admin:
        assert admin.kafka_version() == LEAST_KAFKA


def test_the_release_before_is_warned_of(tmp_path, caplog):
    with ZooKeeperBroker(tmp_path, (2, 7)) as older:
        join(Connection(older.address), 1)
    [warning] = warnings_in(caplog)
    assert "Kafka 2.7" in warning and "Use Kafka 2.8 or later" in warning

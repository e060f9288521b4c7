"""What a worker makes of the topics that it finds."""

import re

import pytest
from kafka import KafkaProducer, TopicPartition

from hailgrid.errors import InputError
from hailgrid_streams.admin import read_cluster
from hailgrid_streams.topics import checks
from tests.support.topics import (
    administer,
    change_settings,
    delete_topic,
    join,
    make_topic,
    shapes_of,
    warnings_in,
)

pytestmark = pytest.mark.kafka


def test_topics_that_could_lose_records_are_refused_until_the_remedies_are_applied(connection):
    topics = connection.topics
    wrong = {
        topics.claims: {},
        topics.control: {"cleanup.policy": "compact,delete"},
        topics.changelog: {"cleanup.policy": "compact", "max.message.bytes": "100000"},
        topics.orders: {"cleanup.policy": "compact"},
        topics.internal: {"retention.ms": "5000"},
        topics.assignments: {"max.message.bytes": "100000"},
    }
    for name, settings in wrong.items():
        make_topic(connection, name, settings=settings)
    with pytest.raises(InputError) as refusal:
        join(connection, 1)
    assert read_cluster(connection) is None
    for name in wrong:
        [line] = [line for line in str(refusal.value).splitlines() if name in line]
        change_settings(connection, name, dict(re.findall(r"Set (\S+)=(\w+)", line)))
    assert join(connection, 1).epoch == 1


def test_its_own_topics_raise_no_warning(connection, caplog):
    join(connection, 2)
    assert warnings_in(caplog) == []
    assert shapes_of(connection)[f"{connection.prefix}.trips"] == (2, 1)


def test_a_broker_older_than_the_least_is_warned_of(connection, caplog, monkeypatch):
    """Here the least is raised. tests/versions does the same with a real older Kafka."""
    monkeypatch.setattr(checks, "LEAST_KAFKA", (99, 0))
    join(connection, 1)
    [warning] = warnings_in(caplog)
    assert re.fullmatch(
        r"the brokers: they answer as Kafka \d\.\d+ does, .* Use Kafka 99.0 or later", warning
    )


def test_a_lost_record_does_not_found_the_cluster_again(connection):
    join(connection, 1)
    with KafkaProducer(**connection.client_arguments()) as producer:
        producer.send(connection.topics.changelog, b"fact", key=b"key").get()
    change_settings(connection, connection.topics.control, {"cleanup.policy": "delete"})
    with administer(connection) as admin:
        admin.delete_records({TopicPartition(connection.topics.control, 0): -1})
    change_settings(connection, connection.topics.control, {"cleanup.policy": "compact"})
    with pytest.raises(InputError, match=r"control: has lost the cluster's record"):
        join(connection, 3)
    assert shapes_of(connection)[connection.topics.orders] == (1, 1)


def test_a_deleted_changelog_is_not_made_again_empty(connection):
    join(connection, 1)
    delete_topic(connection, connection.topics.changelog)
    with pytest.raises(InputError, match=r"changelog: has been deleted"):
        join(connection)
    assert connection.topics.changelog not in shapes_of(connection)


def test_outputs_keep_the_recorded_size(connection):
    topics, trips = connection.topics, f"{connection.prefix}.trips"
    join(connection, 2)
    with administer(connection) as admin:
        admin.create_partitions({topics.orders: 3})
    delete_topic(connection, trips)
    join(connection)
    assert [shapes_of(connection)[name][0] for name in (topics.changelog, trips)] == [3, 2]
    for name in (trips, topics.assignments):
        delete_topic(connection, name)
        make_topic(connection, name, partitions=1)
    with pytest.raises(InputError, match=r"assignments: has 1 partition, .* Give it 2") as refusal:
        join(connection)
    assert trips not in str(refusal.value)

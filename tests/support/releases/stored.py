"""The topics that a release's worker left on a real broker, kept as a fixture and put back on another.

`python -m tests.support.releases.stored VERSION` writes a new release's fixture. None may be regenerated.
"""

import sys
import tempfile
import time
from contextlib import closing
from itertools import groupby
from pathlib import Path

import msgpack
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource

from hailgrid_ops.broker import Broker
from hailgrid_streams.connection import Connection
from tests.support.local import Shell
from tests.support.releases import FIXTURES, ROADS, Release
from tests.support.topics import administer, make_topic, shapes_of

_ROADS_MARK = "ROADS"
"""Stands for the path of the roads file, which differs from one checkout to the next."""
_DAY_S = 86_400


def fixture_of(version):
    return FIXTURES / f"cluster-{version}.msgpack"


def put_back(version, connection):
    """Make the topics as the release did, with its records. Their times move, as if it had just stopped."""
    fixture = msgpack.unpackb(fixture_of(version).read_bytes())
    late_s = time.time() - fixture["time"]

    def moved(value):
        if isinstance(value, float) and abs(value - fixture["time"]) < _DAY_S:
            return value + late_s
        return str(ROADS[version]) if value == _ROADS_MARK else value

    topics = {f"{connection.prefix}.{name}": topic for name, topic in fixture["topics"].items()}
    for name, topic in topics.items():
        make_topic(connection, name, len(topic["partitions"]), settings=topic["settings"])
    plain = KafkaProducer(**connection.client_arguments())
    in_transactions = KafkaProducer(
        **connection.client_arguments(), transactional_id=f"{connection.prefix}-fixture"
    )
    with closing(plain), closing(in_transactions):
        in_transactions.init_transactions()
        for name, topic in topics.items():
            for index, log in enumerate(topic["partitions"]):
                for records, committed in _runs(log):
                    producer = in_transactions if committed else plain
                    if committed:
                        producer.begin_transaction()
                    sent = [
                        producer.send(name, _rewritten(value, moved), key, partition=index)
                        for _, key, value in records
                    ]
                    producer.commit_transaction() if committed else producer.flush()
                    assert [each.get().offset for each in sent] == [offset for offset, _, _ in records]


def _runs(log):
    """Records with no gap between them, and whether a commit's marker took the next offset.

    Checkpoints name offsets, so each record must get its own again.
    """
    for _, run in groupby(enumerate(log["records"]), lambda pair: pair[1][0] - pair[0]):
        records = [record for _, record in run]
        yield records, records[-1][0] + 1 < log["end"]


def _rewritten(packed, change):
    """A record's value, with `change` applied to every number and text in it."""

    def walk(value):
        if isinstance(value, dict):
            return {key: walk(each) for key, each in value.items()}
        return [walk(each) for each in value] if isinstance(value, list) else change(value)

    return packed and msgpack.packb(walk(msgpack.unpackb(packed, strict_map_key=False)))


def _read_topic(connection, name, partitions, change):
    """Its own settings, and each partition's committed records with their offsets."""
    with administer(connection) as admin:
        found = admin.describe_configs([ConfigResource("TOPIC", name)], config_filter="all")["topic"][name]
    settings = {key: each["value"] for key, each in found.items() if "TOPIC" in str(each["config_source"])}
    logs = []
    consumer = KafkaConsumer(**connection.client_arguments(), isolation_level="read_committed")
    for place in (TopicPartition(name, index) for index in range(partitions)):
        consumer.assign([place])
        consumer.seek_to_beginning(place)
        end, records = consumer.end_offsets([place])[place], []
        while consumer.position(place) < end:
            records += consumer.poll(200).get(place, [])
        entries = [(record.offset, record.key, _rewritten(record.value, change)) for record in records]
        logs.append({"end": end, "records": entries})
    consumer.close()
    return {"settings": settings, "partitions": logs}


def _keep(version, folder):
    shell = Shell(folder)
    release = Release(version, shell)
    with Broker(folder / "broker") as broker:
        connection = Connection(broker.address)
        try:
            worker = release.start_cluster(connection)
            release.play("before", connection)
            worker.terminate()
            assert worker.wait() == 0
            release.play("during", connection)
        finally:
            shell.end_all()
        topics = {
            name.partition(".")[2]: _read_topic(
                connection,
                name,
                partitions,
                lambda value: _ROADS_MARK if value == str(ROADS[version]) else value,
            )
            for name, (partitions, _) in shapes_of(connection).items()
        }
    with fixture_of(version).open("xb") as file:
        file.write(msgpack.packb({"v": 1, "time": time.time(), "topics": topics}))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        _keep(sys.argv[1], Path(temporary))

from contextlib import closing

import pytest
from kafka import KafkaAdminClient, KafkaProducer

from hailgrid_ops.broker import Broker, BrokerUnavailable
from hailgrid_ops.broker.properties import as_file
from tests.support.local import eventually


@pytest.mark.kafka
def test_kafkas_own_complaint_is_shown(kafka_jars, tmp_path):
    with pytest.raises(BrokerUnavailable, match=r"num\.io\.threads"):
        Broker(tmp_path, properties={"num.io.threads": "many"}).start()
    assert not (tmp_path / "data").exists()


def test_properties_are_escaped_as_java_reads_them():
    assert as_file({"log.dirs": "C:\\é\n🚕"}) == b"log.dirs=C:\\u005c\\u00e9\\u000a\\ud83d\\ude95\n"


@pytest.mark.kafka
def test_a_compacted_topic_stays_small(broker, prefix):
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
        admin.create_topics({prefix: {"num_partitions": 1, "configs": {"cleanup.policy": "compact"}}})
    with closing(KafkaProducer(bootstrap_servers=broker.address)) as producer:
        for number in range(26):
            producer.send(prefix, bytes(500_000), key=b"%d" % (number % 2)).get()
    segments = broker.data / f"{prefix}-0"
    assert eventually(lambda: 1e6 < sum(file.stat().st_size for file in segments.glob("*.log")) < 8e6)

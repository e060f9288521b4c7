import pytest

from hailgrid_ops.broker import Broker, BrokerUnavailable
from hailgrid_ops.broker.properties import as_file


@pytest.mark.kafka
def test_kafkas_own_complaint_is_shown(kafka_jars, tmp_path):
    with pytest.raises(BrokerUnavailable, match=r"num\.io\.threads"):
        Broker(tmp_path, properties={"num.io.threads": "many"}).start()
    assert not (tmp_path / "data").exists()


def test_properties_are_escaped_as_java_reads_them():
    assert as_file({"log.dirs": "C:\\é\n🚕"}) == b"log.dirs=C:\\u005c\\u00e9\\u000a\\ud83d\\ude95\n"

"""One real broker for the whole test run. Tests keep apart by topic prefix."""

import os
import shutil
import uuid

import pytest

from hailgrid_ops.broker import Broker, BrokerUnavailable
from hailgrid_ops.broker.java import java_command


@pytest.fixture(scope="session")
def kafka_jars():
    """Kafka is in the cache, for tests that start a broker of their own."""
    try:
        java_command("kafka.Kafka")
    except BrokerUnavailable as error:
        if os.environ.get("CI") == "true":
            raise
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def broker(kafka_jars, tmp_path_factory):
    """A test that stops it must start it again."""
    with Broker(tmp_path_factory.mktemp("broker")) as running:
        yield running
    shutil.rmtree(running.data)


@pytest.fixture
def prefix():
    """A topic prefix that no other test has."""
    return f"t{uuid.uuid4().hex[:10]}"

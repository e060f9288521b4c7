import pytest

from hailgrid_streams.connection import Connection


@pytest.fixture
def connection(broker, prefix):
    return Connection(broker.address, prefix)

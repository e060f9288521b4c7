from pathlib import Path

import pytest
from hypothesis import settings

from tests.support.local import Shell

pytest_plugins = ["tests.support.broker", "tests.support.postgres"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever uses a broker has the mark `kafka`, so that `make quick` never starts one."""
    for item in items:
        if "kafka_jars" in item.fixturenames:
            item.add_marker("kafka")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout. It is not published with the project, so CI may lack it too."""
    if not (SHARED / "scenarios").is_dir():
        pytest.skip("the real data is not in ../shared")
    return SHARED


@pytest.fixture
def shell(tmp_path):
    made = Shell(tmp_path)
    yield made
    made.end_all()

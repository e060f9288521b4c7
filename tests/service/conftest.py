from contextlib import closing

import pytest

from hailgrid_service.records.database import Database


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as opened:
        yield opened


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def database_of_module(request):
    """None is the firm's own SQLite file."""
    return request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None

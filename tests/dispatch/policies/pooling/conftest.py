import pytest

from tests.support.pooling import town_file

_BUILDS = {"table": {}, "labels": {"table_nodes": 0}, "clusters": {"cluster_m": 120}}


@pytest.fixture(scope="session")
def towns(tmp_path_factory):
    """A value of `Settings.roads` for each way of travelling."""
    folder = tmp_path_factory.mktemp("towns")
    return {"circles": None} | {name: town_file(folder, **build) for name, build in _BUILDS.items()}

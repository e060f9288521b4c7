import pytest

from tests.support.sumo_town import generate


@pytest.fixture(scope="session")
def net(tmp_path_factory):
    return generate(tmp_path_factory.mktemp("town") / "town.net.xml")


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    for module in ("reading.roads.cache", "playing.sumo.nets"):
        cache = tmp_path_factory.getbasetemp() / "sumo-cache"
        monkeypatch.setattr(f"hailgrid_replay.{module}.user_cache_path", lambda _, cache=cache: cache)

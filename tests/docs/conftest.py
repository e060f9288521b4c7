"""A folder with a small `hailgrid sample`, and the files that the docs tell a user to download."""

import shutil
from itertools import product

import numpy as np
import osmium
import polars as pl
import pytest

from hailgrid_replay.playing.sample import write_sample

LATS, LONS = np.linspace(40.745, 40.805, 29), np.linspace(-74.005, -73.945, 21)
TRIPS = 100


def write_streets(path):
    ids = 1 + np.arange(len(LATS) * len(LONS)).reshape(len(LATS), len(LONS))
    with osmium.SimpleWriter(str(path)) as writer:
        for number, (lat, lon) in enumerate(product(LATS, LONS), 1):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=(lon, lat)))
        for number, nodes in enumerate([*ids.tolist(), *ids.T.tolist()], 1):
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=nodes, tags={"highway": "residential"}))


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    write_sample(folder, TRIPS)
    pl.read_csv(folder / "trips.csv").write_parquet(folder / "trips.parquet")
    write_streets(folder / "city.osm.pbf")
    return folder


@pytest.fixture
def folder(samples, tmp_path, monkeypatch):
    """The working directory, with the samples in it."""
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    for module in ("reading.roads.cache", "playing.sumo.nets"):
        monkeypatch.setattr(
            f"hailgrid_replay.{module}.user_cache_path", lambda _: samples.parent / "road-cache"
        )
    return tmp_path

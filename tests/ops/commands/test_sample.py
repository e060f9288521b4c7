import json

import pytest
from click.testing import CliRunner

from hailgrid.areas import open_areas
from hailgrid.errors import InputError
from hailgrid.pricing import Tariff
from hailgrid.settings import Settings
from hailgrid_ops.cli import hailgrid
from hailgrid_replay.playing.sample import FILES
from hailgrid_replay.reading.traces import open_trace


def run(*arguments):
    result = CliRunner().invoke(hailgrid, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def contents(folder):
    return [(folder / name).read_bytes() for name in FILES]


@pytest.mark.parametrize("orders", [1, 600])
def test_the_files_are_read_with_nothing_dropped_or_assumed(tmp_path, orders):
    said = run("sample", tmp_path, "--orders", orders)
    read = json.loads(run("inspect", tmp_path / "trips.csv", "--drivers", tmp_path / "drivers.csv", "--json"))
    roads = json.loads(run("roads", "build", tmp_path / "roads", "--out", tmp_path / "built", "--json"))
    assert read["orders"] == orders and f"{read['drivers']['kept']} drivers" in said
    assert f"{roads['nodes']} nodes" in said
    assert [part for part in (read, read["drivers"], roads) if part["dropped"] or part["notes"]] == []


def test_a_seed_makes_one_city(tmp_path):
    for name, seed in (("a", 1), ("a", 1), ("b", 1), ("c", 2)):
        run("sample", tmp_path / name, "--seed", seed, "--orders", 20)
    assert contents(tmp_path / "a") == contents(tmp_path / "b") != contents(tmp_path / "c")


@pytest.mark.parametrize("name", ["drivers.csv", "roads"])
def test_a_file_of_the_user_s_is_kept_and_nothing_is_written(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        run("sample", tmp_path, "--orders", 20)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_its_areas_and_tariff_fit_its_city(tmp_path):
    run("sample", tmp_path, "--orders", 40)
    settings = Settings(areas=tmp_path / "areas.geojson", tariff=tmp_path / "tariff.toml")
    areas, tariff = open_areas(settings.areas), Tariff(settings)
    orders = [trip.order for trip in open_trace(tmp_path / "trips.csv").trips()]
    assert all(areas.is_served(order.pickup_lat, order.pickup_lon) for order in orders)
    assert any(areas.ranks_serving(order.pickup_lat, order.pickup_lon) for order in orders)
    assert tariff.price(orders[0], 2000, 360) == 7.7

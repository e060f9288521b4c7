"""The file of `--cities`, each city's settings, and the grid that they give."""

import base64
import os
import random
from dataclasses import replace
from pathlib import Path

import msgspec
import pytest

from hailgrid.cities import city_settings
from hailgrid.cities_file import MAX_CITIES, open_cities
from hailgrid.dispatcher import Dispatcher
from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.grid.choice import fits, grid_for
from hailgrid.model import Order
from hailgrid.packing import pack
from hailgrid.policies import check_policy
from hailgrid.pricing import Tariff
from hailgrid.settings import Settings
from hailgrid.shared_files import MAX_COPIES, recorded_content, with_digests
from hailgrid.travel import open_travel
from tests.support.areas import tariff_file
from tests.support.cities import SLOUGH, SWIFT, cities_file, entry, two_towns

FIXTURES = Path(__file__).parents[1] / "fixtures"
PLAIN = '[[city]]\nname = "A"\nlat = 1\nlon = 2\n'


def test_a_city_has_its_own_settings_and_otherwise_the_clusters(tmp_path, monkeypatch):
    two_towns(tmp_path, slough={"Speed KMH": 9, "traffic": "Fixed"})
    monkeypatch.chdir(tmp_path.parent)
    cluster = Settings(
        cities=f"{tmp_path.name}/cities.toml", tariff=tariff_file(tmp_path, "[[rate]]\nflat = 99"), seats=5
    )
    swift, slough = (city_settings(cluster).at(*corner) for corner in (SWIFT, SLOUGH))
    assert (swift.roads, swift.speed_kmh, swift.traffic) == (str(tmp_path / "swift.roads"), None, "learn")
    assert (slough.roads, slough.speed_kmh, slough.traffic) == (str(tmp_path / "slough.roads"), 9, "fixed")
    assert (swift.seats, slough.seats, swift.cities) == (5, 5, None)
    order = Order("o", 0.0, *SWIFT, *SWIFT)
    assert [Tariff(each).price(order, 900, 90) for each in (swift, slough, cluster)] == [7, 3, 99]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# None yet", r"has no \[\[city\]\]"),
        ("city = 3", r"has no \[\[city\]\]"),
        ("speed_kmh = 3\n" + PLAIN, "no key 'speed_kmh' here"),
        (PLAIN + "raods = 'x'", "city 'A': there is no key 'raods'; did you mean roads"),
        (PLAIN + "policy = 'batch'", "a city can have name, lat"),
        (PLAIN + "latitude = 1", "lat is given twice"),
        (PLAIN + "roads = 'absent.osm'", "city 'A': there is no roads file at .*absent.osm"),
        (PLAIN + "tariff = 'cities.toml'", "city 'A': .*there is no key 'city' here"),
        (PLAIN + "tariff = 'tariff.toml'\nfare_base = 1", "takes the place of fare_base"),
        (PLAIN + "speed_kmh = '20'", "speed_kmh must be a number from 0.1 to 1,000, with no quotes"),
        (PLAIN + "surge_cap = nan", "surge_cap must be a number"),
        (PLAIN + "roads = 5", "roads must be some text"),
        (PLAIN + 'roads = "a\\u0000"', "roads must be some text"),
        (PLAIN.replace("lat = 1", "lat = 91"), "lat must be a number from -90 to 90"),
        (PLAIN.replace('name = "A"', ""), "city 1: it has no name"),
        (PLAIN + PLAIN.replace('"A"', '" a"'), "an earlier city has that name"),
        (PLAIN * (MAX_CITIES + 1), f"the limit is {MAX_CITIES}"),
        (
            PLAIN + PLAIN.replace('"A"', '"B"').replace("= 2", "= 2.1"),
            "'A' and 'B' lie in one region: they are 11.1 km",
        ),
        (PLAIN + "tariff = 'tariff.toml'", "in city 'A': the tariff's rate at line 1 names 'Airport'"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_wrong_file_is_refused_with_the_cause(tmp_path, text, cause):
    tariff_file(tmp_path, '[[rate]]\nto = "Airport"\nflat = 9\n[[rate]]\nflat = 1')
    (tmp_path / "cities.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        check_policy(Settings(cities=str(tmp_path / "cities.toml")))


def test_what_would_not_fit_in_a_kafka_record_is_refused(tmp_path):
    large = [entry(f"c{n}", (n, n), areas=pack(base64.b64encode(os.urandom(90_000)))) for n in range(5)]
    Settings(cities=cities_file(tmp_path, *large[:3]))
    with pytest.raises(InputError, match="the limit is 494 KB"):
        Settings(cities=cities_file(tmp_path, *large))


def test_stored_cities_of_version_1_open_and_a_newer_version_is_refused():
    settings = Settings(cities=(FIXTURES / "cities-v1.txt").read_text().strip())
    swift, slough = city_settings(settings).values
    assert settings.files == {
        "cities.Swift.roads": "/srv/swift.roads",
        "cities.Slough.traffic": "/srv/slough.traffic",
    }
    assert (Tariff(swift).currency, slough.speed_kmh, slough.fare_base) == ("EUR", 12, 3)
    assert [city.world_speed_kmh for city in open_cities(settings.cities)] == [None, 10]
    with pytest.raises(InputError, match="version 2, which needs a newer Hailgrid"):
        open_cities(pack(msgspec.json.encode({"v": 2})))


def test_a_citys_file_is_known_by_its_digest(tmp_path):
    settings = with_digests(Settings(cities=two_towns(tmp_path)))
    assert len(settings.digests) == 2 and not replace(settings, cities=None).digests
    (tmp_path / "slough.roads").write_bytes((tmp_path / "swift.roads").read_bytes())
    with pytest.raises(InputError, match=r"slough.roads is not the file .* `hailgrid set --cities FILE`"):
        open_travel(settings)


def test_a_city_on_anothers_roads_is_refused(tmp_path):
    two_towns(tmp_path)
    cities = cities_file(tmp_path, entry("Swift", SWIFT), entry("Slough", SLOUGH))
    with pytest.raises(InputError, match="roads of the city 'Slough' lie 276 km from its point"):
        open_travel(Settings(cities=cities, roads=str(tmp_path / "swift.roads")))


def test_the_files_of_many_cities_all_outlive_their_paths(tmp_path):
    paths = [tmp_path / f"{number}.traffic" for number in range(MAX_COPIES + 3)]
    for path in paths:
        path.write_text(path.name)
    entries = (entry(path.stem, (number, 0), traffic=path.name) for number, path in enumerate(paths))
    settings = with_digests(Settings(cities=cities_file(tmp_path, *entries)))
    travel = open_travel(settings)
    for path, own in zip(paths, city_settings(settings).values, strict=True):
        path.unlink()
        assert travel and recorded_content(own, "traffic")[:] == path.name.encode()


@pytest.mark.parametrize("seed", range(4))
def test_every_place_is_in_the_region_of_the_city_whose_settings_it_gets(tmp_path, seed):
    chance = random.Random(seed)

    def anywhere():
        return chance.uniform(-90, 90), chance.uniform(-180, 180)

    points = [anywhere() for _ in range(5)]
    settings = Settings(cities=cities_file(tmp_path, *(entry(str(point), point) for point in points)))
    grid = grid_for(settings, 9, [points[3]] * (50 * (seed % 2)))
    assert fits(grid.spec, settings) and sorted(map(len, grid.regions)) == (
        [1, 1, 1, 1, 5] if seed % 2 else [1, 2, 2, 2, 2]
    )
    for point in (*points, *(anywhere() for _ in range(300))):
        assert grid.region_at(*point) == city_settings(settings).number_at(*point)
    assert [grid.region_at(*point) for point in points] == [0, 1, 2, 3, 4]


def test_cities_need_a_grid_of_their_own(tmp_path):
    settings = Settings(cities=cities_file(tmp_path, entry("A", SWIFT), entry("B", SLOUGH)))
    assert len(Dispatcher(settings).grid.regions) == 2
    with pytest.raises(InputError, match="2 cities, which need at least 2 partitions, and not 1"):
        grid_for(settings, 1)
    with pytest.raises(InputError, match="regions are not the cities"):
        Dispatcher(settings, Grid.unbalanced(2))

import hashlib
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hailgrid.dispatcher import Dispatcher
from hailgrid.errors import InputError
from hailgrid.model import Online, Order
from hailgrid.settings import Settings
from hailgrid.shared_files import with_digests
from hailgrid.travel import open_travel

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def settings(tmp_path):
    roads, traffic = (
        shutil.copy(FIXTURES / name, tmp_path) for name in ("roads-v1.roads", "traffic-v1.traffic")
    )
    return with_digests(Settings(roads=roads, traffic=traffic))


def test_a_digest_is_of_the_whole_file_and_goes_when_its_setting_changes(settings):
    assert settings.digests == {
        path: f"sha256:{hashlib.sha256(Path(path).read_bytes()).hexdigest()}"
        for path in (settings.roads, settings.traffic)
    }
    assert list(replace(settings, traffic="learn").digests) == [settings.roads]
    assert list(replace(settings, roads="other.roads").digests) == [settings.traffic]


def test_a_recorded_digest_changes_only_when_its_file_is_named(settings):
    for path in settings.files.values():
        Path(path).write_text("other")
    assert with_digests(settings) == settings
    changed = with_digests(settings, [settings.roads]).digests.items() - settings.digests.items()
    assert [path for path, _ in changed] == [settings.roads]


@pytest.mark.parametrize("name", ["roads", "traffic"])
def test_one_other_byte_or_no_file_is_refused_with_the_remedy(settings, name):
    path = Path(settings.files[name])
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    with pytest.raises(InputError, match=f"{path} is not the file .* `hailgrid set --{name} {path}`"):
        open_travel(settings)
    path.unlink()
    with pytest.raises(InputError, match=f"no file at {path}; put the --{name} file sha256:"):
        open_travel(settings)
    path.write_bytes(content)
    open_travel(settings)


def test_roads_that_were_loaded_outlive_their_file(settings):
    travel = open_travel(settings)
    words, path = travel.metric.words.copy(), Path(settings.roads)
    path.write_bytes(bytes(path.stat().st_size))
    assert words.any() and np.array_equal(travel.metric.words, words)
    path.unlink()
    assert np.array_equal(open_travel(replace(settings, seats=4)).metric.words, words)


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "is empty"), (b"id,lat,lon", "not a built road network")]
)
def test_the_recorded_file_must_still_be_roads(settings, content, cause):
    Path(settings.roads).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        open_travel(with_digests(settings, [settings.roads]))


def test_no_place_for_the_copy_is_an_error_that_says_so(settings, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="TMPDIR"):
        open_travel(settings)


def test_a_partition_is_restored_with_the_recorded_traffic_whatever_became_of_the_file(settings):
    settings = replace(settings, roads=None)
    travel = open_travel(settings)

    def ride_s(settings):
        events = [Online("d", 0.0, 40.75, -73.99), Order("o", 0.0, 40.75, -73.99, 40.77, -73.97)]
        [assigned] = Dispatcher(replace(settings, policy="nearest"), None, travel).step(events, 0.0).records
        return assigned.dropoff_at - assigned.pickup_at

    before = ride_s(settings)
    Path(settings.traffic).write_text("")
    assert ride_s(settings) == before != ride_s(replace(settings, traffic="fixed"))

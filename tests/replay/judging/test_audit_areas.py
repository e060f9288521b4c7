"""The sample city's areas and tariff are played and audited, and then each of their rules is broken."""

import shutil

import pytest
from click.testing import CliRunner

from hailgrid_ops.cli import hailgrid
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.sample import write_sample
from hailgrid_replay.recording import read_records
from tests.support.damage import EVENTS, RECORDS, log


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    write_sample(city := tmp_path_factory.mktemp("city"), orders=60)
    flags = (
        f"--columns price= --fleet 60 --to-ranks --policy nearest --partitions 2 --out {city / 'run'}".split()
    )
    files = "--areas", city / "areas.geojson", "--tariff", city / "tariff.toml"
    result = CliRunner().invoke(hailgrid, [*map(str, ("simulate", city / "trips.csv", *files)), *flags])
    assert result.exit_code == 0, result.output
    return city / "run"


def test_cars_return_to_the_ranks_and_the_run_passes(clean):
    assert sum(getattr(record, "policy", None) == "rank" for record in read_records(clean)) > 5
    assert audit(clean).breaches == []


def each(name, kind, **changes):
    return log(name, lambda found: [one | changes if one["type"] == kind else one for one in found])


DAMAGE = [
    ("service_area", each(EVENTS, "order", pickup_lat=41.0)),
    ("wrong_price", each(RECORDS, "assigned", price=4.99)),
    ("wrong_price", each(RECORDS, "assigned", price=99.0)),
    ("queue_jumped", each(RECORDS, "assigned", policy="nearest")),
]


@pytest.mark.parametrize(("rule", "damage"), DAMAGE)
def test_a_broken_rule_is_found(clean, tmp_path, rule, damage):
    damage(run := shutil.copytree(clean, tmp_path / "run"))
    assert rule in {breach.rule for breach in audit(run).breaches}

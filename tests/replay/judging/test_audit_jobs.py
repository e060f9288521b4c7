"""A file of rides of every shape is played and audited, and then each rule of a job's life is broken."""

import json
import random
import shutil

import pytest
from click.testing import CliRunner

from hailgrid.model import Order, Via
from hailgrid.rules.ways import order_metres
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_ops.cli import hailgrid
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.reading.traces import Trace, Trip, open_trace
from tests.support.damage import EVENTS, TRIPS, log, setting
from tests.support.points import point
from tests.support.runs import outcomes

T0 = 1_700_000_000.0
RUNS = {
    "plain": "--policy earliest --partitions 2 --fleet 12",
    "pooled": "--policy pool-least-delay --reassign --fleet 12",
    "rough": "--policy nearest --fleet 20 --accept-within 20 --mishaps unanswered=0.2,corner=0.3,breaks=1,tunnel=4",
}


def orders():
    chance = random.Random(1)

    def place():
        return point(chance.uniform(0, 2000), chance.uniform(5000, 7000))

    def shapes():
        return [
            {"via": (Via(*place(), 90), Via(*place()))},
            {"open_ended": True},
            {"exclusive": True},
            {},
            {},
            {},
        ]

    return [Order(f"o{n}", T0 + 40 * n, *place(), *place(), **shapes()[n % 6]) for n in range(48)]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs")
    Trace.of(map(Trip, orders())).export(folder / "orders.csv")
    for name, flags in RUNS.items():
        command = "simulate", str(folder / "orders.csv"), "--out", str(folder / name), *flags.split()
        result = CliRunner().invoke(hailgrid, command)
        assert result.exit_code == 0, result.output
    return folder


def summary(run):
    return json.loads((run / "summary.json").read_text())


def test_the_file_holds_every_shape(runs):
    assert [trip.order for trip in open_trace(runs / "orders.csv").trips()] == orders()


@pytest.mark.parametrize("name", RUNS)
def test_the_runs_pass(runs, name):
    assert audit(runs / name).breaches == []
    assert not summary(runs / name)["inferred"]


@pytest.mark.parametrize("name", ["plain", "rough"])
def test_the_cars_drive_the_whole_way(runs, name):
    travel, figures = open_travel(Settings()), summary(runs / name)
    served = [order for order in orders() if outcomes(runs / name)[order.order_id]["status"] == "assigned"]
    assert sum(bool(order.via) for order in served) > 4
    assert figures["loaded_km"] == pytest.approx(
        sum(order_metres(o, travel) for o in served) / 1000, abs=0.01
    )


def test_the_rough_fleet_plays_each_mishap_and_loses_no_order_by_waiting(runs):
    figures = summary(runs / "rough")
    assert all(figures["happened"][name] for name in ("drivers_who_never_answer", "breaks", "waits_nearby"))
    assert figures["rescued"].keys() <= {"driver_silent"}


def each(name, kind, **changes):
    return log(name, lambda found: [one | changes if one["type"] == kind else one for one in found])


def longer_waits(found):
    return [
        one | {"via": [at | {"wait_s": 999} for at in one["via"]]} if "via" in one else one for one in found
    ]


def all_stalled(found):
    return [one | {"reason": "driver_stalled"} if one["state"] == "on_board" else one for one in found]


DAMAGE = [
    ("not_alone", "pooled", each(EVENTS, "order", exclusive=True)),
    ("behind_open_ended", "plain", each(EVENTS, "order", open_ended=True)),
    ("via_left_out", "plain", log(EVENTS, longer_waits)),
    ("impossible_drive", "plain", log(EVENTS, longer_waits)),
    ("assigned_on_a_break", "rough", each(EVENTS, "pause", until=None)),
    ("assigned_while_away", "rough", setting(away_after=1)),
    ("moved_after_arrival", "rough", log(TRIPS, all_stalled)),
]


@pytest.mark.parametrize(("rule", "name", "damage"), DAMAGE)
def test_a_broken_rule_is_found(runs, tmp_path, rule, name, damage):
    damage(run := shutil.copytree(runs / name, tmp_path / "run"))
    assert rule in {breach.rule for breach in audit(run).breaches}

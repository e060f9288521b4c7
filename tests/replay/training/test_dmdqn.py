import json
import random
from dataclasses import replace

import pytest
from click.testing import CliRunner

from hailgrid.errors import InputError
from hailgrid.packing import pack
from hailgrid.settings import Settings
from hailgrid_ops.cli import hailgrid
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.training.dmdqn import train_dmdqn
from tests.support.runs import TEN_METRES_A_SECOND, driver, town, trip, workload
from tests.support.weights import DMDQN_V1

SETTINGS = Settings(policy="batch", window_s=10, speed_kmh=TEN_METRES_A_SECOND)


def world(seed):
    """Orders far from each other. Half have a car at hand; the rest one 300 s off, and one at hand 15 s later."""
    chance, trips, drivers = random.Random(seed), [], []
    for number in range(60):
        time, place = 20 * number + 5, 20_000 * number
        trips.append(trip(f"o{number}", time, place, place + 500))
        first_m = (3000 if number % 2 else 0) + chance.uniform(0, 100)
        drivers.append(driver(f"first{number}", time, place + first_m, max_trips=1))
        drivers.append(driver(f"second{number}", time + 10, place + chance.uniform(0, 100), max_trips=1))
    return workload(trips, drivers)


def test_it_learns_to_hold_where_that_pays_and_only_there():
    network = train_dmdqn(world(0), SETTINGS, episodes=6)
    learnt = simulate(world(1), replace(SETTINGS, policy="dmdqn", weights=pack(network.to_bytes())))
    assert simulate(world(1), SETTINGS)["mean_cost_s"] == pytest.approx(160, abs=2)
    assert learnt["mean_cost_s"] < 17  # It is 15 at best, and over 18 if every order holds once.


def run(*arguments):
    return CliRunner().invoke(hailgrid, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def orders(tmp_path):
    town(orders=40).trace.export(tmp_path / "orders.csv")
    return tmp_path / "orders.csv"


def test_the_command_is_seeded_shows_progress_and_its_file_runs(orders, tmp_path):
    flags = ("--fleet", 12, "--window", 20)
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        result = run(
            "train", "dmdqn", orders, *flags, "--episodes", 2, "--seed", seed, "--out", tmp_path / name
        )
        assert "Episode 2/2" in result.stderr and "--policy dmdqn --window 20" in result.stdout
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() != (tmp_path / "c").read_bytes()
    run(
        "simulate",
        orders,
        *flags,
        "--policy",
        "dmdqn",
        "--weights",
        tmp_path / "a",
        "--out",
        tmp_path / "run",
    )
    assert json.loads((tmp_path / "run/summary.json").read_text())["assigned"] > 10


def test_the_command_keeps_its_input_and_names_a_missing_extra(orders, monkeypatch):
    with pytest.raises(InputError, match="would replace one of the inputs"):
        run("train", "dmdqn", orders, "--out", orders)
    monkeypatch.setattr("hailgrid_ops.commands.train.find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"hailgrid\[train\]"):
        run("train", "dmdqn", orders, "--out", orders.with_name("weights.json"))


@pytest.mark.kafka
def test_the_weights_run_on_kafka(kafka_jars, orders, shell):
    flags = (orders, "--fleet", 12, "--policy", "dmdqn", "--weights", DMDQN_V1)
    shell.run("demo", *flags, "--headless", "--speedup", "max", "--out", "live")
    shell.run("audit", "live")
    run("simulate", *flags, "--out", shell.folder / "played")
    live, played = (
        json.loads((shell.folder / name / "summary.json").read_text()) for name in ("live", "played")
    )
    assert live["policy"] == "dmdqn" and live["latency_ms"]["p50"] > 0
    assert live["mean_cost_s"] == pytest.approx(played["mean_cost_s"], rel=0.25)

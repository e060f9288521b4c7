"""What the docs tell a user to type is typed, on small files with the names that they use."""

import json
import shutil
import subprocess
import sys
from dataclasses import fields

import click
import pytest
from click.testing import CliRunner

from hailgrid.cities import city_settings
from hailgrid.settings import Settings
from hailgrid_ops.cli import hailgrid
from hailgrid_replay.reading.roads import with_built_roads
from tests.support.pages import CHECKOUT, PAGES, blocks, commands, prose

IN_PROCESS = {
    "sample",
    "simulate",
    "sumo",
    "compare",
    "patience",
    "audit",
    "inspect",
    "roads",
    "hitch",
    "plan",
    "paper",
    "train",
    "traffic",
}
CLIENTS = ("replay", "tail", "status", "repartition", "scale", "down")
NEED_A_BROKER = ("messages.md", "local-cluster.md", "tutorial.md")
PAPERS_DATA = ("../shared", "mdrplib/")
TLC_TRIPS = "yellow_tripdata_2025-02.parquet"
DOCS = CHECKOUT / "docs"


def pages_with(has):
    return pytest.mark.parametrize("page", [page for page in PAGES if has(page)], ids=lambda page: page.name)


def runnable(page):
    """The page's commands that need no cluster. Those on a paper's data take minutes, and have smaller tests."""
    found = commands(page, lambda block: not any(name in block for name in PAPERS_DATA))
    return [each for each in found if each[0] in IN_PROCESS]


@pages_with(commands)
def test_every_command_has_the_flags_that_it_is_given(page):
    for arguments in commands(page):
        command, context = hailgrid, click.Context(hailgrid)
        while isinstance(command, click.Group):
            command = command.get_command(context, arguments.pop(0))
        _, left_over, _ = command.make_parser(click.Context(command)).parse_args(arguments)
        assert left_over == []


@pages_with(lambda page: runnable(page) and page.name != "tutorial.md")  # It has a test of its own.
def test_the_commands_of_a_page_run_in_order(page, folder):
    run_all(each for each in runnable(page) if TLC_TRIPS not in each)


def test_the_commands_on_the_tlc_s_files_run(folder, shared):
    shutil.copy(shared / "data/formats/yellow_2025-02_sample.parquet", TLC_TRIPS)
    shutil.copytree(shared / "data/nyc", "zones", ignore=shutil.ignore_patterns("*.csv", "*.parquet"))
    shutil.make_archive("taxi_zones", "zip", "zones")
    found = [each for each in runnable(DOCS / "try/traces.md") if TLC_TRIPS in each]
    assert found
    run_all(found)


def run_all(typed):
    for arguments in typed:
        result = CliRunner().invoke(hailgrid, arguments, catch_exceptions=False, env={"HAILGRID_JOBS": "1"})
        assert result.exit_code == 0 and result.output, (arguments, result.output)


@pages_with(lambda page: blocks(page, "python") and page.name not in NEED_A_BROKER)
def test_the_python_examples_run(page, folder):
    for example in blocks(page, "python"):
        exec(compile(example, page.name, "exec"), {"__name__": __name__})


def test_the_reference_has_every_dispatch_flag():
    flags = [spec.metadata["flag"].split()[0] for spec in fields(Settings) if spec.metadata.get("flag")]
    section = prose(DOCS / "reference/commands.md").split("\n## Dispatch settings\n")[1].split("\n## ")[0]
    assert flags and [flag for flag in flags if f"`{flag}" not in section] == []


def test_the_settings_file_is_taken(folder):
    (folder / "hailgrid.toml").write_text(blocks(DOCS / "run/workers.md", "toml")[0])
    (folder / "booked.csv").write_text((folder / "trips.csv").read_text().replace("time", "booked", 1))
    arguments = ["simulate", "booked.csv", "--config", "hailgrid.toml", "--out", "run"]
    CliRunner().invoke(hailgrid, arguments, catch_exceptions=False)
    settings = json.loads((folder / "run/run.json").read_text())["settings"]
    assert (settings["policy"], settings["max_pickup_s"]) == ("earliest", 300)
    assert settings["options"] == {"horizon_s": 900}


def test_the_cities_file_is_taken(folder):
    (folder / "cities.toml").write_text(blocks(DOCS / "run/cities.md", "toml")[0])
    for sample, name in (("city.osm.pbf", "osm.pbf"), ("areas.geojson", "geojson"), ("tariff.toml", "toml")):
        shutil.copy(sample, f"helsinki.{name}")
    helsinki, tampere = city_settings(with_built_roads(Settings(cities="cities.toml"))).values
    assert helsinki.roads.endswith(".roads") and helsinki.areas and helsinki.tariff
    assert (tampere.roads, tampere.speed_kmh, tampere.fare_base) == (None, 28, 4.5)


@pytest.mark.kafka
def test_the_broker_example_runs(kafka_jars):
    [example] = blocks(DOCS / "try/local-cluster.md", "python")
    exec(example, {})


@pytest.mark.kafka
def test_the_cluster_commands_and_the_client_run_on_a_local_cluster(kafka_jars, folder, shell):
    documented = [arguments for page in PAGES for arguments in commands(page)]
    [up] = [arguments for arguments in commands(DOCS / "try/local-cluster.md") if arguments[0] == "up"]
    shell.run(*up, "--port", 0)
    broker = json.loads(shell.run("status", "--json")[0])["broker"]

    def run(arguments):
        words = [broker if word.endswith(":9092") else word for word in arguments]
        return shell.run(*words, HAILGRID_BROKER=broker, HAILGRID_IDLE="1", HAILGRID_STEP="10")[0]

    for name in CLIENTS:
        if name == "tail":
            example = blocks(DOCS / "connect/messages.md", "python")[0].replace("127.0.0.1:9092", broker)
            said = subprocess.run([sys.executable, "-c", example], capture_output=True, text=True, check=True)
            assert said.stdout.startswith("Assigned(order_id='o1', driver_id='d1'")
        printed = [run(each) for each in dict.fromkeys(map(tuple, documented)) if each[0] == name]
        assert name == "down" or any(printed)
    assert shell.running() == []


@pytest.mark.kafka
def test_the_example_policy_is_installed_and_runs_on_kafka(kafka_jars, shell):
    page = DOCS / "research/writing-a-policy.md"
    source, site = shell.folder / "source", shell.folder / "site"
    source.mkdir()
    (source / "highest_price.py").write_text(blocks(page, "python")[0])
    (source / "pyproject.toml").write_text(blocks(page, "toml")[0])
    install = ["install", "--quiet", "--no-index", "--no-build-isolation", "--target", site, source]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    demo = ("demo", "--headless", "--duration", 30, "--speedup", "max", "--out", "run")
    assert "highest-price" in shell.run(*demo, "--policy", "highest-price", exits=2)[1]
    shell.run(*demo, "--policy", "highest-price", "--set", "hold_s=2", PYTHONPATH=str(site))
    summary = json.loads((shell.folder / "run/summary.json").read_text())
    assert summary["policy"] == "highest-price" and summary["latency_ms"]["p50"] > 0
    assert summary["no_wait"] == 0 and summary["assigned"] > 40 and summary["decision_s"]["p50"] < 4
    shell.run("audit", "run")

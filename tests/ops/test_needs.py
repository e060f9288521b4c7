"""Flags that have no effect say so."""

import inspect
import re
import shlex

import click
import pytest
from click.testing import CliRunner

from hailgrid import policies
from hailgrid.policies.nearest import Nearest
from hailgrid_ops import needs
from hailgrid_ops.cli import COMMANDS, hailgrid
from hailgrid_replay.judging.comparing import running
from hailgrid_replay.playing import simulate
from tests.support.traces import written


class Stopped(Exception):
    pass


def stop(*_, **__):
    raise Stopped


@pytest.fixture
def idle_flags(tmp_path, monkeypatch):
    """The flags that a command line is warned of. It is stopped where the run would begin."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(simulate, "simulate", stop)
    monkeypatch.setattr(running, "run_cases", stop)
    written(tmp_path / "t.csv", "time", "2024-03-14 08:05", "2024-03-14 08:06")
    written(tmp_path / "priced.csv", "time,fare", "03/04/2024 08:05,9")
    written(tmp_path / "counts.csv", "time", 485)
    (tmp_path / "d.csv").write_text("id,time,lat,lon\na,7,52.5,13.4\n")
    (tmp_path / "tariff.toml").write_text("[[rate]]\nbase = 3\nper_km = 2\n")
    (tmp_path / "w.json").write_text("{}")

    def run(line, **environment):
        result = CliRunner().invoke(hailgrid, shlex.split(line), env=environment)
        assert result.exit_code == 0 or isinstance(result.exception, Stopped), (
            result.exception,
            result.stderr,
        )
        assert "no effect" not in result.stdout
        return " ".join(re.findall(r"^Warning: (\S+) has no effect: \S", result.stderr, re.MULTILINE))

    return run


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("simulate t.csv --weights w.json --window 5", "--window --weights"),
        ("simulate t.csv --policy batch --window 5 --patience 60:120 --lost-cost 9", ""),
        ("simulate t.csv --policy hindsight --window 5", "--window"),
        ("simulate t.csv --base-fee 1 --max-detour 2", "--max-detour --base-fee"),
        ("simulate t.csv --policy pool-insertion --base-fee 1 --max-detour 2 --window 5", "--window"),
        ("simulate t.csv --move-saving 9 --away-after 1", "--away-after --move-saving"),
        ("simulate t.csv --move-saving 9 --reassign --away-after 1 --accept-within 9", ""),
        ("simulate t.csv --fare-base 1 --surge-cap 2 --tariff tariff.toml", "--fare-base --surge-cap"),
        ("simulate t.csv --fare-base 1 --confidence 0.8 --border 9 --partitions 2", ""),
        ("simulate t.csv --confidence 0.8 --traffic fixed --border 9", "--border --confidence"),
        ("simulate t.csv --report-every 2", "--report-every"),
        ("simulate t.csv --report-every 2 --fleet 2", ""),
        ("simulate priced.csv --date-order dmy --fare-base 1", "--fare-base"),
        ("inspect t.csv --date 2024 --date-order dmy --time-unit h", "--date-order --date --time-unit"),
        (
            "inspect t.csv --zones z.csv --sheet a --max-gap 9 --driver-crs e6",
            "--driver-crs --zones --sheet --max-gap",
        ),
        ("inspect counts.csv --date 2024-03-14 --time-unit min --encoding cp1251", ""),
        ("inspect t.csv --drivers d.csv --time-unit h", ""),
        ("inspect t.csv --drivers d.csv --time-unit min --driver-time-unit h", "--time-unit"),
        ("compare t.csv --policies nearest,batch --window 5", ""),
        ("compare t.csv --policies nearest,lookahead --window 5", "--window"),
        ("compare t.csv --policies nearest:window=5,batch", "--window"),
        ("compare t.csv --policies nearest --vary window=1,2", "--window"),
        ("compare t.csv --policies nearest --move-saving 9 --vary reassign=on,off", ""),
        ("compare t.csv --policies nearest --confidence 0.8 --vary traffic=learn,fixed", ""),
        ("simulate t.csv --surge-cap 2", "--surge-cap"),
        ("compare t.csv --policies nearest --border 9 --vary partitions=2,1", ""),
        ("compare t.csv --policies nearest --report-every 2 --vary fleet=1,2", ""),
    ],
)
def test_a_flag_is_named_only_when_it_has_no_effect(idle_flags, line, idle):
    assert sorted(idle_flags(line).split()) == sorted(idle.split())


def test_what_serves_every_command_is_not_judged(idle_flags, tmp_path):
    (tmp_path / "s.toml").write_text("window = 5\nwhere = ['time=2024*', 'start_lat>0']\n")
    assert idle_flags("simulate t.csv --config s.toml", HAILGRID_MOVE_SAVING="9") == ""


def test_a_policy_of_the_user_may_read_anything(monkeypatch):
    class Own(Nearest):
        pass

    facts = {"--policy": "own", "command": "simulate"}
    monkeypatch.setattr(policies, "load_policy", lambda _: Own)
    assert needs._why_idle("--weights", facts) == ""
    monkeypatch.setattr(policies, "load_policy", lambda _: Nearest)
    assert needs._why_idle("--weights", facts) == "policy own takes none"


def test_every_need_names_flags_that_exist():
    context, known = click.Context(hailgrid), set()
    commands = [hailgrid.get_command(context, name) for name in COMMANDS]
    for command in commands:
        commands += getattr(command, "commands", {}).values()
        known |= {name for parameter in command.params for name in parameter.opts}
    source = inspect.getsource(needs)
    assert set(re.findall(r"--[a-z][a-z0-9-]+", source)) <= known


def test_conditions_may_be_repeated(idle_flags):
    line = ["inspect", "t.csv", "--where", "time=2024-03-14 08:05", "--where", "start_lat>0"]
    assert "Orders   1" in CliRunner().invoke(hailgrid, line).stdout
    assert "Orders   1" in CliRunner().invoke(hailgrid, line[:2], env={"HAILGRID_WHERE": line[3]}).stdout

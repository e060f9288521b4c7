"""What was written against a release keeps working. Each fixture describes a release, and is never redone."""

import json
from pathlib import Path

import pytest

from tests.public.surface import (
    broken_flags,
    broken_parameters,
    describe_commands,
    describe_name,
    parameters_of,
)

FIXTURES = {"0.1.0": "public-v1.json", "0.2.0": "public-v2.json"}


@pytest.fixture(params=FIXTURES)
def released(request):
    return json.loads((Path(__file__).parents[1] / "fixtures" / FIXTURES[request.param]).read_text())


def test_released_names_take_the_same_calls(released):
    broken = {path: broken_parameters(old, describe_name(path)) for path, old in released["names"].items()}
    assert {path: ways for path, ways in broken.items() if ways} == {}


def test_released_commands_take_the_same_flags(released):
    now = describe_commands()
    broken = {command: broken_flags(old, now[command]) for command, old in released["commands"].items()}
    assert {command: ways for command, ways in broken.items() if ways} == {}


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: 0, []),
        (lambda a, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, b=5, *, c: 0, ["b has another default", "c has another default"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is newly required"]),
    ],
)
def test_only_additions_to_a_signature_pass(later, broken):
    assert broken_parameters(parameters_of(lambda a, b=1, *, c=2: 0), parameters_of(later)) == broken


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        ({"--a": {"choices": ["x", "y", "z"], "default": "x"}, "--b": {}}, []),
        ({"--a": {"choices": ["x"], "default": "x"}}, ["--a takes fewer values"]),
        ({"--a": {"choices": ["x", "y"], "default": "y"}}, ["--a has another default"]),
        ({"--b": {"required": True}}, ["--b is newly required", "--a is gone"]),
    ],
)
def test_only_additions_to_a_command_pass(later, broken):
    assert broken_flags({"--a": {"choices": ["x", "y"], "default": "x"}}, later) == broken

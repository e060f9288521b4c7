"""A compiled kernel is used again exactly while all that it is made of stays the same."""

import importlib
import os
import subprocess
import sys

import pytest

SOURCES = {
    "units": "SCALE = 2.0\nUNUSED = 0",
    "shapes": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    low: float\n    high: float",
    "inner": """
from hailgrid.kernel import leaf, shared
from made.units import SCALE
@shared
def scaled(value, offset=0.0):
    return value * SCALE + offset
@leaf
def arc(value):
    return scaled(value) + 10
@leaf
def other(value):
    return value + 77
""",
    "outer": """
from hailgrid.kernel import kernel
from made import inner
@kernel
def leg(pair):
    return inner.arc(pair.low)
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "made").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "made" / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path / "made"
    forget()


def forget():
    for name in [name for name in sys.modules if name.split(".")[0] == "made"]:
        del sys.modules[name]


def imported():
    """A call of `leg` as a new process would make it, which gives the answer and whether it was compiled."""
    forget()
    leg, pair = importlib.import_module("made.outer").leg, importlib.import_module("made.shapes").Pair
    return lambda: (leg(pair(low=1.0, high=5.0)), bool(leg.stats.cache_misses))


def edit(package, name, old, new):
    (package / f"{name}.py").write_text(SOURCES[name].replace(old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "answer"),
    [
        ("inner", "+ 10", "+ 20", 22),
        ("inner", "value * SCALE", "value / SCALE", 10.5),
        ("inner", "offset=0.0", "offset=1.0", 13),
        ("units", "2.0", "3.0", 13),
        ("shapes", "low: float\n    high: float", "high: float\n    low: float", 12),
    ],
    ids=["callee", "callee of a callee", "default", "constant", "layout of an argument"],
)
def test_a_change_in_another_file_compiles_the_kernel_again(package, name, old, new, answer):
    assert imported()() == (12, True)
    edit(package, name, old, new)
    assert imported()() == (answer, True)
    assert imported()() == (answer, False)


def test_a_change_to_what_it_does_not_use_keeps_the_kernel(package):
    imported()()
    edit(package, "units", "UNUSED = 0", "UNUSED = 1")
    edit(package, "inner", "77", "78")
    edit(package, "outer", "@kernel", "\n\n@kernel")
    assert imported()() == (12, False)


def test_a_process_that_outlives_an_upgrade_leaves_no_old_kernel_to_the_next(package):
    old = imported()
    edit(package, "units", "2.0", "3.0")
    assert old() == (12, True)
    assert imported()() == (13, True)
    assert len(list(package.glob("__pycache__/outer.leg-*.nbc"))) == 1


def test_every_kernel_has_the_same_key_in_every_process():
    program = """
import importlib, pkgutil, hailgrid
from hailgrid.kernel_cache import digest_of
for found in pkgutil.walk_packages(hailgrid.__path__, "hailgrid."):
    for name, value in vars(importlib.import_module(found.name)).items():
        if hasattr(value, "py_func") and value.__module__ == found.name:
            print(found.name, name, digest_of(value))
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second
    assert b"leg_seconds" in first

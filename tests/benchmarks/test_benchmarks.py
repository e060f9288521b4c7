"""The long benchmarks are too long to run here, but they must not rot."""

import pkgutil
import re
from importlib import import_module

import pytest

import benchmarks
from tests.support.pages import CHECKOUT, PAGES

# The peer runs in an interpreter of its own, which has ridepy.
MODULES = [each.name for each in pkgutil.iter_modules(benchmarks.__path__) if each.name != "ridepy_peer"]


def runnable():
    return {name for name in MODULES if hasattr(import_module(f"benchmarks.{name}"), "main")}


def test_each_can_be_imported_and_is_named_on_the_page():
    page = (CHECKOUT / "docs/measurements.md").read_text(encoding="utf-8")
    needs = page.split("\n### What each benchmark needs\n")[1].split("\n#")[0]
    assert set(re.findall(r"`(\w+)`", needs)) == runnable()


def test_the_docs_name_only_benchmarks_that_exist():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    named = set(re.findall(r"python -m benchmarks\.([a-z_]+)", text))
    assert named and named <= runnable()


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SystemExit, match=r"trips\.csv is missing"):
        benchmarks.existing(tmp_path / "trips.csv")

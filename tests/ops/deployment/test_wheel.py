"""The wheel, built from the sdist as pip would build it."""

import subprocess
import sys
import zipfile
from importlib.metadata import PathDistribution

import pytest

from tests.support.pages import CHECKOUT

PACKAGES = [path.parent for path in CHECKOUT.glob("*/hailgrid*/__init__.py")]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, CHECKOUT], check=True
    )
    [built] = folder.glob("*.whl")
    with zipfile.ZipFile(built) as files:
        files.extractall(folder / "site")
    return folder / "site"


def files_of(package):
    found = (path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(package.parent).as_posix() for path in found}


def test_it_has_every_file_of_the_packages_and_nothing_else(wheel):
    """Pages, templates and migrations are read at run time, so no import would miss them."""
    packed = {name for top in wheel.iterdir() if top.suffix != ".dist-info" for name in files_of(top)}
    assert packed == {name for package in PACKAGES for name in files_of(package)}
    assert "hailgrid_service/pages/console/index.html" in packed and not list(wheel.rglob("__pycache__"))


def test_its_command_says_the_version_that_the_upgrade_leads_to(wheel, shell):
    [metadata] = wheel.glob("*.dist-info")
    [script] = PathDistribution(metadata).entry_points.select(group="console_scripts")
    assert (script.name, script.value) == ("hailgrid", "hailgrid_ops.cli:main")
    said, _ = shell.run("--version", PYTHONPATH=str(wheel), PYTHONDONTWRITEBYTECODE="1")
    assert f"## What you will notice in {said.split()[-1]}\n" in (
        CHECKOUT / "docs/run/upgrading.md"
    ).read_text("utf-8")

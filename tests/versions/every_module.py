"""Many libraries are imported late, and only by the module that needs them."""

import importlib
import pkgutil

import pytest

PACKAGES = ("hailgrid", "hailgrid_streams", "hailgrid_map", "hailgrid_replay", "hailgrid_ops")
MODULES = [
    module.name
    for package in PACKAGES
    for module in pkgutil.walk_packages(
        importlib.import_module(package).__path__, f"{package}.", lambda _: None
    )
    if not module.name.endswith("__main__")
    and "ridepy" not in module.name
    and ".playing.sumo" not in module.name
]
"""SUMO is not in the extra `all`, and its version is pinned."""


@pytest.mark.parametrize("name", MODULES)
def test_the_module_imports(name):
    assert importlib.import_module(name).__name__ == name

"""One meaning a name: a search for a class finds one class."""

import ast
import tomllib
from collections import defaultdict

from tests.support.pages import CHECKOUT

RELEASED_TWINS = {"Trip": ["hailgrid/model/outcomes.py", "hailgrid_replay/reading/traces/trace.py"]}
"""Both were released as public names, so neither can change."""


def test_no_class_name_stands_twice_in_the_wheel():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))
    homes = defaultdict(list)
    for package in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]:
        for path in sorted((CHECKOUT / package).rglob("*.py")):
            for node in ast.parse(path.read_text(encoding="utf-8")).body:
                if isinstance(node, ast.ClassDef):
                    homes[node.name].append(path.relative_to((CHECKOUT / package).parent).as_posix())
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == RELEASED_TWINS

"""Switches off each rule of the protocol in turn, and finds a seeded run that then fails.

    python -m tests.support.protocol.mutants [NAME ...] [--seeds 400]

The run that kills each mutant is written to `killers.json`, and is tried first the next time.
"""

import argparse
import ast
import itertools
import json
import sys
import traceback
from contextlib import ExitStack, contextmanager
from functools import cache, reduce
from importlib import import_module
from pathlib import Path
from types import CodeType
from unittest import mock

import hailgrid
from hailgrid.owners.zone.zone import Zone
from tests.support.protocol.rules import RULES
from tests.support.protocol.world import World

KILLERS = Path(__file__).with_name("killers.json")
KINDS_OF_RUN = (
    "nearest/1",
    "careless/1",
    "earliest/3",
    "pool-insertion/1",
    "nearest+ranks/1",
    "careless+jobs/1",
)
MOST_ADVANCES = 10_000
_ROOT = Path(hailgrid.__file__).parent


@cache
def _sources():
    paths = [*sorted((_ROOT / "owners").rglob("*.py")), _ROOT / "schedule.py"]
    return {path: path.read_text(encoding="utf-8") for path in paths}


@contextmanager
def switched_off(name):
    """Within this, the functions that keep a rule are compiled from edited source. No file is changed."""
    edits, edited, functions = RULES[name], {}, set()
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        found = [path for path, source in _sources().items() for _ in range(source.count(old))]
        if len(found) != 1:
            raise LookupError(f"{name}: the source has {old!r} {len(found)} times. Mend its edit in rules.py")
        path, source = found[0], _sources()[found[0]]
        edited[path] = edited.get(path, source).replace(old, new)
        functions.add((path, _function_at(source, source.index(old))))
    with ExitStack() as stack:
        for path, names in functions:
            stack.enter_context(_recompiled(path, edited[path], names))
        yield


def _function_at(source, offset):
    """The name of the function that holds a character of the source, after that of its class if it has one."""
    line, node, names = source.count("\n", 0, offset) + 1, ast.parse(source), []
    while not isinstance(node, ast.FunctionDef):
        (node,) = (each for each in node.body if each.lineno <= line <= each.end_lineno)
        names.append(node.name)
    return tuple(names)


@contextmanager
def _recompiled(path, source, names):
    module = import_module(".".join(path.relative_to(_ROOT.parent).with_suffix("").parts))
    function, code = reduce(getattr, names, module), compile(source, path, "exec")
    function = getattr(function, "fget", function)
    for name in names:
        code = next(each for each in code.co_consts if isinstance(each, CodeType) and each.co_name == name)
    original, function.__code__ = function.__code__, code
    try:
        yield
    finally:
        function.__code__ = original


def failure(run):
    """The check that a run fails, or the error that the product raises in it; None if it passes."""
    policy, towns, seed = run.split("/")
    try:
        with mock.patch.object(Zone, "advance", _bounded(Zone.advance)):
            World(int(seed), policy, int(towns)).run()
    except (NameError, TypeError):  # The edit is broken, which shows nothing about the rule.
        raise
    except Exception as error:
        names = [frame.name for frame in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, AssertionError):
            return next((name for name in reversed(names) if name.startswith("check_")), names[-1])
        return f"{type(error).__name__} in {names[-1]}"
    return None


def _bounded(advance):
    """A mutant may loop for ever inside one call to its partition, where no check can see it."""
    calls = itertools.count()

    def check_comes_to_rest(zone, now):
        assert next(calls) < MOST_ADVANCES, "a zone decides again and again"
        advance(zone, now)

    return check_comes_to_rest


def find_killer(name, seeds, kinds=KINDS_OF_RUN):
    """A run that passes with a rule and fails without it, and how it fails. The recorded one is tried first."""
    runs = [f"{kind}/{seed}" for seed in range(seeds) for kind in kinds]
    known = known_killers().get(name)
    with switched_off(name):
        run, how = next(((run, how) for run in [known, *runs] if run and (how := failure(run))), (None, None))
    assert not (run and failure(run)), f"{run} fails even with every rule on"
    return run, how


def known_killers():
    return json.loads(KILLERS.read_text(encoding="utf-8"))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="rules of rules.py; all if none is named")
    parser.add_argument("--seeds", type=int, default=400, help="how many to try of each kind of run")
    parser.add_argument("--kinds", nargs="+", default=KINDS_OF_RUN, metavar="POLICY/TOWNS")
    arguments, killers = parser.parse_args(), known_killers()
    if unknown := set(arguments.names) - RULES.keys():
        parser.error(f"there is no rule {min(unknown)!r}")
    survivors = []
    for name in arguments.names or RULES:
        run, how = find_killer(name, arguments.seeds, arguments.kinds)
        print(f"{name:48} {f'{run:24} {how}' if run else 'SURVIVES'}", flush=True)
        killers |= {name: run} if run else {}
        survivors += [] if run else [name]
        kept = {name: killers[name] for name in RULES if name in killers}
        KILLERS.write_text(json.dumps(kept, indent=2) + "\n", encoding="utf-8")
    sys.exit(f"No run fails without: {', '.join(survivors)}" if survivors else 0)


if __name__ == "__main__":
    main()

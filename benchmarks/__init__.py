"""Benchmarks that take minutes or hours, most on real data. They are not in the wheel.

Each runs alone from the checkout, as `python -m benchmarks.NAME`. docs/measurements.md says what each needs.
"""

import argparse
import inspect
import resource
import sys
from collections.abc import Callable
from pathlib import Path

SHARED = Path("../shared").resolve()
"""The folder of real data, beside the checkout."""
NEW_YORK_DAY = SHARED / "data/nyc/trips-2015-12-01.parquet"


def existing(path: Path) -> Path:
    """The path of some real data. If it is absent, the benchmark ends and says so."""
    return path if path.exists() else sys.exit(f"{path} is missing. See docs/measurements.md.")


def peak_gb(usage: resource.struct_rusage | None = None) -> float:
    """The most memory that this process has held, or the one whose `usage` is given."""
    most = (usage or resource.getrusage(resource.RUSAGE_SELF)).ru_maxrss
    return most / 1e9 * (1 if sys.platform == "darwin" else 1024)


def run_script(main: Callable[..., None]) -> None:
    """Call `main` with a flag for each of its parameters, typed as its default is. Before a `/` they are arguments."""
    parser = argparse.ArgumentParser(
        description=f"{sys.modules[main.__module__].__doc__} {main.__doc__ or ''}"
    )
    for name, spec in inspect.signature(main).parameters.items():
        many, is_argument = isinstance(spec.default, tuple), spec.kind is spec.POSITIONAL_ONLY
        kind, count = (
            type(spec.default[0] if many else spec.default),
            "+" if many else "?" if is_argument else None,
        )
        flag = name if is_argument else f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=kind, nargs=count, default=spec.default, help="default: %(default)s")
    main(*vars(parser.parse_args()).values())

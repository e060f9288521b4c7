"""The CPU of whole simulations, beside that of another checkout, such as an earlier release.

The cases are `roads` and `circles`, a lasting fleet of 4,000 cars with positions in Manhattan's evening; `roads-rough`,
the same with moves, advice and mishaps; `scarce-N`, the evening scenario in N zones; and `city-N`, a generated city
with N times New York's orders and cars.
"""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from benchmarks import SHARED, existing, run_script

_PACKAGE_FOLDERS = ("dispatch", "streams", "map", "replay", "ops")


def main(
    cases: tuple[str, ...] = ("circles", "roads", "roads-rough"),
    beside: str = "",
    minutes: int = 10,
    seeds: int = 3,
) -> None:
    """Each run has a process of its own, and the checkouts take turns. The figures are means over the seeds."""
    existing(SHARED)
    checkouts = {"this": Path.cwd(), **({"beside": existing(Path(beside)).resolve()} if beside else {})}
    for case in cases:
        runs = [
            {side: _play(at, case, minutes, seed) for side, at in checkouts.items()} for seed in range(seeds)
        ]
        whole_s = {side: [run[side]["whole_s"] for run in runs] for side in checkouts}
        for side in checkouts:
            means = {name: statistics.fmean(run[side][name] for run in runs) for name in runs[0][side]}
            print(
                f"{case}, {side}:",
                ", ".join(f"{name} {value:,.2f}" for name, value in means.items()),
                flush=True,
            )
        if beside:
            ratios = sorted(ours / theirs for ours, theirs in zip(*whole_s.values(), strict=True))
            print(
                f"{case}: this takes {', '.join(f'{ratio:.2f}' for ratio in ratios)} times the CPU",
                flush=True,
            )


def _play(checkout: Path, case: str, minutes: int, seed: int) -> dict[str, float]:
    command = [
        sys.executable,
        "-P",
        str(Path(__file__).with_name("cpu_cases.py")),
        case,
        str(minutes),
        str(seed),
    ]
    paths = os.pathsep.join(str(checkout / folder) for folder in _PACKAGE_FOLDERS)
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    return dict(
        json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)
    )


if __name__ == "__main__":
    run_script(main)

"""The New York day within Manhattan, pooled by 3,000 cars of four seats: `hailgrid simulate`, then `audit`.

Cars drive at 20 km/h on every road; `pooling_published` is the comparison with published figures. Arguments
that this program does not know are passed on to `simulate`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import peak_gb
from benchmarks.manhattan import ROADS, manhattan_trips
from hailgrid_replay.reading.traces import Trace

HAILGRID = [sys.executable, "-m", "hailgrid_ops"]
FLAGS = (
    "--policy pool-pbm --reposition --fleet 3000 --seats 4 --speed-kmh 20 --max-wait 300 --max-detour 1.8 "
    "--base-fee 0 --cost-per-km 0"
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--from", dest="start", help="a clock time, for part of the day")
    parser.add_argument("--to", dest="end")
    parser.add_argument("--out", type=Path, help="keep the orders and the run's files here")
    arguments, more_flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        orders, run = str(folder / "orders.csv"), folder / "run"
        Trace.of(manhattan_trips(arguments.start, arguments.end)).export(Path(orders))
        began = time.perf_counter()
        command = [*HAILGRID, "simulate", orders, "--roads", str(ROADS), *FLAGS.split(), *more_flags]
        with subprocess.Popen([*command, "--out", str(run)]) as child:
            _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit("simulate failed")
        wall_s, summary = time.perf_counter() - began, json.loads((run / "summary.json").read_text())
        print(f"\nserved       {summary['served_share']:.2%} of {summary['orders']:,}")
        print(f"mean wait    {summary['wait_s']['mean'] / 60:.2f} min")
        print(
            f"time         {usage.ru_utime + usage.ru_stime:.0f} CPU s, {wall_s:.0f} s in all; target under 600"
        )
        print(f"peak memory  {peak_gb(usage):.2f} GB; target under 2\n", flush=True)
        raise SystemExit(subprocess.run([*HAILGRID, "audit", str(run)]).returncode)


if __name__ == "__main__":
    main()

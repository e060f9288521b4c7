"""The longest that any order waits while a worker is killed, added or stopped, or the zones or settings change.

New York's peak runs throughout, under `nearest`, which assigns at once. The session timeout is the local
cluster's 4 s.
"""

import argparse
import asyncio
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks import SHARED
from hailgrid_ops.bench.figures import Bench, Figure
from hailgrid_ops.bench.kafka_load import Load, loaded_cluster, own_broker
from hailgrid_streams.reconfigure import change_settings
from hailgrid_streams.repartition import repartition

EVENING = SHARED / "scenarios/evening"
AT_ONCE_S = 0.25
"""An assignment whose cause came later than this after its order had waited for a car, not for the cluster."""


async def longest_wait(load: Load, seconds: float, disturb: Callable[[], object]) -> float:
    playing = asyncio.create_task(load.play(seconds))
    await asyncio.sleep(1.0)
    began = time.monotonic()
    await asyncio.to_thread(disturb)
    if time.monotonic() - began > seconds - 1.5:
        print("  The load ended before the disturbance did: raise --seconds")
    played = await playing
    pairs = zip(played.delays_s, played.latencies_s, strict=True)
    return max(delay if delay - latency < AT_ONCE_S else latency for delay, latency in pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=12, help="of load around each disturbance")
    seconds = parser.parse_args().seconds
    bench = Bench(EVENING if EVENING.is_dir() else None, Path())
    with (
        own_broker() as broker,
        loaded_cluster(bench, broker, 4, 2, "nearest", session_s=4) as (workers, load),
    ):

        def kill() -> None:
            workers.stop(workers.alive[0], grace_s=0)
            workers.settle()

        cases = [
            ("Undisturbed", lambda: None, None),
            ("kill -9 of one of two", kill, 6.0),
            ("Scale out to two", lambda: workers.settle(2), 1.5),
            ("Set the fare", lambda: change_settings(workers.connection, {"fare_base": 3.0}), 3.0),
            ("Repartition, 4 to 6", lambda: repartition(workers.connection, 6), None),
            ("Clean stop of one", lambda: workers.stop(workers.alive[0]), None),
        ]
        for name, disturb, target_s in cases:
            wait_s = asyncio.run(longest_wait(load, seconds, disturb))
            print(Figure(name, wait_s, "s", at_most=target_s).line(), flush=True)


if __name__ == "__main__":
    main()

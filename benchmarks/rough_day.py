"""What mishaps cost: 500 cars on Manhattan's roads, and 1,800 evening trips an hour for 90 minutes.

The cars' legs are slowed from 20 km/h, and the dispatcher is told the true means: 12.5 km/h, and 45 s a stop.
Each day is played with the four mishaps that no dispatcher can prevent, and then with all nine.
"""

import argparse
import random
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.manhattan import ROADS, manhattan_trips
from hailgrid.grid import Grid
from hailgrid.settings import Settings
from hailgrid_ops.bench.kafka_load import own_broker
from hailgrid_ops.bench.kafka_workers import Workers
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.live import replay
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import NAMES, Mishaps
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.traces import Trace
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import Summary
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.connection import Connection

CARS, TRIPS, CARS_SPEED_KMH = 500, 2700, 20.0
TRUE_MEANS = Settings(roads=str(ROADS), speed_kmh=12.5, stop_time_s=45, traffic="fixed")
FIRST_FOUR = ",".join(NAMES[:4])


def rough_evening(mishaps: str = "all", cars: int = CARS) -> Workload:
    """The fleet and a fixed sample of the trips from 18:00 to 19:30, with the mishaps that a `--mishaps` names."""
    trips = random.Random(0).sample(manhattan_trips("18:00", "19:30"), TRIPS)
    return Workload(
        Trace.of(trips), fleet=cars, mishaps=replace(Mishaps.parse(mishaps), speed=CARS_SPEED_KMH)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", default="lookahead")
    parser.add_argument("--seeds", type=int, default=3, help="Days to play.")
    parser.add_argument("--partitions", type=int, default=1)
    parser.add_argument(
        "--each", action="store_true", help="Also add each of the other five alone to the four."
    )
    parser.add_argument(
        "--kafka", action="store_true", help="Play all nine through a broker and a worker of its own."
    )
    parser.add_argument("--step", type=float, default=1.0, help="With --kafka, as for `replay`.")
    parser.add_argument("--out", type=Path, help="Keep the runs' folders here.")
    arguments = parser.parse_args()
    settings = with_built_roads(replace(TRUE_MEANS, policy=arguments.policy))
    days = {"first four": FIRST_FOUR, "all nine": "all"}
    days |= {f"four + {name}": f"{FIRST_FOUR},{name}" for name in NAMES[4:] if arguments.each}
    if arguments.kafka:
        del days["first four"]
    costs_s: Counter[str] = Counter()
    print(f"{'mishaps':<18}seed  served   cost s  late s  over 5 min  stuck cars  audit")
    with tempfile.TemporaryDirectory() as scratch, _player(settings, arguments) as play:
        for name, mishaps in days.items():
            workload = rough_evening(mishaps)
            for seed in range(arguments.seeds):
                out = (arguments.out or Path(scratch)) / f"{name.replace(' ', '')}-{seed}"
                summary = play(workload, replace(settings, seed=seed), out=out)
                breaches = Counter(breach.rule for breach in audit(out).breaches)
                costs_s[name] += summary["mean_cost_s"]
                print(
                    f"{name:<18}{seed:>4}{summary['served_share']:>8.1%}{summary['mean_cost_s']:>9.1f}"
                    f"{summary['lateness_s']['mean']:>8.1f}{summary['very_late_share']:>12.1%}"
                    f"{summary['stuck_cars']!s:>12}  {dict(breaches) or 'passed'}",
                    flush=True,
                )
    for name in () if arguments.kafka else list(days)[1:]:
        print(f"{name} cost {costs_s[name] / costs_s['first four'] - 1:+.1%} on the first four")


@contextmanager
def _player(settings: Settings, arguments: argparse.Namespace) -> Iterator[Callable[..., Summary]]:
    if not arguments.kafka:
        yield partial(simulate, partitions=arguments.partitions)
        return
    with own_broker() as broker:
        connection = Connection(broker.address)
        ensure_cluster(connection, Grid.unbalanced(arguments.partitions), settings)
        with Workers(connection, broker.directory / "workers", session_s=30) as workers:
            workers.settle(1)
            yield partial(replay, connection=connection, step_s=arguments.step, worker_timeout_s=120)


if __name__ == "__main__":
    main()

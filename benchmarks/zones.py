"""What more zones cost: the CPU and the matches of a roaming fleet in Manhattan, against one zone's.

python -m benchmarks.zones [--zones 8 16] [--start 19:00] [--end 19:20] [--cars 4000] [--seeds 3]
"""

import time
from collections import defaultdict
from collections.abc import Iterable
from unittest import mock

from benchmarks import run_script
from benchmarks.manhattan import manhattan_trips
from hailgrid.model import Message
from hailgrid.owners import Partition
from hailgrid.settings import Settings
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.traces import Trace
from hailgrid_replay.reading.workload import Workload


def main(
    zones: tuple[int, ...] = (8, 16),
    start: str = "19:00",
    end: str = "19:20",
    cars: int = 4000,
    seeds: int = 3,
    policy: str = "lookahead",
) -> None:
    """Each seed is played on every number of zones in turn, so that the machine's moods touch all alike."""
    trips = manhattan_trips(start, end)
    for count in (1, 2):  # This loads the kernels.
        simulate(
            Workload(Trace.of(trips[:200]), fleet=100, roam=True), Settings(policy=policy), partitions=count
        )
    workload = Workload(Trace.of(trips), fleet=cars, roam=True)
    totals: dict[int, dict[str, float]] = {count: defaultdict(float) for count in (1, *zones)}
    for seed in range(seeds):
        for count, total in totals.items():
            for name, value in _play(workload, Settings(policy=policy, seed=seed), count).items():
                total[name] += value / seeds
    one = totals[1]
    print(f"{len(trips):,} orders, {cars:,} cars, {seeds} seeds")
    for count, total in totals.items():
        print(
            f"{count:>3} zones: dispatch {total['dispatch']:.1f} s ({total['dispatch'] / one['dispatch']:.2f} times), "
            f"whole run {total['whole']:.1f} s ({total['whole'] / one['whole']:.2f} times), "
            f"cost {total['cost']:.2f} s ({total['cost'] / one['cost'] - 1:+.1%}), "
            f"busiest partition {total['busiest']:.1%}"
        )


def _play(workload: Workload, settings: Settings, zones: int) -> dict[str, float]:
    seconds: dict[Partition, float] = {}

    class Timed(Partition):
        def receive(self, batch: Iterable[Message], now: float) -> None:
            began = time.process_time()
            super().receive(batch, now)
            seconds[self] = seconds.get(self, 0.0) + time.process_time() - began

        def advance(self, now: float) -> None:
            began = time.process_time()
            super().advance(now)
            seconds[self] = seconds.get(self, 0.0) + time.process_time() - began

    began = time.process_time()
    with mock.patch("hailgrid.dispatcher.Partition", Timed):
        summary = simulate(workload, settings, partitions=zones)
    return {
        "whole": time.process_time() - began,
        "dispatch": summary["dispatch_seconds"],
        "cost": summary["mean_cost_s"],
        "busiest": max(seconds.values()) / sum(seconds.values()),
    }


if __name__ == "__main__":
    run_script(main)

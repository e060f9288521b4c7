"""What more zones cost: the CPU and the matches in Manhattan, against one zone's.

The fleet `roaming` has cars to spare, and `scarce` is the evening scenario, whose drivers take one trip each. Only the
zones of one worker share a forecast, so each grid is also played as if its zones were dealt out to several workers.
"""

import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any
from unittest import mock

from benchmarks import run_script
from benchmarks.cpu_cases import case
from benchmarks.manhattan import manhattan_trips
from hailgrid.candidates.commons import Commons
from hailgrid.model import Message
from hailgrid.owners import Partition
from hailgrid.settings import Settings
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.traces import Trace
from hailgrid_replay.reading.workload import Workload


def main(
    fleets: tuple[str, ...] = ("roaming", "scarce"),
    zones: tuple[int, ...] = (8,),
    workers: tuple[int, ...] = (1, 2, 8),
    cars: int = 4000,
    seeds: int = 3,
    policy: str = "lookahead",
) -> None:
    """Each seed is played on every grid in turn, so that the machine's moods touch all alike."""
    trips, settings = manhattan_trips("19:00", "19:20"), Settings(policy=policy)
    for count in (1, 2):  # This loads the kernels.
        simulate(Workload(Trace.of(trips[:200]), fleet=400, roam=True), settings, partitions=count)
    grids = [(1, 1), *((count, sharing) for count in zones for sharing in workers)]
    if "roaming" in fleets:
        _compare(
            f"{cars:,} roaming cars", Workload(Trace.of(trips), fleet=cars, roam=True), settings, grids, seeds
        )
    if "scarce" in fleets:
        workload, settings, _ = case("scarce-1", 20, 0)
        _compare("scarce drivers", workload.in_memory(), replace(settings, policy=policy), grids, seeds)


def _compare(
    name: str, workload: Workload, settings: Settings, grids: list[tuple[int, int]], seeds: int
) -> None:
    totals: dict[tuple[int, int], dict[str, float]] = {grid: defaultdict(float) for grid in grids}
    for seed in range(seeds):
        for grid, total in totals.items():
            for figure, value in _play(workload, replace(settings, seed=seed), *grid).items():
                total[figure] += value / seeds
    one = totals[1, 1]
    print(f"{workload.trace.count:,} orders, {name}, {seeds} seeds")
    for (count, workers), total in totals.items():
        print(
            f"{count:>3} zones on {workers} workers: "
            f"dispatch {total['dispatch']:.1f} s ({total['dispatch'] / one['dispatch']:.2f} times), "
            f"whole run {total['whole']:.1f} s ({total['whole'] / one['whole']:.2f} times), "
            f"cost {total['cost']:.2f} s ({total['cost'] / one['cost'] - 1:+.1%}), "
            f"busiest worker {total['busiest'] / one['busiest']:.2f} times"
        )


def _play(workload: Workload, settings: Settings, zones: int, workers: int) -> dict[str, float]:
    seconds = {Commons(): 0.0 for _ in range(workers)}

    class Timed(Partition):
        def __init__(self, index: int, *given: Any, **named: Any) -> None:
            named["commons"] = [*seconds][index * workers // zones]
            super().__init__(index, *given, **named)

        def receive(self, batch: Iterable[Message], now: float) -> None:
            began = time.process_time()
            super().receive(batch, now)
            seconds[self.commons] += time.process_time() - began

        def advance(self, now: float) -> None:
            began = time.process_time()
            super().advance(now)
            seconds[self.commons] += time.process_time() - began

    began = time.process_time()
    with mock.patch("hailgrid.dispatcher.Partition", Timed):
        summary = simulate(workload, settings, partitions=zones)
    return {
        "whole": time.process_time() - began,
        "dispatch": summary["dispatch_seconds"],
        "cost": summary["mean_cost_s"],
        "busiest": max(seconds.values()),
    }


if __name__ == "__main__":
    run_script(main)

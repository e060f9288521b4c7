"""A flat-out replay through two workers, beside `simulate` with the same zones: the time, and the mean cost."""

import time
from collections.abc import Callable
from functools import partial
from itertools import product

import psutil

from benchmarks import SHARED, existing, run_script
from hailgrid.grid import Grid
from hailgrid.settings import Settings
from hailgrid_ops.bench.figures import Figure
from hailgrid_ops.bench.kafka_load import own_broker
from hailgrid_ops.bench.kafka_workers import Workers
from hailgrid_replay.playing.city import generated_city
from hailgrid_replay.playing.live import replay
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.workload import open_workload
from hailgrid_replay.recording import Summary
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.connection import Connection


def main(
    scenarios: tuple[str, ...] = ("evening", "morning"),
    moves: tuple[str, ...] = ("off", "on"),
    partitions: int = 4,
    workers: int = 2,
    policy: str = "lookahead",
    seeds: int = 1,
) -> None:
    """Each scenario is played under `policy`, with `--reassign` as `moves` says."""
    with own_broker() as broker:
        connection = Connection(broker.address)
        ensure_cluster(connection, Grid.unbalanced(partitions), Settings())
        with Workers(connection, broker.directory / "workers", session_s=30) as running:
            running.settle(workers)
            for reassign, seed in product(moves, range(seeds)):
                settings = Settings(
                    policy=policy, speed_kmh=12, patience="30:300", reassign=reassign == "on", seed=seed
                )
                rehearsal = generated_city(orders=200, duration_s=30)  # Both sides load their kernels.
                simulate(rehearsal, settings, partitions=partitions)
                replay(rehearsal, settings, connection)
                for name in scenarios:
                    folder = existing(SHARED / "scenarios" / name)
                    fleet = FleetOptions(drivers=str(folder / "drivers.csv"))
                    workload = open_workload(folder / "orders.csv", TraceOptions(), fleet, settings)
                    alone = _timed(partial(simulate, workload, settings, partitions=partitions))
                    through = _timed(partial(replay, workload, settings, connection))
                    _show(f"{name.capitalize()}, moves {reassign}", alone, through)


def _timed(play: Callable[[], Summary]) -> tuple[float, float, float]:
    """The mean cost, the seconds, and the CPU seconds of this process, the workers and the broker."""

    def cpu_s() -> float:
        own = psutil.Process()
        return float(sum(sum(each.cpu_times()[:2]) for each in (own, *own.children(recursive=True))))

    began, used_s = time.perf_counter(), cpu_s()
    return play()["mean_cost_s"], time.perf_counter() - began, cpu_s() - used_s


def _show(name: str, alone: tuple[float, float, float], through: tuple[float, float, float]) -> None:
    (cost, seconds, cpu_s), (kafka_cost, kafka_seconds, kafka_cpu_s) = alone, through
    beside = (
        f"{kafka_seconds:.1f} s against {seconds:.1f} s; all processes' CPU {kafka_cpu_s:.1f} s against "
        f"{cpu_s:.1f} s; load average {psutil.getloadavg()[0]:.1f}"
    )
    print(Figure(f"{name}: time", kafka_seconds / seconds, "times simulate", beside, at_most=3).line())
    beside = f"{kafka_cost:.2f} s against {cost:.2f} s"
    print(
        Figure(f"{name}: cost", 100 * (kafka_cost / cost - 1), "% more", beside, at_most=2).line(), flush=True
    )


if __name__ == "__main__":
    run_script(main)

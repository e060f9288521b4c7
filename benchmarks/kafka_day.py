"""A worker's memory and its changelog's size on disk, over New York's whole day replayed through Kafka.

Steps are long so that it ends in minutes. That changes who is matched, but not how much there is to remember.
"""

import time

import psutil

from benchmarks import NEW_YORK_DAY, existing, run_script
from hailgrid.grid import Grid
from hailgrid.settings import Settings
from hailgrid_ops.bench.kafka_load import own_broker
from hailgrid_ops.bench.kafka_workers import Workers
from hailgrid_replay.playing.live import replay
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces import open_trace
from hailgrid_replay.reading.workload import Workload
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.connection import Connection

SAMPLES = 10


def main(partitions: int = 2, policy: str = "nearest", step: float = 60.0) -> None:
    existing(NEW_YORK_DAY)
    settings = Settings(policy=policy, max_pickup_s=300)
    workload = Workload(open_trace(NEW_YORK_DAY, TraceOptions(), settings))
    with own_broker() as broker:
        connection = Connection(broker.address)
        ensure_cluster(connection, Grid.unbalanced(partitions), settings)
        with Workers(connection, broker.directory / "workers", session_s=30) as workers:
            worker, shown, began = workers.settle(1).alive[0], 0, time.monotonic()

            def sample(share: float) -> None:
                nonlocal shown
                if share * SAMPLES >= shown + 1:
                    shown += 1
                    segments = broker.data.glob(f"{connection.topics.changelog}-*/*.log")
                    print(
                        f"{share:>6.0%} {time.monotonic() - began:>8.0f} {worker.metric('hailgrid_drivers'):>9,.0f} "
                        f"{psutil.Process(worker.process.pid).memory_info().rss / 1e6:>10.0f} "
                        f"{sum(segment.stat().st_size for segment in segments) / 1e6:>13.0f}",
                        flush=True,
                    )

            print("orders  seconds   drivers  memory MB  changelog MB")
            summary = replay(workload, settings, connection, progress=sample, step_s=step)
    print(
        f"{summary['orders']:,} orders, {summary['assigned']:,} assigned, {summary['unresolved']} with no outcome"
    )


if __name__ == "__main__":
    run_script(main)

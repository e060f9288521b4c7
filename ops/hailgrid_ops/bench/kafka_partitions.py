"""All workers' CPU for each event at New York's peak, from 1 to 16 partitions, with the traffic across borders."""

import asyncio
from collections.abc import Iterator

from hailgrid_ops.bench.figures import Bench, Figure
from hailgrid_ops.bench.kafka_load import loaded_cluster, own_broker

_METRICS = (
    "hailgrid_messages_total",
    "hailgrid_proposals_total",
    "hailgrid_refused_proposals_total",
    "hailgrid_commit_seconds_count",
    "hailgrid_batch_seconds_sum",
)


def measure(bench: Bench) -> Iterator[Figure]:
    """Two workers share the partitions, or one has the only one. CPU includes what idling costs."""
    seconds, sizes = (1.0, [2]) if bench.quick else (12.0, [1, 2, 4, 8, 16])
    with own_broker() as broker:
        for partitions in sizes:
            with loaded_cluster(bench, broker, partitions, min(partitions, 2)) as (workers, load):
                before = [workers.total(name) for name in _METRICS]
                cpu_s = -sum(worker.status()["cpu_seconds"] for worker in workers.alive)
                played = asyncio.run(load.play(seconds))
                cpu_s += sum(worker.status()["cpu_seconds"] for worker in workers.alive)
                messages, proposals, refused, commits, deciding_s = (
                    workers.total(name) - earlier for name, earlier in zip(_METRICS, before, strict=True)
                )
            yield Figure(
                f"Workers' CPU at New York's peak, {partitions} partition{'s' * (partitions > 1)}",
                cpu_s / played.events * 1e6,
                "µs an event",
                f"{deciding_s / played.events * 1e6:.0f} µs of it decoding and deciding on fetches; "
                f"{messages / played.events:.2f} messages across borders for each event (one holds many moves); "
                f"{refused / max(proposals, 1):.1%} of proposals refused; {commits / seconds:.0f} transactions a "
                f"second; latency p50 {played.latency_ms(50):.0f} ms, p99 {played.latency_ms(99):.0f} ms",
            )

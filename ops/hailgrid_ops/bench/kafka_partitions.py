"""What partitions cost at New York's peak: in one city, and shared among sixteen that lie far apart."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from hailgrid.settings import Settings
from hailgrid_ops.bench.figures import Bench, Figure
from hailgrid_ops.bench.kafka_load import Played, loaded_cluster, own_broker
from hailgrid_ops.bench.kafka_workers import Workers
from hailgrid_ops.broker import Broker

_METRICS = {
    "messages": "hailgrid_messages_total",
    "proposals": "hailgrid_proposals_total",
    "refused": "hailgrid_refused_proposals_total",
    "commits": "hailgrid_commit_seconds_count",
    "workers_s": "process_cpu_seconds_total",
}


class ClusterShape(NamedTuple):
    """Two workers share the partitions, or one has the only one."""

    cities: int
    partitions: int
    by_id: bool = False
    """As in `Load`."""

    def __str__(self) -> str:
        cities = "one city" if self.cities == 1 else f"{self.cities} cities"
        return f"{cities} on {self.partitions} partition{'s' * (self.partitions > 1)}{', keyed by id' * self.by_id}"


class Cost(NamedTuple):
    """What some plays of one layout gave, and what they added to `_METRICS` and to the broker's CPU seconds."""

    played: Played
    used: dict[str, float]
    seconds: float

    def each_us(self, name: str) -> float:
        return self.used[name] / self.played.events * 1e6

    def figure(self, layout: ClusterShape) -> Figure:
        played, used = self.played, self.used
        return Figure(
            f"Workers' CPU at New York's peak, {layout}",
            self.each_us("workers_s"),
            "µs an event",
            f"and the broker's {self.each_us('broker_s'):.0f}; "
            f"{used['messages'] / played.events:.2f} messages across borders for each event (one holds many moves); "
            f"{used['refused'] / max(used['proposals'], 1):.1%} of proposals refused; "
            f"{used['commits'] / self.seconds:.0f} transactions a second; "
            f"latency p50 {played.latency_ms(50):.0f} ms, p99 {played.latency_ms(99):.0f} ms; {played.conditions}",
        )


def measure(bench: Bench) -> Iterator[Figure]:
    """Under the default policy. CPU includes what idling costs."""
    layouts = (
        [ClusterShape(1, 2)]
        if bench.quick
        else [ClusterShape(1, partitions) for partitions in (1, 2, 4, 8, 16)]
    )
    for layout, cost in costs(bench, layouts, 1.0 if bench.quick else 15.0).items():
        yield cost.figure(layout)


def costs(
    bench: Bench, layouts: list[ClusterShape], seconds: float, rounds: int = 1, factor: float = 1.0
) -> dict[ClusterShape, Cost]:
    """Each layout in turn on a new cluster, in each of some rounds, so that a change in the host's speed meets all."""
    parts: dict[ClusterShape, list[Played]] = {layout: [] for layout in layouts}
    used: dict[ClusterShape, Counter[str]] = {layout: Counter() for layout in layouts}
    with own_broker() as broker:
        for layout in layouts * rounds:
            count, policy = min(layout.partitions, 2), Settings().policy
            with loaded_cluster(
                bench, broker, layout.partitions, count, policy, cities=layout.cities, by_id=layout.by_id
            ) as (
                workers,
                load,
            ):
                used[layout].subtract(_totals(workers, broker))
                parts[layout].append(asyncio.run(load.play(seconds, factor)))
                used[layout].update(_totals(workers, broker))
    return {
        layout: Cost(Played.together(parts[layout]), dict(used[layout]), seconds * rounds)
        for layout in layouts
    }


def _totals(workers: Workers, broker: Broker) -> dict[str, float]:
    totals = {name: workers.total(metric) for name, metric in _METRICS.items()}
    process = broker.process and broker.process.find()
    return {**totals, "broker_s": sum(process.cpu_times()[:2]) if process else 0.0}

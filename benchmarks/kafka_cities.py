"""Sixteen distant cities on 64 partitions, beside one city on 4, at the same total load."""

from pathlib import Path

from benchmarks import SHARED, run_script
from hailgrid_ops.bench.figures import Bench, Figure
from hailgrid_ops.bench.kafka_partitions import ClusterShape, costs

EVENING = SHARED / "scenarios/evening"
ZONES_IN_A_CITY = 4


def main(cities: int = 16, seconds: float = 30.0, rounds: int = 2, factor: float = 1.0) -> None:
    """The load is `factor` times New York's peak, under the default policy, on two workers.

    The cities are also run with a producer that keys drivers' events by id alone, so that the workers forward them.
    """
    bench = Bench(EVENING if EVENING.is_dir() else None, Path())
    partitions = cities * ZONES_IN_A_CITY
    layouts = [
        ClusterShape(1, ZONES_IN_A_CITY),
        ClusterShape(cities, partitions),
        ClusterShape(cities, partitions, by_id=True),
    ]
    measured = costs(bench, layouts, seconds, rounds, factor)
    one = measured[layouts[0]]
    for layout, cost in measured.items():
        print(cost.figure(layout).line())
    for layout in layouts[1:]:
        many = measured[layout]
        ratios = {
            "Workers' CPU": many.each_us("workers_s") / one.each_us("workers_s"),
            "Latency, p99": many.played.latency_ms(99) / one.played.latency_ms(99),
        }
        for name, ratio in ratios.items():
            print(Figure(f"{name}, {layout}", ratio, "times one city's", at_most=1.5).line())


if __name__ == "__main__":
    run_script(main)

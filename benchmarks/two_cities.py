"""Two copies of a city in one dispatcher, in one of which cars really drive at half the other's speed.

python -m benchmarks.two_cities [--seeds 3] [--orders 1500] [--minutes 60]
"""

import csv
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from msgspec import structs

from benchmarks import run_script
from hailgrid.cities_file import NamedCity, packed_cities
from hailgrid.dispatcher import Dispatcher
from hailgrid.grid import Grid
from hailgrid.model import Online
from hailgrid.settings import Settings
from hailgrid_replay.playing.city import CENTRE, START, generated_city
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording.files import OUTCOMES

FAST = NamedCity("fast", *CENTRE, world_speed_kmh=28.0)
SLOW, SLOW_ASIDE = (
    NamedCity("slow", CENTRE[0] + km / 111.195, CENTRE[1], world_speed_kmh=14.0) for km in (128, 160)
)
"""The dispatcher is told 20 km/h for all. Squares repeat every 64 km, so only the first falls on the fast city's."""

_RUNS = (
    ("alone", [FAST]),
    ("alone", [SLOW]),
    ("own models", [FAST, SLOW]),
    ("one model, same squares", [FAST, SLOW]),
    ("one model, other squares", [FAST, SLOW_ASIDE]),
)

_MISHAPS = Mishaps.parse("none,slow=0.3")
_LEARNT_AFTER_S = 900.0


def main(seeds: int = 3, orders: int = 1500, minutes: int = 60, policy: str = "lookahead") -> None:
    """Each city has one zone. The error is of the promised pickups, after the first quarter of an hour."""
    figures: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
    for seed in range(seeds):
        model = generated_city(seed, orders=orders, duration_s=60.0 * minutes)
        for how, cities in _RUNS:
            settings = Settings(policy=policy, seed=seed, cities=packed_cities(cities))
            for name, *row in _play(
                _copied(model, cities), settings, cities, shared=how.startswith("one model")
            ):
                figures[name, how].append(row)
    for (name, how), rows in sorted(figures.items()):
        (error_s, bias_s, cost_s), costs_s = np.mean(rows, axis=0), [row[2] for row in rows]
        print(
            f"{name} city, {how:<24}: pickups off by {error_s:5.1f} s, late by {bias_s:+6.1f} s, "
            f"mean cost {cost_s:5.1f} s (seeds: {', '.join(f'{each:.1f}' for each in costs_s)})"
        )


def _copied(model: Workload, cities: Sequence[NamedCity]) -> Workload:
    """The same orders in each city. A city has cars by its speed, and they start at the first drop-offs."""
    trips, drivers = list[Trip](), list[Online]()
    for city in cities:
        north, own = city.lat - CENTRE[0], list(model.trace.trips())
        for trip in own:
            order = trip.order
            moved = {"pickup_lat": order.pickup_lat + north, "dropoff_lat": order.dropoff_lat + north}
            trips.append(
                trip._replace(order=structs.replace(order, order_id=f"{city.name}-{order.order_id}", **moved))
            )
        cars = round((model.fleet or 0) * 25 / (city.world_speed_kmh or 25))
        drivers += (
            Online(f"{city.name}-{number}", START, trip.order.dropoff_lat + north, trip.order.dropoff_lon)
            for number, trip in enumerate(own[:cars])
        )
    return Workload(Trace.of(sorted(trips, key=lambda trip: trip.order.time)), drivers, mishaps=_MISHAPS)


def _play(
    workload: Workload, settings: Settings, cities: Sequence[NamedCity], *, shared: bool
) -> Iterator[tuple[str, float, float, float]]:
    """Each city's name, the mean size of its pickups' errors, their mean, and its mean cost."""

    def dispatcher(told: Settings, grid: Grid, *_: object, **__: object) -> Dispatcher:
        """With the same zones and no regions, the cities share a model. The world still knows them apart."""
        if shared:
            return Dispatcher(replace(told, cities=None), Grid(structs.replace(grid.spec, regions=())))
        return Dispatcher(told, grid)

    with tempfile.TemporaryDirectory() as folder:
        with mock.patch("hailgrid_replay.playing.simulate.Dispatcher", dispatcher):
            summary = simulate(workload, settings, partitions=len(cities), out=Path(folder))
        with open(Path(folder) / OUTCOMES, newline="", encoding="utf-8") as file:
            rows = [row for row in csv.DictReader(file) if row["pickup_at"] and row["promised_at"]]
    for city in summary["cities"]:
        late_s = np.array(
            [
                float(row["pickup_at"]) - float(row["promised_at"])
                for row in rows
                if row["order_id"].startswith(city["name"])
                and float(row["decided_at"]) > START + _LEARNT_AFTER_S
            ]
        )
        yield city["name"], float(np.abs(late_s).mean()), float(late_s.mean()), city["mean_cost_s"]


if __name__ == "__main__":
    run_script(main)

"""The longest step of each policy when thousands of orders and cars meet at one place.

python -m benchmarks.bursts [POLICY ...] [--count 4000] [--side-m 200] [--weights FILE]
"""

import argparse
import random
import time
from collections.abc import Iterator

from hailgrid.grid import Grid
from hailgrid.model import Assigned, Message, Online, Order
from hailgrid.owners import Partition
from hailgrid.policies import policy_names
from hailgrid.settings import Settings
from hailgrid_streams.worker.warm_up import warm_up

BURSTS = ("orders", "cars", "bookings", "restore")
"""The orders come to waiting cars; the cars to waiting orders; bookings wake; a zone restores with both."""

_DEGREES_PER_M = 9e-6
_START, _BOOKED_FOR, _WATCHED_S = 1.0, 900.0, 100.0


def play(burst: str, settings: Settings, count: int, side_m: float) -> Iterator[tuple[float, int]]:
    """The CPU seconds of each call of `Partition.advance`, and how many orders it assigned."""
    cars, orders = _crowd(count, side_m, _BOOKED_FOR if burst == "bookings" else None)
    partition, now = Partition(0, Grid.unbalanced(1), settings), _START
    first, second = (orders, cars) if burst == "cars" else (cars, orders)
    partition.receive(first, now)
    if burst == "restore":
        partition.receive(second, now)
        facts = [fact for fact in partition.take().changed.values() if fact]
        partition = Partition(0, Grid.unbalanced(1), settings)
        partition.restore(facts, now)
    else:
        yield from _steps(partition, now)
        partition.receive(second, now + 1)
    yield from _steps(partition, _WATCHED_S + (_BOOKED_FOR if burst == "bookings" else 0))


def _crowd(count: int, side_m: float, pickup_after: float | None) -> tuple[list[Message], list[Message]]:
    """Cars and orders in one square. All head about 5 km north, so that `hitch` can pair them."""
    chance = random.Random(0)

    def point(north_m: float = 0.0) -> tuple[float, float]:
        north_m += chance.uniform(0, side_m)
        return north_m * _DEGREES_PER_M, 10 + chance.uniform(0, side_m) * _DEGREES_PER_M

    cars: list[Message] = []
    orders: list[Message] = []
    for number in range(count):
        lat, lon = point(5000)
        cars.append(Online(f"d{number}", _START, *point(), dest_lat=lat, dest_lon=lon))
        orders.append(Order(f"o{number}", _START, *point(), *point(5000), 100.0, pickup_after=pickup_after))
    return cars, orders


def _steps(partition: Partition, until: float) -> Iterator[tuple[float, int]]:
    while (now := partition.next_timer()) <= until:
        began = time.process_time()
        partition.advance(now)
        yield time.process_time() - began, sum(type(each) is Assigned for each in partition.take().records)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*")
    parser.add_argument("--count", type=int, default=4000)
    parser.add_argument("--side-m", type=float, default=200.0)
    parser.add_argument("--bursts", nargs="+", choices=BURSTS, default=BURSTS)
    parser.add_argument("--weights", help="Without them, dmdqn is left out.")
    arguments = parser.parse_args()
    print("Longest step in seconds (all steps, orders assigned):", ", ".join(arguments.bursts))
    for policy in arguments.policies or policy_names():
        if policy == "dmdqn" and not arguments.weights:
            continue
        settings = Settings(policy=policy, weights=arguments.weights if policy == "dmdqn" else None)
        warm_up(settings)
        print(f"{policy:17}", end="")
        for burst in arguments.bursts:
            seconds, assigned = zip(*play(burst, settings, arguments.count, arguments.side_m), strict=True)
            print(f"{max(seconds):6.2f} ({sum(seconds):5.1f}, {sum(assigned):5})", end="", flush=True)
        print()


if __name__ == "__main__":
    main()

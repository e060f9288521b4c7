"""The pooling policies beside ridepy's C++ insertion, on an hour of Manhattan with 1,000 cars of four seats.

Both get the same orders, the same cars and straight lines at 20 km/h. ridepy has no prices and no limit on a
ride, only deadlines. So every order has one price, a pickup within 300 s, and a drop-off within 300 s plus
1.8 times its direct ride. Neither side's cars send positions. `pip install ridepy` needs Boost's headers.

`--parts` also times two parts of each policy's run alone: all but the policy, and the policy's compiled search.
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from unittest import mock

import msgspec
import numpy as np

from benchmarks.manhattan import manhattan_trips
from hailgrid.candidates import Candidates, Changes
from hailgrid.model import Online, Order
from hailgrid.policies import Decision, load_policy
from hailgrid.settings import Settings
from hailgrid.travel import GreatCircle
from hailgrid.travel.sphere import sphere_place, tangent_axes
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload

SETTINGS = Settings(seats=4, speed_kmh=20, max_wait_s=300, max_detour=1e6, base_fee=0, cost_per_km=0)
TARGET_RATIO = 10
_COMPILED = (
    "hailgrid.policies.pooling.cars.advance",
    "hailgrid.policies.pooling.cars.load",
    "hailgrid.policies.pooling.dispatching.book_greedily",
    "hailgrid.policies.pooling.dispatching.book_packs",
    "hailgrid.policies.pooling.dispatching.list_edges",
    "hailgrid.policies.pooling.on_arrival.book_in_turn",
    "hailgrid.policies.pooling.packing._find_partners",
    "hailgrid.policies.pooling.quotes.refresh",
    "rustworkx.max_weight_matching",
)


def case(start: str, end: str, cars: int) -> tuple[list[Order], list[Online]]:
    travel, orders = GreatCircle(20), []
    for order, _, _ in manhattan_trips(start, end):
        ride_s = travel.seconds(order.pickup_lat, order.pickup_lon, order.dropoff_lat, order.dropoff_lon)
        orders.append(msgspec.structs.replace(order, price=1.0, dropoff_by=order.time + 300 + 1.8 * ride_s))
    starts = [orders[row] for row in np.random.default_rng(0).integers(len(orders), size=cars)]
    return orders, [
        Online(f"car{number}", orders[0].time, at.pickup_lat, at.pickup_lon)
        for number, at in enumerate(starts)
    ]


def run_ridepy(python: str, orders: list[Order], cars: list[Online]) -> dict[str, float] | None:
    """Its figures, or None if it is not installed."""
    if subprocess.run([python, "-c", "import ridepy"], capture_output=True).returncode:
        return None
    axes, start = np.array(tangent_axes(cars[0].lat, cars[0].lon)), orders[0].time

    def flat(lat: float, lon: float) -> list[float]:
        return [float(metres) for metres in axes @ sphere_place(lat, lon)[:3]]

    given = {
        "speed_mps": 20 / 3.6,
        "seats": SETTINGS.seats,
        "cars": [flat(car.lat, car.lon) for car in cars],
        "orders": [
            (
                order.time - start,
                flat(order.pickup_lat, order.pickup_lon),
                flat(order.dropoff_lat, order.dropoff_lon),
                order.time - start + 300,
                (order.dropoff_by or 0.0) - start,
            )
            for order in orders
        ],
    }
    peer = str(Path(__file__).with_name("ridepy_peer.py"))
    done = subprocess.run(
        [python, peer], input=json.dumps(given), stdout=subprocess.PIPE, text=True, check=True
    )
    return dict(json.loads(done.stdout))


def parts_s(workload: Workload, settings: Settings) -> dict[str, float]:
    """The CPU seconds of the compiled search, and of a run in which the same decisions are read from a list."""
    decisions: list[Decision] = []
    calls_s: list[float] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*given: Any, **named: Any) -> Any:
            began = time.process_time()
            result = function(*given, **named)
            calls_s.append(time.process_time() - began)
            return result

        return call

    class Recording:
        pooling = True

        def __init__(self, candidates: Candidates) -> None:
            self._policy = load_policy(settings.policy)(candidates)

        def decide(self, now: float, changes: Changes) -> Decision:
            decisions.append(self._policy.decide(now, changes))
            return decisions[-1]

    class Replaying:
        pooling = True

        def __init__(self, candidates: Candidates) -> None:
            self._decisions = iter(decisions)

        def decide(self, now: float, changes: Changes) -> Decision:
            return next(self._decisions)

    with ExitStack() as patches:
        for name in _COMPILED:
            patches.enter_context(mock.patch(name, timed(resolve_name(name))))
        recorded = simulate(workload, settings, policy=Recording)
    began = time.process_time()
    replayed = simulate(workload, settings, policy=Replaying)
    whole_s = time.process_time() - began
    if replayed["wait_s"] != recorded["wait_s"]:
        raise SystemExit("The decisions gave other waits when they were read from the list.")
    return {
        "the compiled search alone": sum(calls_s),
        "the dispatcher with decisions for free": replayed["dispatch_seconds"],
        "the same with the simulator": whole_s,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default=sys.executable, help="an interpreter that has ridepy")
    parser.add_argument("--from", dest="start", default="12:00")
    parser.add_argument("--to", dest="end", default="13:00")
    parser.add_argument("--cars", type=int, default=1000)
    parser.add_argument("--policies", default="pool-greedy,pool-bm,pool-pbm,pool-insertion")
    parser.add_argument("--parts", action="store_true", help="also time the search alone, and the rest")
    arguments = parser.parse_args()
    orders, cars = case(arguments.start, arguments.end, arguments.cars)
    count = len(orders)
    print(
        f"{count:,} orders, {len(cars):,} cars. Target: {TARGET_RATIO} times ridepy's rate, serving no fewer."
    )
    peer = run_ridepy(arguments.python, orders, cars)
    if peer is None:
        print("ridepy is not installed, so there is no baseline; see --python.")
    else:
        print(
            f"{'ridepy':<15}served {peer['served']:>6,}  wait {peer['wait_s']:3.0f} s  "
            f"{count / peer['cpu_s']:6,.0f} orders per CPU second"
        )

    def rate(cpu_s: float) -> str:
        return f"{count / cpu_s:6,.0f}" + (f" ({peer['cpu_s'] / cpu_s:4.1f} x)" if peer else "")

    for policy in arguments.policies.split(","):
        settings = replace(SETTINGS, policy=policy)
        # This loads the kernels. Its cars are too few, since one is first needed when an order expires.
        simulate(Workload(Trace.of(map(Trip, orders[:300])), cars[:50]), settings)
        workload = Workload(Trace.of(map(Trip, orders)), cars)
        began = time.process_time()
        summary = simulate(workload, settings)
        whole_s = time.process_time() - began
        print(
            f"{policy:<15}served {summary['assigned']:>6,}  wait {summary['wait_s']['mean']:3.0f} s  "
            f"{rate(summary['dispatch_seconds'])} in the dispatcher, {rate(whole_s)} with the simulator"
        )
        for part, cpu_s in parts_s(workload, settings).items() if arguments.parts else ():
            print(f"{'':<15}{rate(cpu_s)} in {part}")


if __name__ == "__main__":
    main()

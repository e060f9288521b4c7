"""A round at the paper's load: 2.73 orders a second, 15 s, 3,000 roaming cars, and its default limits and fees.

The paper's matchings take 5 to 6 s a round, with their pairs priced beforehand. Here a round is all that the
dispatcher does in that instant, booking included. Pricing orders as they arrive is counted apart.
"""

import math
import time
from dataclasses import replace

import numpy as np

from benchmarks import run_script
from benchmarks.manhattan import ROADS, manhattan_trips
from hailgrid.dispatcher import Dispatcher
from hailgrid.model import Order
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.experiments.pooling import paper_demand, paper_settings
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.traces import Trace
from hailgrid_replay.reading.workload import Workload

WINDOW_S, TARGET_MS, PAPER_MS = 15.0, 100, 5000


def measure(workload: Workload, settings: Settings) -> tuple[list[float], float]:
    """The CPU milliseconds of each round, and of the other instants in which orders came."""
    travel = open_travel(settings)
    dispatcher, world = Dispatcher(settings, travel=travel), open_world(workload, settings, travel, thin=True)
    rounds_ms, arrivals_ms, timer = [], 0.0, math.inf
    while (now := min(world.next_time(), timer)) <= workload.trace.end:
        events = world.events_until(now)
        began = time.process_time()
        records = dispatcher.step(events, now).records
        took_ms, timer = 1000 * (time.process_time() - began), dispatcher.next_timer()
        if now % WINDOW_S == 0 and now > workload.trace.start:
            rounds_ms.append(took_ms)
        elif any(isinstance(event, Order) for event in events):
            arrivals_ms += took_ms
        for record in records:
            world.observe(record)
    return rounds_ms, arrivals_ms


def main(minutes: float = 15.0, cars: int = 3000) -> None:
    """`--minutes` count from 07:00."""
    settings = paper_settings(with_built_roads(Settings(roads=str(ROADS), speed_kmh=60, patience="30:300")))
    trace = Trace.of(manhattan_trips("07:00", "09:00"))
    trips = paper_demand(trace, open_travel(settings), 60 * minutes, 1.4, 0)
    print(f"{len(trips):,} orders, {cars:,} cars. Target: {TARGET_MS} ms; the paper: {PAPER_MS:,} ms.")
    for policy in ("pool-greedy", "pool-bm", "pool-pbm"):
        chosen = replace(settings, policy=policy)
        measure(Workload(Trace.of(trips[:100]), fleet=50, roam=True), chosen)  # Loads the kernels.
        rounds_ms, arrivals_ms = measure(Workload(Trace.of(trips), fleet=cars, roam=True), chosen)
        print(
            f"{policy:<12} a round: mean {np.mean(rounds_ms):5.1f} ms, worst {max(rounds_ms):5.1f} ms; "
            f"its orders' arrivals: {arrivals_ms / len(rounds_ms):5.1f} ms"
        )


if __name__ == "__main__":
    run_script(main)

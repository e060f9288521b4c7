"""The hindsight optimum of an hour of New York, and of a few minutes beside SciPy's dense solver.

python -m benchmarks.hindsight [TRACE]
"""

import time
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from benchmarks import NEW_YORK_DAY, existing, peak_gb, run_script
from hailgrid.rules.rows import places_of
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid.travel.sphere import EARTH_RADIUS_M
from hailgrid_replay.playing.hindsight import hindsight
from hailgrid_replay.playing.hindsight.problem import gather, problem_of
from hailgrid_replay.playing.hindsight.solver import HindsightProblem, solve
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.workload import Workload, open_workload

SETTINGS = Settings(speed_kmh=12, patience="30:300")
TARGET_S, TARGET_GB = 60, 2


def dense_cost_s(problem: HindsightProblem, speed_mps: float) -> float:
    """The least total cost, from a matrix of every pair. It knows no seats, deadlines or shifts."""
    chords_m = cdist(places_of(problem.orders["pickup"]), places_of(problem.drivers["place"]))
    drive_s = 2 * EARTH_RADIUS_M * np.arcsin(chords_m / (2 * EARTH_RADIUS_M)) / speed_mps
    wait_s = np.maximum(problem.driver_times - problem.order_times[:, None], 0)
    allowed = (drive_s <= problem.rules.max_pickup_s) & (
        problem.driver_times <= problem.last_chances[:, None]
    )
    savings_s = np.where(allowed, np.maximum(problem.lost_costs_s[:, None] - wait_s - drive_s, 0), 0)
    return float(
        problem.lost_costs_s.sum() - savings_s[linear_sum_assignment(savings_s, maximize=True)].sum()
    )


def main(trace: Path = NEW_YORK_DAY, /, hours: tuple[int, ...] = (8, 19)) -> None:
    """Print each figure beside its baseline or target."""
    existing(trace)

    def window(start: str, end: str) -> Workload:
        return open_workload(trace, TraceOptions(start=start, end=end), FleetOptions(), SETTINGS)

    hindsight(window("04:00", "04:05"), SETTINGS)  # Compiles.
    for hour in hours:
        began = time.process_time()
        summary = hindsight(window(f"{hour:02}:00", f"{(hour + 1) % 24:02}:00"), SETTINGS)
        seconds = time.process_time() - began
        print(
            f"{hour:02}:00, {summary['orders']:,} orders, mean cost {summary['mean_cost_s']:.3f} s: "
            f"{seconds:.1f} CPU s with reading (target {TARGET_S}), "
            f"peak {peak_gb():.2f} GB (target {TARGET_GB})",
            flush=True,
        )

    travel = open_travel(SETTINGS)
    problem = problem_of(*gather(window("19:00", "19:15"), SETTINGS, travel), SETTINGS, travel)
    began = time.process_time()
    sparse_s = solve(problem)[1].sum()
    between = time.process_time()
    dense_s = dense_cost_s(problem, travel.metric.top_speed_mps)
    own_s, peer_s = between - began, time.process_time() - between
    print(
        f"19:00 to 19:15, {len(problem.orders):,} orders: {own_s:.2f} CPU s, SciPy dense {peer_s:.2f} "
        f"({peer_s / own_s:.1f} times); total costs {sparse_s:.3f} and {dense_s:.3f}"
    )


if __name__ == "__main__":
    run_script(main)

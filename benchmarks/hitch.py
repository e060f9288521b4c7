"""Hitching at the paper's size: New York trips on the 264,346-node network, every least share 0.8.

Times are CPU times, and a join's includes indexing its drivers. A wrong answer ends the run with an error.
"""

import time
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, min_weight_full_bipartite_matching

from benchmarks import SHARED, existing, peak_gb, run_script
from benchmarks.roads import DAY, matrix_mm, require
from hailgrid.planning.hitch import DriverIndex, Trips
from hailgrid.planning.hitch.pairs import candidate_pairs, tighten_all
from hailgrid.planning.hitch.trips import END, START
from hailgrid.settings import Settings
from hailgrid.travel.roads import Network
from hailgrid_replay.experiments.hitching import compare_joins, compare_searches, draw
from hailgrid_replay.reading.hitching import read_riders
from hailgrid_replay.reading.traces import TraceOptions

MIN_SHARE = 0.8


def scipy_join(network: Network, riders: Trips, drivers: Trips) -> tuple[float, float]:
    """The optimal total and its time. Each Dijkstra stops at the distance beyond which no driver is valid."""
    forward = matrix_mm(network)
    backward, shares = forward.T.tocsr(), np.zeros((len(riders), len(drivers)))
    started = time.process_time()
    for row, (pickup, dropoff, _) in enumerate(riders.rows):
        limit_mm = 4e6
        while (ride_mm := dijkstra(forward, indices=pickup, limit=limit_mm)[dropoff]) == np.inf:
            limit_mm *= 3
        limit_mm = ride_mm * (1 / MIN_SHARE - 1) + 1
        before_mm = dijkstra(backward, indices=pickup, limit=limit_mm)[drivers.rows[:, START]]
        after_mm = dijkstra(forward, indices=dropoff, limit=limit_mm)[drivers.rows[:, END]]
        shares[row] = ride_mm / np.maximum(before_mm + ride_mm + after_mm, 1)
    shares[shares < MIN_SHARE] = 0
    return shares[linear_sum_assignment(shares, maximize=True)].sum(), time.process_time() - started


def scipy_join_on_index(network: Network, riders: Trips, drivers: Trips) -> tuple[float, float]:
    """The same, with our index and distances to find the valid pairs, and SciPy's sparse solver to match them."""
    started, index = time.process_time(), DriverIndex(network, drivers)
    pairs = candidate_pairs(index, riders, np.lexsort((riders.rows[:, END], riders.rows[:, START])))
    tighten_all(index.ruler, pairs)
    valid, alone = pairs.shares > 0, np.arange(len(riders))
    rows = np.append(np.repeat(alone, np.diff(pairs.first))[valid], alone)
    columns = np.append(pairs.drivers[valid], len(drivers) + alone)
    # SciPy must match every rider, so each has a column of its own that is worth no share.
    weights = csr_array((1 + np.append(pairs.shares[valid], np.zeros(len(alone))), (rows, columns)))
    total = weights[min_weight_full_bipartite_matching(weights, maximize=True)].sum() - len(riders)
    return total, time.process_time() - started


def main(shared: Path = SHARED, roads: str = "", size: int = 50_000, scipy_size: int = 3000) -> None:
    """`--roads` is the network, if it is built already."""
    existing(shared / DAY)
    roads = roads or str(shared / "data" / "roads" / "new-york-metro")
    network, _, trips = read_riders(shared / DAY, roads, TraceOptions(), Settings())

    def sides(riders: int, drivers: int, min_share: float = MIN_SHARE) -> tuple[Trips, Trips]:
        return draw(trips, riders, drivers, min_share, seed=0, spread=False)

    compare_joins(network, *sides(200, 200), (1.5,))  # Compiles.
    (row,) = compare_joins(network, *sides(size, size), (1.5,))
    print(f"Join of {size:,} by {size:,}, with {row['valid_pairs']:,} valid pairs")
    print(
        f"  exact: {row['exact_s']:.2f} s (target 60); the whole process's peak {peak_gb():.2f} GB (target 4)"
    )
    print(
        f"  tolerance 1.5: {row['approximate_s']:.2f} s (target: less than exact), "
        f"{row['of_optimum']:.2%} of the optimum (target 99%), proved ratio {row['proved_ratio']:.3f}"
    )
    total, scipy_s = scipy_join_on_index(network, *sides(size, size))
    require(abs(total - row["exact_total"]) < 1e-4, "the exact join equals SciPy's on our index")
    print(f"  SciPy's matching on our index: {scipy_s:.2f} s, {scipy_s / row['exact_s']:.1f} times as long")

    (row,) = compare_joins(network, *sides(scipy_size, scipy_size), (1.5,))
    total, scipy_s = scipy_join(network, *sides(scipy_size, scipy_size))
    require(abs(total - row["exact_total"]) < 1e-6, "the exact join equals SciPy's")
    print(
        f"Join of {scipy_size:,} a side: {row['exact_s']:.3f} s; SciPy alone finds the same total in {scipy_s:.1f} s, "
        f"{scipy_s / row['exact_s']:,.0f} times as long (target 10), but needs no built network"
    )

    for min_share in (MIN_SHARE, 0.7):
        row = compare_searches(network, *sides(500, 2 * size, min_share), k=3)
        require(row["wrong_answers"] == 0, "every search equals the exhaustive one")
        print(
            f"Top 3 of {2 * size:,}, least share {min_share}: measuring every candidate, as the paper's baseline "
            f"does, {row['candidates_ms']:.3f} ms; every driver, {row['exhaustive_ms']:.2f} ms"
        )
        for method in ("best_first", "expansion"):
            own_ms = row[f"{method}_ms"]
            print(
                f"  {method}: {own_ms:.3f} ms, {row['candidates_ms'] / own_ms:.1f} times as fast (target 6)"
            )


if __name__ == "__main__":
    run_script(main)

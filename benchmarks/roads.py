"""Roads: building the New York network, its queries beside SciPy's Dijkstra, bounds, turns, rides and dispatch.

Times are CPU times. A distance that differs from SciPy's, or a bound that fails, ends the run with an error.
"""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from benchmarks import SHARED, existing, peak_gb
from benchmarks.short_rides import MAPS, draw_rides, plan_rides
from hailgrid.kernel import Floats, Ints
from hailgrid.settings import Settings
from hailgrid.travel.movement import HEAD, LENGTH_MM
from hailgrid.travel.roads import Network, Roads
from hailgrid.travel.roads.bounds import range_mm, straight_mm
from hailgrid.travel.roads.build import build_network, cluster_nodes
from hailgrid.travel.roads.graph import RoadGraph
from hailgrid.travel.roads.labels import lengths_between
from hailgrid.travel.roads.settings import BuildSettings
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.roads.cache import built_file
from hailgrid_replay.reading.roads.sources import read_source
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces import open_trace
from hailgrid_replay.reading.workload import open_workload

DAY = Path("data/nyc/trips-2015-12-01.parquet")
PICKUP_LIMITS_M = (1000, 2000, 5000)


def require(holds: object, claim: str) -> None:
    if not holds:
        sys.exit(f"Wrong: it is not true that {claim}")


def matrix_mm(network: Network) -> csr_array:
    """The network for SciPy, with the shortest of any parallel edges."""
    order = np.argsort(network.edges[:, LENGTH_MM], kind="stable")
    tails, edges, nodes = network.tails()[order], network.edges[order], len(network.points)
    _, first = np.unique(tails * nodes + edges[:, HEAD], return_index=True)
    ends = (tails[first].astype(np.int32), edges[first, HEAD])
    return csr_array((edges[first, LENGTH_MM].astype(float), ends), shape=(nodes, nodes))


def build(source: Path, out: Path) -> Network:
    command = [sys.executable, "-m", "hailgrid_ops", "roads", "build", str(source), "--out", str(out)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    used, network = resource.getrusage(resource.RUSAGE_CHILDREN), Network.open(out)
    print(
        f"Build of {len(network.points):,} nodes: {used.ru_utime + used.ru_stime:.0f} s (target 120), "
        f"peak {peak_gb(used):.2f} GB (target 4), file {out.stat().st_size / 1e6:.0f} MB"
    )
    return network


def pairs_to_query(network: Network, day: Path) -> dict[str, Ints]:
    """Sources and targets. Dijkstra's time grows with the distance, and real trips are short."""
    orders = (trip.order for trip in islice(open_trace(day).trips(), 0, None, 20))
    ends = np.array([(o.pickup_lat, o.pickup_lon, o.dropoff_lat, o.dropoff_lon) for o in orders])
    random = np.random.default_rng(0)
    ends = random.permutation(ends).T.copy()
    return {
        "real trips": np.array([network.nearest_nodes(*end)[0] for end in (ends[:2], ends[2:])]),
        "random nodes": random.integers(len(network.points), size=(2, 20_000)),
    }


def queries(network: Network, name: str, sources: Ints, targets: Ints) -> None:
    """Every query has new points, so it pays for finding both places. SciPy is given them."""
    matrix, roads, few = matrix_mm(network), Roads(network), 60
    started = time.process_time()
    exact_mm = [dijkstra(matrix, indices=a)[b] for a, b in zip(sources[:few], targets, strict=False)]
    whole_us = (time.process_time() - started) / few * 1e6
    started = time.process_time()
    for source, limit in zip(sources, exact_mm, strict=False):
        dijkstra(matrix, indices=source, limit=limit)
    limited_us = (time.process_time() - started) / few * 1e6
    ends = np.hstack((network.points[sources], network.points[targets])).tolist()
    roads.metres(0.0, 0.0, 0.0, 0.0)
    lengths_between(network.shortest(), sources, targets)  # Brings the file's pages in.
    started = time.process_time()
    found_m = [roads.metres(*end) for end in ends]
    own_us = (time.process_time() - started) / len(ends) * 1e6
    started = time.process_time()
    lengths_between(network.shortest(), targets, sources)
    kernel_us = (time.process_time() - started) / len(ends) * 1e6
    require(np.allclose(found_m[:few], np.divide(exact_mm, 1000), rtol=1e-12), "distances equal SciPy's")
    print(f"Point to point, {name}: {own_us:.1f} us from Python, {kernel_us:.2f} us in a kernel")
    for peer, scipy_us in (("SciPy's Dijkstra", whole_us), ("SciPy, told where to stop", limited_us)):
        print(f"  {peer}: {scipy_us:,.0f} us, {scipy_us / own_us:,.0f} times as long (target 200)")


def bounds(name: str, network: Network, nodes: Ints) -> None:
    """Pairs are drawn from `nodes`. Distances are SciPy's."""
    rng = np.random.default_rng(0)
    starts, ends = rng.choice(nodes, 100), rng.choice(nodes, 500)
    matrix = matrix_mm(network)
    exact = np.concatenate([dijkstra(matrix, indices=start)[ends] for start in starts])
    sources, targets = np.repeat(starts, len(ends)), np.tile(ends, len(starts))
    pairs = list(zip(sources.tolist(), targets.tolist(), strict=True))
    straight = np.array([straight_mm(network.bounds, *pair) for pair in pairs])
    lower, upper = np.array([range_mm(network.bounds, *pair) for pair in pairs]).T
    require(np.all((straight <= lower) & (lower <= exact) & (exact <= upper)), f"the bounds hold on {name}")

    lengths_m = network.edges[:, LENGTH_MM] / 1000
    lats, lons = network.points.T
    graph = RoadGraph(lats, lons, network.tails(), network.edges[:, HEAD].astype(int), lengths_m)
    centres, offsets = cluster_nodes(graph, network.shortest(), 500)
    errors = np.abs(lengths_between(network.shortest(), centres[sources], centres[targets]) - exact)
    allowed = offsets[sources] + offsets[targets]
    require(np.all(errors <= allowed), f"the clusters' bound holds on {name}")

    def mean_m(values_mm: Floats) -> str:
        return f"{values_mm.mean() / 1000:,.0f} m"

    print(f"{name}: {len(exact):,} pairs, {mean_m(exact)} apart on average; every bound holds")
    for limit_m in PICKUP_LIMITS_M:
        pruned, beyond = np.mean(straight > limit_m * 1000), np.mean(exact > limit_m * 1000)
        print(
            f"  pickup limit {limit_m:,} m: the straight line prunes {pruned:.1%} ({beyond:.1%} are beyond it)"
        )
    print(
        f"  mean error: straight line {mean_m(exact - straight)} under; "
        f"with pivots {mean_m(exact - lower)} under and {mean_m(upper - exact)} over"
    )
    print(
        f"  {len(np.unique(centres)):,} clusters of 500 m: mean error {mean_m(errors)} "
        f"(bound {mean_m(allowed)}), worst {errors.max() / 1000:,.0f} m (bound 1,000 m)"
    )


def with_random_bans(graph: RoadGraph) -> RoadGraph:
    """One banned turn at a tenth of the junctions that have three or more ways out."""
    rng, count = np.random.default_rng(0), len(graph.lats)
    leaving = csr_array((np.ones(len(graph.tails)), (graph.tails, np.arange(len(graph.tails)))))
    arriving = np.full(count, -1)
    arriving[graph.heads] = np.arange(len(graph.heads))
    junctions = np.flatnonzero((np.bincount(graph.tails, minlength=count) >= 3) & (arriving >= 0))
    bans = []
    for junction in rng.choice(junctions, len(junctions) // 10, replace=False):
        exits = leaving.indices[leaving.indptr[junction] : leaving.indptr[junction + 1]]
        onward = exits[graph.heads[exits] != graph.tails[arriving[junction]]]
        if len(onward):
            bans.append(((int(arriving[junction]), int(rng.choice(onward))),))
    return replace(graph, restrictions=tuple(bans))


def turns(name: str, graph: RoadGraph) -> None:
    """The same graph built without and with its turn restrictions, and asked about the same new points."""
    rng = np.random.default_rng(0)
    near = rng.choice(np.column_stack((graph.lats, graph.lons)), (20_000, 2)).reshape(-1, 4)
    pairs = (near + rng.normal(0, 0.0002, near.shape)).tolist()
    for obeyed in (False, True):
        started = time.process_time()
        network = build_network(graph, BuildSettings(turn_restrictions=obeyed))
        build_s, query_us = time.process_time() - started, []
        for _ in range(3):
            roads, started = Roads(network), time.process_time()
            seconds = [roads.seconds(*pair) for pair in pairs]
            query_us.append((time.process_time() - started) / len(pairs) * 1e6)
        with tempfile.TemporaryDirectory() as folder:
            network.save(file := Path(folder, "turns.roads"))
            size_mb = file.stat().st_size / 1e6
        print(
            f"{name}, {network.turn_restrictions:,} turn restrictions: {len(network.points):,} nodes, "
            f"build {build_s:.2f} s, file {size_mb:.1f} MB, query {min(query_us):.1f} us, "
            f"mean trip {np.mean(seconds):.1f} s"
        )


def all_turns(sources: Path, most_nodes: int | None) -> None:
    helsinki = read_source(sources / "samples" / "Helsinki.osm.pbf")
    build_network(helsinki)  # Loads the kernels.
    turns("Helsinki", helsinki)
    turns("Manhattan", with_random_bans(read_source(sources / "manhattan")))
    metro = read_source(sources / "new-york-metro")
    gaps = np.hypot(metro.lats - np.median(metro.lats), metro.lons - np.median(metro.lons))
    metro = metro.with_nodes(np.sort(np.argsort(gaps)[:most_nodes]))
    # A network with no one-way street needs half the labels, and no real map is like that.
    turns("New York", with_random_bans(metro.with_edges(np.arange(len(metro.tails)) % 100 > 0)))


def dispatch(scenario: Path, roads: Path) -> None:
    """The median of three runs of each, in turn, after one to warm up."""
    print(
        f"Dispatch of the {scenario.name} scenario, in seconds (target: roads within 2 times great circles)"
    )
    for policy in ("nearest", "batch", "multi-req", "lookahead"):
        ways = {
            "great circles at 12 km/h": Settings(policy=policy, patience="30:300", speed_kmh=12),
            "roads at 12 km/h": Settings(policy=policy, patience="30:300", speed_kmh=12, roads=str(roads)),
            "roads at their own speeds": Settings(policy=policy, patience="30:300", roads=str(roads)),
        }
        fleet, seconds = (
            FleetOptions(drivers=str(scenario / "drivers.csv")),
            {way: list[float]() for way in ways},
        )
        for _ in range(4):
            for way, settings in ways.items():
                workload = open_workload(scenario / "orders.csv", TraceOptions(), fleet, settings)
                seconds[way].append(simulate(workload, settings)["dispatch_seconds"])
        medians = [statistics.median(runs[1:]) for runs in seconds.values()]
        shown = (f"{way} {s:.2f} ({s / medians[0]:.2f}x)" for way, s in zip(ways, medians, strict=True))
        print(f"  {policy:10}", ", ".join(shown))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=SHARED, help="The folder of real data.")
    parser.add_argument("--only", choices=("network", "turns", "rides", "dispatch"))
    parser.add_argument("--turn-nodes", type=int, help="For turns, take only this many of New York's nodes.")
    arguments = parser.parse_args()
    sources = arguments.shared / "data" / "roads"
    existing(sources)
    if arguments.only in (None, "network"):
        with tempfile.TemporaryDirectory() as folder:
            metro = build(sources / "new-york-metro", Path(folder, "metro.roads"))
            for name, pairs in pairs_to_query(metro, arguments.shared / DAY).items():
                queries(metro, name, *pairs)
            pickups = open_trace(arguments.shared / DAY).sample_pickups(5000)
            for name in ("manhattan", "porto", "new-york-metro"):
                network = metro if name == "new-york-metro" else Network.open(built_file(sources / name))
                nodes, gaps_m = network.nearest_nodes(*pickups)
                nodes = nodes[gaps_m <= network.reach_m]  # Real pickups where there are any.
                bounds(name, network, nodes if len(nodes) else np.arange(len(network.points)))
    if arguments.only in (None, "turns"):
        all_turns(sources, arguments.turn_nodes)
    if arguments.only in (None, "rides"):
        for name in MAPS:
            plan_rides(sources / name, draw_rides(sources / name))
    if arguments.only in (None, "dispatch"):
        dispatch(arguments.shared / "scenarios" / "evening", built_file(sources / "manhattan"))


if __name__ == "__main__":
    main()

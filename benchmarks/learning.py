"""What learning traffic gains and costs, on the 500-car evening of `rough_day`.

`rough` plays all nine mishaps, with the dispatcher told the true means and told nothing. `pooling` drives the cars
by a model fitted to the whole New York day, and counts the rides that keep their detour promise.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks import NEW_YORK_DAY, existing, run_script
from benchmarks.manhattan import ROADS
from benchmarks.rough_day import CARS_SPEED_KMH, TRUE_MEANS, rough_evening
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.judging.traffic import fit_trace
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.traces import Trace, open_trace
from hailgrid_replay.reading.workload import Workload

TOLD_NOTHING = Settings(roads=str(ROADS), speed_kmh=CARS_SPEED_KMH)


def warm_up(workload: Workload, settings: Settings) -> None:
    """So that compiling is not timed."""
    simulate(replace(workload, trace=Trace.of(list(workload.trace.trips())[:40]), fleet=30), settings)


def rough(seeds: int, partitions: int) -> None:
    workload = rough_evening()
    dispatchers = {
        "lookahead, told the true means": TRUE_MEANS,
        "lookahead, learning": TOLD_NOTHING,
        "nearest, learning": replace(TOLD_NOTHING, policy="nearest"),
    }
    warm_up(workload, TOLD_NOTHING)
    print(f"{'':<32}seed  served   cost s  late s  over 5 min  dispatch CPU s  refused")
    for seed in range(seeds):
        for name, settings in dispatchers.items():
            summary = simulate(workload, replace(settings, seed=seed), partitions=partitions)
            print(
                f"{name:<32}{seed:>4}{summary['served_share']:>8.1%}{summary['mean_cost_s']:>9.1f}"
                f"{summary['lateness_s']['mean']:>8.1f}{summary['very_late_share']:>12.1%}"
                f"{summary['dispatch_seconds']:>16.1f}  {summary['refused']}",
                flush=True,
            )


def pooling(folder: Path, partitions: int) -> None:
    settings = with_built_roads(Settings(roads=str(ROADS), policy="pool-pbm", base_fee=0, cost_per_km=0))
    fit = fit_trace(open_trace(existing(NEW_YORK_DAY)), open_travel(settings))
    fit.weekly.save(file := folder / "manhattan.traffic")
    print(
        f"Fitted to {fit.rides:,} trips; on {fit.held_out.rides:,} held out, mean error {fit.held_out.mean:.1%}"
    )
    workload = replace(
        rough_evening(), mishaps=FleetOptions(world_traffic=str(file)).rates(), report_every_s=15
    )
    choices = {
        "learning": settings,
        "from the file": replace(settings, traffic=str(file)),
        "learning, no margin": replace(settings, confidence=0.5),
        "fixed": replace(settings, traffic="fixed"),
    }
    for name, chosen in choices.items():
        summary = simulate(workload, chosen, partitions=partitions, out=folder / "run")
        found = audit(folder / "run")
        broken = sum(late.rule == "detour_too_long" for late in found.late)
        print(
            f"{name:<22}served {summary['served_share']:.1%}  "
            f"detour promise kept {1 - broken / summary['assigned']:.1%}  breaches {len(found.breaches)}  "
            f"dispatch CPU {summary['dispatch_seconds']:.1f} s  refused {summary['refused']}",
            flush=True,
        )


def main(
    days: tuple[str, ...] = ("rough", "pooling"), seeds: int = 1, partitions: int = 1, out: str = ""
) -> None:
    """With `out`, the fitted file and the last pooling run are kept there."""
    if "rough" in days:
        rough(seeds, partitions)
    if "pooling" in days:
        with tempfile.TemporaryDirectory() as scratch:
            (folder := Path(out or scratch)).mkdir(parents=True, exist_ok=True)
            pooling(folder, partitions)


if __name__ == "__main__":
    run_script(main)

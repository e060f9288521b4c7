"""What `--reposition` gains in Manhattan's morning rush: every fifth trip from 06:00 to 09:00, with a 300 s wait."""

from dataclasses import replace

from benchmarks import run_script
from benchmarks.manhattan import ROADS, manhattan_trips
from hailgrid.settings import Settings
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.traces import Trace
from hailgrid_replay.reading.workload import Workload

SETTINGS = Settings(roads=str(ROADS), speed_kmh=20, seats=4, max_wait_s=300, base_fee=0, cost_per_km=0)


def main(policies: str = "batch:900,pool-pbm:600", partitions: int = 1) -> None:
    """`--policies` is NAME:CARS,..."""
    trace = Trace.of(manhattan_trips("06:00", "09:00")[::5])
    print(f"{trace.count:,} orders")
    for policy, cars in (choice.split(":") for choice in policies.split(",")):
        for reposition in (False, True):
            summary = simulate(
                Workload(trace, fleet=int(cars), report_every_s=20),
                replace(SETTINGS, policy=policy, reposition=reposition),
                partitions=partitions,
            )
            print(
                f"{policy:<10}{cars} cars, {'advised ' if reposition else 'standing'}  "
                f"served {summary['served_share']:.1%}  wait {summary['wait_s']['mean']:3.0f} s  "
                f"empty {summary['empty_km']:6,.0f} km  loaded {summary['loaded_km']:6,.0f} km",
                flush=True,
            )


if __name__ == "__main__":
    run_script(main)

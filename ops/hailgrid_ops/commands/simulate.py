"""`hailgrid simulate`: dispatch a trace in one process."""

from pathlib import Path

import click

from hailgrid.settings import Settings
from hailgrid_ops.flags import TraceCommand, flag, trace_argument
from hailgrid_ops.given import given_partitions
from hailgrid_ops.progress import progress_bar
from hailgrid_ops.runs import load_workload, partitions_flag, run_flags, show_summary
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.trace_options import Paths, TraceOptions


@click.command("simulate", cls=TraceCommand)
@trace_argument
@flag("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the run's files here.")
@partitions_flag
@run_flags
def command(
    path: Paths,
    out: Path | None,
    partitions: int,
    fleet: FleetOptions,
    settings: Settings,
    options: TraceOptions,
) -> None:
    """Dispatch a trace in one process, with the same objects that the workers run."""
    from hailgrid.policies import check_policy
    from hailgrid_replay.playing.simulate import simulate

    if settings.policy != "hindsight":
        check_policy(settings)
    settings, partitions = with_built_roads(settings), given_partitions(partitions, settings)
    workload = load_workload(path, options, fleet, settings)
    with progress_bar("Simulating") as progress:
        summary = simulate(workload, settings, partitions=partitions, out=out, progress=progress)
    show_summary(summary, out)

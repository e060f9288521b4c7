"""`hailgrid sumo`: dispatch a trace to the taxis of Eclipse SUMO."""

import json
from pathlib import Path

import click

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid_ops.flags import TraceCommand, config_flag, flag, flags_of, json_flag, trace_argument
from hailgrid_ops.progress import progress_bar
from hailgrid_ops.runs import load_workload, partitions_flag, show_summary
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.sumo_options import SumoOptions
from hailgrid_replay.reading.trace_options import Paths, TraceOptions


@click.command("sumo", cls=TraceCommand)
@trace_argument
@flag(
    "--net",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="SUMO's .net.xml, or any road network to make one from.",
)
@flag("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the run's files here.")
@json_flag
@partitions_flag
@flags_of(FleetOptions, "fleet", only=("size", "report_every_s"))
@flags_of(SumoOptions, "world")
@flags_of(Settings, "settings")
@flags_of(TraceOptions, "options")
@config_flag
def command(
    path: Paths,
    net: Path,
    out: Path | None,
    as_json: bool,
    partitions: int,
    fleet: FleetOptions,
    world: SumoOptions,
    settings: Settings,
    options: TraceOptions,
) -> None:
    """Dispatch a trace to the taxis of Eclipse SUMO, and score it from SUMO's own output.

    --policy also takes SUMO's own dispatchers: sumo-greedy, sumo-greedy-closest, sumo-greedy-shared and
    sumo-route-extension. Our policies get the net as their roads; `--roads none` means great circles.
    """
    if fleet.size is None:
        raise InputError("give --fleet N, the number of taxis")
    from hailgrid_replay.playing.sumo import play_in_sumo

    workload = load_workload(path, options, fleet, settings)
    with progress_bar("Driving") as progress:
        summary = play_in_sumo(
            workload, net, settings, world, partitions=partitions, out=out, progress=progress
        )
    if as_json:
        click.echo(json.dumps(summary, indent=2))
    else:
        show_summary(summary, out)

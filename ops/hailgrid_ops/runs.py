"""What the commands that play a trace have in common."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from hailgrid.settings import Settings
from hailgrid_ops.progress import progress_bar
from hailgrid_replay.fleet_options import FleetOptions
from hailgrid_replay.trace_options import TraceOptions

if TYPE_CHECKING:
    from hailgrid_replay.recording import Summary
    from hailgrid_replay.workload import Workload


def load_workload(path: Path, options: TraceOptions, fleet: FleetOptions, settings: Settings) -> "Workload":
    """Read the trace and drivers, and tell the user what was dropped or assumed."""
    from hailgrid_replay.workload import open_workload

    with progress_bar("Reading") as progress:
        workload = open_workload(path, options, fleet, settings, progress)
    for note in workload.notes():
        click.echo(note, err=True)
    return workload


def show_summary(summary: "Summary", out: Path | None) -> None:
    """Print a run's main figures, and where its files are."""
    from hailgrid_replay.recording import summary_lines

    click.echo("\n".join(summary_lines(summary)))
    if out is not None:
        click.echo(f"{'Files':<13}{out}")

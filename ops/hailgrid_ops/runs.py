"""What the commands that play a trace have in common."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hailgrid.settings import Settings
from hailgrid_ops.flags import config_flag, flag, flags_of
from hailgrid_ops.needs import flag_values, warn_of_idle_flags
from hailgrid_ops.progress import progress_bar
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.trace_options import Paths, TraceOptions

if TYPE_CHECKING:
    from hailgrid_replay.reading.workload import Workload
    from hailgrid_replay.recording import Summary

partitions_flag = flag("--partitions", type=click.IntRange(1, 1024), default=1, metavar="P", help="Zones.")
jobs_flag = flag(
    "--jobs", type=click.IntRange(1, 256), metavar="N", help="Runs at once; one a core if not given."
)


def run_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """The flags of the `fleet`, the dispatch `settings` and the trace's `options`, and `--config`."""
    command = flags_of(TraceOptions, "options")(config_flag(command))
    return flags_of(FleetOptions, "fleet")(flags_of(Settings, "settings")(command))


def load_workload(
    path: Paths, options: TraceOptions, fleet: FleetOptions, settings: Settings, *, is_final: bool = True
) -> "Workload":
    """Read the trace and drivers, and tell the user what was dropped or assumed, and which flags have no effect.

    Unless `is_final`, the runs may have other settings than these, and the caller speaks of those.
    """
    from hailgrid_replay.reading.workload import open_workload

    warn_of_idle_flags([settings] * is_final)
    with progress_bar("Reading") as progress:
        workload = open_workload(path, with_nodes(options), fleet, settings, progress)
    tell(workload.notes())
    warn_of_idle_flags(reports=(workload.trace.report, workload.drivers_report))
    warn_of_fees(workload, [settings])
    return workload


def with_nodes(options: TraceOptions) -> TraceOptions:
    """With the roads as the user named them for the ids of nodes, which the built file does not keep."""
    flags = flag_values() if click.get_current_context(silent=True) else {}
    source = options.nodes or flags.get("--net") or flags.get("--roads")
    return replace(options, nodes=source and str(source))


def tell(notes: Iterable[str]) -> None:
    """Print what was assumed in reading the user's files, apart from the command's results."""
    for note in notes:
        click.echo(note, err=True)


def warn_of_fees(workload: "Workload", runs: Iterable[Settings]) -> None:
    """Tell the user, once, if any of these runs pools for profit with default fees that do not fit the prices."""
    from hailgrid.fees import fee_warning

    for settings in runs:
        if warning := fee_warning(settings, (trip.order for trip in workload.trace.trips())):
            click.echo(warning, err=True)
            break


def draw_if_able(draw: Callable[[], None], path: Path) -> None:
    """Draw a chart or, without matplotlib, say so and remove any older one."""
    from hailgrid_replay.showing.charts import MISSING, can_draw

    if can_draw():
        draw()
    else:
        path.unlink(missing_ok=True)
        click.echo(f"No {path.name}: {MISSING}", err=True)


def show_summary(summary: "Summary", out: Path | None) -> None:
    """Print a run's main figures, and where its files are."""
    from hailgrid_replay.recording import summary_lines

    click.echo("\n".join(summary_lines(summary)))
    if out is not None:
        click.echo(f"{'Files':<13}{out}")

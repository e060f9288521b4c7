"""`hailgrid replay`: feed a trace to Kafka, and measure the assignments."""

import math
from pathlib import Path

import click
from click.core import ParameterSource

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid.shared_files import with_digests
from hailgrid_ops.flags import TraceCommand, flag, flags_of, trace_argument
from hailgrid_ops.given import given_settings
from hailgrid_ops.processes import unwinding_on_signals
from hailgrid_ops.progress import progress_bar
from hailgrid_ops.runs import load_workload, run_flags, show_summary
from hailgrid_replay.playing.pace import (
    P99_MS,
    SHORTEST_TRIAL_S,
    STEP_S,
    TRIAL_S,
    WORKER_TIMEOUT_S,
    parse_speedup,
)
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_streams.connection import Connection


@click.command("replay", cls=TraceCommand)
@trace_argument
@flag("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the run's files here.")
@flag(
    "--speedup",
    default="max",
    metavar="X|max",
    help="Times real time. Above 10 the replay goes in lockstep, and no faster than the workers.",
)
@flag("--partitions", type=click.IntRange(1, 1024), metavar="P", help="Zones, if fewer than the cluster has.")
@flag(
    "--step",
    "step_s",
    type=click.FloatRange(0, 60),
    default=STEP_S,
    metavar="S",
    help="Trace time that one step of lockstep may span. 0 is exact, and slow.",
)
@flag(
    "--worker-timeout",
    "worker_timeout_s",
    type=click.FloatRange(3, 3600),
    default=WORKER_TIMEOUT_S,
    metavar="S",
    help="Stop if no worker answers for this long.",
)
@flag(
    "--find-limit",
    is_flag=True,
    help="Play the trace ever faster on the clock, from --speedup, and report the highest load that is sustained.",
)
@flag(
    "--p99-ms",
    type=click.FloatRange(1, 600_000),
    default=P99_MS,
    metavar="MS",
    help="With --find-limit: the most latency allowed.",
)
@flag(
    "--trial",
    "trial_s",
    type=click.FloatRange(SHORTEST_TRIAL_S, 3600),
    default=TRIAL_S,
    metavar="S",
    help="With --find-limit: how long each load is played.",
)
@flags_of(Connection, "connection")
@run_flags
def command(
    path: Path,
    out: Path | None,
    speedup: str,
    partitions: int | None,
    step_s: float,
    worker_timeout_s: float,
    find_limit: bool,
    p99_ms: float,
    trial_s: float,
    connection: Connection,
    fleet: FleetOptions,
    settings: Settings,
    options: TraceOptions,
) -> None:
    """Play a trace against a cluster. Dispatch flags that are given override the workers' for this run only."""
    from hailgrid_replay.playing.live import replay
    from hailgrid_replay.recording import check_out
    from hailgrid_streams.admin import overridden, require_cluster

    pace = parse_speedup(speedup)
    if math.isnan(step_s + worker_timeout_s + p99_ms + trial_s):
        raise InputError("--step, --worker-timeout, --p99-ms and --trial must be numbers")
    source_of = click.get_current_context().get_parameter_source
    if not find_limit and ParameterSource.COMMANDLINE in (source_of("p99_ms"), source_of("trial_s")):
        raise InputError("--p99-ms and --trial need --find-limit")
    given = given_settings(settings)
    settings = with_digests(overridden(require_cluster(connection).settings, given), list(given.values()))
    workload = load_workload(path, options, fleet, settings)
    if find_limit:
        from hailgrid_ops import limit_report as report
        from hailgrid_replay.playing.live import limit

        check_out(out, workload.inputs, (report.FIGURES, report.CHART))
        click.echo(report.HEADER)
        with unwinding_on_signals():
            found = limit.find_limit(
                workload,
                settings,
                connection,
                p99_ms=p99_ms,
                trial_s=trial_s,
                speedup=pace if pace < math.inf else None,
                partitions=partitions,
                worker_timeout_s=worker_timeout_s,
                on_trial=lambda trial: click.echo(report.trial_line(trial)),
            )
        click.echo("\n".join(["", *report.limit_lines(found)]))
        if out:
            report.write_limit(found, out)
        click.echo(f"{'Files':<16}{out or 'None; --out DIR writes the figures and a chart'}")
        return
    check_out(out, workload.inputs)
    with unwinding_on_signals(), progress_bar("Replaying") as progress:
        summary = replay(
            workload,
            settings,
            connection,
            speedup=pace,
            partitions=partitions,
            out=out,
            progress=progress,
            step_s=step_s,
            worker_timeout_s=worker_timeout_s,
        )
    show_summary(summary, out)
    if summary["lockstep"] and summary["speedup_reached"] < 0.9 * pace < math.inf:
        click.echo(
            f"The workers kept up with {summary['speedup_reached']:g} times real time, not {pace:g}.",
            err=True,
        )

"""`hailgrid compare`: policies side by side, against hindsight."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid_ops.flags import TraceCommand, config_flag, flag, flags_of, trace_argument
from hailgrid_ops.given import given_partitions
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_ops.progress import progress_bar
from hailgrid_ops.runs import draw_if_able, jobs_flag, load_workload, partitions_flag, warn_of_fees
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.trace_options import Paths, TraceOptions

if TYPE_CHECKING:
    from hailgrid_replay.judging.comparing.plan import Case, Contender

_SHARED = tuple(name for name in Settings.__dataclass_fields__ if name != "policy")


@click.command("compare", cls=TraceCommand)
@trace_argument
@flag(
    "--policies",
    default="nearest,batch,multi-req,lookahead",
    metavar="A,B,...",
    help="Each may have settings of its own, as in batch:window=60.",
)
@flag("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write CSV files and a chart here.")
@flag("--seeds", type=click.IntRange(min=1), default=3, metavar="N", help="Runs of each, from --seed up.")
@flag(
    "--vary",
    multiple=True,
    metavar="NAME=A,B,...",
    help="Run each value of a flag or option. May be repeated.",
)
@flag("--hindsight/--no-hindsight", default=True, help="Also find the least possible cost.")
@jobs_flag
@partitions_flag
@flags_of(FleetOptions, "fleet")
@flags_of(Settings, "settings", only=_SHARED)
@flags_of(TraceOptions, "options")
@config_flag
def command(
    path: Paths,
    policies: str,
    out: Path | None,
    seeds: int,
    vary: tuple[str, ...],
    hindsight: bool,
    jobs: int | None,
    partitions: int,
    fleet: FleetOptions,
    settings: Settings,
    options: TraceOptions,
) -> None:
    """Run policies on the same riders and drivers, and set their costs against hindsight's."""
    from hailgrid_replay.judging.comparing import output
    from hailgrid_replay.judging.comparing.figures import results_of
    from hailgrid_replay.judging.comparing.plan import parse_contenders, plan_cases
    from hailgrid_replay.judging.comparing.running import caveats, default_jobs, run_cases
    from hailgrid_replay.recording import check_out

    contenders = parse_contenders(policies)
    partitions = given_partitions(partitions, settings)
    cases = plan_cases(with_built_roads(settings), partitions, seeds, vary, contenders, fleet.add_cars)
    if fleet.drivers is not None and cases[0].fleet is not None:
        raise InputError("give --drivers or --vary fleet, not both")
    _warn_of_idle_flags(cases, contenders)
    # Each case adds its own cars.
    workload = load_workload(path, options, replace(fleet, add_cars=0), settings, is_final=False)
    warn_of_fees(workload, (contender.settings(cases[0].settings) for contender in contenders))
    check_out(out, workload.inputs, (output.RESULTS, output.RUNS, output.CHART))
    with progress_bar("Comparing") as progress:
        runs = run_cases(
            cases,
            contenders,
            workload,
            with_hindsight=hindsight and not (workload.mishaps or settings.traffic_file or settings.cities),
            jobs=jobs or default_jobs(),
            progress=progress,
        )
    results = results_of(runs, contenders[0].name)
    if out is not None:
        output.write_tables(out, results, runs)
    click.echo("\n".join([*output.table_lines(results), "", *caveats(runs, contenders, workload)]))
    if out is not None:
        draw_if_able(lambda: output.draw_chart(out, results), out / output.CHART)
        click.echo(f"Files are in {out}")


def _warn_of_idle_flags(cases: "list[Case]", contenders: "list[Contender]") -> None:
    """A shared flag is idle only if no run uses it, and a contender's own if none of its runs does."""
    distinct = {case.setting: case.settings for case in cases}.values()
    varied: dict[str, object] = {f"--{name}": value for name, value in cases[-1].setting}
    if "--partitions" in varied:
        varied["--partitions"] = max(case.partitions for case in cases)
    runs = [[contender.settings(shared) for shared in distinct] for contender in contenders]
    warn_of_idle_flags([run for own in runs for run in own], varied=varied)
    for contender, own in zip(contenders, runs, strict=True):
        warn_of_idle_flags(own, only=[f"--{name}" for name in contender.changes])

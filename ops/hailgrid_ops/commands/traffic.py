"""`hailgrid traffic`: fit a traffic model to past trips."""

import json
from pathlib import Path

import click

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid_ops.flags import config_flag, flags_of, json_flag, trace_argument
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_ops.progress import progress_bar
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.trace_options import Paths, TraceOptions


@click.group()
def command() -> None:
    """Fit a traffic model to past trips."""


@command.command()
@trace_argument
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The file to write.")
@json_flag
@flags_of(Settings, "settings", only=("roads", "speed_kmh", "seed"))
@flags_of(TraceOptions, "options")
@config_flag
def fit(path: Paths, out: Path, as_json: bool, settings: Settings, options: TraceOptions) -> None:
    """Fit travel times by place, time of day and day of the week, for --traffic FILE and --world-traffic FILE.

    TRACE needs each trip's drop-off time. A tenth of its trips are held out, to measure the error on.
    """
    from hailgrid.travel import open_travel
    from hailgrid_replay.judging.traffic import fit_trace
    from hailgrid_replay.reading.traces import open_trace

    if out.is_dir():
        raise InputError(f"--out {out} is a folder; name the file to write, such as {out / 'city.traffic'}")
    free = open_travel(with_built_roads(settings))
    with progress_bar("Reading") as progress:
        trace = open_trace(path, options, settings, progress)
    warn_of_idle_flags(reports=[trace.report])
    inputs = [Path(name) for name in (*trace.report.files, settings.roads, options.zones) if name]
    if out.exists() and any(given.exists() and out.samefile(given) for given in inputs):
        raise InputError(f"--out {out} is one of the inputs; name another file")
    with progress_bar("Fitting") as progress:
        found = fit_trace(trace, free, settings.seed, progress)
    out.parent.mkdir(parents=True, exist_ok=True)
    found.weekly.save(out)
    dropped = {**trace.report.dropped, **found.dropped}
    if as_json:
        errors = {"held_out": found.held_out._asdict(), "without_model": found.without._asdict()}
        facts = {"rides": found.rides, "hours": len(found.weekly.hours), "timezone": str(trace.timezone)}
        click.echo(json.dumps(facts | errors | {"dropped": dropped}, indent=2))
        return
    click.echo(f"Wrote {out} ({out.stat().st_size / 1e6:,.1f} MB), for {found.weekly.overall.ways}.")
    click.echo(
        f"Fitted to {found.rides:,} trips. {len(found.weekly.hours)} of the 48 hours of weekdays and weekends "
        f"have a model of their own ({trace.timezone})."
    )
    for reason, count in dropped.items():
        click.echo(f"  Left out {count:>9,}  {reason}")
    for note in trace.report.notes:
        click.echo(f"  {note}")
    click.echo(f"\n{f'On {found.held_out.rides:,} trips held out':<30}Mean error  Median bias")
    for name, error in (("With the model", found.held_out), ("With no model", found.without)):
        click.echo(f"  {name:<28}{error.mean:>10.1%}{error.bias:>+13.1%}")

"""`hailgrid inspect`: what a trace holds, and what is dropped from it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid_ops.flags import config_flag, flag, flags_of, json_flag, trace_argument
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_ops.progress import progress_bar
from hailgrid_replay.reading.trace_options import Paths, TraceOptions

if TYPE_CHECKING:
    from hailgrid.model import Online
    from hailgrid_replay.reading.traces import Report, Trace

_SHOWN = 5


@click.command("inspect")
@trace_argument
@json_flag
@flag("--export", type=click.Path(dir_okay=False, path_type=Path), help="Write the orders as an orders file.")
@flag("--drivers", type=click.Path(path_type=Path), metavar="FILE", help="Check a drivers file too.")
@flags_of(TraceOptions, "options")
@flags_of(
    Settings, "settings", only=("roads", "speed_kmh", "fare_base", "fare_per_km", "fare_per_min", "seed")
)
@config_flag
def command(
    path: Paths,
    as_json: bool,
    export: Path | None,
    drivers: Path | None,
    options: TraceOptions,
    settings: Settings,
) -> None:
    """Say what a trace holds, and what is dropped from it and why.

    TRACE is a file, a folder or a quoted glob. Several are read as one.
    """
    from hailgrid_replay.reading.traces import read_drivers_with_report
    from hailgrid_replay.reading.traces.reader import Reading

    reading = Reading(path, options, settings)
    if export is not None:
        reading.require_places()
        if export.exists() and any(export.samefile(file.path) for file in reading.files):
            raise InputError(f"--export {export} would overwrite the trace")
    with progress_bar("Reading") as progress:
        trace = reading.read(progress)
    shifts, fleet = (
        read_drivers_with_report(drivers, options, trace) if drivers and trace.count else ([], None)
    )
    if trace.count:
        warn_of_idle_flags(reports=(trace.report, fleet))
    if as_json:
        click.echo(json.dumps(_as_json(trace, fleet, shifts), indent=2))
    else:
        click.echo("\n".join(_as_lines(trace, fleet, shifts)))
    reading.require_orders(trace.report)
    if export is not None:
        export.parent.mkdir(parents=True, exist_ok=True)
        trace.export(export)


def _as_json(trace: "Trace", fleet: "Report | None", shifts: "list[Online]") -> dict[str, object]:
    report = trace.report
    found: dict[str, object] = {
        "format": report.format,
        "rows": report.rows,
        "orders": report.orders,
        "dropped": report.dropped,
        "start": trace.start if trace.count else None,
        "end": trace.end if trace.count else None,
        "timezone": str(trace.timezone),
        "columns": report.columns,
        "notes": report.notes,
        "files": list(map(str, report.files)),
    }
    if fleet is not None:
        ends = [shift.end_time for shift in shifts if shift.end_time is not None]
        found["drivers"] = {
            "rows": fleet.rows,
            "kept": fleet.orders,
            "dropped": fleet.dropped,
            "start": shifts[0].time,
            "end": max(ends) if len(ends) == len(shifts) else None,
            "columns": fleet.columns,
            "notes": fleet.notes,
        }
    return found


def _as_lines(trace: "Trace", fleet: "Report | None", shifts: "list[Online]") -> list[str]:
    from hailgrid_replay.reading.traces.drivers import span_of
    from hailgrid_replay.reading.traces.local_time import span_text

    report = trace.report
    lines = [
        f"Format   {report.format}",
        _columns(report),
        f"Rows     {report.rows:,}",
        f"Orders   {report.orders:,}",
    ]
    if trace.count:
        lines.append(f"Times    {span_text(trace.start, trace.end, trace.timezone)}, {trace.timezone}")
    lines += _losses(report)
    if fleet is not None:
        lines += ["", f"Drivers  {fleet.orders:,} of {fleet.rows:,} rows", _columns(fleet)]
        lines += [f"Times    {span_of(shifts, trace.timezone)}, {trace.timezone}"]
        lines += [
            f"  {shift.driver_id[:30]:>10}  {span_of([shift], trace.timezone)}" for shift in shifts[:_SHOWN]
        ]
        lines += [f"  {'':>10}  and {len(shifts) - _SHOWN:,} more"] * (len(shifts) > _SHOWN) + _losses(fleet)
    return lines


def _columns(report: "Report") -> str:
    columns = (field if field == column else f"{field}={column}" for field, column in report.columns.items())
    return f"Columns  {', '.join(columns)}"


def _losses(report: "Report") -> list[str]:
    lines = [f"Dropped  {report.rows - report.orders:,}"]
    for reason, count in report.dropped.items():
        lines.append(f"  {count:>10,}  {reason}{report.example(reason)}")
    return lines + [f"Note     {note}" for note in report.notes]

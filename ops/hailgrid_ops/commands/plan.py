"""`hailgrid plan`: plan known orders over drivers' shifts."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hailgrid.settings import Settings
from hailgrid_ops.flags import config_flag, flag, flags_of, trace_argument
from hailgrid_ops.progress import progress_bar
from hailgrid_ops.runs import load_workload
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.trace_options import Paths, TraceOptions

if TYPE_CHECKING:
    from hailgrid.planning.shifts.market import Objective
    from hailgrid_replay.recording import Summary

SETTINGS = (
    "roads",
    "speed_kmh",
    "stop_time_s",
    "cost_per_km",
    "fare_base",
    "fare_per_km",
    "fare_per_min",
    "areas",
    "tariff",
    "seed",
)


def _finite(context: click.Context, _: click.Parameter, seconds: float) -> float:
    if not 0 < seconds <= 86_400:
        raise click.BadParameter("it must be above 0 and at most 86400", context)
    return seconds


@click.command("plan")
@trace_argument
@flag("--drivers", required=True, metavar="FILE", help="Drivers, with their end_time and destination.")
@flag(
    "--method",
    type=click.Choice(
        ["greedy", "sorted-margin", "best", "exact", "bound", "earliest", "max-margin"], case_sensitive=False
    ),
    default="best",
    help="How to plan. `bound` makes no plan, only the value that none can beat. The last two never look ahead.",
)
@flag("--out", type=click.Path(path_type=Path), metavar="DIR", help="Write the plan's files here.")
@flag(
    "--objective",
    type=click.Choice(["profit", "welfare"], case_sensitive=False),
    default="profit",
    help="Drivers' profit, or that plus what riders would have paid beyond the price.",
)
@flag(
    "--time-limit",
    "limit_s",
    type=float,
    default=50.0,
    callback=_finite,
    metavar="S",
    help="For best, exact and bound: stop with what there is.",
)
@flag(
    "--early-dropoff", is_flag=True, help="Free a car after the direct ride, not at the order's dropoff_by."
)
@flags_of(Settings, "settings", only=(*SETTINGS, "seats", "max_wait_s"))
@flags_of(TraceOptions, "options")
@config_flag
def command(
    path: Paths,
    drivers: str,
    method: str,
    out: Path | None,
    objective: "Objective",
    limit_s: float,
    early_dropoff: bool,
    settings: Settings,
    options: TraceOptions,
) -> None:
    """Plan known orders over drivers' shifts, so that no driver loses money or gets home late."""
    from hailgrid.planning.shifts import Budget, Market, plan_shifts
    from hailgrid.planning.shifts.market import check_size
    from hailgrid_replay.playing.shift_plans import PLAN_FILES, write_plan
    from hailgrid_replay.recording import check_out

    settings = with_built_roads(settings)
    workload = load_workload(path, options, FleetOptions(drivers=drivers), settings)
    check_size(workload.trace.count, len(workload.drivers or ()))
    check_out(out, workload.inputs, PLAN_FILES)
    began = time.process_time()
    with progress_bar("Planning") as progress:
        orders = [trip.order for trip in workload.trace.trips()]
        market = Market(
            orders, workload.drivers or (), settings, objective=objective, early_dropoff=early_dropoff
        )
        result = plan_shifts(market, method, Budget.of(limit_s, time.monotonic), progress)
    summary = write_plan(out, workload, market, method, result, time.process_time() - began)
    lines = _lines(summary) | {"Note": result.note, "Files": out}
    click.echo("\n".join(f"{title:<13}{text}" for title, text in lines.items() if text))


def _lines(summary: "Summary") -> dict[str, object]:
    lines: dict[str, object] = {"Method": f"{summary['method']}, for {summary['objective']}"}
    if summary["method"] != "bound":
        lost = [
            f"{count:,} {why}" for reasons in summary["reasons"].values() for why, count in reasons.items()
        ]
        lines |= {
            "Orders": f"{summary['assigned']:,} of {summary['orders']:,} served",
            "Lost": ", ".join(lost),
            "Shifts": f"{summary['working_shifts']:,} of {summary['shifts']:,} work",
            "Profit": f"{summary['profit']:,.4f} on prices of {summary['revenue']:,.2f}",
            "Welfare": f"{summary['welfare']:,.4f}" if summary["welfare"] != summary["profit"] else None,
        }
    lines["Unusable"] = ", ".join(
        f"{count:,} shifts {why}" for why, count in summary["unusable_shifts"].items()
    )
    if summary["bound"] is not None:
        lines["Bound"] = f"{summary['bound']:,.4f}, gap {summary['gap']:.3%}"
    return lines | {"Time": f"{summary['dispatch_seconds']:.1f} CPU seconds"}

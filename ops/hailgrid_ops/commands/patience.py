"""`hailgrid patience`: fit riders' patience from the cancellations seen."""

import json
import math
from typing import TYPE_CHECKING

import click

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid_ops.flags import config_flag, flag, flags_of, json_flag, paths_argument
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_ops.runs import tell
from hailgrid_replay.reading.trace_options import Paths, TraceOptions

if TYPE_CHECKING:
    from hailgrid_replay.reading.traces import Report

_LEVEL = 0.05
_TITLES = {
    "fitted": "The fit, on all orders",
    "held_out": "A fit of the first half, on the second",
    "given": "The --patience given",
}


def _tell(report: "Report") -> None:
    tell([report.summary()] * bool(report.dropped) + report.notes)
    warn_of_idle_flags(reports=[report])


@click.command("patience")
@paths_argument("SOURCE...")
@flag("--bucket", "width_s", type=float, default=5.0, metavar="S", help="Width of a bucket.")
@json_flag
@flags_of(Settings, "settings", only=("patience", "seed"))
@flags_of(TraceOptions, "options")
@config_flag
def command(path: Paths, width_s: float, as_json: bool, settings: Settings, options: TraceOptions) -> None:
    """Fit how long riders wait before they quit, and test the fit, and any --patience, against what was seen.

    SOURCE is a run's folder, a table with the columns wait_s and status, or a trace with cancel_time.
    """
    from hailgrid.patience import parse_patience
    from hailgrid_replay.judging.hazard import fit_hazard, hazard_text, ks_test, read_waits

    if not 0.01 <= width_s < math.inf:
        raise InputError(f"--bucket must be at least 0.01 seconds, not {width_s:g}")
    waits = read_waits(path, options, _tell)
    fitted, orders, cancelled = fit_hazard(waits, width_s), len(waits.quit), int(waits.quit.sum())
    first, second = waits.part(slice(orders // 2)), waits.part(slice(orders // 2, None))
    tests = {
        "fitted": ks_test(waits, fitted, width_s, settings.seed),
        "held_out": ks_test(second, fit_hazard(first, width_s), width_s, settings.seed)
        if first.quit.any()
        else None,
    }
    if settings.patience is not None:
        tests["given"] = ks_test(waits, parse_patience(settings.patience), width_s, settings.seed)
    if as_json:
        found = {"orders": orders, "cancelled": cancelled, "patience": hazard_text(fitted)}
        click.echo(
            json.dumps(found | {name: test and test._asdict() for name, test in tests.items()}, indent=2)
        )
        return
    click.echo(
        f"{orders:,} orders: {cancelled:,} cancelled, {orders - cancelled:,} assigned or expired first"
    )
    click.echo(f"\n--patience {hazard_text(fitted)}\n\nKolmogorov-Smirnov tests")
    for name, test in tests.items():
        verdict = "too few cancellations to test"
        if test is not None:
            rejected = "rejected" if test.p_value < _LEVEL else "not rejected"
            verdict = f"D {test.statistic:.4f}, p {test.p_value:.4f}: {rejected} at {_LEVEL:.0%}"
        click.echo(f"  {_TITLES[name]:<40}{verdict}")

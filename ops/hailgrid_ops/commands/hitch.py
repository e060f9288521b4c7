"""`hailgrid hitch`: match riders with drivers who are going their way."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hailgrid.errors import InputError
from hailgrid.settings import Settings, check_bounds, setting
from hailgrid_ops.flags import config_flag, flag, flags_of, json_flag, results_flag, trace_argument
from hailgrid_ops.needs import warn_of_idle_flags
from hailgrid_replay.reading.trace_options import Paths, TraceOptions

if TYPE_CHECKING:
    from hailgrid_replay.reading.hitching import HitchInstance


@dataclass(frozen=True, kw_only=True)
class DriverDefaults:
    """The least share and the seats of a driver whose row states none."""

    min_share: float = setting(
        0.8, "--min-share R", "Least share of a driver that does not say.", low=0, high=1
    )
    seats: int | None = setting(None, "--seats N", "Seats of a driver that does not say.", low=1, high=64)

    def __post_init__(self) -> None:
        check_bounds(self)


def _inputs(function: Callable[..., Any]) -> Callable[..., Any]:
    for decorate in (
        config_flag,
        flags_of(TraceOptions, "options"),
        flags_of(DriverDefaults, "defaults"),
        flags_of(Settings, "settings", only=("seed",)),
        json_flag,
        flag("--roads", required=True, metavar="PATH", help="Road network."),
        flag(
            "--drivers",
            required=True,
            type=click.Path(path_type=Path),
            metavar="FILE",
            help="Drivers, with dest_lat, dest_lon and perhaps min_share.",
        ),
        trace_argument,
    ):
        function = decorate(function)
    return function


def _read(
    path: Paths,
    drivers: Path,
    roads: str,
    defaults: DriverDefaults,
    options: TraceOptions,
    settings: Settings,
) -> "HitchInstance":
    from hailgrid_replay.reading.hitching import read_instance

    instance = read_instance(path, drivers, roads, options, settings, defaults.min_share, defaults.seats)
    click.echo("\n".join(instance.notes), err=True)
    warn_of_idle_flags(reports=instance.reports)
    return instance


@click.group()
def command() -> None:
    """Match riders with drivers who are going their way. Times are ignored: pick a span with --from and --to."""


@command.command()
@_inputs
@results_flag
@flag(
    "--tolerance",
    type=click.FloatRange(min=1),
    metavar="R",
    help="Stop once the optimum is proved to be at most R times the total. Exact without it.",
)
def join(out: Path, tolerance: float | None, as_json: bool, **inputs: Any) -> None:
    """Pair the riders of TRACE with drivers, for the greatest total share."""
    from hailgrid.planning import hitch
    from hailgrid_replay.reading.hitching import write_join

    instance = _read(**inputs)
    out.mkdir(parents=True, exist_ok=True)
    started = time.process_time()
    result = hitch.join(hitch.DriverIndex(instance.network, instance.drivers), instance.riders, tolerance)
    summary = write_join(out, instance, result, tolerance, time.process_time() - started)
    if as_json:
        click.echo(json.dumps(summary, indent=2))
        return
    click.echo(
        f"{len(result.shares):,} pairs among {len(instance.riders):,} riders and "
        f"{len(instance.drivers):,} drivers; total share {result.total_share:,.4f}"
    )
    if tolerance is None:
        click.echo(f"That is the optimum over {result.valid:,} valid pairs.")
    else:
        click.echo(f"The optimum is at most {result.upper_bound:,.4f}, or {result.ratio:.4f} times that.")
    click.echo(f"Wrote {out / 'pairs.csv'} and summary.json")


@command.command()
@_inputs
@flag("--order", "order_id", required=True, metavar="ID", help="The rider's order_id.")
@click.option(
    "-k", type=click.IntRange(min=1), default=3, show_default=True, help="How many drivers to list."
)
@click.option(
    "--method",
    type=click.Choice(["best-first", "expansion", "exhaustive"]),
    default="best-first",
    show_default=True,
    help="All give the same answer.",
)
@flag(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="Write the drivers to pairs.csv here too."
)
def search(order_id: str, k: int, method: str, out: Path | None, as_json: bool, **inputs: Any) -> None:
    """List the drivers who would share the most of their route with one rider."""
    from hailgrid.planning.hitch import DriverIndex, Search
    from hailgrid_replay.reading.hitching import write_pairs

    instance = _read(**inputs)
    riders = instance.riders
    if order_id in riders.left_out:
        raise InputError(f"order {order_id!r} cannot ride: {riders.left_out[order_id].replace('_', ' ')}")
    if order_id not in riders.ids:
        raise InputError(f"{inputs['path']} has no order {order_id!r}; its first is {riders.ids[0]!r}")
    index = DriverIndex(instance.network, instance.drivers)
    found = Search(index).top_for(riders, riders.ids.index(order_id), k, method)
    best = list(zip([instance.drivers.ids[row] for row in found.drivers], found.shares.tolist(), strict=True))
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
        write_pairs(out, [(order_id, *driver) for driver in best])
    if as_json:
        drivers = [{"driver_id": name, "share": share} for name, share in best]
        click.echo(json.dumps({"order_id": order_id, "drivers": drivers}, indent=2))
    elif best:
        click.echo("\n".join(f"{name}\t{share:.6f}" for name, share in best))
    else:
        click.echo(f"No driver would share enough of its route with {order_id}.", err=True)

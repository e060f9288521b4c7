"""Reading riders and drivers onto a network, and writing their pairs."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hailgrid.errors import InputError
from hailgrid.planning.hitch import Join, Trips, trips_of_drivers, trips_of_orders
from hailgrid.settings import Settings
from hailgrid.travel.roads import Network
from hailgrid_replay.reading.roads.cache import built_file
from hailgrid_replay.reading.tables import write_csv
from hailgrid_replay.reading.trace_options import Paths, name_of
from hailgrid_replay.reading.traces import Report, Trace, TraceOptions, open_trace, read_drivers_with_report
from hailgrid_replay.reading.traces.drivers import NO_SHIFT_MEETS

MAX_RIDERS = 2_000_000


@dataclass(frozen=True)
class HitchInstance:
    """Riders and drivers on a network. `dropped` counts each side's rows left out; `notes` are for the user."""

    network: Network
    riders: Trips
    drivers: Trips
    dropped: dict[str, dict[str, int]]
    notes: list[str]
    reports: tuple[Report, Report]


def read_riders(
    path: Paths, roads: str, options: TraceOptions, settings: Settings
) -> tuple[Network, Trace, Trips]:
    """A network, a trace, and the trace's orders on that network. With none near a road, it is an error."""
    trace = open_trace(path, replace(options, nodes=options.nodes or roads), settings)
    if trace.count > MAX_RIDERS:
        raise InputError(
            f"{name_of(path)} has {trace.count:,} orders, and the limit is {MAX_RIDERS:,}; use --from and --to"
        )
    network = Network.open(built_file(roads))
    riders = trips_of_orders(network, [trip.order for trip in trace.trips()])
    if not len(riders):
        raise InputError(f"no order of {name_of(path)} can ride on {roads}: {_listed(riders.reasons())}")
    return network, trace, riders


def read_instance(
    orders_path: Paths,
    drivers_path: Path,
    roads: str,
    options: TraceOptions,
    settings: Settings,
    min_share: float,
    seats: int | None,
) -> HitchInstance:
    """`min_share` and `seats` are for the drivers who state none."""
    network, trace, riders = read_riders(orders_path, roads, options, settings)
    onlines, report = read_drivers_with_report(drivers_path, options, trace)
    drivers = trips_of_drivers(network, onlines, min_share, seats)
    if not len(drivers):
        raise InputError(
            f"no driver of {drivers_path} can take a rider: {_listed(drivers.reasons())}. "
            "Each needs dest_lat and dest_lon, and both its ends near a road"
        )
    replaced = len(onlines) - len(drivers) - len(drivers.left_out)
    dropped = {
        "orders": trace.report.dropped | riders.reasons(),
        "drivers": report.dropped
        | drivers.reasons()
        | ({"replaced_by_later_row": replaced} if replaced else {}),
    }
    notes = [
        f"Kept {len(kept):,} {side}" + (f"; dropped {_listed(dropped[side])}." if dropped[side] else ".")
        for side, kept in (("orders", riders), ("drivers", drivers))
    ]
    # Hitching ignores times.
    notes += [note for note in trace.report.notes + report.notes if not note.startswith(NO_SHIFT_MEETS)]
    return HitchInstance(network, riders, drivers, dropped, notes, (trace.report, report))


def write_pairs(out: Path, rows: Iterable[tuple[str, str, float]]) -> None:
    """Shares keep every digit, so that none reads as less than its driver's least."""
    write_csv(out / "pairs.csv", ("order_id", "driver_id", "share"), rows)


def write_join(
    out: Path, instance: HitchInstance, join: Join, tolerance: float | None, seconds: float
) -> dict[str, Any]:
    """Write pairs.csv, unmatched.csv and summary.json, and return the summary."""
    riders, drivers = instance.riders, instance.drivers
    partners = {
        riders.ids[rider]: drivers.ids[driver]
        for rider, driver in zip(join.riders, join.drivers, strict=True)
    }
    write_pairs(out, zip(partners, partners.values(), join.shares.tolist(), strict=True))
    unmatched = {name: "no_driver" for name in riders.ids if name not in partners} | riders.left_out
    write_csv(out / "unmatched.csv", ("order_id", "reason"), unmatched.items())
    summary = {
        "v": 1,
        "orders": len(riders) + len(riders.left_out),
        "drivers": len(drivers),
        "assigned": len(partners),
        "rejected": len(riders.left_out),
        "total_share": join.total_share,
        "tolerance": tolerance,
        "upper_bound": join.upper_bound,
        "proved_ratio": join.ratio,
        "candidate_pairs": join.candidates,
        "measured_pairs": join.measured,
        "valid_pairs": join.valid if join.measured == join.candidates else None,
        "dispatch_seconds": round(seconds, 3),
        "dropped": instance.dropped,
    }
    (out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary


def _listed(counts: dict[str, int]) -> str:
    return "; ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in counts.items())

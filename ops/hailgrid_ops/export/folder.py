"""Writes an export's folder."""

import shlex
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hailgrid.errors import InputError
from hailgrid_ops.export import again, pace, riders, sheets, shifts
from hailgrid_ops.export.report import write_page
from hailgrid_ops.export.span import Span
from hailgrid_ops.export.tally import OrderTally
from hailgrid_replay.reading.tables import csv_rows, write_csv
from hailgrid_service.records.period import Period

TRIPS, EARNINGS, REPORT = "trips.csv", "earnings.csv", "report.html"
ORDERS, DRIVERS, SETTINGS, TRAFFIC = "orders.csv", "drivers.csv", "settings.toml", "day.traffic"
CITIES = "day-cities.toml"
_FILES = (SETTINGS, TRIPS, EARNINGS, REPORT, ORDERS, DRIVERS, TRAFFIC, CITIES)


class Exported(NamedTuple):
    """What was exported."""

    tally: OrderTally
    earnings: sheets.Earnings
    notes: list[str]
    command: str | None
    """The one that plays the period again, if it had orders and drivers."""


def export(period: Period, span: Span, out: Path, now: float, roads: str | None = None) -> Exported:
    """Write the files into `out`. They replace those of an earlier export only once all are written.

    Raises `InputError` if they would replace any other file.
    """
    _check_folder(out)
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".export-", dir=out) as name:
        draft, notes = Path(name), list[str]()
        tally, earnings = _write_records(draft, period, span, now, notes)
        write_page(draft / REPORT, span, tally, earnings, notes)
        is_playable = _write_replay(draft, out, period, span, tally, roads, notes)
        for file in sorted({*_FILES, *_city_files(draft), *_city_files(out)}):
            if (draft / file).exists():
                (draft / file).replace(out / file)
            else:
                (out / file).unlink(missing_ok=True)
    folder = out.resolve() if str(out).startswith("-") else out
    words = (
        "hailgrid",
        "simulate",
        folder / ORDERS,
        "--drivers",
        folder / DRIVERS,
        "--config",
        folder / SETTINGS,
    )
    return Exported(tally, earnings, notes, shlex.join(map(str, words)) if is_playable else None)


def _city_files(folder: Path) -> list[str]:
    """Each named city has its own in place of `TRAFFIC`."""
    return [path.name for path in folder.glob("day-*.traffic") if path.stem.removeprefix("day-").isdigit()]


def _check_folder(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file; name a folder")
    if (out / SETTINGS).is_file() and (out / SETTINGS).read_bytes().startswith(again.HEADING.encode()):
        return
    if present := [file for file in (*_FILES, *_city_files(out)) if (out / file).exists()]:
        raise InputError(f"{out} has a {present[0]} that no export wrote; give --out another folder")


def _write_records(
    draft: Path, period: Period, span: Span, now: float, notes: list[str]
) -> tuple[OrderTally, sheets.Earnings]:
    tally, earnings, erased = OrderTally(), sheets.Earnings(), 0
    with csv_rows(draft / TRIPS, sheets.TRIP_COLUMNS) as write:
        for order in period.orders():
            write([sheets.trip_row(order, span)])
            tally.add(order)
            earnings.add_order(order)
            erased += order.erased
    earnings.add_spells(period.spells(span.end), span.start, min(span.end, now))
    write_csv(draft / EARNINGS, sheets.EARNINGS_COLUMNS, earnings.rows())
    counted = {
        "Orders that are still open, and so earn nothing yet": sum(
            n for (outcome, _), n in tally.reasons.items() if outcome == "open"
        ),
        "Bookings that were made in the period for a later time, and are left out": period.later_bookings,
        "Orders that have been erased, whose points are known only to about a kilometre": erased,
    }
    notes += [f"{what}: {count:,}." for what, count in counted.items() if count]
    return tally, earnings


def _write_replay(
    draft: Path, out: Path, period: Period, span: Span, tally: OrderTally, roads: str | None, notes: list[str]
) -> bool:
    """Says whether there is anything to play."""
    settings = again.dispatch_settings(period, roads, notes)
    fitted = None
    if settings.cities:
        time_share = again.write_cities(draft / CITIES, tally, settings, span, notes)
    else:
        legs, has_orders = pace.legs_of(tally.carried), bool(len(tally.rows))
        fitted = again.write_traffic(draft / TRAFFIC, legs, settings, span, notes, has_orders=has_orders)
        time_share = again.time_share(settings, fitted)
    traffic = (out / TRAFFIC).resolve() if fitted else None
    world = again.world_flags(tally, settings, traffic, is_fitted=bool(fitted or _city_files(draft)))
    cities = {"cities": str((out / CITIES).resolve())} if (draft / CITIES).exists() else {}
    again.write_settings(draft / SETTINGS, settings, world | cities, span)

    patience_s, renamed = riders.drawn_patience(tally.rows), list[str]()
    if world:  # With mishaps, a rider who has no `cancel_time` gives up after five minutes.
        patience_s = np.minimum(patience_s, tally.waits_s.max(initial=settings.expire_after_s) + 1)
    orders = _write_rows(draft / ORDERS, riders.ORDER_COLUMNS, riders.order_rows(period, patience_s, renamed))
    if renamed:
        notes.append(
            f"Orders whose id had been used before, and which {ORDERS} numbers with #: {len(renamed):,}."
        )
    if rejected := len(tally.rows) - orders:
        notes.append(f"Rejected orders, which {ORDERS} leaves out: {rejected:,}.")

    # The last riders may wait for a car that starts after the period.
    rows = shifts.driver_rows(period, tally, span.end + settings.expire_after_s, time_share)
    drivers = _write_rows(draft / DRIVERS, shifts.DRIVER_COLUMNS, rows)
    if not (orders and drivers):
        notes.append(
            f"The period has no {'driver' if orders else 'order'}, so there is nothing to play again."
        )
    return bool(orders and drivers)


def _write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> int:
    count = 0
    with csv_rows(path, header) as write:
        for row in rows:
            write([row])
            count += 1
    return count

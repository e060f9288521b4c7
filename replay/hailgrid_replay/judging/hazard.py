"""Riders' patience, fitted from the cancellations seen (Zheng, Chen and Ye, sections 6 and 7.2.1)."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import ks_2samp

from hailgrid.errors import InputError
from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.model import Order
from hailgrid.patience import Bucketed, Patience
from hailgrid_replay.reading.tables import Table, open_table
from hailgrid_replay.reading.tables.names import find_column
from hailgrid_replay.reading.text_file import zip_members
from hailgrid_replay.reading.trace_options import Paths, TraceOptions, each_path
from hailgrid_replay.reading.traces import Report, open_trace
from hailgrid_replay.recording import read_events, read_run
from hailgrid_replay.recording.files import OUTCOMES, RUN, STATUSES

MAX_BUCKETS = 2000

_SPELLINGS = {"canceled": "cancelled"}


class ObservedWaits(NamedTuple):
    """How long each order waited, and whether its rider then quit.

    One that was assigned or expired shows only that its rider would wait at least that long: it is censored.
    """

    wait_s: Floats
    quit: Bools

    def part(self, rows: slice) -> "ObservedWaits":
        """Some of the orders."""
        return ObservedWaits(self.wait_s[rows], self.quit[rows])


class KsTest(NamedTuple):
    """The largest gap between two cumulative distributions, and the chance of one as large if they are the same."""

    statistic: float
    p_value: float


def fit_hazard(waits: ObservedWaits, width_s: float = 5.0) -> Bucketed:
    """For each bucket, those who quit in it over those who were there to quit.

    A censored order counts in its last bucket for the part that it was seen. With none, this is the paper's
    equation 3. The buckets end with the last cancellation.
    """
    if not waits.quit.any():
        raise InputError(f"none of the {len(waits.quit):,} orders was cancelled, so there is nothing to fit")
    buckets = _buckets(waits.wait_s, width_s)
    count = int(buckets[waits.quit].max()) + 1
    if count > MAX_BUCKETS:
        raise InputError(
            f"a rider quit after {waits.wait_s[waits.quit].max():,.0f} s, which makes over {MAX_BUCKETS:,} "
            f"buckets of {width_s:g} s; raise --bucket"
        )
    seen = np.where(waits.quit, 1.0, waits.wait_s / width_s - buckets)
    buckets = np.minimum(buckets, count)
    later = len(buckets) - np.cumsum(np.bincount(buckets, minlength=count))[:count]
    at_risk = later + np.bincount(buckets, seen, count)[:count]
    return Bucketed(width_s, tuple((np.bincount(buckets[waits.quit]) / at_risk).tolist()))


def hazard_text(hazard: Bucketed) -> str:
    """The value of `--patience` that gives a fitted hazard."""
    return f"hazard:{hazard.width_s:g}:" + ",".join(f"{share:.4g}" for share in hazard.quit_shares)


def ks_test(waits: ObservedWaits, patience: Patience, width_s: float = 5.0, seed: int = 0) -> KsTest | None:
    """The two-sample test on the buckets of the cancellations seen and of as many riders simulated.

    Simulated riders are censored as the real ones were. None if nobody quits in one of the samples. Buckets
    make ties, so the p-value errs on the high side.
    """
    random = np.random.default_rng([seed, *b"hazard"])
    quits_s = patience.quantile(random.random(len(waits.wait_s)))
    quits_s = quits_s[
        np.isfinite(quits_s) & (quits_s <= _censoring_times(waits, random.random(len(quits_s))))
    ]
    if not len(quits_s) or not waits.quit.any():
        return None
    result = ks_2samp(_buckets(waits.wait_s[waits.quit], width_s), _buckets(quits_s, width_s), method="asymp")
    return KsTest(float(result.statistic), float(result.pvalue))


def _buckets(wait_s: Floats, width_s: float) -> Ints:
    """From 0. A wait on a boundary belongs to the bucket before it, as in the paper."""
    return np.asarray(np.clip(np.ceil(wait_s / width_s) - 1, 0, 2**62), np.int64)


def _censoring_times(waits: ObservedWaits, shares: Floats) -> Floats:
    """Quantiles of the time until assignment, by Kaplan and Meier's estimate with the roles exchanged."""
    order = np.lexsort((~waits.quit, waits.wait_s))
    ended = 1 - np.cumprod(1 - ~waits.quit[order] / np.arange(len(order), 0, -1))
    return np.append(waits.wait_s[order], np.inf)[np.searchsorted(ended, shares, side="right")]


def read_waits(
    source: Paths, options: TraceOptions | None = None, tell: Callable[[Report], None] = lambda _: None
) -> ObservedWaits:
    """From a run's folder, a table of `wait_s` and `status`, or a trace's `cancel_time`.

    Rejected orders never waited, and are left out. `tell` gets the report of reading a trace.
    """
    options = options or TraceOptions()
    first, *others = each_path(source)
    if not others and any((first / name).exists() for name in (RUN, OUTCOMES)):
        return _waits_of_run(first)
    if not others and first.is_file() and not _is_trace(first, options):
        table = open_table(first, ("wait_s", "status"), options.encoding).read()
        return _waits(table, table.numbers("wait_s"))
    trace = open_trace(source, options)
    tell(trace.report)
    trips = trace.trips()
    wait_s = np.array([trip.cancel_time - trip.order.time for trip in trips if trip.cancel_time is not None])
    return ObservedWaits(np.maximum(wait_s, 0.0), np.ones(len(wait_s), bool))


def _is_trace(path: Path, options: TraceOptions) -> bool:
    if options.columns or options.sheet or len(zip_members(path)) > 1:
        return True
    columns = open_table(path, encoding=options.encoding).columns
    return bool(find_column(columns, "cancel_time")) and not find_column(columns, "wait_s")


def _waits_of_run(folder: Path) -> ObservedWaits:
    if (folder / RUN).is_file() and read_run(folder).has_truth:
        raise InputError(
            f"{folder} is a run with --mishaps or in SUMO, whose cancellations include no-shows and riders "
            "whose car never came; fit patience to a run without"
        )
    times = {event.order_id: event.time for event in read_events(folder) if isinstance(event, Order)}
    table = open_table(folder / OUTCOMES, ("order_id", "status", "decided_at")).read()
    placed = np.array([times.get(order_id, np.nan) for order_id in table.text("order_id").to_list()])
    return _waits(table, table.numbers("decided_at") - placed)


def _waits(table: Table, wait_s: Floats) -> ObservedWaits:
    statuses = table.text("status").fill_null("").str.to_lowercase().replace(_SPELLINGS)
    waited = (statuses != "rejected").to_numpy()
    for wrong, problem in (
        (table.overlong(), "it has more cells than the header"),
        (~statuses.is_in(STATUSES).to_numpy(), f"the status must be one of {', '.join(STATUSES)}"),
        (waited & ~(wait_s >= 0), "the wait must be a number of seconds, 0 or more"),
    ):
        if wrong.any():
            raise table.error(int(wrong.argmax()), problem)
    return ObservedWaits(wait_s[waited], (statuses == "cancelled").to_numpy()[waited])

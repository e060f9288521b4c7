"""`report.html`: the period at a glance, in the parts and the style of a run's report."""

from collections.abc import Sequence
from pathlib import Path

import jinja2
import numpy as np

from hailgrid.grid import Grid
from hailgrid_ops.export.sheets import Earnings
from hailgrid_ops.export.span import Span
from hailgrid_ops.export.tally import OUTCOMES, OrderTally
from hailgrid_replay.showing.report import columns
from hailgrid_replay.showing.report.demand_map import demand_map
from hailgrid_replay.showing.report.orders import ASSIGNED, OrderColumns
from hailgrid_replay.showing.report.page import TEMPLATES

MOST_DRIVERS = 200

_COLOURS = dict(zip(OUTCOMES, ("assigned", "cancelled", "expired", "rejected", "unresolved"), strict=True))
"""The style sheet's class for each outcome."""


def write_page(path: Path, span: Span, tally: OrderTally, earnings: Earnings, notes: Sequence[str]) -> None:
    """Write the page. It has no script and fetches nothing."""
    assert TEMPLATES.loader is not None
    loader = jinja2.ChoiceLoader([jinja2.PackageLoader(__package__), TEMPLATES.loader])
    rows, waits_s = tally.rows, tally.waits_s
    outcomes = rows["outcome"].astype(np.int64)
    is_lost = np.isin(outcomes, [OUTCOMES.index(name) for name in ("cancelled", "expired", "rejected")])
    status = np.where(is_lost, outcomes, ASSIGNED)
    pickups = OrderColumns(rows["due_at"], rows["pickup_lat"], rows["pickup_lon"], status, rows["waited_s"])
    page = TEMPLATES.overlay(loader=loader).get_template("period.html")
    text = page.render(
        span=span,
        orders=len(rows),
        colours=_COLOURS,
        reasons=sorted(tally.reasons.items(), key=lambda item: (OUTCOMES.index(item[0][0]), -item[1])),
        over_time=len(rows) and columns.over_time(rows["due_at"], outcomes, [*_COLOURS.values()], span.zone),
        waits=len(waits_s) and columns.waits(waits_s),
        wait_s=len(waits_s) and (waits_s.mean(), *np.quantile(waits_s, (0.5, 0.9, 1.0))),
        map=demand_map(pickups, Grid.unbalanced(1)),
        drivers=sorted(earnings.drivers.items(), key=lambda item: (-item[1].takings, item[0])),
        most_drivers=MOST_DRIVERS,
        notes=notes,
    )
    path.write_bytes(f"{text}\n".encode())

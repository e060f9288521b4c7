"""What waiting risks for the usual rider, and for each order that states a patience of its own."""

from typing import NamedTuple

import numpy as np

from hailgrid.kernel import Floats, grown
from hailgrid.model import Order
from hailgrid.patience import Patience, parse_patience, with_median
from hailgrid.policies.multi_req.thresholds import waiting_model
from hailgrid.settings import Settings

USUAL = 0
"""The row of the riders who have the patience of `--patience`."""


class WaitTables(NamedTuple):
    """A column for every `step_s` of waiting, and a row for each patience. See `Waiting` for `hazards` and `slope`."""

    step_s: float
    slope: Floats
    hazards: Floats
    still_there: Floats
    """The share of riders who have not quit."""
    to_wait_s: Floats
    """How much longer those can be expected to wait, if they get no driver."""


class RiderWaits:
    """Keeps the `tables`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._usual = parse_patience(settings.patience) if settings.patience else None
        self.tables = self._tabulate(self._usual)

    def row_for(self, slot: int, order: Order) -> int:
        """The row of a new order. One with a patience of its own is given the row after its slot."""
        if order.patience_s is None:
            return USUAL
        row, (step_s, slope, *tables) = slot + 1, self.tables
        if len(tables[0]) <= row:
            self.tables = WaitTables(step_s, slope, *(grown(table, row + 1 + row // 2) for table in tables))
        own = self._tabulate(with_median(self._usual, order.patience_s))
        for table, rows in zip(self.tables[2:], own[2:], strict=True):
            table[row] = rows[0]
        return row

    def _tabulate(self, patience: Patience | None) -> WaitTables:
        step_s, _, hazard, slope = waiting_model(patience, self._settings.expire_after_s, 0.0)
        wait_s = np.arange(len(hazard) + 1, dtype=np.float64) * step_s
        there = patience.survival(wait_s) if patience else np.ones_like(wait_s)
        there[-1] = 0.0
        to_wait_s = np.cumsum(there[::-1])[::-1] * step_s / np.maximum(there, 1e-12)
        return WaitTables(step_s, slope, hazard[None], there[None], to_wait_s[None])

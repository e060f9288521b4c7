"""What an export keeps in memory of each order: a row of numbers."""

import math
from array import array
from collections import Counter
from functools import cached_property

import numpy as np

from hailgrid.kernel import Floats, Records
from hailgrid_service.records.past import PastOrder

OUTCOMES = ("completed", "cancelled", "expired", "rejected", "open")

_FIELDS = (
    "outcome",  # Its place in OUTCOMES.
    "driver",  # Its place in `OrderTally.drivers`, if the rider was picked up.
    "due_at",
    "assigned_at",
    "pickup_at",
    "dropoff_at",
    "pickup_lat",
    "pickup_lon",
    "dropoff_lat",
    "dropoff_lon",
    "set_out_at",
    "set_out_lat",
    "set_out_lon",
    "sure_pickup",  # Whether the stop's time and point are known exactly.
    "sure_dropoff",
    "waited_s",  # From when it was due until it got its last car, or ended without one.
    "gave_up",
)
_ROW = np.dtype([(name, np.float64) for name in _FIELDS])


class OrderTally:
    """The period's orders in the order in which they were added. NaN stands for what did not happen."""

    def __init__(self) -> None:
        self.drivers: dict[str, int] = {}
        self.reasons: Counter[tuple[str, str]] = Counter()
        """By outcome and reason. An open order's reason is its state."""
        self.offers = self.declines = 0
        self.vain_calls = 0
        """The orders that were cancelled while a car was on its way, or at the door."""
        self._numbers = array("d")

    def add(self, order: PastOrder) -> None:
        """Count an order. Do not call this once `rows` has been read."""
        trip, picked_up = order.trip, order.pickup_at is not None
        outcome = "open" if trip.is_open else trip.state
        self.reasons[outcome, trip.state if trip.is_open else trip.reason or ""] += 1
        self.offers += order.offers
        self.declines += order.declines
        self.vain_calls += (in_vain := trip.state == "cancelled" and order.assigned_at is not None)
        is_direct = not (trip.via or trip.open_ended or trip.reason)
        waited_until = order.assigned_at or order.ended_at or trip.time
        row = (
            OUTCOMES.index(outcome),
            self.drivers.setdefault(trip.driver_id or "", len(self.drivers)) if picked_up else None,
            order.due_at,
            order.assigned_at,
            order.pickup_at,
            order.dropoff_at,
            trip.pickup_lat,
            trip.pickup_lon,
            trip.dropoff_lat,
            trip.dropoff_lon,
            *((set_out.time, set_out.lat, set_out.lon) if (set_out := order.set_out) else (None, None, None)),
            picked_up and not (order.pickup_inferred or order.erased),
            order.dropoff_at is not None and is_direct and not (trip.inferred or order.erased),
            max(waited_until - order.due_at, 0.0),
            trip.reason == "cancelled_by_rider" and not in_vain and waited_until > order.due_at,
        )
        self._numbers.extend(math.nan if number is None else number for number in row)

    @cached_property
    def rows(self) -> Records:
        """One row for each order, with the columns of `_FIELDS`."""
        return np.frombuffer(self._numbers, _ROW) if self._numbers else np.zeros(0, _ROW)

    @cached_property
    def carried(self) -> Records:
        """The rows of the riders who were picked up."""
        return self.rows.compress(np.isfinite(self.rows["pickup_at"]))

    @property
    def waits_s(self) -> Floats:
        """How long each of those waited for its pickup."""
        waits_s: Floats = self.carried["pickup_at"] - self.carried["due_at"]
        return waits_s.clip(0.0)

"""Each order's outcome, kept only until it can change no more."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from hailgrid.model import Assigned, DroppedOff, Order, OrderRecord, PickedUp, Released

SETTLED_AFTER_S = 3600.0
"""An outcome is final this long after its last time. The dispatcher has forgotten the order by then."""


@dataclass(slots=True)
class Outcome:
    """What is known of an order so far. `status` is None while it waits."""

    order: Order
    status: str | None = None
    driver_id: str | None = None
    decided_at: float | None = None
    pickup_at: float | None = None
    dropoff_at: float | None = None
    reason: str | None = None
    price: float | None = None
    share: float = 0.0
    version: int = -1
    """The version of the plan that the times come from."""
    picked_up: bool = False
    dropped_off: bool = False
    boarding_s: float | None = None
    """How long the car stood at the pickup, if not for `--stop-time`."""

    def last_time(self) -> float:
        """When the order ends; infinity while it waits."""
        time = self.decided_at if self.dropoff_at is None else self.dropoff_at
        return math.inf if time is None else time

    def row(self) -> tuple[object, ...]:
        """The cells of `outcomes.csv`."""
        times = (self.decided_at, self.pickup_at, self.dropoff_at)
        return (self.order.order_id, self.status, self.driver_id, *times, self.reason)


class Outcomes:
    """The unsettled orders. A stop's time is its driver's report or, failing that, the latest plan's."""

    def __init__(self) -> None:
        self.unknown_records = 0
        self._by_id: dict[str, Outcome] = {}
        self._queue: deque[Outcome] = deque()
        self._plans: dict[str, OrderRecord] = {}
        """The latest plan that named an order whose own record had not come yet."""

    def place(self, order: Order) -> None:
        """An order was sent. A repeat changes nothing."""
        if order.order_id not in self._by_id:
            self._by_id[order.order_id] = outcome = Outcome(order)
            self._queue.append(outcome)

    def note_stop(self, event: PickedUp | DroppedOff) -> None:
        """A driver reported a stop."""
        outcome = self._by_id.get(event.order_id)
        if outcome is None:
            return
        if outcome.driver_id is None:
            plan = self._plans.get(event.order_id)
            if outcome.status is not None or plan is None or plan.driver_id != event.driver_id:
                return
        elif outcome.driver_id != event.driver_id:
            return
        if type(event) is PickedUp:
            if not outcome.picked_up:
                outcome.picked_up, outcome.pickup_at = True, event.time
        elif not outcome.dropped_off:
            outcome.dropped_off, outcome.dropoff_at = True, event.time

    def note_record(self, record: OrderRecord) -> Outcome | None:
        """Apply a record to its own order, which is returned, and to the others in its plan."""
        outcome = self._by_id.get(record.order_id)
        if outcome is None:
            self.unknown_records += 1
        elif isinstance(record, Assigned):
            outcome.status, outcome.driver_id, outcome.decided_at = "assigned", record.driver_id, record.time
            outcome.price = record.price
            if record.order_id not in [stop.order_id for stop in record.plan if stop.kind == "pickup"]:
                # The driver's pickup crossed a release, and this record only says who has the rider.
                outcome.picked_up, outcome.decided_at = True, min(record.time, record.pickup_at)
                outcome.pickup_at, outcome.dropoff_at = record.pickup_at, record.dropoff_at
            if (early := self._plans.pop(record.order_id, None)) and early.driver_id == record.driver_id:
                self._retime(early)
        else:
            outcome.driver_id = outcome.pickup_at = outcome.dropoff_at = None
            outcome.version, outcome.picked_up, outcome.dropped_off = -1, False, False
            if isinstance(record, Released):
                outcome.status = outcome.decided_at = None
            else:
                outcome.status = str(record.__struct_config__.tag)
                outcome.decided_at, outcome.reason = record.time, record.reason
        self._retime(record)
        return outcome

    def settled(self, now: float) -> Iterator[Outcome]:
        """Take out the oldest outcomes, as far as they are final. At infinity, take out all."""
        queue, before = self._queue, now - SETTLED_AFTER_S
        while queue and queue[0].last_time() <= before:
            outcome = queue.popleft()
            del self._by_id[outcome.order.order_id]
            self._plans.pop(outcome.order.order_id, None)
            yield outcome

    def _retime(self, record: OrderRecord) -> None:
        version = record.version or 0
        for stop in record.plan or ():
            outcome = self._by_id.get(stop.order_id)
            if outcome is None:
                continue
            if outcome.driver_id != record.driver_id:
                known = self._plans.get(stop.order_id)
                if known is None or known.driver_id != record.driver_id or (known.version or 0) < version:
                    self._plans[stop.order_id] = record
                continue
            if newest := version >= outcome.version:
                outcome.version = version
            if stop.kind == "pickup":
                if outcome.pickup_at is None or (newest and not outcome.picked_up):
                    outcome.pickup_at = stop.at
            elif newest and not outcome.dropped_off:
                outcome.dropoff_at = stop.at

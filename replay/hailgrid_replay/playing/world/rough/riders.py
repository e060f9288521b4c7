"""Riders on a rough day: they order, get into the first car that comes for them, or give up."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hailgrid.model import Assigned, Cancel, Order, OrderRecord, Released
from hailgrid.settings import Settings
from hailgrid_replay.playing.world.riders import impatient_trips
from hailgrid_replay.playing.world.rough.agenda import Agenda
from hailgrid_replay.playing.world.rough.day import RoughDay
from hailgrid_replay.reading.mishaps import ARRIVAL_PATIENCE_S, UNASSIGNED_PATIENCE_S
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.recording.truth import Fact, Happening


@dataclass(slots=True)
class _Rider:
    order: Order
    patience_s: float
    """It is negative for a booking that is called off before its time."""
    gives_up_at: float = math.inf
    """When its patience ends; infinity while it has been told of a car."""


class RoughRiders:
    """The riders who are in no car yet. Each hears its order's records at once, and leaves if one ends it."""

    def __init__(
        self, trace: Trace, settings: Settings, day: RoughDay, agenda: Agenda, on_trip: Callable[[Trip], None]
    ) -> None:
        self.placed = 0
        self._day, self._agenda, self._on_trip = day, agenda, on_trip
        self._trips = impatient_trips(trace, settings)
        self._next = next(self._trips, None)
        self._waiting: dict[str, _Rider] = {}

    @property
    def done(self) -> bool:
        """Whether no order is to come, and nobody waits."""
        return self._next is None and not self._waiting

    def next_time(self) -> float:
        """The next order."""
        return math.inf if self._next is None else self._next.order.time

    def may_cancel_by(self, time: float) -> bool:
        """Whether a rider gives up by this time, unless it hears of a car first."""
        return any(rider.gives_up_at <= time for rider in self._waiting.values())

    def orders_due(self) -> list[Order]:
        """The orders that are due."""
        orders = []
        while (trip := self._next) is not None and trip.order.time <= self._agenda.now:
            orders.append(trip.order)
            self._place(trip)
            self._next = next(self._trips, None)
        return orders

    def observe(self, record: OrderRecord) -> None:
        """Tell a rider what has become of its order."""
        rider = self._waiting.get(record.order_id)
        if rider is None:
            return
        if isinstance(record, Assigned):
            rider.gives_up_at = math.inf
        elif isinstance(record, Released):
            self._wait_for_assignment(rider)
        else:
            self._lose(rider, "turned_away")

    def board(self, order_id: str) -> bool:
        """A car has come for an order. Says whether its rider is there, and so gets in."""
        return not self._day.is_no_show(order_id) and self._waiting.pop(order_id, None) is not None

    def note_absent(self, order_id: str) -> None:
        """A car has waited for an order's rider as long as it will."""
        if rider := self._waiting.get(order_id):
            self._lose(rider, "no_show")

    def _place(self, trip: Trip) -> None:
        order = trip.order
        self.placed += 1
        self._on_trip(trip)
        patience_s = UNASSIGNED_PATIENCE_S if trip.cancel_time is None else trip.cancel_time - order.ready_at
        rider = self._waiting[order.order_id] = _Rider(order, patience_s)
        self._wait_for_assignment(rider)
        leaves_at = order.ready_at + max(ARRIVAL_PATIENCE_S, patience_s)
        self._agenda.at(leaves_at, lambda: self._give_up(rider, "no_car_came"))

    def _wait_for_assignment(self, rider: _Rider) -> None:
        def lose_patience() -> None:
            if rider.gives_up_at <= self._agenda.now:
                self._give_up(rider, "no_car_assigned")

        rider.gives_up_at = max(self._agenda.now, rider.order.ready_at) + rider.patience_s
        self._agenda.at(rider.gives_up_at, lose_patience)

    def _give_up(self, rider: _Rider, why: Happening) -> None:
        order = rider.order
        if self._waiting.get(order.order_id) is rider:
            self._lose(rider, why)
            self._agenda.events.append(
                Cancel(order.order_id, self._agenda.now, order.pickup_lat, order.pickup_lon)
            )

    def _lose(self, rider: _Rider, why: Happening) -> None:
        del self._waiting[rider.order.order_id]
        self._agenda.facts.append(Fact(why, self._agenda.now, order_id=rider.order.order_id))

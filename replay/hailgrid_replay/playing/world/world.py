"""Everything outside the dispatcher."""

import math

from hailgrid.model import Advice, Assigned, DriverEvent, FleetRecord, OrderEvent, OrderRecord, Trip
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_replay.playing.world.drivers import Drivers
from hailgrid_replay.playing.world.riders import Riders
from hailgrid_replay.playing.world.starts import Starts
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording.truth import Fact

_OVERDUE_S = 3600.0


class World:
    """The riders and drivers together: events out, records and advice in, with no transport and no clock."""

    def __init__(
        self,
        workload: Workload,
        settings: Settings,
        travel: Travel,
        *,
        thin: bool = False,
        pooling: bool = False,
    ) -> None:
        self._starts = Starts(workload, settings, travel)
        self._riders = Riders(workload.trace, settings, self._starts.after_trip)
        self._drivers = Drivers(workload, self._starts, settings, travel, thin=thin, pooling=pooling)
        self._expire_after_s = settings.expire_after_s
        self._count = workload.trace.count
        self._now = self._movable_until = -math.inf
        self._reassign = settings.reassign

    @property
    def done(self) -> bool:
        """Whether every order has been placed and has a driver or has ended. Cars may still be driving.

        With `--reassign` a match is final only at its pickup, so the last of those must have come too.
        """
        return self._riders.done and self._now >= self._movable_until

    @property
    def share_done(self) -> float:
        """How much of the trace has been placed, from 0 to 1."""
        return self._riders.placed / max(self._count, 1)

    @property
    def waiting(self) -> int:
        """How many of the orders placed have neither a driver nor an end."""
        return len(self._riders.waiting)

    @property
    def overdue_at(self) -> float:
        """By when every order should long have had its outcome. It moves on as bookings are placed."""
        return max(self._riders.last_ready_at + self._expire_after_s, self._movable_until) + _OVERDUE_S

    def next_time(self) -> float:
        """When `events_until` must next be called; infinity if only a record can bring more events."""
        last_pickup_at = self._movable_until if self._movable_until > self._now else math.inf
        return max(min(self._riders.next_time(), self._drivers.next_time(), last_pickup_at), self._now)

    def may_cancel_by(self, time: float) -> bool:
        """Whether a rider gives up by this time, unless it hears of a car first."""
        return self._riders.may_cancel_by(time)

    def events_until(self, time: float) -> list[OrderEvent | DriverEvent]:
        """The events up to and at a finite time. Within an instant: cancellations, drivers, orders."""
        events: list[OrderEvent | DriverEvent] = []
        while True:
            now = self._now = max(min(self.next_time(), time), self._now)
            orders = self._riders.orders_until(now)  # First, since they add cancellations and drivers.
            events += self._riders.cancels_until(now)
            events += self._drivers.events_until(now)
            events += orders
            if now >= time:
                return events

    def take_facts(self) -> list[Fact]:
        """None: here, what is planned and reported is what happens."""
        return []

    def observe(self, message: OrderRecord | Advice | Trip | FleetRecord) -> None:
        """Let the riders and drivers act on what the dispatcher has said.

        Only a fleet record tells a car of a plan that the desk has changed or finished.
        """
        if isinstance(message, Advice):
            self._drivers.take_advice(message)
        elif isinstance(message, FleetRecord):
            self._drivers.take_plan(message)
        elif not isinstance(message, Trip):
            self._riders.observe(message)
            self._drivers.take_plan(message)
            if self._reassign and isinstance(message, Assigned):
                pickups_at = (stop.at for stop in message.plan if stop.kind == "pickup")
                self._movable_until = max([self._movable_until, *pickups_at])

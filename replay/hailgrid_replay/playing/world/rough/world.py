"""Everything outside the dispatcher, on a rough day."""

import math
from functools import partial

from hailgrid.cities_file import open_cities
from hailgrid.model import Advice, DriverEvent, OrderEvent, OrderRecord, Released, Trip
from hailgrid.settings import Settings
from hailgrid.travel import Travel, open_travel
from hailgrid.travel.by_city import joined
from hailgrid_replay.playing.world.roaming import roaming_of
from hailgrid_replay.playing.world.rough.agenda import Agenda
from hailgrid_replay.playing.world.rough.car import Car, Surroundings
from hailgrid_replay.playing.world.rough.day import TUNNEL_S, RoughDay, true_settings
from hailgrid_replay.playing.world.rough.phones import Phones
from hailgrid_replay.playing.world.rough.riders import RoughRiders
from hailgrid_replay.playing.world.starts import Starts
from hailgrid_replay.playing.world.tracks import Tracks, report_period_s
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording.truth import UNFINISHED_STATES, Fact

GRACE_S = 3600.0
"""How long the world goes on after its last stop, for the dispatcher to end the trips that it has open."""


class RoughWorld:
    """A `World` in which what happens need not be what was planned. Every car sends positions and stops.

    Besides events for the dispatcher it gives the facts, for the run's record.
    """

    overdue_at = math.inf
    """It is `done` in the end, whatever the dispatcher does."""

    def __init__(
        self, workload: Workload, mishaps: Mishaps, settings: Settings, travel: Travel, *, pooling: bool
    ) -> None:
        if mishaps.speed or any(city.world_speed_kmh for city in open_cities(settings.cities)):
            travel = joined(true_settings(settings, mishaps).map(open_travel))
        day, self._agenda = RoughDay(mishaps, settings, travel), Agenda()
        self._starts = Starts(workload, settings, travel)
        self._riders = RoughRiders(workload.trace, settings, day, self._agenda, self._starts.after_trip)
        self._tracks = Tracks(workload.trace.start, report_period_s(workload, settings))
        self._around = Surroundings(
            settings=settings,
            pooling=pooling,
            travel=travel,
            day=day,
            agenda=self._agenda,
            tracks=self._tracks,
            starts=self._starts,
            riders=self._riders,
            roaming=roaming_of(workload, settings, travel),
            busy=set(),
        )
        self._cars: dict[str, Car] = {}
        self._phones = Phones()
        self._count = workload.trace.count
        self._undecided: set[str] = set()
        self._open_trips: set[str] = set()
        self._quiet_since = math.inf

    @property
    def done(self) -> bool:
        """Whether every rider is delivered or lost, all is reported, and the dispatcher has had its time."""
        wait_s = GRACE_S if self._undecided or self._open_trips else TUNNEL_S
        return self._agenda.now >= self._quiet_since + wait_s

    @property
    def share_done(self) -> float:
        """How much of the trace has been placed, from 0 to 1."""
        return self._riders.placed / max(self._count, 1)

    @property
    def waiting(self) -> int:
        """How many of the orders placed have neither a driver nor an end."""
        return len(self._undecided)

    def next_time(self) -> float:
        """When `events_until` must next be called."""
        sources = (self._agenda, self._riders, self._starts, self._tracks)
        return max(min(source.next_time() for source in sources), self._agenda.now)

    def may_cancel_by(self, time: float) -> bool:
        """Whether a rider gives up by this time, unless it hears of a car first."""
        return self._riders.may_cancel_by(time)

    def events_until(self, time: float) -> list[OrderEvent | DriverEvent]:
        """The events that leave riders' and drivers' phones up to and at a finite time."""
        agenda = self._agenda
        while True:
            agenda.now = max(min(self.next_time(), time), agenda.now)
            self._play_instant(agenda.now)
            if agenda.now >= time:
                events, agenda.events = agenda.events, []
                return events

    def take_facts(self) -> list[Fact]:
        """What has really happened since the last call."""
        facts, self._agenda.facts = self._agenda.facts, []
        return facts

    def observe(self, message: OrderRecord | Advice | Trip) -> None:
        """Let the riders and drivers act on what the dispatcher has said, once it reaches them."""
        if isinstance(message, Trip):
            is_open = message.state in UNFINISHED_STATES
            (self._open_trips.add if is_open else self._open_trips.discard)(message.order_id)
        elif isinstance(message, Advice):
            if car := self._cars.get(message.driver_id):
                car.phone.hear(message.time, partial(car.take_advice, message))
        else:
            (self._undecided.add if isinstance(message, Released) else self._undecided.discard)(
                message.order_id
            )
            self._riders.observe(message)
            if car := self._cars.get(message.driver_id or ""):
                car.phone.hear(message.time, partial(car.take_plan, message))

    def _play_instant(self, now: float) -> None:
        agenda = self._agenda
        orders = self._riders.orders_due()  # First, since they add cancellations and drivers.
        self._undecided.update(order.order_id for order in orders)
        agenda.run_due()
        while self._starts.next_time() <= now:
            online = self._starts.pop()
            if car := self._cars.get(online.driver_id):
                car.start_shift(online)
            else:
                car = self._cars[online.driver_id] = Car(online, self._around)
                self._phones.of[online.driver_id] = car.phone
        while self._tracks.next_time() <= now:
            group, points = self._tracks.take_turn()
            if group.driver_ids:
                agenda.events += self._phones.report(group, points, now)
        agenda.events += orders
        if self._around.busy or not self._riders.done:
            self._quiet_since = math.inf
        elif self._quiet_since == math.inf:
            self._quiet_since = now
            for wait_s in (TUNNEL_S, GRACE_S):  # So that `done` is asked then, even if no car is left.
                agenda.at(now + wait_s, lambda: None)

"""Everything outside the dispatcher, as SUMO plays it."""

import math
from collections import deque
from functools import partial
from itertools import compress

import libsumo
import numpy as np

from hailgrid.errors import HailgridError, InputError
from hailgrid.model import (
    Advice,
    Assigned,
    Cancel,
    DriverEvent,
    DroppedOff,
    Online,
    OrderEvent,
    OrderRecord,
    PickedUp,
    Position,
    Released,
    Trip,
)
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.playing.sumo.kerbs import Kerbs
from hailgrid_replay.playing.sumo.other_cars import OtherCars
from hailgrid_replay.playing.sumo.riders import ASSIGNED, KerbRider, reservations
from hailgrid_replay.playing.sumo.taxi import Taxi
from hailgrid_replay.playing.world.rough.agenda import Agenda
from hailgrid_replay.playing.world.rough.world import GRACE_S
from hailgrid_replay.playing.world.starts import demand_points
from hailgrid_replay.playing.world.tracks import report_period_s
from hailgrid_replay.reading.sumo_options import SUMO_DISPATCHERS, SumoOptions
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording.truth import Fact, Happening

WARM_UP_S = 300
"""Other cars fill the streets for this long before the first order."""

_LONGEST_RIDE_S = 4 * 3600.0


class SumoWorld:
    """Plays a second at a time in the SUMO that is running: events out, records and advice in.

    Riders are lost by the same rules whoever dispatches. Its `facts` leave out the rides and the driving,
    which only SUMO's own output tells.
    """

    def __init__(
        self,
        workload: Workload,
        riders: list[KerbRider],
        kerbs: Kerbs,
        settings: Settings,
        options: SumoOptions,
        *,
        pooling: bool,
    ) -> None:
        self.epoch = math.ceil(workload.trace.start) - WARM_UP_S
        """The time of SUMO's second 0."""
        self.teleports = 0
        """How often SUMO has lifted a taxi out of a jam, or dropped one."""
        self._settings, self._options, self._kerbs = settings, options, kerbs
        self._sumo_dispatches = settings.policy in SUMO_DISPATCHERS
        self._agenda = Agenda()
        self.facts = self._agenda.facts
        self._coming, self._count, self._by_person = deque(riders), len(riders), {r.person: r for r in riders}
        self._waiting: dict[str, KerbRider] = {}
        self._present: dict[str, KerbRider] = {}
        """Those who wait or ride, by order id."""
        self._open_trips: set[str] = set()
        self._last_busy_at = self._report_at = self.epoch + WARM_UP_S + 0.0
        self._overdue_at = workload.trace.end + options.give_up_s + _LONGEST_RIDE_S
        self._report_every_s = report_period_s(workload, settings)
        self._noise = np.random.default_rng([settings.seed, *b"gps"])
        self._other_cars = OtherCars(options.other_cars, settings.seed)
        self._taxis: dict[str, Taxi] = {}
        self._changed: dict[str, Taxi] = {}
        """The taxis that may have something to tell SUMO."""
        points = demand_points(workload.trace, open_travel(Settings()), workload.fleet or 0, settings.seed)
        for number, (lat, lon) in enumerate(points):
            start = kerbs.nearest(lat, lon, "dropoff")
            assert start is not None
            self._taxis[f"car{number}"] = Taxi(f"car{number}", start, kerbs, pooling=pooling)
        for _ in range(WARM_UP_S - 1):
            self._step_sumo()
        self._agenda.at(self._report_at, self._come_online)

    @property
    def now(self) -> float:
        """The time of the last step."""
        return self._agenda.now

    @property
    def done(self) -> bool:
        """Whether every rider is delivered or lost, and the dispatcher has ended its trips or had its time."""
        if self._coming or self._present:
            return False
        return not self._open_trips or self.now > self._last_busy_at + GRACE_S

    @property
    def share_done(self) -> float:
        """How much of the trace has been placed, from 0 to 1."""
        return 1 - len(self._coming) / self._count

    def step(self) -> list[OrderEvent | DriverEvent]:
        """Play one second. Returns its events: stops, cancellations, positions and orders, in that sequence."""
        agenda = self._agenda
        for _ in range(2):  # One taxi may need a rider whom a later one lets go.
            self._changed = {
                name: taxi
                for name, taxi in self._changed.items()
                if not taxi.drive_on(self._present, self._settings.seats)
            }
        self._step_sumo()
        self._note_stops()
        self._return_lost_taxis()
        if self._sumo_dispatches and self._waiting:
            self._note_dispatches()
        agenda.run_due()
        if self._report_at <= self.now and not self._sumo_dispatches:
            self._report_at = max(self._report_at + self._report_every_s, self.now)
            agenda.events += self._positions()
        while self._coming and self._coming[0].order.time <= self.now:
            self._place(self._coming.popleft())
        if self._present:
            self._last_busy_at = self.now
            if self.now > self._overdue_at:
                raise HailgridError(
                    f"{len(self._present):,} rides never ended; is the net jammed by --other-cars?"
                )
        events, agenda.events = agenda.events, []
        return events

    def observe(self, message: OrderRecord | Advice | Trip) -> None:
        """Let the riders and drivers act on what the dispatcher has said."""
        if isinstance(message, Trip):
            (self._open_trips.add if message.is_open else self._open_trips.discard)(message.order_id)
            return
        if taxi := self._taxis.get(message.driver_id or ""):
            taxi.take_advice(message) if isinstance(message, Advice) else taxi.take_plan(message)
            self._changed[taxi.id] = taxi
        if not isinstance(message, Advice) and (rider := self._waiting.get(message.order_id)):
            rider.assigned = isinstance(message, Assigned)
            if not isinstance(message, Assigned | Released):
                self._lose(rider, "turned_away")

    def _step_sumo(self) -> None:
        self._other_cars.set_out()
        libsumo.simulationStep()
        self._agenda.now = self.epoch + libsumo.simulation.getTime()
        self.teleports += sum(name in self._taxis for name in libsumo.simulation.getStartingTeleportIDList())

    def _return_lost_taxis(self) -> None:
        """SUMO drops a taxi that misses a stop while it is lifted, or whose shared rider gave up."""
        lost = sorted(self._taxis.keys() & libsumo.simulation.getArrivedIDList())
        if not lost:
            return
        for name in lost:
            self.teleports += 1
            self._taxis[name].return_to_net(self._present)
            self._changed[name] = self._taxis[name]
        served = {person for taxi in self._taxis.values() for person in taxi.customers()}
        stranded = reservations(ASSIGNED).keys() - served
        for rider in self._waiting.values():
            if rider.person in stranded:
                # To end its reservation would crash SUMO, so a new person takes its place.
                rider.person, rider.held_by = f"{rider.person}+", None
                self._by_person[rider.person] = rider
                rider.appear()

    def _come_online(self) -> None:
        if missing := len(self._taxis) - len(fixes := self._positions()):
            raise InputError(
                f"SUMO found no room on the net for {missing:,} taxis; lower --fleet or --other-cars"
            )
        for fix in fixes:
            online = Online(fix.driver_id, self.now, fix.lat, fix.lon, bearing=fix.bearing)
            self._agenda.events.append(online)
            self.facts.append(Fact("started", self.now, fix.driver_id, sent_at=self.now, shift=online))

    def _positions(self) -> list[Position]:
        """Of the taxis that are somewhere. SUMO gives the others a place that is infinite, or vastly far."""
        points = np.array([libsumo.vehicle.getPosition(name) for name in self._taxis])
        is_known = np.abs(points).sum(axis=1) < -libsumo.INVALID_DOUBLE_VALUE
        points = self._noise.normal(points[is_known], self._options.gps_noise_m)
        lats, lons = self._kerbs.plane.to_degrees(points[:, 0], points[:, 1])
        return [
            Position(name, self.now, lat, lon, self._bearing(name))
            for name, lat, lon in zip(
                compress(self._taxis, is_known), lats.tolist(), lons.tolist(), strict=True
            )
        ]

    def _bearing(self, name: str) -> float | None:
        if not self._options.bearing:
            return None
        return float(round(libsumo.vehicle.getAngle(name) + self._kerbs.grid_north) % 360)

    def _place(self, rider: KerbRider) -> None:
        order = rider.order
        rider.appear()
        self._waiting[order.order_id] = self._present[order.order_id] = rider
        self._agenda.events.append(order)
        give_up = partial(self._give_up, rider)
        self._agenda.at(order.time + self._options.give_up_s, partial(give_up, "no_car_came"))
        if rider.cancel_time is not None:
            self._agenda.at(rider.cancel_time, partial(give_up, "no_car_assigned"))
        if self._sumo_dispatches:  # Our dispatcher ends such an order itself.
            self._agenda.at(order.time + self._settings.expire_after_s, partial(give_up, "no_car_assigned"))

    def _note_stops(self) -> None:
        for person in (delivered := libsumo.simulation.getArrivedPersonIDList()):
            if rider := self._present.pop(self._by_person[person].order.order_id, None):
                taxi = self._changed[rider.held_by or ""] = self._taxis[rider.held_by or ""]
                taxi.deliver(rider)
                self._agenda.events.append(DroppedOff(taxi.id, self.now, rider.order.order_id))
        if delivered and self._sumo_dispatches and self._settings.reassign:
            self._changed |= self._taxis  # One that has come free may have taken another's order.
        for order_id, rider in list(self._waiting.items()):
            if name := libsumo.person.getVehicle(rider.person):
                del self._waiting[order_id]
                rider.held_by = name
                self._taxis[name].board(order_id, self._options.boarding_s)
                self._agenda.events.append(PickedUp(name, self.now, order_id))

    def _note_dispatches(self) -> None:
        for person in reservations(ASSIGNED):
            if not (rider := self._by_person[person]).assigned:
                rider.assigned = True
                self.facts.append(Fact("dispatched", self.now - 1, order_id=rider.order.order_id))

    def _give_up(self, rider: KerbRider, why: Happening) -> None:
        order = rider.order
        if order.order_id in self._waiting and (why == "no_car_came" or not rider.assigned):
            self._lose(rider, why)
            self._agenda.events.append(Cancel(order.order_id, self.now, order.pickup_lat, order.pickup_lon))

    def _lose(self, rider: KerbRider, why: Happening) -> None:
        order_id = rider.order.order_id
        self.facts.append(Fact(why, self.now, order_id=order_id))
        for name, taxi in self._taxis.items():
            if rider.person in taxi.customers():
                taxi.let_go(order_id, self._present, KerbRider.leave)
                self._changed[name] = taxi
                break
        else:
            rider.leave()
        del self._waiting[order_id], self._present[order_id]

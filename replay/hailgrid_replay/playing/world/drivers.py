"""Drivers: they follow their plans and advice, and say what they have done and where they are."""

import math
from dataclasses import dataclass, field
from heapq import heappop, heappush

import numpy as np
from msgspec.structs import replace

from hailgrid.cities import city_settings
from hailgrid.kernel import Floats
from hailgrid.model import (
    Accepted,
    Advice,
    Assigned,
    DriverEvent,
    DroppedOff,
    FleetRecord,
    Online,
    OrderRecord,
    PickedUp,
    Plan,
    Via,
    Waypoint,
)
from hailgrid.schedule import origin_after, timed
from hailgrid.settings import Settings
from hailgrid.travel import Travel, has_directions, travel_at
from hailgrid_replay.playing.world.roaming import ROAM_PAUSE_S, Roaming, roaming_of
from hailgrid_replay.playing.world.starts import Starts
from hailgrid_replay.playing.world.tracks import (
    REPORT_EVERY_S,
    Tracks,
    driven_route,
    report_period_s,
    route_via,
)
from hailgrid_replay.reading.workload import Workload

_REMEMBERED_STOPS = 32
_QUIET_SHARE = 0.7
"""A thinned car still reports within this share of the time after which it would count as silent."""


@dataclass(slots=True)
class _Car:
    online: Online
    origin: Waypoint
    """Where its present leg began."""
    trips_left: float
    slot: int | None = None
    version: int = -1
    plan: Plan = ()
    made: dict[tuple[str, str], None] = field(default_factory=dict)
    """Its last stops, oldest first: order id and kind."""
    next_shifts: tuple[Online, ...] = ()
    target: tuple[float, float] | None = None
    kerb: Floats | None = None
    """Where it stands when it has reached `target`."""
    alarm: int = -1
    """The number of its one alarm that still counts."""


_Alarms = list[tuple[float, int, _Car]]


class Drivers:
    """The simulated drivers.

    Cars send positions if they are a `--fleet`, or may move while idle.

    A driver who sends none, and has one shift of one trip, says nothing after `online`.
    """

    def __init__(
        self,
        workload: Workload,
        starts: Starts,
        settings: Settings,
        travel: Travel,
        *,
        thin: bool,
        pooling: bool,
    ) -> None:
        self._starts, self._settings, self._travel = starts, settings, travel
        self._in_traffic = city_settings(settings).map(lambda own: own.traffic_file is not None)
        self._reporting = workload.fleet is not None or workload.roam or settings.reposition
        self._every_stop_counts = not (self._reporting or pooling)
        """Otherwise only a plan's last stop, which frees the car, gets an instant of its own."""
        self._roaming = roaming_of(workload, settings, travel)
        every_s = report_period_s(workload, settings) if self._reporting else REPORT_EVERY_S
        quiet_turns = max(int(settings.silent_after_s * _QUIET_SHARE / every_s), 1) if thin else 1
        self._tracks = Tracks(workload.trace.start, every_s, quiet_turns)
        self._cars: dict[str, _Car] = {}
        self._alarms: _Alarms = []
        self._prompt_alarms: _Alarms = []
        """Those that need an instant of their own. The rest go out with whatever happens next."""
        self._alarms_set = 0
        self._acceptances: list[Accepted] = []

    def next_time(self) -> float:
        """The next start, batch of positions, or stop that may change a decision."""
        if self._acceptances:
            return -math.inf
        alarms = self._prompt_alarms
        while alarms and alarms[0][1] != alarms[0][2].alarm:
            heappop(alarms)
        return min(self._starts.next_time(), self._tracks.next_time(), alarms[0][0] if alarms else math.inf)

    def events_until(self, now: float) -> list[DriverEvent]:
        """The acceptances, stops, starts and positions that are due, in that order."""
        events: list[DriverEvent] = [*self._acceptances]
        self._acceptances.clear()
        while self._alarms and self._alarms[0][0] <= now:
            time, alarm, car = heappop(self._alarms)
            if alarm == car.alarm:
                car.alarm = -1
                if car.plan:
                    events.append(self._make_stop(car))
                self._drive_on(car, time)
        while self._starts.next_time() <= now:
            self._start(self._starts.pop(), now, events)
        while self._tracks.next_time() <= now:
            events += self._tracks.report()
        return events

    def take_plan(self, record: OrderRecord | FleetRecord) -> None:
        """Follow a record's plan, unless a later one is known. Stops already made are left out."""
        if self._settings.accept_within_s is not None and isinstance(record, Assigned):
            self._acceptances.append(Accepted(record.driver_id, record.time, record.order_id))
        car = self._cars.get(record.driver_id or "")
        if car is None or record.plan is None or record.origin is None or record.version is None:
            return
        if not isinstance(record, FleetRecord):
            car.trips_left += -1 if isinstance(record, Assigned) else 1
        if record.version <= car.version:
            return
        car.version, plan = record.version, record.plan
        rest = [stop for stop in plan if (stop.order_id, stop.kind) not in car.made]
        if len(rest) < len(plan):
            # The record crossed the driver's report. The fleet shard also goes on from the stop reported.
            travel = travel_at(self._travel, car.origin.lat, car.origin.lon)
            car.plan = timed(tuple(rest), car.origin, travel, self._settings)
        else:
            car.plan, car.origin = plan, record.origin
        self._drive_on(car, record.time)

    def take_advice(self, advice: Advice) -> None:
        """Drive where advised and stand there, unless an order has come since."""
        car = self._cars.get(advice.driver_id)
        if car and not car.plan and advice.version >= car.version:
            car.origin = advice.origin
            self._head_for(car, advice.lat, advice.lon)
            self._set_alarm(car, car.online.end_time)

    def _start(self, online: Online, now: float, events: list[DriverEvent]) -> None:
        driver_id = online.driver_id
        car = self._cars.get(driver_id)
        if car and car.plan:
            car.next_shifts += (online,)
            return
        events.append(online)
        if online.max_trips == 1 and not self._reporting and driver_id not in self._starts.returning:
            return
        origin = Waypoint(online.lat, online.lon, online.time)
        trips_left = math.inf if online.max_trips is None else online.max_trips
        if car is None:
            car = self._cars[driver_id] = _Car(online, origin, trips_left)
        else:
            car.online, car.origin, car.trips_left = online, origin, trips_left
        if self._reporting and car.slot is None:
            car.slot = self._tracks.add(driver_id, now)
        self._drive_on(car, now)

    def _make_stop(self, car: _Car) -> DriverEvent:
        stop, car.plan = car.plan[0], car.plan[1:]
        car.made[stop.order_id, stop.kind] = None
        if len(car.made) > _REMEMBERED_STOPS:
            del car.made[next(iter(car.made))]
        car.origin = origin_after(stop, stop.at, stop.at + self._settings.stop_time_s, car.plan, self._travel)
        return (PickedUp if stop.kind == "pickup" else DroppedOff)(
            car.online.driver_id, stop.at, stop.order_id
        )

    def _drive_on(self, car: _Car, now: float) -> None:
        """Begin the next leg, from the car's origin."""
        if car.plan:
            stop = car.plan[0]
            self._head_for(car, stop.lat, stop.lon, stop.via)
            self._set_alarm(car, stop.at, prompt=len(car.plan) == 1 or self._every_stop_counts)
            return
        for online in car.next_shifts:  # Shifts that were due while it was on its way start now.
            if online.end_time is None or online.end_time > now:
                self._starts.add(replace(online, time=max(now, online.time)))
        car.next_shifts = ()
        end_time = car.online.end_time
        if car.trips_left <= 0 or (end_time is not None and end_time <= now):
            self._finish(car)
        elif self._roaming and car.slot is not None:
            self._set_alarm(car, self._roam(car, car.slot, self._roaming, now))
        else:
            self._head_for(car, car.origin.lat, car.origin.lon)
            self._set_alarm(car, end_time)

    def _finish(self, car: _Car) -> None:
        """The shift is over. The car is remembered, since a record for it may still be on its way."""
        car.alarm = -1
        if car.slot is not None:
            self._tracks.remove(car.slot)
            car.slot = None

    def _head_for(self, car: _Car, lat: float, lon: float, via: tuple[Via, ...] = ()) -> None:
        if car.slot is None and self._reporting:
            car.slot = self._tracks.add(car.online.driver_id, car.origin.time)
        if car.slot is not None:
            origin = car.origin
            route = route_via(self._travel, origin.lat, origin.lon, via, (lat, lon))
            if car.plan and route[-1, 2] > 0 and self._in_traffic.at(origin.lat, origin.lon):
                # It keeps to the plan's times.
                route[:, 2] *= max(car.plan[0].at - origin.time, 0.0) / route[-1, 2]
            if route[-1, 2] > 0:
                car.target, car.kerb = (lat, lon), route[-1, :2].copy()
            elif car.target == (lat, lon):
                route[:, :2] = car.kerb
            else:
                route[:, :2] = lat, lon
            self._tracks.follow(car.slot, route, origin.time, busy=bool(car.plan))

    def _roam(self, car: _Car, slot: int, roaming: Roaming, now: float) -> float:
        """Drive to a target of the driver's own. Returns when to choose again."""
        origin, start = car.origin, max(now, roaming.begins_at, car.origin.time)
        target = roaming.target(origin.lat, origin.lon)
        travel = travel_at(self._travel, origin.lat, origin.lon)
        route = driven_route(travel, origin.lat, origin.lon, *target)
        if travel.slack_m and not has_directions(travel):
            # Report the last junction passed. A point between two may lie nearer to another street's.
            route = np.column_stack((route[:, :2].repeat(2, axis=0)[:-1], route[:, 2].repeat(2)[1:]))
        self._tracks.follow(slot, route, start)
        car.origin = Waypoint(*target, start + route.item(-1, 2) + ROAM_PAUSE_S)
        return car.origin.time

    def _set_alarm(self, car: _Car, time: float | None, *, prompt: bool = False) -> None:
        car.alarm = self._alarms_set = self._alarms_set + 1
        if time is not None:
            heappush(self._alarms, (time, car.alarm, car))
            if prompt:
                heappush(self._prompt_alarms, (time, car.alarm, car))

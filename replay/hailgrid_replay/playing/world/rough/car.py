"""One car and its driver on a rough day."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from msgspec.structs import replace

from hailgrid.model import (
    Accepted,
    Advice,
    Arrived,
    Assigned,
    Cancel,
    Declined,
    DroppedOff,
    Online,
    OrderRecord,
    Pause,
    PickedUp,
    Released,
    Stop,
    Waypoint,
)
from hailgrid.model.plan import earliest_time
from hailgrid.schedule import shares_stop
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_replay.playing.world.roaming import ROAM_PAUSE_S, Roaming
from hailgrid_replay.playing.world.rough.agenda import Agenda
from hailgrid_replay.playing.world.rough.day import (
    BREAK_S,
    CORNER_WAIT_S,
    DECLINE_AFTER_S,
    NO_SHOW_WAIT_S,
    RoughDay,
)
from hailgrid_replay.playing.world.rough.itinerary import PendingStops
from hailgrid_replay.playing.world.rough.motion import Motion
from hailgrid_replay.playing.world.rough.phones import RoughPhone
from hailgrid_replay.playing.world.rough.riders import RoughRiders
from hailgrid_replay.playing.world.starts import Starts
from hailgrid_replay.playing.world.tracks import Tracks
from hailgrid_replay.recording.truth import Fact, Happening


@dataclass(frozen=True)
class Surroundings:
    """What all the cars share. `travel` is the cars' own, which need not be the dispatcher's."""

    settings: Settings
    pooling: bool
    travel: Travel
    day: RoughDay
    agenda: Agenda
    tracks: Tracks
    starts: Starts
    riders: RoughRiders
    roaming: Roaming | None
    busy: set[str]
    """The drivers who have a stop to make, or are at one."""


class Car:
    """Drives from stop to stop, and reports through its phone.

    It does one thing at a time: it drives a leg, lets a rider in or out, waits for a rider who is not there, or
    is idle. A new plan interrupts any of these but the second. A call on a ride's way is like the second.
    """

    def __init__(self, online: Online, around: Surroundings) -> None:
        self._id, self._around, self._agenda = online.driver_id, around, around.agenda
        self.phone = RoughPhone(self._id, around.day, around.agenda)
        self._answers = not around.day.never_answers(self._id)
        self._stalled = around.day.stalls(self._id) or not self._answers
        self._missed_offers = 0
        self._waited_for: set[str] = set()
        """The orders for which it has stood round the corner."""
        self._itinerary = PendingStops(self._refuses, pooling=around.pooling)
        self._version = -1
        self._offered: set[str] = set()
        """The orders in its latest plan."""
        self._slot: int | None = None
        self._next_shifts: list[Online] = []
        self._alarm = self._idle_legs = 0
        self._heading_for: Stop | None = None
        self._waiting: Fact | None = None
        self._boarding = self._roaming = False
        if self._stalled:
            self._note("stalled" if self._answers else "never_answers")
        self._begin_shift(online)
        self._plan_break(self._agenda.now + BREAK_S)

    def start_shift(self, online: Online) -> None:
        """Begin a later shift, as soon as the last one's stops are made."""
        if self._id in self._around.busy:
            self._next_shifts.append(online)
        else:
            self._halt()
            self._begin_shift(online)

    def take_plan(self, record: OrderRecord) -> None:
        """Answer an assignment, and follow a record's plan unless a later one is known."""
        if record.plan is None or record.version is None:
            return
        if record.version > self._version:
            self._version, self._offered = record.version, {stop.order_id for stop in record.plan}
            self._itinerary.follow(record.plan)
            self._go_on()
        if isinstance(record, Assigned):
            if self._refuses(record.order_id):
                self._agenda.at(self._agenda.now + DECLINE_AFTER_S, partial(self._decline, record.order_id))
            elif self._around.settings.accept_within_s is not None and self._answers:
                self.phone.send(Accepted(self._id, self.phone.clock, record.order_id))
        elif isinstance(record, Released) and record.reason == "not_accepted" and self._answers:
            self._note_missed_offer()

    def take_advice(self, advice: Advice) -> None:
        """Drive where advised and stand there, unless an order has come since."""
        idle = self._slot is not None and self._id not in self._around.busy
        if idle and advice.version >= self._version and not self._stalled:
            self._drive_idle(advice.lat, advice.lon)
            self._set_alarm(self._shift.end_time, self._go_on)

    def _begin_shift(self, online: Online) -> None:
        self._shift, self._trips_left = online, math.inf if online.max_trips is None else online.max_trips
        self._motion = Motion(self._around.travel, Waypoint(online.lat, online.lon, self._agenda.now))
        lat, lon = self.phone.fix(online.lat, online.lon)
        sent_at = self.phone.send(replace(online, time=self.phone.clock, lat=lat, lon=lon))
        self._note("started", sent_at=sent_at, shift=replace(online, time=self._agenda.now))
        self._go_on()

    def _note_missed_offer(self) -> None:
        """A driver who has missed enough offers to be away, as in a tunnel, says that it is still at work."""
        self._missed_offers += 1
        now, shift = self._agenda.now, self._shift
        is_at_work = shift.end_time is None or self.phone.clock < shift.end_time > now
        if 0 < self._around.settings.away_after <= self._missed_offers and is_at_work:
            lat, lon = self.phone.fix(*self._motion.point_at(now))
            trips = None if shift.max_trips is None else max(int(self._trips_left), 0)
            self.phone.send(replace(shift, time=self.phone.clock, lat=lat, lon=lon, max_trips=trips))

    def _plan_break(self, after: float) -> None:
        if (starts_at := self._around.day.break_after(self._id, after)) < math.inf:
            self._agenda.at(starts_at, self._take_break)

    def _take_break(self) -> None:
        if self._slot is not None:
            self._note(
                "paused",
                sent_at=self.phone.send(Pause(self._id, self.phone.clock, self.phone.clock + BREAK_S)),
            )
        self._plan_break(self._agenda.now + BREAK_S + 1.0)

    def _refuses(self, order_id: str) -> bool:
        return not self._stalled and self._around.day.declines(self._id, order_id)

    def _decline(self, order_id: str) -> None:
        if order_id in self._offered:
            sent_at = self.phone.send(Declined(self._id, self.phone.clock, order_id))
            self._note("declined", order_id, sent_at=sent_at)

    def _go_on(self) -> None:
        """Do what the itinerary asks for next, unless the car is doing it already."""
        if self._boarding or (self._waiting and self._itinerary.is_to_fetch(self._waiting.order_id or "")):
            return
        self._stop_waiting()
        seats = self._shift.seats or self._around.settings.seats
        stop = None if self._stalled else self._itinerary.next_stop(seats)
        if stop is None:
            self._idle()
        elif self._heading_for is None or _call_of(stop) != _call_of(self._heading_for):
            self._around.busy.add(self._id)
            self._set_out(stop)
            self._heading_for = stop

    def _set_out(self, stop: Stop) -> None:
        """Drive to a stop, or first to a place on its ride's way or round the corner from it."""
        order_id = stop.order_id
        # A ride is as slow whoever drives it; the way to a pickup is each driver's own.
        leg = order_id, self._id if stop.kind == "pickup" else "", stop.kind
        if stop.kind == "dropoff" and (via := self._itinerary.via.get(order_id)):
            self._drive(via[0].lat, via[0].lon, *leg)
            self._set_alarm(self._motion.arrives_at, partial(self._call_on_the_way, order_id))
        elif order_id not in self._waited_for and (corner := self._around.day.corner_of(stop)):
            self._drive(*corner, *leg)
            self._set_alarm(self._motion.arrives_at, partial(self._wait_round_the_corner, order_id))
        else:
            self._drive(stop.lat, stop.lon, *leg)
            after = earliest_time((stop, *self._itinerary.stops[1:]), 0)
            ready_at = max(self._motion.arrives_at, after or -math.inf)
            self._set_alarm(ready_at + self._around.day.kerb_seconds(stop), partial(self._arrive, stop))

    def _call_on_the_way(self, order_id: str) -> None:
        self._halt()
        via = self._itinerary.via[order_id]
        self._itinerary.via[order_id], self._boarding = via[1:], True
        self._set_alarm(self._agenda.now + via[0].wait_s, self._leave_stop)

    def _wait_round_the_corner(self, order_id: str) -> None:
        """Say `arrived` and wait, unless a new plan has another stop first. Then roll up to the door."""

        def roll_up() -> None:
            self._heading_for = None
            self._go_on()

        self._waited_for.add(order_id)
        self._note(
            "waited_nearby", order_id, sent_at=self.phone.send(Arrived(self._id, self.phone.clock, order_id))
        )
        self._set_alarm(self._agenda.now + CORNER_WAIT_S, roll_up)

    def _arrive(self, stop: Stop) -> None:
        self._halt()
        now, order_id = self._agenda.now, stop.order_id
        if stop.kind == "dropoff":
            self._itinerary.finish(order_id)
        elif self._around.riders.board(order_id):
            self._itinerary.board(order_id)
            self._trips_left -= 1
        else:
            self._waiting = Fact("found_nobody", now, self._id, order_id)
            self._set_alarm(now + NO_SHOW_WAIT_S, partial(self._report_no_show, stop))
            return
        is_shared = any(shares_stop(stop, each, self._around.travel) for each in self._itinerary.stops[:1])
        day = self._around.day
        report_s, leave_s = (
            0.0 if is_shared else seconds - day.kerb_seconds(stop) for seconds in day.stop_seconds(stop)
        )
        self._boarding = True
        self._agenda.at(now + report_s, partial(self._report_stop, stop, now, now + leave_s))
        self._set_alarm(now + leave_s, self._leave_stop)

    def _report_stop(self, stop: Stop, arrived_at: float, leaves_at: float) -> None:
        is_pickup = stop.kind == "pickup"
        event = (PickedUp if is_pickup else DroppedOff)(self._id, self.phone.clock, stop.order_id)
        sent_at = None if self._around.day.loses_report(stop) else self.phone.send(event)
        what: Happening = "picked_up" if is_pickup else "dropped_off"
        self._agenda.facts.append(
            Fact(what, arrived_at, self._id, stop.order_id, leaves_at, sent_at, (stop.lat, stop.lon))
        )

    def _leave_stop(self) -> None:
        self._boarding = False
        self._go_on()

    def _report_no_show(self, stop: Stop) -> None:
        """The driver cannot tell a rider who never came from one who left, or whom another car took."""
        cancel = Cancel(stop.order_id, self.phone.connected_at(), stop.lat, stop.lon, reason="no_show")
        self._stop_waiting(self.phone.send(cancel))
        self._around.riders.note_absent(stop.order_id)
        self._itinerary.finish(stop.order_id)
        self._go_on()

    def _stop_waiting(self, reported_at: float | None = None) -> None:
        if self._waiting:
            self._agenda.facts.append(replace(self._waiting, until=self._agenda.now, sent_at=reported_at))
            self._waiting = None

    def _idle(self) -> None:
        around, now, end_time = self._around, self._agenda.now, self._shift.end_time
        around.busy.discard(self._id)
        while self._next_shifts:  # Shifts that were due while it was on its way start now.
            online = self._next_shifts.pop(0)
            if online.end_time is None or online.end_time > now:
                around.starts.add(replace(online, time=now))
        self._halt()
        self._show()
        if self._trips_left <= 0 or (end_time is not None and end_time <= now):
            assert self._slot is not None
            around.tracks.remove(self._slot)
            self._slot = None
            self._set_alarm(None, self._go_on)
        elif around.roaming is None or self._stalled:
            self._set_alarm(end_time, self._go_on)
        elif now < around.roaming.begins_at:
            self._set_alarm(around.roaming.begins_at, self._go_on)
        else:
            self._drive_idle(*around.roaming.target(*self._motion.track[-1, :2].tolist()))
            self._roaming = True
            self._set_alarm(self._motion.arrives_at + ROAM_PAUSE_S, self._go_on)

    def _drive_idle(self, lat: float, lon: float) -> None:
        self._idle_legs += 1
        self._drive(lat, lon, self._id, str(self._idle_legs), "idle")

    def _drive(self, lat: float, lon: float, *leg: str) -> None:
        self._halt()
        self._motion.drive(
            lat, lon, lambda route, leaves_at: self._around.day.leg_seconds(route, leaves_at, *leg)
        )
        self._show()

    def _halt(self) -> None:
        """End the present leg, and count it unless the driver was roaming of its own accord."""
        length_m = self._motion.halt(self._agenda.now)
        if length_m and not self._roaming:
            self._note(
                "drove_loaded" if self._itinerary.aboard else "drove_empty", length_m=round(length_m, 3)
            )
        self._heading_for, self._roaming = None, False

    def _show(self) -> None:
        """Have the car's positions follow its track."""
        tracks = self._around.tracks
        if self._slot is None:
            self._slot = tracks.add(self._id, self._agenda.now)
        tracks.follow(self._slot, self._motion.track, 0.0)

    def _set_alarm(self, time: float | None, action: Callable[[], None]) -> None:
        """Replace the car's one alarm."""
        alarm = self._alarm = self._alarm + 1
        if time is not None:
            self._agenda.at(time, lambda: action() if alarm == self._alarm else None)

    def _note(self, what: Happening, order_id: str | None = None, **details: Any) -> None:
        self._agenda.facts.append(Fact(what, self._agenda.now, self._id, order_id, **details))


def _call_of(stop: Stop) -> tuple[str, str, float, float]:
    return stop.order_id, stop.kind, stop.lat, stop.lon

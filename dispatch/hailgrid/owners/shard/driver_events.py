"""What a fleet shard makes of each event that a driver sends."""

from msgspec.structs import replace

from hailgrid.model import (
    Accepted,
    Declined,
    Driver,
    DroppedOff,
    Hailed,
    Offline,
    Online,
    PickedUp,
    Position,
    Waypoint,
)
from hailgrid.owners.protocol.admission import (
    MAX_AHEAD_S,
    MAX_TIME,
    hailed_fault,
    on_earth,
    online_fault,
    time_fault,
)
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.owners.shard import phones
from hailgrid.owners.shard.approach import NEAR_LAT, NEAR_LON, note_if_there, note_progress, resume
from hailgrid.owners.shard.late_stops import LateStops
from hailgrid.owners.shard.pauses import end_by_position, pause_hailed
from hailgrid.owners.shard.phones import SMALL_STEP_DEGREES
from hailgrid.owners.shard.plans import SAME_TIME_S
from hailgrid.owners.shard.rides import StopKind, waiting_rides, withdrawable
from hailgrid.owners.shard.roster import Roster
from hailgrid.schedule import suits

MOVED_DEGREES = 1e-4
"""An idle driver's copies follow it once it has moved about ten metres."""

ROUTE_CHECK_S = 20.0
"""How often a moving driver's position is compared with its route."""


class DriverEvents:
    """One `on_` method for each event of the drivers topic. `max_trips` is for drivers that state none."""

    def __init__(
        self, context: Context, roster: Roster, late_stops: LateStops, max_trips: int | None
    ) -> None:
        self._context, self._roster, self._late_stops, self._max_trips = (
            context,
            roster,
            late_stops,
            max_trips,
        )
        self._records, self._booking, self._rides = roster.records, roster.booking, roster.rides
        self._moved = roster.broadcast.moved

    def on_online(self, online: Online, now: float) -> None:
        context, driver_id = self._context, online.driver_id
        if fault := time_fault(online.time, now) or online_fault(online):
            context.output.dead.append((online, fault))
            return
        record = self._records.get(driver_id)
        if record and not phones.is_news(record, online, now):
            context.ignore("repeated_or_late_online")
            return
        time = phones.true_time(record, online.time, now) if record else min(online.time, now)
        driver = Driver(
            driver_id,
            (record.driver.version if record else context.marks.forgotten_version) + 1,
            online.lat,
            online.lon,
            Waypoint(online.lat, online.lon, time),
            online.seats or context.settings.seats,
            trips_left=self._max_trips if online.max_trips is None else online.max_trips,
            end_time=online.end_time,
            dest_lat=online.dest_lat,
            dest_lon=online.dest_lon,
            min_share=online.min_share,
            tags=tuple(online.tags),
            cost_per_km=online.cost_per_km,
        )
        if not context.travel.covers(online.lat, online.lon):
            context.ignore("driver_too_far_from_road")
        if record is None:
            record = self._records[driver_id] = DriverRecord(
                driver, online.lat, online.lon, time, online.time, now
            )
            phones.start_clock(record, online.time, now)
            phones.note_shift_event(record, online, now)
            self._roster.publish(record, now, 0.0)
            return
        was_usable = record.driver.usable
        if self._believes_start(record, online, time, now):
            record.lat, record.lon, record.position_time = online.lat, online.lon, time
        if record.driver.plan:
            driver = replace(driver, plan=record.driver.plan, origin=record.driver.origin)
        self._hear(record, now)
        record.driver = replace(driver, version=record.driver.version + 1)
        record.pauses.pop("hailed", None)
        record.pauses.pop("stalled", None)
        self._booking.follow_position(record)
        for ride in waiting_rides(record):
            if not suits(driver, ride.ticket.order, context.settings):
                self._rides.release(record, ride, "driver_unsuited", now)
        self._roster.review(record, now, changed=True, freed=None if was_usable else 0.0)

    def _believes_start(self, record: DriverRecord, online: Online, time: float, now: float) -> bool:
        """Whether a known driver is where its `online` says.

        A free one may start anywhere. One with a plan is on its way, so its point is doubted like any fix.
        """
        if time < record.position_time or not (online.lat or online.lon):
            return False
        if not record.driver.plan:
            return True
        speed_mps = self._context.travel.metric.top_speed_mps
        if reason := phones.doubt_fix(record, online.lat, online.lon, time, now, speed_mps):
            self._context.ignore(reason)
        return reason is None

    def on_position(self, position: Position, now: float) -> None:
        """The busiest path of all. A position of a car that stands, or drives its plan, goes no further."""
        record = self._records.get(position.driver_id)
        if record is None:
            self._believes(None, position, now)
            return
        time, lat, lon = position.time, position.lat, position.lon
        last_lat, last_lon = record.lat, record.lon
        if not (
            record.position_time <= time <= now + MAX_AHEAD_S
            and abs(lat - last_lat) + abs(lon - last_lon) < SMALL_STEP_DEGREES
            and -90.0 <= lat <= 90.0
            and -180.0 <= lon <= 180.0
            and not record.behind_s
        ):
            if not self._believes(record, position, now):
                return
            time = phones.true_time(record, time, now)
        record.lat, record.lon, record.heard_at = lat, lon, now
        record.position_time = time if time < now else now
        if record.silent or not record.sends_positions:
            self._first_position(record, now)
            return
        driver, approach = record.driver, record.approach
        if approach is not None:
            if abs(lat - approach.lat) < NEAR_LAT and abs(lon - approach.lon) < NEAR_LON:
                note_if_there(record, approach, last_lat, last_lon, self._context)
            if now >= record.check_at:
                self._check_route(record, now)
        else:
            if abs(lat - driver.lat) + abs(lon - driver.lon) > MOVED_DEGREES:
                self._moved[driver.driver_id] = record
            if driver.heading and now >= record.check_at:
                self._check_route(record, now)
        if driver.held and end_by_position(record, self._context):
            self._roster.publish(record, now)

    def _believes(self, record: DriverRecord | None, position: Position, now: float) -> bool:
        """The full checks, for a position that is not plainly the car's next."""
        context, lat, lon = self._context, position.lat, position.lon
        if not (-MAX_TIME < position.time <= now + MAX_AHEAD_S and on_earth(lat, lon)):
            context.output.dead.append((position, time_fault(position.time, now) or "bad_coordinates"))
            return False
        reason: str | None = "unknown_driver"
        if record is not None:
            time = phones.true_time(record, position.time, now)
            reason = phones.doubt_fix(record, lat, lon, time, now, context.travel.metric.top_speed_mps)
        if reason:
            context.ignore(reason)
        return reason is None

    def _check_route(self, record: DriverRecord, now: float) -> None:
        strayed, approach = self._booking.follow_position(record), record.approach
        # No zone times anything by a car that it holds no copy of, so one on its plan is looked at half as often.
        booked = False
        for ride in record.rides.values():
            booked |= ride.stage == "assigned" and ride.ticket.order.is_booking
        unwatched = approach is not None and not (approach.strayed or record.zones or booked)
        record.check_at = now + ROUTE_CHECK_S * (2 if unwatched else 1)
        if approach:
            note_progress(record, approach, self._context)
            self._booking.legs.note_fix(record)
            stalled_at = approach.progress_at + self._context.settings.stalled_after_s
            if approach.strayed and record.position_time < stalled_at < record.check_at:
                record.check_at = stalled_at
        crossed = bool(record.zones) and self._roster.broadcast.zones_for(record.driver) != record.zones
        if (
            strayed
            or crossed
            or (approach and (booked or approach.strayed or approach.arrived_at is not None))
        ):
            self._roster.review(record, now, changed=strayed or crossed)

    def _first_position(self, record: DriverRecord, now: float) -> None:
        """A driver's first position, or its first since it fell silent."""
        record.sends_positions = True
        back = self._hear(record, now)
        moved = record.lat != record.driver.lat or record.lon != record.driver.lon
        resume(record, self._context)
        if self._booking.follow_position(record) or back or moved:
            self._roster.review(record, now, changed=True)
        else:
            self._context.save_driver(record)
            self._roster.set_timers(record, now)

    def on_offline(self, offline: Offline, now: float) -> None:
        """Take a driver out of service. Riders on board stay in its plan."""
        if not (record := self._sender(offline, now)):
            return
        if not phones.is_news(record, offline, now):
            self._context.ignore("repeated_or_late_offline")
            return
        self._hear(record, now)
        record.driver = replace(record.driver, version=record.driver.version + 1, online=False)
        record.pauses.clear()
        self._release_all(record, "driver_offline", now)

    def on_hailed(self, hailed: Hailed, now: float) -> None:
        if not (record := self._sender(hailed, now)):
            return
        if fault := hailed_fault(hailed):
            self._context.output.dead.append((hailed, fault))
        elif not phones.is_news(record, hailed, now):
            self._context.ignore("repeated_or_late_hailed")
        else:
            self._hear(record, now)
            pause_hailed(record, hailed, phones.true_time(record, hailed.time, now), self._context)
            record.driver = replace(record.driver, version=record.driver.version + 1, heading=None)
            self._release_all(record, "driver_hailed", now)

    def on_picked_up(self, event: PickedUp, now: float) -> None:
        self._on_stop(event, "pickup", now)

    def on_dropped_off(self, event: DroppedOff, now: float) -> None:
        self._on_stop(event, "dropoff", now)

    def _on_stop(self, event: PickedUp | DroppedOff, kind: StopKind, now: float) -> None:
        if not (record := self._sender(event, now)):
            return
        time = phones.true_time(record, event.time, now)
        ride, legs = record.rides.get(event.order_id), self._booking.legs
        known = ride or record.past_rides.get(event.order_id)
        if known is None or (known.pickup_reported if kind == "pickup" else known.dropoff_reported):
            self._context.ignore("stop_not_in_plan")
            return
        order, version = known.ticket.order, record.driver.version
        is_routine = ride is not None and self._is_routine(record, event.order_id, kind, time)
        if teaches := self._context.learns and known.has_trip:
            legs.close_leg(record, order, kind, time)
        if ride:
            self._rides.report_stop(record, ride, kind, time, now)
        else:
            self._late_stops.report(record, known, kind, time, now)
        if teaches:
            legs.open_leg(record, order, kind, time, was_next=bool(ride) and record.driver.version != version)
        if is_routine:
            self._roster.broadcast.publish(record, 1.0)
            if kind == "pickup":  # It can no longer become overdue.
                self._roster.put_off_review(record, now)
            return
        self._hear(record, now)
        record.reports_pickups |= kind == "pickup"
        record.pauses.pop("stalled", None)
        if record.position_time > time:
            self._booking.follow_position(record)
        self._roster.review(record, now, changed=True, freed=1.0 if ride else None)

    def _is_routine(self, record: DriverRecord, order_id: str, kind: StopKind, time: float) -> bool:
        """Whether a stop needs no review of its driver: it is the next, on time, of one that only timers watch.

        No other stop's time then moves, and nothing falls due sooner than the driver's timer.
        """
        driver, stop = record.driver, record.driver.plan[0]
        return (
            not (record.sends_positions or record.past_rides or driver.held or self._roster.offerer)
            and record.reports_pickups
            and driver.usable
            and stop.order_id == order_id
            and stop.kind == kind
            and abs(time - stop.at) <= SAME_TIME_S
        )

    def on_accepted(self, accepted: Accepted, now: float) -> None:
        if not (record := self._sender(accepted, now)):
            return
        ride = record.rides.get(accepted.order_id)
        if ride is None:
            self._context.ignore("accept_not_in_plan")
        elif ride.accept_by is not None:
            ride.accept_by = None
            self._context.save_driver(record)
            if self._hear(record, now):
                self._roster.review(record, now, changed=True)

    def on_declined(self, declined: Declined, now: float) -> None:
        if not (record := self._sender(declined, now)):
            return
        past = record.past_rides.get(declined.order_id)
        if ride := withdrawable(record, declined.order_id):
            self._hear(record, now)
            self._rides.release(record, ride, "driver_declined", now)
            self._roster.review(record, now, changed=True)
        elif past and past.stage == "released":
            past.stage = "declined"
            self._context.save_driver(record)
        else:
            self._context.ignore("decline_not_in_plan")

    def _sender(
        self, event: Offline | PickedUp | DroppedOff | Declined | Accepted | Hailed, now: float
    ) -> DriverRecord | None:
        record = self._records.get(event.driver_id)
        if fault := time_fault(event.time, now):
            self._context.output.dead.append((event, fault))
            return None
        if record is None:
            self._context.ignore("unknown_driver")
        elif not record.silent:
            record.heard_at = now
        return record

    @staticmethod
    def _hear(record: DriverRecord, now: float) -> bool:
        """Note news from a driver. Says whether that ends a silence."""
        back, record.silent, record.heard_at = record.silent, False, now
        if back:
            record.back_at = now
            if record.driver.end_time is None or now < record.driver.end_time:
                record.driver = replace(record.driver, version=record.driver.version + 1, online=True)
        return back

    def _release_all(self, record: DriverRecord, reason: str, now: float) -> None:
        for ride in waiting_rides(record):
            self._rides.release(record, ride, reason, now)
        self._roster.publish(record, now)

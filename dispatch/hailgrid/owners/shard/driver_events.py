"""What each event that a driver sends, other than a position, does to its record."""

from msgspec.structs import replace

from hailgrid.model import (
    Accepted,
    Arrived,
    Declined,
    Driver,
    DroppedOff,
    Hailed,
    Offline,
    Online,
    Pause,
    PickedUp,
    Waypoint,
)
from hailgrid.model.events import MAX_PRICE
from hailgrid.owners.protocol.admission import MAX_RIDE_M, hailed_fault, online_fault, pause_fault, time_fault
from hailgrid.owners.protocol.messages import CAME_ONLINE
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import BEFORE_TIME, DriverRecord, PauseRecord, RideRecord
from hailgrid.owners.shard import phones
from hailgrid.owners.shard.arrivals import is_far_off
from hailgrid.owners.shard.late_stops import LateStops
from hailgrid.owners.shard.pauses import end_silence, pause_hailed
from hailgrid.owners.shard.plans import SAME_TIME_S
from hailgrid.owners.shard.rides import StopKind, waiting_rides, withdrawable
from hailgrid.owners.shard.roster import Roster


class DriverEvents:
    """One `on_` method for each kind of event. The caller commits the record that it passes."""

    def __init__(self, context: Context, roster: Roster, late_stops: LateStops) -> None:
        self._context, self._roster, self._late_stops = context, roster, late_stops
        self._plans, self._rides, self._review = roster.plans, roster.rides, roster.watchdog.review

    def on_online(self, online: Online, now: float) -> None:
        """Begin a shift, or change its terms. The pickups in the driver's plan count towards the new `max_trips`."""
        context, record = self._context, self._roster.records.get(online.driver_id)
        if fault := time_fault(online.time, now) or online_fault(online):
            context.output.dead.append((online, fault))
            return
        if record and not phones.is_news(record, online, now):
            context.ignore("repeated_or_late_online")
            return
        time = phones.true_time(record, online.time, now) if record else min(online.time, now)
        driver = Driver(
            online.driver_id,
            record.driver.version if record else context.marks.forgotten_version,
            online.lat,
            online.lon,
            Waypoint(online.lat, online.lon, time),
            online.seats or context.settings.seats,
            end_time=online.end_time,
            dest_lat=online.dest_lat,
            dest_lon=online.dest_lon,
            min_share=online.min_share,
            tags=tuple(online.tags),
            cost_per_km=online.cost_per_km,
        )
        max_trips = context.traits.max_trips if online.max_trips is None else online.max_trips
        if not context.is_on_roads(online.lat, online.lon):
            context.ignore("driver_too_far_from_road")
        if record is None:
            record = DriverRecord(driver, online.lat, online.lon, time, online.time, now, max_trips=max_trips)
            self._start_at(record, online, time)
            record.driver = replace(
                driver, lat=record.lat, lon=record.lon, origin=Waypoint(record.lat, record.lon, time)
            )
            phones.start_clock(record, online.time, now)
            phones.note_shift_event(record, online, now)
            self._roster.take_in(record, now)
            return
        was_usable = record.driver.usable
        if self._believes_start(record, online, time, now):
            self._start_at(record, online, time)
            driver = replace(driver, origin=Waypoint(record.lat, record.lon, time))
        if record.driver.plan:
            driver = replace(driver, plan=record.driver.plan, origin=record.driver.origin)
        end_silence(record, now)
        record.driver, record.max_trips, record.trips_begun = driver, max_trips, 0
        record.missed_offers = 0
        for ended in ("hailed", "stalled", "away"):
            record.pauses.pop(ended, None)
        if phones.follows_pause(record, online):
            record.pauses.pop("paused", None)
        self._plans.follow_position(record)
        self._review(record, now)
        self._roster.commit(record, now, freed=None if was_usable else CAME_ONLINE, resend=True)

    def _start_at(self, record: DriverRecord, online: Online, time: float) -> None:
        record.lat, record.lon = phones.matched(record, online, self._context)
        record.position_time = time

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

    def on_offline(self, record: DriverRecord, offline: Offline, now: float) -> None:
        """Take a driver out of service. Riders on board stay in its plan."""
        if not phones.is_news(record, offline, now):
            self._context.ignore("repeated_or_late_offline")
            return
        end_silence(record, now)
        record.driver = replace(record.driver, online=False)
        record.pauses.clear()
        self._release_all(record, "driver_offline", now)

    def on_hailed(self, record: DriverRecord, hailed: Hailed, now: float) -> None:
        if fault := hailed_fault(hailed):
            self._context.output.dead.append((hailed, fault))
        elif not phones.is_news(record, hailed, now):
            self._context.ignore("repeated_or_late_hailed")
        else:
            end_silence(record, now)
            pause_hailed(record, hailed, phones.true_time(record, hailed.time, now), self._context)
            record.driver = replace(record.driver, heading=None)
            self._release_all(record, "driver_hailed", now)

    def on_pause(self, record: DriverRecord, pause: Pause, now: float) -> None:
        """Add nothing to the driver's plan for a while. The end is read by the phone's own clock."""
        if fault := pause_fault(pause):
            self._context.output.dead.append((pause, fault))
        elif not phones.is_news(record, pause, now):
            self._context.ignore("repeated_or_late_pause")
        else:
            behind_s = phones.true_time(record, pause.time, now) - pause.time
            record.pauses["paused"] = PauseRecord(None if pause.until is None else pause.until + behind_s)
            record.driver = replace(record.driver, heading=None)
            if end_silence(record, now):
                self._review(record, now)

    def on_stop(self, record: DriverRecord, event: PickedUp | DroppedOff, now: float) -> None:
        kind: StopKind = "pickup" if type(event) is PickedUp else "dropoff"
        time = phones.true_time(record, event.time, now)
        ride, legs = record.rides.get(event.order_id), self._plans.legs
        known = ride or record.past_rides.get(event.order_id)
        if known is None or (known.pickup_reported if kind == "pickup" else known.dropoff_reported):
            self._context.ignore("stop_not_in_plan")
            return
        order, plan, record.missed_offers = known.ticket.order, record.driver.plan, 0
        if type(event) is DroppedOff:
            known.fare = self._reading(event.fare, MAX_PRICE, "bad_fare")
            known.metered_m = self._reading(event.distance_m, MAX_RIDE_M, "bad_distance")
        if known.awaits_meter:
            if known.fare is None and known.metered_m is None:
                self._context.ignore("stop_not_in_plan")
            else:
                self._rides.add_meter(record, known, now)
            return
        is_routine = ride is not None and self._is_routine(record, event.order_id, kind, time)
        is_direct = kind == "pickup" or not (order.via or order.open_ended)
        if teaches := self._context.learns and known.has_trip and is_direct:
            legs.close_leg(record, order, kind, time)
        if ride:
            self._rides.report_stop(record, ride, kind, time, now)
        else:
            self._late_stops.report(record, known, kind, time, now)
        if teaches:
            legs.open_leg(record, order, kind, time, was_next=bool(ride) and record.driver.plan is not plan)
        if is_routine:
            return
        end_silence(record, now)
        record.reports_pickups |= kind == "pickup"
        record.pauses.pop("stalled", None)
        if record.position_time > time:
            self._plans.follow_position(record)
        self._review(record, now)

    def _reading(self, value: float | None, most: float, fault: str) -> float | None:
        """A figure from the meter. One that cannot be true is counted and left out, and the drop-off stands."""
        if value is None or (isinstance(value, int | float) and 0 <= value <= most):
            return value
        self._context.ignore(fault)
        return None

    def _is_routine(self, record: DriverRecord, order_id: str, kind: StopKind, time: float) -> bool:
        """Whether a stop needs no review of its driver: it is the next, on time, of one that only timers watch.

        No other stop's time then moves, and nothing falls due sooner than the driver's timer.
        """
        driver, stop = record.driver, record.driver.plan[0]
        return (
            not (record.sends_positions or record.past_rides or driver.held)
            and record.reports_pickups
            and driver.usable
            and stop.order_id == order_id
            and stop.kind == kind
            and abs(time - stop.at) <= SAME_TIME_S
        )

    def on_accepted(self, record: DriverRecord, accepted: Accepted, now: float) -> None:
        ride = record.rides.get(accepted.order_id)
        if ride is None:
            self._context.ignore("accept_not_in_plan")
        elif ride.accepted_at is None:
            self._accept(record, ride, accepted, now)
            self._rides.tell(record, ride, now)
            if end_silence(record, now):
                self._review(record, now)

    def on_arrived(self, record: DriverRecord, arrived: Arrived, now: float) -> None:
        """Believe that the car waits for a rider. Once that has lapsed, it is believed again only from nearby."""
        context, ride = self._context, record.rides.get(arrived.order_id)
        if ride is None or ride.arrived_at is not None:
            context.ignore("arrival_not_in_plan" if ride is None else "repeated_arrival")
            return
        if ride.arrival_lapsed and (is_far_off(record, ride) or not record.sends_positions):
            context.ignore("arrival_not_believed")
            return
        time = self._accept(record, ride, arrived, now)
        ride.arrived_at, ride.overdue = time, False
        if ride.stage == "assigned":
            ride.pickup_at = max(time, ride.ticket.order.ready_at)
            record.pauses.pop("stalled", None)
            record.check_at = BEFORE_TIME  # Its next fix is put to the test.
            if context.traits.pooling:
                self._plans.keep_at_pickup(record, arrived.order_id)
        self._rides.tell(record, ride, now)
        end_silence(record, now)
        self._review(record, now)
        if self._roster.offerer:
            self._roster.offerer.offer(record, now)

    def _accept(self, record: DriverRecord, ride: RideRecord, event: Accepted | Arrived, now: float) -> float:
        """Take an event as the driver's yes to a ride, and return its true time."""
        time = max(phones.true_time(record, event.time, now), ride.assigned_at)
        if ride.accepted_at is None:
            ride.accepted_at = time
        ride.accept_by, record.missed_offers = None, 0
        return time

    def on_declined(self, record: DriverRecord, declined: Declined, now: float) -> None:
        past = record.past_rides.get(declined.order_id)
        if ride := withdrawable(record, declined.order_id):
            end_silence(record, now)
            record.missed_offers = 0
            self._rides.release(record, ride, "driver_declined", now)
            self._review(record, now)
        elif past and past.stage == "released":
            past.stage = "declined"
        else:
            self._context.ignore("decline_not_in_plan")

    def _release_all(self, record: DriverRecord, reason: str, now: float) -> None:
        for ride in waiting_rides(record):
            self._rides.release(record, ride, reason, now)

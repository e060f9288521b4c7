"""What a fleet shard makes of positions. Most only move a car, and so need not go through the roster's gate."""

from hailgrid.model import Position
from hailgrid.owners.protocol.admission import MAX_AHEAD_S, MAX_TIME, on_earth, time_fault
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.owners.shard import phones
from hailgrid.owners.shard.approach import (
    DETOUR_M,
    NEAR_LAT,
    NEAR_LON,
    is_by_via,
    note_if_there,
    note_progress,
    resume,
)
from hailgrid.owners.shard.broadcast import least_move
from hailgrid.owners.shard.pauses import end_by_position, end_silence
from hailgrid.owners.shard.phones import SMALL_STEP_DEGREES
from hailgrid.owners.shard.rank_stays import has_crossed
from hailgrid.owners.shard.roster import Roster

ROUTE_CHECK_S = 20.0
"""How often a moving driver's position is compared with its route."""


class Positions:
    """Follows a shard's cars."""

    def __init__(self, context: Context, roster: Roster) -> None:
        self._context, self._roster = context, roster
        self._records, self._plans, self._moved = roster.records, roster.plans, roster.broadcast.moved
        self._has_ranks = bool(context.areas.ranks)

    def on_position(self, position: Position, now: float) -> None:
        """Take in one position. That of a car that stands, or drives its plan, goes no further."""
        record = self._records.get(position.driver_id)
        if record is None:
            self._believes(None, position, now)
            return
        self._records.edited.add(position.driver_id)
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
        if self._context.follow or position.bearing is not None:
            lat, lon = phones.matched(record, position, self._context)
        record.lat, record.lon, record.heard_at = lat, lon, now
        record.position_time = time if time < now else now
        if record.silent or not record.sends_positions:
            self._first_position(record, now)
        else:
            self.look(record, last_lat, last_lon, now)

    def look(self, record: DriverRecord, last_lat: float, last_lon: float, now: float) -> None:
        """Draw the consequences of a car's having come from a point to its present position."""
        driver, approach, lat, lon = record.driver, record.approach, record.lat, record.lon
        if approach is not None:
            if abs(lat - approach.lat) < NEAR_LAT and abs(lon - approach.lon) < NEAR_LON:
                if note_if_there(record, approach, last_lat, last_lon, self._context):
                    self._roster.commit(record, now)
                elif is_by_via(record, approach, self._context):
                    self._plans.reach_via(record)
                    self._roster.commit(record, now)
            if now >= record.check_at:
                self._check_route(record, now)
        else:
            if abs(lat - driver.lat) + abs(lon - driver.lon) > least_move(record):
                self._moved[driver.driver_id] = record
                self._records.edited.add(driver.driver_id)
            if driver.heading and now >= record.check_at:
                self._check_route(record, now)
            if self._has_ranks and has_crossed(record, now, self._context):
                self._plans.follow_position(record)
                self._roster.commit(record, now)
        if driver.held and end_by_position(record, self._context):
            self._roster.commit(record, now)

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
            context.save_driver_later(record)
        if reason:
            context.ignore(reason)
        return reason is None

    def _check_route(self, record: DriverRecord, now: float) -> None:
        self._records.edited.add(record.driver.driver_id)
        strayed = self._plans.follow_position(record)
        roster, approach = self._roster, record.approach
        awaited = (
            False  # Whether a booking, or a driver's word that it has arrived, needs a review at each check.
        )
        for ride in record.rides.values():
            if ride.stage == "assigned":
                awaited |= ride.ticket.order.is_booking or ride.arrived_at is not None
        # No zone times anything by a car that it holds no copy of, so one on its plan is looked at half as often.
        unwatched = approach is not None and not (approach.strayed or record.zones or awaited)
        record.check_at = now + ROUTE_CHECK_S * (2 if unwatched else 1)
        if approach:
            note_progress(record, approach, self._context)
            self._plans.legs.note_fix(record)
            if approach.via_left and approach.astray_m > DETOUR_M:
                self._plans.skip_via(record)
            stalled_at = approach.progress_at + self._context.settings.stalled_after_s
            if approach.strayed and record.position_time < stalled_at < record.check_at:
                record.check_at = stalled_at
        crossed = bool(record.zones) and roster.broadcast.zones_for(record.driver) != record.zones
        if (
            strayed
            or crossed
            or (approach and (awaited or approach.strayed or approach.arrived_at is not None))
        ):
            roster.watchdog.review(record, now)
            roster.commit(record, now, resend=crossed)
        elif record.driver.heading and roster.has_new_state(
            record
        ):  # It has reached where it was advised to go.
            roster.commit(record, now)
        else:
            self._context.save_driver_later(record)

    def _first_position(self, record: DriverRecord, now: float) -> None:
        """A driver's first position, or its first since it fell silent."""
        record.sends_positions = True
        is_back = end_silence(record, now)
        moved = record.lat != record.driver.lat or record.lon != record.driver.lon
        resume(record, self._context)
        if self._plans.follow_position(record) or is_back or moved:
            self._roster.watchdog.review(record, now)
        self._roster.commit(record, now, resend=moved)

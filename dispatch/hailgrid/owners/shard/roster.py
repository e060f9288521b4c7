"""A shard's drivers, with their timers and their copies."""

import math

from msgspec.structs import replace

from hailgrid.model import Driver
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.owners.protocol.timers import Timers
from hailgrid.owners.shard.approach import aim
from hailgrid.owners.shard.broadcast import Broadcast
from hailgrid.owners.shard.handover import is_loaded
from hailgrid.owners.shard.offers import Offerer
from hailgrid.owners.shard.pauses import end_by_time
from hailgrid.owners.shard.plans import Booking
from hailgrid.owners.shard.rides import Rides, waiting_rides
from hailgrid.owners.shard.watchdog import REPEAT_S, Watchdog
from hailgrid.owners.zone.booked import keeps_bookings
from hailgrid.policies import PolicyFactory


class Roster:
    """The records of a shard's drivers. Whoever changes one calls `publish` or `review`, which see to the rest."""

    def __init__(self, context: Context, policy: PolicyFactory) -> None:
        self.records: dict[str, DriverRecord] = {}
        self.broadcast = Broadcast(context, policy)
        self.booking = Booking(context, keeps_bookings=keeps_bookings(policy))
        self.rides = Rides(context, self.booking)
        self.offerer = Offerer(context) if context.settings.reassign else None
        self.forgotten: list[Driver] = []
        """In a grid of several regions, those whose homes have yet to be told."""
        self.in_hand: str | None = None
        """The driver that a loop over many is working on. It stays set if that raises an error."""
        self._context = context
        self._watchdog = Watchdog(context, self.records, self.booking, self.rides)
        self._ends = Timers()
        """Of shifts and pauses."""
        self._reviews = Timers()
        """These wait until the input has been read up to their time."""

    def restore(self, records: list[DriverRecord], now: float) -> None:
        """Take back what was stored. Nobody is blamed for silence while the shard was away."""
        for record in sorted(records, key=lambda record: record.driver.driver_id):
            self.records[record.driver.driver_id] = record
            if record.tickets is not None:
                self.rides.adopt(record, now)
                aim(record, afresh=True)
            if not record.silent and (record.driver.online or waiting_rides(record)):
                record.heard_at = now
            if self.broadcast.zones_for(record.driver) != record.zones:
                self.broadcast.publish(record)
            if self.offerer:
                self.offerer.offer(record, now)
            self.set_timers(record, now)

    def take_in(self, record: DriverRecord, now: float, freed: float | None) -> None:
        """Become the shard of a free driver. It is not blamed for silence while its record travelled."""
        self.records[record.driver.driver_id], record.heard_at = record, now
        self.publish(record, now, freed)

    def give_up(self, driver_id: str) -> DriverRecord:
        """Take out a driver of whom no zone holds a copy."""
        self._ends.cancel(driver_id)
        self._reviews.cancel(driver_id)
        self.broadcast.moved.pop(driver_id, None)
        self._context.output.changed["driver", driver_id] = None
        return self.records.pop(driver_id)

    def publish(self, record: DriverRecord, now: float, freed: float | None = None) -> None:
        """Store a changed driver, and tell the zones and its riders. `freed` is as in `DriverCopy`."""
        held = bool(record.pauses or (record.past_rides and is_loaded(record)))
        if held != record.driver.held:
            record.driver = replace(record.driver, held=held, lat=record.lat, lon=record.lon)
        self.rides.revise_times(record, now)
        self.broadcast.publish(record, freed)
        if self.offerer:
            self.offerer.offer(record, now)
        self.set_timers(record, now)

    def review(
        self, record: DriverRecord, now: float, *, changed: bool = False, freed: float | None = None
    ) -> None:
        """Have the watchdog look at a driver, and publish it if that, or the caller, has `changed` it."""
        driver = record.driver
        loaded = freed is None and any(ride.stage == "on_board" for ride in record.rides.values())
        self._watchdog.review(record, now)
        if changed or record.driver is not driver or (record.pauses and not driver.held):
            self.publish(record, now, 1.0 if loaded else freed)

    def put_off_review(self, record: DriverRecord, now: float) -> None:
        """Move a driver's timer to when it is now due, which spares a review. Reminders keep their pace."""
        if now + REPEAT_S < (due := self._watchdog.due_at(record, now)) < math.inf:
            self._reviews.set(record.driver.driver_id, due)

    def retime(self, driver_id: str, now: float) -> None:
        """Bring a driver's plan and copies in line with a new traffic model. Positions do that for a stray car."""
        if record := self.records.get(driver_id):
            self.in_hand, driver = driver_id, record.driver
            if driver.plan and not (record.approach and record.approach.strayed):
                record.driver = replace(driver, plan=self.booking.timed(driver.plan, driver.origin))
            if record.driver is not driver or self.broadcast.zones_for(driver) != record.zones:
                self.publish(record, now)
            self.in_hand = None

    def date_silences(self, since: float, now: float) -> None:
        """Count each driver's silence from its last position, or from `since`, and not from when those were read."""
        for record in self.records.values():
            heard_at = max(record.position_time, since)
            if record.sends_positions and not record.silent and heard_at < record.heard_at:
                record.heard_at = heard_at
                self.set_timers(record, now)

    def set_timers(self, record: DriverRecord, now: float) -> None:
        """Make sure that the driver is looked at again in time."""
        driver = record.driver
        if driver.online and driver.end_time is not None:
            self._ends.set_by(driver.driver_id, driver.end_time)
        for pause in record.pauses.values():
            self._ends.set_by(driver.driver_id, pause.until)
        self._reviews.set_by(driver.driver_id, self._watchdog.due_at(record, now))

    def next_timer(self) -> float:
        """When `advance` next has work, if no more of the input is read."""
        review_at = self._reviews.earliest()
        return min(self._ends.earliest(), review_at if review_at <= self._context.read_up_to else math.inf)

    def advance(self, now: float, most: int | None = None) -> None:
        """End the shifts and pauses that are over, and review the drivers that are due: at `most` so many of each."""
        for driver_id in self._ends.fire(now, most):
            self.in_hand = driver_id
            self._end(self.records[driver_id], now)
        known_at = min(now, self._context.read_up_to)
        for driver_id in self._reviews.fire(known_at, most):
            self.in_hand, record = driver_id, self.records[driver_id]
            reporting = record.sends_positions and not record.silent
            if reporting and known_at < (due := self._watchdog.due_at(record, now)):
                # It was heard in time, and its positions bring its reviews.
                self._reviews.set_by(driver_id, due)
                continue
            self.review(record, now)
            if self._watchdog.forget_at(record) <= known_at:
                self._forget(record, now)
            elif (due := self._watchdog.due_at(record, now)) < math.inf:
                self._reviews.set(driver_id, due if due > known_at else now + REPEAT_S)
        self.in_hand = None

    def _end(self, record: DriverRecord, now: float) -> None:
        driver, pauses = record.driver, len(record.pauses)
        end_by_time(record, now)
        if driver.online and driver.end_time is not None and driver.end_time <= now:
            record.driver = replace(driver, version=driver.version + 1, online=False)
        if record.driver is not driver or len(record.pauses) < pauses:
            self.publish(record, now)
        else:
            self.set_timers(record, now)

    def _forget(self, record: DriverRecord, now: float) -> None:
        """Drop a driver that has gone. Nothing more will be heard of its orders, so they are taken as served."""
        context = self._context
        for ride in list(record.rides.values()):
            self.rides.infer_stop(record, ride, "dropoff", ride.dropoff_at, now)
        self.give_up(record.driver.driver_id)
        if len(context.grid.regions) > 1:
            self.forgotten.append(record.driver)
        context.note_forgotten(record.driver.version)

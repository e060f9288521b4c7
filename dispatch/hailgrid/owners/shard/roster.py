"""A shard's drivers, and the one gate that every change of a driver goes through."""

import math
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from hailgrid.model import Driver, DriverState
from hailgrid.owners.protocol.messages import CAME_ONLINE, FINISHED_PLAN, Freed
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord, RankStay
from hailgrid.owners.protocol.timers import Timers
from hailgrid.owners.shard.broadcast import Broadcast
from hailgrid.owners.shard.car_table import CarTable
from hailgrid.owners.shard.claims import review_claims
from hailgrid.owners.shard.fit import beyond_load, beyond_terms, spare_trips
from hailgrid.owners.shard.idle_spells import forfeits_at, review_idling
from hailgrid.owners.shard.offers import Offerer
from hailgrid.owners.shard.pauses import end_by_time
from hailgrid.owners.shard.plans import Plans
from hailgrid.owners.shard.rank_stays import has_crossed, lapses_at, review_stay
from hailgrid.owners.shard.rides import Rides, waiting_rides
from hailgrid.owners.shard.standing import fleet_record, held_by, state_of
from hailgrid.owners.shard.upgrade import upgrade
from hailgrid.owners.shard.watchdog import REPEAT_S, Watchdog

ROLL_CALL_S = 30.0
"""While positions come in batches, the table is searched at least this often for cars that have gone quiet."""

_terms_of = attrgetter(
    "online", "seats", "end_time", "dest_lat", "dest_lon", "min_share", "tags", "cost_per_km"
)
_promises_of = attrgetter(
    "order_id", "kind", "lat", "lon", "by", "max_ride_s", "after", "bundled", "via", "open_ended"
)


class _Told(Struct, gc=False):
    """A driver as it last passed the gate."""

    driver: Driver
    state: DriverState
    sends_positions: bool
    max_trips: int | None
    rank_stay: RankStay | None


class Roster:
    """The records of a shard's drivers. Handlers only edit a record, and `commit` draws every consequence."""

    def __init__(self, context: Context) -> None:
        self.records = CarTable(has_ranks=bool(context.areas.ranks), has_tracks=context.follow is not None)
        self.broadcast = Broadcast(context)
        self.plans = Plans(context)
        self.rides = Rides(context, self.plans)
        self.watchdog = Watchdog(context, self.records, self.plans, self.rides)
        self.offerer = Offerer(context) if context.settings.reassign else None
        self.forgotten: list[Driver] = []
        """In a grid of several regions, those whose homes have yet to be told."""
        self.in_hand: str | None = None
        """The driver that a loop over many is working on. It stays set if that raises an error."""
        self._context = context
        self._told: dict[str, _Told] = {}
        self._ends = Timers()
        """Of shifts, pauses, claims and places at ranks."""
        self._reviews = Timers()
        """These wait until the input has been read up to their time, and so does the roll call."""
        self._roll_call_s = min(ROLL_CALL_S, context.settings.silent_after_s / 2)
        self._has_had_batch = False

    def commit(
        self,
        record: DriverRecord,
        now: float,
        *,
        freed: Freed | None = None,
        resend: bool = False,
        changes_hands: bool = False,
    ) -> None:
        """Finish whatever has been done to a driver since it was last here.

        Args:
            freed: Given for a driver who has come online, or who has come free in another region.
            resend: Send the zones its copy even if nothing but its position has changed.
            changes_hands: It has just come to this shard, or is about to leave it. That takes a new version.
        """
        context, rides, driver_id = self._context, self.rides, record.driver.driver_id
        told = self._told[driver_id]
        before = told.driver

        # 1. Check a new plan, or the old one under new terms, and release the orders that do not fit.
        has_new_terms = _terms_of(record.driver) != _terms_of(before) or record.max_trips != told.max_trips
        has_new_stops = _has_new_stops(record.driver, before)
        if has_new_terms:
            while ride := beyond_terms(record, before, context):
                rides.release(record, ride, "driver_unsuited", now)
        elif has_new_stops:
            while ride := beyond_load(record):
                rides.release(record, ride, "driver_loaded", now)

        # 2. Raise the version, once, and sign with it the records that tell of the new plan.
        driver, is_held = record.driver, held_by(record) is not None
        trips_left = None if record.max_trips is None else max(int(spare_trips(record)), 0)
        is_renewed = (
            has_new_stops
            or has_new_terms
            or changes_hands
            or trips_left != before.trips_left
            or bool(rides.unsigned)
        )
        if is_renewed or is_held != driver.held or trips_left != driver.trips_left:
            version, lat, lon = driver.version + is_renewed, record.lat, record.lon
            driver = record.driver = replace(
                driver, version=version, trips_left=trips_left, held=is_held, lat=lat, lon=lon
            )
        if context.areas.ranks or record.rank_stay:
            review_stay(record, before, rides.unsigned, now, context)
            driver = record.driver
        if record.claims or before.kept_for:
            review_claims(record, now)
            driver = record.driver
            resend |= driver.kept_for != before.kept_for
        if record.idle_since is not None or not driver.plan:
            review_idling(record, before, rides.unsigned, now)
            driver = record.driver
        if rides.unsigned:
            rides.sign(driver)
        elif before.plan and not driver.plan:
            freed = FINISHED_PLAN

        # 3. Tell the riders, the zones and the fleet topic, each only what is news to it.
        is_news = is_renewed or is_held != before.held or driver.heading != before.heading
        is_news |= driver.rank_entry != before.rank_entry
        is_news |= driver.idle_since != before.idle_since
        resend |= not driver.plan and (driver.lat != before.lat or driver.lon != before.lon)
        if is_news or resend or driver.origin is not before.origin or driver.plan is not before.plan:
            is_news |= rides.revise_times(record, now)
            self.broadcast.publish(record, freed)
            if self.offerer:
                self.offerer.offer(record, now)
        state = state_of(record)
        if context.tells and (
            is_news
            or state != told.state
            or record.sends_positions != told.sends_positions
            or (record.rank_stay and told.rank_stay and record.rank_stay.place != told.rank_stay.place)
        ):
            context.output.drivers[driver_id] = fleet_record(record, state, now, context.run)
        self._told[driver_id] = _Told(
            driver, state, record.sends_positions, record.max_trips, record.rank_stay
        )

        # 4. Store it.
        context.save_driver(record)
        self.records.edited.add(driver_id)

        # 5. Make sure that it is looked at again in time.
        self._set_timers(record, now)

    def has_new_state(self, record: DriverRecord) -> bool:
        """Whether a driver's state is no longer the one that the fleet topic has."""
        return state_of(record) != self._told[record.driver.driver_id].state

    def _add(self, record: DriverRecord, now: float) -> None:
        upgrade(record, now)
        driver = record.driver
        self.records.add(record)
        self._told[driver.driver_id] = _Told(
            driver, state_of(record), record.sends_positions, record.max_trips, record.rank_stay
        )

    def _set_timers(self, record: DriverRecord, now: float) -> None:
        driver = record.driver
        if driver.online and driver.end_time is not None:
            self._ends.set_by(driver.driver_id, driver.end_time)
        for pause in record.pauses.values():
            if pause.until is not None:
                self._ends.set_by(driver.driver_id, pause.until)
        for claim in record.claims:
            self._ends.set_by(driver.driver_id, claim.until)
        if record.rank_stay:
            self._ends.set_by(driver.driver_id, lapses_at(record))
        if record.silent and record.idle_since is not None:
            self._ends.set_by(driver.driver_id, forfeits_at(record))
        # Putting off a review spares it. A reminder must keep its pace, and positions put off their car's anyway.
        due = self.watchdog.due_at(record, now)
        if now + REPEAT_S < due < math.inf and not record.sends_positions:
            self._reviews.set(driver.driver_id, due)
        else:
            self._reviews.set_by(driver.driver_id, due)

    def restore(self, records: list[DriverRecord], now: float) -> None:
        """Take back what was stored. Nobody is blamed for silence while the shard was away."""
        for record in sorted(records, key=lambda record: record.driver.driver_id):
            self._add(record, now)
            driver = record.driver
            if not record.silent and (driver.online or waiting_rides(record)):
                record.heard_at = now
            if self.broadcast.zones_for(driver) != record.zones or has_crossed(record, now, self._context):
                self.commit(record, now, resend=True)
                continue
            if self.offerer:
                self.offerer.offer(record, now)
            self._set_timers(record, now)

    def take_in(self, record: DriverRecord, now: float, freed: Freed | None = CAME_ONLINE) -> None:
        """Become the shard of a new driver, or of a free one from another region, whose silence starts anew."""
        self._add(record, now)
        record.heard_at = now
        self.commit(record, now, freed=freed, changes_hands=True)

    def give_up(self, driver_id: str) -> DriverRecord:
        """Take out a driver of whom no zone holds a copy."""
        self._ends.cancel(driver_id)
        self._reviews.cancel(driver_id)
        self.broadcast.moved.pop(driver_id, None)
        self._context.output.changed["driver", driver_id] = None
        del self._told[driver_id]
        return self.records.pop(driver_id)

    def retell(self, now: float) -> None:
        """Say again what has been said of every driver and ride."""
        context = self._context
        for driver_id, record in self.records.items():
            context.output.drivers[driver_id] = fleet_record(record, state_of(record), now, context.run)
            for ride in record.rides.values():
                self.rides.tell(record, ride, now, is_repeat=True)

    def retime(self, driver_id: str, now: float) -> None:
        """Bring a driver's plan and copies in line with a new traffic model. Positions do that for a stray car."""
        if record := self.records.get(driver_id):
            self.in_hand, driver = driver_id, record.driver
            if driver.plan and not (record.approach and record.approach.strayed):
                record.driver = replace(driver, plan=self.plans.timed(driver.plan, driver.origin))
            if record.driver is not driver or self.broadcast.zones_for(driver) != record.zones:
                self.commit(record, now, resend=True)
            self.in_hand = None

    def date_silences(self, since: float, now: float) -> None:
        """Count each driver's silence from its last position, or from `since`, and not from when those were read."""
        for record in self.records.values():
            heard_at = max(record.position_time, since)
            if record.sends_positions and not record.silent and heard_at < record.heard_at:
                record.heard_at = heard_at
                self.records.edited.add(record.driver.driver_id)
                self._set_timers(record, now)

    def note_batch(self, now: float) -> None:
        """Positions have come in a batch. From now until they stop, one roll call stands for all the cars' timers."""
        self._has_had_batch = True
        if self.watchdog.roll_call_at == math.inf:
            self.watchdog.roll_call_at = now + self._roll_call_s

    def next_timer(self) -> float:
        """When `advance` next has work, if no more of the input is read."""
        review_at = min(self._reviews.earliest(), self.watchdog.roll_call_at)
        return min(self._ends.earliest(), review_at if review_at <= self._context.read_up_to else math.inf)

    def advance(self, now: float, most: int | None = None) -> None:
        """End the shifts and pauses that are over, and review the drivers that are due: at `most` so many of each."""
        for driver_id in self._ends.fire(now, most):
            self.in_hand, record = driver_id, self.records[driver_id]
            end_by_time(record, now)
            self.commit(record, now)
        known_at = min(now, self._context.read_up_to)
        if self.watchdog.roll_call_at <= known_at:
            self._call_roll(known_at, now)
        for driver_id in self._reviews.fire(known_at, most):
            self.in_hand = driver_id
            self._review(self.records[driver_id], known_at, now)
        self.in_hand = None

    def _call_roll(self, known_at: float, now: float) -> None:
        """Give timers to the cars that could fall silent before the next call, and store those that have moved."""
        next_at = self.watchdog.roll_call_at = (
            known_at + self._roll_call_s if self._has_had_batch else math.inf
        )
        self._has_had_batch = False
        for record in self.records.unheard_since(next_at - self._context.settings.silent_after_s + 1.0):
            self.in_hand = record.driver.driver_id
            self._set_timers(record, now)
        for record in self.records.take_unsaved():
            self._context.save_driver_later(record)

    def _review(self, record: DriverRecord, known_at: float, now: float) -> None:
        driver_id, watchdog = record.driver.driver_id, self.watchdog
        if record.sends_positions and not record.silent and known_at < (due := watchdog.due_at(record, now)):
            self._reviews.set_by(driver_id, due)  # It was heard in time, and its positions bring its reviews.
            return
        watchdog.review(record, now)
        self.commit(record, now)
        if watchdog.forget_at(record) <= known_at:
            self._forget(record, now)
        elif self._reviews.due_at(driver_id) <= known_at:
            self._reviews.set(driver_id, now + REPEAT_S)

    def _forget(self, record: DriverRecord, now: float) -> None:
        """Drop a driver that has gone. Nothing more will be heard of its orders, so they are taken as served."""
        context, driver = self._context, record.driver
        for ride in list(record.rides.values()):
            self.rides.infer_stop(record, ride, "dropoff", ride.dropoff_at, now)
        self.give_up(driver.driver_id)
        if len(context.grid.regions) > 1:
            self.forgotten.append(driver)
        context.forget_driver(driver.driver_id, driver.version)


def _has_new_stops(driver: Driver, before: Driver) -> bool:
    """Whether a plan differs from an earlier one in more than its times."""
    if driver.plan is before.plan:
        return False
    return len(driver.plan) != len(before.plan) or [*map(_promises_of, driver.plan)] != [
        *map(_promises_of, before.plan)
    ]

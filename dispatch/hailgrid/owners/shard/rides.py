"""The life of an order while a driver has it, from its assignment to its real end."""

from typing import Literal

from msgspec.structs import replace

from hailgrid.model import (
    Assigned,
    Cancelled,
    Change,
    Driver,
    Order,
    Plan,
    Released,
    Stop,
    TripState,
    Waypoint,
)
from hailgrid.model.plan import stops_but
from hailgrid.owners.protocol.changes import changed
from hailgrid.owners.protocol.messages import REASSIGNED, Proposal, Reopen, RiskOver, Ticket
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.sizes import NAMES_BYTES, ROOM_BYTES, count_within, size_of
from hailgrid.owners.protocol.state import MEMORY_S, DriverRecord, RideRecord
from hailgrid.owners.shard.plans import Plans, on_board, sooner
from hailgrid.rules.ways import way_seconds
from hailgrid.schedule import locate, onward, stops_of

REVISED_S = 60.0
"""An expected time that moves by more than this goes to the trips topic."""

RESTARTS = 5
"""An order's time to expiry starts again after this many releases, and then runs on. That bounds its life."""

LONGEST_WAIT_S = 300.0
"""A driver keeps an order whose pickup is put off by up to this long. Otherwise it has better things to do."""

MAX_PAST_RIDES = 64

StopKind = Literal["pickup", "dropoff"]


def withdrawable(record: DriverRecord, order_id: str) -> RideRecord | None:
    """The driver's ride for an order, if it is still the driver's and no stop of it has been reported."""
    ride = record.rides.get(order_id) or record.past_rides.get(order_id)
    if ride is None or ride.pickup_reported or ride.stage not in ("assigned", "on_board", "inferred"):
        return None
    return ride


def waiting_rides(record: DriverRecord) -> list[RideRecord]:
    """The rides whose riders the driver has yet to pick up."""
    return [ride for ride in record.rides.values() if ride.stage == "assigned"]


def stop_of(record: DriverRecord, order_id: str, kind: StopKind) -> Stop:
    """One of the stops in the driver's plan."""
    for stop in record.driver.plan:
        if stop.order_id == order_id and stop.kind == kind:
            return stop
    raise KeyError((order_id, kind))


def _forget_past_rides(record: DriverRecord) -> None:
    """Drop the oldest past rides while they are too many, or the record too large. Those in dispute stay."""
    past = record.past_rides
    while past and (len(past) > MAX_PAST_RIDES or size_of(record) > ROOM_BYTES):
        oldest = next((order_id for order_id, ride in past.items() if ride.stage != "disputed"), None)
        if oldest is None:
            return
        del past[oldest]


class Rides:
    """Keeps a driver's rides, its plan, the output topics and the orders' zones in step.

    While a driver has an order, only its shard writes of that order. The caller commits the driver.
    """

    def __init__(self, context: Context, plans: Plans) -> None:
        self._context, self._plans = context, plans
        self.unsigned: list[Assigned | Released | Cancelled] = []
        """Records of the driver in hand. They wait for `sign`, since more may yet happen to its plan."""

    def sign(self, driver: Driver) -> None:
        """Write the records that wait, with the driver's new plan and version."""
        for record in self.unsigned:
            record.plan, record.origin, record.version = driver.plan, driver.origin, driver.version
        self._context.output.records += self.unsigned
        self.unsigned.clear()

    def assign(
        self, record: DriverRecord, proposal: Proposal, plan: Plan, origin: Waypoint, now: float
    ) -> None:
        """Give the driver a proposal's orders, with a plan that has been checked."""
        settings = self._context.settings
        for ticket in proposal.tickets:
            if ticket.order.pickup_after is not None:
                plan = self._plans.promise_pickup(plan, ticket.order)
        self._plans.replan(record, plan, origin)
        for ticket in proposal.tickets:
            order_id = ticket.order.order_id
            pickup_at, dropoff_at = [stop.at for stop in plan if stop.order_id == order_id]
            ride = RideRecord(ticket, "assigned", now, pickup_at, dropoff_at, pickup_at, dropoff_at)
            ride.by_operator, ride.by_rank = proposal.override is not None, proposal.rank_entry is not None
            ride.by_operator |= ticket.reserved_for == record.driver.driver_id
            if settings.accept_within_s is not None:
                ride.accept_by = now + settings.accept_within_s
            record.rides[order_id] = ride
            record.past_rides.pop(order_id, None)
            decider = "operator" if ride.by_operator else proposal.policy or settings.policy
            self.announce(record, ride, now, proposal.zone, decider, proposal.cause_time)
            self.tell(record, ride, now)
        _forget_past_rides(record)

    def announce(
        self,
        record: DriverRecord,
        ride: RideRecord,
        now: float,
        zone: int,
        decider: str,
        cause_time: float | None,
    ) -> None:
        """Write a ride's `assigned` record."""
        driver, ticket = record.driver, ride.ticket
        self.unsigned.append(
            Assigned(
                ticket.order.order_id,
                driver.driver_id,
                now,
                ticket.attempt,
                ride.pickup_at,
                ride.dropoff_at,
                driver.plan,
                driver.origin,
                driver.version,
                zone,
                decider,
                ticket.order.price,
                ticket.nearest_s,
                cause_time,
                self._context.traffic_version,
                run=self._context.run,
            )
        )

    def report_stop(
        self, record: DriverRecord, ride: RideRecord, kind: StopKind, time: float, now: float
    ) -> None:
        """The driver says, for the first time, that it made a stop of a ride in its plan."""
        order_id = ride.ticket.order.order_id
        if kind == "pickup" and ride.stage == "on_board":
            ride.pickup_reported, ride.pickup_at = True, time
            self.tell(record, ride, now)
            return
        if record.driver.plan[0].order_id != order_id:
            self._infer_earlier_trips(record, order_id, time, now)
        if kind == "pickup":
            ride.pickup_reported = True
        else:
            ride.dropoff_reported = True
        self._make_stop(record, ride, kind, time, now, seen_since=False)

    def infer_stop(
        self,
        record: DriverRecord,
        ride: RideRecord,
        kind: StopKind,
        time: float,
        now: float,
        *,
        seen_since: bool = False,
    ) -> None:
        """Take a stop as made at `time`, though the driver has not said so."""
        self._context.output.counts["inferred", kind] += 1
        self._make_stop(record, ride, kind, time, now, seen_since=seen_since)

    def _infer_earlier_trips(self, record: DriverRecord, order_id: str, time: float, now: float) -> None:
        """A trip has begun, so those that were to end before it have ended, if there was time for them.

        Riders who share the car may be served in another sequence, so nothing is inferred of them. Nor of a
        rider who was put ahead after this trip was assigned: the phone may not have had that plan yet.
        """
        plan = record.driver.plan
        first = next(position for position, stop in enumerate(plan) if stop.order_id == order_id)
        for stop in plan[:first] if plan[first].kind == "pickup" else ():
            ride = record.rides[stop.order_id]
            began_at = ride.pickup_at if ride.stage == "on_board" else ride.assigned_at
            known = ride.stage == "on_board" or ride.assigned_at <= record.rides[order_id].assigned_at
            if stop.kind == "dropoff" and known and time >= (began_at + ride.due_at) / 2:
                self.infer_stop(record, ride, "dropoff", min(ride.dropoff_at, time), now)

    def _make_stop(
        self,
        record: DriverRecord,
        ride: RideRecord,
        kind: StopKind,
        time: float,
        now: float,
        *,
        seen_since: bool,
    ) -> None:
        order_id = ride.ticket.order.order_id
        self._plans.make_stop(record, stop_of(record, order_id, kind), time, seen_since=seen_since)
        if ride.risk is not None:
            self.end_risk(ride)
        if kind == "pickup":
            ride.pickup_at, ride.dropoff_at = time, stop_of(record, order_id, "dropoff").at
            ride.due_at = ride.dropoff_at
        else:
            ride.pickup_at, ride.dropoff_at = min(ride.pickup_at, time), time
        if ride.stage == "assigned":
            ride.stage, ride.overdue = "on_board", False
            record.trips_begun += 1
            self.tell(record, ride, now)
        if kind == "dropoff":
            del record.rides[order_id]
            self.complete(record, ride, now)

    def complete(self, record: DriverRecord, ride: RideRecord, now: float, reason: str | None = None) -> None:
        """End a ride that has left the plan. If that is only inferred, the driver may yet say otherwise."""
        certain = ride.dropoff_reported or reason is not None
        if not certain:
            ride.stage = "inferred"
            self._keep(record, ride, now)
        self.tell(record, ride, now, completed=True, reason=reason)
        how: Literal["completed", "inferred"] = "completed" if certain or ride.pickup_reported else "inferred"
        self._context.tell_zone_of_end(record, ride, how)

    def finish(self, record: DriverRecord, ride: RideRecord, now: float) -> None:
        """End a ride where the car is, on the desk's word."""
        order_id = ride.ticket.order.order_id
        self._plans.drive(record, stops_but(record.driver.plan, (order_id,)), now)
        del record.rides[order_id]
        record.trips_begun += ride.stage == "assigned"
        ride.pickup_at, ride.dropoff_at, ride.overdue = min(ride.pickup_at, now), now, False
        self.complete(record, ride, now, "operator")
        ride.stage, ride.pickup_reported, ride.awaits_meter = "inferred", True, True
        self._keep(record, ride, now)

    def add_meter(self, record: DriverRecord, ride: RideRecord, now: float) -> None:
        """Tell what the meter said of a ride that the desk had finished."""
        del record.past_rides[ride.ticket.order.order_id]
        ride.stage = "on_board"
        self.tell(record, ride, now, completed=True, reason="operator")

    def release(
        self, record: DriverRecord, ride: RideRecord, reason: str, now: float, *, expired: bool = False
    ) -> None:
        """Send an order back to its zone. One that has `expired` gets only a last chance there."""
        ticket = self.let_go(record, ride, reason, now)
        if expired:
            ticket = replace(ticket, since=now - self._context.settings.expire_after_s)
        self._context.send_to_zone(ticket.order, Reopen(ticket, reason))

    def let_go(self, record: DriverRecord, ride: RideRecord, reason: str, now: float) -> Ticket:
        """Release an order, and return the ticket with which it must now reach its zone."""
        self._take_back(record, ride, Released, reason, now)
        self._context.output.counts["released", reason] += 1
        ticket, driver_id = ride.ticket, record.driver.driver_id
        since = now if ticket.attempt <= RESTARTS or ticket.since is None else ticket.since
        ticket = replace(ticket, attempt=ticket.attempt + 1, nearest_s=None, since=since)
        if reason == REASSIGNED:
            ticket = replace(ticket, moves=ticket.moves + 1)
        if reason == "driver_declined":
            ride.stage = "declined"
            return replace(ticket, declined_by=(*ticket.declined_by, driver_id))
        left_by = (*ticket.left_by, driver_id)
        return replace(ticket, left_by=left_by[-count_within(left_by[::-1], NAMES_BYTES) :])

    def cancel(self, record: DriverRecord, ride: RideRecord, reason: str, now: float) -> None:
        """End an order of which no stop has been reported."""
        self._take_back(record, ride, Cancelled, reason, now)
        self._context.tell_trip(ride, now, "cancelled", reason, driver_id=record.driver.driver_id)
        self._context.tell_zone_of_end(record, ride, "cancelled")

    def change(self, record: DriverRecord, ride: RideRecord, change: Change, now: float) -> None:
        """Give a ride its new terms. If the driver cannot meet them and has not got the rider, it is released.

        What was promised of the pickup stands, unless the rider has put it off.
        """
        context, was_ready_at = self._context, ride.ticket.order.ready_at
        if ride.stage == "on_board":
            change = replace(change, pickup_after=None)
        ticket = changed(ride.ticket, change, now, context.travel, context.tariff_of(ride.ticket.order))
        if ticket is ride.ticket:
            return
        ride.ticket, order = ticket, ticket.order
        self._plans.follow_position(record)
        pickup, dropoff = stops_of(order, ticket.ride_s, context.settings)
        if ride.stage == "on_board":
            dropoff = self._dropoff_from_here(record, order, now)
        else:
            old = stop_of(record, order.order_id, "pickup")
            by = pickup.by if order.ready_at > was_ready_at else sooner(old.by, pickup.by)
            pickup = replace(pickup, by=by, bundled=old.bundled)
        stops = tuple(
            stop if stop.order_id != order.order_id else pickup if stop.kind == "pickup" else dropoff
            for stop in record.driver.plan
        )
        if ride.stage == "assigned" and (
            order.ready_at > max(was_ready_at, ride.pickup_at, now) + LONGEST_WAIT_S
            or self._plans.breaks_promise(record, stops, record.driver.plan, now)
        ):
            self.release(record, ride, "order_changed", now)
            return
        self._plans.drive(record, stops, now)
        record.driver = replace(record.driver, plan=self._plans.promise_pickup(record.driver.plan, order))
        ride.due_at = ride.dropoff_at = stop_of(record, order.order_id, "dropoff").at
        if ride.stage == "assigned":
            ride.pickup_at = stop_of(record, order.order_id, "pickup").at
            ride.promised_at = max(ride.promised_at, order.ready_at)
        self.tell(record, ride, now)

    def _dropoff_from_here(self, record: DriverRecord, order: Order, now: float) -> Stop:
        """An order's drop-off, with its detour limit counted from where the car is."""
        context = self._context
        here = locate(record.driver, now, context.travel)
        plan = onward(record.driver, now, context.travel).plan
        via = next(stop.via for stop in plan if stop.order_id == order.order_id)
        direct_s = way_seconds(
            context.travel, (here.lat, here.lon), via, (order.dropoff_lat, order.dropoff_lon)
        )
        return on_board(replace(stops_of(order, direct_s, context.settings)[1], via=via), here.time)

    def revise_times(self, record: DriverRecord, now: float) -> bool:
        """Tell the riders whose expected times have moved, and say if any had. A car at a pickup has arrived."""
        any_moved = False
        pickups: dict[str, float] = {}
        for position, stop in enumerate(record.driver.plan):
            if stop.kind == "pickup":
                arrived_at = record.rides[stop.order_id].arrived_at
                if arrived_at is None and record.approach and not position:
                    arrived_at = record.approach.arrived_at
                at = stop.at if arrived_at is None else min(arrived_at, stop.at)
                pickups[stop.order_id] = at if stop.after is None else max(at, stop.after)
                continue
            ride = record.rides[stop.order_id]
            pickup_at = pickups.get(stop.order_id, ride.pickup_at)
            if abs(stop.at - ride.dropoff_at) > REVISED_S or abs(pickup_at - ride.pickup_at) > REVISED_S:
                ride.pickup_at, ride.dropoff_at, any_moved = pickup_at, stop.at, True
                self.tell(record, ride, now)
        return any_moved

    def tell(
        self,
        record: DriverRecord,
        ride: RideRecord,
        now: float,
        *,
        completed: bool = False,
        reason: str | None = None,
        is_repeat: bool = False,
    ) -> None:
        """Write to the trips topic how a ride stands: as in the plan, unless it is `completed`."""
        state: TripState = (
            "completed" if completed else "assigned" if ride.stage == "assigned" else "on_board"
        )
        context, driver_id = self._context, record.driver.driver_id
        if ride.has_trip and (
            trip := context.tell_trip(ride, now, state, reason, driver_id=driver_id, is_repeat=is_repeat)
        ):
            trip.overdue, trip.accepted_at, trip.arrived_at = ride.overdue, ride.accepted_at, ride.arrived_at
            trip.fare = ride.fare
            if ride.metered_m is not None:
                trip.distance_m = ride.metered_m
            trip.pickup_at, trip.dropoff_at = ride.pickup_at, ride.dropoff_at
            trip.inferred = ride.stage == "inferred" or (state == "on_board" and not ride.pickup_reported)

    def end_risk(self, ride: RideRecord) -> None:
        """Stop looking for another driver for a ride."""
        if ride.risk is not None:
            ride.risk = None
            self._context.send_to_zone(ride.ticket.order, RiskOver(ride.ticket.order.order_id))

    def _take_back(
        self,
        record: DriverRecord,
        ride: RideRecord,
        kind: type[Released | Cancelled],
        reason: str,
        now: float,
    ) -> None:
        ticket, driver_id = ride.ticket, record.driver.driver_id
        order_id = ticket.order.order_id
        self._plans.drive(record, stops_but(record.driver.plan, (order_id,)), now)
        record.rides.pop(order_id, None)
        if ride.stage != "assigned":  # Its pickup was only inferred.
            record.trips_begun = max(record.trips_begun - 1, 0)
        ride.stage, ride.risk, ride.overdue = "released", None, False
        self._keep(record, ride, now)
        self.unsigned.append(
            kind(order_id, now, ticket.attempt, reason, ticket.nearest_s, driver_id, run=self._context.run)
        )

    @staticmethod
    def _keep(record: DriverRecord, ride: RideRecord, now: float) -> None:
        ride.kept_until = now + MEMORY_S
        record.past_rides[ride.ticket.order.order_id] = ride
        _forget_past_rides(record)

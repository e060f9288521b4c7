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
from hailgrid.owners.protocol.changes import changed
from hailgrid.owners.protocol.messages import REASSIGNED, Ended, Proposal, Reopen, RiskOver, Ticket
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.sizes import NAMES_BYTES, ROOM_BYTES, count_within, size_of
from hailgrid.owners.protocol.state import MEMORY_S, DriverRecord, Ride
from hailgrid.owners.shard.plans import Booking, on_board, stops_but
from hailgrid.schedule import locate, stops_of

REVISED_S = 60.0
"""An expected time that moves by more than this goes to the trips topic."""

RESTARTS = 5
"""An order's time to expiry starts again after this many releases, and then runs on. That bounds its life."""

LONGEST_WAIT_S = 300.0
"""A driver keeps an order whose pickup is put off by up to this long. Otherwise it has better things to do."""

MAX_PAST_RIDES = 64

StopKind = Literal["pickup", "dropoff"]


def withdrawable(record: DriverRecord, order_id: str) -> Ride | None:
    """The driver's ride for an order, if it is still the driver's and no stop of it has been reported."""
    ride = record.rides.get(order_id) or record.past_rides.get(order_id)
    if ride is None or ride.pickup_reported or ride.stage not in ("assigned", "on_board", "inferred"):
        return None
    return ride


def waiting_rides(record: DriverRecord) -> list[Ride]:
    """The rides whose riders the driver has yet to pick up."""
    return [ride for ride in record.rides.values() if ride.stage == "assigned"]


def stop_of(record: DriverRecord, order_id: str, kind: StopKind) -> Stop:
    """One of the stops in the driver's plan."""
    for stop in record.driver.plan:
        if stop.order_id == order_id and stop.kind == kind:
            return stop
    raise KeyError((order_id, kind))


def _first_without_seats(driver: Driver) -> str | None:
    """The first order in the plan that the car will have no room for, as when a rider has boarded early."""
    taken = sum(stop.seats if stop.kind == "dropoff" else -stop.seats for stop in driver.plan)
    for stop in driver.plan:
        taken += stop.seats if stop.kind == "pickup" else -stop.seats
        if stop.kind == "pickup" and taken > driver.seats:
            return stop.order_id
    return None


def _forget_past_rides(record: DriverRecord) -> None:
    """Drop the oldest past rides while they are too many, or the record too large. Those in dispute stay."""
    past = record.past_rides
    while past and (len(past) > MAX_PAST_RIDES or size_of(record) > ROOM_BYTES):
        oldest = next((order_id for order_id, ride in past.items() if ride.stage != "disputed"), None)
        if oldest is None:
            return
        del past[oldest]


class Rides:
    """Keeps a driver's rides, its plan, the two output topics and the orders' zones in step.

    While a driver has an order, only its shard writes of that order. The caller publishes the driver.
    """

    def __init__(self, context: Context, booking: Booking) -> None:
        self._context, self._booking = context, booking

    def assign(
        self, record: DriverRecord, proposal: Proposal, plan: Plan, origin: Waypoint, now: float
    ) -> None:
        """Give the driver a proposal's orders, with a plan that has been checked."""
        settings = self._context.settings
        for ticket in proposal.tickets:
            if ticket.order.pickup_after is not None:
                plan = self._booking.promise_pickup(plan, ticket.order)
        self._booking.replan(record, plan, origin, -len(proposal.tickets))
        for ticket in proposal.tickets:
            order_id = ticket.order.order_id
            pickup_at, dropoff_at = [stop.at for stop in plan if stop.order_id == order_id]
            ride = Ride(ticket, "assigned", now, pickup_at, dropoff_at, pickup_at, dropoff_at)
            ride.by_operator = proposal.override is not None
            if settings.accept_within_s is not None:
                ride.accept_by = now + settings.accept_within_s
            record.rides[order_id] = ride
            record.past_rides.pop(order_id, None)
            decider = "operator" if ride.by_operator else proposal.policy or settings.policy
            self.announce(record, ride, now, proposal.zone, decider, proposal.cause_time)
            self.tell(record, ride, now, "assigned")
        _forget_past_rides(record)

    def announce(
        self, record: DriverRecord, ride: Ride, now: float, zone: int, decider: str, cause_time: float | None
    ) -> None:
        """Write a ride's `assigned` record."""
        driver, ticket = record.driver, ride.ticket
        self._context.output.records.append(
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

    def report_stop(self, record: DriverRecord, ride: Ride, kind: StopKind, time: float, now: float) -> None:
        """The driver says, for the first time, that it made a stop of a ride in its plan."""
        order_id = ride.ticket.order.order_id
        if kind == "pickup" and ride.stage == "on_board":
            ride.pickup_reported, ride.pickup_at = True, time
            self.tell(record, ride, now, "on_board")
            return
        if out_of_turn := record.driver.plan[0].order_id != order_id:
            self._infer_earlier_trips(record, order_id, time, now)
        if kind == "pickup":
            ride.pickup_reported = True
        else:
            ride.dropoff_reported = True
        self._make_stop(record, ride, kind, time, now, seen_since=False)
        while out_of_turn and (crowded_out := _first_without_seats(record.driver)):
            self.release(record, record.rides[crowded_out], "driver_loaded", now)

    def infer_stop(
        self,
        record: DriverRecord,
        ride: Ride,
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
        self, record: DriverRecord, ride: Ride, kind: StopKind, time: float, now: float, *, seen_since: bool
    ) -> None:
        order_id = ride.ticket.order.order_id
        self._booking.make_stop(record, stop_of(record, order_id, kind), time, seen_since=seen_since)
        if ride.risk is not None:
            self.end_risk(ride)
        if kind == "pickup":
            ride.pickup_at, ride.dropoff_at = time, stop_of(record, order_id, "dropoff").at
            ride.due_at = ride.dropoff_at
        else:
            ride.pickup_at, ride.dropoff_at = min(ride.pickup_at, time), time
        if ride.stage == "assigned":
            ride.stage, ride.overdue = "on_board", False
            self.tell(record, ride, now, "on_board")
        if kind == "dropoff":
            del record.rides[order_id]
            self.complete(record, ride, now)

    def complete(self, record: DriverRecord, ride: Ride, now: float, reason: str | None = None) -> None:
        """End a ride that has left the plan. If that is only inferred, the driver may yet say otherwise."""
        order, certain = ride.ticket.order, ride.dropoff_reported or reason is not None
        if not certain:
            ride.stage = "inferred"
            self._keep(record, ride, now)
        self.tell(record, ride, now, "completed", reason)
        how: Literal["completed", "inferred"] = "completed" if certain or ride.pickup_reported else "inferred"
        self._context.send_to_zone(order, Ended(order.order_id, record.driver.driver_id, how))

    def finish(self, record: DriverRecord, ride: Ride, now: float) -> None:
        """End a ride where the car is, on the desk's word."""
        order_id = ride.ticket.order.order_id
        self._booking.drive(record, stops_but(record.driver.plan, (order_id,)), now)
        del record.rides[order_id]
        ride.pickup_at, ride.dropoff_at, ride.overdue = min(ride.pickup_at, now), now, False
        self.complete(record, ride, now, "operator")

    def release(
        self, record: DriverRecord, ride: Ride, reason: str, now: float, *, expired: bool = False
    ) -> None:
        """Send an order back to its zone. One that has `expired` gets only a last chance there."""
        ticket = self.let_go(record, ride, reason, now)
        if expired:
            ticket = replace(ticket, since=now - self._context.settings.expire_after_s)
        self._context.send_to_zone(ticket.order, Reopen(ticket, reason))

    def let_go(self, record: DriverRecord, ride: Ride, reason: str, now: float) -> Ticket:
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

    def cancel(self, record: DriverRecord, ride: Ride, reason: str, now: float) -> None:
        """End an order of which no stop has been reported."""
        order = ride.ticket.order
        self._take_back(record, ride, Cancelled, reason, now)
        self._context.tell_trip(order, now, "cancelled", reason).driver_id = record.driver.driver_id
        self._context.send_to_zone(order, Ended(order.order_id, record.driver.driver_id, "cancelled"))

    def change(self, record: DriverRecord, ride: Ride, change: Change, now: float) -> None:
        """Give a ride its new terms. If the driver cannot meet them and has not got the rider, it is released."""
        context = self._context
        if ride.stage == "on_board":
            change = replace(change, pickup_after=None)
        ticket = changed(ride.ticket, change, now, context.travel)
        if ticket is ride.ticket:
            return
        postponed = (
            ticket.order.ready_at > max(ride.ticket.order.ready_at, ride.pickup_at, now) + LONGEST_WAIT_S
        )
        ride.ticket, order = ticket, ticket.order
        self._booking.follow_position(record)
        new_stops = stops_of(order, ticket.ride_s, context.settings)
        stops = tuple(
            replace(new_stops[stop.kind == "dropoff"], bundled=stop.bundled)
            if stop.order_id == order.order_id
            else stop
            for stop in record.driver.plan
        )
        if ride.stage == "on_board":
            stops = self._with_ride_from_here(record, stops, order, now)
        elif postponed or self._booking.breaks_promise(record, stops, record.driver.plan, now):
            self.release(record, ride, "order_changed", now)
            return
        self._booking.drive(record, stops, now)
        record.driver = replace(record.driver, plan=self._booking.promise_pickup(record.driver.plan, order))
        ride.due_at = ride.dropoff_at = stop_of(record, order.order_id, "dropoff").at
        if ride.stage == "assigned":
            ride.pickup_at = stop_of(record, order.order_id, "pickup").at
            ride.promised_at = max(ride.promised_at, order.ready_at)
        self.tell(record, ride, now, "assigned" if ride.stage == "assigned" else "on_board")

    def _with_ride_from_here(self, record: DriverRecord, stops: Plan, order: Order, now: float) -> Plan:
        """The stops, with an order's detour limit counted from where the car is."""
        context = self._context
        here = locate(record.driver, now, context.travel)
        direct_s = context.travel.seconds(here.lat, here.lon, order.dropoff_lat, order.dropoff_lon)
        dropoff = on_board(stops_of(order, direct_s, context.settings)[1], here.time)
        return tuple(dropoff if stop.order_id == order.order_id else stop for stop in stops)

    def revise_times(self, record: DriverRecord, now: float) -> None:
        """Tell the riders whose expected times have moved. A car that waits at a pickup has arrived."""
        pickups: dict[str, float] = {}
        for position, stop in enumerate(record.driver.plan):
            if stop.kind == "pickup":
                arrived_at = record.approach.arrived_at if record.approach and not position else None
                at = stop.at if arrived_at is None else min(arrived_at, stop.at)
                pickups[stop.order_id] = at if stop.after is None else max(at, stop.after)
                continue
            ride = record.rides[stop.order_id]
            pickup_at = pickups.get(stop.order_id, ride.pickup_at)
            if abs(stop.at - ride.dropoff_at) > REVISED_S or abs(pickup_at - ride.pickup_at) > REVISED_S:
                ride.pickup_at, ride.dropoff_at = pickup_at, stop.at
                self.tell(record, ride, now, "assigned" if ride.stage == "assigned" else "on_board")

    def tell(
        self, record: DriverRecord, ride: Ride, now: float, state: TripState, reason: str | None = None
    ) -> None:
        """Write a ride's state to the trips topic."""
        if ride.has_trip:
            trip = self._context.tell_trip(ride.ticket.order, now, state, reason)
            trip.driver_id, trip.overdue = record.driver.driver_id, ride.overdue
            trip.pickup_at, trip.dropoff_at = ride.pickup_at, ride.dropoff_at
            trip.inferred = ride.stage == "inferred" or (state == "on_board" and not ride.pickup_reported)

    def end_risk(self, ride: Ride) -> None:
        """Stop looking for another driver for a ride."""
        if ride.risk is not None:
            ride.risk = None
            self._context.send_to_zone(ride.ticket.order, RiskOver(ride.ticket.order.order_id))

    def adopt(self, record: DriverRecord, now: float) -> None:
        """Make rides of the orders in a record of format 1."""
        tickets, record.tickets = record.tickets or {}, None
        for stop in record.driver.plan:
            if stop.kind == "pickup":
                ticket = tickets[stop.order_id]
                dropoff_at = stop_of(record, stop.order_id, "dropoff").at
                record.rides[stop.order_id] = Ride(
                    ticket, "assigned", now, stop.at, dropoff_at, stop.at, dropoff_at
                )
            elif stop.order_id not in record.rides:
                order = Order(stop.order_id, now, stop.lat, stop.lon, stop.lat, stop.lon, seats=stop.seats)
                ride = Ride(
                    Ticket(order, max(stop.at - now, 0.0)), "on_board", now, now, stop.at, now, stop.at
                )
                ride.pickup_reported, ride.has_trip = True, False
                record.rides[stop.order_id] = ride

    def _take_back(
        self, record: DriverRecord, ride: Ride, kind: type[Released | Cancelled], reason: str, now: float
    ) -> None:
        context, ticket = self._context, ride.ticket
        order_id = ticket.order.order_id
        self._booking.drive(record, stops_but(record.driver.plan, (order_id,)), now, more_trips=1)
        record.rides.pop(order_id, None)
        ride.stage, ride.risk, ride.overdue = "released", None, False
        self._keep(record, ride, now)
        driver = record.driver
        context.output.records.append(
            kind(
                order_id,
                now,
                ticket.attempt,
                reason,
                ticket.nearest_s,
                driver.driver_id,
                driver.plan,
                driver.origin,
                driver.version,
                run=context.run,
            )
        )

    @staticmethod
    def _keep(record: DriverRecord, ride: Ride, now: float) -> None:
        ride.kept_until = now + MEMORY_S
        record.past_rides[ride.ticket.order.order_id] = ride
        _forget_past_rides(record)

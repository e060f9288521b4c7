"""Stops that a driver reports for an order that has left its plan. What really happened wins."""

from msgspec.structs import replace

from hailgrid.model import PickedUp
from hailgrid.model.plan import stops_but
from hailgrid.owners.protocol.messages import LatePickup, NotRecalled, Recall, Ruling
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord, RideRecord
from hailgrid.owners.shard.plans import on_board
from hailgrid.owners.shard.rides import StopKind, waiting_rides, withdrawable
from hailgrid.owners.shard.roster import Roster
from hailgrid.schedule import stops_of

RECALLED = "picked_up_by_another"
"""The reason for a recall, and the cause of the dead letter for a pickup that was reported second."""


def refuse_recall(context: Context, record: DriverRecord | None, recall: Recall) -> None:
    """Tell the zone that a driver cannot give up an order: it has reported the pickup, or no longer has it."""
    late = recall.late
    has_rider = record is not None and late.order_id in record.rides
    context.send(context.zone_at(late.order_id, late.lat, late.lon), NotRecalled(late, has_rider))


class LateStops:
    """The shard's side of a late pickup. The order's zone rules on it, and until then the driver is held."""

    def __init__(self, context: Context, roster: Roster) -> None:
        self._context, self._plans, self._rides = context, roster.plans, roster.rides
        self._review = roster.watchdog.review

    def report(self, record: DriverRecord, ride: RideRecord, kind: StopKind, time: float, now: float) -> None:
        """The driver says, for the first time, that it made a stop of a past ride."""
        order = ride.ticket.order
        if kind == "dropoff":
            ride.dropoff_reported, ride.dropoff_at = True, time
            if not ride.pickup_reported:
                ride.pickup_at = min(ride.pickup_at, time - ride.ticket.ride_s)
            if time >= record.position_time and not (order.open_ended and record.sends_positions):
                record.lat, record.lon, record.position_time = order.dropoff_lat, order.dropoff_lon, time
                self._plans.follow_position(record)
        else:
            ride.pickup_reported, ride.pickup_at = True, time
        if ride.stage == "inferred" and kind == "dropoff":
            del record.past_rides[order.order_id]
            ride.stage = "on_board"
            self._rides.complete(record, ride, now)
        elif ride.stage == "inferred" and time < ride.dropoff_at:
            self._rides.complete(record, ride, now)
        elif ride.stage != "disputed":
            ride.stage = "disputed"
            record.pauses.pop("move", None)  # Its check took the car to be empty.
            late = LatePickup(order.order_id, record.driver.driver_id, order.pickup_lat, order.pickup_lon)
            self._context.send_to_zone(order, late)

    def on_recall(self, record: DriverRecord, recall: Recall, now: float) -> None:
        """Give up an order whose rider is in another car, or say why not."""
        if ride := withdrawable(record, recall.late.order_id):
            self._rides.release(record, ride, RECALLED, now)
        else:
            refuse_recall(self._context, record, recall)

    def on_ruling(self, record: DriverRecord, ruling: Ruling, now: float) -> None:
        """Give the driver the order after all, unless another reported its pickup first."""
        context, ride = self._context, record.past_rides.pop(ruling.order_id)
        if ruling.stands:
            self._give(record, ride, ruling, now)
        else:
            context.output.counts["disputed", "pickup"] += 1
            event = PickedUp(ruling.driver_id, ride.pickup_at, ruling.order_id, run=context.run)
            context.output.dead.append((event, RECALLED))
        self._review(record, now)

    def _give(self, record: DriverRecord, ride: RideRecord, ruling: Ruling, now: float) -> None:
        context = self._context
        # It will seek no other driver, and the lists of those that it has had since could overfill the record.
        ticket = ruling.ticket or ride.ticket
        trip_version = max(ticket.trip_version, ruling.trip_version)
        ride.ticket = replace(ticket, declined_by=(), left_by=(), trip_version=trip_version)
        ride.stage = "on_board"
        record.trips_begun += 1
        if ride.dropoff_reported:
            self._plans.drive(record, record.driver.plan, now)
        else:
            self._take_aboard(record, ride, now)
        if ruling.ticket:
            self._rides.announce(record, ride, now, context.zone_of(ride.ticket.order), "driver", None)
        self._rides.tell(record, ride, now)
        if ride.dropoff_reported:
            self._rides.complete(record, ride, now)

    def _take_aboard(self, record: DriverRecord, ride: RideRecord, now: float) -> None:
        """Put the rider's drop-off first in the plan, and release the pickups that then no longer fit."""
        context, order = self._context, ride.ticket.order
        left_at = ride.pickup_at + context.stops.after("pickup")
        dropoff = on_board(stops_of(order, ride.ticket.ride_s, context.settings)[1], left_at)
        if ride.pickup_at >= record.position_time:
            record.lat, record.lon, record.position_time = order.pickup_lat, order.pickup_lon, ride.pickup_at
        self._plans.follow_position(record)
        undecided = {each.ticket.order.order_id: each for each in waiting_rides(record)}
        for order_id, other in list(undecided.items()):
            present = (dropoff, *stops_but(record.driver.plan, undecided))
            del undecided[order_id]
            stops = (dropoff, *stops_but(record.driver.plan, undecided))
            if not context.traits.takes_busy_drivers or self._plans.breaks_promise(
                record, stops, present, now
            ):
                self._rides.release(record, other, "driver_loaded", now)
        self._plans.drive(record, (dropoff, *record.driver.plan), now)
        ride.due_at = ride.dropoff_at = record.driver.plan[0].at
        record.rides[order.order_id] = ride

"""Setting aside an order, a driver or a message on which deciding raises an error.

This works on the stored facts alone, with no travel times, no policy and no gate, since any may be what raises.
It leaves the protocol whole: every order still gets its outcome, and whoever waits for an answer gets one. The
partition must then be restored from the changed facts.
"""

from collections.abc import Callable

from msgspec.structs import replace

from hailgrid.model import Cancel, Cancelled, Expired, Message, Offline, Order, Rejected, Released
from hailgrid.model.plan import stops_but
from hailgrid.owners.protocol import messages
from hailgrid.owners.protocol.admission import valid_id
from hailgrid.owners.protocol.messages import FAULT
from hailgrid.owners.protocol.output import Context, Unserved
from hailgrid.owners.protocol.state import NO_REQUESTS, ClosedOrder, DriverRecord, OpenOrder, State, StateKey
from hailgrid.owners.shard.approach import aim
from hailgrid.owners.shard.directory import unwrapped
from hailgrid.owners.shard.handover import end_move
from hailgrid.owners.shard.late_stops import refuse_recall
from hailgrid.owners.shard.rides import waiting_rides
from hailgrid.owners.shard.standing import fleet_record, state_of


class SetAside:
    """Writes to the output of `context`, a new one for the partition. `stored` gives the fact under a key."""

    def __init__(self, context: Context, stored: Callable[[StateKey], State | None], now: float) -> None:
        self._context, self._stored, self._now = context, stored, now

    def fact(self, key: StateKey) -> None:
        """End a waiting order, take a driver off duty, or delete any other fact."""
        match self._find(key):
            case OpenOrder(proposed_to=None) as entry:
                self._end(entry, Expired)
            case OpenOrder() as entry:  # Its driver's shard may have given it a record already.
                self._close(entry, entry.proposed_to)
            case DriverRecord() as record if record.driver.online or waiting_rides(record):
                self._take_off_duty(record)
            case DriverRecord() as record:
                self._forget(record)
            case _:
                self._context.output.changed[key] = None

    def message(self, message: Message) -> None:
        """Do in its place the least that the protocol needs. Most messages need nothing."""
        context = self._context
        match message := unwrapped(message):
            case Order() if valid_id(message.order_id) and context.zone_of(message) == context.index:
                known = self._find(("order", message.order_id))
                if known is None or (isinstance(known, ClosedOrder) and known.state == "expected"):
                    self._end(OpenOrder.unchecked(message, self._now, NO_REQUESTS), Rejected)
            case Cancel():
                entry = self._find(("order", message.order_id))
                if isinstance(entry, OpenOrder) and entry.state != "proposed":
                    self._end(entry, Cancelled)
            case messages.Proposal():
                order_ids = tuple(ticket.order.order_id for ticket in message.tickets)
                context.send(message.zone, messages.Verdict(message.driver_id, order_ids, FAULT))
            case messages.Verdict():
                self._settle(message)
            case messages.Move():
                end_move(context, message, FAULT)
            case messages.Reopen():
                self._end(OpenOrder(message.ticket, self._now), Expired)
            case messages.Ended():
                closed = self._find(("order", message.order_id))
                if isinstance(closed, ClosedOrder) and closed.driver_id == message.driver_id:
                    context.output.changed["order", closed.order_id] = replace(
                        closed, closed_at=self._now, stage="completed", trip_version=message.trip_version
                    )
            case messages.LatePickup() | messages.NotRecalled():
                self._rule(
                    message if isinstance(message, messages.LatePickup) else message.late, stands=False
                )
            case messages.SnapshotRequest():
                context.send(message.zone, messages.SnapshotEnd(context.index, message.incarnation))
            case Offline() | messages.Withdraw() | messages.Recall() | messages.Ruling():
                self._answer_without_driver(message)

    def _answer_without_driver(
        self, message: Offline | messages.Withdraw | messages.Recall | messages.Ruling
    ) -> None:
        """The driver must not stay as it is. Its orders go back to their zones, which know what was asked of them."""
        context, record = self._context, self._find(("driver", message.driver_id))
        if isinstance(record, DriverRecord):
            self._take_off_duty(record)
            if isinstance(message, messages.Ruling):
                record.past_rides.pop(message.order_id, None)
                record.driver = replace(record.driver, held=bool(record.past_rides))
        if isinstance(message, messages.Ruling) and message.ticket:
            context.send_to_zone(message.ticket.order, messages.Reopen(message.ticket, FAULT))
        elif isinstance(message, messages.Recall):
            refuse_recall(context, record if isinstance(record, DriverRecord) else None, message)

    def _find(self, key: StateKey) -> State | None:
        changed = self._context.output.changed
        return changed[key] if key in changed else self._stored(key)

    def _settle(self, verdict: messages.Verdict) -> None:
        for order_id in verdict.order_ids:
            entry = self._find(("order", order_id))
            if not isinstance(entry, OpenOrder):
                continue
            if verdict.refusal:
                self._end(entry, Expired)
                continue
            self._close(entry, verdict.driver_id)
            if entry.requests.cancel is not None:
                withdraw = messages.Withdraw(verdict.driver_id, order_id, entry.requests.cancel)
                self._context.send_to_shard(verdict.driver_id, withdraw)

    def _end(self, entry: OpenOrder, kind: Unserved) -> None:
        self._context.tell_unserved(entry, kind, FAULT, self._now)
        closed = self._close(entry, None)
        if late := closed.requests.late_pickup:
            closed.requests = replace(closed.requests, late_pickup=None)
            self._rule(late, stands=True, trip_version=closed.trip_version)

    def _close(self, entry: OpenOrder, driver_id: str | None) -> ClosedOrder:
        context, closed = self._context, ClosedOrder.of(entry, self._now, driver_id)
        if isinstance(known := self._find(("order", closed.order_id)), OpenOrder | ClosedOrder):
            closed.requests = known.requests
        context.output.changed["order", closed.order_id] = closed
        for zone in context.region if isinstance(known, OpenOrder) else ():
            context.send(zone, messages.GuestGone(closed.order_id))
        return closed

    def _rule(self, late: messages.LatePickup, *, stands: bool, trip_version: int = 0) -> None:
        ruling = messages.Ruling(late.driver_id, late.order_id, stands, None, trip_version)
        self._context.send_to_shard(late.driver_id, ruling)

    def _take_off_duty(self, record: DriverRecord) -> None:
        """Release the orders that it has yet to pick up. Riders on board stay, and a new `online` brings it back."""
        context, now, waiting = self._context, self._now, waiting_rides(record)
        record.past_rides = {key: ride for key, ride in record.past_rides.items() if ride.stage == "disputed"}
        driver = record.driver = replace(
            record.driver,
            version=record.driver.version + 1,
            plan=stops_but(record.driver.plan, {ride.ticket.order.order_id for ride in waiting}),
            heading=None,
            rank_entry=None,
            online=False,
            held=bool(record.past_rides),
        )
        for ticket in (ride.ticket for ride in waiting):
            order_id, new_plan = (
                ticket.order.order_id,
                (driver.driver_id, driver.plan, driver.origin, driver.version),
            )
            del record.rides[order_id]
            context.output.records.append(
                Released(order_id, now, ticket.attempt, FAULT, ticket.nearest_s, *new_plan)
            )
            left_by = (*ticket.left_by, driver.driver_id)
            again = replace(ticket, attempt=ticket.attempt + 1, nearest_s=None, since=now, left_by=left_by)
            context.send_to_zone(ticket.order, messages.Reopen(again, FAULT))
        for zone in record.zones:
            context.send(zone, messages.DriverGone(driver.driver_id))
        record.zones, record.pauses, record.silent = (), {}, False
        record.rank_stay = record.doubt = record.leg = record.inferred_leg = None
        aim(record, afresh=True)
        context.save_driver(record)
        context.output.drivers[driver.driver_id] = fleet_record(record, state_of(record), now, context.run)

    def _forget(self, record: DriverRecord) -> None:
        """It raises even off duty. Its riders are taken as delivered, as for any driver who is forgotten."""
        context, driver = self._context, record.driver
        for ride in record.rides.values():
            if trip := context.tell_trip(ride, self._now, "completed", FAULT, driver_id=driver.driver_id):
                trip.inferred = True
            context.tell_zone_of_end(record, ride, "completed")
        context.forget_driver(driver.driver_id, driver.version)

"""The life of a zone's own orders, from arrival until a driver has them, and what is remembered of them then."""

import math
from collections import deque

from msgspec.structs import replace

from hailgrid.candidates import Candidates
from hailgrid.model import Cancelled, Expired, Order, Rejected
from hailgrid.owners.protocol.admission import MAX_AHEAD_S, order_fault, ride_fault, valid_id
from hailgrid.owners.protocol.messages import (
    DECLINED,
    STALE,
    Ended,
    Guest,
    GuestGone,
    Reopen,
    Ticket,
    Verdict,
)
from hailgrid.owners.protocol.output import Context, Unserved
from hailgrid.owners.protocol.routing import guest_reach_m
from hailgrid.owners.protocol.sizes import NAMES_BYTES, size_of
from hailgrid.owners.protocol.state import MEMORY_S, NO_REQUESTS, ClosedOrder, OpenOrder, Requests
from hailgrid.owners.protocol.timers import AT_ONCE, Timers
from hailgrid.owners.zone.booked import BookedOrders
from hailgrid.owners.zone.expiry import why_expired
from hailgrid.owners.zone.journal import Journal
from hailgrid.owners.zone.waiting import WaitingOrders
from hailgrid.pricing import Surge
from hailgrid.rules.ways import order_metres, order_seconds
from hailgrid.schedule import pickup_deadline


class OrderBook:
    """A zone's orders. One is booked until its time nears, open while it waits or has a proposal out, and closed
    once it has a driver or ends.

    A closed order is remembered until an hour after its real end. While a proposal is out, nothing else may
    happen to the order: its requests and its expiry wait for the verdict.
    """

    def __init__(
        self,
        context: Context,
        candidates: Candidates,
        waiting: WaitingOrders,
        journal: Journal,
        horizon_s: float | None,
    ) -> None:
        self.booked = BookedOrders(candidates, horizon_s)
        self.open: dict[str, OpenOrder] = {}
        self.closed: dict[str, ClosedOrder] = {}
        self.expiries = Timers()
        self._context, self._candidates, self._waiting, self._journal = context, candidates, waiting, journal
        self.surge = Surge(candidates.history, context.tariff.surge_cap, candidates.all_drivers)
        self._guest_reach_m = guest_reach_m(context.settings, context.travel)
        self._closing_order: deque[ClosedOrder] = deque()
        self._untold: set[str] = set()
        """The orders that `retell` had to pass over, as their proposals were out."""

    def restore(self, opened: list[OpenOrder], closed: list[ClosedOrder], now: float) -> None:
        """Take back what was stored."""
        everything: list[OpenOrder | ClosedOrder] = [*opened, *closed]
        for stored in everything:
            if stored.cancelled:
                stored.cancelled, stored.requests = False, Requests(cancel="cancelled_by_rider")
        closed = sorted(closed, key=lambda order: (order.closed_at, order.order_id))
        self.closed = {order.order_id: order for order in closed}
        self._closing_order.extend(order for order in closed if order.state != "under_way")
        for entry in sorted(opened, key=lambda entry: (entry.since, entry.ticket.order.order_id)):
            self.booked.seek(entry.ticket.order, now)
            if entry.booked:
                self.booked.keep(entry)
                continue
            self.open[entry.ticket.order.order_id] = entry
            if entry.state == "waiting":
                self._show(entry, now)

    def find(self, order_id: str) -> OpenOrder | ClosedOrder | None:
        """What is known of an order."""
        return self.open.get(order_id) or self.closed.get(order_id) or self.booked.entries.get(order_id)

    def place(self, order: Order, now: float) -> bool:
        """An order arrives, perhaps not for the first time. Says whether it is new."""
        context, order_id = self._context, order.order_id
        known = self.find(order_id)
        if known and known.state != "expected":
            context.ignore("repeated_order")
            return False
        if not valid_id(order_id):
            context.output.dead.append((order, "bad_id"))
        elif order.time <= context.marks.forgotten_order_time:
            context.output.dead.append((order, "too_old_to_tell_from_a_repeat"))
        elif known and known.requests.cancel is not None:
            self.finish(
                OpenOrder.unchecked(order, now, known.requests), Cancelled, known.requests.cancel, now
            )
        elif fault := order_fault(order, now, context.travel, context.areas):
            self.finish(
                OpenOrder.unchecked(order, now, known.requests if known else NO_REQUESTS),
                Rejected,
                fault,
                now,
            )
        else:
            self._admit(order, known.requests if known else NO_REQUESTS, now)
        return True

    def _admit(self, order: Order, requests: Requests, now: float) -> None:
        travel = self._context.travel
        ride_s, ride_m = order_seconds(order, travel), order_metres(order, travel)
        surge = order.surge
        if order.price is None:
            surge = (
                1.0 if order.is_booking else self.surge.multiplier(order.pickup_lat, order.pickup_lon, now)
            )
            order = replace(order, price=self._context.tariff.price(order, ride_m, ride_s, surge))
        ticket = Ticket(order, ride_s, ride_m=round(ride_m, 1), surge=surge)
        entry = OpenOrder(ticket, min(order.time, now), requests=requests)
        if fault := ride_fault(order, ride_s, None if surge is None else order.price):
            return self.finish(entry, Rejected, fault, now)
        if self.deadline(entry) < now:
            return self.finish(entry, Expired, "stale_on_arrival", now)
        return self._enter(entry, now, new=True)

    def reopen(self, reopen: Reopen, now: float) -> OpenOrder:
        """A released order waits again."""
        ticket = replace(reopen.ticket, reserved_for=None) if reopen.reason == "operator" else reopen.ticket
        entry = OpenOrder(ticket, now if ticket.since is None else min(ticket.since, now))
        # An order on its way to a driver who is held for it must not go back to sleep.
        self._enter(entry, now, reason=reopen.reason, at_once=reopen.transfer is not None)
        self._end_if_shunned(entry, now)
        return entry

    def rewrite(self, entry: OpenOrder, ticket: Ticket, now: float) -> None:
        """Give a waiting order new terms."""
        if ticket is not entry.ticket:
            entry.ticket = ticket
            self._enter(entry, now)

    def note_nearest(self, order_id: str, seconds: float) -> None:
        """Let an open order remember how far away its nearest driver was, unless it does already."""
        if (entry := self.open.get(order_id)) and entry.ticket.nearest_s is None:
            entry.ticket = replace(entry.ticket, nearest_s=round(seconds, 3))
            self._save(entry)

    def wake(self, now: float) -> bool:
        """Open the bookings that are due. Says whether there were any."""
        due = self.booked.due(now)
        for entry in due:
            self._open(entry, now)
        return bool(due)

    def open_booking(self, entry: OpenOrder, now: float) -> None:
        """Open a booking that is due, though the car that is kept for it cannot leave yet."""
        self.booked.take(entry.ticket.order.order_id)
        self._open(entry, now)

    def note_risk(self, entry: OpenOrder, at_risk: bool, now: float) -> None:
        """Say on a booking's trip whether no car can meet it, if that is news."""
        if at_risk != entry.at_risk:
            entry.at_risk = at_risk
            if at_risk:
                self._context.output.counts["at_risk", "booking"] += 1
            self._context.tell_trip(entry, now, "booked" if entry.booked else "waiting")
            self._save(entry)

    def note(self, entry: OpenOrder | ClosedOrder, requests: Requests, now: float) -> OpenOrder | ClosedOrder:
        """Store an order's requests. A closed one is remembered afresh, in case a release is on its way."""
        if isinstance(entry, ClosedOrder):
            return self._remember(replace(entry, closed_at=now, requests=requests))
        entry.requests = requests
        self._save(entry)
        return entry

    def propose(self, order_id: str, driver_id: str, now: float, *, matched: bool) -> OpenOrder:
        """Set an order aside until the verdict. It is `matched` if the policy chose the driver."""
        if booked := self.booked.take(order_id):
            self._open(booked, now)
        entry = self.open[order_id]
        entry.proposed_to = driver_id
        self._waiting.hide(order_id, matched=matched)
        self.expiries.cancel(order_id)
        self._save(entry)
        return entry

    def settle(self, verdict: Verdict, now: float) -> None:
        """Act on a verdict."""
        for order_id in verdict.order_ids:
            entry = self.open[order_id]
            entry.proposed_to, ticket = None, entry.ticket
            if verdict.refusal is None:
                self.close(entry, now, verdict.driver_id)
                continue
            if order_id in self._untold:
                self._context.tell_trip(entry, now, "waiting", is_repeat=True)
            if verdict.refusal == DECLINED and len(verdict.order_ids) == 1:
                entry.ticket = replace(ticket, declined_by=(*ticket.declined_by, verdict.driver_id))
            elif verdict.refusal != STALE:
                self._waiting.avoid(order_id, verdict.driver_id, now)
            self._save(entry)
            self._show(entry, now, refused=True)
            self._end_if_shunned(entry, now)
        self._untold.difference_update(verdict.order_ids)

    def _end_if_shunned(self, entry: OpenOrder, now: float) -> None:
        """An order never goes back to a driver who declined it, so it ends when it can remember no more."""
        if entry.ticket.declined_by and size_of(entry.ticket.declined_by) > NAMES_BYTES:
            self.finish(entry, Expired, "declined_too_often", now)

    def end(self, ended: Ended, now: float) -> None:
        """An order's driver is done with it, so the hour for which it is remembered begins."""
        closed = self.closed.get(ended.order_id)
        if closed is None or closed.driver_id != ended.driver_id:
            return
        closed = replace(closed, closed_at=now, trip_version=max(closed.trip_version, ended.trip_version))
        closed.driver_id, closed.stage = (
            (None, None) if ended.how == "cancelled" else (ended.driver_id, ended.how)
        )
        self._remember(closed)

    def expire(self, due_by: float, now: float) -> None:
        """End the waiting orders whose deadline is no later than `due_by`, or one step's worth of them."""
        for order_id in self.expiries.fire(due_by, AT_ONCE):
            self._waiting.bring_back(order_id, now)
            reason = why_expired(self.open[order_id], self._waiting.slot_of(order_id), self._candidates, now)
            self.finish(self.open[order_id], Expired, reason, now)

    def forget(self, now: float) -> None:
        """Drop the orders that ended more than an hour ago."""
        context, queue = self._context, self._closing_order
        while queue and queue[0].closed_at < now - MEMORY_S:
            closed = queue.popleft()
            if self.closed.get(closed.order_id) is closed:
                del self.closed[closed.order_id]
                context.output.changed["order", closed.order_id] = None
                if closed.requests.override and closed.requests.override_waits:
                    context.output.dead.append((closed.requests.override, "unknown_order"))
                if closed.order_time is not None and closed.order_time > context.marks.forgotten_order_time:
                    context.marks.forgotten_order_time = min(
                        closed.order_time, closed.closed_at + MAX_AHEAD_S
                    )
                    context.save_marks()
                if closed.trip_version > context.marks.forgotten_trip_version:
                    context.marks.forgotten_trip_version = closed.trip_version
                    context.save_marks()

    def retell(self, now: float) -> None:
        """Say again what has been said of every open order. A shard may have said more of one that is proposed."""
        for order_id, entry in (self.booked.entries | self.open).items():
            if entry.state == "proposed":
                self._untold.add(order_id)
            else:
                self._context.tell_trip(entry, now, entry.state, is_repeat=True)

    def snapshot(self, zone: int) -> None:
        """Send a neighbour all its guests."""
        for entry in self.open.values():
            if zone in self._hosts(entry.ticket.order):
                self._context.send(zone, Guest(entry.ticket))

    def deadline(self, entry: OpenOrder) -> float:
        """When an order expires if it has no driver."""
        settings, order = self._context.settings, entry.ticket.order
        pickup_by = pickup_deadline(order, settings)
        return min(
            max(entry.since, order.pickup_after or entry.since) + settings.expire_after_s,
            math.inf if pickup_by is None else pickup_by,
            math.inf if order.dropoff_by is None else order.dropoff_by - entry.ticket.ride_s,
        )

    def _hosts(self, order: Order) -> list[int]:
        context = self._context
        if context.grid.zones == 1 or not self._guest_reach_m:
            return []
        zones = context.grid.zones_within(order.pickup_lat, order.pickup_lon, self._guest_reach_m)
        return [zone for zone in zones if zone != context.index]

    def _enter(
        self,
        entry: OpenOrder,
        now: float,
        *,
        new: bool = False,
        reason: str | None = None,
        at_once: bool = False,
    ) -> None:
        """Open an order that has come, come back or been changed, or keep it as a booking."""
        order = entry.ticket.order
        if closed := self.closed.pop(order.order_id, None):
            entry.requests = closed.requests
        look_at = (
            now if at_once or order.pickup_after is None else self.booked.look_on_arrival(entry.ticket, now)
        )
        if look_at <= now:
            self.booked.take(order.order_id)
            self._open(entry, now, new=new, reason=reason)
            return
        self._leave_open(order)
        self.booked.seek(order, now)
        entry.booked = True
        self.booked.keep(entry, look_at)
        self._save(entry)
        self._context.tell_trip(entry, now, "booked", reason)

    def _open(self, entry: OpenOrder, now: float, *, new: bool = False, reason: str | None = None) -> None:
        order = entry.ticket.order
        new |= entry.booked and entry.ticket.attempt == 1  # Forecasts count a booking when it opens.
        if new:
            self._journal.add_order(entry.ticket, now)
        entry.booked = False
        if order.pickup_after is not None:
            self.booked.seek(order, now)
        self.open[order.order_id] = entry
        self._save(entry)
        self._show(entry, now)
        self._context.tell_trip(entry, now, "waiting", reason)
        for zone in self._hosts(order):
            self._context.send(zone, Guest(entry.ticket, new))

    def _show(self, entry: OpenOrder, now: float, *, refused: bool = False) -> None:
        self._waiting.show(entry.ticket, now, refused=refused)
        self.expiries.set(entry.ticket.order.order_id, self.deadline(entry))

    def _save(self, entry: OpenOrder) -> None:
        self._context.output.changed["order", entry.ticket.order.order_id] = entry

    def finish(self, entry: OpenOrder, kind: Unserved, reason: str, now: float) -> None:
        """End an order that has no driver."""
        self._context.tell_unserved(entry, kind, reason, now)
        self.close(entry, now, None)

    def close(self, entry: OpenOrder, now: float, driver_id: str | None) -> None:
        """An order waits no more: it has this driver, or has ended."""
        if entry.ticket.order.pickup_after is not None:
            self.booked.end(entry.ticket.order.order_id, now)
        self._leave_open(entry.ticket.order)
        self._remember(ClosedOrder.of(entry, now, driver_id))

    def _leave_open(self, order: Order) -> None:
        if self.open.pop(order.order_id, None):
            self.expiries.cancel(order.order_id)
            self._waiting.forget(order.order_id)
            for zone in self._hosts(order):
                self._context.send(zone, GuestGone(order.order_id))

    def _remember(self, closed: ClosedOrder) -> ClosedOrder:
        self.closed[closed.order_id] = self._context.output.changed["order", closed.order_id] = closed
        if closed.state != "under_way":
            self._closing_order.append(closed)
        return closed

"""The life of a zone's own orders, from arrival to outcome."""

import math
from collections import deque

from msgspec.structs import replace

from hailgrid.candidates import Candidates
from hailgrid.history import Arrival
from hailgrid.model import Cancel, Cancelled, Expired, Order, Rejected
from hailgrid.owners.admission import order_fault, time_fault, valid_id
from hailgrid.owners.journal import Journal
from hailgrid.owners.messages import STALE, Guest, GuestGone, Ticket, Verdict, Withdraw
from hailgrid.owners.output import Context
from hailgrid.owners.routing import guest_reach_m, shard_of
from hailgrid.owners.state import MEMORY_S, ClosedOrder, OpenOrder
from hailgrid.owners.timers import Timers
from hailgrid.pricing import Pricing
from hailgrid.schedule import pickup_deadline

AVOID_S = 10.0
"""How long an order is kept from a driver whose shard found that it would break a promise."""


class OrderBook:
    """An order is open while it waits or has a proposal out, and is then remembered as closed for an hour.

    While a proposal is out, nothing else may happen to the order: a cancel or its expiry waits for the verdict.
    """

    def __init__(self, context: Context, candidates: Candidates, journal: Journal) -> None:
        self.open: dict[str, OpenOrder] = {}
        self.closed: dict[str, ClosedOrder] = {}
        self.expiries, self.avoidances = Timers(), Timers()
        self._context, self._candidates, self._journal = context, candidates, journal
        self._pricing = Pricing(candidates)
        self._guest_reach_m = guest_reach_m(context.settings, context.travel)
        self._slots: dict[str, int] = {}
        self._avoided: dict[str, tuple[str, ...]] = {}
        self._closing_order: deque[ClosedOrder] = deque()

    def restore(self, opened: list[OpenOrder], closed: list[ClosedOrder]) -> None:
        """Take back what was stored."""
        self._closing_order.extend(sorted(closed, key=lambda order: (order.closed_at, order.order_id)))
        self.closed = {order.order_id: order for order in self._closing_order}
        for entry in sorted(opened, key=lambda entry: (entry.since, entry.ticket.order.order_id)):
            self.open[entry.ticket.order.order_id] = entry
            if entry.proposed_to is None:
                self._show(entry)

    def place(self, order: Order, now: float) -> None:
        """An order arrives, perhaps not for the first time."""
        context, order_id = self._context, order.order_id
        known = self.closed.get(order_id)
        if order_id in self.open or (known and known.order_time is not None):
            context.ignore("repeated_order")
        elif not valid_id(order_id):
            context.output.dead.append((order, "bad_id"))
        elif known:
            self._finish(Ticket(order, 0.0), Cancelled, "cancelled_by_rider", now)
        elif order.time <= context.marks.forgotten_order_time:
            context.output.dead.append((order, "too_old_to_tell_from_a_repeat"))
        elif fault := order_fault(order, now, context.travel):
            self._finish(Ticket(order, 0.0), Rejected, fault, now)
        else:
            self._admit(order, now)

    def _admit(self, order: Order, now: float) -> None:
        ride_s = self._context.travel.seconds(
            order.pickup_lat, order.pickup_lon, order.dropoff_lat, order.dropoff_lon
        )
        if order.dropoff_by is not None and order.time + ride_s > order.dropoff_by:
            return self._finish(Ticket(order, ride_s), Rejected, "dropoff_by_too_soon", now)
        if order.price is None:
            price = self._pricing.price(order, ride_s, now)
            if order.willing_to_pay is not None and price > order.willing_to_pay:
                return self._finish(Ticket(order, ride_s), Rejected, "price_too_high", now)
            order = replace(order, price=price)
        entry = OpenOrder(Ticket(order, ride_s), min(order.time, now))
        if self._deadline(entry) < now:
            return self._finish(entry.ticket, Expired, "stale_on_arrival", now)
        self._journal.add("orders", Arrival(now, order.pickup_lat, order.pickup_lon, ride_s))
        return self._open(entry, new=True)

    def cancel(self, cancel: Cancel, now: float) -> None:
        """The rider gives up, at whatever point the order has reached."""
        context, order_id = self._context, cancel.order_id
        entry, closed = self.open.get(order_id), self.closed.get(order_id)
        if fault := time_fault(cancel.time, now) or (None if valid_id(order_id) else "bad_id"):
            context.output.dead.append((cancel, fault))
        elif entry and entry.proposed_to is None:
            self._finish(entry.ticket, Cancelled, "cancelled_by_rider", now)
        elif entry and not entry.cancelled:
            entry.cancelled = True
            self._save(entry)
        elif not entry and not closed:
            self._remember(ClosedOrder(order_id, cancel.pickup_lat, cancel.pickup_lon, now, None, None, True))
        elif closed and closed.driver_id is not None and not closed.cancelled:
            self._withdraw(closed, now)
        else:
            context.ignore("cancel_of_finished_order")

    def reopen(self, ticket: Ticket, now: float) -> None:
        """A released order waits again, unless its cancel crossed the release."""
        closed = self.closed.pop(ticket.order.order_id, None)
        if closed and closed.cancelled:
            self._finish(ticket, Cancelled, "cancelled_by_rider", now)
        else:
            self._open(OpenOrder(ticket, now), new=False)

    def propose(self, order_id: str, driver_id: str) -> OpenOrder:
        """Set an order aside until the verdict."""
        entry = self.open[order_id]
        entry.proposed_to = driver_id
        self._candidates.remove_order(self._slots.pop(order_id), matched=True)
        self.expiries.cancel(order_id)
        self._save(entry)
        return entry

    def settle(self, verdict: Verdict, now: float) -> None:
        """Act on a verdict, and on any cancel that waited for it."""
        for order_id in verdict.order_ids:
            entry = self.open[order_id]
            entry.proposed_to = None
            if verdict.refusal is None:
                closed = self._close(entry.ticket.order, now, verdict.driver_id)
                if entry.cancelled:
                    self._withdraw(closed, now)
            elif entry.cancelled:
                self._finish(entry.ticket, Cancelled, "cancelled_by_rider", now)
            else:
                if verdict.refusal != STALE:
                    self._avoided[order_id] = (*self._avoided.get(order_id, ()), verdict.driver_id)
                    self.avoidances.set(order_id, now + AVOID_S)
                self._save(entry)
                self._show(entry, refused=True)

    def end_avoidances(self, now: float) -> None:
        """Let orders try the drivers they avoided again."""
        for order_id in self.avoidances.fire(now):
            del self._avoided[order_id]
            if order_id in self._slots:
                self._candidates.remove_order(self._slots[order_id])
                self._show(self.open[order_id])

    def expire(self, due_by: float, now: float) -> None:
        """End the waiting orders whose deadline is no later than `due_by`."""
        for order_id in self.expiries.fire(due_by):
            ticket = self.open[order_id].ticket
            in_reach = len(self._candidates.drivers_near(self._slots[order_id], now, 1)[0])
            reason = (
                "not_matched_in_time" if in_reach or ticket.nearest_s is not None else "no_driver_in_reach"
            )
            self._finish(ticket, Expired, reason, now)

    def forget(self, now: float) -> None:
        """Drop the orders that closed more than an hour ago."""
        context, queue = self._context, self._closing_order
        while queue and queue[0].closed_at < now - MEMORY_S:
            closed = queue.popleft()
            if self.closed.get(closed.order_id) is closed:
                del self.closed[closed.order_id]
                context.output.changed["order", closed.order_id] = None
                if closed.order_time is not None and closed.order_time > context.marks.forgotten_order_time:
                    context.marks.forgotten_order_time = min(closed.order_time, closed.closed_at)
                    context.save_marks()

    def snapshot(self, zone: int) -> None:
        """Send a neighbour all its guests."""
        for entry in self.open.values():
            if zone in self._hosts(entry.ticket.order):
                self._context.send(zone, Guest(entry.ticket))

    def _deadline(self, entry: OpenOrder) -> float:
        settings, order = self._context.settings, entry.ticket.order
        pickup_by = pickup_deadline(order, settings)
        return min(
            entry.since + settings.expire_after_s,
            math.inf if pickup_by is None else pickup_by,
            math.inf if order.dropoff_by is None else order.dropoff_by - entry.ticket.ride_s,
        )

    def _hosts(self, order: Order) -> list[int]:
        context = self._context
        if context.grid.zones == 1 or not self._guest_reach_m:
            return []
        zones = context.grid.zones_within(order.pickup_lat, order.pickup_lon, self._guest_reach_m)
        return [zone for zone in zones if zone != context.index]

    def _open(self, entry: OpenOrder, *, new: bool) -> None:
        self.open[entry.ticket.order.order_id] = entry
        self._save(entry)
        self._show(entry)
        for zone in self._hosts(entry.ticket.order):
            self._context.send(zone, Guest(entry.ticket, new))

    def _show(self, entry: OpenOrder, *, refused: bool = False) -> None:
        ticket, order_id = entry.ticket, entry.ticket.order.order_id
        barred = ticket.declined_by + self._avoided.get(order_id, ())
        self._slots[order_id] = self._candidates.add_order(
            ticket.order, ticket.ride_s, barred=barred, refused=refused
        )
        self.expiries.set(order_id, self._deadline(entry))

    def _save(self, entry: OpenOrder) -> None:
        self._context.output.changed["order", entry.ticket.order.order_id] = entry

    def _finish(
        self, ticket: Ticket, kind: type[Cancelled | Expired | Rejected], reason: str, now: float
    ) -> None:
        context = self._context
        context.output.records.append(
            kind(ticket.order.order_id, now, ticket.attempt, reason, ticket.nearest_s, run=context.run)
        )
        self._close(ticket.order, now, None)

    def _close(self, order: Order, now: float, driver_id: str | None) -> ClosedOrder:
        order_id = order.order_id
        if self.open.pop(order_id, None):
            self.expiries.cancel(order_id)
            if self._avoided.pop(order_id, None):
                self.avoidances.cancel(order_id)
            if order_id in self._slots:
                self._candidates.remove_order(self._slots.pop(order_id))
            for zone in self._hosts(order):
                self._context.send(zone, GuestGone(order_id))
        return self._remember(
            ClosedOrder(order_id, order.pickup_lat, order.pickup_lon, now, order.time, driver_id)
        )

    def _remember(self, closed: ClosedOrder) -> ClosedOrder:
        self.closed[closed.order_id] = self._context.output.changed["order", closed.order_id] = closed
        self._closing_order.append(closed)
        return closed

    def _withdraw(self, closed: ClosedOrder, now: float) -> None:
        """Pass a cancel on to the driver's shard. It is remembered afresh, in case a release is on its way."""
        assert closed.driver_id is not None
        self._remember(replace(closed, closed_at=now, cancelled=True))
        shard = shard_of(closed.driver_id, self._context.grid.zones)
        self._context.send(shard, Withdraw(closed.driver_id, closed.order_id))

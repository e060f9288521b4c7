"""A zone's side of what is asked or reported about an order: cancels, changes, overrides and late pickups."""

from msgspec.structs import replace

from hailgrid.model import Cancel, Cancelled, Change, Override
from hailgrid.owners.protocol.admission import change_fault, override_fault, time_fault, valid_id
from hailgrid.owners.protocol.changes import changed
from hailgrid.owners.protocol.messages import Amend, LatePickup, NotRecalled, Recall, Ruling, Withdraw
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import NO_REQUESTS, ClosedOrder, OpenOrder, Requests
from hailgrid.owners.zone.orders import OrderBook
from hailgrid.owners.zone.proposer import Proposer

CANCEL_REASONS = ("no_show", "operator")
"""Any other is taken as `cancelled_by_rider`, so that a cancel never fails for its reason."""


class RequestRouter:
    """Applies each request to a waiting order, or passes it to the shard of the order's driver.

    A request is stored with its order. One that overtakes the order, or comes while a proposal is out, waits.
    One that crosses a release is applied when the order is back.
    """

    def __init__(self, context: Context, orders: OrderBook, proposer: Proposer) -> None:
        self._context, self._orders, self._proposer = context, orders, proposer

    def on_cancel(self, cancel: Cancel, now: float) -> None:
        if not (entry := self._entry_for(cancel, None, now)):
            return
        if entry.requests.cancel is not None or _is_over(entry):
            self._context.ignore("cancel_of_finished_order")
        else:
            reason = cancel.reason if cancel.reason in CANCEL_REASONS else "cancelled_by_rider"
            self._add(entry, replace(entry.requests, cancel=reason), Requests(cancel=reason), now)

    def on_change(self, change: Change, now: float) -> None:
        if not (entry := self._entry_for(change, change_fault(change, self._context.travel), now)):
            return
        # The destination and the time are two requests, each decided by the newest change that names it.
        parts = {}
        if change.dropoff_lat is not None:
            parts["change"] = replace(change, pickup_after=None)
        if change.pickup_after is not None:
            parts["retiming"] = replace(change, dropoff_lat=None, dropoff_lon=None)
        news = {
            name: part for name, part in parts.items() if _supersedes(part, getattr(entry.requests, name))
        }
        if not news:
            self._context.ignore("repeated_or_late_change")
        elif _is_over(entry):
            self._context.ignore("change_of_finished_order")
        else:
            self._add(entry, replace(entry.requests, **news), replace(NO_REQUESTS, **news), now)

    def on_override(self, override: Override, now: float) -> None:
        if not (entry := self._entry_for(override, override_fault(override), now)):
            return
        last = entry.requests.override
        if _supersedes(override, last):
            if last and entry.requests.override_waits:
                self._context.output.dead.append((last, "superseded"))
            requests = replace(entry.requests, override=override, override_waits=True)
            self._add(entry, requests, Requests(override=override, override_waits=True), now)
        elif override == last:
            self._context.ignore("repeated_override")
        else:
            self._context.output.dead.append((override, "superseded"))

    def on_late_pickup(self, late: LatePickup, now: float) -> None:
        entry = self._orders.find(late.order_id)
        if entry is None or entry.state == "expected":
            version = self._context.marks.forgotten_trip_version
            self._context.send_to_shard(
                late.driver_id, Ruling(late.driver_id, late.order_id, True, None, version)
            )
        elif entry.requests.late_pickup is not None:
            self._context.send_to_shard(late.driver_id, Ruling(late.driver_id, late.order_id, False))
        else:
            self._add(entry, replace(entry.requests, late_pickup=late), Requests(late_pickup=late), now)

    def on_not_recalled(self, answer: NotRecalled, now: float) -> None:
        """If the order is under way but not with that driver, its release is on its way here, and decides."""
        closed = self._orders.closed.get(answer.late.order_id)
        if closed is None or closed.requests.late_pickup != answer.late:
            return
        if answer.has_rider or closed.state == "completed":
            self._rule(closed, answer.late, now, stands=False)
        elif closed.state != "under_way":
            self._rule(closed, answer.late, now, stands=True)

    def after_end(self, order_id: str, now: float) -> None:
        """Take up a late pickup again: the answer to its recall may have overtaken the end, from another shard."""
        if (closed := self._orders.closed.get(order_id)) and (late := closed.requests.late_pickup):
            self._pass_on(closed, Requests(late_pickup=late), now)

    def pursue(self, order_id: str, now: float) -> None:
        """Act on all that has been asked of an order that has just come, come back, or had its verdict."""
        entry = self._orders.find(order_id)
        if entry is not None and entry.requests is not NO_REQUESTS:
            self._act(entry, entry.requests, now)

    def _entry_for(
        self, event: Cancel | Change | Override, fault: str | None, now: float
    ) -> OpenOrder | ClosedOrder | None:
        """The event's order, or a note that it may yet come; None if the event is a dead letter."""
        if fault := time_fault(event.time, now) or (fault if valid_id(event.order_id) else "bad_id"):
            self._context.output.dead.append((event, fault))
            return None
        return self._orders.find(event.order_id) or ClosedOrder(
            event.order_id, event.pickup_lat, event.pickup_lon, now, None
        )

    def _add(self, entry: OpenOrder | ClosedOrder, requests: Requests, news: Requests, now: float) -> None:
        self._act(self._orders.note(entry, requests, now), news, now)

    def _act(self, entry: OpenOrder | ClosedOrder, requests: Requests, now: float) -> None:
        if isinstance(entry, OpenOrder):
            if entry.state != "proposed":
                self._apply(entry, now)
        elif entry.state != "expected":
            self._pass_on(entry, requests, now)

    def _apply(self, entry: OpenOrder, now: float) -> None:
        """Apply the requests to an order that waits."""
        context, orders, requests = self._context, self._orders, entry.requests
        order_id = entry.ticket.order.order_id
        ticket = entry.ticket
        for change in requests.changes:
            ticket = changed(ticket, change, now, context.travel, context.tariff)
        orders.rewrite(entry, ticket, now)
        if late := requests.late_pickup:
            entry.requests = replace(requests, late_pickup=None)
            orders.close(entry, now, late.driver_id)
            context.send_to_shard(late.driver_id, Ruling(late.driver_id, order_id, True, entry.ticket))
            self.pursue(order_id, now)
        elif requests.cancel is not None:
            orders.finish(entry, Cancelled, requests.cancel, now)
            self.pursue(order_id, now)
        elif override := self._take_override(entry, now):
            ticket, is_far_off = entry.ticket, orders.booked.is_far_off(entry.ticket.order, now)
            if override.action == "unassign" and ticket.reserved_for is not None:
                orders.rewrite(entry, replace(ticket, reserved_for=None), now)
            elif override.action != "assign":
                context.output.dead.append((override, "not_assigned"))
            elif not is_far_off:
                self._proposer.propose_to(entry, override.driver_id or "", now, override)
            elif orders.booked.has_claims:
                orders.rewrite(entry, replace(ticket, reserved_for=override.driver_id), now)
            else:
                context.output.dead.append((override, "booked_for_later"))

    def _pass_on(self, closed: ClosedOrder, requests: Requests, now: float) -> None:
        """Send requests to the shard of the order's driver, or answer them here if the order is over."""
        context, driver_id = self._context, None if _is_over(closed) else closed.driver_id
        late = requests.late_pickup
        if driver_id is not None:
            if late:
                context.send_to_shard(driver_id, Recall(driver_id, late))
            for change in requests.changes:
                context.send_to_shard(driver_id, Amend(driver_id, change))
            if requests.cancel is not None:
                context.send_to_shard(driver_id, Withdraw(driver_id, closed.order_id, requests.cancel))
        elif late:
            self._rule(closed, late, now, stands=closed.state != "completed")
        if override := self._take_override(self._orders.closed[closed.order_id], now):
            if driver_id is None:
                context.output.dead.append((override, "order_ended"))
            else:
                context.send_to_shard(driver_id, Amend(driver_id, override))

    def _take_override(self, entry: OpenOrder | ClosedOrder, now: float) -> Override | None:
        """The override that has yet to be acted on, if any. It is acted on once."""
        requests = entry.requests
        if not requests.override_waits:
            return None
        self._orders.note(entry, replace(requests, override_waits=False), now)
        return requests.override

    def _rule(self, closed: ClosedOrder, late: LatePickup, now: float, *, stands: bool) -> None:
        """Answer a late pickup of an order whose records on the assignments topic are complete."""
        if stands:
            closed = replace(closed, driver_id=late.driver_id, stage="under_way")
        self._orders.note(closed, replace(closed.requests, late_pickup=None), now)
        self._context.send_to_shard(
            late.driver_id, Ruling(late.driver_id, late.order_id, stands, None, closed.trip_version)
        )
        if stands and closed.requests.change:
            self._context.send_to_shard(late.driver_id, Amend(late.driver_id, closed.requests.change))


def _is_over(entry: OpenOrder | ClosedOrder) -> bool:
    return entry.state in ("unserved", "completed")


def _supersedes(new: Change | Override, old: Change | Override | None) -> bool:
    return old is None or new.time > old.time or (new.time == old.time and new != old)

"""A zone: it owns the orders picked up in it, runs the policy, and proposes."""

import math

from hailgrid import model
from hailgrid.candidates import Candidates
from hailgrid.candidates.commons import Commons
from hailgrid.history import Arrival
from hailgrid.owners.protocol import messages
from hailgrid.owners.protocol.output import Context, Handlers
from hailgrid.owners.protocol.state import ClosedOrder, HistoryChunk, OpenOrder
from hailgrid.owners.zone.claimer import Claimer
from hailgrid.owners.zone.copies import Copies
from hailgrid.owners.zone.holds import Holds
from hailgrid.owners.zone.journal import Journal
from hailgrid.owners.zone.matcher import ZoneMatcher
from hailgrid.owners.zone.near_copies import NearCopies
from hailgrid.owners.zone.orders import OrderBook
from hailgrid.owners.zone.proposer import Proposer
from hailgrid.owners.zone.ranks import Ranks
from hailgrid.owners.zone.reassigner import Reassigner
from hailgrid.owners.zone.requests import RequestRouter
from hailgrid.owners.zone.rescues import Rescues
from hailgrid.owners.zone.waiting import WaitingOrders
from hailgrid.policies import PolicyFactory
from hailgrid.policies.traits import Traits
from hailgrid.settings import Settings

SNAPSHOT_PATIENCE_S = 0.5
"""How long a restored zone puts off matching for snapshots that have not come."""


class Zone:
    """`handlers` take messages in, and `advance` then decides. Its `policy` and `settings` may be a fallback's."""

    def __init__(self, context: Context, policy: PolicyFactory, settings: Settings, commons: Commons) -> None:
        self._context, self._journal, traits = context, Journal(context), Traits.of(policy)
        self.holds = holds = Holds()
        self.candidates = candidates = Candidates(settings, context.travel, self._journal.history)
        candidates.pooling, candidates.commons = traits.pooling, commons
        candidates.zone, candidates.region = context.index, context.grid.region_number(context.index)
        self._copies = copies = (
            NearCopies(candidates, holds, traits)
            if traits.nearest_drivers and context.grid.zones > 1
            else Copies(candidates, holds, traits)
        )
        waiting = WaitingOrders(candidates, holds, copies.has)
        self.orders = orders = OrderBook(context, candidates, waiting, self._journal, traits.horizon_s)
        self._rescues = Rescues(context, holds, waiting)
        self._proposer = Proposer(context, candidates, copies, waiting, orders, self._rescues)
        self._claimer = Claimer(context, orders, self._proposer)
        self._requests = RequestRouter(context, orders, self._proposer)
        self._reassigner = (
            Reassigner(context, candidates, holds, copies, waiting) if settings.reassign else None
        )
        self._ranks = (
            Ranks(context, candidates, holds, orders, self._proposer) if context.areas.ranks else None
        )
        self._matcher = ZoneMatcher(
            context,
            policy,
            candidates,
            copies,
            waiting,
            orders,
            self._proposer,
            self._reassigner,
            self._ranks,
        )
        self._touch, self.catch_up_soon = self._matcher.touch, self._matcher.catch_up_soon
        self.awaited: set[int] = set()
        """The partitions whose snapshots have yet to come."""
        self.has_more = False
        """Whether the last `advance` stopped at its limit of work. The caller may serve others before the next."""
        self._quiet_until = -math.inf
        self._blind_since = math.inf
        """Since when the policy has not seen all the copies."""
        self.handlers: Handlers = {
            model.Order: self.on_order,
            model.Cancel: self.on_cancel,
            model.Change: self.on_change,
            model.Override: self._requests.on_override,
            messages.LatePickup: self._requests.on_late_pickup,
            messages.NotRecalled: self._requests.on_not_recalled,
            messages.Reopen: self.on_reopen,
            messages.Verdict: self.on_verdict,
            messages.CanvassReply: self.on_canvass_reply,
            messages.Ended: self.on_ended,
            messages.Offers: self.on_offers,
            messages.AtRisk: self.on_at_risk,
            messages.RiskOver: self.on_risk_over,
            messages.MoveVerdict: self.on_move_verdict,
            messages.DriverCopy: self.on_copy,
            messages.DriverGone: self.on_gone,
            messages.IdlePositions: self.on_positions,
            messages.Guest: self.on_guest,
            messages.GuestGone: self.on_guest_gone,
            messages.SnapshotEnd: self.on_snapshot_end,
        }

    def restore(
        self, opened: list[OpenOrder], closed: list[ClosedOrder], chunks: list[HistoryChunk], now: float
    ) -> None:
        """Take back what was stored, and ask the region for the copies."""
        context = self._context
        self._journal.restore(chunks)
        self.orders.restore(opened, closed, now)
        for entry in opened:
            if entry.proposed_to is not None:
                self._copies.withhold(entry.proposed_to)
        context.marks.incarnation += 1
        context.save_marks()
        self.awaited = set(context.region)
        for partition in context.region:
            context.send(partition, messages.SnapshotRequest(context.index, context.marks.incarnation))
        self._touch(now, now)
        self._blind_since = now
        self._quiet_until = now + SNAPSHOT_PATIENCE_S

    def change_travel(self, now: float) -> None:
        """Go on under a new traffic model. As after a crash, a new policy is shown everything."""
        self.candidates.change_travel(self._context.travel, now)
        self._matcher.start()
        self._touch(now, now)

    def on_snapshot_end(self, end: messages.SnapshotEnd, now: float) -> None:
        if end.incarnation == self._context.marks.incarnation:
            self.awaited.discard(end.partition)
            if not self.awaited:
                self._quiet_until = -math.inf

    def on_order(self, order: model.Order, now: float) -> None:
        if self.orders.place(order, now):
            self._requests.pursue(order.order_id, now)
        self._touch(order.time, now)

    def on_cancel(self, cancel: model.Cancel, now: float) -> None:
        self._requests.on_cancel(cancel, now)
        self._touch(cancel.time, now)

    def on_change(self, change: model.Change, now: float) -> None:
        self._requests.on_change(change, now)
        self._touch(change.time, now)

    def on_reopen(self, reopen: messages.Reopen, now: float) -> None:
        order_id, transfer = reopen.ticket.order.order_id, reopen.transfer
        self._rescues.drop(order_id)
        entry = self.orders.reopen(reopen, now)
        self._requests.pursue(order_id, now)
        self._touch(now, now)
        if transfer is None or reopen.held_for is None:
            return
        if order_id in self.orders.open and entry.state == "waiting":
            self._proposer.propose_to(
                entry, transfer.to_id, now, reopen.override, transfer.plan, reopen.held_for
            )
        else:
            self._context.send_to_shard(transfer.to_id, messages.EndHold(transfer.to_id, reopen.held_for))

    def on_verdict(self, verdict: messages.Verdict, now: float) -> None:
        self._touch(self._proposer.settle(verdict, now), now)
        for order_id in verdict.order_ids:
            self._requests.pursue(order_id, now)

    def on_canvass_reply(self, reply: messages.CanvassReply, now: float) -> None:
        if self._claimer.on_reply(reply, now):
            self._touch(now, now)

    def on_ended(self, ended: messages.Ended, now: float) -> None:
        self._rescues.drop(ended.order_id)
        self.orders.end(ended, now)
        self._requests.after_end(ended.order_id, now)

    def on_offers(self, offers: messages.Offers, now: float) -> None:
        if self._reassigner:
            self._reassigner.on_offers(offers, now)

    def on_at_risk(self, risk: messages.AtRisk, now: float) -> None:
        if not isinstance(self.orders.find(risk.ticket.order.order_id), OpenOrder):
            self._rescues.note(risk, now)
            self._touch(now, now)

    def on_risk_over(self, over: messages.RiskOver, now: float) -> None:
        self._rescues.drop(over.order_id)

    def on_move_verdict(self, verdict: messages.MoveVerdict, now: float) -> None:
        self._rescues.settle(verdict, now)
        if self._reassigner:
            self._reassigner.on_verdict(verdict, now)
        for transfer in verdict.transfers:
            self._copies.restore(transfer.to_id)
        self._touch(now, now)

    def on_copy(self, copy: messages.DriverCopy, now: float) -> None:
        driver = copy.driver
        queues = self._ranks and self._ranks.put(driver.driver_id, driver)
        self._copies.put_driver(driver.driver_id, None if queues else driver)
        if copy.freed is not None:
            self._journal.add("drivers", Arrival(now, driver.lat, driver.lon, copy.freed, driver.tags))
        self._touch(now if copy.freed is None else driver.origin.time, now)

    def on_gone(self, gone: messages.DriverGone, now: float) -> None:
        if self._ranks:
            self._ranks.put(gone.driver_id, None)
        self._copies.put_driver(gone.driver_id, None)
        self._touch(now, now)

    def on_positions(self, positions: messages.IdlePositions, now: float) -> None:
        if self._ranks:
            self._ranks.move(positions)
        self._copies.move_drivers(positions)
        self._touch(now, now)

    def on_guest(self, guest: messages.Guest, now: float) -> None:
        self._copies.put_guest(guest.ticket)
        if guest.new:
            self._journal.add_order(guest.ticket, now)
        self._touch(now, now)

    def on_guest_gone(self, gone: messages.GuestGone, now: float) -> None:
        self._copies.drop_guest(gone.order_id)
        self._touch(now, now)

    def sees_order_from(self, time: float) -> bool:
        """Whether an order has waited since this time, here or as a guest."""
        own = next((entry.since for entry in self.orders.open.values()), math.inf)
        return min(own, self._copies.oldest_guest_time()) <= time

    def next_timer(self) -> float:
        """When `advance` next has work; minus infinity if it has some already."""
        at = self._matcher.next_timer()
        if at == -math.inf or self.has_more or (self._ranks and self._ranks.uncounted and not self.awaited):
            return self._quiet_until
        at = min(at, self._rescues.timers.earliest(), self._next_part_at())
        return at if at > self._quiet_until else self._quiet_until

    def advance(self, now: float) -> None:
        """Fire the timers, ask the policy, and propose. With a crowd of orders it does one part, and sets `has_more`.

        An order gets a last chance at its very deadline, or if snapshots were awaited then, when they have come.
        """
        self.orders.forget(now)
        self.has_more = False
        if now < self._quiet_until:
            return
        self._rescues.advance(now)
        self.holds.advance(now)
        if sees_all := not self.awaited:
            overdue_by = math.nextafter(min(now, self._blind_since), -math.inf)
            self.orders.expire(overdue_by, now)
            if self.orders.expiries.earliest() <= overdue_by:
                self.has_more = True  # The policy must not match those that are left.
                return
            self._blind_since = math.inf
            if self.orders.wake(now):
                self._touch(now, now)
        self._matcher.decide(now, sees_all=sees_all)
        if sees_all:
            self._claimer.advance(now)
            self.orders.expire(now, now)
            if self._ranks:
                self._ranks.count()
        self._matcher.advise(now)
        self.has_more = self._next_part_at() <= now

    def _next_part_at(self) -> float:
        """The next of the timers whose work is done in parts."""
        at = min(self._matcher.turns.next_timer(), self.holds.next_timer())
        if self.awaited:
            return at
        return min(
            at,
            self.orders.expiries.earliest(),
            self.orders.booked.timers.earliest(),
            self._claimer.next_timer(),
        )

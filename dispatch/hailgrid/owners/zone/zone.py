"""A zone: it owns the orders picked up in it, runs the policy, and proposes."""

import math
from typing import cast

from msgspec.structs import replace

from hailgrid.candidates import Candidates
from hailgrid.history import Arrival
from hailgrid.model import Cancel, Change, Driver, Order, Override, Plan, Rejected
from hailgrid.owners.protocol.messages import (
    AtRisk,
    DriverCopy,
    DriverGone,
    Ended,
    EndHold,
    Guest,
    GuestGone,
    Moves,
    MoveVerdict,
    Offers,
    Proposal,
    Reopen,
    RiskOver,
    SnapshotEnd,
    SnapshotRequest,
    Steer,
    Verdict,
)
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.routing import LEARNER
from hailgrid.owners.protocol.sizes import ROOM_BYTES, count_within
from hailgrid.owners.protocol.state import ClosedOrder, HistoryChunk, OpenOrder
from hailgrid.owners.shard.broadcast import takes_busy_drivers
from hailgrid.owners.shard.plans import stops_but
from hailgrid.owners.zone.booked import keeps_bookings
from hailgrid.owners.zone.copies import Copies
from hailgrid.owners.zone.first_call import first_call
from hailgrid.owners.zone.journal import Journal
from hailgrid.owners.zone.near_copies import NearCopies
from hailgrid.owners.zone.orders import OrderBook
from hailgrid.owners.zone.reassigner import Reassigner
from hailgrid.owners.zone.requests import RequestRouter
from hailgrid.owners.zone.rescues import Rescues
from hailgrid.owners.zone.turns import Turns
from hailgrid.owners.zone.waiting import Waiting
from hailgrid.policies import Changes, Match, PolicyFactory
from hailgrid.policies.interface import AdvisingPolicy, RejectingPolicy
from hailgrid.settings import Settings

SNAPSHOT_PATIENCE_S = 0.5
"""How long a restored zone puts off matching for snapshots that have not come."""

CATCH_UP_S = 5.0
"""How often a zone with `NearCopies` tells its policy the news, while it has nothing to decide."""


class Zone:
    """The `on_` methods take messages in; `advance` then decides. Its `settings` may be those of a fallback."""

    def __init__(self, context: Context, policy: PolicyFactory, settings: Settings) -> None:
        self._context = context
        self._decider = None if settings.policy == context.settings.policy else settings.policy
        self._journal = Journal(context)
        self.candidates = Candidates(settings, context.travel, self._journal.history)
        self.candidates.pooling = getattr(policy, "pooling", False)
        nearest = getattr(policy, "nearest_drivers", 0)
        self._copies = Copies(self.candidates, shows_busy=takes_busy_drivers(policy), by_rows=bool(nearest))
        if nearest and context.grid.zones > 1:
            self._copies = NearCopies(self.candidates, nearest)
        self._catch_up_at = -math.inf
        self._catching_up = False
        self._waiting = Waiting(self.candidates, self._copies.has)
        self._turns = Turns(self.candidates)
        self.orders = OrderBook(
            context, self.candidates, self._waiting, self._journal, getattr(policy, "horizon_s", 0.0)
        )
        self.requests = RequestRouter(context, self.orders, self._assign)
        self._rescues = Rescues(context, self._waiting)
        self.awaited: set[int] = set()
        """The partitions whose snapshots have yet to come."""
        self.has_more = False
        """Whether the last `advance` stopped at its limit of work. The caller may serve others before the next."""
        self._new_policy, self._policy = policy, policy(self.candidates)
        self._reassigner = None
        if settings.reassign:
            self._reassigner = Reassigner(context, self.candidates, self._copies, self._waiting)
            self._reassigner.start(self._policy)
        self._policy_rejects = hasattr(self._policy, "reject")
        self._repositioner = None
        self._policy_advises = settings.reposition and hasattr(policy, "advise")
        if settings.reposition and not self._policy_advises:
            from hailgrid.reposition import Repositioner  # Late, because it loads SciPy.

            self._repositioner = Repositioner(self.candidates, self._owns, self._copies.busy.values())
        self._changed_at = math.inf
        """The time of the oldest event that the policy has not seen."""
        self._wake_at = self._advise_at = math.inf
        self._quiet_until = -math.inf
        self._blind_since = math.inf
        """Since when the policy has not seen all the copies."""
        self._causes: dict[str, float] = {}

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
        for partition in sorted({LEARNER, *context.region}):
            context.send(partition, SnapshotRequest(context.index, context.marks.incarnation))
        self._changed_at = self._blind_since = now
        self._quiet_until = now + SNAPSHOT_PATIENCE_S

    def change_travel(self, now: float) -> None:
        """Go on under a new traffic model. As after a crash, a new policy is shown everything."""
        self.candidates.change_travel(self._context.travel, now)
        self._policy, self._wake_at = self._new_policy(self.candidates), math.inf
        if self._reassigner:
            self._reassigner.start(self._policy)
        self._touch(now, now)

    def on_snapshot_end(self, end: SnapshotEnd, now: float) -> None:
        if end.incarnation == self._context.marks.incarnation:
            self.awaited.discard(end.partition)
            if not self.awaited:
                self._quiet_until = -math.inf

    def on_order(self, order: Order, now: float) -> None:
        if self.orders.place(order, now):
            self.requests.pursue(order.order_id, now)
        self._touch(order.time, now)

    def on_cancel(self, cancel: Cancel, now: float) -> None:
        self.requests.on_cancel(cancel, now)
        self._touch(cancel.time, now)

    def on_change(self, change: Change, now: float) -> None:
        self.requests.on_change(change, now)
        self._touch(change.time, now)

    def on_reopen(self, reopen: Reopen, now: float) -> None:
        order_id, transfer = reopen.ticket.order.order_id, reopen.transfer
        self._rescues.drop(order_id)
        entry = self.orders.reopen(reopen, now)
        self.requests.pursue(order_id, now)
        self._touch(now, now)
        if transfer is None or reopen.held_for is None:
            return
        if order_id in self.orders.open and entry.proposed_to is None:
            self._propose(entry, transfer.to_id, now, transfer.plan, reopen.override, reopen.held_for)
        else:
            self._context.send_to_shard(transfer.to_id, EndHold(transfer.to_id, reopen.held_for))

    def on_verdict(self, verdict: Verdict, now: float) -> None:
        self.orders.settle(verdict, now)
        self._copies.restore(verdict.driver_id)
        for order_id in verdict.order_ids:
            self.requests.pursue(order_id, now)
        cause = self._causes.pop(verdict.driver_id, now)
        self._touch(cause if verdict.refusal else now, now)

    def on_ended(self, ended: Ended, now: float) -> None:
        self._rescues.drop(ended.order_id)
        self.orders.end(ended, now)

    def on_offers(self, offers: Offers, now: float) -> None:
        if self._reassigner:
            self._reassigner.on_offers(offers, now)

    def on_at_risk(self, risk: AtRisk, now: float) -> None:
        if not isinstance(self.orders.find(risk.ticket.order.order_id), OpenOrder):
            self._rescues.note(risk, now)
            self._touch(now, now)

    def on_risk_over(self, over: RiskOver, now: float) -> None:
        self._rescues.drop(over.order_id)

    def on_move_verdict(self, verdict: MoveVerdict, now: float) -> None:
        self._rescues.settle(verdict, now)
        if self._reassigner:
            self._reassigner.on_verdict(verdict, now)
        for transfer in verdict.transfers:
            self._copies.restore(transfer.to_id)
        self._touch(now, now)

    def on_copy(self, copy: DriverCopy, now: float) -> None:
        driver = copy.driver
        self._copies.put_driver(driver.driver_id, driver)
        if copy.freed is not None:
            self._journal.add("drivers", Arrival(now, driver.lat, driver.lon, copy.freed, driver.tags))
        self._touch(now if copy.freed is None else driver.origin.time, now)

    def on_gone(self, gone: DriverGone, now: float) -> None:
        self._copies.put_driver(gone.driver_id, None)
        self._touch(now, now)

    def on_moves(self, moves: Moves, now: float) -> None:
        self._copies.move_drivers(moves)
        self._touch(now, now)

    def on_guest(self, guest: Guest, now: float) -> None:
        order = guest.ticket.order
        self._copies.put_guest(guest.ticket)
        if guest.new:
            self._journal.add(
                "orders",
                Arrival(now, order.pickup_lat, order.pickup_lon, guest.ticket.ride_s, tuple(order.requires)),
            )
        self._touch(now, now)

    def on_guest_gone(self, gone: GuestGone, now: float) -> None:
        self._copies.drop_guest(gone.order_id)
        self._touch(now, now)

    def catch_up_soon(self) -> None:
        """Tell the policy the news at the next `advance`, so that the next order need not wait for that."""
        self._catching_up = self._copies.has_news

    def sees_order_from(self, time: float) -> bool:
        """Whether an order has waited since this time, here or as a guest."""
        own = next((entry.since for entry in self.orders.open.values()), math.inf)
        return min(own, self._copies.oldest_guest_time()) <= time

    def next_timer(self) -> float:
        """When `advance` next has work; minus infinity if it has some already."""
        decide_at = self._decide_at()
        if decide_at == -math.inf or self.has_more:
            return self._quiet_until
        timers = min(
            decide_at, self._advise_at, self._copies.timers.earliest(), self._rescues.timers.earliest()
        )
        if self._reassigner:
            timers = min(timers, self._reassigner.next_timer())
        return max(min(timers, self._next_part_at()), self._quiet_until)

    def advance(self, now: float) -> None:
        """Fire the timers, ask the policy, and propose. With a crowd of orders it does one part, and sets `has_more`.

        An order gets a last chance at its very deadline, or if snapshots were awaited then, when they have come.
        """
        self.orders.forget(now)
        self.has_more = False
        if now < self._quiet_until:
            return
        self._copies.advance(now)
        self._rescues.advance(now)
        self._waiting.advance(now)
        if not self.awaited:
            overdue_by = math.nextafter(min(now, self._blind_since), -math.inf)
            self.orders.expire(overdue_by, now)
            if self.orders.expiries.earliest() <= overdue_by:
                self.has_more = True  # The policy must not match those that are left.
                return
            self._blind_since = math.inf
            if self.orders.wake(now):
                self._touch(now, now)
        if min(self._decide_at(), self._turns.next_timer()) <= now:
            self._decide(now)
        elif self._reassigner and self._reassigner.next_timer() <= now:
            self._reassigner.before_matches(now, Changes(), ())
        if self._reassigner and not self.candidates.changed:
            self._reassigner.after_matches(now)
        self._changed_at = math.inf
        if not self.awaited:
            self.orders.expire(now, now)
        if self._repositioner and (self._advise_at <= now or self._advise_at == math.inf):
            moves, self._advise_at = self._repositioner.advise(now)
            self._steer(moves)
        self.has_more = self._next_part_at() <= now

    def _next_part_at(self) -> float:
        """The next of the timers whose work is done in parts."""
        at = min(self._turns.next_timer(), self._waiting.timers.earliest())
        if self.awaited:
            return at
        return min(at, self.orders.expiries.earliest(), self.orders.booked.timers.earliest())

    def _steer(self, moves: list[tuple[Driver, float, float]]) -> None:
        for driver, lat, lon in moves:
            self._context.send_to_shard(driver.driver_id, Steer(driver.driver_id, driver.version, lat, lon))

    def _owns(self, lat: float, lon: float) -> bool:
        return self._context.grid.zone_of(lat, lon) == self._context.index

    def _touch(self, time: float, now: float) -> None:
        if time < self._changed_at:
            self._changed_at = min(time, now)

    def _decide_at(self) -> float:
        """When the policy must next be asked; minus infinity if at once."""
        candidates = self.candidates
        at = -math.inf if self._copies.has_news or candidates.changed else self._wake_at
        if at >= self._catch_up_at or self._catching_up or len(candidates.orders) > len(candidates.guests):
            return at
        return at if self._reassigner and self._reassigner.has_orders else self._catch_up_at

    def _decide(self, now: float) -> None:
        candidates, self._catching_up = self.candidates, False
        self._turns.deal(now)
        if candidates.reveal:
            candidates.reveal([slot for slot in candidates.orders if slot not in candidates.guests], now, 0)
            if now >= self._catch_up_at:
                self._catch_up_at = now + CATCH_UP_S
        if self._waiting.bookings and keeps_bookings(self._new_policy):
            self._serve_bookings(now)
        changes = candidates.take_changes()
        if changes.orders_added and not candidates.pooling:
            self._note_nearest(changes, now)
        if self._repositioner:
            self._repositioner.note_orders(changes.orders_added)
        trigger = min(self._changed_at, self._wake_at, now)
        matches, wake_at = self._policy.decide(now, changes)
        self._wake_at = max(wake_at, math.nextafter(now, math.inf))
        if self._reassigner:
            matches = self._reassigner.before_matches(now, changes, matches)
        for match in matches:
            self._carry_out(match, trigger, now)
        if self._policy_rejects and not self.awaited:
            self._reject(cast(RejectingPolicy, self._policy).reject(now), now)
        if self._policy_advises:
            advice = cast(AdvisingPolicy, self._policy).advise(now, self._owns)
            self._steer([(candidates.drivers[slot], lat, lon) for slot, lat, lon in advice])

    def _serve_bookings(self, now: float) -> None:
        shown = [slot for slot in self._waiting.bookings.values() if slot in self.candidates.orders]
        for match in first_call(self.candidates, shown, now) if shown else ():
            self._carry_out(match, min(self._changed_at, now), now, by_policy=False)

    def _reject(self, slots: list[int], now: float) -> None:
        """End the zone's own waiting orders among these. One that has had a driver waits on."""
        for slot in slots:
            order = self.candidates.orders.get(slot)
            entry = order and self.orders.open.get(order.order_id)
            if entry and slot not in self.candidates.guests and entry.ticket.attempt == 1:
                self.orders.finish(entry.ticket, Rejected, "no_driver_at_once", now)

    def _note_nearest(self, changes: Changes, now: float) -> None:
        """Let the zone's new orders remember how far their nearest drivers were."""
        candidates, refused = self.candidates, set(changes.orders_refused).difference(changes.orders_queued)
        if own := [
            slot for slot in changes.orders_added if slot not in candidates.guests and slot not in refused
        ]:
            for slot, seconds in zip(own, candidates.soonest_pickups(own, now), strict=True):
                entry = self.orders.open.get(candidates.orders[slot].order_id)
                if entry and seconds < math.inf and entry.ticket.nearest_s is None:
                    entry.ticket = replace(entry.ticket, nearest_s=round(seconds, 3))

    def _carry_out(self, match: Match, trigger: float, now: float, *, by_policy: bool = True) -> None:
        """Propose a match's waiting orders, or else move its first order at risk. A guest is left to its owner."""
        context, candidates, risks = self._context, self.candidates, self._rescues.risks
        driver = candidates.driver(match.driver)
        order_ids = [candidates.orders[slot].order_id for slot in match.orders]
        guests: list[str] = []
        at_risk: list[str] = []
        own: list[str] = []
        for slot, order_id in zip(match.orders, order_ids, strict=True):
            (guests if slot in candidates.guests else at_risk if order_id in risks else own).append(order_id)
        if len(own) > 1:
            own = self._within_one_proposal(own, now)
        taken = own or at_risk[:1]
        self._copies.withhold(driver.driver_id, matched=by_policy)
        for position, order_id in enumerate(guests):
            self._copies.hold(order_id, None if taken or position else driver.driver_id, now)
        plan = match.plan
        if plan and len(taken) < len(match.orders):
            plan = stops_but(plan, set(order_ids).difference(taken))
        for order_id in at_risk:
            self._waiting.hide(order_id, matched=by_policy)
            if order_id in taken:
                self._rescues.move(order_id, driver, plan, now)
            else:
                self._rescues.show(order_id, now, refused=True)
        if not own:
            return
        entries = [self.orders.propose(each, driver.driver_id, now, matched=by_policy) for each in own]
        free_since = -math.inf if driver.plan or driver.heading else min(driver.origin.time, now)
        cause = self._causes[driver.driver_id] = max(trigger, free_since, *[entry.since for entry in entries])
        tickets = tuple([entry.ticket for entry in entries])
        self._send(Proposal(context.index, driver.driver_id, driver.version, now, cause, tickets, plan))

    def _within_one_proposal(self, order_ids: list[str], now: float) -> list[str]:
        """As many of a match's orders as any free car has the bytes for. The policy is shown the others again."""
        tickets = [self.orders.open[order_id].ticket for order_id in order_ids]
        count = count_within(tickets, ROOM_BYTES // 4)
        for ticket in tickets[count:]:
            self._waiting.hide(ticket.order.order_id, matched=True)
            self._waiting.show(ticket, now, refused=True)
        return order_ids[:count]

    def _assign(self, entry: OpenOrder, override: Override, now: float) -> None:
        self._propose(entry, override.driver_id or "", now, None, override, None)

    def _propose(
        self,
        entry: OpenOrder,
        driver_id: str,
        now: float,
        plan: Plan | None,
        override: Override | None,
        held_for: str | None,
    ) -> None:
        """Propose an order to a driver that the desk or a move has chosen. No version of it is current."""
        self.orders.propose(entry.ticket.order.order_id, driver_id, now, matched=False)
        self._send(
            Proposal(self._context.index, driver_id, -1, now, now, (entry.ticket,), plan, override, held_for)
        )

    def _send(self, proposal: Proposal) -> None:
        self._context.output.counts["proposals", "made"] += 1
        proposal.traffic, proposal.policy = self._context.traffic_version, self._decider
        self._context.send_to_shard(proposal.driver_id, proposal)

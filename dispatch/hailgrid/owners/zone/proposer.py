"""Turns a zone's matches, and the choices of the desk and of moves, into proposals."""

import math

from hailgrid.candidates import Candidates
from hailgrid.model import Driver, Override, Plan
from hailgrid.model.plan import stops_but
from hailgrid.owners.protocol.messages import Proposal, Verdict
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.sizes import ROOM_BYTES, count_within
from hailgrid.owners.protocol.state import OpenOrder
from hailgrid.owners.zone.copies import Copies
from hailgrid.owners.zone.orders import OrderBook
from hailgrid.owners.zone.rescues import Rescues
from hailgrid.owners.zone.waiting import WaitingOrders
from hailgrid.policies import Match


class Proposer:
    """Takes a proposal's orders and driver from the candidates, and gives back what its verdict leaves."""

    def __init__(
        self,
        context: Context,
        candidates: Candidates,
        copies: Copies,
        waiting: WaitingOrders,
        orders: OrderBook,
        rescues: Rescues,
    ) -> None:
        self._context, self._candidates, self._copies = context, candidates, copies
        self._waiting, self._orders, self._rescues = waiting, orders, rescues
        policy = candidates.settings.policy
        self._fallback = None if policy == context.settings.policy else policy
        self._causes: dict[str, float] = {}
        """For each driver with a proposal out, the time of the event that allowed it."""

    def settle(self, verdict: Verdict, now: float) -> float:
        """Act on a verdict. Returns the time that counts as the cause of the next decision."""
        self._orders.settle(verdict, now)
        self._copies.restore(verdict.driver_id)
        cause = self._causes.pop(verdict.driver_id, now)
        return cause if verdict.refusal else now

    def carry_out(self, match: Match, trigger: float, now: float, *, by_policy: bool = True) -> None:
        """Propose a match's waiting orders, or else move its first order at risk. A guest is left to its owner."""
        self._carry_out(match, trigger, now, knows_driver=by_policy, knows_orders=by_policy)

    def change_driver(self, match: Match, slot: int, trigger: float, now: float) -> None:
        """Carry out one of the policy's matches with the driver in another slot. Its own is shown again."""
        passed_over = self._candidates.driver(match.driver).driver_id
        self._copies.withhold(passed_over)
        self._copies.restore(passed_over)
        self._carry_out(match._replace(driver=slot), trigger, now, knows_driver=False, knows_orders=True)

    def change_order(self, match: Match, slot: int, trigger: float, now: float) -> None:
        """Give the driver of one of the policy's matches the order in another slot. Its own are shown again."""
        for passed_over in match.orders:
            order_id = self._candidates.orders[passed_over].order_id
            if passed_over in self._candidates.guests:
                self._copies.hold(order_id, None, now)
            else:
                self._show_again(order_id, now, matched=True)
        self._carry_out(Match(match.driver, (slot,)), trigger, now, knows_driver=True, knows_orders=False)

    def _carry_out(
        self, match: Match, trigger: float, now: float, *, knows_driver: bool, knows_orders: bool
    ) -> None:
        """The policy is told that the driver, or the orders, have gone unless it knows."""
        candidates, risks = self._candidates, self._rescues.risks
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
        self._copies.withhold(driver.driver_id, matched=knows_driver)
        for position, order_id in enumerate(guests):
            kept_id = None if taken or position else driver.driver_id
            self._copies.hold(order_id, kept_id, now, matched=knows_orders)
        plan = match.plan
        if plan and len(taken) < len(match.orders):
            plan = stops_but(plan, set(order_ids).difference(taken))
        for order_id in at_risk:
            if order_id in taken:
                self._waiting.hide(order_id, matched=knows_orders)
                self._rescues.move(order_id, driver, plan, now)
            else:
                self._show_again(order_id, now, matched=knows_orders)
        if own:
            self._propose(own, driver, plan, trigger, now, by_policy=knows_orders)

    def _show_again(self, order_id: str, now: float, *, matched: bool) -> None:
        """Put one of the zone's own orders back among the candidates, as if its proposal had been refused."""
        self._waiting.hide(order_id, matched=matched)
        if order_id in self._rescues.risks:
            self._rescues.show(order_id, now, refused=True)
        else:
            self._waiting.show(self._orders.open[order_id].ticket, now, refused=True)

    def give_turn(self, driver: Driver, slot: int, trigger: float, now: float) -> None:
        """Propose the order in a slot to a car whose turn it is at a rank, or move it there if it is at risk."""
        order_id = self._candidates.orders[slot].order_id
        self._copies.withhold(driver.driver_id, matched=False)
        if order_id in self._rescues.risks:
            self._waiting.hide(order_id)
            self._rescues.move(order_id, driver, None, now)
        else:
            self._propose([order_id], driver, None, trigger, now, by_policy=False)

    def _propose(
        self,
        own: list[str],
        driver: Driver,
        plan: Plan | None,
        trigger: float,
        now: float,
        *,
        by_policy: bool,
    ) -> None:
        entries = [self._orders.propose(each, driver.driver_id, now, matched=by_policy) for each in own]
        free_since = -math.inf if driver.plan or driver.heading else min(driver.origin.time, now)
        cause = self._causes[driver.driver_id] = max(trigger, free_since, *[entry.since for entry in entries])
        tickets = tuple([entry.ticket for entry in entries])
        proposal = Proposal(self._context.index, driver.driver_id, driver.version, now, cause, tickets, plan)
        proposal.rank_entry = driver.rank_entry
        self._send(proposal)

    def _within_one_proposal(self, order_ids: list[str], now: float) -> list[str]:
        """As many of a match's orders as any free car has the bytes for. The policy is shown the others again."""
        tickets = [self._orders.open[order_id].ticket for order_id in order_ids]
        count = count_within(tickets, ROOM_BYTES // 4)
        for order_id in order_ids[count:]:
            self._show_again(order_id, now, matched=True)
        return order_ids[:count]

    def propose_to(
        self,
        entry: OpenOrder,
        driver_id: str,
        now: float,
        override: Override | None,
        plan: Plan | None = None,
        held_for: str | None = None,
    ) -> None:
        """Propose an order to a driver that the desk or a move has chosen. No version of it is current."""
        self._orders.propose(entry.ticket.order.order_id, driver_id, now, matched=False)
        self._send(
            Proposal(self._context.index, driver_id, -1, now, now, (entry.ticket,), plan, override, held_for)
        )

    def propose_claimed(self, entry: OpenOrder, driver_id: str, now: float) -> None:
        """Propose a booking to the driver who has its claim."""
        self._orders.propose(entry.ticket.order.order_id, driver_id, now, matched=False)
        self._send(Proposal(self._context.index, driver_id, -1, now, now, (entry.ticket,), claimed=True))

    def _send(self, proposal: Proposal) -> None:
        self._context.output.counts["proposals", "made"] += 1
        proposal.traffic = self._context.traffic_version
        proposal.policy = "rank" if proposal.rank_entry else self._fallback
        self._context.send_to_shard(proposal.driver_id, proposal)

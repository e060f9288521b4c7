"""One decision of a zone: the stages that come before its policy, the policy, and what follows from its matches."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from hailgrid.candidates import Candidates
from hailgrid.model import Driver, Rejected
from hailgrid.owners.protocol.messages import Steer
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.zone.copies import Copies
from hailgrid.owners.zone.fairness import fairer_driver
from hailgrid.owners.zone.first_call import first_call
from hailgrid.owners.zone.orders import OrderBook
from hailgrid.owners.zone.priorities import Priorities
from hailgrid.owners.zone.proposer import Proposer
from hailgrid.owners.zone.ranks import Ranks
from hailgrid.owners.zone.reassigner import Reassigner
from hailgrid.owners.zone.turns import Turns
from hailgrid.owners.zone.waiting import WaitingOrders
from hailgrid.policies import Changes, Match, PolicyFactory
from hailgrid.policies.interface import AdvisingPolicy, RejectingPolicy
from hailgrid.policies.traits import Traits

if TYPE_CHECKING:
    from hailgrid.reposition import Repositioner

CATCH_UP_S = 5.0
"""How often a zone that keeps far drivers from its policy tells it the news, while it has nothing to decide."""

Stage = Callable[[float], None]
"""A step that prepares the candidates for the policy, or serves some orders before it. It is given the time."""


class ZoneMatcher:
    """Knows when a zone's policy must be asked, and asks it."""

    def __init__(
        self,
        context: Context,
        policy: PolicyFactory,
        candidates: Candidates,
        copies: Copies,
        waiting: WaitingOrders,
        orders: OrderBook,
        proposer: Proposer,
        reassigner: Reassigner | None,
        ranks: Ranks | None,
    ) -> None:
        self.turns, self._ranks = Turns(candidates), ranks
        self._context, self._new_policy, self._candidates, self._copies = context, policy, candidates, copies
        self._waiting, self._orders, self._proposer, self._reassigner = waiting, orders, proposer, reassigner
        traits = Traits.of(policy)
        self._priorities = Priorities(candidates, orders, proposer, sees_busy_cars=traits.busy_drivers)
        stages: list[tuple[Stage, bool]] = [
            (self.turns.deal, True),
            (self._reveal_near_drivers, candidates.reserve is not None),
            (self._serve_ranks, ranks is not None),
            (self._serve_bookings, not traits.times_bookings),
            (self._serve_priorities, not traits.heeds_priority),
        ]
        self._stages = [stage for stage, is_needed in stages if is_needed]
        """In the order in which they run."""
        self._changed_at = math.inf
        """The time of the oldest event that the policy has not seen."""
        self._catch_up_at, self._catches_up_now = -math.inf, False
        self._advise_at = math.inf
        self.start()
        self._repositioner: Repositioner | None = None
        if candidates.settings.reposition and self._advising is None:
            from hailgrid import reposition  # Late, because it loads SciPy.

            self._repositioner = reposition.Repositioner(candidates, self._owns, copies.busy.values())

    def start(self) -> None:
        """Begin with a new policy, which sees all the candidates as new."""
        self._candidates.commons.leave(self._context.index)
        policy = self._policy = self._new_policy(self._candidates)
        advises = self._candidates.settings.reposition
        self._advising = policy if advises and isinstance(policy, AdvisingPolicy) else None
        self._rejecting = policy if isinstance(policy, RejectingPolicy) else None
        self._wake_at = math.inf
        if self._reassigner:
            self._reassigner.start(policy)

    def touch(self, time: float, now: float) -> None:
        """Note that something which happened at `time` has changed the candidates."""
        if time < self._changed_at:
            self._changed_at = min(time, now)

    def catch_up_soon(self) -> None:
        """Tell the policy the news at the next `decide`, so that the next order need not wait for that."""
        self._catches_up_now = self._copies.has_news

    def next_timer(self) -> float:
        """When `decide` or `advise` next has work, crowds aside. Minus infinity if one has some already."""
        at = min(self._policy_due_at(), self._advise_at)
        return min(at, self._reassigner.round_at) if self._reassigner else at

    def decide(self, now: float, *, sees_all: bool) -> None:
        """Match and move, if it is time to. No order is rejected unless the zone `sees_all` its copies."""
        reassigner = self._reassigner
        if min(self._policy_due_at(), self.turns.next_timer()) <= now:
            self._match(now, sees_all)
        elif reassigner and reassigner.round_at <= now:
            reassigner.before_matches(now, Changes(), ())
        if reassigner and not self._candidates.changed:
            reassigner.after_matches(now)
        self._changed_at = math.inf

    def advise(self, now: float) -> None:
        """Advise idle drivers to move, if it is time to and the policy does not do so itself."""
        if self._repositioner and (self._advise_at <= now or self._advise_at == math.inf):
            advice, self._advise_at = self._repositioner.advise(now)
            self._steer(advice)

    def _policy_due_at(self) -> float:
        candidates = self._candidates
        has_news = self._copies.has_news or candidates.changed or (self._ranks and self._ranks.has_news)
        at = -math.inf if has_news else self._wake_at
        if at >= self._catch_up_at or self._catches_up_now or len(candidates.orders) > len(candidates.guests):
            return at
        return at if self._reassigner and self._reassigner.has_orders else self._catch_up_at

    def _match(self, now: float, sees_all: bool) -> None:
        candidates, self._catches_up_now = self._candidates, False
        for stage in self._stages:
            stage(now)
        changes = candidates.take_changes()
        if changes.orders_added and not candidates.pooling:
            self._note_nearest(changes, now)
        if self._repositioner:
            self._repositioner.note_orders(changes.orders_added)
        trigger, is_round = min(self._changed_at, self._wake_at, now), self._wake_at <= now
        matches, wake_at = self._policy.decide(now, changes)
        self._wake_at = max(wake_at, math.nextafter(now, math.inf))
        if self._reassigner:
            matches = self._reassigner.before_matches(now, changes, matches)
        if matches:
            self._carry_out(matches, trigger, now)
        if self._ranks and (is_round or wake_at == math.inf if self._may_pool() else matches):
            self._ranks.serve(
                trigger, now, strays=True
            )  # For the orders that the policy has left with no car.
        if self._rejecting and sees_all:
            self._reject(self._rejecting.reject(now), now)
        if self._advising:
            advice = self._advising.advise(now, self._owns)
            self._steer([(candidates.drivers[slot], lat, lon) for slot, lat, lon in advice])

    def _carry_out(self, matches: Sequence[Match], trigger: float, now: float) -> None:
        """Propose the policy's matches, as far as priorities and fairness to drivers let them stand."""
        candidates, proposer = self._candidates, self._proposer
        if self._priorities.wanted:
            matches = self._priorities.defend(matches, trigger, now)
        taken = {match.driver for match in matches} if candidates.settings.fair_within_s else None
        for match in matches:
            if taken and (fairer := fairer_driver(candidates, match, taken, now)) is not None:
                proposer.change_driver(match, fairer, trigger, now)
            else:
                proposer.carry_out(match, trigger, now)
            if taken:
                taken.discard(match.driver)

    def _reveal_near_drivers(self, now: float) -> None:
        candidates = self._candidates
        if candidates.reserve:
            candidates.reserve.reveal(
                [slot for slot in candidates.orders if slot not in candidates.guests], now
            )
        if now >= self._catch_up_at:
            self._catch_up_at = now + CATCH_UP_S

    def _serve_ranks(self, now: float) -> None:
        if self._ranks:
            self._ranks.serve(min(self._changed_at, now), now, strays=not self._may_pool())

    def _may_pool(self) -> bool:
        """Whether some cars are left out of the searches, so that only the policy knows which orders have none."""
        return self._candidates.driver_count > self._candidates.driver_index.count

    def _serve_bookings(self, now: float) -> None:
        candidates, bookings = self._candidates, self._waiting.bookings
        if bookings and (shown := [slot for slot in bookings.values() if slot in candidates.orders]):
            for match in first_call(candidates, shown, now):
                self._proposer.carry_out(match, min(self._changed_at, now), now, by_policy=False)

    def _serve_priorities(self, now: float) -> None:
        if self._candidates.prioritised or self._priorities.wanted:
            self._priorities.serve(min(self._changed_at, now), now)

    def _reject(self, slots: list[int], now: float) -> None:
        """End the zone's own waiting orders among these. One that has had a driver waits on."""
        for slot in slots:
            order = self._candidates.orders.get(slot)
            entry = order and self._orders.open.get(order.order_id)
            if entry and slot not in self._candidates.guests and entry.ticket.attempt == 1:
                self._orders.finish(entry, Rejected, "no_driver_at_once", now)

    def _note_nearest(self, changes: Changes, now: float) -> None:
        """Let the zone's new orders remember how far their nearest drivers were."""
        candidates, refused = self._candidates, set(changes.orders_refused).difference(changes.orders_queued)
        if own := [
            slot for slot in changes.orders_added if slot not in candidates.guests and slot not in refused
        ]:
            for slot, seconds in zip(own, candidates.soonest_pickups(own, now), strict=True):
                if seconds < math.inf:
                    self._orders.note_nearest(candidates.orders[slot].order_id, seconds)

    def _steer(self, advice: list[tuple[Driver, float, float]]) -> None:
        for driver, lat, lon in advice:
            self._context.send_to_shard(driver.driver_id, Steer(driver.driver_id, driver.version, lat, lon))

    def _owns(self, lat: float, lon: float) -> bool:
        return self._context.grid.zone_of(lat, lon) == self._context.index

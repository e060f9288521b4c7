"""A zone's side of `--reassign`: its copies of the orders that can move, and the moves that it asks for."""

import math
from collections import Counter
from collections.abc import Sequence

from hailgrid.candidates import Candidates, Changes
from hailgrid.owners.protocol.messages import REASSIGNED, STALE, Move, MoveVerdict, Offers, Ticket, Transfer
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.sizes import ROOM_BYTES, size_of
from hailgrid.owners.protocol.timers import Timers
from hailgrid.owners.zone.copies import Copies
from hailgrid.owners.zone.holds import Holds
from hailgrid.owners.zone.turns import AT_ONE_PLACE, IN_ONE_ZONE, place_of
from hailgrid.owners.zone.waiting import AVOID_S, WaitingOrders
from hailgrid.policies import Match, Policy
from hailgrid.policies.reassigning import Movable, PricingPolicy, ReassigningPolicy, Reassignment
from hailgrid.policies.rematch import Rematcher

ROUND_S = 1.0
"""How soon news of a movable order is acted on, if nothing else brings a decision."""

RETRY_S = 2.0
"""An order in a move is left out for this long, so that no move is asked for again and again."""

SLACK_S = 10.0
"""How much later than the zone expects a new driver may turn out to be; or half of what its rider gains."""


class Reassigner:
    """Finds moves with the policy's own `reassign`, or else with a `Rematcher`. Nothing here is stored."""

    def __init__(
        self, context: Context, candidates: Candidates, holds: Holds, copies: Copies, waiting: WaitingOrders
    ) -> None:
        self.round_at = math.inf
        """When `before_matches` and `after_matches` must be called, if no decision comes sooner."""
        self._holds, holds.on_lapse["left_out"] = holds, self._on_return
        self._context, self._candidates, self._copies, self._waiting = context, candidates, copies, waiting
        self._offered: dict[str, tuple[Movable, Ticket]] = {}
        self._by_driver: dict[str, list[str]] = {}
        self._movable: dict[str, Movable] = {}
        """Those that are not left out."""
        self._crowds: Counter[tuple[int, int]] = Counter()
        """How many of those each place has. Past `AT_ONE_PLACE`, an order is left out for a while."""
        self._cutoffs = Timers()
        self._replaced: dict[str, list[str]] = {}
        """For a move's first order, the waiting orders that are set aside until its verdict."""
        self._policy: ReassigningPolicy | None = None
        self._rematcher: Rematcher | None = None
        self._unseen: dict[str, None] = {}

    def start(self, policy: Policy) -> None:
        """Begin with a new policy, which sees all the candidates as new."""
        self._policy = policy if isinstance(policy, ReassigningPolicy) else None
        prices = policy.prices if isinstance(policy, PricingPolicy) else None
        self._rematcher = None if self._policy else Rematcher(self._candidates, prices)
        self._unseen = dict.fromkeys(self._movable)

    def on_offers(self, offers: Offers, now: float) -> None:
        """Replace what is known of one driver's orders."""
        context, driver, settings = self._context, offers.driver, self._context.settings
        for order_id in list(self._by_driver.get(driver.driver_id, ())):
            self._forget(order_id)
        for ticket in offers.tickets:
            order, order_id = ticket.order, ticket.order.order_id
            if order_id in self._offered:  # Its new driver's shard was quicker than its old one's.
                self._forget(order_id)
            pickup_at = next(stop.at for stop in driver.plan if stop.order_id == order_id)
            barred = (*ticket.declined_by, *ticket.left_by, driver.driver_id)
            own = context.zone_of(order) == context.index
            latest = pickup_at + (0.0 if order.priority else settings.move_delay_s)
            self._offered[order_id] = (
                Movable(order, ticket.ride_s, driver, pickup_at, latest, barred, own),
                ticket,
            )
            self._by_driver.setdefault(driver.driver_id, []).append(order_id)
            self._cutoffs.set(order_id, pickup_at - settings.move_cutoff_s)
            if order_id not in self._holds.of["left_out"]:
                self._show(order_id, now)

    def on_verdict(self, verdict: MoveVerdict, now: float) -> None:
        """Let the orders that gave way to a move be matched again, and do not soon repeat one that was refused."""
        order_ids = [transfer.ticket.order.order_id for transfer in verdict.transfers]
        for order_id in self._replaced.pop(order_ids[0], ()):
            self._waiting.bring_back(order_id, now)
        for order_id in order_ids if verdict.refusal not in (None, STALE) else ():
            self._leave_out(order_id, now + AVOID_S)

    @property
    def has_orders(self) -> bool:
        """Whether any order could move."""
        return bool(self._offered)

    def before_matches(self, now: float, changes: Changes, matches: Sequence[Match]) -> Sequence[Match]:
        """Ask for the moves that the standing matching finds. Returns the policy's matches that still stand."""
        for order_id in self._cutoffs.fire(now):
            self._forget(order_id)
        if (rematcher := self._rematcher) is None:
            return matches
        candidates, self.round_at = self._candidates, math.inf
        for match in matches:  # A car that is getting another order has none to give.
            for order_id in self._by_driver.get(candidates.drivers[match.driver].driver_id, ()):
                self._leave_out(order_id, now + RETRY_S)
        for order_id in list(self._unseen)[:IN_ONE_ZONE]:
            rematcher.add(self._movable[order_id], now)
            del self._unseen[order_id]
        if self._unseen:
            self.round_at = now + ROUND_S
        plain = [match for match in matches if self._is_plain(match)]
        others = (
            [match.driver for match in matches if match not in plain] if len(plain) < len(matches) else ()
        )
        replaced: set[int] = set()
        for cycle in rematcher.cycles(now, changes, plain, others):
            if not (cycle.replaced or any(self._movable[each.order_id].own for each in cycle.reassignments)):
                for each in cycle.reassignments:
                    self._leave_out(each.order_id, now + RETRY_S)
                continue
            if self._refuses(cycle.reassignments, now):
                continue
            waiting = [candidates.orders[match.orders[0]].order_id for match in cycle.replaced]
            drivers = [candidates.drivers[match.driver].driver_id for match in cycle.replaced]
            for order_id, driver_id in zip(waiting, drivers, strict=True):
                self._waiting.set_aside(order_id, now + RETRY_S)
                self._copies.withhold(driver_id)
            for driver_id in sorted(set(drivers) - {each.driver.driver_id for each in cycle.reassignments}):
                self._copies.restore(driver_id)
            replaced.update(match.driver for match in cycle.replaced)
            first = self._ask(cycle.reassignments, now)
            if waiting:
                self._replaced[first] = waiting
        return [match for match in matches if match.driver not in replaced] if replaced else matches

    def after_matches(self, now: float) -> None:
        """Ask for the moves that the policy itself finds."""
        if self._policy is None or now < self.round_at:
            return
        self._unseen.clear()
        for move in self._policy.reassign(now, self._movable) if self._movable else ():
            if move and all(each.order_id in self._movable for each in move) and not self._refuses(move, now):
                self._ask(move, now)
        self.round_at = now + ROUND_S if self._movable else math.inf

    def _is_plain(self, match: Match) -> bool:
        """Whether a match gives one of the zone's waiting orders to a driver, to be served last."""
        order_id = self._candidates.orders[match.orders[0]].order_id
        return len(match.orders) == 1 and match.plan is None and self._waiting.waits(order_id)

    def _refuses(self, move: Sequence[Reassignment], now: float) -> bool:
        """Refuse a move whose message would be too large. On its way, it gathers each ticket a second time."""
        parts = [(self._offered[each.order_id][1], each.plan) for each in move]
        ids = [(self._offered[each.order_id][0].driver.driver_id, each.driver.driver_id) for each in move]
        if 2 * size_of((parts, ids)) <= ROOM_BYTES:
            return False
        self._context.output.counts["refused", "move_too_large"] += 1
        for each in move:
            self._leave_out(each.order_id, now + AVOID_S)
        return True

    def _ask(self, reassignments: Sequence[Reassignment], now: float) -> str:
        """Send a move on its way, and return the id of its first order."""
        transfers = []
        for order_id, driver, plan, pickup_at in reassignments:
            movable, ticket = self._offered[order_id]
            pickup_by = movable.latest_pickup
            if pickup_at is not None:
                pickup_by = min(pickup_by, pickup_at + max(SLACK_S, (movable.pickup_at - pickup_at) / 2))
            transfers.append(
                Transfer(ticket, movable.driver.driver_id, driver.driver_id, driver.version, plan, pickup_by)
            )
            self._leave_out(order_id, now + RETRY_S)
            if self._copies.has(driver.driver_id):
                self._copies.withhold(driver.driver_id, matched=False)
        first = transfers[0]
        self._context.send_to_shard(first.to_id, Move(tuple(transfers), REASSIGNED, now, self._context.index))
        return first.ticket.order.order_id

    def _show(self, order_id: str, now: float) -> None:
        movable = self._offered[order_id][0]
        if self._crowds[place := place_of(movable.order)] >= AT_ONE_PLACE:
            self._holds.put("left_out", order_id, now + AVOID_S)
            return
        self._crowds[place] += 1
        self._movable[order_id], self._unseen[order_id] = movable, None
        self.round_at = min(self.round_at, now + ROUND_S)

    def _hide(self, order_id: str) -> None:
        self._unseen.pop(order_id, None)
        if (movable := self._movable.pop(order_id, None)) is None:
            return
        self._crowds[place := place_of(movable.order)] -= 1
        if not self._crowds[place]:
            del self._crowds[place]
        if self._rematcher:
            self._rematcher.remove(order_id)

    def _leave_out(self, order_id: str, until: float) -> None:
        self._hide(order_id)
        self._holds.put("left_out", order_id, until)

    def _on_return(self, order_id: str, _: tuple[str, ...], now: float) -> None:
        if order_id in self._offered:
            self._show(order_id, now)
        if self._rematcher:
            self.round_at = now

    def _forget(self, order_id: str) -> None:
        self._hide(order_id)
        self._cutoffs.cancel(order_id)
        driver_id = self._offered.pop(order_id)[0].driver.driver_id
        self._by_driver[driver_id].remove(order_id)
        if not self._by_driver[driver_id]:
            del self._by_driver[driver_id]

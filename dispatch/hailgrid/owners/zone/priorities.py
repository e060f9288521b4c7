"""Orders with a `priority` go first where cars are short, under a policy that does not see to that itself.

An order is short of cars when the one that would reach it soonest could also serve a waiting order of lower priority.
It then takes that car before the policy is asked. Otherwise it is the policy's to match, like any other.
"""

import math
from collections.abc import Sequence

import numpy as np

from hailgrid.candidates import Candidates
from hailgrid.model import Order
from hailgrid.owners.zone.orders import OrderBook
from hailgrid.owners.zone.proposer import Proposer
from hailgrid.policies import Match
from hailgrid.travel.drives import drives_s

NOTICE_S = 30.0
"""A busy car is taken this long before it is free, or when the policy would give it away. A sooner one may turn up."""

CHOOSY_S, SOONER_CARS = 60.0, 3.0
"""For so long, an order lets a far car go if this many can be expected to come free and still be there sooner."""

RECENT_S, BURST_S = 600.0, 10.0
"""Cars are expected where they came free in `RECENT_S`. Of those that came together, only the nearest counts."""


def precedence(order: Order) -> tuple[int, float, str]:
    """Sorts orders by who chooses first: the higher priority, and then the longer wait."""
    return -order.priority, order.ready_at, order.order_id


class Priorities:
    """Call `serve` before the policy decides, and `defend` on its matches. Neighbours do alike for their guests."""

    def __init__(
        self, candidates: Candidates, orders: OrderBook, proposer: Proposer, *, sees_busy_cars: bool
    ) -> None:
        self._candidates, self._orders, self._proposer = candidates, orders, proposer
        self._sees_busy_cars = sees_busy_cars
        self.wanted: dict[int, int] = {}
        """In this decision, the slots of the cars that orders have picked and not yet taken, with those orders'."""
        self._too_far_s: dict[str, float] = {}

    def serve(self, trigger: float, now: float) -> None:
        """Let each order that outranks another pick its soonest car, and take it if that is wanted by the other."""
        candidates, orders, wanted = self._candidates, self._candidates.orders, self.wanted
        wanted.clear()
        slots = self._outranking(now) if candidates.prioritised else ()
        known, self._too_far_s = self._too_far_s, {}
        for slot in slots:
            order = orders[slot]
            drivers, seconds = candidates.drivers_near(slot, now, len(wanted) + 1)
            pairs = zip(drivers.tolist(), seconds.tolist(), strict=True)
            driver, reach_s = next((pair for pair in pairs if pair[0] not in wanted), (-1, math.inf))
            if reach_s == math.inf:
                continue
            if now < order.ready_at + min(CHOOSY_S, candidates.settings.expire_after_s / 2):
                too_far_s = known.get(order.order_id) or self._find_too_far_s(slot, now)
                self._too_far_s[order.order_id] = too_far_s
                if reach_s >= too_far_s:
                    continue
            if candidates.rows[1]["free_at"][driver] > now + NOTICE_S or all(
                orders[rival].priority >= order.priority
                for rival in candidates.orders_near(driver, now)[0].tolist()
            ):
                wanted[driver] = slot
                continue
            if slot not in candidates.guests:
                self._orders.note_nearest(order.order_id, seconds.item(0))
            self._proposer.carry_out(Match(driver, (slot,)), trigger, now, by_policy=False)

    def defend(self, matches: Sequence[Match], trigger: float, now: float) -> list[Match]:
        """The policy's matches, less those that would give a picked car to a lower order. The picker takes it."""
        orders, kept = self._candidates.orders, []
        matched = {slot for match in matches for slot in match.orders}
        for match in matches:
            slot = self.wanted.get(match.driver, -1)
            if (
                slot in orders
                and slot not in matched
                and all(orders[rival].priority < orders[slot].priority for rival in match.orders)
            ):
                self._proposer.change_order(match, slot, trigger, now)
            else:
                kept.append(match)
        return kept

    def _outranking(self, now: float) -> list[int]:
        """The orders that have some car in reach and outrank another, in their turn. A booking waits for its time."""
        candidates, orders = self._candidates, self._candidates.orders
        shown = [slot for slot in candidates.prioritised if slot in orders]
        lowest = min(orders[slot].priority for slot in shown) if 0 < len(shown) == len(orders) else 0
        slots = [slot for slot in shown if orders[slot].priority > lowest and orders[slot].ready_at <= now]
        reached = zip(slots, candidates.soonest_pickups(slots, now) if slots else (), strict=True)
        return sorted(
            (slot for slot, reach_s in reached if reach_s < math.inf),
            key=lambda slot: precedence(orders[slot]),
        )

    def _find_too_far_s(self, slot: int, now: float) -> float:
        """The time to an order's pickup that `SOONER_CARS` of those yet to come free can be expected to beat."""
        candidates, order, travel = self._candidates, self._candidates.orders[slot], self._candidates.travel
        freed = [
            each
            for each in candidates.history.drivers.since(now - RECENT_S)
            if not (each.trip_s and self._sees_busy_cars)
        ]
        if not freed or candidates.is_particular(slot) or order.seats > candidates.settings.seats:
            return math.inf
        times, lats, lons = np.array([each[:3] for each in freed]).T.copy()
        pickup = np.array([travel.place(order.pickup_lat, order.pickup_lon)])
        drive_s = drives_s(travel.metric, travel.places(lats, lons), pickup)[:, 0]
        bursts = np.unique(times // BURST_S, return_index=True)[1]
        nearest_s = np.sort(np.minimum.reduceat(drive_s, bursts))
        # A car that came free d from the pickup stands for (t - d) / RECENT_S cars that would be there within t.
        return float(((SOONER_CARS * RECENT_S + nearest_s.cumsum()) / np.arange(1, len(nearest_s) + 1)).min())

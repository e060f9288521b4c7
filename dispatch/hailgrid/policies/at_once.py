"""What `earliest` and `max-margin` share: each order goes at once to the end of some driver's plan."""

import math
from dataclasses import dataclass, field

import numpy as np

from hailgrid.candidates import Candidates, Changes
from hailgrid.kernel import Floats, Ints, Records, leaf
from hailgrid.policies.interface import Decision, Match
from hailgrid.rules.rows import place_of
from hailgrid.travel.metric import Metric, leg_metres

VERDICT_S = 1.0
"""An order whose drivers all went to others waits so long for them to come back, before it is rejected."""


@dataclass(frozen=True)
class Options:
    """What `--set` may change."""

    horizon_s: float = 1800.0
    """An order with no deadline takes a busy driver only if that is free within so long."""
    reject: bool = field(default=False, kw_only=True)
    """Whether an order that no driver suits is rejected at once, as in the paper."""


class AtOnce:
    """A policy that gives each order a driver at once, by a score that a subclass defines.

    Orders choose by priority, and then as they came. One that no driver suits waits for a change, or is rejected.
    """

    busy_drivers = heeds_priority = True

    def __init__(self, candidates: Candidates, options: Options) -> None:
        self._candidates, self._horizon_s = candidates, options.horizon_s
        self._rejects = options.reject
        self._reject_at: dict[int, float] = {}
        """By slot, for the orders that wait."""

    def scores(self, orders: Ints, drivers: Ints, pickup_s: Floats) -> Floats:
        """For pairs that break no limit: the lower the better, and infinity to decline."""
        raise NotImplementedError

    def decide(self, now: float, changes: Changes) -> Decision:
        pairs = self._suited_pairs(now, changes)
        matches = self._choose(*pairs) if pairs else []
        if not self._rejects:
            return Decision(matches)
        reject_at = self._reject_at
        for order in changes.orders_removed:
            reject_at.pop(order, None)
        reject_at |= dict.fromkeys(changes.orders_added, now)
        reject_at |= dict.fromkeys(pairs[0].tolist() if pairs else (), now + VERDICT_S)
        for match in matches:
            del reject_at[match.orders[0]]
        return Decision(matches, now + VERDICT_S if reject_at else math.inf)

    def reject(self, now: float) -> list[int]:
        """With the option `reject`, the orders that no driver suits."""
        return [order for order, time in self._reject_at.items() if time <= now]

    def _suited_pairs(self, now: float, changes: Changes) -> tuple[Ints, Ints, Floats, Floats] | None:
        """The orders, drivers, scores and pickup times of the new pairs that are not declined."""
        candidates = self._candidates
        pairs = []
        for order in changes.orders_added:
            drivers, seconds = candidates.drivers_near(order, now)
            pairs.append((np.full(len(drivers), order), drivers, seconds))
        if len(candidates.orders) > len(changes.orders_added):
            for driver in changes.drivers_added + changes.drivers_moved:
                orders, seconds = candidates.orders_near(driver, now)
                pairs.append((orders, np.full(len(orders), driver), seconds))
        if not any(len(seconds) for _, _, seconds in pairs):
            return None
        orders, drivers, seconds = map(np.concatenate, zip(*pairs, strict=True))
        scores = self.scores(orders, drivers, seconds)
        order_rows, driver_rows = candidates.rows
        far_off = driver_rows["free_at"][drivers] > now + self._horizon_s
        suited = (scores < np.inf) & ~(far_off & (order_rows["pickup_by"][orders] == np.inf))
        return orders[suited], drivers[suited], scores[suited], seconds[suited]

    def margins(self, orders: Ints, drivers: Ints) -> Floats:
        """What each order adds to its driver's profit, with the way to its destination (equation 14)."""
        candidates, metres = self._candidates, np.empty(len(orders))
        _added_metres(candidates.travel.metric, candidates.rows, orders, drivers, metres)
        prices: Floats = candidates.order_index.rows["price"][orders]
        per_km, copies = np.full(candidates.slots, float(candidates.settings.cost_per_km)), candidates.drivers
        for driver in np.bincount(drivers).nonzero()[0].tolist():
            if (own := copies[driver].cost_per_km) is not None:
                per_km[driver] = own
        margins: Floats = prices - per_km[drivers] * metres / 1000
        return margins

    def _choose(self, orders: Ints, drivers: Ints, scores: Floats, seconds: Floats) -> list[Match]:
        """Each order in turn takes its free driver of least score, and of those the soonest."""
        by_order, counts = np.argsort(orders, kind="stable"), np.bincount(orders)
        ends, waiting = counts.cumsum(), self._candidates.orders
        is_taken, matches = np.zeros(self._candidates.slots, bool), []
        choosing = counts.nonzero()[0].tolist()
        for order in sorted(
            choosing,
            key=lambda order: (-waiting[order].priority, waiting[order].time, waiting[order].order_id),
        ):
            pairs = by_order[ends[order] - counts[order] : ends[order]]
            if len(pairs := pairs[~is_taken[drivers[pairs]]]):
                best = pairs[scores[pairs] == scores[pairs].min()]
                driver = drivers.item(best[seconds[best].argmin()])
                is_taken[driver] = True
                matches.append(Match(driver, (order,)))
        return matches


@leaf
def _added_metres(
    metric: Metric, rows: tuple[Records, Records], orders: Ints, drivers: Ints, metres: Floats
) -> None:
    for pair in range(len(orders)):
        order, driver = rows[0][orders[pair]], rows[1][drivers[pair]]
        free, pickup, dropoff = place_of(driver.place), place_of(order.pickup), place_of(order.dropoff)
        metres[pair] = leg_metres(metric, free, pickup) + leg_metres(metric, pickup, dropoff)
        if driver.has_destination:
            destination = place_of(driver.destination)
            metres[pair] += leg_metres(metric, dropoff, destination) - leg_metres(metric, free, destination)

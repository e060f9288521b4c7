"""Bookings that are due have first call on a zone's cars, before the policy sees them."""

import numpy as np

from hailgrid.candidates import Candidates
from hailgrid.kernel import Floats, Ints, grown
from hailgrid.owners.protocol.messages import GRACE_S, SLOW_DRIVE, SPECIAL_CAR_S
from hailgrid.owners.zone.priorities import precedence
from hailgrid.policies import Match

CHOICES = 8
"""A booking chooses among this many of the soonest cars, and one more for each that an earlier booking has taken."""


def first_call(candidates: Candidates, bookings: list[int], now: float) -> list[Match]:
    """Cars for the bookings in some order slots. The highest priority chooses first, and then the earliest.

    A policy weighs a booking like any other order, so in a rush it holds out for a better car or gives the car to
    a nearer rider. A booking that gets no car here is still the policy's to match.
    """
    reached_s = candidates.soonest_pickups(bookings, now)
    slots = [slot for slot, reach_s in zip(bookings, reached_s, strict=True) if reach_s < float("inf")]
    matches: list[Match] = []
    is_taken = np.zeros(0, bool)
    for slot in sorted(slots, key=lambda slot: precedence(candidates.orders[slot])[:2]):
        drivers, seconds = candidates.drivers_near(slot, now, CHOICES + len(matches))
        if len(is_taken) < candidates.slots:  # A search may bring more drivers into view.
            is_taken = grown(is_taken, candidates.slots)
        free = ~is_taken[drivers]
        if (
            free.any()
            and (driver := _choose(candidates, slot, drivers[free], seconds[free], now)) is not None
        ):
            is_taken[driver] = True
            matches.append(Match(driver, (slot,)))
    return matches


def _choose(candidates: Candidates, slot: int, drivers: Ints, reach_s: Floats, now: float) -> int | None:
    """Of the cars that are on time even if slow, the one that loses least work. With none, the soonest."""
    order, rows = candidates.orders[slot], candidates.rows[1]
    left_s = order.ready_at - now
    if SLOW_DRIVE * reach_s[0] > left_s:
        return (
            drivers.item(0) if reach_s[0] <= max(left_s + GRACE_S, candidates.settings.max_pickup_s) else None
        )
    busy_s = np.maximum(rows["free_at"][drivers] - now, 0.0)
    is_special = rows["tag_count"][drivers] > len(order.requires)
    cost_s = (left_s - busy_s) + (reach_s - busy_s) + SPECIAL_CAR_S * is_special
    return drivers.item(np.where(SLOW_DRIVE * reach_s <= left_s, cost_s, np.inf).argmin())

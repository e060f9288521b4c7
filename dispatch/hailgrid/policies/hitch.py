"""Policy `hitch`: the join of Ta et al., kept optimal while drivers and riders come and go."""

import math
from dataclasses import dataclass

import numpy as np

from hailgrid.candidates import RETRY_MARGIN_S, Candidates, Changes
from hailgrid.errors import InputError
from hailgrid.kernel import Floats, Ints, Records, grown, leaf
from hailgrid.matching import SlotMatching
from hailgrid.planning.hitch.shares import share_of
from hailgrid.planning.hitch.trips import DEFAULT_MIN_SHARE
from hailgrid.policies.interface import Decision, Match
from hailgrid.policies.registry import read_options
from hailgrid.rules.book import TOLERANCE_S, Rules, reach_seconds, spare_seconds
from hailgrid.rules.rows import place_of
from hailgrid.rules.ways import order_metres
from hailgrid.travel import shortest_ways
from hailgrid.travel.metric import Metric, least_metres_per_chord, leg_metres
from hailgrid.travel.sphere import chord_m

DEFAULT_WINDOW_S = 60.0

PRIORITY_WORTH = 1000.0
"""What each step of priority adds to a served rider's share, which is at most 1."""

_SLOT = np.dtype([("ride_mm", float), ("due_at", float), ("min_share", float)])
"""The first two are of the order in a slot, and the last is of the driver."""
_ABSENT = math.nan


class Hitch:
    """The policy for drivers who take one rider along their own way.

    It holds the matching of greatest total share among all who wait, and sends a pair off when it must leave.
    That is when the rider has waited one window, or just before the last departure that keeps the rider's
    deadlines and gets the driver to its destination by its `end_time`. A driver needs a destination.
    """

    max_trips = 1
    heeds_priority = True
    reassignable = allows_ranks = False
    horizon_s = 0.0
    """A booking must lie on its driver's way too, so the zone may not choose its car."""

    @dataclass(frozen=True)
    class Options:
        min_share: float = DEFAULT_MIN_SHARE
        """For a driver that states none."""

        def __post_init__(self) -> None:
            if self.min_share > 1:
                raise InputError(f"--set min_share must be between 0 and 1, not {self.min_share:g}")

    def __init__(self, candidates: Candidates) -> None:
        settings = candidates.settings
        self.matching = SlotMatching()
        self._candidates = candidates
        self._min_share = read_options(self.Options, settings).min_share
        self._hold_s = min(settings.window_s or DEFAULT_WINDOW_S, settings.expire_after_s - RETRY_MARGIN_S)
        self._shortest = shortest_ways(candidates.travel)
        self._slots = np.zeros(0, _SLOT)
        self._found = np.zeros(0, int), np.zeros(0)

    def decide(self, now: float, changes: Changes) -> Decision:
        self._apply(changes, now)
        orders, drivers, spare_s = self._repair(now)
        leave_at = np.minimum(self._slots["due_at"][orders], now + spare_s - TOLERANCE_S - RETRY_MARGIN_S)
        is_due = leave_at <= now + 1e-6
        orders_due, drivers_due = orders[is_due].tolist(), drivers[is_due].tolist()
        self._remove(orders_due, drivers_due)  # What is left of an optimal matching is optimal for the rest.
        matches = [Match(driver, (order,)) for order, driver in zip(orders_due, drivers_due, strict=True)]
        return Decision(matches, float(leave_at[~is_due].min(initial=math.inf)))

    def _apply(self, changes: Changes, now: float) -> None:
        """Drivers go first, so that the new orders find them and no pair is measured twice."""
        candidates = self._candidates
        if candidates.slots > len(self._slots):
            self.matching.reserve(candidates.slots)
            self._slots = grown(self._slots, candidates.slots, _ABSENT)
            self._found = np.zeros(candidates.slots, int), np.zeros(candidates.slots)
        self._remove(changes.orders_removed, changes.drivers_removed)
        for slot in (*changes.drivers_added, *changes.drivers_moved):
            driver = candidates.drivers[slot]
            if driver.dest_lat is None or driver.dest_lon is None:
                continue
            if not self._shortest.covers(driver.dest_lat, driver.dest_lon):
                continue
            self._slots["min_share"][slot] = self._min_share if driver.min_share is None else driver.min_share
            self.matching.set_driver(slot, *self._pairs(slot, False, now))
        for slot in changes.orders_added:
            order = candidates.orders[slot]
            self._slots["ride_mm"][slot] = round(order_metres(order, self._shortest) * 1000)
            self._slots["due_at"][slot] = min(order.time, now) + self._hold_s
            self._link_order(slot, now)

    def _remove(self, orders: list[int], drivers: list[int]) -> None:
        self.matching.remove(orders, drivers)
        for slot in orders:
            self._slots["ride_mm"][slot] = _ABSENT
        for slot in drivers:
            self._slots["min_share"][slot] = _ABSENT

    def _link_order(self, slot: int, now: float) -> None:
        lost_cost = PRIORITY_WORTH * self._candidates.orders[slot].priority
        self.matching.set_order(slot, *self._pairs(slot, True, now), lost_cost)

    def _repair(self, now: float) -> tuple[Ints, Ints, Floats]:
        """The optimal pairs, and how much longer each could wait.

        A pair whose last departure has passed is found out, and unlinked, only if the matching picks it.
        """
        waiting = np.flatnonzero(self._slots["ride_mm"] >= 0)
        while True:
            self.matching.repair()
            drivers = self.matching.drivers_of(waiting)
            orders, drivers = waiting[drivers >= 0], drivers[drivers >= 0]
            spare_s = np.empty(len(orders))
            _fill_spare_seconds(self._candidates.rules(now), self._candidates.rows, orders, drivers, spare_s)
            if not (too_late := orders[spare_s < 0].tolist()):
                return orders, drivers, spare_s
            for slot in too_late:
                self._link_order(slot, now)

    def _pairs(self, slot: int, is_order: bool, now: float) -> tuple[Ints, Floats]:
        candidates, (partners, costs) = self._candidates, self._found
        rules, shortest = candidates.rules(now), self._shortest.metric
        count = _find_pairs(rules, candidates.rows, shortest, self._slots, slot, is_order, self._found)
        return partners[:count], costs[:count]


@leaf
def _find_pairs(
    rules: Rules,
    rows: tuple[Records, Records],
    shortest: Metric,
    slots: Records,
    slot: int,
    is_order: bool,
    found: tuple[Ints, Floats],
) -> int:
    """Fill `found` with the slots that make a valid pair with this one, and with minus their shares."""
    (orders, drivers), (partners, costs) = rows, found
    mm_per_chord_m = 1000 * least_metres_per_chord(shortest)
    count = 0
    for other in range(len(drivers) if is_order else len(orders)):
        order, driver = (slot, other) if is_order else (other, slot)
        ride_mm, min_share = slots[order].ride_mm, slots[driver].min_share
        if not (ride_mm > 0 and min_share >= 0):
            continue
        start, pickup = place_of(drivers[driver].place), place_of(orders[order].pickup)
        dropoff, end = place_of(orders[order].dropoff), place_of(drivers[driver].destination)
        least_mm = (chord_m(start, pickup) + chord_m(dropoff, end)) * mm_per_chord_m - 1  # Rounding.
        if share_of(ride_mm, max(least_mm, 0.0)) < min_share:
            continue
        before_m, after_m = leg_metres(shortest, start, pickup), leg_metres(shortest, dropoff, end)
        share = share_of(ride_mm, np.rint(before_m * 1000) + np.rint(after_m * 1000))
        if share >= min_share and reach_seconds(rules, orders[order], drivers[driver]) < np.inf:
            partners[count], costs[count] = other, -share
            count += 1
    return count


@leaf
def _fill_spare_seconds(
    rules: Rules, rows: tuple[Records, Records], orders: Ints, drivers: Ints, spare_s: Floats
) -> None:
    """How long each pair can put off leaving; negative exactly when the rule book refuses the pair."""
    for pair in range(len(spare_s)):
        order, driver = rows[0][orders[pair]], rows[1][drivers[pair]]
        reach_s = reach_seconds(rules, order, driver)
        spare_s[pair] = spare_seconds(rules, order, driver, rules.now + reach_s) if reach_s < np.inf else -1.0

"""`--fair-within`: the policy decides when an order gets a car, and the order then takes the one idle longest."""

import math
from collections.abc import Collection

from hailgrid.candidates import Candidates
from hailgrid.model import Driver
from hailgrid.policies import Match
from hailgrid.rules.book import TOLERANCE_S
from hailgrid.schedule import broken_promise, locate, timed

SEARCHES = (16, 64, 256)
"""An order looks among so many of its soonest cars, and among more while all of those are near enough."""


def fairer_driver(candidates: Candidates, match: Match, taken: Collection[int], now: float) -> int | None:
    """The slot of the driver who should have a match's orders in place of its own, if any. It is not one `taken`.

    A ride that joins others in a car stays there, and a booking keeps the car that is on time.
    """
    chosen, orders = candidates.driver(match.driver), candidates.orders
    if (chosen.plan if match.plan else len(match.orders) > 1) or orders[match.orders[0]].ready_at > now:
        return None
    first = next(
        (slot for slot in match.orders if match.plan and orders[slot].order_id == match.plan[0].order_id),
        match.orders[0],
    )
    near = [
        (_idle_since(candidates.driver(slot)), slot) for slot in _near(candidates, first, match, taken, now)
    ]
    for since, slot in sorted(near, key=lambda pair: pair[0]):
        if since >= _idle_since(chosen):
            break
        if match.plan is None or _may_drive(candidates, candidates.driver(slot), match, now):
            return slot
    return None


def _near(candidates: Candidates, order: int, match: Match, taken: Collection[int], now: float) -> list[int]:
    """The cars that are within `--fair-within` of the soonest, or no later than the policy's. The soonest is first."""
    for count in SEARCHES:
        drivers, seconds = candidates.drivers_near(order, now, count + len(taken))
        reach_s = {
            slot: each_s
            for slot, each_s in zip(drivers.tolist(), seconds.tolist(), strict=True)
            if slot == match.driver or slot not in taken
        }
        soonest_s = min(reach_s.values(), default=math.inf)
        limit_s = max(soonest_s + candidates.settings.fair_within_s, reach_s.get(match.driver, math.inf))
        if len(drivers) < count + len(taken) or seconds[-1] > limit_s + TOLERANCE_S:
            break
    return [slot for slot, each_s in reach_s.items() if each_s <= limit_s + TOLERANCE_S]


def _idle_since(driver: Driver) -> float:
    """A busy driver comes last. An idle one with no date was stored by an earlier release, and so comes first."""
    if driver.plan:
        return math.inf
    return -math.inf if driver.idle_since is None else driver.idle_since


def _may_drive(candidates: Candidates, driver: Driver, match: Match, now: float) -> bool:
    """Whether an idle driver may have the plan that was made for another."""
    travel, settings, origin = candidates.travel, candidates.settings, locate(driver, now, candidates.travel)
    new_orders = [(candidates.orders[slot], candidates.barred.get(slot, ())) for slot in match.orders]
    plan = timed(match.plan or (), origin, travel, settings)
    return not broken_promise(plan, origin, driver, travel, settings, new_orders)

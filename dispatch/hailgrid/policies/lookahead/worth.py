"""What a driver that is not in a future would be worth to it."""

import math

import numpy as np

from hailgrid.kernel import Floats, Ints, Records, kernel
from hailgrid.policies.lookahead.columns import DUE, TAGS
from hailgrid.policies.lookahead.kernels import Costs, pair_cost
from hailgrid.rules.rows import place_of
from hailgrid.travel.metric import Metric, leg_seconds_within


@kernel
def best_offers(
    metric: Metric, costs: Costs, orders: Floats, used: int, duals: Floats, drivers: Records, slots: Ints
) -> Floats:
    """For some drivers' records, the most that an ordinary phantom order would gain by each, at today's prices.

    `orders` are a future's points of that side, of which the first `used` may be filled, and `duals` its matching's.
    """
    offers, seconds_per_m = np.zeros(len(slots)), 1.0 / metric.top_speed_mps
    xs, ys, zs, dues = orders[0], orders[1], orders[2], orders[DUE, :used]
    rooms_s, bounds = np.empty(len(dues)), np.empty(len(dues))
    for slot in range(len(dues)):
        is_ordinary = dues[slot] < math.inf and not orders[TAGS, slot]
        rooms_s[slot] = costs.most_gain_s - duals[np.uint64(2 * slot)] if is_ordinary else -math.inf
    for index, driver in enumerate(slots):
        place, free_at, best = place_of(drivers[driver].place), drivers[driver].free_at, 0.0
        for slot in range(len(dues)):  # The compiler turns this pass into vector instructions.
            squared = (xs[slot] - place[0]) ** 2 + (ys[slot] - place[1]) ** 2 + (zs[slot] - place[2]) ** 2
            wait_s = free_at - dues[slot]
            bounds[slot] = (
                rooms_s[slot] - math.sqrt(squared) * seconds_per_m - (wait_s if wait_s > 0.0 else 0.0)
            )
        for slot in range(len(dues)):
            if bounds[slot] > best:
                pickup, wait_s = (xs[slot], ys[slot], zs[slot], orders[3, slot]), free_at - dues[slot]
                drive_s = leg_seconds_within(metric, place, pickup, rooms_s[slot] - best - max(wait_s, 0.0))
                best = max(best, rooms_s[slot] - pair_cost(costs, drive_s, wait_s, False))
        offers[index] = best
    return offers

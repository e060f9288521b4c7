"""The paper's greedy plan (Algorithm 1): again and again, the best path that any driver has left."""

import heapq
from collections.abc import Callable

import numpy as np

from hailgrid.planning.shifts.budget import Budget
from hailgrid.planning.shifts.market import Market, Paths
from hailgrid.planning.shifts.search import TINY, best_paths, gains_left


def greedy(
    market: Market,
    progress: Callable[[float], None] | None = None,
    begun: Paths | None = None,
    budget: Budget | None = None,
) -> Paths:
    """It earns at least 1 / (D + 1) of the best profit, where D is the most orders on a path.

    Taking orders away never improves a path, so a shift is searched again only when its old value leads.
    It completes a plan that is `begun`. Once a `budget` is spent, each shift simply takes its best in turn.
    """
    plan = dict(begun or {})
    gains = gains_left(market, plan)
    shifts = np.array([shift for shift in range(len(market.shifts)) if shift not in plan], np.int64)
    values, _, paths = best_paths(market, shifts, gains)
    queue = [(-value, index) for index, value in enumerate(values.tolist()) if value > TINY]
    heapq.heapify(queue)
    while queue:
        _, index = heapq.heappop(queue)
        if gains[paths[index]].min() == -np.inf:
            (value,), _, (paths[index],) = best_paths(market, shifts[index : index + 1], gains)
            if value <= TINY:
                continue
            if budget is None or budget.left_s():
                heapq.heappush(queue, (-value, index))
                continue
        plan[int(shifts[index])] = paths[index]
        gains[paths[index]] = -np.inf
        if progress:
            progress(1 - len(queue) / len(shifts))
    return plan

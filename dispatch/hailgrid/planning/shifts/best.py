"""Our own planner: tolls, then a dive that fixes the paths they agree on, then re-planning in groups."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from hailgrid.kernel import Floats, Ints
from hailgrid.planning.shifts.budget import Budget
from hailgrid.planning.shifts.greedy import greedy
from hailgrid.planning.shifts.market import Market, Paths
from hailgrid.planning.shifts.search import TINY, gains_left
from hailgrid.planning.shifts.tolls import Descent, Schedule, descend, first_tolls, path_of

ROOT = Schedule(220, 0.25, 0.001)
DIVE = Schedule(24, 0.008, 0.002)
REGROUP = Schedule(20, 0.015, 0.003)
DIVE_SHARE, REGROUP_SHARE = 0.1, 0.25
"""The share of the undecided shifts that is fixed at each stage."""
GROUP_SHIFTS = 16
GROUPS = 40
CLOSE_ENOUGH = 0.0005

_AGREED = 0.95


def settle_tolls(market: Market, budget: Budget, progress: Callable[[float], None]) -> Descent:
    """Tolls for the whole market, and so a bound."""
    shifts = np.arange(len(market.shifts))
    return descend(market, shifts, market.gains, first_tolls(market), ROOT, budget, progress)


def best(market: Market, budget: Budget, progress: Callable[[float], None]) -> tuple[Paths, Descent]:
    """A plan that is no worse than greedy's if time allows, and the descent that bounds it."""
    plain = greedy(market, budget=budget.part(0.2))
    root = settle_tolls(market, budget.part(0.55), lambda done: progress(0.5 * done))
    shifts = np.arange(len(market.shifts))
    dived = _dive(
        market,
        shifts,
        market.gains,
        root.tolls,
        DIVE,
        DIVE_SHARE,
        budget.part(0.9),
        lambda done: progress(0.5 + 0.4 * done),
    )
    plan = max(greedy(market, begun=dived, budget=budget), plain, key=market.total)
    random = np.random.default_rng([market.settings.seed, *b"regroup"])
    for count in range(GROUPS):
        if root.bound - market.total(plan) <= CLOSE_ENOUGH * root.bound + TINY or not budget.left_s():
            break
        plan = _regroup(market, plan, _group(market, random), root.tolls, budget)
        progress(0.9 + 0.1 * count / GROUPS)
    return greedy(market, begun=plan, budget=budget), root


def _dive(
    market: Market,
    shifts: Ints,
    gains: Floats,
    tolls: Floats,
    schedule: Schedule,
    share: float,
    budget: Budget,
    progress: Callable[[float], None] | None = None,
) -> Paths:
    """Fix the surest paths, let the tolls settle again without them, and repeat."""
    gains, everyone = gains.copy(), len(shifts)
    plan: Paths = {}
    while len(shifts):
        _, tolls, choices, counted = descent = descend(
            market, shifts, gains, tolls, schedule, budget.part(0.5)
        )
        if not choices:
            break
        # A dive that is short of time takes longer strides.
        late = max(budget.used() - 0.2 - len(plan) / everyone, 0.0)
        wanted = max(1, int(len({shift for shift, _ in choices}) * (share + 2 * late)))
        for sureness, shift, path in _by_sureness(descent):
            if wanted <= 0 and sureness < _AGREED * counted:
                break
            if shift not in plan and gains[path].min() > -np.inf:
                plan[shift], gains[path], wanted = path, -np.inf, wanted - 1
        shifts = np.array([shift for shift in shifts.tolist() if shift not in plan], np.int64)
        if progress:
            progress(1 - len(shifts) / everyone)
        if not budget.left_s():
            break
    return plan


def _by_sureness(descent: Descent) -> list[tuple[float, int, Ints]]:
    """A path is as sure as its shift chose its orders often, and the very path often."""
    paths = [(choice[0], path_of(choice), count) for choice, count in descent.choices.items()]
    takes: Counter[tuple[int, int]] = Counter()
    for shift, path, count in paths:
        for order in path.tolist():
            takes[shift, order] += count
    ranked = [
        ((2 * sum(takes[shift, order] for order in path.tolist()) / len(path) + count) / 3, shift, path)
        for shift, path, count in paths
    ]
    return sorted(ranked, key=lambda entry: (-entry[0], entry[1]))


def _group(market: Market, random: np.random.Generator) -> Ints:
    """Some shifts that start at about the same time."""
    count = len(market.shifts)
    distance = np.abs(np.arange(count) - random.integers(count)) + random.uniform(0, count / 2, count)
    return np.sort(np.argsort(distance)[: max(GROUP_SHIFTS, count // 8)])


def _regroup(market: Market, plan: Paths, group: Ints, tolls: Floats, budget: Budget) -> Paths:
    """Plan a group again, from its own orders and the unserved ones, and keep that if it is better."""
    others = dict(plan)
    old = {shift: others.pop(shift) for shift in group.tolist() if shift in plan}
    new = _dive(market, group, gains_left(market, others), tolls, REGROUP, REGROUP_SHARE, budget)
    return others | new if market.total(new) > market.total(old) + TINY else plan

"""Means over the cases of each setting, with 95% confidence intervals."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from hailgrid_replay.judging.comparing.running import Run

OUTCOMES = ("no_wait", "waited_and_matched", "waited_and_quit")
_SPREADS = {
    f"{kind}_{part}_s": (f"{kind}_s", part)
    for kind in ("wait", "pickup")
    for part in ("mean", "p50", "p90", "p99")
}
MEASURES = ("mean_cost_s", "served_share", *_SPREADS, *OUTCOMES, "rejected", "profit", "dispatch_seconds")
ROUGH_MEASURES = ("lateness_mean_s", "very_late_share", "stuck_cars")
"""Only runs with mishaps have these."""
MOVE_MEASURES = ("moves_per_order", "wasted_km", "empty_km")
"""Every run gets these if any has `--reassign`."""
SHARING_MEASURES = {
    "trips_gini": ("trips", "gini"),
    "takings_gini": ("takings", "gini"),
    "longest_idle_mean_s": ("longest_idle_s", "mean"),
    "longest_idle_max_s": ("longest_idle_s", "max"),
}
"""Each with its place in the summary's `sharing`. They are empty where drivers take one trip each."""


class Estimate(NamedTuple):
    """A mean, and half the width of its interval. Either is NaN where there are too few samples."""

    mean: float
    margin: float


class Averages(NamedTuple):
    """The figures of one contender at one setting: the `MEASURES`, and three ratios of total costs:

    `ratio_to_hindsight`, its inverse `competitive_ratio`, and `ratio_to_first`, to the first contender named.
    """

    setting: tuple[tuple[str, str], ...]
    contender: str
    runs: int
    orders: float
    figures: dict[str, Estimate]


def any_reassigns(runs: Sequence[Run]) -> bool:
    """Whether a comparison has the `MOVE_MEASURES`."""
    return any("moves" in run.summary for run in runs)


def measures_of(run: Run, *, moves: bool = False) -> dict[str, float | None]:
    """A run's value of each measure."""
    summary = run.summary
    values = {
        name: summary[_SPREADS[name][0]][_SPREADS[name][1]] if name in _SPREADS else summary[name]
        for name in MEASURES
    }
    if "mishaps" in summary:
        rough = (summary["lateness_s"]["mean"], summary["very_late_share"], summary["stuck_cars"])
        values |= zip(ROUGH_MEASURES, rough, strict=True)
    values |= {name: summary.get(name, 0.0) for name in MOVE_MEASURES if moves}
    sharing = summary.get("sharing")
    return values | {name: sharing and sharing[of][part] for name, (of, part) in SHARING_MEASURES.items()}


def mean_of(samples: Sequence[float]) -> Estimate:
    """By Student's t."""
    if len(samples) < 2:
        return Estimate(samples[0] if samples else math.nan, math.nan)
    if min(samples) == max(samples):
        return Estimate(samples[0], 0.0)
    error = np.std(samples, ddof=1) / math.sqrt(len(samples))
    return Estimate(float(np.mean(samples)), float(stdtrit(len(samples) - 1, 0.975) * error))


def ratio_of(above: Sequence[float], below: Sequence[float]) -> Estimate:
    """The ratio of two sums of paired samples, its interval by the delta method. What a pair shares cancels."""
    if not sum(below) > 0:
        return Estimate(math.nan, math.nan)
    ratio = sum(above) / sum(below)
    residuals = [a - ratio * b for a, b in zip(above, below, strict=True)]
    return Estimate(ratio, mean_of(residuals).margin * len(below) / sum(below))


def results_of(runs: Sequence[Run], first: str) -> list[Averages]:
    """One result for each setting and contender, in the order run."""
    groups: defaultdict[tuple[tuple[tuple[str, str], ...], str], list[Run]] = defaultdict(list)
    for run in runs:
        groups[run.case.setting, run.contender].append(run)
    results, moves = [], any_reassigns(runs)
    for (setting, contender), group in groups.items():
        costs, first_costs = (
            [run.summary["mean_cost_s"] * run.summary["orders"] for run in some]
            for some in (group, groups[setting, first])
        )
        least = [
            math.nan if run.hindsight_cost_s is None else run.hindsight_cost_s * run.summary["orders"]
            for run in group
        ]
        figures = {
            "ratio_to_hindsight": ratio_of(costs, least),
            "competitive_ratio": ratio_of(least, costs),
            "ratio_to_first": ratio_of(costs, first_costs),
        }
        measured = [measures_of(run, moves=moves) for run in group]
        for name in measured[0]:
            figures[name] = mean_of([value for values in measured if (value := values[name]) is not None])
        orders = sum(run.summary["orders"] for run in group) / len(group)
        results.append(Averages(setting, contender, len(group), orders, figures))
    return results

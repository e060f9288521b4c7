"""The layout of the report's column charts, in shares of a plot's width and height."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from hailgrid.kernel import Floats, Ints
from hailgrid_map.words import duration

_DAY_S = 86_400
_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, _DAY_S)
_MAX_COLUMNS = 60


class Box(NamedTuple):
    """The part of a column that counts one kind."""

    kind: str
    hint: str
    x: float
    y: float
    width: float
    height: float


class Chart(NamedTuple):
    """A column chart: the kinds in it, its grid lines with their counts, and the labels along its time axis."""

    kinds: list[str]
    step_s: int
    boxes: list[Box]
    levels: list[tuple[float, int]]
    ticks: list[tuple[float, str]]


def over_time(times: Floats, kinds: Ints, names: Sequence[str], zone: tzinfo) -> Chart:
    """Counts by time, stacked by kind."""
    first, last = float(times.min()), float(times.max())
    step_s = _step_s((last - first) / _MAX_COLUMNS)
    offset = datetime.fromtimestamp(first, zone).utcoffset()
    shift_s = offset.total_seconds() if offset else 0.0
    start = (first + shift_s) // step_s * step_s - shift_s
    slots = ((times - start) // step_s).astype(np.int64)
    stacks = {name: np.bincount(slots[kinds == k], minlength=slots.max() + 1) for k, name in enumerate(names)}
    form = "%H:%M:%S" if last - first < 240 else "%H:%M" if last - first < 1.5 * _DAY_S else "%d %b %H:%M"

    def label(time: float) -> str:
        return datetime.fromtimestamp(time - shift_s, zone).strftime(form)

    return _chart(stacks, start + shift_s, step_s, label)


def waits(waits_s: Floats) -> Chart:
    """A histogram. Its last column also holds the longest thousandth."""
    longest_s = float(np.quantile(waits_s, 0.999))
    step_s = _step_s(longest_s / _MAX_COLUMNS)
    counts = np.bincount((waits_s.clip(0, max(longest_s, 0)) // step_s).astype(np.int64))
    return _chart({"wait": counts}, 0, step_s, duration)


def _step_s(at_least: float) -> int:
    return next((step for step in _STEPS_S if step >= at_least), math.ceil(at_least / _DAY_S) * _DAY_S)


def _chart(stacks: Mapping[str, Ints], start: float, step_s: int, label: Callable[[float], str]) -> Chart:
    totals = np.sum(list(stacks.values()), axis=0)
    highest, columns = max(int(totals.max()), 1), len(totals)
    grid_step = next(s * 10**power for power in range(12) for s in (1, 2, 5) if s * 10**power * 5 >= highest)
    top = math.ceil(highest / grid_step) * grid_step
    levels = [(1 - count / top, count) for count in range(0, top + 1, grid_step)]
    boxes = []
    for column in np.flatnonzero(totals).tolist():
        below = 0
        for name, counts in stacks.items():
            if count := int(counts[column]):
                below += count
                hint = f"From {label(start + column * step_s)}: {count:,}"
                boxes.append(Box(name, hint, column / columns, 1 - below / top, 0.86 / columns, count / top))
    tick_s = _step_s(columns * step_s / 6)
    times = range(math.ceil(start / tick_s) * tick_s, math.floor(start + columns * step_s) + 1, tick_s)
    ticks = [((time - start) / step_s / columns, label(time)) for time in times]
    return Chart([name for name, counts in stacks.items() if counts.any()], step_s, boxes, levels, ticks)

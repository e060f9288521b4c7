"""Travel times and distances inside kernels. One type serves every way of travelling."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hailgrid.kernel import hot, leaf, shared
from hailgrid.travel.field import NO_FIELD, Field, slowdown
from hailgrid.travel.sphere import Place, arc_m

Words = NDArray[np.int32]
END_OF_LABEL = 2**31 - 1
METRES_PER_UNIT = 0.001

NO_WORDS = np.frombuffer(bytes(8), np.int32)  # Read-only like a mapped file, so Numba sees one type.


class Metric(NamedTuple):
    """A way of travelling, as kernels take it. Pass it on to `leg_seconds` and `leg_metres`.

    On roads, costs are whole milliseconds or millimetres, so the legs of a route add up exactly. `words`
    holds tables (`width` squared costs, one row per destination) and hub labels. A label lists hubs in
    rising order, each as `stride` words: the hub, the cost, and (if that is a time) the length.
    """

    top_speed_mps: float
    """No leg is faster than its chord at this speed."""
    seconds_per_unit: float = 0.0
    stride: int = 0
    """0 on great circles."""
    width: int = 0
    """0 without a table."""
    costs_at: int = 0
    lengths_at: int = 0
    labels_at: int = 0
    """From here, two words per node say where its outward and its inward label start."""
    words: Words = NO_WORDS
    field: Field = NO_FIELD
    """Traffic. The numbers above are then those of its lightest."""


@leaf
def label_way(metric: Metric, source: int, target: int) -> int:
    """The best way between two nodes, through a hub that both know: its cost times 2^32, plus its length."""
    words, stride, one = metric.words, np.uint64(metric.stride), np.uint64(1)
    outward = np.uint64(words[metric.labels_at + 2 * source])
    inward = np.uint64(words[metric.labels_at + 2 * target + 1])
    best = 2**63 - 1
    while True:
        out_hub, in_hub = words[outward], words[inward]
        if out_hub == in_hub:
            if out_hub == END_OF_LABEL:
                return best
            cost = words[outward + one] + words[inward + one]
            if cost < END_OF_LABEL:
                best = min(best, (cost << 32) + words[outward + stride - one] + words[inward + stride - one])
        outward += stride * np.uint64(out_hub <= in_hub)
        inward += stride * np.uint64(in_hub <= out_hub)


@leaf
def node_way(metric: Metric, source: int, target: int) -> int:
    """As `label_way`, but from the table if that has both nodes."""
    if max(source, target) >= metric.width:
        return label_way(metric, source, target)
    cell = target * metric.width + source
    cost = np.int64(metric.words[metric.costs_at + cell])
    return int((cost << 32) + metric.words[metric.lengths_at + cell])


@shared
def has_one_speed(metric: Metric) -> bool:
    """Whether every leg's time is in proportion to its length, so that the fastest way is the shortest."""
    return metric.stride < 3 and len(metric.field) == 0


@leaf
def least_metres_per_chord(metric: Metric) -> float:
    """For a metric with one speed: no way is shorter than its chord times this, which is about 1."""
    return METRES_PER_UNIT / (metric.top_speed_mps * metric.seconds_per_unit) if metric.stride else 1.0


@hot
def leg_seconds(metric: Metric, a: Place, b: Place) -> float:
    """The time of the fastest way from `a` to `b`."""
    if metric.stride == 0 and not len(metric.field):
        return arc_m(a, b) / metric.top_speed_mps
    return _any_leg_seconds(metric, a, b)


@leaf
def _any_leg_seconds(metric: Metric, a: Place, b: Place) -> float:
    if metric.stride == 0:
        seconds = arc_m(a, b) / metric.top_speed_mps
    elif metric.width:
        cell = np.uint64(metric.costs_at + int(b[3]) * metric.width + int(a[3]))
        seconds = float(metric.words[cell] * metric.seconds_per_unit)
    else:
        seconds = (label_way(metric, int(a[3]), int(b[3])) >> 32) * metric.seconds_per_unit
    return seconds * slowdown(metric.field, a, b) if len(metric.field) else seconds


@leaf
def leg_metres(metric: Metric, a: Place, b: Place) -> float:
    """The length of the fastest way from `a` to `b`."""
    if metric.stride == 0:
        return arc_m(a, b)
    if metric.width:
        cell = np.uint64(metric.lengths_at + int(b[3]) * metric.width + int(a[3]))
        return float(metric.words[cell] * METRES_PER_UNIT)
    return (label_way(metric, int(a[3]), int(b[3])) & 0xFFFFFFFF) * METRES_PER_UNIT

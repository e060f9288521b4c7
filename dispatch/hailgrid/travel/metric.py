"""Travel times and distances inside kernels."""

from typing import NamedTuple

from hailgrid.kernel import leaf
from hailgrid.travel.sphere import Place, arc_m


class Metric(NamedTuple):
    """A way of travelling, as kernels take it. Pass it on to `leg_seconds` and `leg_metres`."""

    top_speed_mps: float
    """No leg is faster than its chord at this speed."""


@leaf
def leg_seconds(metric: Metric, a: Place, b: Place) -> float:
    """The time of the fastest way from `a` to `b`."""
    return arc_m(a, b) / metric.top_speed_mps


@leaf
def leg_metres(metric: Metric, a: Place, b: Place) -> float:
    """The length of the way from `a` to `b`."""
    return arc_m(a, b)

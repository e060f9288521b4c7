"""What the dispatcher needs to know about getting from one point to another."""

from collections.abc import Callable, Sequence
from typing import Protocol

from hailgrid.kernel import Floats
from hailgrid.travel.metric import Metric
from hailgrid.travel.sphere import Place

Follow = Callable[[Sequence[float], float, float, float | None], tuple[list[float], float, float]]
"""Map matching: from a car's track, its next fix and any bearing, to its longer track and its point on a street."""

NOISE = 3
"""Where a track has the noise of the car's fixes, in metres."""

LONGEST_TRACK = 16
NO_BEARING = -1.0
"""Stands for None in kernels."""


class Travel(Protocol):
    """A way of getting about: great circles or roads. Points are in degrees, and a leg runs from `a` to `b`.

    Times need not be the same both ways. They obey the triangle inequality, on roads to within the time of the
    U-turns at a leg's ends.
    """

    @property
    def metric(self) -> Metric:
        """The same times and distances, for kernels."""

    @property
    def slack_m(self) -> float:
        """How far a point that is covered may lie from its place."""

    def covers(self, lat: float, lon: float) -> bool:
        """Whether a car can get to this point. The other methods take the nearest place that it can."""

    def place(self, lat: float, lon: float) -> Place:
        """A point as kernels take it."""

    def places(self, lats: Floats, lons: Floats) -> Floats:
        """One row of four for each point."""

    def seconds(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
        """The time of the fastest way from `a` to `b`."""

    def metres(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
        """The length of the way from `a` to `b`."""

    def along(
        self, lat_a: float, lon_a: float, lat_b: float, lon_b: float, elapsed_s: float
    ) -> tuple[float, float, float]:
        """Where a car that left `a` for `b` some time ago can first turn, and in how many more seconds."""

    def route(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> Floats:
        """The fastest way as rows of latitude, longitude and seconds from the start, ends included."""

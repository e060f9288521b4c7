"""The times and ways of a travel whose kernels work them out: roads, or any travel in traffic."""

from collections.abc import Callable
from functools import cached_property, lru_cache

from hailgrid.kernel import Floats, bound
from hailgrid.travel.metric import Metric, leg_seconds
from hailgrid.travel.movement import Streets, drive_on, new_progress
from hailgrid.travel.sphere import Place

SOME_PLACE: Place = (0.0, 0.0, 0.0, 0.0)

_REMEMBERED_LEGS = 1 << 14


class Driving:
    """`Travel.seconds` and `Travel.along`, for a class that has these four attributes and never changes them."""

    metric: Metric
    streets: Streets
    place: Callable[[float, float], Place]
    point: Callable[[Place], tuple[float, float]]

    def seconds(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
        return self._leg_seconds(self.place(lat_a, lon_a), self.place(lat_b, lon_b))

    def along(
        self, lat_a: float, lon_a: float, lat_b: float, lon_b: float, elapsed_s: float
    ) -> tuple[float, float, float]:
        if elapsed_s <= 0:
            return lat_a, lon_a, -elapsed_s
        start, end, progress = self._leg(lat_a, lon_a, lat_b, lon_b)
        turn, done_s = self._drive_on(start, end, elapsed_s, progress)
        lat, lon = (lat_b, lon_b) if turn == end else self.point(turn)
        return lat, lon, done_s - elapsed_s if done_s > elapsed_s else 0.0

    @cached_property
    def _leg_seconds(self) -> Callable[[Place, Place], float]:
        return bound(leg_seconds, self.metric, like=(SOME_PLACE, SOME_PLACE))

    @cached_property
    def _drive_on(self) -> Callable[[Place, Place, float, Floats], tuple[Place, float]]:
        return bound(drive_on, self.metric, self.streets, like=(SOME_PLACE, SOME_PLACE, 0.0, new_progress()))

    @cached_property
    def _leg(self) -> Callable[[float, float, float, float], tuple[Place, Place, Floats]]:
        place = self.place
        return lru_cache(_REMEMBERED_LEGS)(lambda *ends: (place(*ends[:2]), place(*ends[2:]), new_progress()))

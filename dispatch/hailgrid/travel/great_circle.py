"""Travel along great circles at one speed."""

import numpy as np

from hailgrid.kernel import Floats, leaf
from hailgrid.travel.metric import Metric
from hailgrid.travel.movement import Streets
from hailgrid.travel.sphere import great_circle_m, place_between, point_of, sphere_place, sphere_places


class GreatCircle:
    """Every point on Earth is reachable, in a straight line."""

    slack_m = 0.0
    streets = Streets()
    place = staticmethod(sphere_place)
    point = staticmethod(point_of)
    places = staticmethod(sphere_places)
    metres = staticmethod(great_circle_m)

    def __init__(self, speed_kmh: float) -> None:
        self._speed_mps = speed_kmh / 3.6
        self.metric = Metric(self._speed_mps)

    def covers(self, lat: float, lon: float) -> bool:
        return True

    def seconds(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
        return great_circle_m(lat_a, lon_a, lat_b, lon_b) / self._speed_mps

    def along(
        self, lat_a: float, lon_a: float, lat_b: float, lon_b: float, elapsed_s: float
    ) -> tuple[float, float, float]:
        if elapsed_s <= 0:
            return lat_a, lon_a, -elapsed_s
        whole_s = self.seconds(lat_a, lon_a, lat_b, lon_b)
        if elapsed_s >= whole_s:
            return lat_b, lon_b, 0.0
        left = 1 - elapsed_s / whole_s
        lat, lon = _point_between(float(lat_b), float(lon_b), float(lat_a), float(lon_a), left)
        return lat, lon, 0.0

    def route(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> Floats:
        return np.array([[lat_a, lon_a, 0.0], [lat_b, lon_b, self.seconds(lat_a, lon_a, lat_b, lon_b)]])


@leaf
def _point_between(
    lat_a: float, lon_a: float, lat_b: float, lon_b: float, share: float
) -> tuple[float, float]:
    return point_of(place_between(sphere_place(lat_a, lon_a), sphere_place(lat_b, lon_b), share))

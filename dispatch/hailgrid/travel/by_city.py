"""Travel where cities have their own roads or speeds."""

import numpy as np

from hailgrid.cities import CITY_REACH_M, ByCity
from hailgrid.errors import InputError
from hailgrid.kernel import Floats
from hailgrid.travel.interface import Travel
from hailgrid.travel.metric import Metric
from hailgrid.travel.sphere import Place, sphere_place, sphere_places

_NODES_TRIED = 20_000


class CityTravel:
    """Several cities' travels as one. A leg is driven on the ways of the city in which it starts."""

    def __init__(self, travels: ByCity[Travel], files: object = None) -> None:
        self.travels, self._at = travels, travels.at
        self._files = files
        """The copies of the cities' files, which a partition may ask for for as long as this is in use."""
        self.slack_m = max(travel.slack_m for travel in travels.values)

    @property
    def metric(self) -> Metric:
        """There is none for all: take that of one city's travel."""
        raise InputError("this works in one city at a time; leave out --cities, and give that city's flags")

    def covers(self, lat: float, lon: float) -> bool:
        return self._at(lat, lon).covers(lat, lon)

    def place(self, lat: float, lon: float) -> Place:
        return self._at(lat, lon).place(lat, lon)

    def places(self, lats: Floats, lons: Floats) -> Floats:
        return np.array([*map(self.place, map(float, lats), map(float, lons))], float).reshape(-1, 4)

    def seconds(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
        return self._at(lat_a, lon_a).seconds(lat_a, lon_a, lat_b, lon_b)

    def metres(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
        return self._at(lat_a, lon_a).metres(lat_a, lon_a, lat_b, lon_b)

    def along(
        self, lat_a: float, lon_a: float, lat_b: float, lon_b: float, elapsed_s: float
    ) -> tuple[float, float, float]:
        return self._at(lat_a, lon_a).along(lat_a, lon_a, lat_b, lon_b, elapsed_s)

    def route(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> Floats:
        return self._at(lat_a, lon_a).route(lat_a, lon_a, lat_b, lon_b)


def check_roads_near(travels: ByCity[Travel]) -> None:
    """Refuse a city that has been given another's roads, on which all its orders would be rejected."""
    for city, travel in zip(travels.cities, travels.values, strict=True):
        if network := getattr(travel, "network", None):
            nodes = network.points[:: len(network.points) // _NODES_TRIED + 1]
            gaps = (
                sphere_places(nodes[:, 0].copy(), nodes[:, 1].copy())[:, :3]
                - sphere_place(city.lat, city.lon)[:3]
            )
            if (gap_m := float(np.linalg.norm(gaps, axis=1).min())) > CITY_REACH_M:
                raise InputError(
                    f"the roads of the city {city.name!r} lie {gap_m / 1000:,.0f} km from its point. "
                    "Correct its point, or give it roads of its own; without any it has those of --roads"
                )


def joined(travels: ByCity[Travel], files: object = None) -> Travel:
    """The travel of all cities."""
    return CityTravel(travels, files) if len(travels.values) > 1 else travels.values[0]


def city_travels(travel: Travel) -> ByCity[Travel]:
    """Each city's part of a travel. Any but a `CityTravel` is the same everywhere."""
    return travel.travels if type(travel) is CityTravel else ByCity((), [travel])


def travel_at(travel: Travel, lat: float, lon: float) -> Travel:
    """The travel of the city that a point belongs to."""
    return travel.travels.at(lat, lon) if type(travel) is CityTravel else travel

"""Where idle drivers go of their own accord, with `--roam` or `--to-ranks`."""

import random

from hailgrid.areas import open_areas
from hailgrid.cities import ByCity, city_settings
from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid.travel.sphere import great_circle_m
from hailgrid_replay.playing.world.starts import demand_points
from hailgrid_replay.reading.workload import Workload

ROAM_PAUSE_S = 10.0
"""How long a roaming car stands before it chooses again."""

_POINTS = 5000
_CHOICES = 8


class Roaming:
    """Chooses idle cars' targets among the `points` of their own city, if it has any. Cars stand until `begins_at`.

    A target is the nearest of a few that are drawn by the `seed`, or with none, of all.
    """

    def __init__(
        self, begins_at: float, points: ByCity[list[tuple[float, float]]], seed: int | None = None
    ) -> None:
        self.begins_at, self._points = begins_at, points
        self._random = None if seed is None else random.Random(seed)

    def target(self, lat: float, lon: float) -> tuple[float, float]:
        """Where a car at this point goes next."""
        points = self._points.at(lat, lon) or [(lat, lon)]
        choices = self._random.choices(points, k=_CHOICES) if self._random else points
        return min(choices, key=lambda point: great_circle_m(lat, lon, *point))


def roaming_of(workload: Workload, settings: Settings, travel: Travel) -> Roaming | None:
    """A workload's roaming, if its cars roam: among its trace's drop-offs, or to the ranks."""
    trace = workload.trace
    if not workload.roam:
        return None
    cities = city_settings(settings)
    if workload.to_ranks:
        ranks = {(rank.lat, rank.lon): None for own in cities.values for rank in open_areas(own.areas).ranks}
        if not (points := [point for point in ranks if travel.covers(*point)]):
            raise InputError("--to-ranks needs --areas with a rank that cars can drive to")
    else:
        points = demand_points(trace, travel, _POINTS, settings.seed)
    by_city = cities.map(lambda _: list[tuple[float, float]]())
    for point in points:
        by_city.at(*point).append(point)
    return Roaming(trace.start, by_city, None if workload.to_ranks else settings.seed)

"""Road networks as their publishers ship them, turned into the file that the dispatcher maps."""

import dataclasses
from pathlib import Path

from msgspec.structs import replace

from hailgrid.cities import city_settings
from hailgrid.cities_file import packed_cities
from hailgrid.settings import Settings

__all__ = ["with_built_roads"]


def with_built_roads(settings: Settings) -> Settings:
    """A copy of `settings`, with `roads` as the absolute path of a built file, and any traffic file's path absolute.

    So are those of each named city. A source is built once, and cached. Raises `InputError` if a file is missing, or
    is something else.
    """
    if settings.cities is not None:
        own = city_settings(dataclasses.replace(settings, roads=None, traffic="fixed")).map(with_built_roads)
        cities = (
            replace(city, own=city.own | built.files)
            for city, built in zip(own.cities, own.values, strict=True)
        )
        settings = dataclasses.replace(settings, cities=packed_cities(cities))
    if settings.traffic_file is not None:
        from hailgrid.learning import open_weekly  # Late, because it loads Numba.

        open_weekly(settings.traffic_file)
        settings = dataclasses.replace(settings, traffic=str(Path(settings.traffic_file).resolve()))
    if settings.roads is None:
        return settings
    from hailgrid_replay.reading.roads.cache import built_file  # Late: a run without roads needs none of it.

    return dataclasses.replace(settings, roads=str(built_file(settings.roads)))

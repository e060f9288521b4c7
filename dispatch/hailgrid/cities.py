"""What differs from city to city under `--cities`. Whoever needs a city's settings gets them from `city_settings`.

The named cities are the grid's regions, in order, and every place belongs to the nearest. So a place's settings
follow from the cluster's alone, and no repartition changes them.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any, Generic, TypeVar

import numpy as np
from h3.api import basic_int as h3

from hailgrid.cells import RESOLUTION
from hailgrid.cities_file import FARES, NamedCity, open_cities
from hailgrid.errors import InputError
from hailgrid.settings import Settings

CITY_REACH_M = 100_000.0
"""Orders or roads that are further than this from a named city's point are not that city's."""

_Value = TypeVar("_Value")
_Other = TypeVar("_Other")


class ByCity(Generic[_Value]):
    """One of the `values` for each of the `cities`. If no city is named there is one, which holds everywhere."""

    def __init__(self, cities: Sequence[NamedCity], values: Sequence[_Value]) -> None:
        self.cities, self.values = cities, values
        self._cells = tuple(map(cell_of, cities))

    def number_at(self, lat: float, lon: float) -> int:
        """The number of the city that a point belongs to. An impossible point is given the first."""
        if len(self.values) == 1 or not (-90 <= lat <= 90 and -180 <= lon <= 180):
            return 0
        return _nearest(self._cells, h3.latlng_to_cell(lat, lon, RESOLUTION))

    def at(self, lat: float, lon: float) -> _Value:
        """The value of the city that a point belongs to."""
        return self.values[self.number_at(lat, lon)]

    def of_region(self, number: int) -> _Value:
        """The value of one of the grid's regions."""
        return self.values[number if len(self.values) > 1 else 0]

    def map(self, make: Callable[[_Value], _Other]) -> "ByCity[_Other]":
        """What `make` gives for each value. An `InputError` is made to name its city."""
        made = []
        for number, value in enumerate(self.values):
            with self.naming(number):
                made.append(make(value))
        return ByCity(self.cities, made)

    @contextmanager
    def naming(self, number: int) -> Iterator[None]:
        """Put a city's name, if it has one, before the message of any `InputError`."""
        try:
            yield
        except InputError as error:
            if not self.cities:
                raise
            raise InputError(f"in city {self.cities[number].name!r}: {error}") from None


def city_settings(settings: Settings) -> ByCity[Settings]:
    """Each city's settings: the cluster's, with its own in their place. They name no cities themselves."""
    cities = open_cities(settings.cities)
    return ByCity(cities, [_settings_of(city, settings) for city in cities] or [settings])


def cell_of(city: NamedCity) -> int:
    """The H3 cell of a city's point."""
    return int(h3.latlng_to_cell(city.lat, city.lon, RESOLUTION))


def refuse_cities(settings: Settings, what: str) -> None:
    """Raise `InputError` if the settings name cities, for something that works in only one."""
    if settings.cities is not None:
        raise InputError(
            f"{what} works in one city at a time; leave out --cities, and give that city's flags"
        )


def _settings_of(city: NamedCity, settings: Settings) -> Settings:
    own: dict[str, Any] = {"cities": None, **city.own}
    if any(name in own for name in FARES):  # Otherwise the cluster's tariff file would hide them.
        own["tariff"] = None
    return replace(settings, **own)


@lru_cache(1 << 16)
def _nearest(cells: tuple[int, ...], cell: int) -> int:
    middle = h3.cell_to_latlng(cell)
    return int(np.argmin([h3.great_circle_distance(middle, h3.cell_to_latlng(each)) for each in cells]))

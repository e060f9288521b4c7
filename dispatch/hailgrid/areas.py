"""The named areas of `--areas`: where a firm serves, its ranks, and the places that its tariff names."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Literal

import msgspec
from msgspec import Struct

from hailgrid.errors import InputError
from hailgrid.packing import unpack

AreaKind = Literal["service", "rank", "place"]

_SQUARES = 100.0
"""A point is tried only against the ranks that touch its square, of which a degree has this many."""


class NamedArea(Struct, frozen=True, omit_defaults=True):
    """One area, in all its parts. `lat`, `lon` is a point inside it."""

    name: str
    kind: AreaKind
    outline: str
    """As well-known text, in longitudes and latitudes."""
    lat: float
    lon: float
    serves: tuple[str, ...] = ()
    """For a rank, the names of the other areas whose pickups it gets."""


class StoredAreas(Struct):
    """What `Settings.areas` holds, packed."""

    areas: list[NamedArea]
    v: int = 1


class Areas:
    """Says which areas a point lies in. A point on a border is inside."""

    def __init__(self, areas: Iterable[NamedArea] = ()) -> None:
        self.by_name = {area.name: area for area in areas}
        self.ranks = [area for area in self.by_name.values() if area.kind == "rank"]
        self._service = [area.name for area in self.by_name.values() if area.kind == "service"]
        self._holds: dict[str, Callable[[float, float], bool]] = {}
        """By name, whether the area holds a longitude and a latitude."""
        self._bounds: dict[str, tuple[float, float, float, float]] = {}
        self._ranks_touching = lru_cache(1 << 14)(self._find_ranks_touching)
        for area in self.by_name.values():
            import shapely  # Late, so that a fleet with no areas never loads it.

            outline = shapely.from_wkt(area.outline)
            shapely.prepare(outline)
            self._holds[area.name] = partial(shapely.intersects_xy, outline)
            self._bounds[area.name] = outline.bounds

    def contains(self, name: str, lat: float, lon: float) -> bool:
        """Whether a point lies in the area with this name."""
        west, south, east, north = self._bounds[name]
        return south <= lat <= north and west <= lon <= east and bool(self._holds[name](lon, lat))

    def is_served(self, lat: float, lon: float) -> bool:
        """Whether a pickup lies in a service area. With none, every pickup does."""
        return not self._service or any(self.contains(name, lat, lon) for name in self._service)

    def rank_at(self, lat: float, lon: float) -> str | None:
        """The rank that a point lies in. Of two that overlap, it is the first in the file."""
        for name in self._ranks_touching(math.floor(lat * _SQUARES), math.floor(lon * _SQUARES)):
            if self.contains(name, lat, lon):
                return name
        return None

    def ranks_serving(self, lat: float, lon: float) -> list[str]:
        """The ranks whose `serves` names an area that a point lies in."""
        return [
            rank.name for rank in self.ranks if any(self.contains(name, lat, lon) for name in rank.serves)
        ]

    def ranks_for(self, lat: float, lon: float) -> list[str]:
        """The ranks that are asked first for a pickup: the one that it lies in, or else those that serve it."""
        own = self.rank_at(lat, lon)
        return [own] if own else self.ranks_serving(lat, lon)

    def _find_ranks_touching(self, row: int, column: int) -> list[str]:
        touching = []
        for rank in self.ranks:
            west, south, east, north = (math.floor(edge * _SQUARES) for edge in self._bounds[rank.name])
            if south <= row <= north and west <= column <= east:
                touching.append(rank.name)
        return touching


@lru_cache(256)
def open_areas(packed: str | None) -> Areas:
    """The areas that `Settings.areas` holds; none if it is None."""
    if packed is None:
        return Areas()
    content = unpack(packed, "areas")
    if (version := msgspec.json.decode(content)["v"]) != 1:
        raise InputError(f"the stored areas have format version {version}, which needs a newer Hailgrid")
    return Areas(msgspec.json.decode(content, type=StoredAreas).areas)

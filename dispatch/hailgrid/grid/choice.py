"""The grid for some settings and some demand. If the settings name cities, those are its regions."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from h3.api import basic_int as h3
from msgspec.structs import replace

from hailgrid.cells import RESOLUTION
from hailgrid.cities import CITY_REACH_M, cell_of, city_settings
from hailgrid.cities_file import NamedCity, open_cities
from hailgrid.errors import InputError
from hailgrid.grid.cuts import Point, balanced_cuts
from hailgrid.grid.regions import LEAST_GAP_M, RegionSpec, longest_pickup_m, share_out
from hailgrid.grid.zones import Grid, GridSpec
from hailgrid.settings import Settings

_STRAY_SHARE, _STRAY_PICKUPS = 0.02, 5
"""Up to the larger of these, pickups that are in no named city are taken for strays."""
_BLANK_RINGS = 15
"""A named city with no demand to go by is cut as if its orders came evenly from about 5 km around its point."""


def grid_for(settings: Settings, zones: int, pickups: Sequence[Point] = ()) -> Grid:
    """So many zones with about equal shares of the pickups, and a region for each city.

    Raises `InputError` if the settings name more cities than that.
    """
    lats, lons = [lat for lat, _ in pickups], [lon for _, lon in pickups]
    named = city_settings(settings)
    if not named.cities:
        return Grid.balanced(lats, lons, zones, reach_m=longest_pickup_m(settings))
    if zones < (count := len(named.cities)):
        raise InputError(
            f"--cities names {count} cities, which need at least {count} partitions, and not {zones}. "
            "Give more with --partitions, or in a running cluster with `hailgrid repartition`"
        )
    whole = Grid.balanced(lats, lons, zones)
    if len(named.cities) == 1:
        return whole
    demands = [Counter[int]() for _ in named.cities]
    for point in pickups:
        demands[named.number_at(*point)][h3.latlng_to_cell(*point, RESOLUTION)] += 1
    shares = share_out(np.array([demand.total() + 1.0 for demand in demands]), zones)
    regions = (
        RegionSpec(share, *balanced_cuts(demand or _blank_demand(cell), share), (cell,))
        for share, demand, cell in zip(shares, demands, map(cell_of, named.cities), strict=True)
    )
    return Grid(replace(whole.spec, regions=tuple(regions)))


def least_zones(settings: Settings) -> int:
    """The fewest zones that the settings can run on."""
    return len(open_cities(settings.cities)) or 1


def fits(spec: GridSpec, settings: Settings) -> bool:
    """Whether a grid's regions are the cities that the settings name. If they name none, any grid fits."""
    blocks = [(cell_of(city),) for city in open_cities(settings.cities)]
    return not blocks or [region.blocks for region in spec.regions] == (blocks if len(blocks) > 1 else [])


def check_apart(settings: Settings) -> None:
    """Refuse two named cities so near that a car of one could serve the other, which no policy would then let it."""
    named = city_settings(settings)
    gap_m = max(LEAST_GAP_M, *map(longest_pickup_m, named.values))
    for one, other in combinations(named.cities, 2):
        if (apart_m := _metres((one.lat, one.lon), (other.lat, other.lon))) < gap_m:
            raise InputError(
                f"the cities {one.name!r} and {other.name!r} lie in one region: they are {apart_m / 1000:.1f} km "
                f"apart, and with this --max-pickup they must be {gap_m / 1000:.0f} km. Make them one city, whose "
                "tariff can have rates by area"
            )


def check_all_named(settings: Settings, pickups: Sequence[Point]) -> None:
    """Refuse named cities that leave out a place with many pickups, which would get another's roads and tariff."""
    named = city_settings(settings)
    if not named.cities:
        return
    points = [(city.lat, city.lon) for city in named.cities]
    far = [point for point in pickups if _metres(point, points[named.number_at(*point)]) > CITY_REACH_M]
    if len(far) > max(_STRAY_PICKUPS, _STRAY_SHARE * len(pickups)):
        lat, lon = sorted(far)[len(far) // 2]
        raise InputError(
            f"{len(far) / len(pickups):.0%} of the demand, as at lat {lat:.2f}, lon {lon:.2f}, is over "
            f"{CITY_REACH_M / 1000:.0f} km from every city of --cities. Correct a city's point, or add a [[city]] "
            "there; it needs only a name, a lat and a lon"
        )


def unused_cities(settings: Settings, pickups: Iterable[Point]) -> list[NamedCity]:
    """The named cities that have none of these pickups. It reads only as many as it must."""
    unused, points = list(open_cities(settings.cities)), iter(pickups)
    while unused and (point := next(points, None)):
        unused = [city for city in unused if not _metres(point, (city.lat, city.lon)) <= CITY_REACH_M]
    return unused


def check_all_used(settings: Settings, pickups: Iterable[Point]) -> None:
    """Refuse a named city that has none of a trace's pickups."""
    if unused := unused_cities(settings, pickups):
        raise InputError(
            f"the trace has no order within {CITY_REACH_M / 1000:.0f} km of the city {unused[0].name!r}, at lat "
            f"{unused[0].lat:g}, lon {unused[0].lon:g}. Correct its point, or take it out of the --cities file"
        )


def _blank_demand(cell: int) -> Counter[int]:
    return Counter([cell, *h3.grid_disk(cell, _BLANK_RINGS)])


def _metres(a: Point, b: Point) -> float:
    return float(h3.great_circle_distance(a, b, "m"))

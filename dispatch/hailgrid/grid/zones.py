"""The city grid: H3 cells, grouped into zones, and zones into regions."""

import math
import zlib
from collections import Counter
from collections.abc import Iterable
from itertools import accumulate, pairwise

from h3.api import basic_int as h3
from msgspec import Struct
from msgspec.structs import replace

from hailgrid.cells import RESOLUTION
from hailgrid.errors import InputError
from hailgrid.grid.cuts import Cuts, Plane, Point, balanced_cuts
from hailgrid.grid.regions import RegionSpec, Territories, find_regions

MAX_ZONES = 1024

_BLOCK_RESOLUTION = 6
_BLOCK_RADIUS_M = 4_300.0
_MAX_CACHED_CELLS = 200_000


class GridSpec(Struct, frozen=True):
    """A grid as it is stored and compared.

    The plane around `centre` is cut in two, and each part again, until there are `zones` parts. `cuts`
    lists them depth first, as an axis (0 east, 1 north) and metres from the centre. With no centre, blocks
    of cells about 7 km across are dealt out by hash, which needs no knowledge of the city.

    If there are `regions`, they have the zones in turn and cut them themselves. `centre` and `cuts` then serve
    only the clients of release 0.1, whose events are forwarded.
    """

    zones: int
    centre: Point | None = None
    cuts: Cuts = ()
    v: int = 1
    regions: tuple[RegionSpec, ...] = ()

    def agrees_with(self, other: "GridSpec") -> bool:
        """Whether two grids were made from the same pickups. Their regions may differ, by the settings or release."""
        return replace(self, regions=()) == replace(other, regions=())


class Grid:
    """Says which zone owns a point, and which zones lie near it. Every point on Earth has an owner."""

    def __init__(self, spec: GridSpec) -> None:
        _check_zones(spec.zones)
        if spec.v != 1:
            raise InputError(f"this grid has format version {spec.v}, which needs a newer Hailgrid")
        self.spec = spec
        self.zones = spec.zones
        sizes = [region.zones for region in spec.regions] or [spec.zones]
        self.regions = [range(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        """The zones of each region. One city's grid has one."""
        self._region_numbers = [number for number, region in enumerate(self.regions) for _ in region]
        self._territories = Territories(spec.regions) if spec.regions else None
        parts: tuple[GridSpec | RegionSpec, ...] = spec.regions or (spec,)
        self._planes = [
            Plane(zones, part.centre, part.cuts)
            for zones, part in zip(self.regions, parts, strict=True)
            if part.centre is not None
        ]
        self._within: dict[tuple[int, float], tuple[int, ...]] = {}

    @classmethod
    def unbalanced(cls, zones: int) -> "Grid":
        """A grid for a city of which nothing is known."""
        return cls(GridSpec(zones))

    @classmethod
    def balanced(
        cls, lats: Iterable[float], lons: Iterable[float], zones: int, *, reach_m: float = math.inf
    ) -> "Grid":
        """Compact, contiguous zones with about equal shares of these pickups.

        Cities further apart than `reach_m`, the longest way to a pickup, and than 30 km, become separate regions.
        """
        _check_zones(zones)
        demand = Counter(h3.latlng_to_cell(lat, lon, RESOLUTION) for lat, lon in zip(lats, lons, strict=True))
        if zones == 1 or not demand:
            return cls.unbalanced(zones)
        regions = find_regions(demand, zones, reach_m) if reach_m < math.inf else ()
        return cls(GridSpec(zones, *balanced_cuts(demand, zones), regions=regions))

    def zone_of(self, lat: float, lon: float) -> int:
        """The zone that owns orders picked up here."""
        return self.zones_within(lat, lon, -1.0)[0]

    def region_of(self, zone: int) -> range:
        """The zones of a zone's region. A partition beyond the grid is given all."""
        return self.regions[self._region_numbers[zone]] if zone < self.zones else range(self.zones)

    def region_at(self, lat: float, lon: float) -> int:
        """The number of the region that owns a point."""
        return self._region_numbers[self.zone_of(lat, lon)] if self._territories else 0

    def region_number(self, zone: int) -> int:
        """The place of a zone's region among `regions`. A partition beyond the grid is given the first."""
        return self._region_numbers[zone] if zone < self.zones else 0

    def zones_within(self, lat: float, lon: float, reach_m: float) -> tuple[int, ...]:
        """Every zone of the point's region within reach, ascending, and perhaps one that is a cell or two further."""
        if self.zones == 1:
            return (0,)
        key = (h3.latlng_to_cell(lat, lon, RESOLUTION), reach_m)
        zones = self._within.get(key)
        if zones is None:
            if len(self._within) >= _MAX_CACHED_CELLS:
                self._within.clear()
            zones = self._within[key] = self._cut(*key) if self._planes else self._dealt(*key)
        return zones

    def _dealt(self, cell: int, reach_m: float) -> tuple[int, ...]:
        rings = 0 if reach_m < 0 else math.ceil(reach_m / _BLOCK_RADIUS_M) + 1
        if rings > 10:
            return tuple(range(self.zones))
        blocks = h3.grid_disk(h3.cell_to_parent(cell, _BLOCK_RESOLUTION), rings)
        return tuple(sorted({zlib.crc32(block.to_bytes(8, "big")) % self.zones for block in blocks}))

    def _cut(self, cell: int, reach_m: float) -> tuple[int, ...]:
        plane = self._planes[self._territories.owner(cell) if self._territories else 0]
        return plane.zones_within(cell, reach_m)


def _check_zones(zones: int) -> None:
    if not 1 <= zones <= MAX_ZONES:
        raise InputError(f"the number of partitions must be from 1 to {MAX_ZONES}, not {zones}")

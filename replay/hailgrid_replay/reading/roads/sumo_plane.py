"""Where on Earth the x and y of a SUMO network lie."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar
from xml.etree import ElementTree

import numpy as np

from hailgrid.errors import InputError
from hailgrid.kernel import Floats
from hailgrid.travel.sphere import EARTH_RADIUS_M
from hailgrid_replay.reading.crs import Crs
from hailgrid_replay.reading.text_file import open_unpacked

CORNER_DEGREES = 1.0
"""The latitude and the longitude of the south-west corner of a network that has no projection."""

_Numbers = TypeVar("_Numbers", float, Floats)


class SumoPlane:
    """Converts both ways, one point or arrays. It takes the attributes of a network's `<location>`.

    `crs` is the user's word on the projection. Raises `InputError` for one that cannot be used.
    """

    def __init__(self, location: Mapping[str, str], crs: str | None = None) -> None:
        name = crs or location.get("projParameter", "!")
        self.is_on_earth = name != "!"
        """Whether the network has a projection."""
        self._proj: Any = None
        self._east_m, self._north_m = map(float, location.get("netOffset", "0,0").split(",")[:2])
        if name == "!":
            west_m, south_m = map(float, location.get("convBoundary", "0,0").split(",")[:2])
            self._lat_m = self._lon_m = math.radians(EARTH_RADIUS_M)
            self._east_m = west_m - CORNER_DEGREES * self._lon_m * math.cos(math.radians(CORNER_DEGREES))
            self._north_m = south_m - CORNER_DEGREES * self._lat_m
        elif name == "-":  # netconvert's --simple-projection.
            self._lat_m, self._lon_m = 111_136.0, 111_320.0
        elif Crs(name).projected:
            import pyproj

            self._proj = pyproj.Transformer.from_crs(name, "EPSG:4326", always_xy=True)
        else:
            raise InputError(f"a SUMO network is in metres, but {name[:60]!r} is no projection")

    @classmethod
    def read(cls, path: Path) -> "SumoPlane":
        """The plane of a .net.xml, which may be packed. Only its first lines are read."""
        try:
            with open_unpacked(path) as (stream, _):
                elements = (element for _, element in ElementTree.iterparse(stream, ("start",)))
                return cls(next(element.attrib for element in elements if element.tag == "location"))
        except InputError:
            raise
        except (ElementTree.ParseError, StopIteration, ValueError):
            raise InputError(f"{path} is not a SUMO network: it has no readable <location>") from None

    def to_degrees(self, x: _Numbers, y: _Numbers) -> tuple[_Numbers, _Numbers]:
        """Latitude and longitude."""
        x, y = x - self._east_m, y - self._north_m
        if self._proj is None:
            return y / self._lat_m, x / self._parallel_m(y / self._lat_m)
        lon, lat = self._proj.transform(x, y)
        return lat, lon

    def to_plane(self, lat: _Numbers, lon: _Numbers) -> tuple[_Numbers, _Numbers]:
        """The network's x and y."""
        if self._proj is None:
            x, y = lon * self._parallel_m(lat), lat * self._lat_m
        else:
            x, y = self._proj.transform(lon, lat, direction="INVERSE")
        return x + self._east_m, y + self._north_m

    def _parallel_m(self, lat: _Numbers) -> Any:
        """The length of a degree of longitude."""
        return self._lon_m * np.cos(np.radians(lat if self.is_on_earth else CORNER_DEGREES))

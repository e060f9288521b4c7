"""The streets that a map draws, as rows of their two ends: latitude, longitude, latitude, longitude."""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from hailgrid.errors import HailgridError
from hailgrid.kernel import Floats
from hailgrid_map.shapes import Point

MAX_STREETS = 80_000


@lru_cache(maxsize=16)
def streets_of(built: str | None, most: int = MAX_STREETS) -> Floats:
    """Those of a built network. There are none if its file is not on this machine."""
    from hailgrid.travel.roads import Network

    try:
        return Network.open(Path(built)).segments(most) if built else np.empty((0, 4))
    except (HailgridError, OSError):
        return np.empty((0, 4))


def streets_around(built: str | None, start: Point, end: Point, most: int) -> Floats:
    """The streets that lie least out of the way from one point to another."""
    streets, squeeze = streets_of(built), math.cos(math.radians(start[0]))
    by_way_of = sum(
        np.hypot(streets[:, 0] - lat, ((streets[:, 1] - lon + 180) % 360 - 180) * squeeze)
        for lat, lon in (start, end)
    )
    return streets[np.argsort(by_way_of)[:most]]

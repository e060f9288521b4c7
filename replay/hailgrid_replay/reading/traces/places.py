"""Telling points in the city from those that are missing, swapped or astray."""

from collections.abc import Sequence

import numpy as np

from hailgrid_replay.reading.trace_options import CITY_RADIUS_KM, Near
from hailgrid_replay.reading.traces.cities import Census, Crowd, near
from hailgrid_replay.reading.traces.layouts import CHICAGO, NEW_YORK, PORTO
from hailgrid_replay.reading.traces.report import Mask, Numbers, Sieve

SWAPPED = "latitude and longitude swapped"
OUT_OF_RANGE = "coordinates out of range"
NOT_NEAR = "outside --near"

_SOUTHMOST_LAT = -60.0


class TraceCity:
    """The city that a trace is of: around `centre`, or else where most of the first points are.

    Points far from it are dropped if `drop_far`. With `asked`, so are the starts beyond its reach. Without, the
    cities around the `named` points count as part of it.
    """

    def __init__(
        self,
        *,
        drop_far: bool,
        centre: tuple[float, float] | None = None,
        asked: Near | None = None,
        named: Sequence[tuple[float, float]] = (),
    ) -> None:
        self.centre = asked[:2] if asked else centre
        self.drop_far = drop_far
        self._asked, self._named = asked, () if asked else named
        self._km = max(CITY_RADIUS_KM, asked.km if asked else 0)
        self._home = Crowd(0, 0, 0, 0)
        self._elsewhere = Census()

    def cities(self) -> list[Crowd]:
        """Where the starts checked so far lie: in this city, and then in the others, the largest first."""
        self._home.lat, self._home.lon = self.centre or (0, 0)
        others = self._elsewhere.cities()
        least = max(2, (self._home.count + sum(city.count for city in others)) // 200)
        return [self._home, *(city for city in others if city.count >= least or not self._home.count)]

    def locate(self, lats: Numbers, lons: Numbers) -> None:
        """Find the centre, if it is not known yet."""
        if self.centre is None:
            self.centre = centre_of(lats, lons)

    def check(
        self, sieve: Sieve, lats: Numbers, lons: Numbers, columns: Sequence[str], *, start: bool
    ) -> None:
        """Drop the rows whose point cannot be right. NaN passes. The `start` of a trip tells its city."""
        self.locate(lats, lons)
        if self.centre is None:
            sieve.drop((lats == 0) & (lons == 0) & self.drop_far, "coordinates are zero")
            sieve.drop((np.abs(lats) > 90) | (np.abs(lons) > 180), OUT_OF_RANGE, columns)
            return
        km = self._asked.km if self._asked and start else self._km
        home = near(lats, lons, *self.centre, km)
        for point in self._named:
            home |= near(lats, lons, *point)
        home &= (np.abs(lats) <= 90) & (np.abs(lons) <= 180)
        if start and (count := int(np.count_nonzero(home))):
            self._home.row = (
                self._home.row if self._home.count else sieve.rows - len(lats) + int(home.argmax())
            )
            self._home.count += count
        if not len(rows := np.flatnonzero(~home)):
            return
        lat, lon = lats[rows], lons[rows]
        zero = (lat == 0) & (lon == 0) | ((lat == 0) | (lon == 0)) & self.drop_far
        swapped = near(lon, lat, *self.centre) & (np.abs(lon) <= 90) & ~near(lat, lon, *self.centre)
        off_globe = (np.abs(lat) > 90) | (np.abs(lon) > 180)
        far = np.isfinite(lat + lon) & ~(zero | swapped | off_globe)
        if start and far.any():
            self._elsewhere.add(lat[far], lon[far], rows[far] + sieve.rows - len(lats))
        for reason, found in (
            ("coordinates are zero", zero),
            (SWAPPED, swapped),
            (OUT_OF_RANGE, off_globe),
            (NOT_NEAR, far & (start and self._asked is not None)),
            ("far from the city", far & self.drop_far),
        ):
            mask: Mask = np.zeros(len(lats), dtype=np.bool_)
            mask[rows[found]] = True
            sieve.drop(mask, reason, () if found is zero else columns)


def centre_of(lats: Numbers, lons: Numbers) -> tuple[float, float] | None:
    """The median of the first points of the largest city; swapped back, if it is plainly swapped."""
    real = (np.maximum(np.abs(lats), np.abs(lons)) <= 180) & (np.abs(lats) + np.abs(lons) > 0)
    if np.count_nonzero(real) * 10 < np.count_nonzero(np.abs(lats) > 180) or not real.any():
        return None
    lats, lons = lats[real][:20_000], lons[real][:20_000]
    census = Census()
    census.add(lats, lons, np.arange(len(lats)))
    largest = census.cities()[0]
    members = near(lats, lons, largest.lat, largest.lon)
    lat, lon = (float(np.sort(axis[members])[members.sum() // 2]) for axis in (lats, lons))
    if (not _SOUTHMOST_LAT <= lat <= 90 and _SOUTHMOST_LAT <= lon <= 90) or any(
        is_near((lon, lat), city.lat, city.lon) for city in (NEW_YORK, CHICAGO, PORTO)
    ):
        return lon, lat
    return lat, lon


def is_near(point: tuple[float, float], lat: float, lon: float) -> bool:
    """Whether a point is within a city's radius of another."""
    return bool(near(np.array(point[0]), np.array(point[1]), lat, lon))

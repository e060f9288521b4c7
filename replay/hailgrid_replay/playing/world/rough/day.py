"""The luck of one rough day."""

import math
from dataclasses import replace
from hashlib import blake2b
from itertools import zip_longest
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from hailgrid.cities import ByCity, city_settings
from hailgrid.kernel import Floats
from hailgrid.learning import open_weekly
from hailgrid.model import Stop
from hailgrid.settings import Settings
from hailgrid.travel import Travel, city_travels, open_travel
from hailgrid.travel.sphere import EARTH_RADIUS_M, point_ahead
from hailgrid.travel.traffic import InTraffic, unevenness
from hailgrid_replay.reading.mishaps import Mishaps

SLOWNESS = (1.2, 2.0)
BOARDING_S = {"pickup": (20.0, 120.0), "dropoff": (10.0, 40.0)}
DECLINE_AFTER_S = 10.0
NO_SHOW_WAIT_S = 180.0
TUNNEL_S = 90.0
BREAK_S = 900.0
CORNER_M, CORNER_WAIT_S = 100.0, 420.0
CLOCK_ERROR_S = 120.0
GPS_NOISE_M = 30.0
"""The standard deviation, north to south and east to west."""
GPS_JUMP_M, GPS_JUMP_SHARE, GPS_ZERO_SHARE = 2000.0, 0.002, 0.001
TOP_SPEED_KMH = 150.0
"""In fitted traffic, no luck makes a car faster than this."""

_NORMAL = NormalDist()


def true_settings(settings: Settings, mishaps: Mishaps) -> ByCity[Settings]:
    """For each city, the settings by which its cars really drive: their `speed_kmh`, and any `traffic_file`."""
    told, true = city_settings(settings), []
    for own, city in zip_longest(told.values, told.cities):
        speed_kmh, traffic = mishaps.speed, mishaps.traffic
        if city and city.has_own_world:
            speed_kmh, traffic = city.world_speed_kmh, city.world_traffic
        true.append(replace(own, speed_kmh=speed_kmh or own.speed_kmh, traffic=traffic or "fixed"))
    return ByCity(told.cities, true)


class RoughDay:
    """Says which mishaps befall whom.

    Each draw is a hash of the seed and of what it is about, and never of what was drawn before. So every policy
    meets the same no-shows, tunnels and slow rides, and changing one mishap's rate leaves the others as they were.
    """

    def __init__(self, mishaps: Mishaps, settings: Settings, travel: Travel | None = None) -> None:
        self._mishaps, self._seed, self._stop_time_s = mishaps, settings.seed, settings.stop_time_s
        true, fitted = true_settings(settings, mishaps), list[InTraffic | None]()
        for number, own in enumerate(true.values):
            fitted.append(None)
            if own.traffic_file:
                free = city_travels(travel).of_region(number) if travel else open_travel(own)
                with true.naming(number):
                    fitted[number] = open_weekly(own.traffic_file).travel(free)
        self._fitted = ByCity(true.cities, fitted)

    def leg_seconds(self, route: Floats, leaves_at: float, *leg: str) -> float:
        """How long a car really takes over a `Travel.route` that it starts at `leaves_at`. `leg` names the draw."""
        if fitted := self._fitted.at(route.item(0, 0), route.item(0, 1)):
            travel, ends = fitted.at(leaves_at), (*route[0, :2].tolist(), *route[-1, :2].tolist())
            expected_s, luck = (
                travel.seconds(*ends),
                _NORMAL.inv_cdf(0.001 + 0.998 * self.draw("traffic", *leg)),
            )
            real_s = expected_s * math.exp(luck * travel.traffic.spread * unevenness(expected_s))
            return max(real_s, travel.metres(*ends) / (TOP_SPEED_KMH / 3.6))
        seconds: float = route.item(-1, 2)
        if self.draw("slow", *leg) < self._mishaps.slow:
            seconds *= self._between(SLOWNESS, "slowness", *leg)
        return seconds

    def stop_seconds(self, stop: Stop) -> tuple[float, float]:
        """How long after the car's arrival its driver reports a stop, and how long after it the car leaves."""
        if self.draw("boarding", stop.order_id, stop.kind) >= self._mishaps.boarding:
            if (fitted := self._fitted.at(stop.lat, stop.lon)) is None:
                return 0.0, self._stop_time_s
            stops = fitted.traffic.stops
            return stops.at(stop.kind) - stops.after(stop.kind), stops.at(stop.kind)
        seconds = self._between(BOARDING_S[stop.kind], "boarding_s", stop.order_id, stop.kind)
        return seconds, seconds

    def kerb_seconds(self, stop: Stop) -> float:
        """How much of `stop_seconds` passes before the rider comes out."""
        is_late = stop.kind == "pickup" and self.draw("kerb", stop.order_id) < self._mishaps.kerb
        return self.stop_seconds(stop)[0] if is_late else 0.0

    def declines(self, driver_id: str, order_id: str) -> bool:
        """Whether a driver refuses an order, as it then does every time."""
        return self.draw("decline", driver_id, order_id) < self._mishaps.decline

    def is_no_show(self, order_id: str) -> bool:
        """Whether an order's rider is not at the pickup."""
        return self.draw("no_show", order_id) < self._mishaps.no_show

    def loses_report(self, stop: Stop) -> bool:
        """Whether the event of a stop never arrives."""
        return self.draw("lost_event", stop.order_id, stop.kind) < self._mishaps.lost_event

    def stalls(self, driver_id: str) -> bool:
        """Whether a driver never moves."""
        return self.draw("stall", driver_id) < self._mishaps.stall

    def never_answers(self, driver_id: str) -> bool:
        """Whether a driver leaves every offer unanswered."""
        return self.draw("unanswered", driver_id) < self._mishaps.unanswered

    def corner_of(self, stop: Stop) -> tuple[float, float] | None:
        """Where a driver waits for a rider, if that is not at the pickup itself."""
        if stop.kind != "pickup" or self.draw("corner", stop.order_id) >= self._mishaps.corner:
            return None
        return point_ahead(stop.lat, stop.lon, 360.0 * self.draw("corner_side", stop.order_id), CORNER_M)

    def break_after(self, driver_id: str, time: float) -> float:
        """When a driver begins the first break that is not over by `time`."""
        return self._spell_after("break", self._mishaps.breaks, BREAK_S, driver_id, time)

    def clock_error_s(self, driver_id: str) -> float:
        """How far ahead a phone's clock is."""
        if self.draw("clock", driver_id) >= self._mishaps.clock:
            return 0.0
        return math.copysign(CLOCK_ERROR_S, self.draw("clock_ahead", driver_id) - 0.5)

    def tunnel_after(self, driver_id: str, time: float) -> float:
        """When a phone enters the first tunnel that it has not left by `time`."""
        return self._spell_after("tunnel", self._mishaps.tunnel, TUNNEL_S, driver_id, time)

    def _spell_after(self, kind: str, per_hour: float, lasts_s: float, driver_id: str, time: float) -> float:
        """The start of the first spell that is not over by `time`. Each period has one, anywhere in it."""
        if not per_hour:
            return math.inf
        period_s = 3600.0 / max(per_hour, 1e-6)
        period = math.floor(time / period_s)
        while True:
            start = period * period_s + self.draw(kind, driver_id, period) * (period_s - lasts_s)
            if start + lasts_s > time:
                return start
            period += 1

    def gps_key(self, driver_id: str) -> int:
        """What `spoil_fixes` draws a phone's errors from; 0 if its fixes are exact."""
        return self._hash("fixes", driver_id) | 1 if self.draw("gps", driver_id) < self._mishaps.gps else 0

    def draw(self, *about: str | int) -> float:
        """A number from 0 up to 1, the same whenever it is asked for."""
        return (self._hash(*about) >> 11) / 2**53

    def _between(self, bounds: tuple[float, float], *about: str) -> float:
        return bounds[0] + self.draw(*about) * (bounds[1] - bounds[0])

    def _hash(self, *about: str | int) -> int:
        return int.from_bytes(blake2b(ascii((self._seed, about)).encode(), digest_size=8).digest())


def spoil_fixes(keys: NDArray[np.uint64], time: float, lats: Floats, lons: Floats) -> tuple[Floats, Floats]:
    """The fixes that phones with these `gps_key`s get at one time, when they really are at these points."""
    wildness, reach, turn = _draws(keys, time)
    off_m = GPS_NOISE_M * np.sqrt(-2.0 * np.log1p(-reach))  # With a uniform bearing, that is normal noise.
    off_m[wildness < GPS_JUMP_SHARE] = GPS_JUMP_M
    off, bearing = np.degrees(off_m / EARTH_RADIUS_M), 2.0 * np.pi * turn
    seen_lats = (lats + off * np.cos(bearing)).clip(-90.0, 90.0)
    seen_lons = (lons + off * np.sin(bearing) / np.cos(np.radians(lats)) + 180.0) % 360.0 - 180.0
    found, exact = wildness < 1.0 - GPS_ZERO_SHARE, keys == 0
    return (
        np.where(exact, lats, np.where(found, seen_lats, 0.0)),
        np.where(exact, lons, np.where(found, seen_lons, 0.0)),
    )


def _draws(keys: NDArray[np.uint64], time: float) -> Floats:
    """Three rows of draws, by SplitMix64: each key starts a stream, and the millisecond is the place in it."""
    places = np.arange(3, dtype=np.uint64)[:, None] + np.uint64(3 * round(time * 1000) % 2**63)
    mixed = keys + places * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    draws: Floats = ((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11)).astype(np.float64) / 2**53
    return draws

"""Where one car really is."""

from collections.abc import Callable

import numpy as np

from hailgrid.kernel import Floats
from hailgrid.model import Waypoint
from hailgrid.travel import Travel, has_directions, travel_at
from hailgrid_replay.playing.world.tracks import driven_route


class Motion:
    """A car's present leg, driven along the fastest route at a pace of its own.

    A car never jumps: given a new target, it drives on to the first place where it can turn.
    """

    def __init__(self, travel: Travel, start: Waypoint) -> None:
        self.track: Floats = np.array([[start.lat, start.lon, start.time]])
        """Rows of latitude, longitude and time. The car stays at the last."""
        self._travel = travel
        self._start, self._target = start, (start.lat, start.lon)
        self._stretch = 1.0
        """The leg's real time over its time by `travel`."""

    @property
    def arrives_at(self) -> float:
        """When the leg ends."""
        return float(self.track[-1, 2])

    def point_at(self, now: float) -> tuple[float, float]:
        """Where the car is, to within the way to its next turn."""
        turn = self._turn(now)
        return turn.lat, turn.lon

    def halt(self, now: float) -> float:
        """End the leg at the first place where the car can turn. Returns how far the leg went, in metres."""
        start, turn = self._start, self._turn(now)
        times = self.track[:, 2]
        passed, reached = max(int(times.searchsorted(now, "right")) - 1, 0), times.searchsorted(turn.time)
        self.track = np.vstack((self.track[passed:reached], (turn.lat, turn.lon, turn.time)))
        self._start, self._target, self._stretch = turn, (turn.lat, turn.lon), 1.0
        return self._travel.metres(start.lat, start.lon, turn.lat, turn.lon)

    def drive(self, lat: float, lon: float, leg_seconds: Callable[[Floats, float], float]) -> None:
        """Begin a leg from where the car halted. `leg_seconds` times it, from its route and when it starts."""
        start = self._start
        route = driven_route(self._travel, start.lat, start.lon, lat, lon)
        free_s = route.item(-1, 2)
        if not free_s and has_directions(
            travel_at(self._travel, start.lat, start.lon)
        ):  # It is at that kerb already.
            route[:, :2] = start.lat, start.lon
        self._target, self._stretch = (lat, lon), leg_seconds(route, start.time) / free_s if free_s else 1.0
        self.track = np.vstack((self.track[:-1], route * (1.0, 1.0, self._stretch) + (0.0, 0.0, start.time)))

    def _turn(self, now: float) -> Waypoint:
        start, kerb = self._start, self.track[-1, :2].tolist()
        if now >= self.arrives_at:
            return Waypoint(kerb[0], kerb[1], now)
        elapsed_s = (now - start.time) / self._stretch
        lat, lon, more_s = self._travel.along(start.lat, start.lon, *self._target, elapsed_s)
        if (lat, lon) == self._target:
            lat, lon = kerb
        return Waypoint(lat, lon, now + more_s * self._stretch)

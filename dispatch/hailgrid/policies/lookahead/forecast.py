"""Draws the orders or drivers of the next minutes from those of the last."""

from collections.abc import Sequence

import numpy as np

from hailgrid.candidates.area import Area
from hailgrid.history import SPAN_S, ArrivalLog, History
from hailgrid.kernel import Floats, Ints
from hailgrid.policies.lookahead.scarcity import tag_bits
from hailgrid.travel.sphere import EARTH_RADIUS_M

RATE_SPAN_S = 180.0
"""How many arrive follows the last three minutes."""

LULL_SPAN_S, LULL_FACTOR, LULL_SLACK = 10.0, 2.0, 3
"""But the rate is at most twice that of the last ten seconds, with some slack for chance. So a burst that is
over, such as the backlog after an outage, is not expected to go on."""

PLACE_SPAN_S = 900.0
"""Where they arrive follows the last fifteen."""

FEWEST_ORDERS = 20
"""Where orders are few, both spans grow until they hold this many, or the whole history. Those of drivers do not,
since drivers come in shifts."""

BLUR_M = 140.0
"""A phantom lies about this far from the arrival that it repeats."""

_NO_TILES: Ints = np.zeros(0, np.int64)


class Forecast:
    """A forecast of orders or of drivers. Drivers who finished a plan are left out, as busy cars are known."""

    def __init__(self, history: History, log: ArrivalLog, random: np.random.Generator) -> None:
        self._history, self._log, self._random = history, log, random
        self._fewest = FEWEST_ORDERS if log is history.orders else 0
        self._cursor = 0
        self._seen: Floats = np.zeros((0, 4))
        """The time, latitude, longitude and `tag_bits` of each."""
        self._tiles: dict[Area, Ints] = {}
        """Of those, in each zone's area."""
        self._inside = self._seen
        self._owed = 0.0

    def per_second(self, now: float, areas: Sequence[Area] = ()) -> float:
        """Take in the new arrivals, and return their recent rate. With `areas`, forecast only those."""
        arrivals, self._cursor = self._log.after(self._cursor), self._log.total
        if self._log is self._history.drivers:
            arrivals = [arrival for arrival in arrivals if not arrival.trip_s]
        rows = [(*arrival[:3], tag_bits(arrival.tags)) for arrival in arrivals]
        seen = np.concatenate((self._seen, rows)) if rows else self._seen
        first, kept_s = self._recent(seen, now, PLACE_SPAN_S, SPAN_S)
        seen = self._inside = self._seen = seen[first:]
        known, self._tiles, is_inside = self._tiles, {}, np.zeros(len(seen), bool)
        for area in areas:
            tiles = known.get(area, _NO_TILES)[first:]
            self._tiles[area] = np.concatenate((tiles, area.tiles_of(seen[len(tiles) :, 1:3].copy())))
            is_inside |= area.has(self._tiles[area], now)
        if areas:
            self._inside = seen.compress(is_inside, axis=0)
        (first, span_s), times = self._recent(self._inside, now, RATE_SPAN_S, kept_s), self._inside[:, 0]
        in_lull = len(times) - int(times.searchsorted(now - LULL_SPAN_S))
        return min(
            (len(times) - first) / self._history.observed_s(now, span_s),
            LULL_FACTOR * (in_lull + LULL_SLACK) / self._history.observed_s(now, LULL_SPAN_S),
        )

    def _recent(self, seen: Floats, now: float, span_s: float, longest_s: float) -> tuple[int, float]:
        """The first row of a span that has grown to hold enough arrivals, and that span's length."""
        times, enough = seen[:, 0], len(seen) - self._fewest
        if (first := int(times.searchsorted(now - span_s))) <= enough:
            return first, span_s
        if (first := int(times.searchsorted(now - longest_s))) <= enough:
            return enough, now - times.item(enough)
        return first, longest_s

    def draw(self, expected: float, samples: int) -> tuple[Floats, Floats, Floats] | None:
        """Latitudes, longitudes and `tag_bits`, a row per sample, or None. Fractions of an arrival carry over."""
        self._owed += expected
        shape = (samples, int(self._owed) if len(self._inside) else 0)
        self._owed %= 1
        if not shape[1]:
            return None
        seen = self._inside[(self._random.random(shape) * len(self._inside)).astype(np.int64)]
        north, east = self._random.normal(0.0, np.degrees(BLUR_M / EARTH_RADIUS_M), (2, *shape))
        lats = np.clip(seen[..., 1] + north, -89.999, 89.999)
        return lats, seen[..., 2] + east / np.cos(np.radians(lats)), seen[..., 3]

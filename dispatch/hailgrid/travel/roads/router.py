"""Travel along streets."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from hailgrid.kernel import Floats, Ints, bound, kernel
from hailgrid.travel.driving import SOME_PLACE, Driving
from hailgrid.travel.interface import LONGEST_TRACK, NO_BEARING
from hailgrid.travel.lines import piece_at, point_on
from hailgrid.travel.metric import COST, Metric, best_way, leg_metres, street_word
from hailgrid.travel.movement import Streets, first_stretch, is_last, next_stretch
from hailgrid.travel.roads.network import Network
from hailgrid.travel.roads.snapping import snap, snap_all
from hailgrid.travel.roads.tracking import Columns, follow_all, follow_once
from hailgrid.travel.sphere import Place
from hailgrid.travel.spots import NO_STREET, STEPS, spot_on

_REMEMBERED_POINTS = 1 << 16
_REMEMBERED_ROUTES = 1 << 11


class Roads(Driving):
    """A point stands for the nearest spot where a car may stop, or among clusters for a centre near that."""

    def __init__(self, network: Network, speed_kmh: float | None = None) -> None:
        self.network = network
        self.metric = network.metric(speed_kmh)
        self.streets = Streets(network.first_edge, network.edges, network.centres, network.ground.lines)
        self.has_directions = network.has_directions
        self.slack_m = network.reach_m + network.shift_m
        self.place, self.point = lru_cache(_REMEMBERED_POINTS)(self._find_place), self._find_point
        self._gap_m = lru_cache(_REMEMBERED_POINTS)(self._find_gap_m)
        self._route = lru_cache(_REMEMBERED_ROUTES)(self._find_route)

    def covers(self, lat: float, lon: float) -> bool:
        return self._gap_m(lat, lon) <= self.network.reach_m

    def gap_m(self, lat: float, lon: float) -> float:
        """The straight line from a point to the nearest kerb. It is infinite on an island that no road leads to."""
        return self._gap_m(lat, lon)

    def places(self, lats: Floats, lons: Floats) -> Floats:
        network = self.network
        if network.has_directions:
            return snap_all(network.ground, np.array(lats, float), np.array(lons, float))[0]
        return network.places[network.centres[network.nearest_nodes(lats, lons)[0]]]

    def follow(
        self, track: Sequence[float], lat: float, lon: float, bearing: float | None
    ) -> tuple[list[float], float, float]:
        """Match a car's next fix to the streets. Returns its longer track, and the point that stands for the car."""
        longer = np.empty(LONGEST_TRACK)
        longer[: len(track)] = track
        length, lat, lon = self._follow(
            longer, len(track), lat, lon, NO_BEARING if bearing is None else bearing
        )
        return longer[:length].tolist(), lat, lon

    def follow_all(self, tracks: Floats, rows: Ints, fixes: Ints, batch: Columns) -> None:
        """The same for many cars, in place, as `tracking.follow_all` does it."""
        follow_all(self.network.ground, self.metric, tracks, rows, fixes, batch)

    def metres(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> float:
        return self._leg_metres(self.place(lat_a, lon_a), self.place(lat_b, lon_b))

    def route(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> Floats:
        """The rows after the first and before the last lie on the streets. It takes no time to get to and from them."""
        rows = self._route(self.place(lat_a, lon_a)[3], self.place(lat_b, lon_b)[3]).copy()
        rows[0, :2], rows[-1, :2] = (lat_a, lon_a), (lat_b, lon_b)
        return rows

    def _find_place(self, lat: float, lon: float) -> Place:
        if self.network.cluster_m:
            x, y, z, centre = self.places(np.array([lat]), np.array([lon]))[0].tolist()
            return x, y, z, centre
        return self._snap(lat, lon)[0]

    def _find_gap_m(self, lat: float, lon: float) -> float:
        return self._snap(lat, lon)[1]

    def _find_point(self, place: Place) -> tuple[float, float]:
        """The latitude and longitude that stand for a place."""
        if place[3] < 0:
            return self._point_on(place[3])
        lat, lon = self.network.points[int(place[3])].tolist()
        return lat, lon

    def _find_route(self, start: float, end: float) -> Floats:
        rows = self._walk(start, end)
        return rows if self.network.has_directions or len(rows) < 4 else rows[1:-1]

    @cached_property
    def _snap(self) -> Callable[[float, float], tuple[Place, float]]:
        return lru_cache(1)(bound(snap, self.network.ground, like=(0.0, 0.0)))

    @cached_property
    def _point_on(self) -> Callable[[float], tuple[float, float]]:
        return bound(point_on, self.streets.lines, like=(0.0,))

    @cached_property
    def _leg_metres(self) -> Callable[[Place, Place], float]:
        return bound(leg_metres, self.metric, like=(SOME_PLACE, SOME_PLACE))

    @cached_property
    def _walk(self) -> Callable[[float, float], Floats]:
        return bound(_walk, self.metric, self.streets, self.network.points, like=(0.0, 0.0))

    @cached_property
    def _follow(self) -> Callable[[Floats, int, float, float, float], tuple[int, float, float]]:
        return bound(follow_once, self.network.ground, self.metric, like=(np.empty(0), 0, 0.0, 0.0, 0.0))


@kernel
def _walk(metric: Metric, streets: Streets, points: Floats, start: float, end: float) -> Floats:
    """The best way's points and the seconds to each, between two spare rows for its ends.

    Among clusters it has only the centres that it passes. On a street, it has both ends of each straight piece.
    """
    way = best_way(metric, start, end)
    rows, stretch, whole = [(0.0, 0.0, 0.0)], first_stretch(way), way.cost
    while True:
        street, low, high, node = stretch
        if street == NO_STREET and streets.centres[node] == node:
            rows.append((points[node, 0], points[node, 1], whole - best_way(metric, float(node), end).cost))
        elif street != NO_STREET:
            low, high, per_step = max(low, 1), min(high, STEPS - 1), street_word(metric, street, COST) / STEPS
            at_high = whole - best_way(metric, spot_on(street, high, 0), end).cost
            while low <= high:
                beyond = min(piece_at(streets.lines, street, low)[3], high + 1)
                for step in (low, beyond - 1):
                    lat, lon = point_on(streets.lines, spot_on(street, step, 0))
                    rows.append((lat, lon, max(at_high - (high - step) * per_step, rows[-1][2])))
                low = beyond
        if is_last(way, stretch):
            break
        way, stretch = next_stretch(metric, streets, way, node, end)
    if end >= 0 and street != NO_STREET:
        rows.append((points[int(end), 0], points[int(end), 1], whole))
    elif end == spot_on(way.last_street ^ 1, STEPS - way.last_step, 0):  # It ends with a U-turn.
        lat, lon = point_on(streets.lines, end)
        rows.append((lat, lon, whole))
    rows.append((0.0, 0.0, whole))
    found = np.empty((len(rows), 3))
    for row, (lat, lon, cost) in enumerate(rows):
        found[row, 0], found[row, 1], found[row, 2] = lat, lon, min(cost, whole) * metric.seconds_per_unit
    return found

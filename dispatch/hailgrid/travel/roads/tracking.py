"""Map matching: on which street a car is, and which way it faces, from its fixes so far.

It is the hidden Markov model of Newson and Krumm (2009), run forwards only. A few guesses at the car's spot are kept,
each with a cost in nats. A guess pays for its distance from each fix, and for any detour or U-turn that it takes to get
there. Going backwards is paid by the metre, so the jitter of a car that stands costs both directions alike.
"""

import math

import numpy as np

from hailgrid.kernel import Floats, kernel, leaf
from hailgrid.travel.interface import NOISE
from hailgrid.travel.lines import piece_at, place_on, point_on
from hailgrid.travel.metric import Metric, best_way, way_metres
from hailgrid.travel.roads.snapping import (
    KERB,
    KIND,
    LINE,
    TWO_WAY,
    Ground,
    foot_on,
    search,
    spot_at,
    step_on,
)
from hailgrid.travel.sphere import EARTH_RADIUS_M, chord_m, place_at, sphere_place
from hailgrid.travel.spots import STEPS, parts_of, spot_on

LAT, LON, BEARING, GUESSES = 0, 1, 2, NOISE + 1
"""A track is a list: the last fix and its bearing, the phone's noise in metres, and then a spot and a cost for each
guess, best first."""

NO_BEARING = -1.0

_KEPT, _PIECES = 6, 24
_FIRST_NOISE_M, _LEAST_NOISE_M, _MOST_NOISE_M, _NOISE_FIXES = 15.0, 4.0, 50.0, 30

_TURN, _U_TURN, _BEARING, _LOST = 1.5, 6.0, 4.0, 14.0
"""The costs of a turn, of a U-turn, of a street at right angles to the bearing, and of starting afresh."""

_STANDS_ON_BRIDGE = 0.5
"""The cost of each fix at which a car seems to stand where it may not stop."""

_JITTER = 7.0
"""A car has turned round when it has gone back by this many times its noise. One that stands never seems to."""

_SURE = 0.5
"""The best guess is taken if it is this much cheaper than its own opposite."""


@kernel
def follow(
    ground: Ground, metric: Metric, track: Floats, lat: float, lon: float, bearing: float
) -> tuple[Floats, float, float]:
    """A track with one more fix, and the point of the car's spot. `bearing` may be `NO_BEARING`.

    The point is the fix itself if it is far from all streets, or if neither a bearing nor earlier fixes tell more.
    """
    point, rows = sphere_place(lat, lon), np.empty(_PIECES, np.int64)
    if len(track) < GUESSES:
        track = np.array([lat, lon, NO_BEARING, _FIRST_NOISE_M])
    noise_m, before = track[NOISE], track[GUESSES:].reshape(-1, 2)
    row, gap_m, count = search(ground, point, 4 * noise_m, rows)
    if gap_m < 0 and (ground.tree[row, LINE] >= 0 or bearing == NO_BEARING):  # No phone measured that point.
        noise_m = max(noise_m / 2, _LEAST_NOISE_M)
        return np.array([lat, lon, bearing, noise_m, spot_at(ground, row, point), 0.0]), lat, lon
    if count == 0 and 0 <= gap_m <= ground.reach_m:
        count = search(ground, point, gap_m + noise_m, rows)[2]
    if count == 0:
        return np.array([lat, lon, bearing, noise_m]), lat, lon

    # A fix that has hardly moved repeats the last one's error, and says little that is new.
    moved_m = chord_m(point, sphere_place(track[LAT], track[LON]))
    news = min(moved_m / noise_m, 1.0) if len(before) else 1.0
    # A bearing that repeats the last may be stuck. It can keep a car on its street, but says nothing of its way.
    is_fresh = bearing not in (NO_BEARING, track[BEARING])
    is_steady = bearing != NO_BEARING and not is_fresh and _confirms(ground, track)
    guesses, found, is_sure = np.empty((2 * count, 3)), 0, is_fresh
    for row in rows[:count]:
        gap_m, along = foot_on(ground, row, point)
        line, step = int(np.int64(ground.tree[row, LINE])), step_on(ground, row, along)
        for back in range(2 if ground.tree[row, KIND] & TWO_WAY else 1):
            spot = spot_on(2 * line + back, STEPS - step if back else step, 0)
            cost = news * (gap_m / noise_m) ** 2 / 2
            if is_fresh or is_steady:
                facing = math.cos(_bearing_of(ground, spot) - math.radians(bearing))
                cost += _BEARING * (1 - (facing if is_fresh else abs(facing)))
            if moved_m < 2 * noise_m and not ground.tree[row, KIND] & KERB:
                cost += news * _STANDS_ON_BRIDGE
            way_cost = _least_to(ground, metric, before, spot, noise_m, moved_m)
            guesses[found, 0], guesses[found, 1], guesses[found, 2] = spot, cost + way_cost, gap_m
            found, is_sure = found + 1, is_sure or way_cost < _LOST

    after, kept = np.empty(GUESSES + 2 * _KEPT), 0
    best = _cheapest(guesses, found)
    spot, least, gap_m = guesses[best, 0], guesses[best, 1], guesses[best, 2]
    noise_m = math.sqrt(noise_m**2 + news * (gap_m**2 - noise_m**2) / _NOISE_FIXES)
    after[LAT], after[LON], after[BEARING] = lat, lon, bearing
    after[NOISE] = min(max(noise_m, _LEAST_NOISE_M), _MOST_NOISE_M)
    while kept < _KEPT and guesses[best, 1] < least + _LOST:
        street, cost = parts_of(guesses[best, 0])[0], guesses[best, 1] - least
        is_sure &= street ^ 1 != parts_of(spot)[0] or cost >= _SURE
        after[GUESSES + 2 * kept], after[GUESSES + 2 * kept + 1] = guesses[best, 0], cost
        kept += 1
        for other in range(found):  # One guess a street is enough.
            if parts_of(guesses[other, 0])[0] == street:
                guesses[other, 1] = math.inf
        best = _cheapest(guesses, found)
    if is_sure:
        lat, lon = point_on(ground.lines, spot)
    return after[: GUESSES + 2 * kept], lat, lon


@leaf
def _cheapest(guesses: Floats, count: int) -> int:
    best = 0
    for row in range(count):
        if guesses[row, 1] < guesses[best, 1]:
            best = row
    return best


@leaf
def _is_known(ground: Ground, spot: float) -> bool:
    """Whether a spot of a stored track lies on this network. The roads may have been changed since."""
    return 0 <= parts_of(spot)[0] < 2 * len(ground.lines.rows)


@leaf
def _confirms(ground: Ground, track: Floats) -> bool:
    """Whether a track's last bearing agrees with its best guess."""
    if len(track) == GUESSES or not _is_known(ground, track[GUESSES]):
        return False
    return math.cos(_bearing_of(ground, track[GUESSES]) - math.radians(track[BEARING])) > 0.7


@leaf
def _bearing_of(ground: Ground, spot: float) -> float:
    """Which way a spot faces, in radians clockwise from north."""
    street, step, _ = parts_of(spot)
    first, last, _, _ = piece_at(ground.lines, street, step)
    a, b = place_at(ground.lines.vertices, first), place_at(ground.lines.vertices, last)
    return math.atan2(a[0] * b[1] - a[1] * b[0], (b[2] - a[2]) * EARTH_RADIUS_M)


@leaf
def _least_to(
    ground: Ground, metric: Metric, before: Floats, spot: float, noise_m: float, moved_m: float
) -> float:
    """The least cost of a spot by way of any earlier guess."""
    least, here = _LOST, place_on(ground.lines, spot)
    for guess in range(len(before)):
        last, cost = before[guess, 0], before[guess, 1]
        if cost >= least or not _is_known(ground, last):
            break
        apart_m = chord_m(place_on(ground.lines, last), here)
        if parts_of(last)[0] == parts_of(spot)[0]:
            cost += _U_TURN * apart_m / (_JITTER * noise_m) * (parts_of(spot)[1] < parts_of(last)[1])
        else:
            way = best_way(metric, last, spot)
            turn = _TURN * (1 - math.cos(_bearing_of(ground, last) - _bearing_of(ground, spot)))
            cost += max(_U_TURN * way.u_turns, turn)
            cost += max(way_metres(metric, way) - apart_m, 0.0) / (noise_m + moved_m / 4)
        least = min(least, cost)
    return least

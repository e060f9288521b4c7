"""Map matching: on which street a car is, and which way it faces, from its fixes so far.

It is the hidden Markov model of Newson and Krumm (2009), run forwards only. A few guesses at the car's spot are kept,
each with a cost in nats. A guess pays for its distance from each fix, and for any detour or U-turn that it takes to get
there. Going backwards is paid by the metre, so the jitter of a car that stands costs both directions alike.
"""

import math

import numpy as np

from hailgrid.kernel import Floats, Ints, hot, inlined, kernel, leaf
from hailgrid.travel.interface import LONGEST_TRACK, NO_BEARING, NOISE
from hailgrid.travel.lines import piece_at, point_on
from hailgrid.travel.metric import Metric, best_way, way_metres
from hailgrid.travel.roads.snapping import (
    KERB,
    KIND,
    LINE,
    SEARCH_ROOM,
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

_KEPT, _PIECES = (LONGEST_TRACK - GUESSES) // 2, 24
_FIRST_NOISE_M, _LEAST_NOISE_M, _MOST_NOISE_M, _NOISE_FIXES = 15.0, 4.0, 50.0, 30

_TURN, _U_TURN, _BEARING, _LOST = 1.5, 6.0, 4.0, 14.0
"""The costs of a turn, of a U-turn, of a street at right angles to the bearing, and of starting afresh."""

_STANDS_ON_BRIDGE = 0.5
"""The cost of each fix at which a car seems to stand where it may not stop."""

_JITTER = 7.0
"""A car has turned round when it has gone back by this many times its noise. One that stands never seems to."""

_SURE = 0.5
"""The best guess is taken if it is this much cheaper than its own opposite."""


Columns = tuple[Floats, Floats, Floats, Floats]
"""A batch of fixes: their latitudes, longitudes and bearings, and room to say which are known to lie on a street."""

Room = tuple[Ints, Floats, Floats, Floats]
"""What `follow` works in: for the pieces that are near, for their search, and for the new guesses and the old."""

_SPOT, _COST, _EAST, _NORTH, _PLACE, _FIT, _GAP, _IS_EXACT, _COLUMNS = 0, 1, 2, 3, 4, 7, 8, 9, 10
"""The columns of a guess. It faces along the unit vector `_EAST`, `_NORTH`, and `_FIT` is what it pays for this fix.
Until it `_IS_EXACT`, its cost leaves out any detour and U-turn, since those take a search of the roads."""


@inlined
def new_room() -> Room:
    return (
        np.empty(_PIECES, np.int64),
        np.empty(SEARCH_ROOM),
        np.empty((2 * _PIECES, _COLUMNS)),
        np.empty((_KEPT, _COLUMNS)),
    )


@kernel
def follow_once(
    ground: Ground, metric: Metric, track: Floats, length: int, lat: float, lon: float, bearing: float
) -> tuple[int, float, float]:
    """`follow`, in room of its own."""
    return follow(ground, metric, track, length, lat, lon, bearing, new_room())[:3]


@kernel
def follow_all(
    ground: Ground, metric: Metric, tracks: Floats, rows: Ints, fixes: Ints, batch: Columns
) -> None:
    """`follow` for some fixes of a batch, whose points it replaces. A row of `tracks` ends with its length."""
    room, (lats, lons, bearings, on_streets) = new_room(), batch
    for fix in fixes:
        track = tracks[rows[fix]]
        track[-1], lats[fix], lons[fix], on_streets[fix] = follow(
            ground, metric, track, int(track[-1]), lats[fix], lons[fix], bearings[fix], room
        )


@leaf
def follow(
    ground: Ground,
    metric: Metric,
    track: Floats,
    length: int,
    lat: float,
    lon: float,
    bearing: float,
    room: Room,
) -> tuple[int, float, float, bool]:
    """Add a fix to a track of some `length`, in place. `bearing` may be `NO_BEARING`.

    Returns the new length, the point of the car's spot, and whether that is known to lie on a street. The point is
    the fix itself if it is far from all streets, or if neither a bearing nor earlier fixes tell more.
    """
    point, (rows, postponed, guesses, before) = sphere_place(lat, lon), room
    if length < GUESSES:
        track[LAT], track[LON], track[BEARING], track[NOISE] = lat, lon, NO_BEARING, _FIRST_NOISE_M
    last_lat, last_lon, last_bearing, noise_m = track[LAT], track[LON], track[BEARING], track[NOISE]
    track[LAT], track[LON], track[BEARING] = lat, lon, bearing
    row, gap_m, count = search(ground, point, 4 * noise_m, rows, postponed)
    if gap_m < 0 and (ground.tree[row, LINE] >= 0 or bearing == NO_BEARING):  # No phone measured that point.
        track[NOISE] = max(noise_m / 2, _LEAST_NOISE_M)
        track[GUESSES], track[GUESSES + 1] = spot_at(ground, row, point), 0.0
        return GUESSES + 2, lat, lon, True
    if count == 0 and 0 <= gap_m <= ground.reach_m:
        count = search(ground, point, gap_m + noise_m, rows, postponed)[2]
    if count == 0:
        return GUESSES, lat, lon, False
    before = before[: _recall(ground, track[GUESSES:length], before)]

    # A fix that has hardly moved repeats the last one's error, and says little that is new.
    moved_m = chord_m(point, sphere_place(last_lat, last_lon))
    news = min(moved_m / noise_m, 1.0) if length > GUESSES else 1.0
    # A bearing that repeats the last may be stuck. It can keep a car on its street, but says nothing of its way.
    is_fresh = bearing not in (NO_BEARING, last_bearing)
    is_steady = (
        bearing != NO_BEARING and not is_fresh and len(before) > 0 and _facing(before, 0, bearing) > 0.7
    )
    found = 0
    for row in rows[:count]:
        gap_m, along = foot_on(ground, row, point)
        line, step = int(np.int64(ground.tree[row, LINE])), step_on(ground, row, along)
        for back in range(2 if ground.tree[row, KIND] & TWO_WAY else 1):
            _put(ground, guesses, found, spot_on(2 * line + back, STEPS - step if back else step, 0))
            fit = news * (gap_m / noise_m) ** 2 / 2
            if is_fresh or is_steady:
                facing = _facing(guesses, found, bearing)
                fit += _BEARING * (1 - (facing if is_fresh else abs(facing)))
            if moved_m < 2 * noise_m and not ground.tree[row, KIND] & KERB:
                fit += news * _STANDS_ON_BRIDGE
            guesses[found, _FIT], guesses[found, _GAP], guesses[found, _IS_EXACT] = fit, gap_m, False
            guesses[found, _COST] = fit + _least_to(metric, before, guesses, found, noise_m, moved_m)
            found += 1
    guesses = guesses[:found]

    is_sure = is_fresh
    for guess in range(found):
        if not is_sure:
            guesses[guess, _IS_EXACT] = True
            way_cost = _least_to(metric, before, guesses, guess, noise_m, moved_m)
            guesses[guess, _COST], is_sure = guesses[guess, _FIT] + way_cost, way_cost < _LOST
    best = _cheapest(metric, before, guesses, noise_m, moved_m)
    spot, least, gap_m = guesses[best, _SPOT], guesses[best, _COST], guesses[best, _GAP]
    track[NOISE] = math.sqrt(noise_m**2 + news * (gap_m**2 - noise_m**2) / _NOISE_FIXES)
    track[NOISE], length = min(max(track[NOISE], _LEAST_NOISE_M), _MOST_NOISE_M), GUESSES
    while guesses[best, _COST] < least + _LOST:
        street, cost = parts_of(guesses[best, _SPOT])[0], guesses[best, _COST] - least
        is_sure &= street ^ 1 != parts_of(spot)[0] or cost >= _SURE
        track[length], track[length + 1] = guesses[best, _SPOT], cost
        length += 2
        if length == LONGEST_TRACK:
            break
        for other in range(found):  # One guess a street is enough.
            if parts_of(guesses[other, _SPOT])[0] == street:
                guesses[other, _COST], guesses[other, _IS_EXACT] = math.inf, True
        best = _cheapest(metric, before, guesses, noise_m, moved_m)
    if is_sure:
        lat, lon = point_on(ground.lines, spot)
    return length, lat, lon, is_sure


@leaf
def _recall(ground: Ground, kept: Floats, before: Floats) -> int:
    """Fill `before` with a track's guesses, and count them. The roads may have been changed since it was stored."""
    for guess in range(len(kept) // 2):
        if not 0 <= parts_of(kept[2 * guess])[0] < 2 * len(ground.lines.rows):
            return guess
        _put(ground, before, guess, kept[2 * guess])
        before[guess, _COST] = kept[2 * guess + 1]
    return len(kept) // 2


@hot
def _put(ground: Ground, guesses: Floats, guess: int, spot: float) -> None:
    """Write a guess's spot, with its place and the way that it faces."""
    street, step, _ = parts_of(spot)
    first, last, along, _ = piece_at(ground.lines, street, step)
    a, b = place_at(ground.lines.vertices, first), place_at(ground.lines.vertices, last)
    east, north = a[0] * b[1] - a[1] * b[0], (b[2] - a[2]) * EARTH_RADIUS_M
    size = math.sqrt(east * east + north * north) + 1e-30
    guesses[guess, _SPOT], guesses[guess, _EAST], guesses[guess, _NORTH] = spot, east / size, north / size
    for axis in range(3):
        guesses[guess, _PLACE + axis] = a[axis] + along * (b[axis] - a[axis])


@leaf
def _facing(guesses: Floats, guess: int, bearing: float) -> float:
    """The cosine of the angle between a guess and a bearing."""
    angle = math.radians(bearing)
    return float(guesses[guess, _EAST] * math.sin(angle) + guesses[guess, _NORTH] * math.cos(angle))


@leaf
def _cheapest(metric: Metric, before: Floats, guesses: Floats, noise_m: float, moved_m: float) -> int:
    """The guess of least cost. Only those that seem to be it are made exact."""
    while True:
        best = 0
        for guess in range(len(guesses)):
            if guesses[guess, _COST] < guesses[best, _COST]:
                best = guess
        if guesses[best, _IS_EXACT]:
            return best
        guesses[best, _IS_EXACT] = True
        guesses[best, _COST] = guesses[best, _FIT] + _least_to(
            metric, before, guesses, best, noise_m, moved_m
        )


@leaf
def _least_to(
    metric: Metric, before: Floats, guesses: Floats, guess: int, noise_m: float, moved_m: float
) -> float:
    """The least cost of a guess's spot by way of any earlier guess."""
    least, own = _LOST, guesses[guess]
    street, step, _ = parts_of(own[_SPOT])
    for last in before:
        cost, (last_street, last_step, _) = last[_COST], parts_of(last[_SPOT])
        if cost >= least:
            break
        if last_street == street:
            cost += _U_TURN * _apart_m(last, own) / (_JITTER * noise_m) if step < last_step else 0.0
        else:
            turn = _TURN * (1 - last[_EAST] * own[_EAST] - last[_NORTH] * own[_NORTH])
            if own[_IS_EXACT] and cost + turn < least:
                way = best_way(metric, last[_SPOT], own[_SPOT])
                turn = max(_U_TURN * way.u_turns, turn)
                turn += max(way_metres(metric, way) - _apart_m(last, own), 0.0) / (noise_m + moved_m / 4)
            cost += turn
        least = min(least, cost)
    return least


@hot
def _apart_m(a: Floats, b: Floats) -> float:
    x, y, z = a[_PLACE] - b[_PLACE], a[_PLACE + 1] - b[_PLACE + 1], a[_PLACE + 2] - b[_PLACE + 2]
    return math.sqrt(x * x + y * y + z * z)

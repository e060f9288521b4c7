"""The kernels that take in a batch of positions. They do as `Positions.on_position` does, as far as a row can tell.

A row of the table is a car. A batch is an array with a row for each field, and a column for each fix.
"""

import math

from hailgrid.kernel import Bools, Floats, Ints, leaf
from hailgrid.owners.protocol.admission import MAX_AHEAD_S
from hailgrid.owners.shard.approach import NEAR_LAT, NEAR_LON
from hailgrid.owners.shard.broadcast import AHEAD_M, square_of
from hailgrid.owners.shard.phones import SMALL_STEP_DEGREES
from hailgrid.travel.interface import NO_BEARING
from hailgrid.travel.sphere import point_ahead

LAT, LON, TIME, BEARING = range(4)
"""A car's last fix, and the fields of a batch. A bearing that cannot be true is NaN there."""
ON_ROADS, FIELDS = 4, 5
"""In a batch: 1 where a fix is known to be covered by the travel."""

HEARD_AT, SHOWN_LAT, SHOWN_LON = 4, 5, 6
"""With the last fix, these are the columns that the kernels write. The zones' copies show the car at the last two."""
IS_WATCHED, IS_PLAIN, HAS_ZONES, CHECK_AT, STOP_LAT, STOP_LON, LEAST_MOVE = range(7, 14)
"""What to look out for. A car is watched if it could fall silent. It is plain if its clock is right too, and on
streets its track has begun. From `CHECK_AT` on, each of its fixes needs a look. An idle car's stop is NaN, and its
copies follow any move over `LEAST_MOVE`."""
ROUND, IS_UNSAVED, COLUMNS = 14, 15, 16

ODD, LOOK, MOVED, LATER, TAKEN, TO_MATCH, LISTS = range(7)
"""The lists into which a round sorts the numbers of its fixes. The first cell of each counts the rest.

An odd fix needs the full checks, and has had no effect. After one to look at, the car may have arrived or be due for a
check. A moved car's zones must be told. A later fix is of a car that has had one in this round.
"""


@leaf
def _note(lists: Ints, kind: int, fix: int) -> None:
    lists[kind, 0] += 1
    lists[kind, lists[kind, 0]] = fix


@leaf
def admit(
    table: Floats, rows: Ints, batch: Floats, fixes: Ints, round_: int, now: float, lists: Ints
) -> None:
    """Sort some fixes into those that are plainly their cars' next, the odd, and the later. A stranger's row is -1."""
    for kind in range(LISTS):
        lists[kind, 0] = 0
    for fix in fixes:
        if rows[fix] < 0:
            _note(lists, ODD, fix)
            continue
        car, lat, lon = table[rows[fix]], batch[LAT, fix], batch[LON, fix]
        if car[ROUND] == round_:
            _note(lists, LATER, fix)
        elif (
            car[IS_PLAIN]
            and car[TIME] <= batch[TIME, fix] <= now + MAX_AHEAD_S
            and abs(lat - car[LAT]) + abs(lon - car[LON]) < SMALL_STEP_DEGREES
            and abs(lat) <= 90.0
            and abs(lon) <= 180.0
            and not math.isnan(batch[BEARING, fix])
        ):
            _note(lists, TAKEN, fix)
            if lat != car[LAT] or lon != car[LON] or batch[BEARING, fix] != NO_BEARING:
                _note(lists, TO_MATCH, fix)
        else:
            _note(lists, ODD, fix)
        car[ROUND] = round_


@leaf
def sift(
    table: Floats,
    is_ahead: Bools,
    rows: Ints,
    batch: Floats,
    now: float,
    keeps_bearings: bool,
    has_borders: bool,
    lists: Ints,
) -> None:
    """Move the cars of the fixes that were taken, and list those to look at and the moved.

    In the batch, a fix to look at becomes the one before it, and a moved car's becomes where its zones show it.
    """
    for fix in lists[TAKEN, 1 : 1 + lists[TAKEN, 0]]:
        car, lat, lon = table[rows[fix]], batch[LAT, fix], batch[LON, fix]
        batch[LAT, fix], batch[LON, fix], is_ahead[rows[fix]] = car[LAT], car[LON], True
        car[LAT], car[LON], car[TIME], car[HEARD_AT] = lat, lon, min(batch[TIME, fix], now), now
        if keeps_bearings and batch[BEARING, fix] != NO_BEARING:
            car[BEARING] = batch[BEARING, fix]
        is_near = abs(lat - car[STOP_LAT]) < NEAR_LAT and abs(lon - car[STOP_LON]) < NEAR_LON
        if is_near or now >= car[CHECK_AT]:
            _note(lists, LOOK, fix)
        elif abs(lat - car[SHOWN_LAT]) + abs(lon - car[SHOWN_LON]) > car[LEAST_MOVE]:
            may_have_crossed = has_borders and square_of(lat, lon) != square_of(
                car[SHOWN_LAT], car[SHOWN_LON]
            )
            if may_have_crossed or not (car[HAS_ZONES] and batch[ON_ROADS, fix]):
                _note(lists, LOOK, fix)
                continue
            _note(lists, MOVED, fix)
            car[SHOWN_LAT], car[SHOWN_LON], car[IS_UNSAVED] = lat, lon, True
            if car[BEARING] != NO_BEARING:
                lat, lon = point_ahead(lat, lon, car[BEARING], AHEAD_M)
            batch[LAT, fix], batch[LON, fix] = lat, lon

"""What a car's positions say about its next stop: that it is getting nearer, is there, or has left.

A ride that has a `via` is followed to each of those places in turn, and only then to its drop-off.
"""

import math

from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import Approach, DriverRecord
from hailgrid.schedule import next_point
from hailgrid.travel import has_directions
from hailgrid.travel.interface import NOISE
from hailgrid.travel.sphere import great_circle_m

THERE_M = 75.0
"""A car this near a stop is at it. Sparse fixes widen that by half their step, up to `LEFT_M`."""

LEFT_M = 200.0
"""A car that has reached a stop is still by it within this distance."""

KERB_M = 40.0
"""A car this near a stop is at its kerb. On streets, the noise of its own fixes sets that distance."""

GONE_M, PASSED_M = 300.0, 800.0
LEFT_S = 30.0
"""A car has left once it is `GONE_M` away and has not been at the stop for this long. The noise of a car that
stands can span `THERE_M` and `LEFT_M`, and a way round the block can pass both. One that was never seen to stand
there may have been unable to stop, and must be `PASSED_M` away."""

NEAR_LAT, NEAR_LON = 0.002, 0.006
"""In degrees, a box around a stop that holds `LEFT_M` up to the polar circles."""

PROGRESS_M = 150.0
"""A shorter move could be the noise of a car that stands."""

DETOUR_M = 500.0
"""A car that drives this far without getting nearer may only be on another route, or going round a block."""

_SEEN_THERE_S, _STANDS_S = 60.0, 8.0

_PAUSE_S = 45.0
"""A car that gets no nearer for this long may only have met a red light."""


def aim(record: DriverRecord, *, afresh: bool) -> None:
    """Follow the car to the first stop of its new plan. Unless `afresh`, the time without progress runs on."""
    plan, old = record.driver.plan, record.approach
    if not (plan and record.sends_positions):
        record.approach = None
    elif (
        old is None or afresh or ((old.arrived_at is not None or old.via_left) and not _aims_at(old, record))
    ):
        since = max(record.driver.origin.time, record.position_time)
        new = record.approach = Approach(*next_point(plan[0]), record.lat, record.lon, since)
        new.via_left = len(plan[0].via)
        new.must_leave = _is_round_trip(record) and _crow_m(record, new.lat, new.lon) <= LEFT_M
        if old and old.via_left and not afresh:
            new.called_at = old.lat, old.lon
    elif not _aims_at(old, record):
        (old.lat, old.lon), old.via_left, old.must_leave = next_point(plan[0]), len(plan[0].via), False
        old.at_kerb, old.stands_since, old.has_stood = False, None, False


def resume(record: DriverRecord, context: Context) -> None:
    """Follow a car again after a silence. If it has moved meanwhile, the time without progress starts again."""
    aim(record, afresh=False)
    approach = record.approach
    if approach is None:
        return
    if approach.arrived_at is not None and _gap_m(record.lat, record.lon, approach, context) <= LEFT_M:
        approach.there_at = record.position_time
    if great_circle_m(record.lat, record.lon, approach.from_lat, approach.from_lon) >= _step_m(
        record, context
    ):
        approach.from_lat, approach.from_lon = record.lat, record.lon
        approach.progress_at, approach.moved = record.position_time, True


def _aims_at(approach: Approach, record: DriverRecord) -> bool:
    stop = record.driver.plan[0]
    return (approach.lat, approach.lon) == next_point(stop) and approach.via_left == len(stop.via)


def _is_round_trip(record: DriverRecord) -> bool:
    """Whether the next stop is a drop-off where its rider boarded, with no word of the way between."""
    stop = record.driver.plan[0]
    if stop.kind == "pickup" or (ride := record.rides.get(stop.order_id)) is None:
        return False
    order = ride.ticket.order
    return not order.via and great_circle_m(order.pickup_lat, order.pickup_lon, stop.lat, stop.lon) <= THERE_M


def is_by_via(record: DriverRecord, approach: Approach, context: Context) -> bool:
    """Whether the car has come to the next place of its ride's `via`."""
    return approach.via_left > 0 and _gap_m(record.lat, record.lon, approach, context) <= LEFT_M


def has_left_via(record: DriverRecord) -> bool:
    """Whether the car has driven on from the last such place, however long it was to wait there."""
    called_at = record.approach.called_at if record.approach else None
    return called_at is not None and _crow_m(record, *called_at) > GONE_M


def _may_stand(record: DriverRecord, approach: Approach) -> bool:
    """Whether the car need get no nearer: it waits for its rider on the way, or nobody knows where the ride ends."""
    return record.driver.plan[0].open_ended or (approach.called_at is not None and not has_left_via(record))


def _crow_m(record: DriverRecord, lat: float, lon: float) -> float:
    return great_circle_m(record.lat, record.lon, lat, lon)


def note_if_there(
    record: DriverRecord, approach: Approach, last_lat: float, last_lon: float, context: Context
) -> bool:
    """Take in a fix near the stop, and say if the car has just arrived. The last was at `last_lat`, `last_lon`."""
    if approach.via_left or approach.must_leave or record.driver.plan[0].open_ended:
        return False
    gap_m = _gap_m(record.lat, record.lon, approach, context)
    _note_standing(record, approach, gap_m, context)
    if gap_m > LEFT_M:
        return False
    was_away = approach.arrived_at is not None and record.position_time > approach.there_at + LEFT_S
    if was_away and _gap_m(last_lat, last_lon, approach, context) > LEFT_M:  # It had only been passing.
        approach.arrived_at, approach.has_stood = None, False
    drive_s = approach.closest_s = context.travel.seconds(record.lat, record.lon, approach.lat, approach.lon)
    step_m = great_circle_m(last_lat, last_lon, record.lat, record.lon)
    # A car that stands with no drive left is as near as the road allows.
    if gap_m > THERE_M + step_m / 2 and (step_m > THERE_M / 4 or drive_s > 0):
        return False
    if not approach.moved and _has_yet_to_drive_round(record, approach, context):
        return False
    if step_m > THERE_M / 4 and _is_elsewhere(record, approach, step_m, context):
        return False
    approach.there_at = record.position_time
    if approach.arrived_at is not None:
        return False
    approach.arrived_at = record.position_time
    return True


def _note_standing(record: DriverRecord, approach: Approach, gap_m: float, context: Context) -> None:
    """Follow how long a car stands at the kerb. It often still rolls at its first fix there, so the second counts."""
    kerb_m, time = 3 * record.track[NOISE] if record.track else KERB_M, record.position_time
    if gap_m > 3 * kerb_m:
        approach.at_kerb, approach.stands_since = False, None
    elif gap_m <= kerb_m and approach.stands_since is None:
        approach.at_kerb, approach.stands_since = True, time if approach.at_kerb else None
    elif gap_m <= kerb_m and not approach.has_stood and time >= (approach.stands_since or 0.0) + _STANDS_S:
        approach.has_stood = not _is_elsewhere(record, approach, 0.0, context)


def _has_yet_to_drive_round(record: DriverRecord, approach: Approach, context: Context) -> bool:
    """Whether the car is still where it set out from, which is a long drive from the stop however near it looks."""
    travel, start = context.travel, (approach.from_lat, approach.from_lon)
    return (
        great_circle_m(record.lat, record.lon, *start) < _step_m(record, context)
        and travel.seconds(*start, approach.lat, approach.lon) * travel.metric.top_speed_mps > GONE_M
    )


def _is_elsewhere(record: DriverRecord, approach: Approach, step_m: float, context: Context) -> bool:
    """Whether a car is on another street than its stop, or faces the other way with no chance to turn."""
    if not has_directions(context.travel):
        return False
    car, stop, metres = (record.lat, record.lon), (approach.lat, approach.lon), context.travel.metres
    return min(metres(*car, *stop), metres(*stop, *car)) > THERE_M + step_m / 2


def _gap_m(lat: float, lon: float, approach: Approach, context: Context) -> float:
    """The straight line from a point to a stop, or to the stop's kerb if that is nearer."""
    gap_m, place = great_circle_m(lat, lon, approach.lat, approach.lon), context.travel.place
    if has_directions(context.travel):
        return min(gap_m, math.dist(place(lat, lon)[:3], place(approach.lat, approach.lon)[:3]))
    return gap_m


def where_to_time_from(record: DriverRecord, context: Context) -> tuple[float, float]:
    """A car's last position. One that has come to its stop and stands a little past it need not drive round."""
    approach, travel = record.approach, context.travel
    if (
        approach
        and has_directions(travel)
        and is_there(record, approach, context)
        and travel.metres(approach.lat, approach.lon, record.lat, record.lon)
        <= THERE_M
        < travel.metres(record.lat, record.lon, approach.lat, approach.lon)
    ):
        return approach.lat, approach.lon
    return record.lat, record.lon


def has_left(record: DriverRecord, approach: Approach, context: Context) -> bool:
    """Whether the car was at its stop and has gone on. One that is going round the block to it has not."""
    travel = context.travel
    return (
        approach.arrived_at is not None
        and record.position_time >= approach.there_at + LEFT_S
        and _gap_m(record.lat, record.lon, approach, context) > (GONE_M if approach.has_stood else PASSED_M)
        and travel.seconds(record.lat, record.lon, approach.lat, approach.lon)
        > approach.closest_s + (GONE_M - LEFT_M) / travel.metric.top_speed_mps
    )


def is_there(record: DriverRecord, approach: Approach, context: Context) -> bool:
    """Whether the car has reached its stop and is still by it. One stray fix at the stop does not say so for long."""
    return (
        approach.arrived_at is not None
        and record.position_time <= approach.there_at + _SEEN_THERE_S
        and _gap_m(record.lat, record.lon, approach, context) <= LEFT_M
    )


def note_progress(record: DriverRecord, approach: Approach, context: Context) -> None:
    """Restart the time without progress, if the car has moved and is on its plan, nearer, or on a short detour.

    On a round trip, any move is progress.
    """
    if approach.must_leave and _crow_m(record, approach.lat, approach.lon) > GONE_M:
        approach.must_leave = False
    if _may_stand(record, approach):
        approach.progress_at = max(approach.progress_at, record.position_time)
    moved_m = great_circle_m(record.lat, record.lon, approach.from_lat, approach.from_lon)
    stop, step_m = (approach.lat, approach.lon), _step_m(record, context)
    if moved_m < step_m and has_directions(
        context.travel
    ):  # A way round a block leads back beside its start.
        metres = context.travel.metres
        moved_m = metres(approach.from_lat, approach.from_lon, *stop) - metres(record.lat, record.lon, *stop)
    if moved_m < step_m:
        return
    if approach.strayed:
        seconds = context.travel.seconds
        drive_s = seconds(record.lat, record.lon, *stop)
        is_nearer = drive_s < seconds(approach.from_lat, approach.from_lon, *stop)
        approach.astray_m = 0.0 if is_nearer else approach.astray_m + moved_m
        approach.closest_s = min(approach.closest_s, drive_s)
    if approach.astray_m <= DETOUR_M or _is_round_trip(record):
        approach.progress_at, record.stalls = record.position_time, 0
    approach.from_lat, approach.from_lon, approach.moved = record.lat, record.lon, True


def stuck_s(record: DriverRecord, approach: Approach, context: Context) -> float:
    """How long the car has got no nearer. It is 0 for one that keeps to its plan, or waits at its stop.

    The time before it had to leave for a `pickup_after` does not count.
    """
    if not approach.strayed or is_there(record, approach, context) or _may_stand(record, approach):
        return 0.0
    since, stop = approach.progress_at, record.driver.plan[0]
    if stop.after is not None:
        since = max(since, stop.after - context.travel.seconds(record.lat, record.lon, stop.lat, stop.lon))
    return max(record.position_time - since, 0.0)


def expected_delay_s(record: DriverRecord, stuck_for_s: float, context: Context) -> float:
    """How much longer a car is expected to stay stuck: as long again, less what any car may lose."""
    return max(
        stuck_for_s - max(_PAUSE_S, 2 * _step_m(record, context) / context.travel.metric.top_speed_mps), 0.0
    )


def _step_m(record: DriverRecord, context: Context) -> float:
    """How far a car must move for that to be more than noise."""
    step_m = min(PROGRESS_M, context.travel.metric.top_speed_mps * context.settings.stalled_after_s / 4)
    return min(step_m, 10 * record.track[NOISE]) if record.track else step_m

"""What a car's positions say about its next stop: that it is getting nearer, is there, or has left."""

from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import Approach, DriverRecord
from hailgrid.travel.sphere import great_circle_m

THERE_M = 75.0
"""A car this near a stop is at it. Sparse fixes widen that by half their step, up to `LEFT_M`."""

LEFT_M = 200.0
"""A car that has reached a stop is still by it within this distance."""

GONE_M = 300.0
LEFT_S = 30.0
"""A car has left once it is `GONE_M` away and has not been at the stop for this long. The noise of a car that
stands can span `THERE_M` and `LEFT_M`, and a way round the block can pass both."""

NEAR_LAT, NEAR_LON = 0.002, 0.006
"""In degrees, a box around a stop that holds `LEFT_M` up to the polar circles."""

PROGRESS_M = 150.0
"""A shorter move could be the noise of a car that stands."""

_SEEN_THERE_S = 60.0

_PAUSE_S = 45.0
"""A car that gets no nearer for this long may only have met a red light."""


def aim(record: DriverRecord, *, afresh: bool) -> None:
    """Follow the car to the first stop of its new plan. Unless `afresh`, the time without progress runs on."""
    plan, old = record.driver.plan, record.approach
    if not (plan and record.sends_positions):
        record.approach = None
    elif old is None or afresh or (old.arrived_at is not None and not _aims_at(old, record)):
        since = max(record.driver.origin.time, record.position_time)
        record.approach = Approach(plan[0].lat, plan[0].lon, record.lat, record.lon, since)
    elif not _aims_at(old, record):
        old.lat, old.lon = plan[0].lat, plan[0].lon


def resume(record: DriverRecord, context: Context) -> None:
    """Follow a car again after a silence. If it has moved meanwhile, the time without progress starts again."""
    aim(record, afresh=False)
    approach = record.approach
    if approach is None:
        return
    if (
        approach.arrived_at is not None
        and great_circle_m(record.lat, record.lon, approach.lat, approach.lon) <= LEFT_M
    ):
        approach.there_at = record.position_time
    if great_circle_m(record.lat, record.lon, approach.from_lat, approach.from_lon) >= _step_m(context):
        approach.from_lat, approach.from_lon = record.lat, record.lon
        approach.progress_at, approach.moved = record.position_time, True


def _aims_at(approach: Approach, record: DriverRecord) -> bool:
    stop = record.driver.plan[0]
    return approach.lat == stop.lat and approach.lon == stop.lon


def note_if_there(
    record: DriverRecord, approach: Approach, last_lat: float, last_lon: float, context: Context
) -> bool:
    """Take in a fix near the stop, and say if the car has just arrived. The last was at `last_lat`, `last_lon`."""
    gap_m = great_circle_m(record.lat, record.lon, approach.lat, approach.lon)
    if gap_m > LEFT_M:
        return False
    step_m = great_circle_m(last_lat, last_lon, record.lat, record.lon)
    if gap_m > THERE_M + step_m / 2 and step_m > THERE_M / 4:
        return False
    drive_s = context.travel.seconds(record.lat, record.lon, approach.lat, approach.lon)
    if gap_m > THERE_M + step_m / 2 and drive_s > 0:  # Else it stands as near as the road allows.
        return False
    if not approach.moved and _has_yet_to_drive_round(record, approach, context):
        return False
    approach.there_at, approach.closest_s = record.position_time, min(approach.closest_s, drive_s)
    if approach.arrived_at is not None:
        return False
    approach.arrived_at = record.position_time
    return True


def _has_yet_to_drive_round(record: DriverRecord, approach: Approach, context: Context) -> bool:
    """Whether the car is still where it set out from, which is a long drive from the stop however near it looks."""
    travel, start = context.travel, (approach.from_lat, approach.from_lon)
    return (
        great_circle_m(record.lat, record.lon, *start) < _step_m(context)
        and travel.seconds(*start, approach.lat, approach.lon) * travel.metric.top_speed_mps > GONE_M
    )


def has_left(record: DriverRecord, approach: Approach, context: Context) -> bool:
    """Whether the car was at its stop and has gone on. One that is going round the block to it has not."""
    return (
        approach.arrived_at is not None
        and record.position_time >= approach.there_at + LEFT_S
        and great_circle_m(record.lat, record.lon, approach.lat, approach.lon) > GONE_M
        and context.travel.seconds(record.lat, record.lon, approach.lat, approach.lon) > approach.closest_s
    )


def is_there(record: DriverRecord, approach: Approach) -> bool:
    """Whether the car has reached its stop and is still by it. One stray fix at the stop does not say so for long."""
    return (
        approach.arrived_at is not None
        and record.position_time <= approach.there_at + _SEEN_THERE_S
        and great_circle_m(record.lat, record.lon, approach.lat, approach.lon) <= LEFT_M
    )


def note_progress(record: DriverRecord, approach: Approach, context: Context) -> None:
    """Restart the time without progress, if the car is on its plan, or has moved and is nearer by the road."""
    if great_circle_m(record.lat, record.lon, approach.from_lat, approach.from_lon) < _step_m(context):
        return
    seconds = context.travel.seconds
    if not approach.strayed or seconds(record.lat, record.lon, approach.lat, approach.lon) < seconds(
        approach.from_lat, approach.from_lon, approach.lat, approach.lon
    ):
        approach.progress_at, record.stalls = record.position_time, 0
    approach.from_lat, approach.from_lon, approach.moved = record.lat, record.lon, True


def stuck_s(record: DriverRecord, approach: Approach, context: Context) -> float:
    """How long the car has got no nearer. It is 0 for one that keeps to its plan, or waits at its stop.

    The time before it had to leave for a `pickup_after` does not count.
    """
    if not approach.strayed or is_there(record, approach):
        return 0.0
    since, stop = approach.progress_at, record.driver.plan[0]
    if stop.after is not None:
        since = max(since, stop.after - context.travel.seconds(record.lat, record.lon, stop.lat, stop.lon))
    return max(record.position_time - since, 0.0)


def expected_delay_s(stuck_for_s: float, context: Context) -> float:
    """How much longer a car is expected to stay stuck: as long again, less what any car may lose."""
    return max(stuck_for_s - max(_PAUSE_S, 2 * _step_m(context) / context.travel.metric.top_speed_mps), 0.0)


def _step_m(context: Context) -> float:
    return min(PROGRESS_M, context.travel.metric.top_speed_mps * context.settings.stalled_after_s / 4)

"""When a driver joins a rank's queue, and what costs it its place.

The time of entry on the driver's record is the queue's one source of truth. Zones order their copies by it, so
there is no queue to store, to recover or to hand over.
"""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from hailgrid.model import Assigned, Cancelled, Driver, Released
from hailgrid.model.driver import RankEntry
from hailgrid.owners.protocol.messages import REASSIGNED, PlaceInLine
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord, RankStay
from hailgrid.travel.sphere import great_circle_m

OUTSIDE_S = 120.0
SILENT_S = 600.0
"""A driver keeps its place for so long outside its rank, and for so long after its last word."""

BACKDATED_S = 60.0
"""An entry counts from its event's own time, but from no longer ago than this: a false time jumps no queue by more."""

ELSEWHERE_M = 5000.0
"""A car that leaves a rank by such a leap has begun work elsewhere, and is not waited for."""

_OFF_STREET_M = 300.0
_BLAMELESS = (REASSIGNED, "operator", "order_changed", "picked_up_by_another")
"""The releases that cost a driver no place. Nor does any cancel."""


def review_stay(
    record: DriverRecord,
    before: Driver,
    outcomes: Sequence[Assigned | Released | Cancelled],
    now: float,
    context: Context,
) -> None:
    """Bring a driver's place in line with what has been done to it since `before`, which gave these `outcomes`."""
    driver, stay = record.driver, record.rank_stay
    if is_lost := stay and (lapses_at(record) <= now or gave_up_turn(record, before, outcomes)):
        stay = None
    if driver.plan:  # Its place is kept until the pickup, in case the rider cancels.
        stay = stay and RankStay(stay.entry)
    else:
        since = now
        if not (is_lost or before.plan or before.held):
            since = max(record.position_time, -math.inf if context.catching_up else now - BACKDATED_S)
        was_inside = stay is not None and stay.lapses_at is None and not before.plan
        if was_inside and great_circle_m(before.lat, before.lon, record.lat, record.lon) > ELSEWHERE_M:
            stay = None
        stay = _moved(record, stay, since, now, context)
        if stay and before.plan and stay.lapses_at is not None:  # The job took it away, so it may drive back.
            rank = context.areas.by_name[stay.entry.rank]
            back_s = context.travel.seconds(record.lat, record.lon, rank.lat, rank.lon)
            stay = replace(stay, lapses_at=stay.lapses_at + back_s)
    record.rank_stay, entry = stay, stay.entry if stay and not driver.plan else None
    if entry != driver.rank_entry:
        record.driver = replace(driver, rank_entry=entry)


def has_crossed(record: DriverRecord, now: float, context: Context) -> bool:
    """Whether an idle driver has entered or left a rank since `review_stay`."""
    return (
        not record.driver.plan and _moved(record, record.rank_stay, now, now, context) is not record.rank_stay
    )


def lapses_at(record: DriverRecord) -> float:
    """When a driver loses its place, unless it comes back or is heard again."""
    stay = record.rank_stay
    if stay is None:
        return math.inf
    silent_until = record.heard_at + SILENT_S if record.silent else math.inf
    return silent_until if stay.lapses_at is None else min(stay.lapses_at, silent_until)


def on_place_in_line(record: DriverRecord, counted: PlaceInLine, now: float) -> None:
    """Note a driver's place, unless it was counted for an earlier stay."""
    if record.rank_stay and record.rank_stay.entry == counted.entry:
        record.rank_stay = replace(record.rank_stay, place=counted.place)


def gave_up_turn(
    record: DriverRecord, before: Driver, outcomes: Sequence[Assigned | Released | Cancelled]
) -> bool:
    """Whether a driver has gone off duty, taken a rider, or failed an order."""
    spared = {
        each.order_id
        for each in outcomes
        if isinstance(each, Cancelled) or (isinstance(each, Released) and each.reason in _BLAMELESS)
    }
    return (
        not (record.driver.online or record.silent)
        or "hailed" in record.pauses
        or any(ride.stage != "assigned" for ride in record.rides.values())
        or any(stop.order_id not in record.rides and stop.order_id not in spared for stop in before.plan)
    )


def _moved(
    record: DriverRecord, stay: RankStay | None, since: float, now: float, context: Context
) -> RankStay | None:
    """The stay of an idle driver at its last position: the same object if that changes nothing."""
    here = _rank_of(record, context)
    if stay and (rank := context.areas.by_name.get(stay.entry.rank)) and rank.kind == "rank":
        if here == rank.name:
            return stay if stay.lapses_at is None else RankStay(stay.entry, stay.place)
        # One fix in another rank may be a stray, and two are not.
        is_sure = not record.sends_positions or (
            stay.left_at is not None and record.position_time > stay.left_at
        )
        if here is None or not is_sure:
            has_left = stay.lapses_at is not None
            return (
                stay if has_left else RankStay(stay.entry, stay.place, record.position_time, now + OUTSIDE_S)
            )
    return RankStay(RankEntry(here, since)) if here is not None and record.driver.usable else None


def _rank_of(record: DriverRecord, context: Context) -> str | None:
    """On roads a car is matched to a street, and a forecourt may hold only its fix."""
    rank = context.areas.rank_at(record.lat, record.lon)
    if rank is None and record.track:
        lat, lon = record.track[:2]
        rank = context.areas.rank_at(lat, lon)
        return rank if rank and great_circle_m(lat, lon, record.lat, record.lon) <= _OFF_STREET_M else None
    return rank

"""All the checks, on one folder."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from hailgrid.areas import open_areas
from hailgrid.errors import InputError
from hailgrid.model import Assigned
from hailgrid.policies import Traits, load_policy
from hailgrid.travel import open_travel, shortest_ways
from hailgrid.travel.traffic import InTraffic, StopTimes, stop_times
from hailgrid_replay.judging.audit import jobs
from hailgrid_replay.judging.audit.areas import check_prices, check_service, check_turns
from hailgrid_replay.judging.audit.bookings import check_lost_bookings
from hailgrid_replay.judging.audit.limits import Limits
from hailgrid_replay.judging.audit.logs import Logs, read_logs
from hailgrid_replay.judging.audit.moves import check_moves
from hailgrid_replay.judging.audit.preferences import check_fairness, check_priorities
from hailgrid_replay.judging.audit.promises import Promises
from hailgrid_replay.judging.audit.records import check_plans, check_sequences
from hailgrid_replay.judging.audit.rides import RideAudit
from hailgrid_replay.judging.audit.rows import (
    OutcomeRow,
    check_rows,
    check_summary,
    is_ride,
    read_rows,
    recorded_row,
)
from hailgrid_replay.judging.audit.rules import Breach
from hailgrid_replay.judging.audit.truth import Truth, check_endings, check_loaded_cars
from hailgrid_replay.playing.world.rough.day import TOP_SPEED_KMH
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.sumo_options import SUMO_DISPATCHERS
from hailgrid_replay.recording import RunInfo, read_records, read_run
from hailgrid_replay.recording.files import TRAFFIC, read_traffic, read_trips

_BY_OWN_TERMS = ("hindsight", "hitch", "max-margin", "earliest")
"""The policies that may turn down a pair which the rules allow."""


class _Verdict(NamedTuple):
    orders: int
    drivers: int
    breaches: list[Breach]


class Audit(_Verdict):
    """How many orders and drivers were checked, and every breach found. It unpacks as those three."""

    late: Sequence[Breach] = ()
    """With mishaps or in SUMO, the limits that rides really missed. They are the world's doing, and no breaches."""


def audit(folder: Path, roads: str | None = None) -> Audit:
    """Check the run in `folder`. `roads` says where its network is, if that has moved.

    Raises `InputError` if the folder or the network cannot be read.
    """
    folder = Path(folder)
    info = read_run(folder)
    settings = info.settings
    if settings.roads is None and roads is not None:
        raise InputError(f"the run in {folder} used no roads; leave out --roads")
    if roads is None and settings.roads is not None and not Path(settings.roads).exists():
        raise InputError(f"the run's road network {settings.roads} is gone; give it again with --roads")
    settings = with_built_roads(dataclasses.replace(settings, roads=roads or settings.roads, traffic="fixed"))
    travel = open_travel(settings)
    shortest = shortest_ways(travel) if settings.policy == "hitch" else None
    models = read_traffic(folder)

    @lru_cache(16)
    def limits_under(version: int | None) -> Limits:
        if version is not None and version not in models:
            raise InputError(f"{folder / TRAFFIC} lacks traffic model {version}, by which a plan was timed")
        timed = travel if version is None else InTraffic(travel, models[version])
        return Limits(settings, timed, stop_times(timed, settings.stop_time_s), shortest)

    def limits_of(order_id: str) -> Limits:
        return limits_under(logs.models.get(order_id))

    def at_speed(speed_kmh: float | None, roads: str | None = settings.roads) -> Limits:
        """For cars that are never faster than this, and whose stops may take any time."""
        fastest = dataclasses.replace(settings, speed_kmh=speed_kmh, roads=roads)
        return Limits(settings, open_travel(fastest), StopTimes())

    @cache
    def assigned() -> list[Assigned]:
        return [record for record in read_records(folder) if isinstance(record, Assigned)]

    logs, rows = read_logs(folder, rough=info.has_truth), read_rows(folder)
    has_records = info.sumo is None or settings.policy not in SUMO_DISPATCHERS
    breaches = [*check_sequences(logs, settings), *check_plans(logs)] if has_records else []
    margin_s = jobs.ROUGH_MARGIN_S if info.has_truth else jobs.MARGIN_S
    breaches += (*jobs.check_breaks(logs, margin_s), *jobs.check_missed_offers(logs, settings, margin_s))
    if any(jobs.rides_alone(order, logs) for order in logs.orders.values()):
        breaches += jobs.check_lone_rides(
            read_records(folder), logs, knows_ends=settings.policy == "hindsight"
        )
    if settings.reassign:
        breaches += check_moves(read_records(folder), settings, punctual=not (info.has_truth or models))
    if settings.areas or settings.tariff:
        breaches += check_service(logs, open_areas(settings.areas))
        if settings.tariff:
            breaches += check_prices(assigned(), logs, limits_under(None), is_timed=not models)
        if not info.has_truth and settings.policy != "hindsight":
            breaches += check_turns(assigned(), logs, info, lambda record: limits_under(record.traffic))
    if not models:
        breaches += _check_preferences(assigned, info, logs, limits_under(None))
    if not models and any(order.is_booking for order in logs.orders.values()) and _keeps_bookings(info):
        breaches += check_lost_bookings(assigned(), logs, limits_under(None))
    late: list[Breach] = []
    if not info.has_truth:
        rides = RideAudit(
            _rides(rows, logs), logs.shifts, logs, at_speed(TOP_SPEED_KMH) if models else limits_under(None)
        )
        breaches += check_rows(rows, logs, recorded_row)
        breaches += (
            *rides.impossible(pooling=info.pooling),
            *rides.late(limits_of),
            *rides.wrongly_assigned(limits_of),
        )
    else:
        truth = Truth.read(folder)
        if info.mishaps is None:  # SUMO's streets need not be the dispatcher's.
            fastest = at_speed(TOP_SPEED_KMH, None)
        else:
            fastest = at_speed(
                TOP_SPEED_KMH if info.mishaps.traffic else info.mishaps.speed or settings.speed_kmh
            )
        rides = RideAudit(_rides(rows, logs), truth.shifts, logs, fastest)
        breaches += check_rows(rows, logs, truth.expected_row)
        breaches += rides.impossible(pooling=info.pooling)
        breaches += Promises(
            logs, truth.told_shifts, lambda record: limits_under(record.traffic), pooling=info.pooling
        ).check()
        breaches += (*check_loaded_cars(truth, logs), *check_endings(truth, logs))
        breaches += jobs.check_arrivals(read_trips(folder))
        late += rides.late(limits_of, {key: fact.until or fact.time for key, fact in truth.pickups.items()})
    found = Audit(len(logs.orders), len(logs.shifts), [*breaches, *check_summary(folder, rows)])
    found.late = late
    return found


def _check_preferences(
    read_assigned: Callable[[], list[Assigned]], info: RunInfo, logs: Logs, limits: Limits
) -> list[Breach]:
    """Ranks and bookings keep cars from other orders, and so leave these rules in doubt."""
    settings, orders = limits.settings, logs.orders.values()
    if (
        not (settings.fair_within_s or any(order.priority for order in orders))
        or any((info.has_truth, info.roam, settings.reposition, info.grid.zones > 1))
        or open_areas(settings.areas).ranks
        or any(order.is_booking for order in orders)
    ):
        return []
    assigned = sorted(read_assigned(), key=lambda record: record.time)
    breaches = [*check_fairness(assigned, logs, limits)] if settings.fair_within_s else []
    if not info.pooling and settings.policy not in _BY_OWN_TERMS:
        breaches += check_priorities(assigned, logs, limits)
    return breaches


def _keeps_bookings(info: RunInfo) -> bool:
    """Whether the run's zones kept cars for bookings, and it is known where its idle cars stood."""
    settings = info.settings
    if info.has_truth or info.roam or info.to_ranks or settings.reposition or not settings.booking_reach_s:
        return False
    try:
        return not Traits.of(load_policy(settings.policy)).times_bookings
    except InputError:  # Hindsight, or a policy that is not installed here.
        return False


def _rides(rows: list[OutcomeRow], logs: Logs) -> list[OutcomeRow]:
    return [row for row in rows if is_ride(row) and row.order_id in logs.orders]

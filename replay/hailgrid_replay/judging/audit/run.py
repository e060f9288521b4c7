"""All the checks, on one folder."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from hailgrid.areas import open_areas
from hailgrid.cities import ByCity, city_settings
from hailgrid.cities_file import open_cities, packed_cities
from hailgrid.errors import InputError
from hailgrid.model import Assigned
from hailgrid.policies import Traits, load_policy
from hailgrid.settings import Settings
from hailgrid.travel import city_travels, open_travel, shortest_ways
from hailgrid.travel.by_city import joined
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
from hailgrid_replay.playing.world.rough.day import TOP_SPEED_KMH, true_settings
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


def audit(folder: Path, roads: str | None = None, cities: str | None = None) -> Audit:
    """Check the run in `folder`. `roads` says where its network is, if that has moved, and the file `cities` where
    those of its cities are.

    Raises `InputError` if the folder or the network cannot be read.
    """
    folder = Path(folder)
    info = read_run(folder)
    settings = _with_roads_found(info.settings, folder, roads, cities)
    travel, by_city = open_travel(settings), city_settings(settings)
    shortest = shortest_ways(travel) if settings.policy == "hitch" else None
    models = read_traffic(folder)

    everywhere = Limits(settings, travel, stop_times(travel, settings.stop_time_s), shortest)

    def city_of(order_id: str) -> int:
        order = logs.orders.get(order_id)
        return by_city.number_at(order.pickup_lat, order.pickup_lon) if order else 0

    @lru_cache(16 * len(by_city.values))
    def limits_under(version: int | None, city: int) -> Limits:
        if version is not None and version not in models:
            raise InputError(f"{folder / TRAFFIC} lacks traffic model {version}, by which a plan was timed")
        timed = city_travels(travel).values[city]
        timed = timed if version is None else InTraffic(timed, models[version])
        return Limits(by_city.values[city], timed, stop_times(timed, settings.stop_time_s), shortest)

    def limits_of(order_id: str) -> Limits:
        return limits_under(logs.models.get(order_id), city_of(order_id))

    def limits_of_record(record: Assigned) -> Limits:
        return limits_under(record.traffic, city_of(record.order_id))

    def no_faster_than(true: ByCity[Settings]) -> Limits:
        """For cars that are never faster than these settings say, and whose stops may take any time."""
        return Limits(settings, joined(true.map(open_travel)), StopTimes())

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
    if any(own.areas or own.tariff for own in by_city.values):
        breaches += check_service(logs, by_city.map(lambda own: open_areas(own.areas)))
        for number, own in enumerate(by_city.values):
            records = [record for record in assigned() if city_of(record.order_id) == number]
            if own.tariff:
                breaches += check_prices(records, logs, limits_under(None, number), is_timed=not models)
            if not info.has_truth and settings.policy != "hindsight":
                breaches += check_turns(assigned(), records, logs, info, limits_of_record)
    if not models:
        breaches += _check_preferences(assigned, info, logs, everywhere)
    if not models and any(order.is_booking for order in logs.orders.values()) and _keeps_bookings(info):
        breaches += check_lost_bookings(assigned(), logs, everywhere)
    late: list[Breach] = []
    if not info.has_truth:
        rides = RideAudit(
            _rides(rows, logs),
            logs.shifts,
            logs,
            no_faster_than(by_city.map(_at_top_speed)) if models else everywhere,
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
            true = city_settings(Settings(speed_kmh=TOP_SPEED_KMH))
        else:
            true = true_settings(settings, info.mishaps).map(
                lambda own: _at_top_speed(own) if own.traffic_file else own
            )
        rides = RideAudit(_rides(rows, logs), truth.shifts, logs, no_faster_than(true))
        breaches += check_rows(rows, logs, truth.expected_row)
        breaches += rides.impossible(pooling=info.pooling)
        breaches += Promises(logs, truth.told_shifts, limits_of_record, pooling=info.pooling).check()
        breaches += (*check_loaded_cars(truth, logs), *check_endings(truth, logs))
        breaches += jobs.check_arrivals(read_trips(folder))
        late += rides.late(limits_of, {key: fact.until or fact.time for key, fact in truth.pickups.items()})
    found = Audit(len(logs.orders), len(logs.shifts), [*breaches, *check_summary(folder, rows)])
    found.late = late
    return found


def _with_roads_found(settings: Settings, folder: Path, roads: str | None, cities: str | None) -> Settings:
    """A run's settings, with each network where it is now. The run has its own traffic models, so it needs no file."""
    if settings.roads is None and roads is not None:
        raise InputError(f"the run in {folder} used no roads; leave out --roads")
    if settings.cities is None and cities is not None:
        raise InputError(f"the run in {folder} named no cities; leave out --cities")
    moved = {city.name: city.files.get("roads") for city in open_cities(Settings(cities=cities).cities)}
    found = []
    for city in open_cities(settings.cities):
        own = city.own | {"traffic": "fixed"}
        if "roads" in own:
            own["roads"] = moved.get(city.name) or own["roads"]
        found.append(replace(city, own=own))
    settings = dataclasses.replace(
        settings,
        roads=roads or settings.roads,
        traffic="fixed",
        cities=packed_cities(found) if found else None,
    )
    for name, path in settings.files.items():
        if path != roads and not Path(path).exists():
            raise InputError(
                f"the run's road network {path} is gone; give it again with --{name.split('.')[0]}"
            )
    return with_built_roads(settings)


def _at_top_speed(settings: Settings) -> Settings:
    return dataclasses.replace(settings, speed_kmh=TOP_SPEED_KMH)


def _check_preferences(
    read_assigned: Callable[[], list[Assigned]], info: RunInfo, logs: Logs, limits: Limits
) -> list[Breach]:
    """Ranks and bookings keep cars from other orders, and so leave these rules in doubt."""
    settings, orders = limits.settings, logs.orders.values()
    if (
        not (settings.fair_within_s or any(order.priority for order in orders))
        or any((info.has_truth, info.roam, settings.reposition, info.grid.zones > 1))
        or any(open_areas(own.areas).ranks for own in city_settings(settings).values)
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

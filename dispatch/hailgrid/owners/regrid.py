"""Hands the stored facts of one grid's partitions to another's."""

from collections.abc import Mapping, Sequence
from functools import partial
from operator import attrgetter

from msgspec.structs import replace

from hailgrid.cities import ByCity
from hailgrid.errors import HailgridError
from hailgrid.grid import Grid
from hailgrid.grid.cuts import Point
from hailgrid.history import SPAN_S, Arrival
from hailgrid.owners.protocol.routing import copy_reach_m, guest_reach_m, shard_at, shard_of, zone_of_order
from hailgrid.owners.protocol.state import (
    BEFORE_TIME,
    ClosedOrder,
    DriverRecord,
    HistoryChunk,
    KnownTraffic,
    Marks,
    OpenOrder,
    State,
    Whereabouts,
)
from hailgrid.owners.traffic import is_of_region
from hailgrid.owners.zone.journal import Side, chunks_of
from hailgrid.settings import Settings
from hailgrid.travel import Travel, city_travels
from hailgrid.travel.traffic import Traffic


def recent_arrivals(states: Mapping[int, Sequence[State]], grid: Grid, side: Side) -> list[Arrival]:
    """The last half hour of arrivals in time order, each once: as the zone that it fell in saw it."""
    arrivals = sorted(
        arrival
        for partition, facts in states.items()
        for chunk in facts
        if isinstance(chunk, HistoryChunk) and chunk.side == side
        for arrival in chunk.arrivals
        if grid.zone_of(arrival.lat, arrival.lon) == partition
    )
    return [arrival for arrival in arrivals if arrival.time >= arrivals[-1].time - SPAN_S]


def regrid(
    states: Mapping[int, Sequence[State]], old: Grid, new: Grid, settings: Settings, travel: Travel
) -> dict[int, list[State]]:
    """What each new partition restores from. The old ones must be paused, with no message on its way."""
    facts = [state for partition in sorted(states) for state in states[partition]]
    marks = [state for state in facts if isinstance(state, Marks)]
    merged = Marks(
        max((mark.incarnation for mark in marks), default=0),
        min((mark.started_at for mark in marks if mark.started_at is not None), default=None),
        max((mark.forgotten_order_time for mark in marks), default=BEFORE_TIME),
        max((mark.forgotten_version for mark in marks), default=0),
        max((mark.forgotten_trip_version for mark in marks), default=0),
    )
    result: dict[int, list[State]] = {zone: [replace(merged)] for zone in range(new.zones)}
    for number, traffic in _kept_models(states, old, new).items():
        for zone in new.regions[number]:
            result[zone].append(KnownTraffic(traffic))
    for state in facts:
        if isinstance(state, OpenOrder):
            order = state.ticket.order
            if state.state == "proposed":
                raise HailgridError(f"order {order.order_id!r} still waits for a verdict")
            result[zone_of_order(order.order_id, order.pickup_lat, order.pickup_lon, new)].append(state)
        elif isinstance(state, ClosedOrder):
            result[zone_of_order(state.order_id, state.lat, state.lon, new)].append(state)
        elif isinstance(state, DriverRecord):
            driver = state.driver
            shard, home = _shard_for(state, new), shard_of(driver.driver_id, new.zones)
            result[shard].append(replace(state, zones=()))
            if shard != home:
                result[home].append(Whereabouts(driver.driver_id, shard, driver.version))
    travels = city_travels(travel)
    reaches: dict[Side, ByCity[float]] = {
        "orders": travels.map(partial(guest_reach_m, settings)),
        "drivers": travels.map(partial(copy_reach_m, settings)),
    }
    for side, reaches_m in reaches.items():
        seen: dict[int, list[Arrival]] = {}
        for arrival in recent_arrivals(states, old, side):
            for zone in new.zones_within(arrival.lat, arrival.lon, reaches_m.at(arrival.lat, arrival.lon)):
                seen.setdefault(zone, []).append(arrival)
        for zone, arrivals in seen.items():
            result[zone].extend(chunks_of(side, arrivals))
    return result


def _kept_models(states: Mapping[int, Sequence[State]], old: Grid, new: Grid) -> dict[int, Traffic]:
    """By new region. A model goes where its old region's centre does; where two meet, the one of more legs stays."""
    kept: dict[int, Traffic] = {}
    centres: Sequence[Point | None] = [region.centre for region in old.spec.regions] or [old.spec.centre]
    for number, (zones, centre) in enumerate(zip(old.regions, centres, strict=True)):
        models = [s.traffic for zone in zones for s in states.get(zone, ()) if isinstance(s, KnownTraffic)]
        latest = max(models, key=attrgetter("version"), default=None)
        if latest is None or not is_of_region(latest, old, number):
            continue
        heir = new.region_at(*(centre or (latest.lat, latest.lon)))
        if heir not in kept or latest.legs > kept[heir].legs:
            kept[heir] = replace(latest, region=heir if len(new.regions) > 1 else None)
    return kept


def _shard_for(record: DriverRecord, grid: Grid) -> int:
    """In the region of its first order, or with none, in the region where it is."""
    orders = [ride.ticket.order for ride in record.rides.values()]
    lat, lon = (orders[0].pickup_lat, orders[0].pickup_lon) if orders else (record.lat, record.lon)
    return shard_at(record.driver.driver_id, lat, lon, grid)

"""Days that stand in for a firm's real ones: the dispatcher knows the roads, and nothing else of the world."""

import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from benchmarks import NEW_YORK_DAY, existing
from benchmarks.manhattan import ROADS, manhattan_trips
from hailgrid.dispatcher import Step
from hailgrid.model import Event, Online
from hailgrid.settings import Settings
from hailgrid.travel import open_travel
from hailgrid_replay.judging.traffic import fit_trace
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.traces import Trace, Trip, open_trace
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import Summary

WORLDS = ("rough", "traffic", "sumo")
"""The rough day's slow cars; New York's fitted traffic with the rough day's other mishaps; and SUMO's Midtown."""

Watch = Callable[[Sequence[Event], Step], None]


class Firm(NamedTuple):
    """A fleet and its orders. A firm that is `local` has only trips within Midtown."""

    cars: int
    orders: int
    start: str
    end: str
    local: bool


FIRMS = {
    "small-ample": Firm(12, 190, "08:00", "22:00", True),
    "small-scarce": Firm(8, 340, "08:00", "22:00", True),
    "large-ample": Firm(300, 1400, "17:00", "19:30", False),
    "large-scarce": Firm(300, 2400, "17:00", "19:30", False),
}
SUMO_TAXIS = {"large-ample": 110, "large-scarce": 70}

_MIDTOWN = (40.7450, -73.9980), (40.7680, -73.9660)


class LiveDay(NamedTuple):
    """A day that is ready to be played, from its first order to its last."""

    settings: Settings
    start: float
    end: float
    play: Callable[[Watch], Summary]


def live_day(world: str, firm: str, seed: int, scratch: Path, policy: str = "lookahead") -> LiveDay | None:
    """One of `FIRMS` in one of `WORLDS`, or None if that world has no such firm."""
    if world == "sumo":
        return _in_sumo(SUMO_TAXIS[firm], seed, policy) if firm in SUMO_TAXIS else None
    settings = with_built_roads(Settings(roads=str(ROADS), policy=policy, seed=seed))
    size, chance = FIRMS[firm], random.Random(seed)
    pool = _trips(size.start, size.end, size.local)
    trace = Trace.of(Trip(trip.order) for trip in chance.sample(pool, size.orders))
    traffic = str(_fitted(settings.roads, scratch)) if world == "traffic" else None
    mishaps = replace(Mishaps.parse("all,breaks"), speed=None if traffic else 20.0, traffic=traffic)
    workload = Workload(trace, _shifts(size.cars, trace, pool, chance), mishaps=mishaps, report_every_s=15)
    return LiveDay(settings, trace.start, trace.end, lambda watch: simulate(workload, settings, watch=watch))


def _shifts(cars: int, trace: Trace, pool: list[Trip], chance: random.Random) -> list[Online]:
    """Of four cars, two work all day, one its first three quarters, and one its last."""
    quarter_s, shifts = (trace.end - trace.start) / 4, []
    for number, (order, *_) in enumerate(chance.sample(pool, cars)):
        start = trace.start + quarter_s * (number % 4 == 2)
        end = trace.end - quarter_s if number % 4 == 3 else None
        shifts.append(Online(f"car{number}", start, order.dropoff_lat, order.dropoff_lon, end))
    return sorted(shifts, key=lambda shift: shift.time)


@cache
def _trips(start: str, end: str, local: bool) -> list[Trip]:
    (south, west), (north, east) = _MIDTOWN

    def is_local(trip: Trip) -> bool:
        order = trip.order
        ends = (order.pickup_lat, order.pickup_lon), (order.dropoff_lat, order.dropoff_lon)
        return all(south < lat < north and west < lon < east for lat, lon in ends)

    return [trip for trip in manhattan_trips(start, end) if not local or is_local(trip)]


@cache
def _fitted(roads: str, scratch: Path) -> Path:
    file = scratch / "manhattan.traffic"
    if not file.exists():
        fit_trace(open_trace(existing(NEW_YORK_DAY)), open_travel(Settings(roads=roads))).weekly.save(file)
    return file


def _in_sumo(taxis: int, seed: int, policy: str) -> LiveDay:
    from benchmarks.sumo import net_and_trips  # Late, so that the other worlds need no SUMO.
    from hailgrid_replay.playing.sumo import play_in_sumo

    net, trips = net_and_trips("midtown", seed)
    settings, trace = with_built_roads(Settings(roads=str(net), policy=policy, seed=seed)), Trace.of(trips)
    workload = Workload(trace, fleet=taxis)
    return LiveDay(
        settings, trace.start, trace.end, lambda watch: play_in_sumo(workload, net, settings, watch=watch)
    )

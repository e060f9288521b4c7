"""The offline optimum, recorded like any other run."""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path

from hailgrid.cities import refuse_cities
from hailgrid.errors import InputError
from hailgrid.model import Assigned, Cancel, Cancelled, Online, Order, OrderRecord, Waypoint
from hailgrid.schedule import stops_of, timed
from hailgrid.settings import Settings
from hailgrid.travel import Travel, open_travel
from hailgrid_replay.playing.hindsight.problem import Offer, Request, gather, offers_after, problem_of
from hailgrid_replay.playing.hindsight.solver import solve
from hailgrid_replay.playing.recorder import Recorder
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import Summary

MAX_ORDERS = 150_000


def is_exact(workload: Workload) -> bool:
    """Whether every driver takes one trip, so that where and when drivers are free depends on no decision."""
    drivers = workload.drivers or ()
    return (
        workload.fleet is None
        and all(online.max_trips in (0, 1) for online in drivers)
        and len({online.driver_id for online in drivers}) == len(drivers)
    )


def check_size(workload: Workload) -> None:
    """Refuse a trace that would take too long."""
    if workload.trace.count > MAX_ORDERS:
        raise InputError(
            f"hindsight takes at most {MAX_ORDERS:,} orders, not {workload.trace.count:,}; "
            "choose a part of the trace with --from and --to, or give compare --no-hindsight"
        )


def hindsight(
    workload: Workload,
    settings: Settings,
    *,
    out: Path | None = None,
    progress: Callable[[float], None] | None = None,
) -> Summary:
    """The summary of the best assignment. Idle cars stand, and carry one order at a time.

    If the workload is not `is_exact`, its mean cost is a lower bound, of a run that no fleet could drive:
    besides the real starts, a car comes free at every order's drop-off, as if that had been served at once.
    """
    check_size(workload)
    refuse_cities(settings, "hindsight")
    settings = dataclasses.replace(with_built_roads(settings), policy="hindsight")
    travel = open_travel(settings)
    requests, offers = gather(workload, settings, travel)
    if not is_exact(workload) and offers:
        offers += offers_after(
            requests, max(offer.online.seats or settings.seats for offer in offers), settings
        )
    began = time.process_time()
    drivers, _ = solve(problem_of(requests, offers, settings, travel), progress)
    solve_seconds = time.process_time() - began
    records: list[OrderRecord] = [
        request.ending if driver < 0 else _assigned(request, offers[driver], settings, travel)
        for request, driver in zip(requests, drivers.tolist(), strict=True)
    ]
    events: list[Cancel | Online | Order] = [
        Cancel(record.order_id, record.time, request.order.pickup_lat, request.order.pickup_lon)
        for request, record in zip(requests, records, strict=True)
        if isinstance(record, Cancelled)
    ]
    events += (offer.online for offer in offers)
    events += (request.order for request in requests)
    with Recorder(out, workload, settings, travel) as recorder:
        recorder.sent(sorted(events, key=lambda event: event.time))
        for record in sorted(records, key=lambda record: record.time):
            recorder.received(record)
        return recorder.finish(solve_seconds)


def _assigned(request: Request, offer: Offer, settings: Settings, travel: Travel) -> Assigned:
    order, online = request.order, offer.online
    now = max(order.time, online.time)
    origin = Waypoint(online.lat, online.lon, max(now, offer.free_at))
    plan = timed(stops_of(order, request.ride_s, settings), origin, travel, settings)
    return Assigned(
        order.order_id,
        online.driver_id,
        now,
        attempt=1,
        pickup_at=plan[0].at,
        dropoff_at=plan[1].at,
        plan=plan,
        origin=origin,
        version=2,
        zone=0,
        policy=settings.policy,
        price=request.price,
    )

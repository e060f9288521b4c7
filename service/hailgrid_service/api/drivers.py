"""Drivers: how they stand, what they report, and their tokens."""

import heapq
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from typing import Annotated

import msgspec
import segno
from litestar import get, post
from litestar.params import JSONBody, QueryParameter

from hailgrid.model import Cancel, DriverEvent, DriverState, Hailed, Online, Pause, Trip
from hailgrid.owners.protocol.admission import hailed_fault, online_fault, pause_fault, time_fault
from hailgrid_service.api.access import Call, allow
from hailgrid_service.api.actions import ANSWER_WITHIN_S
from hailgrid_service.api.answers import DriverAnswer, DriverLink, DriverList, PlannedJob, Taken
from hailgrid_service.api.bodies import (
    DRIVER_EVENTS,
    MAX_BATCH,
    MAX_BATCH_BYTES,
    DriverBody,
    NoShowBody,
    event_of,
    id_of,
)
from hailgrid_service.api.paging import Cursor, Limit, cursor_of, place_of
from hailgrid_service.api.views import job_fields
from hailgrid_service.problems import Problem
from hailgrid_service.quotes.faults import problem_of
from hailgrid_service.records.database import DatabaseAway, Sql
from hailgrid_service.records.events import drivers_of, history_of
from hailgrid_service.records.orders import StoredOrder, find_orders
from hailgrid_service.records.tokens import Party, create_token, revoke_tokens
from hailgrid_streams.desk.requests import Refused, refuse_if_ruled_out


@get("/v1/drivers", **allow("desk"))
async def show_drivers(
    request: Call,
    wanted: Annotated[DriverState | None, QueryParameter(name="state")] = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> DriverList:
    """Drivers with their latest positions, by id."""
    drivers, after = request.service.city.drivers, place_of(cursor, str) or ""
    ids = (key for key, driver in drivers.items() if key > after and wanted in (None, driver.record.state))
    page = heapq.nsmallest(limit + 1, ids)
    following = cursor_of(page[limit - 1]) if len(page) > limit else None
    return DriverList([drivers[key].latest() for key in page[:limit]], following)


@get("/v1/drivers/{driver_id:str}", **allow("desk", "driver", also=(404,)))
async def show_driver(request: Call) -> DriverAnswer:
    """A driver with its latest position and its jobs. One that is off duty is forgotten after an hour."""
    service, driver_id = request.service, request.id_in_path("driver_id")
    if (driver := service.city.drivers.get(driver_id)) is None:
        raise Problem(404, "unknown_driver", "no driver with this id has been on duty in the last hour")
    record, jobs = driver.latest(), None
    ids = list(dict.fromkeys(stop.order_id for stop in record.plan))
    with suppress(DatabaseAway):
        jobs = await service.database.read(_jobs, ids, driver_id) if ids else []
    return DriverAnswer(**msgspec.structs.asdict(record), jobs=jobs)


@post(
    "/v1/drivers/{driver_id:str}/events",
    status_code=202,
    request_max_body_size=MAX_BATCH_BYTES,
    **allow("desk", "driver", also=(404,)),
)
async def report(request: Call, data: JSONBody[DriverBody | list[DriverBody]]) -> Taken:
    """One of a driver's events, or an array that is taken or refused whole. `driver_id` may be left out."""
    driver_id = request.id_in_path("driver_id")
    events = _events_of(request, data, driver_id)
    if request.party.role == "driver":
        await _check_orders(request, driver_id, events)
    return await _send(request, events)


@post("/v1/driver-events", status_code=202, request_max_body_size=MAX_BATCH_BYTES, **allow("desk"))
async def report_many(request: Call, data: JSONBody[list[DriverBody]]) -> Taken:
    """The events of many drivers, as a gateway of trackers has them. They are taken or refused whole."""
    return await _send(request, _events_of(request, data, None))


@post("/v1/drivers/{driver_id:str}/no-show", status_code=202, **allow("desk", "driver", also=(404, 409)))
async def report_no_show(request: Call, data: JSONBody[NoShowBody]) -> Taken:
    """Cancel an order whose rider has not come. The driver must have it, and must have sent `arrived`."""
    service, driver_id = request.service, request.id_in_path("driver_id")
    order_id = id_of(data.order_id, "order_id")

    def read(sql: Sql) -> StoredOrder:
        row = find_orders(sql, [order_id]).get(order_id)
        if row is None or driver_id not in drivers_of(sql, row.number):
            raise _not_its_order(order_id)
        return row

    # A phone that is out of a dead spot sends `arrived` only a moment before this, so wait for it.
    give_up_at = time.monotonic() + ANSWER_WITHIN_S
    with service.hub.listening(("order_number", (await service.database.read(read)).number)) as listener:
        while (trip := (await service.database.read(read)).trip).state != "cancelled":
            cancel = Cancel(order_id, service.stamp(), trip.pickup_lat, trip.pickup_lon, "no_show")
            _refuse_unless_its(cancel, trip, driver_id)
            if trip.arrived_at is not None:
                await service.city.send(cancel)
                return Taken(1)
            if not await listener.next_events(give_up_at - time.monotonic()):
                raise Problem(409, "not_arrived", "the dispatcher does not have this driver as at the pickup")
    return Taken(0)


def _refuse_unless_its(cancel: Cancel, trip: Trip, driver_id: str) -> None:
    try:
        refuse_if_ruled_out(cancel, trip)
    except Refused as refusal:
        raise Problem(409, refusal.cause, str(refusal)) from None
    if trip.driver_id != driver_id:
        raise Problem(409, "order_has_moved", "the order is no longer this driver's")


@post("/v1/drivers/{driver_id:str}/token", **allow("desk", also=(404,)))
async def link_driver(request: Call) -> DriverLink:
    """A new token for a driver, named `driver:ID`. The last one of that name is revoked."""
    driver_id = request.id_in_path("driver_id")
    party = Party(f"driver:{driver_id}", "driver", driver_id)

    def renew(sql: Sql) -> str:
        revoke_tokens(sql, party.name)
        return create_token(sql, party)

    token = await request.service.database.write(renew)
    await request.service.doorkeeper.drop_revoked()
    url = f"{request.address}/driver#{token}"
    return DriverLink(token, url, segno.make_qr(url, error="m").svg_data_uri(light="white", omitsize=True))


def _jobs(sql: Sql, order_ids: Sequence[str], driver_id: str) -> list[PlannedJob]:
    """An order that the records still have as another driver's is left out."""
    found = find_orders(sql, order_ids)
    rows = [
        found[key] for key in order_ids if key in found and found[key].trip.driver_id in (None, driver_id)
    ]
    return [PlannedJob(**job_fields(row), assigned_at=_offered_at(sql, row)) for row in rows]


def _offered_at(sql: Sql, row: StoredOrder) -> float | None:
    """The trip's own `time` will not do, since a new expected time moves it."""
    if row.trip.state != "assigned" or row.trip.accepted_at is not None:
        return None
    history, _ = history_of(sql, row.number)
    offers = takewhile(lambda trip: trip.driver_id == row.trip.driver_id, reversed(history))
    return min((trip.time for trip in offers), default=row.trip.time)


def _events_of(call: Call, data: DriverBody | list[DriverBody], driver_id: str | None) -> list[DriverEvent]:
    """`driver_id` is that of the path, if it has one."""
    if isinstance(data, list) and len(data) > MAX_BATCH:
        raise Problem(413, "too_large", f"an array may have {MAX_BATCH:,} events", "body")
    events, now, stamp = [], time.time(), call.service.stamp
    for index, body in enumerate(data if isinstance(data, list) else [data]):
        within = f"[{index}]." if isinstance(data, list) else ""
        if driver_id is None and body.driver_id is None:
            raise Problem(422, "missing_field", "each event must name its driver", f"{within}driver_id")
        kind = DRIVER_EVENTS[body.__struct_config__.tag]
        event = event_of(body, kind, within, driver_id=driver_id, time=stamp())
        if driver_id not in (None, event.driver_id):
            status = 403 if call.party.role == "driver" else 422
            raise Problem(
                status, "another_driver", "this is not the driver of the path", f"{within}driver_id"
            )
        if fault := time_fault(event.time, now) or _fault_of(event):
            raise problem_of(fault, event, within)
        events.append(event)
    return events


def _fault_of(event: DriverEvent) -> str | None:
    match event:
        case Online():
            return online_fault(event)
        case Hailed():
            return hailed_fault(event)
        case Pause():
            return pause_fault(event)
    return None


async def _check_orders(call: Call, driver_id: str, events: Sequence[DriverEvent]) -> None:
    """A driver may report only on orders that it has or had. The database is asked of those not in its plan."""
    driver = call.service.city.drivers.get(driver_id)
    named = {order_id for event in events if (order_id := getattr(event, "order_id", None))}
    named -= {stop.order_id for stop in driver.record.plan} if driver else set()

    def read(sql: Sql) -> set[str]:
        return {
            key for key, row in find_orders(sql, named).items() if driver_id in drivers_of(sql, row.number)
        }

    if named and (others := named - await call.service.database.read(read)):
        raise _not_its_order(min(others))


def _not_its_order(order_id: str) -> Problem:
    return Problem(403, "not_your_order", f"this driver has never had the order {order_id!r}", "order_id")


async def _send(call: Call, events: list[DriverEvent]) -> Taken:
    await call.service.city.send(*events)
    return Taken(len(events))

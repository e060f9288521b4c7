"""Requests about an order, by its id alone. Each is sent, and answered when the order's trips show what came of it."""

import time
from collections.abc import Callable
from typing import Any, Literal

import msgspec
from litestar import Response, post
from litestar.openapi import ResponseSpec
from litestar.params import JSONBody

from hailgrid.model import Cancel, Change, Override, Trip
from hailgrid.owners.protocol.admission import change_fault
from hailgrid_service.api.access import Call, allow
from hailgrid_service.api.answers import OrderAnswer
from hailgrid_service.api.bodies import AssignBody, CancelBody, ChangeBody, details_text, event_of, id_of
from hailgrid_service.api.views import order_answer, own_order
from hailgrid_service.live.hub import Listener
from hailgrid_service.problems import Problem
from hailgrid_service.quotes.faults import problem_of
from hailgrid_service.records.database import Sql
from hailgrid_service.records.events import RefusedRequest
from hailgrid_service.records.orders import read_stored_trip, update_order
from hailgrid_streams.desk.requests import OrderRequest, Refused, has_effect, refuse_if_ruled_out

ANSWER_WITHIN_S = 5.0


def _action(name: str, role: str) -> post:
    arguments = allow(role, also=(404, 409))
    pending = "No worker has answered in time. It takes effect when one reads it."
    arguments["responses"][202] = ResponseSpec(OrderAnswer, False, pending)
    return post(f"/v1/orders/{{order_id:str}}/{name}", status_code=200, **arguments)


@_action("cancel", "booker")
async def cancel(request: Call, data: JSONBody[CancelBody | None] = None) -> Response[OrderAnswer]:
    """Call an order off. That is not possible once its rider is on board."""
    return await _carry_out(request, lambda head: Cancel(**head, reason=data.reason if data else None))


@_action("change", "booker")
async def change(request: Call, data: JSONBody[ChangeBody]) -> Response[OrderAnswer]:
    """Give an order a new destination, time or details. The tariff prices it again, unless it brought its own price."""

    def checked(head: dict[str, Any]) -> Change:
        event = event_of(data, Change, **head)
        if fault := change_fault(
            event, request.service.city.quoter.at(event.pickup_lat, event.pickup_lon).travel
        ):
            raise problem_of(fault, event)
        return event

    if (details := details_text(data.details)) is None:
        return await _carry_out(request, checked)
    has_more = data != ChangeBody(details=data.details)
    status = (await _carry_out(request, checked)).status_code if has_more else 200
    await request.service.database.write(_replace_details, request, details)
    return Response(await order_answer(request), status_code=status)


def _replace_details(sql: Sql, call: Call, details: str) -> None:
    """An order whose details were erased never gets any again."""
    if (row := own_order(sql, call)).personal == "kept":
        update_order(sql, row.number, details=details)


@_action("assign", "desk")
async def assign(request: Call, data: JSONBody[AssignBody]) -> Response[OrderAnswer]:
    """Give an order to a driver, or reserve that driver for a booking."""
    return await _override(request, "assign", id_of(data.driver_id, "driver_id"))


@_action("unassign", "desk")
async def unassign(request: Call) -> Response[OrderAnswer]:
    """Take an order from its driver, so that it waits for another."""
    return await _override(request, "unassign")


@_action("finish", "desk")
async def finish(request: Call) -> Response[OrderAnswer]:
    """Complete a trip that its driver has not."""
    return await _override(request, "finish")


async def _override(
    call: Call, action: Literal["assign", "unassign", "finish"], driver_id: str | None = None
) -> Response[OrderAnswer]:
    return await _carry_out(call, lambda head: Override(**head, action=action, driver_id=driver_id))


async def _carry_out(call: Call, make: Callable[[dict[str, Any]], OrderRequest]) -> Response[OrderAnswer]:
    service = call.service
    number = (await service.database.read(own_order, call)).number
    with service.hub.listening(("order_number", number)) as listener:
        before = (
            await service.database.read(own_order, call)
        ).trip  # Read again, now that no change can slip by.
        head = {name: getattr(before, name) for name in ("order_id", "pickup_lat", "pickup_lon")}
        request = make(head | {"time": service.stamp()})
        try:
            is_done = has_effect(request, before, before)
            if not is_done:
                refuse_if_ruled_out(request, before)
            # What already holds is sent too, so that it outdoes an earlier request that no worker has read yet.
            if before.is_open or not is_done:
                await service.city.send(request)
            is_done = is_done or await _wait_for_effect(request, before, listener)
        except Refused as refusal:
            raise Problem(409, refusal.cause, str(refusal)) from None
    return Response(await order_answer(call), status_code=200 if is_done else 202)


async def _wait_for_effect(request: OrderRequest, before: Trip, listener: Listener) -> bool:
    give_up_at = time.monotonic() + ANSWER_WITHIN_S
    while events := await listener.next_events(give_up_at - time.monotonic()):
        for event in events:
            if event.kind == "refusal":
                refusal = msgspec.json.decode(event.body, type=RefusedRequest)
                if refusal.requested_at == request.time:
                    raise Refused(refusal.cause)
            elif (trip := read_stored_trip(event.body)).version is None or trip.version > (
                before.version or 0
            ):
                if has_effect(request, before, trip):
                    return True
                refuse_if_ruled_out(request, trip)
    return False

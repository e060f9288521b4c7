"""Quotes, and new orders."""

import hashlib
import secrets
import time
from contextlib import suppress
from typing import Annotated

import msgspec
from litestar import Response, post
from litestar.params import HeaderParameter, JSONBody
from msgspec.structs import replace

from hailgrid.model import Order
from hailgrid_service.api.access import Call, allow
from hailgrid_service.api.answers import OrderAnswer, QuoteAnswer
from hailgrid_service.api.bodies import OrderBody, details_text, event_of
from hailgrid_service.api.views import listed_fields
from hailgrid_service.problems import Problem
from hailgrid_service.quotes.seals import VALID_S, open_quote, seal_quote
from hailgrid_service.records.database import DatabaseAway
from hailgrid_service.records.orders import (
    Placed,
    Placement,
    find_repeat,
    first_trip,
    place_order,
    update_order,
)
from hailgrid_service.service import Service

_FIRST_TRIP_S = 0.03

IdempotencyKey = Annotated[
    str | None,
    HeaderParameter(
        name="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Makes it safe to send this again.",
    ),
]


@post("/v1/quotes", status_code=200, **allow("booker"))
async def quote(request: Call, data: JSONBody[OrderBody]) -> QuoteAnswer:
    """The price and the wait for an order that has not been placed. It changes nothing."""
    service, now = request.service, time.time()
    quoter, order = service.city.quoter, _order_of(data, now)
    ride, expires_at = quoter.price(order, now), round(now + VALID_S, 3)
    wait_s = quoter.wait_s(order, service.city.board, now)
    return QuoteAnswer(
        seal_quote(service.quote_key, order, ride.price, ride.surge, expires_at),
        ride.price,
        quoter.at(order.pickup_lat, order.pickup_lon).tariff.currency,
        None if wait_s is None else round(wait_s, 1),
        round(ride.ride_s, 1),
        round(ride.ride_m, 1),
        expires_at,
    )


@post("/v1/orders", **allow("booker", also=(409,)))
async def place(
    request: Call, data: JSONBody[OrderBody], idempotency_key: IdempotencyKey = None
) -> Response[OrderAnswer]:
    """Place an order. The answer is 201 once Kafka has it."""
    service = request.service
    digest = hashlib.sha256(msgspec.json.encode(data, order="deterministic")).hexdigest()
    # Storing it takes its id and its key. A repeat finds what the first request stored.
    placement = Placement(request.party.name, idempotency_key, digest, request.address)
    row, order, address = await _store(service, data, placement)
    if not row.sent:
        await _send(service, order, row.number)
    first = row._replace(trip=first_trip(order))
    return Response(OrderAnswer(**listed_fields(first, address), history=[]))


async def _send(service: Service, order: Order, number: int) -> None:
    """Give Kafka the order, and then let it be found. A repeat may send it again, which the dispatcher drops.

    Its first trip marks it as sent, and mostly comes at once. A write of our own would only delay that trip.
    """
    with service.hub.listening(("order_number", number)) as listener:
        await service.city.send(order)
        if not any(event.kind == "trip" for event in await listener.next_events(_FIRST_TRIP_S)):
            with suppress(DatabaseAway):
                await service.database.write(update_order, number, sent=True)


async def _store(service: Service, body: OrderBody, placement: Placement) -> Placed:
    try:
        service.city.require_kafka()
        order, details = _admitted(service, body, time.time()), details_text(body.details)
    except Problem:
        # What was sound when it first came may be no longer, as when its quote has expired.
        if repeat := await service.database.read(find_repeat, placement):
            return repeat
        raise
    return await service.database.write(place_order, placement, order, details)


def _admitted(service: Service, body: OrderBody, now: float) -> Order:
    """The order with its quote's price, if the dispatcher would take it."""
    order = _order_of(body, now)
    if body.quote_id is not None:
        price, surge = open_quote(service.quote_key, body.quote_id, order, now)
        if order.price not in (None, price):
            raise Problem(422, "quote_mismatch", f"the quote's price is {price:g}; leave this out", "price")
        order = replace(order, price=price, surge=surge)
    service.city.quoter.price(order, now)
    return order


def _order_of(body: OrderBody, now: float) -> Order:
    has_lat, has_lon = body.dropoff_lat is not None, body.dropoff_lon is not None
    if has_lat != has_lon or (not has_lat and body.open_ended is False):
        field = "dropoff_lon" if has_lat else "dropoff_lat"
        raise Problem(422, "missing_field", "a drop-off needs dropoff_lat and dropoff_lon", field)
    if body.order_id in (".", ".."):
        raise Problem(422, "bad_id", "this id could not be a part of a URL's path", "order_id")
    return event_of(body, Order, order_id=f"o-{secrets.token_hex(8)}", time=now, open_ended=not has_lat)

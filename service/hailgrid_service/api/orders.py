"""Looking orders up, and erasing one."""

import asyncio
import re
from typing import Annotated, Literal

from litestar import Response, delete, get
from litestar.openapi import ResponseSpec
from litestar.params import QueryParameter

from hailgrid.model import TripState
from hailgrid_service.api.access import Call, allow
from hailgrid_service.api.answers import ListedOrder, OrderAnswer, OrderList
from hailgrid_service.api.bodies import seconds_of
from hailgrid_service.api.paging import Cursor, Limit, Number, cursor_of, place_of
from hailgrid_service.api.views import listed_fields, order_answer, own_order
from hailgrid_service.records.erasure import erase_order
from hailgrid_service.records.orders import OrderFilter, list_orders


@get("/v1/orders/{order_id:str}", **allow("booker", also=(404,)))
async def show_order(request: Call) -> OrderAnswer:
    """An order with its history, and its car if it has one."""
    return await order_answer(request)


@get("/v1/orders", **allow("desk"))
async def show_orders(
    request: Call,
    wanted: Annotated[Literal["open", TripState] | None, QueryParameter(name="state")] = None,
    driver_id: Annotated[str | None, QueryParameter(max_length=256)] = None,
    since: Annotated[
        str | None, QueryParameter(name="from", description="Ordered at or after this time.")
    ] = None,
    before: Annotated[str | None, QueryParameter(name="to", description="Ordered before this time.")] = None,
    cursor: Cursor = None,
    limit: Limit = 100,
) -> OrderList:
    """Orders, the newest first."""
    times = (_time_of(since, "from"), _time_of(before, "to"))
    after = place_of(cursor, tuple[float, Number])
    rows = await request.service.database.read(
        list_orders, OrderFilter(wanted, driver_id or None, *times), after, limit + 1
    )
    following = cursor_of((rows[limit - 1].ordered_at, rows[limit - 1].number)) if len(rows) > limit else None
    return OrderList([ListedOrder(**listed_fields(row, request.address)) for row in rows[:limit]], following)


def _time_of(text: str | None, field: str) -> float | None:
    """A bare date is its start in UTC. A zone's `+` that was not escaped has become a space."""
    if text and re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        text += "T00:00"
    return seconds_of(text.replace(" ", "+") if "T" in text else text, field) if text else None


_ERASING = allow("admin", also=(404,))
_ERASING["responses"][202] = ResponseSpec(
    OrderAnswer, False, "Its details are gone. The rest goes when it ends."
)


@delete("/v1/orders/{order_id:str}/personal", status_code=200, **_ERASING)
async def erase(request: Call) -> Response[OrderAnswer]:
    """Erase an order's details, exact points and track, and show what is left."""
    database = request.service.database
    await database.write(lambda sql: erase_order(sql, own_order(sql, request)))
    await asyncio.to_thread(database.drop_old_pages)
    answer = await order_answer(request)
    return Response(answer, status_code=202 if answer.is_open else 200)

"""What the console's map draws, and its search for addresses."""

import asyncio
from typing import Annotated, Any

from litestar import MediaType, Response, get
from litestar.params import QueryParameter

from hailgrid_map.state import Show
from hailgrid_service.api.access import Call, allow
from hailgrid_service.api.answers import AddressList
from hailgrid_service.problems import Problem

Shown = Annotated[
    Show, QueryParameter(description="Without it: a replay while one runs, and otherwise the live fleet.")
]
Key = Annotated[str, QueryParameter(name="id", max_length=256)]


@get("/v1/map/frame", **allow("desk"))
async def show_map_frame(request: Call, show: Shown = None) -> Response[dict[str, Any]]:
    """Every car and every order to draw, the workers, and any `trouble`. Places are in 100,000ths of a degree."""
    return _json(request.service.map.answers().frame(show))


@get("/v1/map/zones", **allow("desk"))
async def show_map_zones(request: Call, show: Shown = None) -> Response[dict[str, Any]]:
    """The zones' outlines, and where traffic is slow. They change when a frame's `ground` does."""
    return _json(request.service.map.answers().zones(show))


@get("/v1/map/streets", **allow("desk"))
async def show_map_streets(request: Call, show: Shown = None) -> Response[list[int]]:
    """The latitudes and longitudes of the two ends of each street. They change when a frame's `roads` does."""
    return _json(await asyncio.to_thread(request.service.map.answers().streets, show))


@get("/v1/map/order", **allow("desk"))
async def explain_order(request: Call, key: Key, show: Shown = None) -> Response[dict[str, Any] | None]:
    """A recent order's history in words, and why it got that driver or none. Null if the map has not seen it."""
    return _json(request.service.map.answers().order(show, key))


@get("/v1/map/driver", **allow("desk"))
async def explain_driver(request: Call, key: Key, show: Shown = None) -> Response[dict[str, Any] | None]:
    """A driver's state in words, and its stops. Null if the map has not seen it."""
    return _json(request.service.map.answers().driver(show, key))


@get("/v1/addresses", **allow("desk", also=(404,)))
async def find_addresses(
    request: Call,
    q: Annotated[str, QueryParameter(min_length=1, max_length=200)],
    lat: Annotated[float | None, QueryParameter(ge=-90, le=90)] = None,
    lon: Annotated[float | None, QueryParameter(ge=-180, le=180)] = None,
) -> AddressList:
    """The addresses that the server at `--geocoder` finds for some words, with those near a point preferred."""
    if (geocoder := request.service.geocoder) is None:
        raise Problem(404, "no_geocoder", "the service was started without --geocoder")
    near = None if lat is None or lon is None else (lat, lon)
    return AddressList(await geocoder.search(q, near, request.headers.get("accept-language")), None)


def _json(encoded: bytes) -> Response[Any]:
    return Response(encoded, media_type=MediaType.JSON)

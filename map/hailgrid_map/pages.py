"""The map's web pages: static files, and the answers of a `MapState` as JSON."""

import ipaddress
import time
from collections.abc import Awaitable, Callable
from functools import lru_cache
from pathlib import Path

import msgspec
from aiohttp import web

from hailgrid.errors import HailgridError
from hailgrid_map.cars import UNITS_PER_DEGREE
from hailgrid_map.state import MapState

MAX_STREETS = 80_000

_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FRAME_S = 0.3
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def application(state: MapState, *, host: str, roads: str | None = None) -> web.Application:
    """`roads` is a built network to draw in place of the cluster's. However many pages are open, they share frames."""

    @lru_cache(maxsize=1)
    def frame_at(moment: int) -> bytes:
        return msgspec.json.encode(state.frame() | ({"roads": "given"} if roads else {}))

    @lru_cache(maxsize=1)
    def zones_of(ground: str) -> bytes:
        return msgspec.json.encode(state.zones())

    async def frame(request: web.Request) -> web.Response:
        return _json(frame_at(int(time.monotonic() / _FRAME_S)))

    async def zones(request: web.Request) -> web.Response:
        return _json(zones_of(state.ground))

    async def streets(request: web.Request) -> web.Response:
        return _json(_streets(roads or state.settings.roads))

    async def order(request: web.Request) -> web.Response:
        query, stories = request.query, state.scene.stories
        try:
            if "id" in query:
                story = stories.by_id.get(query["id"])
            elif "car" in query:
                story = state.story_of_car(int(query["car"]))
            else:
                story = stories.numbered(int(query["number"]))
        except (KeyError, ValueError):
            raise web.HTTPBadRequest(text="give an order's id or number, or a car's number") from None
        return _json(msgspec.json.encode(state.order(story) if story else None))

    @web.middleware
    async def guard(request: web.Request, handler: _Handler) -> web.StreamResponse:
        # Another site can point a name of its own at 127.0.0.1, and would then read the map through a browser.
        if is_loopback(host) and not is_loopback(request.url.host or ""):
            raise web.HTTPForbidden(text="open the map as localhost, or start it with --host")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    app = web.Application(middlewares=[guard])
    app.add_routes(web.get(f"/{handler.__name__}", handler) for handler in (frame, zones, streets, order))
    app.add_routes(
        web.get(f"/{file.name}", _static(file)) for file in _STATIC.iterdir() if file.suffix in _TYPES
    )
    app.router.add_get("/", _static(_STATIC / "index.html"))
    return app


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _json(body: bytes) -> web.Response:
    return web.Response(body=body, content_type="application/json")


def _static(file: Path) -> _Handler:
    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=file.read_bytes(), content_type=_TYPES[file.suffix], charset="utf-8")

    return serve


@lru_cache(maxsize=1)
def _streets(built: str | None) -> bytes:
    """A flat list of the streets' ends. It is empty if the workers' file is not on this machine."""
    from hailgrid.travel.roads import Network

    try:
        ends = Network.open(Path(built)).segments(MAX_STREETS) if built else None
    except (HailgridError, OSError):
        ends = None
    return msgspec.json.encode([] if ends is None else (ends * UNITS_PER_DEGREE).astype(int).ravel().tolist())

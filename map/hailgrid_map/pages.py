"""The routes of `hailgrid watch`: the map's files, and its answers."""

import ipaddress
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from aiohttp import web

from hailgrid_map.answers import MapAnswers
from hailgrid_map.files import Basemap, PageFile
from hailgrid_map.state import Show

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_SHOWS: dict[str | None, Show] = {None: None, "live": "live", "replay": "replay"}


def application(answers: MapAnswers, basemap: Basemap, host: str) -> web.Application:
    """`host` is the address that it will listen on."""
    headers = basemap.headers() | {"Cache-Control": "no-store"}

    @web.middleware
    async def guard(request: web.Request, handler: _Handler) -> web.StreamResponse:
        # Another site can point a name of its own at 127.0.0.1, and would then read the map through a browser.
        if is_loopback(host) and not is_loopback(request.url.host or ""):
            raise web.HTTPForbidden(text="open the map as localhost, or start it with --host")
        response = await handler(request)
        response.headers.update(headers)
        return response

    app, files = web.Application(middlewares=[guard]), basemap.files()
    for answer in (answers.frame, answers.zones, answers.streets):
        app.router.add_get(f"/{answer.__name__}", partial(_of_all, answer))
    app.router.add_get("/driver", partial(_of_one, {"id": answers.driver}))
    # A frame's rows began with numbers in earlier releases, and a program may still ask by that name.
    of_order = {"id": answers.order, "number": answers.order, "car": answers.order_of_car}
    app.router.add_get("/order", partial(_of_one, of_order))
    for name, file in (files | {"": files["index.html"]}).items():
        app.router.add_get(f"/{name}", partial(_static, file))
    return app


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


async def _of_all(answer: Callable[[Show], bytes], request: web.Request) -> web.Response:
    return web.Response(body=answer(_show(request)), content_type="application/json")


async def _of_one(answers: Mapping[str, Callable[[Show, str], bytes]], request: web.Request) -> web.Response:
    for name, answer in answers.items():
        if name in request.query:
            return web.Response(
                body=answer(_show(request), request.query[name]), content_type="application/json"
            )
    raise web.HTTPBadRequest(text="give an id")


async def _static(file: PageFile, request: web.Request) -> web.Response:
    return web.Response(body=file.body, content_type=file.media_type, charset="utf-8")


def _show(request: web.Request) -> Show:
    try:
        return _SHOWS[request.query.get("show")]
    except KeyError:
        raise web.HTTPBadRequest(text="show must be live or replay") from None

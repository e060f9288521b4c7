"""The web application: every route, and what is done around each request."""

import time
from functools import cache
from importlib.metadata import version
from typing import Any

import msgspec
from litestar import Litestar, get
from litestar.datastructures import State
from litestar.handlers import HTTPRouteHandler
from litestar.openapi import OpenAPIConfig
from litestar.openapi.spec import Components, SecurityScheme
from litestar.types import ASGIApp, Receive, Scope, Send

from hailgrid_service.api import (
    about,
    actions,
    drivers,
    events,
    mapping,
    orders,
    osmand,
    placing,
    tracking,
    webhooks,
)
from hailgrid_service.api.access import Call, allow_anyone, check_access
from hailgrid_service.api.bodies import (
    MAX_BODY_BYTES,
    AssignBody,
    ChangeBody,
    DriverBody,
    NoShowBody,
    OrderBody,
)
from hailgrid_service.api.errors import answer_error
from hailgrid_service.api.pages import page_routes
from hailgrid_service.service import Service

ROUTE_MODULES = (placing, orders, tracking, actions, drivers, osmand, events, webhooks, mapping, about)

_HEADERS = {
    b"cache-control": b"no-store",
    b"x-content-type-options": b"nosniff",
    b"referrer-policy": b"no-referrer",
}
"""Those of every answer that does not set its own."""


@cache
def openapi() -> dict[str, Any]:
    """The API's description, from the routes' types and docstrings."""
    schemes: dict[str, Any] = {
        "token": SecurityScheme(type="http", scheme="bearer"),
        "token_in_query": SecurityScheme(type="apiKey", name="token", security_scheme_in="query"),
    }
    described = OpenAPIConfig(
        "Hailgrid",
        version("hailgrid"),
        components=Components(security_schemes=schemes),
        use_handler_docstrings=True,
        operation_id_creator=lambda route, *_: route.handler_name,
    )
    app = Litestar(_routes(), request_class=Call, openapi_config=described, logging_config=None)
    schema: dict[str, Any] = app.openapi_schema.to_schema()
    # Litestar loses some limits of optional and nested fields, and takes every body for required.
    _, exact = msgspec.json.schema_components(
        (OrderBody, ChangeBody, AssignBody, NoShowBody, DriverBody),
        ref_template="#/components/schemas/{name}",
    )
    schema["components"]["schemas"] |= exact
    schema["paths"]["/v1/orders/{order_id}/cancel"]["post"]["requestBody"]["required"] = False
    return schema


def application(service: Service) -> ASGIApp:
    """The routes, with each request counted and timed."""
    metrics = service.metrics
    app = Litestar(
        [*_routes(), page_routes(service.options)],
        request_class=Call,
        guards=[check_access],
        exception_handlers={Exception: answer_error},
        request_max_body_size=MAX_BODY_BYTES,
        state=State({"service": service}),
        openapi_config=None,
        logging_config=None,
    )

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()
        scope["path"] = scope["raw_path"].decode("latin-1")  # Still escaped, so that an id may hold a slash.

        async def send_noted(message: Any) -> None:
            if message["type"] == "http.response.start":
                route = (
                    f"{scope.get('method')} {scope['path_template']}"
                    if "path_template" in scope
                    else "unknown"
                )
                metrics.requests.labels(route, message["status"]).inc()
                metrics.answer_seconds.labels(route).observe(time.perf_counter() - began)
                message["headers"] = list((_HEADERS | dict(message["headers"])).items())
            await send(message)

        await app(scope, receive, send_noted)

    return answer


@get("/openapi.json", include_in_schema=False, sync_to_thread=True, **allow_anyone())
def describe() -> dict[str, Any]:
    return openapi()


def _routes() -> list[HTTPRouteHandler]:
    found = (value for module in ROUTE_MODULES for value in vars(module).values())
    return [describe, *(value for value in found if isinstance(value, HTTPRouteHandler))]

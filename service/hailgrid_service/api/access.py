"""Who may call a route. A route that does not say is refused to everyone."""

from typing import Any, cast
from urllib.parse import unquote

from litestar import Request
from litestar.connection import ASGIConnection
from litestar.handlers import BaseRouteHandler
from litestar.openapi import ResponseSpec

from hailgrid.owners.protocol.admission import MAX_ID_LENGTH, valid_id
from hailgrid_service.api.answers import ProblemAnswer
from hailgrid_service.doorkeeper import Caller
from hailgrid_service.problems import Problem
from hailgrid_service.records.tokens import Party
from hailgrid_service.service import Service

PROBLEM_JSON = "application/problem+json"

_INCLUDING = {"booker": {"booker", "desk", "admin"}, "desk": {"desk", "admin"}}
_STATUSES = {
    400: "The body is not JSON.",
    401: "There is no token, or it is unknown or revoked.",
    403: "The token may not do this.",
    404: "There is no such thing, or it is another party's.",
    409: "The present state rules it out.",
    410: "It is no longer there.",
    413: "The body is too large.",
    422: "A field is wrong.",
    429: "The token has asked too much.",
    503: "Kafka or the database is away. Send it again.",
}


class Call(Request[Any, Any, Any]):
    """A request, with the service and its caller."""

    __slots__ = ()

    @property
    def service(self) -> Service:
        return cast(Service, self.app.state.service)

    @property
    def caller(self) -> Caller:
        return cast(Caller, self.scope["user"])

    @property
    def party(self) -> Party:
        return self.caller.party

    @property
    def address(self) -> str:
        """Where links to the service should point."""
        return (
            self.service.options.public_url
            or f"{self.scope['scheme']}://{self.headers.get('host', '')[:300]}"
        )

    def id_in_path(self, name: str) -> str:
        """An order's or a driver's id. Routing leaves it escaped."""
        key = unquote(self.path_params[name])
        if not valid_id(key):
            raise Problem(422, "bad_id", f"an id has 1 to {MAX_ID_LENGTH} characters", name)
        return key


def allow(*roles: str, also: tuple[int, ...] = (), token_in_query: bool = False) -> dict[str, Any]:
    """A route's arguments that let in these roles, and those above them. `also` are its other errors."""
    allowed = {each for role in roles for each in _INCLUDING.get(role, {role})}
    return {
        "opt": {"roles": allowed, "token_in_query": token_in_query},
        "security": [{"token": []}, *([{"token_in_query": []}] if token_in_query else [])],
        "responses": problems(400, 401, 403, 413, 422, 429, 503, *also),
    }


def allow_anyone(*also: int) -> dict[str, Any]:
    """A route's arguments that ask for no token."""
    return {"opt": {"is_public": True}, "responses": problems(*also)}


def problems(*statuses: int) -> dict[int, ResponseSpec]:
    """These errors, for OpenAPI."""
    return {
        status: ResponseSpec(ProblemAnswer, False, _STATUSES[status], PROBLEM_JSON)
        for status in sorted(statuses)
    }


async def check_access(connection: ASGIConnection[Any, Any, Any, Any], route: BaseRouteHandler) -> None:
    """Run before each route, and before its body is read."""
    if route.opt.get("is_public") or connection.scope.get("method") == "OPTIONS":
        return
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        token = connection.query_params.get("token", "") if route.opt.get("token_in_query") else ""
    caller = connection.scope["user"] = await connection.app.state.service.doorkeeper.admit(token.strip())
    role, roles = caller.party.role, route.opt.get("roles", ())
    if role not in roles:
        raise Problem(
            403,
            "wrong_role",
            f"this needs the role {' or '.join(sorted(roles))}, and the token has {role}",
        )
    driver_id = connection.path_params.get("driver_id")
    if role == "driver" and driver_id is not None and unquote(driver_id) != caller.party.driver_id:
        raise Problem(403, "another_driver", "this token is another driver's")

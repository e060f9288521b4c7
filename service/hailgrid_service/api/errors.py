"""Turning every error into an RFC 9457 problem that names its cause."""

import logging
import re
from http import HTTPStatus
from typing import Any

import msgspec
from litestar import Request, Response
from litestar.exceptions import HTTPException, SerializationException

from hailgrid_service.api.access import PROBLEM_JSON
from hailgrid_service.api.answers import ProblemAnswer
from hailgrid_service.problems import Problem
from hailgrid_service.records.database import DatabaseAway
from hailgrid_streams.json_logs import log

_MISSING = re.compile(r"missing required field `(.*)`")
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}
_PARAMETERS = {"idempotency_key": "Idempotency-Key", "last_event_id": "Last-Event-ID", "wanted": "state"}


def answer_error(request: Request[Any, Any, Any], error: Exception) -> Response[ProblemAnswer]:
    """Litestar calls this with whatever a route raises."""
    problem = _problem_of(request, error)
    status, field = problem.status, problem.field
    detail = f"{field}: {problem}" if field else str(problem)
    answer = ProblemAnswer("about:blank", HTTPStatus(status).phrase, status, problem.code, detail, field)
    headers = _HEADERS.get(status, {}) | (getattr(error, "headers", None) or {})
    return Response(msgspec.json.encode(answer), status_code=status, media_type=PROBLEM_JSON, headers=headers)  # type: ignore[arg-type]


def _problem_of(request: Request[Any, Any, Any], error: Exception) -> Problem:
    is_of_body = isinstance(error.__cause__, msgspec.DecodeError | SerializationException)
    match error.__cause__ if is_of_body else error:
        case Problem() as problem:
            return problem
        case DatabaseAway():
            return Problem(503, "database_away", "the database cannot be reached; send this again")
        case msgspec.ValidationError() as invalid:
            return _bad_field(str(invalid))
        case (
            msgspec.DecodeError()
            | SerializationException()
            | RecursionError()
            | UnicodeDecodeError() as unread
        ):
            return Problem(400, "undecodable", f"the body is not JSON that can be read: {str(unread)[:200]}")
        case HTTPException(status_code=413):
            most = request.route_handler.resolve_request_max_body_size()
            return Problem(413, "too_large", f"the body of this request may have {most:,} bytes")
        case HTTPException(status_code=status, detail=detail) if status < 500:
            return Problem(status, HTTPStatus(status).name.lower(), detail)
    log(logging.ERROR, "request_failed", error=error, route=request.scope.get("path_template"))
    return Problem(500, "internal_error", "this is a fault of the service, and is in its log")


def _bad_field(message: str) -> Problem:
    """From msgspec's words, such as "Expected `float` - at `$.data[2].lat`"."""
    text, _, place = message.partition(" - at `$")
    field = re.sub(r"^\.(data\b\.?)?", "", place.rstrip("`"))
    if missing := _MISSING.search(text):
        return Problem(
            422,
            "missing_field",
            "this must be given",
            f"{field}.{missing[1]}".lstrip(".").replace("data", "body"),
        )
    return Problem(422, "bad_field", text[:200], _PARAMETERS.get(field, field.replace("[...]", "")) or "body")

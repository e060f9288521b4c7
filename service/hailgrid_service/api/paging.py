"""A list's cursor, which names the last item given. Items that come meanwhile move no later page."""

import base64
from typing import Annotated, Any

import msgspec
from litestar.params import QueryParameter

from hailgrid_service.problems import Problem

MAX_ITEMS = 1000

Cursor = Annotated[str | None, QueryParameter(max_length=2000, description="The `next` of the last page.")]
Limit = Annotated[int, QueryParameter(ge=1, le=MAX_ITEMS)]
Number = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


def cursor_of(place: object) -> str:
    """A place in a list, as text for a URL."""
    return base64.urlsafe_b64encode(msgspec.json.encode(place)).decode().rstrip("=")


def place_of(cursor: str | None, kind: Any) -> Any:
    """The place of this type that a cursor stands for. None is the start."""
    try:
        return msgspec.json.decode(base64.urlsafe_b64decode(cursor + "=="), type=kind) if cursor else None
    except ValueError:
        raise Problem(422, "bad_field", "this is not the `next` of such a list", "cursor") from None

"""Server-sent events. Each has its number in the log as its id, so a stream can be resumed at any copy."""

from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import Annotated

from litestar import get
from litestar.params import HeaderParameter
from litestar.response import Stream

from hailgrid_service.api.access import Call, allow
from hailgrid_service.doorkeeper import Caller
from hailgrid_service.live.hub import AT_ONCE
from hailgrid_service.problems import Problem
from hailgrid_service.records.database import DatabaseAway
from hailgrid_service.records.events import EVERYONE, Audience, LoggedEvent, events_after, whole_span
from hailgrid_service.records.tokens import Party
from hailgrid_service.service import Service

MAX_STREAMS = 20_000
MAX_STREAMS_OF_TOKEN = 32
KEEP_ALIVE_S = 15.0

_MEDIA_TYPE = "text/event-stream"

LastEventId = Annotated[
    int | None, HeaderParameter(name="Last-Event-ID", ge=0, le=2**62, description="Go on after this.")
]


@get("/v1/events", media_type=_MEDIA_TYPE, **allow("booker", "driver", also=(410,), token_in_query=True))
async def stream_events(request: Call, last_event_id: LastEventId = None) -> Stream:
    """Events named `trip` and `driver`, whose data are trips and fleet records. Each role gets its own."""
    service, caller = request.service, request.caller
    if len(caller.streams) >= MAX_STREAMS_OF_TOKEN or service.streams >= MAX_STREAMS:
        limits = f"a token may have {MAX_STREAMS_OF_TOKEN} streams open, and the service {MAX_STREAMS:,}"
        raise Problem(429, "too_many_streams", limits)
    first, last = await service.database.read(whole_span)
    if last_event_id is not None and not first <= last_event_id <= last:
        raise Problem(
            410, "events_gone", "the events after this are not kept; read the lists afresh", "Last-Event-ID"
        )
    stream = _stream(service, caller, last if last_event_id is None else last_event_id)
    return Stream(stream, media_type=_MEDIA_TYPE, headers={"X-Accel-Buffering": "no"})


async def _stream(service: Service, caller: Caller, after: int) -> AsyncIterator[bytes]:
    audience = _audience_of(caller.party)
    # If the database goes, the stream ends, and its client resumes it.
    with suppress(DatabaseAway), service.streaming(caller, audience) as listener:
        passed_on = service.hub.last
        yield f"retry: 1000\nid: {after}\n\n".encode()
        # 1. What the hub had passed on before this listener came, from the log.
        while after < passed_on and not caller.is_revoked:
            events = await service.database.read(events_after, after, AT_ONCE, audience)
            after = max(events[-1].number if events else 0, passed_on if len(events) < AT_ONCE else 0)
            yield _written(events)
        # 2. The rest, as it comes. A quiet stream's id moves on too, so that it does not grow too old to resume.
        while not caller.is_revoked:
            events = [event for event in await listener.next_events(KEEP_ALIVE_S) if event.number > after]
            if listener.is_closed:
                return
            after = max(after, service.hub.last)
            yield _written(events) or f": alive\nid: {after}\n\n".encode()


def _audience_of(party: Party) -> Audience:
    if party.driver_id is not None:
        return "driver_id", party.driver_id
    return ("owner", party.name) if party.role == "booker" else EVERYONE


def _written(events: Sequence[LoggedEvent]) -> bytes:
    public = (event for event in events if event.kind != "refusal")
    return "".join(
        f"id: {event.number}\nevent: {event.kind}\ndata: {event.body}\n\n" for event in public
    ).encode()

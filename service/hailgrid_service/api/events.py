"""Server-sent events. Each has its number in the log as its id, so a stream can be resumed at any copy."""

import time
from collections.abc import AsyncIterator, Sequence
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

_LOOK_UP_S = 2.0
"""A quiet stream looks this often whether its token has been revoked."""
_MEDIA_TYPE = "text/event-stream"

LastEventId = Annotated[
    int | None, HeaderParameter(name="Last-Event-ID", ge=0, le=2**62, description="Go on after this.")
]


@get("/v1/events", media_type=_MEDIA_TYPE, **allow("booker", "driver", also=(410,), token_in_query=True))
async def stream_events(request: Call, last_event_id: LastEventId = None) -> Stream:
    """Events named `trip` and `driver`, whose data are trips and fleet records. Each role gets its own."""
    service, caller = request.service, request.caller
    if caller.streams >= MAX_STREAMS_OF_TOKEN or service.streams >= MAX_STREAMS:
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
    service.count_stream(caller, 1)
    try:
        with service.hub.listening(audience) as listener:
            yield f"retry: 1000\nid: {after}\n\n".encode()
            # 1. What the hub had passed on before this listener came, from the log.
            heard_after = service.hub.last
            while after < heard_after and not caller.is_revoked:
                events = await service.database.read(events_after, after, AT_ONCE, audience)
                after = max(events[-1].number if events else 0, heard_after if len(events) < AT_ONCE else 0)
                yield _written(events)
            # 2. The rest, as it comes.
            spoke_at = time.monotonic()
            while not listener.is_closed:
                events = [event for event in await listener.next_events(_LOOK_UP_S) if event.number > after]
                if caller.is_revoked:
                    return
                if events or (time.monotonic() > spoke_at + KEEP_ALIVE_S and not listener.is_closed):
                    after, spoke_at = (
                        events[-1].number if events else max(after, service.hub.last),
                        time.monotonic(),
                    )
                    yield _written(events) or f": alive\nid: {after}\n\n".encode()
    except DatabaseAway:
        return  # The client resumes.
    finally:
        service.count_stream(caller, -1)


def _audience_of(party: Party) -> Audience:
    if party.driver_id is not None:
        return "driver_id", party.driver_id
    return ("owner", party.name) if party.role == "booker" else EVERYONE


def _written(events: Sequence[LoggedEvent]) -> bytes:
    public = (event for event in events if event.kind != "refusal")
    return "".join(
        f"id: {event.number}\nevent: {event.kind}\ndata: {event.body}\n\n" for event in public
    ).encode()

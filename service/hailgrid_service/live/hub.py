"""Passing the log's new events to those who listen at this copy of the service."""

import asyncio
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hailgrid_service.records.database import Database
from hailgrid_service.records.events import EVERYONE, Audience, LoggedEvent, events_after

AT_ONCE = 1000
MAX_UNREAD = 10_000
"""A listener that falls further behind is closed. Its client can resume from the log."""


class Listener:
    """The events that one request has yet to read."""

    def __init__(self) -> None:
        self.is_closed = False
        self._unread: deque[LoggedEvent] = deque()
        self._woken = asyncio.Event()

    def add(self, event: LoggedEvent) -> None:
        if len(self._unread) >= MAX_UNREAD:
            self.close()
        elif not self.is_closed:
            self._unread.append(event)
            self._woken.set()

    def close(self) -> None:
        self.is_closed = True
        self._woken.set()

    async def next_events(self, timeout_s: float) -> list[LoggedEvent]:
        """All that is unread, once there is any. None come if the time passes, or the listener is closed."""
        if not self._unread and not self.is_closed:
            self._woken.clear()
            timer = asyncio.get_running_loop().call_later(timeout_s, self._woken.set)
            try:
                await self._woken.wait()
            finally:
                timer.cancel()
        events = list(self._unread)
        self._unread.clear()
        return events


class EventHub:
    """Every event up to number `last` has been passed on, in order."""

    def __init__(self, database: Database, last: int) -> None:
        self.last = last
        self._database = database
        self._listeners: dict[Audience, set[Listener]] = {}

    @contextmanager
    def listening(self, audience: Audience) -> Iterator[Listener]:
        """Hear of the events after `last`, for the length of the block."""
        listener = Listener()
        self._listeners.setdefault(audience, set()).add(listener)
        try:
            yield listener
        finally:
            self._listeners[audience].discard(listener)
            if not self._listeners[audience]:
                del self._listeners[audience]

    async def publish(self, events: Sequence[LoggedEvent]) -> None:
        """Pass on what `events_after` gave for an earlier `last` and `AT_ONCE`, and the rest if there may be more."""
        while True:
            for event in events:
                if event.number > self.last:
                    self.last = event.number
                    self._pass_on(event)
            if len(events) < AT_ONCE:
                return
            events = await self._database.read(events_after, self.last, AT_ONCE)

    async def catch_up(self) -> None:
        """Pass on what other copies have logged."""
        await self.publish(await self._database.read(events_after, self.last, AT_ONCE))

    def close(self) -> None:
        """End every stream."""
        for listeners in self._listeners.values():
            for listener in listeners:
                listener.close()

    def _pass_on(self, event: LoggedEvent) -> None:
        audiences = EVERYONE, ("owner", event.owner), ("driver_id", event.driver_id)
        for audience in (*audiences, ("order_number", event.order_number)):
            for listener in self._listeners.get(audience, ()):
                listener.add(event)

"""The parts of one copy of the service, and what they do in the background."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

from hailgrid_service.doorkeeper import Caller, Doorkeeper
from hailgrid_service.geocoder import Geocoder
from hailgrid_service.live.city import LiveCity
from hailgrid_service.live.hub import EventHub, Listener
from hailgrid_service.live.map import MapOnDemand
from hailgrid_service.live.recorder import TopicRecorder
from hailgrid_service.metrics import ServiceMetrics
from hailgrid_service.options import ServiceOptions
from hailgrid_service.records.database import Database, DatabaseAway
from hailgrid_service.records.erasure import apply_retention
from hailgrid_service.records.events import Audience, whole_span
from hailgrid_service.records.facts import quote_key
from hailgrid_service.records.offsets import check_prefix
from hailgrid_service.records.tokens import REVOKED_WITHIN_S
from hailgrid_service.webhooks.courier import WebhookCourier
from hailgrid_streams.connection import Connection
from hailgrid_streams.json_logs import log

_RETENTION_EVERY_S = 20.0


class Service:
    """What the routes work with."""

    def __init__(self, connection: Connection, database: Database, options: ServiceOptions) -> None:
        self.connection, self.database, self.options = connection, database, options
        with database.writing() as sql:
            check_prefix(sql, connection.prefix)
            self.quote_key, last_event = quote_key(sql), whole_span(sql)[1]
        self.metrics = ServiceMetrics()
        self.city = LiveCity(connection, self.metrics)
        self.hub = EventHub(database, last_event)
        self.doorkeeper = Doorkeeper(database, options.requests_per_s)
        self.map = MapOnDemand(connection)
        self.geocoder = Geocoder(options.geocoder) if options.geocoder else None
        self.database_problem: str | None = None
        self.streams = 0
        self.metrics.streams.set_function(lambda: self.streams)
        self._said: dict[str, str | None] = {}
        self._stamped = 0.0

    def stamp(self) -> float:
        """The time for an event that has none. It always rises, so that no event passes for a repeat of the last."""
        now = time.time()
        self._stamped = self._stamped + 1e-6 if 0 <= self._stamped - now < 1 else now
        return self._stamped

    @contextmanager
    def streaming(self, caller: Caller, audience: Audience) -> Iterator[Listener]:
        """A listener that counts as one of the caller's streams, and is closed when its token is revoked."""
        with self.hub.listening(audience) as listener:
            caller.streams.add(listener)
            self.streams += 1
            try:
                yield listener
            finally:
                caller.streams.discard(listener)
                self.streams -= 1

    async def run(self) -> None:
        """Work until cancelled. An error that none of the parts expects ends them all."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.city.run())
            tasks.create_task(self.map.run())
            tasks.create_task(TopicRecorder(self.city, self.database, self.hub, self.metrics).run())
            tasks.create_task(
                WebhookCourier(self.database, self.metrics, self.options.webhooks_to_private).run()
            )
            tasks.create_task(self._repeat(self._keep_up, REVOKED_WITHIN_S / 3))
            tasks.create_task(self._repeat(self._apply_retention, _RETENTION_EVERY_S))

    async def _repeat(self, chore: Callable[[], Awaitable[None]], every_s: float) -> None:
        while True:
            try:
                await chore()
                self.database_problem = None
            except DatabaseAway as error:
                self.database_problem = str(error)
            self._say_changes()
            await asyncio.sleep(every_s)

    async def _keep_up(self) -> None:
        await self.doorkeeper.drop_revoked()
        await self.hub.catch_up()

    async def _apply_retention(self) -> None:
        days, any_done = (self.options.keep_days, self.options.keep_personal_days), False
        while await self.database.write(apply_retention, time.time(), *days):
            any_done = True
            await asyncio.sleep(0.05)
        if any_done:
            await asyncio.to_thread(self.database.drop_old_pages)

    def _say_changes(self) -> None:
        for part, problem in (("kafka", self.city.problem), ("database", self.database_problem)):
            self.metrics.reachable.labels(part).set(problem is None)
            if self._said.get(part, "") != problem:
                self._said[part] = problem
                log(
                    logging.WARNING if problem else logging.INFO,
                    f"{part}_{'away' if problem else 'ready'}",
                    cause=problem,
                )
        self.metrics.reachable.labels("workers").set(self.city.has_workers)

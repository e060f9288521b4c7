"""Making the deliveries that are due, as Standard Webhooks. Each webhook has a task, so a dead one delays no other."""

import asyncio
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import aiohttp
from standardwebhooks import Webhook

from hailgrid_service.metrics import ServiceMetrics
from hailgrid_service.records.database import Database, DatabaseAway
from hailgrid_service.records.orders import read_stored_trip
from hailgrid_service.records.webhooks import (
    Endpoint,
    OwedTrip,
    endpoints_with_work,
    settle_deliveries,
    take_deliveries,
)
from hailgrid_service.webhooks.guard import why_barred

TIMEOUT_S = 10.0
AT_ONCE = 32

_POLL_S = 0.2
_DEAD_PAUSE_S = 1.0
"""The pause after a batch in which every delivery failed. It bounds what a dead receiver costs."""


class WebhookCourier:
    """Delivers for every webhook. Several copies share the work through the database."""

    def __init__(self, database: Database, metrics: ServiceMetrics, private_allowed: bool) -> None:
        self._database, self._metrics, self._private_allowed = database, metrics, private_allowed

    async def run(self) -> None:
        """Deliver for ever."""
        connector = aiohttp.TCPConnector(limit=0, socket_factory=self._guarded_socket)
        session = aiohttp.ClientSession(
            connector=connector, cookie_jar=aiohttp.DummyCookieJar(), timeout=aiohttp.ClientTimeout(TIMEOUT_S)
        )
        busy: dict[str, asyncio.Task[None]] = {}
        async with session, asyncio.TaskGroup() as tasks:
            while True:
                busy = {key: task for key, task in busy.items() if not task.done()}
                with suppress(DatabaseAway):
                    for endpoint in await self._database.read(endpoints_with_work, time.time()):
                        if endpoint.id not in busy:
                            busy[endpoint.id] = tasks.create_task(self._drain(session, endpoint))
                await asyncio.sleep(_POLL_S)

    def _guarded_socket(self, address: Any) -> socket.socket:
        """The last word on an address, after any look-up, so that no change of DNS gets past it."""
        family, kind, protocol, _, (host, *_) = address
        if cause := why_barred(host, self._private_allowed):
            raise PermissionError(0, cause)
        return socket.socket(family, kind, protocol)

    async def _drain(self, session: aiohttp.ClientSession, endpoint: Endpoint) -> None:
        with suppress(DatabaseAway):  # What was taken falls due again by itself.
            while taken := await self._database.write(take_deliveries, endpoint.id, time.time(), AT_ONCE):
                by_order: dict[int, list[OwedTrip]] = {}
                for owed in taken:
                    by_order.setdefault(owed.order_number, []).append(owed)
                errors: dict[OwedTrip, str | None] = {}
                await asyncio.gather(
                    *(self._in_turn(session, endpoint, each, errors) for each in by_order.values())
                )
                given_up = await self._database.write(settle_deliveries, endpoint.id, errors, time.time())
                self._metrics.deliveries.labels("given_up").inc(given_up)
                if all(errors.values()):
                    await asyncio.sleep(_DEAD_PAUSE_S)

    async def _in_turn(
        self,
        session: aiohttp.ClientSession,
        endpoint: Endpoint,
        of_order: Sequence[OwedTrip],
        errors: dict[OwedTrip, str | None],
    ) -> None:
        """One order's trips go one after another. If the receiver does not answer, the rest are not tried."""
        silence = None
        for owed in of_order:
            try:
                errors[owed] = silence or await _post(session, endpoint, owed)
            except (aiohttp.ClientError, OSError, ValueError) as error:
                errors[owed] = silence = str(error)[:300] or f"no answer in {TIMEOUT_S:g} s"
            self._metrics.deliveries.labels("failed" if errors[owed] else "delivered").inc()


async def _post(session: aiohttp.ClientSession, endpoint: Endpoint, owed: OwedTrip) -> str | None:
    """Deliver a trip, and say what was wrong with the answer, if anything."""
    trip, now = read_stored_trip(owed.body), datetime.now(UTC)
    happened = (
        datetime.fromtimestamp(trip.time, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    )
    body = f'{{"type":"trip.{trip.state}","timestamp":"{happened}","data":{owed.body}}}'
    message_id = f"msg_{endpoint.id.removeprefix('wh_')}_{owed.event_number}"
    headers = {
        "content-type": "application/json",
        "user-agent": "Hailgrid",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(endpoint.secret).sign(message_id, now, body),
    }
    async with session.post(
        endpoint.url, data=body.encode(), headers=headers, allow_redirects=False
    ) as answer:
        return None if 200 <= answer.status < 300 else f"the receiver answered {answer.status}"

"""The console's map. It reads the cluster only while some console asks, so a service with none open pays nothing."""

import asyncio
import logging
import time

from hailgrid_map.answers import MapAnswers
from hailgrid_map.feed import Feed
from hailgrid_map.state import MapState
from hailgrid_streams.connection import Connection
from hailgrid_streams.json_logs import log

IDLE_S = 600.0
"""How long it goes on after the last request. A console in a hidden tab asks nothing, and should not have to wait."""

_RETRY_S = 5.0


class MapOnDemand:
    """`run` must be running for the answers to fill."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._asked, self._asked_at = connection, asyncio.Event(), 0.0
        self._forget()

    def answers(self) -> MapAnswers:
        """What is known now. The first call starts the reading, and until that is done frames say `loading`."""
        self._asked_at = time.monotonic()
        self._asked.set()
        return self._answers

    async def run(self) -> None:
        """Work until cancelled. A fault of the map is logged, and never stops the service."""
        while await self._asked.wait():
            try:
                async with asyncio.TaskGroup() as tasks:
                    reading = tasks.create_task(self._feed.run())
                    while (left_s := self._asked_at + IDLE_S - time.monotonic()) > 0:
                        await asyncio.sleep(left_s)
                    reading.cancel()
            except* Exception as faults:
                log(logging.ERROR, "map_failed", error=faults.exceptions[0])
                self._state.lost = "the map met a fault, which is in the service's log"
                await asyncio.sleep(_RETRY_S)
            self._forget()

    def _forget(self) -> None:
        self._state = MapState(self._connection.prefix)
        self._feed, self._answers = Feed(self._connection, self._state), MapAnswers(self._state)
        self._asked.clear()

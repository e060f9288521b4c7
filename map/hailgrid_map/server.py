"""Runs the map's reader and its web server, in one event loop."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from hailgrid_map.answers import MapAnswers
from hailgrid_map.feed import Feed
from hailgrid_map.files import Basemap
from hailgrid_map.pages import application
from hailgrid_map.state import MapState
from hailgrid_streams.admin import require_cluster
from hailgrid_streams.connection import Connection
from hailgrid_streams.web_server import listening

_NICENESS = 10


def watch(
    connection: Connection,
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    roads: str | None = None,
    basemap: Basemap | None = None,
    on_ready: Callable[[str], None] = print,
) -> None:
    """Serve the map until interrupted. `on_ready` is given its address; then this process lowers its own priority."""
    state = MapState(f"{connection.prefix} at {connection.broker}")
    state.cluster = require_cluster(connection)

    async def run() -> None:
        feed = Feed(connection, state)
        async with serving(state, host, port, roads, basemap) as url:
            on_ready(url)
            if hasattr(os, "nice"):
                os.nice(_NICENESS)
            await feed.run()

    asyncio.run(run())


@asynccontextmanager
async def serving(
    state: MapState, host: str, port: int, roads: str | None = None, basemap: Basemap | None = None
) -> AsyncIterator[str]:
    """Serve the map's pages, and yield their address. Port 0 is any free one."""
    app = application(MapAnswers(state, roads), basemap or Basemap(), host)
    async with listening(app, host, port, f"cannot serve the map on {host}, port {port}") as port:
        yield f"http://{f'[{host}]' if ':' in host else host}:{port}/"

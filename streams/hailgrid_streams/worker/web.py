"""/healthz, /readyz, /metrics and /status. They share the partitions' event loop, so a stuck worker is silent."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from hailgrid_streams.sign_in import sign_in_failure
from hailgrid_streams.web_server import listening
from hailgrid_streams.worker.member import GroupMember


@asynccontextmanager
async def serving(member: GroupMember, host: str, port: int) -> AsyncIterator[None]:
    """Answer until the block ends."""

    async def health(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readiness(request: web.Request) -> web.Response:
        if member.status().ready:
            return web.Response(text="ready\n")
        cause = sign_in_failure(member.connection)
        return web.Response(text=f"not ready: {cause}\n" if cause else "not ready\n", status=503)

    async def metrics(request: web.Request) -> web.Response:
        status, zones = member.status(), member.cluster.grid.zones if member.cluster else 0
        member.metrics.show_running(
            status.partitions if status.ready else (), {*range(zones), *(member.assigned or ())}
        )
        body = generate_latest(member.metrics.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def status(request: web.Request) -> web.Response:
        return web.Response(body=msgspec.json.encode(member.status()), content_type="application/json")

    app = web.Application()
    pages = {"/healthz": health, "/readyz": readiness, "/metrics": metrics, "/status": status}
    app.add_routes([web.get(path, page) for path, page in pages.items()])
    async with listening(app, host, port, f"cannot serve on --web-host {host} --web-port {port}"):
        yield

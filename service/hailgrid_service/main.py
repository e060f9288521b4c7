"""Running one copy of the service until it is told to stop."""

import asyncio
import gc
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

import uvicorn

from hailgrid.errors import InputError
from hailgrid_service.api.app import application
from hailgrid_service.options import ServiceOptions
from hailgrid_service.records.database import Database
from hailgrid_service.service import Service
from hailgrid_streams.connection import Connection
from hailgrid_streams.json_logs import start_logging

_SHUTDOWN_S = 8


def serve(
    connection: Connection, database: Database, options: ServiceOptions, on_listening: Callable[[str], None]
) -> None:
    """Serve until SIGTERM or Ctrl-C. `on_listening` is given the service's address."""
    start_logging(f"service-{socket.gethostname()}-{os.getpid()}", "info")
    _allow_many_connections()
    sys.setswitchinterval(
        0.0005
    )  # The database's threads need the GIL after each statement, and would wait 5 ms.
    service = Service(connection, database, options)
    with _listen(options) as listener:
        host, port = listener.getsockname()[:2]
        on_listening(f"http://{f'[{host}]' if ':' in host else host}:{port}")
        asyncio.run(_run(service, listener))


def _allow_many_connections() -> None:
    """Each phone keeps one or two open, and a process may often have only 1,024 files unless it asks for more."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


def _listen(options: ServiceOptions) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
        listener = socket.create_server((options.host, options.port), family=family, backlog=2048)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
        raise InputError(
            f"cannot serve on --host {options.host} --port {options.port}: {cause.lower()}"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


async def _run(service: Service, listener: socket.socket) -> None:
    class Server(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            service.hub.close()  # Otherwise the streams would keep it waiting.
            await super().shutdown(sockets)

    config = uvicorn.Config(
        application(service),
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,  # A tracker's token is in its URL.
        server_header=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_SHUTDOWN_S,
    )
    server = Server(config)
    gc.freeze()  # The collector then passes over the libraries, and its pauses are short.
    signal.signal(signal.SIGTERM, server.handle_exit)  # Uvicorn passes the signal on once it has stopped.
    async with asyncio.TaskGroup() as tasks:
        background = tasks.create_task(service.run())
        await server.serve([listener])
        background.cancel()

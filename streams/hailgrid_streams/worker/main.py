"""A worker's life: set up, warm, join, work, and leave."""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import Any

from hailgrid.errors import HailgridError
from hailgrid_streams.clock import Clock
from hailgrid_streams.connection import Connection
from hailgrid_streams.json_logs import log, start_logging
from hailgrid_streams.wire.formats import Cluster
from hailgrid_streams.worker.app import build_app
from hailgrid_streams.worker.background import follow_control, report, set_clock
from hailgrid_streams.worker.member import GroupMember
from hailgrid_streams.worker.options import WorkerOptions
from hailgrid_streams.worker.step_limit import step_limit
from hailgrid_streams.worker.web import serving

_LEAVE_S = 5.0


def run_worker(connection: Connection, options: WorkerOptions, set_up: Callable[[], Cluster]) -> int:
    """Work until SIGTERM or SIGINT, and give the exit status. `set_up` may block; /healthz answers meanwhile.

    End the process with `os._exit` afterwards: a thread may still be compiling, or waiting for a dead broker.
    """
    worker = f"{socket.gethostname()}-{os.getpid()}"
    start_logging(worker, options.log_level)
    sys.setswitchinterval(0.001)  # The consumer has its own thread, which should not wait long for its turn.
    return asyncio.new_event_loop().run_until_complete(_live(worker, connection, options, set_up))


async def _live(
    worker: str, connection: Connection, options: WorkerOptions, set_up: Callable[[], Cluster]
) -> int:
    member = GroupMember(worker, connection, options, Clock())
    async with AsyncExitStack() as stack:
        if options.web_port is not None:
            await stack.enter_async_context(serving(member, options.web_host, options.web_port))
        work = asyncio.create_task(_work(member, set_up, stack))
        _on_stop_signals(work.cancel)
        await asyncio.wait([work])
        error = None if work.cancelled() else work.exception() or work.result()
        if isinstance(error, HailgridError):
            raise error
        log(logging.ERROR if error else logging.INFO, "crashed" if error else "stopping", error=error)
    return 1 if error else 0


def _on_stop_signals(stop: Callable[[], object]) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        try:
            loop.add_signal_handler(number, stop)
        except NotImplementedError:  # Windows' event loops have none.
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop))


async def _work(member: GroupMember, set_up: Callable[[], Cluster], stack: AsyncExitStack) -> BaseException:
    """Returns only with the error that ends the worker."""
    cluster = await asyncio.to_thread(set_up)
    await member.warmer.ready(cluster.settings)
    await set_clock(member)
    app = build_app(member)
    step_limit.enforce()
    gc.collect()
    gc.freeze()  # Otherwise every full collection walks the compiler's objects, for a tenth of a second.
    # A young collection holds up an order for about a microsecond an object.
    gc.set_threshold(3_000, 1, 4_000)

    async def leave() -> None:
        await member.close()
        for task in tasks:
            task.cancel()
        with suppress(Exception):
            await asyncio.wait([asyncio.create_task(app.stop())], timeout=_LEAVE_S)

    async def run_app() -> None:
        await app.start()
        await app.wait_until_stopped()
        raise app.crash_reason or RuntimeError("Faust stopped")

    tasks: list[asyncio.Future[Any]] = [
        asyncio.create_task(work) for work in (run_app(), follow_control(member), report(member))
    ]
    stack.push_async_callback(leave)
    log(logging.INFO, "joining", group=member.connection.group, policy=cluster.settings.policy)
    done, _ = await asyncio.wait([*tasks, member.failure], return_when=asyncio.FIRST_COMPLETED)
    ended = done.pop()
    return ended.exception() or ended.result()

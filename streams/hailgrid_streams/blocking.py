"""Running a coroutine from code that blocks, and the reverse."""

import asyncio
import signal
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from types import FrameType
from typing import Any, TypeVar

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

_Result = TypeVar("_Result")


def run_blocking(work: Coroutine[Any, Any, _Result]) -> _Result:
    """Run to the end, also from a thread that already has an event loop.

    A stop signal first cancels `work` alone, which can still use its clients to tidy up, and is then handled
    as usual. A second one is handled at once.
    """
    if loop_is_running():
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(asyncio.run, work).result()
    on_main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in _STOP_SIGNALS if on_main}
    caught: list[int] = []

    def restore() -> None:
        for number, handler in handlers.items():
            if callable(handler):
                signal.signal(number, handler)

    async def guarded() -> _Result:
        task, loop = asyncio.ensure_future(work), asyncio.get_running_loop()

        def cancel(number: int, frame: FrameType | None) -> None:
            caught.append(number)
            restore()
            if not loop.is_closed():
                loop.call_soon_threadsafe(task.cancel)

        for number, handler in handlers.items():
            if callable(handler):
                signal.signal(number, cancel)
        return await task

    try:
        return asyncio.run(guarded())
    finally:
        restore()
        if caught:
            signal.raise_signal(caught[0])


async def in_background(call: Callable[..., _Result], *arguments: Any) -> _Result:
    """As `asyncio.to_thread`, but the process may exit while the call still waits for a broker."""
    future = Future[_Result]()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)


def loop_is_running() -> bool:
    """Whether this thread is inside an event loop."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True

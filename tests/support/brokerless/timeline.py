"""Processes that share one thread and one made-up time. What they do, and in which order, follows from their code."""

import asyncio
import contextvars
import heapq
import itertools


class Call:
    """Does for asyncio's `Handle`."""

    __slots__ = "arguments", "callback", "context"

    def __init__(self, callback, arguments, context):
        self.callback, self.arguments, self.context = callback, arguments, context

    def cancel(self):
        self.callback = None


class Timeline:
    """Time passes only in `run_until`, and by `reading_s` whenever a process reads its clock."""

    def __init__(self, now):
        self.now, self.reading_s = now, 1e-6
        self._calls, self._serials = [], itertools.count()

    def add(self, when, process, call):
        heapq.heappush(self._calls, (when, next(self._serials), process, call))
        return call

    def run_until(self, end):
        try:
            while self._calls and self._calls[0][0] <= end:
                when, _, process, call = heapq.heappop(self._calls)
                if call.callback is None:
                    continue
                self.now = max(self.now, when)
                if process.frozen_until > when:
                    self.add(process.frozen_until, process, call)
                else:
                    asyncio._set_running_loop(process)
                    call.context.run(call.callback, *call.arguments)
        finally:
            asyncio._set_running_loop(None)
        self.now = max(self.now, end)


class Process(asyncio.AbstractEventLoop):
    """An event loop that can be frozen and killed."""

    def __init__(self, timeline, name):
        self.timeline, self.name = timeline, name
        self.frozen_until, self.is_dead = 0.0, False
        self._tasks = {}

    def start(self, coroutine):
        """Run a task whose error ends the whole run."""
        task = self.create_task(coroutine)
        task.add_done_callback(lambda _: task.cancelled() or task.result())
        return task

    def kill(self):
        """Its tasks are cancelled only to free them. Nobody hears from it again: see `clients.ask`."""
        self.frozen_until, self.is_dead = 0.0, True
        for task in list(self._tasks):
            task.cancel()

    def time(self):
        return self.timeline.now

    def call_at(self, when, callback, *arguments, context=None):
        call = Call(callback, arguments, contextvars.copy_context() if context is None else context)
        return self.timeline.add(max(when, self.timeline.now), self, call)

    def call_later(self, delay, callback, *arguments, context=None):
        return self.call_at(self.timeline.now + delay, callback, *arguments, context=context)

    def call_soon(self, callback, *arguments, context=None):
        return self.call_at(0.0, callback, *arguments, context=context)

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coroutine, **options):
        task = asyncio.Task(coroutine, loop=self, **options)
        self._tasks[task] = None
        task.add_done_callback(self._tasks.pop)
        return task

    def run_in_executor(self, executor, function, *arguments):
        future = self.create_future()
        future.set_result(function(*arguments))
        return future

    def get_debug(self):
        return False

    def call_exception_handler(self, context):
        """asyncio comes here with errors that nobody has waited for, such as those of a failed commit's other sends."""


class Machine:
    """The clocks that a `Clock` is given. The wall clock is `slow_s` behind the true time."""

    def __init__(self, timeline, slow_s=0.0):
        self._timeline, self._slow_s, self._started_at = timeline, slow_s, timeline.now - 100

    def time(self):
        return self._timeline.now - self._slow_s

    def monotonic(self):
        self._timeline.now += self._timeline.reading_s
        return self._timeline.now - self._started_at

    thread_time = process_time = monotonic

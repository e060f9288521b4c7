"""Ways to break the worker, each of which some seeded run must notice."""

import inspect
import textwrap
from contextlib import contextmanager

from hailgrid_streams.claims import fence
from hailgrid_streams.transactions import Writer, read_to_end
from hailgrid_streams.worker.generation import Generation
from hailgrid_streams.worker.inbox import Inbox, Intake
from hailgrid_streams.worker.outbox import Outbox
from hailgrid_streams.worker.processor import Processor
from hailgrid_streams.worker.store import FactStore
from hailgrid_streams.worker.task import Task
from tests.support.brokerless.runs import run

_COMMIT = "return await self._commit(writes)"
_IN_TWO = """halves = [{{p: e for p, e in writes.items() if p[0].endswith("changelog") == it}} for it in {}]
        return {{p: end for half in halves if half for p, end in (await self._commit(half)).items()}}"""

BREAKS = {
    "outputs before their facts": (Writer.commit, _COMMIT, _IN_TWO.format((False, True))),
    "facts and offsets before their outputs": (Writer.commit, _COMMIT, _IN_TWO.format((True, False))),
    "a restore reads aborted records": (read_to_end, "committed=committed", "committed=False"),
    "no fencing": (fence, "earlier.append(key)", "pass"),
    "others' messages left out of a commit": (Processor.take, "self._exchange.send_remote(", "dict("),
    "a send's failure is not awaited": (
        Writer._commit,
        "sent = await asyncio.gather(*sends)",
        "await producer.commit_transaction(); sent = await asyncio.gather(*sends)",
    ),
    "a spent writer goes on": (Writer.commit, "if self._spent_because:", "if False:"),
    "offsets of what is only fetched": (Intake.changelog, "inbox.place", "(inbox.next_offset, 0)"),
    "own messages left out of a commit": (Processor.take, "self._exchange.pass_local()", "pass"),
    "a task is kept though another has run it": (Generation._take_over, "if records[tp]}", "if False}"),
    "messages overtake those on their way": (
        Generation._take_over,
        "bypass_broker(backlog)",
        "bypass_broker([])",
    ),
    "a record is taken in again from its start": (Inbox.add, "decoded[self._begun[1] :]", "decoded"),
    "a fetch that comes twice is taken in twice": (
        Processor.feed,
        "== inbox.next_offset",
        "<= inbox.next_offset",
    ),
    "a dead letter without its offset": (Outbox.dead_letter, "self.speakers.add(origin[1])", "pass"),
    "a message without its offset": (Task._queue, "outbox.speakers.add(self.index)", "pass"),
    "a restore begins too late": (FactStore.restore_from.fget, "if self._facts", "if False"),
}
"""Each is a function, a piece of its source, and what to put there. CI tries the first five."""


def first_failure(name, seeds):
    """The first of these seeds whose run fails with that break and passes without, and its error. Else None."""
    for seed in seeds:
        try:
            with broken(name):
                run(seed)
        except AssertionError as error:
            run(seed)
            return seed, error
    return None


@contextmanager
def broken(name):
    """Within this, one function is compiled from edited source. No file is changed."""
    function, old, new = BREAKS[name]
    source, scope, code = textwrap.dedent(inspect.getsource(function)), {}, function.__code__
    assert source.count(old) == 1, f"{function.__qualname__} has {old!r} {source.count(old)} times"
    exec(source.replace(old, new).removeprefix("@property\n"), function.__globals__, scope)
    function.__code__ = scope[function.__name__].__code__
    try:
        yield
    finally:
        function.__code__ = code

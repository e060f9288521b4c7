"""Finding what makes a partition raise an error, by trying parts of what it held on a new one."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar

from hailgrid.errors import HailgridError
from hailgrid.model import Message
from hailgrid.owners import Partition, StateKey
from hailgrid.owners.protocol.messages import DriverCopy, Guest, SnapshotEnd, Ticket
from hailgrid.owners.protocol.state import TRAFFIC_KEY, OpenOrder
from hailgrid_streams.wire.changelog import fact_key, read_state, state_key
from hailgrid_streams.worker.step_limit import StepTooLong, step_limit
from hailgrid_streams.worker.store import FactStore

_MAX_DECISIONS = 100

_Item = TypeVar("_Item")


def culprits(items: Sequence[_Item], fails: Callable[[Sequence[_Item]], bool]) -> list[_Item]:
    """Some of the items that fail together, and would not without any one of them.

    It is empty if all of them pass, or if even none fails. Each culprit takes one binary search.
    """
    found: list[_Item] = []
    if not fails(items):
        return found
    while not fails(found):
        if not items:
            return []  # It does not fail every time.
        last = bisect_left(range(len(items) - 1), True, key=lambda at: fails([*items[: at + 1], *found]))
        found.insert(0, items[last])
        items = items[:last]
    return found


class Trials:
    """Tries facts of the `store` on partitions that match by `nearest`. Nothing that those do is kept."""

    def __init__(
        self, new_partition: Callable[[], Partition], store: FactStore, now: Callable[[], float]
    ) -> None:
        self._new_partition, self._store, self._now = new_partition, store, now

    def of_restore(self) -> StateKey | None:
        """A fact that cannot be restored, if there is one."""
        found = culprits(list(self._store.of_run(None)), partial(self._fails, self._restore))
        return state_key(found[-1]) if found else None

    def of_decision(self, spoilt: Partition) -> tuple[StateKey | None, Message | None]:
        """The order, and the copy or guest, on which a zone's decision raises. It may be either, both or neither."""
        items: list[Message | bytes] = []
        with suppress(Exception):  # The error may have left it unreadable.
            candidates = spoilt.zone.candidates
            items += map(DriverCopy, candidates.drivers.values())
            guests = candidates.guests & candidates.orders.keys()
            items += (Guest(Ticket(candidates.orders[slot], candidates.ride_s(slot))) for slot in guests)
        items += (key for key, fact in self._store.of_run(None).items() if _is_open_order(fact))
        found = culprits(items, partial(self._fails, self._decide))[::-1]
        return (
            next((state_key(each) for each in found if isinstance(each, bytes)), None),
            next((each for each in found if isinstance(each, Message)), None),
        )

    def _fails(
        self, work: Callable[[Partition, Sequence[Message | bytes]], None], items: Sequence[Message | bytes]
    ) -> bool:
        try:
            with step_limit:
                work(self._new_partition(), items)
        except (Exception, StepTooLong):
            return True
        return False

    def _restore(self, partition: Partition, items: Sequence[Message | bytes]) -> None:
        facts = (self._store.get(key) for key in items if isinstance(key, bytes))
        partition.restore([read_state(fact) for fact in facts if fact], self._now())

    def _decide(self, partition: Partition, items: Sequence[Message | bytes]) -> None:
        self._restore(partition, [fact_key(None, TRAFFIC_KEY), *items])
        now, ends = partition.now, [SnapshotEnd(index, 1) for index in partition.zone.awaited]
        partition.receive([*(item for item in items if isinstance(item, Message)), *ends], now)
        for _ in range(_MAX_DECISIONS):
            partition.take()
            if partition.next_timer() > now:
                return
            partition.advance(now)


def _is_open_order(fact: bytes) -> bool:
    try:
        return type(read_state(fact)) is OpenOrder
    except HailgridError:  # The next restore finds it.
        return False

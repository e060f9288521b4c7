"""A task: one partition's deciders, with their clock and the output that waits for the next transaction."""

import math
from functools import partial
from itertools import takewhile
from typing import Any

from hailgrid.model import Assigned, Message
from hailgrid.owners import Output, Partition, State, StateKey
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.travel.traffic import Traffic
from hailgrid_streams.wire.changelog import fact_entry
from hailgrid_streams.wire.formats import TrafficReport
from hailgrid_streams.worker.outbox import OriginOf, Outbox

CHECKPOINT_S = 1.0
"""Facts and offsets that nobody else has heard of can wait: after a crash their input is simply read again."""
POSITIONS_STORED_S = 30.0
"""A driver that has only moved is stored this often. Its next position would make up for a crash sooner."""

TRAFFIC_REPEAT_S = 15.0
"""How often the latest traffic model is reported again, for a map that has just been opened."""


class Task:
    """Runs one `Partition` by the worker's clock, and puts what it decides in the outbox."""

    run: str | None = None
    """Stamped on its packets and stored facts. None is the live fleet."""

    def __init__(self, index: int, partition: Partition, outbox: Outbox) -> None:
        self.index, self.partition, self._outbox = index, partition, outbox
        self._clock, self._store = outbox.clock, outbox.stores[index]
        self.open_orders = partition.zone.orders.open
        self.wake_at = 0.0
        """By the worker's clock, `advance` has no work before this."""
        self.messages: dict[int, list[Any]] = {}
        """Those that wait for each other partition."""
        self._moved: dict[StateKey, tuple[float, State]] = {}
        """The drivers that have only moved, each with when it is due, soonest first. So few fall due at once."""
        self._stored_revisions: dict[StateKey, int] = {}
        self._models: list[Traffic] = []
        """The last traffic model that was reported, and those committed since."""
        self._models_reported, self._models_due_at = 0, 0.0

    def now(self) -> float:
        """The time by the task's clock, which never goes back."""
        return max(self.partition.now, self._clock())

    def advance(self) -> float:
        """Fire the timers that are due, and decide. Returns when, by the worker's clock, there will be more to do."""
        timer, now = self.partition.next_timer(), self.now()
        if timer <= now:
            self._decide(now)
            timer = self.partition.next_timer()
        self.wake_at = 0.0 if timer <= now else self._worker_time(timer)
        return self._worker_time(timer)

    def traffic_reports(self) -> list[TrafficReport]:
        """The traffic models learnt since the last call, or now and then the latest again."""
        models, now = self._models[self._models_reported :], self._clock()
        if models or now >= self._models_due_at:
            del self._models[:-1]
            models, self._models_reported = models or self._models, len(self._models)
            self._models_due_at = now + TRAFFIC_REPEAT_S
        return [TrafficReport(self.run, traffic) for traffic in models]

    def store_moved(self, due_by: float) -> bool:
        """Encode those of them that are due by a time of the worker's clock. Says whether any are left."""
        moved = self._moved
        for key in list(takewhile(lambda key: moved[key][0] <= due_by, moved)):
            self._outbox.store(self.index, fact_entry(self.run, key, moved.pop(key)[1]))
        return bool(moved)

    def _take_over(self, partition: Partition, facts: list[State], now: float) -> None:
        """Go on with this partition, restored from these facts. Its output has yet to be taken."""
        self.partition, self.open_orders = partition, partition.zone.orders.open
        self._moved, self._stored_revisions = {}, {}
        partition.restore(facts, now)
        if not self._models and (traffic := partition.learnt):
            self._models.append(traffic)

    def _decide(self, now: float) -> None:
        self.partition.advance(now)
        self._collect(self.partition.take())

    def _worker_time(self, moment: float) -> float:
        """When the task's clock shows `moment`."""
        return moment

    def _linger_s(self, to: int, message: Message) -> float:
        """How long, by the worker's clock, a message may wait."""
        raise NotImplementedError

    def _tell(self, output: Output) -> None:
        """Pass on the records for the trips and fleet topics."""
        raise NotImplementedError

    def _collect(self, output: Output, origin_of: OriginOf | None = None) -> None:
        outbox, self.wake_at = self._outbox, 0.0
        if output.changed:
            self._store_changes(output.changed)  # First, since it may refuse them.
        if output.records or output.advice or output.trips or output.drivers:
            outbox.speakers.add(self.index)
        for record in output.records:
            outbox.publish(record)
            if type(record) is Assigned and record.cause_time is not None:
                outbox.cause_times.append(self._worker_time(record.cause_time))
        for advice in output.advice:
            outbox.publish(advice)
        self._tell(output)
        for event, cause in output.dead:
            outbox.refuse(event, cause, self.index, origin_of)
        if output.messages:
            self._queue(output.messages)
        if output.traffic:
            outbox.on_commit.append(partial(self._models.extend, output.traffic))
        if output.counts:
            outbox.counts.update(output.counts)

    def _store_changes(self, changed: dict[StateKey, State | None]) -> None:
        """Encode the changed facts, but for the drivers that have only moved."""
        moved, revisions, due_at = self._moved, self._stored_revisions, self._clock() + POSITIONS_STORED_S
        entries = []
        for key, state in changed.items():
            if type(state) is DriverRecord and revisions.get(key) == state.revision:
                moved[key] = (moved[key][0] if key in moved else due_at, state)
            else:
                entries.append((key, state, fact_entry(self.run, key, state)))
        for key, state, entry in entries:  # Only now, when none has been refused.
            if type(state) is not DriverRecord:
                revisions.pop(key, None)
            else:
                revisions[key] = state.revision
            moved.pop(key, None)
            self._outbox.store(self.index, entry)
        self._outbox.commit_within(CHECKPOINT_S)

    def _queue(self, messages: list[tuple[int, Message]]) -> None:
        outbox, local_s, remote_s = self._outbox, math.inf, math.inf
        for to, message in messages:
            self.messages.setdefault(to, []).append(message)
            seconds = self._linger_s(to, message)
            if to in outbox.local:
                local_s = min(local_s, seconds)
            elif seconds < remote_s:
                remote_s = seconds
        outbox.size += len(messages)
        if min(local_s, remote_s) < math.inf:
            outbox.speakers.add(self.index)
            outbox.commit_within(remote_s)
            outbox.pass_within(local_s)

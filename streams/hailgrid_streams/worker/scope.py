"""One `Partition` with its clock: the live fleet's, or one replay's."""

import math
import time
from collections.abc import Callable, Iterable
from itertools import takewhile
from typing import Any

from hailgrid.model import Assigned, Event, Message
from hailgrid.owners import Output, Partition, State, StateKey, key_of
from hailgrid.owners.messages import DriverCopy, DriverGone, Guest, GuestGone, Moves
from hailgrid.owners.state import DriverRecord
from hailgrid_streams.wire.changelog import fact_entry, start_entry
from hailgrid_streams.wire.formats import Packet, Tally, Tick
from hailgrid_streams.worker.outbox import Origin, Outbox

POSITIONS_WAIT_S = 0.2
GUESTS_WAIT_S = 0.05
CHECKPOINT_S = 1.0
"""Facts and offsets that nobody else has heard of can wait: after a crash their input is simply read again."""
MOVES_STORED_S = 30.0
"""A driver that has only moved is stored this often. Its next position would make up for a crash sooner."""

_WAITS_S: dict[type[Message], float] = {
    Moves: POSITIONS_WAIT_S,
    DriverCopy: POSITIONS_WAIT_S,
    DriverGone: POSITIONS_WAIT_S,
    Guest: GUESTS_WAIT_S,
    GuestGone: GUESTS_WAIT_S,
}
"""How long each kind of message may wait for company. Any other goes at once, and takes these along."""


class Scope:
    """The live fleet: it follows the wall clock, and decides whenever it has work."""

    def __init__(self, index: int, partition: Partition, run: str | None = None) -> None:
        self.index, self.partition, self.run = index, partition, run
        self._speedup, self._offset = 1.0, 0.0
        self._messages: dict[int, list[Any]] = {}
        self._changed: dict[StateKey, State | None] = {}
        self._moved: dict[StateKey, tuple[float, State]] = {}
        """The drivers that have only moved, each with when it is due, soonest first. So few fall due at once."""
        self._stored_terms: dict[StateKey, object] = {}

    def now(self) -> float:
        """The time in this scope."""
        return max(self.partition.now, self._offset + self._speedup * time.time())

    @property
    def deciding(self) -> bool:
        """Whether timers may fire and proposals be made."""
        return True

    def restore(self, facts: list[State], now: float, outbox: Outbox) -> None:
        """Start from what was stored."""
        self.partition.restore(facts, now)
        self._collect(self.partition.take(), outbox)

    def receive(self, batch: list[Any], origin_of: Callable[[Event], Origin], outbox: Outbox) -> None:
        """Take in events or messages."""
        self.partition.receive(batch, self.now())
        output = self.partition.take()
        for event, cause in output.dead:
            outbox.bury_event(event, cause, "the event is well formed, but cannot be true", origin_of(event))
        self._collect(output, outbox)

    def receive_packet(self, packet: Packet, origin: Origin, outbox: Outbox) -> None:
        """Take in another partition's messages."""
        self.receive(packet.messages, lambda event: origin, outbox)

    def advance(self, outbox: Outbox) -> float:
        """Do what is due, and say when by the wall clock there will be more."""
        if not self.deciding:
            return math.inf
        timer, now = self.partition.next_timer(), self.now()
        if timer <= now:
            self._decide(now, outbox)
            timer = self.partition.next_timer()
        return (timer - self._offset) / self._speedup if self._speedup else math.inf

    def packets(self, partitions: Iterable[int]) -> list[tuple[int, Packet]]:
        """Take out the messages that wait for these partitions."""
        return [
            (to, Packet(self.index, self.run, self.partition.now, self.deciding, self._messages.pop(to)))
            for to in sorted(self._messages.keys() & partitions)
        ]

    def pack(self, outbox: Outbox, *, everything: bool) -> None:
        """Encode the waiting messages and changed facts, for the transaction that is about to begin."""
        for to, packet in self.packets(self._messages):
            outbox.send(to, packet)
        now, moved = time.time(), self._moved
        for key, state in self._changed.items():
            if state is None:
                self._stored_terms.pop(key, None)
            elif type(state) is DriverRecord:
                driver = state.driver
                terms = (driver.version, driver.origin, driver.heading, state.zones, state.sends_positions)
                if self._stored_terms.get(key) == terms:
                    moved[key] = (moved[key][0] if key in moved else now + MOVES_STORED_S, state)
                    continue
                self._stored_terms[key] = terms
            moved.pop(key, None)
            outbox.store(self.index, fact_entry(self.run, key, state))
        self._changed = {}
        for key in list(takewhile(lambda key: everything or moved[key][0] <= now, moved)):
            outbox.store(self.index, fact_entry(self.run, key, moved.pop(key)[1]))

    def _decide(self, now: float, outbox: Outbox) -> None:
        self.partition.advance(now)
        self._collect(self.partition.take(), outbox)

    def _collect(self, output: Output, outbox: Outbox) -> None:
        for record in output.records:
            outbox.publish(record)
            if self._speedup and type(record) is Assigned and record.cause_time is not None:
                outbox.causes.append((record.cause_time - self._offset) / self._speedup)
        for advice in output.advice:
            outbox.publish(advice)
        if output.messages:
            self._queue(output.messages, outbox)
        if output.changed:
            self._changed.update(output.changed)
            outbox.commit_within(CHECKPOINT_S)
        if output.counts:
            outbox.counts.update(output.counts)

    def _queue(self, messages: list[tuple[int, Message]], outbox: Outbox) -> None:
        local, waiting = outbox.local, self._messages
        waits_s = [math.inf, math.inf]  # For other workers, and for this one.
        for partition, message in messages:
            waiting.setdefault(partition, []).append(message)
            just_freed = type(message) is DriverCopy and message.freed is not None
            wait_s = 0.0 if just_freed or not self._speedup else _WAITS_S.get(type(message), 0.0)
            if wait_s < waits_s[partition in local]:
                waits_s[partition in local] = wait_s
        outbox.size += len(messages)
        outbox.commit_within(waits_s[False] / max(self._speedup, 1.0))
        outbox.pass_within(waits_s[True] / max(self._speedup, 1.0))


class RunScope(Scope):
    """A replay: its clock follows the ticks, and it counts what it sends and receives."""

    def __init__(self, index: int, partition: Partition, run: str, tally: Tally) -> None:
        super().__init__(index, partition, run)
        self.tally = tally
        self.heard_at = time.monotonic()
        self.stored = False
        """Whether its start has been committed. Until then the replay must not send it events."""
        self.unreported = True
        self._keys: set[StateKey] = set()
        self._speedup, self._offset = 0.0, tally.time
        self._ticked_at = self._decide_until = -math.inf

    @property
    def deciding(self) -> bool:
        return self._speedup > 0 or self.now() <= self._decide_until

    @property
    def awaited(self) -> bool:
        """Whether there is something to report at once. While the clock stands, the replay waits for it."""
        return self.stored and self.unreported and not self._speedup

    def restore(self, facts: list[State], now: float, outbox: Outbox) -> None:
        self.stored = True
        self._keys.update(map(key_of, facts))
        super().restore(facts, now, outbox)

    def tick(self, tick: Tick) -> None:
        """Set the clock. One that runs is set by the tick that was quickest to arrive."""
        self.tally.ticks += 1
        self.heard_at, self.unreported = time.monotonic(), True
        if tick.time < self._ticked_at:
            return
        self._ticked_at = tick.time
        offset = tick.time - tick.speedup * time.time()
        self._offset = max(offset, self._offset) if tick.speedup == self._speedup else offset
        self._speedup = tick.speedup
        self.tally.time = self.now()
        if tick.decide:
            self._decide_until = self.now()

    def receive(self, batch: list[Any], origin_of: Callable[[Event], Origin], outbox: Outbox) -> None:
        began = time.thread_time()
        super().receive(batch, origin_of, outbox)
        self.tally.dispatch_seconds += time.thread_time() - began

    def receive_packet(self, packet: Packet, origin: Origin, outbox: Outbox) -> None:
        self.tally.received[packet.source] += len(packet.messages)
        if not self._speedup:
            self._offset = max(self._offset, packet.time)
            if packet.decide:
                self._decide_until = max(self._decide_until, packet.time)
        super().receive_packet(packet, origin, outbox)

    def _decide(self, now: float, outbox: Outbox) -> None:
        began = time.thread_time()
        super()._decide(now, outbox)
        self.tally.dispatch_seconds += time.thread_time() - began

    def _collect(self, output: Output, outbox: Outbox) -> None:
        super()._collect(output, outbox)
        tally, self.unreported = self.tally, True
        tally.time = max(tally.time, self.partition.now)
        tally.outputs += len(output.records) + len(output.advice) + len(output.dead)
        for partition, _ in output.messages:
            tally.sent[partition] += 1
        for key, state in output.changed.items():
            if state is None:
                self._keys.discard(key)
            else:
                self._keys.add(key)
        for _, cause in output.dead:
            output.counts["dead", cause] += 1
        for (kind, reason), count in output.counts.items():
            by_reason = tally.counts.setdefault(kind, {})
            by_reason[reason] = by_reason.get(reason, 0) + count

    def keys(self) -> set[StateKey]:
        """Every key that it may have stored."""
        return self._keys | self._changed.keys()


def erase_run(index: int, run: str, keys: Iterable[StateKey], outbox: Outbox) -> None:
    """Delete all that a replay has stored."""
    for key in keys:
        outbox.store(index, fact_entry(run, key, None))
    outbox.store(index, start_entry(run, None))
    outbox.commit_within(0.0)

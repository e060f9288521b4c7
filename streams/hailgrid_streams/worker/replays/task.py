"""One replay's task on one partition."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from msgspec.structs import replace

from hailgrid.model import Message
from hailgrid.owners import Output, Partition, State
from hailgrid_streams.wire.formats import Packet, RunCounts, Tick
from hailgrid_streams.worker.linger import linger_s
from hailgrid_streams.worker.outbox import Origin, OriginOf, Outbox
from hailgrid_streams.worker.replays.strides import Held, HeldRecord
from hailgrid_streams.worker.task import CHECKPOINT_S, Task


class ReplayTask(Task):
    """A task whose clock follows a replay's ticks, and which counts what it sends and receives."""

    def __init__(
        self,
        index: int,
        partition: Partition,
        outbox: Outbox,
        run: str,
        counts: RunCounts,
        cpu_s: Callable[[], float],
    ) -> None:
        super().__init__(index, partition, outbox)
        self.run, self.counts, self._cpu_s = run, counts, cpu_s
        self.heard_at = self._clock()
        self.committed = False
        """Whether its start has been committed. Until then the replay must not send it events."""
        self.unreported = True
        self.held = Held()
        self._unhurried = False
        """Whether another stride follows. Output then waits for it, and only what is committed is reported."""
        self._committed_state: tuple[RunCounts, float] | None = None
        self._speedup, self._offset = 0.0, counts.time
        self._ticked_at = self._ran_at = self._decide_until = -math.inf

    @property
    def awaited(self) -> bool:
        """Whether there is something to report at once. While the clock stands, the replay waits for it."""
        return self.committed and self.unreported and not self._speedup

    @property
    def has_work(self) -> bool:
        """Whether its clock stands, and it may decide and has cause to."""
        return not self._speedup and self._may_decide and self.partition.next_timer() <= self.now()

    def on_committed(self) -> None:
        self.committed = True

    def report(self) -> tuple[RunCounts, float] | None:
        """The counts and the next timer, for the replay."""
        self.unreported = False
        return self._committed_state if self._unhurried else (self.counts, self.partition.next_timer())

    def now(self) -> float:
        return max(self.partition.now, self._offset + self._speedup * self._clock())

    def restore(self, facts: list[State]) -> None:
        """Start from the facts in the changelog."""
        self.committed = True
        self._take_over(self.partition, facts, self.now())
        self._collect(self.partition.take())

    def on_tick(self, tick: Tick, origin: Origin) -> None:
        """Take in a tick, or hold it if it belongs to a stride or comes behind one."""
        self.heard_at = self._clock()
        if tick.held or self.held:
            self.held.add(HeldRecord(tick, [], origin))
        else:
            self.held.stride = None
            self._tick(tick, origin)

    def on_events(self, events: list[Any], origin: Origin) -> None:
        """Take in the events that follow a tick in its record, or hold them with it."""
        if self.held.records:
            self.held.records[-1].events.extend(events)
        else:
            self._receive(events, origin)

    def on_packet(self, packet: Packet, origin: Origin) -> None:
        """Take in another partition's messages, or hold them if their worker is a stride ahead."""
        in_process, held = origin[2] < 0, self.held
        if not in_process and (held.packets or (held.stride and packet.time > self.now())):
            held.packets.append((packet, origin))
        else:
            self._receive_packet(packet, origin)

    def play_held(self, now: float) -> None:
        """Move the standing clock to one step of a stride, and take in what has been held for it."""
        if not self._speedup:
            self._offset = self.counts.time = max(self.now(), now)
            self._decide_until = max(self._decide_until, now)
        for record in self.held.take_records(now):
            self._tick(record.tick, record.origin)
            if record.events:
                self._receive(record.events, record.origin)
        for packet, origin in self.held.take_packets(now):
            self._receive_packet(packet, origin)

    def flush(self, *, everything: bool) -> None:
        """Encode the waiting messages, and the drivers that have only moved: with `everything`, all of those."""
        for to, packet in self.take_packets(self.messages):
            self._outbox.send(to, packet)
        self.store_moved(math.inf if everything else self._clock())
        if self._unhurried:
            counts = self.counts
            by_kind = {kind: dict(by_reason) for kind, by_reason in counts.counts.items()}
            counts = replace(counts, sent=[*counts.sent], received=[*counts.received], counts=by_kind)
            self._outbox.on_commit.append(partial(self._note_commit, counts, self.partition.next_timer()))

    def _note_commit(self, counts: RunCounts, next_timer: float) -> None:
        self._committed_state, self.unreported = (counts, next_timer), True

    def _tick(self, tick: Tick, origin: Origin) -> None:
        """Set the clock. One that runs is set by the tick that was quickest to arrive.

        While it runs, the ticks on the drivers topic tell how far that has been read.
        """
        self.counts.ticks += 1
        if tick.stride or (self._unhurried and not tick.held):
            self._unhurried, self._committed_state = bool(tick.stride and tick.stride.followed), None
            self._outbox.commit_within(0.0)
        self.unreported = not self._unhurried
        partition = self.partition
        if tick.speedup and tick.time >= self._ticked_at:
            self._ran_at = tick.time
            if partition.read_up_to == math.inf:
                partition.read_up_to = self.counts.time
        if origin[0] == self._outbox.topics.drivers:
            stands = not tick.speedup and tick.time > self._ran_at
            partition.read_up_to = math.inf if stands else max(partition.read_up_to, tick.time)
        if tick.time < self._ticked_at:
            return
        self._ticked_at = tick.time
        offset = tick.time - tick.speedup * self._clock()
        self._offset = max(offset, self._offset) if tick.speedup == self._speedup else offset
        self._speedup = tick.speedup
        partition.backdate(not tick.speedup)
        self.counts.time = self.now()
        if tick.decide:
            self._decide_until = self.now()

    def _receive(self, batch: list[Any], origin: Origin) -> None:
        began = self._cpu_s()
        self.partition.receive(batch, self.now())
        self._collect(self.partition.take(), lambda event: origin)
        self.counts.dispatch_seconds += self._cpu_s() - began

    def _receive_packet(self, packet: Packet, origin: Origin) -> None:
        """While the clock stands, the packet's own clock moves it."""
        self.counts.received[packet.source] += len(packet.messages)
        if not self._speedup:
            self._offset = max(self._offset, packet.time)
            if packet.decide:
                self._decide_until = max(self._decide_until, packet.time)
        self._receive(packet.messages, origin)

    def advance(self) -> float:
        return super().advance() if self._may_decide else math.inf

    def take_packets(self, partitions: Iterable[int]) -> list[tuple[int, Packet]]:
        """Remove and return the messages that wait for these partitions."""
        return [
            (to, Packet(self.index, self.run, self.partition.now, self._may_decide, self.messages.pop(to)))
            for to in sorted(self.messages.keys() & partitions)
        ]

    @property
    def _may_decide(self) -> bool:
        return self._speedup > 0 or self.now() <= self._decide_until

    def _decide(self, now: float) -> None:
        began = self._cpu_s()
        super()._decide(now)
        self.counts.dispatch_seconds += self._cpu_s() - began

    def _worker_time(self, moment: float) -> float:
        return (moment - self._offset) / self._speedup if self._speedup else math.inf

    def _linger_s(self, to: int, message: Message) -> float:
        return linger_s(message, self.partition) / max(self._speedup, 1.0) if self._speedup else 0.0

    def _tell(self, output: Output) -> None:
        """What cannot be written is dropped."""
        for trip in output.trips:
            self._outbox.tell("trips", trip.order_id, trip)
        for driver_id, record in output.drivers.items():
            self._outbox.tell("fleet", f"{self.run}/{driver_id}", record)

    def _collect(self, output: Output, origin_of: OriginOf | None = None) -> None:
        outbox, counts, due_at = self._outbox, self.counts, self._outbox.due_at
        super()._collect(output, origin_of)
        if not self._unhurried:
            self.unreported = True
        elif outbox.due_at < due_at:
            outbox.due_at = due_at
            outbox.commit_within(CHECKPOINT_S)
        counts.time = max(counts.time, self.partition.now)
        counts.outputs += len(output.records) + len(output.advice) + len(output.dead)
        counts.trips += len(output.trips)
        for partition, _ in output.messages:
            counts.sent[partition] += 1
        for _, cause in output.dead:
            output.counts["dead", cause] += 1
        for (kind, reason), count in output.counts.items():
            by_reason = counts.counts.setdefault(kind, {})
            by_reason[reason] = by_reason.get(reason, 0) + count

"""Carries messages and watermarks between partitions: in memory within a worker, and else in its transactions."""

import math
from collections.abc import Mapping
from typing import Any

from hailgrid_streams.wire.formats import Packet, Watermark
from hailgrid_streams.worker.batching import Joined, merged
from hailgrid_streams.worker.live_task import LiveTask
from hailgrid_streams.worker.outbox import Origin, Outbox
from hailgrid_streams.worker.replays import Replays
from hailgrid_streams.worker.watermarks import INTERVAL_S, Watermarks


class Exchange:
    """Collects the messages that wait in a worker's tasks, as one packet for each partition."""

    def __init__(
        self, tasks: Mapping[int, LiveTask], replays: Replays, outbox: Outbox, watermarks: Watermarks
    ) -> None:
        self._tasks, self._replays, self._outbox, self._watermarks = tasks, replays, outbox, watermarks

    def deliver(self, record: Packet | Watermark, origin: Origin) -> None:
        """Give a partition what was sent to it, by the broker or not."""
        task = self._tasks[origin[1]]
        if isinstance(record, Packet):
            task.receive_messages(record.messages, lambda message: origin)
        else:
            task.hear_up_to(self._watermarks.receive(task.index, record))

    def pass_local(self) -> None:
        """Deliver the messages between the worker's own partitions, and those that answer them."""
        while self._outbox.local_due_at < math.inf:
            self._outbox.local_due_at = math.inf
            self._hand_over(with_positions=False)
            self._replays.pass_local()

    def send_remote(self, *, with_positions: bool) -> bool:
        """Put the messages for other workers in the outbox. Says whether there were any."""
        packets = self._packets(local=False, with_positions=with_positions)
        for to, packet in packets:
            self._outbox.send(to, packet)
        return bool(packets)

    def send_positions(self) -> None:
        """Send all that waits, even to the partitions for which that is only positions."""
        self._outbox.positions_due_at = math.inf
        self._hand_over(with_positions=True)
        self.pass_local()
        if self.send_remote(with_positions=True):
            self._outbox.commit_within(0.0)

    def send_watermark(self, internal: Mapping[int, int], drivers: Mapping[int, int]) -> None:
        """Tell how far the drivers topic has been read here, behind all that has been forwarded.

        The arguments give the offset up to which each partition of those two topics has had its effect.
        """
        outbox, watermarks = self._outbox, self._watermarks
        watermarks.due_at = outbox.clock() + INTERVAL_S
        if heard_up_to := watermarks.catch_up(internal):
            for task in self._tasks.values():
                task.hear_up_to(heard_up_to)
        if not (watermark := watermarks.own(drivers)).time:
            return
        self.pass_local()
        self.send_positions()  # They share its transaction.
        for zone in watermarks.targets(outbox.local):
            if zone in outbox.local:
                self.deliver(watermark, (outbox.topics.internal, zone, -1))
            else:
                outbox.send_watermark(zone, watermark)
                outbox.commit_within(0.0)

    def _hand_over(self, *, with_positions: bool) -> None:
        for to, packet in self._packets(local=True, with_positions=with_positions):
            self._outbox.counts["messages", "sent"] += len(packet.messages)
            self.deliver(packet, (self._outbox.topics.internal, to, -1))

    def _packets(self, *, local: bool, with_positions: bool) -> list[tuple[int, Packet]]:
        """Take the messages for the worker's own partitions, or for the others. Nobody heeds such a packet's source."""
        queues: dict[int, list[list[Any]]] = {}
        own = self._outbox.local
        for task in self._tasks.values():
            for to in list(task.messages if with_positions else task.urgent):
                if (to in own) == local:
                    queues.setdefault(to, []).append(task.messages.pop(to))
                    task.urgent.discard(to)
        source, now, joined = next(iter(self._tasks), 0), self._outbox.clock(), Joined()
        return [(to, Packet(source, None, now, True, merged(queues[to], joined))) for to in sorted(queues)]

"""The partitions that commit together. Messages between them never leave the process."""

import math
import time
from collections.abc import Callable, Iterable, Mapping

from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_streams.connection import Topics
from hailgrid_streams.wire.formats import Cluster
from hailgrid_streams.worker.host import Delivery, Host
from hailgrid_streams.worker.outbox import Batch, Outbox

TURN_S = 0.05
"""Under overload one decision brings on the next without end. After this long, commits and input get their turn."""


class Team:
    """`feed` it, let it `advance`, and commit what you `take`. It does no I/O."""

    def __init__(
        self,
        topics: Topics,
        cluster: Cluster,
        travel: Travel,
        travel_for: Callable[[Settings], Travel | None],
    ) -> None:
        self.hosts: dict[int, Host] = {}
        self.outbox = Outbox(topics, cluster.output_partitions)
        self._arguments = topics, cluster, travel, travel_for

    def add(self, index: int, kept: Host | None = None) -> Host:
        """A partition that has yet to be restored, or one that an earlier team left with nothing uncommitted."""
        self.hosts[index] = host = kept or Host(index, self.outbox, *self._arguments)
        host.outbox = self.outbox
        return host

    def join_up(self, backlog: Mapping[int, Delivery]) -> None:
        """From now on, pass messages directly. They keep their order only if `backlog` has all earlier ones."""
        self.outbox.local = frozenset(self.hosts)
        self.feed(backlog.values())
        self._pass_local()

    def feed(self, deliveries: Iterable[Delivery]) -> None:
        """Take in records."""
        for delivery in deliveries:
            if host := self.hosts.get(delivery.partition):
                host.feed(delivery)

    def advance(self) -> float:
        """Decide on all that has come, fire the timers, and say when by the wall clock to call again."""
        outbox, stop_at = self.outbox, time.time() + TURN_S
        while True:
            if outbox.local_due_at <= time.time():
                self._pass_local()
            wake_at = min((host.advance() for host in self.hosts.values()), default=math.inf)
            if outbox.local_due_at > 0 or time.time() > stop_at:
                return min(wake_at, outbox.local_due_at)

    def take(self, *, everything: bool = False) -> Batch:
        """All that has been decided so far, with the offsets of the input that it accounts for."""
        self._pass_local()
        for host in self.hosts.values():
            host.pack(everything=everything)
        return self.outbox.take()

    def _pass_local(self) -> None:
        outbox = self.outbox
        while outbox.local_due_at < math.inf:
            outbox.local_due_at = math.inf
            for to, packet in [each for host in self.hosts.values() for each in host.local_packets()]:
                outbox.counts["messages", "sent"] += len(packet.messages)
                self.hosts[to].feed_packet(packet, -1)

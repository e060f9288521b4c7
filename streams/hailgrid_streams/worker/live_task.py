"""The live fleet's task, which no error in deciding can stop.

Deciding is done in steps, and a step counts only if it ends well: then its output goes to the outbox, and its facts
to the store. After an error, `Quarantine` sets the cause aside, and the partition is built again from the store, as
if it had crashed just before that step. The worker's other partitions are not touched.
"""

import logging
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from aiokafka import TopicPartition

from hailgrid.candidates.commons import Commons
from hailgrid.grid import Grid
from hailgrid.model import Message
from hailgrid.owners import Output, Partition, State
from hailgrid.owners.protocol.messages import IdlePositions
from hailgrid.owners.protocol.output import Context
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_streams.json_logs import log
from hailgrid_streams.wire.changelog import read_state
from hailgrid_streams.wire.formats import Told, encode
from hailgrid_streams.worker.linger import LIVE_POSITIONS_LINGER_S, linger_s, only_positions
from hailgrid_streams.worker.outbox import OriginOf, Outbox
from hailgrid_streams.worker.quarantine import Quarantine
from hailgrid_streams.worker.step_limit import StepTooLong, step_limit
from hailgrid_streams.worker.task import Task
from hailgrid_streams.worker.teller import Teller
from hailgrid_streams.worker.trials import Trials

UNEXPLAINED_REST_S = 1.0
"""How long a partition rests after its zone has raised an error whose cause was not found."""

_MANY_POSITIONS = 400
"""After so many positions a zone tells its policy, so that the next order need not wait for that."""


class LiveTask(Task):
    """A task that survives its partition's errors. Call `restore` first.

    `offsets` gives the offset that the partition has reached on each input topic, for the log.
    """

    def __init__(
        self,
        index: int,
        grid: Grid,
        settings: Settings,
        travel: Travel,
        outbox: Outbox,
        offsets: Callable[[], dict[TopicPartition, int]],
        told: Told | None,
        commons: Commons,
    ) -> None:
        self._new_partition = partial(Partition, index, grid, settings, travel, stepwise=True)
        super().__init__(index, self._new_partition(fallback=True), outbox)
        self.partition.read_up_to = 0.0
        new_context = partial(Context, index, grid, settings, travel, None)
        self.quarantine = Quarantine(index, outbox, new_context, self._keep, self.now, offsets)
        self.teller = Teller(index, outbox, told)
        self.urgent: set[int] = set()
        """The partitions for which a message waits that is more than a position."""
        self.rests_until = 0.0
        """After an error it rests for as long as that has cost, which leaves time for other partitions."""
        self._trials = Trials(partial(self._new_partition, fallback=True), self._store, self.now)
        self._commons = commons
        self._own: list[Message] = []
        self._failed_at = math.inf
        self._positions_heard = 0

    def restore(self, facts: list[State]) -> None:
        """Start from these facts, which are those of the store."""
        if self._step(partial(self._start, facts)):
            self._rebuild()
        self._receive_own()

    def receive_events(self, events: list[Any], origin_of: OriginOf) -> int:
        """Take in public events, and say how many. It stops after one that had to be set aside."""
        count = len(events)
        if not self._receive_together(events, origin_of):
            failed = (n for n, event in enumerate(events, 1) if not self._receive_one(event, origin_of))
            count = next(failed, count)
        self._receive_own(origin_of)
        return count

    def receive_messages(self, messages: list[Any], origin_of: OriginOf) -> None:
        """Take in a packet from another partition."""
        self._receive_all(messages, origin_of)
        self._receive_own(origin_of)
        self._positions_heard += sum(len(each.driver_ids) for each in messages if type(each) is IdlePositions)
        if self._positions_heard >= _MANY_POSITIONS:
            self._positions_heard = 0
            self.partition.zone.catch_up_soon()

    def hear_up_to(self, time: float) -> None:
        """Move the partition's watermark on."""
        self.partition.read_up_to, self.wake_at = max(self.partition.read_up_to, time), 0.0

    def catch_up(self, away_s: float) -> None:
        """Let the partition decide again, as `Partition.catch_up` does."""
        if error := self._step(partial(self.partition.catch_up, away_s=away_s)):
            if not self.quarantine.named_fact(error, self.partition):
                self.quarantine.report("unexplained", error)
            self._rebuild()
        self._receive_own()

    def retell(self) -> None:
        """Do as `Teller.retell`. That changes nothing in the partition, so an error does not spoil it."""
        try:
            self.teller.retell(self.partition, self.now())
        except Exception as error:
            self.partition.take()
            self.quarantine.report("unexplained", error)

    def advance(self) -> float:
        now = self._clock()
        if now >= self.quarantine.retry_at:
            log(logging.INFO, "trying_again", partition=self.index)
            self.quarantine.release()
            self._rebuild()
            self._receive_own()
        due_at = super().advance() if now >= self.rests_until else self.rests_until
        self.wake_at = min(max(self.wake_at, self.rests_until), self.quarantine.retry_at)
        return min(max(due_at, self.rests_until), self.quarantine.retry_at)

    def _linger_s(self, to: int, message: Message) -> float:
        """Positions bring no transaction forward. They leave when all of the worker's are due."""
        if not only_positions(message, self.partition.now):
            self.urgent.add(to)
            return linger_s(message, self.partition)
        if self._outbox.positions_due_at == math.inf:
            self._outbox.positions_due_at = self._clock() + LIVE_POSITIONS_LINGER_S
        return math.inf

    def _decide(self, now: float) -> None:
        if error := self._step(self.partition.advance):
            if not self.quarantine.named_fact(error, self.partition):
                found = self._trials.of_decision(self.partition)
                if not self.quarantine.decision(error, *found):
                    self.rests_until = self._clock() + UNEXPLAINED_REST_S
            self._rebuild()
        self._receive_own()

    def _tell(self, output: Output) -> None:
        self.teller.tell(output)

    def _step(self, work: Callable[[float], None], origin_of: OriginOf | None = None) -> BaseException | None:
        """Do one thing now, and keep what came of it. If that raises, give the error: the partition is spoilt."""
        try:
            with step_limit:
                work(self.now())
            self._keep(self.partition.take(), origin_of)
        except (Exception, StepTooLong) as error:
            self._failed_at = min(self._failed_at, self._clock())
            return error
        return None

    def _keep(self, output: Output, origin_of: OriginOf | None = None) -> None:
        """Keep all of an output, or raise an error and keep none."""
        sent = [message for _, message in output.messages if type(message) is not IdlePositions]
        encode((output.records, output.advice, output.trips, output.drivers, output.dead, sent))
        self._collect(output, origin_of)
        self._own += output.own

    def _receive_own(self, origin_of: OriginOf | None = None) -> None:
        """Pass messages between the partition's zone and its shard, until they have no more to say."""
        while self._own:
            messages, self._own = self._own, []
            self._receive_all(messages, origin_of)

    def _receive_all(self, messages: list[Any], origin_of: OriginOf | None) -> None:
        if self.quarantine.must_screen(messages) or not self._receive_together(messages, origin_of):
            for message in messages:
                self._receive_one(message, origin_of)

    def _receive_together(self, batch: list[Any], origin_of: OriginOf | None) -> bool:
        """Say whether it went well. If not, it is as if none of them had come."""
        if error := self._step(partial(self.partition.receive, batch), origin_of):
            self.quarantine.report("step", error)
            self._rebuild()
        return error is None

    def _receive_one(self, message: Message, origin_of: OriginOf | None) -> bool:
        """Say whether it went well. If not, it has been set aside."""
        quarantine, error = self.quarantine, None
        if quarantine.turns_away(message):
            return False
        if not quarantine.has_failed_before(message):
            while error := self._step(partial(self.partition.receive, [message]), origin_of):
                if not quarantine.named_fact(error, self.partition):
                    break
                self._rebuild()
            else:
                return True
        quarantine.message(message, error, origin_of(message) if origin_of else None)
        self._rebuild()
        return False

    def _rebuild(self) -> None:
        """Replace the partition by one that is restored from the store."""
        while error := self._step(partial(self._start, map(read_state, self._store.of_run(None).values()))):
            if not self.quarantine.named_fact(error, self.partition):
                self.quarantine.restore(error, self._trials.of_restore())
        if self._failed_at < math.inf:
            now = self._clock()
            self.rests_until, self._failed_at = max(self.rests_until, now) + now - self._failed_at, math.inf

    def _start(self, facts: Iterable[State], now: float) -> None:
        old, new = (
            self.partition,
            self._new_partition(fallback=self.quarantine.fallback, commons=self._commons),
        )
        new.read_up_to, new.paused = old.read_up_to, old.paused
        if old.catching_up:
            new.fall_behind()
        self._take_over(new, list(facts), now)

"""A cluster of workers for the seeded `World`, and the mishaps that befall it."""

import asyncio
import itertools
import logging
import math
import random
from collections import Counter, defaultdict
from contextlib import ExitStack, suppress
from types import SimpleNamespace
from unittest import mock

from hailgrid.model import OrderEvent
from hailgrid.owners import Output, owner_of
from hailgrid.travel import open_travel
from hailgrid_streams.control import pausing, take_lease
from hailgrid_streams.repartition import carry_over
from hailgrid_streams.transactions import BROKER_ERRORS
from hailgrid_streams.wire import formats
from tests.support.brokerless.audit import Audit
from tests.support.brokerless.clients import STEPS, connected
from tests.support.brokerless.group import CONNECTION, TOPICS, Group, InstantWarmer, Worker
from tests.support.brokerless.kafka import Kafka
from tests.support.brokerless.timeline import Process, Timeline
from tests.support.brokerless.tracers import JUNK, Tracers
from tests.support.protocol.cluster import Commit

TRAPS = [*itertools.product(STEPS, ("kill", "freeze", "fail")), ("commit", "retry")]
"""A step, and what befalls the next process to reach it."""
MISHAPS = "trap", "kill", "freeze", "cut", "stop", "join", "rebalance", "lag", "compact", "repartition"
SETTLE_S = 60.0
"""Once the mishaps end, the workers must have taken over and read everything within this time."""

_WEIGHTS = 12, 1, 1, 2, 1, 2, 2, 2, 2, 0.5
_MOST_WORKERS = 3
_LONGEST_PLAYED_S = 10.0
"""Idle workers cost as much to play as busy ones, so most longer waits pass as an outage."""
_SMALL_LIMITS = {
    "generation.MAX_BACKLOG": 2,
    "generation.MAX_PENDING": 10,
    "inbox.EVENTS_AT_ONCE": 1,
    "outbox.MAX_PACKET_BYTES": 300,
    "processor.FULL": 3,
    "processor.MAX_ADVANCE_S": 0.0,
    "store.LEAST_SPAN": 10,
}
"""No run is large enough to reach the worker's own limits, so each lowers some of them."""

_logger = logging.getLogger("hailgrid")


class Workers:
    """A `protocol.cluster.Cluster`. Its patches last until `stack` is closed."""

    def __init__(self, setup, on_commit, seed, stack: ExitStack):
        self._chance = chance = random.Random(f"workers/{seed}")
        self._setup, self._on_commit = setup, on_commit
        self._timeline, usual_delay_s = Timeline(setup.start), chance.choice([0.0003, 0.002, 0.01])
        self._tracers = Tracers(chance)
        self.audit = Audit(setup.grid, self._tracers, on_commit)
        self.kafka = Kafka(
            self._timeline, lambda: chance.expovariate(1 / usual_delay_s), self.audit.on_commit
        )
        self.met = Counter()
        """The mishaps that have come about."""
        self._group = Group(self.kafka, chance, setup.grid.zones)
        self._processes, self._numbers = [], itertools.count(1)
        self._rate = chance.choice([0.03, 0.08, 0.15])
        self._weights = [weight * chance.choice([0.1, 1, 1, 3]) for weight in _WEIGHTS]
        self._trap, self._unsent, self._is_calm = None, defaultdict(list), False
        stack.enter_context(connected(self.kafka, self._at_step))
        for name, stand_in in self._stand_ins().items():
            stack.enter_context(mock.patch(f"hailgrid_streams.{name}", stand_in))
        stack.callback(self._close)
        cluster = formats.Cluster(1, setup.grid.spec, setup.settings, setup.grid.spec, 1)
        self.kafka.append((TOPICS.control, 0), [(b"cluster", formats.encode(cluster))])
        self._start(chance.randint(1, _MOST_WORKERS))

    @property
    def now(self):
        return self._timeline.now

    @now.setter
    def now(self, end):
        seconds = end - self.now
        if seconds > _LONGEST_PLAYED_S and (seconds > 60 or self._chance.random() < 0.8):
            self._be_away(self._chance.choice(["stop", "kill", "freeze"]), end)
        self._play_until(end)
        if self._is_calm:
            self._settle()

    def send(self, event, astray=None):
        """The events for one partition that are sent together share a record, which may have junk in it too."""
        topic = TOPICS.orders if isinstance(event, OrderEvent) else TOPICS.drivers
        index = owner_of(event, self.audit.grid) if astray is None else astray % self._group.partitions
        self._unsent[topic, index] += [event, JUNK] if self._chance.random() < 0.2 else [event]

    def stir(self, chance):
        self._is_calm = False
        if chance.random() < self._rate:
            self._befall(*chance.choices(MISHAPS, self._weights))
        if tracers := self._tracers.some(self.now):
            self._unsent[TOPICS.drivers, chance.randrange(self._group.partitions)] += tracers
        if chance.random() < 0.02:
            self._timeline.reading_s = chance.choice([1e-6, 1e-6, 2e-4])
        self._play_until(self.now + chance.expovariate(100) * chance.choice([0, 1, 1, 10]))

    def run_until(self, end):
        """It ends a little after `end`, when all is committed."""
        self._trap, self._timeline.reading_s, self._group.unfetched_until = None, 1e-6, {}
        self._is_calm = True
        self._settle()
        if end > self.now + _LONGEST_PLAYED_S:
            self._be_away("stop", end)
        self._play_until(end)
        self._settle()
        self._on_commit(Commit(self.now, Output(), {}, self.live()))

    def live(self):
        tasks = [task for each in self._processors() for task in each.tasks.values()]
        return {task.index: task.partition for task in tasks if task.index < self.audit.grid.zones}

    def _stand_ins(self):
        limits = {f"worker.{name}": low for name, low in _SMALL_LIMITS.items() if self._chance.random() < 0.4}
        return limits | {
            "control.random": self._chance,
            "worker.generation.uuid4": lambda: SimpleNamespace(hex=self._chance.randbytes(16).hex()),
            "worker.member.Warmer": InstantWarmer,
            "worker.topic_gate.in_background": asyncio.to_thread,
            "worker.topic_gate.writable_topics": lambda *_: {"trips": "1", "fleet": "1"},
            "worker.topic_gate.MAX_FAILURES": math.inf,  # The checks need every trip, so none may be withheld.
        }

    def _workers(self):
        return [each for each in self._processes if isinstance(each, Worker) and not each.is_dead]

    def _processors(self):
        return [each.member.processor for each in self._workers() if each.member and each.member.processor]

    def _start(self, count):
        for _ in range(count):
            self._processes.append(Worker(f"w{next(self._numbers)}", self.kafka, self._group, self._chance))

    def _play_until(self, end):
        for tp, items in self._unsent.items():
            offset = self.kafka.append(tp, [(None, formats.encode(items))])
            self._tracers.on_record(tp, offset, items)
        self._unsent.clear()
        self._timeline.run_until(end)

    def _be_away(self, how, end):
        workers = self._workers()
        for worker in workers:
            self._strike(worker, how, end)
        self._play_until(end)
        self._befall("compact")
        self._start(0 if how == "freeze" and workers else self._chance.randint(1, _MOST_WORKERS))

    def _befall(self, mishap):
        chance, workers = self._chance, self._workers()
        if mishap == "trap":
            self._trap = chance.choice(TRAPS)
            return
        if mishap == "join" or not workers:
            self._note("join")
            self._start(len(workers) < _MOST_WORKERS)
        elif mishap == "rebalance":
            self._note(mishap)
            self._group.rebalance()
        elif mishap == "lag":
            self._note(mishap)
            topic, until = chance.choice(TOPICS.inputs), self.now + chance.choice([0.5, 2.0, 8.0])
            self._group.unfetched_until |= {
                (topic, n): until for n in range(self._group.partitions) if chance.random() < 0.7
            }
        elif mishap == "compact":
            self._note(mishap)
            for (topic, _), log in self.kafka.logs.items():
                if topic in (TOPICS.changelog, TOPICS.claims, TOPICS.control):
                    log.compact(chance.choice([log.end, chance.randint(0, log.end)]), self.now)
        elif mishap == "repartition":
            self._processes.append(command := Process(self._timeline, "repartition"))
            command.start(self._repartition(command, chance.choice(self._setup.grids)))
        else:
            self._strike(chance.choice(workers), mishap)

    def _at_step(self, step):
        if self._trap is None or self._trap[0] != step or self._chance.random() < 0.4:
            return None
        (_, mishap), self._trap = self._trap, None
        self._strike(asyncio.get_running_loop(), mishap, step=step)
        return mishap

    def _strike(self, process, mishap, until=None, step=None):
        """Without `until`, it lasts about as long as the group takes to notice. One that has gone is then replaced."""
        self._note(f"{mishap} at {step}" if step else mishap, process.name)
        if until is None:
            until = self.now + self._group.session_s * self._chance.uniform(0.5, 1.5) + self._chance.random()
            if mishap in ("kill", "stop"):
                self.kafka.process.call_at(until, lambda: self._start(len(self._workers()) < 2))
        if mishap == "stop":
            process.stop()
        elif mishap == "kill":
            process.kill()
            self._group.miss(process, math.inf)
        elif mishap in ("freeze", "cut"):
            setattr(process, "frozen_until" if mishap == "freeze" else "cut_until", until)
            self._group.miss(process, until)

    def _note(self, mishap, name=None):
        self.met[mishap] += 1
        _logger.info(mishap, extra={"fields": {"process": name} if name else {}})

    async def _repartition(self, command, grid):
        """As `hailgrid repartition` does, once it has added the partitions."""
        group, travel = self._group, open_travel(self._setup.settings)
        if grid.zones > group.partitions:
            group.partitions = grid.zones
            group.rebalance()
        partitions = group.partitions
        with suppress(*BROKER_ERRORS):
            async with take_lease(CONNECTION) as lease:
                old = lease.editable(lease.cluster)
                async with pausing(CONNECTION, lease, old, 3.0):
                    await carry_over(
                        CONNECTION, lease, old, partitions, grid.zones, grid, travel, command.time
                    )
                self._note("repartition")
        command.kill()

    def _settle(self):
        deadline = self.now + SETTLE_S
        self._play_until(self.now)
        while unsettled := self._unsettled():
            assert self.now < deadline, f"{SETTLE_S:g} s after the last mishap, {unsettled}"
            self._start(not self._workers())
            self._play_until(self.now + 0.07)

    def _unsettled(self):
        """What has yet to happen, if anything."""
        self._processes = [each for each in self._processes if not each.is_dead]
        workers, processors, group = self._workers(), self._processors(), self._group
        if workers != self._processes or any(
            each.is_stopping or each.frozen_until > self.now for each in workers
        ):
            return "a process has yet to end or to wake"
        if (
            not group.is_stable
            or set(workers) != group.shares.keys()
            or {w.round for w in workers} != {group.round}
        ):
            return "the group is rebalancing"
        if sorted(index for each in processors for index in each.tasks) != list(range(group.partitions)):
            return "a partition does not run"
        if any(
            each.member._generation._committing_since < math.inf for each in workers if each.member.processor
        ):
            return "a commit is under way"
        for processor in processors:
            if any(box or box.next_offset < self.kafka.logs[tp].end for tp, box in processor.inboxes.items()):
                return "input is unread"
            if processor.outbox.writes or any(store._unwritten for store in processor.outbox.stores.values()):
                return "output is unwritten"
            if any(t.messages or t.partition.catching_up or not t.wake_at for t in processor.tasks.values()):
                return "a partition has work left"
        return None

    def _close(self):
        """After a failure too, no task may be left pending."""
        self.kafka.process.frozen_until = math.inf
        for _ in range(3):
            for process in self._processes:
                process.kill()
            with suppress(Exception):
                self._timeline.run_until(self.now + 1)

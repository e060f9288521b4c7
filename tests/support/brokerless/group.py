"""Workers and their consumer group. This stands in for Faust; all from `GroupMember` down is the product's."""

import asyncio

from hailgrid.travel import open_travel
from hailgrid_streams.clock import Clock
from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import Fetched
from hailgrid_streams.worker.assignor import share_out
from hailgrid_streams.worker.background import follow_control
from hailgrid_streams.worker.fetch_sessions import Answer
from hailgrid_streams.worker.member import GroupMember
from hailgrid_streams.worker.options import WorkerOptions
from hailgrid_streams.worker.overrides import Fetch
from hailgrid_streams.worker.warm_up import Warmer
from tests.support.brokerless.clients import ask
from tests.support.brokerless.timeline import Machine, Process

CONNECTION = Connection()
TOPICS = CONNECTION.topics

_IDLE_FETCH_S = 0.5


class InstantWarmer(Warmer):
    """It uses no thread, and leaves kernels to be compiled when they are called."""

    def if_ready(self, settings):
        return open_travel(settings)


class Group:
    """Kafka's eager protocol: all members give their partitions up, and the new shares wait for the last of them."""

    def __init__(self, kafka, chance, partitions):
        self.partitions, self.session_s = partitions, chance.choice([0.2, 1.0, 3.0])
        self.shares, self.round = {}, 0
        """Each member's partitions, and how often they have been dealt."""
        self.unfetched_until = {}
        """The logs whose leaders are slow, each with when its records come again."""
        self._kafka, self._chance, self._joined = kafka, chance, None

    @property
    def is_stable(self):
        return self._joined is None

    def join(self, worker, answer):
        self.shares.setdefault(worker, [])
        self.rebalance()
        self._joined[worker] = answer
        self._deal_if_all_joined()

    def leave(self, worker):
        if worker in self.shares:
            del self.shares[worker]
            self.rebalance()
            worker.hear_of_rebalance(self.round)
            if answer := self._joined.pop(worker, None):
                answer(self.round, None)
            self._deal_if_all_joined()

    def miss(self, worker, until):
        """The worker sends no heartbeat before this time."""
        if self._kafka.process.time() + self.session_s < until:
            self._kafka.process.call_later(self.session_s, self.leave, worker)

    def rebalance(self):
        if self._joined is None:
            self._joined = {}
            for worker in self.shares:
                worker.hear_of_rebalance(self.round)

    def _deal_if_all_joined(self):
        """Shares are sticky, but now and then the members are taken to hold each other's."""
        if self._joined.keys() == self.shares.keys():
            joined, self._joined, self.round = self._joined, None, self.round + 1
            held = list(self.shares.values())
            if self._chance.random() < 0.3:
                self._chance.shuffle(held)
            held = {worker.name: share for worker, share in zip(self.shares, held, strict=True)}
            dealt = share_out(self.partitions, self.partitions, held) if held else {}
            for worker, answer in joined.items():
                self.shares[worker] = dealt[worker.name]
                answer(self.round, dealt[worker.name])


class Worker(Process):
    def __init__(self, name, kafka, group, chance):
        super().__init__(kafka.process.timeline, name)
        self.member, self.round, self.is_stopping = None, 0, False
        self.cut_until = 0.0
        """Until then it cannot reach the group, but reads and writes as before."""
        self._kafka, self._group, self._chance = kafka, group, chance
        self._must_join = asyncio.Event()
        self.start(self._live())

    def stop(self):
        """As on SIGTERM."""

        async def leave():
            if self.member:
                await self.member.close()
            self.kill()
            self._kafka.process.call_later(self._kafka.delay_s(), self._group.leave, self)

        self.is_stopping = True
        self.start(leave())

    def hear_of_rebalance(self, ended_round):
        heartbeat_at = max(self.time() + self._chance.uniform(0, self._group.session_s / 8), self.cut_until)
        self.call_at(heartbeat_at, self._on_heartbeat, ended_round)

    def _on_heartbeat(self, ended_round):
        if self.round <= ended_round:
            self._must_join.set()

    async def _live(self):
        clock = Clock(Machine(self.timeline, slow_s=self._chance.choice([0.0, 0.0, 0.3])))
        self.member = member = GroupMember(self.name, CONNECTION, WorkerOptions(), clock)
        member.rejoin = self._must_join.set
        for work in (follow_control(member), self._stay_in_group(), self._fetch()):
            self.start(work)
        raise await member.failure

    async def _stay_in_group(self):
        while True:
            await self.member.on_revoked()
            dealt = asyncio.Queue()
            await ask(
                self._kafka,
                lambda: self.is_dead or self._group.join(self, lambda *answer: dealt.put_nowait(answer)),  # noqa: B023
                not_before=self.cut_until,
            )
            self.round, share = await dealt.get()
            if share is not None:
                self._must_join.clear()
                if (
                    self._group.round > self.round
                    or not self._group.is_stable
                    or self not in self._group.shares
                ):
                    self.hear_of_rebalance(self.round)
                self.member.on_assigned(set(share))
                await self._must_join.wait()

    async def _fetch(self):
        """A fetch may have only a few records. Some reach the worker late, twice or never."""
        member, chance = self.member, self._chance
        while True:
            if not (positions := await member.positions()):
                await asyncio.sleep(0.03)
                continue
            fetched, ends = await self._poll(positions, chance.choice([1, 3, 1000, 1000]))
            now = member.clock.steady()
            fetch = Fetch(fetched, {tp: Answer(now, *ends[tp]) for tp in ends}, self._group.partitions)
            member.on_fetch(fetch)
            if fetched:
                roll = chance.random()
                for delay_s in [] if roll < 0.003 else [0.0, 0.5] if roll < 0.02 else [0.0]:
                    self.call_later(delay_s, member.process, fetch)

    def _poll(self, positions, most):
        served = {
            tp: at for tp, at in positions.items() if self._group.unfetched_until.get(tp, 0) <= self.time()
        }

        def serve():
            logs = {tp: self._kafka.logs[tp] for tp in positions}
            ends = {tp: (log.end_for(True), log.end) for tp, log in logs.items()}
            read = {tp: logs[tp].read(at, most=most) for tp, at in served.items() if at < ends[tp][0]}
            return [Fetched(tp, positions[tp], end, records) for tp, (records, end) in read.items()], ends

        return ask(self._kafka, serve, wait_for=(served, _IDLE_FETCH_S))

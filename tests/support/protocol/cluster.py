"""What a seeded run needs of a cluster, and the cluster that is made of bare partitions."""

import math
import random
from dataclasses import dataclass, field
from typing import Protocol

from hailgrid.learning import Leg
from hailgrid.owners import Output
from hailgrid.owners.protocol.messages import Guest, Legs, Move, Proposal, Reopen, Verdict
from tests.support.network import Network
from tests.support.points import point
from tests.support.protocol.setups import SIDE_M, TOWNS_EAST_M

DELAYED = [(), Move, Reopen, Proposal, Verdict, Guest]
"""In each run, the messages of one of these kinds are often late."""


@dataclass
class Commit:
    """One committed transaction, of one partition or of several."""

    now: float
    output: Output
    """What it published, in the order written. Its `changed` and `own` are not read."""
    changed: dict
    """By partition and key, each fact that it stored, as read back from its bytes. None deletes."""
    live: dict = field(default_factory=dict)
    """By index, the `Partition`s that have done nothing since. Their facts must equal the stored ones."""
    read_up_to: float = math.inf
    """The latest `Partition.read_up_to` under which the work was done."""


class Cluster(Protocol):
    """Built as `Cluster(setup, on_commit)`, where `on_commit` takes each `Commit` as it happens."""

    now: float
    """The world moves it forward."""

    def send(self, event, astray=None):
        """Queue an event for its owner, or for partition `astray` modulo the number of partitions."""

    def stir(self, chance):
        """Do one thing, drawn from `chance`: take some input, fire timers, commit, crash or change the grid."""

    def run_until(self, end):
        """With no more mishaps, take all input and fire each timer up to `end`. That is then `now`."""

    def live(self):
        """After `run_until`: every `Partition` of the grid, by index."""


class UnrulyNetwork(Network):
    """Partitions whose messages are delayed and interleaved, whose input lags, and which crash."""

    def __init__(self, setup, on_commit):
        super().__init__(setup.grid, setup.settings, setup.start, setup.policy)
        self._grids, self._on_commit = setup.grids, on_commit
        self._learns, self._chance = setup.learns, random.Random(setup.seed)
        self._delayed = (Move, Reopen) if setup.many_moves else self._chance.choice(DELAYED)
        self._stalled_until = {}

    def send(self, event, astray=None):
        super().send(event, None if astray is None else astray % len(self.partitions))

    def post(self, source, target, message):
        """Some messages hold up their channel, so that the others overtake it and holds lapse."""
        super().post(source, target, message)
        if self._chance.random() < (0.4 if isinstance(message, self._delayed) else 0.003):
            self._stalled_until[source, target] = self.now + self._chance.choice([1, 4, 15, 30])

    def stir(self, chance):
        roll, index, channels = chance.random(), chance.randrange(len(self.partitions)), self.busy()
        channels = [channel for channel in channels if self._stalled_until.get(channel, 0) <= self.now]
        if roll < 0.002:
            self._read_everything()
            self.repartition(chance.choice(self._grids))
        elif roll < 0.012:
            self.crash(index)
        elif roll < 0.018 and self._learns:
            self._report_slow_legs(chance, self.grid.region_of(index).start)
        elif roll < 0.04:
            partition, lag_s = self.partitions[index], chance.choice([0.0, 3.0, 30.0, None, None])
            partition.read_up_to = math.inf if lag_s is None else self.now - lag_s
        elif roll < 0.85 and channels:
            count, decide = chance.choice([1, 1, 2, None]), chance.random() < 0.7
            self.deliver(*chance.choice(channels), count, decide=decide, crash=chance.random() < 0.02)
        else:
            self.advance(index)

    def run_until(self, end):
        self._read_everything()
        super().run_until(end)

    def live(self):
        return dict(enumerate(self.partitions[: self.grid.zones]))

    def committed(self, output, changed, live):
        read_up_to = max((partition.read_up_to for partition in live.values()), default=math.inf)
        self._on_commit(Commit(self.now, output, changed, live, read_up_to))

    def _report_slow_legs(self, chance, learner):
        """As many legs as a large fleet would report, so that a new traffic model is learnt."""
        slowness = chance.choice([0.7, 1.5, 3.0])
        east = next(m for m in TOWNS_EAST_M if learner in self.grid.region_of(self.grid.zone_of(*point(m))))
        ends = [
            [*point(east + chance.uniform(0, SIDE_M)), *point(east, chance.uniform(0, SIDE_M))]
            for _ in range(60)
        ]
        legs = [Leg(str(chance.random()), *each, 20 + slowness * self.travel.seconds(*each)) for each in ends]
        self.post(learner, learner, Legs(legs))

    def _read_everything(self):
        for partition in self.partitions:
            partition.read_up_to = math.inf

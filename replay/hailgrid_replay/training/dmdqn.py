"""Training DMDQN: deep Q-learning in which every order is an agent, and all share one network.

An order's return is minus its own cost, undiscounted. Its next state is the next round at which it has a choice.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.neural_network import MLPRegressor

from hailgrid.errors import InputError
from hailgrid.kernel import Bools, Floats
from hailgrid.policies.batch import DEFAULT_WINDOW_S
from hailgrid.policies.delaying import FEATURES
from hailgrid.policies.delaying.network import Perceptron, Scaling
from hailgrid.policies.delaying.observations import Observations
from hailgrid.settings import Settings
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.training.environment import DispatchEnv

HIDDEN = (32, 32)
LEARNING_RATE, BATCH, BATCHES_PER_FIT = 0.002, 256, 16
FITS_PER_EPISODE = 20
TARGET_STEP = 0.1
"""How far the target network, which is also the one that is kept, moves towards the trained one after each fit."""
FIRST_EXPLORING, LAST_EXPLORING = 0.5, 0.1
"""The share of choices that are made by the toss of a coin, in the second episode and the last. In the first, all."""
MEMORY = 500_000

_ORDERS_PER_STEP = 256


class EpisodeReport(NamedTuple):
    """How one episode of training went. Its cost includes that of exploring."""

    number: int
    exploring: float
    mean_cost_s: float
    held_share: float
    """The share of the choices that were to hold."""


class Transitions(NamedTuple):
    """Orders' choices, each with its cost until the order's next choice or, if there is none, its end."""

    before: Observations
    entered: Bools
    cost_s: Floats
    after: Observations
    goes_on: Bools

    def then(self, later: "Transitions") -> "Transitions":
        """These and the later ones, as far as `MEMORY` holds them."""
        columns: list[Any] = list(zip(self, later, strict=True))
        return Transitions._make(np.concatenate(pair)[-MEMORY:] for pair in columns)


def train_dmdqn(
    workload: Workload | Sequence[Workload],
    settings: Settings,
    *,
    episodes: int = 30,
    episode_s: float | None = None,
    partitions: int = 1,
    report: Callable[[EpisodeReport], None] | None = None,
) -> Perceptron:
    """Train for so many `episodes` of a `DispatchEnv` with these arguments. `settings.seed` fixes the result.

    `report` is called after each. Raises `InputError` if no order ever has a choice.
    """
    if episodes < 1:
        raise InputError(f"training takes at least one episode, not {episodes}")
    random = np.random.default_rng([settings.seed, *b"dmdqn"])
    learner: _Learner | None = None
    exploring = 1.0

    def choose(observations: Observations) -> Bools:
        tosses = random.random((2, len(observations)))
        best = learner.target.enters(observations) if learner else True
        return np.where(tosses[0] < exploring, tosses[1] < 0.5, best)

    with DispatchEnv(
        workload, settings, orders_per_step=_ORDERS_PER_STEP, episode_s=episode_s, partitions=partitions
    ) as env:
        for number in range(episodes):
            seen, mean_cost_s = play(env, choose, int(random.integers(2**32)))
            if learner is None:
                learner = _Learner(seen, settings.window_s or DEFAULT_WINDOW_S, mean_cost_s, random)
            else:
                learner.remember(seen)
            for _ in range(FITS_PER_EPISODE):
                learner.fit()
            if report:
                report(EpisodeReport(number + 1, exploring, mean_cost_s, 1 - float(seen.entered.mean())))
            exploring = FIRST_EXPLORING * (LAST_EXPLORING / FIRST_EXPLORING) ** (
                number / max(episodes - 2, 1)
            )
    assert learner is not None
    return learner.target


def play(env: DispatchEnv, choose: Callable[[Observations], Bools], seed: int) -> tuple[Transitions, float]:
    """Play an episode of an environment with `orders_per_step`. Returns every choice, and the mean cost."""
    shown: list[Observations] = []
    entered: list[Bools] = []
    waited_s: list[float] = []
    following: list[int] = []
    latest: dict[str, int] = {}
    totals_s: dict[str, float] = {}
    (observation, info), ended = env.reset(seed=seed), False
    while not ended:
        count, action = len(info["order_ids"]), np.zeros(len(observation), np.int8)
        shown.append(observation[:count].copy())
        entered.append(choose(shown[-1]))
        action[:count] = entered[-1]
        waited_s += info["waited_s"]
        for order_id in info["order_ids"]:
            if order_id in latest:
                following[latest[order_id]] = len(following)
            latest[order_id] = len(following)
            following.append(-1)
        observation, _, ended, _, info = env.step(action)
        for order_id, cost_s in info["costs"].items():
            totals_s[order_id] = totals_s.get(order_id, 0.0) + cost_s
    before, nexts, waits_s = np.concatenate(shown), np.array(following), np.array(waited_s)
    until_s = waits_s[nexts]
    until_s[list(latest.values())] = [totals_s[order_id] for order_id in latest]
    seen = Transitions(before, np.concatenate(entered), until_s - waits_s, before[nexts], nexts >= 0)
    return seen, info["summary"]["mean_cost_s"]


class _Learner:
    """Double Q-learning from a replay memory, with a target network that follows the trained one slowly."""

    def __init__(
        self, first: Transitions, window_s: float, mean_cost_s: float, random: np.random.Generator
    ) -> None:
        self._memory, self._random, self._unit_s = first, random, max(mean_cost_s, 1.0)
        self._model = MLPRegressor(
            hidden_layer_sizes=HIDDEN,
            batch_size=BATCH,
            learning_rate_init=LEARNING_RATE,
            shuffle=False,
            random_state=int(random.integers(2**31)),
        )
        self._model.partial_fit(np.zeros((BATCH, len(FEATURES))), np.zeros((BATCH, 2)))  # Makes the layers.
        self.target = Perceptron(
            window_s, Scaling.of(first.before), [(w.copy(), b.copy()) for w, b in self._layers()]
        )

    def remember(self, seen: Transitions) -> None:
        """Add to the memory, and widen the range of inputs to take it in."""
        self._memory, old, new = self._memory.then(seen), self.target.scaling, Scaling.of(seen.before)
        wider = replace(old, low=np.minimum(old.low, new.low), high=np.maximum(old.high, new.high))
        self.target = replace(self.target, scaling=wider)

    def fit(self) -> None:
        """A pass over a sample of the memory. The action not taken keeps its present value as its target."""
        rows = self._random.integers(len(self._memory.before), size=BATCH * BATCHES_PER_FIT)
        sample, every = Transitions._make(column[rows] for column in self._memory), np.arange(len(rows))
        trained = replace(self.target, layers=self._layers())
        later = self.target.costs(sample.after)[every, trained.costs(sample.after).argmin(1)]
        targets = trained.costs(sample.before)
        targets[every, sample.entered.astype(int)] = sample.cost_s / self._unit_s + sample.goes_on * later
        self._model.partial_fit(trained.scaling.inputs(sample.before), targets)
        for kept, learnt in zip(self.target.layers, self._layers(), strict=True):
            for old, new in zip(kept, learnt, strict=True):
                old += TARGET_STEP * (new - old)

    def _layers(self) -> list[tuple[Floats, Floats]]:
        return list(zip(self._model.coefs_, self._model.intercepts_, strict=True))

"""A Gymnasium environment in which the agent says which orders enter each round's matching."""

import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from hailgrid.cities import refuse_cities
from hailgrid.errors import InputError
from hailgrid.policies.delaying import DelayingPolicy
from hailgrid.policies.delaying.observations import Observations
from hailgrid.settings import Settings
from hailgrid_replay.playing.city import generated_city
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.training.episode import Episode, Question
from hailgrid_replay.training.stretches import random_stretch

_LARGEST = 1e12
_TRIES = 20

Info = dict[str, Any]


class DispatchEnv(gymnasium.Env[Observations, Any]):
    """The dispatcher and its simulated world, stopping at each round to ask which orders enter the matching.

    An observation is an order's features, and the action is 1 to enter or 0 to hold. A reward is minus the cost, in
    seconds, of the orders that got a driver or were lost since the last step. An episode's rewards add up to minus
    its total cost.

    `info` has the `order_ids` now asked about, how long each has `waited_s`, the reward's `costs` by order id, and
    at the end the run's `summary`.

    Args:
        workload: What an episode plays. Of several, each episode draws one. A small generated city if None.
        settings: As for `simulate`. Its policy is not used, and each episode draws its own seed.
        policy: The class that will run live. Its `observe` makes the observations; its `enters` is not called.
        orders_per_step: If given, a step asks about up to so many orders of one round. An observation then has that
            many rows, the spare ones zero, and an action has a 1 or 0 for each.
        episode_s: If given, an episode is a random stretch of this length.
        partitions: The number of zones. Each asks about its own orders and its guests.

    Raises:
        InputError: If an argument is out of range, or there is no workload.
    """

    def __init__(
        self,
        workload: Workload | Sequence[Workload] | None = None,
        settings: Settings | None = None,
        *,
        policy: type[DelayingPolicy] = DelayingPolicy,
        orders_per_step: int | None = None,
        episode_s: float | None = None,
        partitions: int = 1,
    ) -> None:
        workload = generated_city(orders=300, duration_s=300) if workload is None else workload
        self._workloads = [workload] if isinstance(workload, Workload) else list(workload)
        if not self._workloads:
            raise InputError("the environment needs at least one workload")
        if not (isinstance(policy, type) and issubclass(policy, DelayingPolicy)):
            raise InputError(f"policy must be a subclass of DelayingPolicy, not {policy!r}")
        for name, value in (("orders_per_step", orders_per_step), ("episode_s", episode_s)):
            if value is not None and not value > 0:
                raise InputError(f"{name} must be above 0, not {value}")
        self._settings = replace(with_built_roads(settings or Settings()), policy="batch")
        refuse_cities(self._settings, "training")
        self._policy, self._episode_s, self._partitions = policy, episode_s, partitions
        self._rows, width = orders_per_step or 1, len(policy.features)
        self._shape = (width,) if orders_per_step is None else (orders_per_step, width)
        self.observation_space = spaces.Box(-_LARGEST, _LARGEST, self._shape, np.float32)
        self.action_space = spaces.Discrete(2) if orders_per_step is None else spaces.MultiBinary(self._rows)
        self._episode: Episode | None = None
        self._closer: weakref.finalize[[], DispatchEnv] | None = None
        self._question = Question([], [], np.zeros((0, width), np.float32))
        self._answers: list[bool] = []
        self._cost_s = 0.0

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observations, Info]:
        """Begin an episode. `options={"seed": N}` gives its run that very seed, as `--seed N` does.

        Raises `InputError` if no order ever has a choice.
        """
        super().reset(seed=seed)
        random = self.np_random
        for _ in range(_TRIES):
            self.close()
            workload = drawn = self._workloads[random.integers(len(self._workloads))]
            if self._episode_s is not None:
                workload = random_stretch(workload, self._episode_s, random)
            settings = replace(self._settings, seed=(options or {}).get("seed", int(random.integers(2**32))))
            episode = Episode(workload, settings, self._partitions, self._policy)
            self._closer = weakref.finalize(self, episode.close)
            if isinstance(question := episode.advance(), Question):
                self._episode, self._question, self._answers, self._cost_s = episode, question, [], 0.0
                return self._shown({})
            if workload is drawn and len(self._workloads) == 1:
                break
        raise InputError(
            "no order has a driver in reach and the time to hold for a round, so there is nothing to learn; "
            "check the drivers, --max-pickup and --window"
        )

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, Info]:
        """Answer for the orders last shown. Time moves on once every order of the round has its answer."""
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        enters = np.asarray(action).reshape(-1).tolist()
        if len(enters) != self._rows or not set(enters) <= {0, 1}:
            raise InputError(f"the action must be in {self.action_space}, not {action!r}")
        self._answers += enters[: len(self._question.order_ids) - len(self._answers)]
        costs: dict[str, float] = {}
        if len(self._answers) == len(self._question.order_ids):
            episode, self._episode = self._episode, None  # It stays so if the run fails or ends.
            news, costs = episode.advance(np.array(self._answers, bool)), episode.take_costs()
            if not isinstance(news, Question):
                observation, info = self._shown(costs)
                # On a rough day, cars do not come when they were planned to. This settles the difference.
                rest_s = news["mean_cost_s"] * news["orders"] - self._cost_s
                return observation, -rest_s, True, False, info | {"summary": news}
            self._episode, self._question, self._answers = episode, news, []
        cost_s = sum(costs.values(), 0.0)
        self._cost_s += cost_s
        observation, info = self._shown(costs)
        return observation, -cost_s, False, False, info

    def close(self) -> None:
        """Abandon the episode, if one is under way."""
        self._episode = None
        if self._closer is not None:
            self._closer()

    def _shown(self, costs: dict[str, float]) -> tuple[Observations, Info]:
        question, part = self._question, slice(len(self._answers), len(self._answers) + self._rows)
        observation = np.zeros((self._rows, self._shape[-1]), np.float32)
        order_ids = question.order_ids[part]
        observation[: len(order_ids)] = question.observations[part]
        info = {"order_ids": order_ids, "waited_s": question.waited_s[part], "costs": costs}
        return observation.reshape(self._shape), info

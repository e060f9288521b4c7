"""Policy `dmdqn`: Wang and Bei's learning baseline, after Ke, Xiao, Yang and Ye's Delayed-M-DQN (TKDE 2022)."""

from functools import lru_cache

from hailgrid.candidates import Candidates
from hailgrid.errors import InputError
from hailgrid.kernel import Bools
from hailgrid.packing import unpack
from hailgrid.policies.delaying.network import Perceptron
from hailgrid.policies.delaying.observations import Observations
from hailgrid.policies.delaying.policy import DelayingPolicy
from hailgrid.settings import Settings


class Dmdqn(DelayingPolicy):
    """The policy in which one trained network says, for each order, whether it enters a round or holds."""

    def __init__(self, candidates: Candidates) -> None:
        self._network = self.check(candidates.settings)
        self.default_window_s = self._network.window_s
        super().__init__(candidates)

    @staticmethod
    def check(settings: Settings) -> Perceptron:
        """The network in the settings. Raises `InputError` if there is none, or it was trained for another window."""
        if settings.weights is None:
            raise InputError("policy 'dmdqn' needs --weights FILE; make one with `hailgrid train dmdqn`")
        network = _network_in(settings.weights)
        if settings.window_s not in (None, network.window_s):
            raise InputError(
                f"--weights was trained at --window {network.window_s:g}, not {settings.window_s:g}; "
                "use that window, or train again"
            )
        return network

    def enters(self, observations: Observations) -> Bools:
        return self._network.enters(observations)


@lru_cache(8)  # Every zone builds its policy, and again at each traffic model.
def _network_in(weights: str) -> Perceptron:
    return Perceptron.from_bytes(unpack(weights, "weights"))

"""Policy `lp-matcher`: the baseline of Collina et al. (WINE 2020), as Wang and Bei set it up."""

import random
from dataclasses import dataclass

import numpy as np

from hailgrid.candidates import Candidates, Changes
from hailgrid.errors import InputError
from hailgrid.patience import parse_patience
from hailgrid.policies.flows import FlowPolicy, check_resolution
from hailgrid.policies.interface import Decision
from hailgrid.policies.registry import read_options
from hailgrid.settings import Settings


class LpMatcher(FlowPolicy):
    """The policy that tries types at random, by the flows of a linear program.

    An arrival goes through the other side's types in random order, and tries each with a set chance.

    The program has a variable for each ordered pair of types: the share of one's arrivals that take the other.
    That share is at most the other's arrival rate over its departure rate, the chance that it is there. Drivers
    never leave and orders leave once in their mean patience, so the bound touches only the matches that drivers
    make, and any flow can be made by orders instead. Of these equal optima, this takes the most even.
    """

    @dataclass(frozen=True)
    class Options:
        resolution: int = 8
        """The resolution of the H3 cells that serve as the types of orders and drivers."""
        solve_every_s: float = 60.0
        """How often the linear program is solved again."""
        gamma: float = 1.0
        """Scales every chance."""

        def __post_init__(self) -> None:
            check_resolution(self.resolution)
            if not 0 < self.gamma <= 1:
                raise InputError(f"--set gamma must be above 0 and at most 1, not {self.gamma:g}")

    def __init__(self, candidates: Candidates) -> None:
        options = read_options(self.Options, candidates.settings)
        super().__init__(candidates, options.resolution, options.solve_every_s)
        self._gamma, self._stay_s = options.gamma, _mean_stay_s(candidates.settings)

    def decide(self, now: float, changes: Changes) -> Decision:
        return Decision(self.matches(now, changes))

    def types_for_order(self, cell: int, chance: random.Random) -> list[int]:
        rate = self.flows.order_rates[cell]
        shares = {
            driver: (flow - self._made_by_drivers(cell, driver)) / rate
            for driver, flow in self.flows.to_order[cell].items()
        }
        return self._tried(shares, chance)

    def types_for_driver(self, cell: int, chance: random.Random) -> list[int]:
        rate = self.flows.driver_rates[cell]
        shares = {
            order: self._made_by_drivers(order, cell) / rate / self._presence(order)
            for order in self.flows.from_driver[cell]
        }
        return self._tried(shares, chance)

    def _presence(self, order: int) -> float:
        """A bound on the chance that an order of a type is waiting."""
        return min(self.flows.order_rates[order] * self._stay_s, 1.0)

    def _made_by_drivers(self, order: int, driver: int) -> float:
        return min(
            self.flows.to_order[order][driver] / 2, self.flows.driver_rates[driver] * self._presence(order)
        )

    def _tried(self, shares: dict[int, float], chance: random.Random) -> list[int]:
        cells = [cell for cell, share in shares.items() if chance.random() < self._gamma * share]
        chance.shuffle(cells)
        return cells


def _mean_stay_s(settings: Settings) -> float:
    """How long an unmatched order stays, on average."""
    stay_s = settings.expire_after_s
    if settings.patience is not None:
        stay_s *= float(
            parse_patience(settings.patience).survival((np.arange(1000) + 0.5) / 1000 * stay_s).mean()
        )
    return max(stay_s, 1e-3)

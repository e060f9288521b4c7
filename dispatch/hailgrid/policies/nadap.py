"""Policy `nadap`: the non-adaptive baseline of Dickerson et al. (AAMAS 2018), with orders that may wait."""

import random
from dataclasses import dataclass

from hailgrid.candidates import Candidates, Changes
from hailgrid.policies.flows import FlowPolicy, check_resolution
from hailgrid.policies.interface import Decision
from hailgrid.policies.registry import read_options


class Nadap(FlowPolicy):
    """The policy that draws a type by the flows of a linear program.

    An arriving order draws a driver type, each with the chance that is its flow over the order type's rate.

    As in Wang and Bei's version, an order that finds no driver waits. An arriving driver draws among the
    waiting orders' types in the same way.
    """

    @dataclass(frozen=True)
    class Options:
        resolution: int = 8
        """The resolution of the H3 cells that serve as the types of orders and drivers."""
        solve_every_s: float = 60.0
        """How often the linear program is solved again."""
        redraw: bool = True
        """Draw again among the other types with a flow if one has nobody. Off, there is a single draw."""

        def __post_init__(self) -> None:
            check_resolution(self.resolution)

    def __init__(self, candidates: Candidates) -> None:
        self._options = read_options(self.Options, candidates.settings)
        super().__init__(candidates, self._options.resolution, self._options.solve_every_s)

    def decide(self, now: float, changes: Changes) -> Decision:
        return Decision(self.matches(now, changes))

    def types_for_order(self, cell: int, chance: random.Random) -> list[int]:
        return self._draw(self.flows.to_order[cell], self.flows.order_rates[cell], chance)

    def types_for_driver(self, cell: int, chance: random.Random) -> list[int]:
        return self._draw(self.flows.from_driver[cell], self.flows.driver_rates[cell], chance)

    def _draw(self, flows: dict[int, float], rate: float, chance: random.Random) -> list[int]:
        # The first of independent exponential clocks to ring is a draw in proportion to their rates.
        drawn = sorted(flows, key=lambda cell: chance.expovariate(flows[cell]))
        if self._options.redraw:
            return drawn
        return drawn[:1] if chance.random() * rate < sum(flows.values()) else []

"""Policy `earliest`: Jia, Xu and Liu's Nearest (Algorithm 3)."""

from dataclasses import dataclass

import numpy as np

from hailgrid.candidates import Candidates
from hailgrid.kernel import Floats, Ints
from hailgrid.policies import at_once
from hailgrid.policies.registry import read_options


class Earliest(at_once.AtOnce):
    """The policy that takes the soonest pickup.

    An order takes the driver who can be there first, though it may have to finish other orders before.
    """

    @dataclass(frozen=True)
    class Options(at_once.Options):
        break_even: bool = False
        """Whether a driver takes no order that loses it money. The paper's rule ignores money."""

    def __init__(self, candidates: Candidates) -> None:
        options = read_options(self.Options, candidates.settings)
        super().__init__(candidates, options)
        self._break_even = options.break_even

    def scores(self, orders: Ints, drivers: Ints, pickup_s: Floats) -> Floats:
        if self._break_even:
            return np.where(self.margins(orders, drivers) >= 0, pickup_s, np.inf)
        return pickup_s

"""An auction (Bertsekas, 1988) on upper bounds, which measures a pair only when a rider might bid on it.

It takes the place of the paper's greedy matching. The drivers' prices also prove a bound: for any prices of
0 or more, no matching is worth more than all the prices plus each rider's best share less its price.
"""

import numpy as np

from hailgrid.kernel import Floats, Ints, leaf
from hailgrid.planning.hitch.pairs import Pairs, tighten
from hailgrid.planning.hitch.shares import Ruler

NONE = -1


def auction(ruler: Ruler, pairs: Pairs, step: float) -> tuple[Ints, float]:
    """Each rider's pair or NONE, and a bound on the optimum that is within `2 * step` per rider of their sum."""
    chosen, prices = np.full(len(pairs.riders), NONE), np.zeros(len(ruler.drivers))
    return chosen, _run(ruler, pairs, step, chosen, prices, np.full(len(prices), NONE))


@leaf
def _bid(ruler: Ruler, pairs: Pairs, rider: int, step: float, prices: Floats) -> tuple[int, float]:
    """A measured pair within `step` of the rider's best (or NONE), and by how much it beats all the others."""
    best, best_gain, next_gain = NONE, 0.0, 0.0
    for pair in range(pairs.first[rider], pairs.first[rider + 1]):
        price = prices[np.uint32(pairs.drivers[np.uint64(pair)])]
        gain = pairs.shares[np.uint64(pair)] - price
        if gain <= next_gain:
            continue
        if gain > best_gain + step:
            tighten(ruler, pairs, rider, pair)
            gain = pairs.shares[pair] - price
        if gain > best_gain and pairs.is_measured[pair]:
            best, best_gain, gain = pair, gain, best_gain
        next_gain = max(next_gain, gain)
    return best, max(best_gain - next_gain, 0.0)


@leaf
def _run(ruler: Ruler, pairs: Pairs, step: float, chosen: Ints, prices: Floats, holders: Ints) -> float:
    """Each rider bids in turn, and whoever is outbid bids next. A driver keeps a rider once it has one."""
    for newcomer in range(len(chosen)):
        rider = newcomer
        while rider != NONE:
            chosen[rider], lead = _bid(ruler, pairs, rider, step, prices)
            if chosen[rider] == NONE:
                break
            driver = pairs.drivers[chosen[rider]]
            prices[driver] += lead + step
            rider, holders[driver] = holders[driver], rider
    bound = 0.0
    for price in prices:
        bound += price
    for rider in range(len(chosen)):
        gain = 0.0
        for pair in range(pairs.first[rider], pairs.first[rider + 1]):
            gain = max(gain, pairs.shares[pair] - prices[pairs.drivers[pair]])
        bound += gain
    return bound

"""The decisions: match now at least cost in pickup time plus price, unless waiting pays."""

import math

from hailgrid.candidates import Candidates, Changes
from hailgrid.kernel import Floats, Ints, Records, grown
from hailgrid.policies.interface import Decision
from hailgrid.policies.lookahead.holding import CONSIDERED, Holdings, Outlook
from hailgrid.policies.lookahead.listings import ABSENT
from hailgrid.policies.lookahead.options import LookaheadOptions
from hailgrid.policies.lookahead.prices import DriverPrices
from hailgrid.policies.lookahead.scarcity import Scarcity
from hailgrid.policies.lookahead.waits import RiderWaits
from hailgrid.policies.registry import read_options

MOST_ARRIVED = 8
"""While no order waits, up to this many new drivers stay out of the futures. The next order waits while they enter."""


class Lookahead:
    """The default policy, which prices drivers by their worth to riders yet to come."""

    busy_drivers = True
    nearest_drivers = CONSIDERED
    Options = LookaheadOptions

    def __init__(self, candidates: Candidates) -> None:
        settings, waits = candidates.settings, RiderWaits(candidates.settings)
        options = self._options = read_options(self.Options, settings)
        self._candidates = candidates
        self._prices = candidates.commons.get(
            (candidates.region, options), lambda: DriverPrices(settings, options, waits.tables)
        )
        self._sharer = self._prices.join(candidates)
        self.holdings = Holdings(candidates, waits)
        self._scarcity = Scarcity(candidates, options.reserve_s)
        self._arrived: dict[int, None] = {}
        """Drivers that have yet to enter the futures, as no order has needed their prices."""
        self._slides_seen = -1

    def decide(self, now: float, changes: Changes) -> Decision:
        candidates, prices, sharer = self._candidates, self._prices, self._sharer
        if (
            not candidates.area and prices.areas
        ):  # Until its first order, it leaves the forecast to the others.
            return Decision([], math.inf)
        if len(sharer.rows) < candidates.slots:
            sharer.rows = grown(sharer.rows, candidates.slots, ABSENT)
        self.holdings.note(changes)
        self._scarcity.note(changes.drivers_added)
        self._withdraw(changes.drivers_removed)
        self._arrived.update(dict.fromkeys(changes.drivers_added))
        has_slid = now >= prices.slide_at or prices.slides != self._slides_seen
        if has_slid or len(self._arrived) > (0 if candidates.orders else MOST_ARRIVED):
            prices.update(sharer, [*self._arrived], self._scarcity.bits, now, looks_at_all=has_slid)
            self._arrived.clear()
        if has_slid:
            self._slides_seen = prices.slides
            self._scarcity.learn(now)
            self.holdings.reprice()
        if not candidates.orders:
            return Decision([], math.inf)
        matches = self.holdings.take_due(now, self._outlook(), changes.drivers_added + changes.drivers_moved)
        self._withdraw([match.driver for match in matches])
        if len(candidates.orders) == len(matches):
            return Decision(matches, math.inf)
        return Decision(matches, math.ceil(max(min(self.holdings.wake_at, prices.slide_at), now + 1e-6)))

    def prices(self, drivers: Records, slots: Ints) -> Floats:
        """What the drivers in some slots of a table would be worth to riders yet to come, if they were free."""
        return self._prices.prices_if_free(drivers, slots)

    def _withdraw(self, drivers: list[int]) -> None:
        for driver in drivers:
            self._arrived.pop(driver, None)
        self._prices.withdraw(self._sharer, drivers)

    def _outlook(self) -> Outlook:
        prices, options = self._prices, self._options
        return Outlook(
            prices.prices,
            self._sharer.rows,
            *prices.coming,
            options.hold_weight,
            options.ride_weight,
            self._scarcity.reserves_s,
        )

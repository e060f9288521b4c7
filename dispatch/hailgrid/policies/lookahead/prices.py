"""What drivers are worth to riders yet to come, from one forecast for all of a region's zones in this process.

Where drivers are scarce, a price depends on far places, so each zone would otherwise forecast most of the city.
"""

import math
from typing import NamedTuple

import numpy as np

from hailgrid.candidates import Candidates
from hailgrid.candidates.area import Area
from hailgrid.kernel import Floats, Ints, Records, grown
from hailgrid.policies.lookahead import kernels
from hailgrid.policies.lookahead.forecast import Forecast
from hailgrid.policies.lookahead.futures import DRIVERS, ORDERS, Futures
from hailgrid.policies.lookahead.joint_history import JointHistory
from hailgrid.policies.lookahead.listings import ABSENT, Listings, revise
from hailgrid.policies.lookahead.options import LookaheadOptions
from hailgrid.policies.lookahead.waits import USUAL, WaitTables
from hailgrid.rules.rows import places_of
from hailgrid.settings import Settings

SLIDE_S = 5.0
"""The forecast moves on in steps of this length."""

WARM_UP = 3.0
"""After a cold start, the horizon is at most this many times as long as the history."""

FEWEST_PHANTOMS, STRETCH = 10, 2.5
"""Where orders are few, the horizon grows until a future holds this many, but at most by that factor."""

EDGES = 14
"""In a future, each newcomer is linked to this many partners."""

SOON_S = 40.0
"""The phantom drivers due this soon stand for those that an order might wait for."""


class Sharer:
    """A zone's part in the prices."""

    def __init__(self, candidates: Candidates) -> None:
        self.candidates = candidates
        self.rows: Ints = np.zeros(0, np.int64)
        """For each of its driver slots, the row of `DriverPrices.prices`, or `ABSENT`."""


class Coming(NamedTuple):
    """The phantom drivers that an order might wait for, and how often one like each of them arrives, per second."""

    drivers: Records
    rate: float


class DriverPrices:
    """A driver's price is its dual value in matchings against forecast orders, among forecast drivers.

    The forecast begins afresh whenever a zone joins or leaves, as after a takeover, an error or a new traffic model.
    """

    def __init__(self, settings: Settings, options: LookaheadOptions, waits: WaitTables) -> None:
        self.prices: Floats = np.full(1, np.inf)
        """By row. It is infinite for a driver that will not be free within the horizon, and so is the last."""
        self.coming = Coming(np.zeros(0, kernels.COMING_DRIVER), 0.0)
        self.slide_at = -math.inf
        self.slides = 0
        """How often all the prices have changed."""
        self._settings, self._options, self._costs = settings, options, _costs(settings, options, waits)
        self._sharers: list[Sharer] = []
        self._listings = Listings()

    @property
    def areas(self) -> list[Area]:
        """Those of the zones, which the forecast covers. With none, it covers all that they have seen."""
        return [each.candidates.area for each in self._sharers if each.candidates.area]

    def join(self, candidates: Candidates) -> Sharer:
        """Take in a zone, whose travel is the newest."""
        self._sharers.append(Sharer(candidates))
        self._begin()
        return self._sharers[-1]

    def leave(self, zone: int) -> None:
        for sharer in [each for each in self._sharers if each.candidates.zone == zone]:
            self._sharers.remove(sharer)
            self.withdraw(sharer, (sharer.rows != ABSENT).nonzero()[0].tolist())
            if self._sharers:
                self._begin()

    def withdraw(self, sharer: Sharer, slots: list[int]) -> None:
        """A zone no longer shows some drivers. They stay in the futures while another does."""
        for slot in slots:
            if (row := sharer.rows.item(slot)) != ABSENT:
                sharer.rows[slot] = ABSENT
                if (entered := self._listings.release(row)) != ABSENT:
                    self._futures.remove_drivers([entered])

    def update(
        self, sharer: Sharer, arrived: list[int], tags: Ints, now: float, *, looks_at_all: bool
    ) -> None:
        """Price the drivers that have `arrived` in a zone's slots, and move the forecast on if it is time to.

        `tags` has each slot's `tag_bits`. If it `looks_at_all`, the drivers that have strayed are placed anew.
        """
        candidates, listings, sliding = sharer.candidates, self._listings, now >= self.slide_at
        for slot in arrived:
            sharer.rows[slot] = listings.hold(candidates.driver(slot).driver_id)
        if len(self.prices) <= len(listings.table):
            self.prices = grown(self.prices, len(listings.table) + 1, np.inf)
        slots = (sharer.rows != ABSENT).nonzero()[0] if looks_at_all else np.array(arrived, np.int64)
        outdated = revise(listings.table, sharer.rows, candidates.driver_index.rows, tags, slots)
        self._futures.remove_drivers(outdated.tolist())
        entered = self._enter(np.arange(len(listings.table)) if sliding else sharer.rows[slots], now)
        if sliding:
            self._slide(now)
        self._futures.apply(repair=sliding)
        if sliding:
            entered = (listings.table["slot"] != ABSENT).nonzero()[0]
            self._find_coming(now)
            self.slides += 1
        if len(entered):
            self.prices[entered] = self._options.weight * self._futures.worth(listings.table["slot"][entered])

    def prices_if_free(self, drivers: Records, slots: Ints) -> Floats:
        """What the drivers in some slots of a table would be worth, whether or not they are listed."""
        return self._options.weight * self._futures.worth_of(drivers, slots)

    def _begin(self) -> None:
        histories, options = [each.candidates.history for each in self._sharers], self._options
        self._travel = self._sharers[-1].candidates.travel
        self._history = history = histories[0] if len(histories) == 1 else JointHistory(histories)
        self._futures = Futures(self._travel.metric, self._costs, options.samples, EDGES)
        self._random = np.random.default_rng(self._settings.seed)
        self._forecasts = [Forecast(history, log, self._random) for log in (history.orders, history.drivers)]
        self._listings.table["slot"] = ABSENT
        self._horizon_s = options.horizon_s
        self.slide_at = self._forecast_until = -math.inf

    def _enter(self, rows: Ints, now: float) -> Ints:
        """Put into the futures those of some rows that are absent and will be free in time, and return them."""
        table = self._listings.table
        absent = rows[table["slot"][rows] == ABSENT]
        self.prices[absent] = np.inf
        due: Ints = absent[table["free_at"][absent] <= now + self._horizon_s]
        if len(due):
            places, free_at = places_of(table["place"])[due], np.maximum(table["free_at"][due], now)
            table["slot"][due] = self._futures.add_drivers(places, free_at, table["tags"][due])
        return due

    def _slide(self, now: float) -> None:
        """Extend the futures to the horizon."""
        options, history = self._options, self._history
        self.slide_at = now + SLIDE_S
        self._futures.lapse(now)
        if isinstance(history, JointHistory):
            history.catch_up(now)
        rates = [forecast.per_second(now, self.areas) for forecast in self._forecasts]
        sparse_s = FEWEST_PHANTOMS / max(rates[ORDERS], 1e-9)
        self._horizon_s = min(max(options.horizon_s, sparse_s), STRETCH * options.horizon_s)
        crowded_s = options.max_phantoms * len(self._sharers) / max(*rates, 1e-9)
        horizon_s = min(self._horizon_s, WARM_UP * (history.observed_s(now) - 1), crowded_s)
        start = max(self._forecast_until, now)
        while start + SLIDE_S <= now + horizon_s:
            for side in (ORDERS, DRIVERS):
                if drawn := self._forecasts[side].draw(rates[side] * SLIDE_S, options.samples):
                    lats, lons, tags = drawn
                    places = self._travel.places(lats.ravel(), lons.ravel()).reshape(*lats.shape, 4)
                    due = start + SLIDE_S * self._random.random(lats.shape)
                    self._futures.add_phantoms(side, places, due, start + SLIDE_S / 2, tags)
            start += SLIDE_S
        self._forecast_until = start

    def _find_coming(self, now: float) -> None:
        options, soon_s = self._options, max(min(SOON_S, self._forecast_until - now), 1.0)
        penalty_s = options.reassign_penalty_s if self._settings.reassign else options.penalty_s
        drivers = self._futures.coming_drivers(now + soon_s, options.weight, penalty_s)
        self.coming = Coming(drivers, 1 / (soon_s * options.samples))


def _costs(settings: Settings, options: LookaheadOptions, waits: WaitTables) -> kernels.Costs:
    to_wait_s = waits.to_wait_s[USUAL]
    # No price passes the lost cost, so a rider who has waited long still outbids every phantom.
    most_price_s = min(options.weight * (settings.lost_cost_s + to_wait_s[0]), settings.lost_cost_s)
    return kernels.Costs(
        float(settings.max_pickup_s),
        math.inf if settings.max_wait_s is None else float(settings.max_wait_s),
        waits.step_s,
        waits.still_there[USUAL],
        settings.lost_cost_s + to_wait_s,
        most_price_s / max(options.weight, 1e-9),
    )

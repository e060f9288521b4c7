"""The decisions: match now at least cost in pickup time plus price, unless waiting pays."""

import math
from dataclasses import dataclass

import numpy as np

from hailgrid.candidates import Candidates, Changes
from hailgrid.errors import InputError
from hailgrid.kernel import Floats, Ints, Records, grown
from hailgrid.policies.interface import Decision
from hailgrid.policies.lookahead import kernels
from hailgrid.policies.lookahead.forecast import Forecast
from hailgrid.policies.lookahead.futures import DRIVERS, ORDERS, Futures
from hailgrid.policies.lookahead.holding import CONSIDERED, Holdings, Outlook
from hailgrid.policies.lookahead.scarcity import Scarcity
from hailgrid.policies.lookahead.waits import USUAL, RiderWaits
from hailgrid.policies.registry import read_options
from hailgrid.rules.rows import places_of

ABSENT = -1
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

STRAY_M = 200.0
"""An idle driver is placed anew in the futures at the first slide after it has moved this far."""

MOST_ARRIVED = 8
"""While no order waits, up to this many new drivers stay out of the futures. The next order waits while they enter."""


class Lookahead:
    """The default policy, which prices drivers by their worth to riders yet to come.

    A driver's price is its dual value in matchings against forecast orders, among forecast drivers.
    """

    busy_drivers = True
    nearest_drivers = CONSIDERED

    @dataclass(frozen=True)
    class Options:
        horizon_s: float = 300.0
        """How far ahead to look."""
        samples: int = 2
        """How many futures to average."""
        weight: float = 0.83
        """What a second saved for a forecast rider is worth, against one saved for a real rider."""
        penalty_s: float = 45.0
        """How much better a forecast driver must be to be worth waiting for."""
        max_phantoms: int = 4000
        """The most forecast orders in one future. In a busier zone, the horizon shortens."""
        hold_weight: float = 0.5
        """How firmly an order that would rather wait holds its driver, against one that would take it now."""
        reserve_s: float = 60.0
        """The most that an ordinary order drives further, to spare a special car that no future needs."""
        ride_weight: float = 0.6
        """What each second of a ride costs other riders, while all the cars near its pickup are busy."""
        reassign_penalty_s: float = 200.0
        """`penalty_s` under `--reassign`, where an order can take a car now and change to a better one later."""

    def __init__(self, candidates: Candidates) -> None:
        settings, history = candidates.settings, candidates.history
        options = self._options = read_options(self.Options, settings)
        if not (
            1 <= options.samples <= 64
            and options.horizon_s <= 3600
            and options.max_phantoms <= 100_000
            and options.hold_weight <= 1
        ):
            raise InputError(
                "lookahead takes 1 to 64 samples, horizon_s up to 3600, max_phantoms up to 100000 "
                "and hold_weight up to 1"
            )
        self._candidates, waits = candidates, RiderWaits(settings)
        step_s, there, to_wait_s = (
            waits.tables.step_s,
            waits.tables.still_there[USUAL],
            waits.tables.to_wait_s[USUAL],
        )
        # No price passes the lost cost, so a rider who has waited long still outbids every phantom.
        most_price_s = min(options.weight * (settings.lost_cost_s + to_wait_s[0]), settings.lost_cost_s)
        self._costs = kernels.Costs(
            float(settings.max_pickup_s),
            math.inf if settings.max_wait_s is None else float(settings.max_wait_s),
            step_s,
            there,
            settings.lost_cost_s + to_wait_s,
            most_price_s / max(options.weight, 1e-9),
        )
        self._futures = Futures(candidates.travel.metric, self._costs, options.samples, EDGES)
        self._random = np.random.default_rng(settings.seed)
        self._forecasts = [Forecast(history, log, self._random) for log in (history.orders, history.drivers)]
        self.holdings = Holdings(candidates, waits)
        self._scarcity = Scarcity(candidates, options.reserve_s)
        self._future_slots: Ints = np.zeros(0, np.int64)
        self._arrived: dict[int, None] = {}
        """Drivers that have yet to enter the futures, as no order has needed their prices."""
        self._distant: set[int] = set()
        """Busy drivers that will not be free within the horizon."""
        self._coming = np.zeros(0, kernels.COMING_DRIVER)
        self._coming_rate = 0.0
        self._penalty_s = options.reassign_penalty_s if settings.reassign else options.penalty_s
        self._horizon_s = options.horizon_s
        self._slide_at = self._forecast_until = -math.inf

    def decide(self, now: float, changes: Changes) -> Decision:
        candidates = self._candidates
        if len(self._future_slots) < candidates.slots:
            self._future_slots = grown(self._future_slots, candidates.slots, ABSENT)
        self.holdings.note(changes)
        self._scarcity.note(changes.drivers_added)
        self._withdraw(changes.drivers_removed)
        self._arrived.update(dict.fromkeys(changes.drivers_added))
        sliding = now >= self._slide_at
        if not (sliding or candidates.orders or len(self._arrived) > MOST_ARRIVED):
            return Decision([], math.inf)
        strayed = self._strayed() if sliding else []
        self._withdraw(strayed)
        self._enter([*self._arrived, *strayed, *(sorted(self._distant) if sliding else ())], now)
        self._arrived.clear()
        if sliding:
            self._slide(now)
        self._futures.apply(repair=sliding)
        if sliding:
            soon_s = max(min(SOON_S, self._forecast_until - now), 1.0)
            self._coming = self._futures.coming_drivers(now + soon_s, self._options.weight, self._penalty_s)
            self._coming_rate = 1 / (soon_s * self._options.samples)
            self._scarcity.learn(now)
            self.holdings.reprice()
        matches = []
        if candidates.orders:
            matches = self.holdings.take_due(
                now, self._outlook(), changes.drivers_added + changes.drivers_moved
            )
        self._withdraw([match.driver for match in matches])
        if len(candidates.orders) == len(matches):
            return Decision(matches, math.inf)
        return Decision(matches, math.ceil(max(min(self.holdings.wake_at, self._slide_at), now + 1e-6)))

    def prices(self, drivers: Records, slots: Ints) -> Floats:
        """What the drivers in some slots of a table would be worth to riders yet to come, if they were free."""
        return self._options.weight * self._futures.worth_of(drivers, slots)

    def _strayed(self) -> list[int]:
        drivers = (self._future_slots != ABSENT).nonzero()[0]
        gap = (
            places_of(self._candidates.driver_index.rows["place"])[drivers, :3]
            - self._futures.place_of(self._future_slots[drivers])[:, :3]
        )
        strayed: list[int] = drivers[(gap**2).sum(axis=1) > STRAY_M**2].tolist()
        return strayed

    def _withdraw(self, drivers: list[int]) -> None:
        entered = []
        for driver in drivers:
            self._arrived.pop(driver, None)
            self._distant.discard(driver)
            if (slot := self._future_slots.item(driver)) != ABSENT:
                entered.append(slot)
                self._future_slots[driver] = ABSENT
        self._futures.remove_drivers(entered)

    def _enter(self, slots: list[int], now: float) -> None:
        """Put real drivers into the futures, if they will be free in time."""
        if not slots:
            return
        drivers = np.array(slots)
        rows = self._candidates.driver_index.rows
        free_at = rows["free_at"][drivers]
        soon = free_at <= now + self._horizon_s
        self._distant.update(slots)
        drivers = drivers[soon]
        self._distant.difference_update(drivers.tolist())
        self._future_slots[drivers] = self._futures.add_drivers(
            places_of(rows["place"])[drivers], np.maximum(free_at[soon], now), self._scarcity.bits[drivers]
        )

    def _slide(self, now: float) -> None:
        """Extend the futures to the horizon."""
        options, candidates = self._options, self._candidates
        self._slide_at = now + SLIDE_S
        self._futures.lapse(now)
        rates = [forecast.per_second(now, candidates.area) for forecast in self._forecasts]
        watched_s = candidates.history.observed_s(now) - 1
        sparse_s = FEWEST_PHANTOMS / max(rates[ORDERS], 1e-9)
        self._horizon_s = min(max(options.horizon_s, sparse_s), STRETCH * options.horizon_s)
        horizon_s = min(self._horizon_s, WARM_UP * watched_s, options.max_phantoms / max(*rates, 1e-9))
        start = max(self._forecast_until, now)
        while start + SLIDE_S <= now + horizon_s:
            for side in (ORDERS, DRIVERS):
                if drawn := self._forecasts[side].draw(rates[side] * SLIDE_S, options.samples):
                    lats, lons, tags = drawn
                    places = candidates.travel.places(lats.ravel(), lons.ravel()).reshape(*lats.shape, 4)
                    due = start + SLIDE_S * self._random.random(lats.shape)
                    self._futures.add_phantoms(side, places, due, start + SLIDE_S / 2, tags)
            start += SLIDE_S
        self._forecast_until = start

    def _outlook(self) -> Outlook:
        options = self._options
        prices = np.append(options.weight * self._futures.worth(), np.inf)[self._future_slots]
        return Outlook(
            prices,
            self._coming,
            self._coming_rate,
            options.hold_weight,
            options.ride_weight,
            self._scarcity.reserves_s(),
        )

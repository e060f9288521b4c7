"""Prices for orders that come without one: a tariff times a surge (Jia, Xu and Liu, equation 15)."""

import math
from collections import Counter
from collections.abc import Callable, Iterable

from h3.api import basic_int as h3

from hailgrid.candidates import Candidates
from hailgrid.history import CellRates, History
from hailgrid.model import Driver, Order
from hailgrid.model.events import MAX_PRICE
from hailgrid.settings import Settings

SURGE_RESOLUTION = 7
"""H3 cells of about 5 square km."""
SURGE_WINDOW_S = 600.0
CALM_ARRIVALS = 5.0
"""Added to both demand and supply, so that a few chance orders in a quiet cell are no surge."""
RECOUNT_S = 15.0


def tariff(settings: Settings, ride_m: float, ride_s: float, multiplier: float = 1.0) -> float:
    """The price of a direct ride, to the cent, and no more than an order itself may state."""
    fare = settings.fare_base + settings.fare_per_km * ride_m / 1000 + settings.fare_per_min * ride_s / 60
    return round(min(multiplier * fare, MAX_PRICE), 2)


class Surge:
    """Surge pricing: a cell's multiplier is its recent demand over its recent supply, from 1 up to the cap."""

    def __init__(self, history: History, cap: float, drivers: Callable[[], Iterable[Driver]] = tuple) -> None:
        self._cap, self._drivers = cap, drivers
        self._placed = CellRates(history, history.orders, SURGE_RESOLUTION, SURGE_WINDOW_S)
        self._freed = CellRates(history, history.drivers, SURGE_RESOLUTION, SURGE_WINDOW_S)
        self._standing: Counter[int] = Counter()
        self._counted_at = -math.inf

    def multiplier(self, lat: float, lon: float, now: float) -> float:
        """The multiplier for a pickup here and now."""
        if self._cap == 1:
            return 1.0
        cell = h3.latlng_to_cell(lat, lon, SURGE_RESOLUTION)
        demand, supply = _count(self._placed, cell, now), _count(self._freed, cell, now)
        if demand <= supply:
            return 1.0
        if now >= self._counted_at + RECOUNT_S:
            self._counted_at = now
            self._standing = Counter(
                h3.latlng_to_cell(driver.lat, driver.lon, SURGE_RESOLUTION)
                for driver in self._drivers()
                if not driver.plan and driver.origin.time < now - SURGE_WINDOW_S
            )
        ratio = (demand + CALM_ARRIVALS) / (supply + self._standing[cell] + CALM_ARRIVALS)
        return min(max(ratio, 1.0), self._cap)


class Pricing:
    """One zone's prices."""

    def __init__(self, candidates: Candidates) -> None:
        self._settings = candidates.settings
        self._surge = Surge(candidates.history, self._settings.surge_cap, candidates.all_drivers)

    def price(self, order: Order, ride_m: float, ride_s: float, now: float) -> float:
        """The price of an order that arrives now."""
        pickup = order.pickup_lat, order.pickup_lon
        return tariff(self._settings, ride_m, ride_s, self._surge.multiplier(*pickup, now))


def _count(rates: CellRates, cell: int, now: float) -> float:
    rates.update(now)
    return rates.counts.item(rates.numbers[cell]) if cell in rates.numbers else 0.0

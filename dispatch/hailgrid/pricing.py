"""Prices for orders that come without one: a tariff times a surge (Jia, Xu and Liu, equation 15)."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal
from zoneinfo import ZoneInfo

from h3.api import basic_int as h3

from hailgrid.areas import open_areas
from hailgrid.errors import InputError
from hailgrid.history import CellRates, History
from hailgrid.model import Driver, Order
from hailgrid.model.events import MAX_PRICE
from hailgrid.settings import Settings
from hailgrid.tariff_file import Rate, RateCard, unpack_tariff
from hailgrid.text import folded

SURGE_RESOLUTION = 7
"""H3 cells of about 5 square km."""
SURGE_WINDOW_S = 600.0
CALM_ARRIVALS = 5.0
"""Added to both demand and supply, so that a few chance orders in a quiet cell are no surge."""
RECOUNT_S = 15.0


class Tariff:
    """The prices that some settings give: by their `tariff` file, or with none, by their `fare_` fields.

    It holds no state, so it can quote a ride that nobody has ordered. Raises `InputError` if the file names an
    area that the settings lack.
    """

    def __init__(self, settings: Settings) -> None:
        if settings.tariff is None:
            rate = Rate(base=settings.fare_base, per_km=settings.fare_per_km, per_min=settings.fare_per_min)
            card = RateCard((rate,), surge_cap=settings.surge_cap)
        else:
            card = unpack_tariff(settings.tariff)
        self.currency, self.surge_cap = card.currency, card.surge_cap
        self._rates, self._areas = card.rates, open_areas(settings.areas)
        self._unit = None if settings.tariff is None else Decimal(repr(card.round_to))
        self._timezone = ZoneInfo(card.timezone) if card.timezone else None
        known, self._area_names = {folded(name): name for name in self._areas.by_name}, dict[str, str]()
        for number, rate in enumerate(card.rates, 1):
            for name in rate.from_areas + rate.to_areas:
                if folded(name) not in known:
                    where = f"at line {rate.line}" if rate.line else f"number {number}"
                    lack = "the --areas file has no such area" if known else "there is no --areas file"
                    raise InputError(f"the tariff's rate {where} names {name!r}, but {lack}")
                self._area_names[name] = known[folded(name)]

    def price(self, order: Order, ride_m: float, ride_s: float, surge: float = 1.0) -> float:
        """What an order's ride costs, if it is this long. It is never more than an order itself may state.

        The rate is the first that fits the order when it is ready. A booking and a flat rate take no `surge`.
        """
        rate = self._rate_for(order) if len(self._rates) > 1 else self._rates[0]
        fare = rate.flat
        if fare is None:
            fare = max(rate.base + rate.per_km * ride_m / 1000 + rate.per_min * ride_s / 60, rate.minimum)
            fare *= 1.0 if order.is_booking else min(surge, self.surge_cap)
        fare = min(fare, MAX_PRICE)
        if self._unit is None:
            return round(fare, 2)
        units = (Decimal(f"{fare:.7f}") / self._unit).to_integral_value(ROUND_HALF_UP)
        return min(float(units * self._unit), MAX_PRICE)

    def _rate_for(self, order: Order) -> Rate:
        local = datetime.fromtimestamp(max(order.ready_at, 0.0), self._timezone or UTC)
        day, minute = local.weekday(), 60 * local.hour + local.minute
        return next(
            rate
            for rate in self._rates
            if (not rate.days or day in rate.days)
            and (not rate.hours or any((minute - start) % 1440 < length for start, length in rate.hours))
            and all(tag in order.requires for tag in rate.requires)
            and self._is_in(rate.from_areas, order.pickup_lat, order.pickup_lon)
            and self._is_in(rate.to_areas, order.dropoff_lat, order.dropoff_lon)
        )

    def _is_in(self, names: tuple[str, ...], lat: float, lon: float) -> bool:
        return not names or any(self._areas.contains(self._area_names[name], lat, lon) for name in names)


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
        return 1.0 if self._cap == 1 else self._in_cell(surge_cell(lat, lon), now)

    def surging_cells(self, now: float) -> dict[int, float]:
        """The multiplier of each cell in which it is above 1."""
        if self._cap == 1:
            return {}
        self._placed.update(now)
        return {cell: surge for cell in self._placed.numbers if (surge := self._in_cell(cell, now)) > 1}

    def _in_cell(self, cell: int, now: float) -> float:
        demand, supply = _count(self._placed, cell, now), _count(self._freed, cell, now)
        if demand <= supply:
            return 1.0
        if now >= self._counted_at + RECOUNT_S:
            self._counted_at = now
            self._standing = Counter(
                surge_cell(driver.lat, driver.lon)
                for driver in self._drivers()
                if not driver.plan and driver.origin.time < now - SURGE_WINDOW_S
            )
        ratio = (demand + CALM_ARRIVALS) / (supply + self._standing[cell] + CALM_ARRIVALS)
        return min(max(ratio, 1.0), self._cap)


def surge_cell(lat: float, lon: float) -> int:
    """The cell whose surge a pickup here pays."""
    return int(h3.latlng_to_cell(lat, lon, SURGE_RESOLUTION))


def _count(rates: CellRates, cell: int, now: float) -> float:
    rates.update(now)
    return rates.counts.item(rates.numbers[cell]) if cell in rates.numbers else 0.0

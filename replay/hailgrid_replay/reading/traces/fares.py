"""Prices for the rows of a trace that have none."""

import numpy as np

from hailgrid.cities_file import FARES, open_cities
from hailgrid.settings import DEFAULT_SPEED_KMH, Settings
from hailgrid_replay.reading.crs import distances_km
from hailgrid_replay.reading.traces.column_names import ORDER_COLUMNS
from hailgrid_replay.reading.traces.report import Mask, Numbers

FAR_RATIO = 3.0
"""The tariff is far from a file's fares if it asks this many times more or less for the same trips."""


class Fares:
    """Fills in one file's fares from the `--fare-*` rates, and sets those rates against the fares that it has."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._left_to = "the --tariff file" if settings.tariff else None
        if any(name in city.own for city in open_cities(settings.cities) for name in ("tariff", *FARES)):
            self._left_to = "their cities' tariffs"
        self._filled = 0
        self._ratio: float | None = None

    def fill(self, values: dict[str, Numbers], kept: Mask, calls_on_way: Mask | bool = False) -> None:
        """Price in place the `kept` orders with no fare above zero. Those that the dispatcher prices become NaN."""
        prices = values["price"]
        if self._ratio is None and len(rows := np.flatnonzero((prices > 0) & kept)[:2000]):
            self._ratio = float(np.median(prices[rows] / np.maximum(self._by_rates(values, rows), 0.01)))
        missing = ~(prices > 0) & kept
        prices[missing] = np.nan
        if self._left_to is None:
            missing &= np.logical_not(calls_on_way)
            prices[missing] = self._by_rates(values, np.flatnonzero(missing)).round(2)
        self._filled += int(missing.sum())

    def notes(self) -> list[str]:
        """How many rows were priced, and whether their prices are out of keeping with the others."""
        settings, ratio = self._settings, self._ratio
        if not self._filled:
            return []
        if self._left_to:
            return [f"{self._filled:,} rows with no fare were left to {self._left_to}."]
        rates = settings.fare_base, settings.fare_per_km, settings.fare_per_min
        note = "{:,} rows with no fare were priced by the tariff, {:g} + {:g} a km + {:g} a minute."
        notes = [note.format(self._filled, *rates)]
        if ratio and any(rates) and not 1 / FAR_RATIO < ratio < FAR_RATIO:
            fitted = (float(f"{rate * ratio:.3g}") for rate in rates)
            notes.append(
                f"The tariff is far from the file's own fares, which are {float(f'{ratio:.2g}'):,g} times as much. "
                "To match them: --fare-base {:g} --fare-per-km {:g} --fare-per-min {:g}".format(*fitted)
            )
        return notes

    def _by_rates(self, values: dict[str, Numbers], rows: np.ndarray) -> Numbers:
        settings = self._settings
        km = distances_km(*(values[name][rows] for name in ORDER_COLUMNS[2:]))
        minutes = 60 * km / (settings.speed_kmh or DEFAULT_SPEED_KMH)
        if "dropoff_time" in values:
            recorded = (values["dropoff_time"][rows] - values["time"][rows]) / 60
            minutes = np.where(np.isnan(recorded), minutes, recorded)
        return settings.fare_base + settings.fare_per_km * km + settings.fare_per_min * minutes

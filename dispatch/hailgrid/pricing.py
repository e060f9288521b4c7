"""Prices for orders that come without one."""

from hailgrid.candidates import Candidates
from hailgrid.model import Order


class Pricing:
    """One zone's prices."""

    def __init__(self, candidates: Candidates) -> None:
        self._settings, self._travel = candidates.settings, candidates.travel

    def price(self, order: Order, ride_s: float, now: float) -> float:
        """The tariff for an order's direct ride."""
        settings = self._settings
        length_m = self._travel.metres(
            order.pickup_lat, order.pickup_lon, order.dropoff_lat, order.dropoff_lon
        )
        return (
            settings.fare_base + settings.fare_per_km * length_m / 1000 + settings.fare_per_min * ride_s / 60
        )

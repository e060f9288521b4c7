"""A warning for runs that pool for profit, with fees in other money than their prices."""

from collections.abc import Iterable
from itertools import islice

from hailgrid.cities import city_settings
from hailgrid.model import Order
from hailgrid.pricing import Tariff
from hailgrid.settings import DEFAULT_SPEED_KMH, Settings
from hailgrid.travel.sphere import great_circle_m

FOR_PROFIT = ("pool-insertion", "pool-greedy", "pool-bm", "pool-pbm")
SAMPLE = 2000
MOST_LOSING = 0.25
"""The fees are too high if more than this share of the orders would lose money alone."""
LEAST_PAY = 0.05
"""They are too low if they come to less than this share of the prices."""


def fee_warning(settings: Settings, orders: Iterable[Order]) -> str | None:
    """What to tell a user whose prices do not fit the default fees, or None.

    Args:
        settings: There is no warning unless the policy pools for profit, and a fee is at its default.
        orders: The first `SAMPLE` are judged, each riding alone on a great circle.
    """
    fees = {"--base-fee": "base_fee", "--cost-per-km": "cost_per_km"}
    defaults = [
        f"{flag} {getattr(settings, name):g}"
        for flag, name in fees.items()
        if getattr(settings, name) == getattr(Settings, name)
    ]
    if settings.policy not in FOR_PROFIT or not defaults:
        return None
    cities = city_settings(settings).map(lambda own: (Tariff(own), own.speed_kmh or DEFAULT_SPEED_KMH))
    count, losing, prices, pays = 0, 0, 0.0, 0.0
    for order in islice(orders, SAMPLE):
        ride_m = great_circle_m(order.pickup_lat, order.pickup_lon, order.dropoff_lat, order.dropoff_lon)
        tariff, speed_kmh = cities.at(order.pickup_lat, order.pickup_lon)
        ride_s = 3.6 * ride_m / speed_kmh
        price = tariff.price(order, ride_m, ride_s) if order.price is None else order.price
        pay = settings.base_fee + settings.cost_per_km * ride_m / 1000
        count, losing, prices, pays = count + 1, losing + (pay > price), prices + price, pays + pay
    if losing > MOST_LOSING * count:
        misfit = (
            f"{losing / count:.0%} of the first {count:,} orders would lose money alone, and may go unserved"
        )
    elif pays < LEAST_PAY * prices:
        misfit = f"drivers would get only {pays / prices:.1%} of the first {count:,} orders' prices"
    else:
        return None
    return (
        f"Warning: the default fees are in yuan. With {' and '.join(defaults)}, {misfit}. "
        "Give the fees in the money of your prices, or use --policy pool-least-delay, which reads none."
    )

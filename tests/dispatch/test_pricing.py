import pytest

from hailgrid.dispatcher import Dispatcher
from hailgrid.model import Assigned, Online, Order, Rejected
from hailgrid.settings import Settings
from tests.support.runs import TEN_METRES_A_SECOND, at

PLAIN = 2 + 1 * 1.2 + 0.5 * 2


def outcome(orders_before, drivers, *, ago_s=60, away_m=0, cap=3, **terms):
    """What becomes of a 1.2 km order, with one more driver who arrives after it."""
    tariff = {"fare_base": 2, "fare_per_km": 1, "fare_per_min": 0.5, "surge_cap": cap}
    made = Dispatcher(Settings(policy="nearest", speed_kmh=TEN_METRES_A_SECOND, **tariff))
    made.step([Online(f"d{n}", 0, *at(0), seats=1) for n in range(drivers)], 0)
    made.step(
        [Order(f"o{n}", 5000 - ago_s, *at(away_m), *at(9), 1, 9) for n in range(orders_before)], 5000 - ago_s
    )
    records = made.step([Order("x", 5000, *at(0), *at(1200), **terms)], 5000).records
    records += made.step([Online("late", 5001, *at(0))], 5001).records
    (record,) = (record for record in records if record.order_id == "x")
    return record.price if isinstance(record, Assigned) else record


@pytest.mark.parametrize(
    ("arguments", "multiplier"),
    [
        ({"orders_before": 0, "drivers": 0}, 1),
        ({"orders_before": 5, "drivers": 0}, 2),
        ({"orders_before": 10, "drivers": 5}, 1.5),
        ({"orders_before": 10, "drivers": 30}, 1),
        ({"orders_before": 90, "drivers": 0}, 3),
        ({"orders_before": 90, "drivers": 0, "cap": 1}, 1),
        ({"orders_before": 90, "drivers": 0, "ago_s": 700}, 1),
        ({"orders_before": 90, "drivers": 0, "away_m": 4000}, 1),
    ],
)
def test_the_multiplier_follows_the_cells_recent_demand_and_supply(arguments, multiplier):
    assert outcome(**arguments) == pytest.approx(PLAIN * multiplier)


def test_a_given_price_stands_and_a_rider_may_refuse_the_surge():
    assert outcome(90, 0, price=1.25) == 1.25
    refused = outcome(90, 0, willing_to_pay=2 * PLAIN)
    assert isinstance(refused, Rejected) and refused.reason == "price_too_high"

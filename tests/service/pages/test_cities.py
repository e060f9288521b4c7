"""One service for two cities that have their own money."""

import pytest

from hailgrid.settings import Settings
from tests.support.browser import chromium
from tests.support.cities import cities_file, entry
from tests.support.phones import driver_handset
from tests.support.service import RIDE, Firm
from tests.support.tools import tool

LISBON = {"pickup_lat": 38.71, "pickup_lon": -9.14, "dropoff_lat": 38.72, "dropoff_lon": -9.13}


@pytest.mark.browser
def test_quotes_and_a_drivers_page_have_each_citys_price_and_currency(broker, tmp_path):
    for currency, flat in (("EUR", 7), ("USD", 12)):
        (tmp_path / f"{currency}.toml").write_text(f'currency = "{currency}"\n[[rate]]\nflat = {flat}')
    named = (
        entry("Lisbon", (38.7, -9.1), tariff="EUR.toml"),
        entry("New York", (40.7, -74), tariff="USD.toml"),
    )
    with Firm.on(
        broker, tmp_path, Settings(policy="nearest", accept_within_s=90, cities=cities_file(tmp_path, *named))
    ) as firm:
        about = firm.admin.get("/v1/city").json()
        assert about["currency"] is None
        assert [(city["name"], city["currency"]) for city in about["cities"]] == [
            ("Lisbon", "EUR"),
            ("New York", "USD"),
        ]
        quotes = [firm.admin.post("/v1/quotes", json=ride).json() for ride in (LISBON, RIDE)]
        assert [(quote["price"], quote["currency"]) for quote in quotes] == [(7, "EUR"), (12, "USD")]
        with chromium(tool("chromium")) as browser, driver_handset(browser, firm) as driver:
            driver.go_on_duty()
            driver.offer()
            driver.sees("$12.00")

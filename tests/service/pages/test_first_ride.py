"""A firm's first ride: three commands, and then three browsers."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.support.axe import assert_accessible
from tests.support.browser import chromium, clean_page
from tests.support.phones import FAILED_REQUEST, LOCATED, WAIT_MS, Handset, handset
from tests.support.tools import tool

CITY = ("--roads", "city/roads", "--areas", "city/areas.geojson", "--tariff", "city/tariff.toml")
INK = "canvas => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean)"


@pytest.mark.browser
def test_a_desk_a_driver_and_a_rider_need_no_code(kafka_jars, shell):
    shell.run("sample", "city", "--orders", 10)
    shell.run("up", "--serve", "--port", 0, "--service-port", 0, "--workers", 1, "--partitions", 1, *CITY)
    token = shell.run("token", "create", "front-desk", "--role", "desk")[0].strip()
    url = json.loads(shell.run("status", "--json")[0])["service"]

    with chromium(tool("chromium")) as browser, clean_page(browser, url, allowed=[FAILED_REQUEST]) as console:
        desk = Handset(console)
        console.get_by_label("Desk token").fill(token)
        desk.press("Sign in")
        console.get_by_role("tab", name="Drivers").click()
        console.get_by_label("New driver's id").fill("Cab 1")
        desk.press("Add driver", "Make a new link")

        with handset(browser, console.get_by_label("The driver's link").input_value(), **LOCATED) as driver:
            driver.press("Go on duty")
            desk.sees(re.compile("idle", re.IGNORECASE), "#panel")

            desk.press("New order")
            for label, text in (("Pickup", "40.756, -73.985"), ("Drop-off", "Airport"), ("Name", "Ann Lee")):
                console.get_by_label(label, exact=True).fill(text)
            console.get_by_label("Drop-off", exact=True).press("Enter")
            desk.sees("Car in about", "#quote")
            price = re.search(r"\d+\.\d\d", console.locator("#quote").inner_text())[0]
            desk.press("Place order")

            for text in ("New job", "Ann Lee", "Airport", f"${price}"):
                driver.sees(text)
            with handset(browser, console.get_by_label("The rider's link").input_value()) as rider:
                driver.press("Accept")
                rider.sees("Your car comes")
                rider.sees("Cab 1")
                ground = rider.page.locator("#ground").element_handle()
                rider.page.wait_for_function(INK, arg=ground)  # The city's streets.
                assert_accessible(rider.page)
                driver.press("I have arrived")
                rider.sees("Your car is here")
                driver.press("Picked up")
                rider.sees("You arrive in about")
                assert_accessible(rider.page)
                driver.press("Drop off")
                driver.page.get_by_label("Fare, in USD").fill("42.50")
                driver.press("Finish the ride")
                rider.sees("You have arrived")
            expect(console.locator("#panel-state")).to_have_text(
                "completed", ignore_case=True, timeout=WAIT_MS
            )
            desk.sees("42.50", "#panel")
            driver.sees("Waiting for a job")
    shell.run("down")

"""The driver's page and the rider's, in Chromium, against one real cluster that pools and makes offers."""

import json
import re
import time

import pytest
from playwright.sync_api import expect

from hailgrid.settings import Settings
from tests.support.axe import assert_accessible
from tests.support.browser import DESKTOP, MARKUP, chromium
from tests.support.local import eventually
from tests.support.phones import AT_THE_RANK, WAIT_MS, Handset, driver_handset, handset, new_link
from tests.support.service import RIDE, Firm, new_id
from tests.support.tools import tool

pytestmark = pytest.mark.browser

ANN = {
    "name": "Ann Lee",
    "phone": "+1 (212) 555-0100, ask for Ann",
    "pickup_address": "7 Penn Plaza",
    "dropoff_address": "Lenox Hill Hospital",
    "note": "Side door. She has a suitcase.",
}
ANDROID = "Mozilla/5.0 (Linux; Android 14) AppleWebKit/537.36 Chrome/130.0.0.0 Mobile Safari/537.36"
COMPUTER = DESKTOP | {"is_mobile": False, "has_touch": False}


@pytest.fixture(scope="module")
def firm(broker, tmp_path_factory):
    settings = Settings(policy="pool-least-delay", window_s=0.2, accept_within_s=90)
    with Firm.on(broker, tmp_path_factory.mktemp("firm"), settings, zones=1) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    with chromium(tool("chromium")) as running:
        yield running


def clock_set_by(seconds):
    return f"{{ const now = Date.now; Date.now = () => now() + {seconds * 1000}; }} null"


def finish(driver, fare):
    driver.press("Drop off")
    driver.page.get_by_label("Fare").fill(fare)
    driver.press("Finish the ride")


def test_a_ride_by_thumb_with_its_rider_watching(firm, browser):
    with driver_handset(browser, firm, "cab 7/é", user_agent=ANDROID) as driver:
        assert "#" not in driver.page.url
        assert_accessible(driver.page)
        driver.go_on_duty()
        assert_accessible(driver.page)
        order_id = driver.offer(details=ANN, price=14)
        driver.sees(re.compile(r"\b[5-9]\d s to answer"))
        assert_accessible(driver.page)

        with handset(browser, firm.order(order_id)["tracking_url"]) as rider:
            rider.sees("Finding you a car")
            rider.sees_no("cab 7")
            driver.press("Accept")
            rider.sees("Your car comes")
            rider.sees("cab 7/é")
            assert "Ann" not in rider.page.content()
            assert_accessible(rider.page)

            links = [each.get_attribute("href") for each in driver.page.get_by_role("link").all()]
            assert re.fullmatch(r"geo:(40\.75123\d,-73\.99123\d)\?q=\1", links[0])
            assert links[1:] == ["tel:+12125550100"]
            driver.page.reload()
            driver.sees(ANN["note"])
            assert_accessible(driver.page)
            main = driver.page.get_by_role("button", name="I have arrived").bounding_box()
            assert main["y"] > 700 and main["y"] + main["height"] <= 844 and main["height"] >= 60

            driver.press("I have arrived")
            rider.sees("Your car is here")
            driver.press("Picked up")
            driver.sees(ANN["dropoff_address"], "#title")
            driver.press("Drop off")
            expect(driver.page.get_by_label("Fare")).to_have_value("14.00")
            driver.page.get_by_label("Fare").fill("1,250")
            driver.press("Finish the ride")
            assert driver.page.locator("dialog[open]").count() == 1
            assert_accessible(driver.page)
            driver.page.get_by_label("Fare").fill("15,5")
            driver.press("Finish the ride")
            assert firm.order(order_id, "completed")["fare"] == 15.5

            rider.sees("You have arrived")
            assert rider.page.locator("#map").is_hidden()
            rider.sees_no("cab 7")
            assert_accessible(rider.page)
        driver.sees("Waiting for a job")
        assert "Ann" not in driver.page.evaluate("JSON.stringify(localStorage)")
        driver.press("Go off duty")
        driver.record(state="offline")
        driver.press("Sign out", "Sign out")
        driver.sees("You are signed out")
        driver.page.reload()
        driver.sees("Ask the office for your link")
        assert_accessible(driver.page)


def test_a_ride_by_keyboard_on_a_desktop_where_markup_stays_text(firm, browser):
    with driver_handset(browser, firm, hurried=False, color_scheme="dark", **COMPUTER) as driver:
        page = driver.page

        def enter(label):
            button = page.get_by_role("button", name=label, exact=True)
            expect(button).to_be_enabled(timeout=WAIT_MS)
            for _ in range(12):
                if button.evaluate("button => button === document.activeElement"):
                    return page.keyboard.press("Enter")
                page.keyboard.press("Tab")
            raise AssertionError(f"Tab never reaches {label}")

        page.get_by_label("What your car offers").fill(driver.tag)
        enter("Go on duty")
        driver.record(state="idle")
        order_id = driver.offer(order_id=MARKUP[:40], details=dict.fromkeys((*ANN, MARKUP), MARKUP))
        assert page.locator("#now").inner_text().count(MARKUP) == 7
        enter("Accept")
        page.keyboard.press("Enter")  # A double press takes one step.
        expect(page.get_by_role("button", name="I have arrived")).to_be_focused()
        assert_accessible(page)

        with handset(browser, firm.order(order_id)["tracking_url"], color_scheme="dark", **COMPUTER) as rider:
            rider.sees("Your car comes")
            rider.page.keyboard.press("Tab")
            rider.page.keyboard.press("ArrowLeft")
            rider.sees("Back to the ride")
            assert_accessible(rider.page)
            rider.page.keyboard.press("Tab")
            rider.page.keyboard.press("Enter")
            rider.sees_no("Back to the ride")

        for label in ("I have arrived", "Picked up", "Drop off"):
            enter(label)
        page.keyboard.type("9\n")
        assert firm.order(order_id, "completed")["fare"] == 9


@pytest.mark.parametrize("ahead_s", [3600, -3600])
def test_a_dead_spot_with_a_reload_and_a_wrong_clock_loses_nothing(firm, browser, ahead_s):
    with driver_handset(
        browser, firm, prepare=lambda page: page.add_init_script(clock_set_by(ahead_s))
    ) as driver:
        driver.go_on_duty()
        order_id = driver.offer(details=ANN)
        driver.page.wait_for_function("async () => (await navigator.serviceWorker.ready).active")
        driver.page.context.route("**/*", lambda route: route.abort())  # The service worker's requests too.
        driver.set_offline(True)
        driver.press("Accept")
        driver.page.reload()
        driver.sees("No connection. 1 report will be sent")
        driver.sees(ANN["note"])
        driver.page.evaluate(clock_set_by(ahead_s))  # And again, with no way to learn the right time.
        began_at = time.time()
        driver.press("I have arrived", "Picked up")
        finish(driver, "21")
        driver.sees("4 reports will be sent")
        assert_accessible(driver.page)
        assert "accepted_at" not in firm.order(order_id, "assigned")

        back_at = time.time()
        driver.page.context.unroute("**/*")
        driver.set_offline(False)
        driver.sees_no("No connection")
        order = firm.order(order_id, "completed")
        assert (order["fare"], order["inferred"]) == (21, False)
        assert order["accepted_at"] < order["arrived_at"] < order["pickup_at"] < order["dropoff_at"]
        assert order["pickup_at"] > began_at - 5
        # Only a clock that was put forward loses the true times.
        assert order["dropoff_at"] < (time.time() if ahead_s > 0 else back_at + 1)
        assert driver.record(state="idle").get("clock_behind_s", 0) == 0
        assert driver.page.locator(".notice").count() == 0


def give_the_fare_afterwards(firm, driver, order_id):
    driver.press("Give the fare")
    driver.page.get_by_label("Fare").fill("8")
    driver.press("Finish the ride")
    eventually(lambda: firm.order(order_id).get("fare") == 8, 30)


def test_an_order_that_goes_while_the_phone_is_offline(firm, browser):
    with driver_handset(browser, firm) as driver:
        driver.go_on_duty()
        order_id = driver.offer(details=ANN)
        driver.press("Accept")
        driver.set_offline(True)
        assert firm.admin.post(f"/v1/orders/{order_id}/cancel").status_code == 200
        driver.set_offline(False)
        driver.sees("Do not pick up Ann Lee")
        driver.sees("Waiting for a job")
        assert_accessible(driver.page)
        driver.press("OK")

        # This time the rider is in the car by then, which wins.
        order_id = driver.offer(details="Only a note")
        driver.sees("Only a note")
        driver.set_offline(True)
        driver.press("Accept", "I have arrived", "Picked up")
        other = firm.put_on_duty(tags=[driver.tag])
        assert firm.admin.post(f"/v1/orders/{order_id}/assign", json={"driver_id": other}).status_code == 200
        driver.set_offline(False)
        assert firm.order(order_id, "on_board")["driver_id"] == driver.driver_id
        driver.sees_no("No connection")
        driver.sees("Drop off", "#next")
        assert driver.page.locator(".notice").count() == 0

        assert firm.admin.post(f"/v1/orders/{order_id}/finish").status_code == 200
        driver.sees("The office closed the ride")
        driver.sees("Waiting for a job")
        assert driver.page.locator(".notice").count() == 1
        give_the_fare_afterwards(firm, driver, order_id)
        driver.sees_no("The office closed the ride")


def test_a_page_that_was_closed_hears_what_became_of_its_ride(firm, browser):
    with driver_handset(browser, firm) as driver:
        driver.go_on_duty()
        order_id = driver.offer(details=ANN)
        driver.press("Accept", "I have arrived", "Picked up")
        firm.order(order_id, "on_board")
        driver.page.goto(f"{firm.url()}/healthz")
        assert firm.admin.post(f"/v1/orders/{order_id}/finish").status_code == 200
        driver.page.goto(f"{firm.url()}/driver")
        driver.sees("The office closed the ride")


def test_the_fare_can_be_given_after_a_drop_off_that_was_inferred(firm, browser):
    with driver_handset(browser, firm) as driver:
        driver.go_on_duty()
        next_door = {"dropoff_lat": RIDE["pickup_lat"] + 1e-5, "dropoff_lon": RIDE["pickup_lon"]}
        order_id = driver.offer(details=ANN, exclusive=True, **next_door)
        driver.press("Accept", "I have arrived", "Picked up")
        firm.order(order_id, "on_board")
        following = driver.offer()
        firm.report(driver.driver_id, "picked_up", order_id=following)  # So Ann must have left the car.
        driver.sees("The ride of Ann Lee seemed over")
        give_the_fare_afterwards(firm, driver, order_id)
        driver.sees_no("seemed over")


def test_a_refused_report_holds_up_no_other_and_a_revoked_token_loses_none(firm, browser):
    with driver_handset(browser, firm) as driver:
        driver.go_on_duty()
        gone = driver.offer(details=ANN)
        driver.set_offline(True)
        driver.press("Accept", "I have arrived", "No show", "No show", "Take a break", "30 minutes")
        assert firm.admin.post(f"/v1/orders/{gone}/finish").status_code == 200
        link = new_link(firm, driver.driver_id)
        driver.set_offline(False)
        driver.sees("Your link no longer works")
        driver.sees("the 4 reports kept here")
        assert "Ann" not in driver.page.evaluate("JSON.stringify(localStorage)")

        driver.page.get_by_label("paste your link").fill(link)
        driver.press("Sign in")
        driver.sees(f"The office refused your no-show of order {gone}: the order is completed")
        driver.record(state="paused")
        driver.press("End the break")
        assert driver.record(state="idle")["tags"] == [driver.tag]


def test_a_decline_a_no_show_a_street_hail_and_a_shift_that_the_desk_ends(firm, browser):
    with driver_handset(browser, firm) as driver:
        driver.go_on_duty()
        declined = driver.offer()
        driver.press("Decline")
        assert firm.order(declined, "waiting")["reason"] == "driver_declined"
        absent = driver.offer()
        driver.press("Accept", "I have arrived", "No show", "Back", "No show", "No show")
        assert firm.order(absent, "cancelled")["reason"] == "no_show"
        driver.press("Street hail")
        driver.record(state="hailed")
        driver.press("I am free again")
        driver.record(state="idle")
        assert driver.page.locator(".notice").count() == 0
        firm.report(driver.driver_id, "offline")
        driver.sees("Your shift has ended")


def test_only_the_driver_at_the_pickup_can_report_a_no_show(firm):
    driver_id, order_id = firm.ride()

    def report(by):
        answer = firm.client("driver", by).post(f"/v1/drivers/{by}/no-show", json={"order_id": order_id})
        return answer.status_code, answer.json().get("code")

    assert report(new_id()) == (403, "not_your_order")
    assert report(driver_id) == (409, "not_arrived")
    other = firm.put_on_duty(tags=firm.order(order_id)["requires"])
    assert firm.admin.post(f"/v1/orders/{order_id}/assign", json={"driver_id": other}).status_code == 200
    firm.report(other, "arrived", order_id=order_id)
    assert report(driver_id) == (409, "order_has_moved")
    assert report(other) == (202, None)
    firm.order(order_id, "cancelled")
    assert report(other) == (202, None)


def test_a_pooled_plan_can_be_worked_out_of_turn_and_each_rider_sees_only_their_own(firm, browser):
    with driver_handset(browser, firm) as driver:
        driver.go_on_duty()
        ann = driver.offer(details=ANN)
        driver.press("Accept")
        further = {name: degrees + 0.001 for name, degrees in RIDE.items()}
        bob = driver.offer(details={"name": "Bob"}, **further)
        driver.press("Accept")
        expect(driver.page.locator("#stops li")).to_have_count(4)
        assert_accessible(driver.page)
        shown = firm.client().get(firm.order(ann)["tracking_url"].replace("/track/", "/v1/tracking/")).text
        assert f"{RIDE['pickup_lat']:.4f}" in shown
        assert not [degrees for degrees in further.values() if f"{degrees:.4f}" in shown]

        driver.page.get_by_role("button", name="Pick up Bob").click()
        driver.press("I have arrived", "Picked up")
        firm.order(bob, "on_board")
        driver.sees(ANN["pickup_address"], "#title")
        assert firm.order(ann)["state"] == "assigned"


def test_positions_have_a_bearing_and_the_page_says_when_they_stop(firm, browser):
    def prepare(page):
        page.clock.install()
        page.add_init_script("""navigator.wakeLock.request = async () => {
            window.isAwake = true;
            return Object.assign(new EventTarget(), { release: async () => { window.isAwake = false; } });
        }""")

    with driver_handset(browser, firm, hurried=False, prepare=prepare) as driver:
        page = driver.page
        receiver = page.context.new_cdp_session(page)
        driver.go_on_duty()
        page.wait_for_function("() => window.isAwake")
        moving = AT_THE_RANK | {"latitude": 40.7505, "accuracy": 5, "heading": 29.6, "speed": 9}
        with page.expect_request(lambda request: "bearing" in (request.post_data or "")) as sent:
            receiver.send("Emulation.setGeolocationOverride", moving)
            page.clock.run_for(5000)
        assert json.loads(sent.value.post_data)[-1]["bearing"] == 30
        driver.record(lat=40.7505)

        receiver.send("Emulation.setGeolocationOverride", {})
        page.clock.fast_forward(40_000)
        driver.sees("The browser has stopped giving positions")
        assert_accessible(page)
        receiver.send("Emulation.setGeolocationOverride", moving | {"accuracy": 3000})
        driver.sees("only a rough guess")
        receiver.send("Emulation.setGeolocationOverride", moving)
        driver.sees_no("only a rough guess")
        set_hidden = """(value) => {
            Object.defineProperty(document, "hidden", { value, configurable: true });
            document.dispatchEvent(new Event("visibilitychange"));
        }"""
        receiver.send("Emulation.setGeolocationOverride", {})
        page.evaluate(set_hidden, True)
        driver.set_offline(True)  # Or the service would put the clock right.
        page.clock.fast_forward(180_000)
        page.evaluate(set_hidden, False)
        driver.sees("This page sent no position for 3 min")
        driver.press("Go off duty")
        page.wait_for_function("() => !window.isAwake")


def test_with_no_permission_it_says_so_and_a_tracker_app_can_stand_in(firm, browser):
    with driver_handset(browser, firm, permissions=[]) as driver:
        driver.press("Go on duty")
        driver.sees("not allowed your position")
        driver.press("Stop waiting for a position")
        firm.put_on_duty(driver.driver_id)
        fix = {"token": firm.token("driver", driver.driver_id), "lat": 40.7501, "lon": -73.99}
        assert firm.client().get("/v1/osmand", params=fix).status_code == 200
        driver.record(lat=40.7501)
        driver.page.reload()
        driver.sees("Your tracker app is sending your position")
        driver.sees_no("not allowed")


def test_an_offer_shows_at_once_though_the_record_lags_behind_the_stream(firm, browser):
    def lag(page):
        """The first eight reads that have the job give the record as it was before."""
        page.add_init_script("""{
            const ask = fetch;
            let last, reads = 0;
            window.fetch = async (path, options) => {
                const answer = await ask(path, options);
                if (!/drivers\\/[^/]+$/.test(path)) return answer;
                const [record, { status }] = [await answer.json(), answer];
                if (!record.plan?.length || ++reads > 8) last = [record, { status }];
                return Response.json(...last);
            };
        }""")

    with driver_handset(browser, firm, prepare=lag) as driver:
        driver.go_on_duty()
        driver.offer(details=ANN)
        driver.sees("Ann Lee")


def test_links_that_do_not_work_and_a_second_tab(firm, browser):
    with driver_handset(browser, firm) as driver:
        for token, text in ((firm.token("desk"), "not a driver's link"), ("wrong", "does not work")):
            driver.page.goto(f"{firm.url()}/driver#{token}")
            driver.sees(text)
        driver.page.goto(f"{firm.url()}/driver")
        driver.sees("You are off duty")
        driver.page.evaluate("void open('/driver')")
        driver.sees("open in another tab")
    with handset(browser, f"{firm.url()}/track/{'x' * 22}") as rider:
        rider.sees("This link shows no ride")


def test_a_rider_s_link_before_there_is_a_car(firm, browser):
    order_id = firm.place(requires=[new_id()], pickup_after=time.time() + 7200)
    with handset(browser, firm.order(order_id, "booked")["tracking_url"]) as rider:
        rider.sees("Booked for")
        assert_accessible(rider.page)
        look_again = "document.dispatchEvent(new Event('visibilitychange'))"
        rider.set_offline(True)
        rider.page.evaluate(look_again)
        rider.sees("No connection. This is how it stood")
        assert firm.admin.post(f"/v1/orders/{order_id}/cancel").status_code == 200
        rider.set_offline(False)
        rider.page.evaluate(look_again)
        rider.sees("This ride was cancelled")
        rider.sees_no("No connection")


def test_without_https_it_says_why_there_are_no_positions(firm, browser):
    site, page = "http://cabs.test", browser.new_page()
    page.route(
        "**/*",
        lambda route: route.fulfill(response=route.fetch(url=route.request.url.replace(site, firm.url()))),
    )
    page.route("**/v1/events", lambda route: route.abort())
    page.goto(new_link(firm, new_id()).replace(firm.url(), site))
    Handset(page).sees("does not start with https")
    Handset(page).sees("You are off duty")
    page.unroute_all(behavior="ignoreErrors")
    page.close()


def test_hours_in_a_dead_spot_thin_the_positions_and_keep_every_tap(firm, browser):
    fill = """async () => {
        const { Outbox } = await import("/pages/driver/outbox.js");
        const sent = [];
        let now = 0;
        const outbox = new Outbox({ post: async (_, reports) => sent.push(reports) }, "d", { now: () => now });
        for (; now < 1600; now += 1) outbox.add({ type: now % 400 === 7 ? "arrived" : "position" });
        while (!outbox.isEmpty) await outbox.sendNext();
        return sent;
    }"""
    with handset(browser, f"{firm.url()}/driver") as phone:
        batches = phone.page.evaluate(fill)
    times = [report["time"] for batch in batches for report in batch]
    assert times == sorted(set(times))
    assert 750 < len(times) <= 1500 and times[-1] == 1599
    taps = [batch for batch in batches if any(report["type"] == "arrived" for report in batch)]
    assert taps == [[{"type": "arrived", "time": time}] for time in (7, 407, 807, 1207)]


def test_a_driver_who_misses_an_offer_is_away_until_it_says_that_it_is_back(broker, browser, tmp_path):
    settings = Settings(policy="nearest", accept_within_s=5, away_after=1)
    with Firm.on(broker, tmp_path, settings, zones=1) as firm, driver_handset(browser, firm) as driver:
        driver.go_on_duty()
        order_id = driver.offer()
        driver.sees("You missed an offer")
        driver.sees("Away", "header")
        assert firm.admin.post(f"/v1/orders/{order_id}/cancel").status_code == 200
        driver.press("I am back")
        driver.record(state="idle")

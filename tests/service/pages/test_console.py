"""The console in a real browser, over a real service and worker that sign in to their broker with SASL."""

import random
import re
import time
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from urllib.parse import unquote
from zoneinfo import ZoneInfo

import pytest
import segno
from playwright.sync_api import expect

from hailgrid.settings import Settings
from hailgrid_ops.broker import Broker
from hailgrid_ops.ports import LOOPBACK, free_port
from hailgrid_service.records.database import Database
from hailgrid_service.records.tokens import revoke_tokens
from hailgrid_streams.connection import Connection
from tests.support.areas import areas_file, feature, tariff_file
from tests.support.axe import assert_accessible
from tests.support.browser import MARKUP, PHONE, chromium, clean_page
from tests.support.local import eventually
from tests.support.service import RIDE, Firm, in_path, new_id
from tests.support.stand_ins import Photon, TileServer
from tests.support.tools import tool

pytestmark = pytest.mark.browser

ZONE = "Asia/Kolkata"
RANK, MUSEUM, BAKERY = (40.80, -73.95), (40.76, -73.98), (40.77, -73.97)
PIXEL = """async ([lat, lon]) =>
    (await import("/pages/console/main.js")).desk.map.view.pixel(lat * 1e5, lon * 1e5)"""
PLAIN_LOGIN = 'org.apache.kafka.common.security.plain.PlainLoginModule required user_ada="horse";'


def square(name, kind, lat, lon):
    corners = ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))
    return feature(name, kind, [[lon + east / 2000, lat + north / 2000] for east, north in corners])


@pytest.fixture(scope="module")
def outside():
    with TileServer() as tiles, Photon({f"Bakery {MARKUP}": BAKERY}) as photon:
        yield tiles, photon


@pytest.fixture(scope="module")
def firm(kafka_jars, tmp_path_factory, outside):
    """Its first copy of the service has no tiles and no geocoder, and its second has both."""
    folder, port, guarded = tmp_path_factory.mktemp("console"), free_port(), free_port()
    properties = {
        "advertised.listeners": f"PLAINTEXT://{LOOPBACK}:{port},GUARDED://{LOOPBACK}:{guarded}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,GUARDED:SASL_PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.guarded.plain.sasl.jaas.config": PLAIN_LOGIN,
    }
    (password := folder / "password").write_text("horse")
    login = {
        "--security-protocol": "SASL_PLAINTEXT",
        "--sasl-mechanism": "PLAIN",
        "--sasl-user": "ada",
        "--sasl-password-file": str(password),
    }
    settings = Settings(
        policy="nearest",
        areas=areas_file(folder, square("Station", "rank", *RANK), square("Musée", "place", *MUSEUM)),
        tariff=tariff_file(folder, 'currency = "EUR"\n[[rate]]\nbase = 3\nper_km = 2\n'),
    )
    connection = Connection(f"{LOOPBACK}:{guarded}", "console", *login.values())
    flags = [f"{flag}={value}" for flag, value in login.items()]
    with (
        Broker(folder / "kafka", port, listeners={"GUARDED": guarded}, properties=properties),
        Firm(connection, folder, settings, sign_in=(flags, {})) as running,
    ):
        running.ports.append(free_port())
        running.start_service(1, "--tiles", outside[0].template, "--geocoder", outside[1].url)
        running.wait_until_ready()
        yield running
        assert not re.search("_failed|Deprecation", running.log())


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=30_000)
    with chromium(tool("chromium")) as launched:
        yield launched
    expect.set_options(timeout=None)


@pytest.fixture
def console(browser, firm):
    @contextmanager
    def opened(copy=0, **options):
        url, local = f"{firm.url(copy)}/", {"timezone_id": ZONE, "locale": "en-GB"}
        with clean_page(browser, url, **local | options) as page:
            page.get_by_label("Desk token").fill(firm.token("desk"))
            page.keyboard.press("Enter")
            expect(page.locator("#mode")).to_have_text("Live")
            expect(page.locator("#attention-count")).not_to_be_empty()
            yield page

    return opened


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def fill(page, **fields):
    for label, text in fields.items():
        page.locator("#panel").get_by_label(label.replace("_", "-"), exact=True).fill(text)


def find(page, text):
    page.get_by_role("searchbox").fill(text)
    page.keyboard.press("Enter")


def shown_order(page, firm):
    """The order whose panel is open, as the API has it."""
    expect(page.locator("#panel dl")).to_be_visible()
    return firm.order(page.locator("#panel dt:text-is('Order') + dd").inner_text())


def test_only_a_desks_token_signs_in_and_a_revoked_one_is_signed_out(browser, firm):
    name = new_id("desk")
    token = firm.token("desk", name=name)
    with clean_page(browser, f"{firm.url()}/", allowed=["401"]) as page:
        for wrong, cause in (
            ("hg_x", "unknown"),
            ("señal", "not a token"),
            (firm.token("booker"), "booker's"),
        ):
            page.get_by_label("Desk token").fill(wrong)
            press(page, "Sign in")
            expect(page.get_by_role("alert")).to_contain_text(cause)
        assert_accessible(page)
        page.goto(f"{firm.url()}/#{token}")
        expect(page.locator("#mode")).to_have_text("Live")
        assert token not in page.url
        policy = page.reload().headers["content-security-policy"]
        assert policy.startswith("default-src 'self'") and "unsafe" not in policy and "http" not in policy
        expect(page.locator("#mode")).to_have_text("Live")
        with closing(Database(firm.database)) as database, database.writing() as sql:
            revoke_tokens(sql, name)
        expect(page.locator("#refusal")).to_contain_text("revoked")
        assert page.evaluate("sessionStorage.length") == 0


def test_an_order_is_taken_steered_and_found_again_with_its_words_as_text(console, firm):
    tag = new_id("van")
    near = firm.put_on_duty(new_id("near/"), *MUSEUM, tags=[tag])
    far = firm.put_on_duty(new_id(MARKUP), 40.75, -73.98, tags=[tag])
    small = firm.put_on_duty(None, 40.755, -73.96, tags=[tag], seats=1)
    with console(allowed=["409"]) as page:
        panel = page.locator("#panel")
        press(page, "New order")
        page.keyboard.type("musee")
        press(page, "Musée")
        left, top = page.evaluate(PIXEL, (40.757, -73.965))
        page.locator("#traffic").click(position={"x": left, "y": top})
        fill(page, Name=MARKUP, Phone="+1 555 0100", Seats="2", Needs=tag, **{"Note for the driver": MARKUP})
        expect(page.locator("#quote")).to_contain_text("Car in about")
        quoted = page.locator("#quote b").inner_text()
        assert_accessible(page)
        press(page, "Place order")
        expect(page.locator("#panel-state")).to_have_text("assigned")
        order = shown_order(page, firm)
        assert (f"€{order['price']:.2f}", order["driver_id"], order["seats"]) == (quoted, near, 2)
        assert (order["dropoff_lat"], order["dropoff_lon"]) == pytest.approx((40.757, -73.965), abs=3e-4)
        assert order["details"] == {
            "name": MARKUP,
            "phone": "+1 555 0100",
            "note": MARKUP,
            "pickup_address": "Musée",
        }
        expect(page.get_by_label("The rider's link")).to_have_value(order["tracking_url"])
        expect(page.locator("#rows")).to_contain_text(MARKUP)
        expect(panel).to_contain_text(f"Driver {near} was at the pickup")

        press(page, "Reassign")
        panel.get_by_role("button", name=small).click()
        expect(panel.get_by_role("alert")).to_have_text("Not done. The car has too few free seats.")
        assert_accessible(page)
        panel.get_by_role("button", name=far).click()
        expect(panel).to_contain_text(f"Assigned to {far}.")
        firm.report(near, "offline")
        firm.report(far, "pause")
        eventually(lambda: not firm.admin.get(f"/v1/drivers/{in_path(far)}").json()["takes_orders"])
        press(page, "Unassign")
        expect(page.locator("#panel-state")).to_have_text("waiting")

        press(page, "Change")
        fill(page, **{"New drop-off": "Station", "Name": "Ada"})
        press(page, "Station")
        press(page, "Save")
        expect(page.locator("#panel-title")).to_have_text("Ada")
        changed = firm.order(order["order_id"])
        assert (changed["dropoff_lat"], changed["details"]["dropoff_address"]) == (
            pytest.approx(RANK[0]),
            "Station",
        )

        last = firm.put_on_duty(None, *MUSEUM, tags=[tag])
        expect(page.locator("#panel-state")).to_have_text("assigned")
        press(page, "Cancel")
        firm.report(last, "picked_up", order_id=order["order_id"])
        firm.order(order["order_id"], "on_board")
        press(page, "No-show")
        expect(panel.get_by_role("alert")).to_have_text("Not done. The rider is on board.")
        press(page, "Back")
        press(page, "Finish")
        press(page, "Finish the trip")
        expect(page.locator("#panel-state")).to_have_text("completed")

        page.reload()
        page.get_by_role("tab", name="Past").click()
        page.get_by_label("Rider, phone or address").fill("5550100")
        press(page, "Look up")
        expect(page.locator("#rows button")).to_have_count(1)
        page.locator("#rows button").click()
        lines = ["Ordered", f"Assigned to {near}", f"Taken from {near}: by the desk", f"Assigned to {far}"]
        lines += [f"Taken from {far}", "New destination", f"Picked up by {last}", "Finished by the desk"]
        expect(panel.locator(".history li")).to_contain_text(lines)
        assert_accessible(page)


def test_a_booking_is_made_and_cancelled_by_keyboard_alone_in_local_time(console, firm):
    def tab_to(name):
        """Press Tab until the field or button of this name has the focus."""
        wanted = (
            page.locator("#panel").get_by_label(name).or_(page.get_by_role("button", name=name, exact=True))
        )
        for _ in range(20):
            page.keyboard.press("Tab")
            if wanted.first.evaluate("it => it === document.activeElement"):
                return
        pytest.fail(f"Tab never reached {name}")

    at = (datetime.now(ZoneInfo(ZONE)) + timedelta(days=2)).replace(
        hour=9, minute=15, second=0, microsecond=0
    )
    with console(locale="de-DE") as page:
        keys = page.keyboard
        keys.press("n")
        keys.type("40.7601, -73.9801")
        tab_to("Choose the drop-off on the map")
        for key in ("Enter", "ArrowUp", "Enter", "n"):
            keys.press(key)
        tab_to("Now")
        keys.press("ArrowRight")
        tab_to("Pickup time")
        page.get_by_label("Pickup time").fill(f"{at:%Y-%m-%dT%H:%M}")  # Its keys are the browser's own.
        tab_to("Name")
        keys.type("Grace")
        expect(page.locator("#quote")).to_contain_text("09:15")
        keys.press("Enter")
        expect(page.locator("#panel-state")).to_have_text("booked")
        order = shown_order(page, firm)
        assert (order["pickup_after"], order["pickup_lat"]) == (at.timestamp(), 40.7601)

        for key in ("Escape", "/"):
            keys.press(key)
        keys.type("grac")
        expect(page.locator("#rows button")).to_contain_text([re.compile("Grace.*09:15.*Near Musée")])
        keys.press("Enter")
        expect(page.locator("#panel")).to_be_focused()
        tab_to("Cancel")
        for key in ("Enter", "Shift+Tab", "Enter"):
            keys.press(key)
        assert firm.order(order["order_id"], "cancelled")["reason"] == "operator"


def test_an_order_whose_answer_is_lost_is_placed_once(console, firm):
    def lose_answer(route):
        route.fetch()
        route.abort()

    name = new_id("rider")
    with console(allowed=["ERR_FAILED"]) as page:
        press(page, "New order")
        fill(page, Pickup="41.5, -73.5", Name=name)
        press(page, "Place order")
        expect(page.locator("#panel")).to_contain_text("The drop-off needs a point")
        page.get_by_label("as directed").check()
        expect(page.locator("#quote")).to_contain_text("No car is in reach")
        page.route("**/v1/orders", lose_answer, times=1)
        press(page, "Place order")
        expect(page.locator("#panel").get_by_role("alert")).to_contain_text("may have been placed")
        expect(page.get_by_label("Name", exact=True)).to_be_disabled()
        page.keyboard.press("Escape")
        press(page, "Resume order")
        press(page, "Send again")
        expect(page.locator("#panel-state")).to_have_text("waiting")
    orders = firm.admin.get("/v1/orders").json()["items"]
    assert [order["open_ended"] for order in orders if order.get("details") == {"name": name}] == [True]


def test_on_a_phone_the_lists_put_trouble_first_and_a_row_opens_on_screen(console, firm):
    nobody = {"requires": ["nobody"]}
    queued = [firm.put_on_duty(name, *RANK) for name in ("z-first", "a-second")]
    firm.place(details={"name": "Fresh"}, **nobody)
    with console(**PHONE) as page:
        firm.place(details={"name": "Long waiting"}, time=time.time() - 200, **nobody)
        firm.place(details={"name": "At risk"}, pickup_after=time.time() + 1800, **nobody)
        firm.place(details=MARKUP, time=time.time() - 700, order_id="too-late", **nobody)
        urgent = page.locator("#attention-rows button")
        expect(urgent).to_contain_text(
            ["At riskNo car for", "Long waitingNo car after 3 min", "too-lateExpired"]
        )
        expect(page.locator("#attention")).not_to_contain_text("Fresh")
        expect(page.get_by_role("searchbox")).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert_accessible(page)

        urgent.filter(has_text="too-late").tap()
        expect(page.locator("#panel dd", has_text=MARKUP)).to_be_in_viewport()
        assert_accessible(page)
        page.get_by_role("button", name="Close").tap()
        expect(page.locator("#attention")).not_to_contain_text("too-late")
        page.get_by_role("tab", name="Bookings").tap()
        expect(page.locator("#rows")).to_contain_text("At risk")
        expect(page.locator("#rows")).not_to_contain_text("Fresh")
        page.get_by_role("tab", name="Ranks").tap()
        expect(page.locator("#rows button")).to_contain_text(
            [f"1. {queued[0]}Station", f"2. {queued[1]}Station"]
        )
        page.locator("#rows button").first.tap()
        expect(page.locator("#panel")).to_contain_text("Place 1 in the queue")
        press(page, "Take off duty")
        press(page, "End its shift")
        expect(page.locator("#panel-state")).to_have_text("offline")


def test_a_new_driver_gets_a_link_with_its_code_and_its_car_can_be_clicked(console, firm):
    driver_id, at = new_id("é #"), (40.74, -73.96)
    with console(allowed=["404"], permissions=["clipboard-read", "clipboard-write"]) as page:
        page.get_by_role("tab", name="Drivers").click()
        page.get_by_label("New driver's id").fill(driver_id)
        press(page, "Add driver")
        press(page, "Make a new link")
        press(page, "Copy")
        expect(page.get_by_role("button", name="Copied")).to_be_visible()
        link, code = page.evaluate("navigator.clipboard.readText()"), page.get_by_alt_text("QR code")
        assert code.evaluate("image => image.naturalWidth")
        modules = re.search(r" d='(.*?)'", segno.make_qr(link, error="m").svg_inline().replace('"', "'"))[1]
        assert modules in unquote(code.get_attribute("src"))
        assert_accessible(page)

        address, token = link.split("#")
        online = {"type": "online", "lat": at[0], "lon": at[1]}
        assert address == f"{firm.url()}/driver"
        assert (
            firm.client(token=token).post(f"/v1/drivers/{in_path(driver_id)}/events", json=online).is_success
        )
        expect(page.locator("#panel-state")).to_have_text("idle")
        page.get_by_role("button", name="Close").click()

        def clicks_it():
            press(page, "Fit")
            page.locator("#traffic").click(position=dict(zip("xy", page.evaluate(PIXEL, at), strict=True)))
            page.wait_for_timeout(300)
            return page.locator("#panel").is_visible()

        eventually(clicks_it, 30)
        expect(page.locator("#panel-title")).to_have_text(f"Driver {driver_id}")
        find(page, "no such id")
        expect(page.locator("#panel")).to_contain_text("No driver or order has this id")


def test_addresses_and_tiles_come_only_from_the_servers_that_were_named(console, firm, outside):
    tiles, photon = outside
    firm.put_on_duty()
    assert firm.admin.get("/v1/addresses", params={"q": "x"}).json()["code"] == "no_geocoder"
    with console(1, also=tiles.url, allowed=["503"]) as page:
        expect(page.locator("#credit")).to_have_text("© OpenStreetMap contributors")
        press(page, "New order")
        page.keyboard.type("bakery")
        assert photon.asked == []
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Bakery").click()
        expect(page.get_by_label("Pickup", exact=True)).to_have_value(
            f"Bakery {MARKUP}, Calle Mayor 3, Madrid"
        )
        expect(page.locator("#panel")).to_contain_text("At 40.77000, -73.97000")
        assert tiles.asked and float(photon.asked[0]["lat"]) == pytest.approx(RIDE["pickup_lat"], abs=1)

        photon.broken = (429, "text/plain", b"Slow down")
        fill(page, Drop_off="bakery")
        page.keyboard.press("Enter")
        expect(page.locator("#panel")).to_contain_text("The address search failed: it answered 429.")


def test_the_first_rows_of_a_list_are_those_that_sorting_all_would_give(browser, firm):
    draw = random.Random(0)
    cases = [([draw.randrange(50) for _ in range(size)], draw.randint(1, 30)) for size in range(100)]
    choose = """async (cases) => {
        const { firstOf } = await import("/pages/console/lines.js");
        return cases.map(([items, count]) => firstOf(items, count, (one, other) => one - other));
    }"""
    with clean_page(browser, f"{firm.url()}/") as page:
        assert page.evaluate(choose, cases) == [sorted(items)[:count] for items, count in cases]


def test_a_console_says_when_the_service_is_gone_and_catches_up_when_it_is_back(console, firm):
    _, order_id = firm.ride(details={"name": "Steady"})
    with console(allowed=["ERR_", "503"]) as page:
        find(page, order_id)
        expect(page.locator("#panel-title")).to_have_text("Steady")
        page.get_by_role("searchbox").fill("")
        firm.services[0].kill()
        firm.services[0].wait()
        expect(page.locator("#mode")).to_have_text("Server lost")
        expect(page.locator("#stale")).to_contain_text("may be out of date")
        other = firm.client("desk", copy=1)
        assert other.post(f"/v1/orders/{order_id}/cancel").status_code == 200
        firm.place(other, details={"name": "Meanwhile"}, requires=["nobody"])

        firm.start_service()
        expect(page.locator("#rows")).to_contain_text("Meanwhile", timeout=120_000)
        expect(page.locator("#rows")).not_to_contain_text("Steady")
        expect(page.locator("#panel-state")).to_have_text("cancelled")
        expect(page.locator("#panel-title")).to_have_text("Steady")
        expect(page.locator("#mode")).to_have_text("Live")
        expect(page.locator("#stale")).to_be_empty()

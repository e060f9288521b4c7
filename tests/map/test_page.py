import http.client
import math
from urllib.parse import urlsplit

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from hailgrid.errors import InputError
from hailgrid.grid import Grid
from hailgrid.model import Expired, Released
from hailgrid.settings import Settings
from hailgrid.travel.traffic import slow_squares
from hailgrid_map.files import Basemap
from hailgrid_map.state import MapState
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_streams.wire.formats import Cluster, RunEnd, RunStart, TrafficReport
from tests.support.axe import assert_accessible
from tests.support.browser import MARKUP, PHONE, brightness, chromium, clean_page
from tests.support.live_map import (
    LAT,
    LON,
    NOW,
    Clock,
    assign,
    assigned,
    decide,
    driver,
    order,
    served,
    status,
    tell,
    trip,
)
from tests.support.local import eventually
from tests.support.stand_ins import TileServer
from tests.support.tools import tool
from tests.support.traffic import jam_seconds, learnt, legs

WEST, EAST = (LAT, LON - 0.01), (LAT, LON + 0.01)
STREET_LAT = LAT - 0.003
PATIENCE = {"timeout": 30_000}

PIXEL = """async ([lat, lon]) => (await import("./main.js")).view.pixel(lat * 1e5, lon * 1e5)"""
COLOUR = """([id, at]) => [...document.getElementById(id).getContext("2d").getImageData(...at, 1, 1).data]"""


@pytest.fixture(scope="module")
def browser():
    with chromium(tool("chromium")) as launched:
        yield launched


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def state(clock):
    """Two zones side by side, each with a worker and an idle car; an order waits in the west."""
    made = MapState(MARKUP, clock)
    grid = Grid.balanced([LAT] * 2, [WEST[1], EAST[1]], 2).spec
    made.cluster = Cluster(1, grid, Settings(), grid, 2)
    made.note_status(status(MARKUP, [0]))
    made.note_status(status("second", [1]))
    tell(made, driver("west", *WEST), driver("east", *EAST), trip(order(MARKUP, LAT + 0.003, WEST[1])))
    return made


def colour(page, canvas, place):
    return page.evaluate(COLOUR, [canvas, page.evaluate(PIXEL, place)])


def open_map(page):
    expect(page.locator("#legend")).to_contain_text("Idle2", **PATIENCE)
    eventually(lambda: colour(page, "ground", EAST)[3])


@pytest.mark.browser
def test_clicking_an_order_tells_its_story_with_ids_as_text(browser, state):
    with served(state) as (url, change), clean_page(browser, url) as page:
        open_map(page)
        left, top = page.evaluate(PIXEL, (LAT + 0.003, WEST[1]))
        page.locator("#traffic").click(position={"x": left, "y": top})
        expect(page.locator("#order-id")).to_have_text(f"Order {MARKUP}", **PATIENCE)
        expect(page.locator("#order-status")).to_have_text("waiting")

        change(lambda: assign(state, order(MARKUP, LAT + 0.003, WEST[1]), MARKUP, nearest_s=20.0))
        expect(page.locator("#order-history")).to_contain_text(f"Assigned to {MARKUP}", **PATIENCE)
        expect(page.locator("#order-why")).to_contain_text("Another was 20 s away")
        expect(page.locator("#legend")).to_contain_text("To a pickup1", **PATIENCE)
        for place in ("#feed", "#workers", "#about"):
            expect(page.locator(place)).to_contain_text(MARKUP)
        late = trip(order(MARKUP), "assigned", MARKUP, pickup_at=NOW + 600, overdue=True)
        change(tell, state, late)
        expect(page.locator("#order-status")).to_have_text("overdue", **PATIENCE)
        expect(page.locator("#order-history")).to_contain_text(f"Pickup by {MARKUP} overdue")
        expect(page.get_by_text("Pickup overdue1")).to_be_visible(**PATIENCE)
        page.keyboard.press("Escape")
        expect(page.locator("#order")).to_be_hidden()

        change(tell, state, trip(order("a&b=c #1"), "expired"))
        change(state.note_record, Expired("a&b=c #1", NOW, 1, "no_driver_in_reach"), NOW)
        change(state.sample)
        expect(page.locator("#served")).to_contain_text("50.0%", **PATIENCE)
        page.get_by_label("Order id").fill("a&b=c #1")
        page.keyboard.press("Enter")
        expect(page.locator("#order-why")).to_contain_text("no driver in reach", **PATIENCE)


@pytest.mark.browser
def test_a_move_is_explained(browser, state):
    placed = order("moved")
    tell(state, trip(placed))
    state.note_record(assigned(placed, "far", drive_s=300.0), NOW)
    state.note_record(Released("moved", NOW, 1, "reassigned", driver_id="far"), NOW)
    decide(state, placed, assigned(placed, "near", attempt=2, drive_s=200.0))
    with served(state) as (url, _), clean_page(browser, url) as page:
        open_map(page)
        page.get_by_label("Order id").fill("moved")
        page.keyboard.press("Enter")
        expect(page.locator("#order-why")).to_contain_text(
            "far to near, who comes 1 min 40 s sooner", **PATIENCE
        )
        expect(page.locator("#order-history")).to_contain_text("Moved from far")


@pytest.mark.browser
def test_a_dead_workers_zone_changes_colour(browser, state, clock):
    with served(state) as (url, change), clean_page(browser, url) as page:
        open_map(page)
        west, east = (colour(page, "ground", place) for place in (WEST, EAST))
        assert west != east
        clock.now += 4
        change(state.note_status, status(MARKUP, [0]))
        expect(page.locator("#workers")).to_contain_text("gone", **PATIENCE)
        eventually(lambda: colour(page, "ground", EAST) not in (west, east))
        change(state.note_status, status(MARKUP, [0, 1]))
        eventually(lambda: colour(page, "ground", EAST) == colour(page, "ground", WEST) == west)


@pytest.mark.browser
@pytest.mark.parametrize("crowd", [0, 3000], ids=["drawn", "stamped"])
def test_cars_have_their_states_colours(browser, state, crowd):
    tell(state, *(driver(f"d{n}", LAT + 0.006, WEST[1] + 0.02 * n / crowd) for n in range(crowd)))
    tell(state, driver("idle", LAT + 0.002, LON))
    assign(state, order("o", LAT + 0.008, LON), "fetching")
    with served(state) as (url, _), clean_page(browser, url) as page:
        expect(page.locator("#legend")).to_contain_text("To a pickup1", **PATIENCE)
        eventually(
            lambda: colour(page, "traffic", (LAT + 0.003, LON)) == [0xFF, 0xC1, 0x4D, 255], timeout_s=30
        )
        assert colour(page, "traffic", (LAT + 0.002, LON)) == [0x93, 0xA4, 0xBF, 255]
        assert colour(page, "traffic", (LAT + 0.001, LON)) == [0, 0, 0, 0]


@pytest.mark.browser
def test_streets_are_drawn_and_the_view_pans_and_zooms(browser, state, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (tmp_path / "nodes.csv").write_text(f"id,lat,lon\n1,{STREET_LAT},{WEST[1]}\n2,{STREET_LAT},{EAST[1]}\n")
    (tmp_path / "edges.csv").write_text("from,to,length_m,oneway\n1,2,1700,false\n")
    roads = with_built_roads(Settings(roads=str(tmp_path))).roads
    with served(state, roads) as (url, _), clean_page(browser, url) as page:
        open_map(page)
        eventually(lambda: colour(page, "ground", (STREET_LAT, LON))[3])
        assert colour(page, "ground", (STREET_LAT - 0.001, LON))[3] == 0

        left, top = page.evaluate(PIXEL, WEST)
        page.mouse.move(500, 600)
        page.mouse.down()
        page.mouse.move(560, 570)
        page.mouse.up()
        assert page.evaluate(PIXEL, WEST) == pytest.approx([left + 60, top - 30])
        apart = page.evaluate(PIXEL, EAST)[0] - left - 60
        page.get_by_label("Zoom out").click()
        assert page.evaluate(PIXEL, EAST)[0] - page.evaluate(PIXEL, WEST)[0] == pytest.approx(apart / 1.6)


@pytest.mark.parametrize(
    ("path", "host", "code"),
    [
        ("/", "localhost", 200),
        ("/frame", "elsewhere.example", 403),
        ("/../state.py", "localhost", 404),
        ("/order", "localhost", 400),
        ("/order?car=west", "localhost", 200),
        ("/frame?show=both", "localhost", 400),
    ],
)
def test_the_server_answers_only_what_it_should(state, path, host, code):
    with served(state) as (url, _):
        client = http.client.HTTPConnection(urlsplit(url).netloc)
        client.request("GET", path, headers={"Host": host})
        assert client.getresponse().status == code
        client.close()


@pytest.mark.browser
def test_slow_squares_are_red(browser, state):
    model = replace(learnt(legs(1500, jam_seconds)).current, lat=LAT, lon=LON)
    slow = min(slow_squares(model), key=lambda square: abs(square[0] - LAT) + abs(square[1] - LON))[:2]
    with served(state) as (url, change), clean_page(browser, url) as page:
        open_map(page)
        expect(page.get_by_text("Square with slow traffic")).to_be_hidden()
        red = colour(page, "ground", slow)[0]
        change(state.note_status, TrafficReport(None, model))
        expect(page.get_by_text("Square with slow traffic")).to_be_visible(**PATIENCE)
        eventually(lambda: colour(page, "ground", slow)[0] > red + 20)


def click_on(page, place):
    left, top = page.evaluate(PIXEL, place)
    page.locator("#traffic").click(position={"x": left, "y": top})


def find(page, text):
    page.get_by_role("searchbox").fill(text)
    page.keyboard.press("Enter")


@pytest.mark.browser
def test_any_car_is_found_by_its_id_or_a_click_even_beside_another_riders_order(browser, state):
    busy_at = (LAT + 0.003, LON)
    assign(state, order("own", LAT + 0.008, LON), "busy")
    tell(state, trip(order("beside", LAT + 0.003, LON + 0.0002)), trip(order("beneath", *busy_at)))
    with served(state) as (url, _), clean_page(browser, url) as page:
        open_map(page)
        title = page.locator("#order-id")
        find(page, " west ")
        expect(title).to_have_text("Driver west", **PATIENCE)
        page.get_by_role("button", name="Fit").click()
        click_on(page, EAST)
        expect(title).to_have_text("Driver east", **PATIENCE)
        click_on(page, busy_at)
        expect(title).to_have_text("Driver busy", **PATIENCE)
        expect(page.locator("#order-history")).to_contain_text("Assigned to busy")
        assert_accessible(page)
        click_on(page, busy_at)
        expect(title).to_have_text("Order beneath", **PATIENCE)
        click_on(page, (LAT + 0.003, LON + 0.0002))
        expect(title).to_have_text("Order beside", **PATIENCE)
        find(page, "nobody")
        eventually(
            lambda: "No driver or" in page.get_by_role("searchbox").evaluate("box => box.validationMessage")
        )


@pytest.mark.browser
def test_a_panel_outlasts_its_server_and_closes_when_the_cluster_is_another(browser, state, clock):
    page = browser.new_page()
    with served(state) as (url, _):
        page.goto(url)
        find(page, MARKUP)
        expect(page.locator("#order-id")).to_have_text(f"Order {MARKUP}", **PATIENCE)
    expect(page.locator("#mode")).to_have_text("Server lost", **PATIENCE)

    again = MapState("again", clock)
    tell(again, trip(order("read first")), trip(order(MARKUP), "cancelled"), driver("west"))
    with served(again, port=urlsplit(url).port) as (_, change):
        expect(page.locator("#order-status")).to_have_text("cancelled", **PATIENCE)
        expect(page.locator("#order-id")).to_have_text(f"Order {MARKUP}")
        change(setattr, again, "lost", "no answer")
        expect(page.locator("#mode")).to_have_text("Cluster lost", **PATIENCE)
        change(again.start_afresh, "other topics")
        expect(page.locator("#order")).to_be_hidden(**PATIENCE)
        expect(page.locator("#legend")).to_contain_text("Idle0")
    page.close()


@pytest.mark.browser
def test_a_switch_chooses_between_a_finished_replay_and_the_live_fleet(browser, state):
    state.note_status(RunStart("r", state.cluster.grid, Settings(), NOW))
    state.note_status(RunEnd("r"))
    tell(state, driver("played", run="r"))
    with served(state) as (url, _), clean_page(browser, url) as page:
        open_map(page)
        page.get_by_role("button", name="Replay").click()
        expect(page.locator("#mode")).to_have_text("Replay finished", **PATIENCE)
        expect(page.locator("#legend")).to_contain_text("Idle1")
        page.get_by_role("button", name="Live fleet").click()
        expect(page.locator("#mode")).to_have_text("Live", **PATIENCE)


@pytest.mark.browser
def test_on_a_phone_a_row_opens_on_screen_the_list_goes_on_and_two_fingers_zoom(browser, state):
    decide(state, order("first"), assigned(order("first"), "d"))
    with served(state) as (url, change), clean_page(browser, url, **PHONE, timezone_id="Asia/Tokyo") as page:
        open_map(page)
        expect(page.get_by_role("searchbox")).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth") == 390

        middle = page.evaluate(PIXEL, (LAT, LON))
        apart = page.evaluate(PIXEL, EAST)[0] - middle[0]
        left, top = middle[0], middle[1] + page.locator("#traffic").bounding_box()["y"]
        tools = page.context.new_cdp_session(page)
        for kind, spread in (("touchStart", 30), ("touchMove", 60), ("touchMove", 90), ("touchEnd", 0)):
            fingers = [{"x": left + way * spread, "y": top, "id": way + 1} for way in (-1, 1) if spread]
            tools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        eventually(
            lambda: page.evaluate(PIXEL, EAST)[0] - middle[0] == pytest.approx(3 * apart, rel=0.02), 10
        )
        assert page.evaluate(PIXEL, (LAT, LON)) == pytest.approx(middle, abs=2)

        page.locator("#feed button").tap()
        expect(page.locator("#order-why")).to_be_in_viewport(**PATIENCE)
        expect(page.locator("#order-history")).to_contain_text("12:06:40")  # NOW is 15:06:40 UTC.
        change(state.note_record, Expired("second", NOW + 1, 1, "no_driver_in_reach"), NOW)
        expect(page.locator("#feed button").first).to_contain_text("second", **PATIENCE)
        assert_accessible(page)


@pytest.mark.browser
def test_the_keyboard_pans_zooms_and_chooses(browser, state):
    with served(state) as (url, _), clean_page(browser, url) as page:
        open_map(page)
        page.get_by_role("searchbox").press("Tab")
        page.keyboard.press("-")
        size = page.locator("#traffic").bounding_box()
        for axis, middle, keys in ((0, size["width"] / 2, "Left Right"), (1, size["height"] / 2, "Up Down")):
            while abs(off := page.evaluate(PIXEL, EAST)[axis] - middle) > 4:
                page.keyboard.press(f"{'Shift+' * (abs(off) < 60)}Arrow{keys.split()[off > 0]}")
                assert abs(page.evaluate(PIXEL, EAST)[axis] - middle) < abs(off)
        page.keyboard.press("Enter")
        expect(page.locator("#order-id")).to_have_text("Driver east", **PATIENCE)
        page.keyboard.press("Escape")
        expect(page.locator("#traffic")).to_be_focused()


@pytest.mark.browser
def test_tiles_lie_where_the_slippy_map_formula_puts_them_and_are_credited(browser, state):
    with (
        TileServer() as tiles,
        served(state, basemap=Basemap(tiles.template, MARKUP)) as (url, _),
        clean_page(browser, url, also=tiles.url) as page,
    ):
        expect(page.locator("#credit")).to_have_text(MARKUP)
        expect(page.locator("#legend")).to_contain_text("Idle2", **PATIENCE)
        level = eventually(lambda: max((z for z, _, _ in tiles.asked if z > 8), default=None))
        column = int((LON + 180) / 360 * 2**level)
        row = int((1 - math.asinh(math.tan(math.radians(LAT))) / math.pi) / 2 * 2**level)
        eventually(lambda: (level, column, row) in tiles.asked)
        assert tiles.referrers == {url}

        def shade(across, down):
            """Of the screen, at a share of that tile's width and height."""
            lat = math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * (row + down) / 2**level))))
            left, top = page.evaluate(PIXEL, (lat, (column + across) / 2**level * 360 - 180))
            top += page.locator("#traffic").bounding_box()["y"]
            return brightness(page.screenshot(clip={"x": left, "y": top, "width": 1, "height": 1}))

        # Its black corner is shown light, as the map is dark.
        eventually(lambda: shade(0.22, 0.22) > 0.2 + max(shade(0.28, 0.22), shade(0.22, 0.28)), 30)


@pytest.mark.parametrize(
    "url",
    [
        "tiles.example/{z}/{x}/{y}.png",
        "https://tiles.example/{z}/{x}.png",
        "https://tiles.example/{z}/{x}/{y}.png?key={key}",
        "https://me:secret@tiles.example/{z}/{x}/{y}.png",
        "https://tiles.example; script-src */{z}/{x}/{y}.png",
    ],
)
def test_an_address_of_tiles_that_cannot_work_is_refused(url):
    with pytest.raises(InputError, match="--tiles must"):
        Basemap(url)

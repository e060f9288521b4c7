import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from hailgrid.errors import InputError
from hailgrid.model import Online, Order
from hailgrid.settings import Settings
from hailgrid_map.words import duration
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.showing.report import demand_map, write_report
from hailgrid_replay.showing.report.orders import read_orders
from tests.support.axe import assert_accessible
from tests.support.browser import MARKUP, chromium, clean_page
from tests.support.runs import town
from tests.support.tools import tool

START = 1_700_000_000.0
IDS = [MARKUP, "=1+1", 'a,"b"\nc', *(f"o{n}" for n in range(57))]


def play(out, lat=41.15, lon=-8.61, count=60, drivers=40):
    """The first orders get the one-trip drivers, and the rest expire."""
    offsets = np.random.default_rng(0).uniform(-0.01, 0.01, (count, 2)).tolist()
    points = [(lat + north, (lon + east + 180) % 360 - 180) for north, east in offsets]
    trips = [
        Trip(Order(IDS[n], START + 10 * n, *point, lat, lon), None, None) for n, point in enumerate(points)
    ]
    cars = [Online(f"d{n}", START, lat, lon, max_trips=1) for n in range(drivers)]
    simulate(Workload(Trace.of(trips), cars), Settings(policy="nearest"), partitions=3, out=out)
    return out


def on_the_map(page):
    """The unserved and all orders, added up over the cells."""
    cells = re.findall(r"<title>(\d+) of (\d+) unserved", page)
    return tuple(sum(map(int, column)) for column in zip(*cells, strict=True))


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    return play(tmp_path_factory.mktemp("run"))


@pytest.fixture
def run(played, tmp_path):
    return shutil.copytree(played, tmp_path / "run")


def change_summary(run, **changes):
    summary = json.loads((run / "summary.json").read_text())
    (run / "summary.json").write_text(json.dumps(summary | changes))


def test_it_depends_on_the_files_alone(played, run, tmp_path):
    assert write_report(run).read_bytes() == (played / "report.html").read_bytes()
    assert (play(tmp_path / "again") / "report.html").read_bytes() == (played / "report.html").read_bytes()


def test_each_order_is_joined_with_its_outcome(run):
    with (run / "outcomes.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    orders = read_orders(run)
    assert orders.status.tolist() == [0] * 40 + [2] * 20
    assert orders.wait_s[:40] == pytest.approx(
        [float(row["pickup_at"]) - START - 10 * n for n, row in enumerate(rows[:40])]
    )


def test_the_map_holds_every_order_also_in_coarser_cells(run, monkeypatch):
    assert on_the_map(write_report(run).read_text()) == (20, 60)
    monkeypatch.setattr(demand_map, "MAX_CELLS", 5)
    page = write_report(run).read_text()
    assert on_the_map(page) == (20, 60)
    assert page.count("unserved</title>") <= 5


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ({"count": 1, "drivers": 1}, (0, 1)),
        ({"drivers": 0}, (60, 60)),
        ({"lat": -16.8, "lon": 180.0}, (20, 60)),
    ],
    ids=["one order", "nobody served", "across the date line"],
)
def test_odd_runs(tmp_path, case, expected):
    page = (play(tmp_path, **case) / "report.html").read_text()
    assert on_the_map(page) == expected
    assert not re.search(r"\b(nan|inf)\b", page)
    assert ">500 m<" in page or ">200 m<" in page or ">100 m<" in page


def test_a_run_of_the_first_release_still_gets_its_report(tmp_path):
    old = shutil.copytree(Path(__file__).parents[3] / "fixtures/run-v1", tmp_path / "old")
    assert "did not count overdue pickups" in write_report(old).read_text()


@pytest.mark.parametrize(
    ("name", "message"), [("summary.json", "did the run finish"), ("events.jsonl.gz", "damaged")]
)
def test_a_damaged_run_is_refused(run, name, message):
    (run / name).write_bytes((run / name).read_bytes()[:40])
    with pytest.raises(InputError, match=message):
        write_report(run)


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(4.24, "4.2 s"), (59.6, "1 min"), (200, "3 min 20 s"), (3599.7, "1 h"), (7500, "2 h 5 min")],
)
def test_duration(seconds, text):
    assert duration(seconds) == text


@pytest.mark.browser
def test_in_a_browser_it_is_whole_and_text_stays_text(run):
    change_summary(
        run, policy=MARKUP, notes=[MARKUP], dropped={MARKUP: 7}, latency_ms={"p50": 12.0, "p99": 48.0}
    )
    change_summary(run, overdue_pickups=1234, rescued={"driver_late": 5}, inferred={"dropoff": 8})
    with chromium(tool("chromium")) as browser, clean_page(browser, write_report(run).as_uri()) as page:
        text = {
            section.get_attribute("id"): section.inner_text() for section in page.locator("section").all()
        }
        assert re.search(r"expired\s+no driver in reach\s+20\s+33.3%", text["outcomes"])
        counted = r"Overdue pickups\s+1,234\s+Rescues\s+driver late\s+5\s+.*pickup\s+0\s+.*drop-off\s+8"
        assert re.search(counted, text["late-and-unreported"])
        assert re.search(r"p99\s+48.0 ms", text["latency"])
        assert re.search(r"--policy\s+nearest", text["settings"])
        assert text["set-aside"].count(MARKUP) == 2
        assert page.locator("#load-by-partition tbody tr").count() == 3
        assert page.locator("#waits rect").count() > 1
        assert page.locator("#unserved-demand .cell").first.bounding_box()["width"] > 20
        page.set_viewport_size({"width": 400, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 400


def test_the_lorenz_curves_are_drawn_under_the_line_of_equal_shares(tmp_path):
    summary = simulate(Workload(town(orders=40).trace, fleet=25), Settings(policy="nearest"), out=tmp_path)
    with (
        chromium(tool("chromium")) as browser,
        clean_page(browser, (tmp_path / "report.html").as_uri()) as page,
    ):
        section = page.locator("#sharing-among-drivers")
        assert f"Trips\t{summary['sharing']['trips']['gini']:.2f}" in section.inner_text()
        for curve in (".curve.trips", ".curve.takings"):
            x, y = section.locator(curve).evaluate(
                "path => (({x, y}) => [x, y])(path.getPointAtLength(path.getTotalLength() / 2))"
            )
            assert x + y > 260  # On the straight line it is 240.


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    """A run with mishaps and too few cars, so that its report has nearly every section."""
    out = tmp_path_factory.mktemp("rough")
    workload = Workload(town(orders=80).trace, fleet=6, mishaps=Mishaps())
    simulate(workload, Settings(policy="nearest", lost_cost_s=700), partitions=2, out=out)
    return out


def cost_sum(run):
    """The numbers of the sum that the report gives for the mean cost."""
    note = re.search(r"Mean cost: (.*?)</p>", (run / "report.html").read_text())[1]
    return [float(number.replace(",", "")) for number in re.findall(r"\d[\d,.]*", note)]


def test_the_rule_for_the_mean_cost_gives_the_figure_shown(played, rough):
    for run, lost_each_s, rule in (
        (played, Settings().expire_after_s + 900, r"costs\s+its wait\s+plus the lost cost: 900 s"),
        (rough, 300 + 700, r"costs\s+300 s, however long it waited,\s+plus the lost cost: 700 s"),
    ):
        served, served_s, lost, lost_s, orders, mean_s = cost_sum(run)
        assert re.search(rule, (run / "report.html").read_text())
        assert lost_s == pytest.approx(lost_each_s, abs=0.1)
        assert served + lost == orders
        assert (served * served_s + lost * lost_s) / orders == pytest.approx(mean_s, abs=0.1)


LAYOUT_FAULTS = """() => {
    const all = (selector) => [...document.querySelectorAll(selector)].filter((e) => e.checkVisibility());
    const box = (e) => e.getBoundingClientRect();
    const pixels = (text) => parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a;
    const labels = all("svg text").filter((text) => box(text).width);
    const card = (e) => box(e.closest("section"));
    const outside = (e) => box(e).left < card(e).left || box(e).right > card(e).right;
    const overlaps = (a) => labels.some((b) => a !== b && a.parentNode === b.parentNode && a.closest(".plot")
        && box(a).left < box(b).right && box(b).left < box(a).right && box(a).top === box(b).top);
    return Object.entries({
        "cut off": all(".scroll").filter((e) => e.clientWidth < 200 || e.scrollWidth > e.clientWidth),
        "too small": labels.filter((text) => pixels(text) < 11.5),
        "outside": labels.filter(outside),
        "overlapping": labels.filter(overlaps),
    }).flatMap(([fault, found]) => found.map((e) => `${fault} in ${e.closest("section").id}: ${e.textContent}`));
}"""


@pytest.mark.browser
def test_it_can_be_read_at_every_width(rough):
    with chromium(tool("chromium")) as browser, clean_page(browser, (rough / "report.html").as_uri()) as page:
        assert page.locator("#predicted-and-real-times tbody tr").count() > 0
        assert page.locator("#load-by-partition .legend span").all_inner_texts() == ["served", "not served"]
        for width in (360, 390, 830, 1440):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(LAYOUT_FAULTS) == [], width
            assert page.evaluate("document.documentElement.scrollWidth") == width
            if width in (390, 1440):
                assert_accessible(page)

"""What the live map and the report cost.

The map is served from a `MapState` of moving cars, with no Kafka, to headless Chromium, which draws on the CPU.
Its baseline is the same page with 100 cars. The report's baseline is the `simulate` that it follows.
"""

import asyncio
import shutil
import tempfile
import time
from pathlib import Path

import msgspec
import numpy as np
from playwright.async_api import Browser, async_playwright

from benchmarks import run_script
from hailgrid.grid import Grid
from hailgrid.model import FleetRecord, Position, Trip, Waypoint
from hailgrid.settings import Settings
from hailgrid_map.server import serving
from hailgrid_map.state import MapState
from hailgrid_replay.playing.city import generated_city, to_degrees
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.showing.report import write_report
from hailgrid_streams.wire.events import decode_events, pack_events
from hailgrid_streams.wire.formats import Cluster

TURNS, TURN_S = 8, 0.5
"""Cars report in this many groups, so each does every 4 s."""
FRAME_MS = 1000 / 60

FRAME_TIMES = """(seconds) => new Promise((done) => {
  const times = [];
  const note = (now) => (times.push(now), now - times[0] < 1000 * seconds ? requestAnimationFrame(note) : done(times));
  requestAnimationFrame(note);
})"""
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


async def drive(state: MapState, cars: int) -> None:
    """Move the cars for ever, with one waiting order for every twenty of them."""
    random = np.random.default_rng(0)
    places_m, steps_m = random.normal(0, 2500, (cars, 2)), random.normal(0, 20, (cars, 2))
    pickups = to_degrees(places_m[::20] + 100)
    grid = Grid.balanced(pickups[:, 0].tolist(), pickups[:, 1].tolist(), 8).spec
    state.cluster = Cluster(1, grid, Settings(), grid, 8)
    now = time.time()
    for n, (lat, lon) in enumerate(pickups.tolist()):
        state.note_news(Trip(f"o{n}", now, "waiting", lat, lon, lat, lon, ordered_at=now), now)
    for n, (lat, lon) in enumerate(to_degrees(places_m).tolist()):
        car = FleetRecord(f"car{n}", now, "idle", 1, (), Waypoint(lat, lon, now), lat, lon, now, True, 4, 0)
        state.note_news(car, now)
    while True:
        places_m += steps_m
        points = list(enumerate(to_degrees(places_m).tolist()))
        for turn in range(TURNS):
            now = time.time()
            for value in pack_events([Position(f"car{n}", now, *point) for n, point in points[turn::TURNS]]):
                state.note_events(decode_events(value, "drivers")[0], now)
            state.sample()
            await asyncio.sleep(TURN_S)


async def measure_map(
    browser: Browser, cars: int, seconds: float
) -> tuple[float, float, float, float, float]:
    """Median and 95th-percentile frame time, the page's CPU per frame (all ms); the server's CPU share; kB a frame."""
    state = MapState("benchmark")
    driving = asyncio.create_task(drive(state, cars))
    async with serving(state, "127.0.0.1", 0) as url:
        await asyncio.sleep(TURNS * TURN_S)
        page = await browser.new_page(viewport={"width": 1440, "height": 900})
        await page.goto(url)
        await asyncio.sleep(4)
        tools = await page.context.new_cdp_session(page)
        await tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        async def page_cpu_s() -> float:
            metrics = (await tools.send("Performance.getMetrics"))["metrics"]
            return next(float(metric["value"]) for metric in metrics if metric["name"] == "TaskDuration")

        page_began, server_began, began = await page_cpu_s(), time.process_time(), time.monotonic()
        frames_ms = np.diff(await page.evaluate(FRAME_TIMES, seconds))
        server_share = (time.process_time() - server_began) / (time.monotonic() - began)
        page_ms = (await page_cpu_s() - page_began) * 1000 / len(frames_ms)
        await page.close()
    driving.cancel()
    median_ms, slow_ms = np.percentile(frames_ms, (50, 95))
    return median_ms, slow_ms, page_ms, server_share, len(msgspec.json.encode(state.frame())) / 1000


async def show_map(executable: str, cars: int, seconds: float) -> None:
    print(f"{'Cars':>8} {'frame p50':>10} {'frame p95':>10} {'page CPU':>10} {'server CPU':>11} {'sent':>8}")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=executable, args=QUIET)
        for count in (100, cars):
            median_ms, slow_ms, page_ms, share, size_kb = await measure_map(browser, count, seconds)
            print(
                f"{count:8,} {median_ms:7.1f} ms {slow_ms:7.1f} ms {page_ms:7.1f} ms {share:11.1%} {size_kb:5.0f} kB"
            )
    print(f"Target: page CPU under {FRAME_MS:.1f} ms a frame, which is 60 frames a second")


def show_report(orders: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        out, settings = Path(folder), Settings(policy="nearest")
        simulate(generated_city(orders=20), settings, partitions=4, out=out)  # Loads the kernels.
        began = time.process_time()
        simulate(generated_city(orders=orders, duration_s=orders / 5), settings, partitions=4, out=out)
        middle = time.process_time()
        size_kb = write_report(out).stat().st_size / 1000
        report_s = time.process_time() - middle
    print(
        f"Report of {orders:,} orders: {report_s:.2f} CPU s, {report_s / (middle - began):.1%} of the run; "
        f"{size_kb:.0f} kB. Target: under 0.5 s at 7,000 orders"
    )


def main(cars: int = 10_000, seconds: float = 8.0, orders: int = 7000) -> None:
    if executable := shutil.which("chromium"):
        asyncio.run(show_map(executable, cars, seconds))
    else:
        print("The map is not measured: there is no chromium on PATH")
    show_report(orders)


if __name__ == "__main__":
    run_script(main)

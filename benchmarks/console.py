"""Whether the console stays smooth with a large fleet, and what it costs the service.

Kafka, a worker, the service, the simulated cars and headless Chromium, which draws on the CPU, share this machine.
Each car reports every 4 s. Two cars in five are given a rider at once, and orders go on at New York's peak rate for
10,000 cars. The baseline is the same with 100 cars.
"""

import shutil
import time
from itertools import islice

import numpy as np
import psutil
from msgspec.structs import replace
from playwright.sync_api import Browser, expect, sync_playwright

from benchmarks import run_script
from benchmarks.seeing import FRAME_TIMES, QUIET
from hailgrid.settings import Settings
from hailgrid_ops.cluster.service import local_service
from hailgrid_ops.demo import console_link, scratch_cluster
from hailgrid_replay.playing.city import generated_city
from hailgrid_replay.playing.live.city_life import city_life
from hailgrid_service.options import ServiceOptions
from hailgrid_streams.client import Client

BUSY_SHARE = 0.4
ORDERS_PER_CAR_S = 8 / 10_000
SETTLE_S = 15.0

_HEADS = (
    "Cars",
    "Open orders",
    "Loaded in",
    "Page CPU",
    "Frame p50",
    "p95",
    "Longest",
    "Service",
    "with console",
)


def measure(browser: Browser, cars: int, seconds: float) -> tuple[str, ...]:
    """One row of the table. The page shows its list of drivers, which is its slowest."""
    settings, busy = Settings(policy="nearest"), int(cars * BUSY_SHARE)
    city = generated_city(orders=2 * cars, radius_m=6000)
    with scratch_cluster(lambda step: None) as cluster:
        serve = local_service(ServiceOptions(), 0, None)
        state = cluster.up(settings, lambda _: city.grid(1), 1, serve=serve)
        assert state.service is not None
        service = psutil.Process(state.service.process.pid)
        life = city_life(state.connection, city, settings, cars, 1 / (cars * ORDERS_PER_CAR_S))
        with life, Client(state.connection) as client:
            time.sleep(SETTLE_S)
            client.send(*(replace(trip.order, time=time.time()) for trip in islice(city.trace.trips(), busy)))
            time.sleep(SETTLE_S)
            service.cpu_percent()
            time.sleep(seconds)
            alone = service.cpu_percent()

            page, began = browser.new_page(viewport={"width": 1440, "height": 900}), time.monotonic()
            page.goto(console_link(cluster) or "")
            expect(page.locator("#tab-Drivers")).to_contain_text(f"{cars:,}", timeout=120_000)
            expect(page.locator("#mode")).to_have_text("Live", timeout=120_000)
            loaded_s = time.monotonic() - began
            page.locator("#tab-Drivers").click()
            time.sleep(4)
            tools = page.context.new_cdp_session(page)
            tools.send("Performance.enable", {"timeDomain": "threadTicks"})

            def page_cpu_s() -> float:
                metrics = tools.send("Performance.getMetrics")["metrics"]
                return next(float(metric["value"]) for metric in metrics if metric["name"] == "TaskDuration")

            service.cpu_percent()
            cpu_before_s, frames_ms = page_cpu_s(), np.diff(page.evaluate(FRAME_TIMES, seconds))
            page_ms, watched = (page_cpu_s() - cpu_before_s) * 1000 / len(frames_ms), service.cpu_percent()
            orders = page.locator("#tab-Orders small").inner_text()
            page.close()
    times = (f"{ms:.1f} ms" for ms in (page_ms, *np.percentile(frames_ms, (50, 95, 100))))
    return f"{cars:,}", orders, f"{loaded_s:.1f} s", *times, f"{alone:.0f}%", f"{watched:.0f}%"


def main(cars: int = 10_000, seconds: float = 10.0) -> None:
    if not (executable := shutil.which("chromium")):
        print("The console is not measured: there is no chromium on PATH")
        return
    print(*(f"{head:>12}" for head in _HEADS))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=QUIET)
        for count in (100, cars):
            print(*(f"{cell:>12}" for cell in measure(browser, count, seconds)), flush=True)
    print(
        "The page's CPU is for each frame, and 16.7 ms is 60 frames a second. The service's is a share of one core"
    )


if __name__ == "__main__":
    run_script(main)

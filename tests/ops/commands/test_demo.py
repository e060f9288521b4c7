import json
import os
import pty
import signal
import urllib.request

import httpx
import pytest

from hailgrid_ops.ports import free_port
from tests.support.local import eventually

TRACE = """order_id,time,pickup_lat,pickup_lon,dropoff_lat,dropoff_lon
a,1700000000,41.150,-8.610,41.160,-8.620
b,1700000004,41.151,-8.611,41.140,-8.600
"""
FIGURES = ("Served", "Wait", "Latency", "Throughput")


def read_until(stream, start):
    for line in stream:
        if line.startswith(start):
            return line
    pytest.fail(f"no line starts with {start!r}")


def left_behind(shell):
    return shell.running() + list((shell.folder / "tmp").glob("hailgrid-*"))


@pytest.mark.kafka
def test_with_a_terminal_it_opens_a_console_whose_orders_are_driven_and_stays_until_enter(kafka_jars, shell):
    (shell.folder / "trace.csv").write_text(TRACE)
    ours, theirs = pty.openpty()
    opener = f"sh -c 'echo $0 > {shell.folder}/opened' %s"
    arguments = ("demo", "trace.csv", "--fleet", 2, "--policy", "nearest", "--partitions", 2, "--out", "run")
    demo = shell.start(*arguments, stdin=theirs, stdout=theirs, BROWSER=opener)
    os.close(theirs)
    url = read_until(demo.stderr, "Live map at").split()[-1]
    link = read_until(demo.stderr, "Console at").split()[-1]
    address, token = link.split("#")
    with open(ours, "r+b", buffering=0) as terminal:
        printed = b""
        while b"Press Enter" not in printed and b"Files" not in printed:
            printed += terminal.read(4096)
        replayed = f"{url}frame?show=replay"
        eventually(lambda: json.load(urllib.request.urlopen(replayed))["outcomes"] == {"assigned": 2})
        with httpx.Client(
            base_url=address, headers={"Authorization": f"Bearer {token}"}, trust_env=False
        ) as desk:
            car = eventually(lambda: desk.get("/v1/drivers", params={"state": "idle"}).json()["items"])[0]
            ride = {
                "pickup_lat": car["lat"],
                "pickup_lon": car["lon"],
                "dropoff_lat": 41.2,
                "dropoff_lon": -8.6,
            }
            path = f"/v1/orders/{desk.post('/v1/orders', json=ride).json()['order_id']}"
            eventually(lambda: desk.get(path).json()["state"] == "on_board")
            at = desk.get(path).json()["car"]
            desk.post(f"{path}/change", json={"dropoff_lat": at["lat"], "dropoff_lon": at["lon"]})
            eventually(lambda: desk.get(path).json()["state"] == "completed")
            assert desk.get(path).json()["inferred"] is False
        assert sum("worker" in process.cmdline() for process in shell.running()) == 2
        terminal.write(b"\n")
        assert demo.wait() == 0
    assert all(figure in printed.decode() for figure in FIGURES)
    assert (shell.folder / "opened").read_text().strip() == link
    assert json.loads((shell.folder / "run/summary.json").read_text())["orders"] == 2
    shell.run("audit", "run")
    assert "through Kafka" in (shell.folder / "run/report.html").read_text()
    assert left_behind(shell) == []


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("moment", "number", "code"),
    [
        ("Starting Kafka", signal.SIGTERM, 143),
        ("Loading the kernels", signal.SIGINT, 130),
        ("Loading the kernels", signal.SIGKILL, -9),
        ("Replaying", signal.SIGINT, 130),
    ],
)
def test_a_signal_leaves_nothing_behind(kafka_jars, shell, moment, number, code):
    demo = shell.start("demo", "--workers", 1, "--policy", "nearest")
    read_until(demo.stderr, moment)
    eventually(lambda: len(shell.running()) > 1)
    demo.send_signal(number)
    assert "Traceback" not in demo.communicate()[1]
    assert demo.returncode == code
    if number == signal.SIGKILL:
        eventually(lambda: not shell.running(), timeout_s=10)
    else:
        assert left_behind(shell) == []


def test_without_a_broker_it_says_why_and_runs_in_process(shell):
    offline = {"HAILGRID_MAVEN_REPOSITORY": f"http://127.0.0.1:{free_port()}", "no_proxy": "127.0.0.1"}
    empty_cache = {"XDG_CACHE_HOME": str(shell.folder / "cache")}
    out, err = shell.run("demo", "--duration", 30, "--out", "run", **offline, **empty_cache)
    assert "No broker can be had: cannot fetch Apache Kafka" in err
    assert all(figure in out for figure in FIGURES)
    assert json.loads((shell.folder / "run/summary.json").read_text())["orders"] == 60
    assert left_behind(shell) == []


def test_the_generated_city_takes_no_drivers_file(shell):
    assert "--drivers needs a TRACE" in shell.run("demo", "--drivers", "drivers.csv", exits=2)[1]

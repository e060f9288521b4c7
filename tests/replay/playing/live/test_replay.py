"""Replays through a real broker and two workers, which the tests share in order."""

import asyncio
import json
import math
import signal
import subprocess
import sys
import threading
import time
import uuid
from dataclasses import replace

import pytest
from msgspec.structs import replace as with_fields

from hailgrid.errors import HailgridError, InputError
from hailgrid.grid import Grid
from hailgrid.model import Cancel, Order
from hailgrid.settings import Settings
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers, wait_until
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.city import generated_city
from hailgrid_replay.playing.live import limit, replay
from hailgrid_replay.playing.live.player import Player
from hailgrid_replay.playing.pace import parse_speedup
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.traces import Trace
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording.files import read_records, read_traffic
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.connection import Connection

SETTINGS = Settings(policy="nearest", speed_kmh=200, expire_after_s=15)
kafka = pytest.mark.kafka


def city(orders=120, duration_s=30):
    return replace(generated_city(orders=orders, duration_s=duration_s, radius_m=400), fleet=50)


@pytest.fixture(scope="module")
def workers(broker, tmp_path_factory):
    connection = Connection(broker.address, f"replay{uuid.uuid4().hex[:8]}")
    ensure_cluster(connection, Grid.unbalanced(4), SETTINGS)
    with Workers(connection, tmp_path_factory.mktemp("workers"), session_s=3) as running:
        yield running.settle(2)


def assert_sound(out, summary):
    assert not audit(out).breaches
    assert summary["unresolved"] == 0 and summary["assigned"] > summary["orders"] / 2
    assert 0 < summary["latency_ms"]["p50"] <= summary["latency_ms"]["p99"] <= summary["latency_ms"]["max"]


@kafka
def test_one_zone_in_exact_steps_is_the_simulation(workers):
    workload = city(orders=25, duration_s=10)
    summary = replay(workload, SETTINGS, workers.connection, partitions=1, step_s=0)
    expected = simulate(workload, SETTINGS)
    assert [summary[name] for name in ("mean_cost_s", "events", "wait_s")] == [
        expected[name] for name in ("mean_cost_s", "events", "wait_s")
    ]


@kafka
def test_traffic_is_learnt_through_kafka_and_the_run_keeps_its_models(workers, tmp_path):
    workload = replace(city(60, 150), report_every_s=20, mishaps=Mishaps.parse("slow,speed=100"))
    summary = replay(workload, SETTINGS, workers.connection, partitions=2, out=tmp_path)
    models = read_traffic(tmp_path)
    assert sorted(models) == [*range(1, summary["traffic"]["models"] + 1)]
    assert models[max(models)].usual > 0.3
    assert any(getattr(record, "traffic", None) for record in read_records(tmp_path))
    assert not audit(tmp_path).breaches


@kafka
def test_flat_out_costs_what_the_simulation_does_and_flags_override_for_one_run(workers, shared, tmp_path):
    """The workers' own speed and expiry would give another answer."""
    scenario, costs = shared / "scenarios/midday", []
    flags = [
        scenario / "orders.csv",
        "--drivers",
        scenario / "drivers.csv",
        "--to=1448992840",
        "--partitions=4",
    ]
    flags += ["--speed-kmh=12", "--expire-after=600", "--out", tmp_path]
    where = [f"--broker={workers.connection.broker}", f"--prefix={workers.connection.prefix}"]
    for command in (["simulate", "--policy=nearest"], ["replay", *where, "--speedup=max"]):
        subprocess.run(
            [sys.executable, "-m", "hailgrid_ops", *command, *flags], check=True, timeout=2 * PATIENCE_S
        )
        summary = json.loads((tmp_path / "summary.json").read_text())
        costs.append(summary["mean_cost_s"])
    assert costs[1] == pytest.approx(costs[0], rel=0.03)
    assert summary["policy"] == "nearest" and summary["events_per_s"] > 0
    assert_sound(tmp_path, summary)


@kafka
@pytest.mark.parametrize("speedup", [10, 20])
def test_a_paced_replay_is_never_early(workers, tmp_path, speedup):
    workload = city()
    summary = replay(workload, SETTINGS, workers.connection, speedup=speedup, out=tmp_path)
    assert summary["wall_seconds"] >= (workload.trace.end - workload.trace.start - 1) / speedup
    assert summary["lockstep"] == (speedup > 10)
    assert_sound(tmp_path, summary)


@kafka
def test_a_rough_day_with_bookings_is_followed_to_its_end(workers, tmp_path):
    trips = list(city(orders=30).trace.trips())
    trips[::5] = [
        trip._replace(order=with_fields(trip.order, pickup_after=trip.order.time + 120), cancel_time=None)
        for trip in trips[::5]
    ]
    mishaps = Mishaps(tunnel=10, stall=0, no_show=0, boarding=0, lost_event=0)
    workload = Workload(Trace.of(trips), fleet=30, report_every_s=20, mishaps=mishaps)
    summary = replay(workload, SETTINGS, workers.connection, out=tmp_path, step_s=10)
    assert (summary["stuck_cars"], summary["unread_trips"], summary["bookings"]) == (0, 0, 6)
    assert summary["bookings_met"] and summary["released"]
    assert_sound(tmp_path, summary)


@kafka
def test_moves_through_kafka_keep_the_rules(workers, tmp_path):
    settings = replace(SETTINGS, speed_kmh=10, expire_after_s=120, reassign=True)
    workload = replace(generated_city(orders=150, duration_s=60, radius_m=600), fleet=200)
    summary = replay(workload, settings, workers.connection, out=tmp_path)
    assert any(getattr(record, "reason", None) == "reassigned" for record in read_records(tmp_path))
    assert_sound(tmp_path, summary)


@kafka
def test_find_limit_reports_what_it_sent_until_the_trace_is_too_short(workers, tmp_path):
    """No host is so slow as to fail these loads, since ten minutes of latency are allowed."""
    city(orders=200, duration_s=100).trace.export(trace := tmp_path / "trips.csv")
    where = [f"--broker={workers.connection.broker}", f"--prefix={workers.connection.prefix}"]
    command = [sys.executable, "-m", "hailgrid_ops", "replay", trace, "--fleet=50", *where, "--p99-ms=600000"]
    refused = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert refused.returncode == 2 and "need --find-limit" in refused.stderr
    command += ["--find-limit", "--speedup=15", "--trial=3", "--out", tmp_path]
    said = subprocess.run(command, check=True, capture_output=True, text=True, timeout=PATIENCE_S).stdout
    found = json.loads((tmp_path / "limit.json").read_text())
    slow, fast = found["trials"]
    assert (found["limited_by"], found["sustained"], slow["speedup"]) == ("trace", fast, 15)
    assert fast["orders_per_s"] * fast["seconds"] == pytest.approx(160, rel=0.2)
    assert fast["events_per_s"] > 5 * fast["orders_per_s"] and fast["assignments"] > 50
    assert len(fast["workers"]) == 2 and fast["workers"][0]["worker"] in said
    assert (tmp_path / "latency_against_load.png").exists()


@kafka
@pytest.mark.parametrize("slow", ["lag", "replay"])
def test_find_limit_tells_a_worker_that_falls_behind_from_a_replay_that_does(workers, monkeypatch, slow):
    """The replay is held up as it sends, or a worker just as the last events reach it."""
    run_free, worker = Player.run_free, workers.alive[0]

    async def with_a_pause(player, speedup, start, end):
        loop = asyncio.get_running_loop()
        if slow == "replay":
            loop.call_later(0.2, time.sleep, 2)
        await run_free(player, speedup, start, end)
        if slow == "lag":
            worker.signal(signal.SIGSTOP)
            threading.Timer(1.5, worker.signal, [signal.SIGCONT]).start()

    monkeypatch.setattr(Player, "run_free", with_a_pause)
    monkeypatch.setattr(limit, "search", lambda attempt, first, most: (None, attempt(first)))
    found = limit.find_limit(city(), SETTINGS, workers.connection, p99_ms=800, trial_s=3, speedup=5)
    assert found.limited_by == slow


@kafka
def test_a_run_leaves_no_state_and_live_orders_keep_it_out(workers):
    wait_until(lambda: not any(worker.status()["runs"] for worker in workers.alive), "the runs to be dropped")
    assert workers.total("hailgrid_drivers") == 0
    with Client(workers.connection) as client:
        client.send(Order("live", time.time() + 200, 1.0, 1.0, 1.1, 1.1))
        wait_until(lambda: workers.total("hailgrid_open_orders") == 1, "the order to open")
        with pytest.raises(HailgridError, match="live orders open"):
            replay(city(), SETTINGS, workers.connection)
        client.send(Cancel("live", time.time(), 1.0, 1.0))
        wait_until(lambda: workers.total("hailgrid_open_orders") == 0, "the order to close")
    with pytest.raises(InputError, match="only 4 partitions"):
        replay(city(), SETTINGS, workers.connection, partitions=5)


@kafka
def test_a_replay_outlives_a_killed_worker(workers, tmp_path):
    def kill_half_way(share):
        if share > 0.5 and len(workers.alive) == 2:
            workers.stop(workers.alive[0], grace_s=0)

    summary = replay(city(), SETTINGS, workers.connection, out=tmp_path, progress=kill_half_way)
    assert len(workers.alive) == 1
    assert_sound(tmp_path, summary)


@kafka
def test_a_replay_stops_when_its_workers_are_dead_or_never_were(workers):
    def kill_all(share):
        workers.stop(*workers.alive, grace_s=0)

    with pytest.raises(HailgridError, match=r"no worker at .* has answered"):
        replay(city(), SETTINGS, workers.connection, progress=kill_all, worker_timeout_s=3)
    with pytest.raises(HailgridError, match="no cluster with the prefix 'absent'"):
        replay(city(), SETTINGS, replace(workers.connection, prefix="absent"))


def test_speedups():
    assert [parse_speedup(text) for text in ("MAX", "2.5", "60x")] == [math.inf, 2.5, 60]
    for text in ("0", "-1", "nan", "fast"):
        with pytest.raises(InputError, match="--speedup"):
            parse_speedup(text)

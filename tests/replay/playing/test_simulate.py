import dataclasses
import json

import pytest

from hailgrid.errors import InputError
from hailgrid.model import Advice, Order
from hailgrid.policies.pooling import PoolInsertion
from hailgrid.settings import Settings
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing import simulate as module
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.fleet_options import FleetOptions
from hailgrid_replay.reading.trace_options import TraceOptions
from hailgrid_replay.reading.traces import Trip
from hailgrid_replay.reading.workload import open_workload
from hailgrid_replay.recording import read_records, summary_lines
from tests.support.runs import T0, TEN_METRES_A_SECOND, at, driver, outcomes, town, trip, workload

NEAREST = Settings(policy="nearest", speed_kmh=TEN_METRES_A_SECOND)


def test_every_figure_of_a_run_worked_by_hand(tmp_path):
    trips = [
        trip("at once", 0, 100, 1100, price=10.0),
        trip("=waits", 20, 1300, 1800, price=5.0),
        trip("quits", 30, 0, 100, quits=70),
        trip("expires", 40, 90_000, 90_100),
        trip("rejected", 50, 0, 100, seats=0),
    ]
    summary = simulate(workload(trips, [driver("d", 0, 0)]), NEAREST, out=tmp_path)
    rows = outcomes(tmp_path)
    assert [(name, row["status"], row["reason"]) for name, row in rows.items()] == [
        ("at once", "assigned", ""),
        ("'=waits", "assigned", ""),
        ("quits", "cancelled", "cancelled_by_rider"),
        ("expires", "expired", "no_driver_in_reach"),
        ("rejected", "rejected", "bad_seats"),
    ]
    times = [float(rows["'=waits"][name]) - T0 for name in ("decided_at", "pickup_at", "dropoff_at")]
    assert times == pytest.approx([110, 130, 180])
    assert summary["mean_cost_s"] == pytest.approx((10 + 110 + 940 + 1500 + 900) / 5)
    assert summary["profit"] == pytest.approx(15 - 2 * 1.8)
    assert (summary["loaded_km"], summary["empty_km"], summary["served_share"]) == (1.5, 0.3, 0.4)
    assert (summary["no_wait"], summary["waited_and_matched"], summary["waited_and_quit"]) == (1, 1, 2)
    assert summary["wait_s"]["max"] == 110
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert "5: 2 assigned, 1 cancelled, 1 expired, 1 rejected" in "\n".join(summary_lines(summary))
    assert audit(tmp_path).breaches == []


def test_pooling_gives_the_final_times_and_pays_one_base_fee_a_spell(tmp_path):
    trips = [trip("a", 0, 100, 3100, price=30.0), trip("b", 20, 1000, 2000, price=20.0)]
    settings = dataclasses.replace(NEAREST, policy="pool-insertion", stop_time_s=5)
    summary = simulate(workload(trips, [driver("d", 0, 0)]), settings, out=tmp_path)
    assert next(read_records(tmp_path)).dropoff_at == pytest.approx(T0 + 315, abs=0.01)
    assert float(outcomes(tmp_path)["a"]["dropoff_at"]) == pytest.approx(T0 + 325, abs=0.01)
    assert summary["profit"] == pytest.approx(50 - 10 - 2 * 3.0)
    assert audit(tmp_path).breaches == []


class OwnPooling(PoolInsertion):
    pass


@pytest.mark.parametrize(
    ("named", "policy", "recorded"),
    [
        ("nearest", PoolInsertion, "pool-insertion"),
        ("nearest", OwnPooling, f"{__name__}.ownpooling"),
        ("pool-insertion", OwnPooling, "pool-insertion"),
    ],
)
def test_a_policy_class_is_recorded_and_audited_as_itself(tmp_path, named, policy, recorded):
    load = workload(
        [trip("a", 0, 100, 3100, price=30.0), trip("b", 20, 1000, 2000, price=20.0)], [driver("d", 0, 0)]
    )
    summary = simulate(load, dataclasses.replace(NEAREST, policy=named), policy=policy, out=tmp_path)
    assert {summary["policy"], *(record.policy for record in read_records(tmp_path))} == {recorded}
    assert float(outcomes(tmp_path)["b"]["dropoff_at"]) < float(outcomes(tmp_path)["a"]["dropoff_at"])
    assert audit(tmp_path).breaches == []


def test_hitch_adds_up_shares_and_credits_the_drivers_own_trip(tmp_path):
    dest_lat, dest_lon = at(1000)
    load = workload(
        [trip("a", 0, 50, 950, price=4.0)], [driver("d", 0, 0, dest_lat=dest_lat, dest_lon=dest_lon)]
    )
    summary = simulate(load, dataclasses.replace(NEAREST, policy="hitch"), out=tmp_path)
    assert (summary["total_share"], summary["profit"]) == pytest.approx((0.9, 4.0))


def test_the_same_seed_gives_the_same_bytes(tmp_path):
    def files(name, seed):
        load, settings = dataclasses.replace(town(), roam=True), Settings(policy="batch", seed=seed)
        simulate(load, settings, partitions=3, out=tmp_path / name)
        return {
            path.name: [line for line in path.read_bytes().splitlines() if b'"dispatch_seconds"' not in line]
            for path in (tmp_path / name).iterdir()
        }

    first = files("first", 1)
    assert {"outcomes.csv", "summary.json", "report.html"} <= first.keys()
    assert first == files("again", 1)
    assert first["outcomes.csv"] != files("other", 2)["outcomes.csv"]


@pytest.mark.parametrize(
    "changes",
    [{"policy": "nearest"}, {"policy": "pool-bm", "base_fee": 0}, {"policy": "batch", "reposition": True}],
)
def test_thinning_positions_changes_no_outcome_of_these_plain_runs(tmp_path, monkeypatch, changes):
    load, settings = dataclasses.replace(town(orders=200), fleet=70), Settings(**changes)
    full = simulate(load, settings, out=tmp_path / "full")
    monkeypatch.setattr(module, "THIN_BEYOND_S", 0)
    thin = simulate(load, settings, out=tmp_path / "thin")
    assert thin["events"] < full["events"] / 2
    assert outcomes(tmp_path / "thin") == outcomes(tmp_path / "full")
    assert (
        any(isinstance(record, Advice) for record in read_records(tmp_path / "thin")) == settings.reposition
    )


def test_rows_are_written_while_a_long_run_goes_on(tmp_path):
    trips = [trip(f"o{n}", 30 * n, n % 7 * 100, n % 5 * 100, ended=30 * n + 20) for n in range(600)]
    sizes = []
    summary = simulate(
        workload(trips),
        NEAREST,
        out=tmp_path,
        progress=lambda _: sizes.append((tmp_path / "outcomes.csv").stat().st_size),
    )
    assert sizes[-1] > 10_000
    assert summary["assigned"] == 600
    assert summary["loaded_km"] == pytest.approx(sum(abs(n % 7 - n % 5) for n in range(600)) / 10)
    assert audit(tmp_path).breaches == []


def test_an_order_that_is_a_dead_letter_is_counted_and_ends_the_run():
    summary = simulate(workload([Trip(Order("x" * 300, T0, *at(0), *at(9)))], fleet=1), NEAREST)
    assert (summary["rejected"], summary["dead_letters"]) == (1, {"bad_id": 1})


def test_out_may_not_replace_an_input(tmp_path):
    source = tmp_path / "outcomes.csv"
    town().trace.export(source)
    before = source.read_bytes()
    with pytest.raises(InputError, match="would overwrite"):
        simulate(open_workload(source, TraceOptions(), FleetOptions(), NEAREST), NEAREST, out=tmp_path)
    assert source.read_bytes() == before


@pytest.mark.parametrize(
    ("policy", "cost_s"), [("nearest", 43.065), ("batch", 47.198), ("hindsight", 30.983)]
)
def test_the_midday_scenario_has_its_known_costs(shared, policy, cost_s):
    folder, settings = shared / "scenarios/midday", Settings(policy=policy, speed_kmh=12, patience="30:300")
    load = open_workload(
        folder / "orders.csv", TraceOptions(), FleetOptions(drivers=str(folder / "drivers.csv")), settings
    )
    assert simulate(load, settings)["mean_cost_s"] == pytest.approx(cost_s, abs=0.001)

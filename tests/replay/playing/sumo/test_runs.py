"""Whole runs in the real SUMO."""

import csv
import gzip
import json
import sys
from collections import Counter
from dataclasses import replace

import pytest
from click.testing import CliRunner

from hailgrid.errors import InputError
from hailgrid.model import Assigned, Order, PickedUp, Released, Waypoint
from hailgrid.settings import Settings
from hailgrid_ops.cli import hailgrid
from hailgrid_replay.audit import audit
from hailgrid_replay.playing.sumo import play_in_sumo
from hailgrid_replay.playing.sumo.misjudged import Misjudgements
from hailgrid_replay.reading.sumo_options import SUMO_DISPATCHERS, SumoOptions
from hailgrid_replay.reading.traces import Trip
from hailgrid_replay.recording import read_events, read_records, summary_lines
from hailgrid_replay.recording.files import RUN_FILES, SUMMARY, read_truth
from hailgrid_replay.recording.truth import Fact
from tests.support.sumo_town import START, generate, order, random_orders, workload

BUSY = random_orders(40, 600)
QUIET = SumoOptions(other_cars=0)


def rows_of(folder):
    with (folder / "outcomes.csv").open() as file:
        return {row["order_id"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("changes", "partitions"),
    [
        *(({"policy": name, "options": {"rel_loss": 2}}, 1) for name in SUMO_DISPATCHERS),
        ({"policy": "sumo-greedy-closest", "reassign": True}, 1),
        ({"policy": "nearest", "roads": "none"}, 1),
        ({"policy": "pool-least-delay", "max_detour": 4}, 1),
        ({"reassign": True, "reposition": True}, 2),
    ],
    ids=str,
)
def test_a_busy_run_accounts_for_every_order_and_passes_the_audit(net, tmp_path, changes, partitions):
    settings, options = Settings(**changes), SumoOptions(give_up_s=200, other_cars=500)
    summary = play_in_sumo(workload(BUSY, 6), net, settings, options, partitions=partitions, out=tmp_path)
    assert audit(tmp_path) == (40, 6, [])
    assert summary["assigned"] > 15 and summary["unresolved"] == 0 and summary["wait_s"]["max"] <= 200
    lost_s = (40 - summary["assigned"]) * (200 + 900)
    assert summary["mean_cost_s"] * 40 == pytest.approx(
        summary["wait_s"]["mean"] * summary["assigned"] + lost_s, abs=0.1
    )
    shares_cars = any(word in settings.policy for word in ("pool", "shared", "extension"))
    assert (summary["spells"] < summary["assigned"]) == shares_cars
    assert ("Misjudgements" in (tmp_path / "report.html").read_text()) == (
        settings.policy not in SUMO_DISPATCHERS
    )


def test_given_the_same_choices_ours_and_sumo_s_score_the_same(net):
    """One taxi that is always free: no dispatcher has a choice, so any difference would be the world's."""
    orders = [order(f"o{n}", 400 * n + 0.5, (20 + 90 * n, 0), (400 - 70 * n, 450)) for n in range(4)]
    ours, theirs = (
        play_in_sumo(workload(orders, 1), net, Settings(policy=name), QUIET)
        for name in ("nearest", "sumo-greedy")
    )
    for key in ("wait_s", "mean_ride_s", "empty_km", "loaded_km", "mean_cost_s"):
        assert ours[key] == theirs[key]
    assert ours["assigned"] == 4


def test_distances_and_times_are_those_driven(net, tmp_path):
    """The taxi starts at the drop-off, 90 m beyond the pickup, and so has to go round."""
    summary = play_in_sumo(
        workload([order("a", 0, (172, -2), (260, -2))], 1), net, Settings(), QUIET, out=tmp_path
    )
    assert summary["loaded_km"] == pytest.approx(0.091, abs=0.001) and 0.15 < summary["empty_km"] < 0.6
    row = rows_of(tmp_path)["a"]
    assert 20 + 91 / 16 < float(row["dropoff_at"]) - float(row["pickup_at"]) < 20 + 25
    [report] = [event for event in read_events(tmp_path) if isinstance(event, PickedUp)]
    assert report.time == float(row["pickup_at"]) + 1  # The wait ends as the taxi arrives, not as it leaves.
    lateness_s = float(row["pickup_at"]) - float(row["promised_at"])
    assert summary["misjudged"]["lateness"]["all"]["mean_s"] == pytest.approx(lateness_s, abs=0.06)


def test_moves_and_advice_are_driven(net, tmp_path):
    settings = Settings(reassign=True, reposition=True, reassign_saving_s=1, move_cutoff_s=0)
    summary = play_in_sumo(workload(random_orders(80, 900), 10), net, settings, QUIET, out=tmp_path)
    records, rows = list(read_records(tmp_path)), rows_of(tmp_path)
    last = {record.order_id: record.driver_id for record in records if isinstance(record, Assigned)}
    assert summary["moves"] > 0 and {name: row["driver_id"] for name, row in rows.items()} == last


@pytest.mark.parametrize("policy", ["nearest", "sumo-greedy"])
def test_riders_are_lost_by_the_same_rules_and_at_the_same_cost(net, tmp_path, policy):
    far, near = (20, 0), (400, 450)
    trips = [
        order("slow", 0, far, near),
        Trip(order("hasty", 1, far, near), START + 5),
        order("old", 2, far, near),
    ]
    settings = Settings(policy=policy, expire_after_s=10)
    summary = play_in_sumo(workload(trips, 1), net, settings, replace(QUIET, give_up_s=30), out=tmp_path)
    ended_s = {name: float(row["decided_at"]) - START for name, row in rows_of(tmp_path).items()}
    assert ended_s == {"slow": 30, "hasty": 5, "old": 12} and summary["mean_cost_s"] == 930
    assert audit(tmp_path).breaches == []


def test_a_seed_repeats_and_another_differs(net, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        play_in_sumo(
            workload(BUSY[:10], 3), net, Settings(seed=seed), SumoOptions(gps_noise_m=5), out=tmp_path / name
        )
    a, b, c = (
        {path.name: path.read_bytes() for path in (tmp_path / name).iterdir() if path.name != SUMMARY}
        for name in "abc"
    )
    assert a == b and a["outcomes.csv"] != c["outcomes.csv"] and a.keys() <= set(RUN_FILES)


def test_the_audit_finds_a_row_that_sumo_did_not_give(net, tmp_path):
    play_in_sumo(workload(BUSY[:3], 2), net, Settings(policy="sumo-greedy"), QUIET, out=tmp_path)
    pickup = next(fact for fact in read_truth(tmp_path) if fact.what == "picked_up")
    text = (tmp_path / "outcomes.csv").read_text()
    (tmp_path / "outcomes.csv").write_text(text.replace(f"{pickup.time:.0f}", f"{pickup.time - 1:.0f}"))
    assert {breach.rule for breach in audit(tmp_path).breaches} == {"row_differs"}


def test_misjudgements_are_counted_on_the_first_promise():
    counted, here = Misjudgements(), Waypoint(0, 0, 0)
    for name, time, pickup_at in (
        ("a", 0, 50),
        ("b", 0, 50),
        ("a", 1, 90),
        ("c", 5, 60),
        ("d", 5, 200),
        ("e", 6, 9),
    ):
        counted.note_record(Assigned(name, "car", time, 1, pickup_at, 0, (), here, 1, 0, "test"))
    for name, reason in (("a", "driver_stalled"), ("b", "driver_stalled"), ("c", "reassigned")):
        counted.note_record(Released(name, 7, 1, reason, driver_id="car"))
    facts = [
        Fact("picked_up", time, "car", name) for name, time in zip("abcd", (100, 60, 50, 230), strict=True)
    ]
    figures = counted.figures(facts, Counter({("inferred", "pickup"): 2}))
    assert figures["lateness"] == {
        "all": {"pickups": 4, "mean_s": 20, "median_s": 20, "late_share": 0.75},
        "learnt": {"pickups": 2, "mean_s": 10, "median_s": 10, "late_share": 0.5},
        "short": {"pickups": 1, "mean_s": -10, "median_s": -10, "late_share": 0},
    }
    assert (figures["called_stalled"], figures["wrongly_inferred"], figures["per_1000_rides"]) == (1, 2, 750)


def test_orders_that_cannot_be_played_are_counted_by_reason(net):
    inside, outside = (20, 0), (900, 0)
    orders = [
        order('a <"b"> ü', 0, inside, (400, 0)),
        order("from", 0, outside, inside),
        order("to", 0, inside, outside),
        order("party", 0, inside, (400, 0), seats=9),
        order("tag", 0, inside, (400, 0), requires=("wheelchair",)),
    ]
    summary = play_in_sumo(workload(orders, 1), net, Settings(policy="sumo-greedy"), QUIET)
    assert (summary["rows"], summary["orders"], summary["assigned"]) == (5, 1, 1)
    assert summary["dropped"] == {
        "pickup over 200 m from the net's kerbs": 1,
        "drop-off over 200 m from the net's kerbs": 1,
        "needs more seats or a tag that no taxi has": 2,
    }
    assert any("1 pickup over 200 m" in line for line in summary_lines(summary))


@pytest.mark.parametrize(
    ("orders", "changes", "cause"),
    [
        ([order("a", 0, (9000, 0), (0, 0))], {}, "same city"),
        ([order("a", 0, (20, 0), (400, 0), pickup_after=START + 60)], {}, "'a' has a pickup_after"),
        ([order("a", 0, (20, 0), (400, 0), seats=2)], {"policy": "sumo-greedy-shared"}, "would count one"),
        ([BUSY[0], order("a", 8 * 86_400, (20, 0), (400, 0))], {}, "over a week"),
        (BUSY, {"policy": "hindsight"}, "needs the future"),
        (BUSY, {"policy": "sumo-greedier"}, "sumo-greedy-closest"),
        (BUSY, {"policy": "sumo-greedy", "reposition": True}, "has no --reposition"),
        (BUSY, {"policy": "sumo-greedy", "window_s": 0.5}, "whole seconds"),
        (BUSY, {"policy": "sumo-greedy", "options": {"haste": 1}}, "no option 'haste'"),
        (BUSY, {"silent_after_s": 2}, "fall silent"),
    ],
)
def test_what_cannot_be_played_is_refused_with_its_cause(net, orders, changes, cause):
    with pytest.raises(InputError, match=cause):
        play_in_sumo(workload(orders, 1), net, Settings(**changes))


def test_a_bad_net_is_refused_with_its_cause(net, tmp_path):
    (tmp_path / "cut.xml").write_bytes(net.read_bytes()[:5000])
    (tmp_path / "a,b.xml").write_bytes(net.read_bytes())
    for path, cause in (
        (tmp_path / "none.xml", "no road network at"),
        (tmp_path / "cut.xml", "SUMO cannot load"),
        (tmp_path / "a,b.xml", "comma"),
        (generate(tmp_path / "paths.xml", "--default.disallow=taxi"), "no street on which a taxi can stop"),
        (generate(tmp_path / "taxis.xml", "--default.allow=taxi"), "--other-cars 0"),
    ):
        with pytest.raises(InputError, match=cause):
            play_in_sumo(workload(BUSY, 1), path, Settings(policy="sumo-greedy"))


def test_the_command_takes_a_packed_net_and_prints_json(net, tmp_path):
    workload(BUSY[:5], 1).trace.export(trips := tmp_path / "trips.csv")
    (packed := tmp_path / "town.net.xml.gz").write_bytes(gzip.compress(net.read_bytes()))
    arguments = ["sumo", str(trips), "--net", str(packed), "--json", "--no-bearing", "--boarding", "5"]
    with pytest.raises(InputError, match="give --fleet"):
        CliRunner().invoke(hailgrid, arguments, catch_exceptions=False)
    result = CliRunner().invoke(
        hailgrid, [*arguments, "--fleet", "2", "--out", tmp_path], catch_exceptions=False
    )
    assert json.loads(result.stdout) == json.loads((tmp_path / SUMMARY).read_text())
    run = json.loads((tmp_path / "run.json").read_text())
    assert (run["v"], run["sumo"]["bearing"], run["sumo"]["boarding_s"]) == (3, False, 5) and run["settings"][
        "roads"
    ]


def test_any_roads_become_a_net_that_lies_where_they_do_and_keeps_their_tunnels(tmp_path):
    corners = [(51.5, -0.1), (51.5, -0.095), (51.503, -0.095), (51.503, -0.1)]
    nodes = "".join(f'<node id="{n + 1}" lat="{lat}" lon="{lon}"/>' for n, (lat, lon) in enumerate(corners))
    ways = "".join(
        f'<way id="{n + 1}"><nd ref="{n + 1}"/><nd ref="{(n + 1) % 4 + 1}"/><tag k="highway" v="residential"/>'
        f'<tag k="tunnel" v="{"no" if n else "yes"}"/></way>'
        for n in range(4)
    )
    (tmp_path / "ring.osm").write_text(f"<osm>{nodes}{ways}</osm>")
    orders = [Order("a", START, 51.5, -0.0985, 51.503, -0.098)]
    play_in_sumo(
        workload(orders, 1), tmp_path / "ring.osm", Settings(policy="sumo-greedy"), QUIET, out=tmp_path
    )
    pickup, dropoff = (fact.point for fact in read_truth(tmp_path) if fact.point)
    assert pickup == pytest.approx((51.5001, -0.1), abs=2e-4) and dropoff == pytest.approx(
        (51.503, -0.098), abs=1.5e-4
    )


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsumo", None)
    monkeypatch.delitem(sys.modules, "hailgrid_replay.playing.sumo")
    with pytest.raises(InputError, match="extra `sumo`"):
        CliRunner().invoke(
            hailgrid, ["sumo", "trips.csv", "--net", "net.xml", "--fleet", "1"], catch_exceptions=False
        )

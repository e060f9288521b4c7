"""Simulated cars on directed streets."""

from itertools import pairwise

import numpy as np
import pytest

from hailgrid.model import Order, Position
from hailgrid.settings import Settings
from hailgrid.travel import open_travel, with_free_u_turns
from hailgrid.travel.roads.build import build_network
from hailgrid_replay.audit import audit
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from tests.support.roads import at, bent


@pytest.mark.parametrize("mishaps", [None, Mishaps.parse("slow")], ids=["plain", "rough"])
def test_cars_keep_to_their_lanes_and_stop_at_kerbs(mishaps, tmp_path):
    build_network(bent(0, 8)).save(tmp_path / "roads")
    settings, rng = (
        Settings(roads=str(tmp_path / "roads"), reposition=True, reassign=True),
        np.random.default_rng(0),
    )
    doors = [at(*rng.uniform(0, 840, 2)) for _ in range(120)]
    trips = [Trip(Order(f"o{n}", 1.7e9 + 20 * n, *doors[2 * n], *doors[2 * n + 1])) for n in range(60)]
    tracks = {}

    def watch(events, _):
        for fix in (event for event in events if type(event) is Position):
            tracks.setdefault(fix.driver_id, []).append((fix.lat, fix.lon))

    summary = simulate(
        Workload(Trace.of(trips), fleet=14, mishaps=mishaps), settings, out=tmp_path / "run", watch=watch
    )
    assert summary["assigned"] == 60 and audit(tmp_path / "run").breaches == []
    assert "driver_stalled" not in summary.get("released", ()) and not summary.get("inferred")
    roads = with_free_u_turns(open_travel(settings))
    steps = [(a, b) for track in tracks.values() for a, b in pairwise(track) if a != b]
    assert len(steps) > 500 and max(roads.gap_m(*b) for _, b in steps) < 1.3
    assert max(roads.metres(*a, *b) for a, b in steps) < 41 + 16  # A stop may stand for a junction beside it.

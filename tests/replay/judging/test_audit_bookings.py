import json

from hailgrid.model import Online
from hailgrid_replay.audit import audit
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.traces import Trace, Trip
from hailgrid_replay.reading.workload import Workload
from tests.support.points import order, point, settings

NOW = 1.7e9


def rules_broken(folder, played_reach_s, told_reach_s):
    """One car stands 900 s from a booking. The run is played with one reach, and its folder then tells another."""
    trips = [Trip(order("b", NOW, 9000, pickup_after=NOW + 7200))]
    workload = Workload(Trace.of(trips), [Online("d", NOW, *point(0))])
    simulate(workload, settings(booking_reach_s=played_reach_s), out=folder)
    run = json.loads((folder / "run.json").read_text())
    del run["settings"]["booking_reach_s"]
    if told_reach_s is not None:
        run["settings"]["booking_reach_s"] = told_reach_s
    (folder / "run.json").write_text(json.dumps(run))
    return [breach.rule for breach in audit(folder).breaches]


def test_a_booking_that_is_left_or_fetched_from_too_far_is_found(tmp_path):
    assert rules_broken(tmp_path / "kept", 3600, 3600) == []
    assert rules_broken(tmp_path / "left", 0, 3600) == ["booking_left"]
    assert rules_broken(tmp_path / "far", 3600, 800) == ["pickup_too_far"]


def test_a_run_from_before_cars_were_kept_is_not_blamed(tmp_path):
    assert rules_broken(tmp_path, 0, None) == []

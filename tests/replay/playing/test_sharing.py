"""The summary's figures on how drivers shared the work."""

import numpy as np
import pytest

from hailgrid.settings import Settings
from hailgrid_replay.playing.simulate import simulate
from hailgrid_replay.reading.mishaps import Mishaps
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import summary_lines
from tests.support.runs import T0, TEN_METRES_A_SECOND, driver, outcomes, town, trip, workload

NEAREST = Settings(policy="nearest", speed_kmh=TEN_METRES_A_SECOND)


def test_trips_takings_and_idle_spells_of_a_small_day():
    trips = [
        trip("a1", 100, 0, 1000, price=10.0),
        trip("a2", 700, 1000, 0, price=10.0),
        trip("b1", 800, 50_000, 51_000, price=40.0),
        trip("a3", 1000, 0, 1000, price=20.0),
    ]
    drivers = [driver("a", 0, 0), driver("b", 500, 50_000), driver("c", 0, 90_000, end_time=T0 + 400)]
    summary = simulate(workload(trips, [*drivers, driver("once", 0, 70_000, max_trips=1)]), NEAREST)
    sharing = summary["sharing"]
    assert (sharing["drivers"], sharing["without_trips"]) == (3, 1)
    assert (sharing["trips"]["gini"], sharing["takings"]["gini"]) == (0.5, 0.3333)
    assert [sharing["longest_idle_s"][part] for part in ("mean", "max")] == pytest.approx([400, 500])
    assert "Gini index 0.50 of trips and 0.33 of takings, among 3 drivers" in "".join(summary_lines(summary))


@pytest.mark.parametrize("mishaps", [None, Mishaps.parse("boarding")])
def test_the_gini_index_is_half_the_mean_difference_over_the_mean(tmp_path, mishaps):
    summary = simulate(Workload(town(orders=40).trace, fleet=25, mishaps=mishaps), NEAREST, out=tmp_path)
    served = [row["driver_id"] for row in outcomes(tmp_path).values() if row["status"] == "assigned"]
    trips = np.array([*map(served.count, set(served)), *[0] * (25 - len(set(served)))])
    gini = np.abs(trips[:, None] - trips).mean() / (2 * trips.mean())
    assert summary["sharing"]["trips"]["gini"] == pytest.approx(gini, abs=1e-4)
    assert gini > 0.1


def test_drivers_who_take_one_trip_share_nothing():
    drivers = [driver(name, 0, 0, max_trips=1) for name in "ab"]
    assert "sharing" not in simulate(workload([trip("o", 1, 0, 900)], drivers), NEAREST)

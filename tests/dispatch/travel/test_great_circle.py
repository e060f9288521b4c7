"""The compiled paths of travel on great circles, against its plain formulas."""

import numpy as np
import pytest

from hailgrid.travel import GreatCircle

TRAVEL = GreatCircle(36)


def test_many_places_are_those_of_each_point():
    points = np.random.default_rng(0).uniform((-90, -180), (90, 180), (50, 2))
    assert TRAVEL.places(*points.T) == pytest.approx(
        np.array([TRAVEL.place(*each) for each in points]), abs=1e-6
    )
    with pytest.raises(ValueError, match="50 latitudes, but 3 longitudes"):
        TRAVEL.places(points[:, 0], points[:3, 1])


def test_a_car_on_its_way_has_driven_for_the_time_elapsed_and_has_the_rest_to_go():
    generator = np.random.default_rng(0)
    for span in np.geomspace(1e-3, 20, 50):
        start = generator.uniform((-60, -180), (60, 180))
        end = start + generator.uniform(-span, span, 2)
        whole_s = TRAVEL.seconds(*start, *end)
        elapsed_s = generator.uniform(0, whole_s)
        *here, _ = TRAVEL.along(*start, *end, elapsed_s)
        legs_s = TRAVEL.seconds(*start, *here), TRAVEL.seconds(*here, *end)
        assert legs_s == pytest.approx((elapsed_s, whole_s - elapsed_s), abs=1e-3)

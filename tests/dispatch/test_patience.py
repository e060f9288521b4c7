import numpy as np
import pytest

from hailgrid.errors import InputError
from hailgrid.patience import parse_patience


@pytest.mark.parametrize("text", ["30:300", "exp:80", "hazard:20:0,0.1,0.4,0.2"])
def test_survival_hazard_and_samples_describe_one_distribution(text):
    patience, wait_s = parse_patience(text), np.array([5.0, 35.0, 50.0, 130.0, 250.0])
    sample = patience.quantile((np.arange(20_000) + 0.5) / 20_000)
    there = patience.survival(wait_s)
    assert (sample > wait_s[:, None]).mean(axis=1) == pytest.approx(there, abs=1e-3)
    assert (there - patience.survival(wait_s + 1e-4)) / 1e-4 / there == pytest.approx(
        patience.hazard(wait_s), rel=1e-3
    )


def test_with_a_step_everyone_quits_together():
    step = parse_patience("step:60")
    assert step.survival(np.array([59.0, 60.0])).tolist() == [1, 0]
    assert step.quantile(np.array([0.1, 0.9])).tolist() == [60, 60]


@pytest.mark.parametrize("text", ["", "300:30", "nan:5", "exp:0", "step:-1", "hazard:10:2", "a:b"])
def test_nonsense_is_refused(text):
    with pytest.raises(InputError, match="--patience"):
        parse_patience(text)

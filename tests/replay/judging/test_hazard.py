import dataclasses

import numpy as np
import pytest

from hailgrid.errors import InputError
from hailgrid.patience import Exponential, Uniform, parse_patience
from hailgrid.settings import Settings
from hailgrid_replay.judging.hazard import ObservedWaits, fit_hazard, hazard_text, ks_test, read_waits
from hailgrid_replay.playing.simulate import simulate
from tests.support.runs import town

TRUTH = Uniform(30, 120)


def censored_waits(count=20_000):
    random = np.random.default_rng(0)
    quit_s, assigned_s = TRUTH.quantile(random.random(count)), random.exponential(50, count)
    return ObservedWaits(np.minimum(quit_s, assigned_s), quit_s <= assigned_s)


def test_with_nobody_assigned_it_is_the_papers_equation():
    hazard = fit_hazard(ObservedWaits(np.array([1.0, 5, 6, 17, 20]), np.ones(5, bool)))
    assert hazard.quit_shares == pytest.approx((2 / 5, 1 / 3, 0, 1))
    assert parse_patience(hazard_text(hazard)).quit_shares == pytest.approx(hazard.quit_shares, abs=1e-4)


def test_counting_the_assigned_recovers_the_patience_that_cancellations_alone_understate():
    waits, times_s = censored_waits(), np.arange(0.0, 120, 5)
    fitted, naive = (
        fit_hazard(waits),
        fit_hazard(ObservedWaits(waits.wait_s[waits.quit], waits.quit[waits.quit])),
    )
    assert np.abs(fitted.survival(times_s) - TRUTH.survival(times_s)).max() < 0.02
    assert np.abs(naive.survival(times_s) - TRUTH.survival(times_s)).max() > 0.15


def test_the_test_accepts_the_truth_and_the_fit_and_rejects_others():
    waits = censored_waits()
    assert min(ks_test(waits, patience).p_value for patience in (TRUTH, fit_hazard(waits))) > 0.05
    assert max(ks_test(waits, patience).p_value for patience in (Uniform(20, 120), Exponential(75))) < 0.001


def test_waits_are_read_from_a_run_and_from_orders(tmp_path):
    load = dataclasses.replace(town(), fleet=10)
    summary = simulate(load, Settings(policy="nearest"), out=tmp_path)
    seen = read_waits(tmp_path)
    assert (len(seen.quit), seen.quit.sum()) == (120, summary["cancelled"])
    load.trace.export(tmp_path / "orders.csv")
    known = read_waits(tmp_path / "orders.csv")
    assert known.quit.all()
    assert seen.wait_s[seen.quit] == pytest.approx(known.wait_s[seen.quit], abs=0.01)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("5,gone", "line 2: the status"),
        ("5,assigned\n-1,cancelled", "line 3: the wait"),
        ("5,assigned\n,rejected", "nothing to fit"),
        ("1e9,Canceled", "raise --bucket"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, rows, cause):
    (tmp_path / "waits.csv").write_text(f"wait_s,status\n{rows}\n")
    with pytest.raises(InputError, match=cause):
        fit_hazard(read_waits(tmp_path / "waits.csv"))

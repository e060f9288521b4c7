import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from hailgrid.dispatcher import Dispatcher
from hailgrid.errors import HailgridError, InputError
from hailgrid.policies import check_policy
from hailgrid.policies.delaying import FEATURES, DelayingPolicy
from hailgrid.policies.delaying.network import Perceptron
from hailgrid.settings import Settings
from hailgrid_replay.judging.audit import audit
from hailgrid_replay.playing.simulate import simulate
from tests.support.points import online, order, run_until, settings, told
from tests.support.runs import outcomes, town
from tests.support.weights import DMDQN_V1, constant_network


def weights(tmp_path, *, enters):
    (path := tmp_path / "weights.json").write_bytes(constant_network(enters=enters).to_bytes())
    return str(path)


@pytest.mark.parametrize("partitions", [1, 3])
def test_always_entering_equals_batch(partitions, tmp_path):
    batch = Settings(policy="batch", window_s=12)
    dmdqn = replace(batch, policy="dmdqn", weights=weights(tmp_path, enters=True))
    for each in (batch, dmdqn):
        simulate(town(), each, partitions=partitions, out=tmp_path / each.policy)
    ours, theirs = outcomes(tmp_path / "dmdqn"), outcomes(tmp_path / "batch")
    for row in (*ours.values(), *theirs.values()):
        row.pop("policy", None)
    assert ours == theirs and len(ours) == 120


@pytest.mark.parametrize(("terms", "decided_at"), [({}, 588), ({"pickup_by": 100.0}, 84)])
def test_an_order_that_always_holds_enters_its_last_round(terms, decided_at, tmp_path):
    made = Dispatcher(settings(policy="dmdqn", weights=weights(tmp_path, enters=False)))
    made.step([online("d", 1, 100), order("a", 1, 0, **terms)], 1)
    [record] = run_until(made, 700)
    assert (record.driver_id, record.time) == ("d", decided_at)


def test_an_order_sees_its_wait_its_own_terms_and_what_is_near():
    seen = []

    class Holding(DelayingPolicy):
        def enters(self, observations):
            ids = [self.candidates.orders[slot].order_id for slot in self.asked]
            seen.append(
                {
                    name: dict(zip(FEATURES, row, strict=True))
                    for name, row in zip(ids, observations, strict=True)
                }
            )
            return [False] * len(observations)

    made = Dispatcher(settings(patience="0:102"), policy=Holding)
    own = order("b", 2, 400, patience_s=11.0, lost_cost_s=500.0)
    made.step([online("far", 2, -2000), order("a", 2, 0), own], 2)
    made.step([online("near", 8, 300)], 8)
    assert run_until(made, 12) == []
    [rows] = seen
    expected = {
        "waited_s": (10, 10),
        "quit_chance": (12 / 92, 1),
        "lost_cost_s": (900, 500),
        "matched": (1, 1),
        "pickup_s": (200, 10),
        "nearest_s": (30, 10),
        "second_nearest_s": (200, 240),
        "drivers_near": (1, 1),
        "orders_near": (1, 1),
    }
    for name, values in expected.items():
        assert (rows["a"][name], rows["b"][name]) == pytest.approx(values, rel=1e-3), name
    assert rows["a"]["order_rate"] == pytest.approx(2 * rows["a"]["driver_rate"])
    assert rows["a"]["saving_rate"] == pytest.approx(170 * rows["a"]["driver_rate"], rel=1e-3)
    assert rows["a"]["saving_rate"] > 0


def test_a_held_order_leaves_its_driver_to_one_that_enters():
    class Oldest(DelayingPolicy):
        def enters(self, observations):
            return observations[:, FEATURES.index("waited_s")] > 8

    made = Dispatcher(settings(), policy=Oldest)
    made.step([online("d", 1, 0), order("old", 1, 500)], 1)
    made.step([order("young", 9, 10)], 9)
    assert told(run_until(made, 12)) == [("assigned", "old", "d")]


def test_answers_of_the_wrong_shape_are_named():
    class One(DelayingPolicy):
        def enters(self, observations):
            return True

    made = Dispatcher(settings(), policy=One)
    made.step([online("d", 1, 0), order("a", 1, 500)], 1)
    with pytest.raises(HailgridError, match=r"One.enters gave shape \(\) for 1 orders"):
        run_until(made, 12)


def test_the_stored_weights_open_whole_and_their_run_passes_the_audit(tmp_path):
    assert Perceptron.from_bytes(DMDQN_V1.read_bytes()).to_bytes() == DMDQN_V1.read_bytes()
    simulate(town(), Settings(policy="dmdqn", weights=str(DMDQN_V1)), partitions=2, out=tmp_path)
    assert audit(tmp_path).breaches == []
    assert outcomes(tmp_path)["o0"]["status"] == "assigned"


def test_running_the_policy_imports_no_training_library():
    program = (
        "import sys; from hailgrid.policies import check_policy; from hailgrid.settings import Settings;"
        "check_policy(Settings(policy='dmdqn', weights=sys.argv[1]));"
        "assert not {'sklearn', 'gymnasium'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, DMDQN_V1], check=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_may_be_laid_out_anew(encoding):
    data = DMDQN_V1.read_bytes()
    again = json.dumps(json.loads(data), indent=1, sort_keys=True).replace("\n", "\r\n").encode(encoding)
    assert Perceptron.from_bytes(again).to_bytes() == data


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[: len(data) // 2], "cut short or damaged"),
        (lambda data: data.replace(b'"window_s":12', b'"window_s":13'), "checksum is wrong"),
        (lambda data: data.replace(b'"version":1', b'"version":2'), "format version 2.*upgrade"),
        (lambda data: data.replace(b"waited_s", b"height_m"), "other features"),
        (lambda data: pickle.dumps(np.zeros(3)), "not a file of DMDQN weights"),
        (lambda data: b"", "is empty"),
        (lambda data: data + b" " * 300_000, "larger than 256 KB"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(spoil, message, tmp_path):
    (tmp_path / "bad").write_bytes(spoil(DMDQN_V1.read_bytes()))
    with pytest.raises(InputError, match=message):
        check_policy(Settings(policy="dmdqn", weights=str(tmp_path / "bad")))


def test_weights_are_needed_and_must_suit_the_window():
    with pytest.raises(InputError, match="needs --weights FILE"):
        check_policy(Settings(policy="dmdqn"))
    with pytest.raises(InputError, match="trained at --window 12, not 60"):
        check_policy(Settings(policy="dmdqn", weights=str(DMDQN_V1), window_s=60))

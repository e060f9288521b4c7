"""After the warm-up, no kernel is compiled or even loaded while orders wait."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hailgrid.policies import load_policy, policy_names
from hailgrid.travel.roads.build import build_network
from hailgrid.travel.roads.settings import BuildSettings
from tests.support.roads import town
from tests.support.weights import weights_for

ROOT = Path(__file__).parents[3]
EFFORT = float(os.environ.get("FUZZ_EFFORT", "1"))


def every_feature(policy, **more):
    reassign = getattr(load_policy(policy), "reassignable", True)
    return {
        "policy": policy,
        "weights": weights_for(policy),
        "reassign": reassign,
        "reposition": True,
        **more,
    }


@pytest.mark.timeout(900)
@pytest.mark.parametrize("on_roads", [False, True], ids=["great circles", "roads"])
def test_no_kernel_is_first_called_after_the_warm_up(on_roads, tmp_path):
    """Each policy runs with one zone and three, with bookings, tags and crashes, in traffic that it learns."""
    cases = [every_feature(policy) for policy in policy_names()]
    if EFFORT <= 1:  # Few kernels depend on the roads, so the policies take turns.
        cases = cases[on_roads::2]
    cases += [{"policy": "lookahead"}, {"policy": "pool-bm", "traffic": "fixed", "patience": "30:300"}]
    if on_roads:
        build_network(town(0, 12), BuildSettings(table_nodes=0)).save(tmp_path / "town.roads")
        cases = [case | {"roads": str(tmp_path / "town.roads")} for case in cases]
    command = [sys.executable, "-m", "tests.support.late_kernels", *map(json.dumps, cases)]
    results = map(json.loads, subprocess.check_output(command, cwd=ROOT).splitlines())
    results = list(zip(cases, results, strict=True))
    assert [(case["policy"], result["late"]) for case, result in results if result["late"]] == []
    for case, result in results:
        assert {"Assigned", "Released", "Expired"} <= set(result["seen"]), case
        assert ("model" in result["seen"]) == ("traffic" not in case), case

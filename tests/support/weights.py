"""Weights for tests of `dmdqn`, and for those that run every policy."""

from pathlib import Path

import numpy as np

from hailgrid.policies.delaying import FEATURES
from hailgrid.policies.delaying.network import Perceptron, Scaling

DMDQN_V1 = Path(__file__).parents[1] / "fixtures/dmdqn-v1.json"
"""Trained for rounds of 12 s on a generated city. It is never regenerated."""


def weights_for(policy):
    return str(DMDQN_V1) if policy == "dmdqn" else None


def constant_network(*, enters):
    zeros, ones = np.zeros(len(FEATURES)), np.ones(len(FEATURES))
    layer = np.zeros((len(FEATURES), 2)), np.array([0.0, -1.0 if enters else 1.0])
    return Perceptron(12.0, Scaling(zeros, ones, zeros, ones), [layer])

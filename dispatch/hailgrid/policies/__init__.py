"""Policies: who gets which driver, and when."""

from hailgrid.candidates import Changes
from hailgrid.policies.interface import Decision, Match, Policy, PolicyFactory
from hailgrid.policies.reassigning import Movable, Reassignment
from hailgrid.policies.registry import check_policy, load_policy, policy_names, read_options, read_weights
from hailgrid.policies.traits import Traits

__all__ = [
    "Changes",
    "Decision",
    "Match",
    "Movable",
    "Policy",
    "PolicyFactory",
    "Reassignment",
    "Traits",
    "check_policy",
    "load_policy",
    "policy_names",
    "read_options",
    "read_weights",
]

"""A minimum-cost bipartite matching, repaired after each change instead of solved again."""

from hailgrid.matching.matcher import Matcher
from hailgrid.matching.slots import SlotMatching

__all__ = ["Matcher", "SlotMatching"]

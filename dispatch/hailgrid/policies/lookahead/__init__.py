"""Policy `lookahead`: prices each driver by what it is worth to riders yet to come."""

from hailgrid.policies.lookahead.policy import Lookahead

__all__ = ["Lookahead"]

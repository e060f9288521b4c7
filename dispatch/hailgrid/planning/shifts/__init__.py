"""Planning known orders over drivers' shifts, after Jia, Xu and Liu (ICDCS 2017)."""

from hailgrid.planning.shifts.budget import Budget
from hailgrid.planning.shifts.market import Market
from hailgrid.planning.shifts.planner import METHODS, Itinerary, Result, Ride, plan_shifts

__all__ = ["METHODS", "Budget", "Itinerary", "Market", "Result", "Ride", "plan_shifts"]

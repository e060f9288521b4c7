"""The least cost that a dispatcher could have had, knowing every order, driver and cancellation beforehand."""

from hailgrid_replay.hindsight.run import hindsight, is_exact

__all__ = ["hindsight", "is_exact"]

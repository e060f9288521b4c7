"""A zone's candidate set and its spatial index."""

from hailgrid.candidates.zone_view import Candidates

__all__ = ["Candidates"]

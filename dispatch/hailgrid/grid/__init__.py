"""The city grid and its zones."""

from hailgrid.grid.zones import MAX_ZONES, Grid, GridSpec

__all__ = ["MAX_ZONES", "Grid", "GridSpec"]

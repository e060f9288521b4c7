"""The size of the H3 cells in which zones and cities are drawn."""

RESOLUTION = 9
"""Cells about 350 m across: fine enough to balance a dense centre."""

"""The ground on which zones are drawn: the cells around where orders and cars have been."""

from h3.api import basic_int as h3

from hailgrid.grid.zones import RESOLUTION
from hailgrid.owners.admission import on_earth

MAX_CELLS = 20_000

_RINGS = 2


class Territory:
    """When it outgrows `MAX_CELLS`, its cells become coarser. `version` rises with every change."""

    def __init__(self) -> None:
        self.cells: set[int] = set()
        self.version = 0
        self._visited: set[int] = set()
        self._resolution = RESOLUTION

    def visit(self, lat: float, lon: float) -> None:
        if not on_earth(lat, lon):
            return
        cell = h3.latlng_to_cell(lat, lon, self._resolution)
        if cell in self._visited:
            return
        self._visited.add(cell)
        before = len(self.cells)
        self.cells.update(h3.grid_disk(cell, _RINGS))
        self.version += len(self.cells) > before
        while len(self.cells) > MAX_CELLS:
            self._resolution -= 1
            self.cells = {h3.cell_to_parent(cell, self._resolution) for cell in self.cells}
            self._visited.clear()

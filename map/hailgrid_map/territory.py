"""The ground on which zones are drawn: the cells around where orders and cars have been."""

from h3.api import basic_int as h3

from hailgrid.cells import RESOLUTION
from hailgrid.owners.protocol.admission import on_earth

MAX_CELLS = 20_000

_RINGS = 2
_MAX_MESH_CELLS = 3000


class Territory:
    """The cells that the map covers. Past `MAX_CELLS` they become coarser."""

    def __init__(self) -> None:
        self.cells: set[int] = set()
        self._visited: set[int] = set()
        self._resolution = RESOLUTION

    def mesh(self) -> list[tuple[float, float]]:
        """The two ends of each edge between cells, if they are few enough to tell apart."""
        if len(self.cells) > _MAX_MESH_CELLS:
            return []
        shared = ((cell, near) for cell in self.cells for near in h3.grid_disk(cell, 1) if near > cell)
        edges = (h3.cells_to_directed_edge(cell, near) for cell, near in shared if near in self.cells)
        return [ends[end] for ends in map(h3.directed_edge_to_boundary, edges) for end in (0, -1)]

    def visit(self, lat: float, lon: float) -> None:
        if not on_earth(lat, lon):
            return
        cell = h3.latlng_to_cell(lat, lon, self._resolution)
        if cell in self._visited:
            return
        self._visited.add(cell)
        self.cells.update(h3.grid_disk(cell, _RINGS))
        while len(self.cells) > MAX_CELLS:
            self._resolution -= 1
            self.cells = {h3.cell_to_parent(cell, self._resolution) for cell in self.cells}
            self._visited.clear()

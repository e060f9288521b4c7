"""The traffic that taxis queue in."""

import libsumo
import numpy as np

from hailgrid.errors import InputError
from hailgrid_replay.playing.sumo.kerbs import connected_edges


class OtherCars:
    """Cars that set out at random, between edges drawn by their lanes' length. A seed gives the same trips always."""

    def __init__(self, per_hour: int, seed: int) -> None:
        self._per_second, self._count = per_hour / 3600, 0
        self._random = np.random.default_rng([seed, *b"other cars"])
        self._edges = list(connected_edges("passenger"))
        if per_hour and not self._edges:
            raise InputError("the net has no streets for private cars; give --other-cars 0")
        room_m = [
            libsumo.lane.getLength(f"{edge}_0") * libsumo.edge.getLaneNumber(edge) for edge in self._edges
        ]
        self._room_m = np.cumsum(room_m)

    def set_out(self) -> None:
        """Add those of one second."""
        for _ in range(self._random.poisson(self._per_second)):
            ends = self._room_m.searchsorted(self._random.uniform(0, self._room_m[-1], 2))
            way = libsumo.simulation.findRoute(
                *(self._edges[end] for end in ends), "", -1, libsumo.ROUTING_MODE_AGGREGATED
            )
            self._count += 1
            libsumo.route.add(name := f"other{self._count}", way.edges)
            libsumo.vehicle.add(name, name, departLane="best")

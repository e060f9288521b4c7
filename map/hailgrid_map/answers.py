"""What a page may ask of a `MapState`, as JSON. However many pages are open, they share the work."""

import time
from functools import lru_cache

import msgspec

from hailgrid_map import panels
from hailgrid_map.cars import UNITS_PER_DEGREE
from hailgrid_map.state import MapState, Show
from hailgrid_map.streets import MAX_STREETS, streets_of

_FRAME_S = 0.3


class MapAnswers:
    """`roads` is a built network to draw in place of the cluster's. `show` is as for `MapState.scene_for`."""

    def __init__(self, state: MapState, roads: str | None = None) -> None:
        self._state, self._roads = state, roads
        self._frame_at = lru_cache(maxsize=3)(self._encode_frame)
        self._zones_of = lru_cache(maxsize=3)(self._encode_zones)

    def frame(self, show: Show) -> bytes:
        """Everything that moves."""
        return self._frame_at(show, int(time.monotonic() / _FRAME_S))

    def zones(self, show: Show) -> bytes:
        """The zones' outlines, and where traffic is slow."""
        return self._zones_of(show, self._state.ground(show))

    def streets(self, show: Show) -> bytes:
        """A flat list of the streets' ends. It is empty if the workers' file is not on this machine."""
        return _streets((self._roads,) if self._roads else self._state.roads_of(self._state.scene_for(show)))

    def order(self, show: Show, order_id: str) -> bytes:
        """An order's panel, or null."""
        return msgspec.json.encode(panels.of_order(self._state, order_id, show))

    def driver(self, show: Show, driver_id: str) -> bytes:
        """A driver's panel, or null."""
        return msgspec.json.encode(panels.of_driver(self._state, driver_id, show))

    def order_of_car(self, show: Show, driver_id: str) -> bytes:
        """The panel of the order of a driver's next stop, or null."""
        record = self._state.scene_for(show).cars.record_of(driver_id)
        return self.order(show, record.plan[0].order_id) if record and record.plan else b"null"

    def _encode_frame(self, show: Show, moment: int) -> bytes:
        return msgspec.json.encode(self._state.frame(show) | ({"roads": "given"} if self._roads else {}))

    def _encode_zones(self, show: Show, ground: str) -> bytes:
        return msgspec.json.encode(self._state.zones(show))


@lru_cache(maxsize=1)
def _streets(networks: tuple[str, ...]) -> bytes:
    parts = (streets_of(built, MAX_STREETS // len(networks)) * UNITS_PER_DEGREE for built in networks)
    return msgspec.json.encode([unit for part in parts for unit in part.astype(int).ravel().tolist()])

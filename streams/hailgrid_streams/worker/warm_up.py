"""Loads roads and compiles kernels in a thread, so that no partition waits for them."""

import asyncio
from concurrent.futures import Future, ThreadPoolExecutor

from hailgrid.cities import city_settings
from hailgrid.owners.partition import fallback_settings
from hailgrid.rehearsal import rehearse
from hailgrid.settings import Settings
from hailgrid.travel import Travel, city_travels, open_travel

_KEPT = 8


class Warmer:
    """A cache of the `Travel` for some settings, each given out once their policy has been rehearsed on it."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "warming")
        self._travels: dict[str, Future[Travel]] = {}

    def if_ready(self, settings: Settings) -> Travel | None:
        """Start the work, or give its result. If it failed, raise its error once."""
        future = self._future(settings)
        if not future.done():
            return None
        if future.exception():
            del self._travels[repr(settings)]
        return future.result()

    async def ready(self, settings: Settings) -> Travel:
        """Wait for the result."""
        while (travel := self.if_ready(settings)) is None:
            await asyncio.sleep(0.01)
        return travel

    def _future(self, settings: Settings) -> Future[Travel]:
        key = repr(settings)
        self._travels[key] = future = self._travels.pop(key, None) or self._thread.submit(warm_up, settings)
        if len(self._travels) > _KEPT:
            del self._travels[next(iter(self._travels))]
        return future


def warm_up(settings: Settings) -> Travel:
    """Open the way of travelling, and call every kernel that a real run can, the fallback policy's too."""
    travel = open_travel(settings)
    cities, rehearsed = city_settings(settings), set[object]()
    for number, own in enumerate(cities.values):
        if (ways := (own.roads, own.speed_kmh is None, own.traffic)) not in rehearsed:
            rehearsed.add(ways)
            with cities.naming(number):
                for each in (own, fallback_settings(own)):
                    rehearse(each, city_travels(travel).of_region(number))
    return travel

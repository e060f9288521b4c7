"""Riders and drivers, played from a trace. The simulator and the Kafka replay drive the same worlds."""

from hailgrid.cities_file import open_cities
from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid_replay.playing.recorder import is_pooling
from hailgrid_replay.playing.world.rough import RoughWorld
from hailgrid_replay.playing.world.world import World
from hailgrid_replay.reading.workload import Workload

__all__ = ["RoughWorld", "World", "open_world"]


def open_world(
    workload: Workload, settings: Settings, travel: Travel, *, thin: bool = False, pooling: bool | None = None
) -> World | RoughWorld:
    """A `RoughWorld` if the workload has mishaps, and otherwise a `World`, which alone heeds `thin`.

    Give `pooling` for a policy that cannot be loaded by its name.
    """
    pooling = is_pooling(settings.policy) if pooling is None else pooling
    if workload.mishaps is not None:
        return RoughWorld(workload, workload.mishaps, settings, travel, pooling=pooling)
    if any(city.has_own_world for city in open_cities(settings.cities)):
        raise InputError(
            "a city's world_speed_kmh or world_traffic needs a workload with mishaps, if only `none`"
        )
    return World(workload, settings, travel, thin=thin, pooling=pooling)

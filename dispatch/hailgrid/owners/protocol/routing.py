"""Which partition owns an event, and how far copies and guests travel."""

from functools import lru_cache

from hailgrid.grid import Grid
from hailgrid.model import DriverEvent, Online, OrderEvent, Position
from hailgrid.owners.protocol.admission import on_earth
from hailgrid.settings import Settings
from hailgrid.travel import Travel

_MAX_REMEMBERED = 1 << 20


class Router:
    """Chooses the partition for each event that a producer sends. Any would do; the owner's saves forwarding."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._shards: dict[str, int] = {}
        """For the events that do not say where their driver is."""

    def partition_of(self, event: OrderEvent | DriverEvent) -> int:
        """A driver's events go to its shard in the region where this router last saw it, or else to its home."""
        grid = self._grid
        if len(grid.regions) == 1 or isinstance(event, OrderEvent):
            return owner_of(event, grid)
        if not (isinstance(event, Position | Online) and on_earth(event.lat, event.lon)):
            return self._shards.get(event.driver_id, owner_of(event, grid))
        if len(self._shards) >= _MAX_REMEMBERED:
            self._shards.clear()
        shard = self._shards[event.driver_id] = shard_at(event.driver_id, event.lat, event.lon, grid)
        return shard


def owner_of(event: OrderEvent | DriverEvent, grid: Grid) -> int:
    """The zone of an event's order, or the home of its driver. In a grid of one region, the home is the shard."""
    if isinstance(event, OrderEvent):
        return zone_of_order(event.order_id, event.pickup_lat, event.pickup_lon, grid)
    return shard_of(event.driver_id, grid.zones)


def zone_of_order(order_id: str, lat: float, lon: float, grid: Grid) -> int:
    """The pickup's zone. An order with an impossible pickup still needs one owner, to be rejected once."""
    return grid.zone_of(lat, lon) if on_earth(lat, lon) else shard_of(order_id, grid.zones)


@lru_cache(maxsize=2**15)
def shard_of(driver_id: str, partitions: int) -> int:
    """The partition that Kafka's default partitioner gives this key."""
    return 0 if partitions == 1 else _murmur2(driver_id) % partitions


def shard_in(region: range, driver_id: str) -> int:
    """The partition that has a driver while it works in a region."""
    return region[shard_of(driver_id, len(region))]


def shard_at(driver_id: str, lat: float, lon: float, grid: Grid) -> int:
    """The partition that has a driver who is free at this point."""
    return shard_in(grid.region_of(grid.zone_of(lat, lon)), driver_id)


def guest_reach_m(settings: Settings, travel: Travel) -> float:
    """How near to a zone an order must be to be its guest."""
    return _border_s(settings) * travel.metric.top_speed_mps


def copy_reach_m(settings: Settings, travel: Travel) -> float:
    """How near to a zone a driver must be to be its candidate. Forecasts need drivers wherever they have guests."""
    return max(settings.max_pickup_s, _border_s(settings)) * travel.metric.top_speed_mps + 2 * travel.slack_m


def _border_s(settings: Settings) -> float:
    return settings.max_pickup_s if settings.border_s is None else settings.border_s


def _murmur2(key: str) -> int:
    """MurmurHash2 with Kafka's seed, made positive. The Kafka clients have it too, but deciders import none."""
    data = key.encode("utf-8", "replace")
    multiplier, mask = 0x5BD1E995, 0xFFFFFFFF
    whole = len(data) - len(data) % 4
    value = 0x9747B28C ^ len(data)
    for start in range(0, whole, 4):
        word = int.from_bytes(data[start : start + 4], "little") * multiplier & mask
        value = (value * multiplier ^ (word ^ word >> 24) * multiplier) & mask
    if whole < len(data):
        value = (value ^ int.from_bytes(data[whole:], "little")) * multiplier & mask
    value = (value ^ value >> 13) * multiplier & mask
    return (value ^ value >> 15) & 0x7FFFFFFF

"""Travel times and distances, on great circles or roads."""

from hailgrid.settings import DEFAULT_SPEED_KMH, Settings
from hailgrid.travel.great_circle import GreatCircle
from hailgrid.travel.interface import Travel

__all__ = ["GreatCircle", "Travel", "open_travel", "shortest_ways"]


def open_travel(settings: Settings) -> Travel:
    """The way of travelling that the settings name. `roads` must be a built file."""
    if settings.roads is not None:
        from hailgrid.travel.roads import Network, Roads  # Late: great circles need none of it.

        return Roads(Network.open(settings.roads), settings.speed_kmh)
    return GreatCircle(settings.speed_kmh or DEFAULT_SPEED_KMH)


def shortest_ways(travel: Travel) -> Travel:
    """The same places, with `metres` along the shortest way rather than the fastest."""
    if isinstance(travel, GreatCircle):
        return travel
    from hailgrid.travel.roads import Roads

    return Roads(travel.network, DEFAULT_SPEED_KMH) if isinstance(travel, Roads) else travel

"""Travel times and distances, on great circles or roads."""

from pathlib import Path

from hailgrid.cities import city_settings
from hailgrid.settings import DEFAULT_SPEED_KMH, Settings
from hailgrid.shared_files import recorded_content
from hailgrid.travel.by_city import CityTravel, check_roads_near, city_travels, joined, travel_at
from hailgrid.travel.great_circle import GreatCircle
from hailgrid.travel.interface import Follow, Travel
from hailgrid.travel.movement import Streets
from hailgrid.travel.traffic import InTraffic

__all__ = [
    "Follow",
    "GreatCircle",
    "Travel",
    "at_time",
    "city_travels",
    "has_directions",
    "open_travel",
    "shortest_ways",
    "some_points",
    "streets_of",
    "travel_at",
    "with_free_u_turns",
]


def open_travel(settings: Settings) -> Travel:
    """The way of travelling that the settings name. `roads` must be a built file.

    With `cities`, each leg is on the ways of the city in which it starts.

    Raises `InputError` if the roads or the traffic file are not those that `settings.digests` records.
    """
    contents = {name: recorded_content(settings, name) for name in settings.files}
    if settings.cities is not None:
        travels = city_settings(settings).map(open_travel)
        check_roads_near(travels)
        return joined(travels, contents)
    if settings.roads is not None:
        from hailgrid.travel.roads import Network, Roads  # Late: great circles need none of it.
        from hailgrid.travel.roads.store import map_arrays

        return Roads(Network(*map_arrays(Path(settings.roads), contents["roads"])), settings.speed_kmh)
    return GreatCircle(settings.speed_kmh or DEFAULT_SPEED_KMH)


def at_time(travel: Travel, time: float) -> Travel:
    """The travel of a car that leaves at `time`, in seconds since 1970. Ask the result for a leg or a `metric`.

    A `Travel` whose times change through the day says so with a method `at(time)`. Any other is its own answer.
    """
    at = getattr(travel, "at", None)
    return travel if at is None else at(time)


def streets_of(travel: Travel) -> Streets:
    """What `movement.drive` needs beside a travel's `metric`."""
    return getattr(travel, "streets", GreatCircle.streets)


def has_directions(travel: Travel) -> bool:
    """Whether a travel's places lie along directed streets, rather than at nodes or anywhere at all."""
    return getattr(travel, "has_directions", False)


def some_points(travel: Travel, count: int) -> list[tuple[float, float]]:
    """Points near each other that a car can get to, for trying a travel out."""
    if network := getattr(travel, "network", None):
        return [tuple(network.points[step % len(network.points)].tolist()) for step in range(count)]
    return [(0.001 * step, 0.0005 * step) for step in range(count)]


def shortest_ways(travel: Travel) -> Travel:
    """The same places, with `metres` along the shortest way rather than the fastest."""
    if isinstance(travel, CityTravel):
        return joined(travel.travels.map(shortest_ways))
    if isinstance(travel, InTraffic):
        travel = travel.free
    if isinstance(travel, GreatCircle):
        return travel
    from hailgrid.travel.roads import Roads

    return (
        with_free_u_turns(Roads(travel.network, DEFAULT_SPEED_KMH)) if isinstance(travel, Roads) else travel
    )


def with_free_u_turns(travel: Travel) -> Travel:
    """Roads with no traffic, on which U-turns take no time. No drive is faster, by whatever stops it goes."""
    if isinstance(travel, CityTravel):
        return joined(travel.travels.map(with_free_u_turns))
    if not has_directions(travel):
        return travel
    from hailgrid.travel.roads import Roads

    assert isinstance(travel, Roads)
    free = Roads(travel.network)
    free.metric = travel.metric._replace(u_turn=0.0)
    return free

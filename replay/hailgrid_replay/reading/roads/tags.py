"""What OpenStreetMap's tags say about a taxi on a way: whether it may drive, which way, how fast, and stop."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from enum import IntEnum
from statistics import harmonic_mean

from hailgrid.settings import DEFAULT_SPEED_KMH
from hailgrid_replay.reading.roads.speed_limits import NO_LIMIT_KMH, is_known, limit_kmh

CLASS_SPEEDS_KMH = {
    "motorway": 70.0,
    "motorway_link": 40.0,
    "trunk": 50.0,
    "trunk_link": 35.0,
    "primary": 35.0,
    "primary_link": 30.0,
    "secondary": 30.0,
    "secondary_link": 25.0,
    "tertiary": 25.0,
    "tertiary_link": 25.0,
    "unclassified": 20.0,
    "residential": 20.0,
    "road": 20.0,
    "service": 15.0,
    "living_street": 10.0,
}
"""Speeds in town, for a road that has no speed of its own."""
TAXI_SPEEDS_KMH = {"busway": 30.0, "pedestrian": 10.0}
"""The same for the classes that are closed unless their tags let taxis in."""
FERRY_KMH = 15.0

NOT_FOR_CARS = "not for cars"
CLOSED = "closed to cars"
REVERSIBLE = "whose direction changes by the hour"
SIDES = ("forward", "backward")

_SPEEDS_KMH = CLASS_SPEEDS_KMH | TAXI_SPEEDS_KMH
OTHER_CLASSES = frozenset(
    re.findall(
        r"\w+",
        """abandoned bridleway bus_guideway construction corridor cycleway disused elevator escape footway path
        planned platform proposed raceway razed steps track
        track_grade1 track_grade2 track_grade3 track_grade4 track_grade5 sidewalk crosswalk cycle_crossing
        bikeway footpath walkway stairs stairway trail rail railway subway tram""",
    )
)
"""The classes that are not for cars: OpenStreetMap's, and then those of Geofabrik, Overture and GMNS networks."""
_SOLID_BARRIERS = frozenset(
    re.findall(
        r"\S+",
        """barrier_board block bollard bus_trap cable_barrier chain cycle_barrier debris ditch fence
        full-height_turnstile guard_rail hedge horse_stile jersey_barrier kent_carriage_gap kissing_gate log
        motorcycle_barrier planter retaining_wall rock rope stile sump_buster tank_trap turnstile wall wicket_gate""",
    )
)
VEHICLES = ("taxi", "psv", "motorcar", "motor_vehicle", "vehicle")
"""All that a taxi is, the narrowest first. Of several tags, that for the narrowest decides."""
ACCESS_KEYS = (*VEHICLES, "access")
TAXI_ONEWAY_KEYS = ("oneway:taxi", "oneway:psv")
ONEWAY_KEYS = (*(f"oneway:{vehicle}" for vehicle in VEHICLES), "oneway")
_IMPLIED_LIMIT_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed", "zone:traffic")
_CONDITIONAL_KEYS = tuple(f"{key}:conditional" for key in (*ACCESS_KEYS, "oneway", "maxspeed"))

WAY_KEYS = (
    *("highway", "area", "service", "junction", "tunnel", "bridge", "motorroad", "maxspeed", "route"),
    *ACCESS_KEYS,
    *_IMPLIED_LIMIT_KEYS,
    *_CONDITIONAL_KEYS,
    *(f"{key}:{side}" for key in (*ACCESS_KEYS, "maxspeed") for side in SIDES),
)
"""The tags of a way that matter here, but for `oneway`."""
FERRY_KEYS = ("ferry", "duration")
BARRIER_KEYS = ("barrier", "locked", *ACCESS_KEYS)

Tags = Mapping[str, str]


class Access(IntEnum):
    """The least of those of a way and its barriers holds."""

    CLOSED = 0
    PRIVATE = 1
    OPEN = 2


_ACCESS_VALUES = {
    value: access
    for access, values in {
        Access.CLOSED: "no false n f 0 0.0 agricultural forestry emergency military bus",
        Access.PRIVATE: "private permit destination customers delivery residents employees restricted",
        Access.OPEN: "yes true y t 1 1.0 designated permissive official discouraged public unknown taxi psv",
    }.items()
    for value in values.split()
}
_ONEWAY_VALUES = ("yes", "no", "true", "false", "1", "0", "-1", "reverse", "alternating")
_IF_UNKNOWN = {
    "maxspeed": "They get a usual speed for their kind of road.",
    "highway": f"They are open to cars, at {DEFAULT_SPEED_KMH:g} km/h if they have no time or speed.",
    "oneway": "They are taken as two-way.",
    "access": "That value is taken as `yes`.",
}


def values_of(tag: str | None) -> list[str]:
    """A tag's values, whether it is `a`, `a;b` or, from edges that OSMnx merged, `['a', 'b']`."""
    values = (value.strip(" '\"[]") for value in re.split(r"[;|]|,(?=\s|['\"a-z])", (tag or "").lower()))
    return [value for value in values if value and value != "nan"]


def is_ferry(tags: Tags) -> bool:
    return tags.get("route") == "ferry"


def is_road(tags: Tags) -> bool:
    """Whether a way is a ferry, or of a class that is known to be for cars or is opened to taxis."""
    highway = tags.get("highway")
    return (
        highway in CLASS_SPEEDS_KMH or is_ferry(tags) or (highway in TAXI_SPEEDS_KMH and _admits_taxis(tags))
    )


def refusal(tags: Tags) -> str | None:
    """Why no car may drive here in either direction, if that is so."""
    classes = set(values_of(tags.get("highway")))
    is_for_others = not classes.isdisjoint(TAXI_SPEEDS_KMH) and not _admits_taxis(tags)
    if classes & OTHER_CLASSES or is_for_others or tags.get("area") == "yes":
        return NOT_FOR_CARS
    if not any(access_by_side(tags)) or tags.get("service") == "emergency_access":
        return CLOSED
    return None


def access_by_side(tags: Tags) -> tuple[Access, Access]:
    """What the access tags say of driving along the way's nodes, and against them."""
    forward, backward = (
        _access(tags, (name for key in ACCESS_KEYS for name in (f"{key}:{side}", key)), Access.OPEN)
        for side in SIDES
    )
    return forward, backward


def access_at(tags: Tags) -> Access:
    """What a node's tags say of passing it. With no access tags, a gate is open and a bollard is not."""
    kinds = values_of(tags.get("barrier"))
    if kinds in ([], ["no"]):
        return Access.OPEN
    if tags.get("locked") == "yes":
        return Access.CLOSED
    return _access(tags, ACCESS_KEYS, Access.OPEN if _SOLID_BARRIERS.isdisjoint(kinds) else Access.CLOSED)


def implies_oneway(tags: Tags) -> bool:
    """Whether a way with no `oneway` tag is one-way all the same."""
    return tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"


def directions(tags: Tags) -> tuple[bool, bool]:
    """Whether the `oneway` tags let a car drive along the way's nodes, and against them."""
    implied = "yes" if implies_oneway(tags) else "no"
    oneway = next((tags[key] for key in ONEWAY_KEYS if key in tags), implied).strip().lower()
    return oneway not in ("-1", "reverse", "reversible"), oneway not in ("yes", "true", "1", "reversible")


def is_marked(tag: str | None) -> bool:
    """Whether a `bridge` or `tunnel` tag says that the way is one. A passage through a building is no tunnel."""
    return not {"no", "n", "false", "f", "0", "0.0", "building_passage"}.issuperset(values_of(tag))


def forbids_stopping(tags: Tags) -> bool:
    """Whether this is a motorway, a tunnel, a bridge or a ferry."""
    return (
        not {"motorway", "motorway_link"}.isdisjoint(values_of(tags.get("highway")))
        or "yes" in values_of(tags.get("motorroad"))
        or is_marked(tags.get("tunnel"))
        or is_marked(tags.get("bridge"))
        or is_ferry(tags)
    )


def speeds_kmh(tags: Tags) -> tuple[float, float]:
    """The speeds along the way's nodes, and against them."""
    if is_ferry(tags):
        return FERRY_KMH, FERRY_KMH
    implied = next((tags[key] for key in _IMPLIED_LIMIT_KEYS if limit_kmh(tags.get(key, "").lower())), None)
    forward, backward = (
        speed_kmh(tags.get("highway"), tags.get(f"maxspeed:{side}") or tags.get("maxspeed") or implied)
        for side in SIDES
    )
    return forward, backward


def speed_kmh(highway: str | None, maxspeed: str | None = None) -> float:
    """The posted limit if it can be read, else the class's speed."""
    classes = values_of(highway)
    unlimited = NO_LIMIT_KMH if {"motorway", "trunk"}.intersection(classes) else None
    limits = (unlimited if value == "none" else limit_kmh(value) for value in values_of(maxspeed))
    speeds = list(filter(None, limits)) or [_SPEEDS_KMH.get(value, DEFAULT_SPEED_KMH) for value in classes]
    return speeds[0] if len(speeds) == 1 else harmonic_mean(speeds or [DEFAULT_SPEED_KMH])


class Doubts:
    """Counts the tags that could not be honoured, for the build's notes."""

    def __init__(self, things: str) -> None:
        self._things = things
        self._unknown = {key: Counter[str]() for key in _IF_UNKNOWN}
        self._others = Counter[str]()

    def add(self, tags: Tags, count: int = 1, *, timed: bool = False) -> None:
        """Look at the tags of `count` ways or edges that cars may drive. If they are `timed`, no speed matters."""
        classes, oneway = values_of(tags.get("highway")), tags.get("oneway", "no")
        unknown = {
            "maxspeed": [] if timed else [v for v in values_of(tags.get("maxspeed")) if not is_known(v)],
            "highway": classes if _SPEEDS_KMH.keys().isdisjoint(classes) else [],
            "oneway": [] if oneway.strip().lower() in _ONEWAY_VALUES else [oneway],
            "access": [v for key in ACCESS_KEYS for v in values_of(tags.get(key)) if v not in _ACCESS_VALUES],
        }
        for key, values in unknown.items():
            self._unknown[key].update(dict.fromkeys(values[:1], count))
        if any(key in tags for key in _CONDITIONAL_KEYS):
            self._others[f"{self._things} have conditional tags, which are not read."] += count
        if is_ferry(tags) and not timed:
            untimed = f"ferry {self._things} have no time that can be used, and cross at {FERRY_KMH:g} km/h."
            self._others[untimed] += count

    def notes(self) -> list[str]:
        return [
            f"{values.total():,} {self._things} have an unknown {key}, such as {values.most_common(1)[0][0][:40]!r}. "
            + _IF_UNKNOWN[key]
            for key, values in self._unknown.items()
            if values
        ] + [f"{count:,} {note}" for note, count in self._others.items()]


def _admits_taxis(tags: Tags) -> bool:
    return bool(_access(tags, ("taxi", "psv"), Access.CLOSED))


def _access(tags: Tags, keys: Iterable[str], otherwise: Access) -> Access:
    """The first of the keys that is present decides, by the most generous of its values."""
    values = next((values for key in keys if key in tags and (values := values_of(tags[key]))), [])
    return max((_ACCESS_VALUES.get(value, Access.OPEN) for value in values), default=otherwise)

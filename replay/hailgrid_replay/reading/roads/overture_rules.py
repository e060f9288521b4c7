"""What the rules of an Overture segment say about a taxi on one stretch of it.

A rule holds `between` two fractions of the segment's length, and `when` the traveller fits its scopes. Of the rules
that hold, the last decides.
"""

import operator
import re
from typing import Any, NamedTuple

import msgspec

from hailgrid_replay.reading.roads import tags
from hailgrid_replay.reading.roads.speed_limits import MPH
from hailgrid_replay.reading.roads.tags import Access

Rule = dict[str, Any]

_MODES = frozenset(["car", "motor_vehicle", "vehicle"])
_SCOPES = frozenset(["heading", "mode", "using", "recognized", "vehicle", "during"])
_PURPOSES_OF_OTHERS = frozenset(["to_farm", "for_forestry"])
_CAR = {"axle_count": 2, "height": 1.6, "width": 1.9, "length": 4.8, "weight": 2000}
"""In metres and kilograms."""
_UNITS = {"in": 0.0254, "ft": 0.3048, "yd": 0.9144, "mi": 1000 * MPH, "cm": 0.01, "m": 1, "km": 1000, None: 1}
_UNITS |= {"oz": 0.02835, "lb": 0.4536, "st": 907.2, "lt": 1016, "g": 0.001, "kg": 1, "t": 1000}
_COMPARISONS = {
    "greater_than": operator.gt,
    "greater_than_equal": operator.ge,
    "equal": operator.eq,
    "less_than": operator.lt,
    "less_than_equal": operator.le,
}
SERVICE_CLASSES = ("driveway", "parking_aisle", "alley")
_WALKING_KMH = 10.0
_TOKEN = re.compile(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"|([\[\]{}])|([^\s,:'"\[\]{}][^,\[\]{}]*)""")


class Stretch(NamedTuple):
    """A part of a segment that no rule begins or ends in. Each pair is for forwards, and then for backwards."""

    access: list[Access]
    speeds_kmh: list[float]
    no_stopping: bool


class Segment(NamedTuple):
    """A segment's properties, under Overture's names but for `class`."""

    subtype: str
    kind: str
    subclass: str
    access_restrictions: list[Rule]
    speed_limits: list[Rule]
    road_flags: list[Rule]
    subclass_rules: list[Rule]

    @property
    def rules(self) -> list[Rule]:
        return self.access_restrictions + self.speed_limits + self.road_flags + self.subclass_rules

    def stretch(self, at: float) -> Stretch | str:
        """What holds at a fraction of the length, or why no car may drive there."""
        flags = {flag for rule in self.road_flags if covers(rule, at) for flag in rule.get("values") or ()}
        subclass = [self.subclass, *(rule.get("value") for rule in self.subclass_rules if covers(rule, at))][
            -1
        ]
        kind = "service" if self.kind in SERVICE_CLASSES else self.kind
        if f"{kind}_link" in tags.CLASS_SPEEDS_KMH and (subclass == "link" or "is_link" in flags):
            kind += "_link"
        is_ferry = self.subtype == "water"
        is_for_others = is_ferry or not {kind, subclass}.isdisjoint(
            {*tags.OTHER_CLASSES, *tags.TAXI_SPEEDS_KMH}
        )
        if self.subtype == "rail" or kind == "steps":
            return tags.NOT_FOR_CARS
        if flags & {"is_under_construction", "is_abandoned"}:
            return "under construction or abandoned"
        access = [self._access(at, side, is_for_others) for side in tags.SIDES]
        if not any(access):
            return tags.NOT_FOR_CARS if is_for_others else tags.CLOSED
        usual_kmh = tags.FERRY_KMH if is_ferry else _WALKING_KMH if is_for_others else tags.speed_kmh(kind)
        no_stopping = is_ferry or kind.startswith("motorway") or bool(flags & {"is_bridge", "is_tunnel"})
        return Stretch(access, [self._limit_kmh(at, side) or usual_kmh for side in tags.SIDES], no_stopping)

    def _access(self, at: float, heading: str, is_for_others: bool) -> Access:
        """A class that is for others is opened only by a rule that names cars.

        Overture writes a one-way street as a denial for one heading, which only a rule for that heading lifts. It
        writes a private road as no more than an allowance for some purposes or persons.
        """
        said, is_one_way = None, False
        for rule in self.access_restrictions:
            when, is_denial = rule.get("when") or {}, _is_denial(rule)
            reasons = {*(when.get("using") or ()), *(when.get("recognized") or ())}
            if not (covers(rule, at) and fits_a_car(rule, heading)) or reasons == {"as_disabled"}:
                continue
            if is_denial:
                if not reasons:
                    said, is_one_way = Access.CLOSED, is_one_way or bool(when.get("heading"))
            elif (when.get("heading") or not is_one_way) and (
                not is_for_others or {"car", "motor_vehicle"} & {*(when.get("mode") or ())}
            ):
                if not reasons:
                    said, is_one_way = Access.OPEN, False
                else:
                    granted = Access.CLOSED if reasons <= _PURPOSES_OF_OTHERS else Access.PRIVATE
                    said = max(said or Access.CLOSED, granted)
        return said if said is not None else Access.CLOSED if is_for_others else Access.OPEN

    def _limit_kmh(self, at: float, heading: str) -> float | None:
        for rule in reversed(self.speed_limits):
            if (
                (limit := rule.get("max_speed"))
                and limit.get("value")
                and covers(rule, at)
                and binds(rule, heading)
            ):
                speed_kmh = float(limit["value"]) * {"km/h": 1.0, "mph": MPH}[limit.get("unit") or "km/h"]
                return speed_kmh if 1 <= speed_kmh <= 350 else None
        return None


def range_of(rule: Rule) -> tuple[float, float]:
    start, stop = sorted(map(fraction, rule.get("between") or (0, 1)))
    return start, stop


def fraction(value: Any) -> float:
    if not -1e-6 <= float(value) <= 1 + 1e-6:
        raise ValueError(f"{value} is not between 0 and 1")
    return min(max(float(value), 0.0), 1.0)


def side_of(heading: str) -> int:
    return {"forward": 0, "backward": 1}[heading]


def covers(rule: Rule, at: float) -> bool:
    start, stop = range_of(rule)
    return start <= at <= stop


def is_conditional(rule: Rule) -> bool:
    """Whether a rule holds only at times, or has a scope that is not known. Such a rule is not kept."""
    when = {scope: value for scope, value in (rule.get("when") or {}).items() if value}
    return when.get("during", "24/7") != "24/7" or not _SCOPES.issuperset(when)


def is_for_cars(rule: Rule) -> bool:
    when = rule.get("when") or {}
    return not _MODES.isdisjoint(when.get("mode") or _MODES) and all(
        _COMPARISONS[size["comparison"]](
            _CAR[size["dimension"]], float(size["value"]) * _UNITS[size.get("unit")]
        )
        for size in when.get("vehicle") or ()
    )


def fits_a_car(rule: Rule, heading: str) -> bool:
    """Whether a rule is for a car with this heading, at all times. It may still be for some purposes only."""
    own = (rule.get("when") or {}).get("heading") or heading
    return side_of(own) == side_of(heading) and is_for_cars(rule) and not is_conditional(rule)


def binds(rule: Rule, heading: str) -> bool:
    """Whether a rule is for every car with this heading."""
    when = rule.get("when") or {}
    return fits_a_car(rule, heading) and not (when.get("using") or when.get("recognized"))


def _is_denial(rule: Rule) -> bool:
    return {"denied": True, "allowed": False, "designated": False}[rule["access_type"]]


def nested(cell: Any) -> list[Any]:
    """A cell's list, which may have been written as text: as JSON, or as DuckDB, Python, NumPy or GDAL print it."""
    if not isinstance(cell, str):
        return list(cell or ())
    if names := re.fullmatch(r"\(\d+:(.*)\)", cell):
        return names[1].split(",")
    try:
        found = msgspec.json.decode(cell)
    except msgspec.DecodeError:
        found = _printed(re.sub(r"array\(|(,\s*dtype=\w+)?\)(?=\s*[,\]}])", "", cell))
    if not isinstance(found, list):
        raise ValueError("it is no list")
    return found


def _printed(text: str) -> Any:
    """Numbers are left as text."""
    stack: list[tuple[str, list[Any]]] = [("", [])]
    for single, double, bracket, bare in _TOKEN.findall(text):
        within, items = stack[-1]
        if bracket in ("[", "{"):
            stack.append((bracket, []))
        elif bracket:
            stack.pop()
            stack[-1][1].append(items if within == "[" else dict(zip(items[::2], items[1::2], strict=True)))
        elif bare:
            words = bare.split() if within == "[" else [bare.strip()]
            items += [None if word.lower() in ("null", "none", "nan") else word for word in words]
        else:
            items.append(single or double)
    if len(stack) != 1 or len(stack[0][1]) != 1:
        raise ValueError("it is cut short")
    return stack[0][1][0]

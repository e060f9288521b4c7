"""OpenStreetMap's ferries: which of them take cars, and how fast they cross."""

import re

from hailgrid_replay.reading.roads import tags as rules

MAX_FERRY_M = 100_000.0
"""An extract may hold the whole of a ferry to another country, which would make the network too wide."""

_TOP_KMH = 100.0
_UNITS_S = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


def refusal(tags: rules.Tags, length_m: float) -> str | None:
    """Why a ferry is left out, if it is."""
    if reason := rules.refusal(tags):
        return reason
    classes = rules.values_of(tags.get("ferry")) + rules.values_of(tags.get("highway"))
    is_road = not rules.CLASS_SPEEDS_KMH.keys().isdisjoint(classes)
    if not is_road and tags.keys().isdisjoint(set(rules.ACCESS_KEYS) - {"access"}):
        return "that do not say that they take cars"
    return f"longer than {MAX_FERRY_M / 1000:g} km" if length_m > MAX_FERRY_M else None


def speed_kmh(tags: rules.Tags, length_m: float) -> float | None:
    """The speed that gives a crossing its `duration`, if it has one that can be believed."""
    seconds = duration_s(tags.get("duration", ""))
    return length_m / seconds * 3.6 if seconds and 0 < length_m / seconds * 3.6 <= _TOP_KMH else None


def duration_s(text: str) -> float | None:
    """Read `25` (minutes), `0:25`, `00:25:00`, `PT25M` or `1 h 25 min`. Of `20-25` or `20;25`, the last counts."""
    text = re.split("[-;]", text.lower().replace(",", "."))[-1].strip()
    if clock := re.fullmatch(r"(\d+):(\d\d?)(?::(\d\d?))?\s*h?", text):
        return int(clock[1]) * 3600.0 + int(clock[2]) * 60 + int(clock[3] or 0)
    part = r"(\d+(?:\.\d+)?)\s*(?:([dhms])[a-z]*\.?\s*|$)"
    if not re.fullmatch(f"(?:pt?)?(?:{part})+", text):
        return None
    return sum(float(number) * _UNITS_S[unit or "m"] for number, unit in re.findall(part, text))

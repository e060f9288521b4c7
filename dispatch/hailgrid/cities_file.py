"""Reads the TOML of `--cities`, and says what is stored of it."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from hailgrid.errors import InputError
from hailgrid.packing import is_packed, pack, read_file, unpack
from hailgrid.text import decode_text, folded, key_of_words, parse_toml, tidied

MAX_FILE_BYTES = 1 << 20
MAX_CITIES = 128
MAX_NAME_LENGTH = 64

TRAFFIC_MODES = ("learn", "fixed")
FARES = ("fare_base", "fare_per_km", "fare_per_min", "surge_cap")
"""The settings that a tariff file takes the place of."""

_NUMBERS = {
    "lat": (-90, 90),
    "lon": (-180, 180),
    **dict.fromkeys(("speed_kmh", "world_speed_kmh"), (0.1, 1000)),
    **dict.fromkeys(FARES, (0, 10**9)),
    "surge_cap": (1, 10**9),
}
_PATHS = ("roads", "traffic", "areas", "tariff", "world_traffic")
_KEYS = ("name", *_NUMBERS, *_PATHS)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_SPELLINGS = {"latitude": "lat", "longitude": "lon", "lng": "lon"}


class NamedCity(Struct, frozen=True, omit_defaults=True):
    """A city, a point in it, and the fields of `Settings` in which it differs from its cluster."""

    name: str
    lat: float
    lon: float
    own: dict[str, str | float] = {}
    world_speed_kmh: float | None = None
    world_traffic: str | None = None
    """These two say how simulated cars really drive. The dispatcher does not read them."""

    @property
    def has_own_world(self) -> bool:
        """Whether its simulated cars drive otherwise than the dispatcher is told."""
        return self.world_speed_kmh is not None or self.world_traffic is not None

    @property
    def files(self) -> dict[str, str]:
        """The path of each of its own files that every worker must have, by the name of its setting."""
        paths = {name: str(self.own[name]) for name in ("roads", "traffic") if name in self.own}
        return {name: path for name, path in paths.items() if path not in TRAFFIC_MODES}


class StoredCities(Struct):
    """What `Settings.cities` holds, packed."""

    cities: tuple[NamedCity, ...]
    v: int = 1


def packed_cities(cities: Iterable[NamedCity]) -> str:
    """Some cities as `Settings.cities` holds them."""
    return pack(msgspec.json.encode(StoredCities(tuple(cities)), order="deterministic"))


@lru_cache(8)
def open_cities(packed: str | None) -> tuple[NamedCity, ...]:
    """The cities that `Settings.cities` holds, in the order of their regions; none if it is None."""
    if packed is None:
        return ()
    content = unpack(packed, "cities")
    if (version := msgspec.json.decode(content)["v"]) != 1:
        raise InputError(f"the stored cities have format version {version}, which needs a newer Hailgrid")
    return msgspec.json.decode(content, type=StoredCities).cities


def pack_cities(source: str) -> str:
    """The cities of the file at `source`, packed. Raises `InputError` with the city and the key that are wrong."""
    document = parse_toml(decode_text(read_file(source, "cities", MAX_FILE_BYTES), None), source)
    tables: list[Any] = []
    for key, value in document.items():
        if key_of_words(key) not in ("city", "cities"):
            raise InputError(
                f"{source}: there is no key {key!r:.60} here. Begin each city with a line [[city]], and give "
                "what all of them share as flags"
            )
        tables += value if isinstance(value, list) else [value]
    if not (tables and all(isinstance(table, dict) for table in tables)):
        raise InputError(f"{source} has no [[city]]")
    if len(tables) > MAX_CITIES:
        raise InputError(f"{source} has {len(tables):,} cities, and the limit is {MAX_CITIES}")
    cities: dict[str, NamedCity] = {}
    for number, table in enumerate(tables, 1):
        try:
            city = _read_city(table, Path(source).resolve().parent)
            if cities.setdefault(folded(city.name), city) is not city:
                raise InputError("an earlier city has that name")
        except InputError as error:
            name = table.get("name")
            raise InputError(f"{source}, city {f'{name!r:.70}' if name else number}: {error}") from None
    return packed_cities(cities.values())


def _read_city(table: Mapping[str, Any], folder: Path) -> NamedCity:
    values: dict[str, Any] = {}
    for written, value in table.items():
        key = key_of_words(written).replace("-", "_")
        if (key := _SPELLINGS.get(key, key)) not in _KEYS:
            close = get_close_matches(key, _KEYS, 1, 0.7)
            hint = f"did you mean {close[0]}?" if close else f"a city can have {', '.join(_KEYS)}"
            raise InputError(f"there is no key {written!r:.60}; {hint}")
        if key in values:
            raise InputError(f"{key} is given twice")
        values[key] = _read_value(key, value, folder)
    if missing := [key for key in ("name", "lat", "lon") if key not in values]:
        raise InputError(f"it has no {missing[0]}; a city needs a name, and the lat and lon of a point in it")
    if "tariff" in values and (fares := [key for key in FARES if key in values]):
        raise InputError(f"its tariff file takes the place of {fares[0]}; give one or the other")
    fields = {key: values.pop(key) for key in NamedCity.__struct_fields__ if key in values}
    return NamedCity(own=values, **fields)


def _read_value(key: str, value: Any, folder: Path) -> str | float:
    if key in _NUMBERS:
        low, high = _NUMBERS[key]
        if type(value) not in (int, float) or not low <= value <= high:
            raise InputError(
                f"{key} must be a number from {low:,} to {high:,}, with no quotes, not {value!r:.60}"
            )
        return float(value)
    if not (isinstance(value, str) and tidied(value)) or _CONTROL.search(value):
        raise InputError(f'{key} must be some text in "quotes", not {value!r:.60}')
    if key == "name":
        if len(name := tidied(value)) > MAX_NAME_LENGTH:
            raise InputError(f"a name can have at most {MAX_NAME_LENGTH} characters")
        return name
    if key == "traffic" and folded(value) in TRAFFIC_MODES:
        return folded(value)
    return _read_path(key, value.strip(), folder)


def _read_path(key: str, written: str, folder: Path) -> str:
    """Areas and tariffs are kept as content, and any other file as its absolute path."""
    if key in ("areas", "tariff") and is_packed(written):
        return written
    try:
        path = (folder / Path(written).expanduser()).resolve(strict=True)
    except (OSError, RuntimeError):
        raise InputError(f"there is no {key} file at {folder / written[:200]}") from None
    return pack_setting(key, str(path)) if key in ("areas", "tariff") else str(path)


def pack_setting(name: str, path: str) -> str:
    """The "areas", "tariff" or "cities" of a file. A reader is imported only for those who give such a file."""
    if name == "areas":
        from hailgrid.areas_file import pack_areas

        return pack_areas(path)
    if name == "tariff":
        from hailgrid.tariff_file import pack_tariff

        return pack_tariff(path)
    return pack_cities(path)

"""Column names, whatever their letter case, spacing and punctuation."""

import re
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache

from hailgrid.errors import InputError

MAX_COLUMNS = 2000


@lru_cache(maxsize=2**15)
def key_of(name: str) -> str:
    """What `Pickup Lat`, `pickupLat` and `pickup_lat` have in common."""
    return re.sub(r"[\W_]+", "", name.lower())


def column_names(header: Iterable[str]) -> list[str]:
    """Lower-case names joined by `_`. A nameless column is its number; a repeat gains `#` and its number."""
    names, seen = [], set()
    for number, cell in enumerate(header, 1):
        name = re.sub(r"[\W_]+", "_", cell.lower()).strip("_") or str(number)
        names.append(f"{name}#{number}" if key_of(name) in seen else name)
        seen.add(key_of(name))
    return names


def matching(header: Iterable[str], names: Iterable[str]) -> list[str]:
    """The columns that go by these names, in the names' order."""
    by_key = {key_of(column): column for column in header}
    return list(dict.fromkeys(by_key[key] for key in map(key_of, names) if key in by_key))


def find_column(columns: Iterable[str], name: str) -> str | None:
    """The column that goes by `name`."""
    key = key_of(name)
    return next((column for column in columns if key_of(column) == key), None)


def field_pairs(mapping: str | None, fields: Collection[str], flag: str) -> Iterator[tuple[str, str]]:
    """Each field of `FIELD=COLUMN,...` with what was written for its column, which may be nothing."""
    for pair in filter(str.strip, (mapping or "").split(",")):
        name, equals, column = pair.partition("=")
        if not equals or (field := find_column(fields, name)) is None:
            raise InputError(
                f"{flag}: {pair.strip()!r} is not FIELD=COLUMN; the fields are {', '.join(fields)}"
            )
        yield field, column.strip()

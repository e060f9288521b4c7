"""Reads the TOML of `--tariff`, and says what is stored of it."""

import re
import zoneinfo
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

import msgspec
from msgspec import Struct

from hailgrid.errors import InputError
from hailgrid.packing import pack, read_file, unpack
from hailgrid.text import decode_text, folded, key_of_words, parse_toml, tidied

MAX_FILE_BYTES = 1 << 20
MAX_PACKED_BYTES = 24 << 10

_MAX_AMOUNT = 1e9
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_MINUTES = 24 * 60
_DASH = r"\s*[-\u2010-\u2015\u2212]\s*"
_SPAN = re.compile(rf"(\d\d?)[:.]([0-5]\d){_DASH}(\d\d?)[:.]([0-5]\d)")
_UNITS = {
    **dict.fromkeys("BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF".split(), 1.0),  # noqa: SIM905
    **dict.fromkeys("BHD IQD JOD KWD LYD OMR TND".split(), 0.001),  # noqa: SIM905
}
"""The currencies whose smallest unit, by ISO 4217, is not a hundredth."""


class Rate(Struct, frozen=True, omit_defaults=True):
    """What some rides cost. A ride fits if it meets every condition that is given."""

    line: int = 0
    """Where it begins in its file, if that is known."""
    from_areas: tuple[str, ...] = ()
    to_areas: tuple[str, ...] = ()
    days: tuple[int, ...] = ()
    """Monday is 0."""
    hours: tuple[tuple[int, int], ...] = ()
    """Each span's first minute of the day, and its length in minutes."""
    requires: tuple[str, ...] = ()
    flat: float | None = None
    base: float = 0.0
    per_km: float = 0.0
    per_min: float = 0.0
    minimum: float = 0.0


class RateCard(Struct, frozen=True):
    """What `Settings.tariff` holds, packed."""

    rates: tuple[Rate, ...]
    currency: str | None = None
    timezone: str | None = None
    surge_cap: float = 1.0
    round_to: float = 0.01
    v: int = 1


def pack_tariff(source: str) -> str:
    """The tariff in the file at `source`, packed. Raises `InputError` with the line that is wrong."""
    text = decode_text(read_file(source, "tariff", MAX_FILE_BYTES), None)
    table, lines = parse_toml(text, source), _Lines(source, text)
    values = _read_table(table, _CARD_KEYS, lambda key: lines.where(None, key))
    rates = tuple(_read_rate(each, number, lines) for number, each in enumerate(values.pop("rate", [])))
    if not rates:
        raise InputError(f"{source} has no [[rate]]")
    last = rates[-1]
    if last.from_areas or last.to_areas or last.days or last.hours or last.requires:
        raise InputError(
            f"{lines.where(len(rates) - 1)}: the last rate must fit every ride, so it can have no from, to, days, "
            "hours or requires. Add one after it"
        )
    for number, rate in enumerate(rates):
        if (rate.days or rate.hours) and "timezone" not in values:
            raise InputError(
                f"{lines.where(number)}: days and hours need a line such as "
                'timezone = "Europe/Helsinki" above the first rate'
            )
    values.setdefault("round_to", _UNITS.get(values.get("currency", ""), 0.01))
    packed = pack(msgspec.json.encode(RateCard(rates, **values)))
    if len(packed) > MAX_PACKED_BYTES:
        raise InputError(
            f"{source} packs into {len(packed) >> 10:,} KB, and the limit for --tariff is "
            f"{MAX_PACKED_BYTES >> 10} KB. Join rates that have one price, with lists in `from` and `to`"
        )
    return packed


def unpack_tariff(packed: str) -> RateCard:
    """The rates that `Settings.tariff` holds."""
    content = unpack(packed, "tariff")
    if (version := msgspec.json.decode(content)["v"]) != 1:
        raise InputError(f"the stored tariff has format version {version}, which needs a newer Hailgrid")
    return msgspec.json.decode(content, type=RateCard)


class _Lines:
    """Finds where a rate or a key stands in the text, which the TOML parser does not tell."""

    def __init__(self, source: str, text: str) -> None:
        self._source = source
        self._keys = [key_of_words(re.split(r"[=#]", line)[0].replace('"', "")) for line in text.split("\n")]
        self._headers = [at for at, key in enumerate(self._keys) if re.fullmatch(r"\[+-?rate-?\]+", key)]

    def of_rate(self, number: int) -> int:
        """A rate's first line; 0 if the rates are written inline."""
        return self._headers[number] + 1 if number < len(self._headers) else 0

    def where(self, number: int | None, key: str | None = None) -> str:
        """The place of a rate, of one of its keys, or with no `number`, of a key outside the rates."""
        line = 0 if number is None else self.of_rate(number)
        if key is not None and (line or number is None):
            found = (at + 1 for at in range(line, len(self._keys)) if self._keys[at].strip("[]") == key)
            line = next(found, line)
        if line:
            return f"{self._source}, line {line}"
        return self._source if number is None else f"{self._source}, rate {number + 1}"


def _read_table(
    table: Mapping[str, Any], readers: Mapping[str, Callable[[Any], Any]], where: Callable[[str], str]
) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for written, value in table.items():
        key = key_of_words(written)
        if (name := key.replace("-", "_")) not in readers:
            close = get_close_matches(name, readers, 1)
            hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(readers)}"
            if name in _CARD_KEYS:
                hint = "it belongs above the first rate"
            raise InputError(f"{where(key)}: there is no key {written!r:.60} here; {hint}")
        if name in values:
            raise InputError(f"{where(key)}: {name} is given twice")
        try:
            values[name] = readers[name](value)
        except InputError as error:
            raise InputError(f"{where(key)}: {name} must be {error}, not {value!r:.60}") from None
    return values


def _read_rate(table: Mapping[str, Any], number: int, lines: _Lines) -> Rate:
    values = _read_table(table, _RATE_KEYS, lambda key: lines.where(number, key))
    if "flat" in values and (
        metered := [n for n in ("base", "per_km", "per_min", "minimum") if values.get(n)]
    ):
        raise InputError(f"{lines.where(number, 'flat')}: a rate with flat cannot have {metered[0]} too")
    return Rate(lines.of_rate(number), values.pop("from", ()), values.pop("to", ()), **values)


# Each of these reads one key's value, or raises an error that says what it must be.


def _tables(value: Any) -> list[dict[str, Any]]:
    tables = value if isinstance(value, list) else [value]
    if not all(isinstance(table, dict) for table in tables):
        raise InputError("tables, each under a line [[rate]]")
    return tables


def _number_from(low: float) -> Callable[[Any], float]:
    def read(value: Any) -> float:
        if type(value) not in (int, float) or not low <= value <= _MAX_AMOUNT:
            raise InputError(f"a number from {low:g} to {_MAX_AMOUNT:,.0f}, with no quotes")
        return float(value)

    return read


def _currency(value: Any) -> str:
    if not (isinstance(value, str) and re.fullmatch("[A-Z]{3}", code := tidied(value).upper())):
        raise InputError('a code of three letters, such as "EUR"')
    return code


def _timezone(value: Any) -> str:
    known = {folded(name): name for name in zoneinfo.available_timezones() - {"localtime"}}
    if (name := folded(str(value)).replace(" ", "_")) not in known:
        raise InputError('the name of a time zone, such as "Europe/Helsinki"')
    return known[name]


def _names(value: Any) -> tuple[str, ...]:
    names = value if isinstance(value, list) else [value]
    if not (names and all(type(name) in (str, int) and tidied(str(name)) for name in names)):
        raise InputError('a name in "quotes", or a list of one or more')
    return tuple(tidied(str(name)) for name in names)


def _items(value: Any) -> list[str]:
    """A list's items, or those of a text with commas."""
    texts = map(str, value if isinstance(value, list) and value else [value])
    return [folded(item) for text in texts for item in text.split(",")]


def _days(value: Any) -> tuple[int, ...]:
    days: set[int] = set()
    for item in _items(value):
        words = [word.rstrip(".") for word in re.split(_DASH, item, maxsplit=1)]
        ends = [n for word in words for n, day in enumerate(_DAYS) if len(word) > 1 and day.startswith(word)]
        if len(ends) < len(words):
            raise InputError('days of the week, such as ["sat", "sun"] or "mon-fri"')
        days.update((ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1))
    return tuple(sorted(days))


def _hours(value: Any) -> tuple[tuple[int, int], ...]:
    spans = []
    for item in _items(value):
        hour, minute, end_hour, end_minute = map(int, m.groups() if (m := _SPAN.fullmatch(item)) else "0000")
        start, end = 60 * hour + minute, 60 * end_hour + end_minute
        if start == end or start >= _DAY_MINUTES or end > _DAY_MINUTES:
            raise InputError('two different times of the 24-hour clock, such as "22:00-06:00"')
        spans.append((start, (end - start) % _DAY_MINUTES or _DAY_MINUTES))
    return tuple(spans)


_CARD_KEYS: dict[str, Callable[[Any], Any]] = {
    "currency": _currency,
    "timezone": _timezone,
    "surge_cap": _number_from(1),
    "round_to": _number_from(0.001),
    "rate": _tables,
}
_RATE_KEYS: dict[str, Callable[[Any], Any]] = {
    "from": _names,
    "to": _names,
    "days": _days,
    "hours": _hours,
    "requires": _names,
    **dict.fromkeys(("flat", "base", "per_km", "per_min", "minimum"), _number_from(0)),
}

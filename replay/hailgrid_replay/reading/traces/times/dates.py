"""The date part of a written time."""

import re
from datetime import date
from typing import NamedTuple

from hailgrid_replay.reading.trace_options import FirstDay

MONTH_NAMES = (
    *("jan ene gen jän", "feb fev fév", "mar mär mrz mrt maa"),
    *("apr abr avr", "may mai mag mei", "jun juin giu"),
    *("jul juil lug", "aug ago aoû aou", "sep set", "oct okt out ott", "nov", "dec dez dic déc"),
)
"""How months begin in English, Dutch, French, German, Italian, Portuguese and Spanish."""
_MONTHS = {name: str(number) for number, names in enumerate(MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,2})\.?|((?:19|20|21)\d\d)(0\d|1[012])(\d\d)")
_EAST_ASIAN = re.compile(r"(?:(\d{4}) ?[年년] ?)?(\d{1,2}) ?[月월] ?(\d{1,2}) ?[日일]?")
_NUMBERS = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})(?:\2 ?(\d{4}|\d\d))?\.?")
_UNMARKED = re.compile(r"(\d\d?)()(\d\d)((?:19|20)\d\d)|(\d\d)()(\d\d)(\d\d)")
_EPOCH = date(1970, 1, 1)


class Parts(NamedTuple):
    """A date as it is written. The year, or the year and month, may be empty."""

    year: str
    month: str
    day: str

    def days(self, first: FirstDay | None) -> int | None:
        """Days since 1970. What is missing comes from `first`, on or soon after which the date then falls."""
        day, month = int(self.day), int(self.month or 0)
        if self.year:
            year = int(self.year) + (0 if len(self.year) > 2 else 2000 if int(self.year) < 70 else 1900)
        elif first is None:
            return None
        elif self.month:
            year = first.year + (month < (first.month or 1) - 1)
        elif first.month is None:
            return None
        else:
            year, month = divmod(first.year * 12 + first.month - 1 + (day < (first.day or 1)), 12)
            month += 1
        try:
            return (date(year, month, day) - _EPOCH).days
        except (ValueError, OverflowError):
            return None


def readings(text: str, asked: str | None = None) -> dict[str, Parts]:
    """What a lower-case date means in each order ("dmy", "mdy") that it fits, or in the one `asked` for."""
    found = _orders(_WEEKDAY.sub("", text), asked)
    orders = (asked,) if asked else ("dmy", "mdy")
    parts = {order: found if isinstance(found, Parts) else found.get(order) for order in orders}
    leap_january = FirstDay(2000, 1)
    return {order: each for order, each in parts.items() if each and each.days(leap_january) is not None}


def depends_on_order(text: str) -> bool:
    """Whether `--date-order` bears on a date."""
    return len({tuple(readings(text, order).values()) for order in ("dmy", "mdy", "ymd")}) > 1


def may_begin_with_year(text: str) -> bool:
    """Whether a date such as 24/03/14 also makes sense with its year first."""
    match = _NUMBERS.fullmatch(text)
    return bool(match and len(match[1]) == len(match[4] or "") == 2 and readings(text, "ymd"))


def _orders(text: str, asked: str | None) -> Parts | dict[str, Parts]:
    if match := _YEAR_FIRST.fullmatch(text):
        return Parts(*filter(None, match.groups()))
    if match := _EAST_ASIAN.fullmatch(text):
        return Parts(*match.groups(""))
    if re.fullmatch(r"[0-9]{1,2}", text):
        return Parts("", "", text)
    if match := _NUMBERS.fullmatch(text) or _UNMARKED.fullmatch(text):
        first, mark, second, last = match.groups("")[:4] if match[1] else match.groups("")[4:]
        orders = {"dmy": Parts(last, second, first), "mdy": Parts(last, first, second)}
        if len(last) < 4:
            orders["ymd"] = Parts(first, second, last) if last else orders["mdy"]
        if asked is None and mark in ("-", "") and len(last) == 2:
            return {}  # 15-12-01 may as well begin with the year.
        # Dots are written only where the day comes first.
        return orders["dmy"] if mark == "." and asked is None else orders
    words, numbers = re.findall(r"[^\W\d_]{3,}", text), re.findall(r"[0-9]+", text)
    month = len(words) == 1 and (_MONTHS.get(words[0][:4]) or _MONTHS.get(words[0][:3]))
    if not month or len(numbers) not in (1, 2):
        return {}
    if len(numbers) == 1:
        return Parts("", month, numbers[0])
    year_first = len(numbers[0]) == 4 or (asked == "ymd" and len(numbers[1]) == 2)
    day, year = reversed(numbers) if year_first else numbers
    return Parts(year, month, day)

"""The period of an export, from what the user typed."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from hailgrid.errors import InputError
from hailgrid_replay.reading.trace_options import timezone_named

_YEAR_3000 = 32_503_680_000
_SECONDS = re.compile(r"\d+(\.\d*)?")
_DATE_IN_DIGITS = re.compile(r"(19|20)\d{6}")


@dataclass(frozen=True)
class Span:
    """From `start` up to `end`, which is not part of it. Times are shown in `zone`."""

    start: float
    end: float
    zone: tzinfo = UTC

    @staticmethod
    def parse(start: str, end: str, timezone: str | None = None) -> "Span":
        """Read `--from` and `--to`. A time with no offset is in `timezone`, or else in the other's zone, or in UTC."""
        first, last = _moment("--from", start), _moment("--to", end)
        offsets = [
            moment.tzinfo for moment in (first, last) if isinstance(moment, datetime) and moment.tzinfo
        ]
        zone = timezone_named(timezone) if timezone else next(iter(offsets), UTC)
        span = Span(_seconds(first, zone), _seconds(last, zone), zone)
        if span.end <= span.start:
            raise InputError(
                f"--to {span.text(span.end)} is not after --from {span.text(span.start)}. "
                "A date means the start of its day, so for one day give the next day's date as --to"
            )
        return span

    def text(self, time: float | None) -> str | None:
        """A time in ISO 8601, to the second and with its offset."""
        if time is None or not 0 <= time <= _YEAR_3000:
            return None
        return datetime.fromtimestamp(time, self.zone).isoformat(timespec="seconds")

    def __str__(self) -> str:
        return f"{self.text(self.start)} to {self.text(self.end)}"


def _moment(flag: str, text: str) -> datetime | float:
    text = text.strip()
    if _SECONDS.fullmatch(text) and not _DATE_IN_DIGITS.fullmatch(text):
        if float(text) > _YEAR_3000:
            raise InputError(
                f"{flag} {text[:40]} is after the year 3000; give Unix time in seconds, not milliseconds"
            )
        return float(text)
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise InputError(
            f"{flag} {text[:40]!r} is no time; give one such as 2026-03-14, 2026-03-14T06:00, "
            "2026-03-14T06:00+01:00 or Unix seconds"
        ) from None
    if not 1970 <= moment.year < 3000:
        raise InputError(f"{flag} {text} must be in the years 1970 to 2999")
    return moment


def _seconds(moment: datetime | float, zone: tzinfo) -> float:
    if not isinstance(moment, datetime):
        return moment
    return max(moment.replace(tzinfo=moment.tzinfo or zone).timestamp(), 0.0)

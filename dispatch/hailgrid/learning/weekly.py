"""Traffic by time of day and week, and its file."""

import codecs
import math
import mmap
import uuid
import zlib
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property, lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from hailgrid.errors import InputError
from hailgrid.travel import Travel
from hailgrid.travel.traffic import InTraffic, Traffic, check_traffic

VERSION = 1
MAX_BYTES = 64 * 2**20

_FORMAT = "hailgrid-traffic"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Weekly(Struct, frozen=True, dict=True):
    """A traffic model for each hour of the week, as `hailgrid traffic fit` makes them."""

    zone: str | float
    """The time zone's name, or its seconds east of UTC."""
    overall: Traffic
    """For hours of which nothing is known."""
    hours: dict[int, Traffic]
    """Corrections to that, by `hour_of_day`. Where weekends lack an hour, weekdays stand in, and the reverse."""
    levels: dict[int, float]
    """By `hour_of_week`: the logarithm of how much slower that day's hour is than the others of its kind."""

    def at(self, time: float) -> Traffic:
        """The model for a time, in seconds since 1970."""
        hour = hour_of_week(time, self._zone)
        if hour not in self._models:
            own, level = hour_of_day(hour), self.levels.get(hour, 0.0)
            model = self.hours.get(own) or self.hours.get((own + 24) % 48)
            self._models[hour] = self.overall if model is None else _over(model, self.overall, level)
        return self._models[hour]

    def travel(self, free: Travel) -> InTraffic:
        """The travel under these models. Ask `at_time` for that of a moment.

        Raises InputError if they were fitted on other ways than `free`'s, such as on roads for great circles.
        """
        return InTraffic(free, self.overall, self.at)

    def save(self, path: Path) -> None:
        """Write the file. No reader sees half of it."""
        content = _encoded(self)
        partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
        try:
            whole = _File(_FORMAT, VERSION, zlib.crc32(content), msgspec.Raw(content))
            partial.write_bytes(msgspec.json.encode(whole) + b"\n")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    @cached_property
    def _zone(self) -> tzinfo:
        return ZoneInfo(self.zone) if isinstance(self.zone, str) else timezone(timedelta(seconds=self.zone))

    @cached_property
    def _models(self) -> dict[int, Traffic]:
        return {}


class _File(Struct):
    format: str
    version: int
    checksum: int = 0
    content: msgspec.Raw = msgspec.Raw()


def hour_of_week(time: float, zone: tzinfo) -> int:
    """The local hour that a time falls in: 0 is Monday's first, and 167 Sunday's last."""
    local = (_EPOCH + timedelta(seconds=time % (400 * 365.2425 * 86_400))).astimezone(
        zone
    )  # Calendars repeat.
    return 24 * local.weekday() + local.hour


def hour_of_day(hour_of_week: int) -> int:
    """The hour of the day on a weekday, and 24 more on Saturday or Sunday."""
    return hour_of_week % 24 + 24 * (hour_of_week >= 5 * 24)


def _encoded(weekly: Weekly) -> bytes:
    hours, levels = dict(sorted(weekly.hours.items())), dict(sorted(weekly.levels.items()))
    return msgspec.json.encode(replace(weekly, hours=hours, levels=levels))


def _over(model: Traffic, beneath: Traffic, level: float) -> Traffic:
    return replace(
        model,
        city=(model.city[0] + level, *model.city[1:]),
        least=model.least + level,
        most=model.most + level,
        usual=model.usual + level,
        beneath=beneath,
    )


def open_weekly(path: str | Path, copy: mmap.mmap | None = None) -> Weekly:
    """Read a file that `hailgrid traffic fit` wrote, or a `copy` of it that is mapped already.

    Raises InputError if it is missing, is something else, is damaged, or has a newer format.
    """
    path = Path(path)
    if not copy and not path.is_file():
        raise InputError(f"there is no traffic file at {path}; make one with `hailgrid traffic fit`")
    size = len(copy) if copy else path.stat().st_size
    if size > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES >> 20} MB, the limit for a traffic file")
    return _read(path.resolve(), 0 if copy else path.stat().st_mtime_ns, size, copy)


@lru_cache(4)  # Every partition of a process opens it.
def _read(path: Path, changed_ns: int, size: int, copy: mmap.mmap | None) -> Weekly:
    data = (copy[:] if copy else path.read_bytes()).removeprefix(codecs.BOM_UTF8)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # As PowerShell's > saves it.
        data = data.decode("utf-16", "replace").encode()
    if _FORMAT.encode() not in data[:100] + data[-200:]:
        raise InputError(f"{path} is not a traffic file; make one with `hailgrid traffic fit`")
    try:
        file = msgspec.json.decode(data, type=_File, strict=False)
        if file.version > VERSION:
            raise InputError(
                f"{path} has traffic format {file.version}, and this Hailgrid reads up to {VERSION}; "
                "upgrade Hailgrid, or fit it again"
            )
        weekly = msgspec.json.decode(file.content, type=Weekly, strict=False)
        # A JSON tool may have sorted the keys, or spelt the numbers its own way.
        if file.checksum not in map(
            zlib.crc32, (msgspec.json.format(file.content, indent=-1), _encoded(weekly))
        ):
            raise ValueError("its checksum is wrong, so a value has been changed")
        for model in (weekly.overall, *weekly.hours.values()):
            check_traffic(model)
        if not all(abs(level) < math.log(100) for level in weekly.levels.values()):
            raise ValueError("a level is out of range")
        weekly.at(0.0)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path} names a time zone that this system lacks: {error}") from None
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}); fit it again") from None
    return weekly

"""How a trace is read. It loads no large library, so that a command's `--help` is quick."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, tzinfo
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from hailgrid.errors import InputError
from hailgrid.settings import check_bounds, setting

Paths = Path | str | Sequence[Path | str]
"""A file, a folder or a glob, or several of them."""

CITY_RADIUS_KM = 200
TIME_UNITS_S = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "excel": 86_400.0}


@dataclass(frozen=True, kw_only=True)
class TraceOptions:
    """Which part of a trace to take, and what its file does not say about itself."""

    start: str | None = setting(
        None,
        "--from TIME",
        "First order to take: Unix seconds, a date and time, or a clock time such as 19:00.",
    )
    end: str | None = setting(None, "--to TIME", "Take orders before this time.")
    timezone: str | None = setting(
        None, "--timezone ZONE", "Zone of times that have no offset, such as Europe/Lisbon."
    )
    zones: str | None = setting(
        None, "--zones FILE", "Shapefile, GeoJSON or centroid table, for a trace that gives zone ids."
    )
    columns: str | None = setting(
        None, "--columns FIELD=COLUMN,...", "Columns that are not recognised, such as time=booked,price=cost."
    )
    date_order: str | None = setting(
        None, "--date-order dmy|mdy|ymd", "How to read a date such as 01/02/2024."
    )
    spread_s: float = setting(
        0.0,
        "--spread S",
        "Spread times that were rounded to S seconds over that interval.",
        low=0,
        high=86_400,
    )
    keep_strays: bool = setting(
        False, "--keep-strays", "Keep the few rows far from the rest in date or place."
    )
    dropped: str | None = setting(None, "--dropped FILE", "Write the dropped rows here, with their reasons.")
    encoding: str | None = setting(None, "--encoding NAME", "Code page of a file that is not Unicode.")
    date: str | None = setting(
        None, "--date YYYY[-MM[-DD]]", "When the trace starts, if its times lack the day, month or year."
    )
    time_unit: str | None = setting(
        None, "--time-unit ms|s|min|h|excel", "What times count, if they are plain numbers."
    )
    time_format: str | None = setting(
        None, "--time-format FORMAT", "How times are written, if that is not recognised, such as %y%m%d%H%M."
    )
    crs: str | None = setting(
        None, "--crs NAME", "Coordinate system of the orders and drivers, such as EPSG:2263, gcj-02 or e6."
    )
    near: str | None = setting(
        None, "--near LAT,LON[,KM]", "Take one city of several: the pickups within KM (200) of this point."
    )
    sheet: str | None = setting(None, "--sheet NAME,...", "The sheets of a workbook that hold the orders.")
    driver_columns: str | None = setting(
        None, "--driver-columns FIELD=COLUMN,...", "As --columns, for the drivers file."
    )
    driver_sheet: str | None = setting(None, "--driver-sheet NAME,...", "As --sheet, for the drivers file.")
    driver_crs: str | None = setting(None, "--driver-crs NAME", "The drivers' system, if it is not --crs.")
    driver_time_unit: str | None = setting(
        None, "--driver-time-unit ms|s|min|h|excel", "What the drivers' times count, if not --time-unit."
    )
    where: str | None = setting(
        None, "--where COLUMN=VALUE,...", "Take only such rows, as in status=completed or fare>0."
    )
    driver_where: str | None = setting(
        None, "--driver-where COLUMN=VALUE,...", "As --where, for the drivers."
    )
    driven: str | None = setting(
        None, "--driven COLUMN=VALUE,...", "The rows that were driven, if their status is not recognised."
    )
    occupied: str | None = setting(
        None, "--occupied COLUMN=VALUE,...", "The GPS fixes with a rider, if their flag is not recognised."
    )
    max_gap_s: float = setting(
        600.0, "--max-gap S", "The longest time without a GPS fix within a trip or a shift.", low=1
    )
    nodes: str | None = setting(
        None, "--nodes PATH", "The network or table of nodes whose ids the files give, if not --roads."
    )

    def __post_init__(self) -> None:
        check_bounds(self)
        if self.date_order is not None and self.date_order.lower() not in ("dmy", "mdy", "ymd"):
            raise InputError(f"--date-order must be dmy, mdy or ymd, not {self.date_order!r}")
        if self.timezone is not None:
            timezone_named(self.timezone)
        for flag, unit in (("--time-unit", self.time_unit), ("--driver-time-unit", self.driver_time_unit)):
            if unit is not None and unit.lower() not in TIME_UNITS_S:
                raise InputError(f"{flag} must be one of {', '.join(TIME_UNITS_S)}, not {unit!r}")
        for name in ("where", "driver_where", "driven", "occupied"):
            if (text := getattr(self, name)) is not None:
                Condition.parse(text, f"--{name.replace('_', '-')}")
        if self.date is not None:
            FirstDay.parse(self.date)
        if self.time_format is not None and "%" not in self.time_format:
            raise InputError(
                f"--time-format {self.time_format!r} has no codes; write it as %Y-%m-%d %H:%M:%S"
            )
        if self.near is not None:
            Near.parse(self.near)


class Condition(NamedTuple):
    """What a row's cell must be: with `=` one of the `values`, with `!=` none of them, or else above or below one."""

    column: str
    sign: str
    values: tuple[str, ...]

    @staticmethod
    def parse(text: str, flag: str) -> "list[Condition]":
        """Read `COLUMN=A|B,COLUMN>N` and the like. Raises `InputError` for anything else."""
        conditions = []
        for part in re.split(r",(?=[^,=<>]+[=<>])", text):
            match = re.fullmatch(r"\s*([^=<>]*?[^\s=<>!])\s*(!=|[=<>]=?)([^<>]*)", part)
            values = tuple(value.strip(" '\"") for value in re.split("[|,]", match[3])) if match else ()
            if not match or (match[2][0] in "<>" and (len(values) > 1 or not values[0])):
                raise InputError(f"{flag} {part!r} is not a condition such as status=completed or fare>0")
            conditions.append(Condition(match[1], match[2].replace("==", "="), values))
        return conditions


class Near(NamedTuple):
    """The point and the reach of `--near`."""

    lat: float
    lon: float
    km: float = CITY_RADIUS_KM

    @staticmethod
    def parse(text: str) -> "Near":
        """Read `LAT,LON` or `LAT,LON,KM`. Raises `InputError` for anything else."""
        with suppress(TypeError, ValueError):
            near = Near(*map(float, text.split(",")))
            if abs(near.lat) <= 90 and abs(near.lon) <= 180 and 0 < near.km <= 20_000:
                return near
        raise InputError(f"--near {text!r} is not LAT,LON or LAT,LON,KM in degrees, such as 26.9,75.8")


class FirstDay(NamedTuple):
    """As much as `--date` tells of the day on which a trace starts."""

    year: int
    month: int | None = None
    day: int | None = None

    @staticmethod
    def parse(text: str) -> "FirstDay":
        """Read `2024`, `2024-03` or `2024-03-14`. Raises `InputError` for anything else."""
        if match := re.fullmatch(r"(19[7-9]\d|2[01]\d\d)(?:-(\d\d?)(?:-(\d\d?))?)?", str(text).strip()):
            with suppress(ValueError):
                date(*(int(part or 1) for part in match.groups()))
                return FirstDay(*(int(part) for part in match.groups() if part))
        raise InputError(f"--date {text!r} is not a date such as 2024-03-14, 2024-03 or 2024")

    def days(self) -> int:
        """The days since 1970 of the first day that it allows."""
        return (date(self.year, self.month or 1, self.day or 1) - date(1970, 1, 1)).days

    def __str__(self) -> str:
        return "-".join(f"{part:02}" for part in self if part)


def each_path(paths: Paths) -> list[Path]:
    """One path or several, as a list."""
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]


def name_of(paths: Paths) -> str:
    """What a message calls one path or several."""
    first, *others = each_path(paths)
    return f"{first} (with {len(others):,} more)" if others else str(first)


def timezone_named(name: str) -> tzinfo:
    """A zone of the tz database, in any letter case."""
    if name.upper() in ("UTC", "Z"):
        return UTC
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        wanted = name.strip().lower().replace(" ", "_")
        for known in sorted(available_timezones()):
            if wanted in (known.lower(), known.lower().rpartition("/")[2]):
                return ZoneInfo(known)
        raise InputError(f"--timezone {name!r} is unknown; give a name such as America/New_York") from None

"""An instance of the Meal Delivery Routing Problem, from the four files of Grubhub's mdrplib."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hailgrid.errors import InputError
from hailgrid.owners.protocol.admission import MAX_ID_LENGTH
from hailgrid_replay.reading.tables import Table, read_table

FILES = ("restaurants.txt", "orders.txt", "couriers.txt", "instance_parameters.txt")

MAX_PLACES = 6000
"""Restaurants, orders and couriers in all. A table of the drives between them is held in memory."""
MAX_MINUTE = 7 * 1440
MAX_SPREAD_M = 500_000
START = "0"
"""What a solution calls the place where a courier starts."""

_SPEED, _PICKUP, _DROPOFF = "meters_per_minute", "pickup_service_minutes", "dropoff_service_minutes"

Xy = tuple[float, float]


class MealOrder(NamedTuple):
    """A row of `orders.txt`."""

    door: Xy
    placement_time: int
    restaurant: str
    ready_time: int


class Shift(NamedTuple):
    """A row of `couriers.txt`."""

    start: Xy
    on_time: int
    off_time: int


@dataclass(frozen=True)
class Instance:
    """One day, in metres and minutes. Each table is by id, in the order of its file."""

    restaurants: dict[str, Xy]
    orders: dict[str, MealOrder]
    couriers: dict[str, Shift]
    metres_per_minute: float
    service_minutes: int
    """The time at a restaurant or a door: half before the pickup or drop-off, and half after."""


def read_instance(folder: Path) -> Instance:
    """The instance in a folder. No row is dropped: anything wrong raises `InputError`, with its file and line."""
    if not folder.is_dir():
        problem = "is not a folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {problem}; give the folder that holds {', '.join(FILES)}")
    if missing := [name for name in FILES if not (folder / name).exists()]:
        inner = next(iter(sorted(folder.glob(f"*/{FILES[-1]}"))), None)
        hint = f"; give one instance, such as {inner.parent}" if inner else ""
        raise InputError(f"{folder} has no {', '.join(missing)}{hint}")
    restaurants = _table(folder / FILES[0], "restaurant", "x", "y")
    orders = _table(folder / FILES[1], "order", "x", "y", "placement_time", "restaurant", "ready_time")
    couriers = _table(folder / FILES[2], "courier", "x", "y", "on_time", "off_time")
    if (places := len(restaurants) + len(orders) + len(couriers)) > MAX_PLACES:
        raise InputError(
            f"{folder} has {places:,} restaurants, orders and couriers; the limit is {MAX_PLACES:,}"
        )
    _check_spread(restaurants, orders, couriers)
    kitchens = dict(zip(_ids(restaurants, "restaurant"), _points(restaurants), strict=True))
    shifts = map(Shift, _points(couriers), *_periods(couriers, "on_time", "off_time"))
    return Instance(
        kitchens,
        _orders(orders, kitchens),
        dict(zip(_ids(couriers, "courier"), shifts, strict=True)),
        *_parameters(_table(folder / FILES[3], _SPEED, _PICKUP, _DROPOFF)),
    )


def _table(path: Path, *columns: str) -> Table:
    table = read_table(path, columns)
    if not len(table):
        raise InputError(f"{path} has a header and no rows")
    table.refuse(table.overlong(), "it has more cells than the header")
    for column in ("x", "y") if "x" in columns else ():
        cells = table.text(column).fill_null("")
        doubtful = cells.str.contains(r"^-?[1-9]\d{0,2}\.\d{3}$")
        if (doubtful | cells.str.contains(r"^-?\d{1,3}$")).all():
            table.refuse(doubtful.to_numpy(), "may have a thousands separator; give plain metres", column)
    return table


def _orders(table: Table, kitchens: dict[str, Xy]) -> dict[str, MealOrder]:
    names, restaurants = _ids(table, "order"), table.ids("restaurant").to_list()
    for row, (name, restaurant) in enumerate(zip(names, restaurants, strict=True)):
        if restaurant not in kitchens:
            raise table.error(row, f"restaurant {restaurant or ''!r} is not in {FILES[0]}")
        if name in kitchens:
            raise table.error(
                row, f"order {name!r} has a restaurant's id, so a solution could not tell them apart"
            )
    placed, ready = _periods(table, "placement_time", "ready_time")
    return dict(zip(names, map(MealOrder, _points(table), placed, restaurants, ready), strict=True))


def _parameters(table: Table) -> tuple[float, int]:
    if len(table) > 1:
        raise table.error(1, "there must be only one row of parameters")
    (speed,), (pickup,), (dropoff,) = (
        _numbers(table, _SPEED),
        _minutes(table, _PICKUP),
        _minutes(table, _DROPOFF),
    )
    if not 10 <= speed <= 10_000:
        raise table.error(0, f"{_SPEED} must be from 10 to 10,000, not {speed:g}")
    if pickup != dropoff or pickup % 2 or not 2 <= pickup <= 60:
        raise table.error(
            0,
            f"the service minutes are {pickup} and {dropoff}; both must be the same even number, from 2 to 60",
        )
    return speed, pickup


def _ids(table: Table, column: str) -> list[str]:
    rows: dict[str, int] = {}
    for row, name in enumerate(table.ids(column).to_list()):
        if name is None:
            raise table.error(row, f"{column} is empty")
        if name.split() != [name] or len(name) > MAX_ID_LENGTH:
            raise table.error(
                row, f"{column} {name[:40]!r} must be one word of at most {MAX_ID_LENGTH} characters"
            )
        if name.lower() in ("total", "totals", "sum"):
            raise table.error(row, "this is a row of totals; remove it")
        if name == START and column != "courier":
            raise table.error(row, f"{column} may not be {START}, which in a solution is a courier's start")
        if rows.setdefault(name, row) != row:
            raise table.error(row, f"{column} {name!r} is on line {table.line_of(rows[name])} too")
    return list(rows)


def _numbers(table: Table, column: str) -> list[float]:
    numbers = table.numbers(column)
    if (bad := np.isnan(numbers)).any():
        cell = table.text(column)[row := int(bad.argmax())]
        raise table.error(
            row, f"{column} is empty" if cell is None else f"{column} {cell[:40]!r} is not a number"
        )
    return [*map(float, numbers)]


def _points(table: Table) -> Iterator[Xy]:
    return zip(_numbers(table, "x"), _numbers(table, "y"), strict=True)


def _minutes(table: Table, column: str) -> list[int]:
    minutes = _numbers(table, column)
    for row, minute in enumerate(minutes):
        if minute % 1 or not 0 <= minute <= MAX_MINUTE:
            raise table.error(row, f"{column} must be whole minutes from 0 to {MAX_MINUTE:,}, not {minute:g}")
    return [*map(int, minutes)]


def _periods(table: Table, first: str, second: str) -> tuple[list[int], list[int]]:
    starts, ends = _minutes(table, first), _minutes(table, second)
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if end < start:
            raise table.error(row, f"{second} {end} is before {first} {start}")
    return starts, ends


def _check_spread(*tables: Table) -> None:
    middle = np.median([point for table in tables for point in _points(table)], axis=0)
    for table in tables:
        gaps_m = np.abs(np.array([*_points(table)]) - middle).max(axis=1)
        if gaps_m.max() > MAX_SPREAD_M:
            raise table.error(
                int(gaps_m.argmax()),
                f"x and y lie over {MAX_SPREAD_M // 1000} km from the others; are they metres?",
            )

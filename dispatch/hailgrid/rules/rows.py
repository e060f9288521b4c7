"""Orders, drivers and stops as the rule book reads them.

Each row is a class in Python and a record of a structured array in kernels, with the same field names. A limit
that is not given becomes infinity.
"""

import functools
import math
import struct
import zlib
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import starmap
from typing import Any, get_type_hints

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from hailgrid.kernel import Floats, Ints, Records, grown, leaf
from hailgrid.model import Driver, Online, Order, Plan, Waypoint
from hailgrid.model.events import MAX_TAGS
from hailgrid.model.plan import earliest_time
from hailgrid.rules.ways import order_metres, seconds_to
from hailgrid.settings import Settings
from hailgrid.travel import Travel
from hailgrid.travel.sphere import Place

NONE = -1
NEVER = math.inf
NOWHERE: Place = (0.0, 0.0, 0.0, 0.0)

Tags = tuple[int, ...]
"""The hashes of tags. In a record there is room for `MAX_TAGS`, of which `tag_count` are used."""
EVERY_TAG = -1
"""The `tag_count` of an imagined car that suits any order."""


class OrderRow(Struct, gc=False):
    """An order's needs. The defaults ask for one seat and set no limit."""

    pickup: Place = NOWHERE
    dropoff: Place = NOWHERE
    seats: int = 1
    pickup_after: float = -NEVER
    pickup_by: float = NEVER
    dropoff_by: float = NEVER
    ride_s: float = 0.0
    """The direct ride, which is by way of its `via`."""
    max_ride_s: float = NEVER
    price: float = 0.0
    tie: float = 0.0
    barred: int = 0
    """Its row in `Bars`."""
    alone: bool = False
    """Whether it shares the car with no other order."""
    open_ended: bool = False
    has_via: bool = False
    via_m: float = 0.0
    """How much longer its `via` makes the ride."""
    tag_count: int = 0
    requires: Tags = ()


class DriverRow(Struct, gc=False):
    """A driver's terms. The defaults are those of a car that has room for any party and no end to its shift."""

    place: Place = NOWHERE
    """Where it is next free."""
    destination: Place = NOWHERE
    free_at: float = -NEVER
    seats: int = 2**31
    trips_left: float = NEVER
    stop_count: int = 0
    """How many stops its plan has."""
    end_time: float = NEVER
    has_destination: bool = False
    is_kept: bool = False
    """Whether a booking has a claim on it."""
    tie: float = 0.0
    key: int = 0
    """The hash of its id, which means nothing outside this process."""
    tag_count: int = 0
    tags: Tags = ()


class StopRow(Struct, gc=False):
    """A stop's promises, and its times in one plan."""

    place: Place
    boarding: int
    """The seats that fill here; negative at a drop-off."""
    after: float
    """A car that is here sooner waits until then."""
    by: float
    max_ride_s: float
    pickup: int
    """The position of a drop-off's pickup in the same plan, or NONE."""
    at: float
    was_at: float = -NEVER
    """When the driver's present plan makes this stop; minus infinity for a new one."""
    alone: bool = False
    """Whether its order shares the car with no other."""
    open_ended: bool = False
    via_s: float = 0.0
    """The whole time from the stop before, if the way here is not the direct one. Otherwise 0."""
    drive_s: float = 0.0
    """The drive that ends here."""
    wait_s: float = 0.0
    """From the end of that drive until `at`."""
    slack_s: float = 0.0
    """How much later `at` may be, with no stop from here on late and the shift not overrun."""


def dtype_of(row: Any) -> np.dtype[Any]:
    """The NumPy type of a row class, or of one of its fields."""
    if row == Place:
        return np.dtype([(name, float) for name in ("x", "y", "z", "node")], align=True)
    if row == Tags:
        return np.dtype((int, MAX_TAGS))
    if issubclass(row, Struct):
        return np.dtype([(name, dtype_of(kind)) for name, kind in get_type_hints(row).items()], align=True)
    scalar: np.dtype[Any] = np.dtype(row)
    return scalar


ORDER, DRIVER, STOP = dtype_of(OrderRow), dtype_of(DriverRow), dtype_of(StopRow)
_FOUR_NUMBERS = np.dtype((float, 4))


@functools.cache
def _packer(row: type, size: int, fields: tuple[str, ...] | None = None) -> struct.Struct:
    """Packs a row's numbers into a record of `size` bytes, three times as quickly as NumPy reads a tuple.

    If it is given only some `fields`, the others are zero.
    """
    special, codes = {Place: "4d", Tags: f"{dtype_of(Tags).itemsize}s"}, ""
    layout = dict(dtype_of(row).fields or {})
    for name, kind in get_type_hints(row).items():
        if fields is None or name in fields:
            codes += f"{layout[name][1] - struct.calcsize(codes)}x"
            codes += special.get(kind) or dtype_of(kind).char
    return struct.Struct(f"{codes}{size - struct.calcsize(codes)}x")


def packed(row: OrderRow | DriverRow) -> bytes:
    """A row as the bytes of its record. Both kinds begin with two places, and end with their tags."""
    first, second, *numbers, tags = astuple(row)
    return _PACKERS[type(row)].pack(*first, *second, *numbers, array("q", tags).tobytes() if tags else b"")


_PACKERS = {OrderRow: _packer(OrderRow, ORDER.itemsize), DriverRow: _packer(DriverRow, DRIVER.itemsize)}


def table_of(rows: Iterable[OrderRow | DriverRow], dtype: np.dtype[Any]) -> Records:
    """The records of rows, whose type is `ORDER` or `DRIVER`."""
    return np.frombuffer(bytearray().join(map(packed, rows)), dtype)


@leaf
def place_of(field: Any) -> Place:
    """A record's place, as travel functions take it."""
    return field.x, field.y, field.z, field.node


@leaf
def put_at(field: Any, place: Place) -> None:
    """Set a record's place."""
    field.x, field.y, field.z, field.node = place


def places_of(column: Records) -> Floats:
    """A column of places as rows of four numbers, which share its memory."""
    return column.view(_FOUR_NUMBERS)


class Bars:
    """For each order that has any, a row with the keys of the drivers that must not get it. Row 0 is empty."""

    _EMPTY: Ints = np.full((1, 1), NONE)

    def __init__(self) -> None:
        self.keys = self._EMPTY
        self._free: list[int] = []

    def add(self, driver_ids: Collection[str]) -> int:
        """Store one or more drivers, and return their row."""
        if not self._free:
            self._free += range(len(self.keys), 2 * len(self.keys))
            self.keys = grown(self.keys, 2 * len(self.keys), NONE)
        if len(driver_ids) > self.keys.shape[1]:
            self.keys = np.pad(self.keys, ((0, 0), (0, len(driver_ids))), constant_values=NONE)
        row = self._free.pop()
        self.keys[row] = NONE  # No hash is -1.
        self.keys[row, : len(driver_ids)] = [*map(hash, driver_ids)]
        return row

    def remove(self, row: int) -> None:
        """Let a row be used again."""
        if row:
            self._free.append(row)


def pickup_deadline(order: Order, settings: Settings) -> float | None:
    """The latest pickup that the order and the settings allow."""
    if settings.max_wait_s is None:
        return order.pickup_by
    latest = order.ready_at + settings.max_wait_s
    return latest if order.pickup_by is None else min(latest, order.pickup_by)


def order_row(
    order: Order, ride_s: float, settings: Settings, bars: Bars, barred: Collection[str] = ()
) -> OrderRow:
    """An order's row, without its places. `barred`, the ids of drivers that must not get it, go into `bars`."""
    row = OrderRow()
    row.seats, row.price, row.tie = order.seats, order.price or 0.0, _tie_of(order.order_id)
    row.ride_s, row.max_ride_s = ride_s, ride_s * settings.max_detour
    if order.pickup_after is not None:
        row.pickup_after = order.pickup_after
    if (pickup_by := pickup_deadline(order, settings)) is not None:
        row.pickup_by = pickup_by
    if order.dropoff_by is not None:
        row.dropoff_by = order.dropoff_by
    if order.rides_alone:
        row.alone, row.open_ended, row.has_via = True, order.open_ended, bool(order.via)
        row.max_ride_s = NEVER if order.open_ended else row.max_ride_s
    if barred or order.avoid:
        row.barred = bars.add((*barred, *order.avoid))
    if order.requires:
        row.tag_count, row.requires = len(order.requires), tuple(map(hash, order.requires))
    return row


def place_order(row: OrderRow, order: Order, travel: Travel) -> None:
    """Give an order's row its places."""
    pickup, dropoff = (order.pickup_lat, order.pickup_lon), (order.dropoff_lat, order.dropoff_lon)
    row.pickup, row.dropoff = travel.place(*pickup), travel.place(*dropoff)
    if order.via:
        row.via_m = order_metres(order, travel) - travel.metres(*pickup, *dropoff)


def driver_row(driver: Driver, travel: Travel | None) -> DriverRow:
    """A driver's row, without where and when it is next free; and with no `travel`, without its destination."""
    row = DriverRow()
    row.seats, row.tie, row.key = driver.seats, _tie_of(driver.driver_id), hash(driver.driver_id)
    row.stop_count = len(driver.plan)
    if driver.trips_left is not None:
        row.trips_left = driver.trips_left
    if driver.end_time is not None:
        row.end_time = driver.end_time
    if driver.tags:
        row.tag_count, row.tags = len(driver.tags), tuple(map(hash, driver.tags))
    if driver.kept_for:  # That is like the end of a shift, and the booking needs a trip.
        row.end_time, row.trips_left = min(row.end_time, driver.kept_for.time), row.trips_left - 1
        row.is_kept = True
    if travel and (end := end_point(driver)):
        row.has_destination, row.destination = True, travel.place(*end)
    return row


def end_point(driver: Driver) -> tuple[float, float] | None:
    """Where a driver must be able to get after its plan: to the booking that it is kept for, or else home."""
    if driver.kept_for:
        return driver.kept_for.lat, driver.kept_for.lon
    return None if driver.dest_lat is None or driver.dest_lon is None else (driver.dest_lat, driver.dest_lon)


_GIVEN = (
    "boarding",
    "after",
    "by",
    "max_ride_s",
    "pickup",
    "at",
    "was_at",
    "alone",
    "open_ended",
    "via_s",
)
"""The fields of a `StopRow` that a plan gives. They follow its place."""


def _given_fields(plans: Iterable[Plan], travel: Travel | None = None) -> Iterator[tuple[Any, ...]]:
    long_ago = -NEVER
    for plan in plans:
        pickups: dict[str, int] = {}
        for position, stop in enumerate(plan):
            by = NEVER if stop.by is None else stop.by
            if stop.kind == "pickup":
                pickups[stop.order_id] = position
                after = earliest_time(plan, position) if stop.bundled else stop.after
                after = long_ago if after is None else after
                yield (
                    stop.seats,
                    after,
                    by,
                    NEVER,
                    NONE,
                    stop.at,
                    long_ago,
                    stop.exclusive,
                    False,
                    0.0,
                )
            else:
                max_ride_s = NEVER if stop.max_ride_s is None else stop.max_ride_s
                pickup = pickups.get(stop.order_id, NONE)
                via_s = (
                    seconds_to(stop, plan[position - 1], travel) if stop.via and position and travel else 0.0
                )
                alone, is_open = stop.exclusive, stop.open_ended
                yield (
                    -stop.seats,
                    long_ago,
                    by,
                    max_ride_s,
                    pickup,
                    stop.at,
                    long_ago,
                    alone,
                    is_open,
                    via_s,
                )


def stop_rows(plan: Plan) -> list[StopRow]:
    """A plan's rows, without their places."""
    return [StopRow(NOWHERE, *fields) for fields in _given_fields((plan,))]


def stop_table(plans: Sequence[Plan], dtype: np.dtype[Any] = STOP, travel: Travel | None = None) -> Records:
    """The records of plans' stops, one plan after another, without their places. `dtype` may extend `STOP`.

    `travel` times the rides that have a `via`. That of a plan's first stop is the caller's to add.
    """
    pack = _packer(StopRow, dtype.itemsize, _GIVEN).pack
    return np.frombuffer(bytearray().join(starmap(pack, _given_fields(plans, travel))), dtype)


def order_table(
    orders: Sequence[Order], rides_s: Sequence[float], settings: Settings, travel: Travel | None, bars: Bars
) -> Records:
    """The records of many orders, whose direct rides take `rides_s`. With no `travel`, they have no places."""
    rows = (order_row(order, ride_s, settings, bars) for order, ride_s in zip(orders, rides_s, strict=True))
    table = table_of(rows, ORDER)
    _locate(table["pickup"], [(order.pickup_lat, order.pickup_lon) for order in orders], travel)
    _locate(table["dropoff"], [(order.dropoff_lat, order.dropoff_lon) for order in orders], travel)
    return table


def shift_table(shifts: Sequence[Online], settings: Settings, travel: Travel | None) -> Records:
    """The records of many drivers, each where and when its shift starts. With no `travel`, they have no places."""
    drivers = (
        Driver(
            *(shift.driver_id, 0, shift.lat, shift.lon, Waypoint(shift.lat, shift.lon, shift.time)),
            seats=shift.seats or settings.seats,
            trips_left=shift.max_trips,
            end_time=shift.end_time,
            dest_lat=shift.dest_lat,
            dest_lon=shift.dest_lon,
            tags=shift.tags,
        )
        for shift in shifts
    )
    table = table_of((driver_row(driver, travel) for driver in drivers), DRIVER)
    table["free_at"] = [shift.time for shift in shifts]
    _locate(table["place"], [(shift.lat, shift.lon) for shift in shifts], travel)
    return table


def _locate(column: Records, points: Sequence[tuple[float, float]], travel: Travel | None) -> None:
    if travel:
        places_of(column)[:] = travel.places(*np.array(points, float).reshape(-1, 2).T.copy())


@functools.lru_cache(4096)  # The zones of one process ask about the same ids.
def _tie_of(name: str) -> float:
    """A number in [0, 1) that is the same for an id in every process."""
    return zlib.crc32(name.encode("utf-8", "replace")) / 2**32

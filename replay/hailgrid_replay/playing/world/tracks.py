"""The positions of many cars at once."""

import math
from itertools import repeat
from typing import NamedTuple

import numpy as np

from hailgrid.errors import InputError
from hailgrid.kernel import Floats, Ints, grown, leaf
from hailgrid.model import Position, Via
from hailgrid.settings import Settings
from hailgrid.travel import Travel, has_directions, travel_at
from hailgrid.travel.sphere import place_between, point_of, sphere_place
from hailgrid_replay.reading.workload import Workload

REPORT_EVERY_S = 4.0
GROUPS = 8
"""The cars take turns in this many groups, each of which reports as one batch."""

_TURNS_LEFT, _BUSY = 2, 3


def report_period_s(workload: Workload, settings: Settings) -> float:
    """The time between a car's positions. Raises `InputError` if cars would fall silent in it."""
    every_s = workload.report_every_s or REPORT_EVERY_S
    if every_s >= settings.silent_after_s:
        raise InputError(
            f"cars report every {every_s:g} s, so with --silent-after {settings.silent_after_s:g} all would "
            "fall silent; raise that, or lower --report-every"
        )
    return every_s


def driven_route(travel: Travel, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> Floats:
    """A `Travel.route` as a car drives it. On streets it runs from kerb to kerb, however far the doors are."""
    travel = travel_at(travel, lat_a, lon_a)
    route = travel.route(lat_a, lon_a, lat_b, lon_b)
    if has_directions(travel) and route[-1, 2] > 0:
        route[[0, -1], :2] = route[[1, -2], :2]
    return route


def route_via(
    travel: Travel, lat: float, lon: float, via: tuple[Via, ...], end: tuple[float, float]
) -> Floats:
    """A `driven_route` that calls at some places, and stands at each for its wait."""
    if not via:
        return driven_route(travel, lat, lon, *end)
    first = driven_route(travel, lat, lon, via[0].lat, via[0].lon)
    rest = route_via(travel, via[0].lat, via[0].lon, via[1:], end)
    rest[:, 2] += first[-1, 2] + via[0].wait_s
    return np.vstack((first, rest))


class Group(NamedTuple):
    """The cars that report together. It is the same object for as long as none comes or goes."""

    number: int
    driver_ids: list[str]
    slots: Ints


class Tracks:
    """Where the cars are going.

    Each car has a slot, and a track: rows of latitude, longitude and time.

    A car stands at its track's first point until that point's time, and stays at its last. All tracks lie in
    one array, which is packed when it fills up.

    A car that is busy, or has not moved, reports only on one in `quiet_turns` of its turns.
    """

    def __init__(self, start: float, every_s: float = REPORT_EVERY_S, quiet_turns: int = 1) -> None:
        self._turn_s, self._quiet_turns = every_s / GROUPS, quiet_turns
        self._said: Floats = np.zeros((64, 4))
        """For each slot: the position last reported, the turns until the next is due, and whether it is busy."""
        self._ids: list[list[str]] = [[] for _ in range(GROUPS)]
        self._slots: list[list[int]] = [[] for _ in range(GROUPS)]
        self._made: dict[int, Group] = {}
        self._groups: dict[int, int] = {}
        self._free: list[int] = []
        self._added = 0
        self._spans: Ints = np.zeros((64, 2), np.int64)
        """For each slot, the row that its car last passed, and the last row of its track."""
        self._points: Floats = np.zeros((4096, 3))
        self._used = 0
        self._turn = math.floor(start / self._turn_s) + 1

    def add(self, driver_id: str, now: float) -> int:
        """Give a car a slot, which needs a track before the next report."""
        if not self._groups:
            self._turn = max(self._turn, math.floor(now / self._turn_s) + 1)
        slot = self._free.pop() if self._free else len(self._groups)
        if slot == len(self._spans):
            self._spans = grown(self._spans, 2 * slot)
            self._said = grown(self._said, 2 * slot)
        self._said[slot, _TURNS_LEFT] = 0
        group = self._groups[slot] = self._added % GROUPS
        self._added += 1
        self._ids[group].append(driver_id)
        self._slots[group].append(slot)
        self._made.pop(group, None)
        return slot

    def remove(self, slot: int) -> None:
        """A car reports no more."""
        group = self._groups.pop(slot)
        place = self._slots[group].index(slot)
        del self._ids[group][place], self._slots[group][place]
        self._made.pop(group, None)
        self._spans[slot] = 0
        self._free.append(slot)

    def follow(self, slot: int, route: Floats, start: float, *, busy: bool = False) -> None:
        """Replace a car's track by a route, whose times count from `start`."""
        if self._used + len(route) > len(self._points):
            self._pack(len(route))
        first, self._used = self._used, self._used + len(route)
        self._points[first : self._used] = route
        self._points[first : self._used, 2] += start
        self._spans[slot] = first, self._used - 1
        self._said[slot, _BUSY] = busy

    def next_time(self) -> float:
        """When the next group reports."""
        return self._turn * self._turn_s if self._groups else math.inf

    def take_turn(self) -> tuple[Group, Floats]:
        """The group whose turn is at `next_time`, and a row each of its cars' latitudes and longitudes."""
        time, number = self._turn * self._turn_s, self._turn % GROUPS
        self._turn += 1
        group = self._made.get(number)
        if group is None:
            group = self._made[number] = Group(
                number, [*self._ids[number]], np.array(self._slots[number], np.int64)
            )
        found = np.empty((2, len(group.slots)))
        _locate(self._points, self._spans, group.slots, time, found)
        return group, found

    def report(self) -> list[Position]:
        """The positions that they send."""
        time, ((_, ids, slots), found) = self.next_time(), self.take_turn()
        if self._quiet_turns > 1:
            cars = np.empty(len(slots), np.int64)
            count = _thin(self._said, slots, self._quiet_turns, found, cars)
            ids, found = [ids[car] for car in cars[:count].tolist()], found[:, :count]
        lats, lons = found.tolist()
        return list(map(Position, ids, repeat(time), lats, lons))

    def _pack(self, spare: int) -> None:
        lengths = self._spans[:, 1] - self._spans[:, 0] + 1
        ends = np.cumsum(lengths)
        self._used = int(ends[-1])
        rows = np.arange(self._used) + np.repeat(self._spans[:, 0] - (ends - lengths), lengths)
        self._points = grown(self._points[rows], max(4 * (self._used + spare), len(self._points)))
        self._spans[:, 0], self._spans[:, 1] = ends - lengths, ends - 1


@leaf
def _locate(points: Floats, spans: Ints, slots: Ints, time: float, found: Floats) -> None:
    """Fill `found` with the slots' latitudes and longitudes. Time never goes back, so passed rows are dropped."""
    for car in range(len(slots)):
        row, last = spans[slots[car], 0], spans[slots[car], 1]
        while row < last and points[row + 1, 2] <= time:
            row += 1
        spans[slots[car], 0] = row
        lat, lon = points[row, 0], points[row, 1]
        if row < last and time > points[row, 2]:
            share = (time - points[row, 2]) / (points[row + 1, 2] - points[row, 2])
            a, b = sphere_place(lat, lon), sphere_place(points[row + 1, 0], points[row + 1, 1])
            if a != b:  # A car that stands reports the very point.
                lat, lon = point_of(place_between(a, b, share))
        found[0, car], found[1, car] = lat, lon


@leaf
def _thin(said: Floats, slots: Ints, quiet_turns: int, found: Floats, cars: Ints) -> int:
    """Move the positions that are due to the front of `found`, list their places in `cars`, and count them."""
    count = 0
    for car in range(len(slots)):
        slot, lat, lon = slots[car], found[0, car], found[1, car]
        said[slot, _TURNS_LEFT] -= 1
        moved = lat != said[slot, 0] or lon != said[slot, 1]
        if said[slot, _TURNS_LEFT] <= 0 or (moved and not said[slot, _BUSY]):
            said[slot, 0], said[slot, 1], said[slot, _TURNS_LEFT] = lat, lon, quiet_turns
            found[0, count], found[1, count], cars[count] = lat, lon, car
            count += 1
    return count

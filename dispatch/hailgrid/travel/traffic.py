"""A traffic model, and the travel that it gives."""

import math
import zlib
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, cast

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from hailgrid.errors import InputError
from hailgrid.kernel import Floats, Ints, leaf, shared
from hailgrid.travel import field
from hailgrid.travel.driving import Driving
from hailgrid.travel.field import CITY, HEADER, SIDE, SQUARE_M, SQUARES, WEIGHTS, Field
from hailgrid.travel.great_circle import GreatCircle
from hailgrid.travel.interface import Travel
from hailgrid.travel.metric import METRES_PER_UNIT, Hindrances, Metric
from hailgrid.travel.sphere import point_of, sphere_place, tangent_axes

Ways = Literal["great circles", "roads at one speed", "roads at their own speeds"]

BLOCKS = (16, 4, 1)
"""A model has weights for blocks of this many squares a side: 4 km, 1 km and 250 m."""
FIRST_BLOCKS = (0, (SIDE // 16) ** 2, (SIDE // 16) ** 2 + (SIDE // 4) ** 2)
"""The number of the first block of each size."""
ALL_BLOCKS = FIRST_BLOCKS[-1] + SIDE**2

MAX_BLOCKS = 12_000
"""A model keeps at most this many, so that it fits in a Kafka record."""

_STEP = 0.01
"""Blocks' weights are stored as whole multiples of this."""


class StopTimes(Struct, frozen=True, array_like=True, gc=False):
    """The time spent at each kind of stop, before its event is sent and after."""

    before_pickup_s: float = 0.0
    after_pickup_s: float = 0.0
    before_dropoff_s: float = 0.0
    after_dropoff_s: float = 0.0

    def at(self, kind: str) -> float:
        """The whole time at a "pickup" or a "dropoff"."""
        if kind == "pickup":
            return self.before_pickup_s + self.after_pickup_s
        return self.before_dropoff_s + self.after_dropoff_s

    def after(self, kind: str) -> float:
        """The time from its event until the car leaves."""
        return self.after_pickup_s if kind == "pickup" else self.after_dropoff_s


class Delays(Struct, frozen=True, array_like=True, gc=False):
    """What a leg loses to each of its `Hindrances`, beside its slowness. Great circles have only the first."""

    pull_away_s: float
    junction_s: float
    turn_s: float
    u_turn_s: float

    @staticmethod
    def at_first(free: Metric) -> "Delays":
        """Those that the roads themselves give."""
        return Delays(0.0, 0.0, 0.0, free.u_turn * free.seconds_per_unit)


class Traffic(Struct, frozen=True, omit_defaults=True):
    """A traffic model: how much slower than on empty `ways` at `speed_mps` each leg is, at one time."""

    ways: Ways
    speed_mps: float
    lat: float
    lon: float
    """Where the model's plane touches the Earth."""
    city: tuple[float, ...]
    """The weights that hold everywhere; `field` names them."""
    blocks: bytes
    """The weights that hold in places, from `pack_blocks`."""
    least: float
    most: float
    """The bounds of the logarithm of any leg's slowdown."""
    usual: float
    """That logarithm for the median leg."""
    stops: StopTimes
    spread: float
    """The standard deviation of the logarithm of a real time over the predicted one, for a ten-minute leg."""
    legs: int
    """How many it has learnt from."""
    beneath: "Traffic | None" = None
    """The model that this one corrects. The weights of both are added."""
    version: int = 0
    """It rises from 1 with each of a region's models, and no two regions use the same. Those of a file have none."""
    delays: Delays | None = None
    region: int | None = None
    """The number of the region that it is of, from 0, in a grid that has several."""


@shared
def unevenness(seconds: float) -> float:
    """A leg's spread as a multiple of a ten-minute leg's. Short ones vary more, as a share of their time."""
    return math.sqrt(0.6 + 264 / (seconds + 60))


def check_traffic(traffic: Traffic) -> None:
    """Raises ValueError for a model that no learner can have made."""
    logs, stops = (*traffic.city, traffic.least, traffic.most, traffic.usual), astuple(traffic.stops)
    stops += astuple(traffic.delays) if traffic.delays else ()
    if not (
        len(traffic.city) == WEIGHTS
        and all(abs(log) < 20 for log in logs)
        and all(0 <= seconds < 86_400 for seconds in stops)
        and traffic.least <= traffic.most
        and 0 <= traffic.spread < 20
        and 0.01 < traffic.speed_mps < 1000
    ):
        raise ValueError("a number is out of range")
    unpack_blocks(traffic.blocks)
    if traffic.beneath:
        check_traffic(traffic.beneath)


def ways_of(travel: Travel) -> tuple[Ways, float] | None:
    """What a model of this travel is relative to. None for a caller's own `Travel`, which no model changes."""
    if type(travel) is GreatCircle:
        return "great circles", travel.metric.top_speed_mps
    from hailgrid.travel.roads import Roads  # Late: great circles need none of it.

    if type(travel) is not Roads:
        return None
    if travel.metric.stride < 3:
        return "roads at one speed", METRES_PER_UNIT / travel.metric.seconds_per_unit
    return "roads at their own speeds", 1.0


class InTraffic(Driving):
    """Great circles or roads under a traffic model. Routes and lengths stay; only times change.

    No leg is faster than `metric.top_speed_mps` allows. The triangle inequality holds only within a factor,
    `exp(traffic.most - traffic.least)`.

    `usual` gives the model for any other time of the week, if that is known.

    Raises InputError if the model was made for other `ways`.
    """

    def __init__(
        self, free: Travel, traffic: Traffic, usual: Callable[[float], Traffic] | None = None
    ) -> None:
        ways = ways_of(free)
        if ways is None or ways[0] != traffic.ways:
            raise InputError(
                f"the traffic model is of {traffic.ways}, but cars travel on {ways[0] if ways else 'other ways'}; "
                "fit it with the same --roads and --speed-kmh"
            )
        self.free, self.traffic, self._usual = free, traffic, usual
        weights = field_of(traffic)
        lightest = math.exp(weights[HEADER, field.LEAST]) * ways[1] / traffic.speed_mps
        delays_s = tuple(map(float, astuple(traffic.delays or Delays.at_first(free.metric))))
        self.metric = slowed(free.metric, lightest)._replace(
            field=weights, delays_s=cast(Hindrances, delays_s)
        )
        self.slack_m, self.covers, self.metres = free.slack_m, free.covers, free.metres
        self.place, self.places = free.place, free.places
        self.has_directions = getattr(free, "has_directions", False)
        self.streets, self.point = free.streets, free.point  # type: ignore[attr-defined]

    def at(self, time: float) -> "InTraffic":
        """The travel at another time. What has been learnt live holds for the hour that it corrects."""
        if self._usual is None or (model := self._usual(time)) == self.traffic:
            return self
        if model == self.traffic.beneath and self.traffic.version:
            return self
        return InTraffic(self.free, model, self._usual)

    def route(self, lat_a: float, lon_a: float, lat_b: float, lon_b: float) -> Floats:
        rows = self.free.route(lat_a, lon_a, lat_b, lon_b)
        if rows[-1, 2] > 0:
            rows[:, 2] *= self.seconds(lat_a, lon_a, lat_b, lon_b) / rows[-1, 2]
        return rows


def traffic_of(travel: Travel) -> Traffic | None:
    """The model that a travel is under, if any."""
    return travel.traffic if type(travel) is InTraffic else None


def stop_times(travel: Travel, stop_time_s: float) -> StopTimes:
    """The stop times of a travel's model. With no model, a stop lasts for `stop_time_s` after its event."""
    return (
        travel.traffic.stops if type(travel) is InTraffic else StopTimes(0.0, stop_time_s, 0.0, stop_time_s)
    )


def slowed(metric: Metric, factor: float) -> Metric:
    """A metric in which every leg takes `factor` times as long."""
    return metric._replace(
        top_speed_mps=metric.top_speed_mps / factor, seconds_per_unit=metric.seconds_per_unit * factor
    )


def pack_blocks(numbers: Ints, weights: Field) -> bytes:
    """Some blocks' rising numbers and their weights, rounded and compressed. Past `MAX_BLOCKS` the faintest go."""
    steps = np.clip(np.rint(weights / _STEP), -127, 127).astype(np.int8)
    strength = np.abs(steps).max(axis=1, initial=0)
    kept = np.flatnonzero(strength)
    if len(kept) > MAX_BLOCKS:
        kept = np.sort(np.argsort(-strength, kind="stable")[:MAX_BLOCKS])
    gaps = np.diff(numbers[kept], prepend=0).astype("<u4")
    return zlib.compress(gaps.tobytes() + steps[kept].tobytes(), 1) if len(kept) else b""


def unpack_blocks(packed: bytes) -> tuple[Ints, Field]:
    """What `pack_blocks` was given. Raises ValueError if these bytes did not come from it."""
    size = 4 + WEIGHTS
    try:
        raw = zlib.decompressobj().decompress(packed, MAX_BLOCKS * size + 1)
    except zlib.error as error:
        raise ValueError(f"its blocks are damaged ({error})") from None
    count, rest = divmod(len(raw), size)
    numbers = np.cumsum(np.frombuffer(raw, "<u4", count), dtype=np.int64)
    if rest or numbers.max(initial=0) >= ALL_BLOCKS:
        raise ValueError("its blocks are damaged")
    return numbers, np.frombuffer(raw, np.int8, offset=4 * count).reshape(-1, WEIGHTS) * np.float32(_STEP)


def plane_at(lat: float, lon: float, rows: int = SQUARES) -> Field:
    """A field of no traffic, whose plane touches the Earth at a point."""
    weights = np.zeros((rows, WEIGHTS), np.float32)
    weights[HEADER, : field.LEAST] = np.ravel(tangent_axes(lat, lon)) / SQUARE_M
    return weights


@lru_cache(4)  # The partitions of one process share a model's field.
def field_of(traffic: Traffic) -> Field:
    """A model as kernels take it. Do not change the result."""
    layers = [traffic]
    while layers[-1].beneath:
        layers.append(layers[-1].beneath)
    placed = [layer.blocks for layer in layers if layer.blocks]
    weights = plane_at(traffic.lat, traffic.lon, SQUARES + SIDE**2 * bool(placed))
    weights[HEADER, field.LEAST], weights[HEADER, field.MOST] = traffic.least, traffic.most
    weights[CITY] = np.sum([layer.city for layer in layers], axis=0)
    for blocks in placed:
        _add_blocks(weights, *unpack_blocks(blocks))
    return weights


def slow_squares(traffic: Traffic, least: float = 1.15) -> list[tuple[float, float, float]]:
    """The middle of each square that is `least` times slower than the median of those driven through, and how much."""
    driven, layer = np.zeros(0, int), cast(Traffic | None, traffic)
    while layer:
        numbers = unpack_blocks(layer.blocks)[0] - FIRST_BLOCKS[-1]
        driven, layer = np.union1d(driven, numbers[numbers >= 0]), layer.beneath
    if not len(driven):
        return []
    levels = field_of(traffic)[SQUARES + driven, 0]
    factors = np.exp(levels - np.median(levels))
    steps = (np.column_stack(np.divmod(driven, SIDE)) + SIDE // 2) % SIDE - SIDE // 2 + 0.5
    places = sphere_place(traffic.lat, traffic.lon)[:3] + SQUARE_M * steps @ tangent_axes(
        traffic.lat, traffic.lon
    )
    slow = zip(places[factors >= least].tolist(), factors[factors >= least].tolist(), strict=True)
    return [(*point_of((x, y, z, 0.0)), factor) for (x, y, z), factor in slow]


@leaf
def _add_blocks(squares: Field, numbers: Ints, weights: Field) -> None:
    for index, number in enumerate(numbers):
        size = (number >= FIRST_BLOCKS[1]) + (number >= FIRST_BLOCKS[2])
        side = BLOCKS[size]
        across, up = divmod(number - FIRST_BLOCKS[size], SIDE // side)
        for column in range(across * side, (across + 1) * side):
            for row in range(up * side, (up + 1) * side):
                for weight in range(WEIGHTS):
                    squares[SQUARES + column * SIDE + row, weight] += weights[index, weight]

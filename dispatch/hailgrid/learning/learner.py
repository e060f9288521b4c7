"""Learns from legs as they come, and says when there is a model worth changing to."""

import math
import zlib
from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec.structs import astuple, replace

from hailgrid.kernel import Floats
from hailgrid.learning import filters
from hailgrid.learning.filters import CITY_TERMS, DELAYS, LEG, NOISE, SCORE, Filters
from hailgrid.learning.legs import Leg
from hailgrid.travel import Travel
from hailgrid.travel.field import TRAITS, WEIGHTS, Field
from hailgrid.travel.traffic import (
    ALL_BLOCKS,
    Delays,
    InTraffic,
    StopTimes,
    Traffic,
    field_of,
    pack_blocks,
    plane_at,
    slowed,
    unpack_blocks,
    ways_of,
)

MAX_LEG_S = 3 * 3600.0
MAX_SPEED_MPS = 60.0
"""A leg that took longer than the one, or was faster than the other and than twice the free speed, is not believed."""

LEARN_EVERY_S = 30.0
"""How often legs are gathered and learnt from."""

MIN_LEGS, MIN_DRIVERS = 10, 3
"""A new model needs this many legs since the last, from this many drivers."""

SOON_S, SOON_CHANGE = 60.0, 0.08
LATER_S, LATER_CHANGE = 240.0, 0.02
"""A model is replaced after the first time if predictions have moved by the first share, or else by the second."""

_RECENT_LEGS = 500
_DRIVER_SLOTS = 1 << 16
_BOUNDS_ROOM = 0.03

# How long it takes to forget most of: what is known of the city; of a block; a block's weights; a driver's pull.
_CITY_S, _KNOWN_S, _WEIGHTS_S, _PULL_S = 24 * 3600.0, 3 * 3600.0, 12 * 3600.0, 2 * 3600.0
_LEVEL_DRIFT = 0.15**2 / 3600
"""The whole city's pace may change by about 15% in an hour."""


_PULL_AWAY_S = 20.0
"""How far pulling away is taken to be from no time. It is learnt only once a car has been seen to stand at a stop,
since nothing else tells it from a part of that stop."""

_MOST_DELAY_S = 60.0
"""The most that a model adds to any one delay. False legs could otherwise teach one so long that no car is in reach of
any order, and then no more legs would come to correct it."""

_BLOCK_PRIORS = np.square(
    [  # Level; heading (2); twice and four times that (2 each); length; start; end.
        [0.10, 0.05, 0.05, 0.05, 0.05, 0.0, 0.0, 0.05, 0.02, 0.02],
        [0.10, 0.10, 0.10, 0.10, 0.10, 0.0, 0.0, 0.05, 0.04, 0.04],
        [0.20, 0.15, 0.15, 0.15, 0.15, 0.0, 0.0, 0.05, 0.07, 0.07],
    ]
)
"""How much the weights of each size of block are taken to vary, before any leg is seen."""


def _city_prior() -> Floats:
    """A wrong starting speed is likely, and so are unknown stops. The two kinds of stop tend to be alike."""
    traits, stops, delays = (
        [0.5, 0.03, 0.03, 0.08, 0.08, 0.05, 0.05, 0.08],
        [30.0] * 4,
        [0.0, 10.0, 5.0, 10.0],
    )
    prior = np.diag(np.square([*traits, *stops, *delays]))
    for stop in range(TRAITS, TRAITS + 2):
        prior[stop, stop + 2] = prior[stop + 2, stop] = 0.7 * prior[stop, stop]
    return prior


def _overall(traffic: Traffic) -> Traffic:
    return _overall(traffic.beneath) if traffic.beneath else traffic


class Learner:
    """Turns legs into traffic models of `free`, which must be great circles or roads.

    It starts from `stop_time_s` and no traffic, or from the model `beneath`, which it then learns to correct.
    """

    def __init__(self, free: Travel, stop_time_s: float = 0.0, beneath: Traffic | None = None) -> None:
        ways = ways_of(free)
        if ways is None:
            raise TypeError("traffic is learnt only on great circles or roads")
        self._free, self._ways = free, ways
        self._speed_mps = beneath.speed_mps if beneath else ways[1]
        self._prior = _city_prior() / (4 if beneath else 1)
        city, score = np.zeros(CITY_TERMS), np.zeros(1, SCORE)
        city[TRAITS:] = self._seconds_of(beneath) if beneath else self._seconds_at_first(stop_time_s)
        self._first_stops = city[TRAITS:].tolist()
        score["spread"] = beneath.spread if beneath else NOISE
        self._filters = Filters(
            city,
            self._prior.copy(),
            np.zeros((ALL_BLOCKS, WEIGHTS), np.float32),
            _BLOCK_PRIORS / (4 if beneath else 1),
            np.zeros((ALL_BLOCKS, WEIGHTS), np.float32),
            np.zeros(ALL_BLOCKS, bool),
            np.zeros(_DRIVER_SLOTS),
            score,
            np.zeros((2, CITY_TERMS)),
            np.zeros((64, 3), np.int64),
            np.zeros(64),
        )
        self.beneath = beneath
        """It may be replaced by another with the same plane, as the hours pass."""
        self.current: Traffic | None = None
        """The last model that `revise` gave."""
        self._centre = (beneath.lat, beneath.lon) if beneath else None
        self._starts = self._ends = np.zeros((0, 4))
        self._drivers: set[str] = set()
        self._new_legs = self._version = 0
        self._aged_at = math.inf
        self._revised_at = -math.inf

    def supersede(self, traffic: Traffic) -> None:
        """Owe nothing to the model in use, and replace it as soon as there are enough legs."""
        self._version = traffic.version

    def resume(self, traffic: Traffic) -> None:
        """Go on from a model that another learner on the same ways made. How sure that one was is lost.

        If that corrected other history than this learner's, or none, only its version counts.
        """
        self._version, beneath = traffic.version, self.beneath
        if beneath and _overall(beneath) != _overall(traffic):
            return
        self.beneath = beneath or traffic.beneath
        state, score = self._filters, self._filters.scores
        numbers, weights = unpack_blocks(traffic.blocks)
        state.city[:] = (*traffic.city[:TRAITS], *self._seconds_of(traffic))
        state.covariance[:] = self._prior / 25
        state.weights[numbers], state.known[numbers], state.touched[numbers] = weights, 0.5, True
        score["legs"], score["spread"] = traffic.legs, traffic.spread
        score["said"] = score["right"] = 100.0 * bool(len(numbers))
        self.current, self._centre = traffic, (traffic.lat, traffic.lon)
        self._speed_mps = traffic.speed_mps

    def learn(self, legs: Sequence[Leg], now: float | None = None) -> Counter[str]:
        """Learn from legs that had ended by `now`. Returns how many were not believed, by reason.

        With no `now`, as for history in no order, nothing fades and no driver's pull is limited.
        """
        if now is not None:
            self._age(now)
        if not legs:
            return Counter()
        driver_ids, *columns = zip(*map(astuple, legs), strict=True)
        lats_a, lons_a, lats_b, lons_b, seconds, starts, ends, parts = np.array(columns, float)
        a, b = self._free.places(lats_a, lons_a), self._free.places(lats_b, lons_b)
        chords_m = np.linalg.norm(a[:, :3] - b[:, :3], axis=1)
        top_speed_mps = max(MAX_SPEED_MPS, 2 * self._free.metric.top_speed_mps)
        slow, fast = ~(seconds <= MAX_LEG_S), chords_m > seconds * top_speed_mps
        kept = ~(slow | fast)
        table = np.zeros(len(legs), LEG)
        table["seconds"], table["starts"], table["ends"], table["is_part"] = seconds, starts, ends, parts
        table["driver"] = -1
        if now is not None:
            table["driver"] = [
                zlib.crc32(name.encode(errors="replace")) % _DRIVER_SLOTS for name in driver_ids
            ]
        if not self._prior[DELAYS, DELAYS] and np.any((chords_m == 0) & (parts != 0)):
            self._prior[DELAYS, DELAYS] = self._filters.covariance[DELAYS, DELAYS] = _PULL_AWAY_S**2
        if kept.any():
            if self._centre is None:
                middle = np.argsort(lats_a)[len(legs) // 2]
                self._centre = lats_a.item(middle), lons_a.item(middle)
            metric = slowed(self._free.metric, self._ways[1] / self._speed_mps)
            filters.learn(self._filters, metric, self._field(self.beneath), table[kept], a[kept], b[kept])
            driven = kept & (chords_m > 0) & (parts == 0)
            self._starts = np.concatenate((self._starts, a[driven]))[-_RECENT_LEGS:]
            self._ends = np.concatenate((self._ends, b[driven]))[-_RECENT_LEGS:]
            self._new_legs += int(kept.sum())
            if len(self._drivers) < MIN_DRIVERS:
                self._drivers.update(np.array(driver_ids, object)[kept])
        return +Counter(leg_too_slow=int(slow.sum()), leg_too_fast=int(fast.sum()))

    def revise(self, now: float) -> Traffic | None:
        """A new model, if enough has been learnt since the last for a change to be worth its cost."""
        current, age_s = self.current, now - self._revised_at
        moved_on = self.beneath is not None and (current is None or current.beneath != self.beneath)
        enough = self._new_legs >= MIN_LEGS and len(self._drivers) >= MIN_DRIVERS and len(self._starts)
        if not (moved_on or (enough and age_s >= SOON_S)):
            return None
        # If only the hour has changed, what too few drivers have taught since does not get in with it.
        model = (
            self._bounded(replace(current, beneath=self.beneath)) if current and not enough else self.model()
        )
        is_due = moved_on or (current is None and self._version > 0)
        if not is_due and self._change(model) < (LATER_CHANGE if age_s >= LATER_S else SOON_CHANGE):
            return None
        model = replace(model, version=self._version + 1)
        self._version += 1
        self.current, self._revised_at, self._new_legs, self._drivers = model, now, 0, set()
        return model

    def model(self) -> Traffic:
        """The model of all that has been learnt. It needs at least one leg, or a model beneath."""
        assert self._centre is not None
        state, score = self._filters, self._filters.scores[0]
        numbers, trust = np.flatnonzero(state.touched), filters.trust(score)
        city = state.city.round(4).tolist()
        longest_s = np.add(astuple(Delays.at_first(self._free.metric)), _MOST_DELAY_S)
        model = Traffic(
            self._ways[0],
            self._speed_mps,
            *self._centre,
            (*city[:TRAITS], 0.0, 0.0),
            pack_blocks(numbers, state.weights[numbers] * np.float32(trust)) if trust else b"",
            0.0,
            0.0,
            0.0,
            StopTimes(*(round(seconds, 1) for seconds in city[TRAITS:DELAYS])),
            round(float(score["spread"]), 4),
            int(score["legs"]),
            self.beneath,
            delays=Delays(*(round(seconds, 1) for seconds in np.minimum(city[DELAYS:], longest_s).tolist())),
        )
        return self._bounded(model)

    def _seconds_at_first(self, stop_time_s: float) -> tuple[float, ...]:
        return 0, stop_time_s, 0, stop_time_s, *astuple(Delays.at_first(self._free.metric))

    def _seconds_of(self, traffic: Traffic) -> tuple[float, ...]:
        """A model's stop times, and then its delays."""
        return *astuple(traffic.stops), *astuple(traffic.delays or Delays.at_first(self._free.metric))

    def _bounded(self, model: Traffic) -> Traffic:
        """A model held to the range of its own predictions for the latest legs. While those are few, the
        range of the models before it stands as well."""
        logs = self._logs(field_of.__wrapped__(model))
        ranges = [(logs.min() - _BOUNDS_ROOM, logs.max() + _BOUNDS_ROOM)] if len(logs) else []
        earlier = [known for known in (self.beneath, self.current) if known]
        if len(logs) < _RECENT_LEGS:
            ranges += [(known.least, known.most) for known in earlier]
        least, most = (
            min((low for low, _ in ranges), default=0.0),
            max((high for _, high in ranges), default=0.0),
        )
        usual = np.median(logs) if len(logs) else earlier[0].usual if earlier else 0.0
        return replace(model, least=float(least), most=float(most), usual=float(usual))

    def _change(self, model: Traffic) -> float:
        """How far a model's predictions are from the current one's, as a share; a stop counts as in a short leg."""
        old = self.current
        old_stops = self._seconds_of(old) if old else self._first_stops
        drives = np.sqrt(np.mean(np.square(self._logs(field_of(model)) - self._logs(self._field(old)))))
        stops = np.abs(np.subtract(self._seconds_of(model), old_stops)).max() / 300
        return float(max(drives, stops, abs(model.spread - old.spread) if old else 0.0))

    def _logs(self, field: Field) -> Floats:
        found = np.empty(len(self._starts))
        filters.log_slowdowns(field, self._starts, self._ends, found)
        return found

    def _field(self, traffic: Traffic | None) -> Field:
        assert self._centre is not None
        return field_of(traffic) if traffic else plane_at(*self._centre)

    def _age(self, now: float) -> None:
        state, elapsed_s = self._filters, min(max(now - self._aged_at, 0.0), _CITY_S)
        self._aged_at = now
        state.covariance[:] += (self._prior - state.covariance) * (elapsed_s / _CITY_S)
        state.covariance[0, 0] += _LEVEL_DRIFT * min(elapsed_s, 3600.0)
        state.pulls[:] *= math.exp(-elapsed_s / _PULL_S)
        filters.fade(state, math.exp(-elapsed_s / _WEIGHTS_S), math.exp(-elapsed_s / _KNOWN_S))


def rehearse(free: Travel, points: Sequence[tuple[float, float]]) -> None:
    """Learn from a few legs among some points, and travel by the result, so that the kernels are compiled."""
    learner, ends = Learner(free), (*points[0], *points[-1])
    learner.learn([Leg(str(driver), *ends, MAX_LEG_S / 10) for driver in range(MIN_LEGS)], 0.0)
    model = replace(learner.model(), blocks=pack_blocks(np.zeros(1, int), np.ones((1, WEIGHTS), np.float32)))
    travel = InTraffic(free, model)
    travel.along(*ends, travel.seconds(*ends) / 2 + 1)

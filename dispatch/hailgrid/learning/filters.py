"""The two Kalman filters that learn from each leg, as kernels.

A leg's time is its free time, times a slowdown, plus its delays and parts of its stops. The first filter holds what
is true of the whole city: its weights, the stop times and the delays, with their full covariance, since short legs
alone tell a long stop from a slow drive. The second learns the blocks' weights, with one variance for each; they count
only as far as they have proved right, so a city that is the same everywhere gets none.

Errors are in logarithms, and weighed as Student's t, so a wild leg counts for little.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hailgrid.kernel import Bools, Floats, Ints, Records, leaf
from hailgrid.travel.field import (
    END,
    SIDE,
    START,
    TRAITS,
    WEIGHTS,
    Course,
    Field,
    Traits,
    course_of,
    log_slowdown,
    square_at,
    traits_of,
    weigh,
)
from hailgrid.travel.metric import Hindrances, Metric, drive_and_hindrances
from hailgrid.travel.sphere import place_at
from hailgrid.travel.traffic import BLOCKS, FIRST_BLOCKS, unevenness

DELAYS, CITY_TERMS = TRAITS + 4, TRAITS + 8
"""The first filter's state: a weight for each trait, the four `StopTimes`, and from `DELAYS` on the four `Delays`."""

NOISE = 0.27
"""How much legs along one way are taken to vary. With the priors, this sets how far one leg moves a weight."""

MAX_PULL = 4.0
"""All of one driver's legs together push a model no further than this many standard errors of a single leg."""

_DEGREES = 5.0
_CLOCK_S = 30.0
"""Added to both times before their logarithms are compared, since a few seconds mean little on a short leg."""
_LEAST_SPREAD = 0.02
_SPREAD_LEGS, _TRUST_LEGS = 1000, 3000
"""About how many of the latest legs the spread, and the trust in the blocks, are measured on."""

LEG = np.dtype([("seconds", float), ("starts", int), ("ends", int), ("is_part", bool), ("driver", int)])

SCORE = np.dtype(
    [
        ("legs", int),
        ("spread", float),
        ("said", float),  # Running sums of: the square of the blocks' correction,
        ("right", float),  # its product with the error that it was to correct,
        ("doubt", float),  # and the variance of that sum.
    ]
)


class Filters(NamedTuple):
    """All that has been learnt."""

    city: Floats
    covariance: Floats
    weights: Field
    """A row for each block."""
    priors: Floats
    """A row for each size of block: the variances of its weights before any leg is seen."""
    known: Field
    """The share of each weight's prior variance that legs have taken away."""
    touched: Bools
    pulls: Floats
    """For each driver's slot, the sum of its legs' errors, in standard errors."""
    scores: Records
    """One `SCORE`."""
    slopes: Floats
    rows: Ints
    shares: Floats
    """The last three are room to work in."""


@leaf
def learn(
    filters: Filters, free: Metric, beneath: Field, legs: Records, starts: Floats, ends: Floats
) -> None:
    """Learn from legs in turn. `starts` and `ends` are their places, and `beneath` the field being corrected."""
    city, score, slopes = filters.city, filters.scores[0], filters.slopes
    for index, leg in enumerate(legs):
        a, b = place_at(starts, index), place_at(ends, index)
        course = course_of(beneath, a, b)
        traits, end_weight, samples = traits_of(course)
        count = _crossed(filters, course, samples)
        log_local, local_doubt = _local(filters, count, traits, end_weight)
        drive_s, hindrances = drive_and_hindrances(free, a, b)
        drive_s *= math.exp(log_slowdown(beneath, a, b) + _dot(city, traits))
        stops_s = _fixed_seconds(filters, leg, hindrances) + _CLOCK_S
        city_s, local_s = drive_s + stops_s, drive_s * math.exp(log_local) + stops_s
        drive_s *= math.exp(trust(score) * log_local)
        predicted_s, real_s = drive_s + stops_s, leg.seconds + _CLOCK_S
        for term in range(CITY_TERMS):
            slopes[0, term] = (drive_s * traits[term] if term < TRAITS else slopes[0, term]) / predicted_s
        error, scale = math.log(real_s / predicted_s), unevenness(predicted_s - _CLOCK_S)
        city_doubt, noise = _city_doubt(filters), (score.spread * scale) ** 2
        weight = _weight(filters.pulls, leg.driver, error / math.sqrt(noise + city_doubt))
        if weight == 0:
            continue
        _correct_city(filters, error, city_doubt + noise / weight)
        if leg.is_part:  # The blocks would seem to predict its whole leg, having seen it.
            continue
        _score(score, error / scale, math.log(local_s / city_s), math.log(real_s / city_s), weight)
        if city_doubt < noise:  # Until then the error is mostly the city's.
            slope = 1 - stops_s / local_s
            doubt = local_doubt * slope**2 + (NOISE * scale) ** 2 / weight
            _correct_blocks(filters, count, traits, end_weight, math.log(real_s / local_s), slope, doubt)


@leaf
def _dot(city: Floats, traits: Traits) -> float:
    total = 0.0
    for term in range(TRAITS):
        total += city[term] * traits[term]
    return total


@leaf
def _fixed_seconds(filters: Filters, leg: Any, hindrances: Hindrances) -> float:
    """A leg's delays, and the parts of stops that it includes. Clears `slopes`, and counts those in `slopes[0]`."""
    filters.slopes[:] = seconds = 0.0
    for term in range(DELAYS, CITY_TERMS):
        filters.slopes[0, term] = hindrances[term - DELAYS]
        seconds += filters.city[term] * hindrances[term - DELAYS]
    for kind, term in ((leg.starts, TRAITS + 2 * leg.starts - 1), (leg.ends, TRAITS + 2 * leg.ends - 2)):
        if kind:
            filters.slopes[0, term] = 1.0
            seconds += filters.city[term]
    return seconds


@leaf
def trust(score: Any) -> float:
    """The share of the blocks' correction that has proved right on legs not yet seen, less two standard errors."""
    return float(min(max(score.right - 2 * math.sqrt(score.doubt), 0.0) / (score.said + 1e-9), 1.0))


@leaf
def _weight(pulls: Floats, driver: int, deviations: float) -> float:
    """How much a leg counts, given its error in standard errors and what its driver has pulled already."""
    weight = (_DEGREES + 1) / (_DEGREES + deviations**2)
    if driver < 0 or deviations == 0:
        return weight
    pull = min(max(pulls[driver] + weight * deviations, -MAX_PULL), MAX_PULL)
    weight, pulls[driver] = (pull - pulls[driver]) / deviations, pull
    return max(weight, 0.0)


@leaf
def _score(score: Any, error: float, said: float, wrong: float, weight: float) -> None:
    """Take in a leg's error, the blocks' whole correction to it, and its error without them."""
    score.legs += 1
    seen = math.sqrt(math.pi / 2) * min(abs(error), 4 * score.spread)
    score.spread += (seen - score.spread) / min(score.legs + 5, _SPREAD_LEGS)
    score.spread, keep = max(score.spread, _LEAST_SPREAD), 1 - 1 / _TRUST_LEGS
    score.said = keep * score.said + weight * said * said
    score.right = keep * score.right + weight * said * wrong
    score.doubt = keep**2 * score.doubt + (weight * said * wrong) ** 2


@leaf
def _city_doubt(filters: Filters) -> float:
    """The variance of the first filter's prediction. Leaves the covariance times the slopes in `slopes[1]`."""
    slopes, doubt = filters.slopes, 0.0
    for term in range(CITY_TERMS):
        for other in range(CITY_TERMS):
            slopes[1, term] += filters.covariance[term, other] * slopes[0, other]
        doubt += slopes[1, term] * slopes[0, term]
    return doubt


@leaf
def _correct_city(filters: Filters, error: float, doubt: float) -> None:
    city, gains = filters.city, filters.slopes[1]
    for term in range(CITY_TERMS):
        city[term] += gains[term] * error / doubt
        if term >= TRAITS:
            city[term] = max(city[term], 0.0)
        for other in range(CITY_TERMS):
            filters.covariance[term, other] -= gains[term] * gains[other] / doubt


@leaf
def _block(size: int, course: Course, share: float) -> int:
    column, row = square_at(course, share)
    side = BLOCKS[size]
    return FIRST_BLOCKS[size] + column // side * (SIDE // side) + row // side


@leaf
def _crossed(filters: Filters, course: Course, samples: int) -> int:
    """List the blocks that a leg meets, and return how many. Each row has a block, its size, and where the leg
    meets it: START, END, or 0 on the way, in which case `shares` says how much of the leg lies in it."""
    rows, shares, count = filters.rows, filters.shares, 0
    for size in range(len(BLOCKS)):
        for column, share in ((START, 0.0), (END, 1.0)):
            rows[count, 0], rows[count, 1] = _block(size, course, share), size
            rows[count, 2] = column
            count += 1
        for sample in range(samples):
            block = _block(size, course, (sample + 0.5) / samples)
            if sample == 0 or block != rows[count - 1, 0]:
                rows[count, 0], rows[count, 1], rows[count, 2], shares[count] = block, size, 0, 0.0
                count += 1
            shares[count - 1] += 1 / samples
    return count


@leaf
def _term(filters: Filters, index: int, column: int, traits: Traits, ends: float) -> tuple[float, float]:
    """What one weight of a crossed block is multiplied by, and that weight's variance."""
    block, size = filters.rows[index, 0], filters.rows[index, 1]
    factor = ends if column >= TRAITS else filters.shares[index] * traits[column]
    return factor, filters.priors[size, column] * (1 - filters.known[block, column])


@leaf
def _local(filters: Filters, count: int, traits: Traits, ends: float) -> tuple[float, float]:
    """The blocks' part of a leg's logarithm, and its variance."""
    total = doubt = 0.0
    for index in range(count):
        block, end = filters.rows[index, 0], filters.rows[index, 2]
        if end:
            total += ends * filters.weights[block, end]
        else:
            total += filters.shares[index] * weigh(filters.weights, block, traits)
        for column in range(end, end + 1 if end else TRAITS):
            factor, variance = _term(filters, index, column, traits, ends)
            doubt += variance * factor**2
    return total, doubt


@leaf
def _correct_blocks(
    filters: Filters, count: int, traits: Traits, ends: float, error: float, slope: float, doubt: float
) -> None:
    for index in range(count):
        block, end = filters.rows[index, 0], filters.rows[index, 2]
        filters.touched[block] = True
        for column in range(end, end + 1 if end else TRAITS):
            factor, variance = _term(filters, index, column, traits, ends)
            gain = variance * factor * slope / doubt
            filters.weights[block, column] += gain * error
            filters.known[block, column] += (1 - filters.known[block, column]) * gain * factor * slope


@leaf
def fade(filters: Filters, weights_kept: float, known_kept: float) -> None:
    """Let time pass: the blocks' weights shrink, and so does what is known of them."""
    for block, touched in enumerate(filters.touched):
        if touched:
            for column in range(WEIGHTS):
                filters.weights[block, column] *= weights_kept
                filters.known[block, column] *= known_kept


@leaf
def log_slowdowns(field: Field, starts: Floats, ends: Floats, found: Floats) -> None:
    """Fill `found` with each leg's `log_slowdown`."""
    for index in range(len(found)):
        found[index] = log_slowdown(field, place_at(starts, index), place_at(ends, index))

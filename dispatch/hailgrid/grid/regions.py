"""Regions: groups of zones that lie so far apart that no car of one could serve an order of another."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from h3.api import basic_int as h3
from msgspec import Struct

from hailgrid.grid.cuts import Cuts, Point, balanced_cuts, places_of
from hailgrid.kernel import Bools, Floats, Ints
from hailgrid.settings import Settings

LEAST_GAP_M = 30_000.0
"""Between the pickups of two regions, however short the drive to a pickup must be."""

_BLOCK_RESOLUTION = 5
_BLOCK_WIDTH_M = 22_000.0
_TOP_SPEED_KMH = 130.0
_STRAY_SHARE = 0.002
"""The thinnest blocks, up to this share of all pickups, join no two cities into one."""
_LEAST_ZONES = 0.25
"""A city whose demand would fill less of a zone than this joins the nearest other."""
_MAX_BLOCKS = 3000
"""Demand that covers more is taken as one region."""


class RegionSpec(Struct, frozen=True):
    """A region as it is stored. It owns the points that are nearer to one of its H3 `blocks` than to any other's.

    `centre` and `cuts` divide it as those of `GridSpec` do.
    """

    zones: int
    centre: Point
    cuts: Cuts
    blocks: tuple[int, ...]


class Territories:
    """Says which region owns a place."""

    def __init__(self, regions: tuple[RegionSpec, ...]) -> None:
        self._places = places_of([block for region in regions for block in region.blocks])
        self._owners = [number for number, region in enumerate(regions) for _ in region.blocks]

    def owner(self, cell: int) -> int:
        """The number of an H3 cell's region."""
        return self._owners[int(np.argmax(self._places @ places_of([cell])[0]))]


def longest_pickup_m(settings: Settings) -> float:
    """A bound on the way to a pickup that needs neither the roads nor the traffic."""
    return settings.max_pickup_s * max(settings.speed_kmh or 0.0, _TOP_SPEED_KMH) / 3.6


def in_other_blocks(points: Iterable[Point], known: Iterable[Point]) -> list[Point]:
    """One of the `points` from each block that has none of the `known`. As a pickup, it keeps its city in one piece."""
    taken = {h3.latlng_to_cell(*point, _BLOCK_RESOLUTION) for point in known}
    by_block = {h3.latlng_to_cell(*point, _BLOCK_RESOLUTION): point for point in points}
    return [point for block, point in sorted(by_block.items()) if block not in taken]


def find_regions(demand: Counter[int], zones: int, reach_m: float) -> tuple[RegionSpec, ...]:
    """The regions of so many pickups in each H3 cell, with zones shared out by demand. Empty if there is only one."""
    counts = Counter[int]()
    for cell in sorted(demand):
        counts[h3.cell_to_parent(cell, _BLOCK_RESOLUTION)] += demand[cell]
    if len(counts) > _MAX_BLOCKS:
        return ()
    blocks = [block for block, _ in counts.most_common()]
    weights = np.array([counts[block] for block in blocks], np.float64)
    places = places_of(blocks)
    gaps_m = np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in places.T))
    near = gaps_m < max(reach_m, LEAST_GAP_M) + _BLOCK_WIDTH_M
    labels = _without_small(_cities(gaps_m, near, weights), gaps_m, weights, zones)
    if not labels.any():
        return ()
    shares = share_out(np.bincount(labels, weights).astype(np.float64), zones)
    demands = [Counter[int]() for _ in shares]
    label_of = dict(zip(blocks, labels.tolist(), strict=True))
    for cell, count in demand.items():
        demands[label_of[h3.cell_to_parent(cell, _BLOCK_RESOLUTION)]][cell] = count
    return tuple(
        RegionSpec(
            share,
            *balanced_cuts(demands[label], share),
            tuple(blocks[index] for index in np.flatnonzero(labels == label)),
        )
        for label, share in enumerate(shares)
    )


def _cities(gaps_m: Floats, near: Bools, weights: Floats) -> Ints:
    """A label for each block's city. The busiest blocks come first. A thin one goes with a dense one that is near."""
    dense = int(np.searchsorted(np.cumsum(weights), (1 - _STRAY_SHARE) * weights.sum())) + 1
    labels: Ints = _linked(near[:dense, :dense])[gaps_m[:, :dense].argmin(axis=1)]
    alone = np.flatnonzero(~near[:, :dense].any(axis=1))
    labels[alone] = dense + _linked(near[np.ix_(alone, alone)])
    return labels


def _linked(near: Bools) -> Ints:
    """A label for each block, which it shares with all that a chain of `near` blocks joins it to."""
    labels = np.full(len(near), -1, np.int64)
    for first in range(len(near)):
        edge = [first] if labels[first] < 0 else []
        while edge:
            labels[edge] = first
            edge = np.flatnonzero(near[edge].any(axis=0) & (labels < 0)).tolist()
    return labels


def _without_small(labels: Ints, gaps_m: Floats, weights: Floats, zones: int) -> Ints:
    """Join the smallest group to its nearest until each deserves a zone and can have one. Labels then count from 0."""
    while True:
        labels = np.unique(labels, return_inverse=True)[1]
        totals = np.bincount(labels, weights)
        if len(totals) <= zones and totals.min() >= _LEAST_ZONES * totals.sum() / zones:
            return labels
        inside = labels == np.argmin(totals)
        labels[inside] = labels[np.argmin(np.where(inside, np.inf, gaps_m[inside].min(axis=0)))]


def share_out(totals: Floats, zones: int) -> list[int]:
    """One zone each, and each further one to the region whose zones are busiest."""
    shares = np.ones(len(totals), np.int64)
    for _ in range(zones - len(totals)):
        shares[np.argmax(totals / shares)] += 1
    return [int(share) for share in shares]

"""Regions: groups of zones that lie so far apart that no car of one could serve an order of another."""

from collections import Counter

import numpy as np
from h3.api import basic_int as h3
from msgspec import Struct

from hailgrid.grid.cuts import Cuts, Point, balanced_cuts, places_of
from hailgrid.kernel import Bools, Floats, Ints

GAP_M = 50_000.0
"""Blocks of demand whose centres are closer than this are in one region. So some 30 km lie between two regions."""

_BLOCK_RESOLUTION = 5
"""Blocks about 20 km across."""
_STRAY_SHARE = 0.002
"""The thinnest blocks, up to this share of all pickups, are left out, so that a few strays join no two cities."""
_LEAST_ZONES = 0.25
"""A city whose demand would fill less of a zone than this joins the nearest other."""
_MAX_BLOCKS = 4000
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


def find_regions(demand: Counter[int], zones: int) -> tuple[RegionSpec, ...]:
    """The regions of so many pickups in each H3 cell, with zones shared out by demand. Empty if there is only one."""
    blocks, weights = _dense_blocks(demand)
    if len(blocks) > _MAX_BLOCKS:
        return ()
    places = places_of(blocks)
    gaps_m = np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in places.T))
    labels = _without_small(_linked(gaps_m < GAP_M), gaps_m, weights, zones)
    if not labels.any():
        return ()
    shares = _share_out(np.bincount(labels, weights).astype(np.float64), zones)
    demands = [Counter[int]() for _ in shares]
    for cell, place in zip(demand, places_of(list(demand)), strict=True):
        demands[labels[np.argmax(places @ place)]][cell] = demand[cell]
    return tuple(
        RegionSpec(
            share,
            *balanced_cuts(demands[label], share),
            tuple(blocks[index] for index in np.flatnonzero(labels == label)),
        )
        for label, share in enumerate(shares)
    )


def _dense_blocks(demand: Counter[int]) -> tuple[list[int], Floats]:
    """The blocks, busiest first, and their pickups."""
    counts = Counter[int]()
    for cell in sorted(demand):
        counts[h3.cell_to_parent(cell, _BLOCK_RESOLUTION)] += demand[cell]
    blocks = [block for block, _ in counts.most_common()]
    weights = np.array([counts[block] for block in blocks], np.float64)
    kept = int(np.searchsorted(np.cumsum(weights), (1 - _STRAY_SHARE) * weights.sum())) + 1
    return blocks[:kept], weights[:kept]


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


def _share_out(totals: Floats, zones: int) -> list[int]:
    """One zone each, and each further one to the region whose zones are busiest."""
    shares = np.ones(len(totals), np.int64)
    for _ in range(zones - len(totals)):
        shares[np.argmax(totals / shares)] += 1
    return [int(share) for share in shares]
